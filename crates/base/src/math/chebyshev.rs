//! Interpolation of a smooth function through Chebyshev points.

use std::f64::consts::PI;
use std::sync::LazyLock;

use multiversion::multiversion;

use super::SeriesTail;
use super::simd::{Block, WIDTH, padded};

pub struct Chebyshev {
    low: f64,
    high: f64,
    coefficients: Vec<f64>,
}

impl Chebyshev {
    /// `count` points that rise from `low` to `high`, both included.
    pub fn points(low: f64, high: f64, count: usize) -> Vec<f64> {
        let point =
            |i| low + (high - low) * (0.5 * PI * i as f64 / (count - 1) as f64).sin().powi(2);
        (0..count).map(point).collect()
    }

    /// One block of [`Self::points`].
    pub fn block(low: f64, high: f64) -> Block {
        static SHARES: LazyLock<Block> =
            LazyLock::new(|| padded(Chebyshev::points(0.0, 1.0, WIDTH)));
        SHARES.map(|share| if share == 1.0 { high } else { low + (high - low) * share })
    }

    /// The polynomial with `values`, at least twelve, at [`Self::points`].
    pub fn through(low: f64, high: f64, values: &[f64]) -> Self {
        let degree = values.len() - 1;
        let cosines: Vec<f64> =
            (0..2 * degree).map(|i| (PI * i as f64 / degree as f64).cos()).collect();
        let halved_at_ends = |i: usize| if i == 0 || i == degree { 0.5 } else { 1.0 };
        let coefficient = |order: usize| {
            let (mut total, mut angle) = (0.0, 0);
            for (i, value) in values.iter().rev().enumerate() {
                total += halved_at_ends(i) * value * cosines[angle];
                angle += order;
                angle -= if angle >= cosines.len() { cosines.len() } else { 0 };
            }
            total * halved_at_ends(order) * 2.0 / degree as f64
        };
        Self { low, high, coefficients: (0..=degree).map(coefficient).collect() }
    }

    pub fn range(&self) -> [f64; 2] {
        [self.low, self.high]
    }

    pub fn at(&self, x: &Block) -> Block {
        clenshaw(&self.coefficients, self.low, self.high, x)
    }

    /// An estimate of the largest interpolation error, given how wrong the values may be.
    pub fn error(&self, value_error: f64) -> f64 {
        let count = self.coefficients.len() as f64;
        let tail = SeriesTail::of(
            self.coefficients.last_chunk().unwrap_or(&[f64::INFINITY; SeriesTail::TERMS]),
        );
        // A kink makes the coefficients fall as 1/k², and those left out add up to a few k times the last.
        let truncation = tail.size * (2.0 + 4.0 * count * tail.roughness.powi(2));
        let lebesgue_constant = 1.0 + 2.0 / PI * count.ln();
        truncation + lebesgue_constant * value_error
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn clenshaw(coefficients: &[f64], low: f64, high: f64, x: &Block) -> Block {
    // Half a block's recurrence fits in the registers of AVX2.
    const HALF: usize = WIDTH / 2;
    let mut values = [0.0; WIDTH];
    for (values, x) in values.as_chunks_mut::<HALF>().0.iter_mut().zip(x.as_chunks::<HALF>().0) {
        let [mut doubled, mut last, mut before] = [[0.0; HALF]; 3];
        for lane in 0..HALF {
            doubled[lane] = 2.0 * ((x[lane] - low) + (x[lane] - high)) / (high - low);
        }
        for coefficient in coefficients.iter().rev() {
            for lane in 0..HALF {
                let next = doubled[lane].mul_add(last[lane], coefficient - before[lane]);
                (before[lane], last[lane]) = (last[lane], next);
            }
        }
        for lane in 0..HALF {
            values[lane] = last[lane] - 0.5 * doubled[lane] * before[lane];
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    fn true_and_estimated_error(f: impl Fn(f64) -> f64) -> (f64, f64) {
        let values: Vec<f64> = Chebyshev::points(-1.0, 3.0, 32).into_iter().map(&f).collect();
        let series = Chebyshev::through(-1.0, 3.0, &values);
        let x: Block = std::array::from_fn(|i| -1.0 + 0.129 * i as f64);
        let misses = x.iter().zip(series.at(&x)).map(|(&x, y)| (y - f(x)).abs());
        (misses.fold(0.0, f64::max), series.error(1e-15))
    }

    #[test]
    fn a_smooth_function_is_met_to_rounding() {
        let (actual, estimated) = true_and_estimated_error(|x| (3.0 * x).sin());
        assert!(actual <= estimated && estimated < 1e-12, "{actual} {estimated}");
    }

    #[test]
    fn the_estimate_covers_a_kink_anywhere() {
        for kink in (1..200).map(|i| -1.0 + 0.02 * f64::from(i)) {
            let (actual, estimated) = true_and_estimated_error(|x| (x - kink).max(0.0));
            assert!(actual <= estimated, "{kink}: {actual} {estimated}");
        }
    }
}

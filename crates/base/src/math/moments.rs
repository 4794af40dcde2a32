//! The mean and variance of a sample that arrives in parts.

use super::simd::{Block, fused, lanes, sum};

#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    count: f64,
    mean: f64,
    /// The sum of squared distances from the mean.
    squares: f64,
}

impl Moments {
    /// The moments of the first `count` numbers in `blocks`, which it overwrites.
    pub fn of(blocks: &mut [Block], count: usize) -> Self {
        blocks.as_flattened_mut()[count..].fill(0.0);
        let mean = blocks.iter().map(sum).sum::<f64>() / count as f64;
        blocks.as_flattened_mut()[count..].fill(mean);
        let squares = blocks.iter().map(|x| sum(&lanes!(|x| (x - mean) * (x - mean)))).sum();
        Self { count: count as f64, mean, squares }
    }

    /// The moments of two samples together (Chan, Golub and LeVeque 1983).
    pub fn merge(self, other: Self) -> Self {
        let count = self.count + other.count;
        let (gap, share) = (other.mean - self.mean, other.count / count);
        Self {
            count,
            mean: self.mean + gap * share,
            squares: self.squares + other.squares + gap * gap * self.count * share,
        }
    }

    /// Of the sample times a factor.
    pub fn scaled(self, factor: f64) -> Self {
        Self { mean: factor * self.mean, squares: factor * factor * self.squares, ..self }
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The standard error of the mean.
    pub fn standard_error(&self) -> f64 {
        (self.squares / (self.count * (self.count - 1.0))).sqrt()
    }
}

/// Sums that run side by side.
const SUMS: usize = 16;

/// Moments in the making, a part at a time. Sums are taken from the first value, which keeps the
/// digits of a small variance.
#[derive(Clone, Default)]
pub struct Running {
    count: usize,
    origin: f64,
    sums: [f64; SUMS],
    squares: [f64; SUMS],
}

impl Running {
    pub fn add(&mut self, values: &[f64]) {
        if self.count == 0 {
            self.origin = values[0];
        }
        self.count += values.len();
        let (origin, (rows, rest)) = (self.origin, values.as_chunks::<SUMS>());
        fused! {
            let (mut sums, mut squares) = (self.sums, self.squares);
            for row in rows {
                for lane in 0..SUMS {
                    let gap = row[lane] - origin;
                    (sums[lane], squares[lane]) = (sums[lane] + gap, gap.mul_add(gap, squares[lane]));
                }
            }
            (self.sums, self.squares) = (sums, squares);
        }
        for value in rest {
            self.sums[0] += value - origin;
            self.squares[0] += (value - origin).powi(2);
        }
    }

    pub fn moments(&self) -> Moments {
        let (count, sum, squares) =
            (self.count as f64, self.sums.iter().sum::<f64>(), self.squares.iter().sum::<f64>());
        Moments {
            count,
            mean: self.origin + sum / count,
            squares: (squares - sum * sum / count).max(0.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_merge_to_the_whole_far_from_zero() {
        // The integers 1 to n have the variance n (n + 1) / 12.
        let from = |first: f64| [std::array::from_fn(|i| 1e9 + first + i as f64)];
        let whole = Moments::of(&mut from(1.0), 32).merge(Moments::of(&mut from(33.0), 15));
        assert_eq!(whole.mean(), 1e9 + 24.0);
        assert!((whole.standard_error() - 2.0).abs() < 1e-12);
    }
}

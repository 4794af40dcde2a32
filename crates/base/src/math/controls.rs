//! The mean of a sample, with its variance reduced by regression on control variates.

use std::array::from_fn;
use std::iter::zip;
use std::ops::{Add, Mul, Sub};

use super::Estimate;
use super::simd::{Block, WIDTH, ZEROS, lanes, sum, update};

pub const CONTROLS: usize = 4;
const TERMS: usize = CONTROLS + 1;

/// A slope is not fitted to a term that is zero on all but this many paths.
const ENOUGH_TO_FIT: f64 = 100.0;

/// A control is dropped if the others leave less than this share of its mean square.
const REDUNDANT: f64 = 1e-10;

/// The sums of a value and, after it, its controls.
#[derive(Clone, Default)]
pub struct Sums {
    count: u64,
    by_lane: [Block; TERMS],
    /// The upper triangle.
    products: [[f64; TERMS]; TERMS],
    nonzero: [f64; TERMS],
}

/// The control variate correction to a value: each control's distance from its mean, times a slope.
#[derive(Clone, Copy, Default)]
pub struct Correction {
    pub slopes: [f64; CONTROLS],
    means: [f64; CONTROLS],
}

/// A sample summed within each lane. Lanes are independent, so a combination of samples on the same
/// random numbers gets its standard error from their scatter.
#[derive(Clone, Copy)]
pub struct Sample {
    pub(super) count: u64,
    pub(super) sums: Block,
}

impl Sums {
    /// Adds the first `count` lanes. Only a sample's last block may be short.
    pub fn add(&mut self, mut terms: [Block; TERMS], count: usize) {
        self.count += count as u64;
        terms.iter_mut().for_each(|term| term[count..].fill(0.0));
        for (i, x) in terms.iter().enumerate() {
            let total = &mut self.by_lane[i];
            update!(total, |x| total + x);
            self.nonzero[i] += x.iter().filter(|&&x| x != 0.0).count() as f64;
            for (product, y) in zip(&mut self.products[i], &terms).skip(i) {
                *product += sum(&lanes!(|x, y| x * y));
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        let add = |totals: &mut [f64], more: &[f64]| {
            zip(totals, more).for_each(|(total, more)| *total += more)
        };
        add(self.by_lane.as_flattened_mut(), other.by_lane.as_flattened());
        add(self.products.as_flattened_mut(), other.products.as_flattened());
        add(&mut self.nonzero, &other.nonzero);
    }

    /// The number of paths on which the value is not zero.
    pub fn paying(&self) -> u64 {
        self.nonzero[0] as u64
    }

    /// The least-squares correction, and the corrected mean with its standard error. The error comes from the scatter
    /// of the paths, or of the lanes if `by_lane` says that only the lanes are independent.
    pub fn fit(&self, means: [f64; CONTROLS], by_lane: bool) -> (Correction, Estimate) {
        let count = self.count as f64;
        let averages = self.by_lane.each_ref().map(|lanes| sum(lanes) / count);
        let covariance = |i: usize, j: usize| {
            self.products[i.min(j)][i.max(j)] / count - averages[i] * averages[j]
        };
        // Gauss-Jordan elimination of the controls leaves the slopes, and the variance that is left.
        let mut matrix: [[f64; TERMS]; TERMS] = from_fn(|i| from_fn(|j| covariance(i, j)));
        let mut is_used = [false; TERMS];
        for i in 1..TERMS {
            let pivot = matrix[i];
            is_used[i] = self.nonzero[0].min(self.nonzero[i]) >= ENOUGH_TO_FIT
                && pivot[i] > REDUNDANT * self.products[i][i] / count;
            for j in (0..TERMS).filter(|&j| is_used[i] && j != i) {
                matrix[j] = from_fn(|k| matrix[j][k] - matrix[j][i] * (pivot[k] / pivot[i]));
            }
        }
        let slopes =
            from_fn(|i| if is_used[i + 1] { matrix[i + 1][0] / matrix[i + 1][i + 1] } else { 0.0 });
        let correction = Correction { slopes, means };
        let error = (matrix[0][0].max(0.0) / (count - 1.0)).sqrt();
        let mean = self.sample(correction).mean();
        (correction, if by_lane { mean } else { Estimate::new(mean.value, error) })
    }

    pub fn sample(&self, Correction { slopes, means }: Correction) -> Sample {
        let corrected = |lane: usize| {
            let distance =
                |i: usize| self.by_lane[i + 1][lane] - means[i] * in_lane(self.count, lane);
            self.by_lane[0][lane] - (0..CONTROLS).map(|i| slopes[i] * distance(i)).sum::<f64>()
        };
        Sample { count: self.count, sums: from_fn(corrected) }
    }
}

fn in_lane(count: u64, lane: usize) -> f64 {
    (count + (WIDTH - 1 - lane) as u64).div_euclid(WIDTH as u64) as f64
}

impl Sample {
    /// The mean, with its standard error.
    pub fn mean(&self) -> Estimate {
        let count = self.count as f64;
        let groups = self.count.min(WIDTH as u64) as f64;
        let mean = sum(&self.sums) / count;
        let squares =
            sum(&from_fn(|lane| (self.sums[lane] - mean * in_lane(self.count, lane)).powi(2)));
        Estimate::new(mean, (squares * groups / (groups - 1.0)).sqrt() / count)
    }

    pub fn zeroed(self) -> Self {
        Self { sums: ZEROS, ..self }
    }
}

impl Add for Sample {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { sums: from_fn(|lane| self.sums[lane] + other.sums[lane]), ..self }
    }
}

impl Sub for Sample {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for Sample {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { sums: self.sums.map(|sum| sum * factor), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Stream;
    use crate::math::simd::ONES;

    #[test]
    fn controls_leave_only_the_noise_that_they_do_not_share() {
        let mut sums = Sums::default();
        let mut stream = Stream::new(1, 1);
        for count in [WIDTH; 312].into_iter().chain([16]) {
            let [x, y] = stream.normals();
            let value = lanes!(|x, y| 2.0 + 3.0 * x + 0.1 * y);
            sums.add([value, ONES, x, x.map(|x| 1.0 - x), ZEROS], count);
        }
        let (correction, mean) = sums.fit([1.0, 0.0, 1.0, 0.0], false);
        assert!((correction.slopes[1] - 3.0).abs() < 4e-3 && (mean.value - 2.0).abs() < 4e-3);
        assert!((mean.error / 1e-3 - 1.0).abs() < 0.03);
        assert!((sums.sample(correction).mean().error / 1e-3 - 1.0).abs() < 0.4);
    }
}

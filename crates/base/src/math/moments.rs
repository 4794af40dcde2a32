//! The mean and variance of a sample that arrives in parts.

use super::controls::Sample;
use super::simd::{Block, WIDTH, fused, update};

#[derive(Clone, Debug, Default)]
pub struct Moments {
    count: f64,
    mean: f64,
    /// The sum of squared distances from the mean.
    squares: f64,
    /// The sum in each lane, if only the lanes are independent of one another.
    by_lane: Option<Box<Block>>,
}

impl Moments {
    /// The moments of two samples together (Chan, Golub and LeVeque 1983).
    pub fn merge(&mut self, other: Self) {
        let count = self.count + other.count;
        let gap = other.mean - self.mean;
        let share = other.count / count;
        self.squares = self.squares + other.squares + gap * gap * self.count * share;
        self.mean += gap * share;
        self.count = count;
        if let (Some(sums), Some(more)) = (self.by_lane.as_deref_mut(), other.by_lane) {
            update!(sums, |more| sums + more);
        }
    }

    /// The moments of the sample multiplied by a factor.
    pub fn scaled(self, factor: f64) -> Self {
        let by_lane = self.by_lane.map(|sums| Box::new(sums.map(|sum| factor * sum)));
        Self { mean: factor * self.mean, squares: factor * factor * self.squares, by_lane, ..self }
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The standard error of the mean.
    pub fn standard_error(&self) -> f64 {
        let of_paths = || (self.squares / (self.count * (self.count - 1.0))).sqrt();
        self.sample().map_or_else(of_paths, |sample| sample.mean().error)
    }

    /// The mean in each lane, if the sums are kept by lane and all lanes have as many values.
    pub fn lane_means(&self) -> Block {
        let per_count = WIDTH as f64 / self.count;
        self.by_lane.as_deref().map_or([self.mean; WIDTH], |sums| sums.map(|sum| sum * per_count))
    }

    pub fn sample(&self) -> Option<Sample> {
        Some(Sample { count: self.count as u64, sums: **self.by_lane.as_ref()? })
    }
}

/// The number of partial sums that are accumulated in parallel.
const SUMS: usize = 16;

/// Accumulates moments, one part of the sample at a time. Sums are taken relative to the first value, which preserves
/// the digits of a small variance.
#[derive(Clone)]
pub struct Running {
    count: usize,
    origin: f64,
    sums: [f64; SUMS],
    squares: [f64; SUMS],
    by_lane: Option<Box<Block>>,
}

impl Running {
    pub fn new(by_lane: bool) -> Self {
        Self {
            count: 0,
            origin: 0.0,
            sums: [0.0; SUMS],
            squares: [0.0; SUMS],
            by_lane: by_lane.then(Box::default),
        }
    }

    /// Only the last part may end inside a block.
    pub fn add(&mut self, values: &[f64]) {
        if let Some(sums) = self.by_lane.as_deref_mut() {
            for block in values.chunks(WIDTH) {
                sums.iter_mut().zip(block).for_each(|(sum, value)| *sum += value);
            }
        }
        if self.count == 0 {
            self.origin = values[0];
        }
        self.count += values.len();
        let origin = self.origin;
        let (rows, rest) = values.as_chunks::<SUMS>();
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
        let count = self.count as f64;
        let sum = self.sums.iter().sum::<f64>();
        let squares = self.squares.iter().sum::<f64>();
        Moments {
            count,
            mean: self.origin + sum / count,
            squares: (squares - sum * sum / count).max(0.0),
            by_lane: self.by_lane.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_merge_to_the_whole_far_from_zero() {
        // The integers 1 to n have the variance n (n + 1) / 12.
        let part = |first: u32, last: u32| {
            let mut running = Running::new(false);
            running.add(&Vec::from_iter((first..=last).map(|i| 1e9 + f64::from(i))));
            running.moments()
        };
        let mut whole = part(1, 32);
        whole.merge(part(33, 47));
        assert_eq!(whole.mean(), 1e9 + 24.0);
        assert!((whole.standard_error() - 2.0).abs() < 1e-12);
    }
}

//! The correlation matrices (1 − λ) ρ⁰ + λ ρ¹, and normal draws with those correlations.

use std::iter::zip;
use std::sync::Arc;

use crate::math::cholesky::correlation_root;
use crate::math::elementary::larger;
use crate::math::simd::{Block, WIDTH, ZEROS, each, fused};
use crate::math::single::{Singles, combination, narrowed, widened};

/// The number of values probed for a valid λ, and the number of bisections that find the ends of the valid range.
const PROBES: u32 = 64;
const HALVINGS: usize = 40;

const ROUNDED: f64 = 1e-12;

pub type Matrix = Vec<Vec<f64>>;

#[derive(Clone)]
pub struct CorrelationBlend {
    count: usize,
    /// The mean correlation of a pair, at λ = 0 and 1.
    ends: [f64; 2],
    /// ρ⁰ and ρ¹, or `None` if each of them has one correlation for all pairs.
    matrices: Option<Arc<[Matrix; 2]>>,
    /// If there are `matrices`, the Cholesky factors of the blend at the two ends of the range.
    roots: Option<Arc<[Matrix; 2]>>,
    /// Each asset's correlation with the rate, the same at every λ. Empty if the rate is known.
    with_rate: Vec<f64>,
    pub range: [f64; 2],
}

impl CorrelationBlend {
    pub fn even(count: usize, ends: [f64; 2], range: [f64; 2]) -> Self {
        Self { count, ends, matrices: None, roots: None, with_rate: Vec::new(), range }
    }

    pub fn between(matrices: [Matrix; 2], range: [f64; 2]) -> Self {
        let count = matrices[0].len();
        let mean = |matrix: &Matrix| {
            (matrix.iter().flatten().sum::<f64>() / count as f64 - 1.0) / (count - 1) as f64
        };
        let ends = matrices.each_ref().map(mean);
        Self { matrices: Some(Arc::new(matrices)), ..Self::even(count, ends, range) }
    }

    pub fn tied_to_rate(self, with_rate: Vec<f64>) -> Self {
        Self { with_rate, ..self }
    }

    /// The blend in which λ is the correlation of every pair.
    pub fn evenly(&self, range: [f64; 2]) -> Self {
        Self::even(self.count, [0.0, 1.0], range).tied_to_rate(self.with_rate.clone())
    }

    /// The lowest correlation that all pairs of `count` assets can share.
    pub fn least_even(count: usize) -> f64 {
        -1.0 / (count - 1) as f64
    }

    /// The mean correlation over all pairs, at this λ.
    pub fn correlation(&self, lambda: f64) -> f64 {
        self.ends[0] + lambda * (self.ends[1] - self.ends[0])
    }

    /// The mean correlation with the rate, and the sum of squares around it.
    fn rate_moments(&self) -> [f64; 2] {
        let mean = self.with_rate.iter().sum::<f64>() / self.count as f64;
        [mean, self.with_rate.iter().map(|rho| (rho - mean).powi(2)).sum()]
    }

    fn root(&self, [low, high]: &[Matrix; 2], lambda: f64) -> Option<Matrix> {
        let row = |(low, high)| {
            zip(low, high).map(|(low, high): (&f64, &f64)| low + lambda * (high - low)).collect()
        };
        let rate = (!self.with_rate.is_empty()).then(|| self.with_rate.clone());
        correlation_root(&zip(low, high).map(row).chain(rate).collect::<Matrix>()).ok()
    }

    /// Whether λ gives a correlation matrix, the rate included.
    pub fn admits(&self, lambda: f64) -> bool {
        if let Some(matrices) = &self.matrices {
            return self.root(matrices, lambda).is_some();
        }
        let rho = self.correlation(lambda);
        let count = self.count as f64;
        let [mean, squares] = self.rate_moments();
        let [common, own] =
            [1.0 + (count - 1.0) * rho, 1.0 - rho].map(|eigenvalue| eigenvalue + ROUNDED);
        common > 0.0 && own > 0.0 && count * mean * mean / common + squares / own <= 1.0 + ROUNDED
    }

    /// Narrows the range to the interval of λ that give a valid correlation matrix. A blend must be narrowed before it
    /// is used to correlate draws.
    pub fn narrowed(self) -> Option<Self> {
        let [low, high] = self.range;
        let probes = (0..=PROBES).map(|i| low + (high - low) * f64::from(i) / f64::from(PROBES));
        let inside = probes.into_iter().find(|&lambda| self.admits(lambda))?;
        let halve = |[good, bad]: [f64; 2], _| {
            let middle = 0.5 * (good + bad);
            if self.admits(middle) { [middle, bad] } else { [good, middle] }
        };
        let nearest =
            |end| if self.admits(end) { end } else { (0..HALVINGS).fold([inside, end], halve)[0] };
        let range = self.range.map(nearest);
        let roots = match &self.matrices {
            Some(ends) => Some(Arc::new([self.root(ends, range[0])?, self.root(ends, range[1])?])),
            None => None,
        };
        Some(Self { range, roots, ..self })
    }

    /// The variance of Σ exposure × shock at λ = 0, and its slope in λ.
    pub fn variances(&self, exposures: &[Singles]) -> [Block; 2] {
        // These sums cancel for a pegged cross, so they are in double precision.
        fused! {
            let (mut total, mut squares) = (ZEROS, ZEROS);
            for y in exposures {
                let y = widened(y);
                (total, squares) = (each!(|total, y| total + y), each!(|squares, y| squares + y * y));
            }
            let Some(matrices) = &self.matrices else {
                let pairs = each!(|total, squares| total * total - squares);
                let [base, upper] = self.ends;
                return [each!(|squares, pairs| squares + base * pairs), each!(|pairs| (upper - base) * pairs)];
            };
            let mut ends = [ZEROS; 2];
            for (pairs, matrix) in zip(&mut ends, &**matrices) {
                for (i, (row, y)) in zip(matrix, exposures).enumerate() {
                    let mut earlier = ZEROS;
                    for (rho, other) in zip(&row[..i], exposures).filter(|(rho, _)| **rho != 0.0) {
                        earlier = each!(|earlier, other| rho.mul_add(f64::from(other), earlier));
                    }
                    *pairs = each!(|pairs, y, earlier| pairs + 2.0 * f64::from(y) * earlier);
                }
            }
            let [base, upper] = ends;
            [each!(|squares, base| squares + base), each!(|base, upper| upper - base)]
        }
    }

    /// Like [`Self::variances`], at one point and in full double precision.
    pub fn variances_at(&self, exposures: &[f64]) -> [f64; 2] {
        let dot = |row: &[f64]| zip(row, exposures).map(|(a, b)| a * b).sum::<f64>();
        let total = exposures.iter().sum::<f64>();
        let squares = dot(exposures);
        let [base, upper] = [0, 1].map(|end| match &self.matrices {
            Some(matrices) => {
                dot(&Vec::from_iter(matrices[end].iter().map(|row| dot(row)))) - squares
            }
            None => self.ends[end] * (total * total - squares),
        });
        [squares + base, upper - base]
    }

    /// The number of independent draws that [`Self::correlate`] needs.
    pub fn draws(&self) -> usize {
        (self.count + usize::from(!self.with_rate.is_empty()))
            * (1 + usize::from(self.roots.is_some()))
    }

    /// Turns the first draws into the shocks of the assets and then, if it moves, the rate.
    pub fn correlate(&self, lambda: &Block, draws: &mut [Singles]) {
        let Some([low_root, high_root]) = self.roots.as_deref() else {
            return self.correlate_evenly(lambda, draws);
        };
        // Mixing independent draws that have the two end matrices avoids a Cholesky factorisation for each λ.
        let low = self.range[0];
        let per_width = 1.0 / (self.range[1] - self.range[0]).max(ROUNDED);
        let (first, second) = draws.split_at_mut(low_root.len());
        fused! {
            let share = each!(|lambda| ((lambda - low) * per_width).clamp(0.0, 1.0));
            let of_low = roots(&each!(|share| 1.0 - share));
            let of_high = roots(&share);
            for (i, (low_row, high_row)) in zip(low_root, high_root).enumerate().rev() {
                let (low, high) = (combination(low_row, first), combination(high_row, second));
                first[i] = each!(|of_low, low, of_high, high| of_low * low + of_high * high);
            }
        }
    }

    /// The symmetric root scales the mean of the draws and what is left of each by the roots of the
    /// two eigenvalues. Unlike a common factor, it also gives negative correlations.
    fn correlate_evenly(&self, lambda: &Block, draws: &mut [Singles]) {
        let (spots, rate) = draws.split_at_mut(self.count);
        let count = self.count as f64;
        let [base, upper] = self.ends;
        fused! {
            let mut total = [0.0; WIDTH];
            for draw in &*spots {
                total = each!(|total, draw| total + draw);
            }
            let rho = each!(|lambda| base + lambda * (upper - base));
            let own = each!(|rho| larger(1.0 - rho, ROUNDED));
            let common = each!(|rho| larger(1.0 + (count - 1.0) * rho, ROUNDED));
            if !self.with_rate.is_empty() {
                // At the ends of the range little is left unexplained, so this is in double precision.
                let [mean, squares] = self.rate_moments();
                let rate = &mut rate[0];
                let mut along = ZEROS;
                for (tie, draw) in zip(&self.with_rate, &*spots) {
                    along = each!(|along, draw| along + (tie - mean) * f64::from(draw));
                }
                let (total, apart) = (widened(&total), widened(rate));
                *rate = narrowed(&each!(|apart, own, common, total, along| {
                    let left = 1.0 - count * mean * mean / common - squares / own;
                    mean * total / common.sqrt() + along / own.sqrt() + larger(left, 0.0).sqrt() * apart
                }));
            }
            let (own, common) = (roots(&own), roots(&common));
            let shared = each!(|own, common, total| (common - own) * count.recip() as f32 * total);
            for draw in spots {
                *draw = each!(|draw, own, shared| own * draw + shared);
            }
        }
    }
}

#[inline(always)]
fn roots(squares: &Block) -> Singles {
    let squares = narrowed(squares);
    each!(|squares| squares.sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::simd::{INDICES, sum};

    /// Lane j carries the j-th draw alone, so that products summed over the lanes are covariances.
    fn covariances(blend: &CorrelationBlend, lambda: f64) -> Matrix {
        let unit = |j: usize| INDICES.map(|i| f32::from(i == j as f64));
        let mut draws: Vec<Singles> = (0..blend.draws()).map(unit).collect();
        blend.correlate(&[lambda; WIDTH], &mut draws);
        let row = |x: &Singles| {
            draws[..4].iter().map(|y| sum(&each!(|x, y| f64::from(x) * f64::from(y)))).collect()
        };
        draws[..4].iter().map(row).collect()
    }

    #[test]
    fn draws_have_the_matrix_of_their_place_and_keep_their_ties_to_the_rate() {
        let with_rate = [0.3, -0.1, 0.2];
        let range = [-0.5, 1.0];
        let even = |rho: f64| {
            (0..3).map(|i| (0..3).map(|j| if i == j { 1.0 } else { rho }).collect()).collect()
        };
        for blend in [
            CorrelationBlend::even(3, [0.1, 1.0], range),
            CorrelationBlend::between([even(0.1), even(1.0)], range),
        ] {
            let blend = blend.tied_to_rate(with_rate.into()).narrowed().unwrap();
            assert!(blend.range[0] == -0.5 && blend.range[1] < 0.95);
            for lambda in [-0.5, 0.3, blend.range[1]] {
                let found = covariances(&blend, lambda);
                let rho = 0.1 + 0.9 * lambda;
                let expected = |i: usize, j: usize| {
                    if i == j {
                        1.0
                    } else if i == 3 {
                        with_rate[j]
                    } else {
                        rho
                    }
                };
                assert!(
                    (0..4).all(|i| (0..=i).all(|j| (found[i][j] - expected(i, j)).abs() < 1e-7)),
                    "{found:?}"
                );
            }
            let in_lanes = blend.variances(&[1.0, 2.0, -1.0].map(|y| [y; WIDTH])).map(|all| all[0]);
            for [base, slope] in [in_lanes, blend.variances_at(&[1.0, 2.0, -1.0])] {
                assert!(
                    (base - 5.8).abs() < 1e-12 && (slope + 1.8).abs() < 1e-12,
                    "{base} {slope}"
                );
            }
        }
    }
}

//! Expectations under a copula, by the trapezoid rule over two independent normal draws.
//!
//! The second score is a smooth function of those draws however narrow the copula's density, so
//! the rule converges geometrically even near the Fréchet bounds.

use super::Copula;
use crate::math::elementary::{asinh, sinh};
use crate::math::normal;
use crate::math::simd::{Block, Column, WIDTH, lanes};

const REACH: f64 = 8.0;

/// How quickly the spacing of nodes returns to normal away from a [`Fold`].
const RECOVERY: f64 = 3.0;

/// Quadrature nodes and weights for an unrotated copula.
pub struct Grid(pub Vec<Row>);

/// The nodes that share one first score.
pub struct Row {
    pub first: f64,
    pub seconds: Column,
    /// The probability of each node.
    pub weights: Column,
}

/// A draw around which the second score changes faster than elsewhere, by 1 / `width`.
#[derive(Clone, Copy)]
pub struct Fold {
    pub draw: f64,
    pub width: f64,
}

impl Fold {
    pub const NONE: Self = Self { draw: 0.0, width: 1.0 };

    /// Draws from -8 to 8 that crowd towards the fold, and their probabilities.
    fn nodes(self, count: usize) -> (Column, Column) {
        let (centre, width) = (self.draw.clamp(-REACH, REACH), self.width.clamp(1e-9, 1.0));
        let [low, high] =
            [-REACH, REACH].map(|end| (sinh(RECOVERY * (end - centre)) / width).asinh());
        let even: Vec<f64> =
            (0..count).map(|i| low + (high - low) * i as f64 / (count - 1) as f64).collect();
        let draw = |even: &Block| lanes!(|even| centre + asinh(width * sinh(even)) / RECOVERY);
        let mass = Column::new(&even).map(|even| {
            let draws = draw(even);
            lanes!(|even, draws| {
                let square = sinh(even) * sinh(even);
                normal::density(draws) * ((1.0 + square) / (1.0 + width * width * square)).sqrt()
            })
        });
        let total = mass.sum(|mass| *mass);
        (Column::new(&even).map(draw), mass.map(|mass| mass.map(|mass| mass / total)))
    }
}

impl Grid {
    pub fn new(copula: &Copula, size: usize) -> Self {
        let (firsts, probabilities) = Fold::NONE.nodes(size);
        let row = |(&first, &probability): (&f64, &f64)| {
            let folded = copula.fold(first).map(|fold| fold.nodes(size));
            let (draws, weights) =
                folded.as_ref().map_or((&firsts, &probabilities), |(a, b)| (a, b));
            Row {
                first,
                seconds: draws.map(|draws| copula.unrotated_quantile(&[first; WIDTH], draws)),
                weights: weights.map(|weights| weights.map(|weight| probability * weight)),
            }
        };
        Self(firsts.values().iter().zip(probabilities.values()).map(row).collect())
    }

    /// The expectation of a function of both scores. It must be `#[inline(always)]` to vectorise.
    pub fn mean(&self, of: impl Fn(f64, f64) -> f64) -> f64 {
        let row = |Row { first, seconds, weights }: &Row| {
            seconds.sum_with(weights, |seconds, weights| {
                lanes!(|seconds, weights| weights * of(*first, seconds))
            })
        };
        self.0.iter().map(row).sum()
    }
}

impl Copula {
    /// 12 E[(U - ½)(V - ½)] (Chauhan 2009, §3.2.2).
    pub(super) fn spearman_rho(&self) -> f64 {
        let product = Grid::new(self, 4 * WIDTH).mean(
            #[inline(always)]
            |first, second| (normal::cdf(first) - 0.5) * (normal::cdf(second) - 0.5),
        );
        12.0 * product * self.rotation().sign()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::copulas::{CopulaType, Shape};

    #[test]
    fn spearmans_rho_matches_closed_forms() {
        for rho in [-0.9999, 0.3, 0.95] {
            assert!(
                (Copula::gaussian(rho).spearman_rho() - 6.0 / PI * (rho / 2.0).asin()).abs()
                    < 1e-12
            );
        }
        // Clayton at 1 is Ali-Mikhail-Haq at 1, whose rho is 4π² - 39.
        let clayton = Shape::new(CopulaType::Clayton, None).at(1.0);
        assert!((clayton.spearman_rho() - (4.0 * PI * PI - 39.0)).abs() < 1e-12);
    }
}

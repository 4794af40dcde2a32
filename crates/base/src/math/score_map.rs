//! The map between a variable and its normal score, from the variable's density.

use std::convert::Infallible;

use super::elementary::{exp, ln};
use super::normal;
use super::piecewise::{Piece, Piecewise, Sampled};
use super::quadrature::integrate_smooth;
use super::simd::{Block, INDICES, WIDTH, lanes};

/// The error to aim for in a probability.
const TOLERANCE: f64 = 1e-11;

/// The variable's density is at most twice the normal one, so it is nothing beyond this.
const REACH: f64 = 9.5;

/// The range ends where the density falls below this. A share of it is added everywhere, so that the
/// logarithm is smooth across a gap.
const FAINT: f64 = 1e-19;

pub struct ScoreMap {
    ln_density: Piecewise,
    total: f64,
    scores: Piecewise,
    values: Piecewise,
}

impl ScoreMap {
    /// `density` need not be normalised, but must be accurate to a share `TOLERANCE` of itself.
    pub fn new<E>(density: impl Fn(&Block) -> Result<Block, E>) -> Result<Self, E> {
        let probes = INDICES.map(|i| REACH * (2.0 * i / (WIDTH - 1) as f64 - 1.0));
        let seen = density(&probes)?.map(|density| density > FAINT);
        let low = probes[seen.iter().position(|&seen| seen).unwrap_or(0).saturating_sub(1)];
        let high =
            probes[seen.iter().rposition(|&seen| seen).map_or(WIDTH, |i| i + 1).min(WIDTH - 1)];
        let edges: Vec<f64> = (0..=5).map(|i| low + (high - low) * f64::from(i) / 5.0).collect();
        let ln_density = Piecewise::fit(&edges, TOLERANCE, |x| {
            let weights = density(x)?;
            let values = lanes!(|weights| ln(weights + 1e-3 * FAINT));
            Ok(Sampled { values, errors: [0.02 * TOLERANCE; WIDTH], weights })
        })?;

        let pieces = ln_density.pieces();
        let mass = |piece: &Piece, from: f64, to: f64| {
            integrate_smooth(from, to, |x| {
                let logs = piece.series.at(x);
                lanes!(|logs| exp(logs))
            })
        };
        let ranges = || pieces.iter().map(|piece| piece.series.range());
        let masses: Vec<f64> =
            pieces.iter().zip(ranges()).map(|(piece, [from, to])| mass(piece, from, to)).collect();
        let total: f64 = masses.iter().sum();
        // About what lies beyond each end, without which the score would be infinite there.
        let ends = [pieces[0].values[0], pieces[pieces.len() - 1].values[WIDTH - 1]];
        let beyond = ends.map(|ln_density| 0.1 * ln_density.exp());
        let edges: Vec<f64> = ranges().map(|[from, _]| from).chain([high]).collect();
        let Ok(scores) = Piecewise::fit::<Infallible>(&edges, TOLERANCE, |x| {
            let index = edges.partition_point(|&edge| edge < x[WIDTH / 2]) - 1;
            let piece = &pieces[index];
            let [from, to] = pieces[index].series.range();
            let below = beyond[0] + masses[..index].iter().sum::<f64>();
            let above = beyond[1] + masses[index + 1..].iter().sum::<f64>();
            let values = x.map(|x| {
                normal::score(
                    (below + mass(piece, from, x)) / total,
                    (above + mass(piece, x, to)) / total,
                )
            });
            Ok(Sampled { errors: [1e-14; WIDTH], weights: values.map(normal::density), values })
        });
        let values =
            scores.inverse(scores.range(), TOLERANCE, |scores, _| scores.map(normal::density));
        Ok(Self { ln_density, total, scores, values })
    }

    /// The scores of these values. A value beyond the range gets the score of the nearer end.
    pub fn scores(&self, values: &Block) -> Block {
        self.scores.at(values)
    }

    pub fn values(&self, scores: &Block) -> Block {
        self.values.at(scores)
    }

    /// The integral of the density that was given.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// The density as it was given.
    pub fn density(&self, values: &Block) -> Block {
        self.ln_density.at(values).map(f64::exp)
    }

    /// An estimate of the largest error in a probability.
    pub fn error(&self) -> f64 {
        let weighted = |table: &Piecewise, weight: &dyn Fn(&Piece) -> f64| {
            table.pieces().iter().map(|piece| piece.error * weight(piece)).fold(0.0, f64::max)
        };
        let most = |values: Block| values.into_iter().fold(0.0, f64::max);
        weighted(&self.ln_density, &|piece| most(piece.values.map(f64::exp)) / self.total)
            + weighted(&self.scores, &|piece| most(piece.values.map(normal::density)))
            + weighted(&self.values, &|piece| most(self.density(&piece.values)) / self.total)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scores_of_a_skew_normal_law_are_those_of_the_greater_of_two_normals() {
        // 2 φ Φ is the density of the greater of two independent normals, whose distribution function is Φ².
        let Ok(map) =
            ScoreMap::new::<Infallible>(|x| Ok(x.map(|x| normal::density(x) * normal::cdf(x))));
        let x = INDICES.map(|i| 0.25 * i - 3.5);
        let scores = map.scores(&x);
        for ((x, score), back) in x.into_iter().zip(scores).zip(map.values(&scores)) {
            assert!((normal::cdf(score) - normal::cdf(x).powi(2)).abs() <= map.error());
            assert!((back - x).abs() < 1e-6, "{x}: {back}");
        }
        assert!(map.error() < 1e-10);
    }
}

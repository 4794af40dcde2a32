//! The law of a price at one expiry, as a map between prices and normal scores.

use std::sync::Arc;

use crate::copulas::{Law, REACH, TableError};
use crate::math::elementary::{exp, ln};
use crate::math::normal::{self, SCORE_LIMIT};
use crate::math::simd::{Block, lanes};
use crate::quotes::{bachelier, black};

/// The law of a price for which `price + displacement` is lognormal, with this deviation of its log.
pub fn lognormal(forward: f64, deviation: f64, displacement: f64) -> Arc<dyn Law> {
    if deviation < black::LEAST_DEVIATION {
        return Arc::new(Certain(forward));
    }
    Arc::new(Lognormal { forward, deviation, displacement })
}

pub fn gaussian(mean: f64, deviation: f64) -> Arc<dyn Law> {
    if deviation < bachelier::LEAST_DEVIATION {
        return Arc::new(Certain(mean));
    }
    Arc::new(Gaussian { mean, deviation })
}

/// The law of a price with the given `law`, less `shift`.
pub fn displaced(law: Arc<dyn Law>, shift: f64) -> Arc<dyn Law> {
    Arc::new(Displaced(law, shift))
}

struct Displaced(Arc<dyn Law>, f64);

impl Law for Displaced {
    fn mean(&self) -> f64 {
        self.0.mean() - self.1
    }

    fn origin(&self) -> f64 {
        self.0.origin() - self.1
    }

    fn width(&self) -> f64 {
        self.0.width()
    }

    fn reach(&self) -> [f64; 2] {
        self.0.reach()
    }

    fn excess(&self, scores: &Block) -> Block {
        self.0.excess(scores)
    }

    fn scores(&self, excess: &Block) -> Block {
        self.0.scores(excess)
    }

    fn table_error(&self) -> TableError {
        self.0.table_error()
    }

    fn probability_error(&self, price: f64) -> f64 {
        self.0.probability_error(price + self.1)
    }
}

struct Lognormal {
    forward: f64,
    deviation: f64,
    displacement: f64,
}

impl Law for Lognormal {
    fn mean(&self) -> f64 {
        self.forward
    }

    fn origin(&self) -> f64 {
        -self.displacement
    }

    fn width(&self) -> f64 {
        (self.forward + self.displacement) * self.deviation.min(1.0)
    }

    fn reach(&self) -> [f64; 2] {
        [-REACH, REACH + self.deviation]
    }

    fn excess(&self, scores: &Block) -> Block {
        let mean = self.forward + self.displacement;
        let deviation = self.deviation;
        lanes!(|scores| mean * exp(deviation * (scores - 0.5 * deviation)))
    }

    fn scores(&self, excess: &Block) -> Block {
        let per_mean = 1.0 / (self.forward + self.displacement);
        let per_deviation = 1.0 / self.deviation;
        let median = 0.5 * self.deviation;
        lanes!(|excess| normal::limited(ln(excess.max(0.0) * per_mean) * per_deviation + median))
    }
}

struct Gaussian {
    mean: f64,
    deviation: f64,
}

impl Law for Gaussian {
    fn mean(&self) -> f64 {
        self.mean
    }

    fn origin(&self) -> f64 {
        self.mean
    }

    fn width(&self) -> f64 {
        self.deviation
    }

    fn excess(&self, scores: &Block) -> Block {
        scores.map(|score| self.deviation * score)
    }

    fn scores(&self, excess: &Block) -> Block {
        let deviation = self.deviation;
        lanes!(|excess| normal::limited(excess / deviation))
    }
}

/// A price that is certain, because there is no volatility or no time left.
struct Certain(f64);

impl Law for Certain {
    fn mean(&self) -> f64 {
        self.0
    }

    fn origin(&self) -> f64 {
        self.0
    }

    fn width(&self) -> f64 {
        0.0
    }

    fn excess(&self, scores: &Block) -> Block {
        scores.map(|_| 0.0)
    }

    fn scores(&self, excess: &Block) -> Block {
        excess.map(|excess| if excess > 0.0 { SCORE_LIMIT } else { -SCORE_LIMIT })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::copulas::{Marginal, Quantiles};

    #[test]
    fn quantiles_invert_a_mixture_with_a_narrow_scenario_inside_a_wide_one() {
        let marginal = Marginal::mixture(vec![
            (0.3, lognormal(50.0, 0.002, 10.0)),
            (0.7, lognormal(50.0, 0.6, 0.0)),
        ]);
        let scores: Block = std::array::from_fn(|i| 0.31 * i as f64 - 5.0);
        let back = marginal.scores(0.0, &Quantiles::new(&marginal).at(&scores));
        for (back, score) in back.iter().zip(scores) {
            assert!((back - score).abs() < 1e-7, "{score}: {back}");
        }
    }
}

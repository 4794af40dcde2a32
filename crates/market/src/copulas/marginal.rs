//! An asset's law at one expiry, as a copula sees it: a mixture of one or more scenarios.

use std::sync::Arc;

use super::Law;
use super::law::TableError;
use crate::math::quadrature::{Samples, integrate};
use crate::math::simd::{Block, WIDTH, lanes};
use crate::math::{Estimate, normal};

#[derive(Clone)]
pub struct Marginal {
    /// Each scenario's weight and law. The weights add up to 1, and all the laws have the same mean.
    scenarios: Vec<(f64, Arc<dyn Law>)>,
}

impl From<Arc<dyn Law>> for Marginal {
    fn from(law: Arc<dyn Law>) -> Self {
        Self { scenarios: vec![(1.0, law)] }
    }
}

impl Marginal {
    /// A mixture of at least one law.
    pub fn mixture(scenarios: Vec<(f64, Arc<dyn Law>)>) -> Self {
        Self { scenarios }
    }

    pub fn scenarios(&self) -> &[(f64, Arc<dyn Law>)] {
        &self.scenarios
    }

    fn average(&self, of: impl Fn(&dyn Law) -> f64) -> f64 {
        self.scenarios.iter().map(|(weight, law)| weight * of(law.as_ref())).sum()
    }

    pub fn mean(&self) -> f64 {
        self.scenarios[0].1.mean()
    }

    /// A typical distance from the mean; zero if the price is certain.
    pub fn width(&self) -> f64 {
        self.average(|law| law.width())
    }

    /// The size of the terms that are summed when pricing on this marginal, which sets the scale of rounding errors.
    pub fn magnitude(&self) -> f64 {
        self.average(|law| law.mean().abs().max((law.mean() - law.origin()).abs()) + law.width())
    }

    pub fn table_error(&self) -> TableError {
        TableError {
            price: self.average(|law| law.table_error().price),
            probability: self.average(|law| law.table_error().probability),
        }
    }

    /// The error of the probability of ending below a price.
    pub fn probability_error(&self, price: f64) -> f64 {
        self.average(|law| law.probability_error(price))
    }

    /// The same marginal at another forward, or `None` if the model must be asked for it.
    pub fn with_mean(&self, forward: f64) -> Option<Self> {
        let moved =
            self.scenarios.iter().map(|(weight, law)| Some((*weight, law.with_mean(forward)?)));
        moved.collect::<Option<_>>().map(Self::mixture)
    }

    /// How far above the bulk of the mass the mean lies, in scores. For a lognormal law this is σ√T.
    pub fn tail_weight(&self) -> f64 {
        self.scenarios.iter().map(|(_, law)| law.reach().iter().sum()).fold(0.0, f64::max)
    }

    /// The mean of a function of the price and its score, over the prices in a range.
    pub fn expectation(
        &self,
        prices: [f64; 2],
        tolerance: f64,
        of: impl Fn(&Block, &Block) -> Samples,
    ) -> Estimate {
        let in_scenario = |(scenario, (probability, law)): (usize, &(f64, Arc<dyn Law>))| {
            let [low, high] = prices.map(|end| law.scores(&[end - law.origin(); WIDTH])[0]);
            let range @ [low, high] = [low.max(law.reach()[0]), high.min(law.reach()[1])];
            if low >= high {
                return Estimate::default();
            }
            let integrand = |draws: &Block| {
                let excess = law.excess(draws);
                let scores = self.scores_of_scenario(scenario, draws, &excess);
                let Samples { values, hidden, noise } =
                    of(&excess.map(|excess| law.origin() + excess), &scores);
                let [values, noise] =
                    [values, noise].map(|x| lanes!(|x, draws| x * normal::density(draws)));
                Samples { values, hidden, noise }
            };
            integrate(range, ((high - low) / 4.5).ceil() as usize, tolerance, integrand)
                * *probability
        };
        self.scenarios.iter().enumerate().map(in_scenario).sum()
    }

    /// The scores of the probability of ending below `origin + excess`.
    pub fn scores(&self, origin: f64, excess: &Block) -> Block {
        self.mixed(|_, law| scores_from(law, origin, excess))
    }

    /// Like [`Self::scores`], for quantiles of one scenario whose scores within that scenario are `draws`.
    pub fn scores_of_scenario(&self, scenario: usize, draws: &Block, excess: &Block) -> Block {
        let origin = self.scenarios[scenario].1.origin();
        self.mixed(
            |index, law| if index == scenario { *draws } else { scores_from(law, origin, excess) },
        )
    }

    fn mixed(&self, scores_in: impl Fn(usize, &dyn Law) -> Block) -> Block {
        if let [(_, law)] = self.scenarios.as_slice() {
            return scores_in(0, law.as_ref());
        }
        let [mut below, mut above] = [[0.0; WIDTH]; 2];
        for (index, &(weight, ref law)) in self.scenarios.iter().enumerate() {
            let scores = scores_in(index, law.as_ref());
            let tail = lanes!(|scores| weight * normal::tail(scores));
            below = lanes!(
                |below, scores, tail| below + if scores < 0.0 { tail } else { weight - tail }
            );
            above = lanes!(
                |above, scores, tail| above + if scores < 0.0 { weight - tail } else { tail }
            );
        }
        lanes!(|below, above| normal::score(below, above))
    }
}

fn scores_from(law: &dyn Law, origin: f64, excess: &Block) -> Block {
    let shift = origin - law.origin();
    law.scores(&excess.map(|excess| excess + shift))
}

/// The quantile function of a marginal.
pub struct Quantiles {
    marginal: Marginal,
    /// For a mixture, scores and their prices, both rising, dense wherever any scenario has mass.
    table: Vec<(f64, f64)>,
}

impl Quantiles {
    const NODES_A_SCORE: f64 = 32.0;

    pub fn new(marginal: &Marginal) -> Self {
        let mut table = Vec::new();
        let mixed = marginal.scenarios.len() > 1;
        for (scenario, (_, law)) in marginal.scenarios.iter().enumerate().filter(|_| mixed) {
            let [low, high] = law.reach();
            for start in low.floor() as i32..high.ceil() as i32 {
                let draws =
                    std::array::from_fn(|i| f64::from(start) + i as f64 / Self::NODES_A_SCORE);
                let excess = law.excess(&draws);
                let scores = marginal.scores_of_scenario(scenario, &draws, &excess);
                table.extend(scores.into_iter().zip(excess.map(|excess| law.origin() + excess)));
            }
        }
        table.sort_by(|a, b| a.0.total_cmp(&b.0));
        table.dedup_by_key(|&mut (score, _)| score);
        Self { marginal: marginal.clone(), table }
    }

    /// The quantiles at these scores, accurate enough for a simulation.
    pub fn at(&self, scores: &Block) -> Block {
        self.after_chords(2, scores)
    }

    pub fn exactly_at(&self, scores: &Block) -> Block {
        self.after_chords(6, scores)
    }

    fn after_chords(&self, chords: usize, scores: &Block) -> Block {
        if self.table.is_empty() {
            let law = &self.marginal.scenarios[0].1;
            return law.excess(scores).map(|excess| law.origin() + excess);
        }
        let cells = scores.map(|score| {
            let next =
                self.table.partition_point(|node| node.0 < score).clamp(1, self.table.len() - 1);
            (self.table[next - 1], self.table[next])
        });
        // Each chord step within the table's cell reduces the error by a factor of about 60.
        let chord = |from: &Block, reached: &Block| -> Block {
            std::array::from_fn(|i| {
                let (low, high) = cells[i];
                let step = (scores[i] - reached[i]) * (high.1 - low.1) / (high.0 - low.0);
                (from[i] + step).max(low.1).min(high.1)
            })
        };
        let start = chord(&cells.map(|(low, _)| low.1), &cells.map(|(low, _)| low.0));
        (0..chords).fold(start, |prices, _| chord(&prices, &self.marginal.scores(0.0, &prices)))
    }
}

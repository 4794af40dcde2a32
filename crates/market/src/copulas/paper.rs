//! Elices and Fouque's ratio, their eq. 35.
//!
//! It ranks each latent variable by the marginal 33 and not by its own. So it is the true copula
//! between two laws that are no longer the assets': each is distorted by the difference.

use std::convert::Infallible;
use std::sync::Arc;

use super::law::{Law, REACH, TableError};
use super::marginal::{Marginal, Quantiles};
use super::perturbed::PerturbedCopula;
use super::tilted::Tilted;
use crate::math::normal::{self, SCORE_LIMIT};
use crate::math::score_map::ScoreMap;
use crate::math::simd::{Block, WIDTH, lanes};

pub struct Ranking {
    copula: Arc<PerturbedCopula>,
    variable: usize,
    paper: ScoreMap,
}

impl Ranking {
    pub fn new(copula: Arc<PerturbedCopula>, variable: usize, law: Tilted) -> Self {
        let density = |z: &Block| lanes!(|z| normal::density(z) * law.kept(z));
        let Ok(paper) = ScoreMap::new::<Infallible>(|z| Ok(density(z)));
        Self { copula, variable, paper }
    }

    pub fn distort(self: &Arc<Self>, marginal: &Marginal) -> Marginal {
        let ranking = Arc::clone(self);
        let quantiles = Quantiles::new(marginal);
        Marginal::from(
            Arc::new(Distorted { ranking, marginal: marginal.clone(), quantiles }) as Arc<dyn Law>
        )
    }

    fn true_scores(&self, paper_scores: &Block) -> Block {
        self.copula.margins[self.variable].scores(&self.paper.values(paper_scores))
    }
}

struct Distorted {
    ranking: Arc<Ranking>,
    marginal: Marginal,
    quantiles: Quantiles,
}

impl Law for Distorted {
    /// The forward, which the true mean misses. Pricing uses it only as a point of reference.
    fn mean(&self) -> f64 {
        self.marginal.mean()
    }

    fn origin(&self) -> f64 {
        0.0
    }

    fn width(&self) -> f64 {
        self.marginal.width()
    }

    fn excess(&self, scores: &Block) -> Block {
        let Ranking { copula, variable, paper } = &*self.ranking;
        let scores = paper.scores(&copula.margins[*variable].values(scores));
        self.quantiles.exactly_at(&scores.map(|score| score.clamp(-REACH, REACH)))
    }

    fn scores(&self, excess: &Block) -> Block {
        let own = self.marginal.scores(0.0, excess);
        let inside = self.ranking.true_scores(&own);
        lanes!(|own, inside| if own.abs() > REACH { SCORE_LIMIT.copysign(own) } else { inside })
    }

    /// The ratio gives weight to prices beyond any table's reach, which are taken to be at its end.
    fn table_error(&self) -> TableError {
        let cut = |end: f64| normal::tail(self.ranking.true_scores(&[end; WIDTH])[0]);
        let (own, misranked) = (self.marginal.table_error(), self.ranking.paper.error());
        let [low, high] =
            [-REACH, REACH].map(|end| self.quantiles.at(&[end; WIDTH])[0] - self.mean());
        TableError {
            price: own.price + 10.0 * misranked * self.width() + cut(REACH) * high
                - cut(-REACH) * low,
            probability: own.probability + misranked,
        }
    }

    fn probability_error(&self, _price: f64) -> f64 {
        self.table_error().probability
    }
}

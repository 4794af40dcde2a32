//! Expectations under a copula as one integral, over the score of one of the two assets.
//!
//! A payoff that is linear on each side of a straight exercise boundary splits into *terms*,
//! E[w(A) 1{B is on one side of b(A)}] with w and b linear. Given A, the indicator's expectation
//! is the copula's conditional distribution, so neither its cdf nor any density is needed.

use std::sync::Arc;

use crate::copulas::{Coupling, Law, Marginal, TIE};
use crate::math::quadrature::{Samples, integrate};
use crate::math::simd::{Block, WIDTH, lanes};
use crate::math::{Estimate, normal};

/// One panel of this width, in normal scores, integrates the normal density to rounding error.
const PANEL_WIDTH: f64 = 4.5;

/// Above this Kendall's tau, a copula's ridge can be narrower than the gap between two nodes.
const NARROW_TAU: f64 = 0.9;

#[derive(Clone, Copy)]
pub struct PayoffTerm {
    /// The asset that is integrated over: 0 or 1.
    pub asset: usize,
    /// The range of that asset's price in which the term pays.
    pub prices: [f64; 2],
    /// It pays `at_forward + slope (price - forward)`.
    pub at_forward: f64,
    pub slope: f64,
    /// What the other asset must do for it to pay, if anything.
    pub condition: Option<Condition>,
}

/// The other asset ends above (or below) `intercept + slope × price`.
#[derive(Clone, Copy)]
pub struct Condition {
    pub above: bool,
    pub intercept: f64,
    pub slope: f64,
}

impl PayoffTerm {
    pub const ALL_PRICES: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

    pub fn expectation(
        &self,
        marginals: &[Marginal; 2],
        coupling: &dyn Coupling,
        tolerance: f64,
    ) -> Estimate {
        let own = &marginals[self.asset];
        let crossing = self
            .condition
            .map(|condition| Crossing::new(self.asset, condition, marginals, coupling));
        let in_scenario = |(scenario, (probability, law)): (usize, &(f64, Arc<dyn Law>))| {
            let [low, high] =
                [0, 1].map(|end| law.scores(&[self.prices[end] - law.origin(); WIDTH])[0]);
            let [lowest, highest] = law.reach();
            let range @ [low, high] = [low.max(lowest), high.min(highest)];
            if low >= high {
                return Estimate::default();
            }
            let at_origin = self.at_forward + self.slope * (law.origin() - law.mean());
            let slope = self.slope;
            let integrand = |draws: &Block| {
                let excess = law.excess(draws);
                let weights =
                    lanes!(|draws, excess| normal::density(draws) * (at_origin + slope * excess));
                match &crossing {
                    Some(crossing) => crossing.samples(
                        draws,
                        &own.scores_of_scenario(scenario, draws, &excess),
                        law.origin(),
                        &excess,
                        &weights,
                    ),
                    None => weights.into(),
                }
            };
            integrate(range, ((high - low) / PANEL_WIDTH).ceil() as usize, tolerance, integrand)
                * *probability
        };
        own.scenarios().iter().enumerate().map(in_scenario).sum()
    }
}

/// A [`Condition`], ready to be turned into probabilities.
struct Crossing<'a> {
    given: usize,
    condition: Condition,
    other: &'a Marginal,
    coupling: &'a dyn Coupling,
    tau: f64,
    /// Rounding moves a probability p by `noise[0] + noise[1] p (1 - p)`.
    noise: [f64; 2],
}

impl<'a> Crossing<'a> {
    fn new(
        given: usize,
        condition: Condition,
        marginals: &'a [Marginal; 2],
        coupling: &'a dyn Coupling,
    ) -> Self {
        let (own, other) = (&marginals[given], &marginals[1 - given]);
        let tau = coupling.kendall_tau();
        let boundary = condition.slope.abs() * own.magnitude() + other.magnitude();
        let in_scores =
            |width: f64| if width > 0.0 { f64::EPSILON * (4.0 + boundary / width) } else { 0.0 };
        let noise = if 1.0 - tau.abs() > TIE {
            [coupling.rounding(), (2.0 * in_scores(other.width()) / (1.0 - tau.abs())).min(4.0)]
        } else {
            [in_scores(other.width() + condition.slope.abs() * own.width()).min(1.0), 0.0]
        };
        Self { given, condition, other, coupling, tau, noise }
    }

    fn samples(
        &self,
        draws: &Block,
        scores: &Block,
        origin: f64,
        excess: &Block,
        weights: &Block,
    ) -> Samples {
        let Condition { above, intercept, slope } = self.condition;
        let boundary =
            self.other.scores(intercept + slope * origin, &excess.map(|excess| slope * excess));
        let below = self.coupling.conditional(self.given, scores, &boundary);
        let [flat, curved] = self.noise;
        Samples {
            values: lanes!(|weights, below| weights * if above { 1.0 - below } else { below }),
            noise: lanes!(
                |weights, below| weights.abs() * (flat + curved * (below * (1.0 - below)).abs())
            ),
            hidden: if self.tau.abs() > NARROW_TAU {
                self.hidden(draws, scores, &boundary, weights, &below)
            } else {
                0.0
            },
        }
    }

    /// The weight between adjacent nodes where the boundary could cross the copula's ridge undetected, because its
    /// distance from the ridge changes by more than both the ridge's width and that distance. At a Fréchet bound, a tie
    /// makes two half steps that can look smooth together, so every step is counted too.
    fn hidden(
        &self,
        draws: &Block,
        scores: &Block,
        boundary: &Block,
        weights: &Block,
        below: &Block,
    ) -> f64 {
        let sign = self.tau.signum();
        let ridge = (0.5 * (1.0 - self.tau.abs())).max(10.0 * TIE);
        let gaps = lanes!(|boundary, scores| boundary - sign * scores);
        let has_steps = 1.0 - self.tau.abs() <= TIE && self.noise[0] < TIE;
        let unresolved = |&i: &usize| {
            (has_steps && below[i] != below[i - 1])
                || (gaps[i] - gaps[i - 1]).abs()
                    > ridge.max(3.0 * gaps[i].abs().min(gaps[i - 1].abs()))
        };
        let weight =
            |i: usize| (draws[i] - draws[i - 1]) * weights[i].abs().max(weights[i - 1].abs());
        (1..WIDTH).filter(unresolved).map(weight).sum()
    }
}

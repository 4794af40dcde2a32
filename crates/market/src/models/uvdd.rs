//! Uncertain volatility with displaced diffusion (Chauhan 2009, chapter 5).
//!
//! The thesis's (5.1) lets the displacement earn interest, which breaks the forward. Here, in
//! each scenario, price plus displacement is lognormal with mean forward plus displacement.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Bounds, Calibrated, Dynamics, Formula, Parameter, Parameters, Plan, Pricing, Search, Setting,
    Smile, law,
};
use crate::base::{Checked, Context, Field, LARGEST, MAX_VOLATILITY, Result, Shown};
use crate::copulas::Marginal;
use crate::math::least_squares::Variable;
use crate::quotes::{Claim, ExpiryData, Valuation, black};

const MAX_SCENARIOS: usize = 16;

/// A scenario with no volatility would be an atom, on which a copula is not defined.
const VOLATILITIES: [f64; 2] = [1e-10, MAX_VOLATILITY];

/// Weights printed to six places still add up to 1 within this. They are then rescaled.
const WEIGHT_ROUNDING: f64 = 1e-5;

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Uvdd {
    /// From 1 to 16 scenarios, whose weights add up to 1. Vega shifts all their volatilities.
    scenarios: Vec<Scenario>,
}

/// A scenario in which the price plus `displacement` is lognormal.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    /// Its probability, from 0 to 1.
    pub weight: f64,
    /// The volatility of the displaced price, as a positive decimal per √year.
    pub volatility: f64,
    /// In price units. A positive one tilts the smile towards low strikes.
    pub displacement: f64,
}

impl Uvdd {
    pub fn displaced(mut self, by: f64) -> Self {
        self.scenarios.iter_mut().for_each(|scenario| scenario.displacement += by);
        self
    }

    /// The scenarios that can happen, with weights that add up to exactly 1.
    fn possible(&self) -> impl Iterator<Item = Scenario> {
        let total: f64 = self.scenarios.iter().map(|scenario| scenario.weight).sum();
        let possible = self.scenarios.iter().filter(|scenario| scenario.weight > 0.0);
        possible.map(move |scenario| Scenario { weight: scenario.weight / total, ..*scenario })
    }
}

impl Parameters for Uvdd {
    const POSITIVE: bool = false;

    fn check(&self, _: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        let at = at.at("scenarios");
        let count = self.scenarios.len();
        at.require(
            (1..=MAX_SCENARIOS).contains(&count),
            format_args!("must have from 1 to {MAX_SCENARIOS} scenarios, not {count}"),
        )?;
        let shapes = at.each(&self.scenarios, |scenario, at| {
            let volatility = at.at("volatility").volatility(scenario.volatility, VOLATILITIES);
            at.at("displacement").amount(scenario.displacement).and(volatility)
        });
        let weights = at.each(&self.scenarios, |scenario, at| {
            at.at("weight").within(scenario.weight, [0.0, 1.0])
        });
        let total: f64 = weights?.iter().sum();
        at.require(
            (total - 1.0).abs() <= WEIGHT_ROUNDING,
            format_args!("must have weights that add up to 1, not {}", Shown(total)),
        )?;
        shapes?;
        Ok(Arc::new(self.clone()))
    }
}

impl Formula for Uvdd {
    fn value(&self, claim: Claim, at_expiry: &ExpiryData) -> Valuation {
        let value = |Scenario { weight, volatility, displacement }| {
            let displaced = Claim { strike: claim.strike + displacement, ..claim };
            black::value(displaced, at_expiry.forward + displacement, at_expiry.expiry, volatility)
                * weight
        };
        self.possible().map(value).sum()
    }
}

impl Dynamics for Uvdd {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Formula(self)
    }

    fn lowest_forward(&self) -> f64 {
        self.possible().map(|scenario| -scenario.displacement).fold(f64::NEG_INFINITY, f64::max)
    }

    fn marginal(&self, at_expiry: &ExpiryData, _: &Context) -> Result<Marginal> {
        let law = |Scenario { weight, volatility, displacement }| {
            (
                weight,
                law::lognormal(
                    at_expiry.forward,
                    volatility * at_expiry.expiry.sqrt(),
                    displacement,
                ),
            )
        };
        if at_expiry.expiry == 0.0 {
            return Ok(law::gaussian(at_expiry.forward, 0.0).into());
        }
        Ok(Marginal::mixture(self.possible().map(law).collect()))
    }

    fn volatility_level(&self) -> f64 {
        self.possible().map(|scenario| scenario.volatility).fold(f64::INFINITY, f64::min)
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        let shifted =
            |scenario: Scenario| Scenario { volatility: scenario.volatility + shift, ..scenario };
        Arc::new(Self { scenarios: self.possible().map(shifted).collect() })
    }

    fn lognormal_scenarios(&self) -> Option<Vec<Scenario>> {
        Some(self.possible().collect())
    }
}

impl Calibrated for Uvdd {
    const PARAMETERS: &[Parameter] = &[
        Parameter { name: "volatility", domain: [0.0, MAX_VOLATILITY] },
        Parameter { name: "displacement", domain: [-LARGEST, LARGEST] },
        Parameter { name: "weight", domain: [0.0, 1.0] },
    ];

    /// The search variables are each scenario's volatility and displacement, then the shares that set the weights.
    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, root: &Field) -> Checked<Plan> {
        let count = initial.map_or(2, |model| model.scenarios.len());
        let quote = smile.at_the_money();
        let forward = quote.at_expiry.forward;
        let lowest_forward =
            smile.lowest(|quote| quote.at_expiry.forward).min(forward / quote.at_expiry.growth);
        let lowest_price = smile.lowest(|quote| quote.strike).min(lowest_forward);
        let weights = Weights { count, bounds: bounds.or("weight", [0.01, 0.99]) };
        let mut displacement =
            bounds.variable("displacement", [-0.5 * lowest_price, 20.0 * forward], forward);
        displacement.low = displacement.low.max(-0.999 * lowest_forward);

        let at = root.at("bounds");
        let feasible = at
            .at("weight")
            .require(weights.can_add_up(), format_args!("must let {count} weights add up to 1"));
        at.at("displacement")
            .require(
                displacement.low <= displacement.high,
                "must let the displaced forward be positive",
            )
            .and(feasible)?;

        let [low, high] =
            bounds.or("volatility", [1e-4, 10.0]).map(|bound| bound.max(VOLATILITIES[0]));
        let volatility = Variable { low, high, scale: 0.1 * quote.volatility };
        let share = Variable { low: 0.0, high: 1.0, scale: 1.0 };
        let variables = (0..count)
            .flat_map(|i| {
                [
                    (format!("scenario {i}'s volatility"), volatility),
                    (format!("scenario {i}'s displacement"), displacement),
                ]
            })
            .chain((1..count).map(|i| (format!("scenario {}'s weight", i - 1), share)));

        // Each start spreads the scenarios' volatilities around the one that keeps the price at
        // the money, for displacements from none to far out.
        let start = |[first, last]: [f64; 2], spread: f64, share: f64| -> Vec<f64> {
            let scenario = |i: usize| {
                let along = i as f64 / (count - 1).max(1) as f64;
                let shift = (forward * (first + (last - first) * along))
                    .clamp(displacement.low, displacement.high);
                [
                    quote.volatility * forward / (forward + shift) * spread.powf(2.0 * along - 1.0),
                    shift,
                ]
            };
            (0..count).flat_map(scenario).chain(vec![share; count - 1]).collect()
        };
        let displacements = [[1.0, 1.0], [0.1, 0.1], [8.0, 8.0], [0.0, 4.0], [4.0, 0.0]];
        let own = displacements.into_iter().flat_map(|shifts| {
            [start(shifts, 1.3, 0.5), start(shifts, 1.6, 0.85), start(shifts, 1.6, 0.15)]
        });
        let given = initial.map(|model| {
            let shapes = model
                .scenarios
                .iter()
                .flat_map(|scenario| [scenario.volatility, scenario.displacement]);
            shapes.chain(weights.shares(&model.scenarios)).collect()
        });

        let model_at = move |point: &[f64]| {
            let (shapes, shares) = point.split_at(2 * count);
            let scenario = |(shape, weight): (&[f64], f64)| Scenario {
                weight,
                volatility: shape[0],
                displacement: shape[1],
            };
            Self { scenarios: shapes.chunks(2).zip(weights.at(shares)).map(scenario).collect() }
        };
        let dynamics_at = move |point: &[f64]| Some(Arc::new(model_at(point)) as _);
        let search = Search::new(smile, variables.collect(), given, own.collect(), dynamics_at);
        Ok(Plan::of_one(Search { rugged: true, ..search }, move |point| model_at(point).into()))
    }
}

/// Maps a box of shares onto the weights that add up to 1 and are each within the bounds: every
/// weight but the last takes its share of the range that the earlier ones leave open to it.
#[derive(Clone, Copy)]
struct Weights {
    count: usize,
    bounds: [f64; 2],
}

impl Weights {
    fn can_add_up(self) -> bool {
        let [least, most] = self.bounds.map(|bound| bound * self.count as f64);
        self.count == 1 || (least..=most).contains(&1.0)
    }

    fn open_range(self, index: usize, left: f64) -> [f64; 2] {
        let [low, high] = self.bounds;
        let later = (self.count - 1 - index) as f64;
        [low.max(left - later * high), high.min(left - later * low)]
    }

    fn at(self, shares: &[f64]) -> Vec<f64> {
        let mut left = 1.0;
        let mut weights = Vec::with_capacity(self.count);
        for (index, share) in shares.iter().enumerate() {
            let [low, high] = self.open_range(index, left);
            weights.push((low + share * (high - low)).max(0.0));
            left -= weights[index];
        }
        weights.push(f64::max(left, 0.0));
        weights
    }

    fn shares(self, scenarios: &[Scenario]) -> Vec<f64> {
        let mut left = 1.0;
        let share = |(index, scenario): (usize, &Scenario)| {
            let [low, high] = self.open_range(index, left);
            let weight = scenario.weight.max(low).min(high);
            left -= weight;
            if high > low { (weight - low) / (high - low) } else { 0.5 }
        };
        scenarios[..self.count - 1].iter().enumerate().map(share).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_corner_of_the_shares_gives_weights_within_bounds() {
        let weights = Weights { count: 3, bounds: [0.1, 0.6] };
        for shares in [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0], [0.3, 0.8]] {
            let found = weights.at(&shares);
            assert!((found.iter().sum::<f64>() - 1.0).abs() < 1e-15);
            assert!(
                found.iter().all(|weight| (0.1 - 1e-15..0.6 + 1e-15).contains(weight)),
                "{found:?}"
            );
        }
    }
}

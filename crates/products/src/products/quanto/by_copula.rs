//! A quanto under a copula.
//!
//! The mean of X given the asset's score is the density of the payment currency's measure. It is
//! tabulated once, and each strike is then one integral over that score.

use std::sync::{Arc, OnceLock};

use super::engine::{Engine, Quotes};
use super::{Method, Quanto, monte_carlo};
use crate::base::{AccuracyWarning, Context, Result};
use crate::copulas::{Joint, Marginal, Quantiles, REACH};
use crate::engines::two_asset::{PayoffTerm, Slice};
use crate::engines::{chain, in_request_order};
use crate::market::{RiskFactor, Shift};
use crate::math::piecewise::{Piecewise, Sampled};
use crate::math::quadrature::Samples;
use crate::math::simd::{Block, lanes, padded};
use crate::math::{Estimate, nearest_power_of_ten, normal, rising_order};
use crate::quotes::{Claim, OptionType};

/// The default tolerance as a fraction of the forward. `GRID_TOLERANCE` applies to models solved on a grid.
const RELATIVE_TOLERANCE: f64 = 1e-8;
const GRID_TOLERANCE: f64 = 1e-5;

/// Each source of error gets this fraction of the tolerance, or `MARGIN_FOR_DIFFERENCES` for Greeks.
const MARGIN: f64 = 1.0 / 32.0;
const MARGIN_FOR_DIFFERENCES: f64 = 1e-3;

const SIDES: [OptionType; 2] = [OptionType::Put, OptionType::Call];

#[derive(Clone)]
pub struct ByCopula {
    slice: Slice,
    joint: Joint,
    method: Method,
    /// The discount factor of the payment currency.
    discount: f64,
    margin: f64,
    /// The cached result of [`Self::weight`], which stays valid when only the asset moves.
    weight: Arc<OnceLock<Piecewise>>,
}

impl ByCopula {
    pub fn new(quanto: &Quanto, slice: &Slice, joint: Joint, method: Method) -> Self {
        let discount = quanto.discount(slice.expiry());
        Self {
            slice: slice.clone(),
            joint,
            method,
            discount,
            margin: MARGIN,
            weight: Arc::default(),
        }
    }

    fn level(&self) -> f64 {
        let asset = &self.slice.marginals[0];
        (asset.mean().abs() + asset.width()).max(f64::MIN_POSITIVE)
    }

    fn tolerance_at(&self, strike: f64) -> f64 {
        let relative = if self.slice.is_from_grids() { GRID_TOLERANCE } else { RELATIVE_TOLERANCE };
        let usual =
            || nearest_power_of_ten(self.discount * relative * self.level().max(strike.abs()));
        let given = if let Method::Quadrature(given) = self.method { given } else { None };
        given.unwrap_or_else(usual) / self.discount
    }

    /// E[X / its forward | the asset's score].
    fn weight(&self, [asset, fx]: &[Marginal; 2], context: &Context) -> Result<&Piecewise> {
        if let Some(weight) = self.weight.get() {
            return Ok(weight);
        }
        let rates = Quantiles::new(fx);
        let per_forward = 1.0 / fx.mean();
        let relative_rate =
            |scores: &Block| rates.exactly_at(scores).map(|rate| rate * per_forward);
        let regression = self.joint.regression(&relative_rate, REACH + fx.tail_weight());
        let prices = Quantiles::new(asset);
        let per_level = 1.0 / self.level();
        let tolerance = (self.margin * self.tolerance_at(0.0) * per_level).clamp(1e-13, 1e-6);
        let highest = REACH + asset.tail_weight();
        let edges = [-REACH, -0.5 * REACH, 0.0, 0.5 * highest, highest];
        let weight = Piecewise::fit(&edges, tolerance, |scores| {
            context.poll()?;
            let prices = prices.at(scores);
            let weights =
                lanes!(|scores, prices| normal::density(scores) * (1.0 + prices.abs() * per_level));
            let heaviest = weights.into_iter().fold(0.0, f64::max);
            let means = regression(scores, ((0.01 * tolerance).max(1e-14) / heaviest).min(1e-6));
            Result::<_>::Ok(Sampled {
                values: means.map(|mean| mean.value),
                errors: means.map(|mean| mean.error),
                weights,
            })
        })?;
        Ok(self.weight.get_or_init(|| weight))
    }

    fn by_quadrature(&self, claims: &[Claim], context: &Context) -> Result<Quotes> {
        let marginals @ [asset, fx] = &self.joint.joined(&self.slice.marginals);
        let weight = self.weight(marginals, context)?;
        // The weighted expectation of `at_zero + slope × price` over a range of prices.
        let integral = |prices: [f64; 2], at_zero: f64, slope: f64, tolerance: f64| {
            asset.expectation(prices, tolerance, |prices, scores| {
                let weights = weight.at(scores);
                let errors = scores.map(|score| weight.piece_at(score).mean_error());
                let [values, noise] = lanes!(
                    many | prices,
                    weights,
                    errors | {
                        let paid = at_zero + slope * prices;
                        [
                            paid * weights,
                            paid.abs() * errors + 2.0 * f64::EPSILON * (prices * weights).abs(),
                        ]
                    }
                );
                Samples { values, noise, hidden: 0.0 }
            })
        };
        let least_tolerance = (self.margin * self.tolerance_at(0.0)).max(1e-15 * self.level());
        let mass = integral(PayoffTerm::ALL_PRICES, 1.0, 0.0, least_tolerance / self.level());
        let is_copula = self.joint.keeps_marginals();
        let lost = if is_copula { ((mass.value - 1.0).abs() - mass.error).max(0.0) } else { 0.0 };

        // A table's error is assumed to lie within scores of ±2, and the truncated tail to decay within one score.
        let probes = padded([-2.0, 2.0].into_iter().chain(weight.domain()));
        let (weights, prices) = (weight.at(&probes), Quantiles::new(asset).at(&probes));
        let [of_asset, of_fx] =
            [asset, fx].map(|law| law.table_error().price + self.joint.unranked(law));
        let beyond_integrals = |strike: f64, sides: &[OptionType]| {
            let paid = |i: usize| (prices[i] - strike).abs();
            let cut: f64 =
                (2..4).map(|i| normal::density(probes[i]) * weights[i].abs() * paid(i)).sum();
            let payoffs =
                sides.iter().flat_map(|side| [0, 1].map(|i| side.payoff(prices[i], strike)));
            cut + of_asset * weights[0].abs().max(weights[1].abs())
                + (of_fx / fx.mean() + lost) * payoffs.fold(asset.width(), f64::max)
        };

        let mut found = Vec::new();
        for option in SIDES {
            let mut indices = rising_order(claims, |claim| claim.strike);
            indices.retain(|&index| claims[index].option == option);
            let strikes: Vec<f64> = indices.iter().map(|&index| claims[index].strike).collect();
            let price = |strike: f64, tolerance: f64| {
                let paying = if option == OptionType::Call {
                    [strike, f64::INFINITY]
                } else {
                    [f64::NEG_INFINITY, strike]
                };
                integral(
                    paying,
                    -option.sign() * strike,
                    option.sign(),
                    tolerance.max(1e-15 * strike.abs()),
                )
            };
            let prices = chain::prices(
                &strikes,
                8.0 * least_tolerance,
                &price,
                &context.part(indices.len(), claims.len()),
            )?;
            found.extend(indices.into_iter().zip(prices));
        }
        let appraise = |&(index, price): &(usize, Estimate)| {
            let Claim { strike, option, .. } = claims[index];
            // A price is truly negative only if X can be.
            let price = price.widened(beyond_integrals(strike, &[option]));
            let price =
                if price.value < -price.error { price } else { price.clamped(0.0, f64::INFINITY) };
            let [error, tolerance] =
                [price.error, self.tolerance_at(strike)].map(|x| x * self.discount);
            (
                price.into(),
                (error > tolerance)
                    .then_some(AccuracyWarning::ToleranceNotMet { error, tolerance }),
            )
        };
        Ok(Quotes {
            prices: in_request_order(
                found.iter().map(|&(index, _)| index),
                found.iter().map(appraise),
            ),
            mean: integral(PayoffTerm::ALL_PRICES, 0.0, 1.0, least_tolerance)
                .widened(beyond_integrals(0.0, &SIDES))
                .into(),
            mass: if is_copula { 1.0 } else { mass.value },
        })
    }
}

impl Engine for ByCopula {
    fn quotes(&self, claims: &[Claim], context: &Context) -> Result<Quotes> {
        match self.method {
            Method::MonteCarlo(simulation) => {
                monte_carlo::under_copula(&simulation, &self.slice, &self.joint, claims, context)
            }
            _ => self.by_quadrature(claims, context),
        }
    }

    fn shifted(&self, shifts: &[Shift], context: &Context) -> Result<Box<dyn Engine>> {
        let slice = self.slice.shifted(shifts, context)?;
        let moves_copula = shifts.iter().any(|shift| shift.factor == RiskFactor::Correlation);
        let keeps_weight = !moves_copula
            && self.margin == MARGIN_FOR_DIFFERENCES
            && Arc::ptr_eq(&slice.market.assets[1], &self.slice.market.assets[1]);
        Ok(Box::new(Self {
            joint: if moves_copula { slice.joint(context)? } else { self.joint.clone() },
            slice,
            method: Method::Quadrature(None),
            discount: self.discount,
            margin: MARGIN_FOR_DIFFERENCES,
            weight: if keeps_weight { Arc::clone(&self.weight) } else { Arc::default() },
        }))
    }

    fn at_tau(&self, tau: f64, context: &Context) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Self {
            joint: self.joint.at_tau(tau, context)?,
            weight: Arc::default(),
            ..self.clone()
        }))
    }

    fn joint(&self) -> Option<&Joint> {
        Some(&self.joint)
    }

    fn tolerance(&self, claim: &Claim) -> Option<f64> {
        Some(self.tolerance_at(claim.strike))
    }
}

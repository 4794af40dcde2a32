//! A model fitted to normal volatilities, by least squares on Fourier prices.

use std::iter::zip;

use rayon::prelude::*;

use super::method::Method;
use super::parameters::{Parameter, Unknowns};
use super::pricing;
use super::pricing::Valued;
use super::quoting::Quoting;
use super::trade::Contract;
use crate::base::{Context, Error, Result};
use crate::engines::{Trade, list_pointer};
use crate::math::Estimate;
use crate::math::least_squares::{self, Linearised, Solution, Variable, sum_of_squares};
use crate::models::wishart::TermStructure;

/// The tolerances of prices during the search, and of the prices behind its derivatives. The actual errors are mostly
/// far smaller, and vary smoothly.
const SEARCH_TOLERANCE: f64 = 1e-8;
const SLOPE_TOLERANCE: f64 = 2e-6;

/// The two tolerances are capped at these fractions of the smallest quoted time value.
const SEARCH_SHARE: f64 = 1e-4;
const SLOPE_SHARE: f64 = 3e-2;

/// No price resolves a time value below this, so such a quote is left out. A thousandth of it is added to
/// every time value, in the market and the model, so that the model's always has a volatility.
const RESOLVED: f64 = 1e-10;
const FLOOR: f64 = 1e-3 * RESOLVED;

/// A volatility with an error above this gives unreliable derivatives, so the fit counts as not converged.
const BLURRED: f64 = 1e-5;

/// Derivatives are differences over this share of an unknown's scale.
const STEP: f64 = 3e-5;

/// If a transform decays slowly, prices jump by their tolerance, and derivatives over `STEP` are noise. A search that
/// makes no progress is repeated with this step, and with the search's own tolerance for the derivatives.
const CAREFUL_STEP: f64 = 2e-3;

/// A fit whose root mean square miss is under this is as good as the prices.
const ENOUGH: f64 = 2e-9;

/// The search ends when this many trials in a row have reduced the root mean square error by under 0.1%, or by under
/// both `NEGLIGIBLE` (1e-4 bp) and 10%.
const PATIENCE: usize = 8;
const NEGLIGIBLE: f64 = 1e-8;

pub struct Quote {
    pub volatility: f64,
    /// The weight of the quote's squared error.
    pub weight: f64,
}

pub struct Calibration {
    pub start: TermStructure,
    pub trades: Vec<Trade<Contract>>,
    pub quotes: Vec<Quote>,
    pub free: Vec<Parameter>,
}

pub struct Fitted {
    pub market: TermStructure,
    /// Each quote's forward, and its volatility in the model if that can be told.
    pub quotes: Vec<(f64, Option<f64>)>,
    /// The absolute errors in volatility. A fitted quote has one even if the model gives it almost no time value.
    pub misses: Vec<f64>,
    pub converged: bool,
}

struct Aim<'a> {
    calibration: &'a Calibration,
    /// Each quote's volatility with the floor, and the factor on its miss.
    targets: Vec<[f64; 2]>,
    least_time_value: f64,
    is_careful: bool,
}

fn floored(quoting: &Quoting, time_value: f64) -> f64 {
    quoting.volatility(time_value + FLOOR).unwrap_or(0.0)
}

impl<'a> Aim<'a> {
    /// `initial` has the quotes' forwards and annuities.
    fn new(
        calibration: &'a Calibration,
        initial: &[(Quoting, Estimate)],
        context: &Context,
    ) -> Result<Self> {
        let mut targets = Vec::new();
        let mut least_time_value = f64::INFINITY;
        for (index, (quote, (quoting, _))) in zip(&calibration.quotes, initial).enumerate() {
            let [time_value, _] = quoting.time_value(quote.volatility);
            let weight = if time_value < RESOLVED { 0.0 } else { quote.weight };
            if weight > 0.0 {
                least_time_value = least_time_value.min(time_value);
            } else if quote.weight > 0.0 {
                context.warn_at(
                    calibration.trades[index].pointer.parent(),
                    "quote_left_out",
                    || "it is so far from the money that no price can tell its volatility.".into(),
                );
            }
            targets.push([floored(quoting, time_value), weight]);
        }
        let total: f64 = targets.iter().map(|[_, weight]| weight).sum();
        if total == 0.0 {
            return Err(Error::invalid(
                list_pointer(&calibration.trades).parent(),
                "are all too far from the money for a price to tell their volatilities",
            ));
        }
        targets.iter_mut().for_each(|[_, weight]| *weight = (*weight / total).sqrt());
        Ok(Self { calibration, targets, least_time_value, is_careful: false })
    }

    fn search_tolerance(&self) -> f64 {
        SEARCH_TOLERANCE.min(SEARCH_SHARE * self.least_time_value)
    }

    fn residuals(&self, valued: &[(Quoting, Estimate)]) -> Vec<f64> {
        zip(valued, &self.targets)
            .map(|((quoting, time_value), [target, factor])| {
                factor * (floored(quoting, time_value.value) - target)
            })
            .collect()
    }

    fn market_at(&self, unknowns: &Unknowns, point: &[f64]) -> TermStructure {
        TermStructure { model: unknowns.model_at(point), ..self.calibration.start.clone() }
    }

    /// The residuals at `point`, or `None` if the model's bonds do not exist there.
    fn residuals_at(
        &self,
        unknowns: &Unknowns,
        point: &[f64],
        tolerance: f64,
        context: &Context,
    ) -> Result<Option<Vec<f64>>> {
        match self.calibration.valued(&self.market_at(unknowns, point), tolerance, context) {
            Err(Error::Invalid(_)) => Ok(None),
            found => Ok(Some(self.residuals(&found?))),
        }
    }

    /// The columns of the Jacobian. A column is zero if its step gives an invalid model.
    fn columns(
        &self,
        unknowns: &Unknowns,
        variables: &[Variable],
        point: &[f64],
        context: &Context,
    ) -> Result<Vec<Vec<f64>>> {
        let (step, tolerance) = match self.is_careful {
            true => (CAREFUL_STEP, self.search_tolerance()),
            false => (STEP, SLOPE_TOLERANCE.min(SLOPE_SHARE * self.least_time_value)),
        };
        let steps: Vec<f64> = zip(variables, point)
            .map(|(variable, &value)| (step * variable.scale).copysign(variable.step_from(value)))
            .collect();
        let moved = |which: usize| {
            let point: Vec<f64> = (0..point.len())
                .map(|i| point[i] + if i == which { steps[i] } else { 0.0 })
                .collect();
            self.residuals_at(unknowns, &point, tolerance, context)
        };
        let found: Vec<Option<Vec<f64>>> =
            (0..=point.len()).into_par_iter().map(moved).collect::<Result<_>>()?;
        let column = |(after, step): (&Option<Vec<f64>>, &f64)| match (after, &found[point.len()]) {
            (Some(after), Some(now)) => {
                zip(after, now).map(|(after, now)| (after - now) / step).collect()
            }
            _ => vec![0.0; self.targets.len()],
        };
        Ok(zip(&found, &steps).map(column).collect())
    }

    fn descend(&self, unknowns: &Unknowns, start: &[f64], context: &Context) -> Result<Solution> {
        // The least miss after each trial. A trial that is no better needs no derivatives.
        let mut misses = vec![f64::INFINITY];
        let variables = unknowns.variables();
        least_squares::solve(&variables, start, ENOUGH * ENOUGH, |point| {
            let best = misses[misses.len() - 1];
            let gained = misses
                .len()
                .checked_sub(PATIENCE + 1)
                .map_or(f64::INFINITY, |earlier| misses[earlier] - best);
            if gained < NEGLIGIBLE.clamp(1e-3 * best, 1e-1 * best) {
                return Ok(None);
            }
            let residuals = self.residuals_at(unknowns, point, self.search_tolerance(), context)?;
            let residuals = residuals.filter(|residuals| sum_of_squares(residuals).sqrt() < best);
            misses.push(
                residuals.as_ref().map_or(best, |residuals| sum_of_squares(residuals).sqrt()),
            );
            let linearised = |residuals| {
                Ok(Linearised {
                    columns: self.columns(unknowns, &variables, point, context)?,
                    residuals,
                })
            };
            residuals.map(linearised).transpose()
        })
    }
}

impl Calibration {
    /// Each quote's option, and its time value.
    fn valued(
        &self,
        market: &TermStructure,
        tolerance: f64,
        context: &Context,
    ) -> Result<Vec<(Quoting, Estimate)>> {
        let valued =
            pricing::value(market, &self.trades, Method::fourier(Some(tolerance)), context)?;
        Ok(valued
            .into_iter()
            .filter_map(|Valued { quoting, time_value, .. }| Some((quoting?, time_value)))
            .collect())
    }

    pub fn run(&self, context: &Context) -> Result<Fitted> {
        let untracked = &context.without_progress();
        let initial = self.valued(&self.start, SEARCH_TOLERANCE, untracked)?;
        let mut aim = Aim::new(self, &initial, context)?;
        let typical = self.quotes.iter().map(|quote| quote.volatility).sum::<f64>()
            / self.quotes.len() as f64;
        let unknowns = Unknowns::new(&self.start.model, &self.free, typical);
        let (variables, starts) = (unknowns.variables(), unknowns.starts());
        if variables.len() > self.quotes.len() {
            context.warn(
                "underdetermined",
                format!(
                    "There are {} unknowns and only {} quotes, so many models fit as well.",
                    variables.len(),
                    self.quotes.len()
                ),
            );
        }
        let mut found = aim.descend(&unknowns, &starts[0], untracked)?;
        for start in &starts[1..] {
            if found.sum_of_squares > NEGLIGIBLE * NEGLIGIBLE {
                let other = aim.descend(&unknowns, start, untracked)?;
                found = if other.sum_of_squares < found.sum_of_squares { other } else { found };
            }
        }
        let before = sum_of_squares(&aim.residuals(&initial));
        if found.sum_of_squares > (0.99 * before).max(NEGLIGIBLE * NEGLIGIBLE) {
            aim.is_careful = true;
            found = aim.descend(&unknowns, &found.point, untracked)?;
        }
        if zip(&found.point, &variables)
            .any(|(&value, variable)| value == variable.low || value == variable.high)
        {
            context.warn(
                "parameter_on_bound",
                "A parameter ended at the end of its range, such as a kappa of 0 or a rho of length 1.",
            );
        }
        let is_better = found.sum_of_squares < before;
        let market =
            if is_better { aim.market_at(&unknowns, &found.point) } else { self.start.clone() };
        let valued = self.valued(&market, 0.1 * aim.search_tolerance(), context)?;
        let volatilities: Vec<Option<Estimate>> = valued
            .iter()
            .map(|(quoting, time_value)| quoting.sharp_volatility(*time_value))
            .collect();
        for index in (0..valued.len()).filter(|&index| volatilities[index].is_none()) {
            context.warn_at(self.trades[index].pointer.parent(), "no_implied_volatility", || {
                "the model's time value is too small beside its error to fix a volatility.".into()
            });
        }
        let is_blurred = zip(&volatilities, &aim.targets).any(|(found, [_, factor])| {
            *factor > 0.0 && found.is_none_or(|found| found.error > BLURRED)
        });
        let converged = found.converged && !is_blurred;
        if !converged {
            context.warn("not_converged", "The search did not settle, or the model's prices are too rough to steer it. The model is the best that it reached.");
        }
        let miss = |index: usize| {
            let (quoting, time_value) = &valued[index];
            let [_, factor] = aim.targets[index];
            let rough = quoting.volatility(time_value.value).unwrap_or(0.0);
            (volatilities[index].is_some() || factor > 0.0)
                .then(|| (rough - self.quotes[index].volatility).abs())
        };
        let misses = (0..valued.len()).filter_map(miss).collect();
        let quotes = zip(&valued, volatilities)
            .map(|((quoting, _), found)| (quoting.forward(), found.map(|found| found.value)))
            .collect();
        Ok(Fitted { market, quotes, misses, converged })
    }
}

//! A model fitted to normal volatilities, by least squares on Fourier prices.

use std::iter::zip;

use rayon::prelude::*;

use super::bonds::Market;
use super::method::Method;
use super::parameters::{Parameter, Unknowns};
use super::pricing::{self, Valued};
use super::trade::Contract;
use crate::base::{Context, Error, Result};
use crate::math::least_squares::{self, Linearised, Solution, Variable, sum_of_squares};
use crate::products::Trade;

/// Of prices during the search, and of those behind its derivatives. Their errors are mostly far smaller,
/// and move smoothly.
const SEARCH_TOLERANCE: f64 = 1e-8;
const SLOPE_TOLERANCE: f64 = 2e-6;

/// Derivatives are differences over this share of an unknown's scale.
const STEP: f64 = 3e-5;

/// A fit whose root mean square miss is under this is as good as the prices.
const ENOUGH: f64 = 2e-9;

/// The search ends when this many trials in a row have gained under 0.1% of that miss; or under this, 1e-4 bp,
/// and 10% of it.
const PATIENCE: usize = 8;
const NEGLIGIBLE: f64 = 1e-8;

pub struct Quote {
    pub volatility: f64,
    /// Of its squared error.
    pub weight: f64,
}

pub struct Calibration {
    pub start: Market,
    pub trades: Vec<Trade<Contract>>,
    pub quotes: Vec<Quote>,
    pub free: Vec<Parameter>,
}

pub struct Fitted {
    pub market: Market,
    /// Each quote's forward, and its volatility in the model.
    pub quotes: Vec<[f64; 2]>,
    pub converged: bool,
}

fn pointer(place: usize) -> String {
    format!("/quotes/{place}/trade")
}

impl Calibration {
    /// A volatility is 0 where there is no time value.
    fn quoted(
        &self,
        market: &Market,
        tolerance: Option<f64>,
        context: &Context,
    ) -> Result<Vec<[f64; 2]>> {
        let quote = |Valued { quoting, time_value, .. }: Valued| {
            quoting.map_or([0.0; 2], |quoting| {
                [quoting.forward(), quoting.volatility(time_value.value).unwrap_or(0.0)]
            })
        };
        Ok(pricing::value(market, &self.trades, Method::fourier(tolerance), pointer, context)?
            .into_iter()
            .map(quote)
            .collect())
    }

    fn residuals(&self, quoted: &[[f64; 2]]) -> Vec<f64> {
        let total: f64 = self.quotes.iter().map(|quote| quote.weight).sum();
        zip(quoted, &self.quotes)
            .map(|([_, found], quote)| (quote.weight / total).sqrt() * (found - quote.volatility))
            .collect()
    }

    fn market_at(&self, unknowns: &Unknowns, point: &[f64]) -> Market {
        Market { model: unknowns.model_at(point), curve: self.start.curve.clone() }
    }

    /// None where the model's bonds do not exist.
    fn residuals_at(
        &self,
        unknowns: &Unknowns,
        point: &[f64],
        tolerance: f64,
        context: &Context,
    ) -> Result<Option<Vec<f64>>> {
        match self.quoted(&self.market_at(unknowns, point), Some(tolerance), context) {
            Err(Error::Invalid(_)) => Ok(None),
            found => Ok(Some(self.residuals(&found?))),
        }
    }

    /// A column is zero where a step leaves the models that exist.
    fn columns(
        &self,
        unknowns: &Unknowns,
        variables: &[Variable],
        point: &[f64],
        context: &Context,
    ) -> Result<Vec<Vec<f64>>> {
        let steps: Vec<f64> = zip(variables, point)
            .map(|(variable, &value)| (STEP * variable.scale).copysign(variable.step_from(value)))
            .collect();
        let moved = |which: usize| {
            let point: Vec<f64> = (0..point.len())
                .map(|i| point[i] + if i == which { steps[i] } else { 0.0 })
                .collect();
            self.residuals_at(unknowns, &point, SLOPE_TOLERANCE, context)
        };
        let found: Vec<Option<Vec<f64>>> =
            (0..=point.len()).into_par_iter().map(moved).collect::<Result<_>>()?;
        let column = |(after, step): (&Option<Vec<f64>>, &f64)| match (after, &found[point.len()]) {
            (Some(after), Some(now)) => {
                zip(after, now).map(|(after, now)| (after - now) / step).collect()
            }
            _ => vec![0.0; self.quotes.len()],
        };
        Ok(zip(&found, &steps).map(column).collect())
    }

    fn descend(&self, unknowns: &Unknowns, start: &[f64], context: &Context) -> Result<Solution> {
        // The least miss after each trial. A trial that is no better needs no derivatives.
        let (mut misses, variables) = (vec![f64::INFINITY], unknowns.variables());
        least_squares::solve(&variables, start, ENOUGH * ENOUGH, |point| {
            let best = misses[misses.len() - 1];
            let gained = misses
                .len()
                .checked_sub(PATIENCE + 1)
                .map_or(f64::INFINITY, |earlier| misses[earlier] - best);
            if gained < NEGLIGIBLE.clamp(1e-3 * best, 1e-1 * best) {
                return Ok(None);
            }
            let residuals = self.residuals_at(unknowns, point, SEARCH_TOLERANCE, context)?;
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

    pub fn run(&self, context: &Context) -> Result<Fitted> {
        let aside = &context.aside();
        let initial = self.quoted(&self.start, None, aside)?;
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
        let mut found = self.descend(&unknowns, &starts[0], aside)?;
        for start in &starts[1..] {
            if found.sum_of_squares > NEGLIGIBLE * NEGLIGIBLE {
                let other = self.descend(&unknowns, start, aside)?;
                found = if other.sum_of_squares < found.sum_of_squares { other } else { found };
            }
        }
        if !found.converged {
            context.warn("not_converged", "The search did not settle. The model is the best that it reached; start from that to go on.");
        }
        if zip(&found.point, &variables)
            .any(|(&value, variable)| value == variable.low || value == variable.high)
        {
            context.warn(
                "parameter_on_bound",
                "A parameter ended at the end of its range, such as a kappa of 0 or a rho of length 1.",
            );
        }
        let fitted = if found.sum_of_squares < sum_of_squares(&self.residuals(&initial)) {
            self.market_at(&unknowns, &found.point)
        } else {
            self.start.clone()
        };
        Ok(Fitted {
            quotes: self.quoted(&fitted, None, context)?,
            market: fitted,
            converged: found.converged,
        })
    }
}

//! A model fitted to normal volatilities, by least squares on Fourier prices.

use std::iter::zip;

use rayon::prelude::*;

use super::bonds::Market;
use super::method::Method;
use super::parameters::Parameter;
use super::pricing::{self, Valued};
use super::trade::Contract;
use crate::base::{Context, Error, Result};
use crate::math::least_squares::{self, Linearised, Variable, sum_of_squares};
use crate::products::Trade;

/// Of prices during the search. Their errors are mostly far smaller, and move smoothly.
const SEARCH_TOLERANCE: f64 = 1e-8;

/// Derivatives are differences over this share of an unknown's scale, which is well above that noise.
const STEP: f64 = 3e-5;

/// A fit whose root mean square miss is under this is as good as the prices.
const ENOUGH: f64 = 2e-9;

/// The search ends when this many trials in a row have gained under 0.1% of that miss; or under this, 1e-4 bp,
/// and 1% of it.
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

    fn market_at(&self, point: &[f64]) -> Market {
        let (mut market, values) = (self.start.clone(), &mut point.iter().copied());
        self.free.iter().for_each(|parameter| parameter.set(&mut market.model, values));
        market
    }

    /// None where the model's bonds do not exist.
    fn residuals_at(&self, point: &[f64], context: &Context) -> Result<Option<Vec<f64>>> {
        match self.quoted(&self.market_at(point), Some(SEARCH_TOLERANCE), context) {
            Err(Error::Invalid(_)) => Ok(None),
            found => Ok(Some(self.residuals(&found?))),
        }
    }

    fn columns(
        &self,
        variables: &[Variable],
        point: &[f64],
        residuals: &[f64],
        context: &Context,
    ) -> Result<Vec<Vec<f64>>> {
        let column = |(i, variable): (usize, &Variable)| {
            let (mut moved, step) =
                (point.to_vec(), (STEP * variable.scale).copysign(variable.step_from(point[i])));
            moved[i] += step;
            let after = self.residuals_at(&moved, context)?;
            Ok(zip(after.as_deref().unwrap_or(residuals), residuals)
                .map(|(after, now)| (after - now) / step)
                .collect())
        };
        variables.par_iter().enumerate().map(column).collect()
    }

    pub fn run(&self, context: &Context) -> Result<Fitted> {
        let aside = &context.aside();
        let initial = self.quoted(&self.start, None, aside)?;
        let typical = self.quotes.iter().map(|quote| quote.volatility).sum::<f64>()
            / self.quotes.len() as f64;
        let (start, variables): (Vec<f64>, Vec<Variable>) = self
            .free
            .iter()
            .flat_map(|parameter| parameter.unknowns(&self.start.model, typical))
            .unzip();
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
        // The least miss after each trial. A trial that is no better needs no derivatives.
        let mut misses = vec![f64::INFINITY];
        let found = least_squares::solve(&variables, &start, ENOUGH * ENOUGH, |point| {
            let best = misses[misses.len() - 1];
            if misses.len() > PATIENCE
                && misses[misses.len() - 1 - PATIENCE] - best
                    < NEGLIGIBLE.min(1e-2 * best).max(1e-3 * best)
            {
                return Ok(None);
            }
            let residuals = self
                .residuals_at(point, aside)?
                .filter(|residuals| sum_of_squares(residuals).sqrt() < best);
            misses.push(
                residuals.as_ref().map_or(best, |residuals| sum_of_squares(residuals).sqrt()),
            );
            let linearised = |residuals: Vec<f64>| {
                Ok(Linearised {
                    columns: self.columns(&variables, point, &residuals, aside)?,
                    residuals,
                })
            };
            residuals.map(linearised).transpose()
        })?;
        if !found.converged {
            context.warn("not_converged", "The search did not settle. The model is the best that it reached; start from that to go on.");
        }
        if zip(&found.point, &variables)
            .any(|(&value, variable)| value == variable.low || value == variable.high)
        {
            context.warn(
                "parameter_on_bound",
                "A parameter ended at the end of its range, such as a kappa or epsilon of 0.",
            );
        }
        let fitted = if found.sum_of_squares < sum_of_squares(&self.residuals(&initial)) {
            self.market_at(&found.point)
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

//! Fitting a model to a smile by bounded least squares.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Context, Error, Result, Shown};
use crate::market::{Claim, Convention, OptionType, Status};
use crate::math::Estimate;
use crate::math::least_squares::{self, Solution, Variable};
use crate::models::{Dynamics, Model, Search, Smile, SmilePoint};

/// A first fit this close, in volatility, leaves nothing for another start to find.
const EXACT_FIT: f64 = 1e-8;

/// The total deviation at which Black's price is at its upper limit, to rounding.
const ENDLESS_DEVIATION: f64 = 20.0;

/// More probability than this below zero deserves a warning.
const NOTABLE_MASS: f64 = 1e-3;

/// What is matched: Black `volatility`, or discounted `price`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Objective {
    #[default]
    Volatility,
    Price,
}

/// How well a model meets its quotes, in the unit of the objective. Weights play no part in it.
#[derive(Debug, Serialize, ToSchema)]
pub struct Fit {
    /// The root mean square of the errors, in volatility or in price units.
    rmse: f64,
    /// The largest error, in volatility or in price units.
    max_error: f64,
    /// Whether the search ended at a minimum, rather than at its limit on steps.
    converged: bool,
}

pub struct Calibration {
    pub smile: Smile,
    /// Of each quote's squared error.
    pub weights: Vec<f64>,
    pub objective: Objective,
    pub search: Search,
}

pub struct Calibrated {
    pub model: Model,
    pub fit: Fit,
    pub quotes: Vec<Comparison>,
}

/// The market against the model at one quote.
pub struct Comparison {
    /// Undiscounted prices out of the money: the market's, then the model's.
    pub time_values: [f64; 2],
    pub model_volatility: Option<f64>,
}

impl Calibration {
    pub fn run(&self, context: &Context) -> Result<Calibrated> {
        let best = self.best_of_all_starts(context)?;
        if !best.sum_of_squares.is_finite() {
            return Err(Error::invalid("/bounds", "leave no model that can price these quotes"));
        }
        let model = (self.search.model_at)(&best.point);
        let dynamics = model.clone().into_dynamics();
        let errors: Vec<f64> = self.errors(dynamics.as_ref(), &self.market()).collect();
        let fit = Fit {
            rmse: (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64)
                .sqrt(),
            max_error: errors.iter().fold(0.0, |most, error| error.abs().max(most)),
            converged: best.converged,
        };
        let compare = |quote: &SmilePoint| Comparison {
            time_values: [market_time_value(quote), time_value(dynamics.as_ref(), quote).value],
            model_volatility: volatility(dynamics.as_ref(), quote).ok(),
        };
        let quotes: Vec<Comparison> = self.smile.0.iter().map(compare).collect();
        self.warn(&best, dynamics.as_ref(), &quotes, context);
        Ok(Calibrated { model, fit, quotes })
    }

    /// Each quote in the unit of the objective.
    fn market(&self) -> Vec<f64> {
        let target = |quote: &SmilePoint| match self.objective {
            Objective::Volatility => quote.volatility,
            Objective::Price => quote.horizon.discount * market_time_value(quote),
        };
        self.smile.0.iter().map(target).collect()
    }

    fn errors(&self, model: &dyn Dynamics, market: &[f64]) -> impl Iterator<Item = f64> {
        let value = move |quote: &SmilePoint| match self.objective {
            Objective::Volatility => volatility(model, quote).unwrap_or_else(|limit| limit),
            Objective::Price => quote.horizon.discount * time_value(model, quote).value,
        };
        self.smile.0.iter().zip(market).map(move |(quote, market)| value(quote) - market)
    }

    fn best_of_all_starts(&self, context: &Context) -> Result<Solution> {
        let Search { variables, starts, model_at } = &self.search;
        let variables: Vec<Variable> = variables.iter().map(|&(_, variable)| variable).collect();
        let market = self.market();
        // Scaled so that the sum of squares is a mean, in volatility or near it.
        let unit = match self.objective {
            Objective::Volatility => 1.0,
            Objective::Price => self.smile.at_the_money().horizon.forward,
        };
        let total: f64 = self.weights.iter().sum();
        let factors: Vec<f64> =
            self.weights.iter().map(|weight| (weight / total).sqrt() / unit).collect();
        let descend = |start: &Vec<f64>| -> Result<Solution> {
            let solution =
                least_squares::solve(&variables, start, market.len(), |point, residuals| {
                    let model = model_at(point).into_dynamics();
                    for ((residual, error), factor) in
                        residuals.iter_mut().zip(self.errors(model.as_ref(), &market)).zip(&factors)
                    {
                        *residual = factor * error;
                    }
                    context.poll()
                })?;
            context.advance(1, starts.len()).map(|()| solution)
        };
        let first = descend(&starts[0])?;
        if first.sum_of_squares.sqrt() < EXACT_FIT {
            return Ok(Solution { converged: true, ..first });
        }
        let others: Vec<Solution> =
            starts[1..].par_iter().with_max_len(1).map(descend).collect::<Result<_>>()?;
        Ok(others.into_iter().fold(first, |best, next| {
            if next.sum_of_squares < best.sum_of_squares { next } else { best }
        }))
    }

    fn warn(
        &self,
        best: &Solution,
        model: &dyn Dynamics,
        quotes: &[Comparison],
        context: &Context,
    ) {
        if !best.converged {
            context.warn("not_converged", "The search was still improving when it stopped. Pass the model as `initial` to go on.");
        }
        let free = || {
            self.search
                .variables
                .iter()
                .zip(&best.point)
                .filter(|((_, variable), _)| variable.low < variable.high)
        };
        for ((name, variable), value) in free() {
            if (value - variable.low).min(variable.high - value) <= 1e-6 * variable.scale {
                context.warn(
                    "parameter_on_bound",
                    format!(
                        "The fit stopped with {name} on a bound. Wider `bounds` may fit better."
                    ),
                );
            }
        }
        let (unknowns, counted) =
            (free().count(), self.weights.iter().filter(|&&weight| weight > 0.0).count());
        if counted < unknowns {
            context.warn(
                "underdetermined",
                format!(
                    "{counted} quotes cannot fix {unknowns} parameters: other models fit as well."
                ),
            );
        }
        let horizon = self
            .smile
            .0
            .iter()
            .map(|quote| quote.horizon)
            .max_by(|a, b| a.expiry.total_cmp(&b.expiry));
        if let Some(mass) = horizon
            .map(|horizon| model.marginal(&horizon).cdf(0.0))
            .filter(|&mass| mass > NOTABLE_MASS)
        {
            let mass = Shown((1e4 * mass).round() / 1e2);
            context.warn("mass_below_zero", format!("The model puts {mass}% of its probability on negative prices at the last expiry."));
        }
        for (index, _) in
            quotes.iter().enumerate().filter(|(_, quote)| quote.model_volatility.is_none())
        {
            context.warn_at(format!("/quotes/{index}"), "no_implied_volatility", || {
                "no Black volatility gives the model's price.".into()
            });
        }
    }
}

fn market_time_value(quote: &SmilePoint) -> f64 {
    Convention::Black.time_value(quote.volatility, quote.strike, &quote.horizon).price.value
}

fn time_value(model: &dyn Dynamics, quote: &SmilePoint) -> Estimate {
    let option = OptionType::out_of_the_money(quote.horizon.forward, quote.strike);
    model.value(Claim::european(option, quote.strike), &quote.horizon).price
}

/// The model's Black volatility; if there is none, the limit that its price lies at or beyond.
fn volatility(model: &dyn Dynamics, quote: &SmilePoint) -> Result<f64, f64> {
    if let Some(volatility) = model.black_volatility(quote.strike, &quote.horizon) {
        return Ok(volatility);
    }
    let price = time_value(model, quote);
    let too_high = |status| {
        status == Status::AboveRange || price.value > 0.5 * quote.strike.min(quote.horizon.forward)
    };
    match Convention::Black.of_time_value(price, quote.strike, &quote.horizon) {
        Ok(found) => Ok(found.value),
        Err(status) if too_high(status) => Err(ENDLESS_DEVIATION / quote.horizon.expiry.sqrt()),
        Err(_) => Err(0.0),
    }
}

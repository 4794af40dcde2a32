//! Fitting a model to a smile by bounded least squares.

mod descent;
mod misses;
mod quote;
mod weights;

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Context, Error, Faults, Pointer, Result, Shown, parallel};
use crate::math::least_squares::{Solution, Variable, sum_of_squares};
use crate::models::{Dynamics, Model, Plan, Setting, Smile, SmilePoint};
use crate::quotes::Forwards;
use crate::time::AsOf;

pub use misses::{Comparison, by_transform};
pub use quote::Quote;
pub use weights::{Frame, ResolvedQuote};

/// What is matched: Black `volatility`, or discounted `price`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Objective {
    #[default]
    Volatility,
    Price,
}

/// How well a model meets its quotes, in the unit of the objective.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Fit {
    /// The unweighted root mean square error, in volatility or in price units.
    rmse: f64,
    /// The root mean square error under the weights of the fit, in which deep quotes with wide spreads count little.
    weighted_rmse: f64,
    /// The largest error, in volatility or in price units.
    max_error: f64,
    /// Whether the search ended at a minimum, with next to nothing left to gain, or within 1e-5 of the quoted volatilities.
    converged: bool,
    /// If quotes have bids and asks: how many of those that were fitted have the model's price between them.
    #[serde(skip_serializing_if = "Option::is_none")]
    inside_spread: Option<usize>,
}

impl Objective {
    /// The error, in the objective's unit, that is comparable to an error of 1 in volatility.
    pub fn unit(self, smile: &Smile) -> f64 {
        let centre = smile.at_the_money().at_expiry;
        match self {
            Self::Volatility => 1.0,
            Self::Price => 0.1 * centre.discount * centre.forward * centre.expiry.sqrt(),
        }
    }
}

impl Fit {
    /// Measures the errors of a fit, and warns if it has not converged.
    pub fn new<'a>(
        quotes: impl Iterator<Item = (&'a SmilePoint, &'a Comparison)>,
        objective: Objective,
        converged: bool,
        context: &Context,
    ) -> Self {
        let errors = quotes
            .filter(|(quote, _)| quote.volatility > 0.0)
            .map(|(quote, found)| (found.miss(quote, objective), quote.weight));
        if !converged {
            context.warn("not_converged", "The search was still improving when it stopped. Where a request takes `initial`, pass this fit to go on.");
        }
        Self { converged, ..Self::default() }.with_errors(errors)
    }

    /// Sets the error statistics from pairs of an error and its weight.
    pub fn with_errors(self, errors: impl Iterator<Item = (f64, f64)>) -> Self {
        let (errors, weights): (Vec<f64>, Vec<f64>) = errors.unzip();
        let weighted: f64 =
            zip(&errors, &weights).map(|(error, weight)| weight * error * error).sum();
        Self {
            rmse: (sum_of_squares(&errors) / errors.len() as f64).sqrt(),
            weighted_rmse: (weighted / weights.iter().sum::<f64>()).sqrt(),
            max_error: errors.iter().fold(0.0, |most, error| error.abs().max(most)),
            ..self
        }
    }

    /// Sets `inside_spread`, given whether each quote with a bid and an ask is priced between them.
    pub fn with_spreads(self, are_inside: impl Iterator<Item = bool>) -> Self {
        Self { inside_spread: are_inside.map(usize::from).reduce(|a, b| a + b), ..self }
    }
}

pub struct Calibration {
    /// All quotes in the order of the request, including those with no weight.
    pub quotes: Vec<SmilePoint>,
    pub forwards: Forwards,
    pub objective: Objective,
    pub plan: Plan,
    /// The shift that has been added to the forwards and the strikes.
    pub shift: f64,
    /// The object that has the fields `quotes` and `bounds`.
    pub pointer: Pointer,
}

pub struct Calibrated {
    pub model: Model,
    pub fit: Fit,
    pub quotes: Vec<Comparison>,
}

impl Calibration {
    pub fn run(&self, context: &Context) -> Result<Calibrated> {
        let searches = &self.plan.searches;
        let solve =
            |search| descent::best(search, self.objective, &context.part(1, searches.len()));
        let solutions: Vec<Solution> = parallel::try_map(searches.iter(), solve)?;
        let no_model = || {
            Error::invalid(self.pointer.at("bounds"), "leave no model that can price these quotes")
        };
        if solutions.iter().any(|solution| !solution.sum_of_squares.is_finite()) {
            return Err(no_model());
        }
        let points: Vec<Vec<f64>> =
            solutions.iter().map(|solution| solution.point.clone()).collect();
        let model = (self.plan.assemble)(&points, &self.forwards, context)?;

        // The model is checked as a pricing request would check it, with the same warnings. `quotes_moved` is dropped,
        // because the model's quotes are not the caller's, and moves of the caller's are already reported.
        let setting = Setting { today: &AsOf::default(), forwards: Ok(&self.forwards) };
        let isolated = context.isolated();
        let dynamics = Faults::gather(&isolated, |root| model.check(setting, &root.at("model")))
            .map_err(|error| if let Error::Invalid(_) = error { no_model() } else { error })?;
        for warning in
            isolated.take_warnings().into_iter().filter(|warning| warning.code != "quotes_moved")
        {
            context.warn(warning.code, warning.message);
        }

        let quotes = misses::compare(dynamics.as_ref(), &self.quotes, context)?;
        let fit = Fit::new(
            zip(&self.quotes, &quotes),
            self.objective,
            solutions.iter().all(|solution| solution.converged),
            context,
        );
        zip(searches, &points).for_each(|(search, point)| {
            warn_of_search(&search.variables, point, search.smile.distinct(), context)
        });
        self.warn_of_model(dynamics.as_ref(), &quotes, context);
        Ok(Calibrated { model: model.displaced(self.shift), fit, quotes })
    }

    fn warn_of_model(&self, model: &dyn Dynamics, quotes: &[Comparison], context: &Context) {
        let last = self
            .quotes
            .iter()
            .map(|quote| quote.at_expiry)
            .max_by(|a, b| a.expiry.total_cmp(&b.expiry));
        if let Some(mass) = last.and_then(|at_expiry| model.notable_mass_below_zero(&at_expiry))
            && self.shift == 0.0
        {
            let mass = Shown((1e4 * mass).round() / 1e2);
            context.warn("mass_below_zero", format!("The model puts {mass}% of its probability on negative prices at the last expiry."));
        }
        if let Some(strikes) = last.and_then(|at_expiry| model.arbitrage(&at_expiry)) {
            let [from, to] = strikes.map(|strike| Shown::roughly(strike - self.shift));
            context.warn(
                "butterfly_arbitrage",
                format!(
                    "At the last expiry the model has arbitrage at strikes between {from} and {to}."
                ),
            );
        }
        let lacks_volatility = |&index: &usize| {
            self.quotes[index].volatility > 0.0 && quotes[index].model_volatility().is_none()
        };
        for index in (0..quotes.len()).filter(lacks_volatility) {
            context.warn_at(self.pointer.at("quotes").at(index), "no_implied_volatility", || {
                "no Black volatility gives the model's price.".into()
            });
        }
    }
}

/// `counted` is the number of different quotes.
pub fn warn_of_search(
    variables: &[(String, Variable)],
    point: &[f64],
    counted: usize,
    context: &Context,
) {
    let free = || zip(variables, point).filter(|((_, variable), _)| variable.is_free());
    for ((name, variable), value) in free() {
        if (value - variable.low).min(variable.high - value) <= 1e-6 * variable.scale {
            context.warn(
                "parameter_on_bound",
                format!("The fit stopped with {name} on a bound. Wider `bounds` may fit better."),
            );
        }
    }
    let unknowns = free().count();
    if counted < unknowns {
        context.warn(
            "underdetermined",
            format!("{counted} quotes cannot fix {unknowns} parameters: other models fit as well."),
        );
    }
}

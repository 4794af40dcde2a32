//! `/v1/calibrate/smile`

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::{Cost, Operation};
use crate::api::quote::{Quote, Row};
use crate::api::spelling::advice;
use crate::base::{Checked, Context, Field, Pair, Result, Warning, borrowed};
use crate::market::{Clock, CurveSpec, Forwards, ValuationDate};
use crate::models::{Bounds, Model, ModelFamily, Parameter, Setting};
use crate::products::vanilla::calibration::{Calibration, Fit, Objective};

/// Quotes of European options on one asset, and the family to fit to them.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateSmileRequest)]
pub struct Request {
    /// Today, if any time is a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// Today's price of the asset, in its currency.
    spot: f64,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// The type of model to fit.
    family: ModelFamily,
    /// The market, at one expiry or several.
    quotes: Vec<Quote>,
    /// What is matched. Default `volatility`.
    objective: Option<Objective>,
    /// A model of the same family to start from; the service's own starts are tried too. For
    /// `uvdd` it also sets the number of scenarios, which is otherwise 2.
    initial: Option<Model>,
    /// `[low, high]` by the name of a parameter, in its unit; equal ends fix it. For `uvdd`,
    /// `volatility`, `displacement` and `weight` each bound every scenario.
    bounds: Option<BTreeMap<String, Pair>>,
}

/// A fitted model, and how well it meets the quotes.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateSmileResponse)]
pub struct Response {
    /// The model, ready to paste into a pricing request.
    model: Model,
    /// What was matched.
    objective: Objective,
    /// The errors of the fit.
    fit: Fit,
    /// One for each quote, in order.
    quotes: Vec<Row>,
    /// What to know before relying on the model.
    warnings: Vec<Warning>,
}

pub struct Job {
    calibration: Calibration,
    quotes: Vec<Quote>,
}

impl Operation for Request {
    const NAME: &str = "calibrate/smile";
    const SUMMARY: &str = "Fit a model to option quotes";
    const DESCRIPTION: &str =
        "Bounded least squares on volatilities or prices, from starting values of its own.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/smile/bac.json");

    type Job = Job;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Job> {
        let clock = Clock::new(self.valuation_date, root);
        let rate = self.rate.check(&clock, &root.at("rate"));
        let forwards = root.at("spot").positive(self.spot).and(Forwards::check(
            self.spot,
            self.dividend_yield.as_ref(),
            &rate,
            &clock,
            root,
        ));
        let setting = Setting { clock: &clock, forwards: borrowed(&forwards) };
        let points = Quote::check_all(&self.quotes, setting, &root.at("quotes"));
        let initial = self.initial.as_ref().map_or(Ok(()), |model| {
            let at = root.at("initial");
            at.at("type").require(model.family() == self.family, "must be the same as `family`")?;
            at.unwarned(|at| model.check(setting, at)).map(drop)
        });
        let given = self.bounds.unwrap_or_default();
        let bounds = check_bounds(&given, self.family.parameters(), &root.at("bounds"));

        let ((quotes, smile), bounds, ()) = (points?, bounds?, initial?);
        let plan = self.family.plan(&smile, &bounds, self.initial.as_ref(), root)?;
        let objective = self.objective.unwrap_or_default();
        Ok(Job {
            calibration: Calibration { quotes, forwards: forwards?, objective, plan },
            quotes: self.quotes,
        })
    }

    fn cost(job: &Job) -> Cost {
        Cost { seconds: 1e-6 * job.quotes.len() as f64, pointer: "/quotes" }
    }

    fn run(Job { calibration, quotes }: Job, context: &Context) -> Result<Response> {
        let fitted = calibration.run(context)?;
        Ok(Response {
            model: fitted.model,
            objective: calibration.objective,
            fit: fitted.fit,
            quotes: Row::all(quotes, &calibration.quotes, fitted.quotes),
            warnings: context.take_warnings(),
        })
    }
}

fn check_bounds(
    given: &BTreeMap<String, Pair>,
    parameters: &[Parameter],
    at: &Field,
) -> Checked<Bounds> {
    let check = |(name, Pair(ends)): (&String, &Pair)| {
        let at = at.at(name.as_str());
        let Some(parameter) = parameters.iter().find(|parameter| parameter.name == name) else {
            let names = parameters.iter().map(|parameter| parameter.name);
            return Err(at.refuse(format_args!(
                "is not a parameter of this family: {}",
                advice(name, names)
            )));
        };
        let [low, high] = at.both(*ends, |end, at| at.within(end, parameter.domain))?;
        at.require(low <= high, "must be [low, high], with the lower end first")?;
        Ok((parameter.name, [low, high]))
    };
    let checked: Vec<Checked<_>> = given.iter().map(check).collect();
    checked.into_iter().collect::<Checked<_>>().map(Bounds)
}

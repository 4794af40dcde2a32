//! `/v1/calibrate/smile`

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::{Cost, Operation};
use crate::api::pair::Pair;
use crate::api::position::Id;
use crate::api::spelling::advice;
use crate::base::{Checked, Context, Field, Result, Shown, Warning, borrowed};
use crate::market::{
    Clock, Convention, CurveSpec, Forwards, Horizon, OptionType, Status, Time, ValuationDate,
};
use crate::models::{
    Bounds, MAX_VOLATILITY, Model, ModelFamily, Parameter, Setting, Smile, SmilePoint,
};
use crate::products::vanilla::calibration::{Calibration, Comparison, Fit, Objective};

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

/// One European option, by `volatility` or by `price` and `option`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SmileQuote)]
struct Quote {
    /// A label, echoed in the response.
    id: Option<Id>,
    /// When it pays.
    expiry: Time,
    /// In price units.
    strike: f64,
    /// Black's volatility, as a decimal per √year.
    volatility: Option<f64>,
    /// Today's price of one option, in price units.
    price: Option<f64>,
    /// Call or put. Needed with `price`; otherwise the one out of the money by default.
    option: Option<OptionType>,
    /// What its squared error is multiplied by; 0 leaves it out of the fit. Default 1.
    weight: Option<f64>,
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

/// The market against the model at one quote.
#[derive(Serialize, ToSchema)]
#[schema(as = FittedQuote)]
struct Row {
    /// The quote's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// In years.
    expiry: f64,
    /// In price units.
    strike: f64,
    /// The option that the two prices are of.
    option: OptionType,
    /// Black's volatility, as a decimal per √year; 0 for a price with no time value.
    market_volatility: f64,
    /// Black's volatility, as a decimal per √year. Left out with a warning if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    model_volatility: Option<f64>,
    /// Today's price, in price units.
    market_price: f64,
    /// Today's price, in price units.
    model_price: f64,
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
        let at = root.at("quotes");
        let points = at.each(&self.quotes, |quote, at| quote.check(setting, at));
        let smile = borrowed(&points).and_then(|points| {
            Smile::new(points).ok_or_else(|| {
                at.refuse("needs at least one quote with a positive weight and some time value")
            })
        });
        let initial = self.initial.as_ref().map_or(Ok(()), |model| {
            let at = root.at("initial");
            at.at("type").require(model.family() == self.family, "must be the same as `family`")?;
            at.unwarned(|at| model.check(setting, at)).map(drop)
        });
        let given = self.bounds.unwrap_or_default();
        let bounds = check_bounds(&given, self.family.parameters(), &root.at("bounds"));

        let (smile, bounds, ()) = (smile?, bounds?, initial?);
        let plan = self.family.plan(&smile, &bounds, self.initial.as_ref(), root)?;
        let objective = self.objective.unwrap_or_default();
        Ok(Job {
            calibration: Calibration { quotes: points?, forwards: forwards?, objective, plan },
            quotes: self.quotes,
        })
    }

    fn cost(job: &Job) -> Cost {
        Cost { seconds: 1e-6 * job.quotes.len() as f64, pointer: "/quotes" }
    }

    fn run(Job { calibration, quotes }: Job, context: &Context) -> Result<Response> {
        let fitted = calibration.run(context)?;
        let row = |((quote, point), comparison): ((Quote, &SmilePoint), Comparison)| {
            let Horizon { expiry, forward, discount, .. } = point.horizon;
            let option =
                quote.option.unwrap_or(OptionType::out_of_the_money(forward, point.strike));
            let [market_price, model_price] = [point.time_value(), comparison.time_value]
                .map(|value| discount * (value + option.payoff(forward, point.strike)));
            Row {
                id: quote.id,
                expiry,
                strike: point.strike,
                option,
                market_volatility: point.volatility,
                model_volatility: comparison.model_volatility(),
                market_price: quote.price.unwrap_or(market_price),
                model_price,
            }
        };
        Ok(Response {
            model: fitted.model,
            objective: calibration.objective,
            fit: fitted.fit,
            quotes: quotes
                .into_iter()
                .zip(&calibration.quotes)
                .zip(fitted.quotes)
                .map(row)
                .collect(),
            warnings: context.take_warnings(),
        })
    }
}

impl Quote {
    fn check(&self, setting: Setting, at: &Field) -> Checked<SmilePoint> {
        let horizon = setting.horizon(&self.expiry, &at.at("expiry"));
        let weight = at.at("weight").non_negative(self.weight.unwrap_or(1.0));
        let strike = at.at("strike").positive(self.strike);
        let volatility = match (self.volatility, self.price, self.option) {
            (Some(volatility), None, _) => {
                let field = at.at("volatility");
                field
                    .positive(volatility)
                    .and_then(|_| field.within(volatility, [0.0, MAX_VOLATILITY]))?
            }
            (None, Some(price), Some(option)) => {
                volatility_of(price, option, strike?, &horizon?, &at.at("price"))?
            }
            (None, Some(_), None) => {
                return Err(at.at("option").refuse("is missing: a `price` needs `call` or `put`"));
            }
            (None, None, _) => {
                return Err(at
                    .at("volatility")
                    .refuse("is missing: give `volatility`, or `price` and `option`"));
            }
            (Some(_), Some(_), _) => {
                return Err(at.at("price").refuse("cannot be given together with `volatility`"));
            }
        };
        Ok(SmilePoint {
            horizon: horizon?,
            strike: strike?,
            volatility,
            weight: if volatility > 0.0 { weight? } else { 0.0 },
        })
    }
}

fn volatility_of(
    price: f64,
    option: OptionType,
    strike: f64,
    horizon: &Horizon,
    at: &Field,
) -> Checked<f64> {
    let refuse = |status| {
        let [low, high] = Convention::Black
            .price_range(option, strike, horizon)
            .map(|limit| Shown::to_digits(horizon.discount * limit, 12));
        let fault =
            if status == Status::NotIdentifiable { "is too near an end of" } else { "is outside" };
        at.refuse(format_args!(
            "{fault} the no-arbitrage range, {low} to {high}, so it has no volatility"
        ))
    };
    let intrinsic = horizon.discount * option.payoff(horizon.forward, strike);
    match Convention::Black.of_quote(option, strike, price, horizon) {
        Err(Status::NotIdentifiable)
            if price - intrinsic < 1e-9 * horizon.discount * strike.min(horizon.forward) =>
        {
            at.warn("quote_left_out", "has no time value to tell a volatility by, so it counts in neither the fit nor its errors.");
            Ok(0.0)
        }
        found => found.map(|found| found.value).map_err(refuse),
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

//! `/v1/implied/volatility`

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::{Cost, Operation};
use crate::api::position::Id;
use crate::api::response::or_null;
use crate::base::{Accuracy, Checked, Context, Field, Result, Warning, borrowed};
use crate::market::{
    Clock, Convention, CurveSpec, Forwards, Horizon, OptionType, Status, Time, ValuationDate,
};

/// Fewer quotes than this are not worth handing to another thread.
const QUOTES_A_TASK: usize = 256;

/// Prices of European options on one asset.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedVolatilityRequest)]
pub struct Request {
    /// Today, if any time is a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// Today's price of the asset, in its currency.
    spot: f64,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// The kind of volatility wanted. Default `black`.
    convention: Option<Convention>,
    /// The prices to invert. Each is solved on its own.
    quotes: Vec<Quote>,
}

/// The market price of one European option.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceQuote)]
struct Quote {
    /// A label, echoed in the result.
    id: Option<Id>,
    /// When it pays.
    expiry: Time,
    /// In price units.
    strike: f64,
    /// Call or put.
    option: OptionType,
    /// Today's price of one option, in price units.
    price: f64,
}

/// The volatility that each price implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedVolatilityResponse)]
pub struct Response {
    /// One for each quote, in order.
    results: Vec<Row>,
    /// The kind of volatility given.
    convention: Convention,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// What one price implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedVolatilityResult)]
struct Row {
    /// The quote's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Whether it was solved, or why not.
    status: Status,
    /// Per √year: a decimal for `black`, in price units for `normal`. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    volatility: Option<f64>,
    /// The error of `volatility` from the rounding of the price, if solved.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
}

pub struct Job {
    convention: Convention,
    quotes: Vec<(Quote, Horizon)>,
}

impl Operation for Request {
    const NAME: &str = "implied/volatility";
    const SUMMARY: &str = "Back out volatilities from option prices";
    const DESCRIPTION: &str = "Black or normal volatilities, to rounding, however far out of the money. \
        A price that no volatility gives gets a status, and fails no other.";
    const EXAMPLE: &str = include_str!("../../../examples/implied/volatility/bac.json");

    type Job = Job;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Job> {
        let clock = Clock::new(self.valuation_date, root);
        let rate = self.rate.check(&clock, &root.at("rate"));
        let convention = self.convention.unwrap_or_default();
        let quotable = if convention == Convention::Black {
            root.at("spot").positive(self.spot)
        } else {
            Ok(self.spot)
        };
        let forwards =
            Forwards::check(self.spot, self.dividend_yield.as_ref(), &rate, &clock, root);
        let quotes = root.at("quotes").each(self.quotes, |quote, at| {
            let amounts =
                at.at("strike").amount(quote.strike).and(at.at("price").amount(quote.price));
            let at = at.at("expiry");
            let expiry = clock.years(&quote.expiry, &at)?;
            let horizon = borrowed(&forwards)?.check_horizon(expiry, &at)?;
            amounts.map(|_| (quote, horizon))
        });
        quotable.and(forwards)?;
        Ok(Job { convention, quotes: quotes? })
    }

    fn cost(job: &Job) -> Cost {
        Cost { seconds: 2e-7 * job.quotes.len() as f64, pointer: "/quotes" }
    }

    fn run(Job { convention, quotes }: Job, context: &Context) -> Result<Response> {
        let count = quotes.len();
        let solve = |(quote, horizon): (Quote, Horizon)| {
            context.advance(1, count)?;
            let found = convention.of_quote(quote.option, quote.strike, quote.price, &horizon);
            Ok(Row {
                id: quote.id,
                status: Status::of(&found),
                volatility: found.ok().map(|found| found.value),
                error: found.ok().map(|found| Accuracy::estimate(found.error)),
            })
        };
        let results =
            quotes.into_par_iter().with_min_len(QUOTES_A_TASK).map(solve).collect::<Result<_>>()?;
        Ok(Response { results, convention, warnings: context.take_warnings() })
    }
}

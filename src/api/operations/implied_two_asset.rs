//! `/v1/implied/correlation/two-asset`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::{Cost, Operation};
use crate::api::position::{Book, Id, QuotedPosition};
use crate::api::response::or_null;
use crate::base::{Accuracy, Checked, Context, Count, Field, Result, Warning, borrowed};
use crate::copulas::{CopulaSpec, Shape};
use crate::market::{Clock, CurveSpec, Status, ValuationDate};
use crate::models::AssetSpec;
use crate::products::PriceRange;
use crate::products::two_asset::{
    self, Contract, Market, Method, MethodSpec, Solution, Steps, Terms, kirk,
};

/// About how many prices one solution takes, at the least.
const PRICES_A_SOLUTION: f64 = 8.0;

/// A two-asset pricing request with the copula's parameter left out, and a market price on each trade.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedTwoAssetRequest)]
pub struct Request {
    /// Today, if any time is a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// A and B.
    #[schema(min_items = 2, max_items = 2)]
    assets: [AssetSpec; 2],
    /// A family without `rho`, `theta` or `kendall_tau`. Clayton and Gumbel without a `rotation`
    /// turn to 90 where a quote needs negative dependence.
    copula: CopulaSpec,
    /// The quoted trades. Each is solved on its own.
    #[schema(inline)]
    trades: Vec<QuotedPosition<Terms>>,
    /// As for pricing: the number of Brownian increments that the copula acts on. Default 1.
    coupling_steps: Option<Count>,
    /// As for pricing: sets `coupling_steps` for each expiry, as increments a year.
    coupling_steps_per_year: Option<f64>,
    /// The pricing method that is inverted.
    method: Option<MethodSpec>,
}

/// The dependence that each quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedTwoAssetResponse)]
pub struct Response {
    /// One for each trade, in order.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// What one quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedCorrelationResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Whether it was solved, or why not.
    status: Status,
    /// sin(π × `kendall_tau` / 2), from -1 to 1: for an elliptical copula its `rho`. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    correlation: Option<f64>,
    /// The error of `correlation`, if solved.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
    /// Kendall's tau, from -1 to 1. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    kendall_tau: Option<f64>,
    /// The copula that reprices the quote, ready to paste. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    copula: Option<CopulaSpec>,
    /// The prices that the family can give the position.
    price_range: PriceRange,
}

pub struct Job {
    market: Market,
    shape: Shape,
    book: Book<Contract>,
    quotes: Vec<f64>,
    method: Method,
}

impl Operation for Request {
    const NAME: &str = "implied/correlation/two-asset";
    const SUMMARY: &str = "Back out correlation from two-asset option prices";
    const DESCRIPTION: &str = "Finds, for each quote, the member of a copula family that reprices it. \
        A quote that none reaches gets a status and the attainable range, and fails no other.";
    const EXAMPLE: &str =
        include_str!("../../../examples/implied/correlation/two-asset/wfc-bac.json");

    type Job = Job;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Job> {
        let clock = Clock::new(self.valuation_date, root);
        let steps = Steps::check(self.coupling_steps, self.coupling_steps_per_year, root);
        let market = Market::check(&self.rate, self.assets, steps, &clock, root);
        let shape = self.copula.check_shape(&root.at("copula"));
        let quoted = Book::check_quoted(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&market), &clock, at)
        });
        let method = MethodSpec::check(self.method, &root.at("method"))?;
        if let Method::Kirk = method {
            let trades = borrowed(&quoted).map(|(book, _)| book.trades.as_slice());
            kirk::check(borrowed(&market), &self.copula, trades, root)?;
        }
        let (book, quotes) = quoted?;
        Ok(Job { market: market?, shape: shape?, book, quotes, method })
    }

    fn cost(job: &Job) -> Cost {
        let (seconds, pointer) = job.method.cost(&job.market, &job.shape, &job.book.trades);
        Cost { seconds: PRICES_A_SOLUTION * seconds, pointer }
    }

    fn run(job: Job, context: &Context) -> Result<Response> {
        let (solutions, method) = two_asset::imply(
            &job.market,
            &job.shape,
            &job.book.trades,
            &job.quotes,
            job.method,
            context,
        )?;
        let row = |(id, solution): (Option<Id>, Solution)| {
            let found = solution.found.as_ref().ok();
            Row {
                id,
                status: Status::of(&solution.found),
                correlation: found.map(|found| found.correlation),
                error: found.map(|found| found.error),
                kendall_tau: found.map(|found| found.kendall_tau),
                copula: found.map(|found| (&found.copula).into()),
                price_range: solution.price_range,
            }
        };
        Ok(Response {
            results: job.book.ids.into_iter().zip(solutions).map(row).collect(),
            method,
            warnings: context.take_warnings(),
        })
    }
}

//! `/v1/price/path-dependent`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::{Cost, Operation};
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Field, Id, Price, Result, Warning, borrowed};
use crate::engines::greeks::Greeks;
use crate::models::{Underlying, UnderlyingSpec};
use crate::products::path_dependent::{
    self, Contract, GridSpec, Method, Priced, Resolution, Terms,
};
use crate::quotes::{CurveSpec, Rates, ShortRateSpec};
use crate::time::{Clock, ValuationDate};

/// Barriers, touches and options with early exercise on one asset.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PricePathDependentRequest)]
pub struct Request {
    /// Today, if any time is a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate. Give this or `short_rate`.
    rate: Option<CurveSpec>,
    /// A risk-free rate that moves.
    short_rate: Option<ShortRateSpec>,
    /// The underlying.
    asset: UnderlyingSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// The finest grid for trades that have no formula, and if it is given for Americans too. By default
    /// it is refined until the error is under 0.03% of the price, as far as that is cheap.
    grid: Option<GridSpec>,
    /// Whether each result has `greeks`. Default false.
    greeks: Option<bool>,
}

/// Prices of path-dependent trades.
#[derive(Serialize, ToSchema)]
#[schema(as = PricePathDependentResponse)]
pub struct Response {
    /// One for each trade, in order.
    results: Vec<Row>,
    /// The method that was used.
    method: Method,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade.
#[derive(Serialize, ToSchema)]
#[schema(as = PathDependentResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// On request. With `r0`, rho is by that. Left out with a warning where there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
}

pub struct Work {
    underlying: Underlying,
    rates: Rates,
    book: Book<Contract>,
    resolution: Resolution,
    greeks: bool,
}

impl Operation for Request {
    const NAME: &str = "price/path-dependent";
    const SUMMARY: &str = "Price barriers, touches and early exercise";
    const DESCRIPTION: &str = "Under Black-Scholes or Heston, with a known or a Hull-White rate: in closed form where there is one, and else by finite differences.";
    const EXAMPLE: &str = include_str!("../../../examples/price/path-dependent/heston.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let clock = Clock::new(self.valuation_date, root);
        let rates = Rates::check(self.rate.as_ref(), self.short_rate.as_ref(), &clock, root);
        let underlying = self.asset.check(borrowed(&rates), &clock, &root.at("asset"));
        let market =
            borrowed(&underlying).and_then(|underlying| Ok((underlying, borrowed(&rates)?)));
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(market, &clock, at)
        });
        let resolution = GridSpec::check(self.grid, &root.at("grid"))?;
        Ok(Work {
            underlying: underlying?,
            rates: rates?,
            book: book?,
            resolution,
            greeks: self.greeks.unwrap_or(false),
        })
    }

    fn cost(work: &Work) -> Cost {
        let on_grid = work
            .book
            .trades
            .iter()
            .filter(|trade| work.underlying.process.is_heston && trade.contract.gated.is_some())
            .count();
        Cost {
            seconds: on_grid as f64 * work.resolution.cost(&work.underlying, &work.rates),
            pointer: "/grid",
        }
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        let (priced, method) = path_dependent::price(
            &work.underlying,
            &work.rates,
            &work.book.trades,
            work.resolution,
            work.greeks,
            context,
        )?;
        let row = |(id, Priced { price, greeks })| Row { id, price, greeks };
        Ok(Response {
            results: work.book.ids.into_iter().zip(priced).map(row).collect(),
            method,
            warnings: context.take_warnings(),
        })
    }
}

//! `/v1/price/path-dependent`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Id, Price, Result, Warning, borrowed};
use crate::engines::greeks::Greeks;
use crate::market::Diffusions;
use crate::models::DiffusionSpec;
use crate::products::path_dependent::{
    self, Contract, GridSpec, Method, Priced, Resolution, Terms,
};
use crate::quotes::{CurveSpec, Rates, ShortRateSpec};
use crate::time::{AsOf, ValuationDate};

/// Barriers, touches and options with early exercise on one asset.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PricePathDependentRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate. Give this or `short_rate`.
    rate: Option<CurveSpec>,
    /// A stochastic risk-free rate, in place of `rate`.
    short_rate: Option<ShortRateSpec>,
    /// The underlying.
    asset: DiffusionSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// The finest grid for trades that have no formula. If you give it, American options use it too. By default the
    /// grid is refined until the error is under 0.03% of the price, as long as that is cheap.
    grid: Option<GridSpec>,
    /// Whether each result has `greeks`. Default false.
    greeks: Option<bool>,
}

/// Prices of path-dependent trades.
#[derive(Serialize, ToSchema)]
#[schema(as = PricePathDependentResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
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
    /// The Greeks, if requested. If the short rate has `r0`, rho is the derivative with respect to `r0`. Left out with
    /// a warning where they do not exist.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
}

pub struct Work {
    market: Diffusions,
    book: Book<Contract>,
    resolution: Resolution,
    greeks: bool,
}

impl Operation for Request {
    const NAME: &str = "price/path-dependent";
    const SUMMARY: &str = "Price barriers, touches and early exercise";
    const DESCRIPTION: &str = "Under Black-Scholes, Heston or any smile, with a known or a Hull-White rate: in closed form where there is one, and else by finite differences.";
    const EXAMPLE: &str = include_str!("../../../examples/price/path-dependent/heston.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let rates = Rates::check(self.rate.as_ref(), self.short_rate.as_ref(), &today, root);
        let asset = self.asset.check(borrowed(&rates), &today, &root.at("asset"));
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(
                borrowed(&asset).and_then(|asset| Ok((asset, borrowed(&rates)?))),
                &today,
                at,
            )
        });
        let resolution = GridSpec::check(self.grid, &root.at("grid"))?;
        let book = book?;
        let market = markets::diffusions(rates?, vec![asset?], &book.trades, root)?;
        Ok(Work { market, book, resolution, greeks: self.greeks.unwrap_or(false) })
    }

    fn cost(work: &Work) -> Cost {
        let Diffusions { assets, rates, .. } = &work.market;
        let on_grid = work
            .book
            .trades
            .iter()
            .filter(|trade| assets[0].process.is_heston && trade.contract.terminable.is_some())
            .count();
        Cost {
            seconds: on_grid as f64 * work.resolution.cost(&assets[0], rates),
            pointer: work.resolution.pointer,
        }
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        let (priced, method) = path_dependent::price(
            &work.market,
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

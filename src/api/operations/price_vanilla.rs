//! `/v1/price/vanilla`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Id, Price, Result, Warning, borrowed};
use crate::engines::greeks::Greeks;
use crate::engines::least_cost;
use crate::fourier::Diagnostics;
use crate::market::MarketData;
use crate::models::{AssetSpec, Model};
use crate::products::vanilla::{self, Contract, Method, MethodSpec, Priced, Terms};
use crate::quotes::{CurveSpec, Numeraire};
use crate::time::{AsOf, ValuationDate};

/// Options on one asset.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceVanillaRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: Option<CurveSpec>,
    /// For swaptions, give this in place of `rate`: today's value of the swap's fixed leg at a fixed rate of 1.
    annuity: Option<f64>,
    /// The underlying.
    asset: AssetSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// How prices are computed.
    method: Option<MethodSpec>,
    /// Whether each result has `greeks`. Default false.
    greeks: Option<bool>,
}

/// Prices of options on one asset.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceVanillaResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The method that was used.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade.
#[derive(Serialize, ToSchema)]
#[schema(as = VanillaResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// For a European option, Black's volatility, as a decimal per √year. Left out with a warning
    /// if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    implied_volatility: Option<f64>,
    /// The Greeks, if requested. Left out with a warning where they do not exist.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
    /// If the method asks for `diagnostics`, the details of each Fourier integral: one for an option and two for a
    /// range digital, or fewer where the price needs no integral.
    #[serde(skip_serializing_if = "Option::is_none")]
    integrals: Option<Vec<Diagnostics>>,
}

pub struct Work {
    market: MarketData,
    book: Book<Contract>,
    method: Method,
    greeks: bool,
}

impl Operation for Request {
    const NAME: &str = "price/vanilla";
    const SUMMARY: &str = "Price options on one asset";
    const DESCRIPTION: &str = "Calls, puts, digitals and range digitals under any model, with Black volatilities and Greeks.";
    const EXAMPLE: &str = include_str!("../../../examples/price/vanilla/heston.json");
    const VIEW: View = views::PRICES;
    const IS_INSTANT: Option<fn(&Self) -> bool> = Some(|request| {
        matches!(request.asset.model, Model::BlackScholes(_) | Model::Bachelier(_))
            && matches!(request.method, None | Some(MethodSpec::ClosedForm {}))
    });

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let asset = self.asset.check_under(
            Numeraire::check(self.rate.as_ref(), self.annuity, &today, root),
            &today,
            &root.at("asset"),
        );
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&asset), &today, at)
        });
        let method = MethodSpec::check(self.method, borrowed(&asset), &root.at("method"));
        Ok(Work {
            market: MarketData::of_assets(vec![asset?]),
            book: book?,
            method: method?,
            greeks: self.greeks.unwrap_or(false),
        })
    }

    fn cost(work: &Work) -> Cost {
        least_cost(&work.book.trades)
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        let (priced, method) =
            vanilla::price(&work.market, &work.book.trades, work.method, work.greeks, context)?;
        let row = |(id, Priced { price, implied_volatility, greeks, integrals, .. })| Row {
            id,
            price,
            implied_volatility,
            greeks,
            integrals,
        };
        Ok(Response {
            results: work.book.ids.into_iter().zip(priced).map(row).collect(),
            method,
            warnings: context.take_warnings(),
        })
    }
}

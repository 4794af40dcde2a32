//! `/v1/price/basket`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Id, Pointer, Price, Result, Warning, borrowed};
use crate::engines::simulation::MaySimulate;
use crate::market::Dependence;
use crate::models::Distribution;
use crate::products::basket::{
    self, Greeks, Holdings, Method, MethodSpec, Priced, StockSpec, Terms,
};
use crate::quotes::{Claim, CurveSpec};
use crate::time::{AsOf, ValuationDate};

/// Options on a basket of stocks that share one distribution and one common factor.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceBasketRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// From 1 to 2,000 stocks.
    assets: Vec<StockSpec>,
    /// The distribution of the stocks' log returns.
    distribution: Distribution,
    /// The correlation of any two log returns, from 0 to 1.
    correlation: f64,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// How prices are computed.
    method: Option<MethodSpec>,
    /// Whether each result has `greeks`, which cost four pricings per stock. Default false.
    greeks: Option<bool>,
}

/// Prices of options on a basket.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceBasketResponse)]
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
#[schema(as = BasketResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// Black's volatility on the basket's forward, as a decimal per √year. Left out if a weight is
    /// negative, and with a warning if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    implied_volatility: Option<f64>,
    /// The Greeks, if requested. Left out with a warning where they do not exist.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
}

pub struct Work {
    holdings: Holdings,
    book: Book<Claim>,
    method: Method,
    greeks: bool,
}

impl Operation for Request {
    const NAME: &str = "price/basket";
    const SUMMARY: &str = "Price options on a basket";
    const DESCRIPTION: &str =
        "In the one-factor Lévy model: by convolution, moment matching or simulation.";
    const EXAMPLE: &str = include_str!("../../../examples/price/basket/variance-gamma.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let holdings = markets::basket(&self.rate, &self.assets, self.distribution, &today, root);
        let correlation = root.at("correlation").within(self.correlation, [0.0, 1.0]);
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&holdings), &today, at)
        });
        let method = MethodSpec::check(
            self.method,
            borrowed(&holdings),
            borrowed(&book).map(|book| &book.trades[..]),
            &root.at("method"),
        )?;
        let mut holdings = holdings?;
        holdings.market.dependence = Dependence::Correlation(correlation?);
        Ok(Work { holdings, book: book?, method, greeks: self.greeks.unwrap_or(false) })
    }

    fn cost(work: &Work) -> Cost {
        let cost = work.method.cost(&work.holdings);
        if !work.greeks || matches!(work.method, Method::MonteCarlo(_)) {
            return cost;
        }
        Cost {
            pointer: Pointer::default().at("greeks"),
            ..cost.times(4.0 * work.holdings.weights.len() as f64)
        }
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        let price = |method: &Method, context: &Context| {
            basket::price(&work.holdings, &work.book.trades, *method, work.greeks, context)
        };
        let (priced, method) =
            work.method.to_tolerance(context, price, |priced| priced.price.error())?;
        let row = |(id, Priced { price, implied_volatility, greeks, .. })| Row {
            id,
            price,
            implied_volatility,
            greeks,
        };
        Ok(Response {
            results: work.book.ids.into_iter().zip(priced).map(row).collect(),
            method,
            warnings: context.take_warnings(),
        })
    }
}

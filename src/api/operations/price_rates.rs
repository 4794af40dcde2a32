//! `/v1/price/rates`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::{Cost, Operation};
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Field, Id, Price, Result, Warning, borrowed};
use crate::models::wishart::spec::ModelSpec;
use crate::products::rates::{self, Contract, Greeks, Market, Method, MethodSpec, Priced, Terms};
use crate::quotes::CurveSpec;
use crate::time::{Clock, ValuationDate};

/// Bonds and options on interest rates.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceRatesRequest)]
pub struct Request {
    /// Today, if any time is a date.
    valuation_date: Option<ValuationDate>,
    /// The short rate.
    model: ModelSpec,
    /// Today's curve, which the model is then made to reprice exactly. Default: the model's own.
    curve: Option<CurveSpec>,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// How options are priced.
    method: Option<MethodSpec>,
    /// Whether each result has `greeks`. Default false.
    greeks: Option<bool>,
}

/// Prices of trades on interest rates.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceRatesResponse)]
pub struct Response {
    /// One for each trade, in order.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// Those for the CMS spreads, if they alone were simulated.
    #[serde(skip_serializing_if = "Option::is_none")]
    simulation: Option<MethodSpec>,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade, per unit of notional.
#[derive(Serialize, ToSchema)]
#[schema(as = RatesResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// For an option, the strike at which a call and a put are worth the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    forward: Option<f64>,
    /// For an option, Bachelier's volatility as a decimal per √year; for a cap, the one that serves all
    /// its caplets. Left out with a warning if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    normal_volatility: Option<f64>,
    /// On request.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
}

pub struct Work {
    market: Market,
    book: Book<Contract>,
    method: Method,
    greeks: bool,
}

impl Operation for Request {
    const NAME: &str = "price/rates";
    const SUMMARY: &str =
        "Price caplets, swaptions and CMS spreads under a Gaussian or Wishart short rate";
    const DESCRIPTION: &str = "By Fourier inversion, an expansion or simulation. The Wishart model adds a smile and a \
        stochastic correlation to the Gaussian one.";
    const EXAMPLE: &str = include_str!("../../../examples/price/rates/wishart.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let clock = Clock::new(self.valuation_date, root);
        let model = self.model.check(&root.at("model"));
        let curve = self.curve.map(|curve| curve.check(&clock, &root.at("curve"))).transpose();
        let book =
            Book::check(self.trades, &root.at("trades"), |terms, at| terms.check(&clock, at));
        let method = Method::check(
            self.method,
            borrowed(&model),
            borrowed(&book).map(|book| &book.trades[..]),
            root,
        );
        Ok(Work {
            market: Market { model: model?, curve: curve? },
            book: book?,
            method: method?,
            greeks: self.greeks.unwrap_or(false),
        })
    }

    fn cost(work: &Work) -> Cost {
        let (seconds, pointer) = work.method.cost(&work.book.trades);
        Cost { seconds, pointer }
    }

    fn run(Work { market, book, method, greeks }: Work, context: &Context) -> Result<Response> {
        let priced = rates::price(&market, &book.trades, method, greeks, context)?;
        let row = |(id, Priced { price, forward, volatility, greeks })| Row {
            id,
            price,
            forward,
            normal_volatility: volatility,
            greeks,
        };
        let (method, simulation) = method.echo();
        Ok(Response {
            results: book.ids.into_iter().zip(priced).map(row).collect(),
            method,
            simulation,
            warnings: context.take_warnings(),
        })
    }
}

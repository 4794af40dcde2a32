//! `/v1/price/rates`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Id, Price, Result, Warning, borrowed};
use crate::engines::simulation::MaySimulate;
use crate::market::{Currency, MarketData};
use crate::models::wishart::spec::ModelSpec;
use crate::products::rates::{self, Contract, Greeks, Method, MethodSpec, Priced, Terms};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// Bonds and options on interest rates.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceRatesRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The model of the short rate.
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
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// The simulation settings that were used for the CMS spreads, if only those trades were simulated.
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
    /// For an option, the normal (Bachelier) volatility as a decimal per √year; for a cap, the flat volatility of all
    /// its caplets. Left out with a warning if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    normal_volatility: Option<f64>,
    /// The Greeks, if requested.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
}

pub struct Work {
    market: MarketData,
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
        let today = AsOf::new(self.valuation_date, root);
        let term_structure = markets::term_structure(&self.model, self.curve, &today, root);
        let book =
            Book::check(self.trades, &root.at("trades"), |terms, at| terms.check(&today, at));
        let method = Method::check(
            self.method,
            borrowed(&term_structure).map(|own| &own.model),
            borrowed(&book).map(|book| &book.trades[..]),
            &root.at("method"),
        );
        Ok(Work {
            market: MarketData::new(Currency::Wishart(Box::new(term_structure?)), []),
            book: book?,
            method: method?,
            greeks: self.greeks.unwrap_or(false),
        })
    }

    fn cost(work: &Work) -> Cost {
        work.method.cost(&work.book.trades)
    }

    fn run(Work { market, book, method, greeks }: Work, context: &Context) -> Result<Response> {
        let price = |method: &Method, context: &Context| {
            rates::price(&market, &book.trades, *method, greeks, context)
        };
        let (priced, method) =
            method.to_tolerance(context, price, |priced| priced.price.error())?;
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

//! `/v1/price/cms-spread`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{
    Accuracy, Checked, Context, Cost, Count, Field, Id, Price, Result, Warning, borrowed,
};
use crate::copulas::{CopulaSpec, Fitted};
use crate::engines::simulation::MaySimulate;
use crate::engines::two_asset::{Comparison, Extras, Greeks, Method, MethodSpec, kirk};
use crate::products::cms_spread::{self, Contract, Priced, SwapRateSpec, SwapRates, Terms};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// Trades on two constant-maturity swap rates joined by a copula.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceCmsSpreadRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The discount curve, which also gives a CMS swap its floating rate.
    rate: CurveSpec,
    /// The two swap rates. The spread is the first minus the second.
    #[schema(min_items = 2, max_items = 2)]
    swap_rates: [SwapRateSpec; 2],
    /// The dependence between the rates.
    copula: CopulaSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// With 1 (the default), the copula joins the fixings. With more, it joins each of that many equal Brownian
    /// increments, and each rate then draws its scenario independently.
    coupling_steps: Option<Count>,
    /// The number of increments per year, which sets `coupling_steps` for each expiry.
    coupling_steps_per_year: Option<f64>,
    /// How options are priced. A `tolerance` is per unit of notional × accrual.
    method: Option<MethodSpec>,
    /// Whether each option's result has `comparison` and `bounds`. Default false.
    compare: Option<bool>,
    /// Whether each result has `greeks`, which include the changes in the convexity adjustments. Default false.
    greeks: Option<bool>,
}

/// Prices of trades on swap rates.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceCmsSpreadResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade, in the currency of its notional.
#[derive(Serialize, ToSchema)]
#[schema(as = CmsSpreadResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// For an option, the convexity adjustment that is added to each forward rate, as a decimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 2, max_items = 2)]
    convexity_adjustments: Option<[f64; 2]>,
    /// For a swap, the `spread` at which it is worth nothing, as a decimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    fair_spread: Option<f64>,
    /// The error of `fair_spread`.
    #[serde(skip_serializing_if = "Option::is_none")]
    fair_spread_error: Option<Accuracy>,
    /// The Greeks, if requested.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
    #[serde(flatten)]
    comparison: Comparison,
    #[serde(flatten)]
    fitted: Fitted,
}

impl Row {
    fn new((id, priced): (Option<Id>, Priced)) -> Self {
        match priced {
            Priced::Option(priced) => Self {
                id,
                price: priced.price,
                convexity_adjustments: Some(priced.adjustments),
                fair_spread: None,
                fair_spread_error: None,
                greeks: priced.greeks,
                comparison: priced.comparison,
                fitted: priced.fitted,
            },
            Priced::Swap { price, fair_spread, greeks } => Self {
                id,
                price,
                convexity_adjustments: None,
                fair_spread: Some(fair_spread.value),
                fair_spread_error: Some(Accuracy::estimate(fair_spread.error)),
                greeks,
                comparison: Comparison::default(),
                fitted: Fitted::default(),
            },
        }
    }
}

pub struct Work {
    rates: SwapRates,

    book: Book<Contract>,
    method: Method,
    extras: Extras,
}

impl Operation for Request {
    const NAME: &str = "price/cms-spread";
    const SUMMARY: &str = "Price CMS spread options and CMS swaps";
    const DESCRIPTION: &str = "Spreads and digitals on two swap rates, consistent with both smiles and with their convexity \
        adjustments, and the fair spread of a CMS swap.";
    const EXAMPLE: &str = include_str!("../../../examples/price/cms-spread/10y-2y.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);

        let rates = markets::swap_rates(&self.rate, &self.swap_rates, &today, root);
        let market = borrowed(&rates).map(|rates| &rates.market);
        let link = self.copula.check(&root.at("copula"));
        let dependence = markets::copula(
            link,
            (self.coupling_steps, self.coupling_steps_per_year),
            market,
            root,
        );

        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&rates), &today, at)
        });
        let method = MethodSpec::check(self.method, &root.at("method"))?;
        if let Method::Kirk = method {
            let trades = borrowed(&book).map(|book| book.trades.as_slice());
            kirk::check(market, &self.copula, trades, Contract::unadjusted, &root.at("copula"))?;
        }
        let extras = Extras {
            greeks: self.greeks.unwrap_or(false),
            by_parameter: self.copula.has_parameter(),
            comparison: self.compare.unwrap_or(false),
        };
        let SwapRates { market, legs } = rates?;
        Ok(Work {
            rates: SwapRates { market: market.with_dependence(dependence?), legs },
            book: book?,
            method,
            extras,
        })
    }

    fn cost(work: &Work) -> Cost {
        work.method.cost(&work.rates.market, &work.book.trades)
    }

    fn run(Work { rates, book, method, extras }: Work, context: &Context) -> Result<Response> {
        let price = |method: &Method, context: &Context| {
            cms_spread::price(&rates, &book.trades, *method, extras, context)
        };
        let (priced, method) =
            method.to_tolerance(context, price, |priced| priced.price().error())?;
        let results = book.ids.into_iter().zip(priced).map(Row::new).collect();
        Ok(Response { results, method, warnings: context.take_warnings() })
    }
}

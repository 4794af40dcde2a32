//! `/v1/price/two-asset`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Count, Field, Id, Price, Result, Warning, borrowed};
use crate::copulas::{CopulaSpec, Fitted};
use crate::engines::simulation::MaySimulate;
use crate::engines::two_asset::{
    self, Comparison, Contract, Extras, Greeks, Method, MethodSpec, Priced, kirk,
};
use crate::market::MarketData;
use crate::models::AssetSpec;
use crate::products::two_asset::Terms;
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// Options on two assets joined by a copula.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceTwoAssetRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// The two assets, A and B.
    #[schema(min_items = 2, max_items = 2)]
    assets: [AssetSpec; 2],
    /// The dependence between A and B.
    copula: CopulaSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// With 1 (the default), the copula joins the final prices. With more, it joins each of that many equal Brownian
    /// increments, and each asset then draws its scenario independently.
    coupling_steps: Option<Count>,
    /// The number of increments per year, which sets `coupling_steps` for each expiry. Use 252 for a copula fitted to
    /// daily returns.
    coupling_steps_per_year: Option<f64>,
    /// How prices are computed.
    method: Option<MethodSpec>,
    /// Whether each result has `comparison` and `bounds`. Default false.
    compare: Option<bool>,
    /// Whether each result has `greeks`. Default false.
    greeks: Option<bool>,
}

/// Prices of options on two assets.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceTwoAssetResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade.
#[derive(Serialize, ToSchema)]
#[schema(as = TwoAssetResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// The Greeks, if requested.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
    #[serde(flatten)]
    comparison: Comparison,
    #[serde(flatten)]
    fitted: Fitted,
}

pub struct Work {
    market: MarketData,

    book: Book<Contract>,
    method: Method,
    extras: Extras,
}

impl Operation for Request {
    const NAME: &str = "price/two-asset";
    const SUMMARY: &str = "Price options on two assets under a copula";
    const DESCRIPTION: &str = "Spreads, digitals, best-of, worst-of and basket options, consistent with both smiles. \
        `compare` shows how much of each price is the choice of copula.";
    const EXAMPLE: &str = include_str!("../../../examples/price/two-asset/wfc-bac.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);

        let market = markets::two_assets(&self.rate, self.assets, &today, root);
        let link = self.copula.check(&root.at("copula"));
        let dependence = markets::copula(
            link,
            (self.coupling_steps, self.coupling_steps_per_year),
            borrowed(&market),
            root,
        );
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&market), &today, at)
        });

        let method = MethodSpec::check(self.method, &root.at("method"))?;
        if let Method::Kirk = method {
            let trades = borrowed(&book).map(|book| book.trades.as_slice());
            kirk::check(
                borrowed(&market),
                &self.copula,
                trades,
                |&contract| Some(contract),
                &root.at("copula"),
            )?;
        }
        let extras = Extras {
            greeks: self.greeks.unwrap_or(false),
            by_parameter: self.copula.has_parameter(),
            comparison: self.compare.unwrap_or(false),
        };
        Ok(Work { market: market?.with_dependence(dependence?), book: book?, method, extras })
    }

    fn cost(work: &Work) -> Cost {
        work.method.cost(&work.market, &work.book.trades)
    }

    fn run(Work { market, book, method, extras }: Work, context: &Context) -> Result<Response> {
        let price = |method: &Method, context: &Context| {
            two_asset::price(&market, &book.trades, *method, extras, context)
        };
        let (priced, method) =
            method.to_tolerance(context, price, |priced| priced.price.error())?;
        let row = |(id, Priced { price, greeks, comparison, fitted, .. })| Row {
            id,
            price,
            greeks,
            comparison,
            fitted,
        };
        Ok(Response {
            results: book.ids.into_iter().zip(priced).map(row).collect(),
            method,
            warnings: context.take_warnings(),
        })
    }
}

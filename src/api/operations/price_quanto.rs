//! `/v1/price/quanto`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Accuracy, Checked, Context, Cost, Field, Id, Price, Result, Warning, borrowed};
use crate::copulas::Fitted;
use crate::engines::simulation::MaySimulate;
use crate::engines::two_asset::{Comparison, Extras};
use crate::models::AssetSpec;
use crate::products::quanto::{
    self, Contract, DependenceSpec, FxSpec, Greeks, MethodSpec, Practitioner, Priced, Quanto, Terms,
};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// Options on an asset that pay in another currency at a fixed rate.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceQuantoRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate of the asset's currency.
    asset_rate: CurveSpec,
    /// The risk-free rate of the currency that is paid.
    payment_rate: CurveSpec,
    /// The underlying, in its own currency.
    asset: AssetSpec,
    /// The exchange rate.
    fx: FxSpec,
    /// The dependence between the asset and the exchange rate.
    dependence: DependenceSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// How prices are computed.
    method: Option<MethodSpec>,
    /// Whether each result has `practitioner`, `comparison` and `bounds`. Default false.
    compare: Option<bool>,
    /// Whether each result has `greeks`. Default false.
    greeks: Option<bool>,
}

/// Prices of quantos, in the payment currency.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceQuantoResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade, in the payment currency.
#[derive(Serialize, ToSchema)]
#[schema(as = QuantoResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// The strike at which a quanto call and put are worth the same, in the asset's currency.
    quanto_forward: f64,
    /// The error of `quanto_forward`.
    quanto_forward_error: Accuracy,
    /// Black's volatility against the quanto forward, as a decimal per √year. Left out with a warning
    /// if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    implied_volatility: Option<f64>,
    /// The Greeks, if requested.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
    /// With `compare`: the price under the practitioners' usual quanto adjustment.
    #[serde(skip_serializing_if = "Option::is_none")]
    practitioner: Option<Practitioner>,
    #[serde(flatten)]
    comparison: Comparison,
    #[serde(flatten)]
    fitted: Fitted,
}

pub struct Work {
    quanto: Quanto,
    book: Book<Contract>,
    extras: Extras,
}

impl Operation for Request {
    const NAME: &str = "price/quanto";
    const SUMMARY: &str = "Price quanto options consistently with both smiles";
    const DESCRIPTION: &str = "Under any copula, two Heston models, two local volatilities or the usual adjustment. \
        `compare` sets the usual price and the other copula families beside each result.";
    const EXAMPLE: &str = include_str!("../../../examples/price/quanto/gold-in-euros.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let market = markets::quanto(
            [&self.asset_rate, &self.payment_rate],
            self.asset,
            &self.fx,
            &today,
            root,
        );
        let dependence = self.dependence.check(borrowed(&market), false, &root.at("dependence"));
        let dynamics = borrowed(&dependence).map(|&(_, dynamics)| dynamics);
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&market), &today, at)
        });
        let method =
            MethodSpec::check(self.method, borrowed(&market), dynamics, &root.at("method"));
        let extras = Extras {
            greeks: self.greeks.unwrap_or(false),
            by_parameter: self.dependence.has_parameter(),
            comparison: self.compare.unwrap_or(false),
        };
        Ok(Work {
            quanto: Quanto {
                market: market?.with_dependence(dependence?.0),
                dynamics: dynamics?,
                method: method?,
            },
            book: book?,
            extras,
        })
    }

    fn cost(work: &Work) -> Cost {
        work.quanto.method.cost(&work.book.trades)
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        let price = |quanto: &Quanto, context: &Context| {
            quanto::price(quanto, &work.book.trades, work.extras, context)
        };
        let (priced, method) =
            work.quanto.to_tolerance(context, price, |priced| priced.price.error())?;
        let row = |(id, priced): (Option<Id>, Priced)| Row {
            id,
            price: priced.price,
            quanto_forward: priced.quanto_forward,
            quanto_forward_error: priced.quanto_forward_error,
            implied_volatility: priced.implied_volatility,
            greeks: priced.greeks,
            practitioner: priced.practitioner,
            comparison: priced.comparison,
            fitted: priced.fitted,
        };
        let results = work.book.ids.into_iter().zip(priced).map(row).collect();
        Ok(Response { results, method, warnings: context.take_warnings() })
    }
}

//! `/v1/implied/correlation/quanto`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::correlation::{PRICES_A_SOLUTION, Row};
use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, QuotedPosition};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Result, Warning, borrowed};
use crate::engines::simulation::MaySimulate;
use crate::models::AssetSpec;
use crate::products::quanto::{self, Contract, DependenceSpec, FxSpec, MethodSpec, Quanto, Terms};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// A quanto pricing request with the strength of dependence left out, and a market price on each trade.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedQuantoRequest)]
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
    /// A copula family or a joint model, without `rho`, `theta` or `kendall_tau`.
    dependence: DependenceSpec,
    /// The quoted trades, priced in the payment currency. Each is solved on its own.
    #[schema(inline)]
    trades: Vec<QuotedPosition<Terms>>,
    /// The pricing method that is inverted.
    method: Option<MethodSpec>,
}

/// The dependence between the asset and the exchange rate X that each quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedQuantoResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

pub struct Work {
    quanto: Quanto,
    book: Book<Contract>,
    quotes: Vec<f64>,
}

impl Operation for Request {
    const NAME: &str = "implied/correlation/quanto";
    const SUMMARY: &str = "Back out correlation from quanto prices";
    const DESCRIPTION: &str = "Finds, strike by strike, the copula or the correlation that reprices each quote. \
        A quote that none reaches gets a status and the attainable range, and fails no other.";
    const EXAMPLE: &str =
        include_str!("../../../examples/implied/correlation/quanto/gold-in-euros.json");
    const VIEW: View = views::IMPLIED_CORRELATION;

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
        let dependence = self.dependence.check(borrowed(&market), true, &root.at("dependence"));
        let dynamics = borrowed(&dependence).map(|&(_, dynamics)| dynamics);
        let quoted = Book::check_quoted(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&market), &today, at)
        });
        let method =
            MethodSpec::check(self.method, borrowed(&market), dynamics, &root.at("method"));
        let (book, quotes) = quoted?;
        Ok(Work {
            quanto: Quanto {
                market: market?.with_dependence(dependence?.0),
                dynamics: dynamics?,
                method: method?,
            },
            book,
            quotes,
        })
    }

    fn cost(work: &Work) -> Cost {
        work.quanto.method.cost(&work.book.trades).times(PRICES_A_SOLUTION)
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        let imply = |quanto: &Quanto, context: &Context| {
            quanto::imply(quanto, &work.book.trades, &work.quotes, context)
        };
        let (solutions, method) =
            work.quanto.to_tolerance(context, imply, |solution| solution.price_error)?;
        Ok(Response {
            results: Row::all(work.book.ids, solutions),
            method,
            warnings: context.take_warnings(),
        })
    }
}

//! `/v1/implied/correlation/two-asset`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::correlation::{PRICES_A_SOLUTION, Row};
use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, QuotedPosition};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Count, Field, Result, Warning, borrowed};
use crate::copulas::CopulaSpec;
use crate::engines::simulation::MaySimulate;
use crate::engines::two_asset::{self, Contract, Method, MethodSpec, kirk};
use crate::market::MarketData;
use crate::models::AssetSpec;
use crate::products::two_asset::Terms;
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// A two-asset pricing request with the copula's parameter left out, and a market price on each trade.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedTwoAssetRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// The two assets, A and B.
    #[schema(min_items = 2, max_items = 2)]
    assets: [AssetSpec; 2],
    /// The copula family, without `rho`, `theta` or `kendall_tau`. If Clayton or Gumbel has no `rotation`, it is
    /// rotated by 90 degrees for a quote that needs negative dependence.
    copula: CopulaSpec,
    /// The quoted trades. Each is solved on its own.
    #[schema(inline)]
    trades: Vec<QuotedPosition<Terms>>,
    /// The number of Brownian increments that the copula acts on, as in pricing. Default 1.
    coupling_steps: Option<Count>,
    /// The number of increments per year, which sets `coupling_steps` for each expiry, as in pricing.
    coupling_steps_per_year: Option<f64>,
    /// The pricing method that is inverted.
    method: Option<MethodSpec>,
}

/// The dependence that each quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedTwoAssetResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

pub struct Work {
    market: MarketData,

    book: Book<Contract>,
    quotes: Vec<f64>,
    method: Method,
}

impl Operation for Request {
    const NAME: &str = "implied/correlation/two-asset";
    const SUMMARY: &str = "Back out correlation from two-asset option prices";
    const DESCRIPTION: &str = "Finds, for each quote, the member of a copula family that reprices it. \
        A quote that none reaches gets a status and the attainable range, and fails no other.";
    const EXAMPLE: &str =
        include_str!("../../../examples/implied/correlation/two-asset/wfc-bac.json");
    const VIEW: View = views::IMPLIED_CORRELATION;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);

        let market = markets::two_assets(&self.rate, self.assets, &today, root);
        let link = self.copula.check_family(&root.at("copula"));
        let dependence = markets::copula(
            link,
            (self.coupling_steps, self.coupling_steps_per_year),
            borrowed(&market),
            root,
        );
        let quoted = Book::check_quoted(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&market), &today, at)
        });

        let method = MethodSpec::check(self.method, &root.at("method"))?;
        if let Method::Kirk = method {
            let trades = borrowed(&quoted).map(|(book, _)| book.trades.as_slice());
            kirk::check(
                borrowed(&market),
                &self.copula,
                trades,
                |&contract| Some(contract),
                &root.at("copula"),
            )?;
        }
        let (book, quotes) = quoted?;
        Ok(Work { market: market?.with_dependence(dependence?), book, quotes, method })
    }

    fn cost(work: &Work) -> Cost {
        work.method.cost(&work.market, &work.book.trades).times(PRICES_A_SOLUTION)
    }

    fn run(Work { market, book, quotes, method }: Work, context: &Context) -> Result<Response> {
        let imply = |method: &Method, context: &Context| {
            two_asset::imply(&market, &book.trades, &quotes, *method, context)
        };
        let (solutions, method) =
            method.to_tolerance(context, imply, |solution| solution.price_error)?;
        Ok(Response {
            results: Row::all(book.ids, solutions),
            method,
            warnings: context.take_warnings(),
        })
    }
}

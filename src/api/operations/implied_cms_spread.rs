//! `/v1/implied/correlation/cms-spread`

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
use crate::engines::two_asset::{Method, MethodSpec, kirk};
use crate::products::cms_spread::{self, Contract, SwapRateSpec, SwapRates, Terms};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// A CMS spread pricing request with the copula's parameter left out, and a market price on each trade.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedCmsSpreadRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The discount curve.
    rate: CurveSpec,
    /// The two swap rates. The spread is the first minus the second.
    #[schema(min_items = 2, max_items = 2)]
    swap_rates: [SwapRateSpec; 2],
    /// The copula family, without `rho`, `theta` or `kendall_tau`.
    copula: CopulaSpec,
    /// The quoted options. Each is solved on its own.
    #[schema(inline)]
    trades: Vec<QuotedPosition<Terms>>,
    /// The number of Brownian increments that the copula acts on, as in pricing. Default 1.
    coupling_steps: Option<Count>,
    /// The number of increments per year, which sets `coupling_steps` for each expiry, as in pricing.
    coupling_steps_per_year: Option<f64>,
    /// The pricing method that is inverted.
    method: Option<MethodSpec>,
}

/// The dependence between the rates that each quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedCmsSpreadResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

pub struct Work {
    rates: SwapRates,

    book: Book<Contract>,
    quotes: Vec<f64>,
    method: Method,
}

impl Operation for Request {
    const NAME: &str = "implied/correlation/cms-spread";
    const SUMMARY: &str = "Back out correlation from CMS spread option prices";
    const DESCRIPTION: &str = "Finds, strike by strike, the member of a copula family that reprices each quote. \
        A quote that none reaches gets a status and the attainable range, and fails no other.";
    const EXAMPLE: &str =
        include_str!("../../../examples/implied/correlation/cms-spread/10y-2y.json");
    const VIEW: View = views::IMPLIED_CORRELATION;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);

        let rates = markets::swap_rates(&self.rate, &self.swap_rates, &today, root);
        let market = borrowed(&rates).map(|rates| &rates.market);
        let link = self.copula.check_family(&root.at("copula"));
        let dependence = markets::copula(
            link,
            (self.coupling_steps, self.coupling_steps_per_year),
            market,
            root,
        );

        let quoted = Book::check_quoted(self.trades, &root.at("trades"), |terms, at| {
            let is_option = !matches!(terms, Terms::CmsSwap { .. });
            at.at("type")
                .require(is_option, "must be an option: a swap does not depend on the copula")?;
            terms.check(borrowed(&rates), &today, at)
        });
        let method = MethodSpec::check(self.method, &root.at("method"))?;
        if let Method::Kirk = method {
            let trades = borrowed(&quoted).map(|(book, _)| book.trades.as_slice());
            kirk::check(market, &self.copula, trades, Contract::unadjusted, &root.at("copula"))?;
        }
        let (book, quotes) = quoted?;
        let SwapRates { market, legs } = rates?;
        Ok(Work {
            rates: SwapRates { market: market.with_dependence(dependence?), legs },
            book,
            quotes,
            method,
        })
    }

    fn cost(work: &Work) -> Cost {
        work.method.cost(&work.rates.market, &work.book.trades).times(PRICES_A_SOLUTION)
    }

    fn run(Work { rates, book, quotes, method }: Work, context: &Context) -> Result<Response> {
        let imply = |method: &Method, context: &Context| {
            cms_spread::imply(&rates, &book.trades, &quotes, *method, context)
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

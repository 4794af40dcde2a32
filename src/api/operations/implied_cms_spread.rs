//! `/v1/implied/correlation/cms-spread`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::correlation::{PRICES_A_SOLUTION, Row};
use crate::api::operation::{Cost, Operation};
use crate::api::position::{Book, QuotedPosition};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Count, Field, Result, Warning, borrowed};
use crate::copulas::{CopulaSpec, Link};
use crate::engines::two_asset::{Method, MethodSpec, Steps, kirk};
use crate::products::cms_spread::{self, Contract, SwapRateSpec, SwapRates, Terms};
use crate::quotes::CurveSpec;
use crate::time::{Clock, ValuationDate};

/// A CMS spread pricing request with the copula's parameter left out, and a market price on each trade.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedCmsSpreadRequest)]
pub struct Request {
    /// Today, if any time is a date.
    valuation_date: Option<ValuationDate>,
    /// The curve that discounts.
    rate: CurveSpec,
    /// A spread is the first less the second.
    #[schema(min_items = 2, max_items = 2)]
    swap_rates: [SwapRateSpec; 2],
    /// A family without `rho`, `theta` or `kendall_tau`.
    copula: CopulaSpec,
    /// The quoted options. Each is solved on its own.
    #[schema(inline)]
    trades: Vec<QuotedPosition<Terms>>,
    /// As for pricing: the number of Brownian increments that the copula acts on. Default 1.
    coupling_steps: Option<Count>,
    /// As for pricing: sets `coupling_steps` for each expiry, as increments a year.
    coupling_steps_per_year: Option<f64>,
    /// The pricing method that is inverted.
    method: Option<MethodSpec>,
}

/// The dependence between the rates that each quote implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedCmsSpreadResponse)]
pub struct Response {
    /// One for each trade, in order.
    results: Vec<Row>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

pub struct Work {
    rates: SwapRates,
    family: Link,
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
        let clock = Clock::new(self.valuation_date, root);
        let steps = Steps::check(self.coupling_steps, self.coupling_steps_per_year, root);
        let rates = SwapRates::check(&self.rate, &self.swap_rates, steps, &clock, root);
        let family = self.copula.check_family(&root.at("copula"));
        let family = steps.and_then(|steps| steps.admit(borrowed(&family), root)).and(family);
        let quoted = Book::check_quoted(self.trades, &root.at("trades"), |terms, at| {
            let is_option = !matches!(terms, Terms::CmsSwap { .. });
            at.at("type")
                .require(is_option, "must be an option: a swap does not depend on the copula")?;
            terms.check(borrowed(&rates), &clock, at)
        });
        let method = MethodSpec::check(self.method, &root.at("method"))?;
        if let Method::Kirk = method {
            let (market, trades) = (
                borrowed(&rates).map(|rates| &rates.market),
                borrowed(&quoted).map(|(book, _)| book.trades.as_slice()),
            );
            kirk::check(market, "swap_rates", &self.copula, trades, Contract::unadjusted, root)?;
        }
        let (book, quotes) = quoted?;
        Ok(Work { rates: rates?, family: family?, book, quotes, method })
    }

    fn cost(work: &Work) -> Cost {
        let (seconds, pointer) =
            work.method.cost(&work.rates.market, work.family.is_gaussian(), &work.book.trades);
        Cost { seconds: PRICES_A_SOLUTION * seconds, pointer }
    }

    fn run(
        Work { rates, family, book, quotes, method }: Work,
        context: &Context,
    ) -> Result<Response> {
        let (solutions, method) =
            cms_spread::imply(&rates, &family, &book.trades, &quotes, method, context)?;
        Ok(Response {
            results: Row::all(book.ids, solutions),
            method,
            warnings: context.take_warnings(),
        })
    }
}

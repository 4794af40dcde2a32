//! `/v1/calibrate/market`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Pointer, Result, Warning};
use crate::market::{MarketSpec, RepricedQuote};
use crate::time::{AsOf, ValuationDate};

/// A market whose curves, credits and short rates may be given by quotes.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateMarketRequest)]
pub struct Request {
    /// Today's date. It is required for quotes of rates and swaptions, and for any time given as a date.
    valuation_date: Option<ValuationDate>,
    /// The market.
    market: MarketSpec,
}

/// The market that reprices every quote.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateMarketResponse)]
pub struct Response {
    /// The market, ready to paste: each curve as discount factors, each credit as a `hazard`, and each short rate with
    /// its `volatility`.
    market: MarketSpec,
    /// Each quote beside what the market gives for it: those of the curves, the swaptions and the credits in turn.
    quotes: Vec<RepricedQuote>,
    /// What to know before relying on the result.
    warnings: Vec<Warning>,
}

impl Operation for Request {
    const NAME: &str = "calibrate/market";
    const SUMMARY: &str = "Build a market from quotes";
    const DESCRIPTION: &str = "Curves from deposits, FRAs and swaps, hazard rates from CDS, and Hull-White volatilities from swaptions.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/market/euro.json");
    const VIEW: View = views::MARKET;

    /// Only a fit can tell whether quotes can be met, so the check does all the work.
    type Work = (MarketSpec, Vec<RepricedQuote>);
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Self::Work> {
        self.market.fitted(&AsOf::new(self.valuation_date, root), &root.at("market"))
    }

    fn cost((_, quotes): &Self::Work) -> Cost {
        Cost { seconds: 1e-7 * quotes.len() as f64, pointer: Pointer::default().at("market") }
    }

    fn run((market, quotes): Self::Work, context: &Context) -> Result<Response> {
        Ok(Response { market, quotes, warnings: context.take_warnings() })
    }
}

//! `/v1/implied/correlation/index`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::response::or_null;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, MAX_VOLATILITY, Pointer, Result, Warning};
use crate::products::basket::IndexVariance;
use crate::quotes::Status;

/// The volatility of an index, and those of its stocks.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedIndexRequest)]
pub struct Request {
    /// The volatility of the index, as a decimal per √year.
    index_volatility: f64,
    /// The constituents of the index.
    assets: Vec<Member>,
}

/// A stock in an index.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = IndexMember)]
struct Member {
    /// A label, which does not affect the result.
    #[serde(rename = "name")]
    _name: Option<String>,
    /// Today's price, in its currency. Default 1, which makes `weight` a share of the index's value.
    spot: Option<f64>,
    /// The number of its shares in the index.
    weight: f64,
    /// The stock's volatility, as a decimal per √year.
    volatility: f64,
}

/// The one correlation between all pairs that gives the index its variance.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedIndexResponse)]
pub struct Response {
    /// The correlation from the variance formula, even outside 0 to 1. Null if the variance does not depend on it.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    correlation: Option<f64>,
    /// Whether a correlation from 0 to 1 gives the index's volatility.
    status: Status,
    /// The range of index volatilities that correlations from 0 to 1 give.
    volatility_range: Range,
    /// What to know before relying on the result.
    warnings: Vec<Warning>,
}

/// A range of index volatilities.
#[derive(Serialize, ToSchema)]
#[schema(as = VolatilityRange)]
struct Range {
    /// The lowest volatility, as a decimal per √year.
    lower: f64,
    /// The highest volatility, as a decimal per √year.
    upper: f64,
}

impl Operation for Request {
    const NAME: &str = "implied/correlation/index";
    const SUMMARY: &str = "Imply an index's average correlation";
    const DESCRIPTION: &str =
        "The variance formula, as the published implied correlation indices use it.";
    const EXAMPLE: &str =
        include_str!("../../../examples/implied/correlation/index/three-stocks.json");
    const VIEW: View = views::INDEX_CORRELATION;

    type Work = (IndexVariance, f64);
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Self::Work> {
        let volatility =
            root.at("index_volatility").volatility(self.index_volatility, [0.0, MAX_VOLATILITY]);
        let at = root.at("assets");
        let stocks = at.each(&self.assets, |stock, at| {
            let spot = at.at("spot").positive(stock.spot.unwrap_or(1.0));
            let weight = at.at("weight").amount(stock.weight);
            let volatility =
                at.at("volatility").volatility(stock.volatility, [0.0, MAX_VOLATILITY])?;
            Ok((spot? * weight?, volatility))
        })?;
        Ok((
            IndexVariance::new(&stocks)
                .ok_or_else(|| at.refuse("must make an index with a positive value"))?,
            volatility?,
        ))
    }

    fn cost(_: &Self::Work) -> Cost {
        Cost { seconds: 0.0, pointer: Pointer::default().at("assets") }
    }

    fn run((index, volatility): Self::Work, context: &Context) -> Result<Response> {
        let (correlation, status) = index.correlation(volatility);
        let [lower, upper] = index.volatility_range();
        if correlation.is_some() && status != Status::Solved {
            context.warn("outside_range", "No correlation from 0 to 1 gives this volatility. The formula's value is given all the same.");
        }
        Ok(Response {
            correlation,
            status,
            volatility_range: Range { lower, upper },
            warnings: context.take_warnings(),
        })
    }
}

//! The operations, as JSON in and JSON out. Nothing here knows HTTP or tokio.

pub mod batch;
mod correlation;
mod examples;
mod fitted_quote;

mod format;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod import;
mod job;
mod markets;

pub mod openapi;
mod operation;
mod operations;
mod position;
mod problem;

mod request;
mod response;
mod schema;
mod variants;
mod views;

use std::sync::LazyLock;

pub use format::{Answer, Format, Output};
pub use import::Attachment;
pub use job::{JobList, JobView, Status, no_such_job};
pub(crate) use operation::Stage;
pub use operation::{Call, Endpoint};
pub use problem::Problem;

/// Every operation. Routes, the OpenAPI document and the command line all come from this list.
pub static ENDPOINTS: LazyLock<Vec<Endpoint>> = LazyLock::new(|| {
    use operations::*;
    vec![
        Endpoint::of::<price_vanilla::Request>(),
        Endpoint::of::<price_two_asset::Request>(),
        Endpoint::of::<price_quanto::Request>(),
        Endpoint::of::<price_cms_spread::Request>(),
        Endpoint::of::<price_basket::Request>(),
        Endpoint::of::<price_local_correlation::Request>(),
        Endpoint::of::<price_path_dependent::Request>(),
        Endpoint::of::<price_rates::Request>(),
        Endpoint::of::<portfolio::Request>(),
        Endpoint::of::<cva::Request>(),
        Endpoint::of::<xva::Request>(),
        Endpoint::of::<calibrate_smile::Request>(),
        Endpoint::of::<calibrate_copula::Request>(),
        Endpoint::of::<calibrate_dependence::Request>(),
        Endpoint::of::<calibrate_basket::Request>(),
        Endpoint::of::<calibrate_local_correlation::Request>(),
        Endpoint::of::<calibrate_rates::Request>(),
        Endpoint::of::<calibrate_credit::Request>(),
        Endpoint::of::<calibrate_market::Request>(),
        Endpoint::of::<implied_volatility::Request>(),
        Endpoint::of::<implied_local_volatility::Request>(),
        Endpoint::of::<implied_two_asset::Request>(),
        Endpoint::of::<implied_quanto::Request>(),
        Endpoint::of::<implied_cms_spread::Request>(),
        Endpoint::of::<implied_basket::Request>(),
        Endpoint::of::<implied_index::Request>(),
        Endpoint::of::<distribution::Request>(),
    ]
});

/// A route without any leading `/v1/`.
pub fn name_of(path: &str) -> &str {
    let name = path.trim_start_matches('/');
    name.strip_prefix("v1/").unwrap_or(name)
}

/// Finds an operation by its route, with or without the leading `/v1/`.
pub fn find(path: &str) -> Result<&'static Endpoint, Problem> {
    let name = name_of(path);
    ENDPOINTS.iter().find(|endpoint| endpoint.name == name).ok_or_else(|| no_such_route(path))
}

pub fn no_such_route(path: &str) -> Problem {
    let routes: Vec<String> = ENDPOINTS.iter().map(Endpoint::route).collect();
    let advice = crate::base::spelling::advice(path, routes.iter().map(String::as_str));
    Problem::not_found(format!("There is nothing at {}: {advice}", crate::base::quoted(path)))
}

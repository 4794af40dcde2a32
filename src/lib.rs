//! Prices for trades whose value depends on dependence, each with its error.
//!
//! The interface is JSON, as `openapi/openapi.json` describes it. Answer one request with [`run`],
//! or mount the whole service with [`router`].
//!
//! ```
//! let request = br#"{
//!     "rate": 0.05,
//!     "asset": {"spot": 100, "model": {"type": "black_scholes", "volatility": 0.2}},
//!     "trades": [{"type": "european", "option": "call", "strike": 100, "expiry": "1Y"}]
//! }"#;
//! let answer = sklar::run("price/vanilla", request)?;
//! assert!(answer.starts_with(br#"{"results":[{"price":10.4505835721"#));
//! # Ok::<(), sklar::Problem>(())
//! ```

#![warn(missing_docs)]
#![cfg_attr(not(test), warn(unused_crate_dependencies))]

mod api;

mod cli;

mod server;

use sklar_base::{base, math};
use sklar_engines::engines;
use sklar_market::{copulas, fourier, market, models, quotes, time};
use sklar_products::{products, risk};
use sklar_tables::{report, sheet};

pub use api::Problem;
#[cfg(fuzzing)]
pub use api::fuzzing;
pub use base::Fault;
pub use cli::main;
pub use server::{Config, router};

/// Answers a JSON request to the operation at `path`, such as `price/two-asset` or
/// `/v1/price/two-asset`, with the body that the service would send. It blocks, uses the current
/// rayon pool, and has no deadline.
///
/// # Errors
///
/// The [`Problem`] that the service would send, if the path is unknown or the request is refused.
///
/// ```
/// let problem = sklar::run("price/vanilla", br#"{"rate": "5%"}"#).unwrap_err();
/// assert_eq!((problem.status, problem.errors[0].pointer.as_str()), (422, "/rate"));
/// ```
pub fn run(path: &str, request: &[u8]) -> Result<Vec<u8>, Problem> {
    Ok(api::find(path)?.answer(request, &base::Context::default())?)
}

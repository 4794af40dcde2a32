//! Exposure to a counterparty, its price and its hedges (de Graaf, Kandhai and Sloot 2017).
//!
//! Trades are valued on grids, and paths read their values from those. A path carries the chance
//! that each trade is still alive, which is smooth in the market, so sensitivities can be differences
//! on the same paths.

mod account;
mod accumulator;
mod bias;
mod book;
mod chain;
mod collateral;
mod exposure;
mod ledger;
mod margin;
mod netting;
mod netting_set;
mod paths;
mod payments;
mod pricer;
mod report;
mod run;
mod scenarios;
mod schedule;
mod sensitivities;
mod shocks;
mod survival_state;
mod swap_terms;
mod swaps;
mod timing;

pub use collateral::{Collateral, CollateralSpec};
pub use netting_set::{NettingSet, Sensitivity};
pub use report::{Date, Method};
pub use sensitivities::Sensitivities;
pub use swap_terms::SwapTerms;
pub use timing::SimulationSpec;

use crate::math::simd::WideBlock;

const ZEROS: WideBlock = [0.0; _];
const ONES: WideBlock = [1.0; _];

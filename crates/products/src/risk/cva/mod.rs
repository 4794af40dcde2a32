//! Exposure to a counterparty, its price and its hedges (de Graaf, Kandhai and Sloot 2017).
//!
//! Trades are valued on grids, and paths read their values from those. A path carries the chance
//! that each trade is still alive, which is smooth in the market, so sensitivities can be differences
//! on the same paths.

mod account;
mod bias;
mod book;
mod chain;
mod collateral;
mod exposure;
mod ledger;
mod margin;
mod market;
mod netting;
mod payments;
mod report;
mod scenarios;
mod schedule;
mod sensitivities;
mod shocks;
mod swaps;
mod tally;
mod track;

pub use collateral::{Collateral, CollateralSpec};
pub use report::{Date, Method};
pub use scenarios::Sensitivity;
pub use schedule::{SimulationSpec, Timing};
pub use sensitivities::Sensitivities;
pub use swaps::{Swap, SwapTerms};

use crate::engines::Trade;
use crate::math::simd::Sheaf;
use crate::models::Underlying;
use crate::products::path_dependent::{Contract, Resolution};
use crate::quotes::Rates;
use crate::quotes::credit::Credit;

const ZEROS: Sheaf = [0.0; _];
const ONES: Sheaf = [1.0; _];

/// A netting set, and what is wanted of it.
pub struct NettingSet {
    pub rates: Rates,
    pub assets: Vec<Underlying>,
    /// A root of the correlation matrix of the spots and, last, the rate.
    pub correlation_root: Vec<Vec<f64>>,
    /// Each with the place of its asset.
    pub trades: Vec<Trade<(usize, Contract)>>,
    pub swaps: Vec<Trade<Swap>>,
    pub counterparty: Credit,
    pub own: Option<Credit>,
    pub collateral: Collateral,
    pub timing: Timing,
    pub resolution: Resolution,
    pub pfe_levels: Vec<f64>,
    pub sensitivities: Vec<Sensitivity>,
    pub with_contributions: bool,
    pub with_buckets: bool,
}

impl NettingSet {
    /// Whether the spike in exposure after a payment counts for its length. Listed dates are taken as they are.
    fn spreads_spikes(&self) -> bool {
        self.timing.is_even
            && self.collateral.margin_period > 0.0
            && !self.collateral.withholds_flows
    }

    fn follows_payments(&self) -> bool {
        self.spreads_spikes() || self.collateral.withholds_flows
    }
}

//! A netting set in its market, and what is wanted of it.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::collateral::Collateral;
use super::timing::Timing;
use crate::engines::Trade;
use crate::engines::simulation::{MaySimulate, Simulation};
use crate::engines::swap::Swap;
use crate::market::Diffusions;
use crate::products::path_dependent::{Contract, Resolution};
use crate::quotes::credit::Credit;

/// A derivative of the CVA: the first (`delta`) or second (`gamma`) with respect to each spot, or the first with
/// respect to `v0` or `volatility` (`vega`), the rate (`rho`), or the counterparty's hazard rate (`credit`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Sensitivity {
    Delta,
    Gamma,
    Vega,
    Rho,
    Credit,
}

#[derive(Clone)]
pub struct NettingSet {
    pub market: Diffusions,
    /// The trades on assets, each with the index of its asset.
    pub trades: Vec<Trade<(usize, Contract)>>,
    pub swaps: Vec<Trade<Swap>>,
    pub counterparty: Arc<Credit>,
    pub own: Option<Arc<Credit>>,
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
    pub(super) fn spreads_spikes(&self) -> bool {
        self.timing.is_even
            && self.collateral.margin_period > 0.0
            && !self.collateral.withholds_flows
    }

    pub(super) fn follows_payments(&self) -> bool {
        self.spreads_spikes() || self.collateral.withholds_flows
    }
}

impl MaySimulate for NettingSet {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        Some(&mut self.timing.simulation)
    }
}

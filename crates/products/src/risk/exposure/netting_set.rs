//! A netting set, and what is wanted of it.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::closed_form::ClosedForm;
use super::collateral::Collateral;
use crate::engines::Trade;
use crate::products::path_dependent::{Contract, Resolution};
use crate::quotes::credit::Credit;
use crate::quotes::{Curve, Rates};

/// The places of the adjustments in a list of them. The CVA's derivative by the hazard rate comes last.
pub const CVA: usize = 0;
pub const DVA: usize = 1;
pub const FCA: usize = 2;
pub const FBA: usize = 3;
pub const ADJUSTMENTS: usize = 5;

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

/// The trades' indices count from 0 within the set.
#[derive(Clone)]
pub struct NettingSet {
    /// The assets that get grids, rising, and the trades on those, each with its asset.
    pub assets: Vec<usize>,
    pub on_grids: Arc<[Trade<(usize, Contract)>]>,
    pub closed_form: Arc<[Trade<ClosedForm>]>,
    pub counterparty: Arc<Credit>,
    pub own: Option<Arc<Credit>>,
    /// The spreads at which we borrow and lend.
    pub funding: Option<[Curve; 2]>,
    pub collateral: Collateral,
    /// Whether the request gave only the number of the dates.
    pub has_even_dates: bool,
    /// Whether each path's value and exposure are kept, for wrong-way risk.
    pub keeps_paths: bool,
    pub resolution: Resolution,
    /// The derivatives that are found in the same run, with their profiles.
    pub sensitivities: Vec<Sensitivity>,
    pub with_contributions: bool,
    pub with_buckets: bool,
}

impl NettingSet {
    pub fn trade_count(&self) -> usize {
        self.on_grids.len() + self.closed_form.len()
    }

    /// Whether the spike in exposure after a payment counts for its length. Listed dates are taken as they are.
    pub(super) fn spreads_spikes(&self) -> bool {
        self.has_even_dates
            && self.collateral.margin_period > 0.0
            && !self.collateral.withholds_flows
    }

    pub(super) fn follows_payments(&self) -> bool {
        self.spreads_spikes() || self.collateral.withholds_flows
    }

    /// What a unit of discounted exposure at the end of a span adds to each adjustment. It is the negative exposure for
    /// DVA and FBA. `rates` are the first currency's.
    pub fn weights(&self, rates: &Rates, [from, to]: [f64; 2]) -> [f64; ADJUSTMENTS] {
        let loss = |credit: &Credit| (1.0 - credit.recovery) * credit.default_between(from, to);
        let counterparty = &self.counterparty;
        let by_hazard = || {
            (1.0 - counterparty.recovery)
                * (to * counterparty.survival(to) - from * counterparty.survival(from))
        };
        let [borrowing, lending] = self.funding.as_ref().map_or([0.0; 2], |spreads| {
            let alive = counterparty.survival(from)
                * self.own.as_ref().map_or(1.0, |own| own.survival(from));
            let growth = rates.discount(from) / rates.discount(to);
            spreads
                .each_ref()
                .map(|own| alive * growth * (own.integral(to) - own.integral(from)).exp_m1())
        });
        [
            loss(counterparty),
            self.own.as_deref().map_or(0.0, loss),
            borrowing,
            lending,
            if self.sensitivities.contains(&Sensitivity::Credit) { by_hazard() } else { 0.0 },
        ]
    }
}

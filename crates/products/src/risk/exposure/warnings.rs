//! What to know of a netting set before relying on its exposure.

use super::account::SAME_TIME;
use super::closed_form::Holdings;
use super::{Dynamics, NettingSet, Schedule};
use crate::base::{Context, Result};

/// A bias that is clearly above this share of the CVA gets a warning.
pub const NOTABLE_BIAS: f64 = 0.01;

/// A standard error above this share of its estimate rests on too few paths to be trusted.
pub const UNRELIABLE: f64 = 0.2;

/// A trade gets a warning if the dates leave out more than this share of its life.
const MOST_UNSEEN: f64 = 0.1;

/// Above this standard deviation of a log spot, its variance comes from paths rarer than one in a million.
const WILD: f64 = 2.4;

impl Dynamics {
    pub(in crate::risk) fn warn_of_tails<'a>(
        &self,
        sets: impl IntoIterator<Item = &'a NettingSet>,
        context: &Context,
    ) {
        let expiries = |set: &'a NettingSet| {
            let in_closed_form = set
                .closed_form
                .iter()
                .filter_map(|trade| Some((trade.contract.asset()?, trade.expiry)));
            set.on_grids.iter().map(|trade| (trade.contract.0, trade.expiry)).chain(in_closed_form)
        };
        if sets
            .into_iter()
            .flat_map(expiries)
            .any(|(asset, expiry)| self.deviation(asset, expiry) > WILD)
        {
            context.warn("heavy_tails", "Volatility × √expiry is so high that exposure may lie in a tail that these paths barely reach. The standard errors may be too small.");
        }
    }
}

impl Schedule {
    pub fn warn_of_dates(
        &self,
        set: &NettingSet,
        dynamics: &Dynamics,
        context: &Context,
    ) -> Result<()> {
        let on_grids = || set.on_grids.iter().map(|trade| (trade.pointer, trade.expiry));
        let in_closed_form = set.closed_form.iter().map(|trade| {
            // A swap that ends on the first date counts on none.
            let is_swap = trade.contract.asset().is_none() && !trade.contract.is_swaption();
            let ends_first =
                self.dates.get(1).is_some_and(|&first| trade.expiry < first + SAME_TIME);
            (trade.pointer, if is_swap && ends_first { 0.5 * trade.expiry } else { trade.expiry })
        });
        for (pointer, expiry) in on_grids().chain(in_closed_form) {
            if self.share_unseen(expiry) > MOST_UNSEEN {
                context.warn_at(pointer, "coarse_dates", || {
                    "it expires between two dates, so its exposure counts for nothing over more than a tenth of its life. Add its expiry to `simulation.dates`, or use more.".into()
                });
            }
        }
        let margin_period = set.collateral.margin_period;
        if margin_period == 0.0 || set.follows_payments() {
            return Ok(());
        }
        let mut payments = Vec::new();
        for trade in set.closed_form.chunks(1) {
            let holdings = Holdings::of(trade, dynamics, context)?;
            payments.extend(holdings.all_parts().map(|part| (trade[0].pointer, part.end)));
        }
        for (pointer, time) in payments
            .into_iter()
            .chain(on_grids().map(|(pointer, expiry)| (pointer, expiry + SAME_TIME)))
        {
            if self.meets_spike(time, margin_period) {
                context.warn_at(pointer, "coarse_dates", || {
                    "a date lies in the margin period after one of its payments, so that spike in exposure counts for the date's whole interval. Give `simulation.dates` as a number.".into()
                });
            }
        }
        Ok(())
    }
}

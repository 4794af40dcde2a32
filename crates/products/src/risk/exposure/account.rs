//! The collateral history of a wide block of paths: balances, the values on which they were called, and later payments.
//! These depend on a path's whole past, so each path draws which trades are alive.

use std::collections::VecDeque;
use std::iter::zip;

use super::schedule::Stop;
use super::{Collateral, ZEROS};
use crate::math::simd::{WideBlock, update};
use crate::math::sorted_distinct;

/// A payment within this many years after a time counts as made by that time.
pub const SAME_TIME: f64 = 1e-8;

/// An option still counts in the exposure on the day that it pays, so its payment is booked this much later.
pub const JUST_AFTER: f64 = 3.0 * SAME_TIME;

/// The collateral account of the netting set in one scenario, or of one trade.
pub struct Account {
    /// The value at the last observation.
    pub value: WideBlock,
    balance: WideBlock,
    /// The margin calls whose balances are held at later dates.
    calls: VecDeque<Call>,
    /// The times of payments, and all that has been received up to each.
    received: VecDeque<(f64, WideBlock)>,
}

pub struct Call {
    observation: usize,
    pub value: WideBlock,
    pub balance: WideBlock,
}

/// One term of an exposure: its weight, and the time up to which the margin period's payments have been made. `None`
/// means that all are withheld.
pub type Term = (f64, Option<f64>);

impl Default for Account {
    fn default() -> Self {
        let received = [(f64::NEG_INFINITY, ZEROS)].into();
        Self { value: ZEROS, balance: ZEROS, calls: VecDeque::new(), received }
    }
}

impl Account {
    /// Payments come in order of time.
    pub fn receive(&mut self, time: f64, amount: &WideBlock) {
        let (last, mut total) = self.received.pop_back().unwrap_or((time, ZEROS));
        self.received.extend((time > last).then_some((last, total)));
        let sum = &mut total;
        update!(sum, |amount| sum + amount);
        self.received.push_back((time.max(last), total));
    }

    /// Makes the stop's margin call. `value` must already be the value at the stop's observation.
    pub fn make_call(&mut self, stop: Stop, collateral: Collateral) {
        let Self { value, balance, calls, .. } = self;
        if stop.time == 0.0 {
            balance.fill(collateral.on(0.0).call(value[0]));
        }
        if stop.is_call {
            update!(balance, |value| collateral.after_call(balance, value));
        }
        let is_needed =
            stop.is_called_on || (collateral.margin_period == 0.0 && stop.date.is_some());
        calls.extend(stop.observation.filter(|_| is_needed).map(|observation| Call {
            observation,
            value: *value,
            balance: *balance,
        }));
    }

    /// Drops the calls before `call`, and the payments before `since`, which no later spike needs.
    pub fn forget(&mut self, call: usize, since: f64) {
        while self.calls.pop_front_if(|kept| kept.observation < call).is_some() {}
        while self.received.get(1).is_some_and(|&(time, _)| time < since) {
            self.received.pop_front();
        }
    }

    /// The call whose balance is held at the date that is being measured.
    pub fn call(&self) -> &Call {
        &self.calls[0]
    }

    fn received_by(&self, time: f64) -> &WideBlock {
        &self.received[self.received.partition_point(|&(own, _)| own <= time + SAME_TIME) - 1].1
    }

    /// The ends of the margin periods whose payments are owed at `date`, each with its sign: the date's own, less the
    /// one up to `made_by`.
    pub fn periods_owed(date: f64, made_by: Option<f64>) -> impl Iterator<Item = (f64, f64)> {
        zip([1.0, -1.0], [date].into_iter().chain(made_by)).filter(move |_| made_by != Some(date))
    }

    /// The value at `date`, plus the payments that are owed.
    pub fn owed(&self, date: f64, margin_period: f64, made_by: Option<f64>) -> WideBlock {
        let mut total = self.value;
        for (sign, end) in Self::periods_owed(date, made_by) {
            let owed = &mut total;
            let [before, after] = [end - margin_period, end].map(|time| self.received_by(time));
            update!(owed, |before, after| owed + sign * (after - before));
        }
        total
    }

    /// A payment that has been made is exposed for one margin period, wherever the dates fall. So an interval
    /// is cut where such a period starts or ends, and each piece counts for its length. Empty with no payments.
    pub fn spikes(&self, [from, to]: [f64; 2], margin_period: f64) -> Vec<Term> {
        let times =
            self.received.iter().map(|&(time, _)| time).filter(|&time| time + margin_period > from);
        let cuts =
            times.flat_map(|time| [time, time + margin_period]).map(|time| time.clamp(from, to));
        let cuts: Vec<f64> = cuts.collect();
        let ends = [from, to].into_iter().filter(|_| !cuts.is_empty() && from < to);
        let piece =
            |&[start, end]: &[f64; 2]| ((end - start) / (to - from), Some(0.5 * (start + end)));
        sorted_distinct(cuts.iter().copied().chain(ends)).array_windows().map(piece).collect()
    }
}

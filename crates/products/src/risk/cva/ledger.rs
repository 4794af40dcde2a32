//! Keeping the accounts of a sheaf of paths from one stop to the next.

use std::iter::zip;

use super::ZEROS;
use super::account::{Account, SAME_TIME};
use super::exposure::Bundle;
use super::market::Market;
use super::scenarios::Scenarios;
use super::schedule::Stop;
use super::swaps::Valued;
use super::track::{Place, Stride, Values};
use crate::math::simd::{Sheaf, update};

/// An option counts on the day that it pays, so its payment comes this much later.
const JUST_AFTER: f64 = 3.0 * SAME_TIME;

/// Empty if the agreement is plain.
#[derive(Default)]
pub struct Ledger {
    pub scenarios: Vec<Account>,
    /// For contributions, each trade in today's market.
    pub trades: Vec<Account>,
}

impl Ledger {
    pub fn new(scenarios: usize, trades: usize) -> Self {
        let accounts = |count| (0..count).map(|_| Account::default()).collect();
        Self { scenarios: accounts(scenarios), trades: accounts(trades) }
    }

    /// Books what one view pays, through one of its sweeps if it is through any.
    fn receive(
        &mut self,
        view: usize,
        sweep: Option<usize>,
        time: f64,
        amount: &Sheaf,
        moment: Moment,
    ) {
        let Moment { market, scenarios: all, .. } = moment;
        if !market.schedule.follows_payments {
            return;
        }
        let asset = all.views[view].asset;
        let accounts = zip(&mut self.scenarios, &all.scenarios);
        accounts
            .filter(|(_, scenario)| scenario.views[asset] == view)
            .for_each(|(account, _)| account.receive(time, amount));
        let owner = sweep.filter(|_| view == asset).map(|sweep| market.books[asset].owners[sweep]);
        if let Some(account) = owner.and_then(|owner| self.trades.get_mut(owner)) {
            account.receive(time, amount);
        }
    }
}

/// A sheaf of paths at a stop.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub stop: Stop,
    /// The start and the end of the step that led to it.
    pub times: [f64; 2],
    /// For each view, and for each process.
    pub strides: &'a [Stride<'a>],
    pub places: &'a [Place],
    pub market: &'a Market<'a>,
    pub scenarios: &'a Scenarios,
}

impl Bundle {
    /// Books all up to the stop, before its exposure is measured. `values` are those of every view.
    pub fn enter(&mut self, moment: Moment, z: &Sheaf, values: &[Values]) {
        if !self.ledger.scenarios.is_empty() {
            self.pay_coupons(moment);
            self.end_early(false, moment);
            self.call(z, values, moment);
        }
    }

    /// Books what is paid at the stop but still counts there.
    pub fn leave(&mut self, moment: Moment) {
        let Moment { stop, strides, places, market, scenarios, .. } = moment;
        if self.ledger.scenarios.is_empty() {
            return;
        }
        self.end_early(true, moment);
        let time = stop.time + JUST_AFTER;
        for (index, (view, track)) in zip(&scenarios.views, &self.tracks).enumerate() {
            let pay = |sweep, amount: &Sheaf| {
                self.ledger.receive(index, Some(sweep), time, amount, moment)
            };
            track.expire(&strides[index], &places[view.path], pay);
            if stop.time == 0.0 && !market.books[view.asset].immediate.is_empty() {
                self.ledger.receive(
                    index,
                    None,
                    time,
                    &[market.paid_today(view.asset, view.spot); _],
                    moment,
                );
            }
        }
    }

    fn end_early(&mut self, by_exercise: bool, moment: Moment) {
        let Moment { stop, strides, places, scenarios, .. } = moment;
        let time = stop.time + if by_exercise { JUST_AFTER } else { 0.0 };
        for (index, (view, track)) in zip(&scenarios.views, &mut self.tracks).enumerate() {
            let pay = |sweep, amount: &Sheaf| {
                self.ledger.receive(index, Some(sweep), time, amount, moment)
            };
            track.end_early(&strides[index], &places[view.path], &self.draws, by_exercise, pay);
        }
    }

    fn pay_coupons(&mut self, Moment { times: step, market, scenarios: all, .. }: Moment) {
        let (fixed, Ledger { scenarios, trades }) = (&self.swaps.fixed, &mut self.ledger);
        let pay = |account: &mut Account, swaps: &Valued| {
            swaps
                .coupons_in(step)
                .iter()
                .for_each(|(time, coupon)| account.receive(*time, &coupon.on(&ZEROS, fixed)));
        };
        for (account, scenario) in zip(scenarios, &all.scenarios) {
            all.swaps.get(scenario.swaps).inspect(|swaps| pay(account, swaps));
        }
        for (trade, swaps) in zip(&market.set.swaps, &market.swaps_apart) {
            trades.get_mut(trade.place).into_iter().for_each(|account| pay(account, swaps));
        }
    }

    /// Values every account at a look, and makes its call.
    fn call(&mut self, z: &Sheaf, values: &[Values], moment: Moment) {
        let Moment { stop, market, scenarios: all, .. } = moment;
        let Some(look) = stop.look else { return };
        let Ledger { scenarios, trades } = &mut self.ledger;
        for (account, scenario) in zip(&mut *scenarios, &all.scenarios) {
            account.value = *self.swaps.now.get(scenario.swaps).unwrap_or(&ZEROS);
            for (book, &view) in zip(market.books, &scenario.views) {
                let (total, ungated) = (&mut account.value, values[view].ungated());
                update!(total, |ungated| total + ungated);
                for &sweep in book.chains.iter().flat_map(|chain| &chain.sweeps) {
                    self.tracks[view].add_if_alive(sweep, &values[view].sweeps[sweep], total);
                }
            }
        }
        if !trades.is_empty() && (stop.is_called_on || stop.date.is_some()) {
            trades.iter_mut().for_each(|account| account.value = ZEROS);
            for (asset, book) in market.books.iter().enumerate() {
                let variance = market.set.assets[asset].process.v0;
                for (sweep, &owner) in book.owners.iter().enumerate() {
                    let today =
                        || [all.views[asset].grids[sweep].solution.today(1.0, variance)[0]; _];
                    let own = if look == 0 { today() } else { values[asset].sweeps[sweep] };
                    self.tracks[asset].add_if_alive(sweep, &own, &mut trades[owner].value);
                }
            }
            for (trade, swaps) in zip(&market.set.swaps, &market.swaps_apart) {
                trades[trade.place].value = swaps.values[look].on(z, &self.swaps.fixed);
            }
        }
        scenarios
            .iter_mut()
            .chain(trades)
            .for_each(|account| account.look(stop, market.set.collateral));
    }
}

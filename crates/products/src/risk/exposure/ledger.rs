//! Keeping the accounts of a wide block of paths from one stop to the next.

use std::iter::zip;

use super::ZEROS;
use super::account::{Account, JUST_AFTER};
use super::closed_form::Held;
use super::pricer::Pricer;
use super::scenarios::Scenarios;
use super::schedule::Stop;
use super::survival_state::{Position, StepCoefficients, SurvivalState, Values};
use crate::math::simd::{WideBlock, update};

/// The collateral accounts. They are empty if the agreement is plain (see `Collateral::is_plain`).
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

    /// Books a payment by one view. `problem` is the PDE problem that makes it, if any.
    fn receive(
        &mut self,
        view: usize,
        problem: Option<usize>,
        time: f64,
        amount: &WideBlock,
        moment: Moment,
    ) {
        let Moment { pricer, scenarios: all, exchange_rates, .. } = moment;
        if !pricer.schedule.follows_payments {
            return;
        }
        let book = all.views[view].book;
        let (amount, rate) = (&mut { *amount }, &exchange_rates[pricer.currency(book)]);
        update!(amount, |rate| amount * rate);
        let accounts = zip(&mut self.scenarios, &all.scenarios);
        accounts
            .filter(|(_, scenario)| scenario.views[book] == view)
            .for_each(|(account, _)| account.receive(time, amount));
        let owner =
            problem.filter(|_| view == book).map(|problem| pricer.books[book].owners[problem]);
        if let Some(account) = owner.and_then(|owner| self.trades.get_mut(owner)) {
            account.receive(time, amount);
        }
    }
}

/// A wide block of paths at a stop.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub stop: Stop,
    /// By currency, over today's.
    pub exchange_rates: &'a [WideBlock],
    /// The step's coefficients for each view; `positions` has one entry for each process.
    pub view_steps: &'a [StepCoefficients<'a>],
    pub positions: &'a [Position],
    pub pricer: &'a Pricer,
    pub scenarios: &'a Scenarios,
}

/// What is known of the trades along a wide block of paths.
pub struct TradeStates {
    pub first_path: usize,
    pub live: usize,
    /// A pair of uniform draws for each chain.
    pub draws: Vec<[WideBlock; 2]>,
    pub survival_states: Vec<SurvivalState>,
    /// The trades in closed form under each set of curves, and for contributions each for itself.
    pub held: Vec<Held>,
    pub apart: Vec<Held>,
    pub ledger: Ledger,
    pub totals: Vec<WideBlock>,
}

impl TradeStates {
    /// Books everything up to the stop, before its exposure is measured. `values` has an entry for every view.
    pub fn enter(&mut self, moment: Moment, values: &[Values]) {
        if !self.ledger.scenarios.is_empty() {
            self.pay_coupons(moment);
            self.end_early(false, moment);
            self.call(values, moment);
        }
    }

    /// Books the payments at the stop that still count in its exposure.
    pub fn leave(&mut self, moment: Moment) {
        let Moment { stop, view_steps, positions, pricer, scenarios, .. } = moment;
        if self.ledger.scenarios.is_empty() {
            return;
        }
        self.end_early(true, moment);
        let time = stop.time + JUST_AFTER;
        for (index, (view, survival_state)) in
            zip(&scenarios.views, &self.survival_states).enumerate()
        {
            let pay = |problem, amount: &WideBlock| {
                self.ledger.receive(index, Some(problem), time, amount, moment)
            };
            survival_state.expire(&view_steps[index], &positions[view.path], pay);
            if stop.time == 0.0 && !pricer.books[view.book].immediate.is_empty() {
                self.ledger.receive(
                    index,
                    None,
                    time,
                    &[pricer.paid_today(view.book, view.spot); _],
                    moment,
                );
            }
        }
    }

    fn end_early(&mut self, by_exercise: bool, moment: Moment) {
        let Moment { stop, view_steps, positions, scenarios, .. } = moment;
        let time = stop.time + if by_exercise { JUST_AFTER } else { 0.0 };
        for (index, (view, survival_state)) in
            zip(&scenarios.views, &mut self.survival_states).enumerate()
        {
            let pay = |problem, amount: &WideBlock| {
                self.ledger.receive(index, Some(problem), time, amount, moment)
            };
            survival_state.end_early(
                &view_steps[index],
                &positions[view.path],
                &self.draws,
                by_exercise,
                pay,
            );
        }
    }

    fn pay_coupons(&mut self, Moment { pricer, scenarios: all, .. }: Moment) {
        let Ledger { scenarios, trades } = &mut self.ledger;
        let pay = |account: &mut Account, held: &Held| {
            held.paid.iter().for_each(|(time, amount)| account.receive(*time, amount));
        };
        for (account, scenario) in zip(scenarios, &all.scenarios) {
            self.held.get(scenario.valued).inspect(|held| pay(account, held));
        }
        for (trade, held) in zip(&*pricer.set.closed_form, &self.apart) {
            pay(&mut trades[trade.index], held);
        }
    }

    /// Values every account at an observation, and makes its margin call.
    fn call(&mut self, values: &[Values], moment: Moment) {
        let Moment { stop, pricer, scenarios: all, .. } = moment;
        let Some(observation) = stop.observation else { return };
        let Ledger { scenarios, trades } = &mut self.ledger;
        for (account, scenario) in zip(&mut *scenarios, &all.scenarios) {
            account.value = self.held.get(scenario.valued).map_or(ZEROS, |own| own.now);
            for (book, &view) in zip(&pricer.books, &scenario.views) {
                let total = &mut account.value;
                let unconditional = values[view].unconditional();
                update!(total, |unconditional| total + unconditional);
                for &problem in book.chains.iter().flat_map(|chain| &chain.problems) {
                    self.survival_states[view].add_if_alive(
                        problem,
                        &values[view].problems[problem],
                        total,
                    );
                }
            }
        }
        if !trades.is_empty() && (stop.is_called_on || stop.date.is_some()) {
            trades.iter_mut().for_each(|account| account.value = ZEROS);
            for (index, (book, view)) in zip(&pricer.books, &all.views).enumerate() {
                for (problem, &owner) in book.owners.iter().enumerate() {
                    let today = || {
                        [view.grids[problem].solution.today(view.spot, view.underlying.process.v0)
                            [0]; _]
                    };
                    let own =
                        if observation == 0 { today() } else { values[index].problems[problem] };
                    self.survival_states[index].add_if_alive(
                        problem,
                        &own,
                        &mut trades[owner].value,
                    );
                }
            }
            for (trade, held) in zip(&*pricer.set.closed_form, &self.apart) {
                trades[trade.index].value = held.now;
            }
        }
        scenarios
            .iter_mut()
            .chain(trades)
            .for_each(|account| account.make_call(stop, pricer.set.collateral));
    }
}

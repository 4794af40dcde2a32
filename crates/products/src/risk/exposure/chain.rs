//! The states of one chain of problems along a wide block of paths.
//!
//! The chance that a path's extreme lies between two barriers is the difference of their weights. What ends
//! after the collateral was called is independent of what ended before.

use super::survival_state::Observation;
use super::{ONES, ZEROS};
use crate::math::simd::{WideBlock, update};

/// One state of some trades.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub chance: &'a WideBlock,
    pub value: &'a WideBlock,
    /// The value when the collateral was called, if that was earlier.
    pub called: &'a WideBlock,
}

/// A chain as it stands at one date.
#[derive(Clone, Copy)]
pub struct Standing<'a> {
    pub problems: &'a [usize],
    pub now: Observation<'a>,
    /// The observation at the margin call, if that was before this date.
    pub at_call: Option<Observation<'a>>,
    /// Two uniform draws: one for before the margin call and one for after it.
    pub draws: &'a [WideBlock; 2],
}

impl Standing<'_> {
    /// Gives the chance that a problem which was alive at the call still is.
    pub fn with_survival(&self, problem: usize, visit: impl FnOnce(&WideBlock)) {
        let now = &self.now.weights[problem];
        let Some(Observation { weights, .. }) = self.at_call else { return visit(now) };
        let since = &mut { *now };
        let then = &weights[problem];
        update!(since, |then| since / (then + 1e-200));
        visit(since);
    }

    /// Adds `amount` on the paths whose draws leave a problem alive: now, or else `at_call`.
    pub fn add_if_alive(
        &self,
        problem: usize,
        at_call: bool,
        amount: &WideBlock,
        total: &mut WideBlock,
    ) {
        let [first, second] = self.draws;
        let now = &self.now.weights[problem];
        match self.at_call.map(|observation| &observation.weights[problem]) {
            None => {
                update!(total, |amount, first, now| total + if first < now { amount } else { 0.0 })
            }
            Some(then) => update!(total, |amount, first, second, now, then| {
                total
                    + if (first < then) & (at_call | (second * then < now)) { amount } else { 0.0 }
            }),
        }
    }

    /// Visits `rest` combined with each state at the margin call, with the number of problems ended by then.
    pub fn each_call(&self, rest: State, visit: &mut dyn FnMut(State, usize)) {
        let Some(observation) = self.at_call else { return visit(rest, 0) };
        let then = Self { now: observation, at_call: None, ..*self };
        then.each_state(0, [rest.chance, rest.called], &mut |[chance, called], gone| {
            visit(State { chance, value: rest.value, called }, gone);
        });
    }

    /// Like [`Self::each_call`], but visits each current state that can follow, with the number ended by now.
    pub fn each_outcome(&self, rest: State, visit: &mut dyn FnMut(State, usize)) {
        self.each_call(rest, &mut |state, gone| {
            self.each_state(gone, [state.chance, state.value], &mut |[chance, value], ended| {
                visit(State { chance, value, called: state.called }, ended);
            });
        });
    }

    /// For each possible number of ended problems from `gone` on, visits its probability times `before`, and `value`
    /// plus the values of the surviving problems.
    fn each_state(
        &self,
        gone: usize,
        [before, value]: [&WideBlock; 2],
        visit: &mut dyn FnMut([&WideBlock; 2], usize),
    ) {
        let [farther, chance, value] = &mut [ONES, ZEROS, *value];
        for (ended, &problem) in self.problems.iter().enumerate().skip(gone).rev() {
            self.with_survival(problem, |nearer| {
                update!(chance, |before, farther, nearer| before * (farther - nearer));
                *farther = *nearer;
            });
            visit([chance, value], ended + 1);
            let own = &self.now.values.problems[problem];
            update!(value, |own| value + own);
        }
        update!(chance, |before, farther| before * farther);
        visit([chance, value], gone);
    }
}

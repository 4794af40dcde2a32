//! From the values of trades to exposure, averaged over the states of what may still be alive.

use std::iter::{successors, zip};

use super::book::{Book, Chain};
use super::chain::{Standing, State};
use super::closed_form::Held;
use super::survival_state::{Observation, SurvivalState, Values};
use super::{Collateral, ONES, ZEROS};
use crate::math::elementary::larger;
use crate::math::simd::{WideBlock, update};

/// The netting set along a wide block of paths, at one date and in one scenario.
pub struct Netting<'a> {
    pub books: &'a [Book],
    /// The chains that are averaged over, each with the index of its book.
    pub open: &'a [(usize, &'a Chain)],
    pub collateral: Collateral,
    /// Whether the collateral was called before this date.
    pub lagged: bool,
    /// The index of each book's view in `values` and `survival_states`.
    pub views: &'a [usize],
    pub values: &'a [Values],
    pub survival_states: &'a [SurvivalState],
    pub closed_form: Option<&'a Held>,
    /// A pair of uniform draws for each chain of each book.
    pub draws: &'a [[WideBlock; 2]],
}

/// How many problems have ended in one chain, and in those after it.
struct Ended<'a> {
    count: usize,
    next: Option<&'a Self>,
}

fn add(total: &mut WideBlock, more: &WideBlock) {
    update!(total, |more| total + more);
}

impl<'a> Netting<'a> {
    fn standing(&self, (book, chain): (usize, &'a Chain)) -> Standing<'a> {
        let view = self.views[book];
        let draws = &self.draws[chain.index];
        let survival_state = &self.survival_states[view];
        let now = Observation { values: &self.values[view], weights: &survival_state.weights };
        Standing {
            problems: &chain.problems,
            now,
            at_call: survival_state.at_call().filter(|_| self.lagged),
            draws,
        }
    }

    fn values(&self, view: usize, at_call: bool) -> &'a Values {
        self.survival_states[view]
            .at_call()
            .filter(|_| at_call)
            .map_or(&self.values[view], |observation| observation.values)
    }

    /// The value of the trades whose state is certain or drawn, now or `at_call`. With `one_state`, every chain is
    /// drawn. The result is stored in `total` if it has several parts.
    fn settle<'b>(
        &'b self,
        one_state: bool,
        at_call: bool,
        total: &'b mut WideBlock,
    ) -> &'b WideBlock {
        let mut parts = (self.views.iter().map(|&view| self.values(view, at_call).unconditional()))
            .chain(self.closed_form.map(|own| if at_call { own.called() } else { &own.now }))
            .peekable();
        let books = self.books.iter().enumerate();
        let mut drawn = books
            .flat_map(|(index, book)| book.chains.iter().map(move |chain| (index, chain)))
            .filter(|(_, chain)| chain.sampled || one_state)
            .peekable();
        let first = parts.next().unwrap_or(&ZEROS);
        if parts.peek().is_none() && drawn.peek().is_none() {
            return first;
        }
        *total = *first;
        parts.for_each(|part| add(total, part));
        for (index, chain) in drawn {
            let standing = self.standing((index, chain));
            let values = &self.values(self.views[index], at_call).problems;
            for &problem in &chain.problems {
                standing.add_if_alive(problem, at_call, &values[problem], total);
            }
        }
        total
    }

    /// The state of the trades whose state is certain or drawn. The two wide blocks are scratch space for it.
    pub fn settled<'b>(
        &'b self,
        one_state: bool,
        [now, then]: &'b mut [WideBlock; 2],
    ) -> State<'b> {
        let value = self.settle(one_state, false, now);
        let called = if self.lagged { self.settle(one_state, true, then) } else { value };
        State { chance: &ONES, value, called }
    }

    /// Sets `total` to the exposure in one state.
    pub fn exposure(&self, State { value, called, .. }: State, total: &mut WideBlock) {
        let collateral = self.collateral;
        let called = if self.lagged { called } else { value };
        if !collateral.is_agreed {
            return update!(total, |value| larger(value, 0.0));
        }
        update!(total, |value, called| collateral.exposure(1.0, value, collateral.call(called)));
    }

    /// Sets `total` to the mean exposure over the states of the open chains: ours to the counterparty if `side` is 1,
    /// and the counterparty's to us if -1.
    pub fn mean_exposure(&self, side: f64, settled: State, total: &mut WideBlock) {
        let collateral = self.collateral;
        match (collateral.is_agreed, self.lagged) {
            (false, _) => self.mean(settled, total, move |value, _| larger(side * value, 0.0)),
            (true, false) => self.mean(settled, total, move |value, _| {
                collateral.exposure(side, value, collateral.call(value))
            }),
            (true, true) => self.mean(settled, total, move |value, called| {
                collateral.exposure(side, value, collateral.call(called))
            }),
        }
    }

    /// The mean of a function of the value and of that at the call. The last open chain is summed by parts,
    /// which takes one pass for each of its problems.
    fn mean(&self, settled: State, total: &mut WideBlock, of: impl Fn(f64, f64) -> f64 + Copy) {
        let Some((&last, others)) = self.open.split_last() else {
            let State { value, called, .. } = settled;
            return update!(total, |value, called| of(value, called));
        };
        let last = self.standing(last);
        let mut is_first = true;
        if let ([], &[problem], false) = (others, last.problems, self.lagged) {
            let value = settled.value;
            let own = &last.now.values.problems[problem];
            let alive = &last.now.weights[problem];
            return update!(total, |value, own, alive| {
                let without = of(value, value);
                alive.mul_add(of(value + own, value) - without, without)
            });
        }
        let mut add_state = |State { chance, value, called }: State, gone: usize| {
            if std::mem::take(&mut is_first) {
                update!(total, |chance, value, called| chance * of(value, called));
            } else {
                update!(total, |chance, value, called| total + chance * of(value, called));
            }
            let mut beyond = None;
            for (rank, &problem) in last.problems.iter().enumerate().skip(gone).rev() {
                let own = &last.now.values.problems[problem];
                let without = beyond.as_ref().unwrap_or(value);
                last.with_survival(problem, |survival| {
                    update!(total, |chance, survival, without, own, called| {
                        total
                            + chance * survival * (of(without + own, called) - of(without, called))
                    });
                });
                if rank > gone {
                    add(beyond.get_or_insert(*value), own);
                }
            }
        };
        self.each_state(others, settled, None, &mut |rest, _| last.each_call(rest, &mut add_state));
    }

    /// Visits `rest` combined with each joint state of `chains`, with the number of problems ended in each chain.
    fn each_state(
        &self,
        chains: &[(usize, &'a Chain)],
        rest: State,
        earlier: Option<&Ended>,
        visit: &mut dyn FnMut(State, Option<&Ended>),
    ) {
        let Some((&chain, others)) = chains.split_last() else { return visit(rest, earlier) };
        self.standing(chain).each_outcome(rest, &mut |state, count| {
            self.each_state(others, state, Some(&Ended { count, next: earlier }), visit);
        });
    }

    /// The mean of exposure / value: over all states, and for each open chain by its number ended.
    fn ratios(&self, settled: State) -> (WideBlock, Vec<Vec<WideBlock>>) {
        let mut by_ended: Vec<Vec<WideBlock>> =
            self.open.iter().map(|(_, chain)| vec![ZEROS; chain.problems.len() + 1]).collect();
        let mut total = ZEROS;
        let ratio = &mut { ZEROS };
        self.each_state(
            self.open,
            settled,
            None,
            &mut |state @ State { chance, value, .. }, ended| {
                self.exposure(state, ratio);
                update!(ratio, |chance, value| if value > 0.0 {
                    chance * ratio / value
                } else {
                    0.0
                });
                add(&mut total, ratio);
                zip(&mut by_ended, successors(ended, |ended| ended.next))
                    .for_each(|(sums, ended)| add(&mut sums[ended.count], ratio));
            },
        );
        (total, by_ended)
    }

    /// Calls `give` with each problem's trade and two factors whose product is its share of the exposure, split by
    /// value. Returns the exposure per unit of value for a trade with no early termination.
    pub fn share_out(
        &self,
        settled: State,
        mut give: impl FnMut(usize, [&WideBlock; 2]),
    ) -> WideBlock {
        let (total, by_ended) = self.ratios(settled);
        let mut share = |book: usize, problem: usize, ratio: &WideBlock| {
            let value = &self.values[self.views[book]].problems[problem];
            give(self.books[book].owners[problem], [ratio, value]);
        };
        for (index, book) in self.books.iter().enumerate() {
            book.unconditional.iter().for_each(|&problem| share(index, problem, &total));
            for chain in book.chains.iter().filter(|chain| chain.sampled) {
                for &problem in &chain.problems {
                    let mut alive = ZEROS;
                    self.standing((index, chain)).add_if_alive(problem, false, &total, &mut alive);
                    share(index, problem, &alive);
                }
            }
        }
        for (&(index, chain), by_ended) in zip(self.open, &by_ended) {
            let mut alive = ZEROS;
            for (&problem, ratio) in zip(&chain.problems, by_ended) {
                add(&mut alive, ratio);
                share(index, problem, &alive);
            }
        }
        total
    }
}

//! From the values of trades to exposure, averaged over the states of what may still be alive.

use std::iter::zip;

use super::Collateral;
use super::book::Book;
use super::track::Look;
use crate::math::simd::{Block, ONES, ZEROS, lanes, update};

/// Each chain that is averaged over at least doubles the states, so there are never this many.
const MOST_OPEN: usize = 32;

/// One state of some trades.
#[derive(Clone)]
struct Outcome {
    chance: Block,
    value: Block,
    /// The value when the collateral was called, if that was earlier.
    called: Block,
    /// How many sweeps of its chain have ended by now.
    ended: usize,
}

static NOTHING: Outcome = Outcome { chance: ONES, value: ZEROS, called: ZEROS, ended: 0 };

fn set_sum(total: &mut Block, a: &Block, b: &Block) {
    update!(total, |a, b| a + b);
}

fn add(total: &mut Block, more: &Block) {
    update!(total, |more| total + more);
}

/// One view's trades at one date.
pub struct Position {
    certain: Outcome,
    chains: Vec<Vec<Outcome>>,
}

impl Position {
    pub fn new(book: &Book) -> Self {
        Self { certain: NOTHING.clone(), chains: vec![Vec::new(); book.chains.len()] }
    }

    /// Without an `earlier` look, the collateral follows the value at once.
    pub fn set(&mut self, book: &Book, now: &Look, earlier: Option<&Look>) {
        let totals = [(&mut self.certain.value, Some(now)), (&mut self.certain.called, earlier)];
        for (total, look) in totals.into_iter().filter_map(|(total, look)| Some((total, look?))) {
            total.fill(look.today);
            zip(&book.sweeps, &look.values)
                .filter(|(sweep, _)| sweep.gate.is_none())
                .for_each(|(_, value)| add(total, value));
        }
        for (outcomes, chain) in zip(&mut self.chains, &book.chains) {
            match earlier {
                None => set_states(outcomes, &chain.sweeps, now),
                Some(earlier) => set_pairs(outcomes, &chain.sweeps, now, earlier),
            }
        }
    }
}

/// One outcome for each number of sweeps that may have ended. The chance that the path's extreme
/// lies between two barriers is the difference of their weights.
fn set_states(outcomes: &mut Vec<Outcome>, sweeps: &[usize], look: &Look) {
    outcomes.resize_with(sweeps.len() + 1, || NOTHING.clone());
    let (mut farther, mut beyond) = (&ONES, &ZEROS);
    for (count, Outcome { chance, value, ended, .. }) in outcomes.iter_mut().enumerate().rev() {
        let nearer = count.checked_sub(1).map_or(&ZEROS, |last| &look.weights[sweeps[last]]);
        update!(chance, |farther, nearer| farther - nearer);
        set_sum(value, beyond, sweeps.get(count).map_or(&ZEROS, |&sweep| &look.values[sweep]));
        (*ended, farther, beyond) = (count, nearer, value);
    }
}

/// One for each state at the call and each that can follow it. What ends after the call is
/// independent of what ended before.
fn set_pairs(outcomes: &mut Vec<Outcome>, sweeps: &[usize], now: &Look, earlier: &Look) {
    let weights = zip(&now.weights, &earlier.weights)
        .map(|(now, then)| lanes!(|now, then| now / (then + 1e-200)));
    let since = Look { values: now.values.clone(), weights: weights.collect(), today: 0.0 };
    let (mut first, mut second) = (Vec::new(), Vec::new());
    set_states(&mut first, sweeps, earlier);
    outcomes.clear();
    for Outcome { chance: before, value: called, ended: gone, .. } in &first {
        set_states(&mut second, &sweeps[*gone..], &since);
        outcomes.extend(second.iter().map(|Outcome { chance, value, ended, .. }| Outcome {
            chance: lanes!(|before, chance| before * chance),
            value: *value,
            called: *called,
            ended: gone + ended,
        }));
    }
}

/// Adds to `total` one part of the outcome that a uniform draw picks.
fn add_picked<'a>(
    total: &mut Block,
    outcomes: &'a [Outcome],
    draws: &Block,
    part: impl Fn(&'a Outcome) -> &'a Block,
) {
    let (left, picked) = (&mut { *draws }, &mut { ZEROS });
    for outcome in outcomes {
        let (chance, own) = (&outcome.chance, part(outcome));
        update!(picked, |left, own| if left > 0.0 { own } else { picked });
        update!(left, |chance| left - chance);
    }
    add(total, picked);
}

/// The netting set at one date in one scenario.
pub struct Netted<'a> {
    collateral: Collateral,
    certain: Outcome,
    /// The chains that are averaged over, each with its place among all chains.
    open: Vec<(usize, &'a [Outcome])>,
    /// Whether the collateral was called before this date.
    lagged: bool,
}

impl<'a> Netted<'a> {
    pub fn new(collateral: Collateral, lagged: bool) -> Self {
        Self { collateral, certain: NOTHING.clone(), open: Vec::new(), lagged }
    }

    /// `draws` has a block for each chain of each book. With `one_state`, every chain is drawn.
    pub fn set(
        &mut self,
        positions: impl Iterator<Item = &'a Position>,
        books: &[Book],
        draws: &[Block],
        one_state: bool,
    ) {
        let (Self { certain: Outcome { value, called, .. }, open, lagged, .. }, mut place) =
            (self, 0);
        open.clear();
        value.fill(0.0);
        called.fill(0.0);
        for (position, book) in zip(positions, books) {
            add(value, &position.certain.value);
            if *lagged {
                add(called, &position.certain.called);
            }
            for (outcomes, chain) in zip(&position.chains, &book.chains) {
                if chain.sampled || one_state {
                    add_picked(value, outcomes, &draws[place], |outcome| &outcome.value);
                    if *lagged {
                        add_picked(called, outcomes, &draws[place], |outcome| &outcome.called);
                    }
                } else {
                    open.push((place, outcomes));
                }
                place += 1;
            }
        }
    }

    /// Adds what is never ended early: its value, and that when the collateral was called.
    pub fn add_certain(&mut self, [value, called]: &[Block; 2]) {
        add(&mut self.certain.value, value);
        add(&mut self.certain.called, called);
    }

    fn called<'b>(&self, outcome: &'b Outcome) -> &'b Block {
        if self.lagged { &outcome.called } else { &outcome.value }
    }

    /// Sets `total` to the mean exposure: to the counterparty if `side` is 1, and of it to us if -1.
    pub fn exposure(&self, side: f64, total: &mut Block) {
        let collateral = self.collateral;
        total.fill(0.0);
        self.each_state(&mut |rest, last, _| {
            let ([p, a, x], [q, b, y]) = (
                [&rest.chance, &rest.value, self.called(rest)],
                [&last.chance, &last.value, self.called(last)],
            );
            update!(total, |p, q, a, b, x, y| total
                + p * q * collateral.exposure(side * (a + b), side * (x + y)));
        });
    }

    /// The mean of exposure / value: over all states, and for each open chain by its number ended.
    fn ratios(&self) -> (Block, Vec<Vec<Block>>) {
        let most_ended =
            |outcomes: &[Outcome]| outcomes.iter().map(|outcome| outcome.ended).max().unwrap_or(0);
        let mut by_ended: Vec<Vec<Block>> =
            self.open.iter().map(|(_, outcomes)| vec![ZEROS; most_ended(outcomes) + 1]).collect();
        let (mut total, collateral) = (ZEROS, self.collateral);
        self.each_state(&mut |rest, last, ended| {
            let ([p, a, x], [q, b, y]) = (
                [&rest.chance, &rest.value, self.called(rest)],
                [&last.chance, &last.value, self.called(last)],
            );
            let ratio = lanes!(|p, q, a, b, x, y| if a + b > 0.0 {
                p * q * collateral.exposure(a + b, x + y) / (a + b)
            } else {
                0.0
            });
            add(&mut total, &ratio);
            zip(&mut by_ended, ended).for_each(|(sums, &ended)| add(&mut sums[ended], &ratio));
        });
        (total, by_ended)
    }

    /// Gives each sweep's trade and its share of the exposure, which goes by its share of the value.
    /// Returns the exposure for each unit of the value of a trade that is never ended early.
    pub fn share_out(
        &self,
        parts: impl Iterator<Item = (&'a Position, &'a Look)>,
        books: &[Book],
        draws: &[Block],
        mut give: impl FnMut(usize, &Block),
    ) -> Block {
        let ((total, by_ended), mut place) = (self.ratios(), 0);
        for ((position, look), book) in zip(parts, books) {
            let mut share = |sweep: usize, ratio: &Block| {
                let value = &look.values[sweep];
                give(book.owners[sweep], &lanes!(|ratio, value| ratio * value));
            };
            (0..book.sweeps.len())
                .filter(|&sweep| book.sweeps[sweep].gate.is_none())
                .for_each(|sweep| share(sweep, &total));
            for (outcomes, chain) in zip(&position.chains, &book.chains) {
                let (open, mut alive) =
                    (self.open.iter().position(|&(own, _)| own == place), ZEROS);
                for (rank, &sweep) in chain.sweeps.iter().enumerate() {
                    match open {
                        Some(open) => add(&mut alive, &by_ended[open][rank]),
                        None => add_picked(&mut alive, outcomes, &draws[place], |outcome| {
                            if outcome.ended == rank { &total } else { &ZEROS }
                        }),
                    }
                    share(sweep, &alive);
                }
                place += 1;
            }
        }
        total
    }

    /// Gives each state as the outcome of all but the last open chain, that of the last, and the
    /// number ended in each.
    fn each_state(&self, visit: &mut impl FnMut(&Outcome, &Outcome, &[usize])) {
        match self.open.len() {
            0 => visit(&self.certain, &NOTHING, &[]),
            _ => self.descend(&self.certain, &mut [0; MOST_OPEN], 0, visit),
        }
    }

    fn descend(
        &self,
        rest: &Outcome,
        ended: &mut [usize; MOST_OPEN],
        depth: usize,
        visit: &mut impl FnMut(&Outcome, &Outcome, &[usize]),
    ) {
        for outcome in self.open[depth].1 {
            ended[depth] = outcome.ended;
            if depth + 1 == self.open.len() {
                visit(rest, outcome, ended);
                continue;
            }
            let (mut joint, p, q) = (NOTHING.clone(), &rest.chance, &outcome.chance);
            joint.chance = lanes!(|p, q| p * q);
            set_sum(&mut joint.value, &rest.value, &outcome.value);
            set_sum(&mut joint.called, &rest.called, &outcome.called);
            self.descend(&joint, ended, depth + 1, visit);
        }
    }
}

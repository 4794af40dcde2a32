//! What trades pay on fresh paths.

use std::iter::zip;
use std::ops::Range;

use super::barrier::Watch;
use super::paths::{ConstituentPath, Paths};
use super::payout::{Ending, Payout};
use super::schedule::Date;
use super::simulation::{PathState, UpTo, Walk};
use super::trade::Contract;
use crate::base::{Context, Result};
use crate::engines::simulation::{Batch, PathPayoff, Simulation};
use crate::math::controls::Sums;
use crate::math::elementary::exp;
use crate::math::normal::limited;
use crate::math::rising_order;
use crate::math::simd::{Block, ONES, WIDTH, ZEROS, lanes};

/// What some payouts pay on a batch of paths.
struct Observer<'a> {
    walk: Walk<'a>,
    payouts: &'a [Payout<'a>],
    /// Indices of payouts, sorted by expiry: `due` expire on this date, and `open` expire on it or later.
    due: &'a [usize],
    open: &'a [usize],
    paths: usize,
    /// For each block, if any payout has a barrier: the target's log performance on the previous date, and a [`Watch`]
    /// for each payout.
    barriers: Vec<(Block, Vec<Watch>)>,
    sums: Vec<Sums>,
}

impl PathPayoff<UpTo<'_>> for Observer<'_> {
    type Sums = Vec<Sums>;

    fn prepare(&mut self, date: usize) {
        let time = self.walk.schedule().dates[date].time;
        self.open = &self.open[self.due.len()..];
        self.due =
            &self.open[..self.open.partition_point(|&i| self.payouts[i].trade.expiry <= time)];
    }

    fn observe(&mut self, date: usize, block: usize, state: &PathState, _: &mut Vec<(usize, f64)>) {
        let Self { walk, payouts, .. } = *self;
        if let Some(barriers) = self.barriers.get_mut(block) {
            walk.watch(state, barriers, payouts, self.open, date);
        }
        if !self.due.is_empty() {
            let date = &walk.schedule().dates[date];
            let ending = walk.ending(state, date);
            for &i in self.due {
                let watch =
                    self.barriers.get(block).map_or(&Watch::IDLE, |(_, watches)| &watches[i]);
                self.sums[i].add(
                    payouts[i].terms(date, &ending, watch),
                    WIDTH.min(self.paths - block * WIDTH),
                );
            }
        }
    }

    fn finish(self, _: &[PathState]) -> Result<Vec<Sums>> {
        Ok(self.sums)
    }
}

impl Walk<'_> {
    /// The sums of each payout over a range of paths, which starts at a whole batch.
    pub fn sample(
        &self,
        payouts: &[Payout],
        paths: Range<u64>,
        context: &Context,
    ) -> Result<Vec<Sums>> {
        let sums = vec![Sums::default(); payouts.len()];
        let order = rising_order(payouts, |payout| payout.trade.expiry);
        let Some(&last) = order.last().filter(|_| !paths.is_empty()) else { return Ok(sums) };
        let steps =
            self.schedule().dates.partition_point(|date| date.time < payouts[last].trade.expiry);
        let has_barriers =
            payouts.iter().any(|payout| matches!(payout.trade.contract, Contract::Barrier { .. }));
        let observer = |Batch { paths, .. }| {
            let barriers =
                vec![(ZEROS, Vec::new()); if has_barriers { paths.div_ceil(WIDTH) } else { 0 }];
            Observer {
                walk: *self,
                payouts,
                due: &[],
                open: &order,
                paths,
                barriers,
                sums: sums.clone(),
            }
        };
        let simulation = Simulation {
            first_path: paths.start,
            paths: paths.end - paths.start,
            is_paired: self.coarse.is_some(),
            ..self.model.setup.simulation
        };
        simulation.run(&UpTo { walk: *self, steps }, observer, context)
    }

    /// Updates the barrier state of the `open` payouts to the date `index`.
    fn watch(
        &self,
        PathState { paths, variance, .. }: &PathState,
        (from, watches): &mut (Block, Vec<Watch>),
        payouts: &[Payout],
        open: &[usize],
        index: usize,
    ) {
        let dates = &self.schedule().dates;
        let date = &dates[index];
        let corridor = |payout: &Payout| match payout.trade.contract {
            Contract::Barrier { corridor, .. } => Some(corridor),
            _ => None,
        };
        if index == 0 {
            // Today's level is set exactly, so that a level on a barrier counts as having reached it.
            *from = self
                .level(paths, date)
                .1
                .map(|level| if self.shifted.is_none() { 0.0 } else { level.ln() });
            watches.extend(payouts.iter().map(|payout| {
                corridor(payout).map_or(Watch::IDLE, |corridor| Watch::new(corridor, from))
            }));
            return;
        }
        let to = paths.level.map(|level| level + date.ln_growth_of_target());
        let halfway = (dates[index - 1].discounts[1] * date.discounts[1]).sqrt();
        let discount = paths.weight_of_target(self.market, date).map(|weight| halfway * weight);
        for (i, corridor) in open.iter().filter_map(|&i| Some((i, corridor(&payouts[i])?))) {
            // The bridge ends before a dividend, whose drop may then reach a barrier at once.
            let before = to.map(|to| to + date.drop.unwrap_or(0.0));
            let bridged = corridor.survival(from, &before, variance);
            let after = corridor.holds(&to);
            watches[i].pass(&lanes!(|bridged, after| bridged * after), &discount);
        }
        *from = to;
    }

    /// The performances of the assets and of the target, in full precision.
    fn level(&self, paths: &Paths, date: &Date) -> (Vec<Block>, Block) {
        let performance = |(member, &growth): (&ConstituentPath, &f64)| {
            let k = &member.k;
            lanes!(|k| exp((k + growth).clamp(-150.0, 150.0)))
        };
        let performances: Vec<Block> =
            zip(&paths.members, &date.ln_growths).map(performance).collect();
        let level = self.market.level(&performances);
        (performances, level)
    }

    fn ending(&self, PathState { paths, control, .. }: &PathState, date: &Date) -> Ending {
        let (performances, level) = self.level(paths, date);
        let of_target = paths.weight_of_target(self.market, date);
        let per_root = 1.0 / date.time.sqrt().max(f64::MIN_POSITIVE);
        let control = [
            control.map(|control| limited(control * per_root)),
            if self.market.is_cross { of_target } else { ONES },
        ];
        Ending { performances, level, weights: [paths.weight(date), of_target], control }
    }
}

//! Fresh paths of a calibrated model.

use std::iter::zip;
use std::ops::Range;

use super::Model;
use super::barrier::Watch;
use super::market::{Leg, Market};
use super::paths::{LegPath, Paths, Scratch, capped};
use super::payout::{Ending, Payout};
use super::schedule::{Date, Schedule, Step};
use super::trade::Contract;
use crate::base::{Context, Result};
use crate::engines::simulation::Simulation;
use crate::math::controls::Sums;
use crate::math::elementary::{exp, larger};
use crate::math::normal::limited;
use crate::math::random::Stream;
use crate::math::rising_order;
use crate::math::simd::{Block, ONES, WIDTH, ZEROS, each, fused, lanes};
use crate::math::single::widened;

/// Paths that take each step together, while its tables are in the cache.
pub const BATCH: u64 = 256;

/// One way to walk a model. Walks with the same seed share their random numbers.
#[derive(Clone, Copy)]
pub struct Walk<'a> {
    pub model: &'a Model<'a>,
    /// The model's, or that at a constant correlation.
    pub market: &'a Market,
    /// Every other date of the model's, to take half the steps.
    pub coarse: Option<&'a Schedule>,
    /// On those, the share of the particles whose fit is used, if not all.
    pub replica: Option<usize>,
    /// The log of each spot over today's. Empty if none has moved.
    pub start: &'a [f64],
}

/// A block of paths on its way.
struct Walker {
    paths: Paths,
    stream: Stream,
    /// The target's Brownian motion.
    shadow: Block,
    /// The log of the target's performance at the last date, and its variance since.
    last: [Block; 2],
    /// One for each payout, if any has a barrier.
    watches: Vec<Watch>,
}

impl<'a> Walk<'a> {
    pub fn of(model: &'a Model) -> Self {
        Self { model, market: &model.market, coarse: None, replica: None, start: &[] }
    }

    fn schedule(&self) -> &Schedule {
        self.coarse.unwrap_or(&self.model.schedule)
    }

    /// The sums of each payout over a range of paths, which starts at a whole batch.
    pub fn sample(
        &self,
        payouts: &[Payout],
        paths: Range<u64>,
        context: &Context,
    ) -> Result<Vec<Sums>> {
        let simulation = Simulation { paths: paths.end - paths.start, seed: self.model.setup.seed };
        let order = rising_order(payouts, |payout| payout.trade.expiry);
        let batch = |number, count| {
            let sums = self.batch(payouts, &order, paths.start + number * BATCH, count, context);
            // A fault goes through the merge, so that the first is reported whatever the threads.
            context.advance(1, simulation.batches(BATCH)).map(|()| sums)
        };
        let mut totals = Ok(vec![Sums::default(); payouts.len()]);
        simulation.in_batches(BATCH, context, batch, |sums| match (&mut totals, sums) {
            (Ok(totals), Ok(sums)) => {
                zip(totals, &sums).for_each(|(total, sums)| total.merge(sums))
            }
            (Ok(_), fault) => totals = fault,
            (Err(_), _) => {}
        })?;
        totals
    }

    /// `order` has the payouts by expiry.
    fn batch(
        &self,
        payouts: &[Payout],
        order: &[usize],
        first: u64,
        count: usize,
        context: &Context,
    ) -> Result<Vec<Sums>> {
        let (market, schedule) = (self.market, self.schedule());
        let walker = |block: u64| Walker {
            paths: Paths::new(market, |i| self.start.get(i).copied().unwrap_or(0.0)),
            stream: Stream::new(self.model.setup.seed, first / WIDTH as u64 + block),
            shadow: ZEROS,
            last: [ZEROS; 2],
            watches: Vec::new(),
        };
        let mut walkers: Vec<Walker> = (0..count.div_ceil(WIDTH) as u64).map(walker).collect();
        let has_barriers =
            payouts.iter().any(|payout| matches!(payout.trade.contract, Contract::Barrier { .. }));
        let (scratch, mut sums, mut open) =
            (&mut Scratch::new(market), vec![Sums::default(); payouts.len()], order);
        for (place, date) in schedule.dates.iter().enumerate() {
            context.poll()?;
            let nudges = self.nudges(&schedule.dates[place..]);
            let (due, later) =
                open.split_at(open.partition_point(|&i| payouts[i].trade.expiry <= date.time));
            for (block, walker) in walkers.iter_mut().enumerate() {
                walker.paths.locate(market, date, scratch);
                if has_barriers {
                    self.watch(walker, payouts, open, place);
                }
                if !due.is_empty() {
                    let ending = self.ending(walker, date);
                    for &i in due {
                        let terms = payouts[i].terms(
                            date,
                            &ending,
                            walker.watches.get(i).unwrap_or(&Watch::IDLE),
                        );
                        sums[i].add(terms, WIDTH.min(count - block * WIDTH));
                    }
                }
                if !later.is_empty() {
                    self.step(walker, place, scratch)?;
                    for &(leg, nudge) in &nudges {
                        walker.paths.legs[leg].k.iter_mut().for_each(|k| *k += nudge);
                    }
                }
            }
            open = later;
            if open.is_empty() {
                break;
            }
        }
        Ok(sums)
    }

    /// A moved spot does not move all forwards in proportion if they are quoted, or have cash dividends.
    /// Gives the assets for which that differs between the first two dates, and by how much.
    fn nudges(&self, dates: &[Date]) -> Vec<(usize, f64)> {
        let [from, to, ..] = dates else { return Vec::new() };
        let nudge = |(place, (start, leg)): (usize, (&f64, &Leg))| {
            let moves = [start.exp_m1() * leg.given.spot(), 0.0];
            let [from, to] = [from, to].map(|date| leg.given.horizon(date.time).log_move(moves));
            Some((place, to - from)).filter(|(_, nudge)| nudge.abs() > 1e-14)
        };
        zip(self.start, &self.market.legs).enumerate().filter_map(nudge).collect()
    }

    fn step(&self, walker: &mut Walker, place: usize, scratch: &mut Scratch) -> Result<()> {
        let (market, Schedule { dates, steps }, paths) =
            (self.market, self.schedule(), &mut walker.paths);
        let (step, fits) =
            (&steps[place], &self.model.calibration.fits[place << u8::from(self.coarse.is_some())]);
        paths.read_volatilities(market, step, &fits.leverages);
        paths.measure(market, &dates[place], scratch)?;
        let whole = if self.coarse.is_some() { &fits.doubled } else { &fits.correlation };
        let fit = self.replica.map_or(whole.as_ref(), |replica| fits.replicas.get(replica));
        let lambda = match fit.filter(|_| market.is_fitted()) {
            Some(fit) => {
                capped(&paths.wanted(&step.target.at(&paths.level), fit), market.line.range)
            }
            None => [market.line.range[0]; WIDTH],
        };
        walker.stream.fill_step(&mut scratch.draws, self.coarse.is_some());
        paths.advance(market, step, &lambda, scratch);
        self.follow_target(walker, step, &lambda, scratch);
        Ok(())
    }

    /// Records the target's variance over the step just taken, and moves its Brownian motion.
    fn follow_target(&self, walker: &mut Walker, step: &Step, lambda: &Block, scratch: &Scratch) {
        let Walker {
            paths: Paths { variances: [base, slope], .. },
            shadow,
            last: [_, variance],
            ..
        } = walker;
        let (length, root) = (step.length, step.length.sqrt());
        fused! {
            let mut moved = [0.0; WIDTH];
            for (exposure, shock) in zip(&scratch.exposures, &scratch.draws) {
                moved = each!(|moved, exposure, shock| moved + exposure * shock);
            }
            // A target that stands still has no Brownian motion, so the second asset lends its own.
            let (mut moved, mut lent) = (widened(&moved), widened(&scratch.draws[1]));
            if self.market.is_cross {
                // In the second currency, each shock has a mean: its covariance with the second asset.
                let (first, second) = (widened(&scratch.exposures[0]), widened(&scratch.exposures[1]));
                moved = each!(|moved, first, second, lambda| moved + root * second * (lambda * first + second));
                lent = each!(|lent, second| lent + root * second);
            }
            *variance = each!(|base, slope, lambda| length * larger(base + slope * lambda, 0.0));
            *shadow = each!(|shadow, base, slope, variance, moved, lent| {
                let moves = variance > 1e-7 * length * (base.abs() + slope.abs()) + 1e-200;
                shadow + if moves { length * moved / variance.sqrt() } else { root * lent }
            });
        }
    }

    /// Brings the barriers of the `open` payouts up to a date.
    fn watch(&self, walker: &mut Walker, payouts: &[Payout], open: &[usize], place: usize) {
        let (dates, Walker { paths, last: [from, variance], watches, .. }) =
            (&self.schedule().dates, walker);
        let (date, corridor) = (&dates[place], |payout: &Payout| match payout.trade.contract {
            Contract::Barrier { corridor, .. } => Some(corridor),
            _ => None,
        });
        if place == 0 {
            // Exact, so that a level on a barrier has reached it.
            *from = self
                .level(paths, date)
                .1
                .map(|level| if self.start.is_empty() { 0.0 } else { level.ln() });
            watches.extend(payouts.iter().map(|payout| {
                corridor(payout).map_or(Watch::IDLE, |corridor| Watch::new(corridor, from))
            }));
            return;
        }
        let to = paths.level.map(|level| level + date.ln_growth_of_target());
        let halfway = (dates[place - 1].discounts[1] * date.discounts[1]).sqrt();
        let discount = paths.weight_of_target(self.market, date).map(|weight| halfway * weight);
        for (i, corridor) in open.iter().filter_map(|&i| Some((i, corridor(&payouts[i])?))) {
            // The bridge ends before a dividend, whose drop may then reach a barrier at once.
            let before = to.map(|to| to + date.drop.unwrap_or(0.0));
            let (bridged, after) =
                (corridor.survival(from, &before, variance), corridor.holds(&to));
            watches[i].pass(&lanes!(|bridged, after| bridged * after), &discount);
        }
        *from = to;
    }

    /// The performances of the assets and of the target, in full precision.
    fn level(&self, paths: &Paths, date: &Date) -> (Vec<Block>, Block) {
        let performance = |(leg, &growth): (&LegPath, &f64)| {
            let k = &leg.k;
            lanes!(|k| exp((k + growth).clamp(-150.0, 150.0)))
        };
        let performances: Vec<Block> =
            zip(&paths.legs, &date.ln_growths).map(performance).collect();
        let level = self.market.level(&performances);
        (performances, level)
    }

    fn ending(&self, Walker { paths, shadow, .. }: &Walker, date: &Date) -> Ending {
        let ((performances, level), of_target) =
            (self.level(paths, date), paths.weight_of_target(self.market, date));
        let per_root = 1.0 / date.time.sqrt().max(f64::MIN_POSITIVE);
        let shadow = [
            shadow.map(|shadow| limited(shadow * per_root)),
            if self.market.is_cross { of_target } else { ONES },
        ];
        Ending { performances, level, weights: [paths.weight(date), of_target], shadow }
    }
}

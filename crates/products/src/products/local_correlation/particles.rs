//! The particle method (Guyon 2017, sections 8 and 10): all paths take each step together, and their
//! means by level give that step its leverages and its correlation.

use std::iter::zip;

use rayon::prelude::*;

use super::index_model::IndexModel;
use super::paths::{Paths, Scratch, capped, noise};
use super::regression::{Axis, Bins, Fit};
use super::schedule::{Date, Schedule, Step};
use crate::base::{Context, Result};
use crate::math::elementary::exp;
use crate::math::random::Stream;
use crate::math::simd::{Block, ONES, WIDTH, ZEROS, each, lanes, sum};
use crate::models::LocalVolatility;

/// The correlation is also fitted separately to this many equal groups of particles, to measure their noise.
pub const REPLICAS: usize = 4;

/// The most blocks that share a random stream and a thread.
const PART_BLOCKS: usize = 64;

/// The keys of the particles' streams start here, far from those of fresh paths.
const FIRST_KEY: u64 = 1 << 62;

/// A λ that is outside its range by less than this is put down to rounding, and not counted as capped.
const ROUNDED: f64 = 1e-5;

/// What the particles found for one step.
pub struct Fits {
    pub leverages: Vec<Option<Fit>>,
    /// None if the correlation is constant.
    pub correlation: Option<Fit>,
    /// Fits for a coarse path that takes this step and the next as one, set at every second step. `doubled` uses all
    /// the particles, and `replicas` each group of them.
    pub doubled: Option<Fit>,
    pub replicas: Vec<Fit>,
    /// The mean λ at each level, if requested. It is stored as the first of the fit's two means.
    pub realised: Option<Fit>,
}

pub struct Calibration {
    pub fits: Vec<Fits>,
    /// The fraction of the particles' steps at which λ was capped or floored to stay in its range.
    pub capped_fraction: f64,
}

struct Part {
    blocks: Vec<Paths>,
    stream: Stream,
    scratch: Scratch,
    capped: f64,
    realised: Option<Bins>,
}

pub struct ParticleMethod<'a> {
    pub market: &'a IndexModel,
    /// The local volatility of each asset and, last, of the target.
    pub locals: &'a [LocalVolatility],
    pub schedule: &'a Schedule,
    /// Every second date of `schedule`, if errors will be measured.
    pub coarse: Option<&'a Schedule>,
    pub particles: usize,
    pub seed: u64,
}

impl ParticleMethod<'_> {
    /// Also finds the mean λ at the steps for which `is_shown` holds.
    pub fn calibrate(
        &self,
        is_shown: impl Fn(usize) -> bool,
        context: &Context,
    ) -> Result<Calibration> {
        let steps = self.schedule.steps.len();
        let is_needed = self.market.has_leverage() || self.market.is_fitted();
        let mut parts = if is_needed { self.parts(context)? } else { Vec::new() };
        let mut fits: Vec<Fits> = Vec::with_capacity(steps);
        for index in 0..=steps {
            // A pass over the particles first takes the step that is due, while they are in the cache.
            let shown_on = index
                .checked_sub(1)
                .filter(|&last| is_shown(last))
                .map(|last| self.axis(self.market.members.len(), last));
            let due = fits.last().map(|last| Due {
                index: index - 1,
                fit: last.correlation.as_ref(),
                shown_on,
            });
            let found = match index < steps {
                true => Some(self.fit_step(&mut parts, due, index, context)?),
                false => {
                    self.pass(&mut parts, due, |_| (), |_, _, _| Ok(()), context).map(|_| None)?
                }
            };
            let realised: Vec<Bins> =
                parts.iter_mut().filter_map(|part| part.realised.take()).collect();
            if let (Some(last), Some(axis), false) =
                (fits.last_mut(), shown_on, realised.is_empty())
            {
                last.realised = Some(Bins::total(axis, &realised).fit(self.particles));
            }
            fits.extend(found);
            context.advance(1, steps + 1)?;
        }
        let taken = WIDTH * steps * parts.iter().map(|part| part.blocks.len()).sum::<usize>();
        let capped = parts.iter().fold(0.0, |total, part| total + part.capped);
        Ok(Calibration { fits, capped_fraction: capped / taken.max(1) as f64 })
    }

    fn fit_step(
        &self,
        parts: &mut [Part],
        mut due: Option<Due>,
        index: usize,
        context: &Context,
    ) -> Result<Fits> {
        let market = self.market;
        let date = &self.schedule.dates[index];
        let step = &self.schedule.steps[index];
        let leverages = match market.has_leverage() {
            true => self.fit_leverages(parts, due.take(), index, context)?,
            false => vec![None; market.members.len()],
        };
        let axis = self.axis(market.members.len(), index);
        let has_carry = market.target_has_random_carry();
        // Volatilities vary in time, so a double step has other means. One group of particles measures the gap.
        let double = self.coarse.filter(|_| market.is_fitted() && index.is_multiple_of(2));
        let is_moved = double.is_some()
            && self.locals[..market.members.len()]
                .iter()
                .any(|local| !matches!(local, LocalVolatility::Flat(_)));
        let sums = |part: usize| {
            (Bins::new(axis), (is_moved && part.is_multiple_of(REPLICAS)).then(|| Bins::new(axis)))
        };
        let observe = |(bins, doubled): &mut (Bins, Option<Bins>),
                       paths: &mut Paths,
                       scratch: &mut Scratch| {
            let doubled =
                double.zip(doubled.as_mut()).map(|(coarse, bins)| (&coarse.steps[index / 2], bins));
            // The particles' own step comes last, since they take it with the volatilities last read.
            for (step, bins) in doubled.into_iter().chain([(step, bins)]) {
                paths.read_volatilities(market, step, &leverages);
                if market.is_fitted() {
                    self.observe_target(paths, (date, step), has_carry, scratch, bins)?;
                }
            }
            Ok(())
        };
        let (bins, doubled): (Vec<_>, Vec<_>) =
            self.pass(parts, due, sums, observe, context)?.into_iter().unzip();
        let fit = |first: usize, stride: usize| {
            Bins::total(axis, bins.iter().skip(first).step_by(stride)).fit(self.particles)
        };
        let correlation = market.is_fitted().then(|| fit(0, 1));
        let shares =
            Vec::from_iter((0..REPLICAS).filter(|_| double.is_some()).map(|i| fit(i, REPLICAS)));
        let moved =
            is_moved.then(|| Bins::total(axis, doubled.iter().flatten()).fit(self.particles));
        let for_double = |fit: &Fit| {
            moved.as_ref().map_or_else(|| fit.clone(), |moved| fit.moved([&shares[0], moved]))
        };
        Ok(Fits {
            leverages,
            doubled: double.and(correlation.as_ref()).map(for_double),
            replicas: shares.iter().map(for_double).collect(),
            correlation,
            realised: None,
        })
    }

    /// Splits the particles into parts, equally among the replicas and regardless of the number of threads.
    fn parts(&self, context: &Context) -> Result<Vec<Part>> {
        let blocks = self.particles.div_ceil(WIDTH).max(REPLICAS);
        let count = blocks.div_ceil(PART_BLOCKS).next_multiple_of(REPLICAS);
        let part = |i: usize| Part {
            blocks: (blocks * i / count..blocks * (i + 1) / count)
                .map(|_| Paths::new(self.market, |_| 0.0))
                .collect(),
            stream: Stream::new(self.seed, FIRST_KEY + i as u64),
            scratch: Scratch::new(self.market),
            capped: 0.0,
            realised: None,
        };
        (0..count).into_par_iter().map(|i| context.poll().map(|()| part(i))).collect()
    }

    fn axis(&self, underlying: usize, index: usize) -> Axis {
        Axis::new(self.locals[underlying].deviation(self.schedule.dates[index].time))
    }

    /// Takes the step that is due, if any, and then passes each block to `visit` with its part's accumulator.
    fn pass<T: Send>(
        &self,
        parts: &mut [Part],
        due: Option<Due>,
        sums: impl Fn(usize) -> T + Sync,
        visit: impl Fn(&mut T, &mut Paths, &mut Scratch) -> Result<()> + Sync,
        context: &Context,
    ) -> Result<Vec<T>> {
        let of_part =
            |(index, Part { blocks, stream, scratch, capped, realised }): (usize, &mut Part)| {
                context.poll()?;
                let mut sums = sums(index);
                for paths in blocks {
                    if let Some(due) = due {
                        let lambda = self.lambda(paths, due, capped, realised);
                        stream.fill(&mut scratch.draws);
                        paths.advance(
                            self.market,
                            &self.schedule.steps[due.index],
                            &lambda,
                            scratch,
                        );
                    }
                    visit(&mut sums, paths, scratch)?;
                }
                Ok(sums)
            };
        // All results are collected first, so that the error reported does not depend on the threads.
        parts.par_iter_mut().enumerate().map(of_part).collect::<Vec<_>>().into_iter().collect()
    }

    /// The λ of each particle. Also counts the particles that are capped, and bins λ if it is to be shown.
    fn lambda(
        &self,
        paths: &Paths,
        due: Due,
        count: &mut f64,
        realised: &mut Option<Bins>,
    ) -> Block {
        let range = self.market.blend.range;
        let Some(fit) = due.fit else { return [range[0]; WIDTH] };
        let wanted = paths.wanted(&self.schedule.steps[due.index].target.at(&paths.level), fit);
        let lambda = capped(&wanted, range);
        *count += sum(&lanes!(|wanted, lambda| f64::from((wanted - lambda).abs() > ROUNDED)));
        if let Some(axis) = due.shown_on {
            let weight = paths.weight_of_target(self.market, &self.schedule.dates[due.index]);
            realised.get_or_insert_with(|| Bins::new(axis)).add(
                &paths.level,
                &weight,
                [&lambda, &ONES],
            );
        }
        lambda
    }

    /// Fits the leverages, from Dupire's variance = the carry's part + leverage² × the mean factor.
    fn fit_leverages(
        &self,
        parts: &mut [Part],
        due: Option<Due>,
        index: usize,
        context: &Context,
    ) -> Result<Vec<Option<Fit>>> {
        let market = self.market;
        let date = &self.schedule.dates[index];
        let axis = |(i, member)| market.needs_leverage(member).then(|| self.axis(i, index));
        let axes: Vec<Option<Axis>> = market.members.iter().enumerate().map(axis).collect();
        let observe = |bins: &mut Vec<Option<Bins>>, paths: &mut Paths, _: &mut Scratch| {
            let weight = paths.weight(date);
            for ((path, member), bins) in zip(zip(&paths.members, &market.members), bins) {
                let (Some(bins), k) = (bins, &path.k) else { continue };
                bins.add(k, &weight, [&ZEROS, &path.factor(member)]);
                if market.has_random_carry(member) {
                    bins.add_carry(
                        k,
                        &weight,
                        &lanes!(|k| exp(k)),
                        [noise(&paths.rate), noise(&path.yield_noise)],
                    );
                }
            }
            Ok(())
        };
        let bins = self.pass(
            parts,
            due,
            |_| axes.iter().map(|axis| axis.map(Bins::new)).collect(),
            observe,
            context,
        )?;
        let fit = |(i, axis): (usize, &Option<Axis>)| {
            Some(Bins::total((*axis)?, bins.iter().flat_map(|bins| &bins[i])).fit(self.particles))
        };
        Ok(axes.par_iter().enumerate().map(fit).collect())
    }

    /// With the variance v + d λ, Dupire's is E[v − a d / b] + f E[d / b] and the carry's share (eq. 8.3,
    /// in which the paper has misplaced a bracket).
    fn observe_target(
        &self,
        paths: &mut Paths,
        (date, step): (&Date, &Step),
        has_carry: bool,
        scratch: &mut Scratch,
        bins: &mut Bins,
    ) -> Result<()> {
        let market = self.market;
        paths.locate(market, date, scratch);
        paths.measure(market, date, scratch)?;
        let Paths { level, variances: [base, slope], terms: [a, b], .. } = &*paths;
        let [of_a, of_b] = lanes!(many | base, slope, a, b | [base - a * (slope / b), slope / b]);
        let weight = paths.weight_of_target(market, date);
        bins.add(level, &weight, [&of_a, &of_b]);
        if has_carry {
            let paid = &mut { ZEROS };
            let per_total = &scratch.per_total;
            let carry = if market.is_cross {
                [1, 0].map(|i| noise(&paths.members[i].yield_noise))
            } else {
                for ((path, step), part) in zip(zip(&paths.members, &step.members), &scratch.parts)
                {
                    let known = step.paid;
                    let random = noise(&path.yield_noise);
                    *paid = each!(|paid, part, per_total, random| paid
                        + f64::from(part * per_total) * (known + random));
                }
                [noise(&paths.rate), paid]
            };
            bins.add_carry(level, &weight, &lanes!(|level| exp(level)), carry);
        }
        Ok(())
    }
}

/// A step that has been fitted, and that the particles have yet to take.
#[derive(Clone, Copy)]
struct Due<'a> {
    index: usize,
    fit: Option<&'a Fit>,
    shown_on: Option<Axis>,
}

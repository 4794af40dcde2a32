//! The simulation: a batch of paths taken through the schedule, and what is tallied on the way.

use std::array::from_fn;
use std::iter::zip;

use super::ZEROS;
use super::ledger::{Ledger, Moment};
use super::market::Market;
use super::scenarios::Scenarios;
use super::schedule::Schedule;
use super::shocks::Correlations;
use super::swaps::Held;
use super::tally::{ADJUSTMENTS, DateTally, credit_buckets};
use super::track::{Place, Stride, Track, Values};
use crate::base::{Context, Result};
use crate::engines::paths::{AssetStep, RatePath, RateStep, RoughPath};
use crate::engines::simulation::Simulation;
use crate::math::moments::{Moments, Running};
use crate::math::normal;
use crate::math::random::Stream;
use crate::math::simd::{BLOCKS, SHEAF, Sheaf, WIDTH, joined, lanes, update};

/// A large batch makes more use of each grid while it is in the cache, but its own paths must fit
/// there too. There must also be enough batches to share out, and memory for the sheaves of every sweep.
const MOST_BUNDLES: u64 = 16;
const ENOUGH_BATCHES: u64 = 24;
const MOST_SHEAVES: u64 = 12_500;

pub struct Run<'a> {
    pub market: &'a Market<'a>,
    pub schedule: &'a Schedule,
    pub simulation: Simulation,
    /// Batches take turns with these.
    pub scenarios: &'a [Scenarios],
    /// Whether each step takes the draws of two steps of the halved schedule.
    pub paired: bool,
    pub purpose: Purpose,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    /// The exposures of so many paths are kept for quantiles, in this unit.
    Report { kept_paths: u64, unit: f64 },
    /// Only each path's totals, less the contributions, to compare with another run's.
    Comparison,
}

#[derive(Default)]
pub struct Tallies {
    /// By date, then column.
    pub profile: Vec<Moments>,
    /// The [`ADJUSTMENTS`], the market sensitivities, the credit buckets, and each trade's contribution.
    pub totals: Vec<Moments>,
    /// By date, then batch.
    pub kept: Vec<Vec<Vec<f32>>>,
    /// By column of the totals, then path.
    pub by_path: Vec<Vec<f64>>,
}

/// A sheaf of paths under way.
pub struct Bundle {
    pub live: usize,
    stream: Stream,
    /// Uniform, a pair for each chain.
    pub draws: Vec<[Sheaf; 2]>,
    pub rate: [RatePath; BLOCKS],
    paths: Vec<RoughPath>,
    pub tracks: Vec<Track>,
    pub swaps: Held,
    pub ledger: Ledger,
    pub totals: Vec<Sheaf>,
}

impl Run<'_> {
    pub fn batch_paths(&self) -> u64 {
        let pending = self.schedule.most_pending_calls();
        let sheaves: usize = self.scenarios[0]
            .views
            .iter()
            .map(|view| (4 + view.grids.len()) * (1 + 2 * pending))
            .sum::<usize>()
            + self.schedule.fixings.len()
            + self.scenarios[0].swaps.len() * pending
            + self.accounts().iter().sum::<usize>() * (8 + 2 * pending);
        let bundles = self.simulation.paths.div_ceil(SHEAF as u64 * ENOUGH_BATCHES);
        SHEAF as u64 * bundles.min(MOST_SHEAVES / sheaves.max(1) as u64).clamp(1, MOST_BUNDLES)
    }

    /// How many accounts a path keeps: for the scenarios, and for the trades.
    fn accounts(&self) -> [usize; 2] {
        let set = self.market.set;
        let is_shared_out =
            set.with_contributions && matches!(self.purpose, Purpose::Report { .. });
        let trades = usize::from(is_shared_out) * (set.trades.len() + set.swaps.len());
        if set.collateral.is_plain() { [0; 2] } else { [self.scenarios[0].scenarios.len(), trades] }
    }

    pub fn tallies(&self, context: &Context) -> Result<Tallies> {
        let set = self.market.set;
        let correlations = Correlations::new(set.correlation_root.clone(), &set.assets, &set.rates);
        let mut all =
            Tallies { kept: vec![Vec::new(); self.schedule.dates.len()], ..Tallies::default() };
        let merge = |batch: Tallies| {
            for (sums, more) in [(&mut all.profile, batch.profile), (&mut all.totals, batch.totals)]
            {
                sums.resize(more.len(), Moments::default());
                zip(sums, more).for_each(|(sum, more)| *sum = sum.merge(more));
            }
            zip(&mut all.kept, batch.kept).for_each(|(kept, more)| kept.extend(more));
            all.by_path.resize(batch.by_path.len(), Vec::new());
            zip(&mut all.by_path, batch.by_path).for_each(|(kept, more)| kept.extend(more));
        };
        let size = self.batch_paths();
        let part = context.part(1, self.simulation.batches(size));
        self.simulation.in_batches(
            size,
            context,
            |number, paths| {
                Batch::new(self, number, number * size, paths).walk(&correlations, &part)
            },
            merge,
        )?;
        Ok(all)
    }
}

struct Batch<'a> {
    run: &'a Run<'a>,
    scenarios: &'a Scenarios,
    bundles: Vec<Bundle>,
    /// If this batch's exposures are kept: at most how many a date, and their unit.
    keeps: Option<(u64, f64)>,
    tallies: Tallies,
}

impl<'a> Batch<'a> {
    fn new(run: &'a Run<'a>, number: u64, start: u64, paths: usize) -> Self {
        let (Market { set, books, .. }, scenarios) =
            (run.market, &run.scenarios[number as usize % run.scenarios.len()]);
        let (keeps, shared_out) = match run.purpose {
            Purpose::Report { kept_paths, unit } => {
                ((start < kept_paths).then(|| (kept_paths - start, unit)), set.with_contributions)
            }
            Purpose::Comparison => (None, false),
        };
        let accounts = run.accounts();
        let bundle = |first: usize| {
            let mut stream = Stream::new(run.simulation.seed, start + first as u64);
            let uniforms = |_| {
                let drawn =
                    [(); BLOCKS].map(|()| stream.normals().map(|z| lanes!(|z| normal::cdf(z))));
                [0, 1].map(|side| from_fn(|lane| drawn[lane / WIDTH][side][lane % WIDTH]))
            };
            Bundle {
                live: SHEAF.min(paths - first),
                draws: books.iter().flat_map(|book| &book.chains).map(uniforms).collect(),
                stream,
                rate: Default::default(),
                paths: scenarios
                    .processes
                    .iter()
                    .map(|(_, process)| RoughPath::new(process.v0))
                    .collect(),
                tracks: scenarios
                    .views
                    .iter()
                    .map(|view| Track::new(view.grids.len(), accounts[0] > 0))
                    .collect(),
                swaps: Held::default(),
                ledger: Ledger::new(accounts[0], accounts[1]),
                totals: vec![
                    ZEROS;
                    ADJUSTMENTS
                        + scenarios.quotients.len()
                        + credit_buckets(set, [0.0; 2]).len()
                        + usize::from(shared_out) * (set.trades.len() + set.swaps.len())
                ],
            }
        };
        Self {
            run,
            scenarios,
            bundles: (0..paths).step_by(SHEAF).map(bundle).collect(),
            keeps,
            tallies: Tallies::default(),
        }
    }

    fn walk(mut self, correlations: &Correlations, context: &Context) -> Result<Tallies> {
        let (&Run { market, schedule, paired, .. }, scenarios) = (self.run, self.scenarios);
        let (mut shocks, mut draws) =
            (correlations.shocks(), vec![[0.0; SHEAF]; correlations.draws]);
        let mut values =
            Vec::from_iter(scenarios.views.iter().map(|view| Values::new(view.grids.len())));
        let mut places: Vec<Place> = scenarios.processes.iter().map(|_| Place::default()).collect();
        let [z, interest] = &mut [ZEROS; 2];
        let mut from = 0.0;
        for &stop in &schedule.stops {
            let (step, times) = (stop.time - from, [from, stop.time]);
            let strides: Vec<Stride> = scenarios
                .views
                .iter()
                .map(|view| {
                    Stride::new(
                        view,
                        &market.books[view.asset],
                        &market.set.assets[view.asset],
                        times,
                        schedule.follows_payments,
                    )
                })
                .collect();
            let needs_lines = stop.look.is_some() || strides.iter().any(Stride::needs_lines);
            let has_exercise_date = strides.iter().any(Stride::has_exercise_date);
            let rate_step = RateStep::new(&market.set.rates, step);
            let asset_steps: Vec<AssetStep> = scenarios
                .processes
                .iter()
                .map(|&(_, process)| AssetStep::new(process, step))
                .collect();
            let mut date = stop.date.map(|date| {
                DateTally::new(self.run, scenarios, date, self.keeps.map(|(_, unit)| unit))
            });

            for bundle in &mut self.bundles {
                if step > 0.0 {
                    bundle.stream.fill_step(draws.as_flattened_mut().as_chunks_mut().0, paired);
                    correlations.apply(&draws, &mut shocks);
                }
                if let Some(rate_step) = rate_step {
                    for (block, rate) in bundle.rate.iter_mut().enumerate().filter(|_| step > 0.0) {
                        rate.take_step(
                            rate_step,
                            shocks.rate.each_ref().map(|shock| &shock.as_chunks().0[block]),
                        );
                    }
                    joined(&bundle.rate, |rate| &rate.z, z);
                    joined(&bundle.rate, |rate| &rate.last_integral, interest);
                }
                for (((place, path), &asset_step), &(asset, _)) in zip(
                    zip(zip(&mut places, &mut bundle.paths), &asset_steps),
                    &scenarios.processes,
                ) {
                    if step > 0.0 {
                        path.take_step(asset_step, &shocks.assets[asset], &mut place.last);
                    }
                    if step > 0.0 && rate_step.is_some() {
                        let x = &mut path.log_spot;
                        update!(x, |interest| x + interest as f32);
                    }
                    place.log_spot = path.log_spot;
                    if let Some(grid) = scenarios.views[asset].grids.first().filter(|_| needs_lines)
                    {
                        grid.locate(&path.variance, z, &mut place.lines);
                    }
                }
                for (((track, stride), view), values) in
                    zip(zip(zip(&mut bundle.tracks, &strides), &scenarios.views), &mut values)
                {
                    let place = &mut places[view.path];
                    track.pass(stride, place);
                    if let Some(look) = stop.look {
                        stride.look(look, place, values);
                        if stop.is_called_on {
                            track.remember(look, values);
                        }
                        stop.date.inspect(|&date| track.forget_before(schedule.calls[date]));
                    }
                }
                bundle.swaps.pass(stop, z, &scenarios.swaps, schedule);
                let moment =
                    Moment { stop, times, strides: &strides, places: &places, market, scenarios };
                bundle.enter(moment, z, &values);
                if let Some(date) = &mut date {
                    date.measure(bundle, z, &values);
                }
                if has_exercise_date {
                    for ((track, stride), view) in
                        zip(zip(&mut bundle.tracks, &strides), &scenarios.views)
                    {
                        track.exercise(stride, &places[view.path]);
                    }
                }
                bundle.leave(moment);
            }
            if let Some(mut date) = date {
                self.tallies.profile.extend(date.moments());
                date.kept.truncate(self.keeps.map_or(0, |(most, _)| most as usize));
                self.tallies.kept.push(vec![date.kept]);
            }
            from = stop.time;
            context.advance(1, schedule.stops.len())?;
        }
        Ok(self.finish())
    }

    fn finish(mut self) -> Tallies {
        let column = |column: usize| {
            self.bundles.iter().map(move |bundle| &bundle.totals[column][..bundle.live])
        };
        let moments = |index: usize| {
            let mut running = Running::default();
            column(index).for_each(|values| running.add(values));
            running.moments()
        };
        self.tallies.totals = (0..self.bundles[0].totals.len()).map(moments).collect();
        if let Purpose::Comparison = self.run.purpose {
            let columns = 0..self.tallies.totals.len();
            self.tallies.by_path =
                columns.map(|index| column(index).flatten().copied().collect()).collect();
        }
        self.tallies
    }
}

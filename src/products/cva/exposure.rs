//! The simulation: a batch of paths taken through the schedule, and what is tallied on the way.

use std::iter::zip;

use super::NettingSet;
use super::market::Market;
use super::netting::{Netted, Position};
use super::scenarios::Scenarios;
use super::schedule::Schedule;
use super::swaps::Held;
use super::track::{Stride, Track};
use crate::base::{Context, Result};
use crate::engines::grid::Lines;
use crate::engines::paths::{AssetPath, AssetStep, Correlations, RatePath, RateStep, Shocks};
use crate::engines::simulation::Simulation;
use crate::market::credit::Credit;
use crate::math::elementary::exp;
use crate::math::moments::{Moments, Running};
use crate::math::normal;
use crate::math::random::Stream;
use crate::math::simd::{Block, ONES, WIDTH, ZEROS, lanes, update};

/// The columns of a date before its sensitivities: EE and ENE, each plain and discounted.
pub const EXPOSURES: usize = 4;

/// The columns of the totals before the market sensitivities: CVA, DVA and the credit sensitivity.
pub const ADJUSTMENTS: usize = 3;

/// A large batch makes more use of each grid while it is in the cache, but there must be enough
/// batches to share out, and the blocks that a batch's sweeps hold must fit in memory.
const BUNDLES_A_BATCH: [u64; 2] = [4, 128];
const ENOUGH_BATCHES: u64 = 24;
const MOST_BLOCKS: u64 = 100_000;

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
    /// Only the CVA and DVA of each path, to compare with another run's.
    Comparison,
}

#[derive(Default)]
pub struct Tallies {
    /// By date, then column.
    pub profile: Vec<Moments>,
    /// The [`ADJUSTMENTS`], the market sensitivities, the credit buckets, and each trade's contribution.
    pub totals: Vec<Moments>,
    /// By date.
    pub kept: Vec<Vec<f32>>,
    pub by_path: [Vec<f64>; 2],
}

/// A block of paths under way.
struct Bundle {
    live: usize,
    stream: Stream,
    /// Uniform, one for each chain.
    draws: Vec<Block>,
    rate: RatePath,
    paths: Vec<AssetPath>,
    tracks: Vec<Track>,
    swaps: Held,
    totals: Vec<Block>,
}

impl Run<'_> {
    fn batch_paths(&self) -> u64 {
        let pending = self.schedule.most_pending_calls();
        let blocks: usize = self.scenarios[0]
            .views
            .iter()
            .map(|view| (4 + 2 * view.grids.len()) * (1 + pending))
            .sum::<usize>()
            + self.schedule.fixings.len()
            + self.scenarios[0].swaps.len() * pending;
        let bundles =
            self.simulation.paths.div_ceil(WIDTH as u64 * ENOUGH_BATCHES).max(BUNDLES_A_BATCH[0]);
        WIDTH as u64 * bundles.min(MOST_BLOCKS / blocks.max(1) as u64).clamp(1, BUNDLES_A_BATCH[1])
    }

    pub fn tallies(&self, context: &Context) -> Result<Tallies> {
        let set = self.market.set;
        let correlations = Correlations::new(set.correlation_root.clone(), &set.assets, &set.rates);
        let kept_paths = if let Purpose::Report { kept_paths, .. } = self.purpose {
            kept_paths as usize
        } else {
            0
        };
        let mut all = Tallies {
            kept: self.schedule.dates.iter().map(|_| Vec::with_capacity(kept_paths)).collect(),
            ..Tallies::default()
        };
        let merge = |batch: Tallies| {
            for (sums, more) in [(&mut all.profile, batch.profile), (&mut all.totals, batch.totals)]
            {
                sums.resize(more.len(), Moments::default());
                zip(sums, more).for_each(|(sum, more)| *sum = sum.merge(more));
            }
            zip(&mut all.kept, batch.kept)
                .for_each(|(kept, more)| kept.extend(more.iter().take(kept_paths - kept.len())));
            zip(&mut all.by_path, batch.by_path).for_each(|(kept, more)| kept.extend(more));
        };
        let size = self.batch_paths();
        let part = context.part(1, self.simulation.batches(size));
        self.simulation.in_batches(
            size,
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
    /// The unit of the exposures that are kept, if this batch's are.
    keeps: Option<f64>,
    tallies: Tallies,
}

/// What a unit of discounted exposure at one date adds to each of the [`ADJUSTMENTS`].
fn loss_weights(
    counterparty: &Credit,
    own: Option<&Credit>,
    [from, to]: [f64; 2],
) -> [f64; ADJUSTMENTS] {
    let loss = |credit: &Credit| (1.0 - credit.recovery) * credit.default_between(from, to);
    let by_hazard = to * counterparty.survival(to) - from * counterparty.survival(from);
    [loss(counterparty), own.map_or(0.0, loss), (1.0 - counterparty.recovery) * by_hazard]
}

/// The last of those, by each step of the hazard rate. Empty unless buckets are wanted.
pub fn credit_buckets(set: &NettingSet, span: [f64; 2]) -> Vec<f64> {
    let credit = &set.counterparty;
    let [from, to] = span.map(|time| {
        credit.times_in_steps(time).into_iter().map(move |spent| spent * credit.survival(time))
    });
    zip(from, to)
        .map(|(from, to)| (1.0 - credit.recovery) * (to - from))
        .filter(|_| set.with_buckets)
        .collect()
}

fn accumulate(total: &mut Block, weight: f64, amount: &Block) {
    update!(total, |amount| total + weight * amount);
}

impl<'a> Batch<'a> {
    fn new(run: &'a Run<'a>, number: u64, start: u64, paths: usize) -> Self {
        let (Market { set, books, .. }, scenarios) =
            (run.market, &run.scenarios[number as usize % run.scenarios.len()]);
        let (keeps, shared_out) = match run.purpose {
            Purpose::Report { kept_paths, unit } => {
                ((start < kept_paths).then_some(unit), set.with_contributions)
            }
            Purpose::Comparison => (None, false),
        };
        let bundle = |first: usize| {
            let mut stream = Stream::new(run.simulation.seed, start + first as u64);
            Bundle {
                live: WIDTH.min(paths - first),
                draws: books
                    .iter()
                    .flat_map(|book| &book.chains)
                    .map(|_| stream.normals()[0].map(normal::cdf))
                    .collect(),
                stream,
                rate: RatePath::default(),
                paths: scenarios
                    .processes
                    .iter()
                    .map(|(_, process)| AssetPath::new(process.v0))
                    .collect(),
                tracks: scenarios.views.iter().map(|view| Track::new(view.grids.len())).collect(),
                swaps: Held::default(),
                totals: vec![
                    [0.0; WIDTH];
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
            bundles: (0..paths).step_by(WIDTH).map(bundle).collect(),
            keeps,
            tallies: Tallies::default(),
        }
    }

    fn walk(mut self, correlations: &Correlations, context: &Context) -> Result<Tallies> {
        let (&Run { market, schedule, paired, .. }, scenarios) = (self.run, self.scenarios);
        let mut shocks = Shocks::default();
        let mut positions: Vec<Position> =
            scenarios.views.iter().map(|view| Position::new(&market.books[view.asset])).collect();
        let mut places: Vec<(Block, Lines)> =
            scenarios.processes.iter().map(|_| Default::default()).collect();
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
                    )
                })
                .collect();
            let needs_lines = stop.look.is_some() || strides.iter().any(Stride::needs_lines);
            let rate_step = RateStep::new(&market.set.rates, step);
            let asset_steps: Vec<AssetStep> = scenarios
                .processes
                .iter()
                .map(|&(_, process)| AssetStep::new(process, step))
                .collect();
            let mut date = stop.date.map(|date| Date::new(&self, date));

            for bundle in &mut self.bundles {
                if step > 0.0 {
                    correlations.draw(&mut bundle.stream, paired, &mut shocks);
                    rate_step.into_iter().for_each(|step| bundle.rate.advance(step, &shocks));
                    for ((path, &step), &(asset, _)) in
                        zip(zip(&mut bundle.paths, &asset_steps), &scenarios.processes)
                    {
                        path.advance(step, asset, &shocks, &bundle.rate);
                    }
                }
                for (((growth, lines), path), &(asset, _)) in
                    zip(zip(&mut places, &bundle.paths), &scenarios.processes)
                        .filter(|_| needs_lines)
                {
                    let x = &path.log_spot;
                    update!(growth, |x| exp(x.clamp(-80.0, 80.0)));
                    scenarios.views[asset]
                        .grids
                        .first()
                        .into_iter()
                        .for_each(|grid| grid.locate(&path.variance, &bundle.rate.z, lines));
                }
                for (((track, stride), view), position) in
                    zip(zip(zip(&mut bundle.tracks, &strides), &scenarios.views), &mut positions)
                {
                    let (path, (growth, lines)) = (&bundle.paths[view.path], &places[view.path]);
                    track.pass(stride, path, lines);
                    if let Some(look) = stop.look {
                        track.look(stride, look, path, growth, lines);
                        if stop.is_called_on {
                            track.remember(look);
                        }
                        if let Some(call) = stop.date.map(|date| schedule.calls[date]) {
                            let (now, called) = track.now_and_at(call, look);
                            position.set(&market.books[view.asset], now, called);
                        }
                    }
                    track.exercise(stride, path, lines);
                }
                bundle.swaps.pass(stop, &bundle.rate.z, &scenarios.swaps, schedule);
                if let Some(date) = &mut date {
                    date.measure(market, scenarios, bundle, &positions);
                }
            }
            if let Some(Date { columns, kept, .. }) = date {
                self.tallies.profile.extend(columns.iter().map(Running::moments));
                self.tallies.kept.push(kept);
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
            self.tallies.by_path = [0, 1].map(|index| column(index).flatten().copied().collect());
        }
        self.tallies
    }
}

/// The tallies of one date.
struct Date {
    place: usize,
    losses: [f64; ADJUSTMENTS],
    credit_buckets: Vec<f64>,
    /// Each scenario's discount factor, but for the part that moves.
    discounts: Vec<f64>,
    /// Whether more than the totals is wanted.
    detailed: bool,
    keeps: Option<f64>,
    columns: Vec<Running>,
    kept: Vec<f32>,
    /// Whether the collateral was called before this date.
    lagged: bool,
    /// The [`EXPOSURES`], and the discounted exposure in each scenario.
    exposures: [Block; EXPOSURES],
    moved: Vec<Block>,
}

impl Date {
    fn new(batch: &Batch, date: usize) -> Self {
        let (set, dates, detailed) = (
            batch.run.market.set,
            &batch.run.schedule.dates,
            matches!(batch.run.purpose, Purpose::Report { .. }),
        );
        Self {
            place: date,
            credit_buckets: credit_buckets(set, [dates[date.saturating_sub(1)], dates[date]]),
            losses: loss_weights(
                &set.counterparty,
                set.own.as_ref(),
                [dates[date.saturating_sub(1)], dates[date]],
            ),
            discounts: batch
                .scenarios
                .scenarios
                .iter()
                .map(|scenario| {
                    (-scenario.rates.mean_integral(dates[date])).clamp(-200.0, 200.0).exp()
                })
                .collect(),
            detailed,
            keeps: batch.keeps,
            columns: vec![
                Running::default();
                usize::from(detailed) * (EXPOSURES + batch.scenarios.quotients.len())
            ],
            kept: Vec::with_capacity(batch.keeps.map_or(0, |_| WIDTH * batch.bundles.len())),
            lagged: batch.run.schedule.looks[batch.run.schedule.calls[date]] < dates[date],
            exposures: [ZEROS; EXPOSURES],
            moved: vec![ZEROS; batch.scenarios.scenarios.len()],
        }
    }

    fn measure(
        &mut self,
        market: &Market,
        scenarios: &Scenarios,
        bundle: &mut Bundle,
        positions: &[Position],
    ) {
        let (Market { set, books, .. }, Bundle { live, draws, rate, tracks, swaps, totals, .. }) =
            (market, bundle);
        let (integral, moving) = (&rate.integral, &mut { ONES });
        if set.rates.is_stochastic() {
            update!(moving, |integral| exp((-integral).min(200.0)));
        }
        let discount = |discounted: &mut Block, amount: &Block, factor: f64| {
            update!(discounted, |amount, moving| amount * moving * factor)
        };
        let of = |scenario: usize| {
            scenarios.scenarios[scenario].views.iter().map(|&view| &positions[view])
        };
        let (mut netted, [positive, discounted_positive, negative, discounted_negative]) =
            (Netted::new(set.collateral, self.lagged), &mut self.exposures);

        if let Some(unit) = self.keeps {
            netted.set(of(0), books, draws, true);
            swaps.values.first().inspect(|values| netted.add_certain(values));
            netted.exposure(1.0, positive);
            self.kept
                .extend(positive[..*live].iter().map(|exposure| (exposure * unit.recip()) as f32));
        }
        // Today's market comes last, so that it is the one left in `netted` and `positive`.
        for (scenario, (moved, &factor)) in zip(&mut self.moved, &self.discounts).enumerate().rev()
        {
            netted.set(of(scenario), books, draws, false);
            swaps
                .values
                .get(scenarios.scenarios[scenario].swaps)
                .inspect(|values| netted.add_certain(values));
            netted.exposure(1.0, positive);
            discount(moved, positive, factor);
        }
        netted.exposure(-1.0, negative);
        discount(discounted_positive, positive, self.discounts[0]);
        discount(discounted_negative, negative, self.discounts[0]);
        for (total, (weight, column)) in zip(totals.iter_mut(), zip(self.losses, [1, 3, 1])) {
            accumulate(total, weight, &self.exposures[column]);
        }
        if !self.detailed {
            return;
        }

        zip(&mut self.columns, &self.exposures)
            .for_each(|(column, values)| column.add(&values[..*live]));
        let (slopes, shares) = totals[ADJUSTMENTS..].split_at_mut(scenarios.quotients.len());
        let (buckets, shares) = shares.split_at_mut(self.credit_buckets.len());
        zip(buckets, &self.credit_buckets)
            .for_each(|(total, &weight)| accumulate(total, weight, &self.exposures[1]));
        for ((quotient, total), column) in
            zip(zip(&scenarios.quotients, slopes), &mut self.columns[EXPOSURES..])
        {
            let mut slope = ZEROS;
            quotient.terms.iter().for_each(|&(scenario, weight)| {
                accumulate(&mut slope, weight, &self.moved[scenario])
            });
            accumulate(total, self.losses[0], &slope);
            column.add(&slope[..*live]);
        }
        if set.with_contributions {
            let weight = self.losses[0] * self.discounts[0];
            let mut give = |trade: usize, share: &Block| {
                let total = &mut shares[trade];
                update!(total, |share, moving| total + weight * share * moving);
            };
            let ratio = netted.share_out(
                zip(positions, tracks.iter().map(|track| &track.now)),
                books,
                draws,
                &mut give,
            );
            for (trade, values) in zip(&set.swaps, &market.swaps_apart) {
                let value = values[self.place].on(&rate.z, &swaps.fixed);
                give(trade.place, &lanes!(|ratio, value| ratio * value));
            }
        }
    }
}

//! The sums accumulated from the exposure along batches of paths.

use std::array::from_fn;
use std::iter::zip;

use super::accumulator::{DateAccumulator, credit_buckets};
use super::closed_form::Held;
use super::ledger::{Ledger, Moment, TradeStates};
use super::paths::{Model, Paths, Scratch};
use super::run::{Purpose, Run};
use super::scenarios::Scenarios;
use super::survival_state::{StepCoefficients, SurvivalState, Values};
use super::{ADJUSTMENTS, ZEROS};
use crate::base::Result;
use crate::engines::simulation::{Accumulator, Batch, PathPayoff};
use crate::math::moments::{Moments, Running};
use crate::math::normal;
use crate::math::random::Stream;
use crate::math::simd::{BLOCKS, Block, WIDE, WIDTH, WideBlock, lanes};

#[derive(Default)]
pub struct ExposureSums {
    /// The moments of the profile, indexed by date and then by column.
    pub profile: Vec<Moments>,
    /// The [`ADJUSTMENTS`], the market sensitivities, the credit buckets, and each trade's contribution.
    pub totals: Vec<Moments>,
    /// The exposures kept for quantiles, indexed by date and then by batch.
    pub kept: Vec<Vec<Vec<f32>>>,
    /// For each date, the sum in each lane of the discounted exposure and negative exposure, with their spikes.
    pub counted: Vec<[Block; 2]>,
    /// For wrong-way risk, each path's value and discounted exposure, indexed by date and then by path.
    pub by_path: Vec<Vec<[f32; 2]>>,
}

impl Accumulator for ExposureSums {
    fn merge(&mut self, later: Self) {
        self.profile.merge(later.profile);
        self.totals.merge(later.totals);
        self.counted.merge(later.counted);
        zip(&mut self.kept, later.kept).for_each(|(kept, more)| kept.extend(more));
        zip(&mut self.by_path, later.by_path).for_each(|(kept, more)| kept.extend(more));
    }
}

pub struct Exposure<'a> {
    run: &'a Run<'a>,
    scenarios: &'a Scenarios,
    blocks: Vec<TradeStates>,
    /// If this batch's exposures are kept: the most to keep per date.
    keeps: Option<u64>,
    /// For each view, the step that has just been taken, and the values of the last paths observed.
    view_steps: Vec<StepCoefficients<'a>>,
    values: Vec<Values>,
    /// The date's accumulator, if the step just taken ends on a date of the profile.
    date: Option<DateAccumulator<'a>>,
    sums: ExposureSums,
}

/// A pair of uniform draws for each of so many chains. They have a stream of their own, so that the paths are the same
/// for every netting set.
fn chain_draws(chains: usize, seed: u64, first_path: u64) -> Vec<[WideBlock; 2]> {
    let mut stream = None;
    let uniforms = |_| {
        let stream = stream.get_or_insert_with(|| Stream::new(seed, !first_path));
        let drawn = [(); BLOCKS].map(|()| stream.normals().map(|z| lanes!(|z| normal::cdf(z))));
        [0, 1].map(|side| from_fn(|lane| drawn[lane / WIDTH][side][lane % WIDTH]))
    };
    (0..chains).map(uniforms).collect()
}

impl<'a> Exposure<'a> {
    pub fn new(run: &'a Run<'a>, batch: Batch) -> Self {
        let set = &run.pricer.set;
        let scenarios = run.scenarios_of(batch);
        let keeps = match run.purpose {
            Purpose::Report { kept_paths } => {
                kept_paths.checked_sub(batch.first_path).filter(|&left| left > 0)
            }
            Purpose::Contributions(_) | Purpose::Comparison => None,
        };
        let accounts = run.accounts();
        let columns = ADJUSTMENTS
            + scenarios.stencils.len()
            + credit_buckets(set, [0.0; 2]).len()
            + run.contributions();
        let chains = run.pricer.books.iter().map(|book| book.chains.len()).sum();
        let trade_states = |first: usize| TradeStates {
            first_path: batch.first_path as usize + first,
            live: WIDE.min(batch.paths - first),
            draws: chain_draws(chains, run.simulation.seed, batch.first_path + first as u64),
            survival_states: scenarios
                .views
                .iter()
                .map(|view| SurvivalState::new(view.grids.len(), accounts[0] > 0))
                .collect(),
            held: scenarios.valued.iter().map(|own| Held::new(own)).collect(),
            apart: run.pricer.apart.iter().take(run.contributions()).map(Held::new).collect(),
            ledger: Ledger::new(accounts[0], accounts[1]),
            totals: vec![ZEROS; columns],
        };
        Self {
            run,
            scenarios,
            blocks: (0..batch.paths).step_by(WIDE).map(trade_states).collect(),
            keeps,
            view_steps: Vec::new(),
            values: scenarios.views.iter().map(|view| Values::new(view.grids.len())).collect(),
            date: None,
            sums: ExposureSums::default(),
        }
    }

    /// The start and the end of the step that leads to a stop.
    fn step_to(&self, stop: usize) -> [f64; 2] {
        [stop.saturating_sub(1), stop].map(|stop| self.run.schedule.stops[stop].time)
    }

    fn close_date(&mut self) {
        if let Some(mut date) = self.date.take() {
            self.sums.profile.extend(date.moments());
            date.kept.truncate(self.keeps.unwrap_or(0) as usize);
            self.sums.kept.push(vec![date.kept]);
            self.sums.counted.push(date.counted);
            self.sums.by_path.extend(date.by_path.map(|(_, kept)| kept));
        }
    }
}

impl PathPayoff<Model<'_>> for Exposure<'_> {
    type Sums = ExposureSums;

    fn prepare(&mut self, stop: usize) {
        self.close_date();
        let Run { pricer, schedule, .. } = self.run;
        let times = self.step_to(stop);
        let coefficients =
            |view| StepCoefficients::new(view, pricer, times, schedule.follows_payments);
        self.view_steps = self.scenarios.views.iter().map(coefficients).collect();
        self.date = schedule.stops[stop]
            .date
            .map(|date| DateAccumulator::new(self.run, self.scenarios, date, self.keeps.is_some()));
    }

    fn observe(&mut self, index: usize, block: usize, paths: &Paths, scratch: &mut Scratch) {
        let Self { run: Run { pricer, schedule, .. }, scenarios, view_steps, values, .. } = self;
        let Scratch { z, exchange_rates, positions, .. } = scratch;
        let stop = schedule.stops[index];
        let trade_states = &mut self.blocks[block];
        if stop.observation.is_some() || view_steps.iter().any(StepCoefficients::needs_lines) {
            for ((position, path), (asset, _)) in
                zip(zip(&mut *positions, &paths.assets), &scenarios.processes)
            {
                let book = pricer.set.assets.binary_search(asset).ok();
                if let Some(grid) = book.and_then(|book| scenarios.views[book].grids.first()) {
                    let own = &pricer.dynamics.data.assets[*asset];
                    let rates =
                        [&z[own.currency], own.foreign.map_or(&ZEROS, |currency| &z[currency])];
                    grid.locate(&path.variance, rates, &mut position.lines);
                }
            }
        }
        for (view, (survival_state, coefficients)) in
            zip(&mut trade_states.survival_states, &*view_steps).enumerate()
        {
            let position = &mut positions[scenarios.views[view].path];
            survival_state.pass(coefficients, position);
            if let Some(observation) = stop.observation {
                coefficients.value_problems(observation, position, &mut values[view]);
                if let currency @ 1.. = pricer.currency(scenarios.views[view].book) {
                    values[view].convert(&exchange_rates[currency]);
                }
                if stop.is_called_on {
                    survival_state.remember(observation, &values[view]);
                }
                stop.date.inspect(|&date| survival_state.forget_before(schedule.calls[date]));
            }
        }
        let valued = zip(&mut trade_states.held, scenarios.valued.iter().map(|own| &**own));
        for (held, valued) in valued.chain(zip(&mut trade_states.apart, &pricer.apart)) {
            held.pass(valued, stop, &paths.history, schedule);
        }
        let moment = Moment { stop, exchange_rates, view_steps, positions, pricer, scenarios };
        trade_states.enter(moment, values);
        if let Some(date) = &mut self.date {
            date.measure(
                trade_states,
                pricer.dynamics.factors.rate(0).map(|rate| &paths.rates[rate]),
                values,
            );
        }
        for ((survival_state, coefficients), view) in
            zip(zip(&mut trade_states.survival_states, &*view_steps), &scenarios.views)
        {
            survival_state.exercise(coefficients, &positions[view.path]);
        }
        trade_states.leave(moment);
    }

    fn finish(mut self, _: &[Paths]) -> Result<ExposureSums> {
        self.close_date();
        let columns = 0..self.blocks[0].totals.len();
        let column = |column: usize| {
            self.blocks
                .iter()
                .map(move |trade_states| &trade_states.totals[column][..trade_states.live])
        };
        let moments = |index: usize| {
            let mut running = Running::new(self.run.simulation.by_lane);
            column(index).for_each(|values| running.add(values));
            running.moments()
        };
        self.sums.totals = columns.map(moments).collect();
        Ok(self.sums)
    }
}

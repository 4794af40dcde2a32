//! The sums accumulated from the exposure along batches of paths.

use std::iter::zip;

use super::ZEROS;
use super::accumulator::{ADJUSTMENTS, DateAccumulator, credit_buckets};
use super::ledger::{Ledger, Moment, TradeStates};
use super::paths::{Model, Paths, Scratch};
use super::run::{Purpose, Run};
use super::scenarios::Scenarios;
use super::shocks::Correlations;
use super::survival_state::{StepCoefficients, SurvivalState, Values};
use super::swaps::Held;
use crate::base::{Context, Result};
use crate::engines::simulation::{Accumulator, Batch, PathPayoff};
use crate::market::Diffusions;
use crate::math::moments::{Moments, Running};
use crate::math::simd::WIDE;

#[derive(Default)]
pub struct ExposureSums {
    /// The moments of the profile, indexed by date and then by column.
    pub profile: Vec<Moments>,
    /// The [`ADJUSTMENTS`], the market sensitivities, the credit buckets, and each trade's contribution.
    pub totals: Vec<Moments>,
    /// The exposures kept for quantiles, indexed by date and then by batch.
    pub kept: Vec<Vec<Vec<f32>>>,
    /// Each path's totals, indexed by column and then by path.
    pub by_path: Vec<Vec<f64>>,
}

impl Accumulator for ExposureSums {
    fn merge(&mut self, later: Self) {
        self.profile.merge(later.profile);
        self.totals.merge(later.totals);
        zip(&mut self.kept, later.kept).for_each(|(kept, more)| kept.extend(more));
        zip(&mut self.by_path, later.by_path).for_each(|(kept, more)| kept.extend(more));
    }
}

impl Run<'_> {
    pub fn sums(&self, context: &Context) -> Result<ExposureSums> {
        let Diffusions { data, assets, rates, .. } = &self.pricer.set.market;
        let correlations = Correlations::new(data.correlation_root()?.to_vec(), assets, rates);
        self.simulation.run(
            &Model::new(self, correlations, context)?,
            |batch| Exposure::new(self, batch),
            context,
        )
    }
}

struct Exposure<'a> {
    run: &'a Run<'a>,
    scenarios: &'a Scenarios,
    blocks: Vec<TradeStates>,
    /// If this batch's exposures are kept: the most to keep per date, and their unit.
    keeps: Option<(u64, f64)>,
    /// For each view, the step that has just been taken, and the values of the last paths observed.
    view_steps: Vec<StepCoefficients<'a>>,
    values: Vec<Values>,
    /// The date's accumulator, if the step just taken ends on a date of the profile.
    date: Option<DateAccumulator<'a>>,
    sums: ExposureSums,
}

impl<'a> Exposure<'a> {
    fn new(run: &'a Run<'a>, batch: Batch) -> Self {
        let set = run.pricer.set;
        let scenarios = run.scenarios_of(batch);
        let (keeps, shared_out) = match run.purpose {
            Purpose::Report { kept_paths, unit } => (
                (batch.first_path < kept_paths).then(|| (kept_paths - batch.first_path, unit)),
                set.with_contributions,
            ),
            Purpose::Comparison => (None, false),
        };
        let accounts = run.accounts();
        let columns = ADJUSTMENTS
            + scenarios.stencils.len()
            + credit_buckets(set, [0.0; 2]).len()
            + usize::from(shared_out) * (set.trades.len() + set.swaps.len());
        let trade_states = |first: usize| TradeStates {
            live: WIDE.min(batch.paths - first),
            draws: Vec::new(),
            survival_states: scenarios
                .views
                .iter()
                .map(|view| SurvivalState::new(view.grids.len(), accounts[0] > 0))
                .collect(),
            swaps: Held::default(),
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
            date.kept.truncate(self.keeps.map_or(0, |(most, _)| most as usize));
            self.sums.kept.push(vec![date.kept]);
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
        let unit = self.keeps.map(|(_, unit)| unit);
        self.date = schedule.stops[stop]
            .date
            .map(|date| DateAccumulator::new(self.run, self.scenarios, date, unit));
    }

    fn observe(&mut self, index: usize, block: usize, paths: &Paths, scratch: &mut Scratch) {
        let times = self.step_to(index);
        let Self { run: Run { pricer, schedule, .. }, scenarios, view_steps, values, .. } = self;
        let Scratch { z, positions, .. } = scratch;
        let stop = schedule.stops[index];
        let trade_states = &mut self.blocks[block];
        if index == 0 {
            trade_states.draws.clone_from(&paths.draws);
        }
        if stop.observation.is_some() || view_steps.iter().any(StepCoefficients::needs_lines) {
            for ((position, path), &(asset, _)) in
                zip(zip(&mut *positions, &paths.assets), &scenarios.processes)
            {
                if let Some(grid) = scenarios.views[asset].grids.first() {
                    grid.locate(&path.variance, z, &mut position.lines);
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
                if stop.is_called_on {
                    survival_state.remember(observation, &values[view]);
                }
                stop.date.inspect(|&date| survival_state.forget_before(schedule.calls[date]));
            }
        }
        trade_states.swaps.pass(stop, z, &scenarios.swaps, schedule);
        let moment = Moment { stop, times, view_steps, positions, pricer, scenarios };
        trade_states.enter(moment, z, values);
        if let Some(date) = &mut self.date {
            date.measure(trade_states, &paths.rate, z, values);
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
        self.sums.totals = columns.clone().map(moments).collect();
        if let Purpose::Comparison = self.run.purpose {
            self.sums.by_path =
                columns.map(|index| column(index).flatten().copied().collect()).collect();
        }
        Ok(self.sums)
    }
}

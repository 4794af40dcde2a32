//! The paths of the short rate and of the assets, in every scenario that moves them.

use std::array::from_fn;
use std::iter::zip;

use super::ZEROS;
use super::run::Run;
use super::scenarios::Scenarios;
use super::shocks::{Correlations, Shocks};
use super::survival_state::Position;
use crate::base::{Context, Result, parallel};
use crate::engines::local_step::StepTable;
use crate::engines::paths::{AssetStep, RatePath, RateStep, SinglePrecisionPath};
use crate::engines::simulation::{Batch, PathModel};
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::simd::{BLOCKS, WIDE, WIDTH, WideBlock, joined, lanes, update};
use crate::models::{Diffusion, Leverage};

pub struct Model<'a> {
    run: &'a Run<'a>,
    correlations: Correlations,
    /// For each set of scenarios and each of its processes, a table for each step if it has a local volatility.
    tables: Vec<Vec<Vec<StepTable>>>,
}

pub struct Paths {
    /// A pair of uniform draws for each chain.
    pub draws: Vec<[WideBlock; 2]>,
    pub rate: [RatePath; BLOCKS],
    /// One for each process of the scenarios.
    pub assets: Vec<SinglePrecisionPath>,
}

pub struct Scratch<'a> {
    scenarios: &'a Scenarios,
    /// The index of `scenarios` in the run.
    set: usize,
    rate_step: Option<RateStep>,
    asset_steps: Vec<AssetStep>,
    draws: Vec<WideBlock<f32>>,
    shocks: Shocks,
    interest: WideBlock,
    /// For the block that took the last step: the rate minus its mean, and the position of each process.
    pub z: WideBlock,
    pub positions: Vec<Position>,
}

impl<'a> Model<'a> {
    pub fn new(run: &'a Run<'a>, correlations: Correlations, context: &Context) -> Result<Self> {
        let of_process = |(asset, process): &(usize, Diffusion)| {
            let Some(Leverage { function, .. }) = &process.leverage else { return Ok(Vec::new()) };
            let today = &run.pricer.set.market;
            parallel::try_map(run.schedule.stops.array_windows(), |[from, to]| {
                let deviation = today.assets[*asset].deviation(&today.rates, to.time);
                let span = [from.time, to.time];
                let variance = if process.process.is_heston {
                    process.process.variance_over(span) / (to.time - from.time)
                } else {
                    1.0
                };
                context.poll().map(|()| StepTable::new(function, variance, span, deviation))
            })
        };
        let of_set = |scenarios: &Scenarios| scenarios.processes.iter().map(of_process).collect();
        Ok(Self {
            run,
            correlations,
            tables: run.scenarios.iter().map(of_set).collect::<Result<_>>()?,
        })
    }

    /// A cash dividend at the end of a step, as a share of the mean path's spot, with the drop in the forward.
    fn cash_dividend(&self, process: &Diffusion, step: usize) -> Option<[f64; 2]> {
        let time = self.run.schedule.stops[step + 1].time;
        let drop =
            process.dividend_yield.drop_at(time).filter(|_| !process.cash_dividends.is_empty())?;
        let rates = &self.run.pricer.set.market.rates;
        Some([-(-drop).exp_m1() * (-rates.mean_integral(time)).exp() / rates.discount(time), drop])
    }
}

impl<'a> PathModel for Model<'a> {
    type Paths = Paths;
    type Scratch = Scratch<'a>;

    const BLOCK: usize = WIDE;

    fn batch_paths(&self) -> u64 {
        self.run.batch_paths()
    }

    fn factors(&self) -> usize {
        self.correlations.draws
    }

    fn steps(&self) -> usize {
        self.run.schedule.stops.len() - 1
    }

    fn step_length(&self, step: usize) -> f64 {
        self.run.schedule.stops[step + 1].time - self.run.schedule.stops[step].time
    }

    fn scratch(&self, batch: Batch) -> Scratch<'a> {
        let scenarios = self.run.scenarios_of(batch);
        Scratch {
            scenarios,
            set: self
                .run
                .scenarios
                .iter()
                .position(|own| std::ptr::eq(own, scenarios))
                .unwrap_or(0),
            rate_step: None,
            asset_steps: Vec::new(),
            draws: vec![[0.0; WIDE]; self.correlations.draws],
            shocks: self.correlations.shocks(),
            interest: ZEROS,
            z: ZEROS,
            positions: scenarios.processes.iter().map(|_| Position::default()).collect(),
        }
    }

    fn start(&self, normals: &mut Normals, scratch: &mut Scratch) -> Paths {
        let uniforms = |_| {
            let drawn =
                [(); BLOCKS].map(|()| normals.stream.normals().map(|z| lanes!(|z| normal::cdf(z))));
            [0, 1].map(|side| from_fn(|lane| drawn[lane / WIDTH][side][lane % WIDTH]))
        };
        Paths {
            draws: self
                .run
                .pricer
                .books
                .iter()
                .flat_map(|book| &book.chains)
                .map(uniforms)
                .collect(),
            rate: Default::default(),
            assets: scratch
                .scenarios
                .processes
                .iter()
                .map(|(_, own)| SinglePrecisionPath::new(own.process.v0))
                .collect(),
        }
    }

    fn prepare(&self, step: usize, scratch: &mut Scratch) {
        let length = self.step_length(step);
        let processes = scratch.scenarios.processes.iter();
        let span = [step, step + 1].map(|stop| self.run.schedule.stops[stop].time);
        scratch.rate_step = RateStep::new(&self.run.pricer.set.market.rates, span);
        scratch.asset_steps =
            processes.map(|(_, own)| AssetStep::new(own.process, length)).collect();
    }

    fn step(
        &self,
        step: usize,
        paths: &mut Paths,
        normals: &mut Normals,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Scratch {
            scenarios,
            set,
            rate_step,
            asset_steps,
            draws,
            shocks,
            interest,
            z,
            positions,
        } = scratch;
        normals.fill(draws.as_flattened_mut().as_chunks_mut().0);
        self.correlations.apply(draws, shocks);
        if let Some(rate_step) = *rate_step {
            for (block, rate) in paths.rate.iter_mut().enumerate() {
                rate.take_step(
                    rate_step,
                    shocks.rate.each_ref().map(|shock| &shock.as_chunks().0[block]),
                );
            }
            joined(&paths.rate, |rate| &rate.z, z);
            joined(&paths.rate, |rate| &rate.last_integral, interest);
        }
        for (index, (position, path)) in zip(positions, &mut paths.assets).enumerate() {
            let (asset, process) = &scenarios.processes[index];
            let shocks = &shocks.assets[*asset];
            match self.tables[*set][index].get(step) {
                Some(table) if process.process.is_heston => {
                    let mean = process.process.variance_over(
                        [step, step + 1].map(|stop| self.run.schedule.stops[stop].time),
                    );
                    path.take_leveraged_step(
                        table,
                        (asset_steps[index], mean),
                        shocks,
                        &mut position.last,
                    );
                }
                Some(table) => path.take_local_step(table, &shocks[0], &mut position.last),
                None => path.take_step(asset_steps[index], shocks, &mut position.last),
            }
            if rate_step.is_some() {
                let x = &mut path.log_spot;
                update!(x, |interest| x + interest as f32);
            }
            if let Some([share, drop]) = self.cash_dividend(process, step) {
                path.pay_cash(share, drop);
            }
            position.log_spot = path.log_spot;
        }
        Ok(())
    }
}

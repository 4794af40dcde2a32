//! The paths of the short rate and of the assets, in every scenario that moves them.

use std::array::from_fn;
use std::iter::zip;

use super::ZEROS;
use super::run::Run;
use super::scenarios::Scenarios;
use super::shocks::{Correlations, Shocks};
use super::survival_state::Position;
use crate::base::Result;
use crate::engines::paths::{AssetStep, RatePath, RateStep, SinglePrecisionPath};
use crate::engines::simulation::{Batch, PathModel};
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::simd::{BLOCKS, WIDE, WIDTH, WideBlock, joined, lanes, update};

pub struct Model<'a> {
    pub run: &'a Run<'a>,
    pub correlations: Correlations,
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
    rate_step: Option<RateStep>,
    asset_steps: Vec<AssetStep>,
    draws: Vec<WideBlock<f32>>,
    shocks: Shocks,
    interest: WideBlock,
    /// For the block that took the last step: the rate minus its mean, and the position of each process.
    pub z: WideBlock,
    pub positions: Vec<Position>,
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
                .map(|(_, process)| SinglePrecisionPath::new(process.v0))
                .collect(),
        }
    }

    fn prepare(&self, step: usize, scratch: &mut Scratch) {
        let length = self.step_length(step);
        let processes = scratch.scenarios.processes.iter();
        let span = [step, step + 1].map(|stop| self.run.schedule.stops[stop].time);
        scratch.rate_step = RateStep::new(&self.run.pricer.set.market.rates, span);
        scratch.asset_steps =
            processes.map(|&(_, process)| AssetStep::new(process, length)).collect();
    }

    fn step(
        &self,
        _: usize,
        paths: &mut Paths,
        normals: &mut Normals,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Scratch { scenarios, rate_step, asset_steps, draws, shocks, interest, z, positions } =
            scratch;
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
            path.take_step(
                asset_steps[index],
                &shocks.assets[scenarios.processes[index].0],
                &mut position.last,
            );
            if rate_step.is_some() {
                let x = &mut path.log_spot;
                update!(x, |interest| x + interest as f32);
            }
            position.log_spot = path.log_spot;
        }
        Ok(())
    }
}

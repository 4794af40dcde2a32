//! Taking batches of paths through their dates, in parallel.

use std::iter::zip;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::settings::{Sampling, Simulation};
use super::{Accumulator, Batch, PathModel, PathPayoff};
use crate::base::{Context, Error, Result, parallel};
use crate::math::bridge::{Bridge, Increments};
use crate::math::normals::Normals;
use crate::math::random::Stream;
use crate::math::simd::WIDTH;

/// After this long, the fastest wave so far is used to project whether the run can finish in time.
const TRIAL: Duration = Duration::from_secs(3);

/// The bytes that the Brownian bridge stores for each step.
const BYTES_A_STEP: f64 = 24.0;

impl Simulation {
    /// Accumulates the payoff's sums over all paths. There must be at least one path.
    pub fn run<M: PathModel, P: PathPayoff<M>>(
        &self,
        model: &M,
        payoff: impl Fn(Batch) -> P + Sync,
        context: &Context,
    ) -> Result<P::Sums> {
        let size = model.batch_paths();
        let wave = model.batches_at_once();
        let batches = self.paths.div_ceil(size) as usize;
        let bridge = self.bridge(model, context)?;
        let part = context.part(1, batches);
        let run = |number: usize| {
            let done = number as u64 * size;
            let paths = size.min(self.paths - done) as usize;
            let batch = Batch {
                number: number as u64,
                first_path: self.first_path + done,
                paths,
                by_lane: self.by_lane,
            };
            self.run_batch(model, payoff(batch), batch, bridge.as_ref(), &part)
        };

        let mut total: Option<P::Sums> = None;
        let mut fastest = Duration::MAX;
        let start = Instant::now();
        for first in (0..batches).step_by(wave) {
            if start.elapsed() > TRIAL && first >= 2 * wave {
                context.check_projected_time(fastest.saturating_mul((batches / wave) as u32))?;
            }
            let wave_start = Instant::now();
            for sums in parallel::try_map(first..batches.min(first + wave), run)? {
                match &mut total {
                    Some(total) => total.merge(sums),
                    None => total = Some(sums),
                }
            }
            fastest = fastest.min(wave_start.elapsed());
        }
        total.ok_or_else(|| Error::invalid(self.pointer.at("paths"), "must be at least 1"))
    }

    fn bridge(&self, model: &impl PathModel, context: &Context) -> Result<Option<Arc<Bridge>>> {
        if self.sampling == Sampling::Pseudo || model.steps() == 0 || model.factors() == 0 {
            return Ok(None);
        }
        let halves = 1 + usize::from(self.is_paired);
        let steps = halves * model.steps();
        context.claim_memory(BYTES_A_STEP * steps as f64, self.pointer.at("sampling"))?;
        let lengths: Vec<f64> = (0..steps).map(|step| model.step_length(step / halves)).collect();
        Ok(Some(Arc::new(Bridge::new(
            self.seed,
            model.factors(),
            &lengths,
            model.sobol_intervals(),
        ))))
    }

    fn run_batch<M: PathModel, P: PathPayoff<M>>(
        &self,
        model: &M,
        mut payoff: P,
        batch: Batch,
        bridge: Option<&Arc<Bridge>>,
        context: &Context,
    ) -> Result<P::Sums> {
        context.poll()?;
        let normals_from = |first_path: u64| {
            let mut stream = Stream::new(self.seed, M::stream_key(first_path));
            let point = (first_path / WIDTH as u64) as u32;
            let sobol =
                bridge.map(|bridge| Increments::new(bridge, point, M::BLOCK / WIDTH, &mut stream));
            Normals { stream, sobol, is_paired: self.is_paired }
        };
        let starts = (batch.first_path..).take(batch.paths).step_by(M::BLOCK);
        let mut normals: Vec<Normals> = starts.map(normals_from).collect();
        let scratch = &mut model.scratch(batch);

        let mut blocks = Vec::with_capacity(normals.len());
        payoff.prepare(0);
        for (block, normals) in normals.iter_mut().enumerate() {
            blocks.push(model.start(normals, scratch));
            payoff.observe(0, block, &blocks[block], scratch);
        }
        let steps = model.steps();
        for step in 0..steps {
            model.prepare(step, scratch);
            payoff.prepare(step + 1);
            for (block, (paths, normals)) in zip(&mut blocks, &mut normals).enumerate() {
                model.step(step, paths, normals, scratch)?;
                payoff.observe(step + 1, block, paths, scratch);
            }
            context.advance(1, steps)?;
        }
        payoff.finish(&blocks)
    }
}

//! Fresh paths of a calibrated model.

use std::iter::zip;

use super::Model;
use super::index_model::IndexModel;
use super::paths::{Paths, Scratch, capped};
use super::schedule::{Schedule, Step};
use crate::base::Result;
use crate::engines::simulation::{Batch, PathModel};
use crate::market::MarketData;
use crate::math::elementary::larger;
use crate::math::normals::Normals;
use crate::math::simd::{Block, WIDTH, ZEROS, each, fused};
use crate::math::single::widened;

/// Paths that take each step together, while its tables are in the cache.
pub const BATCH: u64 = 256;

/// One way to simulate a model. Walks with the same seed share their random numbers.
#[derive(Clone, Copy)]
pub struct Walk<'a> {
    pub model: &'a Model<'a>,
    /// The model's market, or a copy at a constant correlation.
    pub market: &'a IndexModel,
    /// Every second date of the model's schedule, if the walk takes half the steps.
    pub coarse: Option<&'a Schedule>,
    /// On the coarse schedule, the group of particles whose fit is used. `None` uses all of them.
    pub replica: Option<usize>,
    /// The market that paths start in, if its spots have been shifted. The calibration stays.
    pub shifted: Option<&'a MarketData>,
}

/// The state of a block of paths during a simulation.
pub struct PathState {
    pub paths: Paths,
    /// Each block has its own scratch space, since a step uses what was computed on the previous date.
    scratch: Scratch,
    /// The target's Brownian motion.
    pub control: Block,
    /// The target's variance over the last step.
    pub variance: Block,
}

/// A walk as far as the last expiry of some payouts.
pub struct UpTo<'a> {
    pub walk: Walk<'a>,
    pub steps: usize,
}

impl PathModel for UpTo<'_> {
    type Paths = PathState;
    /// What a shift of each spot adds to a path in this step.
    type Scratch = Vec<(usize, f64)>;

    fn batch_paths(&self) -> u64 {
        BATCH
    }

    fn stream_key(first_path: u64) -> u64 {
        first_path / WIDTH as u64
    }

    fn factors(&self) -> usize {
        Scratch::new(self.walk.market).draws.len()
    }

    fn steps(&self) -> usize {
        self.steps
    }

    fn step_length(&self, step: usize) -> f64 {
        self.walk.schedule().steps[step].length
    }

    fn scratch(&self, _: Batch) -> Self::Scratch {
        Vec::new()
    }

    fn start(&self, _: &mut Normals, _: &mut Self::Scratch) -> PathState {
        let market = self.walk.market;
        let mut paths = Paths::new(market, |asset| self.walk.log_shift(asset, 0.0));
        let mut scratch = Scratch::new(market);
        paths.locate(market, &self.walk.schedule().dates[0], &mut scratch);
        PathState { paths, scratch, control: ZEROS, variance: ZEROS }
    }

    /// A shifted spot does not move all forwards in proportion if they are quoted, or have cash dividends.
    fn prepare(&self, step: usize, corrections: &mut Self::Scratch) {
        let [from, to] = [step, step + 1].map(|date| self.walk.schedule().dates[date].time);
        let correction =
            |asset| (asset, self.walk.log_shift(asset, to) - self.walk.log_shift(asset, from));
        corrections.clear();
        corrections.extend(
            (0..self.walk.market.members.len())
                .map(correction)
                .filter(|(_, correction)| correction.abs() > 1e-14),
        );
    }

    fn step(
        &self,
        step: usize,
        state: &mut PathState,
        normals: &mut Normals,
        corrections: &mut Self::Scratch,
    ) -> Result<()> {
        self.walk.step(state, step, normals)?;
        for &(member, correction) in &*corrections {
            state.paths.members[member].k.iter_mut().for_each(|k| *k += correction);
        }
        state.paths.locate(
            self.walk.market,
            &self.walk.schedule().dates[step + 1],
            &mut state.scratch,
        );
        Ok(())
    }
}

impl<'a> Walk<'a> {
    pub fn of(model: &'a Model) -> Self {
        Self { model, market: &model.market, coarse: None, replica: None, shifted: None }
    }

    pub fn schedule(&self) -> &Schedule {
        self.coarse.unwrap_or(&self.model.schedule)
    }

    /// How far the shift of an asset's spot moves the log of its forward for a time.
    fn log_shift(&self, asset: usize, time: f64) -> f64 {
        let forward = |market: &MarketData| market.assets[asset].forwards.at_expiry(time).forward;
        self.shifted.map_or(0.0, |shifted| (forward(shifted) / forward(&self.market.data)).ln())
    }

    fn step(&self, state: &mut PathState, index: usize, normals: &mut Normals) -> Result<()> {
        let market = self.market;
        let Schedule { dates, steps } = self.schedule();
        let PathState { paths, scratch, .. } = state;
        let step = &steps[index];
        let fits = &self.model.calibration.fits[index << u8::from(self.coarse.is_some())];
        paths.read_volatilities(market, step, &fits.leverages);
        paths.measure(market, &dates[index], scratch)?;
        let whole = if self.coarse.is_some() { &fits.doubled } else { &fits.correlation };
        let fit = self.replica.map_or(whole.as_ref(), |replica| fits.replicas.get(replica));
        let lambda = match fit.filter(|_| market.is_fitted()) {
            Some(fit) => {
                capped(&paths.wanted(&step.target.at(&paths.level), fit), market.blend.range)
            }
            None => [market.blend.range[0]; WIDTH],
        };
        normals.fill(&mut scratch.draws);
        paths.advance(market, step, &lambda, scratch);
        self.follow_target(state, step, &lambda);
        Ok(())
    }

    /// Records the target's variance over the step just taken, and moves its Brownian motion.
    fn follow_target(&self, state: &mut PathState, step: &Step, lambda: &Block) {
        let PathState { paths: Paths { variances: [base, slope], .. }, scratch, control, variance } =
            state;
        let (length, root) = (step.length, step.length.sqrt());
        fused! {
            let mut moved = [0.0; WIDTH];
            for (exposure, shock) in zip(&scratch.exposures, &scratch.draws) {
                moved = each!(|moved, exposure, shock| moved + exposure * shock);
            }
            // A target with no variance defines no Brownian motion, so the second asset's is used.
            let mut moved = widened(&moved);
            let mut lent = widened(&scratch.draws[1]);
            if self.market.is_cross {
                // In the second currency, each shock has a mean: its covariance with the second asset.
                let (first, second) = (widened(&scratch.exposures[0]), widened(&scratch.exposures[1]));
                moved = each!(|moved, first, second, lambda| moved + root * second * (lambda * first + second));
                lent = each!(|lent, second| lent + root * second);
            }
            *variance = each!(|base, slope, lambda| length * larger(base + slope * lambda, 0.0));
            *control = each!(|control, base, slope, variance, moved, lent| {
                let moves = variance > 1e-7 * length * (base.abs() + slope.abs()) + 1e-200;
                control + if moves { length * moved / variance.sqrt() } else { root * lent }
            });
        }
    }
}

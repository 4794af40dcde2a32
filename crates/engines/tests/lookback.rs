//! A model and a payoff of one's own, as docs/architecture.md shows them.

use std::f64::consts::TAU;

use sklar_base::base::{Context, Count, Faults, Result};
use sklar_base::math::moments::{Moments, Running};
use sklar_base::math::normals::Normals;
use sklar_base::math::simd::{Block, WIDTH, ZEROS, update};
use sklar_engines::engines::simulation::{Batch, MonteCarloSpec, PathModel, PathPayoff, Sampling};

/// A Brownian motion over one year.
struct Brownian {
    steps: usize,
}

impl PathModel for Brownian {
    type Paths = Block;
    type Scratch = ();

    /// Normals come in pairs.
    fn factors(&self) -> usize {
        2
    }

    fn steps(&self) -> usize {
        self.steps
    }

    fn scratch(&self, _: Batch) {}

    fn start(&self, _: &mut Normals, (): &mut ()) -> Block {
        ZEROS
    }

    fn step(&self, _: usize, level: &mut Block, normals: &mut Normals, (): &mut ()) -> Result<()> {
        let [draw, _] = normals.doubles();
        let deviation = (self.steps as f64).sqrt().recip();
        update!(level, |draw| level + deviation * draw);
        Ok(())
    }
}

struct Maximum {
    batch: Batch,
    highest: Vec<Block>,
}

impl Maximum {
    fn new(batch: Batch) -> Self {
        Self { batch, highest: vec![ZEROS; batch.paths.div_ceil(WIDTH)] }
    }
}

impl PathPayoff<Brownian> for Maximum {
    type Sums = Moments;

    fn observe(&mut self, _date: usize, block: usize, level: &Block, (): &mut ()) {
        let highest = &mut self.highest[block];
        update!(highest, |level| highest.max(level));
    }

    fn finish(self, _: &[Block]) -> Result<Moments> {
        let mut running = Running::new(self.batch.by_lane);
        running.add(&self.highest.as_flattened()[..self.batch.paths]);
        Ok(running.moments())
    }
}

/// By Spitzer's (1956) identity, the mean maximum is the sum over steps k of the mean of max(W, 0) / k.
#[test]
fn the_mean_maximum_of_a_random_walk_is_spitzers() {
    let context = &Context::default();
    for steps in [1, 12, 200] {
        let exact: f64 = (1..=steps).map(|k| (TAU * (k * steps) as f64).sqrt().recip()).sum();
        let [pseudo, sobol] = [Sampling::Pseudo, Sampling::Sobol].map(|sampling| {
            let spec = MonteCarloSpec {
                paths: Some(Count(32_768)),
                sampling: Some(sampling),
                ..Default::default()
            };
            let simulation = Faults::gather(context, |root| spec.check(1, root)).unwrap();
            let found = simulation.run(&Brownian { steps }, Maximum::new, context).unwrap();
            assert!(
                (found.mean() - exact).abs() < 4.0 * found.standard_error(),
                "{steps}: {found:?}"
            );
            found.standard_error()
        });
        assert!(sobol < 0.3 * pseudo, "{steps}: {sobol}, {pseudo}");
    }
}

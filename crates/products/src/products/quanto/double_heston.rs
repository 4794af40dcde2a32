//! Two Heston models whose prices are correlated (Dimitroff, Szimayer and Wagner 2009).
//!
//! Only the variances are simulated: given both paths the asset is lognormal. The change to the payment
//! currency's measure adds to each Brownian motion the drift √V_X times its correlation with X. Those
//! drifts act alone for half a step on either side of each plain step (Strang splitting).

use super::monte_carlo::{Ending, QuantoModel};
use crate::base::Result;
use crate::engines::paths::{AssetPath, AssetStep};
use crate::engines::simulation::{Batch, PathModel};
use crate::math::elementary::larger;
use crate::math::normals::Normals;
use crate::math::simd::{Block, WIDTH, ZEROS, each, lanes, update};
use crate::models::Process;

pub struct Model {
    processes: [Process; 2],
    rho: f64,
    step: f64,
    steps: usize,
    constants: [AssetStep; 2],
    /// The correlation of the two variances, and the weight of the independent shock in the variance of X.
    shared: f64,
    apart: f64,
    /// The asset's loading on that independent shock.
    loading: f64,
}

pub struct Paths {
    /// The asset, and the same without the quanto's drifts.
    assets: [AssetPath; 2],
    /// The integral of the variance of each.
    integrals: [Block; 2],
    rate: AssetPath,
}

impl Model {
    pub fn new(processes: [Process; 2], rho: f64, expiry: f64, steps: usize) -> Self {
        let [asset, fx] = processes;
        let step = expiry / steps as f64;
        let shared = rho * asset.rho * fx.rho;
        let apart = (1.0 - shared * shared).max(0.0).sqrt();
        let loading =
            if apart > 0.0 { rho * fx.rho * (1.0 - asset.rho.powi(2)) / apart } else { 0.0 };
        let constants = processes.map(|process| AssetStep::new(process, step));
        Self { processes, rho, step, steps, constants, shared, apart, loading }
    }

    /// Follows the quanto's drifts alone for `time`, with √V_X held at its value halfway.
    fn drift(&self, path: &mut AssetPath, rate_variance: &mut Block, time: f64) {
        let (rho, [asset, fx]) = (self.rho, self.processes);
        let growth = (0.25 * fx.rho * fx.sigma * time).exp();
        let pull = 0.5 * rho * asset.rho * asset.sigma;
        let AssetPath { log_spot, variance, .. } = &*path;
        [path.log_spot, path.variance] = lanes!(
            many | log_spot,
            variance,
            rate_variance | {
                let exposure = growth * rate_variance.sqrt() * time;
                let before = variance.sqrt();
                let after = larger(before + pull * exposure, 0.0);
                [log_spot + 0.5 * rho * exposure * (before + after), after * after]
            }
        );
        *rate_variance = rate_variance.map(|variance| variance * growth.powi(4));
    }
}

impl PathModel for Model {
    type Paths = Paths;
    type Scratch = ();

    fn factors(&self) -> usize {
        2
    }

    fn steps(&self) -> usize {
        self.steps
    }

    fn scratch(&self, _: Batch) {}

    fn start(&self, _: &mut Normals, (): &mut ()) -> Paths {
        let [asset, mut rate] = self.processes.map(|process| AssetPath::new(process.v0));
        let mut assets = [asset.clone(), asset];
        self.drift(&mut assets[0], &mut rate.variance, 0.5 * self.step);
        Paths { assets, integrals: [ZEROS; 2], rate }
    }

    fn step(
        &self,
        step: usize,
        paths: &mut Paths,
        normals: &mut Normals,
        (): &mut (),
    ) -> Result<()> {
        let Paths { assets, integrals, rate } = paths;
        let [shared, apart, loading, own] =
            [self.shared, self.apart, self.loading, self.processes[0].rho].map(|x| x as f32);
        let [first, second] = normals.singles();
        rate.take_step(
            self.constants[1],
            &[[0.0; WIDTH], each!(|first, second| shared * first + apart * second)],
        );
        let shocks = [each!(|first, second| own * first + loading * second), first];
        for (path, integral) in assets.iter_mut().zip(integrals) {
            path.take_step(self.constants[0], &shocks);
            let added = path.last_variance;
            update!(integral, |added| integral + added);
        }
        let time = if step + 1 == self.steps { 0.5 * self.step } else { self.step };
        self.drift(&mut assets[0], &mut rate.variance, time);
        Ok(())
    }
}

impl QuantoModel for Model {
    fn endings(&self, paths: &Paths) -> [Ending; 2] {
        let unexplained = (1.0 - self.processes[0].rho.powi(2) - self.loading.powi(2)).max(0.0);
        [0, 1].map(|i| {
            let log_spot = paths.assets[i].log_spot;
            let variance = paths.integrals[i].map(|integral| unexplained * integral);
            Ending { ln_mean: lanes!(|log_spot, variance| log_spot + 0.5 * variance), variance }
        })
    }
}

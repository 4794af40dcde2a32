//! Two Heston models whose prices are correlated (Dimitroff, Szimayer and Wagner 2009).
//!
//! Only the variances are simulated: given both paths the asset is lognormal. The change to the payment
//! currency's measure adds to each Brownian motion the drift √V_X times its correlation with X. Those
//! drifts act alone for half a step on either side of each plain step (Strang splitting).

use super::monte_carlo::{self, Draws, Ending};
use crate::engines::paths::{AssetPath, AssetStep};
use crate::math::elementary::larger;
use crate::math::simd::{Block, WIDTH, ZEROS, each, lanes, update};
use crate::models::Process;

pub struct Walk {
    processes: [Process; 2],
    rho: f64,
    step: f64,
    steps: usize,
}

impl Walk {
    pub fn new(processes: [Process; 2], rho: f64, expiry: f64, steps: usize) -> Self {
        Self { processes, rho, step: expiry / steps as f64, steps }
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
                let (exposure, before) = (growth * rate_variance.sqrt() * time, variance.sqrt());
                let after = larger(before + pull * exposure, 0.0);
                [log_spot + 0.5 * rho * exposure * (before + after), after * after]
            }
        );
        *rate_variance = rate_variance.map(|variance| variance * growth.powi(4));
    }
}

impl monte_carlo::Walk for Walk {
    fn walk(&self, draws: &mut Draws) -> [Ending; 2] {
        let (rho, [asset, fx]) = (self.rho, self.processes);
        let [asset_step, fx_step] =
            self.processes.map(|process| AssetStep::new(process, self.step));
        // The correlation of the variances, and the asset's loading on what is new in that of X.
        let shared = rho * asset.rho * fx.rho;
        let apart = (1.0 - shared * shared).max(0.0).sqrt();
        let loading =
            if apart > 0.0 { rho * fx.rho * (1.0 - asset.rho.powi(2)) / apart } else { 0.0 };
        let unexplained = (1.0 - asset.rho.powi(2) - loading * loading).max(0.0);

        let (mut paths, mut rate) = ([asset.v0; 2].map(AssetPath::new), AssetPath::new(fx.v0));
        let mut integrals = [ZEROS; 2];
        self.drift(&mut paths[0], &mut rate.variance, 0.5 * self.step);
        for left in (0..self.steps).rev() {
            let [first, second] = draws.next();
            let of_rate = each!(|first, second| shared as f32 * first + apart as f32 * second);
            rate.take_step(fx_step, &[[0.0; WIDTH], of_rate]);
            let shocks =
                [each!(|first, second| asset.rho as f32 * first + loading as f32 * second), first];
            for (path, integral) in paths.iter_mut().zip(&mut integrals) {
                path.take_step(asset_step, &shocks);
                let added = path.last_variance;
                update!(integral, |added| integral + added);
            }
            let time = if left == 0 { 0.5 * self.step } else { self.step };
            self.drift(&mut paths[0], &mut rate.variance, time);
        }
        [0, 1].map(|i| {
            let (log_spot, variance) =
                (paths[i].log_spot, integrals[i].map(|integral| unexplained * integral));
            Ending { ln_mean: lanes!(|log_spot, variance| log_spot + 0.5 * variance), variance }
        })
    }
}

//! Paths of correlated assets and a short rate, a block at a time.
//!
//! Heston's variance takes Andersen's (2008) quadratic-exponential steps. The rate and its integral
//! take exact ones, jointly with the Brownian motion that the assets are correlated with.

use std::iter::zip;

use crate::market::{Rates, decayed};
use crate::math::elementary::larger;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH, each, fused};
use crate::math::single::{self, Singles, combination, narrowed, widened};
use crate::models::{Process, Underlying};

/// Above this ratio of variance to squared mean, the next variance is drawn as an exponential.
const SWITCH: f32 = 1.5;

/// Standard normal draws for one step.
#[derive(Default)]
pub struct Shocks {
    /// The rate's Brownian increment, and what its integral has beyond that.
    rate: [Singles; 2],
    /// Each asset's spot and variance.
    pub assets: Vec<[Singles; 2]>,
    independent: Vec<Singles>,
}

/// How independent draws become correlated ones.
pub struct Correlations {
    /// A root of the correlation matrix of the spots and, last, the rate.
    root: Vec<Vec<f64>>,
    /// For a Heston asset, its variance's loadings on its spot, the rate and a draw of its own. So,
    /// given those two, a variance is independent of every other asset.
    loadings: Vec<Option<[f32; 3]>>,
    has_rate: bool,
    /// The independent draws of one step.
    draws: usize,
}

impl Correlations {
    pub fn new(root: Vec<Vec<f64>>, assets: &[Underlying], rates: &Rates) -> Self {
        let loadings = |&Underlying {
                            process: Process { rho, is_heston, .. },
                            spot_with_rate,
                            variance_with_rate,
                            ..
                        }: &Underlying| {
            let (unexplained, room) =
                (variance_with_rate - rho * spot_with_rate, 1.0 - spot_with_rate.powi(2));
            let on_rate = if room > 1e-9 { unexplained / room } else { 0.0 };
            is_heston.then(|| {
                [
                    rho - on_rate * spot_with_rate,
                    on_rate,
                    (1.0 - rho * rho - on_rate * unexplained).max(0.0).sqrt(),
                ]
                .map(|loading| loading as f32)
            })
        };
        let (loadings, has_rate): (Vec<_>, _) =
            (assets.iter().map(loadings).collect(), rates.is_stochastic());
        let draws = assets.len() + loadings.iter().flatten().count() + 2 * usize::from(has_rate);
        Self { root, loadings, has_rate, draws: draws.next_multiple_of(2) }
    }

    /// With `paired`, each draw is the sum of those that two half steps would get.
    pub fn draw(&self, stream: &mut Stream, paired: bool, shocks: &mut Shocks) {
        let (count, Shocks { rate, assets, independent }) = (self.loadings.len(), shocks);
        independent.resize(self.draws, [0.0; WIDTH]);
        assets.resize(count, [[0.0; WIDTH]; 2]);
        stream.fill_step(independent, paired);
        fused! {
            let mut own = count + 2 * usize::from(self.has_rate);
            if self.has_rate {
                *rate = [combination(&self.root[count], independent), independent[count + 1]];
            }
            for ([spot, variance], (row, loadings)) in zip(assets, zip(&self.root, &self.loadings)) {
                *spot = combination(row, independent);
                if let Some([a, b, c]) = *loadings {
                    let (rate, apart) = (&rate[0], &independent[own]);
                    *variance = each!(|spot, rate, apart| a * spot + b * rate + c * apart);
                    own += 1;
                }
            }
        }
    }
}

/// The rate less its mean, and the integral of that.
#[derive(Clone, Default)]
pub struct RatePath {
    pub z: Block,
    pub integral: Block,
    pub last_integral: Block,
}

/// The constants of one step of a [`RatePath`].
#[derive(Clone, Copy)]
pub struct RateStep {
    mean_reversion: f64,
    memory: f64,
    /// The deviation of the Brownian increment, and the integral's loadings on the two draws.
    loadings: [f64; 3],
}

impl RateStep {
    /// Gives `None` if the rate does not move.
    pub fn new(rates: &Rates, step: f64) -> Option<Self> {
        let [memory, first, second] = rates.memory(step);
        let loadings =
            [step.sqrt(), first / step.sqrt(), (second - first * first / step).max(0.0).sqrt()]
                .map(|loading| loading * rates.volatility);
        rates.is_stochastic().then_some(Self {
            mean_reversion: rates.mean_reversion,
            memory,
            loadings,
        })
    }
}

impl RatePath {
    pub fn advance(&mut self, constants: RateStep, shocks: &Shocks) {
        self.take_step(constants, shocks.rate.each_ref());
    }

    /// The same, from the shock of the rate and a draw for what its integral has beyond that.
    pub fn take_step(&mut self, constants: RateStep, [first, second]: [&Singles; 2]) {
        let RateStep { mean_reversion, memory, loadings } = constants;
        fused! {
            let (Self { z, integral, .. }, first, second) = (&*self, widened(first), widened(second));
            let added = each!(|z, first, second| memory * z + loadings[1] * first + loadings[2] * second);
            *self = Self {
                z: each!(|z, added, first| z - mean_reversion * added + loadings[0] * first),
                integral: each!(|integral, added| integral + added),
                last_integral: added,
            };
        }
    }
}

/// One asset's paths. The log spot leaves out today's spot and the mean carry, so that one path
/// serves any shift of those.
#[derive(Clone)]
pub struct AssetPath {
    pub log_spot: Block,
    pub last_log_spot: Block,
    pub variance: Block,
    /// The integral of the variance over the last step.
    pub last_variance: Block,
}

/// The constants of one step of an [`AssetPath`].
#[derive(Clone, Copy)]
pub struct AssetStep {
    process: Process,
    step: f64,
    decayed: f64,
}

impl AssetStep {
    pub fn new(process: Process, step: f64) -> Self {
        Self {
            process: Process { sigma: process.sigma.max(1e-12), ..process },
            step,
            decayed: decayed(process.kappa, step),
        }
    }

    /// The mean of the next variance is the first of these times the last variance, plus the second.
    fn mean(&self) -> [f64; 2] {
        let forgotten = self.process.kappa * self.decayed;
        [1.0 - forgotten, forgotten * self.process.theta]
    }

    /// From the last variance and its shock: the next one, and that less its mean.
    #[inline(always)]
    fn draw_variance(&self, v: &Block, z: &Singles) -> [Block; 2] {
        let ([kept, pulled], noise) = (self.mean(), self.process.sigma.powi(2) * self.decayed);
        let mean = each!(|v| kept * v + pulled);
        let (rough, noise, pulled) = (narrowed(&mean), noise as f32, pulled as f32);
        let ratio = each!(|rough| {
            let inverse = 1.0 / (rough + 1e-30);
            noise * inverse * (1.0 - 0.5 * pulled * inverse)
        });
        // Andersen's (b + Z)², divided through by b so that it holds as sigma tends to 0.
        let share = each!(|ratio| ratio / (2.0 + larger(4.0 - 2.0 * ratio, 0.0).sqrt()));
        let mut excess =
            each!(|share, z| 2.0 * larger(share - share * share, 0.0).sqrt() * z
                + share * (z * z - 1.0));
        if ratio.iter().fold(false, |any, &ratio| any | (ratio > SWITCH)) {
            // It stays at zero with the chance 1 - 1/scale.
            let scale = each!(|ratio| 0.5 * (ratio + 1.0));
            let (drawn, least) =
                (each!(|z| single::exponential_of_normal(z)), each!(|scale| single::ln(scale)));
            excess = each!(|excess, ratio, scale, drawn, least| {
                if ratio > SWITCH { scale * larger(drawn - least, 0.0) - 1.0 } else { excess }
            });
        }
        let surprise = each!(|mean, excess| mean * f64::from(excess));
        [each!(|mean, surprise| larger(mean + surprise, 0.0)), surprise]
    }

    /// Steps a variance alone.
    pub fn move_variance(&self, v: &mut Block, shock: &Singles) {
        fused! { [*v, _] = self.draw_variance(v, shock) }
    }
}

impl AssetPath {
    pub fn new(variance: f64) -> Self {
        Self {
            log_spot: [0.0; WIDTH],
            last_log_spot: [0.0; WIDTH],
            variance: [variance; WIDTH],
            last_variance: [0.0; WIDTH],
        }
    }

    /// From the shocks of the spot and the variance, and the interest earned beyond its mean.
    pub fn take_step(&mut self, constants: AssetStep, [w, z]: &[Singles; 2], interest: &Block) {
        let AssetStep {
            process: Process { v0, kappa, theta, sigma, rho, is_heston },
            step,
            decayed,
        } = constants;
        fused! {
            let (x, v) = (self.log_spot, &self.variance);
            let (noise, integral) = if is_heston {
                let [next, surprise] = constants.draw_variance(v, z);
                let integral = each!(|v, surprise| {
                    larger(theta * (step - decayed) + v * decayed + 0.5 * step * surprise, 0.0)
                });
                // The variance's own noise is in the surprise, less what has reverted within the step.
                let (through_variance, rough) = (rho * (1.0 + 0.5 * kappa * step) / sigma, narrowed(&integral));
                let apart = each!(|rough, w, z| rough.sqrt() * (w - rho as f32 * z));
                self.variance = next;
                (each!(|surprise, apart| through_variance * surprise + f64::from(apart)), integral)
            } else {
                let deviation = (v0 * step).sqrt();
                (each!(|w| deviation * f64::from(w)), [v0 * step; WIDTH])
            };
            self.log_spot = each!(|x, interest, noise, integral| x + interest + noise - 0.5 * integral);
            (self.last_log_spot, self.last_variance) = (x, integral);
        }
    }
}

//! Paths of correlated assets and a short rate, a block at a time.
//!
//! Heston's variance takes Andersen's (2008) quadratic-exponential steps. The rate and its integral
//! take exact ones, jointly with the Brownian motion that the assets are correlated with.

use std::f64::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use crate::market::{Rates, decayed};
use crate::math::elementary::larger;
use crate::math::normal;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH, ZEROS, lanes, update};
use crate::models::{Process, Underlying};

/// Above this ratio of variance to squared mean, the next variance is drawn as an exponential.
const SWITCH: f64 = 1.5;

/// Standard normal draws for one step.
#[derive(Default)]
pub struct Shocks {
    /// The rate's Brownian increment, and what its integral has beyond that.
    rate: [Block; 2],
    /// Each asset's spot and variance.
    assets: Vec<[Block; 2]>,
    independent: Vec<Block>,
}

/// How independent draws become correlated ones.
pub struct Correlations {
    /// A root of the correlation matrix of the spots and, last, the rate.
    root: Vec<Vec<f64>>,
    /// For a Heston asset, its variance's loadings on its spot, the rate and a draw of its own. So,
    /// given those two, a variance is independent of every other asset.
    loadings: Vec<Option<[f64; 3]>>,
    has_rate: bool,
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
            })
        };
        Self {
            root,
            loadings: assets.iter().map(loadings).collect(),
            has_rate: rates.is_stochastic(),
        }
    }

    /// With `paired`, each draw is the sum of those that two half steps would get.
    pub fn draw(&self, stream: &mut Stream, paired: bool, shocks: &mut Shocks) {
        let (count, Shocks { rate, assets, independent }) = (self.loadings.len(), shocks);
        let needed =
            count + self.loadings.iter().flatten().count() + 2 * usize::from(self.has_rate);
        independent.resize(needed.next_multiple_of(2), ZEROS);
        let pairs = independent.as_chunks_mut().0;
        pairs.iter_mut().for_each(|pair| *pair = stream.normals());
        for pair in pairs.iter_mut().filter(|_| paired) {
            zip(pair, &stream.normals()).for_each(|(first, second)| {
                update!(first, |second| (first + second) * FRAC_1_SQRT_2)
            });
        }
        let mix = |total: &mut Block, row: &[f64]| {
            total.fill(0.0);
            zip(row, &*independent)
                .filter(|(weight, _)| **weight != 0.0)
                .for_each(|(&weight, draw)| update!(total, |draw| total + weight * draw));
        };
        let mut own = independent[count + usize::from(self.has_rate)..].iter();
        let [rate, beyond] = rate;
        if self.has_rate {
            mix(rate, &self.root[count]);
            *beyond = *own.next().unwrap_or(&ZEROS);
        }
        assets.resize(count, [ZEROS; 2]);
        for ([spot, variance], (row, loadings)) in zip(assets, zip(&self.root, &self.loadings)) {
            mix(spot, row);
            if let Some([a, b, c]) = *loadings {
                let own = own.next().unwrap_or(&ZEROS);
                update!(variance, |spot, rate, own| a * spot + b * rate + c * own);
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
    pub fn take_step(&mut self, constants: RateStep, [first, second]: [&Block; 2]) {
        let (RateStep { mean_reversion, memory, loadings }, Self { z, integral, .. }) =
            (constants, &*self);
        [self.z, self.integral, self.last_integral] = lanes!(
            many | z,
            integral,
            first,
            second | {
                let added = memory * z + loadings[1] * first + loadings[2] * second;
                [z - mean_reversion * added + loadings[0] * first, integral + added, added]
            }
        );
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

    /// The next variance less its mean, from the last variance and its shock.
    fn draw_surprise(&self, v: &Block, z: &Block, surprise: &mut Block) {
        let ([kept, pulled], noise) = (self.mean(), self.process.sigma.powi(2) * self.decayed);
        let ratio = &mut { ZEROS };
        update!(ratio, |v| noise * (kept * v + 0.5 * pulled)
            / (kept * v + pulled + 1e-150).powi(2));
        update!(surprise, |v, z, ratio| {
            // Andersen's (b + Z)², divided through by b so that it holds as sigma tends to 0.
            let room = larger(2.0 - ratio, 0.1);
            let scaled = room + (2.0 * room).sqrt();
            (kept * v + pulled) * (2.0 * (ratio * scaled).sqrt() * z + ratio * (z * z - 1.0))
                / (scaled + ratio)
        });
        let mut exponential =
            (0..WIDTH).fold(0u32, |lanes, lane| lanes | u32::from(ratio[lane] > SWITCH) << lane);
        while exponential != 0 {
            let lane = exponential.trailing_zeros() as usize;
            let scale = 0.5 * (ratio[lane] + 1.0);
            // It stays at zero with the chance 1 - 1/scale, which is then over a half.
            let drawn = if z[lane] < 0.0 && scale > 2.0 {
                0.0
            } else {
                -(scale * normal::cdf(-z[lane])).ln()
            };
            surprise[lane] = (kept * v[lane] + pulled) * (scale * drawn.clamp(0.0, 700.0) - 1.0);
            exponential &= exponential - 1;
        }
    }

    /// Steps a variance alone.
    pub fn move_variance(&self, v: &mut Block, shock: &Block) {
        let (surprise, [kept, pulled]) = (&mut { ZEROS }, self.mean());
        self.draw_surprise(v, shock, surprise);
        update!(v, |surprise| larger(kept * v + pulled + surprise, 0.0));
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

    pub fn advance(
        &mut self,
        constants: AssetStep,
        asset: usize,
        shocks: &Shocks,
        rate: &RatePath,
    ) {
        self.take_step(constants, &shocks.assets[asset], &rate.last_integral);
    }

    /// The same, from the shocks of the spot and the variance, and the interest earned beyond its mean.
    pub fn take_step(&mut self, constants: AssetStep, [w, z]: &[Block; 2], interest: &Block) {
        let AssetStep {
            process: Process { v0, kappa, theta, sigma, rho, is_heston },
            step,
            decayed,
        } = constants;
        let Self { log_spot: x, last_log_spot, variance: v, last_variance: integral } = self;
        *last_log_spot = *x;
        if !is_heston {
            let (variance, deviation) = (v0 * step, (v0 * step).sqrt());
            update!(x, |w, interest| x + interest + deviation * w - 0.5 * variance);
            return integral.fill(variance);
        }
        let (surprise, [kept, pulled]) = (&mut { ZEROS }, constants.mean());
        constants.draw_surprise(v, z, surprise);
        // The variance's own noise is in the surprise, less what has reverted within the step.
        let through_variance = rho * (1.0 + 0.5 * kappa * step) / sigma;
        update!(integral, |v, surprise| larger(
            theta * (step - decayed) + v * decayed + 0.5 * step * surprise,
            0.0
        ));
        update!(x, |w, z, interest, surprise, integral| x
            + interest
            + through_variance * surprise
            + integral.sqrt() * (w - rho * z)
            - 0.5 * integral);
        update!(v, |surprise| larger(kept * v + pulled + surprise, 0.0));
    }
}

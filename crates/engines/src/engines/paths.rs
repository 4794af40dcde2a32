//! Time steps for simulated assets and a short rate.
//!
//! Heston's variance takes Andersen's (2008) quadratic-exponential steps. The rate and its integral take exact steps,
//! jointly with the Brownian motion that the assets are correlated with.

use std::iter::zip;

use multiversion::multiversion;

use super::local_step::{FARTHEST, StepTable, increment};
use crate::math::elementary::larger;
use crate::math::simd::{Block, WIDE, WIDTH, WideBlock, each, fused, map_in_place, update};
use crate::math::single::{self, Singles, narrowed, widened};
use crate::models::Process;
use crate::quotes::{Rates, b_integrals, decayed};

/// Above this ratio of variance to squared mean, the next variance is drawn as an exponential.
const SWITCH: f32 = 1.5;

/// The short rate minus its mean, and the time integral of that difference.
#[derive(Clone, Default)]
pub struct RatePath {
    pub z: Block,
    pub integral: Block,
    pub last_integral: Block,
}

#[derive(Clone, Copy)]
pub struct RateStep {
    mean_reversion: f64,
    b: f64,
    /// The deviation of the Brownian increment, and the integral's loadings on the two draws.
    loadings: [f64; 3],
}

/// What a step does to the rate less its mean, z, and to the integral of z.
#[derive(Clone, Copy)]
pub struct RateLoadings {
    /// The share of z that is kept, and what each unit of it adds to the integral.
    pub decay: f64,
    pub duration: f64,
    /// What each of the two draws adds to z, and to its integral.
    pub of_rate: [f64; 2],
    pub of_integral: [f64; 2],
}

impl RateStep {
    /// Gives `None` if the rate does not move. The step is exact if the volatility is constant over it.
    pub fn new(rates: &Rates, span @ [start, end]: [f64; 2]) -> Option<Self> {
        let noise = &rates.noise;
        rates
            .is_stochastic()
            .then(|| Self::at_volatility(noise.mean_reversion, noise.volatility(span), end - start))
    }

    pub fn at_volatility(mean_reversion: f64, volatility: f64, length: f64) -> Self {
        let step = length.max(1e-100);
        let [b, first, second] = b_integrals(mean_reversion, step);
        let loadings =
            [step.sqrt(), first / step.sqrt(), (second - first * first / step).max(0.0).sqrt()]
                .map(|loading| loading * volatility);
        Self { mean_reversion, b, loadings }
    }

    pub fn loadings(self) -> RateLoadings {
        let Self { mean_reversion, b, loadings: [own, first, second] } = self;
        RateLoadings {
            decay: 1.0 - mean_reversion * b,
            duration: b,
            of_rate: [own - mean_reversion * first, -mean_reversion * second],
            of_integral: [first, second],
        }
    }
}

impl RatePath {
    /// Takes one step. `first` is the rate's shock, and `second` drives the independent part of its integral.
    pub fn take_step(&mut self, constants: RateStep, [first, second]: [&Singles; 2]) {
        let RateStep { mean_reversion, b, loadings } = constants;
        fused! {
            let Self { z, integral, .. } = &*self;
            let first = widened(first);
            let second = widened(second);
            let added = each!(|z, first, second| b * z + loadings[1] * first + loadings[2] * second);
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
    pub variance: Block,
    /// The integral of the variance over the last step.
    pub last_variance: Block,
}

/// Like [`AssetPath`], for a wide block of paths that only read values from single-precision grids.
#[derive(Clone)]
pub struct SinglePrecisionPath {
    pub log_spot: WideBlock<f32>,
    pub variance: WideBlock<f32>,
}

/// The log spot before the last step of a [`SinglePrecisionPath`], and the integral of the variance over that step.
pub struct LastStep {
    pub log_spot: WideBlock<f32>,
    pub variance: WideBlock<f32>,
}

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

    /// Returns `[a, b]` such that the mean of the next variance is v - a v + b, given the current variance v.
    fn reversion(&self) -> [f64; 2] {
        let forgotten = self.process.kappa * self.decayed;
        [forgotten, forgotten * self.process.theta]
    }

    /// Replaces each mean of the next variance with the draw's surprise (draw minus mean), as a fraction of the mean.
    #[inline(always)]
    fn draw_shares<const N: usize>(&self, means: &mut [f32; N], z: &[f32; N]) {
        let noise = self.process.sigma.powi(2) * self.decayed;
        quadratic_exponential(noise as f32, self.reversion()[1] as f32, means, z);
    }

    /// Given the current variance and its shock, returns the next variance and its surprise (draw minus mean).
    #[inline(always)]
    fn draw_variance(&self, v: &Block, z: &Singles) -> [Block; 2] {
        let [forgotten, pulled] = self.reversion();
        let mean = each!(|v| v.mul_add(1.0 - forgotten, pulled));
        let mut share = narrowed(&mean);
        self.draw_shares(&mut share, z);
        let surprise = each!(|mean, share| mean * f64::from(share));
        [each!(|mean, surprise| larger(mean + surprise, 0.0)), surprise]
    }

    /// Returns `[a, b, c]` such that the integral of the variance over the step is a + b v + c × surprise, given the
    /// current variance v.
    fn integral(&self) -> [f64; 3] {
        [self.process.theta * (self.step - self.decayed), self.decayed, 0.5 * self.step]
    }

    /// The change in the log spot per unit of surprise in the variance. The surprise is the variance's own noise, less
    /// the part that has reverted within the step.
    fn through_variance(&self) -> f64 {
        let Process { kappa, sigma, rho, .. } = self.process;
        rho * (1.0 + 0.5 * kappa * self.step) / sigma
    }

    /// Steps a variance alone.
    pub fn move_variance(&self, v: &mut Block, shock: &Singles) {
        fused! { [*v, _] = self.draw_variance(v, shock) }
    }
}

/// The work is split into short loops, because the CPU overlaps their iterations far better than a long loop's.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn quadratic_exponential<const N: usize>(
    noise: f32,
    pulled: f32,
    means: &mut [f32; N],
    z: &[f32; N],
) {
    let mut ratios = [0.0; N];
    let mut any_switch = false;
    for lane in 0..N {
        let inverse = 1.0 / (means[lane] + 1e-30);
        ratios[lane] = noise * inverse * inverse.mul_add(-0.5 * pulled, 1.0);
        any_switch |= ratios[lane] > SWITCH;
    }
    // Andersen's (b + Z)², divided through by b so that it holds as sigma tends to 0.
    let shares = means;
    for lane in 0..N {
        shares[lane] = ratios[lane] / (2.0 + larger(ratios[lane].mul_add(-2.0, 4.0), 0.0).sqrt());
    }
    for lane in 0..N {
        let (share, z) = (shares[lane], z[lane]);
        let slope = larger(share - share * share, 0.0).sqrt();
        shares[lane] = slope.mul_add(2.0 * z, share * z.mul_add(z, -1.0));
    }
    if any_switch {
        let mut drawn = [0.0; N];
        for lane in 0..N {
            drawn[lane] = single::exponential_of_normal(z[lane]);
        }
        for lane in 0..N {
            // The next variance is zero with probability 1 - 1/scale.
            let scale = ratios[lane].mul_add(0.5, 0.5);
            let jump = scale.mul_add(larger(drawn[lane] - single::ln(scale), 0.0), -1.0);
            shares[lane] = if ratios[lane] > SWITCH { jump } else { shares[lane] };
        }
    }
}

impl AssetPath {
    pub fn new(variance: f64) -> Self {
        Self { log_spot: [0.0; WIDTH], variance: [variance; WIDTH], last_variance: [0.0; WIDTH] }
    }

    /// Takes one step, given the shocks of the spot and the variance.
    pub fn take_step(&mut self, constants: AssetStep, [w, z]: &[Singles; 2]) {
        let AssetStep { process: Process { v0, rho, is_heston, .. }, step, .. } = constants;
        let [base, kept, half] = constants.integral();
        let through_variance = constants.through_variance();
        fused! {
            let (x, v) = (&self.log_spot, &self.variance);
            let (noise, integral) = if is_heston {
                let [next, surprise] = constants.draw_variance(v, z);
                let integral = each!(|v, surprise| larger(surprise.mul_add(half, v.mul_add(kept, base)), 0.0));
                let rough = narrowed(&integral);
                let apart = each!(|rough, w, z| rough.sqrt() * (w - rho as f32 * z));
                self.variance = next;
                (each!(|surprise, apart| through_variance.mul_add(surprise, f64::from(apart))), integral)
            } else {
                let deviation = (v0 * step).sqrt();
                (each!(|w| deviation * f64::from(w)), [v0 * step; WIDTH])
            };
            self.log_spot = each!(|x, noise, integral| integral.mul_add(-0.5, x + noise));
            self.last_variance = integral;
        }
    }
}

impl SinglePrecisionPath {
    pub fn new(variance: f64) -> Self {
        Self { log_spot: [0.0; WIDE], variance: [variance as f32; WIDE] }
    }

    /// The standard deviation of the next step of the log spot, as it is seen from its start. `mean` is the mean
    /// integral of the variance over the step.
    pub fn deviation(
        &self,
        constants: AssetStep,
        table: Option<&StepTable>,
        mean: f64,
    ) -> WideBlock<f32> {
        let mut deviation = [mean.sqrt() as f32; WIDE];
        let found = &mut deviation;
        if constants.process.is_heston {
            let ([base, kept, _], v) =
                (constants.integral().map(|term| term as f32), &self.variance);
            update!(found, |v| larger(v.mul_add(kept, base), 0.0).sqrt());
        }
        if let Some(table) = table {
            let per_root = mean.sqrt().recip() as f32;
            fused! {
                for (own, x) in zip(found.as_chunks_mut::<WIDTH>().0, self.log_spot.as_chunks::<WIDTH>().0) {
                    let [linear, _] = table.loadings(x);
                    *own = each!(|own, linear| own * per_root * linear);
                }
            }
        }
        deviation
    }

    /// Takes one step under a local volatility, and records it in `last`.
    pub fn take_local_step(
        &mut self,
        table: &StepTable,
        shocks: &WideBlock<f32>,
        last: &mut LastStep,
    ) {
        last.log_spot = self.log_spot;
        let blocks =
            zip(self.log_spot.as_chunks_mut::<WIDTH>().0, last.variance.as_chunks_mut::<WIDTH>().0);
        fused! {
            for ((x, variance), shock) in zip(blocks, shocks.as_chunks::<WIDTH>().0) {
                let [linear, square] = table.loadings(x);
                *variance = each!(|linear| linear * linear);
                *x = each!(|x, linear, square, shock| (x + increment(linear, square, shock, 1.0)).max(-FARTHEST));
            }
        }
    }

    /// Takes one step under a leverage, and records it in `last`. The factor's own step gives the spot's shock, in units
    /// of `mean`, which is the mean integral of its variance over the step.
    pub fn take_leveraged_step(
        &mut self,
        table: &StepTable,
        (constants, mean): (AssetStep, f64),
        shocks: &[WideBlock<f32>; 2],
        last: &mut LastStep,
    ) {
        let before = std::mem::replace(&mut self.log_spot, [0.0; WIDE]);
        self.take_step(constants, shocks, last);
        last.log_spot = before;
        let (per_mean, per_root) = (mean.recip() as f32, mean.sqrt().recip() as f32);
        let blocks =
            zip(self.log_spot.as_chunks_mut::<WIDTH>().0, last.variance.as_chunks_mut::<WIDTH>().0);
        fused! {
            for ((moved, integral), x) in zip(blocks, before.as_chunks::<WIDTH>().0) {
                let [linear, square] = table.loadings(x);
                *moved = each!(|x, moved, integral, linear, square| {
                    let shock = (moved + 0.5 * integral) * per_root;
                    (x + increment(linear, square, shock, integral * per_mean)).max(-FARTHEST)
                });
                *integral = each!(|linear, integral| linear * linear * integral * per_mean);
            }
        }
    }

    /// Takes from each spot a cash dividend of this share of the forward, and then measures it from the forward that
    /// is left, whose log is lower by `drop`.
    pub fn pay_cash(&mut self, share: f64, drop: f64) {
        let x = &mut self.log_spot;
        let left = |x: f32| single::ln(larger(single::exp(x) - share as f32, 1e-12)) + drop as f32;
        map_in_place(x, |x, _| left(x));
    }

    /// Like [`AssetPath::take_step`], and records the step in `last`.
    pub fn take_step(
        &mut self,
        constants: AssetStep,
        [w, z]: &[WideBlock<f32>; 2],
        last: &mut LastStep,
    ) {
        let AssetStep { process: Process { v0, rho, is_heston, .. }, step, .. } = constants;
        let Self { log_spot: x, variance: v } = self;
        let integral = &mut last.variance;
        last.log_spot = *x;
        if !is_heston {
            let (variance, deviation) = ((v0 * step) as f32, (v0 * step).sqrt() as f32);
            integral.fill(variance);
            return update!(x, |w| x + deviation.mul_add(w, -0.5 * variance));
        }
        let [forgotten, pulled] = constants.reversion().map(|term| term as f32);
        let [base, kept, half] = constants.integral().map(|term| term as f32);
        let through_variance = constants.through_variance() as f32;
        let rho = rho as f32;
        let surprise = &mut [0.0; WIDE];
        let mean = move |v: f32| v + v.mul_add(-forgotten, pulled);
        update!(surprise, |v| mean(v));
        constants.draw_shares(surprise, z);
        update!(surprise, |v| surprise * mean(v));
        update!(integral, |v, surprise| larger(surprise.mul_add(half, v.mul_add(kept, base)), 0.0));
        update!(v, |surprise| larger(mean(v) + surprise, 0.0));
        update!(x, |surprise, integral, w, z| {
            let drift = through_variance.mul_add(surprise, -0.5 * integral);
            x + integral.sqrt().mul_add(z.mul_add(-rho, w), drift)
        });
    }
}

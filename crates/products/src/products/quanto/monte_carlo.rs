//! Quantos by simulation.

use std::iter::zip;

use super::by_dynamics::ByDynamics;
use super::engine::Quotes;
use crate::base::{Accuracy, AccuracyWarning, Context, ENOUGH_PATHS, Price, Result, step_bias};
use crate::copulas::{Joint, Quantiles};
use crate::engines::simulation::{Exact, PathModel, Payments, Simulation};
use crate::engines::two_asset::Slice;
use crate::math::elementary::exp;
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::simd::{Block, lanes};
use crate::quotes::{Claim, OptionType};

/// One path in this many is also walked with half the steps, which shows their bias.
const COARSE_SHARE: u64 = 4;

/// The order of the time steps' error. It is less than 1 where a variance is near zero.
const ORDER: f64 = 2.0 / 3.0;

/// Exact sampling of the two final prices.
pub fn under_copula(
    simulation: &Simulation,
    slice: &Slice,
    joint: &Joint,
    claims: &[Claim],
    context: &Context,
) -> Result<Quotes> {
    let marginals = joint.joined(&slice.marginals);
    let quantiles = marginals.each_ref().map(Quantiles::new);
    let per_forward = 1.0 / marginals[1].mean();
    let draw = |normals: &mut Normals| {
        let scores = joint.sample(normals);
        [quantiles[0].at(&scores[0]), quantiles[1].at(&scores[1]).map(|rate| rate * per_forward)]
    };
    let model = Exact { factors: joint.factors(), draw };
    let payoff = |index: usize, [prices, weights]: &[Block; 2]| match claims.get(index) {
        Some(&Claim { option, strike, .. }) => {
            lanes!(|prices, weights| weights * option.payoff(prices, strike))
        }
        None if index == claims.len() => lanes!(|prices, weights| weights * prices),
        None => *weights,
    };
    let payments =
        simulation.at_expiry(&model, |state| *state, claims.len() + 2, payoff, context)?;
    let paths = simulation.paths as f64;
    let width = marginals[0].width();
    let heavy = paths
        * normal::tail(2.0 * (marginals[0].tail_weight() + marginals[1].tail_weight()))
        < ENOUGH_PATHS;
    let price = |paid: &Payments| {
        let (error, warning) =
            AccuracyWarning::of_sampling(paid.moments.standard_error(), paid.paying, width / paths);
        (
            Price::new(paid.moments.mean(), Accuracy::standard_error(error)),
            warning.or(heavy.then_some(AccuracyWarning::HeavyTails)),
        )
    };
    Ok(Quotes {
        prices: payments[..claims.len()].iter().map(price).collect(),
        mean: price(&payments[claims.len()]).0,
        mass: payments[claims.len() + 1].moments.mean(),
    })
}

/// Given a path, the log of price over forward is normal with this variance, and its exponential has
/// the mean exp(`ln_mean`).
pub struct Ending {
    pub ln_mean: Block,
    pub variance: Block,
}

/// Paths under the payment currency's measure.
pub trait QuantoModel: PathModel {
    /// The endings of a block of paths, with and without the quanto drifts.
    fn endings(&self, paths: &Self::Paths) -> [Ending; 2];
}

impl Ending {
    /// The option's value per unit of forward, with the price scaled by `exp(shift)`. A zero strike gives the mean.
    fn value(&self, option: OptionType, strike: f64, shift: f64) -> Block {
        let Self { ln_mean, variance } = self;
        let sign = option.sign();
        if strike <= 0.0 || variance.iter().all(|&variance| variance == 0.0) {
            return lanes!(|ln_mean| option.payoff(exp(ln_mean + shift), strike));
        }
        let ln_strike = strike.ln();
        lanes!(|ln_mean, variance| {
            let deviation = variance.sqrt() + 1e-100;
            let d1 = normal::limited((ln_mean + shift - ln_strike) / deviation + 0.5 * deviation);
            sign * (exp(ln_mean + shift) * normal::cdf(sign * d1)
                - strike * normal::cdf(sign * (d1 - deviation)))
        })
    }
}

/// The control variate is the path without the quanto's drifts, scaled by the practitioner's adjustment.
/// Its mean is a vanilla price, and it shares most of the path's noise and bias.
pub fn with_control<M: QuantoModel>(
    engine: &ByDynamics,
    simulation: &Simulation,
    with_steps: impl Fn(usize) -> M,
    options: &[Claim],
    context: &Context,
) -> Result<Quotes> {
    let forward = engine.at_expiry().forward;
    let steps = engine.method.steps(engine.expiry);
    let claims = [options, &[Claim::european(OptionType::Call, 0.0)]].concat();
    let shift = engine.adjustment(context)?.value;
    let controls = engine.scaled_vanillas(&claims, shift.exp(), context)?;
    let excess = |index: usize, [own, control]: &[Ending; 2]| {
        let Claim { option, strike, .. } = claims[index];
        let own = own.value(option, strike / forward, 0.0);
        let control = control.value(option, strike / forward, shift);
        lanes!(|own, control| forward * (own - control))
    };
    let run = |simulation: &Simulation, model: &M, context: &Context| {
        simulation.at_expiry(model, |paths| model.endings(paths), claims.len(), excess, context)
    };
    let fine = with_steps(steps);
    let payments = run(simulation, &fine, context)?;

    let mut biases = vec![Accuracy::default(); claims.len()];
    if engine.with_errors {
        let fewer = Simulation {
            paths: (simulation.paths / COARSE_SHARE).max(2),
            by_lane: true,
            ..*simulation
        };
        let coarse = run(
            &Simulation { is_paired: true, ..fewer },
            &with_steps(steps / 2),
            &context.without_progress(),
        )?;
        let bias = |(coarse, fine): (Payments, Payments)| {
            Some(step_bias((coarse.moments.sample()? - fine.moments.sample()?).mean(), 2.0, ORDER))
        };
        biases = zip(coarse, run(&fewer, &fine, &context.without_progress())?)
            .filter_map(bias)
            .collect();
    }

    let is_exact = engine
        .market
        .assets
        .iter()
        .all(|underlying| underlying.model.process().is_some_and(|process| !process.is_heston));
    let typical = forward * shift.abs().min(1.0) / simulation.paths as f64;
    let missed = engine.error_of_misses(shift);
    let price = |(index, Payments { moments, paying }): (usize, Payments)| {
        let control = controls[index];
        let is_worthless = claims[index].strike <= 0.0 && claims[index].option == OptionType::Put;
        let typical = if is_exact || is_worthless { 0.0 } else { typical };
        let (error, warning) =
            AccuracyWarning::of_sampling(moments.standard_error(), paying, typical);
        // Volatilities, and so the quanto's drift, are in single precision.
        let rounding = steps as f64 * f64::EPSILON * (forward + control.value)
            + f64::from(f32::EPSILON) * forward * shift.exp_m1().abs();
        let excess = Price::new(moments.mean(), Accuracy::standard_error(error) + biases[index]);
        ((excess + control.widened(missed + rounding).into()).clamped(0.0, f64::INFINITY), warning)
    };
    let mut prices: Vec<_> = payments.into_iter().enumerate().map(price).collect();
    let mean = prices.remove(options.len()).0;
    Ok(Quotes { prices, mean, mass: 1.0 })
}

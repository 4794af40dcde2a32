//! Quantos by simulation.

use std::iter::zip;

use super::by_dynamics::ByDynamics;
use super::engine::Quotes;
use crate::base::{Accuracy, Context, Doubt, ENOUGH_PATHS, Price, Result};
use crate::copulas::{Joint, Quantiles};
use crate::engines::simulation::{Simulation, Tally};
use crate::engines::two_asset::Slice;
use crate::math::elementary::exp;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH, lanes};
use crate::math::single::Singles;
use crate::math::{Estimate, normal};
use crate::quotes::{Claim, OptionType};

/// One path in this many is also walked with half the steps, which shows their bias.
const COARSE_SHARE: u64 = 4;

/// A bias over the move that halving the steps makes. It is 1 at first order, and this at order 2/3,
/// which allows for a variance near zero.
const BIAS_FACTOR: f64 = 1.7;

/// Exact sampling of the two final prices.
pub fn under_copula(
    simulation: Simulation,
    slice: &Slice,
    joint: &Joint,
    claims: &[Claim],
    context: &Context,
) -> Result<Quotes> {
    let marginals = joint.joined(&slice.marginals);
    let (quantiles, per_forward) =
        (marginals.each_ref().map(Quantiles::new), 1.0 / marginals[1].mean());
    let draw = |stream: &mut Stream| {
        let scores = joint.sample(stream);
        Ok([
            quantiles[0].at(&scores[0]),
            quantiles[1].at(&scores[1]).map(|rate| rate * per_forward),
        ])
    };
    let payoff = |index: usize, [prices, weights]: &[Block; 2]| match claims.get(index) {
        Some(&Claim { option, strike, .. }) => {
            lanes!(|prices, weights| weights * option.payoff(prices, strike))
        }
        None if index == claims.len() => lanes!(|prices, weights| weights * prices),
        None => *weights,
    };
    let tallies = simulation.run(claims.len() + 2, draw, payoff, context)?;
    let (paths, width) = (simulation.paths as f64, marginals[0].width());
    let heavy = paths * normal::tail(2.0 * (marginals[0].heaviness() + marginals[1].heaviness()))
        < ENOUGH_PATHS;
    let price = |tally: &Tally| {
        let (error, doubt) =
            Doubt::of_sampling(tally.moments.standard_error(), tally.paying, width / paths);
        (
            Price::new(tally.moments.mean(), Accuracy::standard_error(error)),
            doubt.or(heavy.then_some(Doubt::HeavyTails)),
        )
    };
    Ok(Quotes {
        prices: tallies[..claims.len()].iter().map(price).collect(),
        mean: price(&tallies[claims.len()]).0,
        mass: tallies[claims.len() + 1].moments.mean(),
    })
}

/// Given a path, the log of price over forward is normal with this variance, and its exponential has
/// the mean exp(`ln_mean`).
pub struct Ending {
    pub ln_mean: Block,
    pub variance: Block,
}

/// Paths under the payment currency's measure.
pub trait Walk: Sync {
    /// The ending of a block of paths, and of the same without the quanto's drifts.
    fn walk(&self, draws: &mut Draws) -> [Ending; 2];
}

pub struct Draws<'a> {
    stream: &'a mut Stream,
    /// Whether each draw is the sum of those that two half steps would get.
    paired: bool,
}

impl Draws<'_> {
    pub fn next(&mut self) -> [Singles; 2] {
        let mut draws = [[0.0; WIDTH]; 2];
        self.stream.fill_step(&mut draws, self.paired);
        draws
    }
}

impl Ending {
    /// Per unit of forward, with the price `exp(shift)` times as high. A strike of zero gives the mean.
    fn value(&self, option: OptionType, strike: f64, shift: f64) -> Block {
        let (Self { ln_mean, variance }, sign) = (self, option.sign());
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

/// The control is the path without the quanto's drifts, scaled by the practitioner's adjustment. Its
/// mean is a vanilla price, and it shares most of the path's noise and bias.
pub struct Controlled<'a> {
    pub engine: &'a ByDynamics,
    pub simulation: Simulation,
    pub steps: usize,
    pub claims: &'a [Claim],
}

impl Controlled<'_> {
    pub fn quotes<W: Walk>(
        &self,
        with_steps: impl Fn(usize) -> W,
        context: &Context,
    ) -> Result<Quotes> {
        let (engine, forward) = (self.engine, self.engine.horizon().forward);
        let claims = [self.claims, &[Claim::european(OptionType::Call, 0.0)]].concat();
        let shift = engine.adjustment(context)?.value;
        let controls = engine.scaled_vanillas(&claims, shift.exp(), context)?;
        let excess = |index: usize, [own, control]: &[Ending; 2]| {
            let (option, strike) = (claims[index].option, claims[index].strike / forward);
            let (own, control) =
                (own.value(option, strike, 0.0), control.value(option, strike, shift));
            lanes!(|own, control| forward * (own - control))
        };
        let fine = with_steps(self.steps);
        let walk = |walk: &W, stream: &mut Stream, paired| {
            context.poll().map(|()| walk.walk(&mut Draws { stream, paired }))
        };
        let tallies = self.simulation.run(
            claims.len(),
            |stream| walk(&fine, stream, false),
            excess,
            context,
        )?;

        let mut biases = vec![0.0; claims.len()];
        if engine.with_errors {
            let coarse = with_steps(self.steps / 2);
            let both = |stream: &mut Stream| {
                Ok([walk(&coarse, &mut stream.clone(), true)?, walk(&fine, stream, false)?])
            };
            let change = |index, [coarse, fine]: &[[Ending; 2]; 2]| {
                let (coarse, fine) = (excess(index, coarse), excess(index, fine));
                lanes!(|coarse, fine| fine - coarse)
            };
            let fewer = Simulation {
                paths: (self.simulation.paths / COARSE_SHARE).max(2),
                ..self.simulation
            };
            let changes = fewer.run(claims.len(), both, change, &context.aside())?;
            let bias = |Tally { moments, .. }: &Tally| {
                BIAS_FACTOR * moments.mean().abs() + moments.standard_error()
            };
            biases = changes.iter().map(bias).collect();
        }

        let is_exact = engine
            .legs
            .iter()
            .all(|leg| leg.model.process().is_some_and(|process| !process.is_heston));
        let typical = forward * shift.abs().min(1.0) / self.simulation.paths as f64;
        let missed = engine.error_of_misses(shift);
        let price = |(((tally, control), bias), claim): (((Tally, Estimate), f64), &Claim)| {
            let (scatter, is_worthless) = (
                tally.moments.standard_error(),
                claim.strike <= 0.0 && claim.option == OptionType::Put,
            );
            let (error, doubt) = Doubt::of_sampling(
                scatter,
                tally.paying,
                if is_exact || is_worthless { 0.0 } else { typical },
            );
            // Volatilities, and so the quanto's drift, are in single precision.
            let rounding = self.steps as f64 * f64::EPSILON * (forward + control.value)
                + f64::from(f32::EPSILON) * forward * shift.exp_m1().abs();
            let error =
                Accuracy::standard_error(error).with_bias(bias + control.error + missed + rounding);
            (Price::new((control.value + tally.moments.mean()).max(0.0), error), doubt)
        };
        let mut prices: Vec<_> =
            zip(zip(zip(tallies, controls), biases), &claims).map(price).collect();
        let mean = prices.remove(self.claims.len()).0;
        Ok(Quotes { prices, mean, mass: 1.0 })
    }
}

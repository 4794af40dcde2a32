//! Two correlated diffusions. Under the payment currency's measure the asset gains the drift
//! ρ σ_asset σ_X, and X the drift σ_X².

use std::iter::zip;

use super::by_dynamics::ByDynamics;
use super::engine::Quotes;
use super::monte_carlo::{Ending, QuantoModel};
use super::practitioner;
use crate::base::{Context, Result};
use crate::engines::simulation::{Batch, PathModel};
use crate::math::Estimate;
use crate::math::normals::Normals;
use crate::math::simd::{Block, ZEROS, each, fused};
use crate::math::single::widened;
use crate::models::{LocalVolatility, Row};
use crate::quotes::{Claim, OptionType};

impl ByDynamics {
    /// The error that the local volatilities' misses leave in a price, after the asset's own smile is used as a control
    /// variate. `shift` is about the log of the quanto forward over the forward.
    pub fn error_of_misses(&self, shift: f64) -> f64 {
        let deviations =
            self.local.each_ref().map(|local| local.deviation(self.expiry).max(f64::MIN_POSITIVE));
        let relative: f64 = zip(self.misses, deviations)
            .map(|(miss, deviation)| miss.volatility * self.expiry.sqrt() / deviation)
            .sum();
        let uncancelled = self.misses[0].price * (2.0 * shift.abs() / deviations[0]).min(1.0);
        self.at_expiry().forward * shift.exp() * (uncancelled + 2.0 * relative * shift.abs())
    }
}

/// Prices by finite differences. X must be lognormal, which makes the asset a one-dimensional diffusion.
pub fn on_grids(engine: &ByDynamics, claims: &[Claim], context: &Context) -> Result<Quotes> {
    let local = &engine.local[0];
    let expiry = engine.expiry;
    let forward = engine.at_expiry().forward;
    let evolve = |pull| local.evolve(expiry, pull, context);
    let is_implied = matches!(local, LocalVolatility::Implied(_));
    let (drifted, plain) = match local {
        LocalVolatility::Flat(_) => (Ok(None), Ok(None)),
        _ => rayon::join(
            || evolve(engine.rho * engine.local[1].at(0.0, 1.0)),
            || if is_implied { evolve(0.0) } else { Ok(None) },
        ),
    };
    // With both volatilities constant, or no variance at all, the usual adjustment is exact.
    let (Some(drifted), plain) = (drifted?, plain?) else {
        return practitioner::quotes(engine, claims, context);
    };
    let mean = drifted.mean();
    let (vanillas, missed) = match plain {
        Some(_) => (
            engine.scaled_vanillas(claims, mean.value, context)?,
            engine.error_of_misses(mean.value.ln()),
        ),
        None => (Vec::new(), 0.0),
    };
    let price = |(index, &Claim { option, strike, .. }): (usize, &Claim)| {
        if strike <= 0.0 {
            return (mean * forward - Estimate::new(strike, 0.0)).widened(missed)
                * f64::from(option == OptionType::Call);
        }
        let k = (strike / forward).ln();
        let miss = plain.as_ref().map(|plain| {
            plain.price(option, k - mean.value.ln()) * (mean.value * forward) - vanillas[index]
        });
        (drifted.price(option, k) * forward - miss.unwrap_or_default())
            .widened(missed)
            .clamped(0.0, f64::INFINITY)
    };
    let prices = claims.iter().enumerate().map(|claim| (price(claim).into(), None)).collect();
    context.advance(1, 1).map(|()| Quotes {
        prices,
        mean: (mean * forward).widened(missed).into(),
        mass: 1.0,
    })
}

/// Euler steps in the logarithms.
pub struct Model {
    /// For each step, the volatility of each underlying.
    rows: Vec<[Row; 2]>,
    rho: f64,
    step: f64,
}

impl Model {
    pub fn new(engine: &ByDynamics, steps: usize) -> Self {
        let step = engine.expiry / steps as f64;
        let rows = |i: usize| {
            engine.local.each_ref().map(|local| local.row([i as f64 * step, (i + 1) as f64 * step]))
        };
        Self { rows: (0..steps).map(rows).collect(), rho: engine.rho, step }
    }
}

/// The logs of prices over their forwards.
#[derive(Default)]
pub struct Paths {
    asset: Block,
    /// The asset without the quanto's drift.
    control: Block,
    rate: Block,
}

impl PathModel for Model {
    type Paths = Paths;
    type Scratch = ();

    fn factors(&self) -> usize {
        2
    }

    fn steps(&self) -> usize {
        self.rows.len()
    }

    fn scratch(&self, _: Batch) {}

    fn start(&self, _: &mut Normals, (): &mut ()) -> Paths {
        Paths::default()
    }

    fn step(
        &self,
        index: usize,
        paths: &mut Paths,
        normals: &mut Normals,
        (): &mut (),
    ) -> Result<()> {
        let Self { rho, step, .. } = *self;
        let Paths { asset, control, rate } = paths;
        let root = step.sqrt();
        let apart = (1.0 - rho * rho).max(0.0).sqrt();
        let [of_asset, of_rate] = &self.rows[index];
        let [own, plain, fx] = [of_asset.at(asset), of_asset.at(control), of_rate.at(rate)];
        let [first, second] = normals.singles();
        fused! {
            let [first, second] = [widened(&first), widened(&second)];
            *asset = each!(|asset, own, fx, first| asset + own * (root * first + step * (rho * fx - 0.5 * own)));
            *control = each!(|control, plain, first| control + plain * (root * first - 0.5 * step * plain));
            *rate = each!(|rate, fx, first, second| {
                rate + fx * (root * (rho * first + apart * second) + 0.5 * step * fx)
            });
        }
        Ok(())
    }
}

impl QuantoModel for Model {
    fn endings(&self, paths: &Paths) -> [Ending; 2] {
        [paths.asset, paths.control].map(|ln_mean| Ending { ln_mean, variance: ZEROS })
    }
}

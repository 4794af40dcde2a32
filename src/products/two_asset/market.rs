//! Two assets, and where in time their copula acts.

use std::sync::Arc;

use super::Contract;
use crate::base::{Checked, Context, Count, Field, Result};
use crate::market::{Clock, CurveSpec, Horizon};
use crate::models::{Asset, AssetSpec, Dynamics, Marginal};
use crate::products::{Trade, warn_of_arbitrage};

const MAX_STEPS: u64 = 1_000_000;
const MAX_STEPS_A_YEAR: f64 = 5000.0;

/// Beyond this total volatility the mean of a lognormal law lies past the limit on scores.
const MAX_HEAVINESS: f64 = 20.0;

/// The number of equal Brownian increments on each of which the copula acts.
#[derive(Clone, Copy, Debug)]
pub enum Steps {
    Each(u32),
    PerYear(f64),
}

impl Steps {
    /// Reads `coupling_steps` and `coupling_steps_per_year`, below the top of the request.
    pub fn check(each: Option<Count>, per_year: Option<f64>, root: &Field) -> Checked<Self> {
        let yearly = root.at("coupling_steps_per_year");
        match (each, per_year) {
            (None, None) => Ok(Self::Each(1)),
            (Some(count), None) => {
                Ok(Self::Each(count.within([1, MAX_STEPS], &root.at("coupling_steps"))? as u32))
            }
            (None, Some(rate)) => yearly
                .positive(rate)
                .and_then(|rate| yearly.within(rate, [0.0, MAX_STEPS_A_YEAR]))
                .map(Self::PerYear),
            (Some(_), Some(_)) => {
                Err(yearly.refuse("cannot be given together with `coupling_steps`"))
            }
        }
    }

    pub fn until(self, expiry: f64) -> u32 {
        match self {
            Self::Each(count) => count,
            Self::PerYear(rate) => ((rate * expiry).round() as u32).max(1),
        }
    }
}

pub struct Market {
    pub assets: [Asset; 2],
    pub steps: Steps,
}

impl Market {
    /// Reads `rate` and `assets`, below the top of the request.
    pub fn check(
        rate: &CurveSpec,
        assets: [AssetSpec; 2],
        steps: Checked<Steps>,
        clock: &Clock,
        root: &Field,
    ) -> Checked<Self> {
        let rate = rate.check(clock, &root.at("rate"));
        let assets = root.at("assets").both(assets, |asset, at| asset.check(&rate, clock, at));
        let (assets, steps) = (assets?, steps?);
        let field = match steps {
            Steps::Each(1) => return Ok(Self { assets, steps }),
            Steps::Each(_) => root.at("coupling_steps"),
            Steps::PerYear(_) => root.at("coupling_steps_per_year"),
        };
        if let Some(Asset { label, .. }) = assets.iter().find(|asset| !asset.model.is_brownian()) {
            field.refuse(format_args!("needs black_scholes, bachelier or uvdd assets, whose increments are Brownian; {label} is not one"));
        }
        Ok(Self { assets, steps })
    }

    pub(super) fn check_expiry(&self, expiry: f64, at: &Field) -> Checked<()> {
        let check = |asset: &Asset| {
            asset.check_horizon(expiry, at)?;
            let scenarios = asset.model.lognormal_scenarios().unwrap_or_default();
            let heaviness = scenarios
                .iter()
                .map(|scenario| scenario.volatility * expiry.sqrt())
                .fold(0.0, f64::max);
            let label = &asset.label;
            at.require(
                heaviness <= MAX_HEAVINESS,
                format_args!("is too far out: volatility × √expiry is {heaviness:.1} for {label}, and at most {MAX_HEAVINESS} can be priced (volatilities are decimals: 0.2 is 20%)"),
            )
        };
        check(&self.assets[0]).and(check(&self.assets[1]))
    }

    pub(super) fn at(&self, expiry: f64, context: &Context) -> Result<Slice> {
        let models = self.assets.each_ref().map(|asset| Arc::clone(&asset.model));
        let horizons = self.assets.each_ref().map(|asset| asset.forwards.horizon(expiry));
        let marginal = |i: usize| models[i].marginal(&horizons[i], context);
        let (first, second) = if models.iter().all(|model| model.is_brownian()) {
            (marginal(0), marginal(1))
        } else {
            rayon::join(|| marginal(0), || marginal(1))
        };
        Ok(Slice {
            marginals: [first?, second?],
            models,
            horizons,
            steps: self.steps.until(expiry),
        })
    }

    pub(super) fn warn_of_arbitrage(
        &self,
        trades: &[Trade<Contract>],
        expiries: &[Vec<usize>],
        context: &Context,
    ) {
        self.assets.iter().for_each(|asset| warn_of_arbitrage(asset, trades, expiries, context));
    }
}

/// The market at one expiry.
#[derive(Clone)]
pub struct Slice {
    pub models: [Arc<dyn Dynamics>; 2],
    pub horizons: [Horizon; 2],
    pub marginals: [Marginal; 2],
    pub steps: u32,
}

impl Slice {
    pub fn discount(&self) -> f64 {
        self.horizons[0].discount
    }

    pub fn with_forwards_shifted(&self, shifts: [f64; 2], context: &Context) -> Result<Self> {
        let mut moved = self.clone();
        for asset in (0..2).filter(|&asset| shifts[asset] != 0.0) {
            let horizon = &mut moved.horizons[asset];
            horizon.forward += shifts[asset];
            let scaled = self.marginals[asset].with_mean(horizon.forward);
            moved.marginals[asset] =
                scaled.map_or_else(|| self.models[asset].marginal(horizon, context), Ok)?;
        }
        Ok(moved)
    }

    pub fn with_volatility_shifted(
        &self,
        asset: usize,
        shift: f64,
        context: &Context,
    ) -> Result<Self> {
        let mut moved = self.clone();
        moved.models[asset] = self.models[asset].with_volatility_shifted(shift);
        moved.marginals[asset] = moved.models[asset].marginal(&self.horizons[asset], context)?;
        Ok(moved)
    }
}

//! Two assets, and where in time their copula acts.

use std::sync::Arc;

use crate::base::{Checked, Count, Field};
use crate::market::{Clock, CurveSpec, Horizon};
use crate::models::{Asset, AssetSpec, Dynamics, Marginal};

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
        Ok(Self { assets: assets?, steps: steps? })
    }

    pub(super) fn check_expiry(&self, expiry: f64, at: &Field) -> Checked<()> {
        let check = |asset: &Asset| {
            let heaviness = asset.model.marginal(&asset.check_horizon(expiry, at)?).heaviness();
            let label = &asset.label;
            at.require(
                heaviness <= MAX_HEAVINESS,
                format_args!("is too far out: volatility × √expiry is {heaviness:.1} for {label}, and at most {MAX_HEAVINESS} can be priced (volatilities are decimals: 0.2 is 20%)"),
            )
        };
        check(&self.assets[0]).and(check(&self.assets[1]))
    }

    pub(super) fn at(&self, expiry: f64) -> Slice {
        Slice {
            models: self.assets.each_ref().map(|asset| Arc::clone(&asset.model)),
            horizons: self.assets.each_ref().map(|asset| asset.forwards.horizon(expiry)),
            steps: self.steps.until(expiry),
        }
    }
}

/// The market at one expiry.
#[derive(Clone)]
pub struct Slice {
    pub models: [Arc<dyn Dynamics>; 2],
    pub horizons: [Horizon; 2],
    pub steps: u32,
}

impl Slice {
    pub fn discount(&self) -> f64 {
        self.horizons[0].discount
    }

    pub fn marginals(&self) -> [Marginal; 2] {
        [0, 1].map(|i| self.models[i].marginal(&self.horizons[i]))
    }
}

//! Two assets, and where in time their copula acts.

use std::sync::Arc;

use super::Move;
use super::payoff_term::Leg;
use crate::base::{Checked, Context, Count, Error, Field, Result, Shown};
use crate::copulas::{Joint, Link, Marginal, Perturbed};
use crate::engines::trade::{Trade, warn_of_arbitrage};
use crate::math::simd::Block;
use crate::models::{Asset, AssetSpec, Dynamics, Pricing};
use crate::quotes::{CurveSpec, Horizon};
use crate::time::Clock;

const MAX_STEPS: u64 = 1_000_000;
const MAX_STEPS_A_YEAR: f64 = 5000.0;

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

    /// The field that asks for increments, if any does.
    fn field(self) -> Option<&'static str> {
        match self {
            Self::Each(1) => None,
            Self::Each(_) => Some("coupling_steps"),
            Self::PerYear(_) => Some("coupling_steps_per_year"),
        }
    }

    /// Refuses increments under a copula that has none.
    pub fn admit(self, link: Checked<&Link>, root: &Field) -> Checked<()> {
        match (self.field(), link?) {
            (Some(name), Link::Perturbed { .. }) => Err(root.at(name).refuse(
                "cannot be used with a perturbed copula, which is that of the final prices",
            )),
            _ => Ok(()),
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
        Self::new(assets?, steps?, root)
    }

    pub fn new(assets: [Asset; 2], steps: Steps, root: &Field) -> Checked<Self> {
        if let Some(name) = steps.field()
            && let Some(Asset { label, .. }) =
                assets.iter().find(|asset| !asset.model.is_brownian())
        {
            root.at(name).refuse(format_args!("needs black_scholes, bachelier or uvdd assets, whose increments are Brownian; {label} is not one"));
        }
        Ok(Self { assets, steps })
    }

    pub fn check_expiry(&self, expiry: f64, at: &Field) -> Checked<()> {
        self.assets[0].check_marginal(expiry, at).and(self.assets[1].check_marginal(expiry, at))
    }

    pub fn at(&self, expiry: f64, context: &Context) -> Result<Slice> {
        let models = self.assets.each_ref().map(|asset| Arc::clone(&asset.model));
        let horizons = self.assets.each_ref().map(|asset| asset.forwards.horizon(expiry));
        let marginal = |i: usize| self.assets[i].blamed(models[i].marginal(&horizons[i], context));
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

    /// The copula at a slice's expiry, fitted to its smiles if it asks to be.
    pub fn joint(&self, link: &Link, slice: &Slice, context: &Context) -> Result<Joint> {
        let (mut link, expiry) = (link.clone(), slice.horizons[0].expiry);
        let is_random = slice.marginals.iter().all(|marginal| marginal.width() > 0.0);
        if let Link::Perturbed { marginals: marginals @ None, .. } = &mut link
            && is_random
        {
            let fit = |i: usize| {
                Perturbed::matching(slice.models[i].as_ref(), &slice.horizons[i], context)?.map_err(|cause| {
                    let detail = format!("cannot be fitted by the perturbed copula at expiry {}: {cause}. Give the copula's `marginals`, or use another", Shown::roughly(expiry));
                    Error::invalid(format!("{}/model", self.assets[i].pointer), detail)
                })
            };
            let (first, second) = rayon::join(|| fit(0), || fit(1));
            *marginals = Some([first?, second?]);
        }
        link.at(expiry, context)
    }

    /// Warns that a copula changes the forwards, by [`Slice::forwards_missed`].
    pub fn warn_of_forwards(&self, missed: [f64; 2], pointer: String, context: &Context) {
        context.warn_at(pointer, "forward_missed", || {
            let [first, second] = [0, 1].map(|i| format!("{} by {}", self.assets[i].label, Shown::to_digits(1e4 * missed[i], 3)));
            format!("the paper's normalization is not a copula. At this expiry it misses the forward of {first} bp and that of {second} bp, and prices include that.")
        });
    }

    pub fn warn_of_arbitrage<C>(
        &self,
        trades: &[Trade<C>],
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

    /// Whether a marginal comes from finite differences, and so has about six digits.
    pub fn is_from_grids(&self) -> bool {
        self.models.iter().any(|model| matches!(model.pricing(), Pricing::Grid(_)))
    }

    /// With the laws that a copula joins.
    pub fn under(&self, joint: &Joint) -> Self {
        Self { marginals: joint.joined(&self.marginals), ..self.clone() }
    }

    /// By what share of each forward a copula misses it, if it does not keep the marginals.
    pub fn forwards_missed(&self, joint: &Joint) -> Option<[f64; 2]> {
        let missed = |marginal: Marginal| {
            let forward = marginal.mean();
            let scale = if forward == 0.0 { marginal.width() } else { forward.abs() };
            let gain =
                |prices: &Block, _: &Block| prices.map(|price| (price - forward) / scale).into();
            marginal.expectation(Leg::ALL_PRICES, 1e-9, gain).value
        };
        Some(joint.distorted(&self.marginals)?.map(missed))
    }

    pub fn moved(&self, by: Move, context: &Context) -> Result<Self> {
        let mut moved = self.clone();
        for i in 0..2 {
            let Some((model, horizon)) = by.apply(i, &self.models[i], self.horizons[i]) else {
                continue;
            };
            let scaled = self.marginals[i]
                .with_mean(horizon.forward)
                .filter(|_| Arc::ptr_eq(&model, &self.models[i]));
            moved.marginals[i] = scaled.map_or_else(|| model.marginal(&horizon, context), Ok)?;
            (moved.models[i], moved.horizons[i]) = (model, horizon);
        }
        Ok(moved)
    }
}

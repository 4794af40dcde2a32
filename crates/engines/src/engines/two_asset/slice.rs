//! The first two assets of a market at one expiry.

use std::sync::Arc;

use super::payoff_term::PayoffTerm;
use crate::base::{Context, Pointer, Result, Shown};
use crate::copulas::{CopulaModel, Joint, Marginal, Perturbed};
use crate::market::{MarketData, Shift};
use crate::math::simd::Block;
use crate::models::{Dynamics, Pricing};
use crate::quotes::ExpiryData;

#[derive(Clone)]
pub struct Slice {
    pub market: MarketData,
    pub models: [Arc<dyn Dynamics>; 2],
    pub at_expiry: [ExpiryData; 2],
    pub marginals: [Marginal; 2],
    /// The number of increments that the copula acts on.
    pub steps: u32,
}

impl Slice {
    pub fn new(market: &MarketData, expiry: f64, context: &Context) -> Result<Self> {
        let models = [0, 1].map(|i| Arc::clone(&market.assets[i].model));
        let at_expiry = [0, 1].map(|i| market.assets[i].forwards.at_expiry(expiry));
        let marginal = |i: usize| market.assets[i].marginal(&at_expiry[i], context);
        let (first, second) = if models.iter().all(|model| model.is_brownian()) {
            (marginal(0), marginal(1))
        } else {
            rayon::join(|| marginal(0), || marginal(1))
        };
        let steps = market.copula().map_or(1, |(_, steps)| steps.until(expiry));
        Ok(Self { market: market.clone(), marginals: [first?, second?], models, at_expiry, steps })
    }

    pub fn expiry(&self) -> f64 {
        self.at_expiry[0].expiry
    }

    /// The market's copula at this expiry, fitted to the smiles if it asks to be.
    pub fn joint(&self, context: &Context) -> Result<Joint> {
        let mut link = self.market.copula()?.0.clone();
        let is_random = self.marginals.iter().all(|marginal| marginal.width() > 0.0);
        if let CopulaModel::Perturbed { marginals: marginals @ None, .. } = &mut link
            && is_random
        {
            let fit = |i: usize| {
                Perturbed::matching(self.models[i].as_ref(), &self.at_expiry[i], context)?.map_err(|cause| {
                    let expiry = Shown::roughly(self.expiry());
                    self.market.assets[i].invalid_model(format!("cannot be fitted by the perturbed copula at expiry {expiry}: {cause}. Give the copula's `marginals`, or use another"))
                })
            };
            let (first, second) = rayon::join(|| fit(0), || fit(1));
            *marginals = Some([first?, second?]);
        }
        link.at(self.expiry(), context)
    }

    pub fn discount(&self) -> f64 {
        self.at_expiry[0].discount
    }

    /// Whether a marginal comes from finite differences, and so has about six digits.
    pub fn is_from_grids(&self) -> bool {
        self.models.iter().any(|model| matches!(model.pricing(), Pricing::Grid(_)))
    }

    /// This slice with its marginals replaced by the ones that `joint` joins.
    pub fn under(&self, joint: &Joint) -> Self {
        Self { marginals: joint.joined(&self.marginals), ..self.clone() }
    }

    /// The relative error in each forward, if the copula does not preserve the marginals.
    pub fn forwards_missed(&self, joint: &Joint) -> Option<[f64; 2]> {
        let missed = |marginal: Marginal| {
            let forward = marginal.mean();
            let scale = if forward == 0.0 { marginal.width() } else { forward.abs() };
            let gain =
                |prices: &Block, _: &Block| prices.map(|price| (price - forward) / scale).into();
            marginal.expectation(PayoffTerm::ALL_PRICES, 1e-9, gain).value
        };
        Some(joint.distorted(&self.marginals)?.map(missed))
    }

    /// The slice after some shifts. Only the marginals that changed are tabulated again.
    pub fn shifted(&self, shifts: &[Shift], context: &Context) -> Result<Self> {
        let mut shifted = Self { market: self.market.shifted(shifts)?, ..self.clone() };
        for i in (0..2).filter(|&i| !Arc::ptr_eq(&shifted.market.assets[i], &self.market.assets[i]))
        {
            let asset = &shifted.market.assets[i];
            let at_expiry = asset.forwards.at_expiry(self.expiry());
            let scaled = self.marginals[i]
                .with_mean(at_expiry.forward)
                .filter(|_| Arc::ptr_eq(&asset.model, &self.models[i]));
            shifted.marginals[i] =
                scaled.map_or_else(|| asset.marginal(&at_expiry, context), Ok)?;
            shifted.models[i] = Arc::clone(&asset.model);
            shifted.at_expiry[i] = at_expiry;
        }
        Ok(shifted)
    }
}

/// Warns that a copula changes the forwards, by [`Slice::forwards_missed`].
pub fn warn_of_forwards(
    market: &MarketData,
    missed: [f64; 2],
    pointer: Pointer,
    context: &Context,
) {
    context.warn_at(pointer, "forward_missed", || {
        let [first, second] = [0, 1].map(|i| format!("{} by {}", market.assets[i].label(), Shown::to_digits(1e4 * missed[i], 3)));
        format!("the paper's normalization is not a copula. At this expiry it misses the forward of {first} bp and that of {second} bp, and prices include that.")
    });
}

//! A market with a local correlation, as paths see it.

use std::iter::zip;
use std::sync::Arc;

use crate::base::Result;
use crate::market::{Dependence, MarketData, Shift};
use crate::math::simd::{Block, ZEROS, lanes, update};
use crate::models::local_correlation::LocalCorrelation;
use crate::models::local_correlation::blend::CorrelationBlend;
use crate::models::local_correlation::family::Family;
use crate::models::{Asset, Process};
use crate::quotes::{Curve, Rates};

#[derive(Clone)]
pub struct IndexModel {
    pub data: MarketData,
    pub members: Vec<Constituent>,
    /// The index, or the first asset over the second.
    pub target: Asset,
    pub is_cross: bool,
    /// The random part of the short rate, around its curve.
    pub rate_noise: Option<Rates>,
    pub blend: CorrelationBlend,
    pub family: Family,
}

#[derive(Clone)]
pub struct Constituent {
    /// The asset, expressed with a spot and a yield even if its forwards were quoted.
    pub asset: Asset,

    /// Its share of the index today.
    pub share: f64,
    /// The stochastic factor of its variance, if any.
    pub variance: Option<Process>,
    pub yield_noise: Option<Rates>,
}

impl IndexModel {
    pub fn of(data: MarketData) -> Result<Self> {
        let LocalCorrelation { weights, is_cross, blend, family } =
            data.local_correlation()?.clone();
        let values: Vec<f64> = zip(&weights, &*data.assets)
            .map(|(weight, asset)| weight * asset.forwards.spot())
            .collect();
        let total: f64 = values.iter().sum();
        let member = |(value, asset): (f64, &Arc<Asset>)| Constituent {
            asset: Asset { forwards: asset.forwards.carried(), ..Asset::clone(asset) },
            share: value / total,
            variance: asset.factors.variance,
            yield_noise: asset.factors.yield_noise.clone(),
        };
        Ok(Self {
            members: zip(values, &*data.assets).map(member).collect(),
            target: Asset::clone(&data.assets[weights.len()]),
            rate_noise: Some(data.rates()?.fitted_to(Curve::flat(0.0)))
                .filter(Rates::is_stochastic),
            is_cross,
            blend,
            family,
            data,
        })
    }

    pub fn shifted(&self, shift: Shift) -> Result<Self> {
        Self::of(self.data.shifted(&[shift])?)
    }

    /// Every asset and, last, the target.
    pub fn underlyings(&self) -> Vec<&Asset> {
        self.members.iter().map(|member| &member.asset).chain([&self.target]).collect()
    }

    /// Whether the correlation is fitted to the target, and not constant.
    pub fn is_fitted(&self) -> bool {
        !matches!(self.family, Family::Constant)
    }

    /// Whether Dupire's volatility would miss this asset's smile, so that particles must correct it.
    pub fn needs_leverage(&self, member: &Constituent) -> bool {
        member.variance.is_some() || self.has_random_carry(member)
    }

    pub fn has_leverage(&self) -> bool {
        self.members.iter().any(|member| self.needs_leverage(member))
    }

    pub fn has_random_carry(&self, member: &Constituent) -> bool {
        member.yield_noise.is_some() || self.rate_noise.is_some()
    }

    /// Whether the target's carry is random. Differing yields make an index's random; the rate cancels in a cross.
    pub fn target_has_random_carry(&self) -> bool {
        let own = self.target.forwards.dividend_yield();
        let differs = |member: &Constituent| member.asset.forwards.dividend_yield() != own;
        self.members.iter().any(|member| member.yield_noise.is_some())
            || (!self.is_cross && (self.rate_noise.is_some() || self.members.iter().any(differs)))
    }

    /// The target's performance, from the assets'.
    pub fn level(&self, performances: &[Block]) -> Block {
        if let (true, [first, second]) = (self.is_cross, performances) {
            return lanes!(|first, second| first / second);
        }
        let total = &mut { ZEROS };
        for (&Constituent { share, .. }, x) in zip(&self.members, performances) {
            update!(total, |x| total + share * x);
        }
        *total
    }

    /// The same assets at one correlation between every pair, if the rate's correlations allow it.
    pub fn at_constant(&self, rho: f64) -> Option<Self> {
        let constant = self.data.local_correlation().ok()?.at_constant(rho)?;
        Self::of(self.data.clone().with_dependence(Dependence::Local(Arc::new(constant)))).ok()
    }
}

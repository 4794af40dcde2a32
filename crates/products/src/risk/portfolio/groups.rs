//! The method of each trade, and the groups of trades that share its work.

use std::collections::BTreeMap;

use super::contract::{Contract, Dependencies, Product};
use crate::engines::Trade;
use crate::market::MarketData;
use crate::math::sorted_distinct;
use crate::products::swaps;

/// Paths pass through the dates of every trade that shares them. So a group takes more dates than this only from its
/// first trade.
const MOST_DATES: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Method {
    Paths {
        has_jumps: bool,
    },
    NoteGrid,
    /// The formulas and the grids of barriers and early exercise.
    Grid,
    Swaption,
    Cap,
    /// A formula or an integral that needs every asset to be lognormal.
    Lognormal,
    /// The European prices of one smile.
    Smile,
    Swap,
}

/// What an asset is in every market that a group will see.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dynamics {
    Lognormal,
    LocalVolatility,
    Stochastic,
}

#[derive(Clone)]
pub struct Group<'a> {
    pub method: Method,
    pub dependencies: Dependencies,
    /// The most general of its assets'.
    pub dynamics: Dynamics,
    pub trades: Vec<&'a Trade<Contract>>,
}

impl Dynamics {
    pub fn of(market: &MarketData, asset: usize) -> Self {
        match &market.assets[asset] {
            asset if asset.factors.variance.is_some() => Self::Stochastic,
            asset if asset.lognormal_variance(1.0).is_some() => Self::Lognormal,
            _ => Self::LocalVolatility,
        }
    }
}

impl Method {
    /// An expired trade has none.
    pub fn of(contract: &Contract, dynamics: Dynamics, market: &MarketData) -> Option<Self> {
        let own = match contract {
            Contract::Expired => return None,
            Contract::OnRates(swaps::Contract::Swap(_)) => return Some(Self::Swap),
            Contract::OnRates(swaps::Contract::Swaption(_)) => return Some(Self::Swaption),
            Contract::OnRates(swaps::Contract::Cap(_)) => return Some(Self::Cap),
            Contract::OnAssets(own) => own,
        };
        let (count, is_lognormal) = (own.underlyings.len(), dynamics == Dynamics::Lognormal);
        let has_grid = count == 1
            && (is_lognormal || !own.is_quanto(market))
            && market.assets[own.underlyings[0]].forwards.has_spot();
        Some(match &own.product {
            _ if own.follows_smile(market) => Self::Smile,
            product
                if is_lognormal && (product.claims().is_some() || product.forward().is_some()) =>
            {
                Self::Lognormal
            }
            Product::Rainbow(rainbow) if is_lognormal && rainbow.is_integrated(count) => {
                Self::Lognormal
            }
            Product::Asian(asian) if is_lognormal && count == 1 && asian.has_formula() => {
                Self::Lognormal
            }
            Product::OnPath(_) if has_grid => Self::Grid,
            Product::Note(_) if has_grid && dynamics != Dynamics::Stochastic => Self::NoteGrid,
            product => {
                Self::Paths { has_jumps: product.payoff().is_some_and(|own| own.has_jumps()) }
            }
        })
    }

    pub fn is_on_rates(self) -> bool {
        matches!(self, Self::Swap | Self::Swaption | Self::Cap)
    }

    /// The most trades of a group, which keeps its memory small and leaves work for every thread.
    fn most_trades(self) -> usize {
        match self {
            Self::NoteGrid | Self::Swaption => 1,
            Self::Paths { .. } | Self::Cap | Self::Swap => 128,
            Self::Grid | Self::Lognormal => 512,
            Self::Smile => 4096,
        }
    }
}

/// Trades share the steps of their differences, so those of one group must have like scales. These are powers of four:
/// the trade's life, and the distance from the spot to a barrier.
fn scales(trade: &Trade<Contract>, method: Method, market: &MarketData) -> [i32; 2] {
    match trade.contract.on_assets().filter(|_| !matches!(method, Method::Paths { .. })) {
        Some(own) => [own.product.events()[1], own.room(market).min(0.25)]
            .map(|size| size.log(4.0).floor() as i32),
        None => [0; 2],
    }
}

/// The live trades in groups, with the costliest methods first.
pub fn groups<'a>(
    trades: impl IntoIterator<Item = &'a Trade<Contract>>,
    market: &MarketData,
    dynamics: impl Fn(usize) -> Dynamics,
) -> Vec<Group<'a>> {
    let mut alike = BTreeMap::<_, Vec<_>>::new();
    for trade in trades {
        let dependencies = trade.contract.dependencies(market);
        let dynamics = dependencies
            .assets
            .iter()
            .map(|&asset| dynamics(asset))
            .max()
            .unwrap_or(Dynamics::Lognormal);
        if let Some(method) = Method::of(&trade.contract, dynamics, market) {
            alike
                .entry((method, dependencies, dynamics, scales(trade, method, market)))
                .or_default()
                .push(trade);
        }
    }
    let mut groups = Vec::new();
    for ((method, dependencies, dynamics, _), mut trades) in alike {
        trades.sort_by(|a, b| a.expiry.total_cmp(&b.expiry));
        let parts =
            if matches!(method, Method::Paths { .. }) { by_dates(trades) } else { vec![trades] };
        let parts = parts.iter().flat_map(|part| part.chunks(method.most_trades()));
        groups.extend(parts.map(|trades| Group {
            method,
            dependencies: dependencies.clone(),
            dynamics,
            trades: trades.to_vec(),
        }));
    }
    groups
}

fn by_dates(trades: Vec<&Trade<Contract>>) -> Vec<Vec<&Trade<Contract>>> {
    /// A trade looks for company among this many of the latest groups.
    const TRIED: usize = 8;
    let mut parts: Vec<(Vec<f64>, Vec<_>)> = Vec::new();
    for trade in trades {
        let payoff = trade.contract.on_assets().and_then(|own| own.product.payoff());
        let times = sorted_distinct(payoff.map(|own| own.times()).unwrap_or_default());
        let joined = |known: &[f64]| {
            let all = sorted_distinct(known.iter().chain(&times).copied());
            (all.len() <= MOST_DATES || known == times).then_some(all)
        };
        match parts.iter_mut().rev().take(TRIED).find_map(|part| Some((joined(&part.0)?, part))) {
            Some((all, part)) => {
                part.0 = all;
                part.1.push(trade);
            }
            None => parts.push((times, vec![trade])),
        }
    }
    parts.into_iter().map(|(_, trades)| trades).collect()
}

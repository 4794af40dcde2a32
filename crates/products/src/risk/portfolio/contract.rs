//! A checked trade of any kind, what it rests on, and what is left of it in another market.

use super::solve::Solve;
use crate::engines::grid::{self, Flow};
use crate::engines::local_paths::{Payoff, Underlyings};
use crate::market::{MarketData, RiskFactor, Scenario};
use crate::products::asian::Asian;
use crate::products::autocallable::Note;
use crate::products::rainbow::Rainbow;
use crate::products::scripted::Script;
use crate::products::vanilla::{self, Vanilla};
use crate::products::variance_swap::VarianceSwap;
use crate::products::{path_dependent, swaps};
use crate::quotes::Claim;

/// A note's barrier is near if it is within this of the log performance. It must be nearer in a scenario than today,
/// so that the small shifts of a Greek never change the method.
pub const NEAR_TODAY: f64 = 0.1;
const NEAR_IN_SCENARIO: f64 = 0.06;

#[derive(Clone)]
pub enum Contract {
    Expired,
    OnRates(swaps::Contract),
    OnAssets(OnAssets),
}

#[derive(Clone)]
pub struct OnAssets {
    pub product: Product,
    /// Indices in the market, in the trade's own order.
    pub underlyings: Vec<usize>,
    pub currency: usize,
    pub solve: Option<Solve>,
}

#[derive(Clone)]
pub enum Product {
    Vanilla(Vanilla),
    OnPath(Box<path_dependent::Contract>),
    Rainbow(Box<Rainbow>),
    Asian(Box<Asian>),
    VarianceSwap(Box<VarianceSwap>),
    Note(Box<Note>),
    Script(Box<Script>),
}

/// The parts of the market that a price in `currency` rests on.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dependencies {
    /// In the market's order, with the pairs of a quanto. For a trade on rates, they are the pairs of its legs.
    pub assets: Vec<usize>,
    /// The currency that it is valued in. For a trade on rates, that is the first.
    pub currency: usize,
    pub curves: Vec<usize>,
    pub short_rate: Option<usize>,
}

impl Dependencies {
    pub fn are_moved_by(&self, factor: RiskFactor) -> bool {
        match factor {
            RiskFactor::Spot(asset) | RiskFactor::Smile(asset, _) => self.assets.contains(&asset),
            RiskFactor::CorrelationOf(assets) => assets.iter().all(|own| self.assets.contains(own)),
            RiskFactor::CurveInput { curve, .. } => self.curves.contains(&curve),
            RiskFactor::ShortRateInput { currency, .. } => self.short_rate == Some(currency),
            _ => true,
        }
    }

    /// Every two of its assets, the earlier one first.
    pub fn pairs_of_assets(&self) -> impl Iterator<Item = [usize; 2]> {
        let later = |(place, &first): (usize, &usize)| {
            self.assets[place + 1..].iter().map(move |&second| [first, second])
        };
        self.assets.iter().enumerate().flat_map(later)
    }

    /// Its assets, and the pair that converts its price.
    pub fn spots(&self, market: &MarketData) -> impl Iterator<Item = usize> {
        self.assets.iter().copied().chain(market.pair_of(self.currency).map(|(pair, _)| pair))
    }
}

fn distinct(numbers: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

impl Contract {
    pub fn on_assets(&self) -> Option<&OnAssets> {
        if let Self::OnAssets(own) = self { Some(own) } else { None }
    }

    pub fn swap(&self) -> Option<&swaps::DatedSwap> {
        if let Self::OnRates(swaps::Contract::Swap(swap)) = self { Some(swap) } else { None }
    }

    /// The currencies that it pays in.
    pub fn currencies(&self) -> Vec<usize> {
        match self {
            Self::Expired => Vec::new(),
            Self::OnRates(own) => distinct(own.swap().legs.iter().map(|leg| leg.currency)),
            Self::OnAssets(own) => vec![own.currency],
        }
    }

    pub fn dependencies(&self, market: &MarketData) -> Dependencies {
        match self {
            Self::Expired => Dependencies::default(),
            Self::OnRates(own) => {
                let legs = &own.swap().legs;
                let short_rate = self.swap().is_none().then(|| legs[0].currency);
                let quoted =
                    short_rate.iter().flat_map(|&currency| market.curves_of_swaptions(currency));
                Dependencies {
                    assets: distinct(
                        legs.iter().filter_map(|leg| Some(market.pair_of(leg.currency)?.0)),
                    ),
                    currency: 0,
                    curves: distinct(
                        legs.iter().flat_map(|leg| [leg.currency, leg.projection]).chain(quoted),
                    ),
                    short_rate,
                }
            }
            Self::OnAssets(own) => {
                let Underlyings { assets, currency } =
                    Underlyings::new(&own.underlyings, own.currency, market);
                let curves = assets.iter().flat_map(|&asset| {
                    [Some(market.assets[asset].currency), market.assets[asset].foreign]
                });
                Dependencies {
                    curves: distinct(curves.flatten().chain([currency])),
                    assets,
                    currency,
                    short_rate: None,
                }
            }
        }
    }
}

impl OnAssets {
    pub fn spots(&self, market: &MarketData) -> Vec<f64> {
        self.underlyings.iter().map(|&asset| market.assets[asset].forwards.spot()).collect()
    }

    pub fn is_quanto(&self, market: &MarketData) -> bool {
        self.underlyings.iter().any(|&asset| market.assets[asset].currency != self.currency)
    }

    /// Whether the smile of its one underlying prices it, whatever the paths are.
    pub fn follows_smile(&self, market: &MarketData) -> bool {
        let is_static = self.product.claims().is_some() || self.product.forward().is_some();
        (is_static || matches!(self.product, Product::VarianceSwap(_))) && !self.is_quanto(market)
    }

    /// The product once the scenario's time has passed and its spots have been seen, unless it has expired.
    pub fn product_in(&self, scenario: &Scenario) -> Option<Product> {
        let later = self.product.after(scenario.elapsed, || self.spots(&scenario.today().data))?;
        Some(later.at_spots(|| self.spots(&scenario.data), NEAR_IN_SCENARIO))
    }
}

impl Product {
    pub fn payoff(&self) -> Option<&dyn Payoff> {
        Some(match self {
            Self::Vanilla(own) => own,
            Self::OnPath(own) => &**own,
            Self::Rainbow(own) => &**own,
            Self::Asian(own) => &**own,
            Self::Note(own) => &**own,
            Self::Script(own) => &**own,
            Self::VarianceSwap(_) => return None,
        })
    }

    /// The time after which it has nothing left to pay.
    pub fn expiry(&self) -> f64 {
        match self {
            Self::Vanilla(own) => own.expiry,
            Self::OnPath(own) => own.main_flow().map_or(0.0, |flow| flow.time),
            Self::Rainbow(own) => own.expiry,
            Self::Asian(own) => own.payment,
            Self::VarianceSwap(own) => own.expiry,
            Self::Note(own) => own.last_observation(),
            Self::Script(own) => own.last_event(),
        }
    }

    /// The first and the last time, from today on, at which it looks at its underlyings.
    pub fn events(&self) -> [f64; 2] {
        if let Self::OnPath(own) = self {
            return [own.first_event(), self.expiry()];
        }
        let times = self.payoff().map(Payoff::times).unwrap_or_default();
        [times.first(), times.last()].map(|time| time.copied().unwrap_or(self.expiry()))
    }

    /// The European claims that it is made of, each with its number of units.
    pub fn claims(&self) -> Option<Vec<(Claim, f64)>> {
        let above = |level| Claim::digital(crate::quotes::OptionType::Call, level);
        match self {
            Self::Vanilla(own) => Some(match own.contract {
                vanilla::Contract::Single(claim) => vec![(claim, 1.0)],
                vanilla::Contract::Range { lower, upper } => {
                    vec![(above(lower), 1.0), (above(upper), -1.0)]
                }
            }),
            Self::Rainbow(own) => own.as_european().map(|claim| vec![claim]),
            _ => None,
        }
    }

    /// The strike, if it is a forward.
    pub fn forward(&self) -> Option<f64> {
        match self {
            Self::OnPath(own) => match own.plain {
                Some(Flow { payoff: grid::Payoff::Forward { strike }, .. }) => Some(strike),
                _ => None,
            },
            _ => None,
        }
    }

    /// The product after some years, which may be negative, unless it has expired. Fixings that pass are made at `spots`.
    pub fn after(&self, elapsed: f64, spots: impl FnOnce() -> Vec<f64>) -> Option<Self> {
        let expiry = self.expiry() - elapsed;
        (expiry >= 0.0).then_some(())?;
        Some(match self {
            &Self::Vanilla(own) => Self::Vanilla(Vanilla { expiry, ..own }),
            Self::OnPath(own) => Self::OnPath(own.after(elapsed).into()),
            Self::Rainbow(own) => Self::Rainbow(own.expiring(expiry).into()),
            Self::Asian(own) => Self::Asian(own.after(elapsed, &spots()).into()),
            Self::VarianceSwap(own) => Self::VarianceSwap(own.expiring(expiry)?.into()),
            Self::Note(own) => Self::Note(own.after(elapsed).into()),
            Self::Script(own) => Self::Script(own.after(elapsed, &spots())?.into()),
        })
    }

    /// The product once it has seen its underlyings' spots, which may be beyond a barrier or within `reach` of one.
    pub fn at_spots(self, spots: impl FnOnce() -> Vec<f64>, reach: f64) -> Self {
        match self {
            Self::OnPath(own) => Self::OnPath(own.at_spot(spots()[0]).into()),
            Self::Note(own) => Self::Note(own.at_spots(&spots(), reach).into()),
            other => other,
        }
    }
}

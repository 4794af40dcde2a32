//! The market data that every pricer reads, and the shifts that bump it. Nothing here depends on a trade.

mod curves;
mod dependence;
mod diffusions;
mod named;
mod quanto;
mod scenario;
mod shift;
mod spec;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::{Checked, Error, Field, Pointer, Result};
use crate::copulas::CopulaModel;
use crate::models::Asset;
use crate::models::local_correlation::LocalCorrelation;
use crate::models::wishart::TermStructure;
use crate::quotes::Rates;
use crate::quotes::credit::Credit;

pub use curves::{CurveInputs, RateInputs, ShortRateInputs};
pub use dependence::{Dependence, NamedCorrelations, Steps};
pub use diffusions::Diffusions;
pub use named::Named;
pub use scenario::{Scenario, Scenarios};
pub use shift::{RiskFactor, Shift, ShiftSpec};
pub use spec::{MarketSpec, RepricedQuote};

/// All that a price depends on, apart from the trade and the numerical settings. It is cheap to clone.
/// A pricer borrows what it needs, and refuses a market that lacks it.
#[derive(Clone)]
pub struct MarketData {
    /// Prices are expressed in the first currency.
    pub currencies: Named<Currency>,
    pub inputs: Arc<RateInputs>,
    /// The assets, and then the currency pairs.
    pub assets: Named<Asset>,
    pub credits: Named<Credit>,
    pub dependence: Dependence,
    /// What shifts have added to the correlation of two assets or pairs, the earlier one first.
    added_correlations: BTreeMap<[usize; 2], f64>,
}

/// The interest rates of a currency.
#[derive(Clone)]
pub enum Currency {
    /// A deterministic curve, or a Hull-White short rate.
    ShortRate(Rates),
    Wishart(Box<TermStructure>),
}

impl MarketData {
    /// A market of independent assets in one currency. An unnamed asset takes its JSON Pointer as its name.
    pub fn new(currency: Currency, assets: impl IntoIterator<Item = Asset>) -> Self {
        let named =
            |asset: Asset| (asset.name.clone().unwrap_or_else(|| asset.pointer.into()), asset);
        Self {
            currencies: Named::new([("domestic", currency)]),
            assets: Named::new(assets.into_iter().map(named)),
            inputs: Arc::default(),
            credits: Named::new::<String>([]),
            dependence: Dependence::Correlation(0.0),
            added_correlations: BTreeMap::new(),
        }
    }

    /// A market of one or more assets, whose deterministic rate is taken from the first asset's forwards.
    pub fn of_assets(assets: Vec<Asset>) -> Self {
        Self::new(Currency::ShortRate(Rates::known(assets[0].forwards.rate().clone())), assets)
    }

    /// A market of some of the assets alone. They must share a currency, whose rate is then deterministic.
    pub fn alone(&self, assets: &[usize]) -> Self {
        let own = |&asset: &usize| Asset {
            currency: 0,
            foreign: None,
            ..Asset::clone(&self.assets[asset])
        };
        Self::of_assets(assets.iter().map(own).collect())
    }

    pub fn with_dependence(self, dependence: Dependence) -> Self {
        Self { dependence, ..self }
    }

    /// Refuses an expiry at which the marginal distribution of some asset cannot be built.
    pub fn check_marginals(&self, expiry: f64, at: &Field) -> Checked<()> {
        self.assets.iter().map(|asset| asset.check_marginal(expiry, at)).fold(Ok(()), Checked::and)
    }

    pub fn rates(&self) -> Result<&Rates> {
        self.rates_of(0)
    }

    pub fn term_structure(&self) -> Result<&TermStructure> {
        match &*self.currencies[0] {
            Currency::Wishart(term_structure) => Ok(term_structure),
            Currency::ShortRate(_) => Err(lacks("a Gaussian or Wishart short rate")),
        }
    }

    pub fn copula(&self) -> Result<(&CopulaModel, Steps)> {
        let Dependence::Copula(link, steps) = &self.dependence else {
            return Err(lacks("a copula"));
        };
        Ok((link, *steps))
    }

    pub fn correlation(&self) -> Result<f64> {
        let Dependence::Correlation(rho) = self.dependence else {
            return Err(lacks("one correlation"));
        };
        Ok(rho)
    }

    /// The correlation of two assets or pairs. It is 0 unless the market gives it, or a shift moves it.
    pub fn correlation_of(&self, assets @ [first, second]: [usize; 2]) -> f64 {
        if first == second {
            return 1.0;
        }
        let added = self.added_correlations.get(&[first.min(second), first.max(second)]);
        self.correlation_between(assets).unwrap_or(0.0) + added.unwrap_or(&0.0)
    }

    /// The correlation of two assets, if the market gives one.
    pub fn correlation_between(&self, assets: [usize; 2]) -> Option<f64> {
        match &self.dependence {
            &Dependence::Correlation(rho) => {
                assets.iter().all(|&asset| self.assets[asset].foreign.is_none()).then_some(rho)
            }
            Dependence::Named(own) => own.between(assets.map(|asset| &self.assets.names()[asset])),
            _ => None,
        }
    }

    /// The correlation of a currency's short rate with whatever has this name, if the market gives one.
    pub fn correlation_with_rate(&self, currency: usize, name: &String) -> Option<f64> {
        let Dependence::Named(own) = &self.dependence else { return None };
        own.between([&self.currencies.names()[currency], name])
    }

    pub fn correlation_root(&self) -> Result<&[Vec<f64>]> {
        let Dependence::MatrixRoot(root) = &self.dependence else {
            return Err(lacks("a correlation matrix"));
        };
        Ok(root)
    }

    pub fn local_correlation(&self) -> Result<&LocalCorrelation> {
        let Dependence::Local(local) = &self.dependence else {
            return Err(lacks("a local correlation"));
        };
        Ok(local)
    }
}

fn lacks(what: &str) -> Error {
    Error::invalid(Pointer::default(), format!("needs a market with {what}"))
}

//! The stocks, the distribution of their returns, and the trades on them.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field, MAX_VOLATILITY, Result, Shown, quoted};
use crate::market::{MarketData, Shift};
use crate::math::simd::Column;
use crate::models::{Asset, Distribution, Process};
use crate::quotes::{
    Claim, Curve, CurveSpec, Dividend, ExpiryData, ForwardSpec, Levels, Numeraire, OptionType,
};
use crate::time::{AsOf, Time};

const MAX_STOCKS: usize = 2000;

/// A stock in a basket.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Stock)]
pub struct StockSpec {
    /// A label, used in messages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Today's price, in its currency.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spot: Option<f64>,
    /// The continuous dividend yield. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dividend_yield: Option<CurveSpec>,
    /// Cash dividends, in addition to any yield.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dividends: Option<Vec<Dividend>>,
    /// The stock's forward at each expiry, in place of `spot`, `dividend_yield` and `dividends`. If you give it, delta
    /// is the derivative with respect to the forward, and rho keeps the forward fixed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forward: Option<ForwardSpec>,
    /// The number of its shares in the basket. A negative weight needs the method `monte_carlo`.
    pub weight: f64,
    /// The standard deviation of its log return, as a decimal per √year.
    pub volatility: f64,
}

/// An option on the basket.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = BasketTerms)]
pub enum Terms {
    /// A call or a put on the weighted sum of the prices.
    European {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
}

/// A number of shares of each asset in a market, all with one distribution of returns.
#[derive(Clone)]
pub struct Holdings {
    /// The market, with at least one asset. Only the volatility of each asset's model is used.
    pub market: MarketData,
    pub weights: Arc<[f64]>,
    pub distribution: Distribution,
}

impl StockSpec {
    pub fn check(&self, rate: &Checked<Curve>, today: &AsOf, at: &Field) -> Checked<Asset> {
        let forwards = Levels {
            spot: self.spot,
            dividend_yield: self.dividend_yield.as_ref(),
            dividends: self.dividends.as_deref(),
            forward: self.forward.as_ref(),
        }
        .check(
            rate.clone().map(Numeraire::Rate),
            |level, at| at.positive(level),
            today,
            at,
        );
        let weight = at.at("weight").amount(self.weight);
        let volatility = at.at("volatility").volatility(self.volatility, [0.0, MAX_VOLATILITY]);
        let model = Process::lognormal(weight.and(volatility)?).model();
        Ok(Asset { name: self.name.clone(), ..Asset::new(forwards?, model, at.pointer()) })
    }
}

pub fn check_count(count: usize, at: &Field) -> Checked<()> {
    at.require(
        (1..=MAX_STOCKS).contains(&count),
        format_args!("must have from 1 to {MAX_STOCKS} stocks, not {count}"),
    )
}

impl Holdings {
    pub fn shifted(&self, shifts: &[Shift]) -> Result<Self> {
        Ok(Self { market: self.market.shifted(shifts)?, ..self.clone() })
    }

    pub fn is_long(&self) -> bool {
        self.weights.iter().all(|&weight| weight >= 0.0)
    }

    pub fn at_expiry(&self, expiry: f64) -> ExpiryData {
        ExpiryData {
            forward: self.at(expiry).forward(),
            ..self.market.assets[0].forwards.at_expiry(expiry)
        }
    }

    pub(super) fn at(&self, expiry: f64) -> Basket {
        let part = |(asset, weight): (&Arc<Asset>, &f64)| {
            (
                weight * asset.forwards.at_expiry(expiry).forward,
                asset.model.volatility_level() * expiry.sqrt(),
            )
        };
        let (amounts, deviations) = zip(&*self.market.assets, &*self.weights).map(part).unzip();
        Basket { amounts, deviations, distribution: self.distribution }
    }
}

impl Terms {
    /// Gives the option and its expiry in years.
    pub fn check(
        &self,
        holdings: Checked<&Holdings>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Claim, f64)> {
        let &Self::European { option, strike, ref expiry } = self;
        let (strike, at) = (at.at("strike").amount(strike), at.at("expiry"));
        let expiry = today.years(expiry, &at)?;
        holdings?
            .market
            .assets
            .iter()
            .try_for_each(|stock| stock.forwards.check_expiry(expiry, &at).map(drop))?;
        Ok((Claim::european(option, strike?), expiry))
    }
}

/// The stocks at one expiry.
#[derive(Clone)]
pub struct Basket {
    /// Each weight times its forward.
    pub amounts: Vec<f64>,
    /// Each volatility × √expiry.
    pub deviations: Vec<f64>,
    pub distribution: Distribution,
}

impl Basket {
    pub fn is_long(&self) -> bool {
        self.amounts.iter().all(|&amount| amount >= 0.0)
    }

    pub fn forward(&self) -> f64 {
        self.amounts.iter().sum()
    }

    /// The gross forward: the sum of the absolute amounts.
    pub fn gross(&self) -> f64 {
        self.amounts.iter().map(|amount| amount.abs()).sum()
    }

    /// About the standard deviation of the basket, were all its stocks held long.
    pub fn width(&self, correlation: f64) -> f64 {
        let risks = || {
            self.amounts
                .iter()
                .zip(&self.deviations)
                .map(|(amount, deviation)| amount.abs() * deviation.min(1.0))
        };
        (correlation * risks().sum::<f64>().powi(2)
            + (1.0 - correlation) * risks().map(|risk| risk * risk).sum::<f64>())
        .sqrt()
    }

    /// The cumulant κ at `multiple` times each stock's deviation.
    pub fn cumulants(&self, multiple: f64) -> Vec<f64> {
        let cumulant = self.distribution.cumulant();
        Column::new(&self.deviations)
            .map(|deviations| cumulant(&deviations.map(|deviation| multiple * deviation)))
            .values()
            .to_vec()
    }
}

/// Refuses the stocks that lack the moment of this order at an expiry.
pub fn require_moment(holdings: &Holdings, order: f64, expiry: f64, at: &Field) -> Checked<()> {
    /// Beyond this the mean of even a lognormal stock lies too far out in its tail.
    const WIDEST: f64 = 5.0;
    let edge = holdings.distribution.strip()[1];
    let check = |stock: &Arc<Asset>, at: &Field| {
        let deviation = stock.model.volatility_level() * expiry.sqrt();
        let label = stock
            .name
            .as_deref()
            .map_or_else(String::new, |name| format!("(of {}) ", quoted(name)));
        let pointer = stock.pointer.at("volatility");
        let at = at.of_input(&pointer);
        let [shown, whole, third] = [deviation, edge, edge / order].map(Shown::roughly);
        at.require(deviation < edge, format_args!("{label}leaves the stock no forward, so no method can price it: volatility × √expiry is {shown}, and under this distribution must be below {whole}"))?;
        at.require(deviation <= WIDEST, format_args!("{label}is too high: volatility × √expiry is {shown}, and at most {WIDEST} can be priced (volatilities are decimals: 0.2 is 20%)"))?;
        at.require(order * deviation < edge, format_args!("{label}leaves the stock no third moment to match: volatility × √expiry is {shown}, and must be below {third}. `convolution` and `monte_carlo` still work"))
    };
    at.each(&*holdings.market.assets, check).map(drop)
}

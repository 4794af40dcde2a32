//! An asset as a diffusion, which grids and paths can follow through time.

use serde::Deserialize;
use utoipa::ToSchema;

use super::process::ROUNDED;
use super::{Asset, FactorSpec, Factors, LocalVolatility, Miss, Model, Process};
use crate::base::{Checked, Context, Field, Result, Shown};
use crate::quotes::{Curve, CurveSpec, Dividend, ExpiryData, Forwards, HullWhite, Levels, Rates};
use crate::time::AsOf;

/// An underlying that is followed through time.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = DiffusingAsset)]
pub struct DiffusionSpec {
    /// A label, by which trades may name it.
    pub name: Option<String>,
    /// Today's price, in its currency.
    spot: f64,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// Cash dividends, in addition to any yield.
    dividends: Option<Vec<Dividend>>,
    /// How the spot falls at a dividend. Default `proportional`.
    dividend_model: Option<DividendModel>,
    /// Its dynamics. `black_scholes` and `heston` follow themselves, and any other model follows its local volatility.
    model: Model,
    /// A Heston factor for its variance, under the leverage function that keeps the model's smile.
    stochastic_volatility: Option<FactorSpec>,
    /// Its correlations with a `short_rate`. Default 0.
    rate_correlation: Option<RateCorrelation>,
}

/// Under `proportional` the spot falls by the share that lowers today's forward by the dividend. Under `cash` it falls
/// by the amount, and the model's volatility is that of the spot between the ex-dates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum DividendModel {
    Proportional,
    Cash,
}

/// Correlations with the Brownian motion of the short rate.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RateCorrelation {
    /// The correlation of the spot with the short rate, from -1 to 1. Default 0.
    spot: Option<f64>,
    /// The correlation of Heston's variance with the short rate, from -1 to 1. Default 0.
    variance: Option<f64>,
}

/// What a grid or a path needs of an asset.
#[derive(Clone)]
pub struct Diffusion {
    pub spot: f64,
    /// The yield that gives the forwards, with a drop at each dividend.
    pub dividend_yield: Curve,
    /// The ex-dates and the amounts, if the spot falls by those.
    pub cash_dividends: Vec<(f64, f64)>,
    /// Under pure local volatility, its variance is the constant 1.
    pub process: Process,
    pub leverage: Option<Leverage>,
    pub spot_with_rate: f64,
    pub variance_with_rate: f64,
    /// For a lognormal spot whose volatility changes with time, the curve whose rate is its variance.
    pub variance_by_time: Option<Curve>,
    pub foreign_rate: Option<ForeignRate>,
}

/// The random part of a pair's yield, which is the short rate of the currency that it is the price of.
#[derive(Clone)]
pub struct ForeignRate {
    pub noise: HullWhite,
    /// Its correlations with the pair, and with the rate of the currency that the pair is priced in.
    pub with_spot: f64,
    pub with_rate: f64,
}

#[derive(Clone)]
pub struct Leverage {
    /// The spot's volatility is this times the root of the process's variance.
    pub function: LocalVolatility,
    /// The same from half as many nodes, unless it is exact.
    pub rough: Option<LocalVolatility>,
    /// The local volatility that has the same smiles.
    pub local: LocalVolatility,
}

impl DiffusionSpec {
    pub fn check(self, rates: Checked<&Rates>, today: &AsOf, at: &Field) -> Checked<Asset> {
        let field = at.at("rate_correlation");
        let given = self.rate_correlation.unwrap_or_default();
        let [with_spot, with_variance] = [("spot", given.spot), ("variance", given.variance)]
            .map(|(name, rho)| field.at(name).within(rho.unwrap_or(0.0), [-1.0, 1.0]));
        let levels = Levels {
            spot: Some(self.spot),
            dividend_yield: self.dividend_yield.as_ref(),
            dividends: self.dividends.as_deref(),
            forward: None,
        };
        let paid = levels.check_yield(|time| Ok(-rates?.discount(time).ln()), today, at);
        let forwards = at
            .at("spot")
            .positive(self.spot)
            .and_then(|spot| Ok(Forwards::new(spot, rates?.curve(), paid?)));
        let asset = Asset::check(self.name.as_deref(), forwards, &self.model, today, at);
        let variance =
            self.stochastic_volatility.map(|own| own.check(&at.at("stochastic_volatility")));
        let (asset, variance) = (asset?, variance.transpose()?);
        asset.check_level(self.spot, &at.at("spot"))?;
        let process = variance.or(asset.model.process()).unwrap_or(Process::lognormal(1.0));

        let given = [with_spot?, with_variance?];
        let moves = rates?.is_stochastic();
        let used @ [a, b] =
            [f64::from(moves) * given[0], f64::from(moves && process.is_heston) * given[1]];
        if used != given {
            field.warn(
                "unused_setting",
                if moves {
                    "this asset has no stochastic variance to correlate."
                } else {
                    "the rate does not move, so nothing is correlated with it."
                },
            );
        }
        let determinant =
            1.0 - process.rho * process.rho - a * a - b * b + 2.0 * process.rho * a * b;
        field.require(
            determinant >= -ROUNDED,
            format_args!(
                "does not make a correlation matrix with the model's rho: the determinant is {}",
                Shown::roughly(determinant)
            ),
        )?;
        let asset = Asset {
            factors: Factors {
                variance,
                spot_with_rate: a,
                variance_with_rate: b,
                yield_noise: None,
            },
            drops_by_cash: self.dividend_model == Some(DividendModel::Cash),
            ..asset
        };
        if moves && asset.own_process().is_none() {
            at.warn("smile_not_repriced", "its local volatility is found as if the rate were known, so the rate's own volatility adds to its smile.");
        }
        Ok(asset)
    }
}

impl Diffusion {
    /// A leverage is fitted up to `horizon`.
    pub fn of(asset: &Asset, horizon: f64, context: &Context) -> Result<Self> {
        let own = asset.own_process();
        let leverage = own.is_none().then(|| Leverage::of(asset, horizon, context)).transpose()?;
        let process = own.or(asset.factors.variance).unwrap_or(Process::lognormal(1.0));
        Ok(Self { leverage, ..Self::following(asset, process) })
    }

    /// The asset under this process, whatever its model is.
    pub fn following(asset: &Asset, process: Process) -> Self {
        Self {
            spot: asset.forwards.spot(),
            dividend_yield: asset.forwards.dividend_yield().clone(),
            cash_dividends: asset.forwards.dividends().filter(|_| asset.drops_by_cash).collect(),
            process,
            leverage: None,
            spot_with_rate: asset.factors.spot_with_rate,
            variance_with_rate: asset.factors.variance_with_rate,
            variance_by_time: None,
            foreign_rate: None,
        }
    }

    /// Its process during a span of time.
    pub fn process_over(&self, [from, to]: [f64; 2]) -> Process {
        let Some(variance) = &self.variance_by_time else { return self.process };
        let mean = (variance.integral(to) - variance.integral(from)) / (to - from).max(1e-100);
        Process::lognormal(mean.max(0.0).sqrt())
    }

    /// Whether its volatility depends neither on its path nor on a factor of its own.
    pub fn is_lognormal(&self) -> bool {
        !self.process.is_heston && self.leverage.is_none()
    }

    /// The variance of the integral of a foreign rate. Half of it is in that integral's mean.
    pub fn foreign_variance(&self, time: f64) -> f64 {
        self.foreign_rate.as_ref().map_or(0.0, |own| own.noise.variance_of_integral([0.0, time]))
    }

    /// The same asset under its rough leverage, if it has one.
    pub fn rough(&self) -> Option<Self> {
        let own = self.leverage.as_ref()?;
        let leverage = Leverage { function: own.rough.clone()?, ..own.clone() };
        Some(Self { leverage: Some(leverage), ..self.clone() })
    }

    /// The local volatility that has its smiles. Heston's process is given its mean volatility up to `horizon`.
    pub fn local_volatility(&self, horizon: f64) -> LocalVolatility {
        match &self.leverage {
            Some(leverage) => leverage.local.clone(),
            None if self.process.is_heston => {
                LocalVolatility::Flat((self.process.total_variance(horizon) / horizon).sqrt())
            }
            None => LocalVolatility::Flat(self.process.v0.sqrt()),
        }
    }

    /// Warns if its local volatility misses the smile of `asset` at this expiry.
    pub fn warn_of_miss(&self, asset: &Asset, expiry: f64, context: &Context) -> Result<()> {
        if let Some(leverage) = &self.leverage {
            Miss::measure(&leverage.local, asset, expiry, context)?.warn(asset, context);
        }
        Ok(())
    }

    /// The mean of the integral of the rate less the yield.
    pub fn carry(&self, rates: &Rates, time: f64) -> f64 {
        rates.mean_integral(time)
            - self.dividend_yield.integral(time)
            - 0.5 * self.foreign_variance(time)
    }

    pub fn at_expiry(&self, rates: &Rates, expiry: f64) -> ExpiryData {
        let discount = rates.discount(expiry);
        let growth = (-self.dividend_yield.integral(expiry)).exp() / discount;
        ExpiryData::carried(expiry, self.spot, [growth, discount], &self.dividend_yield, |time| {
            rates.duration(time)
        })
    }

    /// Whether it is Heston's own process, with no leverage.
    pub fn is_plain_heston(&self) -> bool {
        self.process.is_heston && self.leverage.is_none()
    }

    pub fn pays_cash_by(&self, time: f64) -> bool {
        self.cash_dividends.first().is_some_and(|&(first, _)| first <= time)
    }

    /// Whether the equation up to a time changes with today's spot, through its dividends or its leverage.
    pub fn depends_on_spot(&self, time: f64) -> bool {
        self.leverage.is_some() || self.dividend_yield.dropped(time) > 0.0
    }

    /// The approximate standard deviation of the log price.
    pub fn deviation(&self, rates: &Rates, time: f64) -> f64 {
        let own = match &self.leverage {
            Some(leverage) => leverage.local.deviation(time).powi(2),
            None => self.process_over([0.0, time]).total_variance(time),
        };
        (own + rates.variance_of_integral(time) + self.foreign_variance(time)).sqrt()
    }
}

impl Leverage {
    fn of(asset: &Asset, horizon: f64, context: &Context) -> Result<Self> {
        let (local, rough) = LocalVolatility::with_rough(asset, horizon, context)?;
        let Some(factor) = asset.factors.variance.filter(|_| horizon > 0.0) else {
            return Ok(Self { function: local.clone(), rough, local });
        };
        let (function, rough) = rayon::join(
            || local.leverage(factor, horizon, 2, context),
            || rough.as_ref().unwrap_or(&local).leverage(factor, horizon, 1, context),
        );
        Ok(Self { function: function?, rough: Some(rough?), local })
    }
}

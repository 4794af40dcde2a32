//! An asset as a diffusion, which grids and paths can follow through time.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::asset::{Asset, Factors};
use super::black_scholes::BlackScholes;
use super::by_transform::ByTransform;
use super::dynamics::Dynamics;
use super::heston::Heston;
use super::parametric::Parametric;
use super::{AssetSpec, Model, black_scholes};
use crate::base::{Checked, Error, Field, Result, Shown};
use crate::fourier::Transform;
use crate::math::cholesky;
use crate::quotes::{Curve, CurveSpec, Dividend, ExpiryData, Forwards, Levels, Rates, decayed};
use crate::time::AsOf;

/// Correlations that miss being a valid matrix by less than this are accepted as rounded input.
const ROUNDED: f64 = 1e-10;

/// Heston dynamics. Black-Scholes is the special case of constant variance.
#[derive(Clone, Copy, Debug)]
pub struct Process {
    pub v0: f64,
    pub kappa: f64,
    pub theta: f64,
    pub sigma: f64,
    pub rho: f64,
    /// Whether the variance is a factor of its own.
    pub is_heston: bool,
}

impl Process {
    pub fn lognormal(volatility: f64) -> Self {
        let v0 = volatility * volatility;
        Self { v0, kappa: 0.0, theta: v0, sigma: 0.0, rho: 0.0, is_heston: false }
    }

    /// The model with these dynamics.
    pub fn model(self) -> Arc<dyn Dynamics> {
        let Self { v0, kappa, theta, sigma, rho, is_heston } = self;
        match is_heston {
            true => Arc::new(ByTransform(Heston { v0, kappa, theta, sigma, rho })),
            false => Arc::new(BlackScholes { volatility: v0.sqrt() }),
        }
    }

    /// Shifts √v0 and √theta, which is how the model defines vega.
    pub fn with_volatility_shifted(self, shift: f64) -> Self {
        let [v0, theta] = [self.v0, self.theta].map(|variance| (variance.sqrt() + shift).powi(2));
        Self { v0, theta, ..self }
    }

    /// The mean of the integral of the variance.
    pub fn total_variance(&self, time: f64) -> f64 {
        let remembered = decayed(self.kappa, time);
        self.theta * (time - remembered).max(0.0) + self.v0 * remembered
    }

    /// The variance of the variance at a time, over its squared mean.
    pub fn squared_variation(&self, time: f64) -> f64 {
        let kept = (-self.kappa * time).exp();
        let own = self.v0 * kept;
        let pulled = self.theta * (1.0 - kept);
        2.0 * self.tail_scale(time) * (own + 0.5 * pulled) / (own + pulled).powi(2).max(1e-200)
    }

    /// The scale on which the density of the variance falls, far above its mean.
    pub fn tail_scale(&self, time: f64) -> f64 {
        0.5 * self.sigma * self.sigma * decayed(self.kappa, time)
    }

    /// The law of the log return, with an independent normal part of this variance.
    pub fn transform(&self, expiry: f64, added_variance: f64) -> Transform {
        let Self { v0, kappa, theta, sigma, rho, .. } = *self;
        let own = Heston { v0, kappa, theta, sigma, rho }.factors(expiry);
        Transform::new(
            own.into_iter().chain(black_scholes::diffusion(added_variance.sqrt(), 1.0)).collect(),
        )
    }
}

/// An underlying whose model is `black_scholes` or `heston`.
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
    /// Its dynamics: `black_scholes` or `heston`.
    model: Model,
    /// Its correlations with a `short_rate`. Default 0.
    rate_correlation: Option<RateCorrelation>,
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

/// What a grid needs of an asset.
#[derive(Clone, Debug)]
pub struct Diffusion {
    pub spot: f64,
    pub dividend_yield: Curve,
    pub process: Process,
    pub spot_with_rate: f64,
    pub variance_with_rate: f64,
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
        let spec = AssetSpec {
            name: None,
            spot: levels.spot,
            dividend_yield: None,
            dividends: None,
            forward: None,
            model: self.model,
        };
        let asset = spec.check(&Ok(Curve::flat(0.0)), today, at)?;
        let process = at.work(|_| Diffusion::of(&asset))?.process;

        let given = [with_spot?, with_variance?];
        let moves = rates?.is_stochastic();
        let used @ [a, b] =
            [f64::from(moves) * given[0], f64::from(moves && process.is_heston) * given[1]];
        if used != given {
            field.warn(
                "unused_setting",
                if moves {
                    "a black_scholes asset has no variance to correlate."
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
        Ok(Asset {
            name: self.name,
            forwards: Forwards::new(self.spot, rates?.curve(), paid?),
            factors: Factors { spot_with_rate: a, variance_with_rate: b, ..Factors::default() },
            ..asset
        })
    }
}

impl Diffusion {
    pub fn of(asset: &Asset) -> Result<Self> {
        let process = asset.model.process().ok_or_else(|| {
            Error::invalid(
                asset.pointer.at("model").at("type"),
                "must be black_scholes or heston on this route",
            )
        })?;
        let Factors { spot_with_rate, variance_with_rate, .. } = asset.factors;
        let dividend_yield = asset.forwards.dividend_yield().clone();
        Ok(Self {
            spot: asset.forwards.spot(),
            dividend_yield,
            process,
            spot_with_rate,
            variance_with_rate,
        })
    }

    /// The mean of the integral of the rate less the yield.
    pub fn carry(&self, rates: &Rates, time: f64) -> f64 {
        rates.mean_integral(time) - self.dividend_yield.integral(time)
    }

    pub fn at_expiry(&self, rates: &Rates, expiry: f64) -> ExpiryData {
        let discount = rates.discount(expiry);
        let growth = (-self.dividend_yield.integral(expiry)).exp() / discount;
        ExpiryData::carried(expiry, self.spot, [growth, discount], &self.dividend_yield, |time| {
            rates.duration(time)
        })
    }

    pub fn pays_by(&self, time: f64) -> bool {
        self.dividend_yield.dropped(time) > 0.0
    }

    /// The approximate standard deviation of the log price.
    pub fn deviation(&self, rates: &Rates, time: f64) -> f64 {
        (self.process.total_variance(time) + rates.variance_of_integral(time)).sqrt()
    }
}

/// Checks that a matrix has `count` rows and columns, is symmetric, and holds correlations.
pub fn check_correlations(matrix: &[Vec<f64>], count: usize, at: &Field) -> Checked<()> {
    at.require(
        matrix.len() == count,
        format_args!("must have one row for each of the {count} assets, not {}", matrix.len()),
    )?;
    at.each(matrix, |row, at| {
        at.require(row.len() == count, format_args!("must have {count} numbers, not {}", row.len()))
    })?;
    at.each(matrix.iter().enumerate(), |(i, row), at| {
        at.each(row.iter().enumerate(), |(j, &entry), at| {
            at.within(entry, [-1.0, 1.0])?;
            at.require(i != j || entry >= 1.0 - ROUNDED, "must be 1, on the diagonal")?;
            at.require(
                j >= i || (entry - matrix[j][i]).abs() <= ROUNDED,
                format_args!("must equal its mirror image, {}", Shown(matrix[j][i])),
            )
        })
    })?;
    Ok(())
}

/// The Cholesky factor of the correlation matrix of the spots, with the short rate in the last row.
pub fn correlation_root(
    given: Option<&[Vec<f64>]>,
    count: usize,
    assets: Checked<&Vec<Asset>>,
    at: &Field,
) -> Checked<Vec<Vec<f64>>> {
    let identity = || (0..count).map(|i| (0..count).map(|j| f64::from(i == j)).collect()).collect();
    let mut matrix: Vec<Vec<f64>> = given.map_or_else(identity, <[_]>::to_vec);
    if given.is_none() && count > 1 {
        at.warn("assumed_independent", "is left out, so the spots are taken to be independent.");
    }
    check_correlations(&matrix, count, at)?;
    matrix.push(assets.map_or(vec![0.0; count], |assets| {
        assets.iter().map(|asset| asset.factors.spot_with_rate).collect()
    }));
    cholesky::correlation_root(&matrix).map_err(|order| match order > count {
        false => at.refuse(format_args!("is not a correlation matrix: that of the first {order} assets has a negative eigenvalue")),
        true => at.refuse("is not a correlation matrix together with the assets' `rate_correlation`: it has a negative eigenvalue"),
    })
}

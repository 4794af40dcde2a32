//! Heston's process, and the correlations between Brownian motions.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::asset::Asset;
use super::black_scholes::{self, BlackScholes};
use super::by_transform::ByTransform;
use super::dynamics::Dynamics;
use super::heston::Heston;
use super::parametric::Parametric;
use crate::base::{Checked, Field, Shown};
use crate::fourier::Transform;
use crate::math::cholesky;
use crate::quotes::decayed;

/// Correlations that miss being a valid matrix by less than this are accepted as rounded input.
pub(super) const ROUNDED: f64 = 1e-10;

/// Heston dynamics. Black-Scholes is the special case of constant variance.
#[derive(Clone, Copy, Debug, PartialEq)]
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

    /// The mean integral of the variance over a span of time. It is never quite 0, so that it can be a unit.
    pub fn variance_over(&self, [from, to]: [f64; 2]) -> f64 {
        (self.total_variance(to) - self.total_variance(from)).max(1e-30)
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

/// A Heston variance factor v, with dv = kappa (theta − v) dt + sigma √v dW.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = StochasticVolatility)]
pub struct FactorSpec {
    /// Today's value of v. The leverage function compensates for its scale.
    v0: f64,
    /// The speed of mean reversion of v, per year.
    kappa: f64,
    /// The long-run mean of v.
    theta: f64,
    /// The volatility of v, per year.
    sigma: f64,
    /// The correlation of v with the asset, from -1 to 1.
    rho: f64,
}

impl FactorSpec {
    pub fn check(&self, at: &Field) -> Checked<Process> {
        let [v0, kappa, theta, sigma] =
            [("v0", self.v0), ("kappa", self.kappa), ("theta", self.theta), ("sigma", self.sigma)]
                .map(|(name, value)| at.at(name).within(value, [0.0, 1000.0]));
        let rho = at.at("rho").within(self.rho, [-1.0, 1.0]);
        let process = Process {
            v0: v0?,
            kappa: kappa?,
            theta: theta?,
            sigma: sigma?,
            rho: rho?,
            is_heston: true,
        };
        at.at("v0")
            .require(process.v0.max(process.theta) >= 1e-8, "must be positive unless `theta` is")
            .map(|()| process)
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

//! Lévy laws with mean 0 and variance 1, for the one-factor model of Linders and Schoutens (2015).
//!
//! A multiple of such a law is in the same family, so its exponent is that of the vanilla model.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::black_scholes::Normal;
use super::by_transform::tabulate;
use super::meixner::Meixner;
use super::nig::Nig;
use super::parametric::Parametric;
use super::variance_gamma::VarianceGamma;
use crate::base::{Checked, Context, Field, Result, Shown};
use crate::fourier::{Factor, Transform};
use crate::math::simd::{Block, Column, ZEROS, lanes};
use crate::quotes::ExpiryData;

/// The distribution of every stock's log return, which the service standardises to mean 0 and variance 1.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum Distribution {
    /// The Gaussian copula with lognormal stocks.
    Normal {},
    /// Variance gamma. Only `nu` and the ratio of `theta` to `sigma` matter.
    VarianceGamma {
        /// The scale of the Brownian motion, positive.
        sigma: f64,
        /// The variance of the gamma time change, positive. A larger value gives heavier tails.
        nu: f64,
        /// The drift, in the unit of `sigma`. A negative one tilts the smile towards low strikes.
        theta: f64,
    },
    /// Normal inverse Gaussian.
    Nig {
        /// How fast the tails fall, above |beta|.
        alpha: f64,
        /// The asymmetry of the tails.
        beta: f64,
    },
    /// Meixner.
    Meixner {
        /// The scale of the jumps, positive. A larger value gives heavier tails.
        alpha: f64,
        /// The asymmetry of the jumps, between −π and π.
        beta: f64,
    },
}

/// The `type` of a distribution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DistributionFamily {
    Normal,
    VarianceGamma,
    Nig,
    Meixner,
}

impl DistributionFamily {
    /// The member whose excess kurtosis is about 3 × `tails`, with an asymmetry `tilt` between -1 and 1.
    pub fn member(self, tails: f64, tilt: f64) -> Distribution {
        match self {
            Self::Normal => Distribution::Normal {},
            Self::VarianceGamma => Distribution::VarianceGamma {
                sigma: (1.0 - tilt * tilt).sqrt(),
                nu: tails,
                theta: tilt / tails.sqrt(),
            },
            Self::Nig => {
                let alpha = 1.0 / (tails.sqrt() * (1.0 - tilt * tilt));
                Distribution::Nig { alpha, beta: tilt * alpha }
            }
            Self::Meixner => Distribution::Meixner {
                alpha: (6.0 * tails).sqrt() * (0.5 * PI * tilt).cos(),
                beta: PI * tilt,
            },
        }
    }
}

impl Distribution {
    pub fn check(self, at: &Field) -> Checked<Self> {
        let scale = |name: &str, value: f64| at.at(name).within(value, [1e-6, 1e6]);
        let beta_within = |beta: f64, limit: f64| {
            let [low, high] = [-limit, limit].map(Shown);
            at.at("beta").require(
                beta.abs() < limit,
                format_args!("must be strictly between {low} and {high}, not {}", Shown(beta)),
            )
        };
        match self {
            Self::Normal {} => Ok(()),
            Self::VarianceGamma { sigma, nu, theta } => scale("sigma", sigma)
                .and(scale("nu", nu))
                .and(at.at("theta").within(theta, [-1e6, 1e6]))
                .map(drop),
            Self::Nig { alpha, beta } => beta_within(beta, scale("alpha", alpha)?),
            Self::Meixner { alpha, beta } => scale("alpha", alpha).and(beta_within(beta, PI)),
        }
        .map(|()| self)
    }

    /// The process `scale` × X at a time, without its drift, and the mean of that driftless process.
    fn factor(self, scale: f64, time: f64) -> (Box<dyn Factor>, f64) {
        let size = scale.abs();
        let (mut factors, mean) = match self {
            Self::Normal {} => {
                (vec![Box::new(Normal { mean: 0.0, variance: size * size * time }) as _], 0.0)
            }
            Self::VarianceGamma { sigma, nu, theta } => {
                let per_deviation = 1.0 / (sigma * sigma + nu * theta * theta).sqrt();
                (
                    VarianceGamma {
                        sigma: sigma * per_deviation * size,
                        nu,
                        theta: theta * per_deviation * scale,
                    }
                    .factors(time),
                    theta * per_deviation,
                )
            }
            Self::Nig { alpha, beta } => {
                let gamma = ((alpha - beta) * (alpha + beta)).sqrt();
                let delta = gamma.powi(3) / (alpha * alpha);
                (
                    Nig { alpha: alpha / size, beta: beta / scale, delta: delta * size }
                        .factors(time),
                    delta * beta / gamma,
                )
            }
            Self::Meixner { alpha, beta } => {
                let delta = 2.0 * ((0.5 * beta).cos() / alpha).powi(2);
                (
                    Meixner { alpha: alpha * size, beta: beta * scale.signum(), delta }
                        .factors(time),
                    alpha * delta * (0.5 * beta).tan(),
                )
            }
        };
        (factors.swap_remove(0), mean * scale * time)
    }

    /// The law of the log return of a stock that is exp(`scale` × X) over its mean. `scale` is not zero.
    pub fn transform(self, scale: f64) -> Transform {
        Transform::new(vec![self.factor(scale, 1.0).0])
    }

    /// ln E[exp(zX)] is finite strictly between these.
    pub fn strip(self) -> [f64; 2] {
        self.factor(1.0, 1.0).0.strip()
    }

    /// z ↦ ln E[exp(zX)], for real z.
    pub fn cumulant(self) -> impl Fn(&Block) -> Block + Sync {
        let (factor, mean) = self.factor(1.0, 1.0);
        move |z| {
            let [exponent, ..] = factor.exponents(&[*z, ZEROS]);
            lanes!(|exponent, z| exponent - mean * z)
        }
    }

    /// The quantiles of X(`time`) at normal scores.
    pub fn quantiles(self, time: f64, scores: &Column, context: &Context) -> Result<Column> {
        if let Self::Normal {} = self {
            return Ok(scores.map(|scores| scores.map(|score| time.sqrt() * score)));
        }
        // For a small enough scale, exp(scale × X) has a finite mean, so its law can be tabulated.
        let scale = (self.strip()[1] / 8.0).min(0.1);
        let at_expiry = ExpiryData::quoted(time, 1.0, 1.0);
        let marginal =
            tabulate(Transform::new(vec![self.factor(scale, time).0]), &at_expiry, context)?;
        let law = &marginal.scenarios()[0].1;
        let drift = time * self.cumulant()(&[scale; _])[0];
        Ok(scores.map(|scores| {
            law.excess(scores).map(|excess| ((law.origin() + excess).ln() + drift) / scale)
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::normal;

    #[test]
    fn every_family_has_mean_zero_and_the_variance_of_its_time() {
        let scores = Column::new(&(-2000..=2000).map(|i| f64::from(i) / 250.0).collect::<Vec<_>>());
        for family in [
            DistributionFamily::VarianceGamma,
            DistributionFamily::Nig,
            DistributionFamily::Meixner,
        ] {
            for time in [0.01, 0.7] {
                let quantiles =
                    family.member(0.6, -0.5).quantiles(time, &scores, &Context::default()).unwrap();
                let moment = |power| {
                    scores.sum_with(&quantiles, |score, x| {
                        lanes!(|score, x| normal::density(score) * x.powi(power) / 250.0)
                    })
                };
                assert!(
                    moment(1).abs() < 1e-7 && (moment(2) - time).abs() < 1e-7,
                    "{family:?} {time}: {} {}",
                    moment(1),
                    moment(2)
                );
            }
        }
    }
}

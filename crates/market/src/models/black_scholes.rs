//! Black and Scholes (1973).

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Bounds, Calibrated, Characteristic, Dynamics, Formula, LocalVolatility, Parameter, Parameters,
    Plan, Pricing, Process, Scenario, Setting, Smile, law,
};
use crate::base::{Checked, Context, Field, MAX_VOLATILITY, Result};
use crate::copulas::Marginal;
use crate::fourier::{Factor, Transform};
use crate::math::complex::{Complex, size};
use crate::quotes::{Claim, ExpiryData, Forwards, Valuation, black};

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BlackScholes {
    /// The lognormal volatility, as a decimal per √year: 0.2 is 20%. Vega is the derivative with respect to it.
    pub volatility: f64,
}

impl Parameters for BlackScholes {
    fn check(&self, _: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        at.at("volatility").volatility(self.volatility, [0.0, MAX_VOLATILITY])?;
        Ok(Arc::new(self.clone()))
    }
}

impl Formula for BlackScholes {
    fn value(&self, claim: Claim, at_expiry: &ExpiryData) -> Valuation {
        black::value(claim, at_expiry.forward, at_expiry.expiry, self.volatility)
    }

    fn black_volatility(&self, _strike: f64, _horizon: &ExpiryData) -> Option<f64> {
        Some(self.volatility)
    }
}

impl Characteristic for BlackScholes {
    fn transform(&self, expiry: f64, shift: f64) -> Transform {
        Transform::new(diffusion(self.volatility + shift, expiry).into_iter().collect())
    }
}

impl Dynamics for BlackScholes {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Formula(self)
    }

    fn characteristic(&self) -> Option<&dyn Characteristic> {
        Some(self)
    }

    fn marginal(&self, at_expiry: &ExpiryData, _: &Context) -> Result<Marginal> {
        Ok(law::lognormal(at_expiry.forward, self.volatility * at_expiry.expiry.sqrt(), 0.0).into())
    }

    fn scales(&self) -> bool {
        true
    }

    fn process(&self) -> Option<Process> {
        Some(Process::lognormal(self.volatility))
    }

    fn local_volatility(&self, _: &Forwards) -> Option<LocalVolatility> {
        Some(LocalVolatility::Flat(self.volatility))
    }

    fn volatility_level(&self) -> f64 {
        self.volatility
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { volatility: self.volatility + shift })
    }

    fn lognormal_scenarios(&self) -> Option<Vec<Scenario>> {
        Some(vec![Scenario { weight: 1.0, volatility: self.volatility, displacement: 0.0 }])
    }
}

impl Calibrated for BlackScholes {
    const PARAMETERS: &[Parameter] =
        &[Parameter { name: "volatility", domain: [0.0, MAX_VOLATILITY] }];

    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, _: &Field) -> Checked<Plan> {
        let guess = smile.at_the_money().volatility;
        let initial = initial.map(|model| model.volatility);
        Ok(Plan::for_volatility(smile, bounds, guess, initial, |volatility| Self { volatility }))
    }
}

/// A Brownian motion as a factor of a transform, or `None` if its variance is zero.
pub fn diffusion(volatility: f64, expiry: f64) -> Option<Box<dyn Factor>> {
    let variance = volatility * volatility * expiry;
    (variance > 0.0).then(|| Box::new(Normal { mean: 0.0, variance }) as _)
}

pub struct Normal {
    pub mean: f64,
    pub variance: f64,
}

impl Factor for Normal {
    #[inline(always)]
    fn exponent(&self, z: Complex) -> (Complex, f64) {
        let linear = z * self.mean;
        let quadratic = z * z * (0.5 * self.variance);
        (linear + quadratic, 0.5 * size(linear) + size(quadratic))
    }

    /// The angle must stay below π/4, where the transform stops decaying.
    fn widest_angle(&self) -> f64 {
        0.6
    }

    /// Along the ray, the real part is a parabola in the distance from the vertex.
    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        let (at_vertex, _) = self.exponent(vertex.into());
        let rise = ((self.mean + self.variance * vertex) * angle.sin()).max(0.0);
        let overshoot = if rise > 0.0 {
            rise * rise / (2.0 * self.variance * (2.0 * angle).cos())
        } else {
            0.0
        };
        Some(at_vertex.re + overshoot)
    }
}

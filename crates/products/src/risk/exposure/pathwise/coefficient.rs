//! The numbers through which the market enters the values along the paths.

use std::collections::BTreeMap;

use super::{Lanes, add_lanes};
use crate::risk::exposure::Dynamics;

/// A time that can be a key. It is not negative.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Years(u64);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coefficient {
    /// The integral of a curve up to one of its nodes.
    Node {
        curve: usize,
        node: usize,
    },
    LogExchangeRate(usize),
    LogForward {
        asset: usize,
        time: Years,
    },
    /// Hull-White's volatility in one of its steps, and a lognormal spot's in one of its periods.
    RateVolatility {
        currency: usize,
        step: usize,
    },
    SpotVolatility {
        asset: usize,
        period: usize,
    },
    /// The variances in the formulas of options.
    RateVariance {
        currency: usize,
        time: Years,
    },
    IntegralVariance {
        currency: usize,
        span: [Years; 2],
    },
    ForwardVariance {
        asset: usize,
        span: [Years; 2],
    },
}

/// The derivatives by the coefficients.
#[derive(Default)]
pub struct Gradient(BTreeMap<Coefficient, Lanes>);

impl From<f64> for Years {
    fn from(time: f64) -> Self {
        Self(time.max(0.0).to_bits())
    }
}

impl Years {
    fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl Coefficient {
    pub fn value(self, dynamics: &Dynamics) -> f64 {
        let fitted = |asset: usize| dynamics.volatilities[asset].as_deref();
        match self {
            Self::Node { curve, node } => dynamics.curves[curve].nodes()[node].1,
            Self::LogExchangeRate(currency) => dynamics.exchange_rate(currency).ln(),
            Self::LogForward { asset, time } => {
                dynamics.data.assets[asset].forwards.at_expiry(time.get()).forward.ln()
            }
            Self::RateVolatility { currency, step } => dynamics.noise(currency).steps[step].1,
            Self::SpotVolatility { asset, period } => {
                fitted(asset).map_or(0.0, |own| own.volatility(period))
            }
            Self::RateVariance { currency, time } => {
                dynamics.noise(currency).variance([0.0, time.get()])
            }
            Self::IntegralVariance { currency, span } => {
                dynamics.noise(currency).variance_of_integral(span.map(Years::get))
            }
            Self::ForwardVariance { asset, span } => {
                fitted(asset).map_or(0.0, |own| own.forward_variance(span.map(Years::get)))
            }
        }
    }
}

impl Gradient {
    pub fn add(&mut self, coefficient: Coefficient, weight: f64, slope: &Lanes) {
        if weight != 0.0 && slope.as_flattened().iter().any(|&own| own != 0.0) {
            add_lanes(self.0.entry(coefficient).or_default(), weight, slope);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Coefficient, &Lanes)> {
        self.0.iter().map(|(&coefficient, slope)| (coefficient, slope))
    }
}

//! A smooth surface without arbitrage, as near to given quotes as one can be.
//!
//! Each slice's total variance is a quintic spline in k, straight beyond its wings. All slices are
//! fitted together, by least squares with a penalty on roughness, subject to a positive density and
//! to variance that rises with time.

mod conditions;
mod slice;
mod solver;

use super::smile::{Jet, TotalVariance, blend, neighbours};
use crate::base::{Context, Result};
use crate::math::spline::Knots;
use slice::Slice;

#[derive(Clone, Copy)]
pub struct Quote {
    pub k: f64,
    pub volatility: f64,
    /// Of its squared error, positive.
    pub weight: f64,
}

/// The quotes of one expiry, by rising k: at least one.
pub struct Quotes {
    pub expiry: f64,
    pub quotes: Vec<Quote>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Smoothing {
    Never,
    /// Arbitrage among the quotes of a slice shows that they are noisy.
    WhereNoisy,
}

struct Spline {
    knots: Knots,
    coefficients: Vec<f64>,
}

impl Spline {
    fn at(&self, k: f64) -> Jet {
        self.knots.basis(k).of(&self.coefficients)
    }
}

pub struct Surface(Vec<(f64, Spline)>);

/// `slices` rise in expiry: at least one.
pub fn fit(slices: &[Quotes], smoothing: Smoothing, context: &Context) -> Result<Surface> {
    let prepare = |quotes| context.poll().map(|()| Slice::new(quotes, smoothing));
    let slices: Vec<Slice> = slices.iter().map(prepare).collect::<Result<_>>()?;
    let coefficients = solver::solve(&slices, context)?;
    let spline = |(slice, coefficients): (Slice, _)| {
        (slice.expiry, Spline { knots: slice.knots, coefficients })
    };
    Ok(Surface(slices.into_iter().zip(coefficients).map(spline).collect()))
}

impl TotalVariance for Surface {
    /// After the last slice, every strike gains variance at the rate that the money has had. Scaling
    /// the slice instead would steepen its wings until they had arbitrage.
    fn at(&self, k: f64, expiry: f64) -> Jet {
        match neighbours(&self.0, expiry) {
            [(last, spline)] if expiry > *last => {
                let [w, slope, curvature, third] = spline.at(k);
                [w + spline.at(0.0)[0] * (expiry / last - 1.0), slope, curvature, third]
            }
            around => blend(around, expiry, |spline| spline.at(k)),
        }
    }

    fn least_volatility(&self) -> f64 {
        let at_knots = self.0.iter().flat_map(|(expiry, spline)| {
            spline.knots.distinct().iter().map(move |&k| spline.at(k)[0] / expiry)
        });
        at_knots.fold(f64::INFINITY, f64::min).sqrt()
    }

    fn expiries(&self) -> Vec<f64> {
        self.0.iter().map(|&(expiry, _)| expiry).collect()
    }

    fn breaks(&self, expiry: f64) -> Vec<f64> {
        neighbours(&self.0, expiry)
            .iter()
            .flat_map(|(_, spline)| spline.knots.distinct())
            .copied()
            .collect()
    }
}

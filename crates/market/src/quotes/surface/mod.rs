//! A smooth surface without arbitrage, as near to given quotes as one can be.
//!
//! Each slice's total variance is a quintic spline in k, straight beyond its wings. All slices are
//! fitted together, by least squares with a penalty on roughness, subject to a positive density and
//! to variance that rises with time.

mod conditions;
mod noise;
mod probes;
mod slice;
mod solver;

use super::smile::{Jet, TotalVariance, blend, neighbours};
use crate::base::{Context, Result, parallel};
use crate::math::spline::Knots;
use slice::Slice;

#[derive(Clone, Copy)]
pub struct Quote {
    pub k: f64,
    pub volatility: f64,
    /// The weight of the quote's squared error, which is positive.
    pub weight: f64,
}

/// The quotes of one expiry, by rising k: at least one.
pub struct Quotes {
    pub expiry: f64,
    pub quotes: Vec<Quote>,
}

impl Quotes {
    fn heaviest(&self) -> f64 {
        self.quotes.iter().map(|quote| quote.weight).fold(0.0, f64::max)
    }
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

/// A quote counts as matched if the fit moves its volatility by less than this.
pub const UNMOVED: f64 = 1e-6;

/// The rounding of the fit moves a volatility by up to this share.
const ROUNDING: f64 = 1e-10;

pub struct Surface {
    slices: Vec<(f64, Spline)>,
    table_error: f64,
}

/// `slices` must be in order of expiry, and not empty.
pub fn fit(slices: &[Quotes], smoothing: Smoothing, context: &Context) -> Result<Surface> {
    let heaviest = slices.iter().map(Quotes::heaviest).fold(0.0, f64::max);
    let prepare = |quotes: &Quotes| {
        context.poll().map(|()| Slice::new(quotes, smoothing, quotes.heaviest() / heaviest))
    };
    let prepared: Vec<Slice> = parallel::try_map(slices.iter(), prepare)?;
    context.claim_memory(solver::bytes(&prepared), context.costliest())?;
    let coefficients = solver::solve(&prepared, context)?;
    let spline = |(slice, coefficients): (Slice, _)| {
        (slice.expiry, Spline { knots: slice.knots, coefficients })
    };
    let splines: Vec<_> = prepared.into_iter().zip(coefficients).map(spline).collect();
    let mut table_error = 0.0f64;
    for (Quotes { quotes, .. }, (expiry, spline)) in slices.iter().zip(&splines) {
        for &Quote { k, volatility, .. } in quotes {
            let moved = ((spline.at(k)[0] / expiry).sqrt() - volatility).abs();
            table_error =
                table_error.max(ROUNDING * volatility + if moved <= UNMOVED { moved } else { 0.0 });
        }
    }
    Ok(Surface { slices: splines, table_error })
}

impl Surface {
    /// About the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.slices.iter().map(|(_, spline)| 100 + 4 * size_of_val(&spline.coefficients[..])).sum()
    }
}

impl TotalVariance for Surface {
    fn at(&self, k: f64, expiry: f64) -> Jet {
        self.at_moved(k, expiry, &|_| 0.0)
    }

    /// After the last slice, every strike gains variance at the mean at-the-money rate. Scaling the slice instead would
    /// steepen its wings until they had arbitrage.
    fn at_moved(&self, k: f64, expiry: f64, moved: &dyn Fn(f64) -> f64) -> Jet {
        match neighbours(&self.slices, expiry) {
            [(last, spline)] if expiry > *last => {
                let money = moved(*last);
                let [w, slope, curvature, third] = spline.at(k + money);
                [w + spline.at(money)[0] * (expiry / last - 1.0), slope, curvature, third]
            }
            around => blend(around, expiry, |(own, spline)| spline.at(k + moved(*own))),
        }
    }

    fn stays_at(&self, expiry: f64) -> bool {
        matches!(neighbours(&self.slices, expiry), [.., (own, _)] if *own == expiry)
    }

    fn least_volatility(&self) -> f64 {
        let at_knots = self.slices.iter().flat_map(|(expiry, spline)| {
            spline.knots.distinct().iter().map(move |&k| spline.at(k)[0] / expiry)
        });
        at_knots.fold(f64::INFINITY, f64::min).sqrt()
    }

    fn table_error(&self) -> f64 {
        self.table_error
    }

    fn expiries(&self) -> Vec<f64> {
        self.slices.iter().map(|&(expiry, _)| expiry).collect()
    }

    fn breaks(&self, expiry: f64) -> Vec<f64> {
        neighbours(&self.slices, expiry)
            .iter()
            .flat_map(|(_, spline)| spline.knots.distinct())
            .copied()
            .collect()
    }
}

//! The plane in the state that stands in for a swaption's exercise boundary.
//!
//! Exercising on one side of any plane gives a lower bound. It is exact for one period or one factor, and
//! otherwise falls short by the square of the boundary's curvature. A normal law with the state's mean and
//! covariance places the plane and estimates that shortfall. In the Gaussian model it also gives the price.

use nalgebra::{DMatrix, DVector};

use super::bonds::Strip;
use super::riccati::Riccati;
use super::system::LANES;
use crate::math::complex::Complex;
use crate::math::{Estimate, normal};
use crate::models::wishart::{Matrix, Model};
use crate::quotes::decayed;

/// The number of times that the plane is rotated towards the swap's gradient on it. Each gains about three digits.
const TURNS: usize = 4;
const MAX_NEWTON_STEPS: usize = 30;

/// A boundary further away than this many standard deviations is placed at this distance.
const FARTHEST: f64 = 1000.0;

/// Moments come from the transform at arguments of this size, in units of the distribution's inverse width.
const SMALL: f64 = 0.02;

/// The moments of the state at an expiry, under that expiry's forward measure.
pub struct Moments {
    /// Not needed in the Gaussian model, and zero there.
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Moments {
    pub fn gaussian(model: &Model, expiry: f64) -> Self {
        let size = model.state_size();
        let noise: Matrix = model.c * model.x0 * model.c.transpose();
        let entry = |i: usize, j: usize| {
            if i.max(j) < model.p {
                noise[(i, j)] * decayed(model.kappa[i] + model.kappa[j], expiry)
            } else {
                0.0
            }
        };
        Self { mean: DVector::zeros(size), covariance: DMatrix::from_fn(size, size, entry) }
    }

    /// Finds the moments from the transform near zero, along each entry of the state and each sum of two.
    pub fn of_transform(model: &Model, riccati: &Riccati, expiry: f64) -> Option<Self> {
        let (size, [of_x, of_y]) = (model.state_size(), model.sizes(expiry));
        let widths = [of_y, 2.0 * model.epsilon * (of_x * expiry).sqrt() * f64::from(model.n > 0)];
        let width = |index: usize| widths[usize::from(index >= model.p)];
        let step = |index: usize| SMALL / width(index).max(1e-30);
        let pairs: Vec<(usize, usize)> =
            (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))).collect();
        let mut logs = DMatrix::<Complex>::zeros(size, size);
        // The last lane is at zero, so that the solver's error cancels.
        for some in pairs.chunks(LANES - 1) {
            let is_moved = |lane: usize, index| {
                some.get(lane)
                    .is_some_and(|&(i, j)| (index == i || index == j) && width(index) > 0.0)
            };
            let loading =
                |lane, index| Complex::new(0.0, f64::from(is_moved(lane, index)) * step(index));
            let found = riccati.solve([expiry; LANES], loading, 1e-10).ok()?;
            for (lane, &(i, j)) in some.iter().enumerate() {
                logs[(i, j)] = found.exponent(lane) - found.exponent(LANES - 1);
            }
        }
        let entry = |i: usize, j: usize| {
            let doubled = if i == j {
                2.0 * logs[(i, i)].re
            } else {
                logs[(i.min(j), i.max(j))].re - logs[(i, i)].re - logs[(j, j)].re
            };
            -doubled / (step(i) * step(j))
        };
        Some(Self {
            mean: DVector::from_fn(size, |i, _| logs[(i, i)].im / step(i)),
            covariance: DMatrix::from_fn(size, size, entry),
        })
    }
}

/// A linear function Z of the state, with unit variance, that rises with the payer's swap.
pub struct Plane {
    /// Z is the sum of these times the bonds' logs, less a constant.
    weights: DVector<f64>,
    pub loading: DVector<f64>,
    /// The covariance of each bond's log with Z.
    slopes: DVector<f64>,
    /// The covariance of the state given Z.
    residual: DMatrix<f64>,
}

/// Where a plane meets one strike's boundary.
pub struct Crossing {
    /// The score of Z at which the swap's mean is zero.
    score: f64,
    /// Half the swap's variance there over its slope. Times the density of Z, it is the shortfall.
    pub table_error: f64,
}

impl Plane {
    /// The plane normal to the gradient of a sum of bonds with these values, or `None` if the sum has no variance.
    fn along(payments: &DVector<f64>, strip: &Strip, covariance: &DMatrix<f64>) -> Option<Self> {
        let loading = &strip.loadings * payments;
        let direction = covariance * &loading;
        let deviation = Some(direction.dot(&loading).sqrt())
            .filter(|&deviation| deviation > 1e-15 * payments.amax())?;
        let direction = direction / deviation;
        Some(Self {
            weights: payments / deviation,
            loading: loading / deviation,
            slopes: strip.loadings.tr_mul(&direction),
            residual: covariance - &direction * direction.transpose(),
        })
    }

    /// The best plane for a swap with these payments, or `None` if the exercise decision is already certain.
    pub fn best(payments: &DVector<f64>, strip: &Strip, covariance: &DMatrix<f64>) -> Option<Self> {
        let mut plane =
            Self::along(payments, strip, covariance).filter(|_| payments.min() < 0.0)?;
        let mut score = 0.0;
        for _ in 0..if strip.swap.count() > 1 { TURNS } else { 0 } {
            score = plane.score(payments, score);
            // Beyond this the price is nil, and the gradient may be anything.
            let there = plane.given(payments, score.clamp(-10.0, 10.0));
            plane = Self::along(&there, strip, covariance).unwrap_or(plane);
        }
        Some(plane)
    }

    /// The payments' means at a score of Z.
    fn given(&self, payments: &DVector<f64>, score: f64) -> DVector<f64> {
        payments.zip_map(&self.slopes, |payment, slope| {
            payment * (slope * (score - 0.5 * slope)).clamp(-300.0, 300.0).exp()
        })
    }

    /// Finds the score at which the swap's mean is zero, by Newton's method on the nearly linear ln(received / paid).
    fn score(&self, payments: &DVector<f64>, mut score: f64) -> f64 {
        for _ in 0..MAX_NEWTON_STEPS {
            let mut sides = [[0.0; 2]; 2];
            for (value, slope) in self.given(payments, score).iter().zip(&self.slopes) {
                let side = &mut sides[usize::from(*value < 0.0)];
                *side = [side[0] + value.abs(), side[1] + value.abs() * slope];
            }
            let [[received, rise], [paid, fall]] = sides;
            let step = (received / paid).ln() / (rise / received - fall / paid).max(1e-100);
            let last = score;
            score = (last - step).clamp(-FARTHEST, FARTHEST);
            if (score - last).abs() < 1e-7 {
                break;
            }
        }
        score
    }

    pub fn crossing(&self, payments: &DVector<f64>, strip: &Strip) -> Crossing {
        let score = self.score(payments, 0.0);
        let there = self.given(payments, score);
        let loadings = &strip.loadings;
        let mut table_error = 0.0;
        if strip.swap.count() > 1 {
            let gradient = loadings * &there;
            let weighted = DMatrix::from_fn(loadings.nrows(), loadings.ncols(), |index, k| {
                loadings[(index, k)] * there[k]
            });
            let curvature = weighted * loadings.tr_mul(&self.residual);
            let variance = (gradient.dot(&(&self.residual * &gradient))
                + 0.5 * curvature.tr_dot(&curvature))
            .abs();
            table_error =
                (0.5 * variance / there.dot(&self.slopes).abs().max(1e-100)).min(variance.sqrt());
        }
        Crossing { score, table_error }
    }

    /// The loading times the state at a crossing. It rests on the normal law only for the bonds' small
    /// variances given Z, so for one period it is exact.
    pub fn threshold(&self, crossing: &Crossing, strip: &Strip) -> f64 {
        let term = |k: usize| {
            let slope = self.slopes[k];
            let loading = strip.loadings.column(k);
            let variance = slope * slope + loading.dot(&(&self.residual * loading));
            let log = (strip.discounts[k] / strip.discounts[0]).ln() + slope * crossing.score
                - 0.5 * variance;
            self.weights[k] * (log - strip.intercepts[k])
        };
        (1..=strip.swap.count()).map(term).sum()
    }
}

impl Crossing {
    /// What the plane would lose under the normal law.
    pub fn shortfall(&self) -> f64 {
        self.table_error * normal::density(normal::limited(self.score))
    }
}

/// The value of the out-of-the-money swaption in the Gaussian model. The shortfall is added, and is also the error.
pub fn gaussian_time_value(strip: &Strip, strike: f64, moments: &Moments) -> Estimate {
    let payments = strip.payments(strike);
    let Some(plane) = Plane::best(&payments, strip, &moments.covariance) else {
        return Estimate::default();
    };
    let crossing = plane.crossing(&payments, strip);
    let sign = -payments.sum().signum();
    let parts = payments.zip_map(&plane.slopes, |payment, slope| {
        payment * normal::cdf(normal::limited(sign * (slope - crossing.score)))
    });
    let error = crossing.shortfall() + (strip.error + 64.0 * f64::EPSILON) * parts.abs().sum();
    Estimate::new((sign * parts.sum() + crossing.shortfall()).max(0.0), error)
}

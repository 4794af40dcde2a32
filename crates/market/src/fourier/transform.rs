//! The law of X at one expiry, as a sum of independent parts.

use crate::math::Estimate;
use crate::math::complex::{Complex, Complexes};
use crate::math::simd::{Block, WIDTH, lanes};

/// The rounding error of a factor's exponent, relative to the size that the factor returns with it.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// No contour leans further from the vertical, in radians, towards the singularities on the real axis.
pub const WIDEST_ANGLE: f64 = 1.2;

/// One independent part Y of the log price, known by its exponent ln E[exp(zY)].
pub trait Factor: Send + Sync {
    /// The exponent on or above the real axis, and the size of the terms that it was added up from,
    /// each times its condition number. It must be `#[inline(always)]` and free of loops.
    fn exponent(&self, z: Complex) -> (Complex, f64);

    /// The real parts, the imaginary parts and the sizes.
    fn exponents(&self, [re, im]: &Complexes) -> [Block; 3] {
        lanes!(
            many | re,
            im | {
                let (value, size) = self.exponent(Complex::new(re, im));
                [value.re, value.im, size]
            }
        )
    }

    /// The moments of orders strictly between these are finite.
    fn strip(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// The exponent at 1, which the drift must cancel, and its size.
    fn growth(&self) -> (f64, f64) {
        let (value, size) = self.exponent(Complex::ONE);
        (value.re, size)
    }

    /// A bound on the real part of the exponent at `alpha + iu` that falls as u rises.
    fn envelope(&self, alpha: f64, u: &Block) -> Block {
        let [re, _, size] = self.exponents(&[[alpha; WIDTH], *u]);
        lanes!(|re, size| re + ROUNDING * size)
    }

    /// A slope against ln u at which the envelope falls, at least, from `u` on. Up to there it fell
    /// to `level` with the slope `secant`, which will do if it is concave in ln u, as it is for any
    /// sum of gamma and normal laws.
    fn decay(&self, _alpha: f64, _u: f64, _level: f64, secant: f64) -> f64 {
        secant
    }

    /// How far from the vertical a contour may lean, in radians.
    fn widest_angle(&self) -> f64 {
        WIDEST_ANGLE
    }

    /// A bound on the real part of the exponent, if one is proved, in the wedge between the vertical
    /// through `vertex` and the ray that leans from it by `angle` (to the right if positive).
    fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64>;

    /// The coefficient of the exponent's linear term in z, far from the origin.
    fn far_drift(&self) -> f64 {
        0.0
    }
}

/// Factors, and the drift that makes their sum reprice the forward.
pub struct Transform {
    factors: Vec<Box<dyn Factor>>,
    pub(super) drift: f64,
    pub(super) drift_size: f64,
}

impl Transform {
    pub fn new(factors: Vec<Box<dyn Factor>>) -> Self {
        let growths = factors.iter().map(|factor| factor.growth());
        let (drift, drift_size) = growths
            .fold((0.0, 0.0), |(drift, sizes), (growth, size)| (drift - growth, sizes + size));
        Self { factors, drift, drift_size }
    }

    /// ln M(z) without its drift, and its size.
    pub(super) fn driftless(&self, z: &Complexes) -> [Block; 3] {
        let add = |a: [Block; 3], b: [Block; 3]| {
            std::array::from_fn(|part| std::array::from_fn(|i| a[part][i] + b[part][i]))
        };
        self.factors.iter().map(|factor| factor.exponents(z)).reduce(add).unwrap_or_default()
    }

    /// ln M(z).
    pub fn exponents(&self, z @ [x, y]: &Complexes) -> Complexes {
        let [re, im, _] = self.driftless(z);
        let drift = self.drift;
        lanes!(many | re, im, x, y | [re + drift * x, im + drift * y])
    }

    /// ln M at a real order, if that moment is finite.
    pub fn ln_moment(&self, order: f64) -> Option<Estimate> {
        let [re, _, size] = self.driftless(&[[order; WIDTH], [0.0; WIDTH]]);
        let error = ROUNDING * (size[0] + order.abs() * self.drift_size);
        let [low, high] = self.strip();
        (low < order && order < high).then(|| Estimate::new(re[0] + order * self.drift, error))
    }

    /// The derivative of ln M(z) with respect to a parameter, given its values where that parameter is lower by `span`.
    pub fn slope_from(
        &self,
        [re_before, im_before]: &Complexes,
        span: f64,
        z: &Complexes,
    ) -> Complexes {
        let [re, im] = self.exponents(z);
        let per_span = 1.0 / span;
        lanes!(
            many | re,
            im,
            re_before,
            im_before | { [(re - re_before) * per_span, (im - im_before) * per_span] }
        )
    }

    pub(super) fn strip(&self) -> [f64; 2] {
        let strips = self.factors.iter().map(|factor| factor.strip());
        strips.fold([f64::NEG_INFINITY, f64::INFINITY], |[a, b], [c, d]| [a.max(c), b.min(d)])
    }

    /// A falling bound on ln |M(alpha + iu)| at rising `u`, and its least slope against ln u beyond.
    pub(super) fn envelope(&self, alpha: f64, u: &Block) -> (Block, f64) {
        let mut total = [alpha * self.drift; WIDTH];
        let mut decay = 0.0;
        let last_panel = (u[WIDTH - 1] / u[WIDTH - 2]).ln();
        for factor in &self.factors {
            let envelope @ [.., before, last] = factor.envelope(alpha, u);
            let secant = 0.99 * (before - last) / last_panel;
            decay += factor.decay(alpha, u[WIDTH - 1], last, secant).max(0.0);
            total = lanes!(|total, envelope| total + envelope);
        }
        (total, decay)
    }

    pub(super) fn widest_angle(&self) -> f64 {
        self.factors.iter().map(|factor| factor.widest_angle()).fold(WIDEST_ANGLE, f64::min)
    }

    /// The sum of the factors' ceilings: the drift is left out.
    pub(super) fn ceiling(&self, vertex: f64, angle: f64) -> Option<f64> {
        self.factors.iter().map(|factor| factor.ceiling(vertex, angle)).sum()
    }

    /// Far out, M(z) exp(-zk) falls to the right if k is above this, and to the left if below. If
    /// the density has a spike, it is here.
    pub fn pivot(&self) -> f64 {
        self.drift + self.factors.iter().map(|factor| factor.far_drift()).sum::<f64>()
    }
}

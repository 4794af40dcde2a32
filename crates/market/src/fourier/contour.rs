//! A path of integration, the points on it, and what is known of the error of summing over them.

use serde::Serialize;
use utoipa::ToSchema;

use super::moments::Region;
use crate::math::complex::Complexes;
use crate::math::elementary::exp_m1;
use crate::math::simd::{Block, WIDTH, lanes};

/// z(y) for y from 0 up. The lower half of the contour is its mirror image.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    /// Where it crosses the real axis.
    pub vertex: f64,
    /// If `None`, the path is the straight line z = vertex + iy.
    pub bend: Option<Bend>,
}

/// z = vertex + radius (sin(angle) (cosh y - 1) + i cos(angle) sinh y).
#[derive(Clone, Copy, Debug)]
pub struct Bend {
    pub radius: f64,
    pub angle: f64,
}

impl Path {
    /// z - vertex, and z'(y) / i.
    pub fn at(&self, y: &Block) -> [Complexes; 2] {
        let zeros = [0.0; WIDTH];
        let Some(Bend { radius, angle }) = self.bend else {
            return [[zeros, *y], [[1.0; WIDTH], zeros]];
        };
        let (across, up) = (radius * angle.sin(), radius * angle.cos());
        let [x, u, along, turned] = lanes!(
            many | y | {
                let grown = exp_m1(y);
                let cosh_m1 = 0.5 * grown * grown / (1.0 + grown);
                let sinh = grown - cosh_m1;
                [across * cosh_m1, up * sinh, up * (1.0 + cosh_m1), -across * sinh]
            }
        );
        [[x, u], [along, turned]]
    }
}

/// A part of the bound: exp(level - order × k) at the log strike k.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub order: f64,
    pub level: f64,
}

impl Term {
    pub fn at(self, k: f64) -> f64 {
        (self.level - self.order * k).exp()
    }
}

/// The midpoint rule on a path.
#[derive(Clone, Copy, Debug)]
pub struct Contour {
    pub region: Region,
    pub path: Path,
    pub step: f64,
    pub points: usize,
    /// The discretisation error, with one term for each side of the path.
    pub aliasing: [Term; 2],
    /// The error of stopping after the last point.
    pub truncation: Term,
    /// Whether the error terms are proved bounds, rather than estimates from samples.
    pub proved: bool,
}

/// The step, cut to 24 bits so that its multiples are exact.
pub fn short(step: f64) -> f64 {
    f64::from_bits(step.to_bits() & !((1 << 29) - 1))
}

/// One Fourier integral: the sum over y = (j + ½) `step`, for j below `points`.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = FourierIntegral)]
pub struct Diagnostics {
    /// Where the contour crosses the real axis. If it has no `angle`, z = `alpha` + iy.
    alpha: f64,
    /// In radians. The contour is z = `alpha` + `radius` (sin `angle` (cosh y − 1) + i cos `angle` sinh y).
    #[serde(skip_serializing_if = "Option::is_none")]
    angle: Option<f64>,
    /// The scale of a contour that has an `angle`, in the unit of z.
    #[serde(skip_serializing_if = "Option::is_none")]
    radius: Option<f64>,
    /// The distance between points, in y.
    step: f64,
    /// The number of evaluations of the characteristic function, which strikes may share.
    points: usize,
    /// The discretisation error, which is due to the step, in the unit of the price.
    step_error: f64,
    /// The truncation error, which is due to the cut-off, in the unit of the price.
    truncation_error: f64,
    /// The rounding error, in the unit of the price.
    rounding_error: f64,
}

impl Diagnostics {
    pub(super) fn new(contour: &Contour, k: f64, rounding_error: f64) -> Self {
        Self {
            alpha: contour.path.vertex,
            angle: contour.path.bend.map(|bend| bend.angle),
            radius: contour.path.bend.map(|bend| bend.radius),
            step: contour.step,
            points: contour.points,
            step_error: contour.aliasing.iter().map(|term| term.at(k)).sum(),
            truncation_error: contour.truncation.at(k),
            rounding_error,
        }
    }

    pub(super) fn error(&self) -> f64 {
        self.step_error + self.truncation_error + self.rounding_error
    }

    /// The errors of a contour that has no proved bound, given its distance to a second sum. The distance is the
    /// estimate, and a share of the sampled bounds is added in case the two sums agree by chance.
    pub(super) fn checked(self, distance: f64) -> Self {
        const SHARE: f64 = 1.0 / 32.0;
        Self {
            step_error: SHARE * self.step_error + 2.0 * distance,
            truncation_error: SHARE * self.truncation_error,
            ..self
        }
    }

    pub fn scaled(self, factor: f64) -> Self {
        let [step_error, truncation_error, rounding_error] =
            [self.step_error, self.truncation_error, self.rounding_error]
                .map(|part| part * factor.abs());
        Self { step_error, truncation_error, rounding_error, ..self }
    }
}

//! A law that is known only by its tail probabilities, tabulated once for all the work of an expiry.
//!
//! Its normal score is a smooth function of t = asinh((k - centre) / detail), even where the density
//! has a spike or exponential tails. That function and its inverse are kept as Chebyshev pieces.

use std::iter::zip;
use std::sync::Arc;

use crate::base::Result;
use crate::copulas::{Law, REACH, TableError};
use crate::math::Estimate;
use crate::math::chebyshev::Chebyshev;
use crate::math::elementary::{asinh, exp, ln, sinh};
use crate::math::normal::{self, SCORE_LIMIT};
use crate::math::piecewise::{Piece, Piecewise, Sampled};
use crate::math::quadrature::integrate;
use crate::math::simd::{Block, WIDTH, lanes};
use crate::quotes::OptionType;

/// The target error of a probability. Above the forward it applies to the probability times the moneyness.
const TOLERANCE: f64 = 3e-12;

/// No table goes further in k = ln(price / forward).
const FARTHEST: f64 = 300.0;

/// The length in t of the pieces that are tried first.
const PIECE_LENGTH: f64 = 2.5;

/// Where a law lies, in k.
pub struct Outline {
    pub range: [f64; 2],
    pub centre: f64,
    /// The width of its finest feature, which is at the centre.
    pub detail: f64,
    pub deviation: f64,
    /// The values of k at which the law is less smooth.
    pub breaks: Vec<f64>,
}

/// The probability of ending above a strike (the call's side) or below it.
#[derive(Clone, Copy)]
pub struct Tail {
    pub side: OptionType,
    pub probability: Estimate,
}

#[derive(Clone, Copy)]
struct Axis {
    centre: f64,
    detail: f64,
}

impl Axis {
    #[inline(always)]
    fn t(self, k: f64) -> f64 {
        asinh((k - self.centre) / self.detail)
    }

    #[inline(always)]
    fn k(self, t: f64) -> f64 {
        self.centre + self.detail * sinh(t)
    }
}

/// The law of price / forward.
pub struct Table {
    axis: Axis,
    scores: Piecewise,
    quantiles: Piecewise,
    reach: [f64; 2],
    width: f64,
    table_error: TableError,
    /// The error of the law that was tabulated, relative to the model's true law.
    stand_in: TableError,
}

impl Table {
    /// The logarithm of the share of the mass, and of the mean, that a table's range may leave out.
    pub const LN_LEFT_OUT: f64 = -42.0;

    pub fn new(outline: Outline, tails: impl Fn(&Block) -> Result<[Tail; WIDTH]>) -> Result<Self> {
        let margin = outline.deviation.min(1.0);
        let [low, high] =
            [outline.range[0].clamp(-FARTHEST, -margin), outline.range[1].clamp(margin, FARTHEST)];
        let axis =
            Axis { centre: outline.centre.clamp(low, high), detail: outline.detail.min(FARTHEST) };
        // Added to each tail, these keep the score smooth and finite where a law ends.
        let floors = [0.0, high].map(|k| (Self::LN_LEFT_OUT - 10.0 - k).exp());

        let sample = |t: &Block| {
            let k = lanes!(|t| axis.k(t));
            let tails = tails(&k)?;
            let values = tails.map(|Tail { side, probability }| {
                let (tail, body) = (probability.value, 1.0 - probability.value);
                let [below, above] =
                    if side == OptionType::Put { [tail, body] } else { [body, tail] };
                normal::score(below + floors[0], above + floors[1])
            });
            let errors = tails.map(|tail| tail.probability.error);
            Result::<_>::Ok(Sampled {
                errors: lanes!(|errors, values| (errors / normal::density(values)).min(1.0)
                    + 8.0 * f64::EPSILON * values.abs()),
                weights: lanes!(|values, k| normal::density(values) * exp(k.max(0.0))),
                values,
            })
        };
        let scores = Piecewise::fit(&edges(axis, [low, high], &outline.breaks), TOLERANCE, sample)?;
        let reach = [-REACH, upper_reach(axis, &scores)];
        let quantiles = scores.inverse(reach, TOLERANCE, |scores, t| {
            lanes!(|scores, t| {
                normal::density(scores)
                    * exp(axis.k(t).max(0.0))
                    * (axis.detail * (1.0 + sinh(t).abs())).max(0.01)
            })
        });
        let mut table = Self {
            axis,
            scores,
            quantiles,
            reach,
            width: margin,
            table_error: TableError::default(),
            stand_in: TableError::default(),
        };
        table.table_error = table.measured_blur();
        Ok(table)
    }

    pub fn standing_in(self, stand_in: TableError) -> Self {
        Self { stand_in, ..self }
    }

    /// `scales` says whether the law at another forward is this one, scaled.
    pub fn law(self, forward: f64, scales: bool) -> Arc<dyn Law> {
        Arc::new(Tabulated { table: Arc::new(self), forward, scales })
    }

    fn moneyness(&self, scores: &Block) -> Block {
        let t = self.quantiles.at(scores);
        let axis = self.axis;
        lanes!(|t| exp(axis.k(t)))
    }

    /// The errors of both tables, and the amount by which the mean misses the forward.
    fn measured_blur(&self) -> TableError {
        let axis = self.axis;
        let points =
            |piece: &Piece| Chebyshev::block(piece.series.range()[0], piece.series.range()[1]);
        // The integral over prices of the error of a probability, from a piece's t and scores.
        let moved = |piece: &Piece, t: &Block, scores: &Block, value_errors: &Block| -> f64 {
            let over = points(piece);
            let ripple = piece.mean_ripple();
            let errors = lanes!(|t, scores, value_errors| (value_errors + ripple)
                * normal::density(scores)
                * exp(axis.k(t))
                * axis.detail
                * (1.0 + sinh(t).abs()));
            (1..WIDTH).map(|i| errors[i].max(errors[i - 1]) * (over[i] - over[i - 1])).sum()
        };
        let of_scores = (self.scores.pieces().iter())
            .map(|piece| moved(piece, &points(piece), &piece.values, &piece.value_errors));
        let of_quantiles = (self.quantiles.pieces().iter())
            .map(|piece| moved(piece, &piece.values, &points(piece), &[0.0; WIDTH]));
        let mean = integrate(self.reach, 8, 0.1 * TOLERANCE, |scores: &Block| {
            let moneyness = self.moneyness(scores);
            lanes!(|scores, moneyness| normal::density(scores) * moneyness).into()
        });
        TableError {
            price: of_scores.chain(of_quantiles).sum::<f64>() + (mean.value - 1.0).abs(),
            probability: self.scores.pieces().iter().map(probability_error).fold(0.0, f64::max),
        }
    }
}

fn probability_error(piece: &Piece) -> f64 {
    (piece.error * piece.values.iter().map(|&score| normal::density(score)).fold(0.0, f64::max))
        .min(1.0)
}

fn edges(axis: Axis, range: [f64; 2], breaks: &[f64]) -> Vec<f64> {
    let ends @ [low, high] = range.map(|k| axis.t(k));
    let even = ends.into_iter().flat_map(|end| {
        let count = (end.abs() / PIECE_LENGTH).ceil().max(1.0);
        (0..=count as usize).map(move |i| end * (i as f64 / count))
    });
    let mut edges: Vec<f64> =
        even.chain(breaks.iter().map(|&k| axis.t(k).clamp(low, high))).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup_by(|next, kept| *next - *kept < 1e-9);
    edges
}

/// The score beyond which the price adds to the mean no more than a certain one would at [`REACH`].
fn upper_reach(axis: Axis, scores: &Piecewise) -> f64 {
    let mut reach = REACH;
    for piece in scores.pieces() {
        let [low, high] = piece.series.range();
        for (t, &[score, next]) in zip(Chebyshev::block(low, high), piece.values.array_windows()) {
            if normal::density(score) * exp(axis.k(t)) > normal::density(REACH) {
                reach = reach.max(next);
            }
        }
    }
    reach
}

struct Tabulated {
    table: Arc<Table>,
    forward: f64,
    scales: bool,
}

impl Law for Tabulated {
    fn mean(&self) -> f64 {
        self.forward
    }

    fn origin(&self) -> f64 {
        0.0
    }

    fn width(&self) -> f64 {
        self.forward * self.table.width
    }

    fn reach(&self) -> [f64; 2] {
        self.table.reach
    }

    fn excess(&self, scores: &Block) -> Block {
        self.table.moneyness(scores).map(|moneyness| self.forward * moneyness)
    }

    fn scores(&self, excess: &Block) -> Block {
        let axis = self.table.axis;
        let per_forward = 1.0 / self.forward;
        let [low, high] = self.table.scores.domain();
        let t = lanes!(|excess| axis
            .t(ln(excess.max(0.0) * per_forward).clamp(-2.0 * FARTHEST, 2.0 * FARTHEST)));
        let inside = self.table.scores.at(&t);
        lanes!(|t, inside| if t < low || t > high {
            SCORE_LIMIT.copysign(t - low)
        } else {
            normal::limited(inside)
        })
    }

    fn table_error(&self) -> TableError {
        let Table { table_error, stand_in, .. } = *self.table;
        TableError {
            price: self.forward * (table_error.price + stand_in.price),
            probability: table_error.probability + stand_in.probability,
        }
    }

    fn probability_error(&self, price: f64) -> f64 {
        let t = self.table.axis.t((price.max(0.0) / self.forward).ln().clamp(-FARTHEST, FARTHEST));
        probability_error(self.table.scores.piece_at(t)) + self.table.stand_in.probability
    }

    fn with_mean(&self, forward: f64) -> Option<Arc<dyn Law>> {
        self.scales
            .then(|| Arc::new(Self { table: Arc::clone(&self.table), forward, scales: true }) as _)
    }
}

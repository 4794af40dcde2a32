//! One slice's knots, and the sum of squares that its spline would minimise without constraints.

use std::iter::zip;

use super::{Quote, Quotes, Smoothing, noise};
use crate::math::spline::{Knots, ORDER};

/// More quotes than this do not each get a knot.
const MAX_KNOTS: usize = 80;

/// Knots are at least this many deviations apart.
const CLOSEST: f64 = 0.02;

/// No wing is measured in a smaller unit, so that rounding leaves its knots apart.
const NARROWEST: f64 = 1e-12;

/// The knots of a wing, in units of the deviation at its last quote.
const WING: [f64; 6] = [0.3, 0.7, 1.3, 2.2, 3.5, 6.0];

/// The weight of roughness at which quotes are met to a millionth of their volatility.
pub const INTERPOLATING: f64 = 1e-11;

/// The most weight on a wing's roughness. A wing too stiff to turn upwards would flatten the skew instead.
const STIFFEST_WING: f64 = 1e-6;

/// The least weight of a slice relative to another. Below it, rounding would lose the slice among the penalties.
const LEAST_IMPORTANCE: f64 = 1e-4;

/// Gauss's three points and weights on the unit interval, exact for the square of a third derivative.
const GAUSS: [(f64, f64); 3] = [
    (0.112_701_665_379_258_3, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// One term of a sum of squares: (Σ factor × coefficient − target)², over the coefficients from `first` on.
#[derive(Clone, Copy)]
pub struct Row {
    pub first: usize,
    pub factors: [f64; ORDER],
    pub target: f64,
}

impl Row {
    pub fn miss(&self, coefficients: &[f64]) -> f64 {
        let nearby = &coefficients[self.first..self.first + ORDER];
        zip(&self.factors, nearby).map(|(a, b)| a * b).sum::<f64>() - self.target
    }

    pub fn times(self, factor: f64) -> Self {
        Self { factors: self.factors.map(|own| own * factor), target: self.target * factor, ..self }
    }

    pub fn terms(&self, offset: usize) -> [(usize, f64); ORDER] {
        std::array::from_fn(|i| (offset + self.first + i, self.factors[i]))
    }
}

/// The penalty on roughness, before it is weighted.
pub struct Roughness {
    /// The rows for the spans between the first quote and the last.
    pub inner: Vec<Row>,
    pub wings: Vec<Row>,
    /// The number of the spline's coefficients.
    pub dimension: usize,
    /// The number of ways in which the spline can be rough between the quotes.
    pub rank: usize,
}

/// A slice's sum of squares.
pub struct Terms {
    /// One row for each quote.
    pub data: Vec<Row>,
    pub roughness: Roughness,
    /// The weight of the roughness penalty.
    pub weight: f64,
}

impl Terms {
    fn rows(self, importance: f64) -> Vec<Row> {
        let inner = self.roughness.inner.iter().map(|row| row.times(self.weight.sqrt()));
        let wings =
            self.roughness.wings.iter().map(|row| row.times(self.weight.min(STIFFEST_WING).sqrt()));
        self.data
            .into_iter()
            .chain(inner)
            .chain(wings)
            .map(|row| row.times(importance.sqrt()))
            .collect()
    }
}

pub struct Slice {
    pub expiry: f64,
    pub knots: Knots,
    /// The total variance of the quote nearest the money: the unit of the coefficients' errors.
    pub level: f64,
    /// The least total variance of any quote.
    pub least: f64,
    /// Beyond these log strikes, the wings must not fall.
    pub shoulders: [f64; 2],
    pub rows: Vec<Row>,
}

impl Slice {
    /// `importance` is its heaviest quote's weight, as a share of the heaviest in any slice.
    pub fn new(slice: &Quotes, smoothing: Smoothing, importance: f64) -> Self {
        let Quotes { expiry, ref quotes } = *slice;
        let variance = |quote: &Quote| quote.volatility.powi(2) * expiry;
        let centre =
            quotes.iter().fold(
                quotes[0],
                |best, quote| if quote.k.abs() < best.k.abs() { *quote } else { best },
            );
        let level = variance(&centre);
        let ends = [quotes[0], quotes[quotes.len() - 1]];
        let quoted = ends.map(|quote| quote.k);
        let units = ends.map(|quote| {
            variance(&quote).max(level).sqrt().max(0.1 * (quoted[1] - quoted[0])).max(NARROWEST)
        });
        let knots = knots(quotes, level.sqrt(), units);

        let heaviest = slice.heaviest();
        let datum = |quote: &Quote| {
            let basis = knots.basis(quote.k);
            // To first order, the error of the volatility as a share of that at the money.
            let emphasis =
                (quote.weight / heaviest).sqrt() / (2.0 * (variance(quote) * level).sqrt());
            Row { first: basis.first, factors: basis.derivatives[0], target: variance(quote) }
                .times(emphasis)
        };
        let mut terms = Terms {
            data: quotes.iter().map(datum).collect(),
            roughness: roughness(&knots, level, quoted, units),
            weight: INTERPOLATING,
        };
        if smoothing == Smoothing::WhereNoisy {
            noise::smooth(&mut terms, slice, centre.volatility);
        }
        Self {
            expiry,
            level,
            least: quotes.iter().map(variance).fold(level, f64::min),
            shoulders: [
                quoted[0].min(0.0) - WING[2] * units[0],
                quoted[1].max(0.0) + WING[2] * units[1],
            ],
            rows: terms.rows(importance.max(LEAST_IMPORTANCE)),
            knots,
        }
    }
}

/// A knot at each quote that has room for one, more across wide gaps, and the wings.
fn knots(quotes: &[Quote], deviation: f64, units: [f64; 2]) -> Knots {
    let [first, last] = [quotes[0].k, quotes[quotes.len() - 1].k];
    let closest = (CLOSEST * deviation).max(1e-3 * (last - first));
    let mut knots: Vec<f64> =
        WING.iter().rev().map(|distance| first - distance * units[0]).chain([first]).collect();
    for k in
        quotes.iter().step_by(quotes.len().div_ceil(MAX_KNOTS)).map(|quote| quote.k).chain([last])
    {
        let before = knots[knots.len() - 1];
        let room = 0.6 * deviation.max(0.5 * k.abs());
        if k - before >= closest {
            // The 1e-6 keeps rounding, and hence the unit of price, from deciding how an exact multiple is split.
            let parts = ((k - before) / room - 1e-6).ceil().min(4.0);
            knots.extend(
                (1..=parts as usize).map(|part| before + (k - before) * part as f64 / parts),
            );
        }
    }
    knots.extend(WING.map(|distance| last + distance * units[1]));
    Knots::new(&knots)
}

/// The third derivative, which counts for more far from the money. Beyond the quotes the curvature
/// counts too, and faintly the slope, which settles a slice of one quote.
fn roughness(knots: &Knots, level: f64, [first, last]: [f64; 2], units: [f64; 2]) -> Roughness {
    let deviation = level.sqrt();
    let inner_spans = WING.len()..knots.distinct().len() - 1 - WING.len();
    let (mut inner, mut wings) = (Vec::new(), Vec::new());
    let spans = knots.distinct().array_windows().enumerate();
    for ((span, &[from, to]), (index, share)) in
        spans.flat_map(|span| GAUSS.map(|point| (span, point)))
    {
        let rows = if inner_spans.contains(&span) { &mut inner } else { &mut wings };
        let k = from + index * (to - from);
        let basis = knots.basis(k);
        let reach = deviation.hypot(0.5 * k);
        let weight =
            (share * (to - from) / deviation).sqrt() * (reach / deviation).sqrt() * deviation
                / level;
        let mut add = |order: usize, factor: f64| {
            rows.push(
                Row { first: basis.first, factors: basis.derivatives[order], target: 0.0 }
                    .times(weight * factor),
            );
        };
        add(3, reach * reach);
        if k < first || k > last {
            let unit = units[usize::from(k > last)];
            add(2, 2.0 * reach * reach / unit);
            add(1, if first == last { 1.0 } else { 0.0 });
        }
    }
    // Each span adds a coefficient to a quintic's six, and a parabola's three are not rough.
    Roughness { inner, wings, dimension: knots.dimension(), rank: inner_spans.len() + 2 }
}

//! One slice's knots, and the sum of squares that its spline would minimise if it were free.

use std::iter::zip;

use super::{Quote, Quotes, Smoothing};
use crate::market::{Claim, OptionType, black};
use crate::math::cholesky::NormalEquations;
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
const INTERPOLATING: f64 = 1e-11;

/// With fewer quotes than this, noise cannot be told from shape.
const FEWEST_TO_SMOOTH: usize = 7;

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
        zip(self.factors, &coefficients[self.first..]).map(|(a, b)| a * b).sum::<f64>()
            - self.target
    }

    fn times(self, factor: f64) -> Self {
        Self { factors: self.factors.map(|own| own * factor), target: self.target * factor, ..self }
    }

    pub fn terms(&self, offset: usize) -> [(usize, f64); ORDER] {
        std::array::from_fn(|i| (offset + self.first + i, self.factors[i]))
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
    pub fn new(&Quotes { expiry, ref quotes }: &Quotes, smoothing: Smoothing) -> Self {
        let variance = |quote: &Quote| quote.volatility.powi(2) * expiry;
        let centre =
            quotes.iter().fold(
                quotes[0],
                |best, quote| if quote.k.abs() < best.k.abs() { *quote } else { best },
            );
        let (level, ends) = (variance(&centre), [quotes[0], quotes[quotes.len() - 1]]);
        let quoted = ends.map(|quote| quote.k);
        let units = ends.map(|quote| {
            variance(&quote).max(level).sqrt().max(0.1 * (quoted[1] - quoted[0])).max(NARROWEST)
        });
        let knots = knots(quotes, level.sqrt(), units);

        let heaviest = quotes.iter().map(|quote| quote.weight).fold(0.0, f64::max);
        let datum = |quote: &Quote| {
            let basis = knots.basis(quote.k);
            // To first order, the error of the volatility as a share of that at the money.
            let emphasis =
                (quote.weight / heaviest).sqrt() / (2.0 * (variance(quote) * level).sqrt());
            Row { first: basis.first, factors: basis.derivatives[0], target: variance(quote) }
                .times(emphasis)
        };
        let data: Vec<Row> = quotes.iter().map(datum).collect();
        let roughness = roughness(&knots, level, quoted, units);
        let smooths = smoothing == Smoothing::WhereNoisy && quotes.len() >= FEWEST_TO_SMOOTH;
        let faults: Vec<f64> = butterflies(quotes, expiry)
            .into_iter()
            .map(|excess| excess / centre.volatility)
            .collect();
        let noisy = smooths && faults.iter().any(|&fault| fault > 0.0);
        let (data, weight) = if noisy {
            smoothed(&data, &faults, &roughness, knots.dimension())
        } else {
            (data, INTERPOLATING)
        };
        Self {
            expiry,
            level,
            least: quotes.iter().map(variance).fold(level, f64::min),
            shoulders: [
                quoted[0].min(0.0) - WING[2] * units[0],
                quoted[1].max(0.0) + WING[2] * units[1],
            ],
            rows: data
                .into_iter()
                .chain(roughness.iter().map(|row| row.times(weight.sqrt())))
                .collect(),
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
        let (before, room) = (knots[knots.len() - 1], 0.6 * deviation.max(0.5 * k.abs()));
        if k - before >= closest {
            // Rounding must not decide a gap of just so many rooms, or the unit of price would.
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
fn roughness(knots: &Knots, level: f64, [first, last]: [f64; 2], units: [f64; 2]) -> Vec<Row> {
    let (deviation, mut rows) = (level.sqrt(), Vec::new());
    for (&[from, to], (place, share)) in
        knots.distinct().array_windows().flat_map(|span| GAUSS.map(|point| (span, point)))
    {
        let k = from + place * (to - from);
        let (basis, reach) = (knots.basis(k), deviation.hypot(0.5 * k));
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
    rows
}

/// For each quote, about how far a volatility must move to mend the worst butterfly that it is in.
fn butterflies(quotes: &[Quote], expiry: f64) -> Vec<f64> {
    let mut faults = vec![0.0; quotes.len()];
    for (first, three @ [a, b, c]) in quotes.array_windows().enumerate() {
        // The options out of the money keep their digits.
        let option = OptionType::out_of_the_money(0.0, b.k);
        let [left, middle, right] = three.map(|quote| {
            black::value(Claim::european(option, quote.k.exp()), 1.0, expiry, quote.volatility)
        });
        let share = if a.k < c.k { (b.k - a.k).exp_m1() / (c.k - a.k).exp_m1() } else { 0.5 };
        let excess =
            middle.price.value - (1.0 - share) * left.price.value - share * right.price.value;
        let fault = excess / (middle.vega + (1.0 - share) * left.vega + share * right.vega);
        faults[first..first + 3].iter_mut().for_each(|worst| *worst = fault.max(*worst));
    }
    faults
}

/// The weight of roughness by restricted maximum likelihood (Wahba 1985), up to the noise that the
/// faults attest, and the data with faulty outliers weighted down. So one bad quote takes its whole
/// move and leaves its neighbours alone.
fn smoothed(data: &[Row], faults: &[f64], roughness: &[Row], dimension: usize) -> (Vec<Row>, f64) {
    let noise = 2.0 * faults.iter().copied().fold(0.0, f64::max);
    let (mut trusted, mut weight) = (data.to_vec(), INTERPOLATING);
    for _ in 0..5 {
        let Some((best, coefficients)) = likeliest(&trusted, roughness, dimension, noise) else {
            break;
        };
        let misses: Vec<f64> = data.iter().map(|row| row.miss(&coefficients).abs()).collect();
        let usual = 5.0
            * misses.clone().select_nth_unstable_by(misses.len() / 2, f64::total_cmp).1.max(1e-7);
        let trust = |(miss, fault): (f64, &f64)| {
            if *fault > 0.0 { 1.0 / (1.0 + (miss / usual).powi(2)) } else { 1.0 }
        };
        trusted = zip(data, zip(misses, faults).map(trust))
            .map(|(row, trust)| row.times(trust))
            .collect();
        weight = best;
    }
    (trusted, weight)
}

fn likeliest(
    data: &[Row],
    roughness: &[Row],
    dimension: usize,
    noise: f64,
) -> Option<(f64, Vec<f64>)> {
    let mut unpenalised = NormalEquations::new(dimension);
    data.iter().for_each(|row| unpenalised.add(&row.terms(0), row.target));
    let rate = |exponent: i32| {
        let (weight, mut equations) = (INTERPOLATING * 4f64.powi(exponent), unpenalised.clone());
        roughness.iter().for_each(|row| equations.add(&row.times(weight.sqrt()).terms(0), 0.0));
        let solved = equations.solve()?;
        let squares =
            |rows: &[Row]| rows.iter().map(|row| row.miss(&solved.unknowns).powi(2)).sum::<f64>();
        let spread = squares(data) + weight * squares(roughness);
        // Straight lines are not rough, which takes two from each count.
        let deviance = (data.len() - 2) as f64 * spread.ln() + solved.ln_determinant
            - (dimension - 2) as f64 * weight.ln();
        (squares(data) <= data.len() as f64 * noise * noise).then_some((
            deviance,
            weight,
            solved.unknowns,
        ))
    };
    (0..20)
        .filter_map(rate)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, weight, coefficients)| (weight, coefficients))
}

//! How much to smooth a slice whose quotes have arbitrage among them, and which of them to distrust.

use std::iter::zip;

use super::slice::{INTERPOLATING, Roughness, Row, Terms};
use super::{Quote, Quotes};
use crate::math::cholesky::NormalEquations;
use crate::math::median;
use crate::quotes::{Claim, OptionType, black};

/// With fewer quotes than this, noise cannot be told from shape.
const FEWEST_TO_SMOOTH: usize = 7;

/// Smoothing may move the quotes by this many times their faults, in the weighted mean square.
const MOST_MOVE: f64 = 4.0;

/// A faulty quote that misses by this many median misses is an outlier.
const OUTLYING: f64 = 5.0;
const REWEIGHTINGS: usize = 5;

/// The weights of roughness that are tried, each four times the last.
const WEIGHTS: i32 = 20;

/// Sets the weight of roughness, up to the noise that the faults attest, and weights faulty outliers
/// down. So one bad quote takes its whole move and leaves its neighbours alone. `unit` is the
/// volatility that the data's misses are shares of.
pub fn smooth(terms: &mut Terms, slice: &Quotes, unit: f64) {
    let quotes = &slice.quotes;
    let faults = butterflies(&slice.quotes, slice.expiry);
    if quotes.len() < FEWEST_TO_SMOOTH || !faults.iter().any(|&fault| fault > 0.0) {
        return;
    }
    let heaviest = slice.heaviest();
    let allowance = |(quote, fault): (&Quote, &f64)| {
        quote.weight / heaviest * (MOST_MOVE * fault / unit).powi(2)
    };
    let budget = zip(quotes, &faults).map(allowance).sum();
    let data = terms.data.clone();
    for _ in 0..REWEIGHTINGS {
        let Some(fit) = likeliest(&terms.data, &terms.roughness, budget) else { break };
        let miss = |row: &Row| row.miss(&fit.coefficients).abs();
        let outlying = OUTLYING * median(data.iter().map(miss)).unwrap_or(0.0).max(1e-7);
        let trusted = |(row, &fault): (&Row, &f64)| match fault > 0.0 {
            true => row.times(1.0 / (1.0 + (miss(row) / outlying).powi(2))),
            false => *row,
        };
        terms.data = zip(&data, &faults).map(trusted).collect();
        terms.weight = fit.weight;
    }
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

struct Fit {
    weight: f64,
    coefficients: Vec<f64>,
    /// Minus twice the logarithm of the restricted likelihood, but for a constant.
    deviance: f64,
}

/// The fit by restricted maximum likelihood (Wahba 1985), among those whose squared misses sum to no
/// more than `budget`. The wings are all but free, since the quotes say nothing of their roughness.
fn likeliest(data: &[Row], roughness: &Roughness, budget: f64) -> Option<Fit> {
    let equations_of = |rows: &[Row]| {
        let mut equations = NormalEquations::new(roughness.dimension);
        rows.iter().for_each(|row| equations.add(&row.terms(0), row.target));
        equations
    };
    let inner = equations_of(&roughness.inner);
    let rest = equations_of(data).plus(INTERPOLATING, &equations_of(&roughness.wings));
    let fit = |exponent: i32| {
        let weight = INTERPOLATING * 4f64.powi(exponent);
        let solved = rest.clone().plus(weight, &inner).solve()?;
        let squares =
            |rows: &[Row]| rows.iter().map(|row| row.miss(&solved.unknowns).powi(2)).sum::<f64>();
        let moved = squares(data);
        let spread =
            moved + weight * squares(&roughness.inner) + INTERPOLATING * squares(&roughness.wings);
        // A parabola is not rough, which takes three from the count.
        let deviance = (data.len() - 3) as f64 * spread.ln() + solved.ln_determinant
            - roughness.rank as f64 * weight.ln();
        (moved <= budget).then_some(Fit { weight, coefficients: solved.unknowns, deviance })
    };
    (0..WEIGHTS).filter_map(fit).min_by(|a, b| a.deviance.total_cmp(&b.deviance))
}

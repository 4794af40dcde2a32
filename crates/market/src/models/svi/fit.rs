//! Fitting SVI, one expiry at a time.
//!
//! Given m and sigma, total variance is linear in the other three parameters (Zeliade 2009). So the
//! starts come from a grid and a descent in those two alone, which has few places to be trapped.

use std::convert::Infallible;
use std::iter::zip;
use std::sync::Arc;

use super::{BySmile, LARGEST, Raw, SIGMAS, Slices, Svi, SviSlice};
use crate::base::{Checked, Context, Field};
use crate::math::cholesky::NormalEquations;
use crate::math::least_squares::{self, Linearised, Variable, sum_of_squares};
use crate::models::surface::slices_of;
use crate::models::{Bounds, Calibrated, Parameter, Plan, Search, Smile, SmilePoint};
use crate::quotes::Forwards;
use crate::time::Time;

const DESCENTS: usize = 4;

impl Calibrated for Svi {
    const PARAMETERS: &[Parameter] = &[
        Parameter { name: "a", domain: [-LARGEST, LARGEST] },
        Parameter { name: "b", domain: [0.0, LARGEST] },
        Parameter { name: "rho", domain: [-1.0, 1.0] },
        Parameter { name: "m", domain: [-LARGEST, LARGEST] },
        Parameter { name: "sigma", domain: SIGMAS },
    ];

    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, root: &Field) -> Checked<Plan> {
        let smiles = slices_of(smile, root)?;
        let given =
            initial.map(|model| &model.slices).filter(|slices| slices.len() == smiles.len());
        let chart = if bounds.0.contains_key("a") {
            Parametrization::ByLevel
        } else {
            Parametrization::ByMinimum
        };
        let search =
            |(i, smile)| search(i, smile, bounds, chart, given.map(|slices| slices[i].raw()));
        let expiries: Vec<f64> =
            smiles.iter().map(|smile| smile.quotes()[0].at_expiry.expiry).collect();
        let assemble = move |points: &[Vec<f64>], _: &Forwards, _: &Context| {
            let slice = |(&expiry, point): (&f64, &Vec<f64>)| {
                let Raw { a, b, rho, m, sigma } = chart.raw(point);
                SviSlice { expiry: Time::Years(expiry), a, b, rho, m, sigma }
            };
            Ok(Self { slices: zip(&expiries, points).map(slice).collect() }.into())
        };
        Ok(Plan {
            searches: smiles.iter().enumerate().map(search).collect(),
            assemble: Box::new(assemble),
        })
    }
}

/// Which quantity is the search's first variable. It is the minimum variance, which has a simple bound at zero, unless
/// the request bounds `a`.
#[derive(Clone, Copy, PartialEq)]
enum Parametrization {
    ByLevel,
    ByMinimum,
}

impl Parametrization {
    fn lift(self, raw: &Raw) -> f64 {
        if self == Self::ByMinimum { raw.lift() } else { 0.0 }
    }

    fn point(self, raw: Raw) -> Vec<f64> {
        vec![raw.a + self.lift(&raw), raw.b, raw.rho, raw.m, raw.sigma]
    }

    fn raw(self, point: &[f64]) -> Raw {
        let raw = Raw { a: point[0], b: point[1], rho: point[2], m: point[3], sigma: point[4] };
        Raw { a: raw.a - self.lift(&raw), ..raw }
    }
}

fn search(
    index: usize,
    smile: &Smile,
    bounds: &Bounds,
    chart: Parametrization,
    initial: Option<Raw>,
) -> Search {
    let (quotes, centre) = (smile.quotes(), smile.at_the_money());
    let expiry = centre.at_expiry.expiry;
    let deviation = centre.volatility * expiry.sqrt();
    let window @ [first, last] = [quotes[0].k(), quotes[quotes.len() - 1].k()];
    let width = (last - first).max(deviation);
    let m =
        bounds.variable("m", [first.min(0.0) - 4.0 * width, last.max(0.0) + 4.0 * width], width);
    let sigma = bounds.variable("sigma", [(1e-3 * width).max(SIGMAS[0]), 20.0 * width], width);
    let variables = [
        (
            if chart == Parametrization::ByLevel { "a" } else { "least variance" },
            bounds.variable("a", [0.0, LARGEST], deviation * deviation),
        ),
        ("b", bounds.variable("b", [0.0, 4.0], deviation)),
        ("rho", bounds.variable("rho", [-1.0, 1.0], 1.0)),
        ("m", m),
        ("sigma", sigma),
    ];
    let plain = Raw {
        a: 0.8 * deviation * deviation,
        b: 0.2 * deviation,
        rho: 0.0,
        m: 0.0,
        sigma: deviation,
    };
    let starts = projected_starts(smile.thinned().quotes(), window, width, [m, sigma])
        .into_iter()
        .chain([plain]);
    let dynamics_at = move |point: &[f64]| {
        let raw = Some(chart.raw(point))
            .filter(|raw| raw.a + raw.lift() >= -f64::EPSILON * raw.a.abs())?;
        Some(Arc::new(BySmile::new(Arc::new(Slices(vec![(expiry, raw)])), None)) as _)
    };
    Search::new(
        smile,
        variables.map(|(name, variable)| (format!("slice {index}'s {name}"), variable)).into(),
        initial.map(|raw| chart.point(raw)),
        starts.map(|raw| chart.point(raw)).collect(),
        dynamics_at,
    )
}

fn projected_starts(
    quotes: &[SmilePoint],
    [first, last]: [f64; 2],
    width: f64,
    variables: [Variable; 2],
) -> Vec<Raw> {
    let misses = |point: &[f64]| Some(misses(quotes, &project(quotes, point[0], point[1])?));
    let rated = |point: Vec<f64>| {
        (misses(&point).map_or(f64::INFINITY, |misses| sum_of_squares(&misses)), point)
    };
    let best_at = |step: i32| {
        let m = 0.5 * (first + last) + 0.125 * width * f64::from(step);
        let points = [0.02, 0.06, 0.15, 0.4, 1.0, 2.5]
            .map(|share| least_squares::clamped(&variables, [m, share * width]));
        points.map(rated).into_iter().min_by(|a, b| a.0.total_cmp(&b.0))
    };
    let mut grid: Vec<_> = [-16, -10, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 10, 16]
        .into_iter()
        .filter_map(best_at)
        .collect();
    grid.sort_by(|a, b| a.0.total_cmp(&b.0));
    let descend = |(_, start): &(f64, Vec<f64>)| {
        let linearise = |point: &[f64]| Ok(Linearised::by_differences(&variables, point, misses));
        let Ok(found) = least_squares::solve::<Infallible>(&variables, start, 1e-22, linearise);
        project(quotes, found.point[0], found.point[1])
    };
    grid.iter().take(DESCENTS).filter_map(descend).collect()
}

/// What turns an error of total variance into a weighted one of volatility.
fn emphasis(quote: &SmilePoint) -> f64 {
    quote.weight.sqrt() / (2.0 * quote.volatility * quote.at_expiry.expiry)
}

fn total_variance(quote: &SmilePoint) -> f64 {
    quote.volatility.powi(2) * quote.at_expiry.expiry
}

fn misses(quotes: &[SmilePoint], raw: &Raw) -> Vec<f64> {
    quotes
        .iter()
        .map(|quote| emphasis(quote) * (raw.at(quote.k())[0] - total_variance(quote)))
        .collect()
}

/// The best smile that bends at `m` with the width `sigma`: a level and two wings, neither falling.
fn project(quotes: &[SmilePoint], m: f64, sigma: f64) -> Option<Raw> {
    let with_wings = |has: [bool; 2]| {
        let mut equations = NormalEquations::new(3);
        for quote in quotes {
            let x = quote.k() - m;
            let emphasis = emphasis(quote);
            let wing = |side: usize, sign: f64| {
                (
                    1 + side,
                    f64::from(has[side]) * emphasis * ((x * x + sigma * sigma).sqrt() + sign * x),
                )
            };
            equations.add(
                &[(0, emphasis), wing(0, -1.0), wing(1, 1.0)],
                emphasis * total_variance(quote),
            );
        }
        (0..2).filter(|&side| !has[side]).for_each(|side| equations.damp(1 + side, 1.0));
        let [a, left, right] = equations.solve()?.unknowns[..] else { return None };
        let b = left + right;
        let raw = Raw { a, b, rho: if b > 0.0 { (right - left) / b } else { 0.0 }, m, sigma };
        (left >= 0.0 && right >= 0.0 && a + raw.lift() >= 0.0).then_some(raw)
    };
    let rated = |raw: Raw| (sum_of_squares(&misses(quotes, &raw)), raw);
    with_wings([true, true]).or_else(|| {
        let fewer =
            [[true, false], [false, true], [false, false]].into_iter().filter_map(with_wings);
        fewer.map(rated).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, raw)| raw)
    })
}

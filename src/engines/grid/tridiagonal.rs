//! Solves of (1 - weight × A) x = b along each axis, by Thomas's algorithm across many lines at once.

use std::iter::zip;

use multiversion::multiversion;

use super::operator::{Carry, Line, SpotTerms};

/// Lines of spots that are solved side by side.
pub const LANES: usize = 8;

pub type Lanes = [f64; LANES];

/// The factors along the variance or the rate, which all spots share.
pub struct Shared {
    /// The lower entry, the inverse pivot, and the upper entry times that.
    rows: Vec<[f64; 3]>,
}

impl Shared {
    pub fn new(operator: &[[f64; 3]], weight: f64) -> Self {
        let factor = |upper: &mut f64, &[a, b, c]: &[f64; 3]| {
            let inverse = 1.0 / (1.0 - weight * b + weight * a * *upper);
            *upper = -weight * c * inverse;
            Some([-weight * a, inverse, *upper])
        };
        Self { rows: operator.iter().scan(0.0, factor).collect() }
    }

    /// `rows` holds the values at each node of the axis.
    pub fn solve(&self, rows: &mut [&mut [f64]]) {
        solve_shared(&self.rows, rows);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn solve_shared(factors: &[[f64; 3]], rows: &mut [&mut [f64]]) {
    rows[0].iter_mut().for_each(|value| *value *= factors[0][1]);
    for (i, &[lower, inverse, _]) in factors.iter().enumerate().skip(1) {
        if let [before, row] = &mut rows[i - 1..=i] {
            zip(row.iter_mut(), before.iter())
                .for_each(|(value, before)| *value = (*value - lower * before) * inverse);
        }
    }
    for (i, &[.., upper]) in factors.iter().enumerate().rev().skip(1) {
        if let [row, after] = &mut rows[i..=i + 1] {
            zip(row.iter_mut(), after.iter()).for_each(|(value, after)| *value -= upper * after);
        }
    }
}

/// The factors along the spot for [`LANES`] lines, with room to solve them in.
pub struct Tile {
    /// Minus the weight, times each line's diffusion, drift and discount rate.
    coefficients: [Lanes; 3],
    inverse_pivots: Vec<Lanes>,
}

impl Tile {
    pub fn new(width: usize) -> Self {
        Self { coefficients: Default::default(), inverse_pivots: vec![[0.0; LANES]; width] }
    }

    /// Lanes beyond the end of `lines` get the identity.
    pub fn factor(&mut self, terms: &SpotTerms, lines: &[Line], carry: Carry, weight: f64) {
        let of = |coefficient: &dyn Fn(&Line) -> f64| {
            std::array::from_fn(|lane| -weight * lines.get(lane).map_or(0.0, coefficient))
        };
        self.coefficients = [
            of(&|line| line.half_variance),
            of(&|line| carry.drift + line.z),
            of(&|line| -(carry.rate + line.z)),
        ];
        factor_tile(terms, &self.coefficients, &mut self.inverse_pivots);
    }

    /// `values` holds the lines one after another, and `work` a [`Lanes`] for each spot.
    pub fn solve(&self, terms: &SpotTerms, values: &mut [f64], work: &mut [Lanes]) {
        solve_tile(terms, &self.coefficients, &self.inverse_pivots, values, work);
    }
}

#[inline(always)]
fn entry(terms: &SpotTerms, [diffusion, drift, _]: &[Lanes; 3], side: usize, i: usize) -> Lanes {
    let (second, first, mut entry) = (terms.second[side][i], terms.first[side][i], [0.0; LANES]);
    for lane in 0..LANES {
        entry[lane] = diffusion[lane] * second + drift[lane] * first;
    }
    entry
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn factor_tile(terms: &SpotTerms, coefficients: &[Lanes; 3], inverse_pivots: &mut [Lanes]) {
    let (coefficients, mut above, mut inverse) = (*coefficients, [0.0; LANES], [0.0; LANES]);
    for (i, stored) in inverse_pivots.iter_mut().enumerate() {
        let (lower, middle, live) =
            (entry(terms, &coefficients, 0, i), entry(terms, &coefficients, 1, i), terms.live[i]);
        for lane in 0..LANES {
            inverse[lane] = 1.0
                / (1.0 + middle[lane] + coefficients[2][lane] * live
                    - lower[lane] * above[lane] * inverse[lane]);
        }
        (*stored, above) = (inverse, entry(terms, &coefficients, 2, i));
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn solve_tile(
    terms: &SpotTerms,
    coefficients: &[Lanes; 3],
    inverse_pivots: &[Lanes],
    values: &mut [f64],
    work: &mut [Lanes],
) {
    let (width, coefficients) = (inverse_pivots.len(), *coefficients);
    let work = &mut work[..width];
    let mut lines = values.chunks_exact_mut(width);
    let mut lines: [&mut [f64]; LANES] = std::array::from_fn(|_| lines.next().unwrap_or_default());
    let (squares, rest) = work.as_chunks_mut::<4>();
    for (first, square) in (0..).step_by(4).zip(squares) {
        for (lane, line) in lines.iter().enumerate() {
            let four = line.get(first..first + 4).unwrap_or(&[0.0; 4]);
            (0..4).for_each(|i| square[i][lane] = four[i]);
        }
    }
    for (i, work) in zip(width - rest.len().., rest) {
        zip(work, &lines).for_each(|(work, line)| *work = line.get(i).copied().unwrap_or(0.0));
    }
    let mut carried = [0.0; LANES];
    for (i, (work, inverse)) in zip(work.iter_mut(), inverse_pivots).enumerate() {
        let lower = entry(terms, &coefficients, 0, i);
        for lane in 0..LANES {
            carried[lane] =
                work[lane] * inverse[lane] - (lower[lane] * inverse[lane]) * carried[lane];
        }
        *work = carried;
    }
    for (i, (work, inverse)) in zip(work.iter_mut(), inverse_pivots).enumerate().rev() {
        let upper = entry(terms, &coefficients, 2, i);
        for lane in 0..LANES {
            carried[lane] = work[lane] - (upper[lane] * inverse[lane]) * carried[lane];
        }
        *work = carried;
    }
    let (squares, rest) = work.as_chunks::<4>();
    for (first, square) in (0..).step_by(4).zip(squares) {
        for (lane, line) in lines.iter_mut().enumerate() {
            if let Some(four) = line.get_mut(first..first + 4) {
                (0..4).for_each(|i| four[i] = square[i][lane]);
            }
        }
    }
    for (i, work) in zip(width - rest.len().., rest) {
        zip(work, &mut lines)
            .filter(|(_, line)| !line.is_empty())
            .for_each(|(work, line)| line[i] = *work);
    }
}

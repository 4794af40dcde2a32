//! Solves of (1 - weight × A) x = b along each axis, by Thomas's algorithm across many lines at once.

use std::array::from_fn;
use std::iter::zip;

use multiversion::multiversion;

use super::operator::{Carry, Line, SpotTerms};

/// Lines of spots that are solved side by side.
pub const LANES: usize = 8;

pub type Lanes = [f64; LANES];

/// The LU factors along the variance or the rate, which all spots share.
pub struct Shared {
    /// For each row: the lower entry, the inverse pivot, and the upper entry times the inverse pivot.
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

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn solve_shared(factors: &[[f64; 3]], rows: &mut [&mut [f64]]) {
    rows[0].iter_mut().for_each(|value| *value *= factors[0][1]);
    for (i, &[lower, inverse, _]) in factors.iter().enumerate().skip(1) {
        if let [before, row] = &mut rows[i - 1..=i] {
            zip(row.iter_mut(), before.iter())
                .for_each(|(value, before)| *value = (-lower).mul_add(*before, *value) * inverse);
        }
    }
    for (i, &[.., upper]) in factors.iter().enumerate().rev().skip(1) {
        if let [row, after] = &mut rows[i..=i + 1] {
            zip(row.iter_mut(), after.iter())
                .for_each(|(value, after)| *value = (-upper).mul_add(*after, *value));
        }
    }
}

/// The LU factors along the spot for [`LANES`] lines.
pub struct Tile {
    /// Minus the weight, times each line's diffusion, drift and discount rate.
    coefficients: [Lanes; 3],
    inverse_pivots: Vec<Lanes>,
    /// Whether the next solve must find the pivots. Their divisions then overlap its other work.
    pub is_stale: bool,
}

impl Tile {
    pub fn new(width: usize) -> Self {
        let inverse_pivots = vec![[0.0; LANES]; width];
        Self { coefficients: Default::default(), inverse_pivots, is_stale: true }
    }

    /// Lanes beyond the end of `lines` get the identity.
    pub fn set(&mut self, lines: &[Line], carry: Carry, weight: f64) {
        let of = |coefficient: &dyn Fn(&Line) -> f64| {
            from_fn(|lane| -weight * lines.get(lane).map_or(0.0, coefficient))
        };
        let coefficients = [
            of(&|line| line.half_variance),
            of(&|line| carry.drift + line.drift),
            of(&|line| -(carry.rate + line.z)),
        ];
        self.is_stale |= coefficients != std::mem::replace(&mut self.coefficients, coefficients);
    }

    /// `given` and `found` hold up to [`LANES`] lines, one after another. `work` has room for a whole tile.
    pub fn solve(
        &mut self,
        terms: &SpotTerms,
        given: &[f64],
        found: &mut [f64],
        work: &mut [Lanes],
    ) {
        let coefficients = &self.coefficients;
        let pivots = &mut self.inverse_pivots[..];
        match std::mem::take(&mut self.is_stale) {
            true => eliminate::<true>(terms, coefficients, pivots, given, work),
            false => eliminate::<false>(terms, coefficients, pivots, given, work),
        }
        substitute(terms, coefficients, pivots, work, found);
    }
}

/// One diagonal of the systems: below the main one, on it, or above.
#[inline(always)]
fn diagonal<'a>(
    terms: &'a SpotTerms,
    [diffusion, drift, _]: &'a [Lanes; 3],
    side: usize,
    width: usize,
) -> impl Fn(usize) -> Lanes + 'a {
    let (second, first) = (&terms.second[side][..width], &terms.first[side][..width]);
    #[inline(always)]
    move |i| {
        let mut entry = [0.0; LANES];
        for lane in 0..LANES {
            entry[lane] = diffusion[lane].mul_add(second[i], drift[lane] * first[i]);
        }
        entry
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn eliminate<const FACTORS: bool>(
    terms: &SpotTerms,
    coefficients: &[Lanes; 3],
    inverse_pivots: &mut [Lanes],
    given: &[f64],
    work: &mut [Lanes],
) {
    let width = inverse_pivots.len();
    let (work, live) = (&mut work[..width], &terms.live[..width]);
    let lower = diagonal(terms, coefficients, 0, width);
    let middle = diagonal(terms, coefficients, 1, width);
    let upper = diagonal(terms, coefficients, 2, width);
    let mut lines = [&given[..width]; LANES];
    for (lane, line) in lines.iter_mut().enumerate() {
        *line = &given[(lane * width).min(given.len() - width)..][..width];
    }
    let [mut carried, mut above] = [[0.0; LANES]; 2];
    for i in 0..width {
        let lower = lower(i);
        let inverse = &mut inverse_pivots[i];
        if FACTORS {
            let (middle, upper) = (middle(i), upper(i));
            for lane in 0..LANES {
                let own = coefficients[2][lane].mul_add(live[i], 1.0 + middle[lane]);
                inverse[lane] = 1.0 / (-lower[lane]).mul_add(above[lane], own);
                above[lane] = upper[lane] * inverse[lane];
            }
        }
        for lane in 0..LANES {
            carried[lane] = (-lower[lane]).mul_add(carried[lane], lines[lane][i]) * inverse[lane];
        }
        work[i] = carried;
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn substitute(
    terms: &SpotTerms,
    coefficients: &[Lanes; 3],
    inverse_pivots: &[Lanes],
    work: &mut [Lanes],
    found: &mut [f64],
) {
    let width = inverse_pivots.len();
    let work = &mut work[..width];
    let upper = diagonal(terms, coefficients, 2, width);
    let mut carried = [0.0; LANES];
    for i in (0..width).rev() {
        let upper = upper(i);
        for lane in 0..LANES {
            carried[lane] =
                (-upper[lane] * inverse_pivots[i][lane]).mul_add(carried[lane], work[i][lane]);
        }
        work[i] = carried;
    }
    for (lane, line) in zip(0..LANES, found.chunks_exact_mut(width)) {
        zip(line, &*work).for_each(|(value, lanes)| *value = lanes[lane]);
    }
}

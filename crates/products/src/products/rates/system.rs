//! An autonomous quadratic system of complex equations, and one step of it in eight lanes.
//!
//! The system is lists of terms, so a zero coefficient costs nothing and any order has the same code.
//! A step is Gragg's (1965) extrapolated midpoint rule, of order 10, and allocates nothing.

use std::iter::zip;

use multiversion::multiversion;

use crate::math::complex::Complex;
use crate::models::wishart::{MAX_ORDER, MAX_STATE};

pub const LANES: usize = 8;

/// Midpoint rules with 2, 4 and so on substeps are extrapolated, this many of them.
pub const RULES: usize = 5;

/// One complex number in each lane: the real parts, then the imaginary parts.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Lanes(pub [[f64; LANES]; 2]);

/// The unknowns, and then room for sums of them.
pub type Values = [Lanes; MAX_STATE + 1 + 2 * MAX_ORDER];

pub const NO_VALUES: Values = [Lanes([[0.0; LANES]; 2]); _];

// These work in memory: a sum that is carried through a loop by value is left in scalar registers.
impl Lanes {
    #[inline(always)]
    fn add(&mut self, factor: f64, Self(other): Self) {
        zip(self.0.as_flattened_mut(), other.as_flattened())
            .for_each(|(own, other)| *own += factor * other);
    }

    #[inline(always)]
    fn add_product(&mut self, factor: f64, Self([a, b]): &Self, Self([c, d]): &Self) {
        for i in 0..LANES {
            self.0[0][i] += factor * (a[i] * c[i] - b[i] * d[i]);
            self.0[1][i] += factor * (a[i] * d[i] + b[i] * c[i]);
        }
    }

    #[inline(always)]
    fn add_by_lane(&mut self, factors: [f64; LANES], Self(other): &Self) {
        for (own, other) in zip(&mut self.0, other) {
            (0..LANES).for_each(|i| own[i] += factors[i] * other[i]);
        }
    }

    pub fn at(&self, lane: usize) -> Complex {
        Complex::new(self.0[0][lane], self.0[1][lane])
    }
}

/// A list of terms, each of which adds a coefficient times the product of N values to a target.
#[derive(Default)]
pub struct Terms<const N: usize>(Vec<(usize, f64, [usize; N])>);

impl<const N: usize> Terms<N> {
    pub fn add(&mut self, target: usize, coefficient: f64, mut values: [usize; N]) {
        values.sort_unstable();
        match self.0.iter_mut().find(|term| (term.0, term.2) == (target, values)) {
            Some(term) => term.1 += coefficient,
            None if coefficient != 0.0 => self.0.push((target, coefficient, values)),
            None => {}
        }
    }
}

#[derive(Default)]
pub struct System {
    /// The constant term of each unknown's derivative.
    pub constants: Vec<f64>,
    /// Linear combinations of the unknowns, which are stored after the unknowns in the values.
    pub sums: Terms<1>,
    pub sum_count: usize,
    pub linear: Terms<1>,
    pub quadratic: Terms<2>,
}

pub struct Workspace {
    first: Values,
    slope: Values,
    leaps: [Values; 2],
    table: [Values; RULES],
}

impl Workspace {
    pub const EMPTY: Self = Self {
        first: NO_VALUES,
        slope: NO_VALUES,
        leaps: [NO_VALUES; 2],
        table: [NO_VALUES; RULES],
    };

    /// The result of the last step, and its distance from that of order 8.
    pub fn outcome(&self) -> [&Values; 2] {
        [&self.table[0], &self.slope]
    }
}

impl System {
    /// Each lane takes a step of its own length.
    pub fn step(&self, start: &Values, lengths: [f64; LANES], workspace: &mut Workspace) {
        extrapolate(self, &start[..self.constants.len()], lengths, workspace);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn slopes(system: &System, values: &mut Values, slopes: &mut Values) {
    let count = system.constants.len();
    for sum in &mut values[count..count + system.sum_count] {
        sum.0.as_flattened_mut().iter_mut().for_each(|lane| *lane = 0.0);
    }
    for &(target, coefficient, [source]) in &system.sums.0 {
        let source = values[source];
        values[target].add(coefficient, source);
    }
    zip(&mut *slopes, &system.constants)
        .for_each(|(slope, &constant)| *slope = Lanes([[constant; LANES], [0.0; LANES]]));
    for &(target, coefficient, [source]) in &system.linear.0 {
        slopes[target].add(coefficient, values[source]);
    }
    for &(target, coefficient, [a, b]) in &system.quadratic.0 {
        slopes[target].add_product(coefficient, &values[a], &values[b]);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn leap(values: &mut Values, lengths: &[f64; LANES], slopes: &[Lanes]) {
    for (index, slope) in slopes.iter().enumerate() {
        // An index that the compiler cannot predict stops it from vectorising across the unknowns.
        values[std::hint::black_box(index)].add_by_lane(*lengths, slope);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn extrapolate(system: &System, start: &[Lanes], lengths: [f64; LANES], workspace: &mut Workspace) {
    let count = start.len();
    let Workspace { first, slope, leaps: [even, odd], table } = workspace;
    even[..count].copy_from_slice(start);
    slopes(system, even, first);
    for rule in 0..RULES {
        let doubled = lengths.map(|length| length / (rule + 1) as f64);
        even[..count].copy_from_slice(start);
        odd[..count].copy_from_slice(start);
        leap(odd, &doubled.map(|length| 0.5 * length), &first[..count]);
        let (mut latest, mut earlier) = (&mut *odd, &mut *even);
        for _ in 0..2 * rule + 1 {
            slopes(system, latest, slope);
            leap(earlier, &doubled, &slope[..count]);
            (latest, earlier) = (earlier, latest);
        }
        // Neville's scheme in the squared substep.
        table[rule][..count].copy_from_slice(&latest[..count]);
        for lower in (0..rule).rev() {
            let factor = 1.0 / (((rule + 1) as f64 / (lower + 1) as f64).powi(2) - 1.0);
            let (coarser, finer) = table.split_at_mut(lower + 1);
            refine(&mut coarser[lower], &finer[0][..count], factor, slope);
        }
    }
}

/// Moves the coarser values past the finer, by `factor` times their gap, which it leaves in `changes`.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn refine(coarser: &mut Values, finer: &[Lanes], factor: f64, changes: &mut Values) {
    for (index, finer) in finer.iter().enumerate() {
        let index = std::hint::black_box(index);
        let values = coarser[index].0.as_flattened_mut();
        let changes = changes[index].0.as_flattened_mut();
        for (i, finer) in finer.0.as_flattened().iter().enumerate() {
            changes[i] = factor * (finer - values[i]);
            values[i] = finer + changes[i];
        }
    }
}

//! The midpoint sums on a contour, for all the strikes that share it, with their rounding.

use std::f64::consts::PI;
use std::iter::zip;

use rayon::prelude::*;

use super::contour::Contour;
use super::group::Goal;
use super::transform::ROUNDING;
use super::{Inversion, Payout};
use crate::base::{Context, Result};
use crate::math::complex::{self, Complex, Complexes, parts};
use crate::math::simd::{self, Block, INDICES, WIDTH, lanes};

/// Blocks of points that are held at once. On a line, Horner's rule runs for this long.
const CHUNK: usize = 16;

/// Fewer strikes than this are not worth handing to another thread.
const STRIKES_A_TASK: usize = 256;

/// The relative rounding of a term beyond that of its exponent: two exponentials, the kernel, three
/// products, and the additions of a chunk.
const TERM_ROUNDING: f64 = 24.0 * f64::EPSILON;

/// The relative rounding of one step of Horner's rule: two fused operations, and the rounding of its argument.
const TURN_ROUNDING: f64 = 3.0 * f64::EPSILON;

/// Functions of z. The integrand times each is summed too, which gives derivatives of the price.
pub type Multipliers<'a> = &'a (dyn Fn(&Complexes) -> Vec<Complexes> + Sync);

#[derive(Clone, Default)]
pub struct Sums {
    pub value: f64,
    /// A bound on its rounding.
    pub rounding: f64,
    /// One for each multiplier.
    pub multiplied: Vec<f64>,
}

/// A block of terms at the reference strike.
struct Terms {
    /// z - vertex.
    offsets: Complexes,
    values: Complexes,
    rounding: Block,
    multiplied: Vec<Complexes>,
}

impl Inversion {
    pub(super) fn sums(
        &self,
        payout: Payout,
        contour: &Contour,
        goals: &[Goal],
        multipliers: Option<Multipliers>,
        context: &Context,
    ) -> Result<Vec<Sums>> {
        let Contour { path, step, points, .. } = *contour;
        let vertex = path.vertex;
        let drift = self.transform.drift;
        let ends @ [first, last] = [goals[0].k, goals[goals.len() - 1].k];
        // Moving from this strike to any other only rotates or shrinks the terms.
        let reference = ends[usize::from(path.bend.is_some_and(|bend| bend.angle < 0.0))];
        let slack = self.slack + 4.0 * f64::EPSILON * (first.abs() + last.abs());
        let mut peak = None;

        let mut terms_of = |block: usize| {
            let indices = INDICES.map(|i| i + (block * WIDTH) as f64);
            let [offsets @ [x, u], [along, turned]] =
                path.at(&indices.map(|j| (j.min(points as f64) + 0.5) * step));
            let z = [x.map(|x| vertex + x), u];
            let [re, im, size] = self.transform.driftless(&z);
            let peak = *peak.get_or_insert(re[0]);
            let relative =
                TERM_ROUNDING + TURN_ROUNDING * (block % CHUNK) as f64 + f64::EPSILON * peak.abs();
            let moved = lanes!(
                many | x,
                u,
                re,
                im | {
                    parts(complex::exp(
                        Complex::new(re - peak, im) + Complex::new(x, u) * (drift - reference),
                    ))
                }
            );
            let widths = indices.map(|j| if j < points as f64 { step / PI } else { 0.0 });
            let [real, _] = &z;
            let weights = lanes!(
                many | real,
                u,
                along,
                turned | {
                    parts(payout.kernel(Complex::new(real, u)) * Complex::new(along, turned))
                }
            );
            let [re, im] = complex::product(&moved, &weights)
                .map(|part| lanes!(|part, widths| if widths > 0.0 { part * widths } else { 0.0 }));
            let rounding = lanes!(|real, u, re, im, size| {
                let error =
                    relative + ROUNDING * size + slack * complex::size(Complex::new(real, u));
                (re * re + im * im).sqrt() * error * (1.0 + error)
            });
            let mut multiplied = multipliers.map_or_else(Vec::new, |multipliers| multipliers(&z));
            multiplied.iter_mut().for_each(|factor| *factor = complex::product(factor, &[re, im]));
            Terms { offsets, values: [re, im], rounding, multiplied }
        };

        let mut sums = vec![Sums::default(); goals.len()];
        let blocks = points.div_ceil(WIDTH);
        for start in (0..blocks).step_by(CHUNK) {
            context.poll()?;
            let chunk: Vec<Terms> = (start..blocks.min(start + CHUNK)).map(&mut terms_of).collect();
            let rounding: f64 = chunk.iter().map(|terms| simd::sum(&terms.rounding)).sum();
            let add = |(sums, goals): (&mut [Sums], &[Goal])| {
                let mut waves = Vec::new();
                for (sums, goal) in zip(sums, goals) {
                    match path.bend {
                        Some(_) => sums.add_bent(&chunk, goal.k - reference, &mut waves),
                        None => sums.add_straight(&chunk, goal.k - reference, step, rounding),
                    }
                }
            };
            sums.par_chunks_mut(STRIKES_A_TASK).zip(goals.par_chunks(STRIKES_A_TASK)).for_each(add);
        }
        for (sums, goal) in zip(&mut sums, goals) {
            let scale = (peak.unwrap_or_default() + vertex * (drift - goal.k)).exp();
            let all = [&mut sums.value, &mut sums.rounding].into_iter().chain(&mut sums.multiplied);
            all.for_each(|sum| *sum *= scale);
        }
        Ok(sums)
    }
}

impl Terms {
    /// exp(-offset × shift) at each point, which takes the terms to another strike.
    fn wave(&self, shift: f64) -> Complexes {
        let [x, u] = &self.offsets;
        lanes!(many | x, u | parts(complex::exp(Complex::new(x, u) * -shift)))
    }

    /// The values times one of the multipliers, or else as they are.
    fn times(&self, multiplier: Option<usize>) -> &Complexes {
        multiplier.map_or(&self.values, |index| &self.multiplied[index])
    }
}

impl Sums {
    fn add_bent(&mut self, chunk: &[Terms], shift: f64, waves: &mut Vec<Complexes>) {
        waves.clear();
        waves.extend(chunk.iter().map(|terms| terms.wave(shift)));
        let damped = |(Terms { rounding, .. }, [re, im]): (&Terms, &Complexes)| {
            simd::sum(&lanes!(|rounding, re, im| rounding * (re.abs() + im.abs())))
        };
        self.add(chunk, zip(chunk, &*waves).map(damped).sum(), |multiplier| {
            complex::real_dot(zip(chunk.iter().map(|terms| terms.times(multiplier)), &*waves))
        });
    }

    /// On a line, each block's wave is the previous one times a fixed rotation, so the sum is a polynomial in it.
    fn add_straight(&mut self, chunk: &[Terms], shift: f64, step: f64, rounding: f64) {
        let first = chunk[0].wave(shift);
        let turn = Complex::cis(-(WIDTH as f64) * step * shift);
        self.add(chunk, rounding, |multiplier| {
            let folded =
                complex::horner(turn, chunk.iter().rev().map(|terms| terms.times(multiplier)));
            complex::real_dot(std::iter::once((&folded, &first)))
        });
    }

    fn add(&mut self, chunk: &[Terms], rounding: f64, sum_of: impl Fn(Option<usize>) -> f64) {
        self.value += sum_of(None);
        self.rounding += rounding + f64::EPSILON * self.value.abs();
        self.multiplied.resize(chunk[0].multiplied.len(), 0.0);
        zip(0.., &mut self.multiplied).for_each(|(index, sum)| *sum += sum_of(Some(index)));
    }
}

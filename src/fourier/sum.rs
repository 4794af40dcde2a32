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

/// Blocks of points that are held at once. On a line, phases run by recurrence for this long.
const CHUNK: usize = 16;

/// Fewer strikes than this are not worth handing to another thread.
const STRIKES_A_TASK: usize = 256;

/// The relative rounding of a term beyond that of its exponent: two exponentials, the kernel, three
/// products, and the additions of a chunk.
const TERM_ROUNDING: f64 = 24.0 * f64::EPSILON;

/// The same for one step of the recurrence.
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
        let (vertex, drift) = (path.vertex, self.transform.drift);
        let ends @ [first, last] = [goals[0].k, goals[goals.len() - 1].k];
        // From this strike to any other, the terms only turn or shrink.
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
            let [re, im, rounding] = lanes!(
                many | indices,
                x,
                u,
                along,
                turned,
                re,
                im,
                size | {
                    let z = Complex::new(vertex + x, u);
                    let exponent =
                        Complex::new(re - peak, im) + Complex::new(x, u) * (drift - reference);
                    let term =
                        complex::exp(exponent) * payout.kernel(z) * Complex::new(along, turned);
                    let term =
                        if indices < points as f64 { term * (step / PI) } else { Complex::ZERO };
                    let error = relative + ROUNDING * size + slack * complex::size(z);
                    [term.re, term.im, term.norm_sqr().sqrt() * error * (1.0 + error)]
                }
            );
            let mut multiplied = multipliers.map_or_else(Vec::new, |multipliers| multipliers(&z));
            multiplied.iter_mut().for_each(|factor| *factor = complex::product(factor, &[re, im]));
            Terms { offsets, values: [re, im], rounding, multiplied }
        };

        let mut sums = vec![Sums::default(); goals.len()];
        let blocks = points.div_ceil(WIDTH);
        for start in (0..blocks).step_by(CHUNK) {
            context.poll()?;
            let chunk: Vec<Terms> = (start..blocks.min(start + CHUNK)).map(&mut terms_of).collect();
            let add = |(sums, goals): (&mut [Sums], &[Goal])| {
                let mut waves = Vec::with_capacity(chunk.len());
                for (sums, goal) in zip(sums, goals) {
                    let rounding = fill_waves(&mut waves, &chunk, contour, goal.k - reference);
                    sums.add(&chunk, &waves, rounding);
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

/// Sets `waves` to exp(-offset × shift) at each point, and gives the rounding of the terms times it.
fn fill_waves(waves: &mut Vec<Complexes>, chunk: &[Terms], contour: &Contour, shift: f64) -> f64 {
    let wave = |Terms { offsets: [x, u], .. }: &Terms| {
        lanes!(many | x, u | parts(complex::exp(Complex::new(x, u) * -shift)))
    };
    waves.clear();
    if contour.path.bend.is_some() {
        waves.extend(chunk.iter().map(wave));
        let damped = |(Terms { rounding, .. }, [re, im]): (&Terms, &Complexes)| {
            simd::sum(&lanes!(|rounding, re, im| rounding * (re.abs() + im.abs())))
        };
        return zip(chunk, &*waves).map(damped).sum();
    }
    let turn = Complex::cis(-(WIDTH as f64) * contour.step * shift);
    let turned =
        |[re, im]: &Complexes| Some(lanes!(many | re, im | parts(Complex::new(re, im) * turn)));
    waves.extend(std::iter::successors(Some(wave(&chunk[0])), turned).take(chunk.len()));
    chunk.iter().map(|terms| simd::sum(&terms.rounding)).sum()
}

impl Sums {
    fn add(&mut self, chunk: &[Terms], waves: &[Complexes], rounding: f64) {
        self.value += complex::real_dot(zip(chunk.iter().map(|terms| &terms.values), waves));
        self.rounding += rounding + f64::EPSILON * self.value.abs();
        self.multiplied.resize(chunk[0].multiplied.len(), 0.0);
        for (index, sum) in self.multiplied.iter_mut().enumerate() {
            *sum +=
                complex::real_dot(zip(chunk.iter().map(|terms| &terms.multiplied[index]), waves));
        }
    }
}

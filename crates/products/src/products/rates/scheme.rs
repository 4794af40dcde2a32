//! The three second-order schemes of Ahdida, Alfonsi and Palidda (2017, section 5), on a block of paths.
//!
//! A step is half the linear drift, the noises in palindromic order, and the other half. The paper counts
//! (d − 1) ε² I both in that drift and in the noise; it belongs to the noise.

use std::iter::zip;

use nalgebra::DMatrix;
use rand_distr::{Distribution, Gamma, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::SeedableRng;

use crate::math::elementary::larger;
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH, ZEROS, combination, lanes, update};
use crate::math::single::widened;
use crate::models::wishart::{MAX_ORDER, Matrix, Model, Vector, is_semidefinite, sym};

/// A normal draw exceeds this with probability 1/6.
const SIXTH: f64 = 0.967_421_566_101_701;

/// Above this Poisson mean, a normal draw gives the squared Bessel step to 1e-10.
const LARGE_MEAN: f64 = 1e7;

/// If z is above this many times ε² × the step, no normal draw takes the squared Bessel step below zero.
const FAR_FROM_ZERO: f64 = 64.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// Each column's Wishart step is sampled exactly.
    Exact = 1,
    /// Each column's Wishart step is matched to second order, with bounded draws where X is near its boundary.
    Matched = 2,
    /// X is the square of a matrix that takes normal steps.
    Squared = 3,
}

impl Scheme {
    /// The constant in the linear drift of X.
    fn inflow(self, model: &Model) -> Matrix {
        model.omega
            - model.noisy() * if self == Self::Squared { model.epsilon.powi(2) } else { 0.0 }
    }

    pub fn suits(self, model: &Model) -> bool {
        is_semidefinite(&self.inflow(model), model.omega.amax().max(model.epsilon.powi(2)))
    }
}

pub struct Step {
    pub length: f64,
    /// Rows that take the state, the integral of the rate and 1 through half the linear drift.
    drift: Vec<Vec<f64>>,
}

impl Step {
    pub fn new(model: &Model, scheme: Scheme, length: f64) -> Self {
        let size = model.state_size();
        let mut rates = DMatrix::zeros(size + 2, size + 2);
        rates.view_mut((0, 0), (model.p, model.p)).set_diagonal(&-model.kappa.rows(0, model.p));
        for (i, j) in model.entries() {
            let unit = Matrix::from_fn(|row, column| {
                f64::from((row.min(column), row.max(column)) == (i, j))
            });
            rates
                .view_mut((0, model.index_of(i, j)), (size, 1))
                .copy_from(&model.state(&Vector::zeros(), &sym(model.b * unit)));
        }
        rates.view_mut((0, size + 1), (size, 1)).copy_from(
            &model.state(&model.kappa.component_mul(&model.theta), &scheme.inflow(model)),
        );
        rates
            .view_mut((size, 0), (1, size))
            .tr_copy_from(&model.loading(&Vector::repeat(1.0), &model.gamma));
        rates[(size, size + 1)] = model.phi;
        let flow = (rates * (0.5 * length)).exp();
        Self { length, drift: flow.row_iter().map(|row| row.iter().copied().collect()).collect() }
    }
}

pub struct Paths<'a> {
    model: &'a Model,
    scheme: Scheme,
    /// The state, the integral of the rate, and 1.
    pub values: Vec<Block>,
    spare: Vec<Block>,
    /// Rows of a matrix whose product with its transpose is X.
    root: [[Block; MAX_ORDER]; MAX_ORDER],
    /// The noise of this step, before it is multiplied by c.
    noise: [Block; MAX_ORDER],
    draws: [Block; MAX_ORDER],

    /// The generator for rejection sampling, which cannot run in SIMD lanes.
    scalar: Xoshiro256PlusPlus,
}

impl<'a> Paths<'a> {
    pub fn new(model: &'a Model, scheme: Scheme, stream: &mut Stream) -> Self {
        let values: Vec<Block> = model
            .state(&model.y0, &model.x0)
            .iter()
            .chain(&[0.0, 1.0])
            .map(|&value| [value; WIDTH])
            .collect();

        let scalar = Xoshiro256PlusPlus::seed_from_u64(stream.normals()[0][0].to_bits());
        let zeros = [ZEROS; MAX_ORDER];
        Self {
            model,
            scheme,
            spare: values.clone(),
            values,
            root: [zeros; MAX_ORDER],
            noise: zeros,
            draws: zeros,
            scalar,
        }
    }

    /// The normal draws of one step.
    pub fn factors(model: &Model) -> usize {
        let columns = if model.epsilon > 0.0 { model.n } else { 0 };
        (2 * columns + 1) * model.d.next_multiple_of(2)
    }

    pub fn advance(&mut self, step: &Step, normals: &mut Normals) {
        let model = self.model;
        let columns = if self.model.epsilon > 0.0 { self.model.n } else { 0 };
        let explained = model.rho.rows(0, columns).norm_squared();
        self.drift(step);
        self.noise.fill(ZEROS);
        if self.scheme == Scheme::Squared {
            self.factor(0);
        }
        (0..columns).for_each(|column| self.diffuse_column(column, 0.5 * step.length, normals));
        if self.scheme != Scheme::Squared {
            self.factor(0);
        }
        self.draw(normals);
        self.add_noise(((1.0 - explained).max(0.0) * step.length).sqrt());
        (0..columns)
            .rev()
            .for_each(|column| self.diffuse_column(column, 0.5 * step.length, normals));
        if self.scheme == Scheme::Squared && columns > 0 {
            model.entries().for_each(|(i, j)| self.square(i, j));
        }
        for (i, factor) in self.values[..model.p].iter_mut().enumerate() {
            let noise = combination(model.c.row(i).transpose().as_slice(), &self.noise);
            update!(factor, |noise| factor + noise);
        }
        self.drift(step);
    }

    fn drift(&mut self, step: &Step) {
        zip(&mut self.spare, &step.drift)
            .for_each(|(next, row)| *next = combination(row, &self.values));
        std::mem::swap(&mut self.values, &mut self.spare);
    }

    fn draw(&mut self, normals: &mut Normals) {
        for pair in self.draws[..self.model.d.next_multiple_of(2)].as_chunks_mut().0 {
            *pair = normals.singles().each_ref().map(widened);
        }
    }

    /// Sets an entry of X from the root.
    fn square(&mut self, i: usize, j: usize) {
        let entry = &mut self.values[self.model.index_of(i, j)];
        entry.fill(0.0);
        zip(&self.root[i], &self.root[j])
            .take(self.model.d)
            .for_each(|(x, y)| update!(entry, |x, y| entry + x * y));
    }

    /// Cholesky's root, taken in the order that ends with the row `last`. A zero pivot gives a zero column.
    fn factor(&mut self, last: usize) {
        let (model, d) = (self.model, self.model.d);
        let row = |rank: usize| (last + 1 + rank) % d;
        for column in 0..d {
            let mut per_pivot = ZEROS;
            for rank in 0..d {
                let own = &self.values[model.index_of(row(rank), row(column))];
                let left = &mut { ZEROS };
                if rank >= column {
                    *left = *own;
                    zip(&self.root[row(rank)], &self.root[row(column)])
                        .take(column)
                        .for_each(|(x, y)| update!(left, |x, y| left - x * y));
                }
                if rank == column {
                    per_pivot = lanes!(|left, own| if left > 1e-13 * own.abs() + 1e-200 {
                        1.0 / left.sqrt()
                    } else {
                        0.0
                    });
                }
                self.root[row(rank)][column] = lanes!(|left, per_pivot| left * per_pivot);
            }
        }
    }

    /// Adds the root times the draws, scaled.
    fn add_noise(&mut self, scale: f64) {
        for (noise, row) in zip(&mut self.noise, &self.root).take(self.model.d) {
            zip(row, &self.draws).take(self.model.d).for_each(|(entry, draw)| {
                update!(noise, |entry, draw| noise + scale * entry * draw)
            });
        }
    }

    /// Applies the noise of column `q` of X over `time`, and adds its contribution to the factors' noise.
    fn diffuse_column(&mut self, q: usize, time: f64, normals: &mut Normals) {
        let model = self.model;
        let root_time = time.sqrt();
        let epsilon = model.epsilon;
        let rho = model.rho[q];
        let mut normal_entries = model.d;
        self.draw(normals);
        let mut bessel = None;
        if self.scheme != Scheme::Squared {
            // The last entry of the row is no normal variable: its square is a Bessel process.
            self.factor(q);
            normal_entries -= 1;
            let entry = self.root[q][normal_entries];
            let draw = std::mem::take(&mut self.draws[normal_entries]);
            bessel = Some(self.bessel(&entry.map(|entry| entry * entry), &draw, time));
        }
        self.add_noise(rho * root_time);
        let own = &mut self.noise[q];
        for (entry, draw) in zip(&mut self.root[q], &self.draws).take(normal_entries) {
            update!(own, |draw| own + 0.5 * rho * epsilon * time * (draw * draw - 1.0));
            update!(entry, |draw| entry + epsilon * root_time * draw);
        }
        if let Some(jump) = &bessel {
            let entry = &mut self.root[q][normal_entries];
            update!(own, |jump| own + rho * jump);
            update!(entry, |jump| larger(entry * entry + 2.0 * epsilon * jump, 0.0).sqrt());
            (0..model.d).for_each(|i| self.square(i, q));
        }
    }

    /// The change in z divided by 2ε, where dz = 2ε √z dW.
    fn bessel(&mut self, z: &Block, draws: &Block, time: f64) -> Block {
        let epsilon = self.model.epsilon;
        let root_time = time.sqrt();
        let unit = epsilon * epsilon * time;
        // The paper's draws always have three values. Rates then lie on a lattice, where an option's bias
        // swings with the number of steps and cannot be measured.
        let near_zero = if self.scheme == Scheme::Matched { FAR_FROM_ZERO * unit } else { 0.0 };
        let values = lanes!(|z, draws| if z < near_zero { three_valued(draws) } else { draws });
        // Ninomiya and Victoir's step, which needs no division by ε.
        let mut jumps = lanes!(|z, values| root_time * values * larger(z - 0.5 * unit, 0.0).sqrt()
            + 0.5 * epsilon * time * (values * values - 1.0));
        for ((jump, &z), &draw) in zip(zip(&mut jumps, z), draws) {
            let next = match self.scheme {
                Scheme::Exact if z < 2.0 * LARGE_MEAN * unit => {
                    let count = Poisson::new(z / (2.0 * unit))
                        .map_or(0.0, |law| law.sample(&mut self.scalar));
                    Gamma::new(count, 2.0 * unit).map_or(0.0, |law| law.sample(&mut self.scalar))
                }
                // Where that step could go below zero, use Alfonsi's (2010) two-point law, which matches two moments.
                Scheme::Matched if z < (4.0 + 6f64.sqrt()) * unit => {
                    let rest = (4.0 * unit / (z + 4.0 * unit)).sqrt();
                    let chance = 0.5 * z / (z + 4.0 * unit) / (1.0 + rest);
                    0.5 * z / if normal::cdf(draw) < chance { chance } else { 1.0 - chance }
                }
                _ => continue,
            };
            *jump = (next - z) / (2.0 * epsilon);
        }
        jumps
    }
}

/// ±√3 or 0, with the normal law's first five moments.
#[inline(always)]
fn three_valued(draw: f64) -> f64 {
    if draw.abs() > SIXTH { 3f64.sqrt().copysign(draw) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;
    use crate::products::rates::riccati::tests::figure_5;

    #[test]
    fn each_scheme_is_of_second_order_on_figure_5() {
        const BLOCKS: u64 = 40_000;
        for (model, time, loading, exact) in figure_5() {
            for scheme in [Scheme::Exact, Scheme::Matched, Scheme::Squared]
                .into_iter()
                .filter(|scheme| scheme.suits(&model))
            {
                let biases = [1, 2, 4].map(|steps| {
                    let step = Step::new(&model, scheme, time / f64::from(steps));
                    let block = |key| {
                        let normals = &mut Normals::from(Stream::new(0, key));
                        let mut paths = Paths::new(&model, scheme, &mut normals.stream);
                        (0..steps).for_each(|_| paths.advance(&step, normals));
                        combination(loading.as_slice(), &paths.values)
                            .map(f64::cos)
                            .iter()
                            .sum::<f64>()
                    };
                    (0..BLOCKS).into_par_iter().map(block).sum::<f64>()
                        / (BLOCKS as f64 * WIDTH as f64)
                        - exact
                });
                // The noise is about 5e-4. A first-order scheme would halve its bias, not quarter it.
                assert!(biases[0].abs() > 0.005, "{scheme:?} {biases:?}");
                assert!(
                    biases
                        .array_windows()
                        .all(|[long, short]| short.abs() < long.abs() / 3.0 + 1.5e-3),
                    "{scheme:?} {biases:?}"
                );
            }
        }
    }
}

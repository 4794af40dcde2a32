//! The pricing equation's operator, applied a line at a time.

use std::iter::zip;

use multiversion::multiversion;

use super::Mesh;
use super::axis::{Axis, Stencil};
use crate::models::{Diffusion, Process};
use crate::quotes::Rates;

/// The mean rate and the mean rate less the yield, over one time step.
#[derive(Clone, Copy, PartialEq)]
pub struct Carry {
    pub rate: f64,
    pub drift: f64,
}

/// The terms in the spot: ½v S² ∂², (drift + z) S ∂, and the discounting, which a barrier lacks.
pub struct SpotTerms {
    pub first: Stencil,
    pub second: Stencil,
    pub live: Vec<f64>,
}

/// The weights that a line gives to three neighbouring lines in the variance, at one rate.
#[derive(Clone, Copy)]
struct Neighbours {
    lines: [usize; 3],
    plain: [f64; 3],
    /// The weights of the terms that are also differentiated with respect to the spot.
    mixed: [f64; 3],
}

pub struct Line {
    pub half_variance: f64,
    /// The rate less its mean, and the same less any foreign rate's.
    pub z: f64,
    pub drift: f64,
    /// The neighbours at the line's own rate come first.
    neighbours: Vec<Neighbours>,
}

pub struct Operator {
    pub spot: SpotTerms,
    pub variance: Vec<[f64; 3]>,
    pub rate: Vec<[f64; 3]>,
    pub lines: Vec<Line>,
    leveraged: Option<Leveraged>,
}

/// Under a leverage L(t, S), the second derivative in the spot is multiplied by L², and the mixed ones by L.
struct Leveraged {
    /// The second derivative without L.
    second: Stencil,
    /// The first derivative times L, for the mixed terms.
    mixed: Stencil,
}

/// The result is `keep` × a base + `scale` × the operator on the input − `less` × the input.
#[derive(Clone, Copy)]
pub struct Blend {
    pub keep: f64,
    pub scale: f64,
    pub less: f64,
}

fn at(stencil: &Stencil, i: usize) -> [f64; 3] {
    [stencil[0][i], stencil[1][i], stencil[2][i]]
}

/// Diffusion and drift along one axis.
fn along(axis: &Axis, coefficients: impl Fn(f64) -> [f64; 2]) -> Vec<[f64; 3]> {
    let row = |(i, &node): (usize, &f64)| {
        let [diffusion, drift] = coefficients(node);
        std::array::from_fn(|side| diffusion * axis.second[side][i] + drift * axis.first[side][i])
    };
    axis.nodes.iter().enumerate().map(row).collect()
}

/// The volatilities during one time step.
#[derive(Clone, Copy)]
pub struct Volatilities {
    process: Process,
    rate: f64,
    foreign_rate: f64,
}

impl Volatilities {
    pub fn over(span: [f64; 2], underlying: &Diffusion, rates: &Rates) -> Self {
        Self {
            process: underlying.process_over(span),
            rate: rates.noise.volatility(span),
            foreign_rate: underlying
                .foreign_rate
                .as_ref()
                .map_or(0.0, |own| own.noise.volatility(span)),
        }
    }

    /// Whether they are the same, apart from rounding.
    pub fn are_like(self, other: Self) -> bool {
        [self.rate, self.foreign_rate] == [other.rate, other.foreign_rate]
            && (self.process.v0 - other.process.v0).abs() <= 1e-10 * self.process.v0
    }
}

impl Operator {
    /// A foreign rate takes the axis of the variance, under the measure of the currency that the pair is priced in.
    pub fn new(
        mesh: &Mesh,
        underlying: &Diffusion,
        rates: &Rates,
        volatilities: Volatilities,
    ) -> Self {
        let Volatilities { process, rate: eta, foreign_rate: foreign_eta } = volatilities;
        let foreign = underlying.foreign_rate.as_ref();
        let mut live = vec![1.0; mesh.spot.count()];
        mesh.barrier_nodes().for_each(|node| live[node] = 0.0);
        let scaled = |stencil: &Stencil, power: i32| {
            stencil.each_ref().map(|side| {
                (0..live.len())
                    .map(|i| live[i] * side[i] * mesh.spot.nodes[i].powi(power))
                    .collect()
            })
        };
        let variance = along(&mesh.variance, |node| match foreign {
            Some(own) => {
                let quanto = own.with_spot * foreign_eta * process.v0.sqrt();
                [0.5 * foreign_eta * foreign_eta, -own.noise.mean_reversion * node - quanto]
            }
            None => [0.5 * process.sigma.powi(2) * node, process.kappa * (process.theta - node)],
        });
        let rate = along(&mesh.rate, |z| [0.5 * eta * eta, -rates.noise.mean_reversion * z]);

        let (variances, count) = (mesh.variance.count(), mesh.rate.count());
        let line = |index: usize| {
            let (k, j) = (index / variances, index % variances);
            let v = if process.is_heston { mesh.variance.nodes[j] } else { process.v0 };
            let (by_v, by_z) = (at(&mesh.variance.first, j), at(&mesh.rate.first, k));
            let spot_rate = underlying.spot_with_rate * eta * v.sqrt();
            let [spot_variance, variance_rate] = match foreign {
                Some(own) => {
                    [own.with_spot * foreign_eta * v.sqrt(), own.with_rate * foreign_eta * eta]
                }
                None => [
                    process.rho * process.sigma * v,
                    underlying.variance_with_rate * process.sigma * eta * v.sqrt(),
                ],
            };
            let neighbours = |plane: usize| {
                let own_plane = f64::from(plane == 1);
                let own_row = [0.0, 1.0, 0.0];
                Neighbours {
                    lines: std::array::from_fn(|side| {
                        (k + plane - 1) * variances + (j + side).clamp(1, variances) - 1
                    }),
                    plain: std::array::from_fn(|side| {
                        own_plane * variance[j][side]
                            + own_row[side] * rate[k][plane]
                            + variance_rate * by_z[plane] * by_v[side]
                    }),
                    mixed: std::array::from_fn(|side| {
                        own_plane * spot_variance * by_v[side]
                            + own_row[side] * spot_rate * by_z[plane]
                    }),
                }
            };
            let planes = [1, 0, 2].into_iter().filter(|plane| (1..=count).contains(&(k + plane)));
            Line {
                half_variance: 0.5 * v,
                z: mesh.rate.nodes[k],
                drift: mesh.rate.nodes[k] - foreign.map_or(0.0, |_| mesh.variance.nodes[j]),
                neighbours: planes.map(neighbours).collect(),
            }
        };
        let lines = (0..mesh.lines()).map(line).collect();
        let [first, second] = [scaled(&mesh.spot.first, 1), scaled(&mesh.spot.second, 2)];
        let leveraged = (underlying.leverage.as_ref())
            .map(|_| Leveraged { second: second.clone(), mixed: first.clone() });
        Self { spot: SpotTerms { first, second, live }, variance, rate, lines, leveraged }
    }

    /// Sets the square of the leverage at each spot.
    pub fn set_leverage(&mut self, squares: &[f64]) {
        let Some(Leveraged { second, mixed }) = &mut self.leveraged else { return };
        for side in 0..3 {
            for (i, square) in squares.iter().enumerate() {
                self.spot.second[side][i] = square * second[side][i];
                mixed[side][i] = square.sqrt() * self.spot.first[side][i];
            }
        }
    }

    /// Sets `out` to line `index` of the result. `base` holds only the same line of the base.
    pub fn apply(
        &self,
        index: usize,
        (carry, blend): (Carry, Blend),
        [input, base]: [&[f64]; 2],
        out: &mut [f64],
        [mixed, others]: &mut [Vec<f64>; 2],
    ) {
        let width = self.spot.live.len();
        let line = &self.lines[index];
        let rows = |own: &Neighbours| own.lines.map(|line| &input[line * width..][..width]);
        let scaled = |weights: [f64; 3]| weights.map(|weight| weight * blend.scale);
        let own = &line.neighbours[0];
        let mut base = base;
        let mut keep = blend.keep;
        let (mut plain, mut by_spot) = (scaled(own.plain), scaled(own.mixed));
        plain[1] -= blend.less;
        let drift = blend.scale * (carry.drift + line.drift);
        by_spot[1] += if self.leveraged.is_none() { drift } else { 0.0 };
        combine(by_spot, rows(own), mixed);
        if line.neighbours.len() > 1 {
            zip(&mut *others, base).for_each(|(other, base)| *other = keep * base);
            for plane in &line.neighbours[1..] {
                add_plane([scaled(plane.plain), scaled(plane.mixed)], rows(plane), others, mixed);
            }
            (base, keep) = (others, 1.0);
        }
        let [diffusion, discount] = [line.half_variance, -(carry.rate + line.z)];
        let factors = [keep, blend.scale * diffusion, blend.scale * discount];
        let first = self.leveraged.as_ref().map_or(&self.spot.first, |own| &own.mixed);
        finish(&self.spot, first, [plain, factors], rows(own), [base, mixed], out);
        if self.leveraged.is_some() {
            add_slopes(&self.spot.first, drift, rows(own)[1], out);
        }
    }
}

#[inline(always)]
fn dot([a, b, c]: [f64; 3], [x, y, z]: [f64; 3], rest: f64) -> f64 {
    a.mul_add(x, b.mul_add(y, c.mul_add(z, rest)))
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn combine(weights: [f64; 3], [a, b, c]: [&[f64]; 3], out: &mut [f64]) {
    for (out, (&a, (&b, &c))) in zip(out, zip(a, zip(b, c))) {
        *out = dot(weights, [a, b, c], 0.0);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn add_plane(weights: [[f64; 3]; 2], [a, b, c]: [&[f64]; 3], plain: &mut [f64], mixed: &mut [f64]) {
    for ((plain, mixed), (&a, (&b, &c))) in zip(zip(plain, mixed), zip(a, zip(b, c))) {
        *plain = dot(weights[0], [a, b, c], *plain);
        *mixed = dot(weights[1], [a, b, c], *mixed);
    }
}

/// Adds `factor` times the first derivative of a line.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn add_slopes(first: &Stencil, factor: f64, line: &[f64], out: &mut [f64]) {
    let last = out.len() - 1;
    for (i, out) in out.iter_mut().enumerate() {
        let around = [line[i.saturating_sub(1)], line[i], line[last.min(i + 1)]];
        *out += factor * dot(at(first, i), around, 0.0);
    }
}

/// Adds up the terms of a line. `mixed` is still to be differentiated with respect to the spot, by `first`.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn finish(
    SpotTerms { second, live, .. }: &SpotTerms,
    first: &Stencil,
    [plain, [keep, diffusion, discount]]: [[f64; 3]; 2],
    [below, own, above]: [&[f64]; 3],
    [base, mixed]: [&[f64]; 2],
    out: &mut [f64],
) {
    let last = out.len() - 1;
    for (i, [left, right]) in [(0, [0, 1]), (last, [last - 1, last])] {
        let across = dot(plain, [below[i], own[i], above[i]], keep * base[i]);
        out[i] = dot(at(first, i), [mixed[left], mixed[i], mixed[right]], across)
            + discount * live[i] * own[i];
    }
    // Slices of equal length let the compiler drop the bounds checks in the loop.
    let count = last - 1;
    let [m0, m1, m2] = [&mixed[..count], &mixed[1..][..count], &mixed[2..][..count]];
    let [u0, u1, u2] = [&own[..count], &own[1..][..count], &own[2..][..count]];
    let [a, b, c] = [&first[0][1..][..count], &first[1][1..][..count], &first[2][1..][..count]];
    let [down, up] = [&second[0][1..][..count], &second[2][1..][..count]];
    let [below, above, base] = [&below[1..][..count], &above[1..][..count], &base[1..][..count]];
    let out = &mut out[1..][..count];
    let plain = [plain[0], plain[1] + discount, plain[2]];
    for i in 0..count {
        // Three short chains of operations, which the CPU overlaps.
        let across = dot(plain, [below[i], u1[i], above[i]], keep * base[i]);
        let bend = down[i].mul_add(u0[i] - u1[i], up[i] * (u2[i] - u1[i]));
        let slope = a[i].mul_add(m0[i], b[i].mul_add(m1[i], c[i] * m2[i]));
        out[i] = across + diffusion.mul_add(bend, slope);
    }
}

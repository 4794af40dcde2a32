//! The pricing equation's operator, applied a line at a time.

use multiversion::multiversion;

use super::Mesh;
use super::axis::{Axis, Stencil};
use crate::market::Rates;
use crate::models::Underlying;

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

/// What a line takes from three neighbours in the variance, at one rate.
#[derive(Clone, Copy)]
struct Neighbours {
    lines: [usize; 3],
    plain: [f64; 3],
    /// Under a derivative by the spot.
    mixed: [f64; 3],
}

pub struct Line {
    pub half_variance: f64,
    pub z: f64,
    /// Those at its own rate come first.
    neighbours: Vec<Neighbours>,
}

pub struct Operator {
    pub spot: SpotTerms,
    pub variance: Vec<[f64; 3]>,
    pub rate: Vec<[f64; 3]>,
    pub lines: Vec<Line>,
}

/// `out` becomes `keep` × `out` + `scale` × the operator on the input − `less` × the input.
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

impl Operator {
    pub fn new(mesh: &Mesh, underlying: &Underlying, rates: &Rates) -> Self {
        let (process, eta) = (underlying.process, rates.volatility);
        let live: Vec<f64> =
            (0..mesh.spot.count()).map(|i| f64::from(mesh.barrier != Some(i))).collect();
        let scaled = |stencil: &Stencil, power: i32| {
            stencil.each_ref().map(|side| {
                (0..live.len())
                    .map(|i| live[i] * side[i] * mesh.spot.nodes[i].powi(power))
                    .collect()
            })
        };
        let variance = along(&mesh.variance, |v| {
            [0.5 * process.sigma.powi(2) * v, process.kappa * (process.theta - v)]
        });
        let rate = along(&mesh.rate, |z| [0.5 * eta * eta, -rates.mean_reversion * z]);

        let (variances, count) = (mesh.variance.count(), mesh.rate.count());
        let line = |index: usize| {
            let (k, j) = (index / variances, index % variances);
            let v = if process.is_heston { mesh.variance.nodes[j] } else { process.v0 };
            let (by_v, by_z) = (at(&mesh.variance.first, j), at(&mesh.rate.first, k));
            let [spot_variance, spot_rate, variance_rate] = [
                process.rho * process.sigma * v,
                underlying.spot_with_rate * eta * v.sqrt(),
                underlying.variance_with_rate * process.sigma * eta * v.sqrt(),
            ];
            let neighbours = |plane: usize| {
                let (own_plane, own_row) = (f64::from(plane == 1), [0.0, 1.0, 0.0]);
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
                neighbours: planes.map(neighbours).collect(),
            }
        };
        let lines = (0..mesh.lines()).map(line).collect();
        Self {
            spot: SpotTerms {
                first: scaled(&mesh.spot.first, 1),
                second: scaled(&mesh.spot.second, 2),
                live,
            },
            variance,
            rate,
            lines,
        }
    }

    /// Fills the lines from `first` on. `scratch` holds a line and two more numbers.
    pub fn apply(
        &self,
        first: usize,
        carry: Carry,
        blend: Blend,
        input: &[f64],
        out: &mut [f64],
        scratch: &mut [f64],
    ) {
        let width = self.spot.live.len();
        for ((index, line), out) in
            self.lines.iter().enumerate().skip(first).zip(out.chunks_exact_mut(width))
        {
            let mixed = &mut scratch[1..=width];
            for (place, &(mut neighbours)) in line.neighbours.iter().enumerate() {
                neighbours.plain = neighbours.plain.map(|plain| plain * blend.scale);
                if place == 0 {
                    neighbours.plain[1] -= blend.less;
                    neighbours.mixed[1] += carry.drift + line.z;
                }
                let keep = if place == 0 { [blend.keep, 0.0] } else { [1.0; 2] };
                gather(
                    &neighbours,
                    neighbours.lines.map(|line| &input[line * width..][..width]),
                    keep,
                    out,
                    mixed,
                );
            }
            let factors = [1.0, line.half_variance, -(carry.rate + line.z)]
                .map(|factor| factor * blend.scale);
            add_spot_terms(&self.spot, factors, &input[index * width..][..width], scratch, out);
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn gather(
    &Neighbours { plain: p, mixed: m, .. }: &Neighbours,
    lines: [&[f64]; 3],
    keep: [f64; 2],
    out: &mut [f64],
    mixed: &mut [f64],
) {
    let count = out.len();
    let (below, own, above, mixed) =
        (&lines[0][..count], &lines[1][..count], &lines[2][..count], &mut mixed[..count]);
    for i in 0..count {
        out[i] = (keep[0] * out[i] + p[1] * own[i]) + (p[0] * below[i] + p[2] * above[i]);
        mixed[i] = (keep[1] * mixed[i] + m[1] * own[i]) + (m[0] * below[i] + m[2] * above[i]);
    }
}

/// `mixed` has a spare number at each end.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn add_spot_terms(
    terms: &SpotTerms,
    factors: [f64; 3],
    own: &[f64],
    mixed: &[f64],
    out: &mut [f64],
) {
    let (count, [scale, diffusion, discount]) = (out.len(), factors);
    let (own, live) = (&own[..count], &terms.live[..count]);
    let (a, b, c) = (&terms.first[0][..count], &terms.first[1][..count], &terms.first[2][..count]);
    let (below, here, above) = (&mixed[..count], &mixed[1..=count], &mixed[2..count + 2]);
    for i in 0..count {
        out[i] += scale * (a[i] * below[i] + b[i] * here[i] + c[i] * above[i])
            + discount * live[i] * own[i];
    }
    let inner = count - 2;
    let (a, c, out) =
        (&terms.second[0][1..=inner], &terms.second[2][1..=inner], &mut out[1..=inner]);
    let (below, here, above) = (&own[..inner], &own[1..=inner], &own[2..inner + 2]);
    for i in 0..inner {
        out[i] += diffusion * (a[i] * (below[i] - here[i]) + c[i] * (above[i] - here[i]));
    }
}

//! A time step under local volatility that is far less biased than Euler's.
//!
//! The log of the moneyness gains c₀ + c₁z + c₂z² for a normal draw z. c₁ has the mean volatility that a path meets
//! within the step, c₂ is Milstein's term, and c₀ keeps the forward. c₁ and c₂ are tabulated for each step.

use std::array::from_fn;

use crate::engines::grid::gather;
use crate::math::elementary::within;
use crate::math::simd::{WIDTH, each};
use crate::math::single::{Singles, split};
use crate::models::LocalVolatility;

/// Nodes are even in k / (scale + |k|), which takes one division and covers every k.
pub const CELLS: usize = 128;
const HALF: f32 = 0.5 * CELLS as f32;

/// No node and no path is further out in k.
pub const FARTHEST: f32 = 40.0;

/// The limits on c₁ and c₂. Only far wings reach them, and within them the series for c₀ is good to 1e-5.
const MOST_LINEAR: f64 = 3.0;
const MOST_SQUARE: f32 = 0.12;

/// For each cell: c₁ at its start, the rise of c₁ across it, and the same for c₂.
type Cells = [[f32; 4]; CELLS];

pub struct StepTable {
    scale: f32,
    is_flat: bool,
    /// c₁ and c₂ at each node, in double precision for differences between tables.
    nodes: Vec<[f64; 2]>,
    cells: Box<Cells>,
}

/// A number for c₁ and one for c₂ at each node, in whole blocks.
pub type ByNode = [Singles; (2 * CELLS + 2).div_ceil(WIDTH)];

/// The blocks of a [`ByNode`] of changes, from `first` on. The other blocks are 0.
pub struct Change {
    pub first: usize,
    pub blocks: Box<[Singles]>,
}

/// A function that is linear between nodes and flat beyond them, with its integral up to each.
struct Integrated {
    nodes: Vec<f64>,
    values: Vec<f64>,
    integrals: Vec<f64>,
    scale: f64,
}

/// Where a block of paths lies in a table.
pub struct Located {
    pub cells: [u32; WIDTH],
    pub shares: Singles,
    /// The four numbers of the cells.
    pub found: [Singles; 4],
}

impl Integrated {
    fn integral(&self, k: f64) -> f64 {
        let position = 0.5 * CELLS as f64 * (1.0 + k / (self.scale + k.abs()));
        let cell = (position as usize).min(CELLS - 1);
        let [start, end] = [cell, cell + 1].map(|node| self.nodes[node]);
        let inside = k.clamp(start, end);
        let slope =
            (self.values[cell + 1] - self.values[cell]) / (end - start).max(f64::MIN_POSITIVE);
        let last = self.values[cell] + slope * (inside - start);
        self.integrals[cell]
            + 0.5 * (self.values[cell] + last) * (inside - start)
            + last * (k - inside)
    }

    /// The means over the intervals of this length just below and just above `k`.
    fn means_beside(&self, k: f64, length: f64) -> [f64; 2] {
        let [below, at, above] = [k - length, k, k + length].map(|k| self.integral(k));
        [(at - below) / length, (above - at) / length]
    }
}

fn cells(nodes: &[[f64; 2]]) -> Box<Cells> {
    Box::new(from_fn(|cell| {
        let ([linear, square], [next_linear, next_square]) = (nodes[cell], nodes[cell + 1]);
        [linear, next_linear - linear, square, next_square - square].map(|term| term as f32)
    }))
}

/// The mean variance in each cell over the first step. Where a model jumps, the local variance at the very start is huge
/// at strikes that no path has yet reached. So early times count for at most twice the later ones, or the money.
fn first_variances(local: &LocalVolatility, end: f64, cells: &[[f64; 2]]) -> Vec<f64> {
    let [early, late] =
        [[0.0, 0.5 * end], [0.5 * end, end]].map(|span| local.variances(span, cells));
    let at_the_money = early[CELLS / 2];
    early
        .iter()
        .zip(late)
        .map(|(early, late)| late.midpoint(early.min(2.0 * late.max(at_the_money))))
        .collect()
}

impl StepTable {
    /// The volatility is `local` times the root of `variance`. `deviation` is about that of the paths at the end of the
    /// step, and places the nodes.
    pub fn new(local: &LocalVolatility, variance: f64, span: [f64; 2], deviation: f64) -> Self {
        let scale = (1.5 * deviation).clamp(1e-9, 2.0) as f32;
        let root_time = (variance * (span[1] - span[0])).sqrt();
        let is_flat = matches!(local, LocalVolatility::Flat(_));
        let nodes = match *local {
            LocalVolatility::Flat(volatility) => vec![[volatility * root_time, 0.0]; CELLS + 1],
            _ => Self::nodes(local, span, f64::from(scale), root_time),
        };
        Self { scale, is_flat, cells: cells(&nodes), nodes }
    }

    /// Means over intervals stand for the expectations along a step. Unlike values at points, they see a spike in the
    /// volatility at its true weight.
    fn nodes(local: &LocalVolatility, span: [f64; 2], scale: f64, root_time: f64) -> Vec<[f64; 2]> {
        let node = |i: usize| {
            let u = 2.0 * i as f64 / CELLS as f64 - 1.0;
            (scale * u / (1.0 - u.abs()).max(0.5 / CELLS as f64))
                .clamp(-f64::from(FARTHEST), f64::from(FARTHEST))
        };
        let ks = Vec::from_iter((0..=CELLS).map(node));
        let around = |i: usize| {
            let half = 0.5 * (ks[i] - ks[i.saturating_sub(1)]).min(ks[CELLS.min(i + 1)] - ks[i]);
            [(ks[i] - half).exp(), (ks[i] + half).exp()]
        };
        let cells = Vec::from_iter((0..=CELLS).map(around));
        let variances = if span[0] > 0.0 {
            local.variances(span, &cells)
        } else {
            first_variances(local, span[1], &cells)
        };
        let values = Vec::from_iter(
            variances.iter().map(|variance| (variance.sqrt() * root_time).min(MOST_LINEAR)),
        );
        let mut integrals = vec![0.0; CELLS + 1];
        for cell in (CELLS / 2..CELLS).chain((0..CELLS / 2).rev()) {
            let area = 0.5 * (values[cell] + values[cell + 1]) * (ks[cell + 1] - ks[cell]);
            match cell >= CELLS / 2 {
                true => integrals[cell + 1] = integrals[cell] + area,
                false => integrals[cell] = integrals[cell + 1] - area,
            }
        }
        let row = Integrated { nodes: ks, values, integrals, scale };
        let loadings = |(&k, &own): (&f64, &f64)| {
            // An interval of ±√1.5 deviations has the mean variance of the places that a path passes in the step.
            let length = |deviation: f64| (1.5f64.sqrt() * deviation).max(1e-9);
            let [below, above] = row.means_beside(k, length(own));
            let deviation = below.midpoint(above);
            let [below, above] =
                row.means_beside(k - 0.25 * deviation * deviation, length(deviation));
            let square = 0.5 * deviation * (above - below) / length(deviation);
            let square = square.clamp(-f64::from(MOST_SQUARE), f64::from(MOST_SQUARE));
            [below.midpoint(above) - deviation * square, square]
        };
        row.nodes.iter().zip(&row.values).map(loadings).collect()
    }

    /// The change from `base`, which has the same nodes. Gives `None` if there is none.
    pub fn change_from(&self, base: &Self, factor: f64) -> Option<Change> {
        let is_moved = |&node: &usize| self.nodes[node] != base.nodes[node];
        let first = 2 * (0..=CELLS).find(is_moved)? / WIDTH;
        let end = (2 * (0..=CELLS).rfind(is_moved)? + 2).div_ceil(WIDTH);
        let (new, old) = (self.nodes.as_flattened(), base.nodes.as_flattened());
        let change =
            |index: usize| new.get(index).map_or(0.0, |new| (factor * (new - old[index])) as f32);
        Some(Change {
            first,
            blocks: (first..end)
                .map(|block| from_fn(|lane| change(block * WIDTH + lane)))
                .collect(),
        })
    }

    #[inline(always)]
    pub fn locate(&self, k: &Singles) -> Located {
        let scale = self.scale;
        let position = each!(|k| HALF + (HALF - 1e-4) * k / (scale + k.abs()));
        let cells = each!(|position| split(position).0 % CELLS as u32);
        Located {
            cells,
            shares: each!(|position| split(position).1),
            found: gather::columns(&self.cells, &cells),
        }
    }

    /// The derivative of a position in the table, in cells, with respect to k.
    #[inline(always)]
    pub fn cells_a_unit(&self, k: &Singles) -> Singles {
        let scale = self.scale;
        each!(|k| HALF * scale / ((scale + k.abs()) * (scale + k.abs())))
    }

    /// c₁ and c₂ at these logs of the moneyness.
    #[inline(always)]
    pub fn loadings(&self, k: &Singles) -> [Singles; 2] {
        if self.is_flat {
            [[self.cells[0][0]; WIDTH], [0.0; WIDTH]]
        } else {
            self.locate(k).loadings()
        }
    }
}

impl Located {
    #[inline(always)]
    pub fn loadings(&self) -> [Singles; 2] {
        let Self { shares, found: [linear, linear_rise, square, square_rise], .. } = self;
        [
            each!(|shares, linear, linear_rise| shares.mul_add(linear_rise, linear)),
            each!(|shares, square, square_rise| shares.mul_add(square_rise, square)),
        ]
    }
}

/// The series of 1 / (1 − 2c) and of −½ ln(1 − 2c).
#[inline(always)]
fn series(c: f32) -> [f32; 2] {
    let c = within(c, 2.0 * MOST_SQUARE);
    let inverse = c.mul_add(c.mul_add(c.mul_add(c.mul_add(16.0, 8.0), 4.0), 2.0), 1.0);
    [inverse, c * c.mul_add(c.mul_add(c.mul_add(c.mul_add(3.2, 2.0), 4.0 / 3.0), 1.0), 1.0)]
}

/// What a step adds to the log of the moneyness, for a shock of this variance.
#[inline(always)]
pub fn increment(linear: f32, square: f32, shock: f32, variance: f32) -> f32 {
    let [inverse, log] = series(square * variance);
    shock.mul_add(
        shock.mul_add(square, linear),
        -(0.5 * linear * linear * variance).mul_add(inverse, log),
    )
}

/// The derivatives of [`increment`] with respect to `linear`, `square` and `shock`.
#[inline(always)]
pub fn increment_slopes(linear: f32, square: f32, shock: f32, variance: f32) -> [f32; 3] {
    let [inverse, _] = series(square * variance);
    let drift = linear * variance * inverse;
    [
        shock - drift,
        shock * shock - drift * drift - variance * inverse,
        (2.0 * square).mul_add(shock, linear),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::normal;

    #[test]
    fn a_step_keeps_the_forward() {
        for (linear, square) in [(0.05, 0.0), (0.1, -0.02), (0.3, -0.06), (0.2, 0.04)] {
            let shocks = (-900..=900).map(|i| 0.01 * f64::from(i));
            let grown = |z: f64| f64::from(increment(linear, square, z as f32, 1.0)).exp();
            let mean: f64 = shocks.map(|z| 0.01 * normal::density(z) * grown(z)).sum();
            assert!((mean - 1.0).abs() < 2e-6, "{linear}, {square}: {mean}");
        }
    }
}

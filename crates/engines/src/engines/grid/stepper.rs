//! One time step of the Hundsdorfer-Verwer scheme (in 't Hout and Foulon 2010).
//!
//! With P the product of the one-dimensional solves, it is written for the increments:
//! D = P dt F(U), E = P (dt F(U) + ½ dt F(D) - D), and the new values are U + D + E.

use std::iter::zip;

use multiversion::multiversion;
use rayon::prelude::*;

use super::Mesh;
use super::operator::{Blend, Carry, Operator};
use super::tridiagonal::{LANES, Lanes, Shared, Tile};

/// ½ + √3/6, the least weight that is stable with mixed derivatives and convection.
const THETA: f64 = 0.788_675_134_594_812_9;

/// A step on fewer nodes than this runs on one thread. Larger steps are split into tasks of `NODES_A_TASK` nodes.
const SHARED_FROM: usize = 16_384;
const NODES_A_TASK: usize = 4096;

/// The number of pieces, of `piece` nodes each, that make one task for `with_min_len`.
pub fn pieces_a_task(piece: usize, nodes: usize) -> usize {
    if nodes < SHARED_FROM { nodes } else { NODES_A_TASK.div_ceil(piece) }
}

/// Added to the equation, this keeps values far from a payoff out of the slow subnormal numbers.
const NEGLIGIBLE: f64 = 1e-100;

pub struct Stepper {
    operator: Operator,
    width: usize,
    tiles: Vec<Tile>,
    floor: Vec<f64>,
    predicted: Vec<f64>,
    corrected: Vec<f64>,
}

/// Scratch space for one thread's work on a tile.
struct Scratch {
    lines: [Vec<f64>; 2],
    tile: Vec<f64>,
    lanes: Vec<Lanes>,
}

impl Scratch {
    fn new(width: usize) -> Self {
        let line = vec![0.0; width];
        Self {
            tile: line.repeat(LANES),
            lines: [line.clone(), line],
            lanes: vec![[0.0; LANES]; width],
        }
    }
}

impl Stepper {
    pub fn new(mesh: &Mesh, operator: Operator) -> Self {
        let width = mesh.spot.count();
        let tiles = mesh.lines().div_ceil(LANES);
        let zeros = vec![0.0; mesh.nodes()];
        Self {
            operator,
            width,
            tiles: (0..tiles).map(|_| Tile::new(width)).collect(),
            floor: vec![NEGLIGIBLE; width],
            predicted: zeros.clone(),
            corrected: zeros,
        }
    }

    /// Sets the square of the leverage at each spot, for the steps that follow.
    pub fn set_leverage(&mut self, squares: &[f64]) {
        self.operator.set_leverage(squares);
        self.tiles.iter_mut().for_each(|tile| tile.is_stale = true);
    }

    /// Takes `values` back by `step`, with `source` added to the equation.
    pub fn step(&mut self, values: &mut [f64], step: f64, carry: Carry, source: Option<&[f64]>) {
        let Self { operator, width, tiles, floor, predicted, corrected } = self;
        let operator = &*operator;
        let width = *width;
        let weight = THETA * step;
        let across = [&operator.variance, &operator.rate].map(|along| Shared::new(along, weight));
        let tiles_a_task = pieces_a_task(LANES * width, values.len());
        let room = || Scratch::new(width);

        let first = (carry, Blend { keep: step, scale: step, less: 0.0 });
        let both =
            predicted.par_chunks_mut(LANES * width).zip(corrected.par_chunks_mut(LANES * width));
        tiles.par_iter_mut().zip(both).enumerate().with_min_len(tiles_a_task).for_each_init(
            room,
            |Scratch { lines, tile: bases, lanes }, (index, (tile, (predicted, explicit)))| {
                for (line, out) in zip(index * LANES.., explicit.chunks_exact_mut(width)) {
                    let base = source.map_or(&floor[..], |source| {
                        zip(&mut *bases, &source[line * width..][..width])
                            .for_each(|(base, source)| *base = source + NEGLIGIBLE);
                        &bases[..width]
                    });
                    operator.apply(line, first, [values, base], out, lines);
                }
                tile.set(&operator.lines[index * LANES..], carry, weight);
                tile.solve(&operator.spot, explicit, predicted, lanes);
            },
        );
        solve_across(&across, operator, predicted);

        let second = (carry, Blend { keep: 1.0, scale: 0.5 * step, less: 1.0 });
        let both = tiles.par_iter_mut().zip(corrected.par_chunks_mut(LANES * width));
        both.enumerate().with_min_len(tiles_a_task).for_each_init(
            room,
            |Scratch { lines, tile: given, lanes }, (index, (tile, corrected))| {
                let pairs = zip(corrected.chunks_exact(width), given.chunks_exact_mut(width));
                for (line, (explicit, out)) in zip(index * LANES.., pairs) {
                    operator.apply(line, second, [predicted, explicit], out, lines);
                }
                tile.solve(&operator.spot, &given[..corrected.len()], corrected, lanes);
            },
        );
        solve_across(&across, operator, corrected);

        let increments = predicted.par_chunks(NODES_A_TASK).zip(corrected.par_chunks(NODES_A_TASK));
        let together = pieces_a_task(NODES_A_TASK, values.len());
        values
            .par_chunks_mut(NODES_A_TASK)
            .zip(increments)
            .with_min_len(together)
            .for_each(|(values, (predicted, corrected))| add(values, predicted, corrected));
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn add(values: &mut [f64], predicted: &[f64], corrected: &[f64]) {
    for (value, (predicted, corrected)) in zip(values, zip(predicted, corrected)) {
        *value += predicted + corrected;
    }
}

/// Solves along the variance, one plane of constant rate at a time, and then along the rate.
fn solve_across([variance, rate]: &[Shared; 2], operator: &Operator, values: &mut [f64]) {
    let width = operator.spot.live.len();
    let variances = operator.variance.len();
    let rates = operator.rate.len();
    let plane = width * variances;
    let nodes = values.len();
    if variances > 1 {
        let planes = values.par_chunks_mut(plane).with_min_len(pieces_a_task(plane, nodes));
        planes.for_each(|plane| variance.solve(&mut plane.chunks_mut(width).collect::<Vec<_>>()));
    }
    if rates > 1 {
        let length = (NODES_A_TASK / rates).max(256);
        let mut columns: Vec<Vec<&mut [f64]>> =
            (0..plane.div_ceil(length)).map(|_| Vec::with_capacity(rates)).collect();
        for plane in values.chunks_mut(plane) {
            zip(&mut columns, plane.chunks_mut(length))
                .for_each(|(column, part)| column.push(part));
        }
        columns
            .par_iter_mut()
            .with_min_len(pieces_a_task(length * rates, nodes))
            .for_each(|column| rate.solve(column));
    }
}

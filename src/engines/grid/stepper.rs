//! One time step of the Hundsdorfer-Verwer scheme (in 't Hout and Foulon 2010).
//!
//! With P the product of the one-dimensional solves, it is written for the increments:
//! D = P dt F(U), E = P (dt F(U) + ½ dt F(D) - D), and the new values are U + D + E.

use std::iter::zip;

use rayon::prelude::*;

use super::Mesh;
use super::operator::{Blend, Carry, Operator};
use super::tridiagonal::{LANES, Shared, Tile};

/// ½ + √3/6, the least weight that is stable with mixed derivatives and convection.
const THETA: f64 = 0.788_675_134_594_812_9;

/// Fewer nodes than this are not worth handing to another thread within a step.
const NODES_A_TASK: usize = 16_384;

/// Added to the equation, this keeps values far from a payoff out of the slow subnormal numbers.
const NEGLIGIBLE: f64 = 1e-100;

pub struct Stepper {
    operator: Operator,
    width: usize,
    tiles: Vec<Tile>,
    /// The step and the carry that the tiles are factored for.
    factored: Option<(f64, Carry)>,
    predicted: Vec<f64>,
    corrected: Vec<f64>,
}

impl Stepper {
    pub fn new(mesh: &Mesh, operator: Operator) -> Self {
        let (width, tiles) = (mesh.spot.count(), mesh.lines().div_ceil(LANES));
        let zeros = vec![0.0; mesh.nodes()];
        Self {
            operator,
            width,
            tiles: (0..tiles).map(|_| Tile::new(width)).collect(),
            factored: None,
            predicted: zeros.clone(),
            corrected: zeros,
        }
    }

    /// Takes `values` back by `step`, with `source` added to the equation.
    pub fn step(&mut self, values: &mut [f64], step: f64, carry: Carry, source: Option<&[f64]>) {
        let Self { operator, width, tiles, predicted, corrected, .. } = self;
        let (operator, width, weight) = (&*operator, *width, THETA * step);
        let stale = self.factored.replace((step, carry)) != Some((step, carry));
        let across = [&operator.variance, &operator.rate].map(|along| Shared::new(along, weight));
        let tiles_a_task = NODES_A_TASK.div_ceil(LANES * width);
        let buffers = || (vec![0.0; width + 2], vec![[0.0; LANES]; width]);

        match source {
            Some(source) => zip(corrected.iter_mut(), source)
                .for_each(|(own, source)| *own = source + NEGLIGIBLE),
            None => corrected.fill(NEGLIGIBLE),
        }
        let first = Blend { keep: step, scale: step, less: 0.0 };
        let both =
            predicted.par_chunks_mut(LANES * width).zip(corrected.par_chunks_mut(LANES * width));
        tiles.par_iter_mut().zip(both).enumerate().with_min_len(tiles_a_task).for_each_init(
            buffers,
            |(scratch, work), (index, (tile, (predicted, explicit)))| {
                if stale {
                    tile.factor(&operator.spot, &operator.lines[index * LANES..], carry, weight);
                }
                operator.apply(index * LANES, carry, first, values, explicit, scratch);
                predicted.copy_from_slice(explicit);
                tile.solve(&operator.spot, predicted, work);
            },
        );
        solve_across(&across, operator, predicted);

        let second = Blend { keep: 1.0, scale: 0.5 * step, less: 1.0 };
        tiles
            .par_iter()
            .zip(corrected.par_chunks_mut(LANES * width))
            .enumerate()
            .with_min_len(tiles_a_task)
            .for_each_init(buffers, |(scratch, work), (index, (tile, corrected))| {
                operator.apply(index * LANES, carry, second, predicted, corrected, scratch);
                tile.solve(&operator.spot, corrected, work);
            });
        solve_across(&across, operator, corrected);

        let increments =
            predicted.par_chunks(2 * NODES_A_TASK).zip(corrected.par_chunks(2 * NODES_A_TASK));
        values.par_chunks_mut(2 * NODES_A_TASK).zip(increments).for_each(
            |(values, (predicted, corrected))| {
                zip(values, zip(predicted, corrected))
                    .for_each(|(value, (predicted, corrected))| *value += predicted + corrected);
            },
        );
    }
}

/// The solves along the variance, a plane of one rate at a time, and then along the rate.
fn solve_across([variance, rate]: &[Shared; 2], operator: &Operator, values: &mut [f64]) {
    let (width, variances, rates) =
        (operator.spot.live.len(), operator.variance.len(), operator.rate.len());
    let plane = width * variances;
    if variances > 1 {
        let planes = values.par_chunks_mut(plane).with_min_len(NODES_A_TASK.div_ceil(plane));
        planes.for_each(|plane| variance.solve(&mut plane.chunks_mut(width).collect::<Vec<_>>()));
    }
    if rates > 1 {
        let length = (NODES_A_TASK / rates).max(LANES);
        let mut columns: Vec<Vec<&mut [f64]>> =
            (0..plane.div_ceil(length)).map(|_| Vec::with_capacity(rates)).collect();
        for plane in values.chunks_mut(plane) {
            zip(&mut columns, plane.chunks_mut(length))
                .for_each(|(column, part)| column.push(part));
        }
        columns.par_iter_mut().with_min_len(2).for_each(|column| rate.solve(column));
    }
}

//! Derivatives along many changes of the market, from one pass back through the payoffs and the steps.
//!
//! The pass gives the derivative with respect to every constant of a payoff, every node of a step's table and every
//! loading. A change of the market moves those numbers, and its derivative is the sum of the products.

use std::iter::zip;
use std::sync::Arc;

use super::model::{History, Model, ONES, Stepper};
use crate::base::{Context, Result};
use crate::engines::local_step::{ByNode, CELLS, Change, increment_slopes};
use crate::engines::simulation::PathPayoff;
use crate::math::graph::{Program, Tape};
use crate::math::simd::{BLOCKS, Block, WIDTH, ZEROS, each, fused};
use crate::math::single::Singles;

/// How the numbers of a simulation move with one input of the market.
pub struct Direction {
    /// For each asset, nothing or the change in the table of each step.
    tables: Vec<Vec<Option<Change>>>,
    /// The change in each loading, and then in each correlation of a quanto.
    loadings: Vec<f64>,
    /// For each payoff, the constants that change, with their changes.
    constants: Vec<Vec<(usize, f64)>>,
}

/// A weighted sum of payoffs.
pub type Sum = Vec<(usize, f32)>;

pub struct Adjoint<'a> {
    pub model: &'a Model,
    pub programs: &'a [Program],
    pub sums: &'a [Sum],
    pub directions: &'a [Direction],
    pub context: &'a Context,
}

impl Model {
    fn loadings(&self) -> impl Iterator<Item = f64> {
        self.root.iter().copied().chain(self.quantos.iter().map(|&(_, correlation)| correlation))
    }
}

impl Direction {
    /// The changes from one model and its programs to another with its constants, per unit of `step`.
    pub fn new(
        (base, programs): (&Model, &[Program]),
        (moved, constants): (&Model, &[Vec<f64>]),
        step: f64,
    ) -> Self {
        let of_asset = |(base, moved): (&Arc<_>, &Arc<super::model::AssetSteps>)| match Arc::ptr_eq(
            base, moved,
        ) {
            true => Vec::new(),
            false => zip(&base.tables, &moved.tables)
                .map(|(base, moved)| moved.change_from(base, step.recip()))
                .collect(),
        };
        let of_program = |(program, constants): (&Program, &Vec<f64>)| {
            let changes =
                zip(program.constants(), constants).map(|(base, moved)| (moved - base) / step);
            changes.enumerate().filter(|(_, change)| change.abs() > 0.0).collect()
        };
        Self {
            tables: zip(&base.assets, &moved.assets).map(of_asset).collect(),
            loadings: zip(base.loadings(), moved.loadings())
                .map(|(base, moved)| (moved - base) / step)
                .collect(),
            constants: zip(programs, constants).map(of_program).collect(),
        }
    }
}

fn add_scaled(total: &mut Block, factor: f64, lanes: &Singles) {
    zip(total, lanes).for_each(|(total, &lane)| *total += factor * f64::from(lane));
}

impl PathPayoff<Stepper<'_>> for Adjoint<'_> {
    /// For each sum, the lanes of its derivative along each direction, and last those of its value.
    type Sums = Vec<Vec<Block>>;

    fn finish(self, blocks: &[History]) -> Result<Self::Sums> {
        let mut slopes = vec![vec![[0.0; WIDTH]; blocks[0].values.len()]; blocks.len()];
        let mut of_sum = |(index, sum): (usize, &Sum)| {
            slopes.iter_mut().filter(|_| index > 0).for_each(|own| own.fill([0.0; WIDTH]));
            let mut totals = vec![ZEROS; self.directions.len() + 1];
            for &(payoff, weight) in sum {
                let mut tape = Tape::new(&self.programs[payoff], true);
                for (history, slopes) in zip(blocks, &mut slopes) {
                    self.context.poll()?;
                    tape.forward(&history.values);
                    tape.output(0).for_each(|value| {
                        add_scaled(&mut totals[self.directions.len()], f64::from(weight), value)
                    });
                    tape.backward(weight, slopes);
                }
                for (total, direction) in zip(&mut totals, self.directions) {
                    let changes = direction.constants[payoff].iter();
                    changes.for_each(|&(constant, change)| {
                        add_scaled(total, change, &tape.constant_slopes()[constant])
                    });
                }
            }
            self.through_steps(blocks, &mut slopes, &mut totals)?;
            Ok(totals)
        };
        self.sums.iter().enumerate().map(&mut of_sum).collect()
    }
}

impl Adjoint<'_> {
    /// Takes the derivatives with respect to the paths back to today, and adds what the model's numbers contribute.
    fn through_steps(
        &self,
        blocks: &[History],
        slopes: &mut [Vec<Singles>],
        totals: &mut [Block],
    ) -> Result<()> {
        let model = self.model;
        let mut by_loading = vec![[0.0; WIDTH]; model.loadings().count()];
        let has_loadings =
            self.directions.iter().any(|own| own.loadings.iter().any(|&change| change != 0.0));
        let mut by_node = vec![[[0.0; WIDTH]; _]; WIDTH];
        for step in (0..model.steps()).rev() {
            self.context.poll()?;
            let (of_root, of_quantos) = by_loading.split_at_mut(model.root.len());
            zip(blocks, &mut *slopes).for_each(|(history, slopes)| {
                model.quantos_back(step, history, slopes, of_quantos)
            });
            for (asset, of_root) in of_root.chunks_mut(model.assets.len()).enumerate() {
                let of_root = if has_loadings { of_root } else { &mut [] };
                for (history, slopes) in zip(blocks, &mut *slopes) {
                    model.step_back([step, asset], history, slopes, &mut by_node, of_root);
                }
                let changes = self
                    .directions
                    .iter()
                    .map(|own| own.tables[asset].get(step).and_then(Option::as_ref));
                let changes = Vec::from_iter(
                    changes.enumerate().filter_map(|(place, change)| Some((place, change?))),
                );
                fused! {
                    for (lane, slopes) in by_node.iter_mut().enumerate() {
                        for &(place, change) in &changes {
                            totals[place][lane] += f64::from(dot(slopes, change));
                        }
                        *slopes = [[0.0; WIDTH]; _];
                    }
                }
            }
        }
        for (total, direction) in zip(totals, self.directions) {
            zip(&direction.loadings, &by_loading)
                .for_each(|(&change, slope)| add_scaled(total, change, slope));
        }
        Ok(())
    }
}

#[inline(always)]
fn dot(slopes: &ByNode, Change { first, blocks }: &Change) -> f32 {
    let mut total = [0.0; WIDTH];
    for (a, b) in zip(&slopes[*first..], blocks) {
        total = each!(|total, a, b| a.mul_add(b, total));
    }
    // Otherwise the compiler fits the loop to the last sums, and takes two numbers at a time.
    let total: Singles = std::hint::black_box(total);
    let mut eights = [0.0; 8];
    for (lane, sum) in eights.iter_mut().enumerate() {
        *sum = (total[lane] + total[lane + 8]) + (total[lane + 16] + total[lane + 24]);
    }
    ((eights[0] + eights[4]) + (eights[2] + eights[6]))
        + ((eights[1] + eights[5]) + (eights[3] + eights[7]))
}

impl Model {
    /// Passes the derivatives at the end of a step on to the deviations that a quanto's drift is made of.
    fn quantos_back(
        &self,
        step: usize,
        history: &History,
        slopes: &mut [Singles],
        by_correlation: &mut [Singles],
    ) {
        let end = (step + 1) * self.inputs_a_date() * BLOCKS;
        let deviations = end + self.assets.len() * BLOCKS;
        fused! {
            for (&(places, correlation), by_correlation) in zip(&self.quantos, by_correlation) {
                for block in 0..BLOCKS {
                    let slope = slopes[end + places[0] * BLOCKS + block];
                    let indices = places.map(|place| deviations + place * BLOCKS + block);
                    let [own, of_pair] = indices.map(|index| &history.values[index]);
                    *by_correlation = each!(|by_correlation, slope, own, of_pair| by_correlation + slope * own * of_pair);
                    for (index, other) in zip(indices, [of_pair, own]) {
                        let total = &mut slopes[index];
                        *total = each!(|total, slope, other| total + correlation as f32 * slope * other);
                    }
                }
            }
        }
    }

    /// Passes the derivatives at the end of one asset's step on to its start, to each lane's copy of its table, and to
    /// its loadings.
    fn step_back(
        &self,
        [step, asset]: [usize; 2],
        history: &History,
        slopes: &mut [Singles],
        by_node: &mut [ByNode],
        by_loading: &mut [Singles],
    ) {
        let count = self.assets.len() * BLOCKS;
        let table = &self.assets[asset].tables[step];
        let start = (step * self.inputs_a_date() + asset) * BLOCKS;
        let end = start + self.inputs_a_date() * BLOCKS;
        let draws =
            &history.draws[step * self.draws_a_step() * BLOCKS..][..self.draws_a_step() * BLOCKS];
        let by_node = &mut by_node[..WIDTH];
        fused! {
            for block in 0..BLOCKS {
                let (x, slope) = (&history.values[start + block], slopes[end + block]);
                let shock = &draws[count + asset * BLOCKS + block];
                let variance = draws.get(2 * count + asset * BLOCKS + block).unwrap_or(&ONES);
                let located = table.locate(x);
                let [linear, square] = located.loadings();
                let by_term = |term: usize| each!(|slope, linear, square, shock, variance| slope * increment_slopes(linear, square, shock, variance)[term]);
                let (mut by_linear, by_square, by_shock): (Singles, Singles, Singles) = (by_term(0), by_term(1), by_term(2));
                if self.keeps_deviations {
                    let by_deviation = &slopes[end + count + block];
                    by_linear = each!(|by_linear, by_deviation, variance| by_deviation.mul_add(variance.sqrt(), by_linear));
                }
                let ([_, linear_rise, _, square_rise], shares, per_unit) = (&located.found, &located.shares, table.cells_a_unit(x));
                let earlier = &mut slopes[start + block];
                *earlier = each!(|earlier, slope, by_linear, by_square, linear_rise, square_rise, per_unit| {
                    by_linear.mul_add(linear_rise, by_square * square_rise).mul_add(per_unit, earlier + slope)
                });
                let added: [[f32; 4]; WIDTH] = each!(|by_linear, by_square, shares| {
                    [by_linear * (1.0 - shares), by_square * (1.0 - shares), by_linear * shares, by_square * shares]
                });
                for lane in 0..WIDTH {
                    let own = &mut by_node[lane].as_flattened_mut()[2 * (located.cells[lane] as usize % CELLS)..][..4];
                    let sums = [own[0] + added[lane][0], own[1] + added[lane][1], own[2] + added[lane][2], own[3] + added[lane][3]];
                    own.copy_from_slice(&sums);
                }
                for (total, draws) in zip(&mut *by_loading, draws.as_chunks::<BLOCKS>().0) {
                    let draw = &draws[block];
                    *total = each!(|total, by_shock, draw| by_shock.mul_add(draw, total));
                }
            }
        }
    }
}

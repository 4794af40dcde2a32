//! A Bermudan option on cash flows under Hull-White, by quadrature from each exercise date back to the one before.
//!
//! The panels end where the best choice changes, so every integrand is smooth and the error falls exponentially.

use std::convert::Infallible;
use std::iter::zip;

use crate::base::{Context, Result};
use crate::math::roots::{Point, bracketed};
use crate::math::{Estimate, normal, quadrature};
use crate::models::hull_white::Deflated;
use crate::quotes::HullWhite;

/// The width of a panel in units of the narrowest feature: for the price, and for the price that judges its error.
const PANEL_WIDTHS: [f64; 2] = [16.0, 20.0];

/// Dates between which the state moves by less than this share of its deviation are given the same state.
const LEAST_MOVE: f64 = 2e-3;

/// The number of cells in which a change of the best choice is looked for.
const CELLS: u32 = 48;

/// Exercise dates that share a standard normal state, which is `memory` × the state before + `deviation` × a new draw.
struct Stage {
    exercises: Vec<Deflated>,
    memory: f64,
    deviation: f64,
}

/// The option's values at a stage, as rising states and those values times their weights.
struct Values<'a> {
    stage: &'a Stage,
    reach: f64,
    states: Vec<f64>,
    weighted: Vec<f64>,
}

/// `exercises` has each rising date with the flows that it gives, all deflated to one horizon.
pub fn price(
    exercises: Vec<(f64, Deflated)>,
    model: &HullWhite,
    context: &Context,
) -> Result<Estimate> {
    let mut error = exercises.iter().map(|(_, flows)| flows.rounding()).fold(0.0, f64::max);
    let mut stages: Vec<Stage> = Vec::new();
    let mut before = 0.0;
    for (time, flows) in exercises {
        let variance = model.variance([0.0, time]);
        let new_share =
            if variance > 0.0 { (model.variance([before, time]) / variance).min(1.0) } else { 1.0 };
        match stages.last_mut().filter(|_| new_share.sqrt() < LEAST_MOVE) {
            Some(stage) => {
                error += new_share.sqrt() * (flows.at(0.5) - flows.at(-0.5)).abs();
                stage.exercises.push(flows);
            }
            None => {
                stages.push(Stage {
                    exercises: vec![flows],
                    memory: (1.0 - new_share).sqrt(),
                    deviation: new_share.sqrt(),
                });
                before = time;
            }
        }
    }
    let [fine, coarse] = PANEL_WIDTHS.map(|width| {
        let step = |later: Option<Values>, stage| {
            context.poll().map(|()| Some(Stage::values(stage, later.as_ref(), width)))
        };
        let first = stages.iter().rev().try_fold(None, step)?;
        Result::<f64>::Ok(first.map_or(0.0, |first| first.mean_given(0.0)))
    });
    let fine = fine?;
    Ok(Estimate::new(fine.max(0.0), error + (fine - coarse?).abs()))
}

impl Values<'_> {
    /// The mean value, given the state at the stage before.
    fn mean_given(&self, earlier: f64) -> f64 {
        let Stage { memory, deviation, .. } = *self.stage;
        let centre = memory * earlier;
        let [first, end] = [-1.0, 1.0].map(|side| {
            self.states.partition_point(|&state| state < centre + side * self.reach * deviation)
        });
        let near = zip(&self.states[first..end], &self.weighted[first..end]);
        near.map(|(state, value)| value * normal::density((state - centre) / deviation))
            .sum::<f64>()
            / deviation
    }
}

impl Stage {
    fn values<'a>(&'a self, later: Option<&Values>, panel_width: f64) -> Values<'a> {
        // A choice is one of the exercises, or after them, to wait.
        let value = |choice: usize, state: f64| match self.exercises.get(choice) {
            Some(flows) => flows.at(state),
            None => later.map_or(0.0, |later| later.mean_given(state)),
        };
        let best = |state: f64| {
            let values = (0..=self.exercises.len()).map(|choice| (value(choice, state), choice));
            values.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, choice)| choice)
        };
        let reach = self.exercises.iter().map(Deflated::reach).fold(0.0, f64::max);
        let edge = |cell: u32| reach * (2.0 * f64::from(cell) / f64::from(CELLS) - 1.0);
        // Each piece is its lowest state, and the choice that is best from there on.
        let mut pieces = vec![(-reach, best(-reach))];
        for cell in 1..=CELLS {
            let (left, right) = (pieces[pieces.len() - 1].1, best(edge(cell)));
            if left != right {
                let gain = |state: f64| value(right, state) - value(left, state);
                let ends = [cell - 1, cell].map(edge).map(|x| Point { x, y: gain(x) });
                let Ok(boundary) = bracketed::<Infallible>(ends, 1e-9, |state| Ok(gain(state)));
                pieces
                    .push((boundary.filter(|state| state.is_finite()).unwrap_or(ends[0].x), right));
            }
        }
        pieces.push((reach, 0));

        let sharpness = later.map_or(0.0, |later| later.stage.memory / later.stage.deviation);
        let widest = panel_width / sharpness.hypot(1.0 / self.deviation).max(2.0);
        let mut values = Values { stage: self, reach, states: Vec::new(), weighted: Vec::new() };
        for &[(low, choice), (high, _)] in pieces.array_windows() {
            let count = ((high - low) / widest).ceil();
            for panel in 0..count as u32 {
                let [from, to] =
                    [panel, panel + 1].map(|end| low + (high - low) * f64::from(end) / count);
                let [states, weights] = quadrature::rule(from, to);
                values.weighted.extend(
                    zip(states, weights).map(|(state, weight)| weight * value(choice, state)),
                );
                values.states.extend(states);
            }
        }
        values
    }
}

//! Derivatives of simulated trades, path by path. All the first ones come from one pass back through the paths, and
//! the second ones are differences of such deltas.

use std::iter::zip;

use super::moves::{Move, Wanted};
use super::pricer::{Pricer, live};
use super::rows::{Input, Measure, Sensitivities};
use super::simulation::positions;
use crate::base::{Context, Result, parallel};
use crate::engines::Value;
use crate::engines::local_paths::Paths;
use crate::market::{RiskFactor, Scenario};

/// The step towards a moved market, as a share of a spot or in the input's own unit. It moves only tables and constants.
const STEP: f64 = 1e-6;

/// The step between two deltas, as a share of the spot's standard deviation.
const GAMMA_STEP: f64 = 0.1;

pub struct Pathwise<'a> {
    pub pricer: &'a Pricer<'a>,
    pub paths: &'a Paths,
    /// The sums of the trades whose derivatives are wanted: each trade's index in the group, with its quantity.
    pub sums: &'a [Vec<(usize, f64)>],
}

impl Pathwise<'_> {
    /// For each sum, its derivative along each move, and last its value.
    fn slopes(
        &self,
        start: &Scenario,
        moves: &[(RiskFactor, f64)],
        context: &Context,
    ) -> Result<Vec<Vec<Value>>> {
        let all = self.pricer.group.all();
        let trades = live(&all, start);
        if trades.is_empty() {
            return Ok(vec![vec![Value::default(); moves.len() + 1]; self.sums.len()]);
        }
        let scenarios =
            parallel::try_map(moves, |&(factor, step)| start.shifted(&[factor.by(step)]))?;
        let moved = Vec::from_iter(scenarios.iter().map(|scenario| live(&all, scenario)));
        let moved = Vec::from_iter(
            zip(&scenarios, &moved)
                .zip(moves)
                .map(|((own, trades), &(_, step))| (own, positions(trades, own), step)),
        );
        let among_live = |&(place, quantity): &(usize, f64)| {
            Some((trades.iter().position(|own| own.place == place)?, quantity))
        };
        let sums =
            Vec::from_iter(self.sums.iter().map(|sum| sum.iter().filter_map(among_live).collect()));
        self.paths.slopes((start, &positions(&trades, start)), &moved, &sums, context)
    }

    fn with_step(&self, factor: RiskFactor, today: &Scenario) -> (RiskFactor, f64) {
        let step = match factor {
            RiskFactor::Spot(asset) => STEP * today.data.assets[asset].forwards.spot(),
            RiskFactor::CorrelationOf(assets) => -STEP.copysign(today.data.correlation_of(assets)),
            _ => STEP,
        };
        (factor, step)
    }

    /// Adds the derivatives along `moves` to those of each sum, and gives the sums' values.
    pub fn add_first(
        &self,
        moves: &[Move],
        found: &mut [Sensitivities],
        today: &Scenario,
        context: &Context,
    ) -> Result<Vec<Value>> {
        let group = self.pricer.group;
        let (start, time_steps) = group.theta_steps(today)?;
        let time_step = time_steps.into_iter().fold(STEP, f64::min);
        let mut moves = moves.to_vec();
        moves.retain(|own| {
            group.trades.iter().any(|trade| own.reaches(trade, group.method, &today.data))
        });
        // Theta needs a pass of its own if something happens today.
        let (later, now): (Vec<Move>, Vec<Move>) =
            moves.into_iter().partition(|own| own.input == Input::Theta && start.elapsed > 0.0);
        let mut pass = |start: &Scenario, moves: &[Move], context: &Context| {
            let step = |own: &Move| {
                if own.input == Input::Theta {
                    (own.factor, time_step)
                } else {
                    self.with_step(own.factor, today)
                }
            };
            let mut slopes =
                self.slopes(start, &Vec::from_iter(moves.iter().map(step)), context)?;
            let values = Vec::from_iter(slopes.iter_mut().filter_map(Vec::pop));
            for (found, slopes) in zip(&mut *found, slopes) {
                zip(moves, slopes)
                    .for_each(|(own, slope)| *found.of(own.input).at(own.bucket) = slope);
            }
            Result::<_>::Ok(values)
        };
        if !later.is_empty() {
            pass(&start, &later, &context.without_progress())?;
        }
        pass(today, &now, context)
    }

    pub fn add_second(
        &self,
        wanted: &Wanted,
        found: &mut [Sensitivities],
        today: &Scenario,
        context: &Context,
    ) -> Result<()> {
        let (group, assets) = (self.pricer.group, &self.pricer.group.dependencies.assets);
        for &asset in assets {
            let step = group.spot_step(asset, GAMMA_STEP, &today.data, context)?;
            let others = Vec::from_iter(
                assets
                    .iter()
                    .copied()
                    .filter(|&other| other == asset || wanted.has(Measure::CrossGamma)),
            );
            let moves = Vec::from_iter(
                others.iter().map(|&other| self.with_step(RiskFactor::Spot(other), today)),
            );
            for side in [1.0, -1.0] {
                let start = today.shifted(&[RiskFactor::Spot(asset).by(side * step)])?;
                for (found, deltas) in zip(
                    &mut *found,
                    self.slopes(&start, &moves, &context.part(1, 2 * assets.len()))?,
                ) {
                    for (&other, delta) in zip(&others, deltas) {
                        // A cross gamma is the mean of its two estimates.
                        let share = if other == asset { 0.5 } else { 0.25 };
                        found
                            .of(Input::second_order([asset, other]))
                            .total
                            .add_scaled(share * side / step, &delta);
                    }
                }
            }
        }
        Ok(())
    }
}

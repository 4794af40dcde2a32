//! Solving a pricing equation backwards from its expiry.

use std::iter::zip;

use rayon::prelude::*;

use super::operator::{Carry, Operator, Volatilities};
use super::problem::{
    Barrier, Direction, Exercise, Flow, Monitored, Payoff, PdeProblem, Termination,
};
use super::solution::Region;
use super::stepper::{Stepper, pieces_a_task};
use super::{Mesh, Solution};
use crate::base::{Context, Result};
use crate::math::elementary::larger;
use crate::math::lagrange;
use crate::math::simd::fused;
use crate::models::Diffusion;
use crate::quotes::{Rates, eve};

/// Turns the values of a line just after a dividend into those just before. `dropped` gives the spot after it. A drop
/// through a lower barrier reaches it, and a spot on an upper one has reached it already.
fn before_dividend(line: &mut [f64], mesh: &Mesh, dropped: impl Fn(f64) -> f64) {
    let after = line.to_vec();
    let nodes = &mesh.spot.nodes;
    let [has_lower, has_upper] = mesh.barriers;
    for (node, value) in line.iter_mut().enumerate() {
        let spot = dropped(nodes[node]);
        *value = if has_upper && node + 1 == nodes.len() {
            after[node]
        } else if has_lower && spot <= nodes[0] {
            after[0]
        } else if spot < nodes[0] {
            after[0] + (spot - nodes[0]) * (after[1] - after[0]) / (nodes[1] - nodes[0])
        } else {
            lagrange::weights(nodes, spot, 4).map(|(i, [weight, ..])| weight * after[i]).sum()
        };
    }
}

/// The spots between the middles of the intervals around each node.
fn cells(mesh: &Mesh) -> Vec<[f64; 2]> {
    let nodes = &mesh.spot.nodes;
    let cell = |i: usize| {
        [i.saturating_sub(1), (i + 1).min(nodes.len() - 1)]
            .map(|other| nodes[i].midpoint(nodes[other]))
    };
    (0..nodes.len()).map(cell).collect()
}

/// Replaces the values beyond a barrier by the rebate, each by the share of its cell that lies there.
fn knock_out(values: &mut [f64], cells: &[[f64; 2]], barrier: Barrier, rebate: f64) {
    for line in values.chunks_mut(cells.len()) {
        for (value, [low, high]) in zip(line, cells) {
            let below = ((barrier.level - low) / (high - low)).clamp(0.0, 1.0);
            let beyond = if barrier.direction == Direction::Down { below } else { 1.0 - below };
            *value += beyond * (rebate - *value);
        }
    }
}

fn paid_on_grid(flow: &Flow, linear: Vec<f64>, quantity: f64, mesh: &Mesh) -> Vec<f64> {
    let mut paid = linear;
    if let Payoff::Option { .. } = flow.payoff {
        let sign = quantity.signum();
        paid = cell_means(&paid.iter().map(|paid| sign * paid).collect::<Vec<_>>())
            .into_iter()
            .map(|paid| sign * paid)
            .collect();
    }
    for node in mesh.barrier_nodes() {
        paid[node] = if flow.payoff == Payoff::OnTouch { quantity } else { 0.0 };
    }
    paid
}

/// The positive part of each value, averaged over the cell that contains the kink. The error then does not depend on
/// where in that cell the kink lies (Pooley, Vetzal and Forsyth 2003).
fn cell_means(values: &[f64]) -> Vec<f64> {
    let mut means: Vec<f64> = values.iter().map(|value| value.max(0.0)).collect();
    for (mean, &[below, value, above]) in zip(&mut means[1..], values.array_windows()) {
        let half_range = 0.25 * (above - below).abs();
        if value.abs() < half_range && below * above < 0.0 {
            *mean = (value + half_range).powi(2) / (4.0 * half_range);
        }
    }
    means
}

/// The second half of Ikonen and Toivanen's (2004) splitting: the multiplier is the rate at which
/// exercise must add value, and is positive only where the option is exercised.
fn hold_above(intrinsic: &[f64], values: &mut [f64], multipliers: &mut [f64], step: f64) {
    let per_step = 1.0 / step;
    let width = intrinsic.len();
    let together = pieces_a_task(width, values.len());
    let lines = values.par_chunks_mut(width).zip(multipliers.par_chunks_mut(width));
    lines.with_min_len(together).for_each(|(line, multipliers)| {
        fused! {
            for ((value, multiplier), &intrinsic) in zip(zip(line, multipliers), intrinsic) {
                let free = *value - step * *multiplier;
                (*value, *multiplier) = (larger(intrinsic, free), larger(intrinsic - free, 0.0) * per_step);
            }
        }
    });
}

impl PdeProblem {
    /// The unit of the values on the grid. A right of exercise is valued from its holder's side.
    fn unit(&self, spot: f64) -> f64 {
        let size: f64 =
            self.flows.iter().map(|flow| flow.quantity.abs() * flow.payoff.size(spot)).sum();
        size.max(f64::MIN_POSITIVE).copysign(self.flows[0].quantity)
    }

    /// Solves for today's values, and for those at the increasing times `wanted`, including the flows due then.
    pub fn solve(
        &self,
        mesh: &Mesh,
        underlying: &Diffusion,
        rates: &Rates,
        wanted: &[f64],
        context: &Context,
    ) -> Result<Solution> {
        let unit = self.unit(mesh.origin);
        let cells = cells(mesh);
        let width = mesh.spot.count();
        let pays = |flow: &Flow| -> Vec<f64> {
            mesh.spot
                .nodes
                .iter()
                .map(|node| flow.quantity / unit * flow.payoff.linear(node * mesh.origin))
                .collect()
        };
        let intrinsic = pays(&self.flows[0]);
        let gains = |line: &[f64]| {
            zip(&intrinsic, line)
                .map(|(intrinsic, held)| intrinsic - held.max(0.0))
                .collect::<Vec<f64>>()
        };
        let mut flows = self.flows.clone();
        flows.sort_by(|a, b| a.time.total_cmp(&b.time));

        // The stepper is made again whenever a volatility changes.
        let mut current: Option<(Volatilities, Stepper)> = None;
        let mut values = vec![0.0; mesh.nodes()];
        let mut multipliers = (self.termination == Some(Termination::Exercise(Exercise::American)))
            .then(|| values.clone());
        let mut snapshots = vec![Vec::new(); wanted.len()];
        let mut regions = Vec::new();
        let mut record = |time: f64, found: &mut dyn Iterator<Item = Region>| {
            regions.extend((!wanted.is_empty()).then(|| (time, found.collect())));
        };
        for &[later, earlier] in mesh.times.array_windows() {
            let pays_now = flows.last().is_some_and(|flow| flow.time >= later);
            while let Some(flow) = flows.pop_if(|flow| flow.time >= later) {
                let paid = paid_on_grid(&flow, pays(&flow), flow.quantity / unit, mesh);
                values
                    .chunks_mut(width)
                    .for_each(|line| zip(line, &paid).for_each(|(value, paid)| *value += paid));
            }
            let due = wanted.partition_point(|&time| time <= earlier)
                ..wanted.partition_point(|&time| time <= later);
            for (snapshot, &time) in zip(&mut snapshots[due.clone()], &wanted[due.clone()]) {
                *snapshot = values.iter().map(|&value| value as f32).collect();
                // At an expiry the value jumps at the barrier, and a surviving path needs the value just inside it.
                for node in mesh.barrier_nodes().filter(|_| pays_now && time == later) {
                    snapshot.chunks_mut(width).for_each(|line| line[node] = line[node.abs_diff(1)]);
                }
            }

            let is_due = |own: &&Monitored| {
                own.times.binary_search_by(|time| time.total_cmp(&later)).is_ok()
            };
            let monitored = self.monitored().filter(is_due);
            if let Some(&Monitored { barrier, .. }) = monitored {
                let barrier = Barrier { level: barrier.level / mesh.origin, ..barrier };
                knock_out(&mut values, &cells, barrier, self.rebate(later) / unit);
            }
            let drop = underlying.dividend_yield.drop_at(later);
            if let Some(drop) = drop {
                let cash = underlying.cash_dividends.iter().find(|own| own.0 == later);
                let kept = (-drop).exp();
                let dropped = |spot: f64| {
                    cash.map_or(spot * kept, |own| (spot - own.1 / mesh.origin).max(0.0))
                };
                values.chunks_mut(width).for_each(|line| before_dividend(line, mesh, dropped));
                if let Some(multipliers) = &mut multipliers {
                    multipliers.fill(0.0);
                    record(
                        eve(later),
                        &mut values
                            .chunks(width)
                            .map(|line| Region::of_bermudan(mesh, &intrinsic, &gains(line))),
                    );
                    for line in values.chunks_mut(width) {
                        let gained = cell_means(&gains(line));
                        zip(line, gained).for_each(|(value, gained)| *value += gained);
                    }
                }
            }
            if drop.is_some() || monitored.is_some() {
                for (snapshot, _) in zip(&mut snapshots[due.clone()], &wanted[due.clone()])
                    .filter(|(_, time)| **time < later)
                {
                    *snapshot = values.iter().map(|&value| value as f32).collect();
                }
            }

            let step = later - earlier;
            let mean = |integral: &dyn Fn(f64) -> f64| (integral(later) - integral(earlier)) / step;
            let carry = Carry {
                rate: mean(&|time| rates.mean_integral(time)),
                drift: mean(&|time| {
                    underlying.carry(rates, time) + underlying.dividend_yield.dropped(time)
                }),
            };
            let now = Volatilities::over([earlier, later], underlying, rates);
            current.take_if(|(own, _)| !own.are_like(now));
            let (_, stepper) = current.get_or_insert_with(|| {
                (now, Stepper::new(mesh, Operator::new(mesh, underlying, rates, now)))
            });
            if let Some(leverage) = &underlying.leverage {
                let middle = earlier.midpoint(later);
                let per_forward =
                    mesh.origin / underlying.spot * (-underlying.carry(rates, middle)).exp();
                let cells =
                    Vec::from_iter(cells.iter().map(|cell| cell.map(|spot| spot * per_forward)));
                stepper.set_leverage(&leverage.function.variances([earlier, later], &cells));
            }
            stepper.step(&mut values, step, carry, multipliers.as_deref());
            if let Some(multipliers) = &mut multipliers {
                hold_above(&intrinsic, &mut values, multipliers, step);
                record(
                    earlier,
                    &mut zip(values.chunks(width), multipliers.chunks(width))
                        .map(|(line, held)| Region::of_american(mesh, &intrinsic, line, held)),
                );
            }
            for (snapshot, time) in zip(&mut snapshots[due.clone()], &wanted[due]) {
                let share = ((later - time) / step) as f32;
                zip(snapshot, &values)
                    .for_each(|(stored, &value)| *stored += share * (value as f32 - *stored));
            }
            if self.exercise_times().binary_search_by(|time| time.total_cmp(&earlier)).is_ok() {
                record(
                    earlier,
                    &mut values
                        .chunks(width)
                        .map(|line| Region::of_bermudan(mesh, &intrinsic, &gains(line))),
                );
                for line in values.chunks_mut(width) {
                    let gained = if earlier > 0.0 { cell_means(&gains(line)) } else { gains(line) };
                    zip(line, gained).for_each(|(value, gained)| *value += gained.max(0.0));
                }
            }
            context.advance(1, mesh.steps())?;
        }
        Ok(Solution { mesh: mesh.clone(), unit, today: values, snapshots, regions })
    }
}

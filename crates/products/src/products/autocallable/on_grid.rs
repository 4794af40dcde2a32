//! A note on one underlying, by the forward equation.
//!
//! Four densities go forward together: of the note being alive, that times the coupons owed, the same for coupons of 1,
//! and alive and clear of the barrier. The log price jumps between neighbouring nodes at rates that match its drift and
//! its variance, in Alexander's (1977) two implicit stages.

use std::f64::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use super::{
    ANNUITY, COUPONS, FIRST_CALL, KNOCK_IN, Monitoring, Note, Observation, PUT, REDEMPTION,
};
use crate::base::{Context, Result, parallel};
use crate::engines::Value;
use crate::engines::grid::Monitored;
use crate::engines::local_paths::{DISCRETE_SHIFT, ERROR_OF_SHIFT};
use crate::math::{lagrange, sorted_distinct};
use crate::models::Diffusion;
use crate::quotes::Rates;

/// The coarsest grid: the most spacing of its nodes in asinh(y / scale), and its steps between two observations.
const SPACING: f64 = 0.08;
const STEPS: usize = 6;

/// The nodes reach this many standard deviations.
const REACH: f64 = 6.0;

/// The most nodes times steps of the finest grid. Beyond that, paths are quicker.
const AFFORDABLE: f64 = 1e7;

/// A grid cannot follow a forward that moves by more than this many standard deviations.
const MOST_DRIFT: f64 = 4.0;

const GAMMA: f64 = 1.0 - FRAC_1_SQRT_2;

/// The nodes, in y: the log of the price, less `origin`, with the drops of all dividends so far added back.
#[derive(Clone, Copy)]
pub struct NoteGrid {
    origin: f64,
    scale: f64,
    spacing: f64,
    /// The nodes of the coarsest grid below and above the origin.
    counts: [i32; 2],
    deviation: f64,
    /// The coarsest grid has so many times the usual nodes and steps.
    fineness: usize,
}

/// The densities at the nodes of one grid.
struct Densities<'a> {
    note: &'a Note,
    rates: &'a Rates,
    /// Alive, and that times each kind of coupon owed.
    alive: Vec<[f64; 3]>,
    clear: Vec<[f64; 1]>,
    outputs: Vec<f64>,
}

impl NoteGrid {
    /// Gives `None` where a grid would be too slow, or could not resolve the paths.
    pub fn new(note: &Note, underlying: &Diffusion, rates: &Rates) -> Option<Self> {
        let times =
            Vec::from_iter(note.to_come().iter().map(|own| own.time).filter(|&time| time > 0.0));
        let last = *times.last()?;
        let local = underlying.local_volatility(last);
        let deviation = local.deviation(last);
        let carries = times
            .iter()
            .map(|&time| underlying.carry(rates, time) + underlying.dividend_yield.dropped(time));
        let drifts =
            carries.fold([0.0, 0.0], |[low, high], carry| [carry.min(low), carry.max(high)]);
        (deviation > 1e-4 && deviation < 4.0 && drifts[1] - drifts[0] < MOST_DRIFT * deviation)
            .then_some(())?;
        let scale = (4.0
            * local
                .deviation(note.listed_days().0.first().map_or(times[0], |day| day.min(times[0]))))
        .clamp(0.05 * deviation, 0.7 * deviation);
        let gap = times.array_windows().map(|[from, to]| to - from).fold(last, f64::min);
        let spacing = SPACING.min(0.3 * (gap / last).sqrt());
        let reach = local.reach(last, REACH);
        let counts = [0, 1].map(|side| {
            (((drifts[side] + reach[side]) / scale).asinh().abs() / spacing).ceil().min(1e6) as i32
        });
        Some(Self { origin: underlying.spot.ln(), scale, spacing, counts, deviation, fineness: 1 })
            .filter(|grid| grid.is_affordable(note))
    }

    fn is_affordable(&self, note: &Note) -> bool {
        f64::from(self.counts[0] + self.counts[1])
            * (STEPS * note.to_come().len() * 16 * self.fineness.pow(2)) as f64
            <= AFFORDABLE
    }

    /// The outputs, on grids that are refined while the price misses the tolerance and that is affordable.
    pub fn price(
        &mut self,
        note: &Note,
        market: (&Diffusion, &Rates),
        tolerance: f64,
        context: &Context,
    ) -> Result<Vec<Value>> {
        loop {
            let (outputs, error) = self.solve_all(note, market, context)?;
            let finer = Self { fineness: 2 * self.fineness, ..*self };
            if error <= tolerance * note.notional.abs() || !finer.is_affordable(note) {
                return Ok(outputs);
            }
            *self = finer;
        }
    }

    /// The value in another market: on the same nodes, unless the market has left them.
    pub fn revalue(
        &self,
        note: &Note,
        market @ (underlying, rates): (&Diffusion, &Rates),
        context: &Context,
    ) -> Result<Option<Value>> {
        let last = note.last().time;
        let deviation = if last > 0.0 {
            underlying.local_volatility(last).deviation(last)
        } else {
            self.deviation
        };
        let is_near = (underlying.spot.ln() - self.origin).abs() <= self.scale
            && (0.8..=1.2).contains(&(deviation / self.deviation));
        let own = || {
            Self::new(note, underlying, rates).map(|own| Self { fineness: self.fineness, ..own })
        };
        let Some(grid) = is_near.then_some(*self).or_else(own) else { return Ok(None) };
        Ok(Some(grid.solve_all(note, market, context)?.0.swap_remove(0)))
    }

    /// The outputs, and the part of the price's error that finer grids would lower.
    fn solve_all(
        &self,
        note: &Note,
        (underlying, rates): (&Diffusion, &Rates),
        context: &Context,
    ) -> Result<(Vec<Value>, f64)> {
        let rough = underlying.rough();
        let is_daily = note.watched_put().is_some_and(|put| put.monitoring == Monitoring::Daily);
        let mut runs =
            Vec::from_iter([4, 2, 1].map(|fineness| (fineness, underlying, DISCRETE_SHIFT)));
        runs.extend(rough.as_ref().map(|rough| (1, rough, DISCRETE_SHIFT)));
        runs.extend(is_daily.then_some((1, underlying, (1.0 - ERROR_OF_SHIFT) * DISCRETE_SHIFT)));
        let found = parallel::try_map(runs, |(fineness, underlying, shift)| {
            self.solve(note, (underlying, rates), fineness * self.fineness, shift, context)
        })?;
        let on_grids = |output: usize| Value::on_grids([2, 1, 0].map(|run| found[run][output]));
        let error = on_grids(0).price().error().value();
        let unseen = |output: usize| {
            let change = |other: &Vec<f64>| (other[output] - found[2][output]).abs();
            found[3..].iter().map(change).sum::<f64>() + 1e-9 * found[0][output].abs()
        };
        Ok((
            (0..found[0].len())
                .map(|output| on_grids(output).with_systematic(unseen(output)))
                .collect(),
            error,
        ))
    }

    fn solve(
        &self,
        note: &Note,
        (underlying, rates): (&Diffusion, &Rates),
        fineness: usize,
        shift: f64,
        context: &Context,
    ) -> Result<Vec<f64>> {
        let spacing = self.spacing / fineness as f64;
        let [below, above] = self.counts.map(|count| count * fineness as i32);
        let nodes =
            Vec::from_iter((-below..=above).map(|i| self.scale * (spacing * f64::from(i)).sinh()));
        let edges =
            Vec::from_iter(nodes.array_windows().map(|[low, high]| low.midpoint(*high).exp()));
        let paid = &underlying.dividend_yield;
        let local = underlying.local_volatility(note.last().time);
        // What turns y into the log performance at a time.
        let offset = |time: f64| self.origin - paid.dropped(time) - note.initial_levels[0].ln();
        let start = underlying.spot.ln() - self.origin;

        let mut densities = Densities::new(note, rates);
        let mut observations = note.to_come().iter().peekable();
        if let Some(today) = observations.next_if(|own| own.time == 0.0) {
            let x = start + offset(0.0);
            densities.observe(today, &[x], |level| vec![f64::from(x >= level)]);
        }
        let ex_dates =
            paid.ex_dates().filter(|&time| time < note.last().time && note.watched_put().is_some());
        let (days, shifted_from) = note.listed_days();
        let stops = sorted_distinct(
            observations
                .clone()
                .map(|own| own.time)
                .chain(ex_dates)
                .chain(days.iter().copied())
                .chain([0.0]),
        );
        for &[first, last] in stops.array_windows() {
            let steps = STEPS * fineness;
            let time = |step: usize| first + (last - first) * (step as f64 / steps as f64).powi(2);
            for span @ [from, to] in (0..steps).map(|step| [time(step), time(step + 1)]) {
                context.poll()?;
                let middle = from.midpoint(to);
                let carry = |time: f64| underlying.carry(rates, time) + paid.dropped(time);
                let per_forward = (-start - carry(middle)).exp();
                let variances = local.variances(
                    span,
                    &Vec::from_iter(
                        edges.array_windows().map(|cell| cell.map(|edge| edge * per_forward)),
                    ),
                );
                let barrier = note.watched_put().map(|put| {
                    if middle < shifted_from {
                        return f64::NEG_INFINITY;
                    }
                    let level = put.log_barrier - offset(middle);
                    let daily = local.variances(
                        span,
                        &[[level - 0.02, level + 0.02].map(|y| y.exp() * per_forward)],
                    )[0] / Monitored::DAYS_A_YEAR;
                    level - f64::from(put.monitoring == Monitoring::Daily) * shift * daily.sqrt()
                });
                if from == 0.0 {
                    densities.spread(&nodes, start, barrier.filter(|level| level.is_finite()));
                }
                densities.step(
                    &nodes,
                    &variances,
                    (carry(to) - carry(from)) / (to - from),
                    barrier,
                    to - from,
                );
            }
            let offset = offset(last);
            let shares_above = |level: f64| {
                let position = ((level - offset) / self.scale).asinh() / spacing + f64::from(below);
                Vec::from_iter((0..nodes.len()).map(|node| share_above(node as f64 - position)))
            };
            if let Some(put) = note.put.filter(|_| days.contains(&last)) {
                zip(&mut densities.clear, shares_above(put.log_barrier))
                    .for_each(|([clear], share)| *clear *= share);
            }
            if let Some(own) = observations.next_if(|own| own.time == last) {
                densities.observe(
                    own,
                    &Vec::from_iter(nodes.iter().map(|y| y + offset)),
                    shares_above,
                );
            }
        }
        let mut outputs = densities.outputs;
        outputs[0] = note.notional * (outputs[COUPONS] + outputs[REDEMPTION] + outputs[PUT]);
        Ok(outputs)
    }
}

/// The share of a node's mass that counts as above a level so many nodes below it. It is the integral of the cubic
/// through four nodes, so the error hardly depends on where between two nodes the level lies.
fn share_above(distance: f64) -> f64 {
    let d = distance.abs().min(2.0);
    let left = 2.0 - d;
    let half = if d < 1.0 {
        d * (1.0 - d * (0.25 + d * (1.0 / 3.0 - d / 8.0)))
    } else {
        0.5 + left * left * (2.0 - left * left) / 24.0
    };
    0.5 + half * distance.signum()
}

impl<'a> Densities<'a> {
    /// All the mass starts on one node.
    fn new(note: &'a Note, rates: &'a Rates) -> Self {
        Self {
            note,
            rates,
            alive: vec![[1.0, note.unpaid_coupons, 0.0]],
            clear: vec![[1.0]],
            outputs: vec![0.0; FIRST_CALL],
        }
    }

    /// Shares the one node's mass among those around `start`. What a barrier gets is lost to the clear density.
    fn spread(&mut self, nodes: &[f64], start: f64, barrier: Option<f64>) {
        let (alive, [clear]) = (self.alive[0], self.clear[0]);
        (self.alive, self.clear) = (vec![[0.0; 3]; nodes.len()], vec![[0.0]; nodes.len()]);
        lagrange::weights(nodes, start, 6)
            .for_each(|(node, [weight, ..])| self.alive[node] = alive.map(|mass| mass * weight));
        let first = barrier.map_or(0, |level| first_above(nodes, level));
        let points = Vec::from_iter(barrier.into_iter().chain(nodes[first..].iter().copied()));
        let skipped = usize::from(barrier.is_some());
        let weights = lagrange::weights(&points, start, 6)
            .filter(|&(point, _)| point >= skipped && start > points[0]);
        weights.for_each(|(point, [weight, ..])| {
            self.clear[first + point - skipped] = [clear * weight]
        });
    }

    /// `variances` are those of the inner nodes, and `growth` is the rate at which the forward grows.
    fn step(
        &mut self,
        nodes: &[f64],
        variances: &[f64],
        growth: f64,
        barrier: Option<f64>,
        time: f64,
    ) {
        let rates_at = |node: usize, below: f64| {
            let (variance, down, up) =
                (variances[node - 1], nodes[node] - below, nodes[node + 1] - nodes[node]);
            let (drift, weight) =
                (growth - 0.5 * variance, GAMMA * time / (down * up * (down + up)));
            [(variance - drift * up) * up * weight, (variance + drift * down) * down * weight]
        };
        let inner = (1..nodes.len() - 1).map(|node| rates_at(node, nodes[node - 1]));
        let mut chances = Vec::from_iter([[0.0; 2]].into_iter().chain(inner).chain([[0.0; 2]]));
        take_stages(&mut self.alive, &chances);
        let Some(level) = barrier else {
            return zip(&mut self.clear, &self.alive)
                .for_each(|(clear, alive)| *clear = [alive[0]]);
        };
        let first = first_above(nodes, level);
        if (1..nodes.len() - 1).contains(&first) {
            chances[first] = rates_at(first, level);
        }
        self.clear[..first].fill([0.0]);
        take_stages(&mut self.clear[first..], &chances[first..]);
    }

    /// `xs` are the log performances of the nodes, and `above` gives each node's share above a log level.
    fn observe(&mut self, own: &Observation, xs: &[f64], above: impl Fn(f64) -> Vec<f64>) {
        let Self { note, rates, alive, clear, outputs } = self;
        let discount = rates.discount(own.payment) * note.funding(own.payment);
        let [pays, calls] = [own.log_coupon_barrier, own.log_call_level].map(&above);
        let ends = if own.log_coupon_barrier < own.log_call_level { &pays } else { &calls };
        let is_last = own.time == note.last().time;
        if let Some(put) = note.put.filter(|_| is_last) {
            let is_tested = put.monitoring != Monitoring::Continuous
                || xs.len() == 1
                || !put.log_barrier.is_finite();
            let clears = if is_tested {
                above(put.log_barrier.min(own.log_call_level))
            } else {
                vec![1.0; xs.len()]
            };
            for node in 0..xs.len() {
                let knocked_in = alive[node][0] * (1.0 - calls[node])
                    - clear[node][0] * (clears[node] - calls[node]);
                outputs[KNOCK_IN] += knocked_in;
                outputs[PUT] -=
                    discount * knocked_in * (1.0 - xs[node].exp() / put.strike).max(0.0);
            }
        }
        let coupons = [own.coupon.unwrap_or(note.coupon), f64::from(own.coupon.is_none())];
        let mut called = 0.0;
        for (node, [mass, owed @ ..]) in alive.iter_mut().enumerate() {
            for ((owed, coupon), leg) in zip(zip(owed, coupons), [COUPONS, ANNUITY]) {
                let due = *owed + *mass * coupon;
                outputs[leg] += discount * due * pays[node];
                *owed = f64::from(note.has_memory) * due * (1.0 - ends[node]);
            }
            called += *mass * calls[node];
            outputs[REDEMPTION] += discount * *mass * if is_last { 1.0 } else { calls[node] };
            *mass *= 1.0 - calls[node];
            clear[node][0] *= 1.0 - calls[node];
        }
        outputs.push(called);
    }
}

/// The first node that is clear of a barrier by more than a twentieth of a spacing.
fn first_above(nodes: &[f64], level: f64) -> usize {
    let first = nodes.partition_point(|&node| node <= level);
    let is_touching = (1..nodes.len()).contains(&first)
        && nodes[first] - level < 0.05 * (nodes[first] - nodes[first - 1]);
    first + usize::from(is_touching)
}

/// Takes both implicit stages. `chances` are those of a jump down and up within a stage, and a jump off either end is
/// lost.
fn take_stages<const N: usize>(masses: &mut [[f64; N]], chances: &[[f64; 2]]) {
    let mut passed = 0.0;
    let invert = |&[fall, rise]: &[f64; 2]| {
        let inverse = (1.0 + fall + rise - passed * fall).recip();
        passed = rise * inverse;
        [fall, passed, inverse]
    };
    let factors = Vec::from_iter(chances.iter().map(invert));
    let solve = |values: &mut [[f64; N]]| {
        let mut inflow = [0.0; N];
        for (value, [_, passed, _]) in zip(&mut *values, &factors) {
            *value = std::array::from_fn(|i| value[i] + inflow[i]);
            inflow = value.map(|own| own * passed);
        }
        inflow = [0.0; N];
        for (value, [fall, _, inverse]) in zip(values, &factors).rev() {
            *value = std::array::from_fn(|i| (value[i] + inflow[i]) * inverse);
            inflow = value.map(|own| own * fall);
        }
    };
    let mut stage = masses.to_vec();
    solve(&mut stage);
    zip(masses.as_flattened_mut(), stage.as_flattened())
        .for_each(|(mass, stage)| *mass += (stage - *mass) * (1.0 / GAMMA - 1.0));
    solve(masses);
}

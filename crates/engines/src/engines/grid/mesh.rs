//! Places the nodes and time steps of a PDE problem, given the market and the trades.

use std::borrow::Cow;

use super::axis::{Axis, Focus, focused, stretch};
use super::{Direction, Flow, Payoff, PdeProblem};
use crate::models::{Diffusion, Process};
use crate::quotes::{HullWhite, Rates};

/// The spot axis extends this many standard deviations each way, and the rate axis `RATE_REACH`.
const SPOT_REACH: f64 = 5.5;
const RATE_REACH: f64 = 4.5;

/// A narrow variance axis is widened by this fraction of the volatility, to leave room for vega's bumps.
const VARIANCE_MARGIN: f64 = 0.1;

/// The largest distance of a node from today's spot, in log spot.
const FARTHEST: f64 = 40.0;

/// The mesh is built for a standard deviation of at least this.
const LEAST_DEVIATION: f64 = 1e-5;

/// The number of intervals on each axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub spot: usize,
    pub variance: usize,
    pub rate: usize,
    pub time: usize,
}

impl Size {
    /// This size with no intervals for the factors that are not stochastic.
    pub fn needed(self, underlying: &Diffusion, rates: &Rates) -> Self {
        Self {
            variance: self.variance
                * usize::from(underlying.process.is_heston || underlying.foreign_rate.is_some()),
            rate: self.rate * usize::from(rates.is_stochastic()),
            ..self
        }
    }

    pub fn map(self, change: impl Fn(usize) -> usize) -> Self {
        Self {
            spot: change(self.spot),
            variance: change(self.variance),
            rate: change(self.rate),
            time: change(self.time),
        }
    }

    pub fn most(self, other: Self) -> Self {
        Self {
            spot: self.spot.max(other.spot),
            variance: self.variance.max(other.variance),
            rate: self.rate.max(other.rate),
            time: self.time.max(other.time),
        }
    }

    pub fn nodes(self) -> f64 {
        [self.spot, self.variance, self.rate]
            .into_iter()
            .map(|intervals| intervals as f64 + 1.0)
            .product()
    }
}

#[derive(Clone, Debug)]
pub struct Mesh {
    /// The spot that the mesh was made for.
    pub origin: f64,
    /// The spot, in units of `origin`.
    pub(super) spot: Axis,
    /// Heston's variance, or else a foreign rate less its mean.
    pub(super) variance: Axis,
    pub(super) has_foreign_rate: bool,
    /// The rate less its mean.
    pub(super) rate: Axis,
    /// The times of the steps, falling from the last expiry to 0.
    pub(super) times: Vec<f64>,
    /// Those of the times at which the value jumps or gains a kink.
    events: Vec<f64>,
    /// Whether the lowest and the highest spot lie on a barrier.
    pub(super) barriers: [bool; 2],
}

impl Mesh {
    /// Builds a mesh with `size` × 2^`doublings` intervals. The variance and rate axes cover `horizon`, so that PDE
    /// problems can share them.
    pub fn new(
        problem: &PdeProblem,
        underlying: &Diffusion,
        rates: &Rates,
        horizon: f64,
        size: Size,
        doublings: i32,
    ) -> Self {
        let scaled = |intervals: usize| (intervals as f64 * 2f64.powi(doublings)).ceil() as usize;
        let own = size.needed(underlying, rates).map(scaled);
        let rates_at = |noise: &HullWhite, intervals| {
            let reach = RATE_REACH * noise.greatest_deviation(horizon).max(1e-8);
            focused(
                [-reach, reach],
                &[Focus { at: 0.0, width: 0.5 * reach, weight: 1.0 }],
                intervals,
            )
        };
        let events = problem.events_with(underlying);
        let kinks = Vec::from_iter(rates.kinks().chain(underlying.dividend_yield.kinks()));
        let log_spots = log_spots(problem, underlying, rates, size.spot, scaled);
        Self {
            origin: underlying.spot,
            spot: Axis::new(log_spots.into_iter().map(f64::exp).collect()),
            variance: Axis::new(match &underlying.foreign_rate {
                Some(foreign) => rates_at(&foreign.noise, own.variance),
                None => variances(&underlying.process, horizon, own.variance),
            }),
            has_foreign_rate: underlying.foreign_rate.is_some(),
            rate: Axis::new(if own.rate == 0 {
                vec![0.0]
            } else {
                rates_at(&rates.noise, own.rate)
            }),
            times: times(&events, &kinks, size.time, scaled),
            events,
            barriers: [Direction::Down, Direction::Up]
                .map(|direction| problem.barriers().any(|own| own.direction == direction)),
        }
    }

    /// The same nodes, and as many steps between each two events, for a problem whose events have moved. Gives `None`
    /// if it has gained or lost one.
    pub fn retimed(&self, problem: &PdeProblem, underlying: &Diffusion) -> Option<Cow<'_, Self>> {
        let events = problem.events_with(underlying);
        if events == self.events {
            return Some(Cow::Borrowed(self));
        }
        let moved = |&time: &f64| {
            let next = self.events.partition_point(|&event| event > time);
            let before = next.saturating_sub(1);
            let share = (time - self.events[next])
                / (self.events[before] - self.events[next]).max(f64::MIN_POSITIVE);
            events[next] + share * (events[before] - events[next])
        };
        let times =
            (events.len() == self.events.len()).then(|| self.times.iter().map(moved).collect())?;
        Some(Cow::Owned(Self { times, events, ..self.clone() }))
    }

    /// The indices of the spots that lie on a barrier.
    pub(super) fn barrier_nodes(&self) -> impl Iterator<Item = usize> + use<> {
        let ends = [0, self.spot.count() - 1];
        ends.into_iter()
            .zip(self.barriers)
            .filter_map(|(node, is_barrier)| is_barrier.then_some(node))
    }

    pub(super) fn lines(&self) -> usize {
        self.variance.count() * self.rate.count()
    }

    pub fn nodes(&self) -> usize {
        self.lines() * self.spot.count()
    }

    pub fn steps(&self) -> usize {
        self.times.len() - 1
    }
}

fn log_spots(
    problem: &PdeProblem,
    underlying: &Diffusion,
    rates: &Rates,
    intervals: usize,
    scaled: impl Fn(usize) -> usize,
) -> Vec<f64> {
    let events = problem.events();
    let process = &underlying.process;
    let last = events[0];
    let first = events[events.len() - 2];
    let evenly = (0..=8).map(|i| last * f64::from(i) / 8.0);
    let paid = &underlying.dividend_yield;
    let times = evenly.chain(paid.ex_dates().chain(paid.eves()).filter(|&time| time < last));
    let carries = times.map(|time| underlying.carry(rates, time));
    let drifts = carries.fold([0.0, 0.0], |[low, high], carry| [carry.min(low), carry.max(high)]);
    let deviation =
        underlying.deviation(rates, last).max(0.1 * (drifts[1] - drifts[0])).max(LEAST_DEVIATION);
    let reach = |tail: f64| SPOT_REACH * deviation.hypot(tail) + 0.5 * deviation * deviation;
    let [below, above] = match &underlying.leverage {
        Some(leverage) => leverage.local.reach(last, SPOT_REACH).map(|k| k.abs().max(reach(0.0))),
        None => [reach((0.5 * process.tail_scale(last) * last).sqrt()); 2],
    };
    let mut range = [(drifts[0] - below).max(-FARTHEST), (drifts[1] + above).min(FARTHEST)];
    // A cash dividend takes a larger share of a low spot.
    let cash = underlying.cash_dividends.iter().filter(|own| own.0 <= last).map(|own| own.1);
    range[0] += (-(cash.sum::<f64>() / underlying.spot / range[0].exp()).min(0.9)).ln_1p();

    let early = underlying.deviation(rates, first).clamp(0.3 * deviation, deviation);
    let mut foci = vec![Focus { at: 0.0, width: 0.7 * early.min(1.0), weight: 1.0 }];
    for barrier in problem.barriers() {
        let end = &mut range[usize::from(barrier.direction == Direction::Up)];
        *end = (barrier.level / underlying.spot)
            .ln()
            .abs()
            .min(4.0 * end.abs())
            .min(FARTHEST)
            .copysign(*end);
        // Where the variance is near zero, the value turns within a thin layer at the barrier.
        let width = deviation * if process.is_heston { 0.04 } else { 0.25 };
        foci.push(Focus {
            at: *end,
            width,
            weight: 0.6 / (1.0 + (*end / (4.0 * deviation)).powi(2)),
        });
    }
    let monitored = problem.monitored().map(|own| (own.barrier.level / underlying.spot).ln());
    let monitored = monitored.filter(|level| (range[0]..range[1]).contains(level));
    if let Some(at) = monitored {
        let width = 2.0 * deviation / (events.len() as f64).sqrt();
        foci.push(Focus {
            at,
            width: width.min(0.5),
            weight: 1.0 / (1.0 + (at / (4.0 * deviation)).powi(2)),
        });
    }
    let strike = |flow: &Flow| {
        if let Payoff::Option { strike, .. } = flow.payoff {
            Some((strike / underlying.spot).ln())
        } else {
            None
        }
    };
    let mut strikes: Vec<f64> = problem
        .flows
        .iter()
        .filter_map(strike)
        .filter(|k| (range[0]..range[1]).contains(k))
        .collect();
    strikes.sort_by(f64::total_cmp);
    // The quartiles stand for all the strikes of a book.
    let quartiles = (1..4).filter_map(|quarter| strikes.get(quarter * strikes.len() / 4));
    foci.extend(quartiles.map(|&at| Focus {
        at,
        width: 0.5 * deviation.min(1.0),
        weight: 1.0 / 3.0,
    }));
    let Some(level) = monitored else { return focused(range, &foci, scaled(intervals)) };
    // With the barrier on a node of every grid, the error is of second order.
    let [from, at, to] = [range[0], level, range[1]].map(|x| stretch(&foci, x));
    let quarters = ((at - from) / (to - from) * intervals as f64 / 4.0).round() as usize;
    let below = scaled(4 * quarters.clamp(1, intervals / 4 - 1));
    let mut nodes = focused([range[0], level], &foci, below);
    nodes.extend(&focused([level, range[1]], &foci, scaled(intervals) - below)[1..]);
    nodes
}

/// Variance nodes, spaced by square root so that the first interval is of second order, as the stencil at 0 needs.
fn variances(process: &Process, horizon: f64, intervals: usize) -> Vec<f64> {
    if intervals == 0 {
        return vec![process.v0];
    }
    let typical = (process.total_variance(horizon) / horizon).sqrt().max(LEAST_DEVIATION);
    let reach = (12.0 * process.tail_scale(horizon)).sqrt();
    let last = process.theta + (process.v0 - process.theta) * (-process.kappa * horizon).exp();
    let [low, high] = [process.v0.min(last), process.v0.max(last)].map(f64::sqrt);
    // A variance with little noise stays near its mean. Far from the mean, the drift dominates the diffusion, and
    // central differences would oscillate.
    let lowest = (1.0 - VARIANCE_MARGIN) * low - 1.5 * reach;
    let roots = if lowest > 0.0 && process.kappa > 0.0 {
        let focus = Focus { at: low, width: high, weight: 1.0 };
        focused([lowest, (1.0 + VARIANCE_MARGIN) * high + 1.5 * reach], &[focus], intervals)
    } else {
        let highest = 1.3
            * process.v0.max(process.total_variance(horizon) * 2.0 / horizon).sqrt().max(typical)
            + reach;
        focused([0.0, highest], &[Focus { at: 0.0, width: typical, weight: 1.0 }], intervals)
    };
    roots.into_iter().map(|root| root * root).collect()
}

/// Steps start short at each event, where the value has a kink, and grow as a square.
fn times(events: &[f64], kinks: &[f64], steps: usize, scaled: impl Fn(usize) -> usize) -> Vec<f64> {
    let between = |&[later, earlier]: &[f64; 2]| {
        let share = ((later - earlier) / events[0]).sqrt();
        let count = scaled(if events.len() == 2 {
            steps
        } else {
            ((share * steps as f64).ceil() as usize).max(1).next_multiple_of(4)
        });
        (0..count).map(move |step| later - (later - earlier) * (step as f64 / count as f64).powi(2))
    };
    let mut times: Vec<f64> = events.array_windows().flat_map(between).chain([0.0]).collect();
    // A step across a jump in the carry has an error that depends on where the jump lies, so a few jumps get nodes of
    // their own. With many jumps the errors average out, and their nodes would make a coarse grid fine.
    let kinks = kinks.iter().filter(|&&kink| kink < events[0]);
    if kinks.clone().count() <= steps / 8 {
        times.extend(kinks);
        times.sort_by(|a, b| b.total_cmp(a));
    }
    times.dedup();
    times
}

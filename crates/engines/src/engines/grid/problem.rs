//! A PDE problem: the cash flows that one backward solve of the pricing equation values.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::math::sorted_distinct;
use crate::models::Diffusion;
use crate::quotes::OptionType;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Payoff {
    Option {
        option: OptionType,
        strike: f64,
    },
    Forward {
        strike: f64,
    },
    Cash,
    /// Pays 1 as soon as the barrier is touched, if that happens by the time of the flow.
    OnTouch,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    pub time: f64,
    pub payoff: Payoff,
    pub quantity: f64,
}

/// The direction in which the spot must move to reach a barrier: `up` or `down`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Up,
    Down,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Barrier {
    pub direction: Direction,
    pub level: f64,
}

/// A barrier that is watched only at some times.
#[derive(Clone, Debug, PartialEq)]
pub struct Monitored {
    pub barrier: Barrier,
    /// In increasing order.
    pub times: Vec<f64>,
    /// Whether the times are every trading day from today, and the expiry.
    pub is_daily: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Exercise {
    American,
    /// The exercise times before the expiry, in increasing order.
    Bermudan(Vec<f64>),
}

/// What can end a problem's flows early.
#[derive(Clone, Debug, PartialEq)]
pub enum Termination {
    Barrier(Barrier),
    /// A lower and an upper barrier.
    Corridor([f64; 2]),
    Monitored(Monitored),
    /// Early exercise. The problem must then have exactly one flow, an option.
    Exercise(Exercise),
}

/// One or more cash flows after today that can be valued in one solve.
#[derive(Clone, Debug, PartialEq)]
pub struct PdeProblem {
    pub flows: Vec<Flow>,
    pub termination: Option<Termination>,
}

impl Direction {
    #[inline]
    pub fn sign(self) -> f64 {
        if self == Self::Up { 1.0 } else { -1.0 }
    }
}

impl Barrier {
    pub fn is_reached(self, spot: f64) -> bool {
        self.direction.sign() * (spot - self.level) >= 0.0
    }
}

impl Monitored {
    pub const DAYS_A_YEAR: f64 = 252.0;

    pub fn daily(barrier: Barrier, expiry: f64) -> Self {
        let days = (1..).map(|day| f64::from(day) / Self::DAYS_A_YEAR);
        let times = days.take_while(|&time| time < expiry * (1.0 - 1e-9)).chain([expiry]);
        Self { barrier, times: times.collect(), is_daily: true }
    }
}

impl Payoff {
    /// What it pays at a spot, before an option's floor at zero.
    #[inline]
    pub fn linear(self, spot: f64) -> f64 {
        match self {
            Self::Option { option, strike } => option.sign() * (spot - strike),
            Self::Forward { strike } => spot - strike,
            Self::Cash => 1.0,
            Self::OnTouch => 0.0,
        }
    }

    #[inline]
    pub fn at(self, spot: f64) -> f64 {
        if let Self::Option { .. } = self { self.linear(spot).max(0.0) } else { self.linear(spot) }
    }

    /// The scale of the payoff: the larger of the spot and the strike, or 1 for cash.
    pub fn size(self, spot: f64) -> f64 {
        if let Self::Option { strike, .. } | Self::Forward { strike } = self {
            spot.max(strike.abs())
        } else {
            1.0
        }
    }
}

impl PdeProblem {
    pub fn expiry(&self) -> f64 {
        self.flows.iter().map(|flow| flow.time).fold(0.0, f64::max)
    }

    pub fn exercise_times(&self) -> &[f64] {
        if let Some(Termination::Exercise(Exercise::Bermudan(times))) = &self.termination {
            times
        } else {
            &[]
        }
    }

    /// The barriers that are watched at every moment.
    pub fn barriers(&self) -> impl Iterator<Item = Barrier> + Clone + use<> {
        let barriers = match self.termination {
            Some(Termination::Barrier(barrier)) => [Some(barrier), None],
            Some(Termination::Corridor([lower, upper])) => {
                [(Direction::Down, lower), (Direction::Up, upper)]
                    .map(|(direction, level)| Some(Barrier { direction, level }))
            }
            _ => [None; 2],
        };
        barriers.into_iter().flatten()
    }

    pub fn monitored(&self) -> Option<&Monitored> {
        if let Some(Termination::Monitored(own)) = &self.termination { Some(own) } else { None }
    }

    /// The times at which it may be exercised before its expiry, or at which its barrier is watched.
    pub fn watched_times(&self) -> &[f64] {
        self.monitored().map_or(self.exercise_times(), |own| &own.times)
    }

    /// What is paid if the barrier is found to be reached at a time.
    pub fn rebate(&self, time: f64) -> f64 {
        let due =
            self.flows.iter().filter(|flow| flow.payoff == Payoff::OnTouch && flow.time >= time);
        due.map(|flow| flow.quantity).sum()
    }

    /// The times at which the value jumps or gains a kink, falling, and last of all 0.
    pub fn events(&self) -> Vec<f64> {
        let times = self.flows.iter().map(|flow| flow.time);
        let mut events =
            sorted_distinct(times.chain(self.watched_times().iter().copied()).chain([0.0]));
        events.reverse();
        events
    }

    /// Like [`Self::events`], but with the ex-dividend dates too.
    pub(super) fn events_with(&self, underlying: &Diffusion) -> Vec<f64> {
        let ex_dates = underlying.dividend_yield.ex_dates().filter(|&time| time < self.expiry());
        sorted_distinct(self.events().into_iter().chain(ex_dates)).into_iter().rev().collect()
    }
}

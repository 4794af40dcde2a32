//! Autocallable notes on the worst, the best or the mean of any number of performances.

mod on_grid;
mod on_paths;
mod terms;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::engines::grid::Monitored;
pub use on_grid::NoteGrid;
pub use terms::Terms;

/// A note's outputs are its price and then these, per unit of notional. The chance of each call follows.
const COUPONS: usize = 1;
const REDEMPTION: usize = 2;
const PUT: usize = 3;
/// What a rise of 1 in the note's `coupon` would add.
pub const ANNUITY: usize = 4;
const KNOCK_IN: usize = 5;
const FIRST_CALL: usize = 6;

/// The shift of a daily barrier fails within a few daily deviations of it. So many days take the paths that are left
/// away from there.
const LISTED_DAYS: u32 = 5;

/// Which performance of the underlyings counts. `average` weighs them equally.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = NotePerformance)]
enum Performance {
    #[default]
    Worst,
    Best,
    Average,
}

/// When the put's barrier is watched: at the last observation (`expiry`), also every 1/252 of a year from today
/// (`daily`), or at every moment (`continuous`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = NoteMonitoring)]
enum Monitoring {
    #[default]
    Expiry,
    Daily,
    Continuous,
}

#[derive(Clone, Copy)]
struct Observation {
    time: f64,
    payment: f64,
    /// The logs of the two levels. With no call, its level is infinite.
    log_call_level: f64,
    log_coupon_barrier: f64,
    /// Its own coupon, in place of the note's.
    coupon: Option<f64>,
}

#[derive(Clone, Copy)]
struct Put {
    strike: f64,
    /// The log of the barrier. It is infinite if the barrier has been met.
    log_barrier: f64,
    monitoring: Monitoring,
}

#[derive(Clone)]
pub struct Note {
    /// In their order, with those that have passed.
    observations: Vec<Observation>,
    pub coupon: f64,
    has_memory: bool,
    put: Option<Put>,
    performance: Performance,
    pub notional: f64,
    initial_levels: Vec<f64>,
    unpaid_coupons: f64,
    funding_spread: f64,
    /// Whether a daily barrier is so near that its first days are watched one by one.
    lists_days: bool,
}

/// How a note ends, under the measure of the currency that it pays in.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = NoteDetails)]
pub struct Details {
    /// For each observation, the chance that the note is called then. It is 0 for one that has passed.
    call_probabilities: Vec<f64>,
    /// The chance that the note is never called and has met its barrier.
    knock_in_probability: f64,
    /// The mean time of the observation that ends it, in years.
    expected_life: f64,
    /// The parts of the price, which add up to it.
    legs: Legs,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = NoteLegs)]
struct Legs {
    /// The value of the coupons.
    coupons: f64,
    /// The value of the whole notional, paid back at the call or at the end.
    redemption: f64,
    /// The value of the put, which is negative for a holder.
    put: f64,
}

impl Note {
    fn to_come(&self) -> &[Observation] {
        &self.observations[self.observations.partition_point(|own| own.time < 0.0)..]
    }

    fn last(&self) -> &Observation {
        &self.observations[self.observations.len() - 1]
    }

    pub fn last_observation(&self) -> f64 {
        self.last().time
    }

    pub fn last_payment(&self) -> f64 {
        self.observations.iter().map(|own| own.payment).fold(f64::MIN, f64::max)
    }

    /// Whether an observation that has passed has yet to be paid.
    pub fn awaits_payment(&self) -> bool {
        self.observations.iter().any(|own| own.time < 0.0 && own.payment > 0.0)
    }

    pub fn strike_mut(&mut self) -> Option<&mut f64> {
        self.put.as_mut().map(|put| &mut put.strike)
    }

    pub fn after(&self, elapsed: f64) -> Self {
        let nearer = |own: &Observation| Observation {
            time: own.time - elapsed,
            payment: own.payment - elapsed,
            ..*own
        };
        Self { observations: self.observations.iter().map(nearer).collect(), ..self.clone() }
    }

    /// The put, if its barrier is still to be watched before the last observation.
    fn watched_put(&self) -> Option<Put> {
        self.put.filter(|put| put.monitoring != Monitoring::Expiry && put.log_barrier.is_finite())
    }

    /// The note once it has seen these spots. A daily barrier is near if it is within `reach` in the log performance.
    pub fn at_spots(mut self, spots: &[f64], reach: f64) -> Self {
        let all = spots.iter().zip(&self.initial_levels).map(|(spot, level)| spot / level);
        let performance = match self.performance {
            Performance::Worst => all.fold(f64::MAX, f64::min),
            Performance::Best => all.fold(0.0, f64::max),
            Performance::Average => all.sum::<f64>() / spots.len() as f64,
        };
        let is_near = |put: Put| {
            put.monitoring == Monitoring::Daily
                && (performance.ln() - put.log_barrier).abs() < reach
        };
        self.lists_days |= self.watched_put().is_some_and(is_near);
        self
    }

    /// The days on which the barrier is tested one by one, and the time from which it is shifted instead. A day that
    /// all but falls on an observation is that observation's, so that theta does not part them.
    fn listed_days(&self) -> (Vec<f64>, f64) {
        let day = |day: u32| {
            let time = f64::from(day) / Monitored::DAYS_A_YEAR;
            self.to_come()
                .iter()
                .take_while(|own| own.time < time + 1e-4)
                .find(|own| own.time > time - 1e-4)
                .map_or(time, |own| own.time)
        };
        let last = self.last().time;
        let days = Vec::from_iter(
            (1..=LISTED_DAYS).filter(|_| self.lists_days).map(day).filter(|&day| day < last),
        );
        (days, if self.lists_days { day(LISTED_DAYS).min(last) } else { 0.0 })
    }

    /// What the funding spread multiplies the discount factor of a payment by.
    fn funding(&self, payment: f64) -> f64 {
        (-self.funding_spread * payment).exp()
    }

    /// `outputs` are those of a pricer, and `units` is the position's quantity times its exchange rate.
    pub fn details(&self, outputs: &[f64], units: f64) -> Details {
        let chance = |chance: f64| chance.clamp(0.0, 1.0) + 0.0;
        let calls = outputs[FIRST_CALL..].iter().copied().map(chance);
        let saved: f64 = calls
            .clone()
            .zip(self.to_come())
            .map(|(call, own)| call * (self.last().time - own.time))
            .sum();
        let passed = std::iter::repeat_n(0.0, self.observations.len() - self.to_come().len());
        let [coupons, redemption, put] =
            [COUPONS, REDEMPTION, PUT].map(|leg| outputs[leg] * self.notional * units + 0.0);
        // The legs are summed apart from the price, so the largest takes up the rounding.
        let redemption = redemption + (outputs[0] * units - coupons - redemption - put);
        Details {
            call_probabilities: passed.chain(calls).collect(),
            knock_in_probability: chance(outputs[KNOCK_IN]),
            expected_life: self.last().time - saved,
            legs: Legs { coupons, redemption, put },
        }
    }
}

//! What one netting set does at each stop of the paths.

use std::sync::Arc;

use super::NettingSet;
use super::collateral::BUSINESS_DAY;
use super::timeline::{DAYS_OF_CALLS, SAME_RATIO, Timeline};
use crate::math::sorted_distinct;

/// A time that paths pass through.
#[derive(Clone, Copy, Default)]
pub struct Stop {
    pub time: f64,
    /// Its index among the stops of the timeline, unless it only halves a step.
    pub of_timeline: Option<usize>,
    /// Its index among the observations, the times at which trades are valued.
    pub observation: Option<usize>,
    /// Its index among the dates of the profile.
    pub date: Option<usize>,
    /// Whether the collateral held at a later date is called here.
    pub is_called_on: bool,
    /// Whether collateral is called here.
    pub is_call: bool,
}

#[derive(Clone)]
pub struct Schedule {
    pub timeline: Arc<Timeline>,
    /// The dates of the profile, starting with today.
    pub dates: Vec<f64>,
    /// The dates, and the times at which collateral is called.
    pub observations: Vec<f64>,
    /// For each date, the index of the observation at which its collateral was called.
    pub calls: Vec<usize>,
    pub stops: Vec<Stop>,
    /// Whether exposure depends on the payments in a margin period.
    pub follows_payments: bool,
}

impl Schedule {
    pub fn new(set: &NettingSet, timeline: &Arc<Timeline>) -> Self {
        let dates = timeline.dates.clone();
        let all_calls = timeline.calls(set.collateral);
        let observations = sorted_distinct(all_calls.iter().chain(&dates).copied());
        let index =
            |times: &[f64], time: f64| times.binary_search_by(|other| other.total_cmp(&time)).ok();
        let calls: Vec<usize> = dates
            .iter()
            .filter_map(|&date| index(&observations, timeline.called(date, set.collateral)))
            .collect();
        let stop = |(of_timeline, &time): (usize, &f64)| {
            let observation = index(&observations, time);
            let is_called_on = set.collateral.margin_period > 0.0
                && observation.is_some_and(|observation| calls.binary_search(&observation).is_ok());
            Stop {
                time,
                of_timeline: Some(of_timeline),
                observation,
                date: index(&dates, time),
                is_called_on,
                is_call: index(&all_calls, time).is_some(),
            }
        };
        let stops = timeline.stops.iter().enumerate().map(stop).collect();
        Self {
            timeline: Arc::clone(timeline),
            dates,
            observations,
            calls,
            stops,
            follows_payments: set.follows_payments(),
        }
    }

    /// The same on its timeline [after some time](Timeline::after).
    pub fn moved_to(&self, timeline: &Arc<Timeline>) -> Self {
        let moved = |(stop, &time): (&Stop, &f64)| Stop { time, ..*stop };
        let stops = Vec::from_iter(self.stops.iter().zip(&timeline.stops).map(moved));
        Self {
            timeline: Arc::clone(timeline),
            dates: timeline.dates.clone(),
            observations: stops
                .iter()
                .filter(|stop| stop.observation.is_some())
                .map(|stop| stop.time)
                .collect(),
            stops,
            ..self.clone()
        }
    }

    /// Undoes [`Timeline::refined`], but keeps the same stops, and so the same draws.
    pub fn thinned(&self, parts: usize) -> Self {
        let calls: Vec<usize> = self.calls.iter().copied().step_by(parts).collect();
        let is_kept = |time: f64| {
            let next = calls.get(calls.partition_point(|&call| self.observations[call] < time));
            next.is_some_and(|&call| {
                self.observations[call] - time < (f64::from(DAYS_OF_CALLS) + 0.5) * BUSINESS_DAY
            })
        };
        let thin = |&stop: &Stop| Stop {
            date: stop.date.filter(|date| date % parts == 0).map(|date| date / parts),
            is_call: stop.is_call && is_kept(stop.time),
            ..stop
        };
        let stops = self.stops.iter().map(thin).collect();
        Self {
            dates: self.dates.iter().copied().step_by(parts).collect(),
            calls,
            stops,
            ..self.clone()
        }
    }

    /// The date before one of the profile, and that date.
    pub fn span(&self, date: usize) -> [f64; 2] {
        [self.dates[date.saturating_sub(1)], self.dates[date]]
    }

    /// The share of a trade's life that lies after the last date at which it counts. It is zero for
    /// one that outlives the dates.
    pub fn share_unseen(&self, expiry: f64) -> f64 {
        let next = self.dates.partition_point(|&date| date <= expiry * (1.0 + SAME_RATIO));
        if next < self.dates.len() && expiry > 0.0 {
            1.0 - self.dates[next - 1] / expiry
        } else {
            0.0
        }
    }

    /// Whether a date lies in the margin period after a payment, and counts for much longer than that.
    pub fn meets_spike(&self, payment: f64, margin_period: f64) -> bool {
        let next = self.dates.partition_point(|&date| date < payment).max(1);
        self.dates.get(next).is_some_and(|&date| {
            date < payment + margin_period && date - self.dates[next - 1] > 4.0 * margin_period
        })
    }

    /// The most margin calls that are waiting for their dates at any one time.
    pub fn most_pending_calls(&self) -> usize {
        let pending = |(date, &call): (usize, &usize)| {
            date - self.dates.partition_point(|&other| other <= self.observations[call]).min(date)
        };
        self.calls.iter().enumerate().map(pending).max().unwrap_or(0)
    }

    /// This schedule with a stop added in the middle of every step.
    pub fn halved(&self) -> Self {
        let split = |&[from, to]: &[Stop; 2]| {
            [Stop { time: 0.5 * (from.time + to.time), ..Stop::default() }, to]
        };
        Self {
            stops: self.stops[..1]
                .iter()
                .copied()
                .chain(self.stops.array_windows().flat_map(split))
                .collect(),
            ..self.clone()
        }
    }
}

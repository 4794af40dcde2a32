//! The dates that are reported, and the steps that paths take between them.

use std::iter::zip;

use super::NettingSet;
use super::book::Book;
use super::collateral::BUSINESS_DAY;
use super::timing::MAX_STEPS_A_YEAR;
use crate::engines::Trade;
use crate::engines::grid::{Exercise, Termination};
use crate::engines::swap::Swap;
use crate::math::sorted_distinct;
use crate::models::Diffusion;
use crate::quotes::Rates;

/// With a minimum transfer, margin calls are simulated on this many business days before the call that a date depends
/// on. That is within about 2% of daily calls, and the bias is measured with twice as many days.
const DAYS_OF_CALLS: u32 = 10;

/// Paths stop at no more fixings than this. Beyond that, a fixing takes the rate of the stop before it.
const MAX_FIXINGS: usize = 800;

/// Fixings this close, in years, are merged.
const SAME_FIXING: f64 = 1e-8;

/// Times whose ratio is this close to 1 count as equal.
const SAME_TIME: f64 = 1e-9;

/// A time that paths pass through.
#[derive(Clone, Copy)]
pub struct Stop {
    pub time: f64,
    /// Its index among the observations, the times at which trades are valued.
    pub observation: Option<usize>,
    /// Its index among the dates of the profile.
    pub date: Option<usize>,
    /// Whether the collateral held at a later date is called here.
    pub is_called_on: bool,
    /// Whether collateral is called here.
    pub is_call: bool,
    /// Whether swaps need the rate from here.
    pub is_fixing: bool,
}

#[derive(Clone)]
pub struct Schedule {
    /// The dates of the profile, starting with today.
    pub dates: Vec<f64>,
    /// The dates, and the times at which collateral is called.
    pub observations: Vec<f64>,
    /// For each date, the index of the observation at which its collateral was called.
    pub calls: Vec<usize>,
    pub stops: Vec<Stop>,
    /// The times of the stops that are fixings.
    pub fixings: Vec<f64>,
    /// Whether a fixing may take the rate of an earlier stop.
    pub merges_fixings: bool,
    /// Whether exposure depends on the payments in a margin period.
    pub follows_payments: bool,
    /// `None` if steps of any length are exact.
    pub steps_per_year: Option<u64>,
}

impl Schedule {
    pub fn new(set: &NettingSet, books: &[Book]) -> Self {
        Self::through(&set.timing.dates, DAYS_OF_CALLS, set, books)
    }

    /// A schedule with `parts` dates for each of the request's, and more calls. [`Self::thinned`] undoes both.
    pub fn refined(parts: usize, set: &NettingSet, books: &[Book]) -> Self {
        let dates = sorted_distinct(set.timing.dates.iter().copied().chain([0.0]));
        let cut = |&[from, to]: &[f64; 2]| {
            (0..parts).map(move |part| to - (to - from) * part as f64 / parts as f64)
        };
        Self::through(
            &Vec::from_iter(dates.array_windows().flat_map(cut)),
            2 * DAYS_OF_CALLS,
            set,
            books,
        )
    }

    /// A schedule with the same stops, and so the same draws, but only the request's dates and calls.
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

    fn through(dates: &[f64], days_of_calls: u32, set: &NettingSet, books: &[Book]) -> Self {
        let problems = || books.iter().flat_map(|book| &book.problems);
        let exercises = || problems().flat_map(|problem| problem.watched_times()).copied();
        // A date that rounding has put just after an expiry must still count that trade.
        let events = sorted_distinct(
            problems().flat_map(|problem| &problem.flows).map(|flow| flow.time).chain(exercises()),
        );
        let snapped = |time: f64, onto: &[f64]| {
            let nearest = onto.get(onto.partition_point(|&other| other < time * (1.0 - SAME_TIME)));
            nearest.copied().filter(|&other| other <= time * (1.0 + SAME_TIME)).unwrap_or(time)
        };
        let dates = sorted_distinct(dates.iter().map(|&date| snapped(date, &events)).chain([0.0]));
        let called = |&date: &f64| {
            snapped(snapped((date - set.collateral.margin_period).max(0.0), &events), &dates)
        };
        let days = if set.collateral.minimum_transfer > 0.0 { days_of_calls } else { 0 };
        let run_up = |pair: &[f64; 2]| {
            let [earlier, last] = pair.each_ref().map(called);
            let daily = (1..=days).map(move |day| last - f64::from(day) * BUSINESS_DAY);
            daily.take_while(move |&time| time > earlier + 0.5 * BUSINESS_DAY)
        };
        let all_calls =
            sorted_distinct(dates.iter().map(called).chain(dates.array_windows().flat_map(run_up)));
        let observations = sorted_distinct(all_calls.iter().chain(&dates).copied());
        let index =
            |times: &[f64], time: f64| times.binary_search_by(|other| other.total_cmp(&time)).ok();

        let horizon = events.last().copied().unwrap_or(0.0).min(dates[dates.len() - 1]);
        let steps_per_year =
            set.timing.simulation.steps_per_year.or_else(|| usual_steps_per_year(set, books));
        let (fixings, merges_fixings) =
            fixing_stops(&set.swaps, &set.market.rates, dates[dates.len() - 1]);
        // A barrier or an exercise is watched on both sides of a dividend, and cash is taken from the spot at a stop.
        let dropping = zip(&set.market.assets, books)
            .filter(|(asset, book)| !book.chains.is_empty() || !asset.cash_dividends.is_empty());
        let drops = dropping.flat_map(|(asset, _)| {
            asset.dividend_yield.ex_dates().chain(asset.dividend_yield.eves())
        });
        let watched = exercises()
            .filter(|&time| time <= horizon)
            .chain(drops.filter(|&time| time <= horizon));
        let follows_payments = set.follows_payments();
        let expiries = events.iter().filter(|&&time| follows_payments && time <= horizon);
        // The rate's steps are exact only between changes of its volatility.
        let changes =
            set.market.rates.noise.changes().filter(|&time| time < dates[dates.len() - 1]);
        let fixed = sorted_distinct(
            observations
                .iter()
                .chain(&fixings)
                .chain(expiries)
                .copied()
                .chain(watched)
                .chain(changes),
        );
        let between = |&[from, to]: &[f64; 2]| {
            let length = to.min(horizon) - from;
            let count =
                (length * steps_per_year.unwrap_or(0) as f64 - 0.05).ceil().max(1.0) as usize;
            (1..count).map(move |step| from + length * step as f64 / count as f64).chain([to])
        };
        let calls: Vec<usize> =
            dates.iter().filter_map(|date| index(&observations, called(date))).collect();
        let stop = |time: f64| {
            let observation = index(&observations, time);
            let is_called_on = set.collateral.margin_period > 0.0
                && observation.is_some_and(|observation| calls.binary_search(&observation).is_ok());
            Stop {
                time,
                observation,
                date: index(&dates, time),
                is_called_on,
                is_call: index(&all_calls, time).is_some(),
                is_fixing: index(&fixings, time).is_some(),
            }
        };
        let stops =
            std::iter::once(0.0).chain(fixed.array_windows().flat_map(between)).map(stop).collect();
        Self {
            dates,
            observations,
            calls,
            stops,
            fixings,
            merges_fixings,
            follows_payments,
            steps_per_year,
        }
    }

    /// The share of a trade's life that lies after the last date at which it counts. It is zero for
    /// one that outlives the dates.
    pub fn share_unseen(&self, expiry: f64) -> f64 {
        let next = self.dates.partition_point(|&date| date <= expiry * (1.0 + SAME_TIME));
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
            [
                Stop {
                    time: 0.5 * (from.time + to.time),
                    observation: None,
                    date: None,
                    is_called_on: false,
                    is_call: false,
                    is_fixing: false,
                },
                to,
            ]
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

/// The default steps per year. Steps must be short compared with the life of a trade with early termination, and with
/// the times that a variance takes to revert and to diffuse by its own size.
fn usual_steps_per_year(set: &NettingSet, books: &[Book]) -> Option<u64> {
    // A Brownian bridge is exact for the barriers on one side of one asset whose drift is constant.
    let is_steady = |(asset, book): (&Diffusion, &Book)| {
        set.market
            .rates
            .flat_until(book.horizon())
            .and(asset.dividend_yield.flat_until(book.horizon()))
            .is_some()
    };
    let bridges_are_exact = books.iter().map(|book| book.chains.len()).sum::<usize>() == 1
        && zip(&set.market.assets, books).all(is_steady);
    let wanted = zip(&set.market.assets, books).flat_map(|(asset, book)| {
        let process = asset.process;
        let horizon = book.horizon();
        book.problems.iter().filter_map(move |problem| {
            let (over_its_life, yearly): (f64, f64) =
                match (&problem.termination, process.is_heston || asset.leverage.is_some()) {
                    (Some(Termination::Exercise(Exercise::American)), _) => (64.0, 24.0),
                    (Some(Termination::Barrier(_) | Termination::Corridor(_)), true) => {
                        (32.0, 48.0)
                    }
                    (Some(Termination::Corridor(_)), false) => (32.0, 24.0),
                    (Some(Termination::Barrier(_)), false) if !bridges_are_exact => (32.0, 24.0),
                    (_, true) => (8.0, 12.0),
                    (_, false) => return None,
                };
            // One short trade must not set the pace for a long horizon.
            let life = problem.expiry().max(0.1 * horizon);
            let wildness = process.sigma.powi(2) * life / process.total_variance(life).max(1e-12);
            Some(
                (over_its_life / life)
                    .max(yearly)
                    .max(8.0 * process.kappa)
                    .max((yearly / 8.0 * wildness).min(10.0 * yearly)),
            )
        })
    });
    wanted.reduce(f64::max).map(|steps| (steps.ceil() as u64).min(MAX_STEPS_A_YEAR))
}

/// The times at which paths must keep the rate, up to `end`, and whether some had to be merged.
fn fixing_stops(swaps: &[Trade<Swap>], rates: &Rates, end: f64) -> (Vec<f64>, bool) {
    let fixings = swaps
        .iter()
        .flat_map(|trade| trade.contract.schedule.times().take(trade.contract.schedule.count()));
    let mut stops = sorted_distinct(
        fixings.filter(|&time| rates.is_stochastic() && (0.0..end).contains(&time)).chain([0.0]),
    );
    stops.dedup_by(|next, kept| *next - *kept < SAME_FIXING);
    let are_too_many = stops.len() > MAX_FIXINGS;
    if are_too_many {
        // The fixings that are kept are evenly spaced in √time, like the rate's standard deviation.
        stops.dedup_by_key(|time| ((*time / end).sqrt() * MAX_FIXINGS as f64) as usize);
    }
    (stops, are_too_many)
}

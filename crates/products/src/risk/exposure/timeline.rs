//! The times at which paths stop. All netting sets share them, and so share their paths.

use std::sync::Arc;

use super::account::SAME_TIME;
use super::book::Book;
use super::closed_form::Holdings;
use super::collateral::BUSINESS_DAY;
use super::timing::MAX_STEPS_A_YEAR;
use super::{Collateral, Dynamics, Fineness, NettingSet, Timing};
use crate::base::{Context, Result, parallel};
use crate::engines::grid::{Exercise, Termination};
use crate::math::sorted_distinct;
use crate::models::Diffusion;

/// With a minimum transfer, margin calls are simulated on this many business days before the call that a date depends
/// on. That is within about 2% of daily calls, and the bias is measured with twice as many days.
pub const DAYS_OF_CALLS: u32 = 10;

/// Paths stop at no more fixings than this. Any other takes the mean of the rate between the stops beside it.
const MAX_FIXINGS: usize = 256;

/// The bias of that is measured with one in this many of them.
const COARSER: usize = 3;

/// Running coupons are valued as one if their bonds' logs differ by less than this, at one deviation of the rate.
const ALIKE: f64 = 0.005;

/// Times whose ratio is this close to 1 count as equal.
pub const SAME_RATIO: f64 = 1e-9;

#[derive(Clone)]
pub struct Timeline {
    /// The dates of the profiles, starting with today.
    pub dates: Vec<f64>,
    pub stops: Vec<f64>,
    /// The indices of the stops whose rates are remembered, starting with today.
    pub fixings: Vec<usize>,
    /// Whether some coupons fix between those.
    pub merges_fixings: bool,
    /// The longest time from a fixing to its payment.
    pub longest_period: f64,
    /// The years within which running coupons count as alike.
    pub alike: f64,
    /// `None` if steps of any length are exact.
    pub steps_per_year: Option<u64>,
    /// The expiries and the exercise times.
    events: Vec<f64>,
    days_of_calls: u32,
}

/// What one netting set needs of the stops.
#[derive(Default)]
struct Needs {
    events: Vec<f64>,
    stops: Vec<f64>,
    fixings: Vec<f64>,
    longest_period: f64,
    /// The time up to which paths need short steps, and how many a year.
    horizon: f64,
    steps_per_year: Option<f64>,
}

fn snapped(time: f64, onto: &[f64]) -> f64 {
    let nearest = onto.get(onto.partition_point(|&other| other < time * (1.0 - SAME_RATIO)));
    nearest.copied().filter(|&other| other <= time * (1.0 + SAME_RATIO)).unwrap_or(time)
}

impl Needs {
    fn of(set: &NettingSet, dynamics: &Dynamics, context: &Context) -> Result<Self> {
        let books = Book::all(set, dynamics, context)?;
        let holdings = Holdings::of(&set.closed_form, dynamics, context)?;
        let problems = || books.iter().flat_map(|book| &book.problems);
        let exercises = problems()
            .flat_map(|problem| problem.watched_times())
            .copied()
            .chain(holdings.exercise_times());
        let expiries = problems()
            .flat_map(|problem| &problem.flows)
            .map(|flow| flow.time)
            .chain(holdings.expiries_on_assets());
        let horizon = books.iter().map(Book::horizon).fold(0.0, f64::max);
        // A barrier or an exercise is watched on both sides of a dividend, and cash is taken from the spot at a stop.
        let dropping = books.iter().map(|book| (book, &dynamics.assets[book.asset]));
        let dropping = dropping
            .filter(|(book, asset)| !book.chains.is_empty() || !asset.cash_dividends.is_empty());
        let drops = dropping.flat_map(|(_, asset)| {
            asset.dividend_yield.ex_dates().chain(asset.dividend_yield.eves())
        });
        let paid = expiries.clone().filter(|_| set.follows_payments());
        let (fixings, longest_period) = holdings.fixings(dynamics);
        Ok(Self {
            stops: sorted_distinct(
                exercises.clone().chain(drops.filter(|&time| time <= horizon)).chain(paid),
            ),
            events: sorted_distinct(exercises.chain(expiries)),
            fixings,
            longest_period,
            horizon,
            steps_per_year: steps_of_grids(&books, dynamics),
        })
    }

    /// The assets that trades in closed form rest on need steps too, unless they are lognormal.
    fn of_recorded(dynamics: &Dynamics) -> Self {
        let horizon = dynamics.factors.horizon;
        let is_stepped =
            |asset: &&usize| !dynamics.factors.lognormal.contains(asset) && horizon > 0.0;
        let stepped = dynamics.factors.recorded.iter().filter(is_stepped);
        let steps_per_year = stepped
            .map(|&asset| steps_of(&dynamics.assets[asset], horizon, [8.0, 12.0]))
            .reduce(f64::max);
        Self { horizon: steps_per_year.map_or(0.0, |_| horizon), steps_per_year, ..Self::default() }
    }
}

impl Timeline {
    pub fn new(
        timing: &Timing,
        dynamics: &Dynamics,
        sets: &[Arc<NettingSet>],
        context: &Context,
    ) -> Result<Self> {
        Self::through(
            &timing.dates,
            DAYS_OF_CALLS,
            timing.simulation.steps_per_year,
            dynamics,
            sets,
            context,
        )
    }

    /// A timeline with `parts` dates for each of this one's, and more calls.
    pub fn refined(
        &self,
        parts: usize,
        dynamics: &Dynamics,
        sets: &[Arc<NettingSet>],
        context: &Context,
    ) -> Result<Self> {
        let cut = |&[from, to]: &[f64; 2]| {
            (0..parts).map(move |part| to - (to - from) * part as f64 / parts as f64)
        };
        let dates = Vec::from_iter(self.dates.array_windows().flat_map(cut));
        Self::through(&dates, 2 * DAYS_OF_CALLS, self.steps_per_year, dynamics, sets, context)
    }

    fn through(
        dates: &[f64],
        days_of_calls: u32,
        steps_per_year: Option<u64>,
        dynamics: &Dynamics,
        sets: &[Arc<NettingSet>],
        context: &Context,
    ) -> Result<Self> {
        let mut needs = parallel::try_map(sets, |set| Needs::of(set, dynamics, context))?;
        needs.push(Needs::of_recorded(dynamics));
        let all = |list: fn(&Needs) -> &Vec<f64>| needs.iter().flat_map(list).copied();
        let most = |number: fn(&Needs) -> f64| needs.iter().map(number).fold(0.0, f64::max);
        // A date that rounding has put just after an expiry must still count that trade.
        let events = sorted_distinct(all(|own| &own.events));
        let dates = sorted_distinct(dates.iter().map(|&date| snapped(date, &events)).chain([0.0]));
        let end = dates[dates.len() - 1];
        let (fixings, merges_fixings) = fixing_stops(all(|own| &own.fixings), end);
        let noises =
            || dynamics.factors.currencies.iter().map(|&currency| dynamics.noise(currency));
        let deviation = noises().map(|noise| noise.greatest_deviation(end)).fold(0.0, f64::max);
        let usual_steps = needs.iter().filter_map(|own| own.steps_per_year).reduce(f64::max);
        let mut timeline = Self {
            dates,
            stops: Vec::new(),
            fixings: Vec::new(),
            merges_fixings,
            longest_period: most(|own| own.longest_period),
            alike: (ALIKE / deviation).min(0.25),
            steps_per_year: steps_per_year
                .or(usual_steps.map(|steps| (steps.ceil() as u64).min(MAX_STEPS_A_YEAR))),
            events,
            days_of_calls,
        };

        let mut agreements = Vec::from_iter(sets.iter().map(|set| set.collateral));
        let terms = |own: &Collateral| (own.margin_period.to_bits(), own.minimum_transfer > 0.0);
        agreements.sort_by_key(terms);
        agreements.dedup_by_key(|own| terms(own));
        let calls = context.while_wanted(agreements).flat_map(|own| timeline.calls(own));
        // Steps are exact only between changes of the volatilities.
        let knots = dynamics.factors.knots.iter().copied().filter(|_| noises().next().is_some());
        let changes = noises()
            .flat_map(|noise| noise.step_ends())
            .chain(knots)
            .map(|time| snapped(time, &timeline.dates));
        let others = all(|own| &own.stops).chain(changes).chain(calls).filter(|&time| time <= end);
        let fixed = sorted_distinct(timeline.dates.iter().chain(&fixings).copied().chain(others));
        let horizon = most(|own| own.horizon);
        let between = |&[from, to]: &[f64; 2]| {
            let length = to.min(horizon) - from;
            let count = (length * timeline.steps_per_year.unwrap_or(0) as f64 - 0.05)
                .ceil()
                .max(1.0) as usize;
            (1..count).map(move |step| from + length * step as f64 / count as f64).chain([to])
        };
        timeline.stops =
            std::iter::once(0.0).chain(fixed.array_windows().flat_map(between)).collect();
        timeline.fixings = fixings
            .iter()
            .map(|&time| timeline.stops.partition_point(|&stop| stop < time))
            .collect();
        context.poll().map(|()| timeline)
    }

    /// The time of the call whose balance is held at a date.
    pub fn called(&self, date: f64, collateral: Collateral) -> f64 {
        snapped(snapped((date - collateral.margin_period).max(0.0), &self.events), &self.dates)
    }

    /// The times of all the calls that paths make under an agreement.
    pub fn calls(&self, collateral: Collateral) -> Vec<f64> {
        let called = |&date: &f64| self.called(date, collateral);
        let days = if collateral.minimum_transfer > 0.0 { self.days_of_calls } else { 0 };
        let run_up = |pair: &[f64; 2]| {
            let [earlier, last] = pair.each_ref().map(called);
            let daily = (1..=days).map(move |day| last - f64::from(day) * BUSINESS_DAY);
            daily.take_while(move |&time| time > earlier + 0.5 * BUSINESS_DAY)
        };
        sorted_distinct(
            self.dates.iter().map(called).chain(self.dates.array_windows().flat_map(run_up)),
        )
    }

    /// The stops that coupons take their fixings from.
    pub fn fixings(&self, fineness: Fineness) -> impl Iterator<Item = usize> {
        let is_thinned = self.merges_fixings && fineness == Fineness::Coarse;
        self.fixings.iter().copied().step_by(if is_thinned { COARSER } else { 1 })
    }

    /// The first stop that a coupon may have fixed on, if it is unpaid at the start of the step to `stop`.
    pub fn first_needed(&self, stop: usize) -> usize {
        let time = self.stops[stop - 1] - self.longest_period;
        self.fixings
            [self.fixings.partition_point(|&own| self.stops[own] <= time).saturating_sub(COARSER)]
    }

    /// The first stop at or after a time, if there is one.
    pub fn stop_from(&self, time: f64) -> Option<usize> {
        Some(self.stops.partition_point(|&stop| stop < time - SAME_TIME))
            .filter(|&stop| stop < self.stops.len())
    }

    /// The same stops after less time has passed than the first step takes.
    pub fn after(&self, elapsed: f64) -> Self {
        let nearer = |times: &[f64]| times.iter().map(|time| (time - elapsed).max(0.0)).collect();
        Self {
            dates: nearer(&self.dates),
            stops: nearer(&self.stops),
            events: nearer(&self.events),
            ..self.clone()
        }
    }
}

/// Steps must be short compared with a trade's life, and with the times that a variance takes to revert and to diffuse
/// by its own size.
fn steps_of(asset: &Diffusion, life: f64, [over_its_life, yearly]: [f64; 2]) -> f64 {
    let process = asset.process;
    let wildness = process.sigma.powi(2) * life / process.total_variance(life).max(1e-12);
    (over_its_life / life)
        .max(yearly)
        .max(8.0 * process.kappa)
        .max((yearly / 8.0 * wildness).min(10.0 * yearly))
}

/// The default steps per year for the trades on grids.
fn steps_of_grids(books: &[Book], dynamics: &Dynamics) -> Option<f64> {
    // A Brownian bridge is exact for the barriers on one side of one asset whose drift and volatility are constant.
    let is_steady = |book: &Book| {
        let (asset, horizon) = (&dynamics.assets[book.asset], book.horizon());
        dynamics
            .rates_of(book.asset)
            .flat_until(horizon)
            .and(asset.dividend_yield.flat_until(horizon))
            .is_some()
            && asset.variance_by_time.is_none()
            && asset.foreign_rate.is_none()
    };
    let bridges_are_exact = books.iter().map(|book| book.chains.len()).sum::<usize>() == 1
        && books.iter().all(is_steady);
    let wanted = books.iter().flat_map(|book| {
        let (asset, horizon) = (&dynamics.assets[book.asset], book.horizon());
        book.problems.iter().filter_map(move |problem| {
            let least = match (&problem.termination, asset.is_lognormal()) {
                (Some(Termination::Exercise(Exercise::American)), _) => [64.0, 24.0],
                (Some(Termination::Barrier(_) | Termination::Corridor(_)), false) => [32.0, 48.0],
                (Some(Termination::Corridor(_)), true) => [32.0, 24.0],
                (Some(Termination::Barrier(_)), true) if !bridges_are_exact => [32.0, 24.0],
                (_, false) => [8.0, 12.0],
                (_, true) => return None,
            };
            // One short trade must not set the pace for a long horizon.
            Some(steps_of(asset, problem.expiry().max(0.1 * horizon), least))
        })
    });
    wanted.reduce(f64::max)
}

/// The times at which paths must keep the rates, up to `end`, and whether some fixings are left out.
fn fixing_stops(fixings: impl Iterator<Item = f64>, end: f64) -> (Vec<f64>, bool) {
    let mut stops = sorted_distinct(fixings.filter(|time| (0.0..end).contains(time)).chain([0.0]));
    stops.dedup_by(|next, kept| *next - *kept < SAME_TIME);
    let are_too_many = stops.len() > MAX_FIXINGS;
    if are_too_many {
        // The fixings that are kept are evenly spaced in √time, like the rate's standard deviation.
        stops.dedup_by_key(|time| ((*time / end).sqrt() * MAX_FIXINGS as f64) as usize);
    }
    (stops, are_too_many)
}

//! Finding the number of paths that reaches a tolerance.
//!
//! A run that keeps plain sums is continued. Any other calculation is run again as a whole with more paths, so that
//! Greeks and implied quantities keep common paths. Either way the answer is the one that `paths` would give.

use super::settings::{PATHS, Sampling, Simulation};
use super::{Accumulator, Batch, PathModel, PathPayoff};
use crate::base::{Accuracy, Context, Error, Result, Shown};

/// No run has more than this many times the paths of the one before.
const MOST_GROWTH: f64 = 64.0;

/// A run aims below the tolerance by this factor, since a standard error is itself noisy.
const MARGIN: f64 = 1.05;

/// From this many paths on, a standard error is reliable enough to refuse a tolerance as out of reach.
const TRUSTED_PATHS: u64 = 1 << 19;

/// A continued run grows by a factor in this range, in whole multiples of `ROUND` paths. Its error falls about as the
/// paths to the power `RATE`. More paths can always be added, so it takes only a share of those that seem needed.
const GROWTH: [f64; 2] = [1.0625, 8.0];
const ROUND: u64 = 2048;
const RATE: f64 = 0.6;
const SHARE_OF_NEEDED: f64 = 0.85;

/// Settings that may include a simulation.
pub trait MaySimulate: Clone {
    fn simulation(&mut self) -> Option<&mut Simulation>;

    /// Runs once, or as often as the tolerance needs. `run` gives the results and whatever else it
    /// finds, and `error` gives the error of the price in a result.
    fn to_tolerance<T, Rest>(
        &self,
        context: &Context,
        run: impl Fn(&Self, &Context) -> Result<(Vec<T>, Rest)>,
        error: impl Fn(&T) -> Accuracy,
    ) -> Result<(Vec<T>, Rest)> {
        let mut settings = self.clone();
        let Some(tolerance) = settings.simulation().and_then(|simulation| simulation.tolerance)
        else {
            return run(self, context);
        };
        let mut search = Search { tolerance, first_trusted: None };
        let mut attempt = context.isolated();
        loop {
            let found = run(&settings, &attempt)?;
            let errors = found.0.iter().map(&error).filter(|error| error.is_sampled());
            let largest = errors.map(Accuracy::value).fold(0.0, f64::max);
            let Some(simulation) = settings.simulation().filter(|_| largest > tolerance) else {
                attempt.take_warnings().into_iter().for_each(|warning| context.add(warning));
                return Ok(found);
            };
            simulation.paths = search.next_paths(simulation, largest)?;
            // Any run may be the last, so each stands for most of the progress that is left.
            attempt = context
                .with_own_warnings()
                .part((900.0 * (1.0 - context.progress())) as usize, 1000);
        }
    }
}

impl Simulation {
    /// The error falls as the paths to the power −1/2, or typically −3/4 for Sobol points.
    fn growth_to_cut_error(&self, excess: f64) -> f64 {
        let rate = if self.sampling == Sampling::Sobol { 0.75 } else { 0.5 };
        (MARGIN * excess).powf(1.0 / rate)
    }

    /// The paths to try next, if these leave an error of `excess` times the tolerance.
    pub fn paths_to_cut_error(&self, excess: f64) -> u64 {
        let next = (self.growth_to_cut_error(excess).min(MOST_GROWTH) * self.paths as f64) as u64;
        let next = if self.sampling == Sampling::Sobol {
            next.next_power_of_two()
        } else {
            next.next_multiple_of(1024)
        };
        next.min(PATHS[1])
    }

    /// Like [`Self::run`], but adds paths until the `error` of their sums is within the tolerance, or until there are
    /// `enough`. Gives their number.
    pub fn run_to_tolerance<M: PathModel, P: PathPayoff<M>>(
        &self,
        model: &M,
        payoff: impl Fn(Batch) -> P + Sync,
        error: impl Fn(&P::Sums, u64) -> Result<f64>,
        enough: u64,
        context: &Context,
    ) -> Result<(P::Sums, u64)> {
        let Some(tolerance) = self.tolerance else {
            return Ok((self.run(model, payoff, context)?, self.paths));
        };
        let mut search = Search { tolerance, first_trusted: None };
        let mut done = *self;
        let mut sums = done.run(model, &payoff, &context.without_progress())?;
        let mut share_left = 1000;
        loop {
            let error = error(&sums, done.paths)?;
            if error <= tolerance || done.paths >= enough {
                return context.advance(share_left, 1000).map(|()| (sums, done.paths));
            }
            if enough >= PATHS[1] {
                search.next_paths(&done, error)?;
            }
            let growth = SHARE_OF_NEEDED * (error / tolerance).powf(RATE.recip());
            let paths = ((growth.clamp(GROWTH[0], GROWTH[1]) * done.paths as f64) as u64)
                .min(enough)
                .next_multiple_of(ROUND);
            let share = (0.9 * share_left as f64 * (GROWTH[1] / growth).min(1.0)) as usize;
            let more = Self { first_path: done.paths, paths: paths - done.paths, ..done };
            sums.merge(more.run(model, &payoff, &context.part(share, 1000))?);
            (done.paths, share_left) = (paths, share_left - share);
        }
    }
}

struct Search {
    tolerance: f64,
    /// The paths and the error of the first run that had enough paths.
    first_trusted: Option<(u64, f64)>,
}

impl Search {
    fn next_paths(&mut self, simulation: &Simulation, error: f64) -> Result<u64> {
        let Simulation { paths, pointer, .. } = *simulation;
        let excess = error / self.tolerance;
        if paths >= TRUSTED_PATHS {
            let (earlier_paths, earlier_error) = *self.first_trusted.get_or_insert((paths, error));
            let refuse = |reason: String| {
                let error = Shown::to_digits(error, 2);
                Error::invalid(
                    pointer.at("tolerance"),
                    format!(
                        "is out of reach: {paths} paths leave a standard error of {error}, and {reason}"
                    ),
                )
            };
            if simulation.growth_to_cut_error(excess) * paths as f64 > PATHS[1] as f64 {
                return Err(refuse(format!("at most {} can be drawn", PATHS[1])));
            } else if paths >= 4 * earlier_paths && error > 0.8 * earlier_error {
                return Err(refuse(
                    "more do not lower it. Tails may be too heavy, or `particles` too few".into(),
                ));
            }
        }
        Ok(simulation.paths_to_cut_error(excess))
    }
}

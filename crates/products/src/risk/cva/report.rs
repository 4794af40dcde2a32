//! Runs the simulations for a CVA report, and turns their sums into estimates with errors.

use std::iter::zip;
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::Cva;
use super::bumps::LEAST_DEVIATION;
use super::sensitivities::{Layout, Sensitivities};
use crate::base::{Accuracy, Context, Result};
use crate::engines::grid::Size;
use crate::engines::simulation::Sampling;
use crate::math::Estimate;
use crate::math::moments::Moments;
use crate::products::path_dependent::GridSpec;
use crate::risk::exposure::{
    self, ADJUSTMENTS, CVA, DVA, EXPOSURES, Fineness, NOTABLE_BIAS, Pricer, Purpose, ROUNDING, Run,
    Schedule, Sensitivity, Timeline, UNRELIABLE, credit_buckets,
};

/// The most exposures that are kept for quantiles, over all dates. They take 600 MB.
const MOST_KEPT: u64 = 150_000_000;

/// One date of the profile.
#[derive(Serialize, ToSchema)]
#[schema(as = ExposureDate)]
pub struct Date {
    #[serde(flatten)]
    #[schema(inline)]
    exposures: exposure::Date,
    /// The sensitivities of `discounted_ee`, if a market sensitivity was requested.
    #[serde(skip_serializing_if = "Option::is_none")]
    sensitivities: Option<Sensitivities>,
}

/// How exposure was computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = CvaMethod)]
pub enum Method {
    /// Simulation, with trades valued along the paths by interpolation on finite-difference grids.
    MonteCarlo {
        /// The number of paths.
        paths: u64,
        /// The number of paths that `pfe` is estimated from.
        pfe_paths: u64,
        /// Where the random numbers came from.
        sampling: Sampling,
        /// The seed of the random numbers.
        seed: u64,
        /// The number of dates after today.
        dates: usize,
        /// The minimum number of time steps per year. Left out if steps of any length are exact.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<u64>,
        /// The largest number of intervals on each axis, over all the assets' grids.
        grid: GridSpec,
    },
}

pub struct Report {
    pub value: Estimate,
    pub cva: (f64, Accuracy),
    pub dva: Option<(f64, Accuracy)>,
    pub sensitivities: Option<Sensitivities>,
    /// Each trade's contribution to the CVA, if requested.
    pub contributions: Vec<(f64, Accuracy)>,
    pub profile: Vec<Date>,
    pub method: Method,
}

impl Cva {
    pub fn report(&self, context: &Context) -> Result<Report> {
        let Self { dynamics, set, timing, pfe_levels } = self;
        dynamics.warn_of_misses(context)?;
        let simulation = timing.simulation;
        let untracked = &context.without_progress();
        let timeline =
            Arc::new(Timeline::new(timing, dynamics, std::slice::from_ref(set), untracked)?);
        let dates = &timeline.dates;
        let kept_paths = simulation.paths.min(MOST_KEPT / dates.len() as u64)
            * u64::from(!pfe_levels.is_empty());
        let kept_bytes = size_of::<f32>() as f64 * kept_paths as f64 * dates.len() as f64;
        context.hold_memory(kept_bytes, simulation.cost(0.0).pointer)?;
        let pricer = &Pricer::new(dynamics, set, Schedule::new(set, &timeline), untracked)?;
        let scenarios = &pricer.moved_both_ways(Fineness::Fine, untracked)?;

        let run = Run {
            pricer,
            schedule: &pricer.schedule,
            simulation,
            scenarios,
            purpose: Purpose::Report { kept_paths },
        };
        let stencils = &scenarios[0].stencils;
        let of_date = Layout { stencils, first: EXPOSURES, credit: None, credit_buckets: 0 };
        let of_totals = Layout {
            stencils,
            first: ADJUSTMENTS,
            credit: pricer.wants(Sensitivity::Credit).then_some(ADJUSTMENTS - 1),
            credit_buckets: credit_buckets(set, [0.0; 2]).len(),
        };
        let measure = || {
            exposure::of_numerics(
                &[(run, &pricer.moved_both_ways(Fineness::Coarse, untracked)?)],
                untracked,
            )
        };
        let (sums, measured) = rayon::join(|| Run::sums(&[run], context), measure);
        let (mut sums, mut measured) = (sums?.remove(0), measured?.remove(0));
        zip(&mut measured, exposure::of_dates(&[run], untracked)?.remove(0))
            .for_each(|(bias, more)| bias.of_dates = more);
        let biases = Vec::from_iter(
            zip(&measured, &sums.totals)
                .map(|(bias, total)| bias.size() + ROUNDING * total.mean().abs()),
        );

        let profile =
            zip(sums.take_profile(dates, pfe_levels, pricer.unit), sums.by_date(dates.len()));
        let profile = profile
            .map(|(exposures, columns)| Date {
                exposures,
                sensitivities: of_date.read(columns, None),
            })
            .collect();
        let (totals, shares) = sums.totals.split_at(of_totals.end());
        let sampled = |sum: &Moments| (sum.mean(), Accuracy::standard_error(sum.standard_error()));
        let [cva, dva] = [CVA, DVA].map(|side| {
            (
                totals[side].mean().max(0.0),
                sampled(&totals[side]).1 + Accuracy::estimate(biases[side]),
            )
        });
        let dva = set.own.as_ref().map(|_| dva);
        if [cva].into_iter().chain(dva).any(|(value, error)| error.value() > UNRELIABLE * value) {
            context.warn(
                "few_paths",
                "So few paths have exposure that the standard error is unreliable. Use more.",
            );
        }
        if measured[CVA].at_least() > NOTABLE_BIAS * cva.0 + 1e-12 * pricer.unit {
            context.warn("notable_bias", "The grid or the time steps move the CVA by over 1%, and its sensitivities perhaps by more. Raise `grid` or `simulation.steps_per_year`.");
        }
        if !stencils.is_empty() && pricer.deviations().any(|deviation| deviation < LEAST_DEVIATION)
        {
            context.warn("greeks_uncertain", "An asset moves so little that the bumps are wide beside its law. Its sensitivities may be off by more than their errors.");
        }
        dynamics.warn_of_tails([&**set], context);
        let gross: f64 = pricer.solved.iter().map(|solved| solved.gross).sum();
        if pricer.value.error > NOTABLE_BIAS * gross + 1e-12 * pricer.unit {
            context.warn("coarse_grid", "The error of `value` is above 1% of the trades' gross value. A finer `grid` will lower it.");
        }
        pricer.schedule.warn_of_dates(set, dynamics, context)?;
        let size = pricer.solved.iter().map(|solved| solved.size).reduce(Size::most);
        Ok(Report {
            value: pricer.value,
            cva,
            dva,
            sensitivities: of_totals.read(totals, Some(&biases)),
            contributions: shares.iter().map(sampled).collect(),
            profile,
            method: Method::MonteCarlo {
                paths: simulation.paths,
                pfe_paths: kept_paths,
                sampling: simulation.sampling,
                seed: simulation.seed,
                dates: dates.len() - 1,
                steps_per_year: timeline.steps_per_year,
                grid: size.map(GridSpec::from).unwrap_or_default(),
            },
        })
    }
}

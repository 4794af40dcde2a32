//! Runs the simulations for a CVA report, and turns their sums into estimates with errors.

use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::account::SAME_TIME;
use super::accumulator::{ADJUSTMENTS, EXPOSURES, credit_buckets};
use super::book::Book;
use super::pricer::Pricer;
use super::run::{Purpose, Run};
use super::scenarios::{Fineness, LEAST_DEVIATION};
use super::schedule::Schedule;
use super::sensitivities::{Layout, Sensitivities};
use super::{NettingSet, Sensitivity, bias, swaps};
use crate::base::{Accuracy, Context, Cost, Result};
use crate::engines::grid::Size;
use crate::engines::simulation::Sampling;
use crate::math::Estimate;
use crate::math::moments::Moments;
use crate::math::quantiles::quantiles;
use crate::products::path_dependent::GridSpec;

/// The most exposures that are kept for quantiles, over all dates. They take 600 MB.
const MOST_KEPT: u64 = 150_000_000;

/// A bias that is clearly above this share of the CVA gets a warning.
const NOTABLE_BIAS: f64 = 0.01;

/// A trade gets a warning if the dates leave out more than this share of its life.
const MOST_UNSEEN: f64 = 0.1;

/// Grids and paths are in single precision.
const ROUNDING: f64 = 2.0 * f32::EPSILON as f64;

/// Above this standard deviation of a log spot, its variance comes from paths rarer than one in a million.
const WILD: f64 = 2.4;

/// A standard error above this share of its estimate rests on too few paths to be trusted.
const UNRELIABLE: f64 = 0.2;

/// Exposure after collateral, in price units.
#[derive(Serialize, ToSchema)]
struct Exposures {
    /// Expected exposure: the mean of what the counterparty owes.
    ee: f64,
    /// The expected exposure, discounted to today along each path.
    discounted_ee: f64,
    /// Expected negative exposure: the mean of what we owe the counterparty, as a positive number.
    ene: f64,
    /// The expected negative exposure, discounted to today along each path.
    discounted_ene: f64,
    /// Potential future exposure: the quantile of the exposure at each of `pfe_levels`, undiscounted.
    pfe: Vec<f64>,
}

/// One date of the profile.
#[derive(Serialize, ToSchema)]
#[schema(as = ExposureDate)]
pub struct Date {
    /// The date, in years from today.
    time: f64,
    #[serde(flatten)]
    #[schema(inline)]
    values: Exposures,
    /// The standard error of each exposure measure.
    standard_errors: Exposures,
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

impl NettingSet {
    pub fn cost(&self) -> Cost {
        self.timing
            .simulation
            .cost(5e-9 * (self.timing.dates.len() * self.market.assets.len().max(1)) as f64)
    }

    fn warn_of_schedule(&self, schedule: &Schedule, context: &Context) {
        let options = self.trades.iter().map(|trade| (trade.pointer, trade.expiry));
        for (pointer, expiry) in
            options.chain(self.swaps.iter().map(|trade| (trade.pointer, trade.expiry)))
        {
            if schedule.share_unseen(expiry) > MOST_UNSEEN {
                context.warn_at(pointer, "coarse_dates", || {
                    "it expires between two dates, so its exposure counts for nothing over more than a tenth of its life. Add its expiry to `simulation.dates`, or use more.".into()
                });
            }
        }
        let margin_period = self.collateral.margin_period;
        let payments = self.swaps.iter().flat_map(|trade| {
            trade.contract.schedule.times().skip(1).map(|time| (trade.pointer, time - SAME_TIME))
        });
        let expiries = self.trades.iter().map(|trade| (trade.pointer, trade.expiry + SAME_TIME));
        for (pointer, time) in
            payments.chain(expiries).filter(|_| margin_period > 0.0 && !self.follows_payments())
        {
            if schedule.meets_spike(time, margin_period) {
                context.warn_at(pointer, "coarse_dates", || {
                    "a date lies in the margin period after one of its payments, so that spike in exposure counts for the date's whole interval. Give `simulation.dates` as a number.".into()
                });
            }
        }
        if schedule.merges_fixings {
            context.warn("fixings_merged", "The swaps fix at so many times that some take the rate of a few days before. The error leaves this out, which matters if the swaps nearly offset.");
        }
    }

    pub fn report(&self, context: &Context) -> Result<Report> {
        self.market.warn_of_misses(context)?;
        let books = Book::all(self, context)?;
        let schedule = &Schedule::new(self, &books);
        let simulation = self.timing.simulation;
        let untracked = &context.without_progress();
        let kept_paths = simulation.paths.min(MOST_KEPT / schedule.dates.len() as u64)
            * u64::from(!self.pfe_levels.is_empty());
        let kept_bytes = size_of::<f32>() as f64 * kept_paths as f64 * schedule.dates.len() as f64;
        context.hold_memory(kept_bytes, simulation.cost(0.0).pointer)?;
        let pricer = &Pricer::new(self, &books, schedule, untracked)?;
        let scenarios = &pricer.moved_both_ways(Fineness::Fine, untracked)?;

        let value = pricer.value();
        let unit = scenarios[0]
            .views
            .iter()
            .flat_map(|view| &*view.grids)
            .map(|grid| grid.solution.size())
            .sum::<f64>()
            + value.value.abs()
            + swaps::gross(&self.swaps)
            + f64::MIN_POSITIVE;
        let run = Run {
            pricer,
            schedule,
            simulation,
            scenarios,

            purpose: Purpose::Report { kept_paths, unit },
        };
        let stencils = &scenarios[0].stencils;
        let of_date = Layout { stencils, first: EXPOSURES, credit: None, credit_buckets: 0 };
        let of_totals = Layout {
            stencils,
            first: ADJUSTMENTS,
            credit: self.sensitivities.contains(&Sensitivity::Credit).then_some(ADJUSTMENTS - 1),
            credit_buckets: credit_buckets(self, [0.0; 2]).len(),
        };
        let (sums, measured) =
            rayon::join(|| run.sums(context), || bias::measure(&run, of_totals.end(), untracked));
        let (mut sums, measured) = (sums?, measured?);
        let mut biases: Vec<f64> = zip(&measured, &sums.totals)
            .map(|(bias, total)| bias.size.value() + ROUNDING * total.mean().abs())
            .collect();
        let of_dates = bias::of_dates(&run, untracked)?;
        zip(&mut biases, of_dates).for_each(|(bias, more)| *bias += more.size.value());

        let columns = sums.profile.par_chunks(of_date.end());
        let date = |((&time, columns), kept): ((&f64, &[Moments]), &mut Vec<Vec<f32>>)| {
            let pfe: Vec<Estimate> =
                quantiles(&mut std::mem::take(kept).concat(), &self.pfe_levels)
                    .into_iter()
                    .map(|found| found * unit)
                    .collect();
            let exposures = |read: fn(&Moments) -> f64, of_pfe: fn(&Estimate) -> f64| {
                let [ee, discounted_ee, ene, discounted_ene] =
                    std::array::from_fn(|column| read(&columns[column]).max(0.0));
                Exposures {
                    ee,
                    discounted_ee,
                    ene,
                    discounted_ene,
                    pfe: pfe.iter().map(of_pfe).collect(),
                }
            };
            let mut values = exposures(Moments::mean, |pfe| pfe.value);
            if time == 0.0 {
                values.pfe.fill(values.ee);
            }
            Date {
                time,
                values,
                standard_errors: exposures(Moments::standard_error, |pfe| pfe.error),
                sensitivities: of_date.read(columns, None),
            }
        };
        let profile =
            schedule.dates.par_iter().zip(columns).zip(&mut sums.kept).map(date).collect();

        let (totals, shares) = sums.totals.split_at(of_totals.end());
        let sampled = |sum: &Moments| (sum.mean(), Accuracy::standard_error(sum.standard_error()));
        let [cva, dva] = [0, 1].map(|side| {
            (
                totals[side].mean().max(0.0),
                sampled(&totals[side]).1 + Accuracy::estimate(biases[side]),
            )
        });
        if [Some(cva), self.own.as_ref().map(|_| dva)]
            .into_iter()
            .flatten()
            .any(|(value, error)| error.value() > UNRELIABLE * value)
        {
            context.warn(
                "few_paths",
                "So few paths have exposure that the standard error is unreliable. Use more.",
            );
        }
        if measured[0].at_least > NOTABLE_BIAS * cva.0 + 1e-12 * unit {
            context.warn("notable_bias", "The grid or the time steps move the CVA by over 1%, and its sensitivities perhaps by more. Raise `grid` or `simulation.steps_per_year`.");
        }
        if !stencils.is_empty() && pricer.deviations().any(|deviation| deviation < LEAST_DEVIATION)
        {
            context.warn("greeks_uncertain", "An asset moves so little that the bumps are wide beside its law. Its sensitivities may be off by more than their errors.");
        }
        if pricer.deviations().any(|deviation| deviation > WILD) {
            context.warn("heavy_tails", "Volatility × √expiry is so high that exposure may lie in a tail that these paths barely reach. The standard errors may be too small.");
        }
        let gross: f64 = pricer.solved.iter().map(|solved| solved.gross).sum();
        if value.error > NOTABLE_BIAS * gross + 1e-12 * unit {
            context.warn("coarse_grid", "The error of `value` is above 1% of the trades' gross value. A finer `grid` will lower it.");
        }
        self.warn_of_schedule(schedule, context);
        let size = pricer.solved.iter().map(|solved| solved.size).reduce(Size::most);
        Ok(Report {
            value,
            cva,
            dva: self.own.as_ref().map(|_| dva),
            sensitivities: of_totals.read(totals, Some(&biases)),
            contributions: shares.iter().map(sampled).collect(),
            profile,
            method: Method::MonteCarlo {
                paths: simulation.paths,
                pfe_paths: kept_paths,
                sampling: simulation.sampling,
                seed: simulation.seed,
                dates: schedule.dates.len() - 1,
                steps_per_year: schedule.steps_per_year,
                grid: size.map(GridSpec::from).unwrap_or_default(),
            },
        })
    }
}

//! The answer: the runs that it takes, and their tallies as estimates with errors.

use std::f64::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::book::Book;
use super::exposure::{Purpose, Run};
use super::market::Market;
use super::scenarios::Quotient;
use super::schedule::Schedule;
use super::tally::{ADJUSTMENTS, EXPOSURES, credit_buckets};
use super::{NettingSet, Sensitivity, swaps};
use crate::base::{Accuracy, Context, Result};
use crate::engines::grid::Size;
use crate::engines::simulation::Simulation;
use crate::math::Estimate;
use crate::math::moments::{Moments, Running};
use crate::math::quantiles::quantiles;
use crate::products::path_dependent::GridSpec;

/// The exposures that are kept for quantiles, over all dates: 600 MB.
const MOST_KEPT: u64 = 150_000_000;

/// The bias is measured on this share of the paths, but on no fewer or more than these.
const BIAS_SHARE: u64 = 16;
const BIAS_PATHS: [u64; 2] = [2048, 65_536];

/// A bias that is clearly above this share of the CVA gets a warning.
const NOTABLE_BIAS: f64 = 0.01;

/// From this deviation of a log spot on, its variance comes from paths rarer than one in a million.
const WILD: f64 = 2.4;

/// A standard error above this share of its estimate rests on too few paths to be trusted.
const UNRELIABLE: f64 = 0.2;

/// Derivatives per unit of each input, with the hazard rates and the models' other parameters fixed.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = CvaSlopes)]
struct Slopes {
    /// By each spot.
    #[serde(skip_serializing_if = "Option::is_none")]
    delta: Option<Vec<f64>>,
    /// Twice by each spot.
    #[serde(skip_serializing_if = "Option::is_none")]
    gamma: Option<Vec<f64>>,
    /// By each asset's `v0` or `volatility`, per 1.00.
    #[serde(skip_serializing_if = "Option::is_none")]
    vega: Option<Vec<f64>>,
    /// By `r0`, or else by a parallel shift of the curve, per 1.00.
    #[serde(skip_serializing_if = "Option::is_none")]
    rho: Option<f64>,
    /// By a parallel shift of the counterparty's hazard rate, per 1.00.
    #[serde(skip_serializing_if = "Option::is_none")]
    credit: Option<f64>,
    /// With `buckets`: by the zero rate at each node of the curve. They add up to `rho`.
    #[serde(skip_serializing_if = "Option::is_none")]
    rho_buckets: Option<Vec<f64>>,
    /// With `buckets`: by the hazard rate up to each CDS quote or node, in order of time. They add up to `credit`.
    #[serde(skip_serializing_if = "Option::is_none")]
    credit_buckets: Option<Vec<f64>>,
}

/// The sensitivities that were asked for.
#[derive(Serialize, ToSchema)]
pub struct Sensitivities {
    #[serde(flatten)]
    #[schema(inline)]
    values: Slopes,
    /// The standard error of each, in its unit.
    standard_errors: Slopes,
}

/// Exposure after collateral, in price units.
#[derive(Serialize, ToSchema)]
struct Exposures {
    /// Expected exposure: the mean of what the counterparty owes.
    ee: f64,
    /// The same, discounted to today along each path.
    discounted_ee: f64,
    /// Expected negative exposure: the mean of what is owed to it, as a positive number.
    ene: f64,
    /// The same, discounted to today along each path.
    discounted_ene: f64,
    /// Potential future exposure: its quantile at each of `pfe_levels`, undiscounted.
    pfe: Vec<f64>,
}

/// One date of the profile.
#[derive(Serialize, ToSchema)]
#[schema(as = ExposureDate)]
pub struct Date {
    /// In years.
    time: f64,
    #[serde(flatten)]
    #[schema(inline)]
    values: Exposures,
    /// The standard error of each of those.
    standard_errors: Exposures,
    /// Of `discounted_ee`, if a market sensitivity was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    sensitivities: Option<Sensitivities>,
}

/// How exposure was computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = CvaMethod)]
pub enum Method {
    /// Paths, valued by interpolation on finite-difference grids.
    MonteCarlo {
        /// The number of paths.
        paths: u64,
        /// How many of them `pfe` comes from.
        pfe_paths: u64,
        /// What picked the random numbers.
        seed: u64,
        /// The number of dates after today.
        dates: usize,
        /// The least number of steps a year. Left out if steps of any length are exact.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<u64>,
        /// The most intervals of any asset's grid.
        grid: GridSpec,
    },
}

pub struct Report {
    pub value: Estimate,
    pub cva: (f64, Accuracy),
    pub dva: Option<(f64, Accuracy)>,
    pub sensitivities: Option<Sensitivities>,
    /// For each trade, if they were asked for.
    pub contributions: Vec<(f64, Accuracy)>,
    pub profile: Vec<Date>,
    pub method: Method,
}

impl Sensitivities {
    fn new(
        quotients: &[Quotient],
        tallies: &[Moments],
        credit: Option<Moments>,
        credit_buckets: &[Moments],
    ) -> Option<Self> {
        let slopes = |read: fn(&Moments) -> f64| {
            let each = |of, is_bucket| {
                Some(
                    zip(quotients, tallies)
                        .filter(|(quotient, _)| {
                            (quotient.of, quotient.is_bucket) == (of, is_bucket)
                        })
                        .map(|(_, tally)| read(tally))
                        .collect::<Vec<_>>(),
                )
                .filter(|each| !each.is_empty())
            };
            let [delta, gamma, vega, rho] =
                [Sensitivity::Delta, Sensitivity::Gamma, Sensitivity::Vega, Sensitivity::Rho]
                    .map(|of| each(of, false));
            Slopes {
                delta,
                gamma,
                vega,
                rho: rho.map(|rho| rho[0]),
                credit: credit.as_ref().map(read),
                rho_buckets: each(Sensitivity::Rho, true),
                credit_buckets: (!credit_buckets.is_empty())
                    .then(|| credit_buckets.iter().map(read).collect()),
            }
        };
        (!quotients.is_empty() || credit.is_some()).then(|| Self {
            values: slopes(Moments::mean),
            standard_errors: slopes(Moments::standard_error),
        })
    }
}

impl NettingSet {
    /// A low estimate of the work on one thread, in seconds.
    pub fn cost(&self) -> f64 {
        self.timing.simulation.paths as f64
            * (self.timing.dates.len() * self.assets.len().max(1)) as f64
            * 5e-9
    }

    pub fn report(&self, context: &Context) -> Result<Report> {
        let books = Book::all(self);
        let (schedule, simulation, aside) =
            (&Schedule::new(self, &books), self.timing.simulation, &context.aside());
        let kept_paths = simulation.paths.min(MOST_KEPT / schedule.dates.len() as u64)
            * u64::from(!self.pfe_levels.is_empty());
        let kept_bytes = size_of::<f32>() as f64 * kept_paths as f64 * schedule.dates.len() as f64;
        context.hold_memory(kept_bytes, "/simulation/paths")?;
        let market = &Market::new(self, &books, schedule, aside)?;
        let (up, down) = rayon::join(|| market.moved(1.0, aside), || market.moved(-1.0, aside));
        let scenarios = &[up?, down?];

        let value = market.value();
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
            market,
            schedule,
            simulation,
            scenarios,
            paired: false,
            purpose: Purpose::Report { kept_paths, unit },
        };
        let (tallies, biases) = rayon::join(|| run.tallies(context), || biases(market, aside));
        let (mut tallies, biases, quotients) = (tallies?, biases?, &scenarios[0].quotients);

        let columns = tallies.profile.par_chunks(EXPOSURES + quotients.len());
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
                sensitivities: Sensitivities::new(quotients, &columns[EXPOSURES..], None, &[]),
            }
        };
        let profile =
            schedule.dates.par_iter().zip(columns).zip(&mut tallies.kept).map(date).collect();

        let (totals, (slopes, shares)) =
            (&tallies.totals, tallies.totals[ADJUSTMENTS..].split_at(quotients.len()));
        let (buckets, shares) = shares.split_at(credit_buckets(self, [0.0; 2]).len());
        let sampled =
            |tally: &Moments| (tally.mean(), Accuracy::standard_error(tally.standard_error()));
        let [cva, dva] = [0, 1].map(|side| {
            (
                totals[side].mean().max(0.0),
                sampled(&totals[side]).1.with_bias(biases[side].value.hypot(biases[side].error)),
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
        if biases[0].value - 3.0 * biases[0].error > NOTABLE_BIAS * cva.0 + 1e-12 * unit {
            context.warn("notable_bias", "The grid or the time steps move the CVA by over 1%, and its sensitivities perhaps by more. Raise `grid` or `simulation.steps_per_year`.");
        }
        let deviations = zip(&self.assets, &books)
            .map(|(asset, book)| asset.deviation(&self.rates, book.horizon()));
        if deviations.fold(0.0, f64::max) > WILD {
            context.warn("heavy_tails", "Volatility × √expiry is so high that exposure may lie in a tail that these paths barely reach. The standard errors may be too small.");
        }
        let gross: f64 = market.solved.iter().map(|solved| solved.gross).sum();
        if value.error > NOTABLE_BIAS * gross + 1e-12 * unit {
            context.warn("coarse_grid", "The error of `value` is above 1% of the trades' gross value. A finer `grid` will lower it.");
        }
        let size = market.solved.iter().map(|solved| solved.size).reduce(Size::most);
        Ok(Report {
            value,
            cva,
            dva: self.own.as_ref().map(|_| dva),
            sensitivities: Sensitivities::new(
                quotients,
                slopes,
                self.sensitivities.contains(&Sensitivity::Credit).then_some(totals[2]),
                buckets,
            ),
            contributions: shares.iter().map(sampled).collect(),
            profile,
            method: Method::MonteCarlo {
                paths: simulation.paths,
                pfe_paths: kept_paths,
                seed: simulation.seed,
                dates: schedule.dates.len() - 1,
                steps_per_year: schedule.steps_per_year,
                grid: size.map(GridSpec::from).unwrap_or_default(),
            },
        })
    }
}

/// What the grid and the time steps add to the CVA and the DVA, with the noise of measuring that. Some
/// paths are run again on a grid with half the intervals (an error of at most second order), and
/// with half the step (of first order).
fn biases(market: &Market, context: &Context) -> Result<[Estimate; 2]> {
    let Simulation { paths, seed } = market.set.timing.simulation;
    let simulation =
        Simulation { paths: (paths / BIAS_SHARE).clamp(BIAS_PATHS[0], BIAS_PATHS[1]), seed };
    let stepped = market.schedule.steps_per_year.is_some();
    let run = |schedule: &Schedule, coarse: bool, paired: bool| {
        Run {
            market,
            schedule,
            simulation,
            scenarios: &[market.unmoved(coarse)],
            paired,
            purpose: Purpose::Comparison,
        }
        .tallies(context)
        .map(|found| found.by_path)
    };
    let (base, coarse) =
        (run(market.schedule, false, stepped)?, run(market.schedule, true, stepped)?);
    let halved = stepped.then(|| run(&market.schedule.halved(), false, false)).transpose()?;
    // Taking two gates as independent within a step is an error of the order of its root.
    let several = market.books.iter().map(|book| book.chains.len()).sum::<usize>() > 1;
    let per_halving = 1.0 / (1.0 - if several { FRAC_1_SQRT_2 } else { 0.5 });
    let distance = |other: &[Vec<f64>; 2], side: usize| {
        let mut running = Running::default();
        running.add(
            &zip(&other[side], &base[side]).map(|(other, base)| other - base).collect::<Vec<_>>(),
        );
        Estimate::new(running.moments().mean().abs(), running.moments().standard_error())
    };
    Ok([0, 1].map(|side| {
        distance(&coarse, side) * 0.5
            + halved.iter().map(|halved| distance(halved, side) * per_halving).sum()
    }))
}

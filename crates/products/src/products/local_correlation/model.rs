//! A calibrated model, and the settings that it is made with.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::index_model::IndexModel;
use super::particles::{Calibration, ParticleMethod};
use super::paths::Paths;
use super::probe::Probe;
use super::schedule::Schedule;
use super::{schedule, surface};
use crate::base::{Context, Cost, Count, Result, Shown, parallel};
use crate::engines::simulation::{MaySimulate, Sampling, Simulation};
use crate::math::simd::padded;
use crate::math::sorted_distinct;
use crate::models::{LocalVolatility, Miss};

/// The target counts as not reached if more than this fraction of the particles' steps are capped.
const NOTABLE_CAPPING: f64 = 0.01;

/// The default number of particles, without and with a leverage function to fit.
const USUAL_PARTICLES: [u64; 2] = [20_000, 50_000];

/// With a tolerance: the number of paths per particle, and the most particles that this rule gives.
const PATHS_A_PARTICLE: [u64; 2] = [5, 2_000_000];

/// A checked request, before any work.
#[derive(Clone)]
pub struct Setup {
    pub(super) market: IndexModel,
    pub horizon: f64,
    pub(super) particles: Option<u64>,
    pub(super) simulation: Simulation,
    pub(super) probes: Option<Vec<Probe>>,
}

/// The settings that were used, defaults included.
#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = LocalCorrelationMethod)]
pub enum MethodSpec {
    /// Calibration by the particle method, followed by pricing on fresh paths.
    MonteCarlo {
        /// The number of particles in the calibration.
        particles: Count,
        /// The number of paths for prices and smiles.
        paths: Count,
        /// The source of the paths' random numbers.
        sampling: Sampling,
        /// The minimum number of time steps per year.
        steps_per_year: Count,
        /// The seed of the random numbers.
        seed: Count,
    },
}

pub struct Model<'a> {
    pub(super) setup: &'a Setup,
    /// The setup's market, or a copy with one input bumped.
    pub(super) market: IndexModel,
    /// The local volatility of each asset and, last, of the target.
    pub(super) locals: Vec<LocalVolatility>,
    pub(super) schedule: Schedule,
    /// Every second date of `schedule`, for measuring errors. A bumped market has none.
    pub(super) coarse: Option<Schedule>,
    pub(super) calibration: Calibration,
    /// For each of `locals`, how far it misses its smile before any time-stepping error.
    pub(super) misses: Vec<Miss>,
    steps_per_year: u64,
}

impl MaySimulate for Setup {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        Some(&mut self.simulation)
    }
}

impl Setup {
    fn particles(&self) -> usize {
        let [paths_each, most] = PATHS_A_PARTICLE;
        let for_tolerance =
            self.simulation.tolerance.map_or(0, |_| most.min(self.simulation.paths / paths_each));
        let usual = USUAL_PARTICLES[usize::from(self.market.has_leverage())];
        self.particles.unwrap_or(usual.max(for_tolerance)) as usize
    }

    /// `runs` is the number of times that fresh paths are simulated to `end`.
    pub fn cost(&self, end: f64, runs: usize) -> Cost {
        let steps = (self.simulation.steps_per_year.unwrap_or(10) as f64 * end).ceil();
        let seconds_a_path = 2e-9 * self.market.members.len() as f64 * steps;
        let of_paths = self.simulation.cost(seconds_a_path * runs as f64);
        let of_particles =
            if self.market.is_fitted() { seconds_a_path * self.particles() as f64 } else { 0.0 };
        let pointer = if of_particles > of_paths.seconds {
            self.simulation.pointer.at("particles")
        } else {
            of_paths.pointer
        };
        Cost { seconds: of_paths.seconds + of_particles, pointer }
    }

    fn require_room(
        &self,
        locals: &[LocalVolatility],
        steps: usize,
        context: &Context,
    ) -> Result<()> {
        let smiles =
            locals.iter().filter(|local| !matches!(local, LocalVolatility::Flat(_))).count();
        let leverages =
            self.market.members.iter().filter(|member| self.market.needs_leverage(member)).count();
        let of_steps =
            steps as f64 * (7000 + 350 * locals.len() + 6200 * smiles + 2100 * leverages) as f64;
        let of_particles = (self.particles() * (Paths::size(&self.market) + 5 * leverages)) as f64;
        let field = if of_steps > of_particles { "steps_per_year" } else { "particles" };
        context.claim_memory(of_steps + of_particles, self.simulation.pointer.at(field))
    }
}

impl<'a> Model<'a> {
    /// Calibrates up to the last of the `expiries`, each of which becomes a date; with probes or
    /// `with_surface`, up to the horizon.
    pub fn calibrate(
        setup: &'a Setup,
        expiries: &[f64],
        with_surface: bool,
        context: &Context,
    ) -> Result<Self> {
        let (market, assets) = (setup.market.clone(), setup.market.underlyings());
        let horizon = (with_surface || setup.probes.is_some()).then_some(setup.horizon);
        let stops =
            sorted_distinct(expiries.iter().copied().chain(horizon).filter(|&stop| stop > 0.0));
        let end = stops.last().copied().unwrap_or(0.0);
        let locals = parallel::try_map(&assets, |asset| LocalVolatility::of(asset, end, context))?;
        let steps_per_year =
            setup.simulation.steps_per_year.unwrap_or_else(|| schedule::usual_rate(&locals, end));
        let least = |stop| {
            setup
                .simulation
                .steps_per_year
                .map_or_else(|| schedule::usual_steps(&market, &locals, stop), |_| 0.0)
        };
        let ex_dates =
            market.target.forwards.dividend_yield().ex_dates().filter(|&time| time < end);
        let dates = sorted_distinct(stops.iter().copied().chain(ex_dates));
        let least = |date| if stops.contains(&date) { least(date) } else { 0.0 };
        let stretches = schedule::stretches(&dates, steps_per_year, least);
        setup.require_room(&locals, stretches.iter().map(|(_, count)| count).sum(), context)?;

        let times = schedule::times(&stretches);
        let schedule = Schedule::new(&market, &locals, &times, context)?;
        let every_other = Vec::from_iter(times.into_iter().step_by(2));
        let coarse = Some(Schedule::new(&market, &locals, &every_other, context)?);
        let method = ParticleMethod {
            market: &market,
            locals: &locals,
            schedule: &schedule,
            coarse: coarse.as_ref(),
            particles: setup.particles(),
            seed: setup.simulation.seed,
        };
        let is_shown = |index| with_surface && surface::is_shown(index, schedule.steps.len());
        let calibration = method.calibrate(is_shown, context)?;
        let ends = sorted_distinct(stops.first().into_iter().chain(stops.last()).copied());
        let misses = parallel::try_map(assets.iter().enumerate(), |(i, asset)| {
            let misses =
                ends.iter().map(|&expiry| Miss::measure(&locals[i], asset, expiry, context));
            Ok(Miss::worst(misses.collect::<Result<Vec<_>>>()?))
        })?;
        let model =
            Self { setup, market, locals, schedule, coarse, calibration, misses, steps_per_year };
        model.warn(context);
        Ok(model)
    }

    /// The model of a bumped market, on these dates and the same random numbers. `has_moved` says which underlyings need
    /// their local volatility computed again.
    pub(super) fn recalibrated(
        &self,
        market: IndexModel,
        times: &[f64],
        has_moved: impl Fn(usize) -> bool + Sync,
        context: &Context,
    ) -> Result<Self> {
        let setup = self.setup;
        let locals =
            parallel::try_map(market.underlyings().into_iter().enumerate(), |(i, asset)| {
                match has_moved(i) {
                    true => LocalVolatility::of(asset, times[times.len() - 1], context),
                    false => Ok(self.locals[i].clone()),
                }
            })?;
        let schedule = Schedule::new(&market, &locals, times, context)?;
        let method = ParticleMethod {
            market: &market,
            locals: &locals,
            schedule: &schedule,
            coarse: None,
            particles: setup.particles(),
            seed: setup.simulation.seed,
        };
        let calibration = method.calibrate(|_| false, context)?;
        Ok(Self {
            market,
            locals,
            schedule,
            coarse: None,
            calibration,
            misses: self.misses.clone(),
            ..*self
        })
    }

    pub(super) fn times(&self) -> Vec<f64> {
        self.schedule.dates.iter().map(|date| date.time).collect()
    }

    pub fn capped_fraction(&self) -> f64 {
        self.calibration.capped_fraction
    }

    pub fn method(&self) -> MethodSpec {
        let Simulation { paths, sampling, seed, .. } = self.setup.simulation;
        let [particles, paths, steps_per_year, seed] =
            [self.setup.particles() as u64, paths, self.steps_per_year, seed].map(Count);
        MethodSpec::MonteCarlo { particles, paths, sampling, steps_per_year, seed }
    }

    /// The first time at which a random rate and yield give an asset more variance near the money than
    /// its smile has room for.
    fn overwhelmed(&self, asset: usize) -> Option<f64> {
        let mut steps =
            zip(zip(&self.schedule.dates, &self.schedule.steps), &self.calibration.fits);
        steps.find_map(|((date, step), fits)| {
            let leverage = fits.leverages[asset].as_ref()?;
            let k =
                padded([0.0, -1.0, 1.0].map(|away| away * self.locals[asset].deviation(date.time)));
            let [carry, _] = leverage.means(&k);
            let dupire = step.members[asset].volatility.at(&k);
            (0..3).any(|i| carry[i] > dupire[i].powi(2)).then_some(date.time)
        })
    }

    /// Whether an asset's vanillas have their market prices, but for the error of the steps.
    pub(super) fn keeps_smile(&self, asset: usize) -> bool {
        self.misses[asset].is_tolerated() && self.overwhelmed(asset).is_none()
    }

    fn warn(&self, context: &Context) {
        zip(&self.misses, self.market.underlyings())
            .for_each(|(miss, asset)| miss.warn(asset, context));
        for (i, member) in self.market.members.iter().enumerate() {
            if let Some(time) = self.overwhelmed(i) {
                context.warn_at(member.asset.pointer, "smile_not_repriced", || {
                    format!("from time {} the stochastic rate and yield alone give it more variance than its smile has.", Shown::roughly(time))
                });
            }
        }
        let assets = &self.locals[..self.market.members.len()];
        let end = self.setup.horizon;
        if self.market.is_fitted()
            && assets.iter().filter(|local| local.deviation(end) > 0.0).count() < 2
        {
            context.warn_at(self.market.members[0].asset.pointer.parent(), "underdetermined", || {
                "fewer than two assets have any volatility, so the correlation shown means nothing.".into()
            });
        }
        if self.capped_fraction() > NOTABLE_CAPPING {
            context.warn_at(self.market.target.pointer, "target_not_reached", || {
                let percent = Shown::to_digits(100.0 * self.capped_fraction(), 3);
                format!("on {percent}% of the particles' steps its smile asks for a correlation outside the range. That was capped, so the model misses the smile.")
            });
        }
    }
}

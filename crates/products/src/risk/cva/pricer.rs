//! Every asset's trades, solved on grids in today's market.

use std::iter::zip;
use std::sync::Arc;

use rayon::prelude::*;

use super::book::Book;
use super::schedule::Schedule;
use super::swaps::Valued;
use super::{NettingSet, Sensitivity, swaps};
use crate::base::{Context, Error, Result, parallel};
use crate::engines::extrapolated;
use crate::engines::grid::{Lookup, Mesh, PdeProblem, Size};
use crate::math::Estimate;
use crate::models::Diffusion;
use crate::quotes::Rates;

/// Default grids are refined only while their stored values together take no more than this.
const AFFORDABLE_BYTES: f64 = 4.5e8;

/// A default grid aims for this error in today's value, as a fraction of the gross value, and spends at most
/// `AFFORDABLE` nodes times steps on it.
const VALUE_AIM: f64 = 3e-3;
const AFFORDABLE: f64 = 6e7;

/// One asset's problems at one resolution.
#[derive(Clone)]
pub struct Level {
    pub meshes: Vec<Mesh>,
    pub grids: Arc<[Lookup]>,
}

/// One asset's trades, solved in today's market.
pub struct Solved {
    pub size: Size,
    pub fine: Level,
    /// The grids with half the intervals.
    pub coarse: Level,
    /// Today's extrapolated value, excluding what is paid today.
    pub value: Estimate,
    /// Today's gross value, with no problem netted against another.
    pub gross: f64,
}

pub struct Pricer<'a> {
    pub set: &'a NettingSet,
    pub books: &'a [Book],
    pub schedule: &'a Schedule,
    pub solved: Vec<Solved>,
    pub swaps: Arc<Valued>,
    /// For contributions, each swap alone.
    pub swaps_apart: Vec<Valued>,
}

impl<'a> Pricer<'a> {
    pub fn new(
        set: &'a NettingSet,
        books: &'a [Book],
        schedule: &'a Schedule,
        context: &Context,
    ) -> Result<Self> {
        let sizes: Vec<Size> = set
            .market
            .assets
            .iter()
            .map(|asset| set.resolution.size(asset, &set.market.rates))
            .collect::<Result<_>>()?;
        let valued = |swaps| Valued::new(swaps, &set.market.rates, schedule, context);
        let apart = set.swaps.chunks(1).filter(|_| set.with_contributions).map(valued);
        let swaps = valued(&set.swaps)?.into();
        let swaps_apart = apart.collect::<Result<_>>()?;
        let mut pricer = Self { set, books, schedule, solved: Vec::new(), swaps, swaps_apart };
        pricer.admit(&sizes, context)?;
        let solve = |(asset, &size): (usize, &Size)| pricer.refined(asset, size, context);
        pricer.solved = parallel::try_map(sizes.iter().enumerate(), solve)?;
        Ok(pricer)
    }

    /// A pricer with the coarse meshes and the swaps of `other`, valued at the observations of `schedule`.
    pub fn on_grids_of(other: &Self, schedule: &'a Schedule, context: &Context) -> Result<Self> {
        let Self { set, books, .. } = *other;
        let swaps = Valued::new(&set.swaps, &set.market.rates, schedule, context)?.into();
        let mut pricer =
            Self { set, books, schedule, solved: Vec::new(), swaps, swaps_apart: Vec::new() };
        let solve = |(asset, solved): (usize, &Solved)| {
            let meshes = solved.coarse.meshes.clone();
            let grids = pricer.solve(
                asset,
                &meshes,
                &set.market.assets[asset],
                &set.market.rates,
                context,
            )?;
            let level = Level { meshes, grids };
            Ok(Solved { fine: level.clone(), coarse: level, ..*solved })
        };
        pricer.solved = parallel::try_map(other.solved.iter().enumerate(), solve)?;
        Ok(pricer)
    }

    /// Solves one asset's trades, doubling a default grid while its value is inaccurate and that is affordable.
    fn refined(&self, asset: usize, size: Size, context: &Context) -> Result<Solved> {
        let underlying = &self.set.market.assets[asset];
        let book = &self.books[asset];
        let rates = &self.set.market.rates;
        let horizon = book.horizon();
        let v0 = underlying.process.v0;
        let level = |doublings: i32| {
            let mesh = |problem| {
                context
                    .poll()
                    .map(|()| Mesh::new(problem, underlying, rates, horizon, size, doublings))
            };
            let meshes = parallel::try_map(&book.problems, mesh)?;
            self.solve(asset, &meshes, underlying, rates, context)
                .map(|grids| Level { meshes, grids })
        };
        let (fine, (coarse, coarsest)) = rayon::join(|| level(0), || (level(-1), level(-2)));
        let mut levels = [coarsest?, coarse?, fine?];
        let mut doublings = 0;
        loop {
            let Level { meshes, grids } = &levels[2];
            let limit = |problem: usize| {
                extrapolated(
                    levels.each_ref().map(|level| level.grids[problem].solution.today(1.0, v0)[0]),
                )
            };
            let values: Vec<Estimate> = (0..meshes.len()).map(limit).collect();
            let gross: f64 = zip(&values, &**grids)
                .map(|(value, grid)| value.value.abs().max(1e-3 * grid.solution.size()))
                .sum();
            let value = values.into_iter().sum::<Estimate>();
            let next = size.map(|intervals| intervals << (doublings + 1));
            let work =
                next.nodes() * meshes.iter().map(|mesh| 2 * mesh.steps()).sum::<usize>() as f64;
            let affordable = work < AFFORDABLE
                && self.bytes(asset, next) < AFFORDABLE_BYTES / self.books.len() as f64;
            if value.error <= VALUE_AIM * gross || !affordable || self.set.resolution.is_given() {
                let [_, coarse, fine] = levels;
                return Ok(Solved {
                    size: size.map(|intervals| intervals << doublings),
                    fine,
                    coarse,
                    value,
                    gross,
                });
            }
            doublings += 1;
            levels[0] = level(doublings)?;
            levels.rotate_left(1);
        }
    }

    pub fn wants(&self, sensitivity: Sensitivity) -> bool {
        self.set.sensitivities.contains(&sensitivity)
    }

    /// The bytes that an asset's grids take in all scenarios.
    fn bytes(&self, asset: usize, size: Size) -> f64 {
        let has_vega_grids =
            self.wants(Sensitivity::Vega) && !self.set.market.assets[asset].is_plain_heston();
        let moves_spot = self.wants(Sensitivity::Delta) || self.wants(Sensitivity::Gamma);
        let has_spot_grids = moves_spot
            && self.set.market.assets[asset].depends_on_spot(self.books[asset].horizon());
        let buckets = usize::from(self.set.with_buckets) * self.set.market.rates.bucket_count();
        let moved = usize::from(self.wants(Sensitivity::Rho))
            + buckets
            + usize::from(has_vega_grids)
            + 2 * usize::from(has_spot_grids);
        let kept = |problem: &PdeProblem| {
            2 + self.schedule.observations.partition_point(|&time| time <= problem.expiry())
        };
        4.0 * 1.4
            * (1.0 + 2.0 * moved as f64)
            * self.books[asset].problems.iter().map(kept).sum::<usize>() as f64
            * size.nodes()
    }

    fn admit(&self, sizes: &[Size], context: &Context) -> Result<()> {
        let bytes = sizes.iter().enumerate().map(|(asset, &size)| self.bytes(asset, size)).sum();
        let advice = if self.set.with_contributions {
            "fewer dates, or no `contributions`"
        } else {
            "or fewer dates"
        };
        context.claim_memory(bytes, self.set.resolution.pointer).map_err(|mut error| {
            if let Error::TooLarge(fault) = &mut error {
                fault.detail +=
                    &format!(", to keep its values at every date: ask for a coarser one, {advice}");
            }
            error
        })
    }

    pub fn solve(
        &self,
        asset: usize,
        meshes: &[Mesh],
        underlying: &Diffusion,
        rates: &Rates,
        context: &Context,
    ) -> Result<Arc<[Lookup]>> {
        let solve = |(problem, mesh): (&PdeProblem, _)| {
            problem
                .solve(mesh, underlying, rates, &self.schedule.observations, context)
                .map(Lookup::new)
        };
        Ok(self.books[asset]
            .problems
            .par_iter()
            .zip(meshes)
            .map(solve)
            .collect::<Result<Vec<_>>>()?
            .into())
    }

    /// Today's value of all the trades.
    pub fn value(&self) -> Estimate {
        let swaps = Estimate::new(
            self.swaps.values[0].on(&[0.0; _], &[])[0],
            1e-14 * swaps::gross(&self.set.swaps),
        );
        (0..self.solved.len())
            .map(|asset| self.solved[asset].value + Estimate::new(self.paid_today(asset, 1.0), 0.0))
            .sum::<Estimate>()
            + swaps
    }

    pub fn paid_today(&self, asset: usize, spot: f64) -> f64 {
        self.books[asset]
            .immediate
            .iter()
            .map(|flow| flow.quantity * flow.payoff.at(spot * self.set.market.assets[asset].spot))
            .sum()
    }
}

//! A netting set's trades in one market: each asset's solved on grids, and the others in closed form.

use std::iter::zip;
use std::sync::Arc;

use super::book::Book;
use super::closed_form::Valued;
use super::schedule::Schedule;
use super::{Dynamics, Fineness, NettingSet, Sensitivity};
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

/// One asset's trades, solved.
#[derive(Clone)]
pub struct Solved {
    pub size: Size,
    /// The spot that the meshes were made for.
    pub origin: f64,
    /// The fine grids, and those with half the intervals.
    levels: [Level; 2],
    /// Today's extrapolated value, excluding what is paid today, and how far that is from the fine grids' own.
    pub value: Estimate,
    pub correction: f64,
    /// Today's gross value, with no problem netted against another.
    pub gross: f64,
}

pub struct Pricer {
    pub dynamics: Arc<Dynamics>,
    pub set: Arc<NettingSet>,
    pub schedule: Schedule,
    pub books: Vec<Book>,
    pub solved: Vec<Solved>,
    /// The trades in closed form, fine and coarse.
    pub valued: [Arc<Valued>; 2],
    /// For contributions, each of those alone.
    pub apart: Vec<Valued>,
    /// Today's value of all the trades.
    pub value: Estimate,
    /// Their size, in which exposures are kept in single precision.
    pub unit: f64,
}

impl Solved {
    pub fn level(&self, fineness: Fineness) -> &Level {
        &self.levels[fineness as usize]
    }
}

impl Pricer {
    pub fn new(
        dynamics: &Arc<Dynamics>,
        set: &Arc<NettingSet>,
        schedule: Schedule,
        context: &Context,
    ) -> Result<Self> {
        let mut pricer = Self::without_grids(
            dynamics,
            set,
            schedule,
            &[Fineness::Fine, Fineness::Coarse],
            context,
        )?;
        let size =
            |&asset: &usize| set.resolution.size(&dynamics.assets[asset], dynamics.rates_of(asset));
        let sizes: Vec<Size> = set.assets.iter().map(size).collect::<Result<_>>()?;
        pricer.admit(&sizes, context)?;
        if set.with_contributions {
            pricer.apart = Valued::each(&set.closed_form, dynamics, &pricer.schedule, context)?;
        }
        let solve = |(book, &size): (usize, &Size)| pricer.refined(book, size, context);
        let solved = parallel::try_map(sizes.iter().enumerate(), solve)?;
        Ok(pricer.with_grids(solved))
    }

    /// The same trades in another market or at other observations, on the same meshes wherever those still fit. One
    /// fineness alone stands for both.
    pub fn on_same_meshes(
        &self,
        dynamics: &Arc<Dynamics>,
        set: &Arc<NettingSet>,
        schedule: Schedule,
        finenesses: &[Fineness],
        context: &Context,
    ) -> Result<Self> {
        let pricer = Self::without_grids(dynamics, set, schedule, finenesses, context)?;
        let solve = |(book, solved): (usize, &Solved)| {
            let Book { asset, problems, .. } = &pricer.books[book];
            let underlying = &dynamics.assets[*asset];
            let mut levels = Vec::new();
            for &fineness in finenesses {
                let meshes = &solved.level(fineness).meshes;
                let retimed = zip(meshes, problems)
                    .map(|(mesh, problem)| Some(mesh.retimed(problem, underlying)?.into_owned()));
                let Some(meshes) =
                    retimed.collect::<Option<Vec<_>>>().filter(|_| meshes.len() == problems.len())
                else {
                    return pricer.refined(book, solved.size, context);
                };
                let grids =
                    pricer.solve(book, &meshes, underlying, dynamics.rates_of(*asset), context)?;
                levels.push(Level { meshes, grids });
            }
            Ok(Solved { levels: [levels[0].clone(), levels[levels.len() - 1].clone()], ..*solved })
        };
        let solved = parallel::try_map(self.solved.iter().enumerate(), solve)?;
        Ok(pricer.with_grids(solved))
    }

    fn without_grids(
        dynamics: &Arc<Dynamics>,
        set: &Arc<NettingSet>,
        schedule: Schedule,
        finenesses: &[Fineness],
        context: &Context,
    ) -> Result<Self> {
        let valued = |fineness| {
            Valued::new(
                &set.closed_form,
                dynamics,
                &schedule,
                fineness,
                !set.with_contributions,
                context,
            )
        };
        let first = Arc::new(valued(finenesses[0])?);
        let second = match finenesses.get(1).filter(|_| first.is_approximate) {
            Some(&fineness) => Arc::new(valued(fineness)?),
            None => Arc::clone(&first),
        };
        Ok(Self {
            books: Book::all(set, dynamics, context)?,
            dynamics: Arc::clone(dynamics),
            set: Arc::clone(set),
            schedule,
            solved: Vec::new(),
            value: Estimate::new(first.today(), 1e-14 * first.gross),
            unit: first.gross + f64::MIN_POSITIVE,
            valued: [first, second],
            apart: Vec::new(),
        })
    }

    fn with_grids(mut self, solved: Vec<Solved>) -> Self {
        self.solved = solved;
        for (book, solved) in self.solved.iter().enumerate() {
            let paid = self.paid_today(book, 1.0);
            self.value = self.value + solved.value + Estimate::new(paid, 0.0);
            self.unit +=
                solved.levels[0].grids.iter().map(|grid| grid.solution.size()).sum::<f64>()
                    + paid.abs();
        }
        self
    }

    /// Whether coarser settings or shorter steps would change its results.
    pub fn is_approximate(&self) -> bool {
        self.valued[0].is_approximate
            || self.schedule.timeline.steps_per_year.is_some()
            || self.books.iter().any(|book| !book.problems.is_empty())
    }

    /// The currency of a book's asset.
    pub fn currency(&self, book: usize) -> usize {
        self.dynamics.data.assets[self.books[book].asset].currency
    }

    /// Solves one asset's trades, doubling a default grid while its value is inaccurate and that is affordable.
    fn refined(&self, index: usize, size: Size, context: &Context) -> Result<Solved> {
        let book = &self.books[index];
        let (underlying, rates) =
            (&self.dynamics.assets[book.asset], self.dynamics.rates_of(book.asset));
        let horizon = book.horizon();
        let v0 = underlying.process.v0;
        let level = |doublings: i32| {
            let mesh = |problem| {
                context
                    .poll()
                    .map(|()| Mesh::new(problem, underlying, rates, horizon, size, doublings))
            };
            let meshes = parallel::try_map(&book.problems, mesh)?;
            self.solve(index, &meshes, underlying, rates, context)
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
                && self.bytes(index, next) < AFFORDABLE_BYTES / self.books.len() as f64;
            if value.error <= VALUE_AIM * gross || !affordable || self.set.resolution.is_given() {
                let on_grids: f64 = grids.iter().map(|grid| grid.solution.today(1.0, v0)[0]).sum();
                let [_, coarse, fine] = levels;
                return Ok(Solved {
                    size: size.map(|intervals| intervals << doublings),
                    origin: underlying.spot,
                    levels: [fine, coarse],
                    value,
                    correction: value.value - on_grids,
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
    fn bytes(&self, book: usize, size: Size) -> f64 {
        let book = &self.books[book];
        let underlying = &self.dynamics.assets[book.asset];
        let has_vega_grids = self.wants(Sensitivity::Vega) && !underlying.is_plain_heston();
        let moves_spot = self.wants(Sensitivity::Delta) || self.wants(Sensitivity::Gamma);
        let has_spot_grids = moves_spot && underlying.depends_on_spot(book.horizon());
        let buckets = usize::from(self.set.with_buckets) * self.dynamics.rates[0].bucket_count();
        let moved = usize::from(self.wants(Sensitivity::Rho))
            + buckets
            + usize::from(has_vega_grids)
            + 2 * usize::from(has_spot_grids);
        let kept = |problem: &PdeProblem| {
            2 + self.schedule.observations.partition_point(|&time| time <= problem.expiry())
        };
        4.0 * 1.4
            * (1.0 + 2.0 * moved as f64)
            * book.problems.iter().map(kept).sum::<usize>() as f64
            * size.nodes()
    }

    fn admit(&self, sizes: &[Size], context: &Context) -> Result<()> {
        let bytes = sizes.iter().enumerate().map(|(book, &size)| self.bytes(book, size)).sum();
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
        book: usize,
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
        parallel::try_map(zip(&self.books[book].problems, meshes), solve).map(Arc::from)
    }

    /// What a book pays today, at a spot in units of its meshes' own.
    pub fn paid_today(&self, book: usize, spot: f64) -> f64 {
        let spot = spot * self.solved[book].origin;
        self.books[book].immediate.iter().map(|flow| flow.quantity * flow.payoff.at(spot)).sum()
    }
}

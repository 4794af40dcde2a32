//! The markets in which one run measures exposure: today's, and any that are moved for a sensitivity.

use std::sync::Arc;

use super::closed_form::Valued;
use super::netting_set::Sensitivity;
use super::pricer::Pricer;
use crate::engines::grid::{Barrier, Lines, Lookup, PdeProblem, Termination};
use crate::models::Diffusion;
use crate::quotes::Rates;

/// The bump of a spot, in deviations over a time between the first date and the last. Its bias is of
/// the order of this squared, over 12.
pub const SPOT_BUMP: f64 = 0.12;

/// A smaller move of a forward would drown in the single precision of the grids.
pub const LEAST_BUMP: f64 = 1e-4;

/// Results come from the fine grids. The coarse ones, with wider bumps and fewer fixings, show their bias.
#[derive(Clone, Copy, PartialEq)]
pub enum Fineness {
    Fine,
    Coarse,
}

/// One asset's trades in one market.
#[derive(Clone)]
pub struct View {
    pub book: usize,
    /// The index of its process in [`Scenarios::processes`].
    pub path: usize,
    pub rates: Rates,
    /// The asset, with the drops that cash dividends make at this spot and these rates.
    pub underlying: Diffusion,
    /// The spot, in units of the one that the meshes were made for.
    pub spot: f64,
    /// One grid for each PDE problem.
    pub grids: Arc<[Lookup]>,
    /// The value of all its trades today.
    pub today: f64,
}

pub struct Scenario {
    /// The index of each book's view.
    pub views: Vec<usize>,
    /// The first currency's.
    pub rates: Rates,
    /// The index of its trades in closed form in [`Scenarios::valued`].
    pub valued: usize,
}

/// A sensitivity, as weights on scenarios.
pub struct DifferenceStencil {
    pub of: Sensitivity,
    /// Whether this is one bucket of the sensitivity, not the whole.
    pub is_bucket: bool,
    pub terms: [(usize, f64); 3],
    /// The derivative of today's value, if the grids have it. Nothing is sampled today, so no bump is needed.
    pub today: Option<f64>,
}

/// In each list, today's market comes first, in the order of the simulated assets or of the books.
pub struct Scenarios {
    /// What each set of paths follows, with the index of its asset.
    pub processes: Vec<(usize, Diffusion)>,
    pub views: Vec<View>,
    pub scenarios: Vec<Scenario>,
    pub stencils: Vec<DifferenceStencil>,
    /// The trades in closed form under each set of curves. Empty without such trades.
    pub valued: Vec<Arc<Valued>>,
}

impl Pricer {
    /// Sets a view's value today: that of its grids, plus what extrapolation adds to the unmoved ones.
    pub fn with_value(&self, view: View) -> View {
        let of_grid = |grid: &Lookup| grid.solution.today(view.spot, view.underlying.process.v0)[0];
        let on_grids: f64 = view.grids.iter().map(of_grid).sum();
        View {
            today: on_grids
                + self.solved[view.book].correction
                + self.paid_today(view.book, view.spot),
            ..view
        }
    }

    /// The pricer's own market alone.
    pub fn unmoved(&self, fineness: Fineness) -> Scenarios {
        let dynamics = &self.dynamics;
        let view = |book: usize| {
            let asset = self.books[book].asset;
            self.with_value(View {
                book,
                path: dynamics.factors.asset(asset),
                rates: dynamics.rates_of(asset).clone(),
                underlying: dynamics.assets[asset].clone(),
                spot: dynamics.assets[asset].spot / self.solved[book].origin,
                grids: Arc::clone(&self.solved[book].level(fineness).grids),
                today: 0.0,
            })
        };
        Scenarios {
            processes: dynamics
                .factors
                .assets
                .iter()
                .map(|&asset| (asset, dynamics.assets[asset].clone()))
                .collect(),
            views: (0..self.books.len()).map(view).collect(),
            scenarios: vec![Scenario {
                views: (0..self.books.len()).collect(),
                rates: dynamics.rates[0].clone(),
                valued: 0,
            }],
            valued: (!self.set.closed_form.is_empty())
                .then(|| Arc::clone(&self.valued[fineness as usize]))
                .into_iter()
                .collect(),
            stencils: Vec::new(),
        }
    }

    /// The standard deviation of each asset that has a trade on a grid after today, over the life of those trades.
    pub fn deviations(&self) -> impl Iterator<Item = f64> {
        let traded = self.books.iter().filter(|book| !book.problems.is_empty());
        traded.map(|book| self.dynamics.deviation(book.asset, book.horizon()))
    }

    /// The relative bump of a spot whose trades live up to `horizon`. It stays well short of a barrier or an exercise
    /// boundary, where the CVA has a kink or a jump that is smoothed only by the time left until then.
    pub fn spot_bump(&self, asset: usize, horizon: f64) -> f64 {
        let underlying = &self.dynamics.assets[asset];
        let dates = &self.schedule.dates;
        let smoothed = |time: f64| SPOT_BUMP * self.dynamics.deviation(asset, time);
        let distance = |barrier: Barrier| (barrier.level / underlying.spot - 1.0).abs();
        let room = |(problem, grid): (&PdeProblem, &Lookup)| match &problem.termination {
            Some(Termination::Monitored(own)) => {
                smoothed(own.times[0]).max(0.2 * distance(own.barrier))
            }
            Some(Termination::Exercise(_)) => {
                let first = problem.exercise_times().first().copied().unwrap_or(0.0);
                let mut lines = Lines::default();
                grid.locate(&[underlying.process.v0 as f32; _], [&[0.0; _]; 2], &mut lines);
                let [low, high] = [0, 1].map(|end| {
                    grid.edge(&grid.solution.regions_at(first), end, &lines)[0][0].abs()
                });
                smoothed(first).max(0.2 * low.min(high))
            }
            _ => problem
                .barriers()
                .map(|barrier| 0.5 * distance(barrier))
                .fold(f64::INFINITY, f64::min),
        };
        let usual =
            smoothed((dates[1.min(dates.len() - 1)] * horizon).sqrt()).clamp(LEAST_BUMP, 0.05);
        let books = self.books.iter().zip(&self.solved).filter(|(book, _)| book.asset == asset);
        let grids = books.flat_map(|(book, solved)| {
            book.problems.iter().zip(&*solved.level(Fineness::Fine).grids)
        });
        grids.map(room).fold(usual, f64::min).max(1e-7)
    }
}

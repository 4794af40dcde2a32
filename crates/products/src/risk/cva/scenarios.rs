//! The markets in which exposure is measured: today's, and those moved for each sensitivity.

use std::iter::zip;
use std::sync::Arc;

use super::netting_set::Sensitivity;
use super::pricer::{Level, Pricer};
use super::swaps::Valued;
use crate::base::{Context, Result, parallel};
use crate::engines::grid::{Barrier, Lines, Lookup, PdeProblem, Termination};
use crate::market::{Diffusions, RiskFactor, Shift};
use crate::models::{Asset, Diffusion};
use crate::products::path_dependent::with_moving_equation;
use crate::quotes::{Curve, Rates};

/// The bump of a spot, in deviations over a time between the first date and the last. Its bias is of
/// the order of this squared, over 12.
const SPOT_BUMP: f64 = 0.12;

/// The relative bump of `v0` or of a variance, and the absolute bump of the rate.
const VARIANCE_BUMP: f64 = 0.06;
const RATE_BUMP: f64 = 1e-3;

/// A smaller move of a forward would drown in the single precision of the grids.
const LEAST_BUMP: f64 = 1e-4;

/// Below this standard deviation of a log spot, `LEAST_BUMP` is too wide for a derivative.
pub const LEAST_DEVIATION: f64 = LEAST_BUMP / SPOT_BUMP;

/// Bumps are this much wider on coarse grids, which about triples their bias. A spot stays short of its barrier.
const WIDER: f64 = 1.8;

/// Results come from the fine grids. The coarse ones, with wider bumps, show their bias.
#[derive(Clone, Copy)]
pub enum Fineness {
    Fine,
    Coarse,
}

/// One asset's trades in one market.
#[derive(Clone)]
pub struct View {
    pub asset: usize,
    /// The index of its process in [`Scenarios::processes`].
    pub path: usize,
    pub rates: Rates,
    /// The yield, with the drops that cash dividends make at this spot and these rates.
    pub paid: Curve,
    /// The spot, in units of today's.
    pub spot: f64,
    /// One grid for each PDE problem.
    pub grids: Arc<[Lookup]>,
    /// The value of all its trades today.
    pub today: f64,
}

pub struct Scenario {
    /// The index of each asset's view.
    pub views: Vec<usize>,
    pub rates: Rates,
    /// The index of its swaps in [`Scenarios::swaps`].
    pub swaps: usize,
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

/// In each list, today's market comes first, in the order of the assets.
pub struct Scenarios {
    /// What each set of paths follows, with the index of its asset.
    pub processes: Vec<(usize, Diffusion)>,
    pub views: Vec<View>,
    pub scenarios: Vec<Scenario>,
    pub stencils: Vec<DifferenceStencil>,
    /// The swaps under each short rate. Empty without swaps.
    pub swaps: Vec<Arc<Valued>>,
}

impl Pricer<'_> {
    fn level(&self, asset: usize, fineness: Fineness) -> &Level {
        match fineness {
            Fineness::Fine => &self.solved[asset].fine,
            Fineness::Coarse => &self.solved[asset].coarse,
        }
    }

    /// Sets a view's value today: the extrapolated base value, plus the change that the view's grids show.
    fn valued(&self, view: View, variance: f64) -> View {
        let solved = &self.solved[view.asset];
        let base = self.set.market.assets[view.asset].process.v0;
        let total = |grids: &[Lookup], spot, variance| {
            grids.iter().map(|grid| grid.solution.today(spot, variance)[0]).sum::<f64>()
        };
        let moved = total(&view.grids, view.spot, variance) - total(&solved.fine.grids, 1.0, base);
        View { today: solved.value.value + moved + self.paid_today(view.asset, view.spot), ..view }
    }

    /// The delta and the gamma of an asset's trades today, from its views at spots `bump` apart.
    fn derivatives(&self, views: [&View; 3], bump: f64) -> [f64; 2] {
        let asset = views[0].asset;
        let Diffusion { spot, process, .. } = self.set.market.assets[asset];
        let today = |view: &View| {
            std::array::from_fn(|order| {
                view.grids.iter().map(|grid| grid.solution.today(1.0, process.v0)[order]).sum()
            })
        };
        let [_, delta, gamma] = with_moving_equation(views.map(today), bump);
        let [up, down] =
            [1.0 + LEAST_BUMP, 1.0 - LEAST_BUMP].map(|spot| self.paid_today(asset, spot));
        [(delta + 0.5 * (up - down) / LEAST_BUMP) / spot, gamma / (spot * spot)]
    }

    /// Today's market alone.
    pub fn unmoved(&self, fineness: Fineness) -> Scenarios {
        let (assets, rates) = (&self.set.market.assets, &self.set.market.rates);
        let view = |asset: usize| {
            let grids = Arc::clone(&self.level(asset, fineness).grids);
            self.valued(
                View {
                    asset,
                    path: asset,
                    rates: rates.clone(),
                    paid: assets[asset].dividend_yield.clone(),
                    spot: 1.0,
                    grids,
                    today: 0.0,
                },
                assets[asset].process.v0,
            )
        };
        Scenarios {
            processes: assets.iter().cloned().enumerate().collect(),
            views: (0..assets.len()).map(view).collect(),
            scenarios: vec![Scenario {
                views: (0..assets.len()).collect(),
                rates: rates.clone(),
                swaps: 0,
            }],
            swaps: (!self.set.swaps.is_empty())
                .then(|| Arc::clone(&self.swaps))
                .into_iter()
                .collect(),
            stencils: Vec::new(),
        }
    }

    /// The scenarios that the sensitivities need, in two sets. Vega and rho are bumped up in one and down in the other.
    /// Batches alternate between them, which gives a central difference for the cost of a one-sided one.
    pub fn moved_both_ways(&self, fineness: Fineness, context: &Context) -> Result<[Scenarios; 2]> {
        let moved = |sign| self.moved(sign, fineness, context);
        let (up, down) = rayon::join(|| moved(1.0), || moved(-1.0));
        Ok([up?, down?])
    }

    fn moved(&self, sign: f64, fineness: Fineness, context: &Context) -> Result<Scenarios> {
        let mut all = self.unmoved(fineness);
        let market @ Diffusions { assets, rates, .. } = &self.set.market;
        let meshes = |asset| &self.level(asset, fineness).meshes;
        let width = if matches!(fineness, Fineness::Coarse) { WIDER } else { 1.0 };
        for (asset, underlying) in assets.iter().enumerate() {
            let base = all.views[asset].clone();
            let process = underlying.process;
            if self.wants(Sensitivity::Delta) || self.wants(Sensitivity::Gamma) {
                let bump = width * self.spot_bump(asset);
                let mut moved = |spot: f64| {
                    let shift = RiskFactor::Spot(asset).by((spot - 1.0) * underlying.spot);
                    let moved = market.shifted(shift, context)?.assets.swap_remove(asset);
                    let grids = match underlying.depends_on_spot(self.books[asset].horizon()) {
                        true => self.solve(asset, meshes(asset), &moved, rates, context)?,
                        false => Arc::clone(&base.grids),
                    };
                    let path = all.path_of(asset, &moved);
                    let view =
                        View { spot, path, paid: moved.dividend_yield, grids, ..base.clone() };
                    Result::<View>::Ok(self.valued(view, process.v0))
                };
                let (up, down) = (moved(1.0 + bump)?, moved(1.0 - bump)?);
                let [delta, gamma] = self.derivatives([&down, &base, &up], bump).map(Some);
                let [up, down] = [up, down].map(|view| all.add(rates, [view]));
                let per_step = 1.0 / (bump * underlying.spot);
                all.stencils.extend([
                    DifferenceStencil {
                        of: Sensitivity::Delta,
                        is_bucket: false,
                        terms: [(up, 0.5 * per_step), (down, -0.5 * per_step), (0, 0.0)],
                        today: delta,
                    },
                    DifferenceStencil {
                        of: Sensitivity::Gamma,
                        is_bucket: false,
                        terms: [(up, 1.0), (down, 1.0), (0, -2.0)]
                            .map(|(scenario, weight)| (scenario, weight * per_step * per_step)),
                        today: gamma,
                    },
                ]);
            }
            if self.wants(Sensitivity::Vega) {
                let shift = self.vega_shift(asset, sign, width);
                let moved = &market.shifted(shift, context)?.assets[asset];
                let v0 = moved.process.v0;
                // Heston's grids hold every variance already.
                let grids = match moved.is_plain_heston() {
                    true => Arc::clone(&base.grids),
                    false => self.solve(asset, meshes(asset), moved, rates, context)?,
                };
                all.processes.push((asset, moved.clone()));
                let scenario = all.add(
                    rates,
                    [self.valued(View { path: all.processes.len() - 1, grids, ..base }, v0)],
                );
                all.stencils.push(DifferenceStencil::one_sided(
                    Sensitivity::Vega,
                    scenario,
                    shift.size,
                ));
            }
        }
        let buckets = (0..rates.bucket_count()).filter(|_| self.set.with_buckets).map(Some);
        for bucket in self.wants(Sensitivity::Rho).then_some(None).into_iter().chain(buckets) {
            let step = sign * width * self.rate_bump();
            let factor = bucket
                .map_or(RiskFactor::Rate(0), |node| RiskFactor::ZeroRate { currency: 0, node });
            let Diffusions { rates, assets, .. } = market.shifted(factor.by(step), context)?;
            let paths = Vec::from_iter(
                assets.iter().enumerate().map(|(asset, own)| all.path_of(asset, own)),
            );
            let view = |(asset, underlying): (usize, &Diffusion)| {
                let grids = self.solve(asset, meshes(asset), underlying, &rates, context)?;
                Ok(self.valued(
                    View {
                        path: paths[asset],
                        rates: rates.clone(),
                        paid: underlying.dividend_yield.clone(),
                        grids,
                        ..all.views[asset].clone()
                    },
                    underlying.process.v0,
                ))
            };
            let views: Vec<View> = parallel::try_map(assets.iter().enumerate(), view)?;
            let scenario = all.add(&rates, views);
            if !all.swaps.is_empty() {
                all.scenarios[scenario].swaps = all.swaps.len();
                all.swaps
                    .push(Valued::new(&self.set.swaps, &rates, self.schedule, context)?.into());
            }
            all.stencils.push(DifferenceStencil {
                is_bucket: bucket.is_some(),
                ..DifferenceStencil::one_sided(Sensitivity::Rho, scenario, step)
            });
        }
        all.stencils.retain(|stencil| self.wants(stencil.of));
        Ok(all)
    }

    /// A bump of Heston's `v0`, or else of the model's volatility. It goes up if there is no room to go down.
    fn vega_shift(&self, asset: usize, sign: f64, width: f64) -> Shift {
        let Diffusion { process, leverage, .. } = &self.set.market.assets[asset];
        if leverage.is_some() {
            let Asset { model, forwards, .. } = &*self.set.market.data.assets[asset];
            let usual = model.usual_volatility(&forwards.at_expiry(self.books[asset].horizon()));
            let size = width * 0.5 * VARIANCE_BUMP * usual;
            return RiskFactor::Volatility(asset).by(if size < model.volatility_level() {
                sign * size
            } else {
                size
            });
        }
        let size = width * VARIANCE_BUMP * process.v0.max(0.1 * process.theta).max(1e-8);
        let v0 = process.v0 + if size < process.v0 { sign * size } else { size };
        match process.is_heston {
            true => RiskFactor::InitialVariance(asset).by(v0 - process.v0),
            false => RiskFactor::Volatility(asset).by(v0.sqrt() - process.v0.sqrt()),
        }
    }

    /// The standard deviation of each asset that has a trade after today, over the life of its trades.
    pub fn deviations(&self) -> impl Iterator<Item = f64> {
        let traded =
            zip(&self.set.market.assets, self.books).filter(|(_, book)| !book.problems.is_empty());
        traded.map(|(asset, book)| asset.deviation(&self.set.market.rates, book.horizon()))
    }

    /// The bump of the rate, which moves no forward by more than the bump of a spot does.
    fn rate_bump(&self) -> f64 {
        let moved =
            self.deviations().map(|deviation| SPOT_BUMP * deviation).fold(RATE_BUMP, f64::min);
        moved.max(LEAST_BUMP) / self.schedule.dates[self.schedule.dates.len() - 1].max(1.0)
    }

    /// The relative bump of a spot. It stays well short of a barrier or an exercise boundary, where the CVA has a kink
    /// or a jump that is smoothed only by the time left until then.
    fn spot_bump(&self, asset: usize) -> f64 {
        let underlying = &self.set.market.assets[asset];
        let dates = &self.schedule.dates;
        let book = &self.books[asset];
        let smoothed = |time: f64| SPOT_BUMP * underlying.deviation(&self.set.market.rates, time);
        let distance = |barrier: Barrier| (barrier.level / underlying.spot - 1.0).abs();
        let room = |(problem, grid): (&PdeProblem, &Lookup)| match &problem.termination {
            Some(Termination::Monitored(own)) => {
                smoothed(own.times[0]).max(0.2 * distance(own.barrier))
            }
            Some(Termination::Exercise(_)) => {
                let first = problem.exercise_times().first().copied().unwrap_or(0.0);
                let mut lines = Lines::default();
                grid.locate(&[underlying.process.v0 as f32; _], &[0.0; _], &mut lines);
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
        let usual = smoothed((dates[1.min(dates.len() - 1)] * book.horizon()).sqrt())
            .clamp(LEAST_BUMP, 0.05);
        book.problems
            .iter()
            .zip(&*self.solved[asset].fine.grids)
            .map(room)
            .fold(usual, f64::min)
            .max(1e-7)
    }
}

impl Scenarios {
    /// The paths of an asset after its spot or the rate has moved. Today's serve, unless they depend on the level.
    fn path_of(&mut self, asset: usize, moved: &Diffusion) -> usize {
        if moved.leverage.is_none() && moved.cash_dividends.is_empty() {
            return asset;
        }
        self.processes.push((asset, moved.clone()));
        self.processes.len() - 1
    }

    /// Adds the scenario in which these views replace today's, and returns its index.
    fn add(&mut self, rates: &Rates, moved: impl IntoIterator<Item = View>) -> usize {
        let mut views = self.scenarios[0].views.clone();
        for view in moved {
            views[view.asset] = self.views.len();
            self.views.push(view);
        }
        self.scenarios.push(Scenario { views, rates: rates.clone(), swaps: 0 });
        self.scenarios.len() - 1
    }
}

impl DifferenceStencil {
    fn one_sided(of: Sensitivity, scenario: usize, step: f64) -> Self {
        Self {
            of,
            is_bucket: false,
            terms: [(scenario, 1.0 / step), (0, -1.0 / step), (0, 0.0)],
            today: None,
        }
    }
}

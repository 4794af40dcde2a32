//! The markets that are moved for each sensitivity. Every asset has a book and is simulated, so they share their indices.

use std::sync::Arc;

use crate::base::{Context, Result, parallel};
use crate::market::{RiskFactor, Shift};
use crate::models::{Asset, Diffusion};
use crate::products::path_dependent::with_moving_equation;
use crate::quotes::Rates;
use crate::risk::exposure::{
    DifferenceStencil, Fineness, LEAST_BUMP, Pricer, SPOT_BUMP, Scenario, Scenarios, Sensitivity,
    Valued, View,
};

/// The relative bump of `v0` or of a variance, and the absolute bump of the rate.
const VARIANCE_BUMP: f64 = 0.06;
const RATE_BUMP: f64 = 1e-3;

/// Below this standard deviation of a log spot, `LEAST_BUMP` is too wide for a derivative.
pub const LEAST_DEVIATION: f64 = LEAST_BUMP / SPOT_BUMP;

/// Bumps are this much wider on coarse grids, which about triples their bias. A spot stays short of its barrier.
const WIDER: f64 = 1.8;

impl Pricer {
    /// The delta and the gamma of an asset's trades today, from its views at spots `bump` apart.
    fn derivatives(&self, views: [&View; 3], bump: f64) -> [f64; 2] {
        let asset = views[0].book;
        let Diffusion { spot, process, .. } = self.dynamics.assets[asset];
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

    /// The scenarios that the sensitivities need, in two sets. Vega and rho are bumped up in one and down in the other.
    /// Batches alternate between them, which gives a central difference for the cost of a one-sided one.
    pub fn moved_both_ways(&self, fineness: Fineness, context: &Context) -> Result<[Scenarios; 2]> {
        let moved = |sign| self.moved(sign, fineness, context);
        let (up, down) = rayon::join(|| moved(1.0), || moved(-1.0));
        Ok([up?, down?])
    }

    fn moved(&self, sign: f64, fineness: Fineness, context: &Context) -> Result<Scenarios> {
        let mut all = self.unmoved(fineness);
        let (assets, rates) = (&self.dynamics.assets, &self.dynamics.rates[0]);
        let shifted =
            |shift| self.dynamics.moved_to(self.dynamics.data.shifted(&[shift])?, context);
        let meshes = |asset: usize| &self.solved[asset].level(fineness).meshes;
        let width = if matches!(fineness, Fineness::Coarse) { WIDER } else { 1.0 };
        for (asset, underlying) in assets.iter().enumerate() {
            let base = all.views[asset].clone();
            if self.wants(Sensitivity::Delta) || self.wants(Sensitivity::Gamma) {
                let bump = width * self.spot_bump(asset, self.books[asset].horizon());
                let mut moved = |spot: f64| {
                    let shift = RiskFactor::Spot(asset).by((spot - 1.0) * underlying.spot);
                    let moved = shifted(shift)?.assets.swap_remove(asset);
                    let grids = match underlying.depends_on_spot(self.books[asset].horizon()) {
                        true => self.solve(asset, meshes(asset), &moved, rates, context)?,
                        false => Arc::clone(&base.grids),
                    };
                    let path = all.path_of(asset, &moved);
                    let view = View { spot, path, underlying: moved, grids, ..base.clone() };
                    Result::<View>::Ok(self.with_value(view))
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
                let moved = &shifted(shift)?.assets[asset];
                // Heston's grids hold every variance already.
                let grids = match moved.is_plain_heston() {
                    true => Arc::clone(&base.grids),
                    false => self.solve(asset, meshes(asset), moved, rates, context)?,
                };
                all.processes.push((asset, moved.clone()));
                let scenario = all.add(
                    rates,
                    [self.with_value(View {
                        path: all.processes.len() - 1,
                        underlying: moved.clone(),
                        grids,
                        ..base
                    })],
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
            let moved = shifted(factor.by(step))?;
            let (rates, assets) = (&moved.rates[0], &moved.assets);
            let paths = Vec::from_iter(
                assets.iter().enumerate().map(|(asset, own)| all.path_of(asset, own)),
            );
            let view = |(asset, underlying): (usize, &Diffusion)| {
                let grids = self.solve(asset, meshes(asset), underlying, rates, context)?;
                Ok(self.with_value(View {
                    path: paths[asset],
                    rates: rates.clone(),
                    underlying: underlying.clone(),
                    grids,
                    ..all.views[asset].clone()
                }))
            };
            let views: Vec<View> = parallel::try_map(assets.iter().enumerate(), view)?;
            let scenario = all.add(rates, views);
            if !all.valued.is_empty() {
                all.scenarios[scenario].valued = all.valued.len();
                let merges = !self.set.with_contributions;
                all.valued.push(
                    Valued::new(
                        &self.set.closed_form,
                        &moved,
                        &self.schedule,
                        fineness,
                        merges,
                        context,
                    )?
                    .into(),
                );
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
        let Diffusion { process, leverage, .. } = &self.dynamics.assets[asset];
        if leverage.is_some() {
            let Asset { model, forwards, .. } = &*self.dynamics.data.assets[asset];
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

    /// The bump of the rate, which moves no forward by more than the bump of a spot does.
    fn rate_bump(&self) -> f64 {
        let moved =
            self.deviations().map(|deviation| SPOT_BUMP * deviation).fold(RATE_BUMP, f64::min);
        moved.max(LEAST_BUMP) / self.schedule.dates[self.schedule.dates.len() - 1].max(1.0)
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
            views[view.book] = self.views.len();
            self.views.push(view);
        }
        self.scenarios.push(Scenario { views, rates: rates.clone(), valued: 0 });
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

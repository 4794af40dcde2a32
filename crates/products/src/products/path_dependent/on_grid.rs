//! Prices extrapolated from three grids, each twice as fine as the last.

use std::array::from_fn;
use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::values::Values;
use crate::base::{Checked, Context, Count, Error, Fault, Field, Pointer, Result, parallel};
use crate::engines::grid::{Exercise, Mesh, PdeProblem, Size, Termination};
use crate::engines::{Value, extrapolated};
use crate::market::{Diffusions, RiskFactor};
use crate::math::Estimate;
use crate::models::Diffusion;
use crate::quotes::Rates;

/// A default grid is refined while the error is above this fraction of the price plus `ABSOLUTE_AIM` times the trade's
/// size ...
const RELATIVE_AIM: f64 = 3e-4;
const ABSOLUTE_AIM: f64 = 1e-6;

/// ... and while the next grid has fewer nodes times steps than this.
const AFFORDABLE: f64 = 4e7;

const MAX_NODES: f64 = 2e7;
const BYTES_A_NODE: f64 = 80.0;

/// The bumps for vega, as a share of the volatility, and for rho.
const VEGA_STEP: f64 = 0.01;
const RHO_STEP: f64 = 5e-4;

/// The share by which the spot is moved, where the equation depends on it.
const SPOT_STEP: f64 = 0.005;

/// The number of intervals on each axis of the finest grid. An omitted number is chosen from the inputs, and a factor
/// that is not stochastic needs none.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Grid)]
pub struct GridSpec {
    /// The number of intervals in the spot, at least 12.
    #[serde(skip_serializing_if = "Option::is_none")]
    spot: Option<Count>,
    /// The number of intervals in Heston's variance, at least 5.
    #[serde(skip_serializing_if = "Option::is_none")]
    variance: Option<Count>,
    /// The number of intervals in the short rate, at least 5.
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<Count>,
    /// The number of time steps to the expiry, from 4 to 100,000. Each further expiry or exercise time adds some.
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<Count>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Resolution {
    intervals: [Option<usize>; 4],
    pub pointer: Pointer,
}

impl GridSpec {
    pub fn check(spec: Option<Self>, at: &Field) -> Checked<Resolution> {
        let Self { spot, variance, rate, time } = spec.unwrap_or_default();
        let fields = [
            ("spot", spot, [12, 20_000]),
            ("variance", variance, [5, 2000]),
            ("rate", rate, [5, 2000]),
            ("time", time, [4, 100_000]),
        ];
        let [spot, variance, rate, time] = fields.map(|(name, count, range)| {
            count.map(|count| count.within(range, &at.at(name))).transpose()
        });
        let intervals =
            [spot?, variance?, rate?, time?].map(|count| count.map(|count| count as usize));
        Ok(Resolution { intervals, pointer: at.pointer() })
    }
}

impl From<Size> for GridSpec {
    fn from(size: Size) -> Self {
        let count = |intervals: usize| (intervals > 0).then_some(Count(intervals as u64));
        Self {
            spot: count(size.spot),
            variance: count(size.variance),
            rate: count(size.rate),
            time: count(size.time),
        }
    }
}

impl Resolution {
    pub fn is_given(self) -> bool {
        self.intervals != [None; 4]
    }

    /// A low estimate of the work of one problem on one thread, in seconds.
    pub fn cost(self, underlying: &Diffusion, rates: &Rates) -> f64 {
        self.size(underlying, rates).map_or(0.0, |size| 3e-9 * size.nodes() * size.time as f64)
    }

    pub fn size(self, underlying: &Diffusion, rates: &Rates) -> Result<Size> {
        let usual = match (underlying.process.is_heston, rates.is_stochastic()) {
            (false, false) if underlying.foreign_rate.is_some() => [160, 24, 0, 64],
            (false, true) if underlying.foreign_rate.is_some() => [96, 16, 16, 48],
            (false, false) => [400, 0, 0, 160],
            (false, true) => [160, 0, 24, 64],
            (true, false) => [128, 48, 0, 64],
            (true, true) => [64, 24, 12, 40],
        };
        let [spot, variance, rate, time] =
            std::array::from_fn(|i| self.intervals[i].unwrap_or(usual[i]));
        let size = Size { spot, variance, rate, time }.needed(underlying, rates);
        if size.nodes() > MAX_NODES {
            return Err(Error::TooLarge(Fault::new(
                self.pointer,
                format!("has {:.1e} nodes, and at most {MAX_NODES:.0e} fit", size.nodes()),
            )));
        }
        Ok(size)
    }
}

/// The value, delta and gamma when the equation itself moves with the spot, from three grids for spots `step` apart.
pub fn with_moving_equation(
    [down, [value, delta, gamma], up]: [[f64; 3]; 3],
    step: f64,
) -> [f64; 3] {
    let bend = (up[0] - 2.0 * value + down[0]) / (step * step);
    [value, delta + 0.5 * (up[0] - down[0]) / step, gamma + (up[1] - down[1]) / step + bend]
}

/// The three grids that a price came from.
pub struct Meshes {
    levels: [Mesh; 3],
    /// The finest of them.
    pub size: Size,
    /// The standard deviation that they were made for.
    deviation: f64,
}

/// Today's market with one input moved up and down by `step`.
pub struct Bump {
    markets: [Diffusions; 2],
    step: f64,
}

/// What the Greeks of all grids share.
pub struct Bumps {
    volatility: Bump,
    rate: Bump,
    spot: Bump,
}

impl Bumps {
    pub fn new(market: &Diffusions, horizon: f64, context: &Context) -> Result<Self> {
        let (asset, underlying) = (&market.data.assets[0], &market.assets[0]);
        let step = match &underlying.leverage {
            Some(_) => (VEGA_STEP
                * asset.model.usual_volatility(&asset.forwards.at_expiry(horizon)))
            .min(0.25 * asset.model.volatility_level().max(1e-6)),
            None => {
                VEGA_STEP * (underlying.process.total_variance(horizon) / horizon).sqrt().max(1e-4)
            }
        };
        let bump = |factor: RiskFactor, step: f64| {
            let (up, down) = rayon::join(
                || market.shifted(factor.by(step), context),
                || market.shifted(factor.by(-step), context),
            );
            Result::<_>::Ok(Bump { markets: [up?, down?], step })
        };
        Ok(Self {
            volatility: bump(RiskFactor::Volatility(0), step)?,
            rate: bump(RiskFactor::Rate(0), RHO_STEP)?,
            spot: bump(RiskFactor::Spot(0), SPOT_STEP * underlying.spot)?,
        })
    }
}

#[derive(Clone, Copy)]
pub struct Solver<'a> {
    pub problem: &'a PdeProblem,
    pub underlying: &'a Diffusion,
    pub rates: &'a Rates,
    pub context: &'a Context,
}

impl Solver<'_> {
    fn mesh(&self, size: Size, doublings: i32) -> Mesh {
        Mesh::new(self.problem, self.underlying, self.rates, self.problem.expiry(), size, doublings)
    }

    fn deviation(&self) -> f64 {
        self.underlying.deviation(self.rates, self.problem.expiry())
    }

    pub fn meshes(&self, size: Size) -> Meshes {
        Meshes {
            levels: [-2, -1, 0].map(|doublings| self.mesh(size, doublings)),
            size,
            deviation: self.deviation(),
        }
    }

    /// The size of what the problem pays.
    fn scale(&self) -> f64 {
        let flows = self.problem.flows.iter();
        flows.map(|flow| flow.quantity.abs() * flow.payoff.size(self.underlying.spot)).sum()
    }

    /// The values, with Greeks if there are `bumps`. `at_once` such problems are being solved together.
    pub fn values(
        &self,
        resolution: Resolution,
        at_once: usize,
        bumps: Option<&Bumps>,
    ) -> Result<(Values, Meshes)> {
        let size = resolution.size(self.underlying, self.rates)?;
        self.context
            .claim_memory(BYTES_A_NODE * size.nodes() * at_once as f64, resolution.pointer)?;
        let solved = |doublings: i32| {
            let mesh = self.mesh(size, doublings);
            self.solve(&mesh, self.underlying.spot).map(|found| (mesh, found))
        };
        let (fine, (coarse, middle)) = rayon::join(|| solved(0), || (solved(-2), solved(-1)));
        let mut levels = [coarse?, middle?, fine?];
        let mut doublings = 0;
        loop {
            let price = extrapolated(levels.each_ref().map(|level| level.1[0]));
            let work = size.map(|intervals| intervals << (doublings + 1)).nodes()
                * (2 * levels[2].0.steps()) as f64;
            if price.error <= RELATIVE_AIM * price.value.abs() + ABSOLUTE_AIM * self.scale()
                || work > AFFORDABLE
                || resolution.is_given()
            {
                break;
            }
            doublings += 1;
            levels[0] = solved(doublings)?;
            levels.rotate_left(1);
        }

        let found = levels.each_ref().map(|level| level.1);
        let size = size.map(|intervals| intervals << doublings);
        let meshes =
            Meshes { levels: levels.map(|level| level.0), size, deviation: self.deviation() };
        let prices = found.map(|found| found[0]);
        let unseen = self.unseen_errors(prices, &meshes.levels[0])?;
        let price = extrapolated(prices).widened(unseen.iter().map(|error| error.abs()).sum());
        let greeks = bumps.map(|bumps| self.greeks(found, &meshes.levels, bumps)).transpose()?;
        Ok((Values::new(price, greeks.unwrap_or_default()), meshes))
    }

    /// The errors that extrapolation does not show, with their signs.
    fn unseen_errors(&self, [coarse, middle, fine]: [f64; 3], coarsest: &Mesh) -> Result<[f64; 3]> {
        // A free boundary moves from node to node, so the error falls less regularly.
        let is_american =
            self.problem.termination == Some(Termination::Exercise(Exercise::American));
        let of_boundary = if is_american { (fine - middle) / 3.0 } else { 0.0 };
        let of_leverage = match self.underlying.rough() {
            Some(underlying) => {
                0.5 * (Solver { underlying: &underlying, ..*self }
                    .solve(coarsest, underlying.spot)?[0]
                    - coarse)
            }
            None => 0.0,
        };
        // The ends of the axes leave out about this much.
        Ok([1e-9 * self.scale(), of_boundary, of_leverage])
    }

    fn greeks(
        &self,
        found: [[f64; 3]; 3],
        meshes: &[Mesh; 3],
        bumps: &Bumps,
    ) -> Result<[Estimate; 4]> {
        let spot = self.underlying.spot;
        let solved = |bump: &Bump| {
            parallel::try_map(0..6, |index: usize| {
                let Diffusions { assets, rates, .. } = &bump.markets[index % 2];
                Solver { underlying: &assets[0], rates, ..*self }.solve(&meshes[index / 2], spot)
            })
        };
        let slope = |bump: &Bump| {
            let found = solved(bump)?;
            Result::<_>::Ok(extrapolated(from_fn(|i| {
                (found[2 * i][0] - found[2 * i + 1][0]) / (2.0 * bump.step)
            })))
        };
        let moved =
            self.underlying.depends_on_spot(self.problem.expiry()).then(|| solved(&bumps.spot));
        let found = match moved.transpose()? {
            Some(moved) => from_fn(|i| {
                with_moving_equation([moved[2 * i + 1], found[i], moved[2 * i]], SPOT_STEP)
            }),
            None => found,
        };
        let [delta, gamma] = [1, 2].map(|order| {
            extrapolated(found.map(|level| level[order])) * spot.powi(-(order as i32))
        });
        Ok([delta, gamma, slope(&bumps.volatility)?, slope(&bumps.rate)?])
    }

    /// The value on the grids of an earlier price, or on new ones of their size if the market has left them.
    pub fn revalue(&self, meshes: &Meshes) -> Result<Value> {
        let spot = self.underlying.spot;
        let (deviation, origin) = (meshes.deviation, meshes.levels[0].origin);
        let is_near = (spot / origin).ln().abs() <= deviation.max(1e-5)
            && (0.7 * deviation..=1.2 * deviation).contains(&self.deviation());
        let solve = |(doublings, mesh): (i32, &Mesh)| {
            let kept = mesh.retimed(self.problem, self.underlying).filter(|_| is_near);
            let mesh = kept.unwrap_or_else(|| Cow::Owned(self.mesh(meshes.size, doublings)));
            self.solve(&mesh, spot).map(|found| (mesh.into_owned(), found[0]))
        };
        let [coarse, middle, fine] =
            [0, 1, 2].map(|level| solve((level as i32 - 2, &meshes.levels[level])));
        let (coarsest, coarse) = coarse?;
        let prices = [coarse, middle?.1, fine?.1];
        Ok(Value::on_grids(prices)
            .with_systematic(self.unseen_errors(prices, &coarsest)?.iter().sum()))
    }

    /// The value at a spot, and two derivatives in units of the mesh's own.
    fn solve(&self, mesh: &Mesh, spot: f64) -> Result<[f64; 3]> {
        let solution = self.problem.solve(mesh, self.underlying, self.rates, &[], self.context)?;
        Ok(solution.today(spot / mesh.origin, self.underlying.process.v0))
    }
}

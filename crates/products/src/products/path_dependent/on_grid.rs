//! Prices extrapolated from three grids, each twice as fine as the last.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::values::Values;
use crate::base::{Checked, Context, Count, Error, Fault, Field, Pointer, Result, parallel};
use crate::engines::grid::{Exercise, Mesh, PdeProblem, Size, Termination};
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

/// The share of the spot by which the drops of cash dividends are moved.
const DROP_STEP: f64 = 0.005;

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

/// Richardson's limit of a second-order sequence. Its error is judged by the limit of the two coarser
/// grids, and by a share of the last step in case those agree by chance.
pub fn extrapolated([coarse, middle, fine]: [f64; 3]) -> Estimate {
    let earlier = middle - coarse;
    let last = fine - middle;
    let error = (4.0 * last - earlier).abs() / 3.0 + (last.abs() + 0.25 * earlier.abs()) / 12.0;
    Estimate::new(fine + last / 3.0, error + 1e-12 * fine.abs())
}

/// The value, delta and gamma when dividend drops move with the spot, from three grids for spots `step` apart.
pub fn with_moving_drops([down, [value, delta, gamma], up]: [[f64; 3]; 3], step: f64) -> [f64; 3] {
    let bend = (up[0] - 2.0 * value + down[0]) / (step * step);
    [value, delta + 0.5 * (up[0] - down[0]) / step, gamma + (up[1] - down[1]) / step + bend]
}

pub struct Solver<'a> {
    pub problem: &'a PdeProblem,
    /// Its first asset is the underlying.
    pub market: &'a Diffusions,
    /// How many such grids are being solved together.
    pub at_once: usize,
    pub context: &'a Context,
}

impl Solver<'_> {
    /// The values, and the finest grid used.
    pub fn values(&self, resolution: Resolution, with_greeks: bool) -> Result<(Values, Size)> {
        let underlying = &self.market.assets[0];
        let rates = &self.market.rates;
        let size = resolution.size(underlying, rates)?;
        self.context
            .claim_memory(BYTES_A_NODE * size.nodes() * self.at_once as f64, resolution.pointer)?;
        let mesh = |doublings: i32| {
            Mesh::new(self.problem, underlying, rates, self.problem.expiry(), size, doublings)
        };
        let solved = |doublings: i32| {
            let mesh = mesh(doublings);
            self.solve(&mesh, self.market).map(|found| (mesh, found))
        };
        let mut levels: Vec<(Mesh, [f64; 3])> = parallel::try_map([-2, -1, 0], solved)?;
        let limit = |levels: &[(Mesh, [f64; 3])], order: usize| {
            extrapolated(std::array::from_fn(|i| levels[i].1[order]))
        };

        let flow = self.problem.flows[0];
        let scale = flow.quantity.abs() * flow.payoff.size(underlying.spot);
        let mut doublings = 0;
        loop {
            let price = limit(&levels, 0);
            let work = size.map(|intervals| intervals << (doublings + 1)).nodes()
                * (2 * levels[2].0.steps()) as f64;
            if price.error <= RELATIVE_AIM * price.value.abs() + ABSOLUTE_AIM * scale
                || work > AFFORDABLE
                || resolution.is_given()
            {
                break;
            }
            doublings += 1;
            levels.remove(0);
            levels.push(solved(doublings)?);
        }

        let mut greeks = [Estimate::default(); 4];
        if with_greeks {
            let step = VEGA_STEP
                * (underlying.process.total_variance(flow.time) / flow.time).sqrt().max(1e-4);
            let slope = |factor: RiskFactor, step: f64| {
                let markets =
                    [self.market.shifted(factor.by(step))?, self.market.shifted(factor.by(-step))?];
                let prices = parallel::try_map(0..6, |index: usize| {
                    Ok(self.solve(&levels[index / 2].0, &markets[index % 2])?[0])
                })?;
                Result::<_>::Ok(extrapolated(std::array::from_fn(|i| {
                    (prices[2 * i] - prices[2 * i + 1]) / (2.0 * step)
                })))
            };
            let vega = slope(RiskFactor::Volatility(0), step)?;
            let rho = slope(RiskFactor::Rate(0), RHO_STEP)?;
            if underlying.pays_by(flow.time) {
                parallel::try_map(&mut levels, |(mesh, found)| self.hold_amounts(mesh, found))?;
            }
            greeks = [
                limit(&levels, 1) * underlying.spot.recip(),
                limit(&levels, 2) * underlying.spot.powi(-2),
                vega,
                rho,
            ];
        }
        // The ends of the axes leave out about this much, which no refinement shows.
        let mut price = limit(&levels, 0).widened(1e-9 * scale);
        // A free boundary moves from node to node, so the error falls less regularly.
        if self.problem.termination == Some(Termination::Exercise(Exercise::American)) {
            price = price.widened((levels[2].1[0] - levels[1].1[0]).abs() / 3.0);
        }
        Ok((Values::new(price, greeks), size.map(|intervals| intervals << doublings)))
    }

    /// Corrects a grid's delta and gamma for cash dividends, whose proportional drops change with the spot.
    fn hold_amounts(&self, mesh: &Mesh, found: &mut [f64; 3]) -> Result<()> {
        let spot = self.market.assets[0].spot;
        let moved = |share: f64| {
            self.solve(mesh, &self.market.shifted(RiskFactor::Spot(0).by(share * spot))?)
        };
        *found = with_moving_drops([moved(-DROP_STEP)?, *found, moved(DROP_STEP)?], DROP_STEP);
        Ok(())
    }

    fn solve(&self, mesh: &Mesh, market: &Diffusions) -> Result<[f64; 3]> {
        let underlying = &market.assets[0];
        Ok(self
            .problem
            .solve(mesh, underlying, &market.rates, &[], self.context)?
            .today(1.0, underlying.process.v0))
    }
}

//! A book's market as it stands, or after some shifts, with the local volatilities that its pricers share.

use std::ops::Deref;
use std::sync::Arc;

use super::{MarketData, RiskFactor, Shift};
use crate::base::{Cache, Context, Result, parallel};
use crate::models::{Diffusion, Miss};
use crate::time::Date;

/// The most bytes of shifted markets and of their local volatilities that are kept for other trades.
const KEPT_BYTES: usize = 192 << 20;

/// About the bytes of a local volatility, and of a shifted market for each of its assets.
const BYTES_A_SMILE: usize = 400 << 10;
const BYTES_AN_ASSET: usize = 400;

/// Today's market, and what has been worked out in it and in its shifts.
pub struct Scenarios {
    today: Arc<MarketState>,
    /// For each asset, the time up to which paths or grids follow it, with its diffusion if they do.
    diffusions: Vec<Option<(f64, Arc<Diffusion>)>>,
    kept: Cache,
}

pub struct MarketState {
    pub data: MarketData,
    /// The day that trades are read as of.
    pub date: Date,
    /// The years that have passed since that day.
    pub elapsed: f64,
    /// What tells it from every other state of the request.
    key: String,
}

#[derive(Clone)]
pub struct Scenario<'a> {
    all: &'a Scenarios,
    state: Arc<MarketState>,
}

impl Scenarios {
    /// `horizons` has, for each asset, the time up to which paths or grids follow it, if any do.
    pub fn new(
        data: MarketData,
        date: Date,
        horizons: &[Option<f64>],
        context: &Context,
    ) -> Result<Self> {
        let diffusions =
            parallel::try_map(data.assets.iter().zip(horizons), |(asset, horizon)| {
                horizon
                    .map(|horizon| Ok((horizon, Arc::new(Diffusion::of(asset, horizon, context)?))))
                    .transpose()
            })?;
        let today = Arc::new(MarketState { data, date, elapsed: 0.0, key: String::new() });
        Ok(Self {
            today,
            diffusions,
            kept: Cache::new(KEPT_BYTES.min(context.limits().bytes as usize / 8)),
        })
    }

    pub fn today(&self) -> Scenario<'_> {
        Scenario { all: self, state: Arc::clone(&self.today) }
    }

    /// A market that no shift of today's gives. It must have the same assets, and a name of its own.
    pub fn other(&self, name: &str, data: MarketData, date: Date, elapsed: f64) -> Scenario<'_> {
        Scenario {
            all: self,
            state: Arc::new(MarketState { data, date, elapsed, key: name.into() }),
        }
    }

    /// Warns of each asset whose local volatility misses its smile.
    pub fn warn_of_misses(&self, context: &Context) -> Result<()> {
        let followed = self
            .today
            .data
            .assets
            .iter()
            .zip(&self.diffusions)
            .filter_map(|(asset, own)| Some((asset, own.as_ref()?)));
        let misses = parallel::try_map(followed, |(asset, (horizon, diffusion))| {
            let Some(leverage) = &diffusion.leverage else { return Ok(None) };
            let measure = |context: &Context| {
                Ok((Miss::measure(&leverage.local, asset, *horizon, context)?, size_of::<Miss>()))
            };
            Ok(Some((asset, asset.cached(*horizon, measure, context)?)))
        })?;
        misses.into_iter().flatten().for_each(|(asset, miss)| miss.warn(asset, context));
        Ok(())
    }
}

impl Scenario<'_> {
    pub fn today(&self) -> Self {
        self.all.today()
    }

    pub fn shifted(&self, shifts: &[Shift]) -> Result<Self> {
        let key = format!("{}{shifts:?}", self.key);
        let state = self.all.kept.get_or_make(key.clone().into(), || {
            let passed: f64 = shifts
                .iter()
                .filter(|shift| shift.factor == RiskFactor::Time)
                .map(|shift| shift.size)
                .sum();
            let state = MarketState {
                data: self.data.shifted(shifts)?,
                date: self.date,
                elapsed: self.elapsed + passed,
                key,
            };
            Ok((state, BYTES_AN_ASSET * (10 + self.data.assets.len())))
        })?;
        Ok(Self { all: self.all, state })
    }

    /// Whether an asset is as it is today.
    pub fn keeps(&self, asset: usize) -> bool {
        Arc::ptr_eq(&self.data.assets[asset], &self.all.today.data.assets[asset])
    }

    /// The diffusion of an asset that has a horizon.
    pub fn diffusion(&self, asset: usize, context: &Context) -> Result<Arc<Diffusion>> {
        let own = &self.data.assets[asset];
        let horizon = match &self.all.diffusions[asset] {
            Some((_, diffusion)) if self.keeps(asset) => return Ok(Arc::clone(diffusion)),
            known => known.as_ref().map_or(0.0, |&(horizon, _)| horizon),
        };
        let diffusion = || Diffusion::of(own, horizon, context);
        if own.own_process().is_some() {
            return diffusion().map(Arc::new);
        }
        self.all.kept.get_or_make(format!("{} {asset}", self.key).into(), || {
            Ok((diffusion()?, BYTES_A_SMILE))
        })
    }
}

impl Deref for Scenario<'_> {
    type Target = MarketState;

    fn deref(&self) -> &MarketState {
        &self.state
    }
}

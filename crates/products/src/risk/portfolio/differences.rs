//! Derivatives of each trade of a group, from its values in shifted markets.

use std::f64::consts::TAU;
use std::iter::zip;

use super::contract::{Contract, OnAssets, Product};
use super::groups::Group;
use super::moves::Move;
use super::pricer::{Chosen, Engine, Pricer, live};
use crate::base::{Context, Result, parallel};
use crate::engines::greeks::THETA_STENCIL;
use crate::engines::grid::PdeProblem;
use crate::engines::{Trade, Value};
use crate::market::{MarketData, RiskFactor, Scenario, Shift};
use crate::models::quoting;
use crate::quotes::{Claim, OptionType};

/// Theta is measured from this many years on, when whatever happens today is over.
const INSTANT: f64 = 1e-9;

/// The step of theta for trades on rates, whose events are whole days apart.
const THETA_STEP_OF_RATES: f64 = 1.0 / 8192.0;

/// The shorter of the two steps of a difference.
struct Steps {
    /// As a share of the spot's standard deviation.
    spot: f64,
    volatility: f64,
    /// For a bucket of a smile by expiry alone, and by moneyness too. A tent's kinks allow only tiny steps.
    buckets: [f64; 2],
    rate: f64,
    correlation: f64,
    /// As a multiple of the market's step for theta.
    time: f64,
}

const OF_FORMULAS: Steps = Steps {
    spot: 0.004,
    volatility: 1e-4,
    buckets: [1e-4; 2],
    rate: 5e-5,
    correlation: 5e-4,
    time: 0.5,
};
const OF_GRIDS: Steps =
    Steps { spot: 0.02, volatility: 1e-3, buckets: [1e-5, 1e-6], rate: 2e-4, ..OF_FORMULAS };
/// A payoff that jumps needs steps that many paths cross a level in.
const OF_PATHS: Steps = Steps {
    spot: 0.15,
    volatility: 0.01,
    buckets: [2e-3, 5e-4],
    rate: 4e-3,
    correlation: 0.02,
    time: 0.5,
};

const SHORT_RATE_VOLATILITY_STEP: f64 = 2e-6;

/// A move of a volatility, a correlation or a rate times a year that changes the errors of a price entirely.
const REACH: f64 = 0.1;

pub struct Differences<'a> {
    pub pricer: &'a Pricer<'a>,
    pub today: &'a Scenario<'a>,
    pub context: &'a Context,
}

impl OnAssets {
    /// The distance from the spot to a barrier that is always watched, as a share of the spot.
    pub fn room(&self, market: &MarketData) -> f64 {
        let Product::OnPath(own) = &self.product else { return f64::INFINITY };
        let spot = market.assets[self.underlyings[0]].forwards.spot();
        own.terminable
            .iter()
            .flat_map(PdeProblem::barriers)
            .map(|barrier| (barrier.level / spot - 1.0).abs())
            .fold(f64::INFINITY, f64::min)
    }

    /// The time over which its price is smoothed in the spot. An observation that is very near would leave a step
    /// that is all noise, so it counts as somewhat further.
    fn time_scale(&self) -> f64 {
        let [first, last] = self.product.events();
        if matches!(self.product, Product::Note(_)) && first > 0.0 {
            (9.0 * first).min(first.max(0.25 * last))
        } else {
            last
        }
    }
}

impl Group<'_> {
    /// A step of a spot: a share of its standard deviation, and a power of two so that groups share their markets.
    pub fn spot_step(
        &self,
        asset: usize,
        share: f64,
        market: &MarketData,
        context: &Context,
    ) -> Result<f64> {
        let terms = || self.trades.iter().filter_map(|trade| trade.contract.on_assets());
        let time = terms().map(OnAssets::time_scale).filter(|&time| time > 0.0).reduce(f64::min);
        let room = terms().map(|own| own.room(market)).fold(0.5, f64::min);
        let own = &market.assets[asset];
        let (spot, at_expiry) = (own.forwards.spot(), own.forwards.at_expiry(time.unwrap_or(0.0)));
        let deviation = match time {
            Some(_) => {
                let claim = Claim::european(OptionType::Call, at_expiry.forward);
                TAU.sqrt()
                    * quoting::prices(own.model.as_ref(), &at_expiry, &[claim], context)?[0].value
            }
            None => 0.05 * spot.abs(),
        };
        // That is the forward's deviation, and the spot moves in proportion.
        let deviation = if spot * at_expiry.forward > 0.0 {
            deviation * spot / at_expiry.forward
        } else {
            deviation
        };
        let step = (share * deviation).max(1e-6 * spot.abs()).max(1e-30);
        // Only a price that may be negative can have a deviation far above itself.
        let step = if spot > 0.3 * deviation { step.min(0.4 * room * spot) } else { step };
        Ok(step.log2().floor().exp2())
    }

    /// The market in which today's events are over, and a step of time for each trade in it.
    pub fn theta_steps<'a>(&self, today: &Scenario<'a>) -> Result<(Scenario<'a>, Vec<f64>)> {
        let is_today = |trade: &&Trade<Contract>| {
            trade.contract.on_assets().is_none_or(|own| own.product.events()[0] == 0.0)
        };
        let start = if self.trades.iter().any(is_today) {
            today.shifted(&[RiskFactor::Time.by(INSTANT)])?
        } else {
            today.clone()
        };
        let mut steps = vec![THETA_STEP_OF_RATES; self.trades.len()];
        for own in live(&self.all(), &start).iter().filter(|own| own.product.expiry() > 0.0) {
            // The instant that has passed must not count as the room before a node.
            let events = own.product.events().map(|time| time + start.elapsed);
            steps[own.place] =
                today.data.theta_step(self.dependencies.assets.iter().copied(), events);
        }
        Ok((start, steps))
    }
}

/// A derivative from its estimates with one step and with twice that step. Their gap measures its error.
fn limit(near: Value, far: &Value) -> Value {
    if near.sampled().is_some() {
        return near.with_coarser(far).settled();
    }
    let gap = (&near - far).price().value() / 3.0;
    Value::combination([(4.0 / 3.0, &near), (-1.0 / 3.0, far)]).widened(gap.abs()).settled()
}

/// For each trade, a sum of its values at some points.
fn weighted(
    points: &[Vec<Value>],
    weights: impl IntoIterator<Item = (usize, f64)> + Clone,
) -> Vec<Value> {
    let of_trade = |trade: usize| {
        Value::combination(
            weights.clone().into_iter().map(|(point, weight)| (weight, &points[point][trade])),
        )
    };
    (0..points[0].len()).map(of_trade).collect()
}

/// `reach` is the least move of the input, to the power of the derivative's order, over which an error of the model's
/// inputs can change its sign. A difference may hide such an error by chance, so that is added.
fn limits(points: &[Vec<Value>], reach: f64, estimate: impl Fn(usize) -> Vec<Value>) -> Vec<Value> {
    let limit = |((near, far), value): ((Value, Value), &Value)| {
        limit(near, &far).widened(value.systematic() / reach.abs())
    };
    zip(estimate(0), estimate(1)).zip(&points[0]).map(limit).collect()
}

/// The points of a central difference, in steps: up and down, and then twice as far.
const CENTRAL: [f64; 4] = [1.0, -1.0, 2.0, -2.0];

fn central(points: &[Vec<Value>], level: usize, step: f64) -> Vec<Value> {
    let weight = 0.5 / (CENTRAL[2 * level] * step);
    weighted(points, [(2 * level, weight), (2 * level + 1, -weight)])
}

impl Differences<'_> {
    fn steps(&self) -> &Steps {
        match self.pricer.engine {
            Engine::Formulas => &OF_FORMULAS,
            Engine::Grid(..) | Engine::NoteGrid(_) => &OF_GRIDS,
            Engine::Paths(_) => &OF_PATHS,
        }
    }

    fn values(
        &self,
        start: &Scenario,
        points: impl IntoIterator<Item = Vec<Shift>>,
        trades: &Chosen,
    ) -> Result<Vec<Vec<Value>>> {
        parallel::try_map(points, |shifts| {
            self.pricer.revalue(&start.shifted(&shifts)?, trades, self.context)
        })
    }

    fn along(
        &self,
        factor: RiskFactor,
        step: f64,
        points: &[f64],
        trades: &Chosen,
    ) -> Result<Vec<Vec<Value>>> {
        self.values(self.today, points.iter().map(|steps| vec![factor.by(steps * step)]), trades)
    }

    fn one_sided(
        &self,
        start: &Scenario,
        factor: RiskFactor,
        [step, reach]: [f64; 2],
        trades: &Chosen,
    ) -> Result<Vec<Value>> {
        let points = self.values(
            start,
            [0.0, 1.0, 2.0, 4.0].map(|steps| vec![factor.by(steps * step)]),
            trades,
        )?;
        let estimate = |level: usize| {
            let places = [[0, 1, 2], [0, 2, 3]][level];
            weighted(
                &points,
                zip(places, THETA_STENCIL.map(|(_, weight)| weight / (step * (1 + level) as f64))),
            )
        };
        Ok(limits(&points, reach, estimate))
    }

    fn spot_step(&self, asset: usize) -> Result<f64> {
        self.pricer.group.spot_step(asset, self.steps().spot, &self.today.data, self.context)
    }

    /// About half of the spot's standard deviation.
    fn spot_reach(&self, step: f64) -> f64 {
        0.5 * step / self.steps().spot
    }

    /// Delta and gamma. `base` has today's values.
    pub fn by_spot(&self, asset: usize, base: &[Value]) -> Result<[Vec<Value>; 2]> {
        let step = self.spot_step(asset)?;
        let mut points =
            self.along(RiskFactor::Spot(asset), step, &CENTRAL, &self.pricer.group.all())?;
        points.push(base.to_vec());
        let reach = self.spot_reach(step);
        let gamma = |level: usize| {
            let weight = (CENTRAL[2 * level] * step).powi(-2);
            weighted(&points, [(2 * level, weight), (2 * level + 1, weight), (4, -2.0 * weight)])
        };
        Ok([
            limits(&points, reach, |level| central(&points, level, step)),
            limits(&points, reach * reach, gamma),
        ])
    }

    pub fn cross_gamma(&self, assets: [usize; 2]) -> Result<Vec<Value>> {
        let steps = [self.spot_step(assets[0])?, self.spot_step(assets[1])?];
        let corner = |steps_of_each: [f64; 2]| {
            Vec::from_iter(
                (0..2).map(|i| RiskFactor::Spot(assets[i]).by(steps_of_each[i] * steps[i])),
            )
        };
        let corners =
            CENTRAL.into_iter().flat_map(|size| [corner([size, size]), corner([size, -size])]);
        let points = self.values(self.today, corners, &self.pricer.group.all())?;
        Ok(limits(&points, self.spot_reach(steps[0]) * self.spot_reach(steps[1]), |level| {
            let weight = 0.25 / (CENTRAL[2 * level].powi(2) * steps[0] * steps[1]);
            weighted(&points, zip(4 * level.., [weight, -weight, weight, -weight]))
        }))
    }

    /// Each trade's theta, with its index in the group.
    pub fn theta(&self) -> Result<Vec<(usize, Value)>> {
        let (start, mut steps) = self.pricer.group.theta_steps(self.today)?;
        if self.pricer.paths().is_some() {
            let least = steps.iter().copied().fold(f64::INFINITY, f64::min);
            steps.fill(least);
        }
        let mut trades = self.pricer.group.all();
        trades.sort_by(|a, b| steps[a.0].total_cmp(&steps[b.0]));
        let of_step = |trades: &Chosen| {
            let found = self.one_sided(
                &start,
                RiskFactor::Time,
                [self.steps().time * steps[trades[0].0], 0.1 * trades[0].1.expiry.max(INSTANT)],
                trades,
            )?;
            Ok(Vec::from_iter(zip(trades.iter().map(|own| own.0), found)))
        };
        Ok(parallel::try_map(trades.chunk_by(|a, b| steps[a.0] == steps[b.0]), of_step)?.concat())
    }

    /// The derivative of each trade that a move reaches, with its index in the group.
    pub fn by_move(&self, own: &Move) -> Result<Vec<(usize, Value)>> {
        let (group, steps, market) = (self.pricer.group, self.steps(), &self.today.data);
        let mut trades = group.all();
        trades.retain(|(_, trade)| own.reaches(trade, group.method, market));
        if trades.is_empty() {
            return Ok(Vec::new());
        } else if self.pricer.paths().is_some() {
            trades = group.all();
        }
        let step = match own.factor {
            RiskFactor::Smile(..) if own.bucket.is_some() => {
                steps.buckets[usize::from(own.is_of_skew())]
            }
            RiskFactor::Smile(..) => steps.volatility,
            RiskFactor::ShortRateInput { .. } => SHORT_RATE_VOLATILITY_STEP,
            RiskFactor::CorrelationOf(_) => steps.correlation,
            _ => steps.rate,
        };
        let life = trades.iter().map(|(_, trade)| trade.expiry).fold(1.0, f64::max);
        let reach =
            if let RiskFactor::CurveInput { .. } = own.factor { REACH / life } else { REACH };
        let rho = if let RiskFactor::CorrelationOf(assets) = own.factor {
            market.correlation_of(assets)
        } else {
            0.0
        };
        let found = if rho.abs() + 4.0 * step > 1.0 {
            self.one_sided(self.today, own.factor, [-step.copysign(rho), reach], &trades)?
        } else if own.bucket.is_some() && !matches!(self.pricer.engine, Engine::Formulas) {
            // The step of a bucket is so short that the error of the grid or of the paths is all that counts.
            central(&self.along(own.factor, step, &CENTRAL[..2], &trades)?, 0, step)
                .into_iter()
                .map(Value::settled)
                .collect()
        } else {
            let points = self.along(own.factor, step, &CENTRAL, &trades)?;
            limits(&points, reach, |level| central(&points, level, step))
        };
        Ok(zip(trades.iter().map(|own| own.0), found).collect())
    }
}

//! Greeks, as differences on the same random numbers.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::Model;
use super::index_model::IndexModel;
use super::payout::Payout;
use super::simulation::Walk;
use super::trade::Contract;
use super::valuation::Valued;
use crate::base::{Context, Result};
use crate::engines::Trade;
use crate::market::RiskFactor;
use crate::math::controls::{Correction, Sample};
use crate::math::{Estimate, sorted_distinct};
use crate::models::{Asset, LocalVolatility};

/// A spot's bump is this fraction of its standard deviation at the first expiry, limited to `SPOT_STEPS`.
const SPOT_STEP: f64 = 0.1;
const SPOT_STEPS: [f64; 2] = [1e-4, 0.05];

/// A volatility's bump is this fraction of its usual size, which makes about 0.1 volatility points.
const VOLATILITY_STEP: f64 = 0.005;
const RATE_STEP: f64 = 2e-4;
const CORRELATION_STEP: f64 = 0.002;

/// Derivatives of a position's price. Lists are in the order of the assets.
#[derive(Serialize, ToSchema)]
#[schema(as = LocalCorrelationGreeks)]
pub struct Greeks {
    /// The derivative with respect to each spot, including the change in correlation that the move causes.
    delta: Vec<f64>,
    /// The second derivative with respect to each spot.
    gamma: Vec<f64>,
    /// For two assets, the mixed second derivative with respect to the two spots.
    #[serde(skip_serializing_if = "Option::is_none")]
    cross_gamma: Option<f64>,
    /// The derivative with respect to a parallel shift of each asset's volatility, per 1.00, with the target's smile
    /// fixed.
    vega: Vec<f64>,
    /// The derivative with respect to a parallel shift of the target's volatility, per 1.00, with the assets' smiles
    /// fixed.
    target_vega: f64,
    /// The derivative with respect to a parallel shift of `rate`, per 1.00.
    rho: f64,
    /// For the `constant` family, the derivative with respect to its `rho`.
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation: Option<f64>,
    /// The change per year as the trade's times and the dividends come nearer. Curves and smiles stay as they are by
    /// time from today.
    theta: f64,
}

/// About how many times all paths are simulated for the Greeks.
pub fn runs(market: &IndexModel) -> usize {
    3 * market.members.len() + 3
}

/// One estimate for each payout.
type Column = Vec<Estimate>;

struct Bumper<'a> {
    model: &'a Model<'a>,
    payouts: &'a [Payout<'a>],
    valued: &'a [Valued],
    context: Context,
}

impl Bumper<'_> {
    /// The change in each price under `walk`. Control variates are not used, because their means would change too.
    fn change(&self, walk: Walk) -> Result<Vec<Sample>> {
        let sums =
            walk.sample(self.payouts, 0..self.model.setup.simulation.paths, &self.context)?;
        Ok(zip(sums, self.valued)
            .map(|(sums, valued)| sums.sample(Correction::default()) - valued.plain)
            .collect())
    }

    fn slope(&self, walk: Walk, step: f64) -> Result<Column> {
        Ok(self.change(walk)?.into_iter().map(|change| (change * (1.0 / step)).mean()).collect())
    }

    /// The relative bump of each spot. No bump reaches a barrier.
    fn spot_steps(&self) -> Vec<f64> {
        let trades = || self.payouts.iter().map(|payout| payout.trade);
        let first = trades()
            .map(|trade| trade.expiry)
            .filter(|&expiry| expiry > 0.0)
            .reduce(f64::min)
            .unwrap_or(0.0);
        let rooms = trades().filter_map(|trade| match trade.contract {
            Contract::Barrier { corridor, .. } => corridor.room(),
            _ => None,
        });
        let most = rooms.fold(SPOT_STEPS[1], |most, room| most.min(0.4 * room)).max(1e-6);
        let [members @ .., target] = &self.model.locals[..] else { return Vec::new() };
        // A cross may move far less than either of its two exchange rates.
        let deviation =
            |member: &LocalVolatility| member.deviation(first).min(2.0 * target.deviation(first));
        members
            .iter()
            .map(|member| (SPOT_STEP * deviation(member)).max(SPOT_STEPS[0]).min(most))
            .collect()
    }

    /// Half the difference and the sum of the changes, when each spot moves up and down by its share.
    fn swing(&self, shares: &[f64]) -> Result<Vec<[Sample; 2]>> {
        let change = |sign: f64| {
            let data = &self.model.market.data;
            let shift = |(i, share): (usize, &f64)| {
                RiskFactor::Spot(i).by(sign * share * data.assets[i].forwards.spot())
            };
            let shifted = data.shifted(&Vec::from_iter(shares.iter().enumerate().map(shift)))?;
            self.change(Walk { shifted: Some(&shifted), ..Walk::of(self.model) })
        };
        Ok(zip(change(1.0)?, change(-1.0)?)
            .map(|(up, down)| [(up - down) * 0.5, up + down])
            .collect())
    }

    /// The deltas, the gammas and, for two assets, the cross gamma.
    fn by_spots(&self) -> Result<(Vec<Column>, Vec<Column>, Option<Column>)> {
        let shares = self.spot_steps();
        let members = &self.model.market.members;
        let steps: Vec<f64> = zip(&shares, members)
            .map(|(share, member)| share * member.asset.forwards.spot())
            .collect();
        let alone = |i: usize| {
            self.swing(
                &(0..members.len()).map(|j| f64::from(i == j) * shares[i]).collect::<Vec<_>>(),
            )
        };
        let swings = (0..members.len()).map(alone).collect::<Result<Vec<_>>>()?;
        let derivatives = |order: usize| {
            let of_asset = |(swings, step): (&Vec<[Sample; 2]>, &f64)| {
                swings
                    .iter()
                    .map(|swing| (swing[order - 1] * step.powi(-(order as i32))).mean())
                    .collect()
            };
            zip(&swings, &steps).map(of_asset).collect()
        };
        let cross = |both: Vec<[Sample; 2]>| {
            let of_payout = |i: usize| {
                (both[i][1] - swings[0][i][1] - swings[1][i][1]) * (0.5 / (steps[0] * steps[1]))
            };
            (0..both.len()).map(|i| of_payout(i).mean()).collect()
        };
        let both = (members.len() == 2).then(|| self.swing(&shares)).transpose()?;
        Ok((derivatives(1), derivatives(2), both.map(cross)))
    }

    /// `underlying` is an asset's index, or the number of assets for the target.
    fn vega(&self, underlying: usize) -> Result<Column> {
        let Asset { model, forwards, .. } = self.model.market.underlyings()[underlying];
        let step =
            VOLATILITY_STEP * model.usual_volatility(&forwards.at_expiry(self.model.setup.horizon));
        let market = self.model.market.shifted(RiskFactor::Volatility(underlying).by(step))?;
        self.slope(
            Walk::of(&self.model.recalibrated(
                market,
                &self.model.times(),
                |i| i == underlying,
                &self.context.without_progress(),
            )?),
            step,
        )
    }

    fn rho(&self) -> Result<Column> {
        let market = self.model.market.shifted(RiskFactor::Rate(0).by(RATE_STEP))?;
        self.slope(
            Walk::of(&self.model.recalibrated(
                market,
                &self.model.times(),
                |_| true,
                &self.context.without_progress(),
            )?),
            RATE_STEP,
        )
    }

    /// The dates up to the first expiry or ex-date are drawn together, and all later ones come nearer by the step.
    fn theta(&self) -> Result<Column> {
        let data = &self.model.market.data;
        let expiries = sorted_distinct(
            self.payouts.iter().map(|payout| payout.trade.expiry).filter(|&expiry| expiry > 0.0),
        );
        let Some(&first) = expiries.first() else {
            return Ok(vec![Estimate::default(); self.payouts.len()]);
        };
        let first =
            self.model.market.target.forwards.dividend_yield().ex_dates().fold(first, f64::min);
        let steps =
            expiries.iter().map(|&expiry| data.theta_step(0..data.assets.len(), [first, expiry]));
        let step = steps.fold(f64::INFINITY, f64::min);
        let nearer = |time: f64| time - step * (time / first).min(1.0);
        let untracked = &self.context.without_progress();
        let market = self.model.market.shifted(RiskFactor::Time.by(step))?;
        let times = Vec::from_iter(self.model.times().into_iter().map(nearer));
        let later = self.model.recalibrated(market, &times, |_| false, untracked)?;
        let shortened =
            |payout: &Payout| Trade { expiry: nearer(payout.trade.expiry), ..payout.trade.clone() };
        let trades = Vec::from_iter(self.payouts.iter().map(shortened));
        let payouts = &Payout::all(&later, &trades, untracked)?;
        Bumper { payouts, context: self.context.clone(), ..*self }.slope(Walk::of(&later), step)
    }

    /// The derivative with respect to a constant correlation. The bump is towards zero if allowed, and else away.
    fn by_correlation(&self) -> Result<Option<Column>> {
        let own = &self.model.market;
        let step = CORRELATION_STEP;
        let rho = own.blend.range[0];
        let moved = |step: f64| Some((own.shifted(RiskFactor::Correlation.by(step)).ok()?, step));
        let found = (!own.is_fitted())
            .then(|| moved(-step.copysign(rho)).or_else(|| moved(step.copysign(rho))));
        found
            .flatten()
            .map(|(market, step)| {
                self.slope(Walk { market: &market, ..Walk::of(self.model) }, step)
            })
            .transpose()
    }
}

/// Each position's Greeks, and their standard errors.
pub fn of(
    model: &Model,
    payouts: &[Payout],
    valued: &[Valued],
    context: &Context,
) -> Result<Vec<[Greeks; 2]>> {
    let bumper = Bumper { model, payouts, valued, context: context.part(1, runs(&model.market)) };
    let count = model.market.members.len();
    let (deltas, gammas, cross_gamma) = bumper.by_spots()?;
    let vegas =
        (0..=count).map(|underlying| bumper.vega(underlying)).collect::<Result<Vec<_>>>()?;
    let rho = bumper.rho()?;
    let correlation = bumper.by_correlation()?;
    let theta = bumper.theta()?;
    let of_trade = |(i, payout): (usize, &Payout)| {
        [false, true].map(|is_error| {
            let read = |column: &Column| {
                let Estimate { value, error } = column[i] * payout.trade.quantity;
                if is_error { error } else { value + 0.0 }
            };
            Greeks {
                delta: deltas.iter().map(read).collect(),
                gamma: gammas.iter().map(read).collect(),
                cross_gamma: cross_gamma.as_ref().map(read),
                vega: vegas[..count].iter().map(read).collect(),
                target_vega: read(&vegas[count]),
                rho: read(&rho),
                correlation: correlation.as_ref().map(read),
                theta: read(&theta),
            }
        })
    };
    Ok(payouts.iter().enumerate().map(of_trade).collect())
}

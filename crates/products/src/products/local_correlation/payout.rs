//! What a trade pays on a block of paths, with four control variates whose means are known.
//!
//! They are the path's discount factor, a forward, puts on the single assets, and an option on a lognormal price driven
//! by the target's own Brownian motion. Unlike a vanilla on the target, the last keeps its known mean when the
//! correlation is capped.

use std::iter::zip;

use super::Model;
use super::barrier::{Corridor, Watch};
use super::schedule::Date;
use super::trade::{Contract, Kind, Rainbow};
use crate::base::{Context, Result, parallel};
use crate::engines::grid::Pay;
use crate::engines::{Trade, by_expiry};
use crate::math::controls::CONTROLS;
use crate::math::elementary::{exp, larger};
use crate::math::simd::{Block, ZEROS, lanes, update};
use crate::math::{Estimate, normal};
use crate::models::quoting;
use crate::quotes::{Claim, OptionType, black};

/// The index, among the control variates, of the puts on single assets.
pub const OWN_PUTS: usize = 2;

/// A block of paths at an expiry.
pub struct Ending {
    pub performances: Vec<Block>,
    /// The target's performance.
    pub level: Block,
    /// The path's discount factor over the curve's, in the currency of `rate` and in the target's.
    pub weights: [Block; 2],
    /// The target's Brownian motion divided by √time, and the weight under which it is a Brownian motion.
    pub control: [Block; 2],
}

pub struct Payout<'a> {
    pub trade: &'a Trade<Contract>,
    /// The lognormal control variate's total volatility, and its option's strike over its forward.
    control: [f64; 2],
    /// Each asset's put: its strike, and the number held.
    puts: Vec<[f64; 2]>,
    pub means: [f64; CONTROLS],
    /// The error of the puts' mean.
    pub error_of_puts: f64,
}

impl Rainbow {
    /// The strike over the forward for a weighted sum, if that ratio is moderate. Otherwise 1.
    fn moneyness(&self, date: &Date) -> f64 {
        let forward: f64 =
            zip(&self.scales, &date.ln_growths).map(|(scale, growth)| scale * growth.exp()).sum();
        let moneyness = self.strike / forward;
        if self.kind == Kind::Sum && (0.01..100.0).contains(&moneyness) { moneyness } else { 1.0 }
    }
}

impl<'a> Payout<'a> {
    /// The payout of each trade, in the order of the trades.
    pub fn all(
        model: &Model,
        trades: &'a [Trade<Contract>],
        context: &Context,
    ) -> Result<Vec<Self>> {
        let count = model.market.members.len();
        let kept: Vec<bool> = (0..count).map(|asset| model.keeps_smile(asset)).collect();
        let mut payouts: Vec<Self> =
            trades.iter().map(|trade| Self::new(model, trade, &kept)).collect();
        for mut indices in by_expiry(trades) {
            indices.retain(|&index| !payouts[index].puts.is_empty());
            let Some(&first) = indices.first() else { continue };
            let puts = |i: usize| {
                let asset = &model.market.members[i].asset;
                let at_expiry = asset.forwards.at_expiry(trades[first].expiry);
                let spot = asset.forwards.spot();
                let strikes: Vec<f64> =
                    indices.iter().map(|&index| spot * payouts[index].puts[i][0]).collect();
                let values =
                    quoting::time_values(asset.model.as_ref(), &at_expiry, &strikes, context)?;
                let put = |(value, strike): (Estimate, f64)| {
                    (value + Estimate::new((strike - at_expiry.forward).max(0.0), 0.0))
                        * (1.0 / spot)
                };
                Ok(zip(values, strikes).map(put).collect())
            };
            let puts: Vec<Vec<Estimate>> = parallel::try_map(0..count, puts)?;
            for (row, &index) in indices.iter().enumerate() {
                let payout = &mut payouts[index];
                let held: Estimate =
                    zip(&puts, &payout.puts).map(|(puts, [_, held])| puts[row] * *held).sum();
                (payout.means[OWN_PUTS], payout.error_of_puts) = (held.value, held.error);
            }
        }
        Ok(payouts)
    }

    /// Leaves the mean of the puts unset. Puts are held only on assets whose smile is `kept`.
    fn new(model: &Model, trade: &'a Trade<Contract>, kept: &[bool]) -> Self {
        let expiry = trade.expiry;
        let date = &model.schedule.dates[model.schedule.index_of(trade.expiry)];
        let growth = date.ln_growth_of_target().exp();
        let mut puts = Vec::new();
        let mut moneyness = 1.0;
        let forward = match trade.contract {
            Contract::OnTarget { strike, .. } => {
                moneyness = (strike / growth).clamp(1e-30, 1e30);
                growth
            }
            Contract::Barrier { .. } => growth,
            Contract::OnAsset { asset, .. } => date.ln_growths[asset].exp(),
            Contract::OnAssets(ref rainbow @ Rainbow { kind, strike, ref scales, .. }) => {
                moneyness = rainbow.moneyness(date);
                let put = |i: usize| {
                    let strike = if kind == Kind::Sum {
                        moneyness * date.ln_growths[i].exp()
                    } else {
                        strike / scales[i]
                    };
                    [strike.clamp(1e-6, 1e6), f64::from(kept[i]) * scales[i].abs()]
                };
                puts.extend((0..scales.len()).filter(|_| expiry > 0.0).map(put));
                zip(scales, &date.ln_growths).map(|(scale, growth)| scale * growth.exp()).sum()
            }
        };
        // To first order, an implied volatility is the local one halfway to the strike.
        let variance =
            model.locals[kept.len()].variances([0.0, expiry], &[[moneyness.sqrt(); 2]])[0];
        let deviation = (variance * expiry).sqrt().clamp(1e-9, 1.0);
        let of_control = match trade.contract {
            Contract::Barrier { corridor: Corridor(ends), .. } => {
                let [low, high] = ends.map(|end| {
                    normal::cdf(normal::limited((end - growth.ln()) / deviation + 0.5 * deviation))
                });
                high - low
            }
            _ => {
                black::value(
                    Claim::european(OptionType::out_of_the_money(1.0, moneyness), moneyness),
                    1.0,
                    1.0,
                    deviation,
                )
                .price
                .value
            }
        };
        Self {
            trade,
            control: [deviation, moneyness],
            puts,
            means: [1.0, forward, 0.0, of_control],
            error_of_puts: 0.0,
        }
    }

    /// The discounted payoff, and then the controls.
    pub fn terms(&self, date: &Date, ending: &Ending, watch: &Watch) -> [Block; CONTROLS + 1] {
        let Ending {
            performances,
            level,
            weights: [weight, of_target],
            control: [score, of_control],
        } = ending;
        let [deviation, moneyness] = self.control;
        let growth = date.ln_growth_of_target();
        let log_control = lanes!(|score| deviation * (score - 0.5 * deviation));
        let [discount, in_target] = date.discounts;
        let control = match self.trade.contract {
            Contract::Barrier { corridor, .. } => {
                corridor.holds(&log_control.map(|log| log + growth))
            }
            _ => {
                let option = OptionType::out_of_the_money(1.0, moneyness);
                lanes!(|log_control| option.payoff(exp(log_control), moneyness))
            }
        };
        let [linear, puts] = &mut [*level, ZEROS];
        let (value, weight) = match self.trade.contract {
            Contract::OnTarget { option, strike, units } => (
                lanes!(|level, of_target| units
                    * in_target
                    * of_target
                    * option.payoff(level, strike)),
                of_target,
            ),
            Contract::Barrier { on_touch: Some(Pay::Touch), payout, .. } => {
                (watch.paid.map(|paid| payout * paid), of_target)
            }
            Contract::Barrier { payout, on_touch, .. } => {
                let pays =
                    watch.alive.map(|alive| if on_touch.is_some() { 1.0 - alive } else { alive });
                (lanes!(|pays, of_target| payout * in_target * of_target * pays), of_target)
            }
            Contract::OnAsset { option, strike, asset } => {
                *linear = performances[asset];
                (lanes!(|linear, weight| discount * weight * option.payoff(linear, strike)), weight)
            }
            Contract::OnAssets(ref rainbow) => {
                linear.fill(0.0);
                zip(&rainbow.scales, performances)
                    .for_each(|(&scale, x)| update!(linear, |x| linear + scale * x));
                for (&[strike, held], x) in zip(&self.puts, performances) {
                    update!(puts, |x| puts + held * larger(strike - x, 0.0));
                }
                let payoff = rainbow.payoff(performances);
                (lanes!(|payoff, weight| discount * weight * payoff), weight)
            }
        };
        let [linear, puts, control] = lanes!(
            many | weight,
            linear,
            puts,
            of_control,
            control | [weight * linear, weight * puts, of_control * control]
        );
        [value, *weight, linear, puts, control]
    }
}

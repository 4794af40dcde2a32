//! Prices, Greeks and Black volatilities of options on one asset.

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::Contract;
use crate::base::{Context, Price, Result};
use crate::market::{Claim, Convention, Horizon, OptionType, Valuation};
use crate::models::{Asset, Dynamics};
use crate::products::{Trade, trade_pointer};

/// Fewer trades than this are not worth handing to another thread.
const TRADES_A_TASK: usize = 256;

/// Derivatives of the position's price, per unit of each input, with the model's parameters fixed.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = VanillaGreeks)]
pub struct Greeks {
    /// By the spot.
    delta: f64,
    /// Twice by the spot.
    gamma: f64,
    /// By a parallel shift of the model's volatility, per 1.00 (not per point).
    vega: f64,
    /// By a parallel shift of the rate curve, per 1.00 (not per basis point).
    rho: f64,
}

pub struct Priced {
    pub price: Price,
    pub implied_volatility: Option<f64>,
    pub greeks: Option<Greeks>,
}

pub fn price(
    asset: &Asset,
    trades: &[Trade<Contract>],
    with_greeks: bool,
    context: &Context,
) -> Result<Vec<Priced>> {
    let one = |trade: &Trade<Contract>| {
        context.advance(1, trades.len())?;
        let horizon = asset.forwards.horizon(trade.expiry);
        let (value, implied_volatility) = value(asset.model.as_ref(), trade.contract, &horizon);
        let scale = trade.quantity * horizon.discount;
        Ok(Priced {
            price: Price::from(value.price).scaled(scale),
            implied_volatility,
            greeks: greeks(value * scale, &horizon).filter(|_| with_greeks),
        })
    };
    let results: Vec<Priced> =
        trades.par_iter().with_min_len(TRADES_A_TASK).map(one).collect::<Result<_>>()?;

    for (index, (trade, result)) in trades.iter().zip(&results).enumerate() {
        if matches!(trade.contract, Contract::Single(Claim { digital: false, .. }))
            && result.implied_volatility.is_none()
        {
            context.warn_at(trade_pointer(index), "no_implied_volatility", || {
                "no Black volatility gives this price, or the price is too near its limit to tell which does.".into()
            });
        }
        if with_greeks && result.greeks.is_none() {
            context.warn_at(trade_pointer(index), "no_greeks", || {
                "the asset is certain to end on the strike, where the payoff has no derivatives.".into()
            });
        }
    }
    Ok(results)
}

/// The undiscounted value, and for a European option its Black volatility. Only claims out of the
/// money are priced, since only they keep their relative accuracy; parity gives the rest.
fn value(model: &dyn Dynamics, contract: Contract, horizon: &Horizon) -> (Valuation, Option<f64>) {
    let side = |strike| OptionType::out_of_the_money(horizon.forward, strike);
    match contract {
        Contract::Single(claim @ Claim { digital: true, .. }) => {
            (model.value(claim, horizon), None)
        }
        Contract::Single(claim @ Claim { strike, .. }) => {
            let time_value = model.value(Claim::european(side(strike), strike), horizon);
            let implied = || {
                Convention::Black
                    .of_time_value(time_value.price, strike, horizon)
                    .ok()
                    .map(|found| found.value)
            };
            let exists = strike > 0.0 && horizon.expiry > 0.0;
            let volatility =
                model.black_volatility(strike, horizon).filter(|_| exists).or_else(implied);
            let intrinsic = if claim.option == side(strike) {
                Valuation::default()
            } else {
                claim.certain(horizon.forward)
            };
            (time_value + intrinsic, volatility)
        }
        Contract::Range { lower, upper } => {
            let option = side(lower);
            let [from, to] =
                [lower, upper].map(|strike| model.value(Claim::digital(option, strike), horizon));
            ((from + to * -1.0) * option.sign(), None)
        }
    }
}

/// The rate moves a price only through the forward and the discount factor, which gives rho.
fn greeks(value: Valuation, horizon: &Horizon) -> Option<Greeks> {
    let rho = horizon.expiry * (horizon.forward * value.delta - value.price.value);
    let all = [value.delta * horizon.growth, value.gamma * horizon.growth.powi(2), value.vega, rho];
    let [delta, gamma, vega, rho] = all.map(|greek| greek + 0.0);
    all.iter().all(|greek| greek.is_finite()).then_some(Greeks { delta, gamma, vega, rho })
}

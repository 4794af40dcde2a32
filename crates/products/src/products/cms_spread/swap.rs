//! A constant-maturity swap, and the spread that makes it fair (Chauhan 2009, eq. A.7).

use std::iter::zip;
use std::sync::Arc;

use super::SwapRates;
use super::convexity::Fixing;
use crate::base::{Context, Result, parallel};
use crate::engines::greeks::THETA_STENCIL;
use crate::engines::swap::{Legs, Swap};
use crate::engines::two_asset::Slice;
use crate::engines::two_asset::{Bumper, Sensitivities};
use crate::market::{MarketData, Shift};
use crate::math::Estimate;

/// Receives a swap rate, and pays the floating rate plus the fixed rate of `swap`.
#[derive(Clone, Debug)]
pub struct CmsSwap {
    /// The index of the swap rate that is received.
    pub leg: usize,
    pub swap: Swap,
}

/// The value of a CMS swap with a notional of 1.
pub struct Valued {
    pub price: Estimate,
    pub fair_spread: Estimate,
    rho: f64,
}

impl CmsSwap {
    /// Values the swap in `market`, which is `rates.market` or a bumped copy of it, after `elapsed` years. A fixing
    /// that has passed by then keeps today's rate.
    pub fn value(
        &self,
        rates: &SwapRates,
        market: &MarketData,
        elapsed: f64,
        context: &Context,
    ) -> Result<Valued> {
        let Swap { schedule, fixed_rate: spread, .. } = &self.swap;
        let asset = &market.assets[self.leg];
        let discount = |time: f64| asset.forwards.rate().discount(time - elapsed);
        let coupon = |k: usize| {
            context.poll()?;
            let at_expiry = asset.forwards.at_expiry((schedule.time(k - 1) - elapsed).max(0.0));
            let fixing = Fixing::new(asset, &at_expiry, || asset.marginal(&at_expiry, context))?;
            let forward =
                Estimate::new(at_expiry.forward, 4.0 * f64::EPSILON * at_expiry.forward.abs());
            Ok(forward + fixing.adjustment(&rates.legs[self.leg], schedule.accrual(k)))
        };
        let mut received = Estimate::default();
        let mut rho = -schedule.end() * discount(schedule.end());
        for (k, rate) in zip(1.., parallel::try_map(1..=schedule.count(), coupon)?) {
            let weight = schedule.accrual(k) * discount(schedule.time(k));
            received = received + rate * weight;
            rho -= schedule.time(k) * weight * (rate.value - spread);
        }
        let Legs { floating, annuity } =
            Legs::of(schedule, |time| Estimate::new(1.0, 4.0 * f64::EPSILON) * discount(time));
        let net = received - floating;
        Ok(Valued { price: net - annuity * *spread, fair_spread: net * (1.0 / annuity.value), rho })
    }

    pub fn greeks(
        &self,
        rates: &SwapRates,
        valued: &Valued,
        context: &Context,
    ) -> Result<Sensitivities> {
        let SwapRates { market, .. } = rates;
        let schedule = &self.swap.schedule;
        // Bumps are sized at the fixing with the lowest forward, so that no forward leaves its model's range.
        let forward = |time: &f64| market.assets[self.leg].forwards.at_expiry(*time).forward;
        let fixings = (0..schedule.count()).rev().map(|k| schedule.time(k));
        let lowest = fixings.min_by(|a, b| forward(a).total_cmp(&forward(b))).unwrap_or(0.0);
        let slice = Slice::new(market, lowest, context)?;
        let reprice = |shifts: &[Shift], _: &[usize]| {
            let shifted = market.shifted(shifts)?;
            let is_same = Arc::ptr_eq(&shifted.assets[self.leg], &market.assets[self.leg]);
            Ok(vec![if is_same {
                valued.price
            } else {
                self.value(rates, &shifted, 0.0, context)?.price
            }])
        };
        let mut bumper = Bumper::new(&slice, 1, &reprice)?;
        bumper.follows_path = [false; 2];
        let found = &bumper.derivatives(false, context)?[0];
        let mut sensitivities =
            found.sensitivities(&slice, valued.rho, schedule.end() * found.scales[self.leg], false);
        let step = market.theta_step([self.leg], [schedule.time(1); 2]);
        for (steps, weight) in THETA_STENCIL {
            sensitivities.0.theta +=
                weight / step * self.value(rates, market, steps * step, context)?.price.value;
        }
        Ok(sensitivities)
    }
}

//! A constant-maturity swap, and the spread that makes it fair (Chauhan 2009, eq. A.7).

use rayon::prelude::*;

use super::SwapRates;
use super::convexity::{FixedLeg, Fixing};
use crate::base::{Context, Result};
use crate::engines::two_asset::{Bumper, Move, Sensitivities};
use crate::math::Estimate;

#[derive(Clone, Copy, Debug)]
pub struct Swap {
    pub leg: usize,
    pub schedule: FixedLeg,
    pub spread: f64,
    pub notional: f64,
}

/// For a notional of 1.
pub struct Valued {
    pub price: Estimate,
    pub fair_spread: Estimate,
    rho: f64,
}

impl Swap {
    pub fn value(&self, rates: &SwapRates, by: Move, context: &Context) -> Result<Valued> {
        let (asset, FixedLeg { payments, period }) =
            (&rates.market.assets[self.leg], self.schedule);
        let expected = |i: u32| {
            context.poll()?;
            let horizon = asset.forwards.horizon(f64::from(i) * period);
            let (model, horizon) =
                by.apply(self.leg, &asset.model, horizon).unwrap_or((asset.model.clone(), horizon));
            let fixing = Fixing::new(self.leg, model.as_ref(), &horizon, || {
                asset.blamed(model.marginal(&horizon, context))
            })?;
            let forward =
                Estimate::new(horizon.forward, 4.0 * f64::EPSILON * horizon.forward.abs());
            Ok(forward + fixing.adjustment(rates.legs[self.leg], period))
        };
        let expected: Vec<Result<Estimate>> = (0..payments).into_par_iter().map(expected).collect();

        let (mut received, mut annuity, mut rho) = (Estimate::default(), 0.0, 0.0);
        for (i, rate) in (1..).zip(expected) {
            let (time, rate) = (f64::from(i) * period, rate?);
            let weight = period * (-rates.rate.integral(time)).exp();
            received = received + rate * weight;
            annuity += weight;
            rho -= time * weight * (rate.value - self.spread);
        }
        let end = f64::from(payments) * period;
        let floating = -(-rates.rate.integral(end)).exp_m1();
        let net = received - Estimate::new(floating, 8.0 * f64::EPSILON * floating.abs());
        let paid = self.spread * annuity;
        Ok(Valued {
            price: net - Estimate::new(paid, 8.0 * f64::EPSILON * paid.abs()),
            fair_spread: net * (1.0 / annuity),
            rho: rho - end * (1.0 - floating),
        })
    }

    pub fn greeks(
        &self,
        rates: &SwapRates,
        valued: &Valued,
        context: &Context,
    ) -> Result<Sensitivities> {
        let FixedLeg { payments, period } = self.schedule;
        // Steps are sized at the fixing whose forward is lowest, so that none leaves its model.
        let forward = |i: &u32| {
            rates.market.assets[self.leg].forwards.horizon(f64::from(*i) * period).forward
        };
        let lowest =
            (0..payments).rev().min_by(|a, b| forward(a).total_cmp(&forward(b))).unwrap_or(0);
        let slice = rates.market.at(f64::from(lowest) * period, context)?;
        let reprice = |by: Move, _: &[usize]| {
            let moves =
                by.apply(self.leg, &slice.models[self.leg], slice.horizons[self.leg]).is_some();
            Ok(vec![if moves { self.value(rates, by, context)?.price } else { valued.price }])
        };
        let mut bumper = Bumper::new(&slice, 1, &reprice)?;
        bumper.follows_path = [false; 2];
        let found = &bumper.derivatives(None, context)?[0];
        Ok(found.sensitivities(
            &slice,
            valued.rho,
            f64::from(payments) * period * found.scales[self.leg],
            false,
        ))
    }
}

//! American options under Black-Scholes with constant rates. One exercise boundary serves every strike
//! of an expiry, and a call is a put with the roles of cash and the asset exchanged (McDonald and
//! Schroder 1998).

use std::iter::zip;

use rayon::prelude::*;

use super::boundary::{Boundary, Put};
use super::flat::Flat;
use super::values::Values;
use crate::base::Context;
use crate::engines::grid::{Exercise, Flow, Payoff, PdeProblem, Termination};
use crate::math::Estimate;
use crate::quotes::{Claim, OptionType, black};

/// If the drift exceeds this many standard deviations, the boundary turns too sharply for its polynomial.
const MAX_DRIFT: f64 = 6.0;

/// The method is untested for a total standard deviation outside this range.
const DEVIATIONS: [f64; 2] = [1e-4, 6.0];

/// Options with one key share a boundary.
#[derive(Clone, Copy, PartialEq)]
pub struct Key {
    pub expiry: f64,
    is_call: bool,
}

/// The key and the strike, if the problem is an American option.
pub fn terms(problem: &PdeProblem) -> Option<(Key, f64)> {
    match (&problem.flows[..], &problem.termination) {
        (
            &[Flow { time, payoff: Payoff::Option { option, strike }, quantity: 1.0 }],
            Some(Termination::Exercise(Exercise::American)),
        ) if strike > 0.0 => {
            Some((Key { expiry: time, is_call: option == OptionType::Call }, strike))
        }
        _ => None,
    }
}

/// Gives `None` where the method does not apply, did not converge, or was cancelled.
pub fn values(
    key: Key,
    strikes: &[f64],
    market: Flat,
    with_greeks: bool,
    context: &Context,
) -> Option<Vec<Values>> {
    let mut steps = market.steps(key.expiry);
    if !key.is_call {
        steps[2] = steps[2].min(0.5 * market.rate);
    }
    let todays = Boundary::of(key.put(market)?)?;
    let prices = |moved: Flat, indices: &[usize]| {
        let is_same = (moved.rate, moved.volatility) == (market.rate, market.volatility);
        let own = if is_same { None } else { Some(Boundary::of(key.put(moved)?)?) };
        let boundary = own.as_ref().unwrap_or(&todays);
        let price = |&index: &usize| {
            context.poll().ok().map(|()| key.price(strikes[index], moved, boundary))
        };
        indices.par_iter().with_min_len(256).map(price).collect()
    };
    let mut values = market.values(strikes.len(), with_greeks.then_some(steps), prices)?;
    // The boundary's error moves smoothly with the market, so the Greeks' differences do not magnify it.
    for (Values { price, .. }, &strike) in zip(&mut values, strikes) {
        let [given, received] = key.exchanged(strike, market.spot);
        if (given / received).ln() > todays.today {
            *price = price.estimate().widened((todays.error * received).min(price.value())).into();
        }
    }
    Some(values)
}

impl Key {
    /// Sorting by this brings equal keys together.
    pub fn order(self) -> (u64, bool) {
        (self.expiry.to_bits(), self.is_call)
    }

    fn put(self, Flat { rate, dividend_yield, volatility, .. }: Flat) -> Option<Put> {
        let (rate, dividend_yield) =
            if self.is_call { (dividend_yield, rate) } else { (rate, dividend_yield) };
        let deviation = volatility * self.expiry.sqrt();
        let applies = rate > 0.0
            && (DEVIATIONS[0]..=DEVIATIONS[1]).contains(&deviation)
            && (rate - dividend_yield).abs() * self.expiry <= MAX_DRIFT * deviation;
        applies.then_some(Put { rate, dividend_yield, volatility, expiry: self.expiry })
    }

    /// What exercise gives up, and what it receives.
    fn exchanged(self, strike: f64, spot: f64) -> [f64; 2] {
        if self.is_call { [strike, spot] } else { [spot, strike] }
    }

    fn price(self, strike: f64, market: Flat, boundary: &Boundary) -> Estimate {
        let Flat { spot, rate, dividend_yield, volatility } = market;
        let expiry = self.expiry;
        let option = if self.is_call { OptionType::Call } else { OptionType::Put };
        let [given, received] = self.exchanged(strike, spot);
        let moneyness = (given / received).ln();
        let rounding = 4.0 * f64::EPSILON * received;
        if moneyness <= boundary.today {
            return Estimate::new(received - given, rounding);
        }
        let forward = spot * ((rate - dividend_yield) * expiry).exp();
        let european = black::value(Claim::european(option, strike), forward, expiry, volatility);
        european.price * (-rate * expiry).exp() + boundary.premium(moneyness) * received
    }
}

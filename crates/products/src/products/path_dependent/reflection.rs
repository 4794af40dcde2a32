//! Barriers and touches under Black-Scholes with constant rates, by the reflection principle (Reiner
//! and Rubinstein 1991; Kunitomo and Ikeda 1992).

use super::flat::Flat;
use super::values::Values;
use crate::engines::grid::{Barrier, Direction, Flow, Payoff, PdeProblem};
use crate::math::{Estimate, normal};
use crate::models::Diffusion;
use crate::quotes::{OptionType, Rates};

/// Images further away than twice this many standard deviations add nothing.
const IMAGE_REACH: f64 = 5.0;

/// A corridor that needs more images than this is under a twelfth of a deviation wide. Its chance is below 1e-300.
const MOST_REPEATS: f64 = 61.0;

/// Gives `None` where there is no formula.
pub fn values(
    problem: &PdeProblem,
    underlying: &Diffusion,
    rates: &Rates,
    with_greeks: bool,
) -> Option<Values> {
    let barriers = Vec::from_iter(problem.barriers());
    let market = Flat::of(underlying, rates, problem.expiry()).filter(|_| !barriers.is_empty())?;
    let steps = market.steps(problem.expiry());
    // Negative rates can make the formula for a touch complex, in this market or in one bumped for a Greek.
    let slowest = (market.drift().abs() - steps[2] - 0.05 * market.volatility.powi(2)).max(0.0);
    if problem.flows.iter().any(|flow| flow.payoff == Payoff::OnTouch)
        && slowest.powi(2) + 2.1 * (market.rate - steps[2]).min(0.0) * market.volatility.powi(2)
            < 0.0
    {
        return None;
    }

    let price = |market: Flat, _: &[usize]| {
        Some(vec![
            problem.flows.iter().map(|&flow| market.price(flow, &barriers) * flow.quantity).sum(),
        ])
    };
    Some(market.values(1, with_greeks.then_some(steps), price)?[0])
}

impl Flat {
    fn price(self, flow: Flow, barriers: &[Barrier]) -> Estimate {
        let mut alive = [f64::NEG_INFINITY, f64::INFINITY];
        for barrier in barriers {
            alive[usize::from(barrier.direction == Direction::Up)] =
                (barrier.level / self.spot).ln();
        }
        let distance = (barriers[0].level / self.spot).ln();
        let log_strike = |strike: f64| (strike.max(0.0) / self.spot).ln();
        let (range, [assets, cash]) = match flow.payoff {
            Payoff::OnTouch => return self.touch(distance, barriers[0].direction, flow.time),
            Payoff::Cash => (alive, [0.0, 1.0]),
            Payoff::Forward { strike } => (alive, [1.0, -strike]),
            Payoff::Option { option: OptionType::Call, strike } => {
                ([alive[0].max(log_strike(strike)), alive[1]], [1.0, -strike])
            }
            Payoff::Option { option: OptionType::Put, strike } => {
                ([alive[0], alive[1].min(log_strike(strike))], [-1.0, strike])
            }
        };
        let variance = self.volatility.powi(2);
        let time = flow.time;
        // Two barriers reflect each other's images, which repeat at twice the distance between them.
        let period = 2.0 * (alive[1] - alive[0]);
        let repeats = (2.0 * IMAGE_REACH * (variance * time).sqrt() / period).ceil()
            + f64::from(period.is_finite());
        if repeats > MOST_REPEATS {
            return Estimate::new(0.0, f64::MIN_POSITIVE);
        }
        // The chance of ending in the range without a touch is that of ending there, less its images.
        let untouched = |drift: f64, ln_discount: f64| {
            let from = |start: f64| {
                scaled_mass(
                    ln_discount + drift * start / variance,
                    range.map(|end| (end - start - drift * time) / (variance * time).sqrt()),
                )
            };
            let shifts = (1..=repeats as i32)
                .flat_map(|count| [-count, count])
                .map(|count| period * f64::from(count));
            shifts
                .chain([0.0])
                .map(|shift| from(shift) - from(2.0 * distance + shift))
                .sum::<Estimate>()
        };
        let price = untouched(self.drift() + variance, -self.dividend_yield * time)
            * (assets * self.spot)
            + untouched(self.drift(), -self.rate * time) * cash;
        price.widened(f64::MIN_POSITIVE)
    }

    /// The mean of the discount factor to the first touch, if that comes in time.
    fn touch(self, distance: f64, direction: Direction, time: f64) -> Estimate {
        let variance = self.volatility.powi(2);
        let towards = direction.sign() * self.drift();
        let distance = direction.sign() * distance;
        let speed = (towards * towards + 2.0 * self.rate * variance).max(0.0).sqrt();
        // The rates (towards ± speed) / variance multiply to -2 rate / variance.
        let signed = speed.copysign(towards);
        let smaller =
            if towards + signed == 0.0 { 0.0 } else { -2.0 * self.rate / (towards + signed) };
        let term = |(rate, speed): (f64, f64)| {
            scaled_mass(
                rate * distance,
                [f64::NEG_INFINITY, -(distance + speed * time) / (variance * time).sqrt()],
            )
        };
        [((towards + signed) / variance, signed), (smaller, -signed)]
            .into_iter()
            .map(term)
            .sum::<Estimate>()
            .widened(f64::MIN_POSITIVE)
    }
}

/// exp(`ln_factor`) times the normal mass between two scores, though either alone may be out of range.
fn scaled_mass(ln_factor: f64, [low, high]: [f64; 2]) -> Estimate {
    if low >= high {
        return Estimate::default();
    }
    let below = |score: f64| {
        let ln_cdf =
            if score > -30.0 { -normal::minus_ln_cdf(score) } else { normal::ln_far_tail(-score) };
        let value = (ln_factor + ln_cdf).min(700.0).exp();
        let lost = 8.0 * f64::EPSILON * (2.0 + ln_factor.abs() + ln_cdf.abs());
        if score == f64::NEG_INFINITY {
            Estimate::default()
        } else {
            Estimate::new(value, value * lost)
        }
    };
    if low > 0.0 { below(-low) - below(-high) } else { below(high) - below(low) }
}

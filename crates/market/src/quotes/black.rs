//! Black's (1976) formulas for a lognormal forward. Prices are undiscounted.

use implied_vol::{DefaultSpecialFn, ImpliedBlackVolatility, PriceBlackScholes};

use super::{Claim, OptionType, Valuation};
use crate::math::normal;

/// Below this total deviation the law is narrower than the rounding of its forward.
pub const LEAST_DEVIATION: f64 = 1e-17;

pub fn value(claim: Claim, forward: f64, expiry: f64, volatility: f64) -> Valuation {
    let deviation = volatility * expiry.sqrt();
    if deviation < LEAST_DEVIATION || claim.strike <= 0.0 {
        return claim.certain(forward);
    }
    let sign = claim.option.sign();
    let d1 = (forward / claim.strike).ln() / deviation + 0.5 * deviation;
    let d2 = d1 - deviation;
    let values = if claim.digital {
        let peak = sign * normal::density(d2);
        let delta = peak / (forward * deviation);
        [
            normal::cdf(sign * d2),
            delta,
            -delta * d1 / (forward * deviation),
            -peak * d1 / volatility,
        ]
    } else {
        // Jäckel's (2015) form keeps its relative accuracy where the two usual terms cancel.
        let price = PriceBlackScholes::builder()
            .forward(forward)
            .strike(claim.strike)
            .volatility(volatility)
            .expiry(expiry)
            .is_call(claim.option == OptionType::Call)
            .build_unchecked()
            .calculate::<DefaultSpecialFn>();
        let peak = normal::density(d1);
        [
            price,
            sign * normal::cdf(sign * d1),
            peak / (forward * deviation),
            forward * peak * expiry.sqrt(),
        ]
    };
    Valuation::closed_form(values, forward, volatility)
}

/// The volatility at which the out-of-the-money option is worth `price`.
pub fn volatility(price: f64, forward: f64, strike: f64, expiry: f64) -> Option<f64> {
    ImpliedBlackVolatility::builder()
        .option_price(price)
        .forward(forward)
        .strike(strike)
        .expiry(expiry)
        .is_call(strike >= forward)
        .build()?
        .calculate::<DefaultSpecialFn>()
}

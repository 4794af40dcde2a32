//! Bachelier's formulas for a normal forward. Prices are undiscounted.

use implied_vol::{DefaultSpecialFn, ImpliedNormalVolatility, PriceBachelier};

use super::{Claim, OptionType, Valuation};
use crate::math::normal;

/// Below this deviation a squared score could overflow.
pub const LEAST_DEVIATION: f64 = 1e-80;

pub fn value(claim: Claim, forward: f64, expiry: f64, volatility: f64) -> Valuation {
    let deviation = volatility * expiry.sqrt();
    if deviation < LEAST_DEVIATION {
        return claim.certain(forward);
    }
    let sign = claim.option.sign();
    let d = (forward - claim.strike) / deviation;
    let (exercised, peak) = (normal::cdf(sign * d), normal::density(d));
    let values = if claim.digital {
        let delta = sign * peak / deviation;
        [exercised, delta, -delta * d / deviation, -sign * peak * d / volatility]
    } else {
        let price = PriceBachelier::builder()
            .forward(forward)
            .strike(claim.strike)
            .volatility(volatility)
            .expiry(expiry)
            .is_call(claim.option == OptionType::Call)
            .build_unchecked()
            .calculate::<DefaultSpecialFn>();
        [price, sign * exercised, peak / deviation, peak * expiry.sqrt()]
    };
    Valuation::closed_form(values, forward, volatility)
}

/// The volatility at which the out-of-the-money option is worth `price`.
pub fn volatility(price: f64, forward: f64, strike: f64, expiry: f64) -> Option<f64> {
    ImpliedNormalVolatility::builder()
        .option_price(price)
        .forward(forward)
        .strike(strike)
        .expiry(expiry)
        .is_call(strike >= forward)
        .build()?
        .calculate::<DefaultSpecialFn>()
}

//! The usual quanto adjustment (Prudencio and Jäkel 2021, eq. 6, with ρ against X).

use std::iter::zip;

use super::by_dynamics::ByDynamics;
use super::engine::Quotes;
use crate::base::{Context, Result, Shown};
use crate::math::Estimate;
use crate::models::quoting;
use crate::quotes::{Claim, ExpiryData, black};

/// The practitioner's prices. The formula defines the model, so the only error is that of the volatilities.
pub fn quotes(engine: &ByDynamics, claims: &[Claim], context: &Context) -> Result<Quotes> {
    let asset = &engine.market.assets[0];
    let at_expiry @ ExpiryData { expiry, forward, .. } = engine.at_expiry();
    let adjustment = engine.adjustment(context)?;
    let adjusted = forward * adjustment.value.exp();
    let adjusted = Estimate::new(adjusted, adjusted * (adjustment.error + at_expiry.rounding()));
    let strikes: Vec<f64> = claims.iter().map(|claim| claim.strike).collect();
    let volatilities = quoting::volatilities(asset.model.as_ref(), &at_expiry, &strikes, context)?;

    // If a price is too small to imply a volatility, the volatility lies between zero and the most the price allows.
    let bracketed = |strike: f64| {
        let price = quoting::time_values(asset.model.as_ref(), &at_expiry, &[strike], context)?[0];
        let most = black::volatility(
            (price.value + price.error).max(1e-300 * strike),
            forward,
            strike,
            expiry,
        );
        let most = most.filter(|most| most.is_finite()).ok_or_else(|| {
            let detail = format!(
                "has no Black volatility at the strike {}, which `practitioner` needs",
                Shown(strike)
            );
            asset.invalid_model(detail)
        })?;
        Result::<_>::Ok(Estimate::new(0.5 * most, 0.5 * most))
    };
    let price = |(&claim, volatility): (&Claim, Option<Estimate>)| {
        let volatility = match volatility {
            Some(volatility) => volatility,
            None if claim.strike <= 0.0 || expiry == 0.0 => Estimate::default(),
            None => bracketed(claim.strike)?,
        };
        let at = |volatility| black::value(claim, adjusted.value, expiry, volatility);
        let (value, highest) = (at(volatility.value), at(volatility.value + volatility.error));
        let error = (highest.price - value.price).value.abs() + value.delta.abs() * adjusted.error;
        Ok((value.price.widened(error).into(), None))
    };
    let prices = zip(claims, volatilities).map(price).collect::<Result<_>>()?;
    context.advance(1, 1).map(|()| Quotes { prices, mean: adjusted.into(), mass: 1.0 })
}

//! Flows with no early termination, valued by Black's formula or Fourier inversion under the forward measure.

use super::values::Values;
use crate::base::{Accuracy, Context, Price, Result};
use crate::engines::fourier_chain::{Chain, Settings, Valued};
use crate::engines::grid::{Flow, Payoff};
use crate::fourier::Transform;
use crate::math::Estimate;
use crate::models::{Characteristic, Diffusion, Process};
use crate::quotes::{Claim, ExpiryData, OptionType, Rates, Valuation, black};

/// Heston's model beside an independent rate, whose integral adds a normal part to the log forward.
struct WithRate<'a>(Process, &'a Rates);

impl Characteristic for WithRate<'_> {
    fn transform(&self, expiry: f64, shift: f64) -> Transform {
        self.0.with_volatility_shifted(shift).transform(expiry, self.1.variance_of_integral(expiry))
    }
}

/// A leverage, or a rate that is correlated with Heston's model, leaves no formula for an option. A cash dividend
/// leaves none for a forward either, since it cannot take the spot below zero.
pub fn has_formula(flow: &Flow, underlying: &Diffusion) -> bool {
    let correlated = underlying.process.is_heston
        && [underlying.spot_with_rate, underlying.variance_with_rate] != [0.0; 2];
    let pays_cash = underlying.pays_cash_by(flow.time);
    match flow.payoff {
        _ if flow.time == 0.0 => true,
        Payoff::Option { .. } => !correlated && !pays_cash && underlying.leverage.is_none(),
        Payoff::Forward { .. } => !pays_cash,
        Payoff::Cash | Payoff::OnTouch => true,
    }
}

/// The values of flows at one time, each of which [`has_formula`].
pub fn values(
    flows: &[Flow],
    underlying: &Diffusion,
    rates: &Rates,
    with_greeks: bool,
    context: &Context,
) -> Result<Vec<Values>> {
    let at_expiry @ ExpiryData { expiry, forward, by_spot, by_rate, discount, .. } =
        underlying.at_expiry(rates, flows[0].time);
    let side = |strike| OptionType::out_of_the_money(forward, strike);
    let claim = |flow: &Flow| {
        if let Payoff::Option { strike, .. } = flow.payoff {
            Some(Claim::european(side(strike), strike))
        } else {
            None
        }
    };
    let claims: Vec<Claim> = flows.iter().filter_map(claim).collect();
    let time_values = if underlying.process.is_heston {
        let model = &WithRate(underlying.process, rates);
        Chain { model, at_expiry: &at_expiry, settings: Settings::default(), with_greeks }
            .values(&claims, context)?
    } else {
        claims.iter().map(|&claim| lognormal(claim, underlying, rates, &at_expiry).into()).collect()
    };

    let mut time_values = time_values.into_iter();
    let value = |flow: &Flow| {
        let (optional, linear) = match flow.payoff {
            Payoff::Option { option, strike } => {
                (time_values.next(), option.sign() * f64::from(option != side(strike)))
            }
            Payoff::Forward { .. } => (None, 1.0),
            Payoff::Cash | Payoff::OnTouch => (None, 0.0),
        };
        let Valued { valuation, proved, .. } =
            optional.unwrap_or_else(|| Valuation::default().into());
        let sure = flow.payoff.at(forward);
        let rounding =
            at_expiry.rounding() * (valuation.price.value + sure.abs() + linear.abs() * forward);
        let price = valuation.price + Estimate::new(sure, rounding);
        let delta = valuation.delta + linear;
        let greeks = [
            delta * by_spot,
            valuation.gamma * by_spot * by_spot,
            valuation.vega,
            by_rate * delta - rates.duration(expiry) * price.value,
        ];
        let warning =
            |greek: f64| Estimate::new(greek, f64::from(valuation.is_rough) * greek.abs());
        let accuracy = if proved { Accuracy::bound } else { Accuracy::estimate };
        Values::new(Price::new(price.value, accuracy(price.error)), greeks.map(warning))
            * (discount * flow.quantity)
    };
    Ok(flows.iter().map(value).collect())
}

/// The forward is lognormal, with the variance of the spot and the rate's integral together.
fn lognormal(
    claim: Claim,
    underlying: &Diffusion,
    rates: &Rates,
    at_expiry: &ExpiryData,
) -> Valuation {
    let own = underlying.process.v0.sqrt();
    let expiry = at_expiry.expiry;
    let covariance = underlying.spot_with_rate * rates.noise.covariance_with_driver(expiry);
    let variance = own * own * expiry + 2.0 * own * covariance + rates.variance_of_integral(expiry);
    if variance <= 0.0 {
        return claim.certain(at_expiry.forward);
    }
    let volatility = (variance / expiry).sqrt();
    let found = black::value(claim, at_expiry.forward, expiry, volatility);
    Valuation { vega: found.vega * (own + covariance / expiry) / volatility, ..found }
}

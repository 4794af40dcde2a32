//! Any model's smile, as the market would quote it.

use std::iter::zip;

use super::{Dynamics, Pricing, SmilePoint};
use crate::base::{Context, Result};
use crate::fourier::{Effort, Inversion, Payout, Target};
use crate::math::roots::{self, Point};
use crate::math::{Estimate, normal};
use crate::quotes::{Claim, Convention, ExpiryData, OptionType};

/// The relative tolerance of a Fourier price.
const RELATIVE_TOLERANCE: f64 = 1e-10;

/// The search for a strike by its delta takes at most this many steps outwards.
const MAX_STEPS: usize = 12;

/// The undiscounted prices of the options that are out of the money at these strikes.
pub fn time_values(
    model: &dyn Dynamics,
    at_expiry: &ExpiryData,
    strikes: &[f64],
    context: &Context,
) -> Result<Vec<Estimate>> {
    let claim = |&strike: &f64| {
        Claim::european(OptionType::out_of_the_money(at_expiry.forward, strike), strike)
    };
    let claims: Vec<Claim> = strikes.iter().map(claim).collect();
    prices(model, at_expiry, &claims, context)
}

/// The undiscounted prices of claims, each to a relative accuracy.
pub fn prices(
    model: &dyn Dynamics,
    at_expiry: &ExpiryData,
    claims: &[Claim],
    context: &Context,
) -> Result<Vec<Estimate>> {
    let model = match model.pricing() {
        Pricing::Formula(formula) => {
            return Ok(claims.iter().map(|&claim| formula.value(claim, at_expiry).price).collect());
        }
        Pricing::Quadrature(model) | Pricing::Grid(model) => {
            return Ok(model
                .values(claims, at_expiry, false, context)?
                .iter()
                .map(|v| v.price)
                .collect());
        }
        Pricing::Fourier(model) => model,
    };
    let mut prices =
        Vec::from_iter(claims.iter().map(|claim| claim.certain(at_expiry.forward).price));
    let Some(inversion) = Inversion::new(model.transform(at_expiry.expiry, 0.0), at_expiry) else {
        return Ok(prices);
    };
    for (payout, digital) in [(Payout::European, false), (Payout::Digital, true)] {
        let is_own = |claim: &Claim| claim.strike > 0.0 && claim.digital == digital;
        let target = |claim: &Claim| Target {
            k: (claim.strike / at_expiry.forward).ln(),
            option: claim.option,
            tolerance: f64::INFINITY,
        };
        let targets: Vec<Target> =
            claims.iter().filter(|claim| is_own(claim)).map(target).collect();
        if targets.is_empty() {
            continue;
        }
        let found = inversion.prices(
            payout,
            &targets,
            &Effort::quick(RELATIVE_TOLERANCE),
            None,
            context,
        )?;
        for ((claim, price), found) in
            zip(claims, &mut prices).filter(|(claim, _)| is_own(claim)).zip(found)
        {
            *price = found.price * if digital { 1.0 } else { claim.strike };
        }
    }
    Ok(prices)
}

/// Black's volatility at each strike, where there is one.
pub fn volatilities(
    model: &dyn Dynamics,
    at_expiry: &ExpiryData,
    strikes: &[f64],
    context: &Context,
) -> Result<Vec<Option<Estimate>>> {
    let prices = time_values(model, at_expiry, strikes, context)?;
    let volatility = |(&strike, price): (&f64, Estimate)| {
        let known = match model.pricing() {
            Pricing::Formula(formula) if strike > 0.0 && at_expiry.expiry > 0.0 => {
                formula.black_volatility(strike, at_expiry)
            }
            _ => None,
        };
        let exact = known.map(|known| Estimate::new(known, f64::EPSILON * known));
        exact.or_else(|| Convention::Black.of_time_value(price, strike, at_expiry).ok())
    };
    Ok(zip(strikes, prices).map(volatility).collect())
}

/// Black's volatility at the forward; zero if the price is certain.
pub fn at_the_money(
    model: &dyn Dynamics,
    at_expiry: &ExpiryData,
    context: &Context,
) -> Result<Option<Estimate>> {
    let forward = [at_expiry.forward];
    match volatilities(model, at_expiry, &forward, context)?[0] {
        None => {
            let price = time_values(model, at_expiry, &forward, context)?[0];
            Ok((price.value <= price.error).then(Estimate::default))
        }
        found => Ok(found),
    }
}

/// The quote whose forward call delta, N(d1) at the smile's own volatility, is `delta`.
pub fn at_delta(
    model: &dyn Dynamics,
    at_expiry: &ExpiryData,
    delta: f64,
    context: &Context,
) -> Result<Option<SmilePoint>> {
    let root_time = at_expiry.expiry.sqrt();
    let target = normal::quantile(delta);
    let quote = |k: f64| {
        let strike = at_expiry.forward * k.exp();
        let volatility = volatilities(model, at_expiry, &[strike], context)?[0];
        let quote = |found: Estimate| SmilePoint {
            at_expiry: *at_expiry,
            strike,
            volatility: found.value,
            weight: 1.0,
        };
        Result::<_>::Ok(volatility.map(quote).filter(|quote| quote.volatility > 0.0))
    };
    // The distance in k from where this volatility would put the strike.
    let gap = |k: f64, quote: SmilePoint| {
        let deviation = quote.volatility * root_time;
        Point { x: k, y: deviation * (0.5 * deviation - target) - k }
    };
    let Some(centre) = quote(0.0)? else { return Ok(None) };
    let mut inner = gap(0.0, centre);
    for _ in 0..MAX_STEPS {
        let k = inner.x + 1.5 * inner.y;
        let Some(outer) = quote(k)?.map(|quote| gap(k, quote)) else { return Ok(None) };
        if outer.y * inner.y <= 0.0 {
            let tolerance = 1e-9 * centre.volatility * root_time;
            let miss = |k| Ok(quote(k)?.map_or(0.0, |quote| gap(k, quote).y));
            return roots::bracketed([outer, inner], tolerance, miss)?.map_or(Ok(None), quote);
        } else if outer.y.abs() < 1e-9 * outer.x.abs() {
            return quote(k);
        }
        inner = Point { y: outer.y.abs().max(0.5 * inner.y.abs()).copysign(outer.y), ..outer };
    }
    Ok(None)
}

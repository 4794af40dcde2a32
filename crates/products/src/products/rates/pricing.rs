//! Prices of a list of trades.

use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::bonds::Bonds;
use super::expansion::Expansion;
use super::fourier::Inversion;
use super::method::{Analytic, Method};
use super::plane::Moments;
use super::quoting::Quoting;
use super::riccati::Riccati;
use super::trade::Contract;
use super::{monte_carlo, plane};
use crate::base::{AccuracyWarning, Context, Error, Price, Result, Shown, parallel};
use crate::engines::Trade;
use crate::engines::greeks::thetas;
use crate::engines::swap::Swap;
use crate::market::{MarketData, RiskFactor};
use crate::math::Estimate;
use crate::models::wishart::TermStructure;

/// The bumps for central differences: of the curve, and of volatility as a fraction of the smallest volatility.
const CURVE_STEP: f64 = 1e-5;
const VOLATILITY_STEP: f64 = 2e-3;
const GREEK_TOLERANCE: f64 = 1e-11;

/// Without a tolerance, a swaption gets a warning if its plane causes an error above this.
const NOTABLE_ERROR: f64 = 1e-7;

/// An expansion gets a warning if it is off by more than this fraction of its price.
const NOTABLE_SHARE: f64 = 0.02;

/// Derivatives of a position's price.
#[derive(Serialize, ToSchema)]
#[schema(as = RatesGreeks)]
pub struct Greeks {
    /// The derivative with respect to a parallel shift of the zero rates of `curve`, or of `phi` if there is no curve,
    /// per 1.00.
    rho: f64,
    /// The derivative with respect to a parallel shift of every factor's volatility today, per 1.00, with the
    /// correlations fixed.
    vega: f64,
    /// The change per year as the trade's times come nearer. The curve and the model stay as they are by time from today.
    theta: f64,
}

pub struct Priced {
    pub price: Price,
    pub forward: Option<f64>,
    pub volatility: Option<f64>,
    pub greeks: Option<Greeks>,
}

/// The value of one unit of a trade.
pub(super) struct Valued {
    price: Price,
    warning: Option<AccuracyWarning>,
    pub quoting: Option<Quoting>,
    pub time_value: Estimate,
}

/// One swaption of a trade.
struct Part {
    swap: Swap,
    trade: usize,
}

/// The total time value of each trade's swaptions. Swaptions with one expiry share the state's moments, and swaptions
/// on one swap share their Riccati solves.
fn time_values(
    bonds: &Bonds,
    trades: &[Trade<Contract>],
    method: Method,
    context: &Context,
) -> Result<Vec<Estimate>> {
    let mut parts = Vec::new();
    for (trade, Trade { contract, .. }) in
        trades.iter().enumerate().filter(|(_, trade)| !method.simulates(trade))
    {
        context.poll()?;
        if let &Contract::Options { strike, ref swaps, .. } = contract {
            let later = swaps.iter().filter(|schedule| schedule.start() > 0.0);
            parts.extend(
                later.map(|schedule| Part { swap: Swap::payer(schedule.clone(), strike), trade }),
            );
        }
    }
    let order = |a: &Part, b: &Part| {
        a.swap
            .schedule
            .order(&b.swap.schedule)
            .then(a.swap.fixed_rate.total_cmp(&b.swap.fixed_rate))
    };
    parallel::sort_by(&mut parts, &order, context)?;
    let (model, riccati) = (&bonds.market.model, Riccati::new(&bonds.market.model));
    let of_swap = |some: &[Part], moments: &Moments| {
        let strip = bonds.strip(&some[0].swap.schedule);
        let strikes = some.iter().map(|part| part.swap.fixed_rate).collect::<Vec<_>>();
        let mut values = match model.is_gaussian {
            true => strikes
                .iter()
                .map(|&strike| plane::gaussian_time_value(&strip, strike, moments))
                .collect(),
            false => Inversion {
                riccati: &riccati,
                strip: &strip,
                moments,
                tolerance: method.tolerance(),
            }
            .time_values(&strikes, context)?,
        };
        if let Some(Analytic::Expansion(order)) = method.analytic {
            let expansion = Expansion::new(model, &strip, order, context)?;
            for (exact, strike) in zip(&mut values, strikes) {
                let value = expansion.time_value(strike);
                *exact = Estimate::new(value, exact.error + (value - exact.value).abs());
            }
        }
        context.advance(some.len(), parts.len()).map(|()| values)
    };
    let of_expiry = |some: &[Part]| {
        context.poll()?;
        let expiry = some[0].swap.schedule.start();
        let moments = if model.is_gaussian {
            Some(Moments::gaussian(model, expiry))
        } else {
            Moments::of_transform(model, &riccati, expiry)
        };
        let moments = moments.ok_or_else(|| {
            Error::invalid(
                bonds.market.pointer,
                format!(
                    "is too stiff for its transform to be found at {} years",
                    Shown::roughly(expiry)
                ),
            )
        })?;
        let values: Vec<_> = some
            .par_chunk_by(|a, b| a.swap.schedule == b.swap.schedule)
            .map(|some| of_swap(some, &moments))
            .collect::<Result<_>>()?;
        Ok(values.concat())
    };
    let values: Vec<Result<Vec<Estimate>>> = parts
        .par_chunk_by(|a, b| a.swap.schedule.start() == b.swap.schedule.start())
        .map(of_expiry)
        .collect();
    let mut totals = vec![Estimate::default(); trades.len()];
    for (part, value) in zip(&parts, values.into_iter().collect::<Result<Vec<_>>>()?.concat()) {
        totals[part.trade] = totals[part.trade] + value;
    }
    Ok(totals)
}

pub(super) fn value(
    market: &TermStructure,
    trades: &[Trade<Contract>],
    method: Method,
    context: &Context,
) -> Result<Vec<Valued>> {
    let bonds = Bonds::new(market, trades, context)?;
    let sampled: Vec<&Trade<Contract>> =
        trades.iter().filter(|trade| method.simulates(trade)).collect();
    let simulated =
        method.sampler.map(|sampler| monte_carlo::simulate(&bonds, &sampled, sampler, context));
    let mut simulated = simulated.transpose()?.unwrap_or_default().into_iter();
    let time_values =
        time_values(&bonds, trades, method, &context.part(usize::from(sampled.is_empty()), 1))?;
    let valued = |(trade, time_value): (&Trade<Contract>, Estimate)| {
        let found = method.simulates(trade).then(|| simulated.next()).flatten();
        let quoting = Quoting::new(
            &bonds,
            &trade.contract,
            found.as_ref().map_or(0.0, |found| found.underlying),
        );
        let intrinsic =
            quoting.as_ref().map_or_else(|| bonds.discount(trade.expiry), Quoting::intrinsic);
        if let Some(found) = found {
            return Valued {
                price: found.price,
                warning: found.warning,
                quoting,
                time_value: found.price.estimate() - intrinsic,
            };
        }
        let error = time_value.error;
        let count = trade.contract.swaps().len() as f64;
        let has_plane = trade.contract.swaps().iter().any(|swap| swap.count() > 1);
        let usual = if has_plane { NOTABLE_ERROR } else { method.tolerance() };
        let warning = match method.analytic {
            Some(Analytic::Fourier(asked)) if error > count * asked.unwrap_or(usual) => {
                Some(AccuracyWarning::ToleranceNotMet {
                    error,
                    tolerance: count * method.tolerance(),
                })
            }
            _ => None,
        };
        Valued { price: (intrinsic + time_value).into(), warning, quoting, time_value }
    };
    let valued = context.while_wanted(zip(trades, time_values)).map(valued).collect();
    context.poll().map(|()| valued)
}

/// The Greeks. They come from analytic prices wherever possible, so that they have no sampling noise.
fn greeks(
    market: &MarketData,
    trades: &[Trade<Contract>],
    method: Method,
    context: &Context,
) -> Result<Vec<Greeks>> {
    let analytic = method
        .analytic
        .filter(|own| matches!(own, Analytic::Expansion(_)))
        .or(Some(Analytic::Fourier(Some(GREEK_TOLERANCE))));
    let slopes = |factor: RiskFactor, step: f64| {
        let [up, down] = [step, -step].map(|shift| {
            value(
                market.shifted(&[factor.by(shift)])?.term_structure()?,
                trades,
                Method { analytic, ..method },
                context,
            )
        });
        Result::<Vec<f64>>::Ok(
            zip(up?, down?)
                .map(|(up, down)| (up.price.value() - down.price.value()) / (2.0 * step))
                .collect(),
        )
    };
    let least = market
        .term_structure()?
        .model
        .volatilities()
        .iter()
        .copied()
        .filter(|&own| own > 0.0)
        .reduce(f64::min);
    if least.is_none() {
        context.warn("no_greeks", "No factor has a volatility to shift, so every vega is 0.");
    }
    let rhos = slopes(RiskFactor::Rate(0), CURVE_STEP)?;
    let vegas = slopes(RiskFactor::RateVolatility(0), VOLATILITY_STEP * least.unwrap_or(1.0))?;
    let thetas =
        thetas_of(market, trades, Method { analytic, ..method }, &context.without_progress())?;
    let of_trade = |(trade, ((rho, vega), theta)): (&Trade<Contract>, ((f64, f64), f64))| {
        if matches!(trade.contract, Contract::Spread { .. }) {
            context.warn_at(trade.pointer, "greeks_uncertain", || "these Greeks are differences of simulated prices, and share their relative noise.".into());
        }
        Greeks { rho: rho * trade.quantity + 0.0, vega: vega * trade.quantity + 0.0, theta }
    };
    Ok(zip(trades, zip(zip(rhos, vegas), thetas)).map(of_trade).collect())
}

fn thetas_of(
    market: &MarketData,
    trades: &[Trade<Contract>],
    method: Method,
    context: &Context,
) -> Result<Vec<f64>> {
    let values = |trades: &[Trade<Contract>]| {
        let valued = value(market.term_structure()?, trades, method, context)?;
        Result::<Vec<f64>>::Ok(valued.iter().map(|own| own.price.value()).collect())
    };
    let prices = |_: &MarketData, trades: &[&Trade<Contract>], elapsed: f64| {
        let later = |trade: &&Trade<Contract>| Trade {
            expiry: trade.expiry - elapsed,
            ..trade.with_contract(trade.contract.after(elapsed))
        };
        let mut prices = values(&Vec::from_iter(trades.iter().map(later)))?;
        for (price, trade) in zip(&mut prices, trades) {
            if let Some((fixed, payment)) = trade.contract.fixed_part() {
                let parts = [
                    (fixed, 0.0),
                    (Contract::Bond(payment - elapsed), payment - elapsed),
                    (Contract::Bond(payment), payment),
                ];
                let found =
                    values(&parts.map(|(contract, expiry)| Trade {
                        expiry,
                        ..trade.with_contract(contract)
                    }))?;
                *price += found[0] * found[1] / found[2];
            }
            *price *= trade.quantity;
        }
        Ok(prices)
    };
    let span = |trade: &Trade<Contract>| {
        let first =
            trade.contract.swaps().iter().map(|swap| swap.start()).find(|&start| start > 0.0);
        [first.unwrap_or(0.0); 2]
    };
    thetas(market, trades, span, prices)
}

/// The results in the order of the trades, and the settings that were used.
pub fn price(
    market: &MarketData,
    trades: &[Trade<Contract>],
    method: Method,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, Method)> {
    let runs = if with_greeks { 5 } else { 1 };
    let valued = value(market.term_structure()?, trades, method, &context.part(1, runs))?;
    let greeks =
        with_greeks.then(|| greeks(market, trades, method, &context.part(1, runs))).transpose()?;
    let mut greeks = greeks.unwrap_or_default().into_iter();
    let priced =
        |(trade, Valued { price, warning, quoting, time_value }): (&Trade<Contract>, Valued)| {
            warning.inspect(|warning| warning.warn(trade.pointer, context));
            // An expansion has the volatility of its own price, however far that is from the exact one.
            let is_expanded = matches!(method.analytic, Some(Analytic::Expansion(_)));
            if is_expanded && time_value.error > NOTABLE_SHARE * price.value() + method.tolerance()
            {
                context.warn_at(trade.pointer, "notable_bias", || {
                    "the expansion is off by over 2% of this price. Use `fourier`.".into()
                });
            }
            let time_value =
                if is_expanded { Estimate::new(time_value.value, 1e-16) } else { time_value };
            let volatility = quoting.as_ref().map(|quoting| quoting.sharp_volatility(time_value));
            if let Some(None) = volatility {
                context.warn_at(trade.pointer, "no_implied_volatility", || {
                    "its time value is too small beside its error to fix a volatility.".into()
                });
            }
            Priced {
                price: price.scaled(trade.quantity),
                forward: quoting.as_ref().map(Quoting::forward),
                volatility: volatility.flatten().map(|found| found.value),
                greeks: greeks.next(),
            }
        };
    let priced = context.while_wanted(zip(trades, valued)).map(priced).collect();
    context.poll().map(|()| (priced, method))
}

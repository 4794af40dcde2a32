//! Values that need neither a grid nor paths. Each is for one unit, in the currency that the trade pays in.

use std::iter::zip;

use super::contract::{OnAssets, Product};
use crate::base::{Context, Result, parallel};
use crate::engines::{Trade, Value};
use crate::market::MarketData;
use crate::math::Estimate;
use crate::products::asian::{Fixing, SumLaw};
use crate::products::swaps::{self, RateMarket};
use crate::quotes::black;

/// A trade with what is left of its product in some market.
pub struct Live<'a> {
    /// Its index in its group.
    pub place: usize,
    pub trade: Trade<()>,
    pub terms: &'a OnAssets,
    pub product: Product,
}

impl Live<'_> {
    fn discount(&self, market: &MarketData) -> Result<f64> {
        Ok(market.rates_of(self.terms.currency)?.discount(self.product.expiry()))
    }

    fn forward_value(&self, forward: f64, market: &MarketData) -> Option<Value> {
        let strike = self.product.forward()?;
        let rounding = market.assets[self.terms.underlyings[0]]
            .forwards
            .at_expiry(self.product.expiry())
            .rounding();
        Some(Estimate::new(forward - strike, rounding * (forward.abs() + strike.abs())).into())
    }
}

/// In the first currency.
pub fn on_rates(
    contract: &swaps::Contract,
    trade: &Trade<()>,
    market: &RateMarket,
    context: &Context,
) -> Result<Value> {
    context.poll()?;
    let value = contract.value(market, trade.pointer, context)?;
    Ok(if matches!(contract, swaps::Contract::Swaption(_)) {
        Value::smooth(value)
    } else {
        value.into()
    })
}

/// Trades on one asset, from its implied volatilities. Those of one expiry are next to each other.
pub fn on_smile(trades: &[Live], market: &MarketData, context: &Context) -> Result<Vec<Value>> {
    let of_expiry = |trades: &[Live]| {
        context.poll()?;
        let (asset, expiry) =
            (&market.assets[trades[0].terms.underlyings[0]], trades[0].product.expiry());
        let claims =
            Vec::from_iter(trades.iter().map(|own| own.product.claims().unwrap_or_default()));
        let all = Vec::from_iter(claims.iter().flatten().map(|&(claim, _)| claim));
        let mut found = if all.is_empty() {
            Vec::new()
        } else {
            asset.implied_values(&all, expiry, context)?
        }
        .into_iter();
        let (forward, discount) =
            (asset.forwards.at_expiry(expiry).forward, trades[0].discount(market)?);
        let value = |(own, claims): (&Live, Vec<_>)| {
            let mut total = own.forward_value(forward, market).unwrap_or_default();
            for ((_, units), implied) in zip(claims, &mut found) {
                let of_smile =
                    Value::default().with_systematic(f64::abs(units) * implied.error_of_smile);
                total += &(&Value::from(implied.price) * units + of_smile);
            }
            if let Product::VarianceSwap(swap) = &own.product {
                total = Value::smooth(swap.pays(swap.fair_variance(
                    asset,
                    false,
                    own.trade.pointer,
                    context,
                )?));
            }
            Ok(&total * discount)
        };
        zip(trades, claims).map(value).collect::<Result<Vec<_>>>()
    };
    Ok(parallel::try_map(
        trades.chunk_by(|a, b| a.product.expiry() == b.product.expiry()),
        of_expiry,
    )?
    .concat())
}

/// Trades on lognormal assets, perhaps paid in another currency.
pub fn lognormal(trades: &[Live], market: &MarketData, context: &Context) -> Result<Vec<Value>> {
    fn fixing_times<'a>(own: &'a Live) -> Option<&'a [f64]> {
        if let Product::Asian(asian) = &own.product { Some(asian.to_come()) } else { None }
    }
    let shares_fixings = |a: &Live, b: &Live| {
        fixing_times(a).is_some()
            && fixing_times(a) == fixing_times(b)
            && a.terms.underlyings == b.terms.underlyings
    };
    let of_run = |run: &[Live]| {
        let OnAssets { underlyings, currency, .. } = run[0].terms;
        let forward = |i: usize, time: f64| {
            market.forward_in(underlyings[i], *currency, time).unwrap_or(f64::NAN)
        };
        let covariance = |pair: [usize; 2], time: f64| {
            market.covariance(pair.map(|i| underlyings[i]), time).unwrap_or(f64::NAN)
        };
        let fixing =
            |&time: &f64| Fixing { forward: forward(0, time), variance: covariance([0, 0], time) };
        let fixings = Vec::from_iter(fixing_times(&run[0]).unwrap_or_default().iter().map(fixing));
        let needs_sum = run
            .iter()
            .any(|own| matches!(&own.product, Product::Asian(asian) if asian.needs_sum()));
        let sum = needs_sum.then(|| SumLaw::new(&fixings, context)).transpose()?;
        let value = |own: &Live| {
            context.poll()?;
            let expiry = own.product.expiry();
            let undiscounted = match (&own.product, own.product.claims()) {
                (Product::Asian(asian), _) => {
                    Value::smooth(asian.lognormal_value(&fixings, sum.as_ref()))
                }
                (Product::Rainbow(rainbow), None) => {
                    let forwards =
                        Vec::from_iter((0..underlyings.len()).map(|i| forward(i, expiry)));
                    rainbow.lognormal_value(
                        &forwards,
                        |i, j| covariance([i, j], expiry),
                        &own.trade,
                        context,
                    )?
                }
                (_, claims) => {
                    let Fixing { forward, variance } = fixing(&expiry);
                    let black = |(claim, units)| {
                        Value::from(
                            black::value(claim, forward, 1.0, variance.sqrt()).price * units,
                        )
                    };
                    claims
                        .into_iter()
                        .flatten()
                        .map(black)
                        .chain(own.forward_value(forward, market))
                        .sum()
                }
            };
            Ok(&undiscounted * own.discount(market)?)
        };
        run.iter().map(value).collect::<Result<Vec<_>>>()
    };
    Ok(parallel::try_map(trades.chunk_by(shares_fixings), of_run)?.concat())
}

//! Prices, Greeks and Black volatilities of options on one asset.

use std::iter::zip;

use rayon::prelude::*;

use super::{Contract, Method, MethodSpec};
use crate::base::{Accuracy, AccuracyWarning, Context, Price, Result};
use crate::engines::fourier_chain::{Chain, Settings, Valued};
use crate::engines::greeks::{Greeks, shortened, thetas};
use crate::engines::{Trade, by_expiry, in_request_order, warn_of_arbitrage};
use crate::fourier::Diagnostics;
use crate::market::MarketData;
use crate::math::Estimate;
use crate::models::{Asset, Pricing};
use crate::quotes::{Claim, Convention, ExpiryData, OptionType, Valuation};

/// Trades that are priced together: enough to share a contour's cost, few enough to share threads.
const TRADES_A_TASK: usize = 1024;

/// Evaluating this many formulas takes less time than waking another thread.
const FEW_FORMULAS: usize = 64;

/// An error bound this small belongs to a price that underflows, where no relative accuracy is possible.
const UNDERFLOW: f64 = 1e-250;

pub struct Priced {
    pub price: Price,
    pub implied_volatility: Option<f64>,
    pub greeks: Option<Greeks>,
    pub integrals: Option<Vec<Diagnostics>>,
    greeks_uncertain: bool,
    /// If the tolerance was missed: the error of one unit, and the tolerance.
    missed: Option<[f64; 2]>,
}

/// The results in the order of the trades, and the settings that were used.
pub fn price(
    market: &MarketData,
    trades: &[Trade<Contract>],
    method: Method,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let asset = &*market.assets[0];
    let expiries = by_expiry(trades);
    let tasks: Vec<&[usize]> =
        expiries.iter().flat_map(|indices| indices.chunks(TRADES_A_TASK)).collect();
    let run = |indices: &&[usize]| {
        let task = Task {
            asset,
            at_expiry: asset.forwards.at_expiry(trades[indices[0]].expiry),
            method,
            with_greeks,
        };
        let priced = task.price(indices.iter().map(|&index| &trades[index]), context)?;
        context.advance(indices.len(), trades.len()).map(|()| priced)
    };
    let by_formula =
        matches!((method, asset.model.pricing()), (Method::Own(_), Pricing::Formula(_)));
    let together = if by_formula && trades.len() <= FEW_FORMULAS { FEW_FORMULAS } else { 1 };
    let priced: Vec<Vec<Priced>> =
        tasks.par_iter().with_min_len(together).map(run).collect::<Result<_>>()?;
    let mut results = in_request_order(expiries.concat(), priced.into_iter().flatten());
    if with_greeks {
        let prices = |later: &MarketData, trades: &[&Trade<Contract>], elapsed| {
            let (priced, _) =
                price(later, &shortened(trades, elapsed), method, false, &context.isolated())?;
            Ok(priced.iter().map(|own| own.price.value()).collect())
        };
        let thetas = thetas(market, trades, |trade| [trade.expiry; 2], prices)?;
        zip(&mut results, thetas)
            .for_each(|(own, theta)| own.greeks.iter_mut().for_each(|greeks| greeks.theta = theta));
    }

    warn_of_arbitrage(market, trades, context);
    zip(trades, &results).for_each(|(trade, result)| result.warn(trade, with_greeks, context));
    let promise = |trade: &Trade<Contract>| match method {
        Method::Fourier(settings) => {
            settings.promise(asset.forwards.spot(), !trade.contract.is_european(), f64::INFINITY)
        }
        Method::Own(_) => None,
    };
    Ok((results, method.echo(trades.iter().filter_map(promise).reduce(f64::max))))
}

struct Task<'a> {
    asset: &'a Asset,
    at_expiry: ExpiryData,
    method: Method,
    with_greeks: bool,
}

impl Task<'_> {
    fn price<'a>(
        &self,
        trades: impl Iterator<Item = &'a Trade<Contract>> + Clone,
        context: &Context,
    ) -> Result<Vec<Priced>> {
        let model = self.asset.model.as_ref();
        let at_expiry = &self.at_expiry;
        let claims: Vec<Claim> = trades
            .clone()
            .flat_map(|trade| self.claims(trade.contract))
            .map(|(claim, _)| claim)
            .collect();
        let chain = |model, settings| {
            Chain { model, at_expiry, settings, with_greeks: self.with_greeks }
                .values(&claims, context)
        };
        let values = match (self.method, model.characteristic(), model.pricing()) {
            (Method::Fourier(settings), Some(model), _) => chain(model, settings)?,
            (.., Pricing::Fourier(model)) => chain(model, Settings::default())?,
            (.., Pricing::Quadrature(model) | Pricing::Grid(model)) => {
                let values = model.values(&claims, at_expiry, self.with_greeks, context)?;
                values.into_iter().map(Valued::from).collect()
            }
            (.., Pricing::Formula(formula)) => {
                claims.iter().map(|&claim| formula.value(claim, at_expiry).into()).collect()
            }
        };
        let mut values = values.into_iter();
        Ok(trades.map(|trade| self.assemble(trade, &mut values)).collect())
    }

    /// What a contract is made of, with signs. A European option is priced out of the money, where it
    /// keeps its relative accuracy, and parity gives the rest.
    fn claims(&self, contract: Contract) -> impl Iterator<Item = (Claim, f64)> + use<> {
        let side = |strike| OptionType::out_of_the_money(self.at_expiry.forward, strike);
        let claims = match contract {
            Contract::Single(claim @ Claim { digital: true, .. }) => [Some((claim, 1.0)), None],
            Contract::Single(Claim { strike, .. }) => {
                [Some((Claim::european(side(strike), strike), 1.0)), None]
            }
            Contract::Range { lower, upper } => {
                [(lower, 1.0), (upper, -1.0)].map(|(strike, sign)| {
                    Some((Claim::digital(side(lower), strike), sign * side(lower).sign()))
                })
            }
        };
        claims.into_iter().flatten()
    }

    /// Takes the values of the trade's claims from `values`.
    fn assemble(
        &self,
        trade: &Trade<Contract>,
        values: &mut impl Iterator<Item = Valued>,
    ) -> Priced {
        let ExpiryData { forward, discount, .. } = self.at_expiry;
        let scale = trade.quantity * discount;
        let mut inverted = Valuation::default();
        let mut proved = true;
        let mut integrals = Vec::new();
        for ((_, sign), value) in zip(self.claims(trade.contract), values) {
            inverted = inverted + value.valuation * sign;
            proved &= value.proved;
            integrals.extend(value.integral.map(|integral| integral.scaled(scale)));
        }
        let (intrinsic, implied_volatility) = match trade.contract {
            Contract::Single(claim @ Claim { digital: false, strike, .. }) => {
                let pays = claim.option != OptionType::out_of_the_money(forward, strike);
                (pays.then(|| claim.parity(forward)), self.implied_volatility(&inverted, strike))
            }
            _ => (None, None),
        };
        let mut total = inverted + intrinsic.unwrap_or_default();
        let (mut missed, mut shown) = (None, None);
        if let Method::Fourier(settings) = self.method {
            let rounded = total.price.value.abs() + intrinsic.map_or(0.0, |_| forward);
            total.price = total
                .price
                .widened(self.at_expiry.rounding() * rounded)
                .clamped(0.0, f64::INFINITY);
            let promise = |price| {
                settings.promise(self.asset.forwards.spot(), !trade.contract.is_european(), price)
            };
            let Estimate { value, error } = inverted.price * discount;
            let checks =
                [(discount * total.price.error, promise(f64::INFINITY)), (error, promise(value))];
            let failed = |(error, promise): (f64, Option<f64>)| {
                Some([error, promise?]).filter(|[error, promise]| *error > promise.max(UNDERFLOW))
            };
            let is_range = matches!(trade.contract, Contract::Range { .. });
            missed = checks.into_iter().take(if is_range { 1 } else { 2 }).find_map(failed);
            shown = settings.diagnostics.then_some(integrals);
        }
        let accuracy = if proved { Accuracy::bound } else { Accuracy::estimate };
        Priced {
            price: Price::new(total.price.value, accuracy(total.price.error)).scaled(scale),
            implied_volatility,
            greeks: greeks(total * scale, &self.at_expiry).filter(|_| self.with_greeks),
            integrals: shown,
            greeks_uncertain: self.with_greeks && total.is_rough,
            missed,
        }
    }

    fn implied_volatility(&self, time_value: &Valuation, strike: f64) -> Option<f64> {
        let known = match self.asset.model.pricing() {
            Pricing::Formula(formula) if strike > 0.0 && self.at_expiry.expiry > 0.0 => {
                formula.black_volatility(strike, &self.at_expiry)
            }
            _ => None,
        };
        known.or_else(|| {
            Some(
                Convention::Black
                    .of_time_value(time_value.price, strike, &self.at_expiry)
                    .ok()?
                    .value,
            )
        })
    }
}

impl Priced {
    fn warn(&self, trade: &Trade<Contract>, with_greeks: bool, context: &Context) {
        let warn = |code, message: &str| context.warn_at(trade.pointer, code, || message.into());
        if let Some([error, tolerance]) = self.missed {
            AccuracyWarning::ToleranceNotMet { error, tolerance }.warn(trade.pointer, context);
        }
        if trade.contract.is_european() && self.implied_volatility.is_none() {
            warn(
                "no_implied_volatility",
                "no Black volatility gives this price, or the price is too near its limit to tell which does.",
            );
        }
        if with_greeks && self.greeks.is_none() {
            warn(
                "no_greeks",
                "the asset is certain to end on the strike, where the payoff has no derivatives.",
            );
        } else if self.greeks_uncertain {
            warn(
                "greeks_uncertain",
                "the Greeks may be off by more than 0.1%: the price is not smooth enough here.",
            );
        }
    }
}

/// The rate moves a price only through the forwards and the discount factor, which gives rho.
fn greeks(value: Valuation, at_expiry: &ExpiryData) -> Option<Greeks> {
    let rho = at_expiry.by_rate * (value.delta + value.carry_delta)
        - at_expiry.expiry * value.price.value;
    Greeks::finite([
        value.delta * at_expiry.by_spot,
        value.gamma * at_expiry.by_spot.powi(2),
        value.vega,
        rho,
    ])
}

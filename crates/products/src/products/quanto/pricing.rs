//! Prices of a list of quantos, with what is wanted beside them.

use std::f64::consts::FRAC_PI_2;
use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::by_copula::ByCopula;
use super::by_dynamics::ByDynamics;
use super::dependence::Dynamics;
use super::engine::{Engine, Quotes};
use super::greeks::greeks;
use super::{Contract, Greeks, Method, MethodSpec, Quanto};
use crate::base::{Accuracy, AccuracyWarning, Context, Error, Pointer, Price, Result, Shown};
use crate::copulas::{Copula, Fitted, Joint};
use crate::engines::greeks::{shortened, thetas};
use crate::engines::implied_tau::correlation;
use crate::engines::two_asset::{
    Comparison, ComparisonCopulas, Extras, Slice, warn_of_forwards, warn_of_greeks,
};
use crate::engines::{Trade, each_expiry, warn_of_arbitrage};
use crate::market::MarketData;
use crate::math::Estimate;
use crate::models::Miss;
use crate::quotes::{Claim, Convention, ExpiryData};

/// The trade under the usual quanto adjustment.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct Practitioner {
    /// The request's correlation, or sin(π tau / 2) of its copula.
    rho: f64,
    #[serde(flatten)]
    #[schema(inline)]
    price: Price,
}

pub struct Priced {
    pub price: Price,
    pub quanto_forward: f64,
    pub quanto_forward_error: Accuracy,
    pub implied_volatility: Option<f64>,
    pub greeks: Option<Greeks>,
    pub practitioner: Option<Practitioner>,
    pub comparison: Comparison,
    pub fitted: Fitted,
    warning: Option<AccuracyWarning>,
    uncertain_greeks: Vec<&'static str>,
    forwards_missed: Option<[f64; 2]>,
    misses: [Miss; 2],
    tolerance: Option<f64>,
}

impl Contract {
    pub(super) fn claim(&self) -> Claim {
        Claim::european(self.option, self.strike)
    }
}

/// The results in the order of the trades, and the settings that were used.
pub fn price(
    quanto: &Quanto,
    trades: &[Trade<Contract>],
    extras: Extras,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let stages = 1 + usize::from(extras.greeks) + usize::from(extras.comparison);
    extras.claim_memory(trades, context)?;
    let price_some = |_, indices: &[usize], context: &Context| {
        let some: Vec<&Trade<Contract>> = indices.iter().map(|&index| &trades[index]).collect();
        price_expiry(quanto, &some, extras, &context.part(1, stages))
    };
    let mut results = each_expiry(trades, context, price_some)?;
    if extras.greeks {
        let is_sampled_copula =
            quanto.dynamics.is_none() && matches!(quanto.method, Method::MonteCarlo(_));
        let method = if is_sampled_copula { Method::Quadrature(None) } else { quanto.method };
        let prices = |later: &MarketData, trades: &[&Trade<Contract>], elapsed| {
            let later = Quanto { market: later.clone(), dynamics: quanto.dynamics, method };
            let (priced, _) =
                price(&later, &shortened(trades, elapsed), Extras::default(), &context.isolated())?;
            Ok(priced.iter().map(|own| own.price.value()).collect())
        };
        let found =
            zip(&mut results, thetas(&quanto.market, trades, |trade| [trade.expiry; 2], prices)?);
        found.for_each(|(own, theta)| {
            own.greeks.iter_mut().for_each(|greeks| greeks.shared.theta = theta)
        });
    }

    quanto.warn_of_models(trades, context);
    quanto.warn_of_misses(results.iter().map(|result| result.misses), context);
    for (trade, result) in zip(trades, &results) {
        result.warn(quanto, trade.pointer, extras, context);
    }
    match (quanto.dynamics, quanto.method) {
        (None, _) => extras.warn_of_parameter(&quanto.market, context),
        (_, Method::MonteCarlo(_)) if extras.greeks => {
            context.warn("greeks_uncertain", "The Greeks are differences on common paths, and have a sampling error. Another `seed` shows its size.");
        }
        _ => {}
    }
    let tolerance = results.iter().filter_map(|result| result.tolerance).reduce(f64::max);
    Ok((results, quanto.method.echo(tolerance)))
}

fn price_expiry(
    quanto: &Quanto,
    trades: &[&Trade<Contract>],
    extras: Extras,
    context: &Context,
) -> Result<Vec<Priced>> {
    let expiry = trades[0].expiry;
    let untracked = context.without_progress();
    let (engine, mut slice) = quanto.engine(expiry, &untracked)?;
    let discount = quanto.discount(expiry);
    if slice.is_none() && (extras.greeks || extras.comparison) {
        slice = Some(Slice::new(&quanto.market, expiry, &untracked)?);
    }
    let slice = slice.as_ref();
    let at_expiry = quanto.market.assets[0].forwards.at_expiry(expiry);
    let (claims, scales): (Vec<Claim>, Vec<f64>) = trades
        .iter()
        .map(|trade| (trade.contract.claim(), trade.quantity * trade.contract.fixed_fx * discount))
        .unzip();
    let quotes = engine.quotes(&claims, context)?;
    let greeks = (slice.filter(|_| extras.greeks))
        .map(|slice| greeks(quanto, engine.as_ref(), slice, &claims, extras.by_parameter, context));
    let compared = (slice.filter(|_| extras.comparison))
        .map(|slice| compare(quanto, engine.as_ref(), slice, &claims, &scales, context));
    let greeks = greeks.transpose()?;
    let mut compared = compared.transpose()?.into_iter().flatten();
    let forward = quotes.mean.scaled(1.0 / quotes.mass);
    let forwards_missed = engine.joint().and_then(|joint| slice?.forwards_missed(joint));
    let assemble = |(i, &scale): (usize, &f64)| {
        let (price, warning) = quotes.prices[i];
        let greeks = greeks.as_ref().map(|all| &all[i]);
        let (comparison, practitioner) = compared.next().unwrap_or_default();
        Priced {
            price: price.scaled(scale),
            quanto_forward: forward.value(),
            quanto_forward_error: forward.error(),
            implied_volatility: quotes.implied_volatility(i, claims[i], at_expiry, quanto.method),
            greeks: greeks.map(|(greeks, _)| greeks.scaled(scale)),
            practitioner,
            comparison,
            fitted: engine.joint().map(Joint::fitted).unwrap_or_default(),
            warning,
            uncertain_greeks: greeks.map(|(_, uncertain)| uncertain.clone()).unwrap_or_default(),
            forwards_missed,
            misses: engine.misses(),
            tolerance: engine.tolerance(&claims[i]).map(|tolerance| tolerance * discount),
        }
    };
    Ok(scales.iter().enumerate().map(assemble).collect())
}

fn compare(
    quanto: &Quanto,
    engine: &dyn Engine,
    slice: &Slice,
    claims: &[Claim],
    scales: &[f64],
    context: &Context,
) -> Result<Vec<(Comparison, Option<Practitioner>)>> {
    let (tau, rho) =
        match (engine.joint().map(Joint::measured_tau), quanto.market.dependence.parameter()) {
            (Some(tau), _) => (tau, correlation(tau)),
            (None, parameter) => {
                parameter.map_or((0.0, 0.0), |(rho, _)| (rho.asin() / FRAC_PI_2, rho))
            }
        };
    let method = if let Method::Quadrature(_) = quanto.method {
        quanto.method
    } else {
        Method::Quadrature(None)
    };
    let under = |rival: &Joint, context: &Context| {
        let quotes = ByCopula::new(quanto, slice, rival.clone(), method).quotes(claims, context)?;
        Ok(quotes.prices.iter().map(|(price, _)| price.estimate()).collect())
    };
    let dof = engine.joint().and_then(Joint::parametric).and_then(Copula::dof);
    let comparisons = ComparisonCopulas::new(tau, dof).compare(scales, under, context)?;

    let (expiry, untracked) = (slice.expiry(), context.without_progress());
    let usual = match ByDynamics::new(quanto, expiry, Dynamics::Practitioner, rho, &untracked)?
        .quotes(claims, &untracked)
    {
        Err(Error::Invalid(_)) => None,
        quotes => Some(quotes?.prices).filter(|_| slice.at_expiry[0].forward > 0.0),
    };
    let practitioner = |i: usize| {
        usual.as_ref().map(|prices| Practitioner { rho, price: prices[i].0.scaled(scales[i]) })
    };
    Ok(comparisons
        .into_iter()
        .enumerate()
        .map(|(i, comparison)| (comparison, practitioner(i)))
        .collect())
}

impl Quotes {
    fn implied_volatility(
        &self,
        index: usize,
        claim: Claim,
        at_expiry: ExpiryData,
        method: Method,
    ) -> Option<f64> {
        let [price, forward] =
            [self.prices[index].0, self.mean].map(|found| found.estimate() * (1.0 / self.mass));
        let intrinsic = claim.option.payoff(forward.value, claim.strike);
        let mut time_value =
            price - Estimate::new(intrinsic, if intrinsic > 0.0 { forward.error } else { 0.0 });
        // A simulated price reports its own noise, so its volatility is given whenever one exists.
        if matches!(method, Method::MonteCarlo(_)) && time_value.value > time_value.error {
            time_value.error = 0.0;
        }
        let at_expiry = ExpiryData { forward: forward.value, ..at_expiry };
        Some(Convention::Black.of_time_value(time_value, claim.strike, &at_expiry).ok()?.value)
    }
}

impl Quanto {
    pub(super) fn warn_of_models(&self, trades: &[Trade<Contract>], context: &Context) {
        warn_of_arbitrage(&self.market, trades, context);
        let fx = &self.market.assets[1];
        let last = trades.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
        if let Some(mass) = fx.model.notable_mass_below_zero(&fx.forwards.at_expiry(last)) {
            context.warn_at(fx.pointer.at("model"), "mass_below_zero", || {
                let percent = Shown::roughly(100.0 * mass);
                format!("the exchange rate ends below zero {percent}% of the time. A payment then counts against its holder, so a price can even be negative.")
            });
        }
    }

    /// Warns if a local volatility misses its smile. `misses` has both underlyings at each expiry.
    pub(super) fn warn_of_misses(
        &self,
        misses: impl Iterator<Item = [Miss; 2]> + Clone,
        context: &Context,
    ) {
        for (i, underlying) in self.market.assets.iter().enumerate() {
            Miss::worst(misses.clone().map(|misses| misses[i])).warn(underlying, context);
        }
    }
}

impl Priced {
    fn warn(&self, quanto: &Quanto, pointer: Pointer, extras: Extras, context: &Context) {
        let warn = |code, message: &str| context.warn_at(pointer, code, || message.into());
        if let Some(warning) = self.warning {
            warning.warn(pointer, context);
        }
        if let Some(missed) = self.forwards_missed {
            warn_of_forwards(&quanto.market, missed, pointer, context);
        }
        if self.implied_volatility.is_none() {
            warn(
                "no_implied_volatility",
                "no Black volatility gives this price, or the price is too near its limit to tell which does.",
            );
        }
        if extras.comparison && self.practitioner.is_none() {
            warn(
                "no_practitioner_price",
                "the usual adjustment needs Black volatilities, and at this expiry the models lack one.",
            );
        }
        warn_of_greeks(&self.uncertain_greeks, pointer, context);
    }
}

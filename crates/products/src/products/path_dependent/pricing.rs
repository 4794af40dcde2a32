//! The prices and the Greeks of a list of trades, with their warnings.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::on_grid::Bumps;
use super::values::Values;
use super::{Contract, GridSpec, Pricer, Resolution};
use crate::base::{Accuracy, Context, Price, Result};
use crate::engines::Trade;
use crate::engines::greeks::{Greeks, thetas};
use crate::engines::grid::{Exercise, Payoff, Size, Termination};
use crate::market::{Diffusions, MarketData};
use crate::math::Estimate;
use crate::models::Diffusion;
use crate::quotes::Rates;

/// A number gets a warning if its error is above both this fraction of it and `NEGLIGIBLE_SHARE` of its typical size.
const UNCERTAIN_SHARE: f64 = 0.01;
const NEGLIGIBLE_SHARE: f64 = 1e-3;

/// How prices were computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = PathDependentMethod)]
pub enum Method {
    /// Every trade was priced by a formula or an integral.
    ClosedForm {},
    /// Some trades needed finite differences.
    FiniteDifference {
        /// The finest grid used.
        grid: GridSpec,
    },
}

pub struct Priced {
    pub price: Price,
    pub greeks: Option<Greeks>,
}

/// The market's first asset is the underlying, and each trade's index is its place in the list.
pub fn price(
    market: &Diffusions,
    trades: &[Trade<Contract>],
    resolution: Resolution,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, Method)> {
    let today = (&market.assets[0], &market.rates);
    let untracked = &context.isolated();
    let horizon = trades.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
    let bumps = || Bumps::new(market, horizon, untracked);
    let contracts = Vec::from_iter(trades.iter().map(|trade| &trade.contract));
    let (pricer, values) =
        Pricer::new(today, &contracts, resolution, with_greeks.then_some(&bumps), context)?;
    market.warn_of_misses(context)?;
    let mut priced = Vec::from_iter(
        zip(trades, values)
            .map(|(trade, values)| finish(trade, values, today, with_greeks, context)),
    );
    if with_greeks {
        let prices = |later: &MarketData, trades: &[&Trade<Contract>], elapsed: f64| {
            let later = market.moved_to(later.clone(), untracked)?;
            let contracts = Vec::from_iter(
                trades.iter().map(|trade| (trade.index, trade.contract.after(elapsed))),
            );
            let values = pricer.revalue((&later.assets[0], &later.rates), &contracts, untracked)?;
            Ok(zip(trades, values)
                .map(|(trade, value)| trade.quantity * value.price().value())
                .collect())
        };
        let thetas = thetas(
            &market.data,
            trades,
            |trade| [trade.contract.first_event(), trade.expiry],
            prices,
        )?;
        zip(&mut priced, thetas)
            .for_each(|(own, theta)| own.greeks.iter_mut().for_each(|greeks| greeks.theta = theta));
    }
    let finest = (0..trades.len()).filter_map(|place| pricer.size(place)).reduce(Size::most);
    Ok((
        priced,
        finest.map_or(Method::ClosedForm {}, |size| Method::FiniteDifference { grid: size.into() }),
    ))
}

impl Contract {
    /// Extrapolation can overshoot a price's lower bound, so the price is clamped.
    pub fn clamped(&self, price: Price, spot: f64) -> Price {
        let Some(flow) = self.main_flow() else { return Price::new(0.0, Accuracy::bound(0.0)) };
        let termination = self.terminable.as_ref().and_then(|problem| problem.termination.as_ref());
        let least = match (flow.payoff, termination) {
            (Payoff::Forward { .. }, _) => f64::NEG_INFINITY,
            (payoff, Some(Termination::Exercise(Exercise::American))) => payoff.at(spot),
            _ => 0.0,
        };
        price
            .scaled(flow.quantity.signum())
            .clamped(least, f64::INFINITY)
            .scaled(flow.quantity.signum())
    }
}

fn finish(
    trade: &Trade<Contract>,
    values: Values,
    (underlying, rates): (&Diffusion, &Rates),
    with_greeks: bool,
    context: &Context,
) -> Priced {
    let spot = underlying.spot;
    let warn = |code, message: &str| context.warn_at(trade.pointer, code, || message.into());
    let price = trade.contract.clamped(values.price, spot);
    let Some(flow) = trade.contract.main_flow() else {
        return Priced { price, greeks: Greeks::finite([0.0; 4]).filter(|_| with_greeks) };
    };
    let deviation = underlying.deviation(rates, trade.expiry).clamp(1e-4, 1.0);
    let size = flow.quantity.abs()
        * if let Payoff::Option { .. } = flow.payoff {
            spot * deviation
        } else {
            flow.payoff.size(spot)
        };
    let is_uncertain = |found: &Estimate, typical: f64| {
        found.error > (UNCERTAIN_SHARE * found.value.abs()).max(NEGLIGIBLE_SHARE * typical)
    };
    if is_uncertain(&price.estimate(), size) {
        warn("coarse_grid", "the error is above 1% of the price. A finer `grid` will lower it.");
    }
    let greeks = Greeks::finite(values.greeks().map(|greek| greek.value * trade.quantity))
        .filter(|_| with_greeks);
    let inputs = [
        spot * deviation,
        (spot * deviation).powi(2),
        deviation / trade.expiry.sqrt(),
        deviation / trade.expiry,
    ];
    if with_greeks && greeks.is_none() {
        warn(
            "no_greeks",
            "the asset is certain to end on the strike, where the payoff has no derivatives.",
        );
    } else if with_greeks
        && zip(&values.greeks(), inputs).any(|(greek, input)| is_uncertain(greek, size / input))
    {
        warn("greeks_uncertain", "a Greek may be off by more than 1%. A finer `grid` may help.");
    }
    Priced { price: price.scaled(trade.quantity), greeks }
}

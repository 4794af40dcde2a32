//! Prices of a list of trades, with whatever else was asked for.

use std::iter::zip;

use super::bounds::Bounds;
use super::greeks::Greeks;
use super::implied::Implied;
use super::payout::Payout;
use super::valuation::{TRADES_A_RUN, Valued};
use super::{Contract, Model, Setup, bounds, greeks, implied};
use crate::base::{Checked, Context, Field, Price, Result};
use crate::engines::Trade;

/// A bias above this share of a price gets a warning.
const NOTABLE_BIAS: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Extras {
    pub greeks: bool,
    pub implied_correlation: bool,
    pub bounds: bool,
}

/// The value of one position, and the extras that were asked for.
pub struct Priced {
    pub price: Price,
    /// The Greeks and their standard errors.
    pub greeks: Option<[Greeks; 2]>,
    pub implied: Option<Implied>,
    pub bounds: Option<Bounds>,
}

impl Extras {
    pub fn check(self, setup: &Setup, root: &Field) -> Checked<Self> {
        let count = setup.market.members.len();
        let at = root.at("bounds");
        at.require(!self.bounds || count == 2, format_args!("needs two assets, not {count}"))?;
        if self.bounds && setup.market.has_leverage() {
            at.warn("not_bounded", "they hold for local volatilities and known rates, so these prices may lie outside them.");
        }
        Ok(self)
    }

    /// The number of times that all paths are simulated.
    pub fn runs(self, setup: &Setup) -> usize {
        1 + usize::from(self.greeks) * greeks::runs(&setup.market)
            + usize::from(self.implied_correlation) * implied::RUNS
    }
}

/// Prices the trades, in order. Their expiries must be among the model's dates.
pub fn price(
    model: &Model,
    trades: &[Trade<Contract>],
    extras: Extras,
    context: &Context,
) -> Result<Vec<Priced>> {
    let runs = extras.runs(model.setup);
    let mut results = Vec::with_capacity(trades.len());
    for some in trades.chunks(TRADES_A_RUN) {
        let share = |count: usize| context.part(some.len(), trades.len()).part(count, runs);
        let payouts = Payout::all(model, some, context)?;
        let valued = model.value(&payouts, &share(1))?;
        let first = results.len();
        results
            .extend(zip(some, &valued).map(|(trade, valued)| Priced::new(trade, valued, context)));
        let results = &mut results[first..];
        if extras.greeks {
            let found = greeks::of(model, &payouts, &valued, &share(greeks::runs(&model.market)))?;
            zip(&mut *results, found).for_each(|(result, found)| result.greeks = Some(found));
        }
        if extras.implied_correlation {
            let found = implied::correlations(model, &payouts, &valued, &share(implied::RUNS))?;
            zip(&mut *results, found).for_each(|(result, found)| result.implied = Some(found));
        }
        if extras.bounds {
            zip(results, bounds::of(model, some, context)?)
                .for_each(|(result, found)| result.bounds = found);
        }
    }
    Ok(results)
}

impl Priced {
    fn new(trade: &Trade<Contract>, valued: &Valued, context: &Context) -> Self {
        valued.warning.inspect(|warning| warning.warn(trade.pointer, context));
        if valued.is_biased && valued.bias > NOTABLE_BIAS * valued.price.abs() {
            context.warn_at(trade.pointer, "notable_bias", || {
                "the time steps may move this price by over 1%. Raise `steps_per_year`.".into()
            });
        }
        let price = valued.price().scaled(trade.quantity);
        Self { price, greeks: None, implied: None, bounds: None }
    }
}

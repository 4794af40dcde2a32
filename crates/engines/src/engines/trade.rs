//! A checked trade, and what every pricer does with a list of them.

use crate::base::{Context, Shown};
use crate::math::rising_order;
use crate::models::Asset;

/// A checked trade: what it pays, when, and how many.
#[derive(Clone, Copy, Debug)]
pub struct Trade<C> {
    pub contract: C,
    /// Years.
    pub expiry: f64,
    pub quantity: f64,
    /// Its index in the request.
    pub place: usize,
}

/// The places of a request's trades, gathered by expiry, so that each expiry's work is done once.
pub fn by_expiry<C>(trades: &[Trade<C>]) -> Vec<Vec<usize>> {
    let places = rising_order(trades, |trade| trade.expiry);
    places.chunk_by(|&a, &b| trades[a].expiry == trades[b].expiry).map(<[usize]>::to_vec).collect()
}

/// Undoes a grouping: `values` come in the order of `places`, and go back to those places.
pub fn in_request_order<T>(
    places: impl IntoIterator<Item = usize>,
    values: impl IntoIterator<Item = T>,
) -> Vec<T> {
    let mut placed: Vec<(usize, T)> = places.into_iter().zip(values).collect();
    if !placed.is_sorted_by_key(|&(place, _)| place) {
        placed.sort_by_cached_key(|&(place, _)| place);
    }
    placed.into_iter().map(|(_, value)| value).collect()
}

pub fn trade_pointer(index: usize) -> String {
    format!("/trades/{index}")
}

/// Warns of the trades at whose expiry an asset's smile has arbitrage that its slices did not show.
pub fn warn_of_arbitrage<C>(
    asset: &Asset,
    trades: &[Trade<C>],
    expiries: &[Vec<usize>],
    context: &Context,
) {
    for places in expiries {
        let Some(strikes) =
            asset.model.arbitrage(&asset.forwards.horizon(trades[places[0]].expiry))
        else {
            continue;
        };
        let ([from, to], label) = (strikes.map(Shown::roughly), &asset.label);
        for &place in places {
            context.warn_at(trade_pointer(trades[place].place), "arbitrage_at_expiry", || {
                format!("at this expiry, the smile of {label} has arbitrage at strikes between {from} and {to}: its density is negative, or its variance falls with time. Under a copula a smile without arbitrage is used: for `svi` the nearest, with the difference in the `error`.")
            });
        }
    }
}

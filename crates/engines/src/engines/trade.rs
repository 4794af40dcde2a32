//! A checked trade, and what every pricer does with a list of them.

use crate::base::{Context, Cost, Pointer, Result, Shown, parallel};
use crate::market::MarketData;
use crate::math::rising_order;
use crate::models::Asset;

/// A checked trade: what it pays, when, and how many.
#[derive(Clone, Copy, Debug)]
pub struct Trade<C> {
    pub contract: C,
    /// The expiry, in years.
    pub expiry: f64,
    pub quantity: f64,
    /// Its index in the request.
    pub index: usize,
    pub pointer: Pointer,
}

impl<C> Trade<C> {
    /// The same position in another contract.
    pub fn with_contract<D>(&self, contract: D) -> Trade<D> {
        let Self { expiry, quantity, index, pointer, .. } = *self;
        Trade { contract, expiry, quantity, index, pointer }
    }
}

/// The JSON pointer of the list that the trades came from.
pub fn list_pointer<C>(trades: &[Trade<C>]) -> Pointer {
    trades.first().map(|trade| trade.pointer.parent()).unwrap_or_default()
}

/// A lower bound on the cost of pricing the trades.
pub fn least_cost<C>(trades: &[Trade<C>]) -> Cost {
    Cost { seconds: 1e-7 * trades.len() as f64, pointer: list_pointer(trades) }
}

/// Prices the trades of each expiry together, with the expiries in parallel. `price` is given their indices and their
/// share of the context, and the results come back in the order of the trades.
pub fn each_expiry<C: Sync, T: Send>(
    trades: &[Trade<C>],
    context: &Context,
    price: impl Fn(f64, &[usize], &Context) -> Result<Vec<T>> + Sync,
) -> Result<Vec<T>> {
    let expiries = by_expiry(trades);
    let price = |indices: &Vec<usize>| {
        price(trades[indices[0]].expiry, indices, &context.part(indices.len(), trades.len()))
    };
    let results: Vec<Vec<T>> = parallel::try_map(expiries.iter(), price)?;
    Ok(in_request_order(expiries.concat(), results.into_iter().flatten()))
}

/// The indices of the trades, grouped by expiry, so that each expiry's work is done once.
pub fn by_expiry<C>(trades: &[Trade<C>]) -> Vec<Vec<usize>> {
    let indices = rising_order(trades, |trade| trade.expiry);
    indices.chunk_by(|&a, &b| trades[a].expiry == trades[b].expiry).map(<[usize]>::to_vec).collect()
}

/// Undoes a grouping: `values` come in the order of `indices`, and are returned sorted by index.
pub fn in_request_order<T>(
    indices: impl IntoIterator<Item = usize>,
    values: impl IntoIterator<Item = T>,
) -> Vec<T> {
    let mut resolved: Vec<(usize, T)> = indices.into_iter().zip(values).collect();
    if !resolved.is_sorted_by_key(|&(index, _)| index) {
        resolved.sort_by_cached_key(|&(index, _)| index);
    }
    resolved.into_iter().map(|(_, value)| value).collect()
}

/// Warns of the trades at whose expiry an asset's smile has arbitrage that its slices did not show.
pub fn warn_of_arbitrage<C>(market: &MarketData, trades: &[Trade<C>], context: &Context) {
    market.assets.iter().for_each(|asset| warn_of_smile(asset, trades, context));
}

/// Like [`warn_of_arbitrage`], for one asset.
pub fn warn_of_smile<C>(asset: &Asset, trades: &[Trade<C>], context: &Context) {
    for indices in by_expiry(trades) {
        let Some(strikes) =
            asset.model.arbitrage(&asset.forwards.at_expiry(trades[indices[0]].expiry))
        else {
            continue;
        };
        let [from, to] = strikes.map(Shown::roughly);
        let label = asset.label();
        for index in indices {
            context.warn_at(trades[index].pointer, "arbitrage_at_expiry", || {
                format!("at this expiry, the smile of {label} has arbitrage at strikes between {from} and {to}: its density is negative, or its variance falls with time. Under a copula a smile without arbitrage is used: for `svi` the nearest, with the difference in the `error`.")
            });
        }
    }
}

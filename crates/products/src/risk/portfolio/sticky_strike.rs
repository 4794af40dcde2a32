//! Holds the implied volatility of each strike while rates move, under any model.
//!
//! A trade needs its model once, for the volatility and the skew at its strike. After that it is Black's formula.

use std::collections::BTreeMap;
use std::iter::zip;

use super::Contract;
use super::pricing::vanilla_prices;
use crate::base::{Context, Result, parallel};
use crate::engines::Trade;
use crate::math::Estimate;
use crate::products::swaps::RateMarket;
use crate::products::vanilla;
use crate::quotes::{Claim, ExpiryData, OptionType, black};

/// A claim with the smile at its strike.
#[derive(Clone)]
pub struct ImpliedClaim {
    claim: Claim,
    sign: f64,
    volatility: Estimate,
    /// The slope of the implied volatility in the strike, which only a digital sees.
    skew: Estimate,
}

impl ImpliedClaim {
    /// `prices` are those of the option and the digital that are out of the money, undiscounted.
    fn new(
        (claim, sign): (Claim, f64),
        prices: [Estimate; 2],
        at_expiry: &ExpiryData,
    ) -> Option<Self> {
        let ExpiryData { forward, expiry, .. } = *at_expiry;
        let strike = claim.strike;
        let option = OptionType::out_of_the_money(forward, strike);
        (forward > 0.0 && strike > 0.0 && expiry > 0.0 && prices[0].value > 10.0 * prices[0].error)
            .then_some(())?;
        let volatility = black::volatility(prices[0].value, forward, strike, expiry)?;
        let [european, digital] = [Claim::european, Claim::digital]
            .map(|kind| black::value(kind(option, strike), forward, expiry, volatility));
        let volatility = Estimate::new(volatility, prices[0].error / european.vega);
        let flat = digital.price.widened(digital.vega.abs() * volatility.error);
        let skew = (flat - prices[1]) * (option.sign() / european.vega);
        skew.error.is_finite().then_some(Self { claim, sign, volatility, skew })
    }

    /// The undiscounted value at another forward.
    pub fn value(&self, at_expiry: &ExpiryData) -> Estimate {
        let value =
            |claim| black::value(claim, at_expiry.forward, at_expiry.expiry, self.volatility.value);
        let own = value(self.claim);
        let mut price = own.price.widened(own.vega.abs() * self.volatility.error);
        if self.claim.digital {
            let vega = value(Claim { digital: false, ..self.claim }).vega;
            price = price - self.skew * (self.claim.option.sign() * vega);
        }
        price * self.sign
    }
}

fn claims(contract: vanilla::Contract) -> Vec<(Claim, f64)> {
    let above = |level| Claim::digital(OptionType::Call, level);
    match contract {
        vanilla::Contract::Single(claim) => vec![(claim, 1.0)],
        vanilla::Contract::Range { lower, upper } => {
            vec![(above(lower), 1.0), (above(upper), -1.0)]
        }
    }
}

/// For each vanilla trade on a smile, the same trade with its implied volatilities held. A trade whose strike has
/// none, since it has no time value to speak of, gets `None` like any other trade.
pub fn held(
    market: &RateMarket,
    trades: &[Trade<Contract>],
    context: &Context,
) -> Result<Vec<Option<Trade<Contract>>>> {
    let mut by_asset = BTreeMap::<usize, Vec<(usize, vanilla::Contract)>>::new();
    for (place, trade) in trades.iter().enumerate() {
        if let Contract::Vanilla(asset, contract) = trade.contract {
            by_asset.entry(asset).or_default().push((place, contract));
        }
    }
    let of_asset = |(&asset, own): (&usize, &Vec<(usize, vanilla::Contract)>)| {
        let at_expiry =
            |place: usize| market.data.assets[asset].forwards.at_expiry(trades[place].expiry);
        let mut probes = Vec::new();
        for &(place, contract) in own {
            for (Claim { strike, .. }, _) in claims(contract) {
                let option = OptionType::out_of_the_money(at_expiry(place).forward, strike);
                let probe = |claim| Trade {
                    quantity: 1.0,
                    ..trades[place].with_contract(vanilla::Contract::Single(claim))
                };
                probes.extend(
                    [Claim::european(option, strike), Claim::digital(option, strike)].map(probe),
                );
            }
        }
        let prices = vanilla_prices(market, asset, &probes, &context.isolated())?;
        let mut prices = prices.as_chunks::<2>().0.iter();
        let implied = |&(place, contract): &(usize, vanilla::Contract)| {
            let at_expiry = at_expiry(place);
            let implied = |(claim, prices): (_, &[crate::base::Price; 2])| {
                ImpliedClaim::new(
                    claim,
                    prices.map(|price| price.estimate() * (1.0 / at_expiry.discount)),
                    &at_expiry,
                )
            };
            let implied = Vec::from_iter(zip(claims(contract), prices.by_ref()).map(implied));
            let implied = implied.into_iter().collect::<Option<_>>();
            (
                place,
                implied.map(|claims| trades[place].with_contract(Contract::Implied(asset, claims))),
            )
        };
        Ok(Vec::from_iter(own.iter().map(implied)))
    };
    let mut all = vec![None; trades.len()];
    for (place, trade) in parallel::try_map(&by_asset, of_asset)?.into_iter().flatten() {
        all[place] = trade;
    }
    Ok(all)
}

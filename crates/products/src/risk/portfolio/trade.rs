//! Trades that name their underlyings, and what each rests on.

use serde::Deserialize;
use utoipa::ToSchema;

use super::sticky_strike::ImpliedClaim;
use crate::base::{Checked, Field, LARGEST, Pointer, Shown, quoted};
use crate::engines::two_asset;
use crate::market::MarketData;
use crate::models::Asset;
use crate::products::{path_dependent, swaps, two_asset as on_two, vanilla};
use crate::time::AsOf;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Terms {
    OnRates(#[schema(inline)] swaps::Terms),
    OnOne(#[schema(inline)] OnOne),
    OnTwo(#[schema(inline)] OnTwo),
}

#[derive(Debug, Deserialize, ToSchema)]
pub struct OnOne {
    #[serde(flatten)]
    #[schema(inline)]
    terms: OneAssetTerms,
    /// The name of an asset or a pair of the market. It may be left out if the market has only one.
    underlying: Option<String>,
    /// The currency that the trade pays in, which must be that of its underlying. For a pair, that is the second one.
    currency: Option<String>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
enum OneAssetTerms {
    Vanilla(#[schema(inline)] vanilla::Terms),
    OnPath(#[schema(inline)] path_dependent::Terms),
}

#[derive(Debug, Deserialize, ToSchema)]
pub struct OnTwo {
    #[serde(flatten)]
    #[schema(inline)]
    terms: on_two::Terms,
    /// The names of A and B, which are assets or pairs of the market in one currency.
    underlyings: Vec<String>,
    /// The currency that the trade pays in, which must be that of its underlyings.
    currency: Option<String>,
}

/// Each number is the index of an underlying in the market.
#[derive(Clone)]
pub enum Contract {
    Expired,
    OnRates(swaps::Contract),
    Forward {
        asset: usize,
        strike: f64,
    },
    Vanilla(usize, vanilla::Contract),
    /// A vanilla trade whose implied volatilities are held, for its risk.
    Implied(usize, Vec<ImpliedClaim>),
    OnPath(usize, Box<path_dependent::Contract>),
    OnTwo([usize; 2], two_asset::Contract),
}

impl Contract {
    pub fn underlyings(&self) -> &[usize] {
        match self {
            Self::Expired | Self::OnRates(_) => &[],
            Self::Forward { asset, .. }
            | Self::Vanilla(asset, _)
            | Self::Implied(asset, _)
            | Self::OnPath(asset, _) => std::slice::from_ref(asset),
            Self::OnTwo(assets, _) => assets,
        }
    }

    /// Whether its price rests on the volatility of an asset or a pair.
    pub fn uses_smile(&self) -> bool {
        !self.underlyings().is_empty() && !matches!(self, Self::Forward { .. })
    }

    /// The currency whose short rate it rests on.
    pub fn short_rate(&self) -> Option<usize> {
        match self {
            Self::OnRates(swaps::Contract::Swap(_)) => None,
            Self::OnRates(option) => Some(option.swap().legs[0].currency),
            _ => None,
        }
    }

    /// The currencies that it pays in.
    fn currencies(&self, market: &MarketData) -> Vec<usize> {
        match self {
            Self::OnRates(own) => own.swap().legs.iter().map(|leg| leg.currency).collect(),
            _ => self.underlyings().iter().map(|&asset| market.assets[asset].currency).collect(),
        }
    }

    /// The numbers of the curves that it rests on, some perhaps twice.
    pub fn curves(&self, market: &MarketData) -> Vec<usize> {
        let mut curves = self.currencies(market);
        curves.extend(self.underlyings().iter().filter_map(|&asset| market.assets[asset].foreign));
        if let Self::OnRates(own) = self {
            curves.extend(own.swap().legs.iter().map(|leg| leg.projection));
        }
        if let Some(currency) = self.short_rate() {
            let quotes =
                market.inputs.short_rates[currency].iter().flat_map(|inputs| &inputs.quotes);
            curves.extend(
                quotes
                    .flat_map(|own| own.indices())
                    .map(|index| market.projection(index, currency)),
            );
        }
        curves
    }
}

impl Terms {
    /// Gives the contract and the time of its last payment. `pairs` is the market's list of them.
    pub fn check(
        &self,
        market: Checked<&MarketData>,
        pairs: Pointer,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let live = match self {
            Self::OnRates(terms) => {
                terms.check(market, today, at)?.map(|(own, end)| (Contract::OnRates(own), end))
            }
            Self::OnOne(terms) => terms.check(market?, today, at)?,
            Self::OnTwo(terms) => terms.check(market?, today, at)?,
        };
        let Some((contract, end)) = live else { return Ok((Contract::Expired, 0.0)) };
        let market = market?;
        let names = market.currencies.names();
        for currency in contract.currencies(market) {
            let discount = at.work(|_| market.rates_of(currency))?.discount(end);
            at.require(
                (1.0 / LARGEST..=LARGEST).contains(&discount),
                format_args!("is too far out for its curve: the discount factor is {} (rates are decimals: 0.05 is 5%)", Shown(discount)),
            )?;
            at.of_input(&pairs).require(
                market.exchange_rate(currency).is_some(),
                format_args!(
                    "needs the pair of {} and {}, since a trade pays in the first of those",
                    quoted(&names[currency]),
                    quoted(&names[0])
                ),
            )?;
        }
        Ok((contract, end))
    }
}

/// Refuses a trade that pays in another currency than its underlying's.
fn require_own_currency(
    asset: &Asset,
    paid_in: usize,
    market: &MarketData,
    at: &Field,
) -> Checked<()> {
    let [own, paid] =
        [asset.currency, paid_in].map(|currency| quoted(&market.currencies.names()[currency]));
    at.require(
        asset.currency == paid_in,
        format_args!("makes a quanto, since {} is in {own} and the trade pays in {paid}: this route prices none, but `price/quanto` does", asset.label()),
    )
}

fn check_currency(
    name: Option<&String>,
    asset: &Asset,
    market: &MarketData,
    at: &Field,
) -> Checked<()> {
    let Some(name) = name else { return Ok(()) };
    let at = at.at("currency");
    require_own_currency(asset, market.currencies.check_name(name, "currency", &at)?, market, &at)
}

fn require_lognormal(asset: &Asset, at: &Field) -> Checked<()> {
    at.require(
        asset.is_lognormal(),
        format_args!("is {}, which has a smile: on this route, a trade on a path or on two underlyings needs `black_scholes`", asset.label()),
    )
}

impl OnOne {
    fn check(
        &self,
        market: &MarketData,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Option<(Contract, f64)>> {
        let field = at.at("underlying");
        let place = match &self.underlying {
            Some(name) => market.assets.check_name(name, "asset or pair", &field)?,
            None if market.assets.len() == 1 => 0,
            None => return Err(field.refuse("is missing: name an asset or a pair of the market")),
        };
        let asset = &*market.assets[place];
        check_currency(self.currency.as_ref(), asset, market, at)?;
        let on_path = |terms: &path_dependent::Terms| {
            require_lognormal(asset, &field)?;
            field.require(
                asset.forwards.has_spot(),
                "has a `forward`, and a trade on a path needs a `spot`",
            )?;
            let rates = crate::quotes::Rates::known(asset.forwards.rate().clone());
            let (contract, expiry) = terms.check_with(
                Ok((asset, &rates)),
                |time, at| today.signed_years(time, at),
                at,
            )?;
            if expiry < 0.0 {
                return Ok((Contract::Expired, 0.0));
            }
            let contract = contract.after(0.0).at_spot(asset.forwards.spot());
            Ok((Contract::OnPath(place, contract.into()), expiry))
        };
        let checked = match &self.terms {
            OneAssetTerms::Vanilla(terms) if today.is_past(terms.expiry()) => return Ok(None),
            OneAssetTerms::Vanilla(terms) => terms
                .check(Ok(asset), today, at)
                .map(|(own, expiry)| (Contract::Vanilla(place, own), expiry)),
            OneAssetTerms::OnPath(path_dependent::Terms::Forward { strike, expiry }) => {
                let strike = at.at("strike").amount(*strike);
                let expiry = today.years(expiry, &at.at("expiry"))?;
                asset.forwards.check_expiry(expiry, &at.at("expiry"))?;
                Ok((Contract::Forward { asset: place, strike: strike? }, expiry))
            }
            OneAssetTerms::OnPath(terms) => on_path(terms),
        };
        checked.map(Some)
    }
}

impl OnTwo {
    fn check(
        &self,
        market: &MarketData,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Option<(Contract, f64)>> {
        let field = at.at("underlyings");
        let [first, second] = &self.underlyings[..] else {
            return Err(
                field.refuse(format_args!("must have 2 names, not {}", self.underlyings.len()))
            );
        };
        let places = field.both([first, second], |name, at| {
            market.assets.check_name(name, "asset or pair", at)
        })?;
        field.at(1).require(places[0] != places[1], "must differ from the first")?;
        let assets = places.map(|place| &*market.assets[place]);
        check_currency(self.currency.as_ref(), assets[0], market, at)?;
        require_own_currency(assets[1], assets[0].currency, market, &field.at(1))?;
        if today.is_past(self.terms.expiry()) {
            return Ok(None);
        }
        field.both(assets, require_lognormal)?;
        let (contract, expiry) = self.terms.check(Ok(&market.alone(&places)), today, at)?;
        Ok(Some((Contract::OnTwo(places, contract), expiry)))
    }
}

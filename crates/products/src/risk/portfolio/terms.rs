//! Trades that name their underlyings, as a request gives them.

use serde::Deserialize;
use utoipa::ToSchema;

use super::contract::{Contract, NEAR_TODAY, OnAssets, Product};
use super::explain::Previous;
use super::solve::Solve;
use crate::base::{Checked, Field, Pointer};
use crate::engines::grid::{Flow, Payoff};
use crate::market::MarketData;
use crate::models::Asset;
use crate::products::vanilla::Vanilla;
use crate::products::{
    asian, autocallable, path_dependent, rainbow, scripted, swaps, vanilla, variance_swap,
};
use crate::quotes::Rates;
use crate::time::AsOf;

const MAX_UNDERLYINGS: usize = 100;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Terms {
    OnRates(#[schema(inline)] swaps::Terms),
    OnAssets(#[schema(inline)] OnAssetsTerms),
}

#[derive(Debug, Deserialize, ToSchema)]
pub struct OnAssetsTerms {
    #[serde(flatten)]
    #[schema(inline)]
    terms: ProductTerms,
    /// The name of an asset or a pair of the market. It may be left out if the market has only one.
    underlying: Option<String>,
    /// The names of up to 100 assets or pairs, in place of `underlying`.
    underlyings: Option<Vec<String>>,
    /// The currency that the trade pays in. Default: that of its first underlying, which for a pair is the second one.
    /// An underlying in another currency is a quanto at the rate 1.
    currency: Option<String>,
    /// Finds the value of one term at which the position has a given price.
    solve: Option<Solve>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
enum ProductTerms {
    Vanilla(#[schema(inline)] vanilla::Terms),
    OnPath(#[schema(inline)] path_dependent::Terms),
    Rainbow(#[schema(inline)] rainbow::Terms),
    Other(#[schema(inline)] OtherTerms),
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
enum OtherTerms {
    /// A call or a put on the average of a price, or of a weighted sum of prices.
    Asian(#[schema(inline)] asian::Terms),
    /// Pays the realized variance less that of its strike.
    VarianceSwap(#[schema(inline)] variance_swap::Terms),
    /// A note that pays coupons while its performance is high enough, and ends early at a call level.
    Autocallable(#[schema(inline)] autocallable::Terms),
    /// Any payoff, as a list of events that are made of formulas.
    Scripted(#[schema(inline)] scripted::Terms),
}

/// What the trades of a request are checked against.
pub struct Setting<'a> {
    pub market: &'a MarketData,
    pub today: &'a AsOf,
    /// The market's list of pairs.
    pub pairs: Pointer,
    pub previous: Option<&'a Previous>,
    /// Whether vega is wanted by moneyness, which gives every asset a smile.
    pub moves_skews: bool,
}

/// A contract, and the time of its last payment.
type Timed = (Contract, f64);

impl Terms {
    /// Gives the trade as it stands today, and as it stood in the previous market if there is one.
    pub fn check(&self, setting: &Setting, at: &Field) -> Checked<(Timed, Option<Timed>)> {
        let Setting { market, today, previous, .. } = *setting;
        let (now, earlier) = match self {
            Self::OnRates(terms) => {
                let date = today.date(at)?;
                let as_of = |market, day| {
                    let live = terms.check(market, day, date, at)?;
                    Ok(live.map_or((Contract::Expired, 0.0), |(own, end)| {
                        (Contract::OnRates(own), end)
                    }))
                };
                (
                    as_of(market, date)?,
                    previous.map(|own| as_of(&own.market, own.date)).transpose()?,
                )
            }
            Self::OnAssets(terms) => {
                let own = terms.check(setting, at)?;
                let earlier = previous.map(|previous| own.as_of(&previous.market, -previous.years));
                (own.as_of(market, 0.0), earlier)
            }
        };
        setting.require_support(&now, market, at)?;
        if let Some((previous, earlier)) = previous.zip(earlier.as_ref()) {
            previous.require_spots(earlier.0.dependencies(market).spots(market), at)?;
            setting.require_support(earlier, &previous.market, at)?;
        }
        Ok((now, earlier))
    }
}

impl Setting<'_> {
    /// Refuses a trade that a market cannot price.
    fn require_support(
        &self,
        (contract, end): &Timed,
        market: &MarketData,
        at: &Field,
    ) -> Checked<()> {
        let of_underlyings = contract.on_assets().into_iter().flat_map(|own| &own.underlyings);
        for currency in contract
            .currencies()
            .into_iter()
            .chain(of_underlyings.map(|&asset| market.assets[asset].currency))
        {
            market.check_currency(currency, *end, self.pairs, at)?;
        }
        let Some(own) = contract.on_assets() else { return Ok(()) };
        let expiry = own.product.events()[1];
        let field = at.at("expiry");
        let field =
            if matches!(own.product, Product::Asian(_) | Product::Note(_) | Product::Script(_)) {
                at
            } else {
                &field
            };
        if own.follows_smile(market) {
            let asset = &market.assets[own.underlyings[0]];
            return match own.product {
                Product::OnPath(_) => asset.forwards.check_expiry(expiry, field).map(drop),
                Product::VarianceSwap(_) => require_positive(asset, expiry, field),
                _ => asset.check_expiry(expiry, field).map(drop),
            };
        }
        let assets = contract.dependencies(market).assets;
        for asset in assets.iter().map(|&asset| &market.assets[asset]) {
            require_positive(asset, expiry, field)?;
            if asset.lognormal_variance(expiry).is_some() {
                asset.check_marginal(expiry, field)?;
            }
        }
        let is_flat = || {
            !self.moves_skews
                && assets
                    .iter()
                    .all(|&asset| market.assets[asset].lognormal_variance(1.0).is_some())
        };
        let fault = match &own.product {
            Product::VarianceSwap(_) => {
                "makes a quanto, and a variance swap must pay in its underlying's currency"
            }
            Product::OnPath(on_path)
                if on_path.is_exercisable() && own.is_quanto(market) && !is_flat() =>
            {
                "makes a quanto with early exercise. That needs `black_scholes` for the underlying and its pairs, and no buckets by `moneyness`"
            }
            _ => return Ok(()),
        };
        Err(at.at("currency").refuse(fault))
    }
}

fn require_positive(asset: &Asset, expiry: f64, at: &Field) -> Checked<()> {
    let forward = asset.check_expiry(expiry, at)?.forward;
    at.require(
        forward.min(asset.forwards.spot()) > 0.0,
        format_args!(
            "needs {} to have a spot and forwards above 0, since the trade follows its logarithm",
            asset.label()
        ),
    )
}

impl OnAssets {
    /// The trade in a market that is `elapsed` years from the request's.
    fn as_of(&self, market: &MarketData, elapsed: f64) -> Timed {
        let Some(product) = self.product.after(elapsed, || self.spots(market)) else {
            return (Contract::Expired, 0.0);
        };
        let end =
            if let Product::Note(note) = &product { note.last_payment() } else { product.expiry() };
        let product = product.at_spots(|| self.spots(market), NEAR_TODAY);
        (Contract::OnAssets(Self { product, underlyings: self.underlyings.clone(), ..*self }), end)
    }
}

impl OnAssetsTerms {
    /// The indices of the underlyings, and the name of the field that gives them.
    fn check_underlyings(
        &self,
        market: &MarketData,
        at: &Field,
    ) -> Checked<(Vec<usize>, &'static str)> {
        let find = |name: &String, at: &Field| market.assets.check_name(name, "asset or pair", at);
        let (one, several) = (at.at("underlying"), at.at("underlyings"));
        match (&self.underlying, &self.underlyings) {
            (Some(_), Some(_)) => Err(several.refuse("cannot be given together with `underlying`")),
            (Some(name), None) => Ok((vec![find(name, &one)?], "underlying")),
            (None, Some(names)) => {
                several.require(!names.is_empty(), "needs at least one name")?;
                several.at_most(names.len(), MAX_UNDERLYINGS, "names")?;
                let places = several.each(names, find)?;
                match (0..places.len()).find(|&place| places[..place].contains(&places[place])) {
                    Some(place) => {
                        Err(several.at(place).refuse("must differ from the names before it"))
                    }
                    None => Ok((places, "underlyings")),
                }
            }
            (None, None) if market.assets.len() == 1 => Ok((vec![0], "underlying")),
            (None, None) => {
                let is_on_one = matches!(
                    self.terms,
                    ProductTerms::Vanilla(_)
                        | ProductTerms::OnPath(_)
                        | ProductTerms::Other(OtherTerms::VarianceSwap(_) | OtherTerms::Asian(_))
                );
                Err(if is_on_one {
                    one.refuse("is missing: name an asset or a pair of the market")
                } else {
                    several.refuse("is missing: name assets or pairs of the market")
                })
            }
        }
    }

    /// The trade with all its times, past ones too, before it has seen any spot.
    fn check(&self, &Setting { market, today, .. }: &Setting, at: &Field) -> Checked<OnAssets> {
        let currency = self
            .currency
            .as_ref()
            .map(|name| market.currencies.check_name(name, "currency", &at.at("currency")));
        let (underlyings, name) = self.check_underlyings(market, at)?;
        let names = at.at(name);
        let assets = Vec::from_iter(underlyings.iter().map(|&asset| &*market.assets[asset]));
        let of_one = || {
            names.require(assets.len() == 1, format_args!("must have 1 name, not {}", assets.len()))
        };
        let expiry = |time| today.signed_years(time, &at.at("expiry"));
        let product = match &self.terms {
            ProductTerms::Vanilla(terms) => {
                let (contract, expiry) = (terms.contract(at), expiry(terms.expiry()));
                of_one()
                    .and(Ok(Product::Vanilla(Vanilla { contract: contract?, expiry: expiry? })))?
            }
            ProductTerms::OnPath(path_dependent::Terms::Forward { strike, expiry: time }) => {
                let (strike, time) = (at.at("strike").amount(*strike), expiry(time));
                let flow = Flow {
                    time: time?,
                    payoff: Payoff::Forward { strike: strike? },
                    quantity: 1.0,
                };
                of_one().map(|()| Product::OnPath(path_dependent::Contract::plain(flow).into()))?
            }
            ProductTerms::OnPath(terms) => {
                of_one()?;
                names.require(
                    assets[0].forwards.has_spot(),
                    "has a `forward`, and this trade needs a `spot`",
                )?;
                let rates = Rates::known(assets[0].forwards.rate().clone());
                let years = |time: &_, at: &Field| today.signed_years(time, at);
                let (contract, expiry) = terms.check_with(Ok((assets[0], &rates)), years, at)?;
                // A trade that was knocked out has no flow left to say when it would have expired.
                let lapsed = Flow { time: expiry, payoff: Payoff::Cash, quantity: 0.0 };
                Product::OnPath(
                    if contract.main_flow().is_some() {
                        contract
                    } else {
                        path_dependent::Contract::plain(lapsed)
                    }
                    .into(),
                )
            }
            ProductTerms::Rainbow(terms) => {
                Product::Rainbow(terms.check(&assets, &names, today, at)?.into())
            }
            ProductTerms::Other(OtherTerms::Asian(terms)) => {
                Product::Asian(terms.check(assets.len(), today, at)?.into())
            }
            ProductTerms::Other(OtherTerms::VarianceSwap(terms)) => {
                of_one().and(Ok(Product::VarianceSwap(terms.check(today, at)?.into())))?
            }
            ProductTerms::Other(OtherTerms::Scripted(terms)) => {
                Product::Script(terms.check(&assets, today, at)?.into())
            }
            ProductTerms::Other(OtherTerms::Autocallable(terms)) => {
                let note = terms.check(&assets, today, at)?;
                if note.awaits_payment() {
                    at.warn_of_each("payment_pending", "an observation has passed and is not yet paid. The price leaves out what it decided.");
                }
                Product::Note(note.into())
            }
        };
        let solve = self.solve.map(|solve| solve.check(&product, &at.at("solve"))).transpose()?;
        Ok(OnAssets {
            product,
            currency: currency.transpose()?.unwrap_or(assets[0].currency),
            underlyings,
            solve,
        })
    }
}

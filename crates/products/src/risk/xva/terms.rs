//! The trades of netting sets, as a request gives them.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field, Pointer, quoted};
use crate::engines::grid::{Flow, Payoff};
use crate::market::MarketData;
use crate::products::{path_dependent, swaps};
use crate::time::AsOf;

#[derive(Debug, Deserialize, ToSchema)]
pub struct Terms {
    #[serde(flatten)]
    #[schema(inline)]
    terms: AnyTerms,
    /// The `name` of the trade's netting set. It may be left out if the request, or the counterparty, has only one.
    pub netting_set: Option<String>,
    /// The name of a credit of the market. A counterparty that has no set in `netting_sets` is given one.
    pub counterparty: Option<String>,
    /// Whether the trade is being quoted. It counts in its set, and `incremental` is what it adds. Default false.
    pub new: Option<bool>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
enum AnyTerms {
    OnRates(#[schema(inline)] swaps::Terms),
    OnAsset(#[schema(inline)] OnAssetTerms),
}

#[derive(Debug, Deserialize, ToSchema)]
struct OnAssetTerms {
    #[serde(flatten)]
    #[schema(inline)]
    terms: path_dependent::Terms,
    /// The name of an asset or a pair of the market. It may be left out if the market has only one.
    underlying: Option<String>,
    /// The currency that the trade pays in. It must be that of the underlying, which for a pair is the second one.
    currency: Option<String>,
}

#[derive(Clone)]
pub enum Contract {
    Expired,
    OnRates(swaps::Contract),
    OnAsset(usize, Box<path_dependent::Contract>),
}

/// What the trades of a request are checked against.
pub struct Setting<'a> {
    pub market: &'a MarketData,
    pub today: &'a AsOf,
    /// The market's list of pairs.
    pub pairs: Pointer,
}

impl Terms {
    /// Gives the contract and the time of its last payment.
    pub fn check(&self, setting: &Setting, at: &Field) -> Checked<(Contract, f64)> {
        let Setting { market, today, pairs } = *setting;
        let live = match &self.terms {
            AnyTerms::OnRates(terms) => {
                let date = today.date(at)?;
                terms.check(market, date, date, at)?.map(|(own, end)| (Contract::OnRates(own), end))
            }
            AnyTerms::OnAsset(terms) => terms.check(setting, at)?,
        };
        let Some((contract, end)) = live else {
            at.warn_of_each("expired", "it has expired, so it is worth 0.");
            return Ok((Contract::Expired, 0.0));
        };
        contract
            .currencies(market)
            .into_iter()
            .try_for_each(|currency| market.check_currency(currency, end, pairs, at))?;
        let last_exercise = match &contract {
            Contract::OnRates(swaps::Contract::Swaption(own)) if !own.is_physical => {
                own.exercise_dates.last().zip(today.date(at).ok())
            }
            _ => None,
        };
        let end = last_exercise.map_or(end, |(date, today)| date.years_from(today));
        Ok((contract, end))
    }
}

impl OnAssetTerms {
    fn check(
        &self,
        &Setting { market, today, .. }: &Setting,
        at: &Field,
    ) -> Checked<Option<(Contract, f64)>> {
        let field = at.at("underlying");
        let index = match &self.underlying {
            Some(name) => market.assets.check_name(name, "asset or pair", &field)?,
            None => field
                .require(
                    market.assets.len() == 1,
                    "is missing: name an asset or a pair of the market",
                )
                .map(|()| 0)?,
        };
        let asset = &*market.assets[index];
        let own = &market.currencies.names()[asset.currency];
        at.at("currency").require(
            self.currency.as_ref().is_none_or(|given| given == own),
            format_args!(
                "must be {}, in which the underlying is priced: a netting set takes no quantos",
                quoted(own)
            ),
        )?;
        field.require(asset.forwards.has_spot(), "has a `forward`, and paths need a `spot`")?;
        field.require(
            asset.forwards.spot() > 0.0,
            "needs a spot above 0, since paths follow its logarithm",
        )?;
        let rates = at.work(|_| market.rates_of(asset.currency))?;
        let (contract, expiry) = self.terms.check_with(
            Ok((asset, rates)),
            |time, at| today.signed_years(time, at),
            at,
        )?;
        let contract =
            Contract::OnAsset(index, contract.after(0.0).at_spot(asset.forwards.spot()).into());
        let has_foreign_rate = asset
            .foreign
            .is_some_and(|own| market.rates_of(own).is_ok_and(|own| own.is_stochastic()));
        field.require(
            !(has_foreign_rate && asset.is_plain_heston() && contract.may_need_grid(market)),
            "follows `heston` and has a stochastic foreign rate, and no grid takes both. Give the pair another model, or leave out the `short_rate` of the currency that it prices",
        )?;
        Ok((expiry >= 0.0).then_some((contract, expiry)))
    }
}

impl Contract {
    /// Every currency that it rests on.
    pub fn currencies(&self, market: &MarketData) -> Vec<usize> {
        match self {
            Self::Expired => Vec::new(),
            Self::OnRates(own) => own.swap().legs.iter().map(|leg| leg.currency).collect(),
            &Self::OnAsset(asset, _) => [market.assets[asset].currency]
                .into_iter()
                .chain(market.assets[asset].foreign)
                .collect(),
        }
    }

    /// Its asset and its one flow, if nothing can end it early.
    pub(super) fn plain(&self) -> Option<(usize, Flow)> {
        let Self::OnAsset(asset, own) = self else { return None };
        own.plain.filter(|_| own.terminable.is_none()).map(|flow| (*asset, flow))
    }

    /// Whether it may end early, or is an option on a smile.
    pub(super) fn may_need_grid(&self, market: &MarketData) -> bool {
        match (self, self.plain()) {
            (_, Some((asset, flow))) => {
                matches!(flow.payoff, Payoff::Option { .. })
                    && market.assets[asset].lognormal_variance(1.0).is_none()
            }
            (Self::OnAsset(_, own), None) => own.terminable.is_some(),
            _ => false,
        }
    }
}

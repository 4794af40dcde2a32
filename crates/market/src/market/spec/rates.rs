//! The currencies and the indices of a market.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::market::{Currency, CurveInputs, MarketData, Named, RateInputs, ShortRateInputs};
use crate::models::hull_white::{SwaptionQuote, Swaptions};
use crate::quotes::index::{Fixing, Fixings, Index};
use crate::quotes::{Curve, CurveSpec, HullWhite, Rates, VolatilitySpec};
use crate::time::{AsOf, Time};

/// A currency and its interest rates.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = MarketCurrency)]
pub struct CurrencySpec {
    /// Its name. An index needs its currency under the ISO code, such as `USD`.
    pub name: String,
    /// The curve that discounts it.
    pub rate: CurveSpec,
    /// The Hull-White model for its swaptions, caps and floors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub short_rate: Option<ShortRateSpec>,
}

/// A Hull-White short rate that reprices the currency's curve.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = MarketShortRate)]
pub struct ShortRateSpec {
    /// The speed of mean reversion, per year, not negative.
    pub mean_reversion: f64,
    /// The volatility. Give this or `swaptions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub volatility: Option<VolatilitySpec>,
    /// From 1 to 200 quotes with different expiries, which the volatility is fitted to exactly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub swaptions: Option<Vec<SwaptionQuote>>,
}

/// A floating rate's own curve and its past.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = MarketIndex)]
pub struct IndexSpec {
    /// Which index this is.
    pub name: Index,
    /// The curve that projects it. Quotes are discounted on its currency's `rate`. Default: that `rate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curve: Option<CurveSpec>,
    /// Up to 50,000 past rates, in any order. Those of running coupons are needed, and today's is used if given.
    #[serde(skip_serializing_if = "Option::is_none")]
    fixings: Option<Vec<Fixing>>,
}

/// A curve and its inputs. `index` is needed only for quotes, and `discount` only if it is another curve.
fn check_curve(
    spec: &CurveSpec,
    index: impl FnOnce(Option<Index>, &Field) -> Checked<Index>,
    (currency, discount): (usize, Option<&Curve>),
    today: &AsOf,
    at: &Field,
) -> Checked<(Curve, CurveInputs)> {
    let CurveSpec::Quotes(quotes) = spec else {
        let curve = spec.check(today, at)?;
        let labels = spec.labels(&curve).into();
        return Ok((curve, CurveInputs { currency, labels, quotes: None }));
    };
    let bootstrap = quotes.check(Some(index(quotes.index, &at.at("index"))?), today, at)?;
    let curve = at.work(|context| bootstrap.solve_once(discount, context))?;
    let labels = bootstrap.places.iter().map(|&place| quotes.quotes[place].label()).collect();
    Ok((curve, CurveInputs { currency, labels, quotes: Some(bootstrap) }))
}

impl ShortRateSpec {
    /// A model that is still to be fitted has no volatility yet.
    fn check(
        &self,
        currency: &str,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(HullWhite, ShortRateInputs)> {
        let model = |volatility| HullWhite::check(self.mean_reversion, volatility, today, at);
        match (&self.volatility, &self.swaptions) {
            (Some(volatility), None) => {
                let labels = match volatility {
                    VolatilitySpec::Flat(_) => [Time::Text("all".into())].into(),
                    VolatilitySpec::Steps(steps) => steps.times[..].into(),
                };
                Ok((model(volatility)?, ShortRateInputs { labels, quotes: None }))
            }
            (None, Some(quotes)) => {
                let model = model(&VolatilitySpec::Flat(0.0));
                let swaptions = Swaptions::check(quotes, currency, today, &at.at("swaptions"))?;
                let labels = swaptions.places.iter().map(|&place| quotes[place].label()).collect();
                Ok((model?, ShortRateInputs { labels, quotes: Some(swaptions) }))
            }
            (None, None) => {
                Err(at.at("volatility").refuse("is missing: give `volatility` or `swaptions`"))
            }
            (Some(_), Some(_)) => {
                Err(at.at("swaptions").refuse("cannot be given together with `volatility`"))
            }
        }
    }
}

/// A market that has only its rates. The lists are fields of the object `at`.
pub fn check(
    currencies: &[CurrencySpec],
    indices: &[IndexSpec],
    today: &AsOf,
    at: &Field,
) -> Checked<MarketData> {
    let mut inputs = RateInputs::default();
    let rates = at.at("currencies").each(currencies.iter().enumerate(), |(place, spec), at| {
        let index = |given, at: &Field| Index::check_for(given, &spec.name, at);
        let curve = check_curve(&spec.rate, index, (place, None), today, &at.at("rate"));
        let short_rate =
            spec.short_rate.as_ref().map(|own| own.check(&spec.name, today, &at.at("short_rate")));
        let (noise, short_rate) = short_rate.transpose()?.unzip();
        let (curve, made_from) = curve?;
        inputs.curves.push(made_from);
        inputs.short_rates.push(short_rate);
        Ok(Rates::fitted(curve, noise.unwrap_or(HullWhite::constant(0.0, 0.0))))
    });
    let fixings = at.at("indices").each(indices, |IndexSpec { name, curve, fixings }, at| {
        let fixings =
            fixings.as_ref().map(|all| Fixings::check(all, *name, today, &at.at("fixings")));
        let currency = currencies.iter().position(|own| own.name == name.currency());
        let currency = currency.ok_or_else(|| name.refuse_without_currency(&at.at("name")))?;
        if let Some(spec) = curve {
            let index = |given: Option<Index>, at: &Field| {
                at.require(
                    given.is_none_or(|given| given == *name),
                    format_args!("must be {name}, or be left out"),
                )?;
                Ok(*name)
            };
            let discount = crate::base::borrowed(&rates)?[currency].curve();
            let (curve, made_from) =
                check_curve(spec, index, (currency, Some(&discount)), today, &at.at("curve"))?;
            inputs.curves.push(made_from);
            inputs.projections.push((*name, curve));
        }
        Ok((*name, fixings.transpose()?.unwrap_or_default()))
    });
    inputs.fixings = Arc::new(fixings?);
    let rates: Vec<Currency> = rates?.into_iter().map(Currency::ShortRate).collect();
    let mut market = MarketData::new(rates[0].clone(), []);
    market.currencies = Named::new(currencies.iter().map(|own| &own.name).zip(rates));
    market.inputs = Arc::new(inputs);
    at.each(0..currencies.len(), |currency, at| at.work(|_| market.refit_short_rate(currency)))?;
    Ok(market)
}

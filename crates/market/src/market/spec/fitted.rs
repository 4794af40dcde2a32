//! A market with its fits in place of its quotes, and each quote as those fits give it.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::MarketSpec;
use crate::base::{Checked, Field, Pointer, Result};
use crate::market::MarketData;
use crate::quotes::credit::CreditSpec;
use crate::quotes::leg::Curves;
use crate::time::AsOf;

/// One quote of the request.
#[derive(Serialize, ToSchema)]
pub struct RepricedQuote {
    /// The quote's place in the request, as a JSON Pointer.
    pointer: String,
    /// The quoted rate, normal volatility, spread or upfront.
    market: f64,
    /// What the fitted market gives for it, in the same unit.
    model: f64,
}

/// Quotes in the order of their list, from each one's index there, its value and the model's.
fn in_order(
    list: Pointer,
    quotes: impl Iterator<Item = ((usize, f64), f64)>,
) -> impl Iterator<Item = RepricedQuote> {
    let mut quotes = Vec::from_iter(quotes);
    quotes.sort_by_key(|&((place, _), _)| place);
    quotes.into_iter().map(move |((place, market), model)| RepricedQuote {
        pointer: list.at(place).into(),
        market,
        model,
    })
}

fn rate_quotes(market: &MarketData) -> Result<Vec<RepricedQuote>> {
    let curves = market.curves()?;
    let mut all = Vec::new();
    for (inputs, projection) in zip(&market.inputs.curves, &curves) {
        let Some(quotes) = &inputs.quotes else { continue };
        let model = quotes.par_rates(Curves { discount: &curves[inputs.currency], projection });
        all.extend(in_order(
            quotes.pointer,
            zip(quotes.places.to_vec(), quotes.rates.clone()).zip(model),
        ));
    }
    for (currency, inputs) in market.inputs.short_rates.iter().enumerate() {
        let Some(quotes) = inputs.as_ref().and_then(|inputs| inputs.quotes.as_ref()) else {
            continue;
        };
        let projection = |index| curves[market.projection(index, currency)].clone();
        let model =
            quotes.repriced(&market.rates_of(currency)?.noise, &curves[currency], &projection);
        all.extend(in_order(
            quotes.pointer,
            zip(quotes.places.to_vec(), quotes.volatilities.clone()).zip(model),
        ));
    }
    Ok(all)
}

impl MarketSpec {
    pub fn fitted(mut self, today: &AsOf, at: &Field) -> Checked<(Self, Vec<RepricedQuote>)> {
        let (market, of_credits) = self.build(today, at)?;
        let mut quotes = at.work(|_| rate_quotes(&market))?;
        let curves = at.work(|_| market.curves())?;
        for (place, currency) in self.currencies.iter_mut().enumerate() {
            currency.rate = (&curves[place]).into();
            if let Some(short_rate) =
                currency.short_rate.as_mut().filter(|own| own.swaptions.is_some())
            {
                short_rate.volatility = Some((&at.work(|_| market.rates_of(place))?.noise).into());
                short_rate.swaptions = None;
            }
        }
        let projections =
            self.indices.iter_mut().flatten().filter_map(|index| index.curve.as_mut());
        zip(projections, &curves[market.currencies.len()..])
            .for_each(|(spec, curve)| *spec = curve.into());
        for (spec, asset) in zip(self.assets.iter_mut().flatten(), &*market.assets) {
            spec.dividend_yield
                .iter_mut()
                .for_each(|own| *own = asset.forwards.dividend_yield().into());
        }
        for (place, (spec, repriced)) in
            zip(self.credits.iter_mut().flatten(), of_credits).enumerate()
        {
            let list = at.pointer().at("credits").at(place).at("cds");
            quotes.extend(in_order(
                list,
                repriced.iter().map(|own| ((own.place, own.market), own.model)),
            ));
            if spec.cds.take().is_some() {
                spec.hazard = CreditSpec::from(&*market.credits[place]).hazard;
                spec.convention = None;
            }
        }
        Ok((self, quotes))
    }
}

//! The result of a calibration for one quote.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::Id;
use crate::engines::smile_fit::Comparison;
use crate::engines::smile_fit::Quote;
use crate::engines::smile_fit::ResolvedQuote;
use crate::math::Estimate;
use crate::quotes::chain::{Listed, Quoting};
use crate::quotes::{Convention, OptionType};

/// The market and the model, compared at one quote.
#[derive(Serialize, ToSchema)]
#[schema(as = FittedQuote)]
pub struct Row {
    /// The quote's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// The time to expiry, in years. It is negative for an expired row of a file.
    expiry: f64,
    /// The strike, in price units.
    strike: f64,
    /// The type of option that `market_price` and `model_price` refer to.
    option: OptionType,
    /// The market's implied volatility per √year, in the convention of the quotes. It is 0 for a quote left out.
    market_volatility: f64,
    /// The model's implied volatility, in the same convention. If there is none, it is omitted with a warning.
    #[serde(skip_serializing_if = "Option::is_none")]
    model_volatility: Option<f64>,
    /// Today's market price, in price units.
    market_price: f64,
    /// Today's model price, in price units. For an American option it includes the market's early exercise premium.
    model_price: f64,
    /// For a fitted quote with a bid and an ask, whether `model_price` lies between them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inside_spread: Option<bool>,
}

impl Row {
    /// The comparisons in `found` are for the shifted asset: its price plus the quoting `shift`.
    pub fn all(
        quotes: Vec<Quote>,
        resolved: &[ResolvedQuote],
        found: Vec<Comparison>,
        quoting: Quoting,
        shift: f64,
    ) -> Vec<Self> {
        let row = |((quote, resolved), comparison): ((Quote, &ResolvedQuote), Comparison)| {
            let ResolvedQuote {
                listed: listed @ Listed { expiry, strike, option, .. },
                at_expiry,
                volatility,
                ..
            } = *resolved;
            let european = listed.european(volatility, quoting, &at_expiry);
            let market_price = if resolved.has_price { listed.price } else { european };
            let premium =
                if listed.is_american && volatility > 0.0 { market_price - european } else { 0.0 };
            let model_price = at_expiry.discount
                * (comparison.time_value + option.payoff(at_expiry.forward, strike))
                + premium;
            let model_volatility = match (quoting.convention, quoting.shift)
                == (Convention::Black, shift)
            {
                true => comparison.model_volatility(),
                false => quoting
                    .of_time_value(Estimate::new(comparison.time_value, 0.0), strike, &at_expiry)
                    .ok()
                    .map(|found| found.value),
            };
            let inside_spread = listed
                .spread
                .filter(|_| volatility > 0.0)
                .map(|spread| (model_price - market_price).abs() <= 0.5 * spread);
            Self {
                id: quote.id,
                expiry,
                strike,
                option,
                market_volatility: volatility,
                model_volatility,
                market_price,
                model_price,
                inside_spread,
            }
        };
        zip(zip(quotes, resolved), found).map(row).collect()
    }

    /// The model's volatility less the market's, or `None` if the quote was left out.
    pub fn miss(&self) -> Option<f64> {
        (self.market_volatility > 0.0)
            .then(|| self.model_volatility.unwrap_or(0.0) - self.market_volatility)
    }
}

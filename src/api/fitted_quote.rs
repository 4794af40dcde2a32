//! What a calibration says of a quote.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::Id;
use crate::engines::smile_fit::Comparison;
use crate::engines::smile_fit::Placed;
use crate::engines::smile_fit::Quote;
use crate::math::Estimate;
use crate::quotes::chain::{Listed, Quoting};
use crate::quotes::{Convention, OptionType};

/// The market against the model at one quote.
#[derive(Serialize, ToSchema)]
#[schema(as = FittedQuote)]
pub struct Row {
    /// The quote's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// In years; negative for a row of a file that has expired.
    expiry: f64,
    /// In price units.
    strike: f64,
    /// The option that the two prices are of.
    option: OptionType,
    /// Per √year, in the convention of the quotes; 0 for a quote that was left out.
    market_volatility: f64,
    /// The same in the model. Left out with a warning if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    model_volatility: Option<f64>,
    /// Today's price, in price units.
    market_price: f64,
    /// Today's price, in price units. An American option gets the market's premium for early exercise.
    model_price: f64,
    /// For a bid and an ask that were fitted: whether `model_price` is between them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inside_spread: Option<bool>,
}

impl Row {
    /// The comparisons are in the asset plus `shift`.
    pub fn all(
        quotes: Vec<Quote>,
        placed: &[Placed],
        found: Vec<Comparison>,
        quoting: Quoting,
        shift: f64,
    ) -> Vec<Self> {
        let row = |((quote, placed), comparison): ((Quote, &Placed), Comparison)| {
            let Placed {
                listed: listed @ Listed { expiry, strike, option, .. },
                at_expiry,
                volatility,
                ..
            } = *placed;
            let european = listed.european(volatility, quoting, &at_expiry);
            let market_price = if placed.has_price { listed.price } else { european };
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
        zip(zip(quotes, placed), found).map(row).collect()
    }

    /// In volatility, if the quote counts.
    pub fn miss(&self) -> Option<f64> {
        (self.market_volatility > 0.0)
            .then(|| self.model_volatility.unwrap_or(0.0) - self.market_volatility)
    }
}

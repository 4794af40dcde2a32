//! A market quote of a European option, and what a calibration says of it.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::position::Id;
use crate::base::{Checked, Field, Shown};
use crate::market::{Convention, Horizon, OptionType, Status, Time};
use crate::models::{MAX_VOLATILITY, Setting, Smile, SmilePoint};
use crate::products::vanilla::calibration::Comparison;

/// One European option, by `volatility` or by `price` and `option`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SmileQuote)]
pub struct Quote {
    /// A label, echoed in the response.
    id: Option<Id>,
    /// When it pays.
    expiry: Time,
    /// In price units.
    strike: f64,
    /// Black's volatility, as a decimal per √year.
    volatility: Option<f64>,
    /// Today's price of one option, in price units.
    price: Option<f64>,
    /// Call or put. Needed with `price`; otherwise the one out of the money by default.
    option: Option<OptionType>,
    /// What its squared error is multiplied by; 0 leaves it out of the fit. Default 1.
    weight: Option<f64>,
}

/// The market against the model at one quote.
#[derive(Serialize, ToSchema)]
#[schema(as = FittedQuote)]
pub struct Row {
    /// The quote's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// In years.
    expiry: f64,
    /// In price units.
    strike: f64,
    /// The option that the two prices are of.
    option: OptionType,
    /// Black's volatility, as a decimal per √year; 0 for a price with no time value.
    market_volatility: f64,
    /// Black's volatility, as a decimal per √year. Left out with a warning if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    model_volatility: Option<f64>,
    /// Today's price, in price units.
    market_price: f64,
    /// Today's price, in price units.
    model_price: f64,
}

impl Quote {
    /// Gives them all in order, and those that count in a fit.
    pub fn check_all(
        quotes: &[Self],
        setting: Setting,
        at: &Field,
    ) -> Checked<(Vec<SmilePoint>, Smile)> {
        let points = at.each(quotes, |quote, at| quote.check(setting, at))?;
        let smile = Smile::new(&points).ok_or_else(|| {
            at.refuse("needs at least one quote with a positive weight and some time value")
        })?;
        Ok((points, smile))
    }

    fn check(&self, setting: Setting, at: &Field) -> Checked<SmilePoint> {
        let horizon = setting.horizon(&self.expiry, &at.at("expiry"));
        let weight = at.at("weight").non_negative(self.weight.unwrap_or(1.0));
        let strike = at.at("strike").positive(self.strike);
        let volatility = match (self.volatility, self.price, self.option) {
            (Some(volatility), None, _) => {
                let field = at.at("volatility");
                field
                    .positive(volatility)
                    .and_then(|_| field.within(volatility, [0.0, MAX_VOLATILITY]))?
            }
            (None, Some(price), Some(option)) => {
                volatility_of(price, option, strike?, &horizon?, &at.at("price"))?
            }
            (None, Some(_), None) => {
                return Err(at.at("option").refuse("is missing: a `price` needs `call` or `put`"));
            }
            (None, None, _) => {
                return Err(at
                    .at("volatility")
                    .refuse("is missing: give `volatility`, or `price` and `option`"));
            }
            (Some(_), Some(_), _) => {
                return Err(at.at("price").refuse("cannot be given together with `volatility`"));
            }
        };
        Ok(SmilePoint {
            horizon: horizon?,
            strike: strike?,
            volatility,
            weight: if volatility > 0.0 { weight? } else { 0.0 },
        })
    }
}

fn volatility_of(
    price: f64,
    option: OptionType,
    strike: f64,
    horizon: &Horizon,
    at: &Field,
) -> Checked<f64> {
    let refuse = |status| {
        let [low, high] = Convention::Black
            .price_range(option, strike, horizon)
            .map(|limit| Shown::to_digits(horizon.discount * limit, 12));
        let fault =
            if status == Status::NotIdentifiable { "is too near an end of" } else { "is outside" };
        at.refuse(format_args!(
            "{fault} the no-arbitrage range, {low} to {high}, so it has no volatility"
        ))
    };
    let intrinsic = horizon.discount * option.payoff(horizon.forward, strike);
    match Convention::Black.of_quote(option, strike, price, horizon) {
        Err(Status::NotIdentifiable)
            if price - intrinsic < 1e-9 * horizon.discount * strike.min(horizon.forward) =>
        {
            at.warn("quote_left_out", "has no time value to tell a volatility by, so it counts in neither the fit nor its errors.");
            Ok(0.0)
        }
        found => found.map(|found| found.value).map_err(refuse),
    }
}

impl Row {
    pub fn all(quotes: Vec<Quote>, points: &[SmilePoint], found: Vec<Comparison>) -> Vec<Self> {
        let row = |((quote, point), comparison): ((Quote, &SmilePoint), Comparison)| {
            let Horizon { expiry, forward, discount, .. } = point.horizon;
            let option =
                quote.option.unwrap_or(OptionType::out_of_the_money(forward, point.strike));
            let [market_price, model_price] = [point.time_value(), comparison.time_value]
                .map(|value| discount * (value + option.payoff(forward, point.strike)));
            Self {
                id: quote.id,
                expiry,
                strike: point.strike,
                option,
                market_volatility: point.volatility,
                model_volatility: comparison.model_volatility(),
                market_price: quote.price.unwrap_or(market_price),
                model_price,
            }
        };
        zip(zip(quotes, points), found).map(row).collect()
    }
}

//! From an option's price to its volatility.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Claim, ExpiryData, OptionType, Valuation, bachelier, black};
use crate::math::Estimate;

/// A volatility is not reported if its price determines it only to a relative error above this.
const LOOSEST_VOLATILITY: f64 = 1e-2;

/// `solved`; `below_range` or `above_range` if the quote is outside the attainable prices;
/// `not_identifiable` if the price barely depends on the parameter, or several values give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Solved,
    BelowRange,
    AboveRange,
    NotIdentifiable,
}

impl Status {
    pub fn of<T>(implied: &Implied<T>) -> Self {
        implied.as_ref().map_or_else(|&status| status, |_| Self::Solved)
    }
}

/// A value backed out of a quote, or the reason why there is none.
pub type Implied<T> = Result<T, Status>;

/// `black` quotes a lognormal volatility, as a decimal per √year. `normal` quotes Bachelier's, in
/// price units per √year.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Convention {
    #[default]
    Black,
    Normal,
}

impl Convention {
    /// The undiscounted prices of an option at zero volatility and at infinite volatility.
    pub fn price_range(self, option: OptionType, strike: f64, at_expiry: &ExpiryData) -> [f64; 2] {
        let most_time_value = self.most_time_value(strike, at_expiry);
        let intrinsic = option.payoff(at_expiry.forward, strike);
        [intrinsic, intrinsic + most_time_value]
    }

    fn most_time_value(self, strike: f64, at_expiry: &ExpiryData) -> f64 {
        match self {
            _ if at_expiry.expiry == 0.0 => 0.0,
            Self::Black => at_expiry.forward.min(strike).max(0.0),
            Self::Normal => f64::INFINITY,
        }
    }

    /// The volatility of a quoted, discounted price.
    pub fn of_quote(
        self,
        option: OptionType,
        strike: f64,
        price: f64,
        at_expiry: &ExpiryData,
    ) -> Implied<Estimate> {
        let undiscounted = price / at_expiry.discount;
        let intrinsic = option.payoff(at_expiry.forward, strike);
        let subtracted = if intrinsic > 0.0 { at_expiry.forward.abs() } else { 0.0 };
        let rounding = 4.0 * f64::EPSILON * (undiscounted.abs() + subtracted);
        self.of_time_value(Estimate::new(undiscounted - intrinsic, rounding), strike, at_expiry)
    }

    /// The volatility of an undiscounted out-of-the-money price, with the error that it inherits.
    pub fn of_time_value(
        self,
        price: Estimate,
        strike: f64,
        at_expiry: &ExpiryData,
    ) -> Implied<Estimate> {
        let ExpiryData { expiry, forward, .. } = *at_expiry;
        let most = self.most_time_value(strike, at_expiry);
        if price.value < -price.error {
            return Err(Status::BelowRange);
        } else if price.value > most + price.error {
            return Err(Status::AboveRange);
        } else if price.value <= price.error || price.value >= most - price.error {
            return Err(Status::NotIdentifiable);
        }
        let volatility = match self {
            Self::Black => black::volatility(price.value, forward, strike, expiry),
            Self::Normal => bachelier::volatility(price.value, forward, strike, expiry),
        };
        let volatility = volatility.ok_or(Status::NotIdentifiable)?;
        let repriced = self.time_value(volatility, strike, at_expiry);
        let error =
            (price.error + repriced.price.error + (repriced.price.value - price.value).abs())
                / repriced.vega;
        if error < LOOSEST_VOLATILITY * volatility {
            Ok(Estimate::new(volatility, error))
        } else {
            Err(Status::NotIdentifiable)
        }
    }

    /// The undiscounted value of the out-of-the-money option at a volatility.
    pub fn time_value(self, volatility: f64, strike: f64, at_expiry: &ExpiryData) -> Valuation {
        let ExpiryData { expiry, forward, .. } = *at_expiry;
        let claim = Claim::european(OptionType::out_of_the_money(forward, strike), strike);
        match self {
            Self::Black => black::value(claim, forward, expiry, volatility),
            Self::Normal => bachelier::value(claim, forward, expiry, volatility),
        }
    }
}

//! A collateral agreement: what a call asks for, and the exposure that a balance leaves.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::math::elementary::larger;
use crate::time::{AsOf, Time};

/// One business day in years, with no calendar: five of them make a week.
pub const BUSINESS_DAY: f64 = 1.4 / 365.0;

/// A collateral agreement: each side posts what it owes beyond its threshold, with a margin call every business day.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Collateral)]
pub struct CollateralSpec {
    /// What the counterparty may owe unsecured, in price units.
    threshold: f64,
    /// What we may owe unsecured, in price units. Default `threshold`.
    own_threshold: Option<f64>,
    /// Which sides post collateral. Default `both`.
    posting: Option<Posting>,
    /// The minimum transfer amount, in price units: a call that would move the balance by less is not made. Default 0.
    minimum_transfer: Option<f64>,
    /// The margin period of risk: the age of the last call met. It may be in business days (`10BD`). Default 0.
    margin_period: Option<Time>,
    /// The amount added to the value on which calls are made, in price units: positive if we hold it. Default 0.
    independent_amount: Option<f64>,
    /// Today's collateral, in price units: positive if we hold it. Default: what a call today asks for.
    balance: Option<f64>,
    /// Whether the collateral that we post is segregated, and so safe from the counterparty's default. Default false.
    segregated: Option<bool>,
    /// What becomes of the trades' payments during the margin period. Default `paid`.
    flows: Option<Flows>,
}

/// `both` sides post collateral, or only the `counterparty`, or only we do (`own`).
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Posting {
    Both,
    Counterparty,
    Own,
}

/// After the last call, payments are still `paid`, or they are `withheld` by both sides.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = MarginPeriodFlows)]
enum Flows {
    Paid,
    Withheld,
}

#[derive(Clone, Copy, Debug)]
pub struct Collateral {
    pub is_agreed: bool,
    /// The counterparty's threshold and ours. It is infinite for a side that never posts.
    thresholds: [f64; 2],
    independent_amount: f64,
    /// A fixed balance that is held whatever the value.
    standing: f64,
    /// The least that counts as held against the counterparty's default: 0 if what we post is safe.
    least_held: f64,
    pub minimum_transfer: f64,
    pub margin_period: f64,
    pub opening_balance: Option<f64>,
    pub withholds_flows: bool,
}

impl CollateralSpec {
    pub fn check(spec: Option<Self>, today: &AsOf, at: &Field) -> Checked<Collateral> {
        let Some(spec) = spec else { return Ok(Collateral::NONE) };
        let [threshold, own_threshold, minimum_transfer] = [
            ("threshold", Some(spec.threshold)),
            ("own_threshold", spec.own_threshold),
            ("minimum_transfer", spec.minimum_transfer),
        ]
        .map(|(name, amount)| amount.map(|amount| at.at(name).non_negative(amount)).transpose());
        let [independent_amount, balance] =
            [("independent_amount", spec.independent_amount), ("balance", spec.balance)]
                .map(|(name, amount)| amount.map(|amount| at.at(name).amount(amount)).transpose());
        let margin_period = spec
            .margin_period
            .map_or(Ok(0.0), |period| years(period, today, &at.at("margin_period")));
        let threshold = threshold?;
        let own_threshold = own_threshold?;
        let margin_period = margin_period?;

        let posts = |side: Posting| {
            spec.posting.is_none_or(|posting| posting == Posting::Both || posting == side)
        };
        if own_threshold.is_some() && !posts(Posting::Own) {
            at.at("own_threshold").warn("unused_setting", "we do not post.");
        }
        let thresholds =
            [(Posting::Counterparty, threshold), (Posting::Own, own_threshold.or(threshold))];
        Ok(Collateral {
            is_agreed: true,
            thresholds: thresholds.map(|(side, threshold)| {
                threshold.filter(|_| posts(side)).unwrap_or(f64::INFINITY)
            }),
            independent_amount: independent_amount?.unwrap_or(0.0),
            standing: 0.0,
            least_held: if spec.segregated == Some(true) { 0.0 } else { f64::NEG_INFINITY },
            minimum_transfer: minimum_transfer?.unwrap_or(0.0),
            margin_period,
            opening_balance: balance?,
            withholds_flows: spec.flows == Some(Flows::Withheld) && margin_period > 0.0,
        })
    }
}

fn years(period: Time, today: &AsOf, at: &Field) -> Checked<f64> {
    let days = match &period {
        Time::Text(text) => {
            text.to_ascii_uppercase().strip_suffix("BD").and_then(|count| count.parse::<u32>().ok())
        }
        Time::Years(_) => None,
    };
    // With the operations in this order, 10BD gives exactly the same float as 2W.
    today.years(&days.map_or(period, |days| Time::Years(7.0 * f64::from(days) / 5.0 / 365.0)), at)
}

impl Collateral {
    const NONE: Self = Self {
        is_agreed: false,
        thresholds: [f64::INFINITY; 2],
        independent_amount: 0.0,
        standing: 0.0,
        least_held: f64::NEG_INFINITY,
        minimum_transfer: 0.0,
        margin_period: 0.0,
        opening_balance: None,
        withholds_flows: false,
    };

    /// Whether exposure depends only on the value at its own date, and is 0 when that value is 0.
    pub fn is_plain(self) -> bool {
        [self.margin_period, self.minimum_transfer, self.independent_amount] == [0.0; 3]
            && self.opening_balance.is_none()
    }

    /// Whether a call, from today's on, has been met by this date.
    pub fn has_been_called(self, date: f64) -> bool {
        date > 0.0 && date >= self.margin_period * (1.0 - 1e-9)
    }

    /// The agreement as it stands at a date: until the first call is met, the opening balance is held.
    pub fn on(self, date: f64) -> Self {
        match self.opening_balance.filter(|_| !self.has_been_called(date)) {
            Some(standing) => Self { thresholds: [f64::INFINITY; 2], standing, ..self },
            None => self,
        }
    }

    /// The balance that a call on this value asks for: positive if we hold it.
    #[inline(always)]
    pub fn call(self, value: f64) -> f64 {
        let value = value + self.independent_amount;
        let [theirs, ours] = self.thresholds;
        self.standing + larger(value - theirs, 0.0) - larger(-value - ours, 0.0)
    }

    /// The balance after a call, which is not made if it would move too little.
    #[inline(always)]
    pub fn after_call(self, balance: f64, value: f64) -> f64 {
        let asked = self.call(value);
        if (asked - balance).abs() >= self.minimum_transfer { asked } else { balance }
    }

    /// The part of a balance that counts against the counterparty's default (`side` 1), or against ours (-1).
    #[inline(always)]
    pub fn held(self, side: f64, balance: f64) -> f64 {
        larger(balance, if side > 0.0 { self.least_held } else { f64::NEG_INFINITY })
    }

    /// The derivative of what is [held](Self::held) by the value that it was called on.
    #[inline(always)]
    pub fn slope_held(self, side: f64, called: f64) -> f64 {
        let (value, balance) = (called + self.independent_amount, self.call(called));
        let is_secured = (value >= self.thresholds[0]) | (-value > self.thresholds[1]);
        f64::from(is_secured & (self.held(side, balance) == balance))
    }

    #[inline(always)]
    pub fn exposure(self, side: f64, owed: f64, balance: f64) -> f64 {
        larger(side * (owed - self.held(side, balance)), 0.0)
    }
}

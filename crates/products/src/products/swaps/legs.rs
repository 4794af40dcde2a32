//! A swap's leg as a request gives it, and its coupons.

use std::iter::zip;

use serde::Deserialize;
use utoipa::ToSchema;

use super::swap::SwapLeg;
use crate::base::{Checked, Count, Field, Shown};
use crate::market::MarketData;
use crate::quotes::Curve;
use crate::quotes::index::{Fixings, Index};
use crate::quotes::leg::Leg;
use crate::time::{
    AsOf, Calendar, CalendarName, Conventions, Date, DayCount, Period, Roll, Tenor, Time,
};

/// Dates that lie no further apart than this were probably meant as one.
pub const NEAR_DAYS: i32 = 7;

const MAX_PERIODS: usize = 1200;
const MAX_HOLIDAYS: usize = 1000;
const LONGEST_LAG: u64 = 30;

/// Whether a leg's coupons are paid or received.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LegSide {
    Pay,
    #[default]
    Receive,
}

/// One calendar, or a list that is closed when any of them is.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Calendars {
    /// One calendar.
    One(CalendarName),
    /// Several calendars.
    Several(Vec<CalendarName>),
}

/// One leg of a swap. A floating leg has its index's conventions by default. A fixed leg has those of the standard
/// swap on the trade's first index in its currency, or else is annual, 30/360, on `weekends` and without a lag.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Leg)]
pub struct LegSpec {
    /// Whether the leg is paid or received.
    pub side: LegSide,
    /// The notional, in the leg's currency, not negative. Give this or `notionals`.
    pub notional: Option<f64>,
    /// One notional for each period, past ones too.
    pub notionals: Option<Vec<f64>>,
    /// The start, as a date or as a calendar period from spot. Default: spot.
    pub start: Option<Time>,
    /// The end, as a date or as a calendar period from the start.
    pub maturity: Time,
    /// The fixed rate, as a decimal per year. Give this or `index`.
    pub fixed_rate: Option<f64>,
    /// The floating rate.
    pub index: Option<Index>,
    /// The currency. Default: that of the leg's index, or of the trade's first index, or the market's first.
    pub currency: Option<String>,
    /// What is added to a floating rate, as a decimal per year. Default 0.
    pub spread: Option<f64>,
    /// What a floating rate is multiplied by. Default 1.
    pub gearing: Option<f64>,
    /// The payments a year, such that a period is a whole number of months.
    pub frequency: Option<f64>,
    /// How a coupon accrues.
    pub day_count: Option<DayCount>,
    /// The business days for rolling and paying.
    pub calendar: Option<Calendars>,
    /// Up to 1,000 further holidays, as dates.
    pub holidays: Option<Vec<String>>,
    /// How dates move onto business days. Default `modified_following`.
    pub roll: Option<Roll>,
    /// Whether dates keep to month ends. By default they do if `maturity` is a tenor from a month's last business day.
    pub end_of_month: Option<bool>,
    /// The business days from a period's end to its payment, at most 30.
    pub payment_lag: Option<Count>,
    /// Whether the notional is lent at the start and paid back as it falls. Default false.
    pub exchange_notional: Option<bool>,
}

/// What the legs of one trade share.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub market: &'a MarketData,
    pub today: Date,
    /// The trade's indices, in the order of its legs.
    pub indices: &'a [Index],
    /// The day from whose spot date a `start` that is a tenor counts.
    pub trade_date: Date,
    /// The day whose spot date is the default start: the trade date, or a swaption's first exercise.
    pub entered: Date,
    /// For a swaption, the day before which no period that is entered can start.
    pub first_start: Option<Date>,
}

pub fn warn_off_schedule(at: &Field) -> Checked<()> {
    at.work(|context| {
        context.warn_at(at.to_string(), "exercise_off_schedule", || {
            "an exercise enters only the periods that start on or after its date. Here it misses one that has just started, or enters the legs on different dates.".into()
        });
        Ok(())
    })
}

impl LegSpec {
    /// A leg with every default, and with no rate yet.
    pub fn plain(
        side: LegSide,
        notional: Option<f64>,
        start: Option<Time>,
        maturity: Time,
    ) -> Self {
        Self {
            side,
            notional,
            notionals: None,
            start,
            maturity,
            fixed_rate: None,
            index: None,
            currency: None,
            spread: None,
            gearing: None,
            frequency: None,
            day_count: None,
            calendar: None,
            holidays: None,
            roll: None,
            end_of_month: None,
            payment_lag: None,
            exchange_notional: None,
        }
    }

    pub fn check(&self, setting: Setting, at: &Field) -> Checked<SwapLeg> {
        let Setting { market, today, .. } = setting;
        let rate = self.check_rate(at);
        let currency = self.check_currency(setting, at)?;
        let is_own = |index: &Index| index.currency() == market.currencies.names()[currency];
        let standard = self.index.or(setting.indices.iter().copied().find(is_own));
        let conventions = self.check_conventions(standard, at)?;
        let periods = self.check_periods(&conventions, standard, setting, at)?;
        let sign = if self.side == LegSide::Receive { 1.0 } else { -1.0 };
        let notionals =
            Vec::from_iter(self.check_notionals(periods.len(), at)?.iter().map(|own| sign * own));

        let mut exchanges = Vec::new();
        if self.exchange_notional == Some(true) {
            let field = at.at("exchange_notional");
            field.require(setting.first_start.is_none(), "cannot be true in a swaption")?;
            let after = notionals[1..].iter().chain([&0.0]);
            let repaid = zip(&periods, zip(&notionals, after))
                .map(|(period, (own, after))| (period.payment, own - after));
            let lent = (conventions.calendar.advance(periods[0].start, 0), -notionals[0]);
            exchanges.extend(
                [lent]
                    .into_iter()
                    .chain(repaid)
                    .filter(|&(date, amount)| date > today && amount != 0.0),
            );
        }
        let is_just_missed = |own: &Period| {
            setting.first_start.is_some_and(|first| (1..=NEAR_DAYS).contains(&(first - own.start)))
        };
        if self.index.is_none() && periods.iter().any(is_just_missed) {
            warn_off_schedule(at)?;
        }
        let is_live = |(period, _): &(Period, f64)| {
            period.payment > today && setting.first_start.is_none_or(|first| period.start >= first)
        };
        let (rate, gearing) = rate?;
        let mut leg =
            Leg::fixed(rate, conventions.day_count, zip(periods, notionals).filter(is_live));
        if let Some(index) = self.index {
            let none = Fixings::default();
            let fixings = market.fixings(index).unwrap_or(&none);
            leg = leg.floating(index, gearing).with_fixings(fixings, today).map_err(|date| {
                at.refuse(format_args!("needs the fixing of {index} for {date}: add it to that index's `fixings` in the market's `indices`"))
            })?;
        }
        leg.coupons.shrink_to_fit();
        let projection = self.index.map_or(currency, |index| market.projection(index, currency));
        Ok(SwapLeg { leg, currency, projection, exchanges })
    }

    /// The fixed rate or the spread, and the gearing.
    fn check_rate(&self, at: &Field) -> Checked<(f64, f64)> {
        match (self.fixed_rate, self.index) {
            (Some(rate), None) => {
                for (name, given) in [("spread", self.spread), ("gearing", self.gearing)] {
                    at.at(name).require(given.is_none(), "is only for a leg with an `index`")?;
                }
                Ok((at.at("fixed_rate").rate(rate, Curve::RATES)?, 0.0))
            }
            (None, Some(_)) => {
                let spread = at.at("spread").rate(self.spread.unwrap_or(0.0), Curve::RATES);
                let gearing = at.at("gearing").within(self.gearing.unwrap_or(1.0), [-1e6, 1e6]);
                Ok((spread?, gearing?))
            }
            (None, None) => {
                Err(at.at("fixed_rate").refuse("is missing: give `fixed_rate` or `index`"))
            }
            (Some(_), Some(_)) => {
                Err(at.at("index").refuse("cannot be given together with `fixed_rate`"))
            }
        }
    }

    fn check_currency(
        &self,
        Setting { market, indices, .. }: Setting,
        at: &Field,
    ) -> Checked<usize> {
        let field = at.at("currency");
        match (&self.currency, self.index.or(indices.first().copied())) {
            (Some(name), _) => {
                let currency = market.currencies.check_name(name, "currency", &field)?;
                let own = self.index.map_or(name.as_str(), |index| index.currency());
                field.require(
                    own == name,
                    format_args!("must be {own}, the currency of the leg's index"),
                )?;
                Ok(currency)
            }
            (None, Some(index)) => {
                let found = market.currencies.position(index.currency());
                found.ok_or_else(|| index.refuse_without_currency(&at.at("index")))
            }
            (None, None) => Ok(0),
        }
    }

    fn check_conventions(&self, standard: Option<Index>, at: &Field) -> Checked<Conventions> {
        let usual = match (self.index, standard) {
            (Some(index), _) => index.floating_leg(),
            (None, Some(index)) => index.fixed_leg(),
            (None, None) => Conventions {
                months: 12,
                day_count: DayCount::Thirty360,
                calendar: Calendar::of(&[CalendarName::Weekends]),
                roll: Roll::default(),
                end_of_month: None,
                payment_lag: 0,
            },
        };
        let months = self.frequency.map(|frequency| match Tenor::of_years(1.0 / frequency) {
            Some(Tenor::Months(months @ 1..)) => Ok(months),
            _ => Err(at.at("frequency").refuse(format_args!(
                "must make a period a whole number of months, as 1, 2, 4 and 12 do, but is {}",
                Shown(frequency)
            ))),
        });
        let lag = self.payment_lag.map(|lag| lag.within([0, LONGEST_LAG], &at.at("payment_lag")));
        let mut calendar = match &self.calendar {
            Some(Calendars::One(name)) => Calendar::of(&[*name]),
            Some(Calendars::Several(names)) => {
                at.at("calendar").require(!names.is_empty(), "needs at least one calendar")?;
                Calendar::of(names)
            }
            None => usual.calendar,
        };
        if let Some(holidays) = &self.holidays {
            let at = at.at("holidays");
            at.at_most(holidays.len(), MAX_HOLIDAYS, "dates")?;
            calendar =
                calendar.with_holidays(at.each(holidays, |date, at| AsOf::iso_date(date, at))?);
        }
        Ok(Conventions {
            months: months.transpose()?.unwrap_or(usual.months),
            day_count: self.day_count.unwrap_or(usual.day_count),
            calendar,
            roll: self.roll.unwrap_or_default(),
            end_of_month: self.end_of_month,
            payment_lag: lag.transpose()?.map_or(usual.payment_lag, |lag| lag as i32),
        })
    }

    fn check_periods(
        &self,
        conventions: &Conventions,
        standard: Option<Index>,
        Setting { today, trade_date, entered, indices, .. }: Setting,
        at: &Field,
    ) -> Checked<Vec<Period>> {
        // Both notionals of a cross-currency swap change hands on the later of the two spot dates.
        let own = standard.filter(|_| self.exchange_notional != Some(true));
        let indices = if own.is_some() { own.as_slice() } else { indices };
        let spot = |date: Date| {
            let latest = indices.iter().map(|index| index.spot(date)).max();
            latest.unwrap_or_else(|| conventions.calendar.advance(date, 0))
        };
        let start =
            self.start.as_ref().map(|start| AsOf::date_or_tenor(start, today, &at.at("start")));
        let at = at.at("maturity");
        let maturity = AsOf::date_or_tenor(&self.maturity, today, &at)?;
        let start = start
            .transpose()?
            .map_or(spot(entered), |start| conventions.start(start, spot(trade_date)));
        let periods = conventions.periods(start, maturity);
        let count = periods.len();
        at.require(count > 0, format_args!("must be after the start, {start}"))?;
        at.require(
            count <= MAX_PERIODS,
            format_args!("makes {count} periods, and the limit is {MAX_PERIODS}"),
        )?;
        Ok(periods)
    }

    fn check_notionals(&self, periods: usize, at: &Field) -> Checked<Vec<f64>> {
        match (self.notional, &self.notionals) {
            (Some(notional), None) => Ok(vec![at.at("notional").non_negative(notional)?; periods]),
            (None, Some(notionals)) => {
                let at = at.at("notionals");
                let given = notionals.len();
                at.require(
                    given == periods,
                    format_args!("must have one for each of the {periods} periods, not {given}"),
                )?;
                at.each(notionals, |&notional, at| at.non_negative(notional))
            }
            (None, None) => Err(at.at("notional").refuse("is missing")),
            (Some(_), Some(_)) => {
                Err(at.at("notionals").refuse("cannot be given together with `notional`"))
            }
        }
    }
}

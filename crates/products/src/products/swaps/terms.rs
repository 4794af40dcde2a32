//! Swaps, swaptions, caps and floors as a request gives them.

use serde::Deserialize;
use utoipa::ToSchema;

use super::legs::{LegSide, LegSpec, NEAR_DAYS, Setting, warn_off_schedule};
use super::{Cap, DatedSwap, RateMarket, Swaption};
use crate::base::{Checked, Context, Field, Pointer, Result, quoted};
use crate::engines::swap::Side;
use crate::market::MarketData;
use crate::math::Estimate;
use crate::models::hull_white::expiry_date;
use crate::quotes::index::Index;
use crate::quotes::{Curve, OptionType};
use crate::time::{AsOf, Date, DateOrTenor, Time};

const MAX_LEGS: usize = 16;
const MAX_EXERCISES: usize = 1200;

/// A cap on an overnight index pays quarterly.
const OVERNIGHT_CAP_FREQUENCY: f64 = 4.0;

/// A trade on interest rates. It needs a `valuation_date`.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum Terms {
    /// A swap. A payment today does not count, and the price includes accrued interest.
    Swap(#[schema(inline)] SwapSpec),
    /// The right to enter the periods of a swap that start on or after the day of exercise.
    Swaption {
        /// The swap. By default it starts on the spot date of the first exercise.
        swap: Box<SwapSpec>,
        /// One date, or up to 1,200 for a Bermudan. A calendar period counts from today. Past dates have lapsed.
        exercise_dates: Vec<Time>,
        /// How it is settled. Default `physical`.
        settlement: Option<Settlement>,
    },
    /// A call on the index for every period, the first one too.
    Cap(#[schema(inline)] CapSpec),
    /// A put on the index for every period, the first one too.
    Floor(#[schema(inline)] CapSpec),
}

/// `cash` pays the swap's value, so both have the same price. Only a `physical` swap leaves an exposure after its exercise.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Settlement {
    Physical,
    Cash,
}

/// The standard swap on an `index`, or any other by its `legs`.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Swap)]
pub struct SwapSpec {
    /// Whether the fixed rate is paid or received.
    side: Option<Side>,
    /// The floating rate, whose market conventions both legs follow.
    index: Option<Index>,
    /// The notional, in the index's currency, not negative.
    notional: Option<f64>,
    /// The fixed rate, as a decimal per year.
    fixed_rate: Option<f64>,
    /// The end, as a date or as a calendar period from the start.
    maturity: Option<Time>,
    /// The start, as a date or as a calendar period from spot. Default: spot.
    start: Option<Time>,
    /// What is added to the floating rate, as a decimal per year. Default 0.
    spread: Option<f64>,
    /// From 1 to 16 legs, in place of all the other terms.
    legs: Option<Vec<LegSpec>>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CapSpec {
    /// The floating rate, whose floating leg gives the periods.
    index: Index,
    /// The notional, in the index's currency, not negative.
    notional: f64,
    /// The strike, as a decimal per year of either sign.
    strike: f64,
    /// The end, as a date or as a calendar period from the start.
    maturity: Time,
    /// The start, as a date or as a calendar period from spot. Default: spot.
    start: Option<Time>,
    /// The periods a year. Default: the index's own, or 4 for an overnight index.
    frequency: Option<f64>,
}

#[derive(Clone)]
pub enum Contract {
    Swap(DatedSwap),
    Swaption(Swaption),
    Cap(Cap),
}

impl Contract {
    /// The value in the first currency. `pointer` is the trade's.
    pub fn value(
        &self,
        market: &RateMarket,
        pointer: Pointer,
        context: &Context,
    ) -> Result<Estimate> {
        match self {
            Self::Swap(swap) => Ok(swap.value(market)),
            Self::Swaption(swaption) => swaption.value(market, pointer, context),
            Self::Cap(cap) => cap.value(market),
        }
    }

    pub fn swap(&self) -> &DatedSwap {
        match self {
            Self::Swap(swap)
            | Self::Swaption(Swaption { swap, .. })
            | Self::Cap(Cap { swap, .. }) => swap,
        }
    }
}

impl Terms {
    /// Gives the contract as of `today` and the time of its last payment, or `None` if it has expired. Tenors count
    /// from `trade_date`.
    pub fn check(
        &self,
        market: &MarketData,
        today: Date,
        trade_date: Date,
        at: &Field,
    ) -> Checked<Option<(Contract, f64)>> {
        let setting = Setting {
            market,
            today,
            indices: &[],
            trade_date,
            entered: trade_date,
            first_start: None,
        };
        let contract = match self {
            Self::Swap(swap) => Contract::Swap(swap.check(setting, at)?),
            Self::Swaption { swap, exercise_dates, settlement } => {
                let is_physical = !matches!(settlement, Some(Settlement::Cash));
                Contract::Swaption(check_swaption(swap, exercise_dates, is_physical, setting, at)?)
            }
            Self::Cap(cap) => Contract::Cap(cap.check(OptionType::Call, setting, at)?),
            Self::Floor(cap) => Contract::Cap(cap.check(OptionType::Put, setting, at)?),
        };
        let Some(end) = contract.swap().end() else { return Ok(None) };
        let currency = contract.swap().legs[0].currency;
        if !matches!(contract, Contract::Swap(_)) && market.inputs.short_rates[currency].is_none() {
            let name = quoted(&market.currencies.names()[currency]);
            return Err(at.refuse(format_args!(
                "is an option on rates, so the currency {name} needs a `short_rate`"
            )));
        }
        Ok(Some((contract, end.years_from(today))))
    }
}

impl SwapSpec {
    fn indices(&self) -> Vec<Index> {
        self.index
            .into_iter()
            .chain(self.legs.iter().flatten().filter_map(|leg| leg.index))
            .collect()
    }

    fn check(&self, setting: Setting, at: &Field) -> Checked<DatedSwap> {
        let setting = Setting { indices: &self.indices(), ..setting };
        let given = [
            ("side", self.side.is_some()),
            ("index", self.index.is_some()),
            ("notional", self.notional.is_some()),
            ("fixed_rate", self.fixed_rate.is_some()),
            ("maturity", self.maturity.is_some()),
            ("start", self.start.is_some()),
            ("spread", self.spread.is_some()),
        ];
        if let Some(legs) = &self.legs {
            for (name, is_given) in given {
                at.at(name).require(!is_given, "cannot be given together with `legs`")?;
            }
            let at = at.at("legs");
            at.require(!legs.is_empty(), "needs at least one leg")?;
            at.at_most(legs.len(), MAX_LEGS, "legs")?;
            return Ok(DatedSwap { legs: at.each(legs, |leg, at| leg.check(setting, at))? });
        }
        let missing = given[..5].iter().map(|&(name, is_given)| {
            at.at(name).require(is_given, "is missing: a swap without `legs` needs it")
        });
        missing.fold(Ok(()), Checked::and)?;
        let sides = match self.side {
            Some(Side::Payer) => [LegSide::Pay, LegSide::Receive],
            _ => [LegSide::Receive, LegSide::Pay],
        };
        let maturity = self.maturity.clone().unwrap_or(Time::Years(0.0));
        let [fixed, floating] = sides
            .map(|side| LegSpec::plain(side, self.notional, self.start.clone(), maturity.clone()));
        let fixed = LegSpec { fixed_rate: self.fixed_rate, ..fixed }.check(setting, at);
        let floating =
            LegSpec { index: self.index, spread: self.spread, ..floating }.check(setting, at);
        Ok(DatedSwap { legs: vec![fixed?, floating?] })
    }
}

fn check_swaption(
    swap: &SwapSpec,
    dates: &[Time],
    is_physical: bool,
    setting: Setting,
    at: &Field,
) -> Checked<Swaption> {
    let today = setting.today;
    let field = at.at("exercise_dates");
    field.at_most(dates.len(), MAX_EXERCISES, "dates")?;
    let index = swap.indices().first().copied();
    let mut dates: Vec<Date> = field.each(dates, |date, at| {
        Ok(match (AsOf::date_or_tenor(date, today, at)?, index) {
            (DateOrTenor::Tenor(tenor), None) => tenor.after(today),
            (DateOrTenor::Date(date), None) => date,
            (date, Some(index)) => expiry_date(date, index, today),
        })
    })?;
    dates.sort_unstable();
    dates.dedup();
    let &entered = dates.first().ok_or_else(|| field.refuse("needs at least one date"))?;
    dates.retain(|&date| date >= today);
    // With every date lapsed, no period is entered.
    let first_start = dates.first().copied().unwrap_or(Date::new(9999, 12, 31));
    let swap =
        swap.check(Setting { entered, first_start: Some(first_start), ..setting }, &at.at("swap"))?;
    let has_one_currency = swap.legs.iter().all(|leg| leg.currency == swap.legs[0].currency);
    at.at("swap")
        .at("legs")
        .require(has_one_currency, "must all be in one currency in a swaption")?;
    let is_entered = swap.end().is_some() || dates.first().is_none_or(|&first| first > entered);
    field
        .require(is_entered, "must have a date on or before the start of the swap's last period")?;
    if !dates.iter().all(|&date| is_on_schedule(&swap, date)) {
        warn_off_schedule(&field)?;
    }
    Ok(Swaption { swap, exercise_dates: dates, is_physical })
}

/// Whether an exercise enters all legs together, and misses no period that has only just started.
fn is_on_schedule(swap: &DatedSwap, exercise: Date) -> bool {
    let starts = swap.legs.iter().map(|own| {
        let coupons = &own.leg.coupons;
        let first = coupons.partition_point(|own| exercise - own.period.start > NEAR_DAYS);
        coupons.get(first).map(|own| own.period.start)
    });
    match (starts.clone().min().flatten(), starts.max().flatten()) {
        (Some(first), Some(last)) => first >= exercise && last - first <= NEAR_DAYS,
        (first, last) => first == last,
    }
}

impl CapSpec {
    fn check(&self, option: OptionType, setting: Setting, at: &Field) -> Checked<Cap> {
        let strike = at.at("strike").rate(self.strike, Curve::RATES);
        let usual = self.index.months().is_none().then_some(OVERNIGHT_CAP_FREQUENCY);
        let leg = LegSpec::plain(
            LegSide::Receive,
            Some(self.notional),
            self.start.clone(),
            self.maturity.clone(),
        );
        let mut leg =
            LegSpec { index: Some(self.index), frequency: self.frequency.or(usual), ..leg }
                .check(setting, at)?;
        leg.leg.rate = -strike?;
        Ok(Cap { option, swap: DatedSwap { legs: vec![leg] } })
    }
}

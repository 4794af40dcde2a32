//! A market quote of an option, and how it becomes a point of a smile.

use std::iter::zip;
use std::ops::RangeInclusive;

use serde::Deserialize;
use utoipa::ToSchema;

use super::weights::{
    Frame, Points, ResolvedQuote, leave_out_stale, require_above, weigh_by_spread,
};
use crate::base::{Checked, Field, Id, LARGEST, MAX_VOLATILITY};
use crate::engines::smile_fit::Objective;
use crate::math::median;
use crate::models::{Setting, SmilePoint};
use crate::quotes::chain::{self, Listed, Quoting};
use crate::quotes::flaw::{Flaw, count_by_reason, warn_of_flaws};
use crate::quotes::listing::{Exercise, Fields, UnresolvedQuote, warn_if_far_from_spot};
use crate::quotes::{Convention, Forwards, OptionType};
use crate::time::{AsOf, Time};

/// A volatility in a file is treated as missing if it is below this, or if it differs from the median by more than the
/// factor `FARTHEST_FROM_MEDIAN`.
const LEAST_VOLATILITY: f64 = 1e-4;
const FARTHEST_FROM_MEDIAN: f64 = 25.0;

/// The quote of one option. Give `volatility`, or `option` with either `price` or `bid` and `ask`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SmileQuote)]
pub struct Quote {
    /// A label, echoed in the response.
    pub id: Option<Id>,
    /// The option's expiry.
    expiry: Time,
    /// The strike, in price units.
    strike: Option<f64>,
    /// The strike minus the forward. Give it in place of `strike`.
    strike_offset: Option<f64>,
    /// The implied volatility per √year: Black's, as a decimal, unless the request has another `convention`.
    volatility: Option<f64>,
    /// Today's price of one option, in price units.
    price: Option<f64>,
    /// The bid price, given with `ask` in place of `price`. The mid is fitted, with more weight for a narrower spread.
    bid: Option<f64>,
    /// The ask price. Give it with `bid`.
    ask: Option<f64>,
    /// Call or put. It is required with a price; otherwise the default is the option that is out of the money.
    option: Option<OptionType>,
    /// The exercise style of the quoted option.
    exercise: Option<Exercise>,
    /// The weight of the quote's squared error; 0 leaves it out of the fit. Default 1.
    weight: Option<f64>,
}

impl Quote {
    pub fn of_point(point: &SmilePoint) -> Self {
        let expiry = Time::Years(point.at_expiry.expiry);
        let strike = Some(point.strike);
        let volatility = Some(point.volatility);
        Self {
            id: None,
            expiry,
            strike,
            strike_offset: None,
            volatility,
            price: None,
            bid: None,
            ask: None,
            option: None,
            exercise: None,
            weight: None,
        }
    }

    /// Reads each quote separately, so that a fault in one hides none that [`Self::resolve_all`] finds in another.
    pub fn read_all(quotes: &[Self], today: &AsOf, at: &Field) -> Vec<Checked<UnresolvedQuote>> {
        let real = at.file_rows().map(|_| Self::real_volatilities(quotes));
        let read = |(index, quote): (usize, &Self)| quote.read(real.as_ref(), today, &at.at(index));
        quotes.iter().enumerate().map(read).collect()
    }

    /// The range outside which a file's volatility is a placeholder.
    fn real_volatilities(quotes: &[Self]) -> RangeInclusive<f64> {
        let given = quotes.iter().filter_map(|quote| quote.volatility);
        let usual = median(given.filter(|&given| given >= LEAST_VOLATILITY)).unwrap_or(0.0);
        LEAST_VOLATILITY.max(usual / FARTHEST_FROM_MEDIAN)..=usual * FARTHEST_FROM_MEDIAN
    }

    /// `real_volatilities` is given only for quotes from a file.
    fn read(
        &self,
        real_volatilities: Option<&RangeInclusive<f64>>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<UnresolvedQuote> {
        let Self { ref expiry, strike, strike_offset, price, bid, ask, option, exercise, .. } =
            *self;
        let is_from_file = real_volatilities.is_some();
        let read = Fields {
            expiry,
            strike: [strike, strike_offset],
            option,
            prices: [price, bid, ask],
            exercise,
            is_from_file,
        }
        .check(today, at);
        match (self.volatility, price.or(bid).or(ask)) {
            (Some(volatility), None)
                if real_volatilities.is_some_and(|real| !real.contains(&volatility)) =>
            {
                Ok(read?.flawed(Flaw::Placeholder))
            }
            (Some(volatility), None) => at.at("volatility").positive(volatility).and(read),
            (None, Some(_)) => read,
            (None, None) if is_from_file => Ok(read?.flawed(Flaw::Unquoted)),
            (None, None) => Err(at
                .at("volatility")
                .refuse("is missing: give `volatility`, or `price` and `option`")),
            (Some(_), Some(_)) => Err(at
                .at(if price.is_some() { "price" } else { "bid" })
                .refuse("cannot be given together with `volatility`")),
        }
    }

    /// Resolves the quote against its forward. A price is not yet converted to a volatility.
    fn resolve(
        &self,
        read: Checked<UnresolvedQuote>,
        forwards: &Forwards,
        quoting: Quoting,
        today: &AsOf,
        at: &Field,
    ) -> Checked<ResolvedQuote> {
        let at_expiry = match read.map(|read| read.flaw) {
            Ok(Some(Flaw::Expired)) => Ok(forwards.at_expiry(0.0)),
            _ => {
                Setting { today, forwards: Ok(forwards) }.at_expiry(&self.expiry, &at.at("expiry"))
            }
        };
        let weight = at.at("weight").non_negative(self.weight.unwrap_or(1.0));
        let at_expiry = at_expiry?;
        let read = read?;
        let is_black = quoting.convention == Convention::Black;
        let mut listed = read.resolve(forwards, at)?;
        listed.option =
            self.option.unwrap_or(OptionType::out_of_the_money(at_expiry.forward, listed.strike));
        let volatility = self.volatility.filter(|_| read.flaw.is_none()).unwrap_or(0.0);
        let field = at.at("volatility");
        let volatility = if is_black {
            field.volatility(volatility, [0.0, MAX_VOLATILITY])
        } else {
            field.within(volatility, [0.0, LARGEST])
        };
        if is_black {
            require_above(
                quoting.shift,
                listed.strike,
                at_expiry.forward,
                "for a Black volatility",
                at,
            )?;
        }
        let UnresolvedQuote { has_price, flaw, .. } = read;
        Ok(ResolvedQuote {
            listed,
            at_expiry,
            has_price,
            flaw,
            volatility: volatility?,
            weight: weight?,
        })
    }

    /// Resolves all quotes and implies their volatilities. `read` is the result of [`Self::read_all`].
    pub fn resolve_all(
        quotes: &[Self],
        read: &[Checked<UnresolvedQuote>],
        forwards: &Forwards,
        frame: Frame,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Vec<ResolvedQuote>> {
        let place = |(place, (quote, &read)): (usize, (&Self, _))| {
            quote.resolve(read, forwards, frame.quoting, today, &at.at(place))
        };
        let mut resolved: Vec<Checked<ResolvedQuote>> =
            zip(quotes, read).enumerate().map(place).collect();
        let priced: Vec<(usize, &mut ResolvedQuote)> = resolved
            .iter_mut()
            .enumerate()
            .filter_map(|(place, quote)| Some((place, quote.as_mut().ok()?)))
            .filter(|(_, quote)| quote.has_price && quote.flaw.is_none())
            .collect();
        let listed: Vec<Listed> = priced.iter().map(|(_, quote)| quote.listed).collect();
        let found =
            at.work(|context| chain::volatilities(&listed, forwards, frame.quoting, context))?;
        let mut outcome = Ok(());
        let is_from_file = at.file_rows().is_some();
        for ((place, quote), found) in zip(priced, found) {
            match found {
                Ok(found) => quote.volatility = found.value,
                Err(status) if is_from_file || quote.listed.spread.is_some() => {
                    quote.flaw = Some(Flaw::of_status(status));
                }
                Err(status) => {
                    let checked =
                        quote.check_unsolved(status, frame.quoting, &at.at(place).at("price"));
                    outcome = outcome.and(checked);
                }
            }
        }
        let mut resolved: Vec<ResolvedQuote> = outcome.and(resolved.into_iter().collect())?;
        at.work(|context| leave_out_stale(&mut resolved, forwards, context))?;
        let flaws: Vec<Option<Flaw>> = resolved.iter().map(|quote| quote.flaw).collect();
        if !flaws.is_empty() && flaws.iter().all(Option::is_some) {
            return Err(at.refuse(format_args!(
                "has no quote that can be fitted: {}. Check `spot` and `valuation_date`",
                count_by_reason(&flaws, at)
            )));
        }
        warn_of_flaws(&flaws, "count in neither the fit nor its errors", at);
        if frame.quoting.is_plain() {
            let listed: Vec<Listed> = resolved.iter().map(|quote| quote.listed).collect();
            warn_if_far_from_spot(&listed, forwards, at);
        }
        weigh_by_spread(&mut resolved, frame);
        Ok(resolved)
    }

    /// Checks quotes under the plain Black convention. Returns the checked quotes and their points.
    pub fn check_all(
        quotes: &[Self],
        forwards: Checked<&Forwards>,
        objective: Objective,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Vec<ResolvedQuote>, Points)> {
        let read = Self::read_all(quotes, today, at);
        let frame = Frame { objective, ..Frame::default() };
        let resolved = Self::resolve_all(quotes, &read, forwards?, frame, today, at)?;
        ResolvedQuote::points(&resolved, frame, 0.0, at).map(|points| (resolved, points))
    }
}

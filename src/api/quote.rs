//! A market quote of an option, and how it becomes a point of a smile.

use std::iter::zip;
use std::ops::RangeInclusive;

use serde::Deserialize;
use utoipa::ToSchema;

use super::flaw::{Flaw, count_by_reason, warn_of_flaws};
use super::listing::{Exercise, Fields, Unplaced, warn_if_far_from_spot};
use super::position::Id;
use crate::base::{Checked, Context, Field, LARGEST, Result, SMALLEST, Shown};
use crate::market::{Clock, Convention, Forwards, Horizon, OptionType, Status, Time};
use crate::math::{Estimate, median};
use crate::models::{MAX_VOLATILITY, Setting, Smile, SmilePoint};
use crate::products::vanilla::calibration::Objective;
use crate::products::vanilla::chain::{self, Listed, Quoting};
use crate::products::vanilla::stale;

/// The weight that a quote's spread may give it, against one with the median spread.
const SPREAD_WEIGHTS: [f64; 2] = [1e-8, 1e2];

/// In a file, a volatility stands for none if it is below the first of these, or if it is further than
/// the second, as a factor, from the median.
const LEAST_VOLATILITY: f64 = 1e-4;
const FARTHEST_FROM_MEDIAN: f64 = 25.0;

/// One option, by `volatility`, or by `option` with `price` or with `bid` and `ask`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SmileQuote)]
pub struct Quote {
    /// A label, echoed in the response.
    pub id: Option<Id>,
    /// When it pays.
    expiry: Time,
    /// In price units.
    strike: Option<f64>,
    /// In place of `strike`: the strike less the forward.
    strike_offset: Option<f64>,
    /// Per √year: Black's, as a decimal, unless the request has another `convention`.
    volatility: Option<f64>,
    /// Today's price of one option, in price units.
    price: Option<f64>,
    /// With `ask`, in place of `price`. The middle is fitted, and counts more the narrower the spread is.
    bid: Option<f64>,
    /// The price at which it is offered.
    ask: Option<f64>,
    /// Call or put. Needed with a price; otherwise the one out of the money by default.
    option: Option<OptionType>,
    /// Of the option that is priced.
    exercise: Option<Exercise>,
    /// What its squared error is multiplied by; 0 leaves it out of the fit. Default 1.
    weight: Option<f64>,
}

/// How quotes are read and fitted.
#[derive(Clone, Copy, Default)]
pub struct Frame {
    pub quoting: Quoting,
    pub objective: Objective,
}

/// All quotes in order, and those that count in a fit.
type Points = (Vec<SmilePoint>, Smile);

/// A checked quote.
pub struct Placed {
    pub listed: Listed,
    pub horizon: Horizon,
    pub has_price: bool,
    flaw: Option<Flaw>,
    /// As quoted; 0 if it is left out.
    pub volatility: f64,
    pub weight: f64,
}

impl Quote {
    pub fn of_point(point: &SmilePoint) -> Self {
        let (expiry, strike, volatility) =
            (Time::Years(point.horizon.expiry), Some(point.strike), Some(point.volatility));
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

    /// Each on its own, so that a fault in one hides none that [`Self::place_all`] finds in another.
    pub fn read_all(quotes: &[Self], clock: &Clock, at: &Field) -> Vec<Checked<Unplaced>> {
        let real = at.file_rows().map(|_| Self::real_volatilities(quotes));
        let read = |(place, quote): (usize, &Self)| quote.read(real.as_ref(), clock, &at.at(place));
        quotes.iter().enumerate().map(read).collect()
    }

    /// The range outside which a file's volatility is a placeholder.
    fn real_volatilities(quotes: &[Self]) -> RangeInclusive<f64> {
        let given = quotes.iter().filter_map(|quote| quote.volatility);
        let usual = median(given.filter(|&given| given >= LEAST_VOLATILITY)).unwrap_or(0.0);
        LEAST_VOLATILITY.max(usual / FARTHEST_FROM_MEDIAN)..=usual * FARTHEST_FROM_MEDIAN
    }

    /// Only a file has `real_volatilities`.
    fn read(
        &self,
        real_volatilities: Option<&RangeInclusive<f64>>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Unplaced> {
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
        .check(clock, at);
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

    /// A price is not yet turned into a volatility.
    fn place(
        &self,
        read: Checked<Unplaced>,
        forwards: &Forwards,
        quoting: Quoting,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Placed> {
        let horizon = match read.map(|read| read.flaw) {
            Ok(Some(Flaw::Expired)) => Ok(forwards.horizon(0.0)),
            _ => Setting { clock, forwards: Ok(forwards) }.horizon(&self.expiry, &at.at("expiry")),
        };
        let weight = at.at("weight").non_negative(self.weight.unwrap_or(1.0));
        let (horizon, read, is_black) = (horizon?, read?, quoting.convention == Convention::Black);
        let mut listed = read.place(forwards, at)?;
        listed.option =
            self.option.unwrap_or(OptionType::out_of_the_money(horizon.forward, listed.strike));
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
                horizon.forward,
                "for a Black volatility",
                at,
            )?;
        }
        let Unplaced { has_price, flaw, .. } = read;
        Ok(Placed { listed, horizon, has_price, flaw, volatility: volatility?, weight: weight? })
    }

    /// `read` is what [`Self::read_all`] made of them.
    pub fn place_all(
        quotes: &[Self],
        read: &[Checked<Unplaced>],
        forwards: &Forwards,
        frame: Frame,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Vec<Placed>> {
        let place = |(place, (quote, &read)): (usize, (&Self, _))| {
            quote.place(read, forwards, frame.quoting, clock, &at.at(place))
        };
        let mut placed: Vec<Checked<Placed>> = zip(quotes, read).enumerate().map(place).collect();
        let priced: Vec<(usize, &mut Placed)> = placed
            .iter_mut()
            .enumerate()
            .filter_map(|(place, quote)| Some((place, quote.as_mut().ok()?)))
            .filter(|(_, quote)| quote.has_price && quote.flaw.is_none())
            .collect();
        let listed: Vec<Listed> = priced.iter().map(|(_, quote)| quote.listed).collect();
        let found =
            at.work(|context| chain::volatilities(&listed, forwards, frame.quoting, context))?;
        let (mut outcome, is_from_file) = (Ok(()), at.file_rows().is_some());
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
        let mut placed: Vec<Placed> = outcome.and(placed.into_iter().collect())?;
        at.work(|context| leave_out_stale(&mut placed, forwards, context))?;
        let flaws: Vec<Option<Flaw>> = placed.iter().map(|quote| quote.flaw).collect();
        if !flaws.is_empty() && flaws.iter().all(Option::is_some) {
            return Err(at.refuse(format_args!(
                "has no quote that can be fitted: {}. Check `spot` and `valuation_date`",
                count_by_reason(&flaws, at)
            )));
        }
        warn_of_flaws(&flaws, "count in neither the fit nor its errors", at);
        if frame.quoting.is_plain() {
            let listed: Vec<Listed> = placed.iter().map(|quote| quote.listed).collect();
            warn_if_far_from_spot(&listed, forwards, at);
        }
        weigh_by_spread(&mut placed, frame);
        Ok(placed)
    }

    /// For plain Black volatilities: all of them in order, and those that count in a fit.
    pub fn check_all(
        quotes: &[Self],
        forwards: Checked<&Forwards>,
        objective: Objective,
        clock: &Clock,
        at: &Field,
    ) -> Checked<(Vec<Placed>, Points)> {
        let (read, frame) =
            (Self::read_all(quotes, clock, at), Frame { objective, ..Frame::default() });
        let placed = Self::place_all(quotes, &read, forwards?, frame, clock, at)?;
        Placed::points(&placed, frame, 0.0, at).map(|points| (placed, points))
    }
}

/// `at` is the quote.
fn require_above(shift: f64, strike: f64, forward: f64, purpose: &str, at: &Field) -> Checked<()> {
    let (least, advice) = (
        Shown(0.0 - shift),
        "For rates below zero, give a `shift`; in a fit, only sabr, uvdd and bachelier can keep one",
    );
    let bound = if shift == 0.0 { "positive".into() } else { format!("above {least}") };
    at.at("strike").require(
        strike + shift >= SMALLEST,
        format_args!("must be {bound} {purpose}, not {}. {advice}", Shown(strike)),
    )?;
    at.at("expiry").require(
        forward + shift >= SMALLEST,
        format_args!(
            "has the forward {}, which must be {bound} {purpose}. {advice}",
            Shown(forward)
        ),
    )
}

/// Only quotes that have a volatility are compared, so that impossible prices outvote no sound ones.
fn leave_out_stale(quotes: &mut [Placed], forwards: &Forwards, context: &Context) -> Result<()> {
    let mut sound: Vec<&mut Placed> =
        quotes.iter_mut().filter(|quote| quote.volatility > 0.0).collect();
    let listed: Vec<Listed> = sound.iter().map(|quote| quote.listed).collect();
    for place in stale::places(&listed, forwards, context)? {
        (sound[place].flaw, sound[place].volatility) = (Some(Flaw::Stale), 0.0);
    }
    Ok(())
}

/// By one over the squared spread, in the unit of the objective.
fn weigh_by_spread(quotes: &mut [Placed], frame: Frame) {
    let width = |quote: &Placed| {
        let vega = || {
            quote.horizon.discount
                * frame.quoting.time_value(quote.volatility, quote.listed.strike, &quote.horizon)[1]
        };
        Some(
            quote.listed.spread.filter(|_| quote.volatility > 0.0)?
                / if frame.objective == Objective::Price { 1.0 } else { vega() },
        )
    };
    let mut widths: Vec<f64> =
        quotes.iter().filter_map(width).filter(|&width| width > 0.0).collect();
    widths.sort_by(f64::total_cmp);
    for quote in quotes {
        if let (Some(own), Some(median)) = (width(quote), widths.get(widths.len() / 2)) {
            quote.weight *= (median / own).powi(2).clamp(SPREAD_WEIGHTS[0], SPREAD_WEIGHTS[1]);
        }
    }
}

impl Placed {
    /// A lone price in JSON that gives no volatility is refused, unless it only lacks time value.
    fn check_unsolved(&self, status: Status, quoting: Quoting, at: &Field) -> Checked<()> {
        let (Listed { option, strike, price, is_american, .. }, horizon) =
            (self.listed, &self.horizon);
        let [low, high] = quoting
            .convention
            .price_range(option, strike + quoting.shift, &horizon.with_spot_moved(quoting.shift))
            .map(|limit| horizon.discount * limit);
        let is_bare = is_american
            || price - low
                < 1e-9 * horizon.discount * strike.abs().min(horizon.forward.abs()).max(1e-9);
        if status == Status::NotIdentifiable && is_bare {
            at.warn("quote_left_out", "has no time value to tell a volatility by, so it counts in neither the fit nor its errors.");
            return Ok(());
        }
        at.require(
            !is_american,
            "is outside the no-arbitrage range of an American option, so it has no volatility",
        )?;
        let [low, high] = [low, high].map(|limit| Shown::to_digits(limit, 12));
        let fault =
            if status == Status::NotIdentifiable { "is too near an end of" } else { "is outside" };
        Err(at.refuse(format_args!(
            "{fault} the no-arbitrage range, {low} to {high}, so it has no volatility"
        )))
    }

    /// A shift that makes every strike and forward positive, with room for any of the quoted volatilities.
    pub fn ample_shift(quotes: &[Self], quoting: Quoting) -> f64 {
        let need = |quote: &Self| {
            let money =
                quoting.time_value(quote.volatility, quote.horizon.forward, &quote.horizon)[0];
            (10.0 * money - quote.listed.strike.min(quote.horizon.forward)).max(0.0)
        };
        quotes.iter().map(need).fold(0.0, f64::max)
    }

    /// As Black volatilities of the asset plus `shift`, which is how models are fitted: all in order, and
    /// those that count. Their weights make up for the change of convention.
    pub fn points(
        quotes: &[Self],
        Frame { quoting, objective }: Frame,
        shift: f64,
        at: &Field,
    ) -> Checked<Points> {
        let working = Quoting { convention: Convention::Black, shift };
        let points = at.each(quotes, |&Self { listed: Listed { strike, .. }, horizon, mut volatility, mut weight, .. }, at| {
            require_above(shift, strike, horizon.forward, "for this family", at)?;
            if volatility > 0.0 && (quoting.convention, quoting.shift) != (working.convention, shift) {
                let [time_value, vega] = quoting.time_value(volatility, strike, &horizon);
                let found = working.of_time_value(Estimate::new(time_value, 0.0), strike, &horizon);
                volatility = found.map_err(|_| at.refuse("has a price that this family cannot give. For rates near zero, give a larger `shift`"))?.value;
                weight *= if objective == Objective::Price { 1.0 } else { (working.time_value(volatility, strike, &horizon)[1] / vega).powi(2) };
            }
            Ok(SmilePoint { horizon: horizon.with_spot_moved(shift), strike: strike + shift, volatility, weight: if volatility > 0.0 { weight } else { 0.0 } })
        })?;
        let smile = Smile::new(&points).ok_or_else(|| {
            at.refuse("needs at least one quote with a positive weight and some time value")
        })?;
        Ok((points, smile))
    }
}

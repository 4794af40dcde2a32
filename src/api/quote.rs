//! A market quote of an option, and what a calibration says of it.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::listing::{Exercise, Fields, Unplaced};
use super::position::Id;
use crate::base::{Checked, Field, LARGEST, Shown};
use crate::market::{Clock, Convention, Forwards, Horizon, Implied, OptionType, Status, Time};
use crate::math::Estimate;
use crate::models::{MAX_VOLATILITY, Setting, Smile, SmilePoint};
use crate::products::vanilla::calibration::{Comparison, Objective};
use crate::products::vanilla::chain::{self, Listed, Quoting};

/// The weight that a quote's spread may give it, against one with the median spread.
const SPREAD_WEIGHTS: [f64; 2] = [1e-4, 1e2];

const LEFT_OUT: &str = "so it counts in neither the fit nor its errors";

/// One option, by `volatility`, or by `option` with `price` or with `bid` and `ask`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SmileQuote)]
pub struct Quote {
    /// A label, echoed in the response.
    id: Option<Id>,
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
    listed: Listed,
    horizon: Horizon,
    has_price: bool,
    /// Why its bid and ask say nothing.
    flaw: Option<&'static str>,
    /// As quoted; 0 if it is left out.
    volatility: f64,
    weight: f64,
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
        quotes.iter().enumerate().map(|(place, quote)| quote.read(clock, &at.at(place))).collect()
    }

    fn read(&self, clock: &Clock, at: &Field) -> Checked<Unplaced> {
        let Self { ref expiry, strike, strike_offset, price, bid, ask, option, exercise, .. } =
            *self;
        let read = Fields {
            expiry,
            strike: [strike, strike_offset],
            option,
            prices: [price, bid, ask],
            exercise,
        }
        .check(clock, at);
        match (self.volatility, price.or(bid).or(ask)) {
            (Some(volatility), None) => at.at("volatility").positive(volatility).and(read),
            (None, Some(_)) => read,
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
        let horizon =
            Setting { clock, forwards: Ok(forwards) }.horizon(&self.expiry, &at.at("expiry"));
        let weight = at.at("weight").non_negative(self.weight.unwrap_or(1.0));
        let (horizon, read, is_black) = (horizon?, read?, quoting.convention == Convention::Black);
        let mut listed = read.place(forwards, at)?;
        listed.option =
            self.option.unwrap_or(OptionType::out_of_the_money(horizon.forward, listed.strike));
        let (field, volatility) = (at.at("volatility"), self.volatility.unwrap_or(0.0));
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
        let mut priced: Vec<(usize, &mut Placed)> = placed
            .iter_mut()
            .enumerate()
            .filter_map(|(place, quote)| Some((place, quote.as_mut().ok()?)))
            .filter(|(_, quote)| quote.has_price && quote.flaw.is_none())
            .collect();
        let listed: Vec<Listed> = priced.iter().map(|(_, quote)| quote.listed).collect();
        let (found, stale) = at.work(|context| {
            Ok((
                chain::volatilities(&listed, forwards, frame.quoting, context)?,
                chain::stale(&listed, context)?,
            ))
        })?;
        for i in stale {
            priced[i].1.flaw =
                Some("is stale: it can be traded against its neighbours at a profit");
        }
        let mut outcome = Ok(());
        for ((place, quote), found) in
            zip(priced, found).filter(|((_, quote), _)| quote.flaw.is_none())
        {
            outcome =
                quote.take_volatility(found, frame.quoting, &at.at(place).at("price")).and(outcome);
        }
        let mut placed: Vec<Placed> = outcome.and(placed.into_iter().collect())?;
        let flaws =
            placed.iter().enumerate().filter_map(|(place, quote)| Some((place, quote.flaw?)));
        warn_of_flaws(flaws, LEFT_OUT, at);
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

/// One warning for each kind of flaw, which lists its quotes.
pub fn warn_of_flaws<'a>(
    flaws: impl Iterator<Item = (usize, &'a str)>,
    consequence: &str,
    at: &Field,
) {
    let mut flaws: Vec<(usize, &str)> = flaws.collect();
    flaws.sort_by_key(|&(_, flaw)| flaw);
    for same in flaws.chunk_by(|a, b| a.1 == b.1) {
        let others = if same.len() > 1 {
            format!(" The same holds for {} more, listed in `pointers`.", same.len() - 1)
        } else {
            String::new()
        };
        at.warn_of_items(
            same.iter().map(|&(place, _)| place),
            "quote_left_out",
            format_args!("{}, {consequence}.{others}", same[0].1),
        );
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
        strike + shift >= 1e-30,
        format_args!("must be {bound} {purpose}, not {}. {advice}", Shown(strike)),
    )?;
    at.at("expiry").require(
        forward + shift >= 1e-30,
        format_args!(
            "has the forward {}, which must be {bound} {purpose}. {advice}",
            Shown(forward)
        ),
    )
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
    /// Or notes why it is left out. A lone price that is out of range is refused; a market is stale.
    fn take_volatility(
        &mut self,
        found: Implied<Estimate>,
        quoting: Quoting,
        at: &Field,
    ) -> Checked<()> {
        let (Listed { option, strike, price, spread, is_american, .. }, horizon) =
            (self.listed, &self.horizon);
        let [low, high] = quoting
            .convention
            .price_range(option, strike + quoting.shift, &horizon.with_spot_moved(quoting.shift))
            .map(|limit| horizon.discount * limit);
        let is_bare = is_american
            || price - low
                < 1e-9 * horizon.discount * strike.abs().min(horizon.forward.abs()).max(1e-9);
        let no_time_value = "has no time value to tell a volatility by";
        match found {
            Ok(found) => self.volatility = found.value,
            Err(Status::NotIdentifiable) if spread.is_some() => self.flaw = Some(no_time_value),
            Err(Status::NotIdentifiable) if is_bare => {
                at.warn("quote_left_out", format_args!("{no_time_value}, {LEFT_OUT}."))
            }
            Err(_) if spread.is_some() => {
                self.flaw = Some("is stale: its middle is outside the no-arbitrage range")
            }
            Err(_) if is_american => return Err(at.refuse(
                "is outside the no-arbitrage range of an American option, so it has no volatility",
            )),
            Err(status) => {
                let [low, high] = [low, high].map(|limit| Shown::to_digits(limit, 12));
                let fault = if status == Status::NotIdentifiable {
                    "is too near an end of"
                } else {
                    "is outside"
                };
                return Err(at.refuse(format_args!(
                    "{fault} the no-arbitrage range, {low} to {high}, so it has no volatility"
                )));
            }
        }
        Ok(())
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
                horizon,
                volatility,
                ..
            } = *placed;
            let european = listed.european(volatility, quoting, &horizon);
            let market_price = if placed.has_price { listed.price } else { european };
            let premium =
                if listed.is_american && volatility > 0.0 { market_price - european } else { 0.0 };
            let model_price = horizon.discount
                * (comparison.time_value + option.payoff(horizon.forward, strike))
                + premium;
            let model_volatility =
                match (quoting.convention, quoting.shift) == (Convention::Black, shift) {
                    true => comparison.model_volatility(),
                    false => quoting
                        .of_time_value(Estimate::new(comparison.time_value, 0.0), strike, &horizon)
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

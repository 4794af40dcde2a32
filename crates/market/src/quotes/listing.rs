//! What the routes that take option quotes share: strikes, prices, conventions and implied forwards.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::flaw::Flaw;
use crate::base::{Checked, Field, Shown};
use crate::math::sorted_distinct;
use crate::quotes::chain::{Listed, Quoting};
use crate::quotes::{Convention, Forwards, Levels, Numeraire, OptionType, QuotedForwards, parity};
use crate::time::{AsOf, Time};

/// A strike is near a spot or a forward if their logarithms are within this.
const NEAR: f64 = 0.4;

/// `european` (default), or `american`, which is converted to European under Black-Scholes. With a `forward`, an
/// American option is on a futures price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ExerciseStyle)]
pub enum Exercise {
    European,
    American,
}

/// Forwards at the quoted expiries, ready to paste as `forward`.
#[derive(Serialize, ToSchema)]
pub struct ImpliedForward {
    /// The expiries, in years.
    times: Vec<f64>,
    /// The forward at each expiry, in price units.
    values: Vec<f64>,
}

/// The fields of a quote.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub expiry: &'a Time,
    /// The strike, and its offset from the forward.
    pub strike: [Option<f64>; 2],
    pub option: Option<OptionType>,
    /// The price, the bid and the ask.
    pub prices: [Option<f64>; 3],
    pub exercise: Option<Exercise>,
    /// If the quote has expired or lacks a side, it is skipped when it comes from a file and refused otherwise.
    pub is_from_file: bool,
}

/// A quote before its forward is known.
#[derive(Clone, Copy)]
pub struct UnresolvedQuote {
    /// Its price is 0 if it has none, its strike may be an offset, and its expiry may be past.
    listed: Listed,
    is_offset: bool,
    pub has_price: bool,
    pub flaw: Option<Flaw>,
}

impl Fields<'_> {
    pub fn check(self, today: &AsOf, at: &Field) -> Checked<UnresolvedQuote> {
        let strike = match self.strike {
            [Some(strike), None] => at.at("strike").amount(strike),
            [None, Some(offset)] => at.at("strike_offset").amount(offset),
            [None, None] => {
                Err(at.at("strike").refuse("is missing: give `strike` or `strike_offset`"))
            }
            [Some(_), Some(_)] => {
                Err(at.at("strike_offset").refuse("cannot be given together with `strike`"))
            }
        };
        let expiry = match self.is_from_file {
            true => today.signed_years(self.expiry, &at.at("expiry")),
            false => today.years(self.expiry, &at.at("expiry")),
        };
        let has_price = self.prices != [None; 3];
        let (price, spread, flaw) = self.check_prices(at)?;
        at.at("option").require(
            self.option.is_some() || !has_price,
            "is missing: a `price` needs `call` or `put`",
        )?;
        let option = self.option.unwrap_or(OptionType::Call);
        let is_american = has_price && self.exercise == Some(Exercise::American);
        let listed =
            Listed { expiry: expiry?, strike: strike?, option, price, spread, is_american };
        let flaw = (self.is_from_file && listed.expiry <= 0.0).then_some(Flaw::Expired).or(flaw);
        Ok(UnresolvedQuote { listed, is_offset: self.strike[1].is_some(), has_price, flaw })
    }

    /// Returns the price or the mid, the bid-ask spread, and the flaw that makes the quote unusable, if any.
    fn check_prices(self, at: &Field) -> Checked<(f64, Option<f64>, Option<Flaw>)> {
        let is_given = |price: Option<f64>| price.is_some_and(|price| price > 0.0);
        match self.prices {
            [Some(price), None, None] if self.is_from_file && price <= 0.0 => {
                Ok((0.0, None, Some(Flaw::Unquoted)))
            }
            [price, None, None] => Ok((at.at("price").amount(price.unwrap_or(0.0))?, None, None)),
            [Some(_), ..] => {
                Err(at.at("price").refuse("cannot be given together with `bid` or `ask`"))
            }
            [None, bid, ask] if self.is_from_file && !(is_given(ask) && bid >= Some(0.0)) => {
                Ok((0.0, None, Some(Flaw::OneSided)))
            }
            [None, Some(bid), Some(ask)] => {
                let [bid, ask] = [("bid", bid), ("ask", ask)]
                    .map(|(name, price)| at.at(name).non_negative(price));
                let (bid, ask) = (bid?, ask?);
                let flaw = (bid > ask).then_some(Flaw::Crossed);
                Ok((
                    0.5 * (bid + ask),
                    Some(ask - bid),
                    flaw.or((bid == 0.0).then_some(Flaw::OneSided)),
                ))
            }
            [None, bid, _] => Err(at
                .at(if bid.is_none() { "bid" } else { "ask" })
                .refuse("is missing: `bid` and `ask` go together")),
        }
    }
}

impl UnresolvedQuote {
    /// Marks the quote as flawed, unless it already has a flaw.
    pub fn flawed(self, flaw: Flaw) -> Self {
        Self { flaw: self.flaw.or(Some(flaw)), ..self }
    }

    /// Resolves the quote against the forwards. `at` is the quote's field.
    pub fn resolve(&self, forwards: &Forwards, at: &Field) -> Checked<Listed> {
        let at_expiry = forwards.check_expiry(self.listed.expiry.max(0.0), &at.at("expiry"))?;
        at.at("exercise").require(
            at_expiry.forward > 0.0 || !self.listed.is_american,
            "cannot be american unless the `spot` or the `forward` is positive",
        )?;
        Ok(Listed {
            strike: self.listed.strike + if self.is_offset { at_expiry.forward } else { 0.0 },
            ..self.listed
        })
    }
}

/// Warns if the strikes suggest a wrong spot, or are in another unit. `at` is the list of quotes.
pub fn warn_if_far_from_spot(quotes: &[Listed], forwards: &Forwards, at: &Field) {
    let is_near = |quote: &Listed| {
        let is_far = |level: f64| (quote.strike / level).ln().abs() > NEAR;
        let forward = forwards.at_expiry(quote.expiry.max(0.0)).forward;
        !is_far(forward) || (forwards.has_spot() && !is_far(forwards.spot()))
    };
    if let Some(first) = quotes.first().filter(|_| !quotes.iter().any(is_near)) {
        let name = if forwards.has_spot() { "spot" } else { "forward" };
        let [level, strike] = [forwards.spot(), first.strike].map(Shown::roughly);
        at.warn(
            "strikes_far_from_spot",
            format_args!("no strike is near the {name} of {level}: the first is {strike}. Check `{name}`, and the unit of the strikes."),
        );
    }
}

/// Reads `convention` and `shift`, which are fields of the object `root`.
pub fn check_quoting(
    convention: Option<Convention>,
    shift: Option<f64>,
    root: &Field,
) -> Checked<Quoting> {
    Ok(Quoting {
        convention: convention.unwrap_or_default(),
        shift: root.at("shift").amount(shift.unwrap_or(0.0))?,
    })
}

/// The fields of the object `root` that give the forwards.
pub struct Carry<'a> {
    pub levels: Levels<'a>,
    pub numeraire: Checked<Numeraire>,
    pub is_implied: bool,
    /// Whether the spot or the forward must be positive.
    pub is_positive: bool,
}

impl ImpliedForward {
    pub fn quoted(&self) -> QuotedForwards {
        QuotedForwards::new(std::iter::zip(self.times.clone(), self.values.clone()).collect())
    }
}

impl Carry<'_> {
    pub fn check(
        self,
        quotes: Checked<&Vec<UnresolvedQuote>>,
        today: &AsOf,
        root: &Field,
    ) -> Checked<(Forwards, Option<ImpliedForward>)> {
        let Self { levels, numeraire, is_implied, is_positive } = self;
        let given = |numeraire| {
            levels.check(
                numeraire,
                |level, at| if is_positive { at.positive(level) } else { Ok(level) },
                today,
                root,
            )
        };
        if !is_implied {
            return Ok((given(numeraire)?, None));
        }
        let at = root.at("implied_forward");
        at.require(levels.forward.is_none(), "cannot be true together with `forward`")?;
        let has_americans =
            quotes.is_ok_and(|quotes| quotes.iter().any(|quote| quote.listed.is_american));
        root.at("spot").require(
            levels.spot.is_some() || !has_americans,
            "is missing: `implied_forward` needs today's price to tell the early exercise of American options",
        )?;
        let guess = if levels.spot.is_some() {
            given(numeraire)?
        } else {
            Forwards::quoted(QuotedForwards::new(vec![(0.0, 1.0)]), numeraire?)
        };
        let resolved =
            root.at("quotes").each(quotes?, |quote, at| Ok((quote, quote.resolve(&guess, at)?)))?;
        let usable = resolved
            .iter()
            .filter(|(quote, _)| quote.has_price && !quote.is_offset && quote.flaw.is_none());
        let usable: Vec<Listed> = usable.map(|&(_, listed)| listed).collect();
        let (forwards, paired) = at.work(|context| parity::implied_forwards(&usable, &guess, context))?.ok_or_else(|| {
            at.refuse("needs the prices of a call and a put with one strike and expiry, whose parity gives a positive forward")
        })?;
        let live = resolved.iter().filter(|(quote, _)| quote.flaw != Some(Flaw::Expired));
        let times = sorted_distinct(live.map(|(_, listed)| listed.expiry));
        if paired.len() < times.len() {
            at.warn("forward_interpolated", "some expiries have no call and put with one strike, so their forwards follow from the others'.");
        }
        let values = times.iter().map(|&time| forwards.at_expiry(time).forward).collect();
        Ok((forwards, Some(ImpliedForward { times, values })))
    }
}

//! Checked quotes as the weighted points of a smile.

use super::Objective;
use crate::base::{Checked, Context, Field, Result, SMALLEST, Shown};
use crate::math::Estimate;
use crate::models::{Smile, SmilePoint};
use crate::quotes::chain::{Listed, Quoting};
use crate::quotes::flaw::Flaw;
use crate::quotes::{Convention, ExpiryData, Forwards, Status, stale};

/// The least and most weight that a quote's spread can give it, relative to a quote with the median spread.
const SPREAD_WEIGHTS: [f64; 2] = [1e-8, 1e2];

/// How quotes are read and fitted.
#[derive(Clone, Copy, Default)]
pub struct Frame {
    pub quoting: Quoting,
    pub objective: Objective,
}

/// All quotes in order, and those that count in a fit.
pub type Points = (Vec<SmilePoint>, Smile);

pub struct ResolvedQuote {
    pub listed: Listed,
    pub at_expiry: ExpiryData,
    pub has_price: bool,
    pub(super) flaw: Option<Flaw>,
    /// The volatility in the quoting convention, or 0 if the quote is left out.
    pub volatility: f64,
    pub weight: f64,
}

/// Requires the shifted strike and forward to be positive. `at` is the quote's field.
pub fn require_above(
    shift: f64,
    strike: f64,
    forward: f64,
    purpose: &str,
    at: &Field,
) -> Checked<()> {
    let least = Shown(0.0 - shift);
    let advice = "For rates below zero, give a `shift`; in a fit, only sabr, uvdd and bachelier can keep one";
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

/// Flags stale quotes. Only quotes with a volatility are compared, so impossible prices cannot outvote sound ones.
pub fn leave_out_stale(
    quotes: &mut [ResolvedQuote],
    forwards: &Forwards,
    context: &Context,
) -> Result<()> {
    let mut sound: Vec<&mut ResolvedQuote> =
        quotes.iter_mut().filter(|quote| quote.volatility > 0.0).collect();
    let listed: Vec<Listed> = sound.iter().map(|quote| quote.listed).collect();
    for index in stale::indices(&listed, forwards, context)? {
        (sound[index].flaw, sound[index].volatility) = (Some(Flaw::Stale), 0.0);
    }
    Ok(())
}

/// Weights each quote by the inverse square of its bid-ask spread, measured in the unit of the objective.
pub fn weigh_by_spread(quotes: &mut [ResolvedQuote], frame: Frame) {
    let width = |quote: &ResolvedQuote| {
        let vega = || {
            quote.at_expiry.discount
                * frame.quoting.time_value(quote.volatility, quote.listed.strike, &quote.at_expiry)
                    [1]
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

impl ResolvedQuote {
    /// Refuses a JSON `price` that implies no volatility. If it only lacks time value, warns instead.
    pub(super) fn check_unsolved(
        &self,
        status: Status,
        quoting: Quoting,
        at: &Field,
    ) -> Checked<()> {
        let Listed { option, strike, price, is_american, .. } = self.listed;
        let at_expiry = &self.at_expiry;
        let [low, high] = quoting
            .convention
            .price_range(option, strike + quoting.shift, &at_expiry.with_spot_moved(quoting.shift))
            .map(|limit| at_expiry.discount * limit);
        let is_bare = is_american
            || price - low
                < 1e-9 * at_expiry.discount * strike.abs().min(at_expiry.forward.abs()).max(1e-9);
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
                quoting.time_value(quote.volatility, quote.at_expiry.forward, &quote.at_expiry)[0];
            (10.0 * money - quote.listed.strike.min(quote.at_expiry.forward)).max(0.0)
        };
        quotes.iter().map(need).fold(0.0, f64::max)
    }

    /// Converts the quotes to Black volatilities of the asset plus `shift`, which is how models are fitted. The weights
    /// are adjusted to make up for the change of convention.
    pub fn points(
        quotes: &[Self],
        Frame { quoting, objective }: Frame,
        shift: f64,
        at: &Field,
    ) -> Checked<Points> {
        let working = Quoting { convention: Convention::Black, shift };
        let points = at.each(quotes, |&Self { listed: Listed { strike, .. }, at_expiry, mut volatility, mut weight, .. }, at| {
            require_above(shift, strike, at_expiry.forward, "for this family", at)?;
            if volatility > 0.0 && (quoting.convention, quoting.shift) != (working.convention, shift) {
                let [time_value, vega] = quoting.time_value(volatility, strike, &at_expiry);
                let found = working.of_time_value(Estimate::new(time_value, 0.0), strike, &at_expiry);
                volatility = found.map_err(|_| at.refuse("has a price that this family cannot give. For rates near zero, give a larger `shift`"))?.value;
                weight *= if objective == Objective::Price { 1.0 } else { (working.time_value(volatility, strike, &at_expiry)[1] / vega).powi(2) };
            }
            Ok(SmilePoint { at_expiry: at_expiry.with_spot_moved(shift), strike: strike + shift, volatility, weight: if volatility > 0.0 { weight } else { 0.0 } })
        })?;
        let smile = Smile::new(&points, at.pointer()).ok_or_else(|| {
            at.refuse("needs at least one quote with a positive weight and some time value")
        })?;
        Ok((points, smile))
    }
}

//! An asset's forwards: from its spot and what it pays, or as quoted.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Clock, Curve, CurveSpec, ForwardSpec, Horizon, QuotedForwards, Time};
use crate::base::{Checked, Field, LARGEST, Shown};
use crate::math::rising_order;

const MAX_DIVIDENDS: usize = 1000;

/// A cash dividend. It is modelled as the proportional drop that lowers today's forward for its time by
/// this amount, and Greeks hold that proportion fixed.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Dividend {
    /// The ex-date, after today. An option that expires then sees the lower price.
    time: Time,
    /// In price units, not negative.
    amount: f64,
}

/// The fields of a request that give an asset's forwards.
#[derive(Clone, Copy, Default)]
pub struct Levels<'a> {
    pub spot: Option<f64>,
    pub dividend_yield: Option<&'a CurveSpec>,
    pub dividends: Option<&'a [Dividend]>,
    pub forward: Option<&'a ForwardSpec>,
}

/// What a payment at an expiry is worth today.
#[derive(Clone, Debug)]
pub enum Numeraire {
    Rate(Curve),
    /// Of a swaption: the same at any expiry.
    Annuity(f64),
}

/// One asset's forward and the discount factor, at any time.
#[derive(Clone, Debug)]
pub struct Forwards {
    spot: f64,
    rate: Curve,
    dividend_yield: Curve,
    /// If the forwards are quoted, and so have no spot and no carry.
    quoted: Option<QuotedForwards>,
    annuity: Option<f64>,
    /// Added to every forward.
    shift: f64,
}

impl Numeraire {
    /// Reads `rate` or `annuity`, below the top of the request.
    pub fn check(
        rate: Option<&CurveSpec>,
        annuity: Option<f64>,
        clock: &Clock,
        root: &Field,
    ) -> Checked<Self> {
        match (rate, annuity) {
            (Some(rate), None) => rate.check(clock, &root.at("rate")).map(Self::Rate),
            (None, Some(annuity)) => root.at("annuity").positive(annuity).map(Self::Annuity),
            (None, None) => {
                Err(root.at("rate").refuse("is missing: give `rate`, or for swaptions `annuity`"))
            }
            (Some(_), Some(_)) => {
                Err(root.at("annuity").refuse("cannot be given together with `rate`"))
            }
        }
    }
}

impl Levels<'_> {
    /// The yield with the dividends' drops. `interest` gives the integral of the rate.
    pub fn check_yield(
        self,
        interest: impl Fn(f64) -> Checked<f64>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Curve> {
        let paid = self
            .dividend_yield
            .map_or(Ok(Curve::flat(0.0)), |curve| curve.check(clock, &at.at("dividend_yield")));
        let (at, given) = (at.at("dividends"), self.dividends.unwrap_or_default());
        at.require(
            given.len() <= MAX_DIVIDENDS,
            format_args!("must have at most {MAX_DIVIDENDS} dividends"),
        )?;
        let dividends = at.each(given, |Dividend { time, amount }, at| {
            let (amount, at) = (at.at("amount").non_negative(*amount), at.at("time"));
            let time = clock.years(time, &at)?;
            at.require(time >= 1e-6, "must be after today: today's spot is already without it")?;
            Ok((time, amount?))
        });
        let (mut paid, dividends) = (paid?, dividends?);
        for place in rising_order(&dividends, |&(time, _)| time) {
            let (time, amount) = dividends[place];
            let forward = self.spot.unwrap_or(0.0) * (interest(time)? - paid.integral(time)).exp();
            at.at(place).at("amount").require(
                amount < forward,
                format_args!(
                    "must be less than the forward just before it, which is {}",
                    Shown::roughly(forward)
                ),
            )?;
            paid = paid.with_drop(time, -(-amount / forward).ln_1p());
        }
        Ok(paid)
    }

    /// These are fields of the object `at`. `check_level` refuses a spot or a forward that will not do.
    pub fn check(
        self,
        numeraire: Checked<Numeraire>,
        check_level: impl Fn(f64, &Field) -> Checked<f64>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Forwards> {
        let check_level =
            |level, at: &Field| at.amount(level).and_then(|level| check_level(level, at));
        if let Some(forward) = self.forward {
            let others = [
                ("spot", self.spot.is_some()),
                ("dividend_yield", self.dividend_yield.is_some()),
                ("dividends", self.dividends.is_some()),
            ];
            let alone = others.map(|(name, is_given)| {
                at.at(name).require(
                    !is_given,
                    "cannot be given together with `forward`, which already includes it",
                )
            });
            let quoted = forward.check(clock, &at.at("forward"), check_level)?;
            alone.into_iter().collect::<Checked<()>>()?;
            return Ok(Forwards::quoted(quoted, numeraire?));
        }
        let spot =
            self.spot.ok_or_else(|| at.at("spot").refuse("is missing: give `spot` or `forward`"));
        let spot = spot.and_then(|spot| check_level(spot, &at.at("spot")));
        let rate = numeraire.and_then(|numeraire| match numeraire {
            Numeraire::Rate(rate) => Ok(rate),
            Numeraire::Annuity(_) => Err(at
                .at("forward")
                .refuse("is missing: with `annuity` there is no rate to carry a spot")),
        });
        let paid = self.check_yield(
            |time| {
                spot.and(rate.as_ref().map(|rate| rate.integral(time)).map_err(|&refused| refused))
            },
            clock,
            at,
        );
        Ok(Forwards::new(spot?, rate?, paid?))
    }
}

impl Forwards {
    pub fn new(spot: f64, rate: Curve, dividend_yield: Curve) -> Self {
        Self { spot, rate, dividend_yield, quoted: None, annuity: None, shift: 0.0 }
    }

    pub fn quoted(quoted: QuotedForwards, numeraire: Numeraire) -> Self {
        let (rate, annuity) = match numeraire {
            Numeraire::Rate(rate) => (rate, None),
            Numeraire::Annuity(annuity) => (Curve::flat(0.0), Some(annuity)),
        };
        Self {
            annuity,
            quoted: Some(quoted.clone()),
            ..Self::new(quoted.at(0.0), rate.clone(), rate)
        }
    }

    /// As a request that quotes these forwards would have it: with no spot, so with no drift before the first.
    pub fn as_quoted(&self, quoted: QuotedForwards) -> Self {
        Self { annuity: self.annuity, ..Self::quoted(quoted, Numeraire::Rate(self.rate.clone())) }
    }

    /// The same asset with these forwards at rising times after today. A spot and its dividends stay.
    pub fn meeting(&self, forwards: Vec<(f64, f64)>) -> Self {
        if self.quoted.is_some() {
            let quoted = QuotedForwards::new(forwards);
            return Self { spot: quoted.at(0.0), quoted: Some(quoted), ..self.clone() };
        }
        let paid = |(time, forward): (f64, f64)| {
            (time, self.rate.integral(time) - (forward / self.spot).ln())
        };
        let met = |dropping: &Curve| Self {
            dividend_yield: dropping.through(forwards.iter().copied().map(paid)),
            ..self.clone()
        };
        // The amounts stay, so their shares of the forward move with it. Each turn gains a digit or more.
        (0..6).fold(met(&self.dividend_yield), |last, _| {
            let drop = |curve: Curve, time: f64| {
                let [cum, ex] = [time.next_down(), time].map(|time| self.horizon(time).forward);
                let share = (cum - ex) / last.horizon(time.next_down()).forward;
                curve.with_drop(time, -(-share.min(0.999)).ln_1p())
            };
            met(&self.dividend_yield.ex_dates().fold(Curve::flat(0.0), drop))
        })
    }

    /// The forwards on the way to a horizon of these, which may have had its spot or carry moved.
    pub fn through(&self, horizon: &Horizon) -> Self {
        let (own, spot) = (self.horizon(horizon.expiry), horizon.forward / horizon.growth);
        if self.quoted.is_some() || self.shift != 0.0 {
            return self.displaced(horizon.forward - own.forward);
        }
        let carry = (horizon.growth / own.growth).ln() / horizon.expiry.max(f64::MIN_POSITIVE);
        Self::new(spot, self.rate.clone(), self.dividend_yield.shifted(-carry))
    }

    pub fn displaced(&self, shift: f64) -> Self {
        Self { shift: self.shift + shift, ..self.clone() }
    }

    pub fn with_rate_shifted(&self, shift: f64) -> Self {
        Self { rate: self.rate.shifted(shift), ..self.clone() }
    }

    /// Of quoted forwards, the first.
    pub fn spot(&self) -> f64 {
        self.spot + self.shift
    }

    pub fn has_spot(&self) -> bool {
        self.quoted.is_none()
    }

    pub fn dividend_yield(&self) -> &Curve {
        &self.dividend_yield
    }

    pub fn horizon(&self, expiry: f64) -> Horizon {
        let interest = self.rate.integral(expiry);
        let growth = (interest - self.dividend_yield.integral(expiry)).exp();
        let forward = self.quoted.as_ref().map_or(self.spot * growth, |quoted| quoted.at(expiry));
        let discount = self.annuity.unwrap_or_else(|| (-interest).exp());
        Horizon {
            expiry,
            forward: forward + self.shift,
            growth,
            discount,
            is_carried: self.has_spot(),
        }
    }

    /// The horizon of an expiry, unless the curves run out of range before it.
    pub fn check_horizon(&self, expiry: f64, at: &Field) -> Checked<Horizon> {
        self.horizon(expiry).check(at)
    }
}

impl Horizon {
    /// Refuses an expiry before which the curves run out of range.
    pub fn check(self, at: &Field) -> Checked<Self> {
        for (name, factor) in
            [("discount factor", self.discount), ("forward's growth", self.growth)]
        {
            at.require(
                (1.0 / LARGEST..=LARGEST).contains(&factor),
                format_args!("is too far out for these curves: the {name} is {} (rates are decimals: 0.05 is 5%)", Shown(factor)),
            )?;
        }
        Ok(self)
    }
}

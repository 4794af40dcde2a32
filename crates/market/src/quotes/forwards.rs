//! An asset's forwards: from its spot and what it pays, or as quoted.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Curve, CurveSpec, ExpiryData, ForwardSpec, QuotedForwards};
use crate::base::{Checked, Field, LARGEST, Shown};
use crate::math::{rising_order, sorted_distinct};
use crate::time::{AsOf, Time};

const MAX_DIVIDENDS: usize = 1000;

/// The earliest ex-date, in years. An earlier one counts as today.
const FIRST_EX_DATE: f64 = 1e-6;

/// The number of pieces between two quoted forwards in the yield curve that reproduces them.
const PIECES: u32 = 32;

/// A cash dividend. It is modelled as the proportional drop that lowers today's forward for the ex-date by this amount.
/// Greeks keep the cash amount fixed.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Dividend {
    /// The ex-date. An option that expires then sees the ex-dividend price. A dividend of today or earlier is ignored.
    time: Time,
    /// The amount, in price units, not negative.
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
    /// A swaption's annuity, which is the same at any expiry.
    Annuity(f64),
}

/// One asset's forward and the discount factor, at any time.
#[derive(Clone, Debug)]
pub struct Forwards {
    spot: f64,
    rate: Curve,
    dividend_yield: Curve,
    /// Set if the forwards are quoted directly, in which case there is no spot and no carry.
    quoted: Option<QuotedForwards>,
    annuity: Option<f64>,
    /// Added to every forward.
    shift: f64,
}

impl Numeraire {
    /// Reads `rate` or `annuity`, which are fields of the object `root`.
    pub fn check(
        rate: Option<&CurveSpec>,
        annuity: Option<f64>,
        today: &AsOf,
        root: &Field,
    ) -> Checked<Self> {
        match (rate, annuity) {
            (Some(rate), None) => rate.check(today, &root.at("rate")).map(Self::Rate),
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
        today: &AsOf,
        at: &Field,
    ) -> Checked<Curve> {
        let paid = self
            .dividend_yield
            .map_or(Ok(Curve::flat(0.0)), |curve| curve.check(today, &at.at("dividend_yield")));
        let at = at.at("dividends");
        let given = self.dividends.unwrap_or_default();
        at.require(
            given.len() <= MAX_DIVIDENDS,
            format_args!("must have at most {MAX_DIVIDENDS} dividends"),
        )?;
        let dividends = at.each(given, |Dividend { time, amount }, at| {
            let (amount, at) = (at.at("amount").non_negative(*amount), at.at("time"));
            let time = today.signed_years(time, &at)?;
            if time < FIRST_EX_DATE {
                at.warn("dividend_left_out", "today's spot is already without this dividend.");
            }
            Ok((time, amount?))
        });
        let (mut paid, dividends) = (paid?, dividends?);
        for index in rising_order(&dividends, |&(time, _)| time) {
            let (time, amount) = dividends[index];
            if time < FIRST_EX_DATE {
                continue;
            }
            let forward = self.spot.unwrap_or(0.0) * (interest(time)? - paid.integral(time)).exp();
            at.at(index).at("amount").require(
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

    /// Checks the fields of the object `at`. `check_level` refuses an invalid spot or forward.
    pub fn check(
        self,
        numeraire: Checked<Numeraire>,
        check_level: impl Fn(f64, &Field) -> Checked<f64>,
        today: &AsOf,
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
            let quoted = forward.check(today, &at.at("forward"), check_level)?;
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
            today,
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

    /// These forwards as if a request had quoted them: there is no spot, and so no drift before the first.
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
        // Dividend amounts are fixed, so their shares of the forward move with it. Each iteration gains a digit.
        (0..6).fold(met(&self.dividend_yield), |last, _| {
            let drop = |curve: Curve, time: f64| {
                let [cum, ex] = [time.next_down(), time].map(|time| self.at_expiry(time).forward);
                let share = (cum - ex) / last.at_expiry(time.next_down()).forward;
                curve.with_drop(time, -(-share.min(0.999)).ln_1p())
            };
            met(&self.dividend_yield.ex_dates().fold(Curve::flat(0.0), drop))
        })
    }

    /// The forward curve that leads to this expiry data, whose spot or carry may have been bumped.
    pub fn through(&self, at_expiry: &ExpiryData) -> Self {
        let own = self.at_expiry(at_expiry.expiry);
        if self.quoted.is_some() || self.shift != 0.0 {
            return self.displaced(at_expiry.forward - own.forward);
        }
        let [spot, carry] = own.moves_to(at_expiry);
        self.moved(spot, carry)
    }

    /// The same forwards expressed as a spot and a yield, for paths. Quoted forwards use the first one as the spot.
    pub fn carried(&self) -> Self {
        let Some(quoted) = &self.quoted else { return self.clone() };
        let ends = sorted_distinct(quoted.times().chain([0.0]));
        let cut = |&[from, to]: &[f64; 2]| {
            (1..PIECES)
                .map(move |i| from + (to - from) * f64::from(i) / f64::from(PIECES))
                .chain([to])
        };
        // Beyond the last, forwards are flat, so the yield is the rate.
        let times = sorted_distinct(ends.array_windows().flat_map(cut).chain(self.rate.kinks()));
        let last = times.last().copied().unwrap_or(0.0);
        let paid =
            |time: f64| (time, self.rate.integral(time) - (quoted.at(time) / self.spot).ln());
        Self::new(
            self.spot,
            self.rate.clone(),
            Curve::flat(0.0).through(times.into_iter().chain([last + 1.0]).map(paid)),
        )
    }

    /// An American option on a quoted forward is one on the futures price of its expiry, which has no drift.
    pub fn exercised_into(&self, expiry: f64) -> Self {
        match self.has_spot() {
            true => self.clone(),
            false => {
                self.as_quoted(QuotedForwards::new(vec![(0.0, self.at_expiry(expiry).forward)]))
            }
        }
    }

    pub fn displaced(&self, shift: f64) -> Self {
        Self { shift: self.shift + shift, ..self.clone() }
    }

    /// For quoted forwards, the shift is added to each.
    pub fn with_spot_shifted(&self, shift: f64) -> Self {
        if self.has_spot() { self.moved(shift, 0.0) } else { self.displaced(shift) }
    }

    /// Raises the carry by lowering the yield. Quoted forwards have no yield, and do not move.
    pub fn with_carry_shifted(&self, shift: f64) -> Self {
        if self.has_spot() { self.moved(0.0, shift) } else { self.clone() }
    }

    fn moved(&self, spot: f64, carry: f64) -> Self {
        let paid = self
            .dividend_yield
            .holding_amounts(|time| (1.0 + spot / self.spot) * (carry * time).exp());
        Self { spot: self.spot + spot, dividend_yield: paid.shifted(-carry), ..self.clone() }
    }

    /// The forwards under another rate curve, which multiplies the growth of cash up to each time by `scale`.
    pub fn with_rate(&self, rate: Curve, scale: impl Fn(f64) -> f64) -> Self {
        let dividend_yield =
            if self.has_spot() { self.dividend_yield.holding_amounts(scale) } else { rate.clone() };
        Self { rate, dividend_yield, ..self.clone() }
    }

    /// The ex-date and the amount of each cash dividend.
    pub fn dividends(&self) -> impl Iterator<Item = (f64, f64)> {
        let amount =
            |&(time, size): &(f64, f64)| (time, self.at_expiry(time).forward * size.exp_m1());
        self.dividend_yield.drops().iter().map(amount)
    }

    /// The forwards when the same dividends come `elapsed` years sooner. One that has passed is left out.
    pub fn after(&self, elapsed: f64) -> Self {
        let dividends = self.dividends().map(|(time, amount)| (time - elapsed, amount));
        let pay = |paid: Curve, (time, amount): (f64, f64)| {
            let forward = self.spot * (self.rate.integral(time) - paid.integral(time)).exp();
            paid.with_drop(time, -(-(amount / forward).min(1.0 - f64::EPSILON)).ln_1p())
        };
        let due = dividends.filter(|&(time, _)| time >= FIRST_EX_DATE);
        Self { dividend_yield: due.fold(self.dividend_yield.without_drops(), pay), ..self.clone() }
    }

    /// The spot, or the first forward if the forwards are quoted.
    pub fn spot(&self) -> f64 {
        self.spot + self.shift
    }

    /// The spot, or the least of the quoted forwards.
    pub fn lowest(&self) -> f64 {
        self.quoted
            .iter()
            .flat_map(|quoted| quoted.times().map(|time| quoted.at(time)))
            .fold(self.spot, f64::min)
    }

    pub fn has_spot(&self) -> bool {
        self.quoted.is_none()
    }

    pub fn rate(&self) -> &Curve {
        &self.rate
    }

    pub fn dividend_yield(&self) -> &Curve {
        &self.dividend_yield
    }

    pub fn at_expiry(&self, expiry: f64) -> ExpiryData {
        let interest = self.rate.integral(expiry);
        let discount = self.annuity.unwrap_or_else(|| (-interest).exp());
        let at_expiry = match &self.quoted {
            Some(quoted) => ExpiryData::quoted(expiry, quoted.at(expiry), discount),
            None => {
                let growth = (interest - self.dividend_yield.integral(expiry)).exp();
                ExpiryData::carried(
                    expiry,
                    self.spot,
                    [growth, discount],
                    &self.dividend_yield,
                    |time| time,
                )
            }
        };
        at_expiry.with_spot_moved(self.shift)
    }

    /// The expiry data, or a refusal if the curves run out of range before the expiry.
    pub fn check_expiry(&self, expiry: f64, at: &Field) -> Checked<ExpiryData> {
        self.at_expiry(expiry).check(at)
    }
}

impl ExpiryData {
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

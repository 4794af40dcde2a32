//! Curves of rates and yields, and the forwards that follow from them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Clock, Fixings, Horizon, Time};
use crate::base::{Checked, Field, LARGEST, Shown};
use crate::math::sorted_distinct;

/// A curve of continuously compounded rates.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Curve)]
pub enum CurveSpec {
    /// A flat rate, as a decimal per year: 0.03 is 3%.
    Flat(f64),
    /// Nodes, with `zero_rates` or `discount_factors`.
    Nodes(CurveNodes),
}

/// A curve that is log-linear in the discount factor. Its last forward rate continues beyond the
/// last node.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CurveNodes {
    /// The times of the nodes, rising.
    times: Vec<Time>,
    /// The zero rate to each time, as a decimal per year, compounded continuously.
    #[serde(skip_serializing_if = "Option::is_none")]
    zero_rates: Option<Vec<f64>>,
    /// Today's value of 1 paid at each time.
    #[serde(skip_serializing_if = "Option::is_none")]
    discount_factors: Option<Vec<f64>>,
}

/// Times from zero on, with the integral of the rate up to each. There are at least two.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve(Vec<(f64, f64)>);

impl CurveSpec {
    pub fn check(&self, clock: &Clock, at: &Field) -> Checked<Curve> {
        match self {
            Self::Flat(rate) => at.within(*rate, Curve::RATES).map(Curve::flat),
            Self::Nodes(nodes) => nodes.check(clock, at),
        }
    }
}

impl CurveNodes {
    fn check(&self, clock: &Clock, at: &Field) -> Checked<Curve> {
        let times = clock.rising(&self.times, &at.at("times"));
        let (field, values) = match (&self.zero_rates, &self.discount_factors) {
            (Some(rates), None) => (at.at("zero_rates"), rates),
            (None, Some(factors)) => (at.at("discount_factors"), factors),
            _ => return Err(at.refuse("needs either `zero_rates` or `discount_factors`")),
        };
        let are_rates = self.zero_rates.is_some();
        let (expected, given) = (self.times.len(), values.len());
        let matched = field.require(
            given == expected,
            format_args!("must have one value for each of the {expected} times, not {given}"),
        );
        let values = field.each(values, |&value, at| {
            if are_rates { at.within(value, Curve::RATES) } else { at.positive(value) }
        });
        let (times, values, ()) = (times?, values?, matched?);

        let mut nodes = vec![(0.0, 0.0)];
        for (time, value) in times.into_iter().zip(values) {
            let integral = if are_rates { value * time } else { -value.ln() };
            if time > 0.0 {
                nodes.push((time, integral));
            } else {
                field.at(0).require(integral == 0.0, "must be 1 at time 0")?;
            }
        }
        at.at("times").require(nodes.len() > 1, "needs at least one time after today")?;
        Ok(Curve(nodes))
    }
}

impl Curve {
    pub const RATES: [f64; 2] = [-100.0, 100.0];

    pub fn flat(rate: f64) -> Self {
        Self(vec![(0.0, 0.0), (1.0, rate)])
    }

    /// The yield of a portfolio that holds these values today in assets with these yields. If they
    /// differ it has nodes 0.5% apart in time, which leave an error far below a basis point.
    pub fn of_portfolio(holdings: &[(f64, &Self)]) -> Self {
        if holdings.iter().all(|(_, curve)| *curve == holdings[0].1) {
            return holdings[0].1.clone();
        }
        let total: f64 = holdings.iter().map(|(value, _)| value).sum();
        let node = |time: f64| {
            let held = || holdings.iter().filter(|(value, _)| *value > 0.0);
            let least = held().map(|(_, curve)| curve.integral(time)).fold(f64::INFINITY, f64::min);
            let kept = held().map(|(value, curve)| value * (least - curve.integral(time)).exp());
            (time, least - (kept.sum::<f64>() / total).ln())
        };
        let even = (0..=1200).map(|i| 0.5 * (0.005 * f64::from(i)).exp_m1());
        let kinks = holdings.iter().flat_map(|(_, curve)| curve.kinks());
        Self(sorted_distinct(even.chain(kinks)).into_iter().map(node).collect())
    }

    pub fn shifted(&self, shift: f64) -> Self {
        Self(self.0.iter().map(|&(time, integral)| (time, integral + shift * time)).collect())
    }

    /// The times at which the forward rate jumps.
    pub fn kinks(&self) -> impl Iterator<Item = f64> {
        self.0[1..self.0.len() - 1].iter().map(|&(time, _)| time)
    }

    /// The rate, if it is constant up to `time`.
    pub fn flat_until(&self, time: f64) -> Option<f64> {
        let rate = self.0[1].1 / self.0[1].0;
        let nodes = self.0.iter().map(|&(node, _)| node).filter(|&node| node < time);
        nodes
            .chain([time])
            .all(|time| (self.integral(time) - rate * time).abs() <= 1e-15)
            .then_some(rate)
    }

    /// Minus the log of the discount factor.
    pub fn integral(&self, time: f64) -> f64 {
        let next = self.0.partition_point(|&(node, _)| node < time).clamp(1, self.0.len() - 1);
        let ((start, from), (end, to)) = (self.0[next - 1], self.0[next]);
        from + (to - from) * ((time - start) / (end - start))
    }
}

/// One asset's forward and the discount factor, at any time.
#[derive(Clone, Debug)]
pub struct Forwards {
    spot: f64,
    rate: Curve,
    dividend_yield: Curve,
    /// For a swap rate, which has no spot and no carry: its forward by the time of fixing.
    fixings: Option<Fixings>,
}

impl Forwards {
    pub fn new(spot: f64, rate: Curve, dividend_yield: Curve) -> Self {
        Self { spot, rate, dividend_yield, fixings: None }
    }

    pub fn of_fixings(fixings: Fixings, rate: Curve) -> Self {
        Self { fixings: Some(fixings.clone()), ..Self::new(fixings.at(0.0), rate.clone(), rate) }
    }

    /// The forwards on the way to a horizon of these, which may have had its spot or carry moved.
    pub fn through(&self, horizon: &Horizon) -> Self {
        let (own, spot) = (self.horizon(horizon.expiry), horizon.forward / horizon.growth);
        let carry = (horizon.growth / own.growth).ln() / horizon.expiry.max(f64::MIN_POSITIVE);
        Self::new(spot, self.rate.clone(), self.dividend_yield.shifted(-carry))
    }

    /// Reads `spot` and `dividend_yield`, which are fields of the object `at`.
    pub fn check(
        spot: f64,
        dividend_yield: Option<&CurveSpec>,
        rate: &Checked<Curve>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Self> {
        let spot = at.at("spot").amount(spot);
        let dividend_yield = dividend_yield
            .map_or(Ok(Curve::flat(0.0)), |curve| curve.check(clock, &at.at("dividend_yield")));
        Ok(Self::new(spot?, rate.clone()?, dividend_yield?))
    }

    pub fn with_rate_shifted(&self, shift: f64) -> Self {
        Self { rate: self.rate.shifted(shift), ..self.clone() }
    }

    pub fn spot(&self) -> f64 {
        self.spot
    }

    pub fn dividend_yield(&self) -> &Curve {
        &self.dividend_yield
    }

    pub fn horizon(&self, expiry: f64) -> Horizon {
        let interest = self.rate.integral(expiry);
        let growth = (interest - self.dividend_yield.integral(expiry)).exp();
        let forward =
            self.fixings.as_ref().map_or(self.spot * growth, |fixings| fixings.at(expiry));
        Horizon { expiry, forward, growth, discount: (-interest).exp() }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forward_rates_are_flat_between_nodes_and_beyond_the_last() {
        let curve = Curve(vec![(0.0, 0.0), (1.0, 0.02), (3.0, 0.1)]);
        for (time, integral) in [(0.0, 0.0), (0.5, 0.01), (2.0, 0.06), (3.0, 0.1), (5.0, 0.18)] {
            assert!((curve.integral(time) - integral).abs() < 1e-16, "{time}");
        }
    }
}

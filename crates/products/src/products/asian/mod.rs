//! Options on the average of a price, or of a weighted sum of prices.

mod lognormal;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::engines::local_paths::{Path, Payoff};
use crate::engines::underlyings::{check_weights, size_of_sum};
use crate::math::graph::Term;
use crate::quotes::OptionType;
use crate::time::{AsOf, Time};
pub use lognormal::{Fixing, SumLaw};

const MAX_FIXINGS: usize = 10_000;

/// A call or a put on the average of some fixings. Every fixing, past or to come, counts equally.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = AsianTerms)]
pub struct Terms {
    /// Call or put.
    option: OptionType,
    /// The strike, in price units.
    strike: f64,
    /// Up to 10,000 rising times. If some are in the past, `past_fixings` must have one value for each of those.
    fixing_times: Vec<Time>,
    /// The units held of each underlying, of either sign. A single underlying has 1 by default.
    weights: Option<Vec<f64>>,
    /// The kind of average. Default `arithmetic`.
    #[schema(inline)]
    average: Option<Average>,
    /// The values of the weighted sum that have already been fixed, the earliest first. Default none.
    past_fixings: Option<Vec<f64>>,
    /// When it pays. Default: at the last fixing.
    payment: Option<Time>,
}

/// A `geometric` average needs weights that are not negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Average {
    Arithmetic,
    Geometric,
}

#[derive(Clone)]
pub struct Asian {
    option: OptionType,
    pub strike: f64,
    weights: Vec<f64>,
    is_geometric: bool,
    /// Those before today belong to the last values of `past`.
    times: Vec<f64>,
    past: Vec<f64>,
    pub payment: f64,
}

impl Terms {
    pub fn check(&self, underlyings: usize, today: &AsOf, at: &Field) -> Checked<Asian> {
        let strike = at.at("strike").amount(self.strike);
        let is_geometric = self.average == Some(Average::Geometric);
        let field = at.at("weights");
        let weights = match &self.weights {
            Some(weights) => check_weights(weights, underlyings, &field),
            None => field
                .require(underlyings == 1, "is missing: give one for each underlying")
                .map(|()| vec![1.0]),
        };
        let is_long = weights.iter().flatten().all(|&weight| weight >= 0.0);
        let is_long =
            field.require(is_long || !is_geometric, "must not be negative in a geometric average");
        let field = at.at("past_fixings");
        let given = self.past_fixings.as_deref().unwrap_or_default();
        field.at_most(given.len(), MAX_FIXINGS, "fixings")?;
        let past =
            field.each(
                given,
                |&value, at| if is_geometric { at.positive(value) } else { at.amount(value) },
            );
        at.at("fixing_times").at_most(self.fixing_times.len(), MAX_FIXINGS, "times")?;
        let times = today.signed_rising(&self.fixing_times, &at.at("fixing_times"))?;
        let payment = match (&self.payment, times.last()) {
            (Some(payment), _) => today.signed_years(payment, &at.at("payment"))?,
            (None, Some(&last)) => last,
            (None, None) => {
                return Err(at
                    .at("fixing_times")
                    .refuse("needs at least one time, unless there is a `payment`"));
            }
        };
        at.at("payment").require(
            times.last().is_none_or(|&last| payment >= last - 1e-12),
            "must not be before the last fixing",
        )?;
        let lapsed = times.partition_point(|&time| time < 0.0);
        let (mut past, count) = (past?, given.len());
        if payment < 0.0 && count == 0 {
            past.resize(lapsed, 1.0);
        } else {
            field.require(lapsed == 0 || count == lapsed, format_args!("must have one value for each of the {lapsed} `fixing_times` in the past, not {count}"))?;
        }
        field.require(times.len() + count > 0, "is missing: the trade has no fixings at all")?;
        is_long.and(Ok(Asian {
            option: self.option,
            strike: strike?,
            weights: weights?,
            is_geometric,
            times,
            past,
            payment,
        }))
    }
}

impl Asian {
    pub fn to_come(&self) -> &[f64] {
        &self.times[self.times.partition_point(|&time| time < 0.0)..]
    }

    fn count(&self) -> f64 {
        (self.past.len() + self.to_come().len()) as f64
    }

    /// The sum of the past fixings, or for a geometric average that of their logs.
    fn known(&self) -> f64 {
        self.past.iter().map(|&value| if self.is_geometric { value.ln() } else { value }).sum()
    }

    /// The trade after some years, which may be negative. A fixing that passes meanwhile is made at these spots.
    pub fn after(&self, elapsed: f64, spots: &[f64]) -> Self {
        let times = self.times.iter().map(|time| time - elapsed).collect();
        let mut later = Self { times, payment: self.payment - elapsed, ..self.clone() };
        let level = self.weights.iter().zip(spots).map(|(weight, spot)| weight * spot).sum();
        later.past.resize(self.past.len() + self.to_come().len() - later.to_come().len(), level);
        later
    }
}

impl Payoff for Asian {
    fn times(&self) -> Vec<f64> {
        self.to_come().to_vec()
    }

    fn size(&self, spots: &[f64]) -> f64 {
        size_of_sum(self.strike, &self.weights, spots)
    }

    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>> {
        // Each fixing is summed as its distance from a typical one, which keeps the digits of a long sum.
        let typical = self
            .weights
            .iter()
            .enumerate()
            .map(|(i, weight)| weight * path.forward(0, i))
            .sum::<f64>();
        let fixing = |&time: &f64| {
            let level = path.weighted_sum(path.date(time), &self.weights);
            if self.is_geometric { (level * typical.recip()).ln() } else { level - typical }
        };
        let known = self.known()
            + self.to_come().len() as f64 * if self.is_geometric { typical.ln() } else { typical };
        let sum = self
            .to_come()
            .iter()
            .map(fixing)
            .fold(path.graph.constant(0.0), |sum, fixing| sum + fixing);
        let mean = sum * self.count().recip() + known / self.count();
        let average = if self.is_geometric { mean.exp() } else { mean };
        vec![
            ((average - self.strike) * self.option.sign()).at_least(0.0)
                * path.discount(self.payment),
        ]
    }
}

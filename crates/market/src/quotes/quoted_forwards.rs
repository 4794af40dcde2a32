//! Quoted forwards, by expiry.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::time::{AsOf, Time};

/// A forward, by expiry.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Forward)]
pub enum ForwardSpec {
    /// One forward for every expiry. A rate is a decimal: 0.03 is 3%.
    Flat(f64),
    /// Forwards at given expiries, linear between them and flat outside them.
    Nodes(ForwardNodes),
}

/// Forwards at some expiries.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ForwardNodes {
    /// At least one expiry, in increasing order.
    times: Vec<Time>,
    /// The forward at each expiry.
    values: Vec<f64>,
}

/// Rising times with their forwards: at least one.
#[derive(Clone, Debug)]
pub struct QuotedForwards(Vec<(f64, f64)>);

impl ForwardSpec {
    /// `check_value` refuses a forward that the model cannot describe.
    pub fn check(
        &self,
        today: &AsOf,
        at: &Field,
        check_value: impl Fn(f64, &Field) -> Checked<f64>,
    ) -> Checked<QuotedForwards> {
        let ForwardNodes { times, values } = match self {
            Self::Flat(value) => return Ok(QuotedForwards(vec![(0.0, check_value(*value, at)?)])),
            Self::Nodes(nodes) => nodes,
        };
        let (expected, given) = (times.len(), values.len());
        let some = at.at("times").require(expected > 0, "needs at least one time");
        let matched = at.at("values").require(
            given == expected,
            format_args!("must have one value for each of the {expected} times, not {given}"),
        );
        let times = today.rising(times, &at.at("times"));
        let values = at.at("values").each(values, |&value, at| check_value(value, at));
        some.and(matched)?;
        Ok(QuotedForwards(times?.into_iter().zip(values?).collect()))
    }
}

impl QuotedForwards {
    pub fn new(nodes: Vec<(f64, f64)>) -> Self {
        Self(nodes)
    }

    pub fn times(&self) -> impl Iterator<Item = f64> {
        self.0.iter().map(|&(time, _)| time)
    }

    pub fn at(&self, time: f64) -> f64 {
        let next = self.0.partition_point(|&(node, _)| node < time);
        let [(start, from), (end, to)] =
            [next.saturating_sub(1), next.min(self.0.len() - 1)].map(|i| self.0[i]);
        if end > start { from + (to - from) * ((time - start) / (end - start)) } else { to }
    }
}

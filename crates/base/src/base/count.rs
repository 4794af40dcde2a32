//! A whole number on the wire.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::{Checked, Field};

/// A whole number, which may be written as a float such as `1e6`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Count(pub u64);

impl Count {
    pub fn of(number: &serde_json::Number) -> Option<Self> {
        let whole = |x: &f64| x.fract() == 0.0 && (0.0..u64::MAX as f64).contains(x);
        number.as_u64().or_else(|| number.as_f64().filter(whole).map(|x| x as u64)).map(Self)
    }

    pub fn within(self, [low, high]: [u64; 2], at: &Field) -> Checked<u64> {
        let count = self.0;
        at.require(
            (low..=high).contains(&count),
            format_args!("must be from {low} to {high}, not {count}"),
        )?;
        Ok(count)
    }
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of(&Deserialize::deserialize(deserializer)?)
            .ok_or_else(|| Error::custom("expected a whole number"))
    }
}

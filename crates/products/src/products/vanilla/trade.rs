//! The trades on one asset.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::models::Asset;
use crate::quotes::{Claim, OptionType};
use crate::time::{AsOf, Time};

/// An option on one asset, exercised at its expiry.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = VanillaTerms)]
pub enum Terms {
    /// A call or a put.
    European {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// Pays 1 if the asset ends at or above the strike (call) or below it (put).
    Digital {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// Pays 1 if the asset ends at or above `lower` and below `upper`.
    RangeDigital {
        /// The lower end of the range, in price units.
        lower: f64,
        /// The upper end of the range, in price units. It must not be below `lower`.
        upper: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
}

/// A smaller strike counts as zero, since a forward over it could overflow.
const TINIEST: f64 = 1e-200;

#[derive(Clone, Copy, Debug)]
pub enum Contract {
    Single(Claim),
    Range { lower: f64, upper: f64 },
}

impl Contract {
    pub fn is_european(self) -> bool {
        matches!(self, Self::Single(Claim { digital: false, .. }))
    }
}

impl Terms {
    pub fn expiry(&self) -> &Time {
        let (Self::European { expiry, .. }
        | Self::Digital { expiry, .. }
        | Self::RangeDigital { expiry, .. }) = self;
        expiry
    }

    /// Gives the contract and its expiry in years.
    pub fn check(
        &self,
        asset: Checked<&Asset>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let contract = self.contract(at);
        let at = at.at("expiry");
        let expiry = today.years(self.expiry(), &at)?;
        asset?.check_expiry(expiry, &at)?;
        Ok((contract?, expiry))
    }

    pub fn contract(&self, at: &Field) -> Checked<Contract> {
        let level = |name, value: f64| {
            at.at(name).amount(value).map(|value| if value.abs() < TINIEST { 0.0 } else { value })
        };
        let single = |claim: Claim| {
            level("strike", claim.strike).map(|strike| Contract::Single(Claim { strike, ..claim }))
        };
        match *self {
            Self::European { option, strike, .. } => single(Claim::european(option, strike)),
            Self::Digital { option, strike, .. } => single(Claim::digital(option, strike)),
            Self::RangeDigital { lower, upper, .. } => {
                let (low, high) = (level("lower", lower), level("upper", upper));
                at.at("upper").require(upper >= lower, "must not be below `lower`")?;
                Ok(Contract::Range { lower: low?, upper: high? })
            }
        }
    }
}

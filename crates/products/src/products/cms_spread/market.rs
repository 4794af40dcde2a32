//! The two swap rates.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field, Shown};
use crate::market::MarketData;
use crate::models::{Asset, Model};
use crate::quotes::{Curve, ForwardSpec, Forwards, Numeraire};
use crate::time::{AsOf, Schedule, Time};

/// A constant-maturity swap rate.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SwapRate)]
pub struct SwapRateSpec {
    /// A label, used in messages.
    name: Option<String>,
    /// The forward swap rate at each fixing time.
    forward: ForwardSpec,
    /// The length of the swap, which must be a whole number of its periods.
    tenor: Time,
    /// The number of the swap's fixed payments per year.
    frequency: f64,
    /// The model of the rate under its annuity measure. For rates that can be negative, use `bachelier`, or `sabr` or
    /// `uvdd` with a shift.
    model: Model,
}

/// A market whose two assets are swap rates, and the fixed leg of each one's swap.
pub struct SwapRates {
    pub market: MarketData,
    pub legs: [Schedule; 2],
}

impl SwapRateSpec {
    pub fn check(
        &self,
        rate: &Checked<Curve>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Asset, Schedule)> {
        let leg = Schedule::check(
            AsOf::length(&self.tenor, &at.at("tenor")),
            "tenor",
            self.frequency,
            at,
        );
        let fixings = self.forward.check(today, &at.at("forward"), |forward, at| {
            at.require(
                forward > 0.0 || !self.model.is_positive(),
                format_args!("must be positive under this model, not {}; bachelier and displaced uvdd take any rate", Shown(forward)),
            )?;
            at.rate(forward, Curve::RATES)?;
            at.require(forward > -leg.as_ref().map_or(f64::INFINITY, |leg| 1.0 / leg.accrual(1)), "must be above −100% a period (rates are decimals: 0.03 is 3%)")?;
            Ok(forward)
        });
        let forwards = fixings
            .and_then(|fixings| Ok(Forwards::quoted(fixings, Numeraire::Rate(rate.clone()?))));
        let asset = Asset::check(self.name.as_deref(), forwards, &self.model, today, at)?;
        self.forward
            .check(today, &at.at("forward"), |forward, at| asset.check_level(forward, at))?;
        Ok((asset, leg?))
    }
}

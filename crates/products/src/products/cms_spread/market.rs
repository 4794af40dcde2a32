//! The two swap rates.

use serde::Deserialize;
use utoipa::ToSchema;

use super::convexity::FixedLeg;
use crate::base::{Checked, Field, Shown};
use crate::engines::two_asset::{Market, Steps};
use crate::models::{Asset, Model};
use crate::quotes::{Curve, CurveSpec, ForwardSpec, Forwards, Numeraire};
use crate::time::{Clock, Time};

/// Payments a year.
const FREQUENCIES: [f64; 2] = [0.01, 366.0];

/// A length that is this near a whole number of periods, in years, is taken to be one: a week.
const STUB: f64 = 0.02;

/// A constant-maturity swap rate.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = SwapRate)]
pub struct SwapRateSpec {
    /// A label, used in messages.
    name: Option<String>,
    /// The forward swap rate, by the time of fixing.
    forward: ForwardSpec,
    /// The length of the swap: a whole number of its periods.
    tenor: Time,
    /// The swap's fixed payments a year.
    frequency: f64,
    /// The rate's law under its annuity. For rates that can be negative: `bachelier`, or `sabr` or
    /// `uvdd` with a shift.
    model: Model,
}

pub struct SwapRates {
    pub market: Market,
    pub legs: [FixedLeg; 2],
    pub rate: Curve,
}

/// Reads `frequency` and the length called `name`, which are fields of the object `at`.
pub fn check_schedule(
    length: Checked<f64>,
    name: &str,
    frequency: f64,
    at: &Field,
) -> Checked<FixedLeg> {
    let (frequency, at) = (at.at("frequency").within(frequency, FREQUENCIES), at.at(name));
    let (length, frequency) = (length?, frequency?);
    let payments = (length * frequency).round();
    at.require(
        payments >= 1.0 && (length - payments / frequency).abs() <= STUB,
        format_args!(
            "must be a whole number of periods, at least one, but is {} of them",
            Shown::roughly(length * frequency)
        ),
    )?;
    Ok(FixedLeg { payments: payments as u32, period: 1.0 / frequency })
}

impl SwapRateSpec {
    fn check(
        &self,
        rate: &Checked<Curve>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<(Asset, FixedLeg)> {
        let leg = check_schedule(
            Clock::length(&self.tenor, &at.at("tenor")),
            "tenor",
            self.frequency,
            at,
        );
        let fixings = self.forward.check(clock, &at.at("forward"), |forward, at| {
            at.require(
                forward > 0.0 || !self.model.is_positive(),
                format_args!("must be positive under this model, not {}; bachelier and displaced uvdd take any rate", Shown(forward)),
            )?;
            at.rate(forward, Curve::RATES)?;
            at.require(forward > -leg.map_or(f64::INFINITY, |leg| 1.0 / leg.period), "must be above −100% a period (rates are decimals: 0.03 is 3%)")?;
            Ok(forward)
        });
        let forwards = fixings
            .and_then(|fixings| Ok(Forwards::quoted(fixings, Numeraire::Rate(rate.clone()?))));
        let asset = Asset::check(self.name.as_deref(), forwards, &self.model, clock, at)?;
        self.forward
            .check(clock, &at.at("forward"), |forward, at| asset.check_level(forward, at))?;
        Ok((asset, leg?))
    }
}

impl SwapRates {
    /// Reads `rate` and `swap_rates`, below the top of the request.
    pub fn check(
        rate: &CurveSpec,
        rates: &[SwapRateSpec; 2],
        steps: Checked<Steps>,
        clock: &Clock,
        root: &Field,
    ) -> Checked<Self> {
        let rate = rate.check(clock, &root.at("rate"));
        let [(first, a), (second, b)] = root
            .at("swap_rates")
            .both(rates.each_ref(), |spec, at| spec.check(&rate, clock, at))?;
        Ok(Self { market: Market::new([first, second], steps?, root)?, legs: [a, b], rate: rate? })
    }
}

//! A note as a request gives it.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Monitoring, Note, Observation, Performance, Put};
use crate::base::{Checked, Field, Shown};
use crate::engines::underlyings::check_initial_levels;
use crate::models::Asset;
use crate::time::{AsOf, Time};

const MAX_OBSERVATIONS: usize = 3000;

/// No level of a performance may be higher. One above `HIGHEST_USUAL_LEVEL` was more likely meant in percent.
const HIGHEST_LEVEL: f64 = 1000.0;
const HIGHEST_USUAL_LEVEL: f64 = 5.0;

const COUPONS: [f64; 2] = [-1000.0, 1000.0];

/// A note that pays coupons while its performance is high enough, and ends early at a call level. A performance is a
/// price over its initial level, so 1 is 100%.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = AutocallableTerms)]
pub struct Terms {
    /// From 1 to 3,000 observations, in their order. Those in the past are left out.
    observations: Vec<ObservationSpec>,
    /// The coupon of one observation, as a share of the notional. Default 0.
    coupon: Option<f64>,
    /// Whether a coupon that is paid brings all those that were missed. Default false.
    memory: Option<bool>,
    /// The put that the holder has sold. Without one, the notional is always paid back.
    put: Option<PutSpec>,
    /// Default `worst`.
    performance: Option<Performance>,
    /// The amount that is paid back, in the note's currency. Default 1.
    notional: Option<f64>,
    /// The price that each performance starts from. Default: today's spots.
    initial_levels: Option<Vec<f64>>,
    /// Whether the put's barrier was met before today. Default false.
    knocked_in: Option<bool>,
    /// Under `memory`, the coupons that are owed today, as a share of the notional. Default 0.
    unpaid_coupons: Option<f64>,
    /// A continuous spread over the rate at which the note's payments are discounted. Default 0.
    funding_spread: Option<f64>,
}

/// A time at which the coupon is tested, and then the call.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = NoteObservation)]
struct ObservationSpec {
    /// When the performance is observed.
    time: Time,
    /// When what it decides is paid. Default: at `time`.
    payment: Option<Time>,
    /// A performance at or above this ends the note, and pays the notional. Default: no call.
    call_level: Option<f64>,
    /// A performance at or above this pays the coupon. Default 0, which is always.
    coupon_barrier: Option<f64>,
    /// A coupon in place of the note's, as a share of the notional.
    coupon: Option<f64>,
}

/// A note that was never called, and whose performance P has been under the barrier, loses (strike − P) / strike.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = NotePut)]
struct PutSpec {
    /// The strike, as a performance. Default 1.
    strike: Option<f64>,
    /// The barrier, as a performance.
    barrier: f64,
    /// Default `expiry`.
    monitoring: Option<Monitoring>,
}

fn check_level(level: f64, lowest: f64, at: &Field) -> Checked<f64> {
    at.suspect_percent("levels", level, level > HIGHEST_USUAL_LEVEL);
    at.within(level, [lowest, HIGHEST_LEVEL])
}

fn check_coupon(coupon: f64, at: &Field) -> Checked<f64> {
    at.suspect_percent("coupons", coupon, coupon.abs() > 1.0);
    at.within(coupon, COUPONS)
}

impl ObservationSpec {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Observation> {
        let time = today.signed_years(&self.time, &at.at("time"));
        let payment = self.payment.as_ref().map_or(time, |payment| {
            let payment = today.signed_years(payment, &at.at("payment"))?;
            at.at("payment")
                .require(payment >= time? - 1e-12, "must not be before `time`")
                .map(|()| payment)
        });
        let log_level = |name, level: Option<f64>, usual: f64| {
            level.map_or(Ok(usual), |level| check_level(level, 0.0, &at.at(name))).map(f64::ln)
        };
        let log_call_level = log_level("call_level", self.call_level, f64::INFINITY);
        let log_coupon_barrier = log_level("coupon_barrier", self.coupon_barrier, 0.0);
        let coupon = self.coupon.map(|coupon| check_coupon(coupon, &at.at("coupon"))).transpose();
        Ok(Observation {
            time: time?,
            payment: payment?,
            log_call_level: log_call_level?,
            log_coupon_barrier: log_coupon_barrier?,
            coupon: coupon?,
        })
    }
}

impl Terms {
    pub fn check(&self, assets: &[&Asset], today: &AsOf, at: &Field) -> Checked<Note> {
        let field = at.at("observations");
        field.require(!self.observations.is_empty(), "needs at least one observation")?;
        field.at_most(self.observations.len(), MAX_OBSERVATIONS, "observations")?;
        let mut latest = f64::NEG_INFINITY;
        let observations = field.each(&self.observations, |spec, at| {
            let own = spec.check(today, at)?;
            let before = std::mem::replace(&mut latest, own.time);
            let fault = format_args!(
                "must be after the observation before it, which is in {} years",
                Shown::roughly(before)
            );
            at.at("time").require(own.time > before, fault).map(|()| own)
        });
        let is_knocked_in = self.knocked_in == Some(true);
        let put = self.put.as_ref().map(|put| {
            let at = at.at("put");
            let strike = check_level(put.strike.unwrap_or(1.0), 1e-6, &at.at("strike"));
            let barrier = check_level(put.barrier, 0.0, &at.at("barrier"))?;
            let log_barrier = if is_knocked_in { f64::INFINITY } else { barrier.ln() };
            Ok(Put { strike: strike?, log_barrier, monitoring: put.monitoring.unwrap_or_default() })
        });
        let has_put =
            at.at("knocked_in").require(self.put.is_some() || !is_knocked_in, "needs a `put`");
        let coupon = check_coupon(self.coupon.unwrap_or(0.0), &at.at("coupon"));
        let notional = at.at("notional").amount(self.notional.unwrap_or(1.0));
        let has_memory = self.memory.unwrap_or(false);
        let field = at.at("unpaid_coupons");
        let unpaid_coupons =
            check_coupon(self.unpaid_coupons.unwrap_or(0.0), &field).and_then(|owed| {
                field
                    .require(
                        has_memory || owed == 0.0,
                        "needs `memory`, without which a missed coupon is lost",
                    )
                    .map(|()| owed)
            });
        let funding_spread =
            at.at("funding_spread").rate(self.funding_spread.unwrap_or(0.0), [-0.1, 10.0]);
        let field = at.at("initial_levels");
        let initial_levels = check_initial_levels(self.initial_levels.as_deref(), assets, &field)?;
        let observations = observations?;
        let is_running = observations[0].time < 0.0 && latest >= 0.0;
        field.require(
            self.initial_levels.is_some() || !is_running,
            "is needed, because the note has observations in the past",
        )?;
        has_put?;
        Ok(Note {
            observations,
            coupon: coupon?,
            has_memory,
            put: put.transpose()?,
            performance: if assets.len() == 1 {
                Performance::Worst
            } else {
                self.performance.unwrap_or_default()
            },
            notional: notional?,
            initial_levels,
            unpaid_coupons: unpaid_coupons?,
            funding_spread: funding_spread?,
            lists_days: false,
        })
    }
}

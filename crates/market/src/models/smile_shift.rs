//! How an asset's implied volatilities respond to a moved market, under any model.
//!
//! The model is asked only at the forwards that it was given with. What moves afterwards is Black's volatility.

use std::sync::{Arc, OnceLock};

use serde::Deserialize;
use utoipa::ToSchema;

use super::local_volatility::Samples;
use super::{Asset, Process, quoting};
use crate::base::{Context, Result};
use crate::math::Estimate;
use crate::quotes::{Claim, Convention, ExpiryData, Forwards, OptionType, black};

/// A strike with no implied volatility takes that of one nearer the money: this share as far, up to this many times.
const NEARER: f64 = 0.7;
const MOST_MOVES: usize = 16;

/// What a smile holds when a spot or a rate moves: the implied volatility of each `strike`, or that of each
/// `moneyness`, which is the strike over the forward.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Sticky {
    #[default]
    Strike,
    Moneyness,
}

/// A function that is 1 at its pillar and falls linearly to 0 at each neighbour. With no neighbour it stays at 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tent {
    below: Option<f64>,
    pillar: f64,
    above: Option<f64>,
}

/// The part of a smile that a vega bucket moves. The default is all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bucket {
    pub expiry: Tent,
    pub moneyness: Tent,
}

#[derive(Clone)]
pub struct SmileShift {
    pub(super) quoted: Arc<Quoted>,
    pub(super) sticky: Sticky,
    /// The forwards at which the smile by moneyness is the quoted one.
    anchor: Forwards,
    /// What is added to every volatility, and to those of one bucket.
    pub(super) parallel: f64,
    pub(super) bucket: Option<(Bucket, f64)>,
}

/// What all the shifts of one smile share.
pub(super) struct Quoted {
    pub forwards: Forwards,
    pub samples: OnceLock<Arc<Samples>>,
}

/// An undiscounted price by Black's formula, and the error that its volatility adds.
#[derive(Clone, Copy)]
pub struct ImpliedValue {
    pub price: Estimate,
    pub error_of_smile: f64,
}

/// The volatility at a strike, and its slope in the log of the strike.
#[derive(Clone, Copy)]
struct Point {
    volatility: Estimate,
    skew: Estimate,
}

impl Tent {
    /// The tent of each of these rising pillars. They add up to 1 everywhere.
    pub fn all(pillars: &[f64]) -> Vec<Self> {
        let tent = |place: usize| Self {
            below: place.checked_sub(1).map(|before| pillars[before]),
            pillar: pillars[place],
            above: pillars.get(place + 1).copied(),
        };
        (0..pillars.len()).map(tent).collect()
    }

    pub fn is_flat(self) -> bool {
        self.below.or(self.above).is_none()
    }

    pub fn at(self, x: f64) -> f64 {
        let neighbour = if x < self.pillar { self.below } else { self.above };
        neighbour.map_or(1.0, |end| ((x - end) / (self.pillar - end)).max(0.0))
    }

    /// Whether it is 0 up to and including `x`.
    pub fn starts_after(self, x: f64) -> bool {
        self.below.is_some_and(|below| x <= below)
    }

    pub(super) fn kinks(self) -> impl Iterator<Item = f64> + Clone {
        [self.below, Some(self.pillar), self.above].into_iter().flatten()
    }

    /// The slope in the log of `x`. On a kink it is the mean of both sides.
    fn log_slope(self, x: f64) -> f64 {
        const STEP: f64 = 1e-7;
        (self.at(x * (1.0 + STEP)) - self.at(x * (1.0 - STEP))) / (2.0 * STEP)
    }
}

impl SmileShift {
    /// The smile as it is quoted at these forwards, before any shift.
    pub fn new(forwards: &Forwards, sticky: Sticky) -> Self {
        let quoted = Arc::new(Quoted { forwards: forwards.clone(), samples: OnceLock::new() });
        Self { quoted, sticky, anchor: forwards.clone(), parallel: 0.0, bucket: None }
    }

    pub fn add(&mut self, bucket: Bucket, size: f64) {
        if bucket.expiry.is_flat() && bucket.moneyness.is_flat() {
            self.parallel += size;
        } else {
            self.bucket = Some((bucket, size));
        }
    }

    /// Keeps the smile by moneyness at new forwards, whatever it holds from then on.
    pub fn anchor_at(&mut self, forwards: &Forwards) {
        self.anchor = forwards.clone();
    }

    /// What must be added to the log of a moneyness to find its volatility on the quoted smile.
    pub(super) fn moved(&self, forwards: &Forwards, time: f64) -> f64 {
        match self.sticky {
            Sticky::Strike => {
                (forwards.at_expiry(time).forward / self.anchor.at_expiry(time).forward).ln()
            }
            Sticky::Moneyness => 0.0,
        }
    }

    /// What is added to the volatility at a moneyness, and the slope of that in its log.
    fn added(&self, moneyness: f64, expiry: f64) -> [f64; 2] {
        let Some((bucket, size)) = self.bucket else { return [self.parallel, 0.0] };
        let size = size * bucket.expiry.at(expiry);
        [
            self.parallel + size * bucket.moneyness.at(moneyness),
            size * bucket.moneyness.log_slope(moneyness),
        ]
    }
}

impl Asset {
    /// The process that paths and grids follow, unless they follow a local volatility.
    pub fn own_process(&self) -> Option<Process> {
        let process = self.model.process().filter(|_| self.factors.variance.is_none())?;
        let Some(shift) = &self.smile_shift else { return Some(process) };
        (!process.is_heston && shift.bucket.is_none())
            .then(|| Process::lognormal((process.v0.sqrt() + shift.parallel).max(0.0)))
    }

    /// The total variance of the log price, if every strike has the same.
    pub fn lognormal_variance(&self, time: f64) -> Option<f64> {
        let process = self.model.process().filter(|process| !process.is_heston)?;
        let shift = self.smile_shift.as_ref();
        let has_skew =
            shift.and_then(|own| own.bucket).is_some_and(|own| !own.0.moneyness.is_flat());
        let added = shift.map_or(0.0, |shift| shift.added(1.0, time)[0]);
        (self.factors.variance.is_none() && !has_skew)
            .then(|| (process.v0.sqrt() + added).max(0.0).powi(2) * time)
    }

    /// The claims of one expiry, on the smile as its shift has left it.
    pub fn implied_values(
        &self,
        claims: &[Claim],
        expiry: f64,
        context: &Context,
    ) -> Result<Vec<ImpliedValue>> {
        let unshifted = SmileShift::new(&self.forwards, Sticky::Strike);
        let shift = self.smile_shift.as_ref().unwrap_or(&unshifted);
        let at_expiry = self.forwards.at_expiry(expiry);
        let forward = at_expiry.forward;
        let moved = shift.moved(&self.forwards, expiry);
        let ks = claims.iter().map(|claim| (claim.strike / forward).ln() + moved).collect();
        let with_skew = claims.iter().any(|claim| claim.digital);
        let quoted = shift.quoted.forwards.at_expiry(expiry);
        let points = self.points(ks, with_skew, &quoted, context)?;
        // A model without Black volatilities keeps its own parameters.
        let own = match points.iter().all(Option::is_some) {
            true => Vec::new(),
            false => quoting::prices(self.model.as_ref(), &at_expiry, claims, context)?,
        };
        let value = |(place, &claim): (usize, &Claim)| {
            let Some(Point { volatility, skew }) = points[place] else {
                let Estimate { value, error } = own[place];
                let price = Estimate::new(value, 8.0 * f64::EPSILON * value.abs());
                return ImpliedValue { price, error_of_smile: error };
            };
            let [added, added_skew] = shift.added(claim.strike / forward, expiry);
            let value =
                |claim| black::value(claim, forward, expiry, (volatility.value + added).max(0.0));
            let flat = value(claim);
            let mut found = ImpliedValue {
                price: flat.price,
                error_of_smile: flat.vega.abs() * volatility.error,
            };
            if claim.digital {
                let vega = value(Claim { digital: false, ..claim }).vega / claim.strike;
                found.price.value -= claim.option.sign() * vega * (skew.value + added_skew);
                found.error_of_smile += vega * skew.error;
            }
            found
        };
        Ok(claims.iter().enumerate().map(value).collect())
    }

    /// The quoted smile at these logs of the moneyness.
    fn points(
        &self,
        mut ks: Vec<f64>,
        with_skew: bool,
        at_expiry: &ExpiryData,
        context: &Context,
    ) -> Result<Vec<Option<Point>>> {
        let ExpiryData { forward, expiry, .. } = *at_expiry;
        let mut points = vec![None; ks.len()];
        let mut open =
            Vec::from_iter((0..ks.len()).filter(|&i| ks[i].is_finite() && forward > 0.0));
        if let Some(process) = self.model.process().filter(|process| !process.is_heston) {
            let volatility = Estimate::new(process.v0.sqrt(), 0.0);
            open.drain(..)
                .for_each(|i| points[i] = Some(Point { volatility, skew: Estimate::default() }));
        }
        for moves in 0..MOST_MOVES {
            if open.is_empty() || expiry == 0.0 {
                break;
            }
            let claims = |kind: fn(OptionType, f64) -> Claim| {
                let claim = |&i: &usize| {
                    kind(OptionType::out_of_the_money(0.0, ks[i]), forward * ks[i].exp())
                };
                Vec::from_iter(open.iter().map(claim))
            };
            let prices =
                |claims: &[Claim]| quoting::prices(self.model.as_ref(), at_expiry, claims, context);
            let options = claims(Claim::european);
            let digitals = (with_skew && moves == 0).then(|| prices(&claims(Claim::digital)));
            let digitals = digitals.transpose()?;
            for (place, price) in prices(&options)?.into_iter().enumerate() {
                let option = options[place];
                let Ok(volatility) =
                    Convention::Black.of_time_value(price, option.strike, at_expiry)
                else {
                    ks[open[place]] *= NEARER;
                    continue;
                };
                let skew = digitals.as_ref().map(|digitals| {
                    let [european, digital] = [false, true].map(|digital| {
                        black::value(Claim { digital, ..option }, forward, expiry, volatility.value)
                    });
                    let flat = digital.price.widened(digital.vega.abs() * volatility.error);
                    (flat - digitals[place])
                        * (option.option.sign() * option.strike / european.vega)
                });
                let skew = skew.filter(|skew| skew.error.is_finite()).unwrap_or_default();
                points[open[place]] = Some(Point { volatility, skew });
            }
            open.retain(|&i| points[i].is_none());
        }
        Ok(points)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tents_add_up_to_one_inside_and_beyond_their_pillars() {
        let tents = Tent::all(&[0.5, 1.0, 3.0]);
        for (x, first) in [(0.1, 1.0), (0.5, 1.0), (0.6, 0.8), (1.0, 0.0), (2.2, 0.0), (7.0, 0.0)] {
            assert!((tents.iter().map(|tent| tent.at(x)).sum::<f64>() - 1.0).abs() < 1e-15);
            assert!((tents[0].at(x) - first).abs() < 1e-15);
        }
    }
}

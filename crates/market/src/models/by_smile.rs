//! Pricing and marginals for a model that is known by its implied volatilities.

use std::sync::Arc;

use super::table::{Outline, Table, Tail};
use super::{Dynamics, Formula, Pricing, law};
use crate::base::{Context, Result};
use crate::copulas::{Marginal, TableError};
use crate::math::elementary::geometric;
use crate::math::normal;
use crate::quotes::smile::{self, Deviation, SmileDynamics, TotalVariance};
use crate::quotes::{Claim, ExpiryData, Forwards, OptionType, Valuation, black};

/// A tail ends where Black's d is this far out.
const LAST_SCORE: f64 = 9.3;

/// The forward bump, in standard deviations, that is used to measure how the smile moves with the forward.
const DRIFT_STEP: f64 = 1e-3;
const FARTHEST_MOVE: f64 = 50.0;

#[derive(Clone)]
pub struct BySmile {
    variance: Arc<dyn TotalVariance>,
    /// The forwards at which the smile was quoted (sticky strike). If `None`, the smile moves with the forward.
    anchor: Option<Forwards>,
    /// Added to every volatility.
    shift: f64,
}

impl BySmile {
    pub fn new(variance: Arc<dyn TotalVariance>, anchor: Option<Forwards>) -> Self {
        Self { variance, anchor, shift: 0.0 }
    }

    /// How far the log forward of each expiry is from where it was when the smile was quoted.
    fn moved(&self, at_expiry: &ExpiryData) -> impl Fn(f64) -> f64 {
        let moves = self
            .anchor
            .as_ref()
            .map(|anchor| (anchor, anchor.at_expiry(at_expiry.expiry).moves_to(at_expiry)));
        let moves = moves.filter(|(_, moves)| *moves != [0.0; 2]);
        // A quoted forward far below this one may not have room for the whole move.
        move |expiry| {
            moves.map_or(0.0, |(anchor, moves)| {
                anchor.at_expiry(expiry).log_move(moves).max(-FARTHEST_MOVE)
            })
        }
    }

    /// Between slices and beyond them, a strike's volatility depends on the forwards of the slices. So it responds
    /// differently to a move of the spot and to a move of the carry, and this returns both.
    fn drifts(&self, strike: f64, at_expiry: &ExpiryData, own: Deviation) -> [SmileDynamics; 2] {
        let step = DRIFT_STEP * own.level.clamp(1e-3, 1.0);
        [ExpiryData::with_spot_moved, ExpiryData::with_carry_moved].map(|by| {
            let moved = |step: f64| {
                self.deviation(strike, &by(*at_expiry, at_expiry.forward * step.exp_m1()))
            };
            SmileDynamics::between([moved(-step), own, moved(step)], step)
        })
    }

    /// The most by which another smile changes a call, as a share of the forward, and a digital.
    fn distance_to(&self, other: impl Fn(f64) -> Deviation, at_expiry: &ExpiryData) -> TableError {
        let ks = (-200..=200)
            .map(|i| other(0.0).level * (0.015 * f64::from(i)).sinh())
            .filter(|k| k.abs() < 100.0);
        let most = |digital: bool| {
            let change = |k: f64| {
                let claim = Claim {
                    option: OptionType::out_of_the_money(0.0, k),
                    strike: at_expiry.forward * k.exp(),
                    digital,
                };
                (self.value(claim, at_expiry).price.value
                    - smile::value(claim, at_expiry, other(k), SmileDynamics::default())
                        .price
                        .value)
                    .abs()
            };
            ks.clone().map(change).fold(0.0, f64::max)
        };
        TableError { price: most(false) / at_expiry.forward, probability: most(true) }
    }

    fn deviation(&self, strike: f64, at_expiry: &ExpiryData) -> Deviation {
        let k = (strike / at_expiry.forward).ln();
        Deviation::of(self.variance.at_moved(k, at_expiry.expiry, &self.moved(at_expiry)))
            .shifted(self.shift * at_expiry.expiry.sqrt())
    }
}

impl Formula for BySmile {
    fn value(&self, claim: Claim, at_expiry: &ExpiryData) -> Valuation {
        if claim.strike <= 0.0 || at_expiry.expiry == 0.0 {
            return claim.certain(at_expiry.forward);
        }
        let deviation = self.deviation(claim.strike, at_expiry);
        let with = |drift| smile::value(claim, at_expiry, deviation, drift);
        let value = if self.anchor.is_none() {
            with(SmileDynamics::floating(deviation))
        } else if self.variance.stays_at(at_expiry.expiry) {
            with(SmileDynamics::default())
        } else {
            let [by_spot, by_carry] = self.drifts(claim.strike, at_expiry, deviation).map(with);
            Valuation { carry_delta: by_carry.delta - by_spot.delta, ..by_spot }
        };
        let table_error = self.variance.table_error();
        if table_error == 0.0 {
            return value;
        }
        // A digital also feels the slope of the blur, whose waves are some tenths of a deviation long.
        let s = deviation.level.max(black::LEAST_DEVIATION);
        let peak = normal::density((at_expiry.forward / claim.strike).ln() / s - 0.5 * s);
        let reach = peak * if claim.digital { 10.0 / s } else { claim.strike };
        Valuation {
            price: value.price.widened(table_error * at_expiry.expiry.sqrt() * reach),
            ..value
        }
    }

    fn black_volatility(&self, strike: f64, at_expiry: &ExpiryData) -> Option<f64> {
        Some(self.deviation(strike, at_expiry).level / at_expiry.expiry.sqrt())
    }
}

impl Dynamics for BySmile {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Formula(self)
    }

    fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal> {
        let ExpiryData { expiry, forward, .. } = *at_expiry;
        if expiry == 0.0 {
            return Ok(law::gaussian(forward, 0.0).into());
        }
        let repaired = self.variance.repaired(expiry, context)?;
        let variance = repaired.as_deref().unwrap_or(self.variance.as_ref());
        let moved = self.moved(at_expiry);
        let shift = self.shift * expiry.sqrt();
        let at = |k: f64| Deviation::of(variance.at_moved(k, expiry, &moved)).shifted(shift);
        let deviation = at(0.0).level;
        if deviation < black::LEAST_DEVIATION {
            return Ok(law::gaussian(forward, 0.0).into());
        }
        let range = [-1.0, 1.0].map(|side: f64| {
            let ends = geometric(4.0 * deviation, 0.25).map(|distance| side * distance);
            let is_last = |k: &f64| k.abs() / at(*k).level - 0.5 * at(*k).level > LAST_SCORE;
            ends.into_iter().find(is_last).unwrap_or(side * f64::INFINITY)
        });
        let breaks = variance.breaks(expiry).into_iter().map(|k| k - moved(expiry)).collect();
        let outline = Outline {
            range,
            centre: -0.5 * deviation * deviation,
            detail: deviation,
            deviation,
            breaks,
        };
        let tail = |k: f64| {
            let side =
                if k > -0.5 * at(k).level.powi(2) { OptionType::Call } else { OptionType::Put };
            let unit = ExpiryData { forward: 1.0, ..*at_expiry };
            let probability =
                smile::value(Claim::digital(side, k.exp()), &unit, at(k), SmileDynamics::default())
                    .price;
            Tail { side, probability: probability.clamped(0.0, 1.0) }
        };
        let table = Table::new(outline, |k| context.poll().map(|()| k.map(tail)))?;
        let stand_in =
            repaired.as_ref().map_or_else(TableError::default, |_| self.distance_to(at, at_expiry));
        Ok(table.standing_in(stand_in).law(forward, self.scales()).into())
    }

    fn scales(&self) -> bool {
        self.anchor.is_none()
    }

    fn depends_on_earlier_forwards(&self) -> bool {
        self.anchor.is_some()
    }

    fn kinks(&self) -> Vec<f64> {
        self.variance.expiries()
    }

    fn volatility_level(&self) -> f64 {
        self.variance.least_volatility() + self.shift
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { shift: self.shift + shift, ..self.clone() })
    }

    fn arbitrage(&self, at_expiry: &ExpiryData) -> Option<[f64; 2]> {
        Some(
            self.variance
                .arbitrage_between_slices(at_expiry.expiry)?
                .map(|k| at_expiry.forward * k.exp()),
        )
    }
}

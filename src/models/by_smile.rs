//! Pricing and marginals for a model that is known by its implied volatilities.

use std::sync::Arc;

use super::law::Blur;
use super::table::{Outline, Table, Tail};
use super::{Dynamics, Formula, Marginal, Pricing, law};
use crate::base::{Context, Result};
use crate::market::smile::{self, Deviation, TotalVariance};
use crate::market::{Claim, Forwards, Horizon, OptionType, Valuation, black};
use crate::math::elementary::geometric;
use crate::math::normal;

/// A tail ends where Black's d is this far out.
const LAST_SCORE: f64 = 9.3;

#[derive(Clone)]
pub struct BySmile {
    variance: Arc<dyn TotalVariance>,
    /// The forwards that the smile's strikes were quoted at. Without them it moves with the forward.
    anchor: Option<Forwards>,
    /// Added to every volatility.
    shift: f64,
}

impl BySmile {
    pub fn new(variance: Arc<dyn TotalVariance>, anchor: Option<Forwards>) -> Self {
        Self { variance, anchor, shift: 0.0 }
    }

    /// What the smile's k is at the forward.
    fn offset(&self, horizon: &Horizon) -> f64 {
        self.anchor
            .as_ref()
            .map_or(0.0, |anchor| (horizon.forward / anchor.horizon(horizon.expiry).forward).ln())
    }

    /// The most by which another smile changes a call, as a share of the forward, and a digital.
    fn distance_to(&self, other: impl Fn(f64) -> Deviation, horizon: &Horizon) -> Blur {
        let ks = (-200..=200)
            .map(|i| other(0.0).level * (0.015 * f64::from(i)).sinh())
            .filter(|k| k.abs() < 100.0);
        let most = |digital: bool| {
            let change = |k: f64| {
                let claim = Claim {
                    option: OptionType::out_of_the_money(0.0, k),
                    strike: horizon.forward * k.exp(),
                    digital,
                };
                (self.value(claim, horizon).price.value
                    - smile::value(claim, horizon, other(k), false).price.value)
                    .abs()
            };
            ks.clone().map(change).fold(0.0, f64::max)
        };
        Blur { price: most(false) / horizon.forward, probability: most(true) }
    }

    fn deviation(&self, strike: f64, horizon: &Horizon) -> Deviation {
        let k = (strike / horizon.forward).ln() + self.offset(horizon);
        Deviation::of(self.variance.at(k, horizon.expiry))
            .shifted(self.shift * horizon.expiry.sqrt())
    }
}

impl Formula for BySmile {
    fn value(&self, claim: Claim, horizon: &Horizon) -> Valuation {
        if claim.strike <= 0.0 || horizon.expiry == 0.0 {
            return claim.certain(horizon.forward);
        }
        let deviation = self.deviation(claim.strike, horizon);
        let value = smile::value(claim, horizon, deviation, self.anchor.is_none());
        let blur = self.variance.blur();
        if blur == 0.0 {
            return value;
        }
        // A digital also feels the slope of the blur, whose waves are some tenths of a deviation long.
        let s = deviation.level.max(black::LEAST_DEVIATION);
        let peak = normal::density((horizon.forward / claim.strike).ln() / s - 0.5 * s);
        let reach = peak * if claim.digital { 10.0 / s } else { claim.strike };
        Valuation { price: value.price.widened(blur * horizon.expiry.sqrt() * reach), ..value }
    }

    fn black_volatility(&self, strike: f64, horizon: &Horizon) -> Option<f64> {
        Some(self.deviation(strike, horizon).level / horizon.expiry.sqrt())
    }
}

impl Dynamics for BySmile {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Formula(self)
    }

    fn marginal(&self, horizon: &Horizon, context: &Context) -> Result<Marginal> {
        let Horizon { expiry, forward, .. } = *horizon;
        if expiry == 0.0 {
            return Ok(law::gaussian(forward, 0.0).into());
        }
        let repaired = self.variance.repaired(expiry, context)?;
        let variance = repaired.as_deref().unwrap_or(self.variance.as_ref());
        let (offset, shift) = (self.offset(horizon), self.shift * expiry.sqrt());
        let at = |k: f64| Deviation::of(variance.at(k + offset, expiry)).shifted(shift);
        let deviation = at(0.0).level;
        if deviation < black::LEAST_DEVIATION {
            return Ok(law::gaussian(forward, 0.0).into());
        }
        let range = [-1.0, 1.0].map(|side: f64| {
            let ends = geometric(4.0 * deviation, 0.25).map(|distance| side * distance);
            let is_last = |k: &f64| k.abs() / at(*k).level - 0.5 * at(*k).level > LAST_SCORE;
            ends.into_iter().find(is_last).unwrap_or(side * f64::INFINITY)
        });
        let breaks = variance.breaks(expiry).into_iter().map(|k| k - offset).collect();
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
            let unit = Horizon { forward: 1.0, ..*horizon };
            let probability =
                smile::value(Claim::digital(side, k.exp()), &unit, at(k), false).price;
            Tail { side, probability: probability.clamped(0.0, 1.0) }
        };
        let table = Table::new(outline, |k| context.poll().map(|()| k.map(tail)))?;
        let stand_in =
            repaired.as_ref().map_or_else(Blur::default, |_| self.distance_to(at, horizon));
        Ok(table.standing_in(stand_in).law(forward, self.scales()).into())
    }

    fn scales(&self) -> bool {
        self.anchor.is_none()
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

    fn arbitrage(&self, horizon: &Horizon) -> Option<[f64; 2]> {
        Some(
            self.variance
                .arbitrage_between_slices(horizon.expiry)?
                .map(|k| horizon.forward * k.exp()),
        )
    }
}

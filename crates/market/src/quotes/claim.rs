//! The simplest options, of which every vanilla trade is made, and their values.

use std::iter::{Sum, zip};
use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::math::Estimate;

/// `call` or `put`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OptionType {
    Call,
    Put,
}

impl OptionType {
    /// The side that has no intrinsic value.
    #[inline]
    pub fn out_of_the_money(forward: f64, strike: f64) -> Self {
        if strike >= forward { Self::Call } else { Self::Put }
    }

    #[inline]
    pub fn sign(self) -> f64 {
        match self {
            Self::Call => 1.0,
            Self::Put => -1.0,
        }
    }

    /// An option on some units of an asset is an option of this type on the asset.
    pub fn on_multiple(self, units: f64) -> Self {
        if (self == Self::Call) == (units > 0.0) { Self::Call } else { Self::Put }
    }

    #[inline]
    pub fn payoff(self, level: f64, strike: f64) -> f64 {
        (self.sign() * (level - strike)).max(0.0)
    }

    /// Whether a digital pays. A level on the strike goes to the call, so that parity holds.
    #[inline]
    pub fn pays(self, level: f64, strike: f64) -> bool {
        (level >= strike) == (self == Self::Call)
    }
}

/// One asset's market at one expiry.
#[derive(Clone, Copy, Debug)]
pub struct ExpiryData {
    /// The time to expiry, in years.
    pub expiry: f64,
    pub forward: f64,
    /// The forward over the spot.
    pub growth: f64,
    pub discount: f64,
    /// The derivatives of the forward with respect to the spot and to the rate.
    pub by_spot: f64,
    pub by_rate: f64,
    /// Whether the forward follows from a spot, and so moves with the rate.
    pub is_carried: bool,
}

impl ExpiryData {
    /// A bound on the relative rounding of the forward and of the discount factor.
    pub fn rounding(&self) -> f64 {
        4.0 * f64::EPSILON * (1.0 + self.growth.ln().abs() + 2.0 * self.discount.ln().abs())
    }
}

/// A European option or a digital that pays 1.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub option: OptionType,
    pub strike: f64,
    pub digital: bool,
}

impl Claim {
    pub fn european(option: OptionType, strike: f64) -> Self {
        Self { option, strike, digital: false }
    }

    pub fn digital(option: OptionType, strike: f64) -> Self {
        Self { option, strike, digital: true }
    }

    /// The put-call parity term: a European option's value less that of the opposite type.
    pub fn parity(self, forward: f64) -> Valuation {
        let sign = self.option.sign();
        Valuation::closed_form([sign * (forward - self.strike), sign, 0.0, 0.0], forward, 0.0)
    }

    /// Its value if the asset is sure to end at `forward`. On the strike it has no derivatives.
    pub fn certain(self, forward: f64) -> Valuation {
        let pays = f64::from(self.option.pays(forward, self.strike));
        let (price, delta) = if self.digital {
            (pays, 0.0)
        } else {
            (self.option.payoff(forward, self.strike), self.option.sign() * pays)
        };
        let gamma = if forward == self.strike { f64::INFINITY } else { 0.0 };
        Valuation::closed_form([price, delta, gamma, 0.0], forward, 0.0)
    }
}

/// An undiscounted price, with its derivatives with respect to the forward and the model's volatility.
#[derive(Clone, Copy, Debug, Default)]
pub struct Valuation {
    pub price: Estimate,
    pub delta: f64,
    pub gamma: f64,
    pub vega: f64,
    /// The extra delta when the forward moves through the carry rather than through the spot. It is zero unless the
    /// volatility depends on the spot.
    pub carry_delta: f64,
    /// Whether a derivative may be off by more than 0.1%.
    pub is_rough: bool,
}

impl Valuation {
    /// A formula's only error is rounding: of its result, and of the forward and volatility that
    /// went into it.
    pub fn closed_form(
        [price, delta, gamma, vega]: [f64; 4],
        forward: f64,
        volatility: f64,
    ) -> Self {
        let error =
            8.0 * f64::EPSILON * (price + (delta * forward).abs() + (vega * volatility).abs());
        Self {
            price: Estimate::new(price, error + f64::MIN_POSITIVE),
            delta,
            gamma,
            vega,
            ..Self::default()
        }
    }

    /// With delta and gamma from the prices at 2 and 1 steps below the forward and 1 and 2 above. A step
    /// is about a hundredth of the law's width. The two differences disagree where the price is not smooth.
    pub fn with_slopes(
        self,
        [far_down, down, up, far_up]: [f64; 4],
        step: f64,
        claim: Claim,
    ) -> Self {
        let quotients = |down: f64, up: f64, step: f64| {
            [(up - down) / (2.0 * step), (up + down - 2.0 * self.price.value) / (step * step)]
        };
        let (near, far) = (quotients(down, up, step), quotients(far_down, far_up, 2.0 * step));
        // A Greek near zero is judged against a share of its size at the money.
        let per_width = 0.01 / step;
        let least_delta = 0.1 * if claim.digital { per_width } else { 1.0 };
        let is_rough = zip(zip(near, far), [least_delta, least_delta * per_width])
            .any(|((near, far), least)| (near - far).abs() > 1e-3 * near.abs().max(least));
        let [delta, gamma] = [0, 1].map(|i| near[i] + (near[i] - far[i]) / 3.0);
        Self { delta, gamma, is_rough, ..self }
    }
}

impl Add for Valuation {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            price: self.price + other.price,
            delta: self.delta + other.delta,
            gamma: self.gamma + other.gamma,
            vega: self.vega + other.vega,
            carry_delta: self.carry_delta + other.carry_delta,
            is_rough: self.is_rough || other.is_rough,
        }
    }
}

impl Mul<f64> for Valuation {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self {
            price: self.price * factor,
            delta: self.delta * factor,
            gamma: self.gamma * factor,
            vega: self.vega * factor,
            carry_delta: self.carry_delta * factor,
            ..self
        }
    }
}

impl Sum for Valuation {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

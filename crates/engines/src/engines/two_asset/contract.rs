//! What an option on two assets pays.

use super::Slice;
use crate::base::Result;
use crate::math::simd::{Block, lanes};
use crate::quotes::OptionType;

/// An option on two assets. Sorting contracts groups them into chains that differ only in their strike.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Contract {
    pub payoff: Payoff,
    pub option: OptionType,
    /// The convexity adjustment that is added to each price before the payoff. The strike is already net of them.
    pub adjustments: [f64; 2],
    /// The error of the adjustments, which is also the error of the strike.
    pub strike_error: f64,
    pub strike: f64,
}

/// Trade terms that resolve to a [`Contract`] once the market at their expiry is known.
pub trait UnresolvedTrade: Clone + Send + Sync {
    fn payoff(&self) -> Payoff;

    fn contracts(terms: &[Self], slice: &Slice) -> Result<Vec<Contract>>;

    /// The years from the expiry to the payment.
    fn delay(&self) -> f64 {
        0.0
    }

    /// The derivative with respect to the rate, given the price and its derivatives with respect to each carry.
    fn rho(&self, expiry: f64, price: f64, by_carry: [f64; 2]) -> f64;
}

impl UnresolvedTrade for Contract {
    fn payoff(&self) -> Payoff {
        self.payoff
    }

    fn contracts(terms: &[Self], _: &Slice) -> Result<Vec<Contract>> {
        Ok(terms.to_vec())
    }

    fn rho(&self, expiry: f64, price: f64, [first, second]: [f64; 2]) -> f64 {
        first + second - expiry * price
    }
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Payoff {
    Basket {
        weights: [f64; 2],
    },
    SpreadDigital,
    /// The contract's strike is the first asset's.
    DoubleDigital {
        second_strike: f64,
    },
    Extreme {
        best: bool,
        levels: [f64; 2],
    },
}

impl Payoff {
    pub const SPREAD: Self = Self::Basket { weights: [1.0, -1.0] };

    pub fn is_digital(self) -> bool {
        matches!(self, Self::SpreadDigital | Self::DoubleDigital { .. })
    }
}

impl Contract {
    pub fn new(payoff: Payoff, option: OptionType, strike: f64) -> Self {
        Self { payoff, option, adjustments: [0.0; 2], strike_error: 0.0, strike }
    }

    /// What it pays on a block of final prices.
    pub fn pays(&self, [a, b]: &[Block; 2]) -> Block {
        let Self { payoff, option, strike, .. } = *self;
        match payoff {
            Payoff::Basket { weights: [first, second] } => {
                lanes!(|a, b| option.payoff(first * a + second * b, strike))
            }
            Payoff::SpreadDigital => lanes!(|a, b| f64::from(option.pays(a - b, strike))),
            Payoff::DoubleDigital { second_strike } => {
                lanes!(|a, b| f64::from(option.pays(a, strike) & option.pays(b, second_strike)))
            }
            Payoff::Extreme { best, levels: [first, second] } => lanes!(|a, b| {
                let x = a / first;
                let y = b / second;
                option.payoff(if best { x.max(y) } else { x.min(y) }, strike)
            }),
        }
    }

    /// The size of the payoff when the assets have these sizes: 1 for a digital.
    pub fn size(&self, [a, b]: [f64; 2]) -> f64 {
        match self.payoff {
            Payoff::Basket { weights } => weights[0].abs() * a + weights[1].abs() * b,
            Payoff::Extreme { levels, .. } => a / levels[0] + b / levels[1],
            Payoff::SpreadDigital | Payoff::DoubleDigital { .. } => 1.0,
        }
    }
}

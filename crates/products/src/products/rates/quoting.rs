//! Options on rates as the market quotes them: a forward and a normal volatility.

use super::bonds::Bonds;
use super::trade::Contract;
use crate::engines::swap::Legs;
use crate::math::{Estimate, roots};
use crate::quotes::{Claim, OptionType, bachelier};

/// A volatility whose error is above this share of it is not reported.
const LOOSEST: f64 = 0.05;

/// One option on a rate.
struct Leg {
    expiry: f64,
    annuity: Estimate,
    floating: Estimate,
}

/// A trade's options, which share a strike and one volatility.
pub struct Quoting {
    option: OptionType,
    strike: f64,
    legs: Vec<Leg>,
}

impl Leg {
    fn forward(&self) -> f64 {
        self.floating.value / self.annuity.value
    }
}

impl Quoting {
    /// None for a bond. `underlying` is today's value of a CMS spread.
    pub fn new(bonds: &Bonds, contract: &Contract, underlying: f64) -> Option<Self> {
        match *contract {
            Contract::Bond(_) => None,
            Contract::Options { option, strike, ref swaps } => {
                let leg = |swap| {
                    let Legs { floating, annuity } = bonds.legs(swap);
                    Leg { expiry: swap.start(), annuity, floating }
                };
                Some(Self { option, strike, legs: swaps.iter().map(leg).collect() })
            }
            Contract::Spread { option, strike, swaps: [ref swap, _] } => {
                let leg = Leg {
                    expiry: swap.start(),
                    annuity: bonds.discount(swap.start()),
                    floating: Estimate::new(underlying, 0.0),
                };
                Some(Self { option, strike, legs: vec![leg] })
            }
        }
    }

    /// The strike at which a call and a put are worth the same.
    pub fn forward(&self) -> f64 {
        self.legs.iter().map(|leg| leg.floating.value).sum::<f64>()
            / self.legs.iter().map(|leg| leg.annuity.value).sum::<f64>()
    }

    pub fn intrinsic(&self) -> Estimate {
        let of_leg = |leg: &Leg| {
            ((leg.floating - leg.annuity * self.strike) * self.option.sign())
                .clamped(0.0, f64::INFINITY)
        };
        self.legs.iter().map(of_leg).sum()
    }

    /// The time value at a volatility, and its slope.
    pub fn time_value(&self, volatility: f64) -> [f64; 2] {
        self.legs.iter().fold([0.0; 2], |[value, vega], leg| {
            let claim = Claim::european(
                OptionType::out_of_the_money(leg.forward(), self.strike),
                self.strike,
            );
            let found = bachelier::value(claim, leg.forward(), leg.expiry, volatility);
            [value + leg.annuity.value * found.price.value, vega + leg.annuity.value * found.vega]
        })
    }

    /// The volatility that gives a time value, however roughly that is known.
    pub fn volatility(&self, time_value: f64) -> Option<f64> {
        let alone = |leg: &Leg| {
            let is_possible = leg.expiry > 0.0 && time_value > 0.0;
            is_possible
                .then(|| {
                    bachelier::volatility(
                        time_value / leg.annuity.value,
                        leg.forward(),
                        self.strike,
                        leg.expiry,
                    )
                })
                .flatten()
        };
        // Any one option needs at least as much volatility as all of them together, which bounds the search.
        let most = alone(self.legs.last()?).filter(|most| most.is_finite())?;
        if self.legs.len() == 1 {
            Some(most)
        } else {
            roots::invert([0.0, most], time_value, 1e-14 * most, |volatility| {
                self.time_value(volatility)[0]
            })
        }
    }

    /// Like [`Self::volatility`], with its error. Returns `None` if the time value does not determine it well.
    pub fn sharp_volatility(&self, time_value: Estimate) -> Option<Estimate> {
        let volatility =
            self.volatility(time_value.value).filter(|_| time_value.value > time_value.error)?;
        let error = time_value.error / self.time_value(volatility)[1];
        (error < LOOSEST * volatility).then_some(Estimate::new(volatility, error))
    }
}

//! Options on rates as the market quotes them: a forward and a normal volatility.

use super::bonds::Bonds;
use super::trade::Contract;
use crate::engines::swap::Legs;
use crate::math::{Estimate, roots};
use crate::quotes::{Claim, OptionType, bachelier};

/// A volatility whose error is above this share of it is not reported.
const LOOSEST: f64 = 0.05;

/// One option on a rate.
struct Optionlet {
    expiry: f64,
    annuity: Estimate,
    floating: Estimate,
}

/// A trade's options, which share a strike and one volatility.
pub struct Quoting {
    option: OptionType,
    strike: f64,
    optionlets: Vec<Optionlet>,
}

impl Optionlet {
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
                let optionlet = |swap| {
                    let Legs { floating, annuity } = bonds.legs(swap);
                    Optionlet { expiry: swap.start(), annuity, floating }
                };
                Some(Self { option, strike, optionlets: swaps.iter().map(optionlet).collect() })
            }
            Contract::Spread { option, strike, swaps: [ref swap, _] } => {
                let optionlet = Optionlet {
                    expiry: swap.start(),
                    annuity: bonds.discount(swap.start()),
                    floating: Estimate::new(underlying, 0.0),
                };
                Some(Self { option, strike, optionlets: vec![optionlet] })
            }
        }
    }

    /// The strike at which a call and a put are worth the same.
    pub fn forward(&self) -> f64 {
        self.optionlets.iter().map(|optionlet| optionlet.floating.value).sum::<f64>()
            / self.optionlets.iter().map(|optionlet| optionlet.annuity.value).sum::<f64>()
    }

    pub fn intrinsic(&self) -> Estimate {
        let of_leg = |optionlet: &Optionlet| {
            ((optionlet.floating - optionlet.annuity * self.strike) * self.option.sign())
                .clamped(0.0, f64::INFINITY)
        };
        self.optionlets.iter().map(of_leg).sum()
    }

    /// The time value at a volatility, and its slope.
    pub fn time_value(&self, volatility: f64) -> [f64; 2] {
        self.optionlets.iter().fold([0.0; 2], |[value, vega], optionlet| {
            let claim = Claim::european(
                OptionType::out_of_the_money(optionlet.forward(), self.strike),
                self.strike,
            );
            let found = bachelier::value(claim, optionlet.forward(), optionlet.expiry, volatility);
            [
                value + optionlet.annuity.value * found.price.value,
                vega + optionlet.annuity.value * found.vega,
            ]
        })
    }

    /// The volatility that gives a time value, however roughly that is known.
    pub fn volatility(&self, time_value: f64) -> Option<f64> {
        let alone = |optionlet: &Optionlet| {
            let is_possible = optionlet.expiry > 0.0 && time_value > 0.0;
            is_possible
                .then(|| {
                    bachelier::volatility(
                        time_value / optionlet.annuity.value,
                        optionlet.forward(),
                        self.strike,
                        optionlet.expiry,
                    )
                })
                .flatten()
        };
        // Any one option needs at least as much volatility as all of them together, which bounds the search.
        let most = alone(self.optionlets.last()?).filter(|most| most.is_finite())?;
        if self.optionlets.len() == 1 {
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

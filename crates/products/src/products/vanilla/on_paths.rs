//! Vanilla trades on simulated paths, which a quanto on a smile needs.

use super::Contract;
use crate::engines::local_paths::{Path, Payoff};
use crate::engines::underlyings::size_of_sum;
use crate::math::graph::Term;
use crate::quotes::{Claim, OptionType};

#[derive(Clone, Copy)]
pub struct Vanilla {
    pub contract: Contract,
    pub expiry: f64,
}

impl Payoff for Vanilla {
    fn times(&self) -> Vec<f64> {
        vec![self.expiry]
    }

    fn size(&self, spots: &[f64]) -> f64 {
        match self.contract {
            Contract::Single(Claim { strike, digital: false, .. }) => {
                size_of_sum(strike, &[1.0], spots)
            }
            _ => 1.0,
        }
    }

    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>> {
        let date = path.date(self.expiry);
        let above =
            |level: f64| path.price_above(date, 0, level, path.typical_deviation([0, date]));
        let paid = match self.contract {
            Contract::Single(Claim { option, strike, digital: false }) => {
                ((path.price(date, 0, 1.0) - strike) * option.sign()).at_least(0.0)
            }
            Contract::Single(Claim { option: OptionType::Call, strike, .. }) => above(strike),
            Contract::Single(Claim { strike, .. }) => 1.0 - above(strike),
            Contract::Range { lower, upper } => above(lower) - above(upper),
        };
        vec![paid * path.discount(self.expiry)]
    }
}

//! A chain of options as the market lists it: prices or bids and asks, American or European.

use std::iter::zip;

use rayon::prelude::*;

use crate::base::{Context, Result};
use crate::math::Estimate;
use crate::math::simd::WIDTH;
use crate::quotes::american::{self, Americans};
use crate::quotes::{Convention, ExpiryData, Forwards, Implied, OptionType};

/// One option's price.
#[derive(Clone, Copy)]
pub struct Listed {
    pub expiry: f64,
    pub strike: f64,
    pub option: OptionType,
    /// The price, or the mid if the quote has a bid and an ask.
    pub price: f64,
    /// The ask less the bid, if the quote has both.
    pub spread: Option<f64>,
    pub is_american: bool,
}

/// A way to quote a volatility.
#[derive(Clone, Copy, Default)]
pub struct Quoting {
    pub convention: Convention,
    /// Added to the forward and the strike.
    pub shift: f64,
}

impl Quoting {
    fn moved(self, strike: f64, at_expiry: &ExpiryData) -> (f64, ExpiryData) {
        (strike + self.shift, at_expiry.with_spot_moved(self.shift))
    }

    /// The undiscounted time value, and its derivative with respect to the volatility.
    pub fn time_value(self, volatility: f64, strike: f64, at_expiry: &ExpiryData) -> [f64; 2] {
        let (strike, at_expiry) = self.moved(strike, at_expiry);
        let found = self.convention.time_value(volatility, strike, &at_expiry);
        [found.price.value, found.vega]
    }

    pub fn of_time_value(
        self,
        time_value: Estimate,
        strike: f64,
        at_expiry: &ExpiryData,
    ) -> Implied<Estimate> {
        let (strike, at_expiry) = self.moved(strike, at_expiry);
        self.convention.of_time_value(time_value, strike, &at_expiry)
    }

    pub fn is_plain(self) -> bool {
        self.convention == Convention::Black && self.shift == 0.0
    }
}

impl Listed {
    /// Today's price of the European option at a volatility.
    pub fn european(&self, volatility: f64, quoting: Quoting, at_expiry: &ExpiryData) -> f64 {
        at_expiry.discount
            * (quoting.time_value(volatility, self.strike, at_expiry)[0]
                + self.option.payoff(at_expiry.forward, self.strike))
    }
}

/// The implied volatilities, in order. An American quote gets that of the European option with the same Black-Scholes
/// volatility.
pub fn volatilities(
    quotes: &[Listed],
    forwards: &Forwards,
    quoting: Quoting,
    context: &Context,
) -> Result<Vec<Implied<Estimate>>> {
    let european = |quote: &Listed| {
        let (strike, at_expiry) =
            quoting.moved(quote.strike, &forwards.at_expiry(quote.expiry.max(0.0)));
        context
            .poll()
            .map(|()| quoting.convention.of_quote(quote.option, strike, quote.price, &at_expiry))
    };
    let mut found: Vec<Implied<Estimate>> =
        quotes.par_iter().with_min_len(256).map(european).collect::<Result<_>>()?;
    let mut indices: Vec<usize> = (0..quotes.len())
        .filter(|&index| quotes[index].is_american && quotes[index].expiry > 0.0)
        .collect();
    indices.sort_by(|&a, &b| quotes[a].expiry.total_cmp(&quotes[b].expiry));
    let blocks: Vec<&[usize]> = indices
        .chunk_by(|&a, &b| quotes[a].expiry == quotes[b].expiry)
        .flat_map(|same| same.chunks(WIDTH))
        .collect();
    let solve = |indices: &&[usize]| {
        let expiry = quotes[indices[0]].expiry;
        let some: Vec<_> = indices
            .iter()
            .map(|&index| quotes[index])
            .map(|Listed { option, strike, price, .. }| american::Quote { option, strike, price })
            .collect();
        let requote = |(found, quote): (Implied<Estimate>, &american::Quote)| {
            let found = found?;
            let at_expiry = forwards.at_expiry(expiry);
            let [value, vega] =
                Quoting::default().time_value(found.value, quote.strike, &at_expiry);
            if quoting.is_plain() {
                Ok(found)
            } else {
                quoting.of_time_value(
                    Estimate::new(value, vega * found.error),
                    quote.strike,
                    &at_expiry,
                )
            }
        };
        context.poll().map(|()| {
            zip(Americans::new(forwards, expiry).volatilities(&some), &some)
                .map(requote)
                .collect::<Vec<_>>()
        })
    };
    let solved: Vec<Vec<Implied<Estimate>>> =
        blocks.par_iter().map(solve).collect::<Result<_>>()?;
    zip(&indices, solved.concat()).for_each(|(&index, solved)| found[index] = solved);
    Ok(found)
}

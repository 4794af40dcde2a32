//! A chain of options as the market lists it: prices or bids and asks, American or European, with the
//! forward perhaps left to parity.

use std::iter::zip;

use rayon::prelude::*;

use crate::base::{Context, Result};
use crate::market::american::{self, Americans};
use crate::market::{Convention, Forwards, Horizon, Implied, OptionType};
use crate::math::simd::WIDTH;
use crate::math::{Estimate, rising_order};

/// The forward is the median of what this many pairs nearest the money give.
const PAIRS: usize = 7;

/// American prices need the forward to be turned into European ones, so the two are found in turns.
const TURNS: usize = 30;

/// The turns end when no forward moves by more than this share of itself.
const SETTLED: f64 = 1e-7;

/// One option's price.
#[derive(Clone, Copy)]
pub struct Listed {
    pub expiry: f64,
    pub strike: f64,
    pub option: OptionType,
    /// The middle, for a bid and an ask.
    pub price: f64,
    /// The ask less the bid, if there are such.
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
    fn moved(self, strike: f64, horizon: &Horizon) -> (f64, Horizon) {
        (strike + self.shift, horizon.with_spot_moved(self.shift))
    }

    /// Undiscounted, with its slope in the volatility.
    pub fn time_value(self, volatility: f64, strike: f64, horizon: &Horizon) -> [f64; 2] {
        let (strike, horizon) = self.moved(strike, horizon);
        let found = self.convention.time_value(volatility, strike, &horizon);
        [found.price.value, found.vega]
    }

    pub fn of_time_value(
        self,
        time_value: Estimate,
        strike: f64,
        horizon: &Horizon,
    ) -> Implied<Estimate> {
        let (strike, horizon) = self.moved(strike, horizon);
        self.convention.of_time_value(time_value, strike, &horizon)
    }

    pub fn is_plain(self) -> bool {
        self.convention == Convention::Black && self.shift == 0.0
    }
}

impl Listed {
    /// Today's price of the European option at a volatility.
    pub fn european(&self, volatility: f64, quoting: Quoting, horizon: &Horizon) -> f64 {
        horizon.discount
            * (quoting.time_value(volatility, self.strike, horizon)[0]
                + self.option.payoff(horizon.forward, self.strike))
    }
}

/// In order. That of an American option is the European one's at the same Black-Scholes volatility.
pub fn volatilities(
    quotes: &[Listed],
    forwards: &Forwards,
    quoting: Quoting,
    context: &Context,
) -> Result<Vec<Implied<Estimate>>> {
    let european = |quote: &Listed| {
        let (strike, horizon) = quoting.moved(quote.strike, &forwards.horizon(quote.expiry));
        context
            .poll()
            .map(|()| quoting.convention.of_quote(quote.option, strike, quote.price, &horizon))
    };
    let mut found: Vec<Implied<Estimate>> =
        quotes.par_iter().with_min_len(256).map(european).collect::<Result<_>>()?;
    let mut places: Vec<usize> = (0..quotes.len())
        .filter(|&place| quotes[place].is_american && quotes[place].expiry > 0.0)
        .collect();
    places.sort_by(|&a, &b| quotes[a].expiry.total_cmp(&quotes[b].expiry));
    let blocks: Vec<&[usize]> = places
        .chunk_by(|&a, &b| quotes[a].expiry == quotes[b].expiry)
        .flat_map(|same| same.chunks(WIDTH))
        .collect();
    let solve = |places: &&[usize]| {
        let expiry = quotes[places[0]].expiry;
        let some: Vec<_> = places
            .iter()
            .map(|&place| quotes[place])
            .map(|Listed { option, strike, price, .. }| american::Quote { option, strike, price })
            .collect();
        let requote = |(found, quote): (Implied<Estimate>, &american::Quote)| {
            let (found, horizon) = (found?, forwards.horizon(expiry));
            let [value, vega] = Quoting::default().time_value(found.value, quote.strike, &horizon);
            if quoting.is_plain() {
                Ok(found)
            } else {
                quoting.of_time_value(
                    Estimate::new(value, vega * found.error),
                    quote.strike,
                    &horizon,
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
    zip(&places, solved.concat()).for_each(|(&place, solved)| found[place] = solved);
    Ok(found)
}

/// For each expiry that has any, the calls and puts of one strike that are nearest the money.
fn pairs(quotes: &[Listed]) -> Vec<Vec<[Listed; 2]>> {
    let mut sorted = quotes.to_vec();
    sorted.sort_by(|a, b| a.expiry.total_cmp(&b.expiry).then(a.strike.total_cmp(&b.strike)));
    let of_expiry = |same: &[Listed]| {
        let pair = |same: &[Listed]| {
            let [call, put] = [OptionType::Call, OptionType::Put]
                .map(|option| same.iter().find(|quote| quote.option == option));
            Some([*call?, *put?])
        };
        let mut pairs: Vec<[Listed; 2]> =
            same.chunk_by(|a, b| a.strike == b.strike).filter_map(pair).collect();
        pairs.sort_by(|a, b| {
            (a[0].price - a[1].price).abs().total_cmp(&(b[0].price - b[1].price).abs())
        });
        pairs.truncate(PAIRS);
        pairs
    };
    sorted
        .chunk_by(|a, b| a.expiry == b.expiry)
        .map(of_expiry)
        .filter(|pairs| pairs.first().is_some_and(|pair| pair[0].expiry > 0.0))
        .collect()
}

/// The forwards that put-call parity gives, starting from `guess`. None if no expiry has a pair, or a
/// spot would need a forward that is not positive.
pub fn implied_forwards(
    quotes: &[Listed],
    guess: &Forwards,
    context: &Context,
) -> Result<Option<(Forwards, Vec<f64>)>> {
    let (expiries, mut forwards) = (pairs(quotes), guess.clone());
    let paired: Vec<Listed> = expiries.concat().concat();
    let is_american = paired.iter().any(|quote| quote.is_american);
    // For each expiry, the forward that was tried last and the one that parity then gave.
    let mut earlier: Vec<Option<[f64; 2]>> = vec![None; expiries.len()];
    for turn in 1..=TURNS {
        let mut found = volatilities(&paired, &forwards, Quoting::default(), context)?.into_iter();
        let mut european = |quote: &Listed| match found
            .next()
            .and_then(Result::ok)
            .filter(|_| quote.is_american)
        {
            Some(volatility) => quote.european(
                volatility.value,
                Quoting::default(),
                &forwards.horizon(quote.expiry),
            ),
            None => quote.price,
        };
        let of_expiry = |pairs: &Vec<[Listed; 2]>| {
            let (expiry, discount) =
                (pairs[0][0].expiry, guess.horizon(pairs[0][0].expiry).discount);
            let mut each: Vec<f64> = pairs
                .iter()
                .map(|[call, put]| call.strike + (european(call) - european(put)) / discount)
                .collect();
            each.sort_by(f64::total_cmp);
            (expiry, 0.5 * (each[each.len() / 2] + each[(each.len() - 1) / 2]))
        };
        let mut nodes: Vec<(f64, f64)> = expiries.iter().map(of_expiry).collect();
        let mut is_settled = true;
        for ((expiry, forward), earlier) in zip(&mut nodes, &mut earlier).filter(|_| is_american) {
            let (tried, given) = (forwards.horizon(*expiry).forward, *forward);
            is_settled &= (given - tried).abs() <= SETTLED * tried.abs();
            // A secant step: early exercise can undo nine tenths of a plain one.
            let slope = earlier.replace([tried, given]).map(|[x, y]| (given - y) / (tried - x));
            let slope = slope.filter(|slope| slope.is_finite()).unwrap_or(0.0);
            *forward = tried + (given - tried) / (1.0 - slope.clamp(0.0, 0.95));
        }
        if nodes.is_empty()
            || (guess.has_spot() && nodes.iter().any(|&(_, forward)| forward * guess.spot() <= 0.0))
        {
            return Ok(None);
        }
        forwards = guess.meeting(nodes);
        if is_settled {
            break;
        } else if turn == TURNS {
            let message = "The forwards that the American quotes imply did not settle. Give `dividends` or a `forward`.";
            context.warn("not_converged", message);
        }
    }
    Ok(Some((forwards, expiries.iter().map(|pairs| pairs[0][0].expiry).collect())))
}

/// The profit of trading at the bids and asks of three quotes by rising strike: a vertical spread or a
/// butterfly that costs less than nothing.
fn arbitrage([low, middle, high]: [&Listed; 3]) -> f64 {
    let (bid, ask) = (
        |quote: &Listed| quote.price - 0.5 * quote.spread.unwrap_or(0.0),
        |quote: &Listed| quote.price + 0.5 * quote.spread.unwrap_or(0.0),
    );
    let vertical = |lower, higher| {
        if low.option == OptionType::Call {
            bid(higher) - ask(lower)
        } else {
            bid(lower) - ask(higher)
        }
    };
    let share = (middle.strike - low.strike) / (high.strike - low.strike).max(f64::MIN_POSITIVE);
    let butterfly = bid(middle) - (1.0 - share) * ask(low) - share * ask(high);
    let profit = butterfly.max(vertical(low, middle)).max(vertical(middle, high));
    (profit - 1e-9 * middle.strike.abs()).max(0.0)
}

/// The places of the bids and asks that could be traded against their neighbours, and so are stale. Each
/// time, the one whose absence leaves the least arbitrage goes.
pub fn stale(quotes: &[Listed], context: &Context) -> Result<Vec<usize>> {
    let mut places = rising_order(quotes, |quote| quote.strike);
    places.retain(|&place| quotes[place].spread.is_some());
    let series = |place: usize| {
        (
            quotes[place].expiry.to_bits(),
            quotes[place].option == OptionType::Call,
            quotes[place].is_american,
        )
    };
    places.sort_by_key(|&place| series(place));
    let (profit, mut stale) =
        (|three: &[usize; 3]| arbitrage(three.map(|place| &quotes[place])), Vec::new());
    for same in places.chunk_by(|&a, &b| series(a) == series(b)) {
        let mut kept = same.to_vec();
        while let Some((first, _)) = kept
            .array_windows()
            .map(profit)
            .enumerate()
            .filter(|(_, profit)| *profit > 0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1))
        {
            context.poll()?;
            let near = first.saturating_sub(3)..kept.len().min(first + 6);
            let left = |gone: usize| {
                near.clone()
                    .filter(|&i| i != gone)
                    .map(|i| kept[i])
                    .collect::<Vec<_>>()
                    .array_windows()
                    .map(profit)
                    .sum::<f64>()
            };
            let gone = [first + 1, first, first + 2]
                .into_iter()
                .min_by(|&a, &b| left(a).total_cmp(&left(b)));
            stale.push(kept.remove(gone.unwrap_or(first)));
        }
    }
    Ok(stale)
}

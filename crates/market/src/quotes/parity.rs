//! The forwards that put-call parity implies in a chain.

use std::iter::zip;

use super::chain::{Listed, Quoting, volatilities};
use crate::base::{Context, Result};
use crate::math::median;
use crate::quotes::{Forwards, OptionType};

/// Of the pairs that agree with the majority, the `NEAREST` closest to the money are kept. The forward is the median of
/// the `TIGHTEST` by spread, since the mid of a wide spread is biased.
const NEAREST: usize = 15;
const TIGHTEST: usize = 11;

/// A pair agrees if it is within its own spreads of the overall median, or within this many median deviations.
const AGREEMENT: f64 = 2.5;

/// Each American pair costs two lattices, so beyond the nearest pairs only this many are used, evenly spaced.
const MOST_FAR_AMERICANS: usize = 33;

/// Converting American prices to European ones needs the forward, so the two are found by iteration. Only the first
/// iterations reselect the pairs, since a changing selection might never converge.
const TURNS: usize = 30;
const VOTING_TURNS: usize = 3;

/// The iteration ends when no forward moves by more than `SETTLED` of itself, or by more than `SETTLED_IN_SPREAD` of
/// the uncertainty that the tightest spreads leave.
const SETTLED: f64 = 1e-7;
const SETTLED_IN_SPREAD: f64 = 0.01;

/// A call and a put with one strike and expiry.
type Pair = [Listed; 2];

/// For each expiry that has any, its pairs from the money outwards.
fn pairs_by_expiry(quotes: &[Listed]) -> Vec<Vec<Pair>> {
    let mut sorted = quotes.to_vec();
    sorted.retain(|quote| quote.expiry > 0.0);
    sorted.sort_by(|a, b| a.expiry.total_cmp(&b.expiry).then(a.strike.total_cmp(&b.strike)));
    let pair = |same: &[Listed]| {
        let find = |option| same.iter().copied().find(|quote| quote.option == option);
        Some([find(OptionType::Call)?, find(OptionType::Put)?])
    };
    let of_expiry = |same: &[Listed]| {
        let mut pairs: Vec<Pair> =
            same.chunk_by(|a, b| a.strike == b.strike).filter_map(pair).collect();
        let distance = |[call, put]: &Pair| (call.price - put.price).abs();
        pairs.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        if pairs.len() > NEAREST && same.iter().any(|quote| quote.is_american) {
            let far = pairs.split_off(NEAREST);
            pairs.extend(far.iter().step_by(far.len().div_ceil(MOST_FAR_AMERICANS)));
        }
        pairs
    };
    let expiries = sorted.chunk_by(|a, b| a.expiry == b.expiry).map(of_expiry);
    expiries.filter(|pairs| !pairs.is_empty()).collect()
}

/// The forward that one pair implies.
#[derive(Clone, Copy)]
struct Vote {
    pair: Pair,
    forward: f64,
    /// How far the implied forward could move within the bids and asks.
    leeway: f64,
    /// False if an American price gave no volatility, and so still has its premium for early exercise.
    is_european: bool,
}

fn votes(expiries: &[Vec<Pair>], forwards: &Forwards, context: &Context) -> Result<Vec<Vec<Vote>>> {
    let quotes: Vec<Listed> = expiries.concat().concat();
    let found = volatilities(&quotes, forwards, Quoting::default(), context)?;
    let mut european = zip(&quotes, found).map(|(quote, found)| match quote.is_american {
        true => found.ok().map(|volatility| {
            quote.european(volatility.value, Quoting::default(), &forwards.at_expiry(quote.expiry))
        }),
        false => Some(quote.price),
    });
    let mut vote = |&pair @ [call, put]: &Pair| {
        let discount = forwards.at_expiry(call.expiry).discount;
        let [call_price, put_price] = pair.map(|_| european.next().flatten());
        let difference = call_price.unwrap_or(call.price) - put_price.unwrap_or(put.price);
        Vote {
            pair,
            forward: call.strike + difference / discount,
            leeway: 0.5 * (call.spread.unwrap_or(0.0) + put.spread.unwrap_or(0.0)) / discount,
            is_european: call_price.and(put_price).is_some(),
        }
    };
    Ok(expiries.iter().map(|pairs| pairs.iter().map(&mut vote).collect()).collect())
}

/// Keeps the tightest votes near the money among those that agree with the majority: at least one.
fn keep_majority(votes: &mut Vec<Vote>) {
    let centre = median(votes.iter().map(|vote| vote.forward)).unwrap_or(0.0);
    let distance = |vote: &Vote| (vote.forward - centre).abs();
    let scatter = median(votes.iter().map(distance)).unwrap_or(0.0);
    votes.retain(|vote| distance(vote) <= vote.leeway.max(AGREEMENT * scatter));
    votes.truncate(NEAREST);
    votes.sort_by(|a, b| a.leeway.total_cmp(&b.leeway));
    votes.truncate(TIGHTEST);
}

/// The forwards that parity gives, starting from `guess`, and the expiries that have a pair. None if no
/// expiry has one, or a spot would need a forward that is not positive.
pub fn implied_forwards(
    quotes: &[Listed],
    guess: &Forwards,
    context: &Context,
) -> Result<Option<(Forwards, Vec<f64>)>> {
    let mut expiries = pairs_by_expiry(quotes);
    let times: Vec<f64> = expiries.iter().map(|pairs| pairs[0][0].expiry).collect();
    let is_american = expiries.iter().flatten().flatten().any(|quote| quote.is_american);
    let mut forwards = guess.clone();
    // For each expiry, the forward that was tried last and the one that parity then gave.
    let mut earlier: Vec<Option<[f64; 2]>> = vec![None; times.len()];
    for turn in 1..=TURNS {
        let mut votes = votes(&expiries, &forwards, context)?;
        for votes in &mut votes {
            if votes.iter().any(|vote| vote.is_european) {
                votes.retain(|vote| vote.is_european);
            }
            if turn <= VOTING_TURNS {
                keep_majority(votes);
            }
        }
        if turn >= VOTING_TURNS {
            expiries =
                votes.iter().map(|kept| kept.iter().map(|vote| vote.pair).collect()).collect();
        }
        let given = votes.iter().map(|kept| median(kept.iter().map(|vote| vote.forward)));
        let mut nodes: Vec<(f64, f64)> =
            zip(&times, given).map(|(&time, given)| (time, given.unwrap_or(f64::NAN))).collect();
        let mut is_settled = true;
        for (((expiry, forward), earlier), votes) in
            zip(&mut nodes, &mut earlier).zip(&votes).filter(|_| is_american)
        {
            let tried = forwards.at_expiry(*expiry).forward;
            let given = *forward;
            let leeway = votes.first().map_or(0.0, |tightest| tightest.leeway);
            is_settled &=
                (given - tried).abs() <= (SETTLED * tried.abs()).max(SETTLED_IN_SPREAD * leeway);
            // Take a secant step: early exercise can undo nine tenths of a plain fixed-point step.
            let slope = earlier.replace([tried, given]).map(|[x, y]| (given - y) / (tried - x));
            let slope = slope.filter(|slope| slope.is_finite() && turn > VOTING_TURNS);
            *forward = tried + (given - tried) / (1.0 - slope.unwrap_or(0.0).clamp(0.0, 0.95));
        }
        let is_usable = |&(_, forward): &(f64, f64)| {
            forward.is_finite() && (!guess.has_spot() || forward * guess.spot() > 0.0)
        };
        if nodes.is_empty() || !nodes.iter().all(is_usable) {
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
    Ok(Some((forwards, times)))
}

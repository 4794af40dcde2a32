//! The bids and asks of a chain that could be traded against their neighbours, and so are stale.

use super::chain::Listed;
use crate::base::{Context, Result};
use crate::math::rising_order;
use crate::quotes::{Forwards, OptionType};

/// A profit under this share of the strike is rounding.
const ROUNDING: f64 = 1e-9;

/// The indices of the stale quotes.
pub fn indices(quotes: &[Listed], forwards: &Forwards, context: &Context) -> Result<Vec<usize>> {
    let mut indices = rising_order(quotes, |quote| quote.strike);
    indices.retain(|&index| quotes[index].spread.is_some());
    let key = |index: usize| {
        let Listed { expiry, option, is_american, .. } = quotes[index];
        (expiry.to_bits(), option, is_american)
    };
    indices.sort_by_key(|&index| key(index));
    let mut stale = Vec::new();
    for same in indices.chunk_by(|&a, &b| key(a) == key(b)) {
        let steepest = forwards.at_expiry(quotes[same[0]].expiry).discount.max(1.0);
        let mut series = Series { quotes, kept: same.to_vec(), steepest };
        stale.extend(series.remove_runs(context)?);
        stale.extend(series.remove_singles(context)?);
    }
    Ok(stale)
}

fn bid(quote: &Listed) -> f64 {
    quote.price - 0.5 * quote.spread.unwrap_or(0.0)
}

fn ask(quote: &Listed) -> f64 {
    quote.price + 0.5 * quote.spread.unwrap_or(0.0)
}

/// The quotes of one expiry and kind.
struct Series<'a> {
    quotes: &'a [Listed],
    /// Indices into `quotes`, in order of strike.
    kept: Vec<usize>,
    /// The most by which a price can change for a unit of strike.
    steepest: f64,
}

impl Series<'_> {
    /// The profit of buying a vertical spread for less than nothing, or of selling it for more than it can pay.
    fn vertical(&self, indices: [usize; 2]) -> f64 {
        let [low, high] = indices.map(|index| &self.quotes[index]);
        let [dear, cheap] = if low.option == OptionType::Call { [low, high] } else { [high, low] };
        let most = self.steepest * (high.strike - low.strike);
        (bid(cheap) - ask(dear)).max(bid(dear) - ask(cheap) - most) - ROUNDING * high.strike.abs()
    }

    /// The profit of the best vertical spread or butterfly among three quotes, or else 0.
    fn arbitrage(&self, &[first, second, third]: &[usize; 3]) -> f64 {
        let [low, middle, high] = [first, second, third].map(|index| &self.quotes[index]);
        let share =
            (middle.strike - low.strike) / (high.strike - low.strike).max(f64::MIN_POSITIVE);
        let butterfly = bid(middle) - (1.0 - share) * ask(low) - share * ask(high);
        let vertical = self.vertical([first, second]).max(self.vertical([second, third]));
        (butterfly - ROUNDING * middle.strike.abs()).max(vertical).max(0.0)
    }

    /// For each kept quote, whether it is in the longest sequence that has no vertical arbitrage.
    fn majority(&self, context: &Context) -> Result<Vec<bool>> {
        // For each quote: the length of the longest sequence that ends in it, and the quote before.
        let mut ends: Vec<(usize, Option<usize>)> = Vec::new();
        // For each quote: where the longest sequence so far ends.
        let mut leaders: Vec<usize> = Vec::new();
        for (i, &index) in self.kept.iter().enumerate() {
            context.poll()?;
            let (mut length, mut before) = (0, None);
            for j in (0..i).rev() {
                if ends[leaders[j]].0 <= length {
                    break;
                } else if ends[j].0 > length && self.vertical([self.kept[j], index]) <= 0.0 {
                    (length, before) = (ends[j].0, Some(j));
                }
            }
            ends.push((length + 1, before));
            leaders.push(leaders.last().copied().filter(|&j| ends[j].0 > length).unwrap_or(i));
        }
        let mut is_in = vec![false; ends.len()];
        std::iter::successors(leaders.last().copied(), |&i| ends[i].1)
            .for_each(|i| is_in[i] = true);
        Ok(is_in)
    }

    /// A run of stale quotes, as from before a split, agrees with itself. Judged by neighbours alone, it
    /// would oust the sound quotes beside it one by one.
    fn remove_runs(&mut self, context: &Context) -> Result<Vec<usize>> {
        let is_in = self.majority(context)?;
        let mut rest = &std::mem::take(&mut self.kept)[..];
        let mut gone = Vec::new();
        for run in is_in.chunk_by(|a, b| a == b) {
            let list = if run[0] || run.len() == 1 { &mut self.kept } else { &mut gone };
            list.extend(&rest[..run.len()]);
            rest = &rest[run.len()..];
        }
        Ok(gone)
    }

    /// Repeatedly takes the three quotes with the most arbitrage, and removes the one whose absence helps most.
    fn remove_singles(&mut self, context: &Context) -> Result<Vec<usize>> {
        let mut gone = Vec::new();
        while let Some(first) = self.worst_three() {
            context.poll()?;
            let near = first.saturating_sub(3)..self.kept.len().min(first + 6);
            let left = |absent: usize| {
                let rest: Vec<usize> =
                    near.clone().filter(|&i| i != absent).map(|i| self.kept[i]).collect();
                rest.array_windows().map(|three| self.arbitrage(three)).sum::<f64>()
            };
            let culprit = [first + 1, first, first + 2]
                .into_iter()
                .min_by(|&a, &b| left(a).total_cmp(&left(b)));
            gone.push(self.kept.remove(culprit.unwrap_or(first)));
        }
        Ok(gone)
    }

    /// The index in `kept` of the first of the three neighbours with the most arbitrage, if any have some.
    fn worst_three(&self) -> Option<usize> {
        let profits = self.kept.array_windows().map(|three| self.arbitrage(three)).enumerate();
        let worst = profits.filter(|&(_, profit)| profit > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        worst.map(|(first, _)| first)
    }
}

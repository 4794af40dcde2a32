//! The Black-Scholes volatility of an American option's price, for a block of options at a time.
//!
//! Prices come from a trinomial lattice in the log of price over forward, with a date just before each
//! dividend and Black's formula for the last step. Two lattices are extrapolated (Broadie and Detemple 1996).

use std::array::from_fn;
use std::iter::zip;

use super::{Claim, Convention, ExpiryData, Forwards, Implied, OptionType, Status, black};
use crate::math::elementary::{exp, exp_m1, larger, ln};
use crate::math::simd::{Block, lanes, padded, update};
use crate::math::{Estimate, normal, sorted_distinct};

/// The steps of the coarser lattice, before dividends add theirs, and the deviations that nodes reach.
const STEPS: f64 = 112.0;
const REACH: f64 = 5.5;

/// No total deviation above this is sought.
const WIDEST: f64 = 4.0;
const MAX_ITERATIONS: usize = 50;

/// A volatility whose error is above this share of it is not reported.
const LOOSEST: f64 = 0.05;

#[derive(Clone, Copy)]
pub struct Quote {
    pub option: OptionType,
    pub strike: f64,
    pub price: f64,
}

struct Lattice {
    /// From today to the expiry.
    dates: Vec<ExpiryData>,
    /// The times just before a dividend.
    eves: Vec<f64>,
    /// The longest time step.
    step: f64,
}

impl Lattice {
    fn new(forwards: &Forwards, expiry: f64, refinement: usize) -> Self {
        let eves: Vec<f64> = forwards.dividend_yield().eves().filter(|&eve| eve < expiry).collect();
        let stretch = |&[start, end]: &[f64; 2]| {
            let count = refinement * (STEPS * (end - start) / expiry).ceil() as usize;
            (1..count).map(move |i| start + (end - start) * i as f64 / count as f64).chain([end])
        };
        let stops = sorted_distinct(eves.iter().copied().chain([0.0, expiry]));
        let dates = [0.0]
            .into_iter()
            .chain(stops.array_windows().flat_map(stretch))
            .map(|time| forwards.at_expiry(time))
            .collect();
        Self { dates, eves, step: expiry / (STEPS * refinement as f64) }
    }

    /// The value of exercising on the best date if the price followed its forward, which is a lower bound.
    fn floor(&self, Quote { option, strike, .. }: Quote) -> f64 {
        self.dates
            .iter()
            .map(|date| date.discount * option.payoff(date.forward, strike))
            .fold(0.0, f64::max)
    }

    /// Whether early exercise never pays, because waiting improves both the strike and the asset side of the payoff.
    fn is_never_exercised(&self, option: OptionType) -> bool {
        let waits = |[now, next]: &[ExpiryData; 2]| {
            let gains = [
                now.discount / next.discount,
                (next.discount * next.forward) / (now.discount * now.forward),
            ];
            gains.iter().all(|gain| option.sign() * (gain - 1.0) >= -1e-14)
        };
        self.dates.array_windows().all(waits)
    }

    fn prices(&self, signs: &Block, strikes: &Block, volatilities: &Block) -> Block {
        let dates = &self.dates;
        let step = self.step;
        let (end, last) = (dates[dates.len() - 1], dates[dates.len() - 2]);
        let side = ((REACH
            + 0.5
                * WIDEST.min(
                    volatilities.iter().fold(0.0, |most, own| own.max(most)) * end.expiry.sqrt(),
                ))
            * (end.expiry / (3.0 * step)).sqrt()) as usize;
        let spacing = lanes!(|volatilities| volatilities * (3.0 * step).sqrt());
        let level = |node: usize| {
            let distance = node as f64 - side as f64;
            lanes!(|spacing, signs| signs * exp(distance * spacing))
        };
        let levels: Vec<Block> = (0..=2 * side).map(level).collect();
        let owed = lanes!(|signs, strikes| signs * strikes);
        let root = (end.expiry - last.expiry).sqrt();
        let held = |level: &Block| {
            lanes!(|level, signs, strikes, volatilities| {
                let forward = end.forward * signs * level;
                let deviation = volatilities * root + 1e-100;
                let d = normal::limited(ln(forward / strikes) / deviation + 0.5 * deviation);
                let waited = end.discount
                    * signs
                    * (forward * normal::cdf(signs * d)
                        - strikes * normal::cdf(signs * (d - deviation)));
                larger(waited, last.discount * (last.forward * level - signs * strikes))
            })
        };
        let mut values: Vec<Block> = levels.iter().map(held).collect();
        let mut earlier = values.clone();
        for (index, [now, next]) in dates[..dates.len() - 1].array_windows().enumerate().rev() {
            // The chances that keep the price's mean and variance.
            let length = next.expiry - now.expiry;
            let forward = now.forward;
            let discount = now.discount;
            let [up, down] = lanes!(
                many | spacing,
                volatilities | {
                    let (rise, fall) = (exp_m1(spacing), -exp_m1(-spacing));
                    let spread = exp_m1(volatilities * volatilities * length) / (rise + fall);
                    [spread / rise, spread / fall]
                }
            );
            let nodes = side.saturating_sub(index + 1).max(1)..(side + index + 2).min(2 * side);
            let is_eve = self.eves.contains(&now.expiry);
            let right = if is_eve { 0.0 } else { discount };
            for node in nodes.clone() {
                let value = &mut earlier[node];
                let [below, own, above] = [node - 1, node, node + 1].map(|i| &values[i]);
                let level = &levels[node];
                update!(value, |below, own, above, up, down, level, owed| {
                    larger(
                        own + up * (above - own) + down * (below - own),
                        right * (forward * level - owed),
                    )
                });
            }
            if is_eve {
                let gain = |(held, level): (&Block, &Block)| {
                    lanes!(|held, level, owed| discount * (forward * level - owed) - held)
                };
                let gains: Vec<Block> =
                    zip(&earlier[nodes.clone()], &levels[nodes.clone()]).map(gain).collect();
                add_smoothly(&mut earlier[nodes], &gains);
            }
            std::mem::swap(&mut values, &mut earlier);
        }
        values[side]
    }
}

/// Adds the positive part of the gains from exercise, averaged over the cell that holds its kink. Then the
/// error does not depend on where in that cell the kink lies.
fn add_smoothly(values: &mut [Block], gains: &[Block]) {
    for (node, value) in values.iter_mut().enumerate() {
        let [below, gain, above] =
            [node.saturating_sub(1), node, (node + 1).min(gains.len() - 1)].map(|i| &gains[i]);
        update!(value, |below, gain, above| {
            let half = 0.25 * (above - below).abs();
            value
                + if gain.abs() < half && below * above < 0.0 {
                    (gain + half).powi(2) / (4.0 * half)
                } else {
                    larger(gain, 0.0)
                }
        });
    }
}

/// The options of one expiry.
pub struct Americans {
    lattices: [Lattice; 2],
    at_expiry: ExpiryData,
}

/// The search for one volatility: secants, within a bracket.
#[derive(Clone, Copy)]
struct Search {
    bracket: [f64; 2],
    /// The next volatility to try, and the previous trial with its price error.
    trial: f64,
    last: Option<[f64; 2]>,
    slope: f64,
    found: Option<Estimate>,
}

impl Search {
    fn learn(&mut self, miss: Estimate) {
        let Self { trial, last, .. } = *self;
        self.bracket[usize::from(miss.value > 0.0)] = trial;
        self.slope =
            last.map_or(self.slope, |[before, missed]| (miss.value - missed) / (trial - before));
        let secant = trial - miss.value / self.slope;
        let [low, high] = self.bracket;
        self.trial = if (low..=high).contains(&secant) { secant } else { 0.5 * (low + high) };
        self.last = Some([trial, miss.value]);
        if (self.trial - trial).abs() < 1e-6 * trial {
            self.found = Some(Estimate::new(
                self.trial,
                1e-6 * trial + (miss.error + miss.value.abs()) / self.slope.abs(),
            ));
        }
    }
}

impl Americans {
    /// `expiry` must be after today, and the spot positive.
    pub fn new(forwards: &Forwards, expiry: f64) -> Self {
        let forwards = &forwards.exercised_into(expiry);
        Self {
            lattices: [1, 2].map(|refinement| Lattice::new(forwards, expiry, refinement)),
            at_expiry: forwards.at_expiry(expiry),
        }
    }

    /// The implied volatilities of at most one block of quotes.
    pub fn volatilities(&self, quotes: &[Quote]) -> Vec<Implied<Estimate>> {
        let ([_, fine], at_expiry) = (&self.lattices, &self.at_expiry);
        let most = WIDEST / at_expiry.expiry.sqrt();
        let start = |&quote @ Quote { option, strike, price }: &Quote| {
            let european = Convention::Black.of_quote(option, strike, price, at_expiry);
            let room = price - fine.floor(quote);
            if strike <= 0.0 || fine.is_never_exercised(option) {
                return Err(european);
            } else if room <= 1e-9 * strike {
                return Err(Err(if room < -1e-9 * strike {
                    Status::BelowRange
                } else {
                    Status::NotIdentifiable
                }));
            }
            // Early exercise only adds value, so the European volatility is the higher.
            let trial = european.map_or(0.25 * most, |found| found.value.min(0.9 * most));
            let slope =
                at_expiry.discount * Convention::Black.time_value(trial, strike, at_expiry).vega;
            Ok(Search { bracket: [0.0, most], trial, last: None, slope, found: None })
        };
        let mut searches: Vec<Result<Search, Implied<Estimate>>> =
            quotes.iter().map(start).collect();
        let signs = padded(quotes.iter().map(|quote| quote.option.sign()));
        let strikes = padded(quotes.iter().map(|quote| quote.strike.max(1e-100)));
        for _ in 0..MAX_ITERATIONS {
            if searches.iter().flatten().all(|search| search.found.is_some()) {
                break;
            }
            let trials: Block = from_fn(|lane| {
                searches
                    .get(lane)
                    .and_then(|search| search.ok())
                    .map_or(0.01 * most, |search| search.trial.max(1e-7 * most))
            });
            let [coarse, fine] =
                self.lattices.each_ref().map(|lattice| lattice.prices(&signs, &strikes, &trials));
            for (lane, (search, quote)) in zip(&mut searches, quotes).enumerate() {
                if let Some(search) = search.as_mut().ok().filter(|search| search.found.is_none()) {
                    // The exercise boundary lies anywhere between two nodes, which moves the premium
                    // by about a step's worth, whether or not the lattices agree.
                    let claim = Claim::european(quote.option, quote.strike);
                    let european =
                        black::value(claim, at_expiry.forward, at_expiry.expiry, trials[lane]);
                    let premium = (fine[lane] - at_expiry.discount * european.price.value).abs();
                    search.learn(Estimate::new(
                        2.0 * fine[lane] - coarse[lane] - quote.price,
                        1.5 * (fine[lane] - coarse[lane]).abs()
                            + premium / STEPS
                            + 2e-7 * quote.strike,
                    ));
                }
            }
        }
        let outcome = |search: Search| match search.found {
            _ if search.trial > 0.999 * most => Err(Status::AboveRange),
            Some(found) if found.error < LOOSEST * found.value => Ok(found),
            _ => Err(Status::NotIdentifiable),
        };
        searches.into_iter().map(|search| search.map_or_else(|known| known, outcome)).collect()
    }
}

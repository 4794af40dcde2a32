//! The least and the most that any correlation process makes a trade on two assets worth (Guyon 2017,
//! eq. 7.6).
//!
//! The equation takes the correlation ±1 at every point, so its diffusion runs along a line, which a
//! fixed grid would smear. Here each step averages over three points of that line (Debrabant and Jakobsen
//! 2013), and each asset's nodes are one such move apart, so that those points lie on or next to nodes.

use std::array::from_fn;
use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Contract, Model};
use crate::base::{Accuracy, Context, Result};
use crate::math::elementary::exp;
use crate::math::lagrange;
use crate::math::simd::{Block, INDICES, lanes, sum};
use crate::models::LocalVolatility;
use crate::products::{PriceRange, Trade, by_expiry, in_request_order};

/// The steps of two solutions, which are extrapolated.
const STEPS: [usize; 2] = [150, 300];

/// Nodes reach this many deviations, and never beyond this k.
const REACH: f64 = 5.0;
const FARTHEST: f64 = 100.0;

/// Neighbouring gaps between nodes differ by at most this factor, which keeps interpolation stable.
const GRADING: f64 = 1.3;

/// The chance of each move of ±√3 deviations, which gives a step the normal law's first five moments.
const SIDE: f64 = 1.0 / 6.0;

/// A range of prices.
#[derive(Serialize, ToSchema)]
#[schema(as = CorrelationBounds)]
pub struct Bounds {
    #[serde(flatten)]
    range: PriceRange,
    /// The larger of their errors.
    error: Accuracy,
}

/// Where one move from a node ends: the first of four nodes of the next date, and their weights.
type Stencil = (usize, [f64; 4]);

/// One asset's nodes through time.
struct Lattice {
    /// For each step but the last and each node, the moves down, across and up.
    moves: Vec<Vec<[Stencil; 3]>>,
    /// For each node before the last step, its performances at the scores of [`last_step`].
    endings: Vec<Block>,
}

/// The last step takes many scores, with these weights, which smooths the payoff's kink.
fn last_step() -> [Block; 2] {
    let scores = INDICES.map(|i| 0.3 * (i - 15.5));
    let densities = scores.map(|z| (-0.5 * z * z).exp());
    [scores, densities.map(|density| density / sum(&densities))]
}

impl Lattice {
    fn new(local: &LocalVolatility, growth: f64, expiry: f64, steps: usize) -> Self {
        let length = expiry / steps as f64;
        // The middle of three moves of this size that keep the forward.
        let middle = |k: f64, size: f64| k - (1.0 + 2.0 * SIDE * (size.cosh() - 1.0)).ln();
        let (mut centre, mut variances) = (0.0, [0.0; 2]);
        // Each node's k and the size of its moves.
        let (mut nodes, mut moves) = (Vec::<[f64; 2]>::new(), Vec::with_capacity(steps));
        for step in 0..steps {
            let row = local.row([step as f64 * length, (step + 1) as f64 * length]);
            let size = |k: f64| (row.at(&from_fn(|_| k))[0] * (3.0 * length).sqrt()).min(2.0);
            let [below, above] = [(0, -1.0), (1, 1.0)].map(|(side, sign): (usize, f64)| {
                // A call's value lies higher up by the variance.
                let reach = (REACH * f64::sqrt(variances[side]) + side as f64 * variances[side])
                    .min(FARTHEST);
                let least = (reach / (2.0 * REACH * (step as f64 / 3.0).sqrt() + 1.0)).max(1e-9);
                let (mut k, mut gap, mut found) = (centre, size(centre).max(least), Vec::new());
                while step > 0 && (found.len() < 2 || sign * (k - centre) < reach) {
                    k += sign * gap;
                    found.push([k, size(k)]);
                    gap = size(k).clamp(gap / GRADING, gap * GRADING).max(least);
                }
                variances[side] += size(centre + sign * reach).max(size(centre)).powi(2) / 3.0;
                found
            });
            let next: Vec<[f64; 2]> =
                below.into_iter().rev().chain([[centre, size(centre)]]).chain(above).collect();
            let prices: Vec<f64> = next.iter().map(|[k, _]| k.exp()).collect();
            let stencil = |k: f64| {
                let mut weights = lagrange::weights(
                    &prices,
                    k.exp().clamp(prices[0], prices[prices.len() - 1]),
                    4,
                )
                .peekable();
                (
                    weights.peek().map_or(0, |first| first.0),
                    from_fn(|_| weights.next().map_or(0.0, |(_, [weight, ..])| weight)),
                )
            };
            let from = |&[k, size]: &[f64; 2]| {
                [-size, 0.0, size].map(|shift| stencil(middle(k, size) + shift))
            };
            moves.extend((step > 0).then(|| nodes.iter().map(from).collect()));
            (nodes, centre) = (next, middle(centre, size(centre)));
        }
        let [scores, weights] = last_step();
        let ending = |&[k, size]: &[f64; 2]| {
            let deviation = size / 3f64.sqrt();
            let shape = lanes!(|scores| exp(deviation * scores));
            let scale = growth * k.exp() / sum(&lanes!(|shape, weights| shape * weights));
            shape.map(|shape| scale * shape)
        };
        Self { moves, endings: nodes.iter().map(ending).collect() }
    }
}

/// The most that the mean of a payoff on the two performances can be made.
fn supremum(
    [first, second]: &[Lattice; 2],
    payoff: impl Fn(&[Block; 2]) -> Block,
    context: &Context,
) -> Result<f64> {
    let [_, weights] = last_step();
    let ending = |x: &Block, y: &Block| {
        let mirrored = from_fn(|i| y[y.len() - 1 - i]);
        let [along, against] = [*y, mirrored]
            .map(|y| payoff(&[*x, y]))
            .map(|paid| sum(&lanes!(|paid, weights| paid * weights)));
        along.max(against)
    };
    let mut values: Vec<Vec<f64>> = first
        .endings
        .iter()
        .map(|x| second.endings.iter().map(|y| ending(x, y)).collect())
        .collect();
    for (of_first, of_second) in zip(&first.moves, &second.moves).rev() {
        context.poll()?;
        let moved = |&(start, [p, q, r, s]): &Stencil| -> Vec<f64> {
            let rows = zip(
                zip(&values[start], &values[start + 1]),
                zip(&values[start + 2], &values[start + 3]),
            );
            rows.map(|((a, b), (c, d))| p * a + q * b + r * c + s * d).collect()
        };
        let read = |row: &[f64], &(start, [p, q, r, s]): &Stencil| {
            let near = &row[start..start + 4];
            (p * near[0] + q * near[1]) + (r * near[2] + s * near[3])
        };
        let row = |moves: &[Stencil; 3]| {
            let [fallen, level, risen] = moves.each_ref().map(moved);
            let node = |[down, across, up]: &[Stencil; 3]| {
                let (along, against) = (
                    read(&fallen, down) + read(&risen, up),
                    read(&fallen, up) + read(&risen, down),
                );
                (1.0 - 2.0 * SIDE) * read(&level, across) + SIDE * along.max(against)
            };
            of_second.iter().map(node).collect()
        };
        values = of_first.iter().map(row).collect();
    }
    Ok(values[0][0])
}

/// What a trade pays in the currency of `rate`, unless it has a barrier.
fn payoff(
    model: &Model,
    contract: &Contract,
    performances @ [_, second]: &[Block; 2],
) -> Option<Block> {
    match *contract {
        Contract::OnTarget { option, strike, units } => {
            let (level, is_cross) = (model.market.level(performances), model.market.is_cross);
            Some(lanes!(|level, second| units
                * option.payoff(level, strike)
                * if is_cross { second } else { 1.0 }))
        }
        Contract::OnAssets(ref rainbow) => Some(rainbow.payoff(performances)),
        Contract::OnAsset { .. } | Contract::Barrier { .. } => None,
    }
}

/// In the order of the trades.
pub fn of(
    model: &Model,
    trades: &[Trade<Contract>],
    context: &Context,
) -> Result<Vec<Option<Bounds>>> {
    let (expiries, mut found) = (by_expiry(trades), Vec::with_capacity(trades.len()));
    for places in &expiries {
        let expiry = trades[places[0]].expiry;
        let date = &model.schedule.dates[model.schedule.place(expiry)];
        let lattice = |steps, i: usize| {
            Lattice::new(&model.locals[i], date.ln_growths[i].exp(), expiry, steps)
        };
        let lattices = STEPS.map(|steps| {
            <[Lattice; 2]>::from(rayon::join(|| lattice(steps, 0), || lattice(steps, 1)))
        });
        let solve = |&place: &usize| {
            let Trade { ref contract, quantity, .. } = trades[place];
            let Some(_) = payoff(model, contract, &[lattices[0][0].endings[0]; 2]) else {
                return Ok(None);
            };
            let bound = |sign: f64| {
                let signed = |performances: &[Block; 2]| {
                    payoff(model, contract, performances)
                        .unwrap_or_default()
                        .map(|paid| sign * paid)
                };
                let [coarse, fine] = lattices.each_ref().map(|lattices| {
                    Result::<_>::Ok(sign * date.discounts[0] * supremum(lattices, signed, context)?)
                });
                let (coarse, fine) = (coarse?, fine?);
                Result::<_>::Ok(((2.0 * fine - coarse).max(0.0), (fine - coarse).abs()))
            };
            let (lower, upper) = rayon::join(|| bound(-1.0), || bound(1.0));
            let (lower, upper) = (lower?, upper?);
            // The kink leaves an error that does not fall evenly, of about this share of the range.
            let error = lower.1.max(upper.1) + 1e-4 * (upper.0 - lower.0).abs() + 1e-5 * upper.0;
            let range = PriceRange::between([lower.0, upper.0], quantity);
            Ok(Some(Bounds { range, error: Accuracy::estimate(error).scaled(quantity) }))
        };
        found.extend(places.par_iter().map(solve).collect::<Result<Vec<_>>>()?);
    }
    Ok(in_request_order(expiries.concat(), found))
}

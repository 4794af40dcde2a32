//! The least and the most that any correlation process makes a trade on two assets worth (Guyon 2017,
//! eq. 7.6).
//!
//! The equation takes the correlation ±1 at every point, so its diffusion runs along a line, which a
//! fixed grid would smear. Here each step averages over three points of that line (Debrabant and Jakobsen
//! 2013), and each asset's nodes are one such move apart, so that those points lie on or next to nodes.

use std::array::from_fn;
use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Contract, Model};
use crate::base::{Accuracy, Context, Result, parallel};
use crate::engines::{PriceRange, Trade, by_expiry, in_request_order};
use crate::math::elementary::exp;
use crate::math::lagrange;
use crate::math::simd::{Block, INDICES, WIDTH, lanes, sum};
use crate::models::{LocalVolatility, Row};

/// The numbers of time steps of the two solutions that are extrapolated.
const STEPS: [usize; 2] = [150, 300];

/// Nodes extend this many standard deviations, but never further than `FARTHEST` in log price.
const REACH: f64 = 5.0;
const FARTHEST: f64 = 100.0;

/// Neighbouring gaps between nodes differ by at most this factor, which keeps interpolation stable.
const GRADING: f64 = 1.3;

/// The chance of each move of ±√3 deviations, which gives a step the normal law's first five moments.
const SIDE: f64 = 1.0 / 6.0;

/// A node's correlation follows the sign of the cross gamma, summed over this many nodes on each side. The node's own
/// cross gamma would follow the ripples that interpolation leaves beside a kink.
const NEIGHBOURS: usize = 4;

/// A range of prices.
#[derive(Serialize, ToSchema)]
#[schema(as = CorrelationBounds)]
pub struct Bounds {
    #[serde(flatten)]
    range: PriceRange,
    /// The larger of the errors of the two bounds.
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

/// The normal scores and weights of the last step. Using many scores smooths the payoff's kink.
fn last_step() -> [Block; 2] {
    let scores = INDICES.map(|i| 0.3 * (i - 15.5));
    let densities = scores.map(|z| (-0.5 * z * z).exp());
    [scores, densities.map(|density| density / sum(&densities))]
}

/// A price, as the log of it over the forward, and the sizes of its moves down and up.
#[derive(Clone, Copy)]
struct Node {
    k: f64,
    sizes: [f64; 2],
}

impl Node {
    /// Each move takes the volatility halfway along it, which gives the step its skew.
    fn new(k: f64, row: &Row, length: f64) -> Self {
        let size = |k: f64| (row.at(&[k; WIDTH])[0] * (3.0 * length).sqrt()).min(2.0);
        let own = size(k);
        Self { k, sizes: [-0.5, 0.5].map(|share| size(k + share * own)) }
    }

    /// Where its moves down, across and up end, so that they keep the forward.
    fn ends(self) -> [f64; 3] {
        let [down, up] = self.sizes;
        let middle = self.k - (SIDE * ((-down).exp_m1() + up.exp_m1())).ln_1p();
        [middle - down, middle, middle + up]
    }

    fn variance(self) -> f64 {
        SIDE * (self.sizes[0].powi(2) + self.sizes[1].powi(2))
    }

    /// The nodes on one side of this node, out to `reach`: at least two, and at most about `most`.
    fn flank(self, side: usize, reach: f64, most: f64, node: impl Fn(f64) -> Self) -> Vec<Self> {
        let sign = [-1.0, 1.0][side];
        let least = (reach / most).max(1e-9);
        let mut k = self.k;
        let mut gap = self.sizes[side].max(least);
        let mut nodes = Vec::new();
        while nodes.len() < 2 || sign * (k - self.k) < reach {
            k += sign * gap;
            let next = node(k);
            gap = next.sizes[side].clamp(gap / GRADING, gap * GRADING).max(least);
            nodes.push(next);
        }
        nodes
    }
}

/// Interpolation weights at `k`: cubic in the price, and flat beyond the nodes.
fn stencil(prices: &[f64], k: f64) -> Stencil {
    let mut weights =
        lagrange::weights(prices, k.exp().clamp(prices[0], prices[prices.len() - 1]), 4).peekable();
    let first = weights.peek().map_or(0, |first| first.0);
    (first, from_fn(|_| weights.next().map_or(0.0, |(_, [weight, ..])| weight)))
}

impl Lattice {
    fn new(local: &LocalVolatility, growth: f64, expiry: f64, steps: usize) -> Self {
        let length = expiry / steps as f64;
        let row = |step: usize| local.row([step as f64 * length, (step + 1) as f64 * length]);
        let mut centre = Node::new(0.0, &row(0), length);
        let mut nodes = vec![centre];
        let mut moves = Vec::new();
        let mut variances = [centre.variance(); 2];
        for step in 1..steps {
            let row = row(step);
            centre = Node::new(centre.ends()[1], &row, length);
            let [below, above] = [0, 1].map(|side: usize| {
                // A call's value lies higher up by the variance.
                let reach =
                    (REACH * variances[side].sqrt() + side as f64 * variances[side]).min(FARTHEST);
                let flank =
                    centre.flank(side, reach, 2.0 * REACH * (step as f64 / 3.0).sqrt(), |k| {
                        Node::new(k, &row, length)
                    });
                variances[side] += flank[flank.len() / 2].variance().max(centre.variance());
                flank
            });
            let next: Vec<Node> = below.into_iter().rev().chain([centre]).chain(above).collect();
            let prices: Vec<f64> = next.iter().map(|node| node.k.exp()).collect();
            moves.push(nodes.iter().map(|node| node.ends().map(|k| stencil(&prices, k))).collect());
            nodes = next;
        }
        let [scores, weights] = last_step();
        let ending = |node: &Node| {
            let deviation = node.variance().sqrt();
            let shape = lanes!(|scores| exp(deviation * scores));
            let scale = growth * node.k.exp() / sum(&lanes!(|shape, weights| shape * weights));
            shape.map(|shape| scale * shape)
        };
        Self { moves, endings: nodes.iter().map(ending).collect() }
    }
}

/// The largest expected payoff that any correlation process gives.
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
            let both = |[down, across, up]: &[Stencil; 3]| {
                let [along, against] = [[down, up], [up, down]]
                    .map(|[low, high]| read(&fallen, low) + read(&risen, high));
                (
                    (1.0 - 2.0 * SIDE) * read(&level, across) + SIDE * against,
                    SIDE * (along - against),
                )
            };
            let (mut values, gains): (Vec<f64>, Vec<f64>) = of_second.iter().map(both).unzip();
            for (j, value) in values.iter_mut().enumerate() {
                let near =
                    &gains[j.saturating_sub(NEIGHBOURS)..gains.len().min(j + NEIGHBOURS + 1)];
                *value += if near.iter().sum::<f64>() > 0.0 { gains[j] } else { 0.0 };
            }
            values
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

/// The bounds of each trade, in the order of the trades. A barrier trade has none.
pub fn of(
    model: &Model,
    trades: &[Trade<Contract>],
    context: &Context,
) -> Result<Vec<Option<Bounds>>> {
    let expiries = by_expiry(trades);
    let mut found = Vec::with_capacity(trades.len());
    for indices in &expiries {
        let expiry = trades[indices[0]].expiry;
        let date = &model.schedule.dates[model.schedule.index_of(expiry)];
        let lattice = |steps, i: usize| {
            Lattice::new(&model.locals[i], date.ln_growths[i].exp(), expiry, steps)
        };
        let lattices = STEPS.map(|steps| {
            <[Lattice; 2]>::from(rayon::join(|| lattice(steps, 0), || lattice(steps, 1)))
        });
        let solve = |&index: &usize| {
            let Trade { ref contract, quantity, .. } = trades[index];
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
            let misses = model.misses[..2].iter().filter(|miss| miss.is_tolerated());
            let error = error + contract.size() * misses.map(|miss| miss.price).sum::<f64>();
            let range = PriceRange::between([lower.0, upper.0], quantity);
            Ok(Some(Bounds { range, error: Accuracy::estimate(error).scaled(quantity) }))
        };
        found.extend(parallel::try_map(indices.iter(), solve)?);
    }
    Ok(in_request_order(expiries.concat(), found))
}

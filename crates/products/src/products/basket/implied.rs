//! The correlation at which a trade is worth its quote.
//!
//! One pricing gives every strike of an expiry, so all its trades share a table of prices by
//! correlation. That is refined around each solution until interpolating it adds no error to speak of.

use std::iter::zip;

use super::market::Basket;
use super::method::Found;
use super::{Holdings, Method, MethodSpec};
use crate::base::{Accuracy, AccuracyWarning, Context, Result, parallel};
use crate::engines::implied_tau::LOOSEST_CORRELATION;
use crate::engines::{PriceRange, Trade, each_expiry};
use crate::math::roots::invert;
use crate::math::{Estimate, lagrange, sorted_distinct};
use crate::quotes::{Claim, Implied, Status};

const FIRST_INTERVALS: usize = 7;
const REFINEMENTS: usize = 6;

/// Interpolation is good enough at this error in the correlation, or at that of the prices themselves.
const FINE_ENOUGH: f64 = 1e-6;

pub struct Solution {
    pub found: Implied<(f64, Accuracy)>,
    /// The position's prices at the correlations 0 and 1.
    pub price_range: PriceRange,
    /// The error of the position's price at the solution, if there is one.
    pub price_error: Accuracy,
    warning: Option<AccuracyWarning>,
}

/// `quotes` are the prices of the positions, quantity included.
pub fn imply(
    holdings: &Holdings,
    trades: &[Trade<Claim>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let solve_expiry = |expiry: f64, indices: &[usize], context: &Context| {
        let (basket, discount) = (&holdings.at(expiry), holdings.at_expiry(expiry).discount);
        let claims: &Vec<Claim> = &indices.iter().map(|&index| trades[index].contract).collect();
        let tabulate = |method| {
            Table::new(Pricer {
                method,
                basket,
                claims,
                discount,
                context: context.without_progress(),
            })
        };
        let mut table = tabulate(method)?;
        let truth = method.truth().map(tabulate).transpose()?;
        let scales: Vec<f64> =
            indices.iter().map(|&index| discount * trades[index].quantity).collect();
        let roots = table.roots(
            &zip(indices, &scales).map(|(&index, scale)| quotes[index] / scale).collect::<Vec<_>>(),
        )?;

        let solution = |(i, root): (usize, Implied<Root>)| {
            let appraised = |root: Root| {
                let gap = truth
                    .as_ref()
                    .map_or(0.0, |truth| truth.distance(i, root.position, root.target));
                (
                    table.correlation(root.position),
                    method.accuracy((root.noise + root.roughness + gap) / root.slope),
                )
            };
            let ends = [0, table.rows.len() - 1].map(|row| table.rows[row].1[i].price.value);
            let warning = root.as_ref().ok().and_then(|root| table.rows[root.below].1[i].warning);
            Solution {
                price_error: method
                    .accuracy(root.as_ref().map_or(0.0, |root| root.noise))
                    .scaled(scales[i]),
                found: root.map(appraised),
                price_range: PriceRange::between(ends, scales[i]),
                warning,
            }
        };
        let solutions = roots.into_iter().enumerate().map(solution).collect();
        context.advance(1, 1).map(|()| solutions)
    };
    let solutions: Vec<Solution> = each_expiry(trades, context, solve_expiry)?;
    for (trade, solution) in zip(trades, &solutions) {
        solution.warning.into_iter().for_each(|warning| warning.warn(trade.pointer, context));
    }
    Ok((solutions, method.echo(holdings, trades)))
}

struct Pricer<'a> {
    method: Method,
    basket: &'a Basket,
    claims: &'a [Claim],
    discount: f64,
    context: Context,
}

/// Prices tabulated against a position from 0 to 1, which is about linear in the basket's volatility.
struct Table<'a> {
    pricer: Pricer<'a>,
    rows: Vec<(f64, Vec<Found>)>,
}

struct Root {
    position: f64,
    below: usize,
    target: f64,
    /// The absolute derivative of the price with respect to the correlation.
    slope: f64,
    /// The error of the prices, and that of interpolating them.
    noise: f64,
    roughness: f64,
}

impl<'a> Table<'a> {
    fn new(pricer: Pricer<'a>) -> Result<Self> {
        let mut table = Self { pricer, rows: Vec::new() };
        table
            .add((0..=FIRST_INTERVALS).map(|i| i as f64 / FIRST_INTERVALS as f64).collect())
            .map(|()| table)
    }

    /// The basket's volatility at correlation 0, as a fraction of its volatility at correlation 1.
    fn diversified(&self) -> f64 {
        (self.pricer.basket.width(0.0) / self.pricer.basket.width(1.0)).min(1.0)
    }

    fn correlation(&self, position: f64) -> f64 {
        let left = self.diversified();
        (position * (2.0 * left + position * (1.0 - left)) / (1.0 + left)).clamp(0.0, 1.0)
    }

    fn add(&mut self, positions: Vec<f64>) -> Result<()> {
        let Pricer { method, basket, claims, discount, ref context } = self.pricer;
        let row = |position: f64| {
            Ok((
                position,
                method.prices(basket, self.correlation(position), claims, discount, context)?,
            ))
        };
        let rows: Vec<_> = parallel::try_map(positions, row)?;
        self.rows.extend(rows);
        self.rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(())
    }

    /// The value and slope at `position` of the polynomial through the nearest `count` rows.
    fn interpolated(&self, claim: usize, position: f64, count: usize) -> [f64; 2] {
        let positions: Vec<f64> = self.rows.iter().map(|&(position, _)| position).collect();
        let add = |[value, slope]: [f64; 2], (row, weights): (usize, [f64; 3])| {
            let price = self.rows[row].1[claim].price.value;
            [value + weights[0] * price, slope + weights[1] * price]
        };
        lagrange::weights(&positions, position, count).fold([0.0; 2], add)
    }

    /// How far a claim's price here may be from `price`.
    fn distance(&self, claim: usize, position: f64, price: f64) -> f64 {
        let [fine, rough] = [6, 4].map(|count| self.interpolated(claim, position, count)[0]);
        (fine - price).abs()
            + (fine - rough).abs()
            + self.rows.iter().map(|(_, row)| row[claim].price.error).fold(0.0, f64::max)
    }

    fn roots(&mut self, targets: &[f64]) -> Result<Vec<Implied<Root>>> {
        let all = |table: &Self| -> Vec<Implied<Root>> {
            targets.iter().enumerate().map(|(claim, &target)| table.root(claim, target)).collect()
        };
        for _ in 0..REFINEMENTS {
            let rough = all(self)
                .into_iter()
                .flatten()
                .filter(|root| root.roughness > root.noise.max(FINE_ENOUGH * root.slope));
            let middles = sorted_distinct(
                rough.map(|root| 0.5 * (self.rows[root.below].0 + self.rows[root.below + 1].0)),
            );
            if middles.is_empty() {
                break;
            }
            self.add(middles)?;
        }
        let is_sharp = |root: &Root| root.noise + root.roughness < LOOSEST_CORRELATION * root.slope;
        Ok(all(self)
            .into_iter()
            .map(|root| {
                root.and_then(|root| Some(root).filter(is_sharp).ok_or(Status::NotIdentifiable))
            })
            .collect())
    }

    fn root(&self, claim: usize, target: f64) -> Implied<Root> {
        let prices: Vec<Estimate> = self.rows.iter().map(|(_, row)| row[claim].price).collect();
        if !target.is_finite() {
            return Err(Status::NotIdentifiable);
        } else if prices.iter().all(|price| target < price.value - price.error) {
            return Err(Status::BelowRange);
        } else if prices.iter().all(|price| target > price.value + price.error) {
            return Err(Status::AboveRange);
        }
        let crossings: Vec<usize> = (0..prices.len() - 1)
            .filter(|&row| (prices[row].value < target) != (prices[row + 1].value < target))
            .collect();
        let below = crossings.first().copied();
        let last = prices.len() - 1;
        // A quote just outside the range, by less than the error, belongs to the nearer end.
        let nearer_end = if (prices[0].value - target).abs() < (prices[last].value - target).abs() {
            0
        } else {
            last - 1
        };
        let below = Some(below.unwrap_or(nearer_end))
            .filter(|_| crossings.len() <= 1 && self.diversified() > 0.0)
            .ok_or(Status::NotIdentifiable)?;

        let range = [self.rows[below].0, self.rows[below + 1].0];
        let sign = (prices[below + 1].value - prices[below].value).signum();
        let position = invert(range, sign * target, 1e-13, |position| {
            sign * self.interpolated(claim, position, 6)[0]
        })
        .ok_or(Status::NotIdentifiable)?;
        let [fine, by_place] = self.interpolated(claim, position, 6);
        let [rough, _] = self.interpolated(claim, position, 4);
        let left = self.diversified();
        Ok(Root {
            position,
            below,
            target,
            slope: by_place.abs() * (1.0 + left) / (2.0 * (left + position * (1.0 - left))),
            noise: prices[below].error.max(prices[below + 1].error) + (fine - target).abs(),
            roughness: (fine - rough).abs(),
        })
    }
}

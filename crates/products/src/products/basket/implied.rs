//! The correlation at which a trade is worth its quote.
//!
//! One pricing gives every strike of an expiry, so all its trades share a table of prices by
//! correlation. That is refined around each solution until interpolating it adds no error to speak of.

use std::iter::zip;

use rayon::prelude::*;

use super::market::Basket;
use super::method::Found;
use super::{Market, Method, MethodSpec};
use crate::base::{Accuracy, Context, Doubt, Result};
use crate::engines::implied_tau::LOOSEST_CORRELATION;
use crate::engines::{PriceRange, Trade, by_expiry, in_request_order, trade_pointer};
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
    doubt: Option<Doubt>,
}

/// `quotes` are the prices of the positions, quantity included.
pub fn imply(
    market: &Market,
    trades: &[Trade<Claim>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let solve_expiry = |places: &Vec<usize>| {
        let expiry = trades[places[0]].expiry;
        let (basket, discount) = (&market.at(expiry), market.horizon(expiry).discount);
        let claims: &Vec<Claim> = &places.iter().map(|&place| trades[place].contract).collect();
        let tabulate = |method| {
            Table::new(Pricer { method, basket, claims, discount, context: context.aside() })
        };
        let (mut table, truth) = (tabulate(method)?, method.truth().map(tabulate).transpose()?);
        let scales: Vec<f64> =
            places.iter().map(|&place| discount * trades[place].quantity).collect();
        let roots = table.roots(
            &zip(places, &scales).map(|(&place, scale)| quotes[place] / scale).collect::<Vec<_>>(),
        )?;

        let solution = |(i, root): (usize, Implied<Root>)| {
            let appraised = |root: Root| {
                let gap =
                    truth.as_ref().map_or(0.0, |truth| truth.distance(i, root.place, root.target));
                (
                    table.correlation(root.place),
                    method.accuracy((root.noise + root.roughness + gap) / root.slope),
                )
            };
            let ends = [0, table.rows.len() - 1].map(|row| table.rows[row].1[i].price.value);
            let doubt = root.as_ref().ok().and_then(|root| table.rows[root.below].1[i].doubt);
            Solution {
                found: root.map(appraised),
                price_range: PriceRange::between(ends, scales[i]),
                doubt,
            }
        };
        let solutions = roots.into_iter().enumerate().map(solution).collect();
        context.advance(places.len(), trades.len()).map(|()| solutions)
    };
    let expiries = by_expiry(trades);
    let solved: Vec<Vec<Solution>> =
        expiries.par_iter().map(solve_expiry).collect::<Result<_>>()?;
    let solutions = in_request_order(expiries.concat(), solved.into_iter().flatten());
    for (index, solution) in solutions.iter().enumerate() {
        solution.doubt.into_iter().for_each(|doubt| doubt.warn(trade_pointer(index), context));
    }
    Ok((solutions, method.echo(market, trades, &expiries)))
}

struct Pricer<'a> {
    method: Method,
    basket: &'a Basket,
    claims: &'a [Claim],
    discount: f64,
    context: Context,
}

/// Prices by a place from 0 to 1, which is about proportional to the basket's volatility.
struct Table<'a> {
    pricer: Pricer<'a>,
    rows: Vec<(f64, Vec<Found>)>,
}

struct Root {
    place: f64,
    below: usize,
    target: f64,
    /// Of the price by the correlation, in size.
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

    /// The share of the basket's volatility at correlation 1 that is left at 0.
    fn diversified(&self) -> f64 {
        (self.pricer.basket.width(0.0) / self.pricer.basket.width(1.0)).min(1.0)
    }

    fn correlation(&self, place: f64) -> f64 {
        let left = self.diversified();
        (place * (2.0 * left + place * (1.0 - left)) / (1.0 + left)).clamp(0.0, 1.0)
    }

    fn add(&mut self, places: Vec<f64>) -> Result<()> {
        let Pricer { method, basket, claims, discount, ref context } = self.pricer;
        let row = |place: f64| {
            Ok((place, method.prices(basket, self.correlation(place), claims, discount, context)?))
        };
        let rows: Vec<_> = places.into_par_iter().map(row).collect::<Result<_>>()?;
        self.rows.extend(rows);
        self.rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(())
    }

    /// The polynomial through so many rows around a place, and its slope.
    fn interpolated(&self, claim: usize, place: f64, count: usize) -> [f64; 2] {
        let places: Vec<f64> = self.rows.iter().map(|&(place, _)| place).collect();
        let add = |[value, slope]: [f64; 2], (row, weights): (usize, [f64; 3])| {
            let price = self.rows[row].1[claim].price.value;
            [value + weights[0] * price, slope + weights[1] * price]
        };
        lagrange::weights(&places, place, count).fold([0.0; 2], add)
    }

    /// How far a claim's price here may be from `price`.
    fn distance(&self, claim: usize, place: f64, price: f64) -> f64 {
        let [fine, rough] = [6, 4].map(|count| self.interpolated(claim, place, count)[0]);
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
        let (below, last) = (crossings.first().copied(), prices.len() - 1);
        // A quote just outside the range, by less than the error, belongs to the nearer end.
        let nearer_end = if (prices[0].value - target).abs() < (prices[last].value - target).abs() {
            0
        } else {
            last - 1
        };
        let below = Some(below.unwrap_or(nearer_end))
            .filter(|_| crossings.len() <= 1 && self.diversified() > 0.0)
            .ok_or(Status::NotIdentifiable)?;

        let (range, sign) = (
            [self.rows[below].0, self.rows[below + 1].0],
            (prices[below + 1].value - prices[below].value).signum(),
        );
        let place = invert(range, sign * target, 1e-13, |place| {
            sign * self.interpolated(claim, place, 6)[0]
        })
        .ok_or(Status::NotIdentifiable)?;
        let ([fine, by_place], [rough, _], left) = (
            self.interpolated(claim, place, 6),
            self.interpolated(claim, place, 4),
            self.diversified(),
        );
        Ok(Root {
            place,
            below,
            target,
            slope: by_place.abs() * (1.0 + left) / (2.0 * (left + place * (1.0 - left))),
            noise: prices[below].error.max(prices[below + 1].error) + (fine - target).abs(),
            roughness: (fine - rough).abs(),
        })
    }
}

//! Greeks by finite differences, with every numerical setting held fixed.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::factors::Factors;
use super::method::from_put;
use super::{Holdings, Method, convolution, monte_carlo};
use crate::base::{Context, Result, parallel};
use crate::engines::greeks::THETA_STENCIL;
use crate::market::{RiskFactor, Shift};
use crate::math::Estimate;
use crate::quotes::{Claim, ExpiryData};

/// A spot's bump moves the basket by this fraction of its width, but the spot by at most `MOST_SPOT_BUMP`.
const SPOT_BUMP: f64 = 0.04;
const MOST_SPOT_BUMP: f64 = 0.04;

const VOLATILITY_BUMP: f64 = 0.02;
const CORRELATION_BUMP: f64 = 0.03;

/// Greeks are uncertain if halving a bump of all the spots changes gamma by more than this fraction of its value or its
/// typical size, or if a volatility is within this fraction of its limit.
const UNCERTAIN_SHARE: f64 = 0.01;

/// Derivatives of the position's price, per unit of each input. Under `monte_carlo` they come from
/// `convolution`, unless a weight is negative.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = BasketGreeks)]
pub struct Greeks {
    /// The derivative with respect to each spot.
    delta: Vec<f64>,
    /// The second derivative with respect to each spot.
    gamma: Vec<f64>,
    /// The derivative with respect to each volatility, per 1.00 (not per point).
    vega: Vec<f64>,
    /// The derivative with respect to a parallel shift of the rate curve, per 1.00 (not per basis point).
    rho: f64,
    /// The derivative with respect to the correlation, per 1.00.
    correlation: f64,
    /// The change per year as the trade's times and the dividends come nearer. Curves and smiles stay as they are by
    /// time from today.
    theta: f64,
}

pub struct Bumper<'a> {
    pub holdings: &'a Holdings,
    pub expiry: f64,
    pub claims: &'a [Claim],
    pub context: &'a Context,
}

impl Bumper<'_> {
    /// The Greeks of each claim, scaled by its quantity, and whether they are uncertain.
    pub fn greeks(&self, method: Method, quantities: &[f64]) -> Result<Vec<(Greeks, bool)>> {
        let &Self { holdings, expiry, claims, context } = self;
        let basket = &holdings.at(expiry);
        let correlation = holdings.market.correlation()?;
        let stocks = Vec::from_iter(
            holdings.market.assets.iter().map(|asset| asset.forwards.at_expiry(expiry)),
        );
        let discount = holdings.at_expiry(expiry).discount;
        let strikes: Vec<f64> = claims.iter().map(|claim| claim.strike).collect();
        let factors = Factors::new(basket.distribution, correlation, context)?;
        let method = if basket.is_long() && matches!(method, Method::MonteCarlo(_)) {
            Method::Convolution { tolerance: None }
        } else {
            method
        };
        let level = match method {
            Method::Convolution { .. } => {
                convolution::puts(
                    basket,
                    &factors,
                    &strikes,
                    method.tolerance(basket, discount),
                    context,
                )?
                .1
            }
            _ => 0,
        };
        let forward = basket.forward();
        let prices = |shifts: &[Shift]| -> Result<Vec<f64>> {
            let shifted = holdings.shifted(shifts)?;
            let elapsed = shifts.iter().find(|shift| shift.factor == RiskFactor::Time);
            let basket = &shifted.at(expiry - elapsed.map_or(0.0, |shift| shift.size));
            let moved = Some(shifted.market.correlation()?).filter(|&moved| moved != correlation);
            let moved =
                moved.map(|moved| Factors::new(basket.distribution, moved, context)).transpose()?;
            let factors = moved.as_ref().unwrap_or(&factors);
            Ok(match method {
                Method::Convolution { .. } => {
                    let puts = convolution::puts_at(basket, factors, &strikes, level, context)?;
                    zip(claims, puts)
                        .map(|(claim, put)| from_put(claim, Estimate::new(put, 0.0), basket).value)
                        .collect()
                }
                Method::MonteCarlo(simulation) => {
                    monte_carlo::prices(&simulation, basket, factors, claims, forward, context)?
                        .iter()
                        .map(|(price, _)| price.value)
                        .collect()
                }
                Method::MomentMatching(_) => method
                    .prices(basket, factors.correlation, claims, discount, context)?
                    .iter()
                    .map(|found| found.price.value)
                    .collect(),
            })
        };
        let centre = prices(&[])?;
        // The shift of spot j that moves its forward by the fraction `share`.
        let spot = |j: usize, share: f64| {
            RiskFactor::Spot(j).by(share * stocks[j].forward / stocks[j].by_spot)
        };
        let derivatives =
            |step: f64, room: [f64; 2], moved: &(dyn Fn(f64) -> Result<Vec<f64>> + Sync)| {
                parabolas(&centre, step, room, moved)
            };

        let width = basket.width(correlation).max(1e-6 * basket.gross());
        let edge = basket.distribution.strip()[1];
        let limit = edge / method.moment_needed();
        let of_stock = |j: usize| {
            let (amount, deviation) = (basket.amounts[j], basket.deviations[j]);
            let bump = (SPOT_BUMP * width / amount.abs()).min(MOST_SPOT_BUMP);
            let by_spot = derivatives(bump, [1.0; 2], &|share| prices(&[spot(j, share)]))?;
            // Vega grows without bound towards the limit, so the bump stays a small part of the way.
            let room @ [_, above] = [deviation, limit - deviation];
            let by_deviation = derivatives(
                VOLATILITY_BUMP * deviation.max(1e-3).min(2.0 * above),
                room,
                &|shift| prices(&[RiskFactor::Volatility(j).by(shift / expiry.sqrt())]),
            )?;
            Ok((by_spot, by_deviation))
        };
        let by_stock: Vec<_> = parallel::try_map(0..basket.amounts.len(), of_stock)?;
        // The price turns on the scale of one stock's share of the variance.
        let step = CORRELATION_BUMP * (correlation + 1.0 / basket.amounts.len() as f64).min(0.5);
        let by_correlation = derivatives(step, [correlation, 1.0 - correlation], &|shift| {
            prices(&[RiskFactor::Correlation.by(shift)])
        })?;

        let step = holdings.market.theta_step(0..stocks.len(), [expiry; 2]);
        let mut thetas = vec![0.0; claims.len()];
        for (steps, weight) in THETA_STENCIL {
            let weight = weight / step * holdings.at_expiry(expiry - steps * step).discount;
            zip(&mut thetas, prices(&[RiskFactor::Time.by(steps * step)])?)
                .for_each(|(theta, price)| *theta += weight * price);
        }

        let all_spots =
            |share: f64| prices(&Vec::from_iter((0..stocks.len()).map(|j| spot(j, share))));
        let bump = SPOT_BUMP * width / basket.gross();
        let [wide, narrow] = [
            derivatives(bump, [1.0; 2], &all_spots)?,
            derivatives(0.5 * bump, [1.0; 2], &all_spots)?,
        ];
        let near_limit =
            basket.deviations.iter().any(|deviation| *deviation > (1.0 - UNCERTAIN_SHARE) * limit);
        let is_rough = |i: usize| {
            (wide[i][1] - narrow[i][1]).abs()
                > UNCERTAIN_SHARE * narrow[i][1].abs().max(0.05 * basket.gross().powi(2) / width)
        };

        let assemble = |(i, quantity): (usize, &f64)| {
            let scale = discount * quantity;
            let per_spot = |order: usize| {
                zip(&by_stock, &stocks).map(move |((by_spot, _), at_expiry)| {
                    scale
                        * by_spot[i][order]
                        * (at_expiry.by_spot / at_expiry.forward).powi(order as i32 + 1)
                        + 0.0
                })
            };
            let by_rate = |((by_spot, _), at_expiry): (&(Vec<[f64; 2]>, _), &ExpiryData)| {
                by_spot[i][0] * at_expiry.by_rate / at_expiry.forward
            };
            let greeks = Greeks {
                delta: per_spot(0).collect(),
                gamma: per_spot(1).collect(),
                vega: by_stock
                    .iter()
                    .map(|(_, by_deviation)| scale * by_deviation[i][0] * expiry.sqrt() + 0.0)
                    .collect(),
                // The rate moves a price only through the forwards and the discount factor.
                rho: scale
                    * (zip(&by_stock, &stocks).map(by_rate).sum::<f64>() - expiry * centre[i])
                    + 0.0,
                correlation: scale * by_correlation[i][0] + 0.0,
                theta: quantity * thetas[i] + 0.0,
            };
            (greeks, near_limit || is_rough(i))
        };
        Ok(quantities.iter().enumerate().map(assemble).collect())
    }
}

/// Two derivatives of the parabola through three prices: around the centre, or to one side of it if
/// there is no `room` (down, then up) on the other.
fn parabolas(
    centre: &[f64],
    step: f64,
    room: [f64; 2],
    moved: &(dyn Fn(f64) -> Result<Vec<f64>> + Sync),
) -> Result<Vec<[f64; 2]>> {
    let step = step.min(0.25 * room[0].max(room[1]));
    let [a, b] = if room[0].min(room[1]) > step {
        [-step, step]
    } else {
        [step, 2.0 * step].map(|step| step.copysign(room[1] - room[0]))
    };
    let parabola = |(centre, (at_a, at_b)): (&f64, (f64, f64))| {
        let (to_a, to_b) = ((at_a - centre) / a, (at_b - centre) / b);
        [(to_a * b - to_b * a) / (b - a), 2.0 * (to_b - to_a) / (b - a)]
    };
    Ok(zip(centre, zip(moved(a)?, moved(b)?)).map(parabola).collect())
}

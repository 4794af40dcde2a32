//! The constant correlation at which a trade has its price in the model (Guyon 2017, section 7.3).
//!
//! All trades are priced on a grid of correlations, with the model's random numbers, and each is solved by
//! interpolation. Prices behave like √(1 − ρ) near an end of the range, so the grid is evenly spaced in an angle.

use std::f64::consts::PI;
use std::iter::zip;

use super::Model;
use super::payout::Payout;
use super::simulation::Walk;
use super::valuation::Valued;
use crate::base::{Accuracy, Context, Result};
use crate::math::controls::Sample;
use crate::math::{Estimate, lagrange, roots};
use crate::models::local_correlation::blend::CorrelationBlend;

pub const RUNS: usize = 11;
const STENCIL: usize = 6;

/// A correlation whose standard error is above this is not reported.
const LOOSEST: f64 = 0.05;

/// Two prices within this many standard errors of each other count as indistinguishable.
const SIGNIFICANT: f64 = 3.0;

/// A correlation and its error, if there is one.
pub type Implied = Option<(f64, Accuracy)>;

/// The range of correlations that all pairs can share, parametrised by an angle from 0 to π.
struct Range([f64; 2]);

impl Range {
    fn at(&self, angle: f64) -> f64 {
        let [low, high] = self.0;
        (low + (high - low) * (0.5 * angle).sin().powi(2)).min(high)
    }

    /// Solves for the correlation. `excesses` are the prices at the `angles` minus the model's price.
    fn solve(
        &self,
        angles: &[f64],
        excesses: &[Sample],
        valued: &Valued,
    ) -> Result<(f64, Accuracy), &'static str> {
        let between = |angle: f64, stencil: usize| {
            let terms = lagrange::weights(angles, angle, stencil)
                .map(|(i, [weight, ..])| excesses[i] * weight);
            terms.fold(excesses[0].zeroed(), |total, term| total + term).mean()
        };
        let noise =
            |excess: Estimate| excess.error.hypot(valued.of_particles) + 1e-6 * valued.price.abs();
        let side = |excess: Estimate| {
            (excess.value.abs() > SIGNIFICANT * noise(excess)).then_some(excess.value > 0.0)
        };
        let clear: Vec<(f64, bool)> = zip(angles, excesses)
            .filter_map(|(&angle, excess)| Some((angle, side(excess.mean())?)))
            .collect();
        let mut crossings = clear.array_windows().filter(|[before, after]| before.1 != after.1);
        let (&(first, is_high), &(last, _)) = clear
            .first()
            .zip(clear.last())
            .ok_or("the price barely depends on the correlation.")?;
        let (bracket, rises) = match (crossings.next(), crossings.next(), first > 0.0, last < PI) {
            (Some([before, after]), None, ..) => ([before.0, after.0], after.1),
            (None, _, true, false) => ([0.0, first], is_high),
            (None, _, false, true) => ([last, PI], !is_high),
            (None, _, false, false) => return Err("no constant correlation gives this price."),
            _ => return Err("several constant correlations give this price."),
        };
        let sign = if rises { 1.0 } else { -1.0 };
        let root = |target: f64| {
            let found =
                roots::invert(bracket, target, 1e-10, |angle| sign * between(angle, STENCIL).value);
            found.ok_or("the search did not converge.")
        };
        // An end of the range whose price cannot be told from the model's.
        let is_met = |end: &f64| {
            [0.0, PI].contains(end)
                && between(*end, STENCIL).value.abs() <= noise(between(*end, STENCIL))
        };
        let angle = bracket.into_iter().find(is_met).map_or_else(|| root(0.0), Ok)?;
        // Where the price is flat, a small error in it is a large one in the correlation.
        let moved = |by: f64| {
            Ok::<_, &str>(
                (self.at(root(by)?) - self.at(angle))
                    .abs()
                    .max((self.at(root(-by)?) - self.at(angle)).abs()),
            )
        };
        let around = [angle - 0.1, angle, angle + 0.1].map(|angle| angle.clamp(0.0, PI));
        let interpolated = around
            .map(|angle| (between(angle, STENCIL - 2).value - between(angle, STENCIL).value).abs());
        let bias = valued.bias + interpolated.into_iter().fold(0.0, f64::max);
        let error = moved(noise(between(angle, STENCIL)))?;
        let accuracy = Accuracy::standard_error(error) + Accuracy::estimate(moved(bias)?);
        if error <= LOOSEST {
            Ok((self.at(angle), accuracy))
        } else {
            Err("the price barely depends on the correlation. More paths may tell it.")
        }
    }
}

pub fn correlations(
    model: &Model,
    payouts: &[Payout],
    valued: &[Valued],
    context: &Context,
) -> Result<Vec<Implied>> {
    let widest =
        model.market.blend.evenly([CorrelationBlend::least_even(model.market.members.len()), 1.0]);
    let range = widest.narrowed().map(|blend| Range(blend.range));
    let angles: Vec<f64> = (0..RUNS).map(|i| PI * (i as f64 / (RUNS - 1) as f64)).collect();
    let mut excesses = vec![Vec::with_capacity(RUNS); payouts.len()];
    for market in
        angles.iter().filter_map(|&angle| model.market.at_constant(range.as_ref()?.at(angle)))
    {
        let walk = Walk { market: &market, ..Walk::of(model) };
        let sums = walk.sample(payouts, 0..model.setup.simulation.paths, &context.part(1, RUNS))?;
        for (i, sums) in sums.iter().enumerate() {
            excesses[i].push(sums.sample(sums.fit(payouts[i].means, false).0) - valued[i].sample);
        }
    }
    let solve = |((payout, valued), excesses): ((&Payout, &Valued), Vec<Sample>)| {
        let range = range
            .as_ref()
            .filter(|_| excesses.len() == RUNS)
            .ok_or("no constant correlation fits the correlations with the rate.");
        let found = range.and_then(|range| range.solve(&angles, &excesses, valued));
        found
            .inspect_err(|&reason| {
                context.warn_at(payout.trade.pointer, "no_implied_correlation", || reason.into())
            })
            .ok()
    };
    Ok(zip(zip(payouts, valued), excesses).map(solve).collect())
}

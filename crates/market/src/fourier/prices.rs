//! The prices of many strikes, each from the best contour that was tried.

use std::iter::zip;

use super::group::{Goal, Group};
use super::inversion::{Effort, Inversion, LN_NEGLIGIBLE, Target};
use super::moments::Region;
use super::plan::Plan;
use super::sum::Sums;
use super::{Diagnostics, Multipliers, Payout};
use crate::base::{Context, Result};
use crate::math::Estimate;

/// The log of the smallest tolerance relative to the integrand. Rounding would defeat a smaller one.
const LN_FINEST: f64 = -36.0;

/// A strike that misses its tolerance is retried with the next guard, so that it shares its contour with fewer others.
const GUARDS: [f64; 4] = [28.0, 24.0, 20.0, 0.0];

/// A moment may overstate a price by about this factor.
const OVERSTATED: f64 = 30.0;

#[derive(Clone, Debug)]
pub struct Inverted {
    pub price: Estimate,
    pub proved: bool,
    /// Whether it meets its tolerance.
    pub met: bool,
    /// `None` if a moment alone bounds the price better than an integral.
    pub integral: Option<Diagnostics>,
    /// The integrals with each multiplier, signed as they count in the price. Empty if there are none.
    pub multiplied: Vec<f64>,
    /// The part of the price that parity adds in proportion to the forward.
    pub in_forward: f64,
}

impl Inverted {
    fn keep_better(&mut self, found: Self, target: &Target, effort: &Effort) {
        if found.price.error < self.price.error && found.price.value.is_finite() {
            *self = found;
        }
        self.price.value = self.price.value.max(0.0);
        self.met = self.price.error <= effort.tolerance(target, self.price.value);
    }
}

/// The price that follows from the integral in a region.
fn by_parity(
    region: Region,
    payout: Payout,
    target: &Target,
    integral: Estimate,
    slack: f64,
) -> Inverted {
    let [sign, forwards, strikes] = region.parity(payout, target.option);
    let in_forward = if forwards == 0.0 { 0.0 } else { forwards * (-target.k).exp() };
    let value = sign * integral.value + (in_forward + strikes);
    let rounding = (slack + f64::EPSILON * target.k.abs()) * in_forward.abs()
        + f64::EPSILON * (strikes.abs() + 4.0 * value.abs());
    let price = Estimate::new(value, integral.error + rounding);
    Inverted { price, proved: true, met: false, integral: None, multiplied: Vec::new(), in_forward }
}

impl Inversion {
    /// Prices in the order of their targets. No price fails: at worst its error is a moment bound.
    pub fn prices(
        &self,
        payout: Payout,
        targets: &[Target],
        effort: &Effort,
        multipliers: Option<Multipliers>,
        context: &Context,
    ) -> Result<Vec<Inverted>> {
        let mut goals = Vec::with_capacity(targets.len());
        let mut results = Vec::with_capacity(targets.len());
        for (index, target) in targets.iter().enumerate() {
            let (ln_least, region) = self.least(payout, target.k);
            let mut result = by_parity(
                region,
                payout,
                target,
                Estimate::new(0.0, ln_least.max(LN_NEGLIGIBLE).exp()),
                self.slack,
            );
            let guess = (result.price.value.max(0.0) + result.price.error) / OVERSTATED;
            result.met = ln_least <= LN_NEGLIGIBLE;
            if !result.met {
                let ln_tolerance = effort.tolerance(target, guess).ln().min(ln_least + 30.0);
                goals.push(Goal { index, k: target.k, ln_tolerance, ln_least });
            }
            results.push(result);
        }
        goals.sort_by(|a, b| a.k.total_cmp(&b.k));

        for guard in GUARDS {
            for goal in &mut goals {
                let wanted =
                    if effort.spend_all { goal.ln_least - 20.0 } else { goal.ln_tolerance };
                goal.ln_tolerance = wanted.max(goal.ln_least + LN_FINEST);
            }
            if goals.is_empty() {
                break;
            }
            let mut again = Vec::new();
            for plan in
                (Group { inversion: self, payout, goals: &goals, guard }).plans(effort, context)?
            {
                let found = self.carry_out(&plan, payout, targets, multipliers, context)?;
                for (goal, found) in zip(plan.goals, found) {
                    let (target, best) = (&targets[goal.index], &mut results[goal.index]);
                    let halved = found.price.error < 0.5 * best.price.error || guard == GUARDS[0];
                    best.keep_better(found, target, effort);
                    let guess = best.price.value.max(1e-3 * best.price.error);
                    if !best.met && halved && plan.contour.points < effort.points {
                        let ln_tolerance =
                            (0.5 * effort.tolerance(target, guess)).ln().min(goal.ln_tolerance);
                        again.push(Goal { ln_tolerance, ..*goal });
                    }
                }
            }
            goals = again;
        }
        Ok(results)
    }

    fn carry_out(
        &self,
        &Plan { goals, ref contour, ref check }: &Plan,
        payout: Payout,
        targets: &[Target],
        multipliers: Option<Multipliers>,
        context: &Context,
    ) -> Result<Vec<Inverted>> {
        let sums = self.sums(payout, contour, goals, multipliers, context)?;
        let checks =
            check.map(|check| self.sums(payout, &check, goals, None, context)).transpose()?;
        let inverted = |(index, (goal, mut sums)): (usize, (&Goal, Sums))| {
            let target = &targets[goal.index];
            let distance = checks.as_ref().map(|checks| (checks[index].value - sums.value).abs());
            let parity = by_parity(
                contour.region,
                payout,
                target,
                Estimate::new(sums.value, sums.rounding),
                self.slack,
            );
            let integral = Diagnostics::new(contour, goal.k, parity.price.error);
            let integral = distance.map_or(integral, |distance| integral.checked(distance));
            let [sign, ..] = contour.region.parity(payout, target.option);
            sums.multiplied.iter_mut().for_each(|sum| *sum *= sign);
            Inverted {
                price: Estimate::new(parity.price.value, integral.error()),
                proved: contour.proved,
                integral: Some(integral),
                multiplied: sums.multiplied,
                ..parity
            }
        };
        Ok(zip(goals, sums).enumerate().map(inverted).collect())
    }
}

//! From strikes and tolerances to prices and errors, at one expiry.

use std::iter::zip;

use super::group::{Goal, Group, Plan};
use super::moments::{ENDLESS, Ladder, Region};
use super::sum::Sums;
use super::transform::ROUNDING;
use super::{Diagnostics, Multipliers, Payout, Transform};
use crate::base::{Context, Result};
use crate::math::Estimate;
use crate::math::simd::WIDTH;
use crate::quotes::{Horizon, OptionType};

/// A law with less variance than this is narrower than the rounding of its forward.
const LEAST_VARIANCE: f64 = 1e-32;

/// A price under e to this is as good as zero.
const LN_NEGLIGIBLE: f64 = -660.0;

/// No error is asked to be smaller than e to this times the integrand, which rounding would spoil.
const LN_FINEST: f64 = -36.0;

/// A strike that misses its tolerance tries again, knowing its price better and sharing less.
const GUARDS: [f64; 4] = [28.0, 24.0, 20.0, 0.0];

/// A moment may overstate a price by about this factor.
const OVERSTATED: f64 = 30.0;

#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// ln(strike / forward).
    pub k: f64,
    pub option: OptionType,
    /// It may be infinite.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// A tolerance as a share of the price, if that is tighter. It may be infinite.
    pub relative: f64,
    /// The most points for one contour.
    pub points: usize,
    /// Whether to use them all, whatever the tolerance.
    pub spend_all: bool,
    /// Whether a proved bound is worth more points than an estimate would take.
    pub prefer_proof: bool,
}

impl Effort {
    /// For work whose error is not reported as a bound.
    pub fn quick(relative: f64) -> Self {
        Self { relative, points: 1 << 14, spend_all: false, prefer_proof: false }
    }

    fn tolerance(&self, target: &Target, price: f64) -> f64 {
        target.tolerance.min(self.relative * price).max(8.0 * LN_NEGLIGIBLE.exp())
    }
}

#[derive(Clone, Debug)]
pub struct Inverted {
    pub price: Estimate,
    pub proved: bool,
    /// Whether it meets its tolerance.
    pub met: bool,
    /// There is none if a moment alone bounds the price better.
    pub integral: Option<Diagnostics>,
    /// The integrals with each multiplier, signed as they count in the price. Empty if there are none.
    pub multiplied: Vec<f64>,
    /// The part of the price that parity adds in proportion to the forward.
    pub in_forward: f64,
}

/// A transform, ready to price any strike.
pub struct Inversion {
    pub transform: Transform,
    /// The standard deviation of X, if it were normal.
    pub deviation: f64,
    /// A bound on the rounding of the drift less a log strike near the money.
    pub(super) slack: f64,
    pub(super) ladders: Vec<Ladder>,
}

impl Inversion {
    /// Gives `None` if the price is certain.
    pub fn new(transform: Transform, horizon: &Horizon) -> Option<Self> {
        let [re, _, size] = transform.driftless(&[[0.5; WIDTH], [0.0; WIDTH]]);
        let variance = (-8.0 * (re[0] + 0.5 * transform.drift)).max(ROUNDING * size[0]);
        if horizon.expiry == 0.0 || variance < LEAST_VARIANCE {
            return None;
        }
        let slack = horizon.rounding() + ROUNDING * transform.drift_size;
        let ladders = Ladder::all(&transform, slack);
        Some(Self { transform, deviation: variance.sqrt(), slack, ladders })
    }

    /// The logarithm of a bound on a price, by Markov's inequality.
    pub fn ln_ceiling(&self, payout: Payout, option: OptionType, k: f64) -> f64 {
        let direct = |ladder: &&Ladder| ladder.region.parity(payout, option)[1..] == [0.0, 0.0];
        let most = if (payout, option) == (Payout::European, OptionType::Call) { -k } else { 0.0 };
        let bounds = self.ladders.iter().filter(direct).map(|ladder| ladder.ln_bound(payout, k));
        bounds.fold(most + self.slack * (1.0 + k.abs()), f64::min)
    }

    /// The logarithm of a bound on the part of a price that parity does not give.
    pub fn ln_least(&self, payout: Payout, k: f64) -> f64 {
        self.least(payout, k).0.max(LN_NEGLIGIBLE)
    }

    fn least(&self, payout: Payout, k: f64) -> (f64, Region) {
        let bounds = self.ladders.iter().map(|ladder| (ladder.ln_bound(payout, k), ladder.region));
        bounds.fold((ENDLESS, Region::Between), |a, b| if b.0 < a.0 { b } else { a })
    }

    /// The values of X beyond which there is less than e to `ln_share` of the mass, and of the mean.
    pub fn range(&self, ln_share: f64) -> [f64; 2] {
        let rungs = || self.ladders.iter().flat_map(|ladder| ladder.rungs(Payout::Digital));
        let beyond = |order: f64, level: f64| (level - ln_share) / order;
        let low = rungs().filter(|&(p, _)| p < 0.0).map(|(p, level)| beyond(p, level));
        let high = rungs().filter(|&(p, _)| p > 1.0).map(|(p, level)| beyond(p - 1.0, level));
        [low.fold(-ENDLESS, f64::max), high.fold(ENDLESS, f64::min)]
    }

    /// Prices in the order of their targets. None fails: at worst it has the bound of a moment.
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
        for (place, target) in targets.iter().enumerate() {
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
                goals.push(Goal { place, k: target.k, ln_tolerance, ln_least });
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
                    let (target, best) = (&targets[goal.place], &mut results[goal.place]);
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
            let target = &targets[goal.place];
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

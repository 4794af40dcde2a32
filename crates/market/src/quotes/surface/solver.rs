//! The constrained fit, by Gauss-Newton steps on a penalised sum of squares.
//!
//! A penalty on broken conditions, stiffened until none is left, is quick because few conditions count.

use std::iter::zip;
use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::probes::{Coefficients, Probes};
use super::slice::Slice;
use crate::base::{Context, Result, parallel};
use crate::math::cholesky::NormalEquations;
use crate::math::spline::{Basis, ORDER};

/// The powers of ten of the penalty stiffness that the first and the second attempt step through. A condition's penalty
/// is the stiffness times the square of its shortfall from its margin.
const FROM_QUOTES: RangeInclusive<i32> = -11..=5;
const FROM_FLAT: RangeInclusive<i32> = -2..=10;

/// The descents that lead a second attempt away from the flat surface.
const APPROACHES: usize = 8;

/// The most times that the fit is repeated with more probes, after faults were found between the old ones.
const EXCHANGES: usize = 12;

/// The shares of its margin that a condition must have: at the watched probes, and everywhere.
const WATCHED_SHARE: f64 = 0.5;
const VERIFIED_SHARE: f64 = 0.05;

const STEPS_A_STAGE: usize = 25;
const HALVINGS: i32 = 8;

/// The memory that a fit takes: the probes at the knots of each slice and the one before, and two banded matrices.
pub fn bytes(slices: &[Slice]) -> f64 {
    let of_slice = |(index, slice): (usize, &Slice)| {
        let earlier = &slices[index.saturating_sub(1)];
        let [own, earlier] = [slice, earlier].map(|slice| slice.knots.dimension());
        (own + earlier) * Probes::BYTES_A_KNOT + 2 * own * earlier * size_of::<f64>()
    };
    slices.iter().enumerate().map(of_slice).sum::<usize>() as f64
}

/// The coefficients of each slice's total variance.
pub fn solve(slices: &[Slice], context: &Context) -> Result<Vec<Vec<f64>>> {
    let mut problem = Problem::new(slices, context)?;
    let mut point = problem.descend(problem.flat(), 0.0)?;
    if !problem.mend(&mut point, FROM_QUOTES)? {
        // The spline through wild quotes is too tangled to mend, so they are approached from the flat
        // surface, under a penalty that counts from the start.
        let stiffness = 10f64.powi(*FROM_FLAT.start());
        let approach = |point, _| problem.descend(point, stiffness);
        point = (0..APPROACHES).try_fold(problem.flat(), approach)?;
        if !problem.mend(&mut point, FROM_FLAT)? {
            point = problem.flattened(&point)?;
        }
    }
    Ok(problem.offsets.array_windows().map(|&[from, to]| point[from..to].to_vec()).collect())
}

struct Problem<'a> {
    slices: &'a [Slice],
    context: &'a Context,
    probes: Vec<Probes<'a>>,
    /// Where each slice's coefficients start in a point, and where the last one's end.
    offsets: Vec<usize>,
    /// The matrix of the slices' own rows, which is the same at every point.
    unconstrained: NormalEquations,
}

fn coefficients<'a>(point: &'a [f64], offsets: &[usize], index: usize) -> Coefficients<'a> {
    Coefficients {
        own: &point[offsets[index]..],
        earlier: &point[offsets[index.saturating_sub(1)]..],
    }
}

impl<'a> Problem<'a> {
    fn new(slices: &'a [Slice], context: &'a Context) -> Result<Self> {
        let mut offsets = vec![0];
        for slice in slices {
            offsets.push(offsets[offsets.len() - 1] + slice.knots.dimension());
        }
        let mut unconstrained = NormalEquations::new(offsets[slices.len()]);
        for (slice, &offset) in context.while_wanted(zip(slices, &offsets)) {
            slice.rows.iter().for_each(|row| unconstrained.add(&row.terms(offset), 0.0));
        }
        let probes = |index| context.poll().map(|()| Probes::new(slices, index));
        let probes = parallel::try_map(0..slices.len(), probes)?;
        Ok(Self { slices, context, probes, offsets, unconstrained })
    }

    /// No smile, and a variance that rises with time.
    fn flat(&self) -> Vec<f64> {
        let mut point = Vec::new();
        let mut before = 0.0;
        for slice in self.slices {
            before = slice.level.max(1.02 * before);
            point.extend(vec![before; slice.knots.dimension()]);
        }
        point
    }

    /// The last resort: the least step towards the flat surface that leaves no arbitrage.
    fn flattened(&mut self, point: &[f64]) -> Result<Vec<f64>> {
        let flat = self.flat();
        for share in std::iter::once(0.0).chain((-16..0).map(|power| 2f64.powi(power))) {
            self.context.poll()?;
            let moved: Vec<f64> =
                zip(point, &flat).map(|(own, flat)| own + share * (flat - own)).collect();
            if self.verify(&moved, 0.0) {
                return Ok(moved);
            }
        }
        Ok(flat)
    }

    /// Raises the stiffness until the point has no arbitrage. Says whether it got there.
    fn mend(&mut self, point: &mut Vec<f64>, powers: RangeInclusive<i32>) -> Result<bool> {
        let mut power = *powers.start();
        for _ in 0..EXCHANGES {
            while power <= *powers.end() && !self.holds(point, WATCHED_SHARE) {
                *point = self.descend(std::mem::take(point), 10f64.powi(power))?;
                power += 1;
            }
            if !self.holds(point, VERIFIED_SHARE) {
                break;
            } else if self.verify(point, VERIFIED_SHARE) {
                return Ok(true);
            }
            power = (power - 1).max(*powers.start());
        }
        Ok(false)
    }

    /// Whether every condition has this share of its margin at the watched probes.
    fn holds(&self, point: &[f64], share: f64) -> bool {
        self.probes.par_iter().enumerate().all(|(index, probes)| {
            let mut holds = true;
            probes
                .each_tight(coefficients(point, &self.offsets, index), share, |_, _| holds = false);
            holds
        })
    }

    /// Like [`Self::holds`], but at all log strikes. Every slice is tested, so that each starts to watch its faults.
    fn verify(&mut self, point: &[f64], share: f64) -> bool {
        let verify = |(index, probes): (usize, &mut Probes)| {
            self.context.poll().is_ok()
                && probes.verify(coefficients(point, &self.offsets, index), share)
        };
        point.iter().all(|coefficient| coefficient.is_finite())
            && self.probes.par_iter_mut().enumerate().map(verify).reduce(|| true, |a, b| a && b)
    }

    fn objective(&self, point: &[f64], stiffness: f64) -> f64 {
        let of_slice = |(index, probes): (usize, &Probes)| {
            let at = coefficients(point, &self.offsets, index);
            let mut total =
                self.slices[index].rows.iter().map(|row| row.miss(at.own).powi(2)).sum();
            probes.each_tight(at, 1.0, |_, condition| {
                total += stiffness * (condition.margin - condition.value).powi(2)
            });
            total
        };
        self.probes.par_iter().enumerate().map(of_slice).collect::<Vec<f64>>().iter().sum()
    }

    fn step(&self, point: &[f64], stiffness: f64, damping: f64) -> Option<Vec<f64>> {
        let mut equations = self.unconstrained.clone();
        for (index, (slice, probes)) in zip(self.slices, &self.probes).enumerate() {
            self.context.poll().ok()?;
            let at = coefficients(point, &self.offsets, index);
            let offset = self.offsets[index];
            slice
                .rows
                .iter()
                .for_each(|row| equations.shift(&row.terms(offset), -row.miss(at.own)));
            probes.each_tight(at, 1.0, |probe, condition| {
                let factor = stiffness.sqrt();
                let target = factor * (condition.margin - condition.value);
                let terms = |basis: &Basis, offset: usize, by: [f64; 3]| -> [(usize, f64); ORDER] {
                    let slope = |i: usize| {
                        zip(by, &basis.derivatives).map(|(by, row)| by * row[i]).sum::<f64>()
                    };
                    std::array::from_fn(|i| (offset + basis.first + i, factor * slope(i)))
                };
                let own = terms(&probe.own, offset, condition.by_own);
                match probe.earlier.as_ref().filter(|_| condition.by_earlier != [0.0; 3]) {
                    Some(basis) => {
                        let earlier = terms(basis, self.offsets[index - 1], condition.by_earlier);
                        equations.add([earlier, own].as_flattened(), target);
                    }
                    None => equations.add(&own, target),
                }
            });
        }
        for (slice, &[from, to]) in zip(self.slices, self.offsets.array_windows()) {
            (from..to).for_each(|i| {
                equations.damp(
                    i,
                    1e-14 * equations.diagonal(i) + damping / slice.level.max(point[i]).powi(2),
                )
            });
        }
        Some(equations.solve_while(&|| self.context.poll().is_ok())?.unknowns)
    }

    /// Between quotes and in the wings the spline is all but free, so a plain step would run into
    /// conditions that it cannot see yet. Damping, raised whenever that happens, keeps it short.
    fn descend(&self, mut point: Vec<f64>, stiffness: f64) -> Result<Vec<f64>> {
        let mut damping = 1e-6 * stiffness;
        let mut now = self.objective(&point, stiffness);
        for _ in 0..STEPS_A_STAGE {
            self.context.poll()?;
            let Some(step) = self.step(&point, stiffness, damping) else { break };
            let trial = |halvings: i32| {
                let moved: Vec<f64> =
                    zip(&point, &step).map(|(x, dx)| x + dx * 0.5f64.powi(halvings)).collect();
                (self.objective(&moved, stiffness), moved, halvings)
            };
            let Some((then, moved, halvings)) = self
                .context
                .while_wanted(0..HALVINGS)
                .map(trial)
                .find(|(then, ..)| *then <= now * (1.0 + 1e-9))
            else {
                damping *= 100.0;
                continue;
            };
            let settled = halvings == 0 && then > 0.995 * now;
            (now, point, damping) =
                (then, moved, damping * if halvings == 0 { 0.1 } else { 3f64.powi(halvings) });
            if settled {
                break;
            }
        }
        Ok(point)
    }
}

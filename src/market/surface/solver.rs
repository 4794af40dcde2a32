//! The constrained fit, by Gauss-Newton steps on a penalised sum of squares.
//!
//! A penalty on broken conditions, stiffened until none is left, is quick because few conditions
//! count. Where quotes are so wild that it fails, a barrier leads from a flat surface towards them
//! without ever breaking one.

use std::convert::Infallible;
use std::iter::zip;
use std::ops::RangeInclusive;

use super::conditions::{self, Condition, Kind, Probe};
use super::slice::Slice;
use crate::base::{Context, Result};
use crate::math::cholesky::NormalEquations;
use crate::math::minimize::{Minimum, minimize};
use crate::math::spline::{Basis, ORDER};

/// Probes to a gap between knots: while fitting, and to verify the result.
const PARTS: [usize; 2] = [3, 12];

/// Powers of ten of the weights that each penalty takes in turn.
const STIFFNESSES: RangeInclusive<i32> = -11..=5;
const BARRIERS: RangeInclusive<i32> = -13..=-4;

/// Times that the fit is repeated with probes added where it dipped between the old ones.
const EXCHANGES: usize = 8;

const STEPS_A_STAGE: usize = 25;

/// The coefficients of each slice's total variance.
pub fn solve(slices: &[Slice], context: &Context) -> Result<Vec<Vec<f64>>> {
    let [coarse, mut fine] = PARTS.map(|parts| Problem::new(slices, parts));
    let mut power = *STIFFNESSES.start();
    let mut point = coarse.descend(coarse.flat(), Penalty::Outside(0.0), context)?;
    point = coarse.stiffen(point, &mut power, 0.5, context)?;
    point = fine.stiffen(point, &mut power, 0.1, context)?;
    if !fine.holds(&point, 0.1) {
        point = BARRIERS.rev().try_fold(fine.flat(), |point, power| {
            fine.descend(point, Penalty::Barrier(10f64.powi(power)), context)
        })?;
        power = 1;
    }
    for _ in 0..EXCHANGES {
        if !fine.add_dips(&point, 0.05) {
            break;
        }
        power -= 1;
        point = fine.stiffen(point, &mut power, 0.1, context)?;
    }
    // What little may be left goes with a step towards the flat surface, which has no arbitrage.
    let flat = fine.flat();
    let towards_flat = |share: f64| {
        zip(&point, &flat).map(|(own, flat)| own + share * (flat - own)).collect::<Vec<f64>>()
    };
    let shares = std::iter::once(0.0).chain((-16..0).map(|power| 2f64.powi(power)));
    let sound =
        shares.map(towards_flat).find(|point| fine.holds(point, 0.0) && !fine.add_dips(point, 0.0));
    let point = sound.as_ref().unwrap_or(&flat);
    Ok(coarse.offsets.array_windows().map(|&[from, to]| point[from..to].to_vec()).collect())
}

#[derive(Clone, Copy)]
enum Penalty {
    /// This times the square of what a condition lacks of its margin.
    Outside(f64),
    /// This times ln(1 + 1/room), where the room is what a condition has beyond half its margin.
    Barrier(f64),
}

impl Penalty {
    /// The penalty, and the factor and target of the squared residual that matches it to second order.
    fn of(self, &Condition { value, margin, .. }: &Condition) -> [f64; 3] {
        match self {
            Self::Outside(stiffness) => [
                stiffness * (margin - value).powi(2),
                stiffness.sqrt(),
                stiffness.sqrt() * (margin - value),
            ],
            Self::Barrier(weight) => {
                let room = (value - 0.5 * margin).max(0.0);
                let (pull, bend) = (
                    0.5 * weight / (room * (1.0 + room)),
                    (1.0 + 2.0 * room) / (room * (1.0 + room)),
                );
                [weight * room.recip().ln_1p(), (pull * bend).sqrt(), (pull / bend).sqrt()]
            }
        }
    }

    /// The multiple of its margin from which on a condition costs nothing.
    fn reach(self) -> f64 {
        if let Self::Barrier(_) = self { f64::INFINITY } else { 1.0 }
    }
}

struct Problem<'a> {
    slices: &'a [Slice],
    probes: Vec<Vec<Probe>>,
    /// Where each slice's coefficients start in a point, and where the last one's end.
    offsets: Vec<usize>,
}

impl<'a> Problem<'a> {
    fn new(slices: &'a [Slice], parts: usize) -> Self {
        let mut offsets = vec![0];
        for slice in slices {
            offsets.push(offsets[offsets.len() - 1] + slice.knots.dimension());
        }
        Self {
            slices,
            offsets,
            probes: (0..slices.len())
                .map(|index| conditions::probes(slices, index, parts))
                .collect(),
        }
    }

    /// No smile, and a variance that rises with time.
    fn flat(&self) -> Vec<f64> {
        let (mut point, mut before) = (Vec::new(), 0.0);
        for slice in self.slices {
            before = slice.level.max(1.02 * before);
            point.extend(vec![before; slice.knots.dimension()]);
        }
        point
    }

    fn tight_at(
        &self,
        point: &[f64],
        index: usize,
        probe: &Probe,
        reach: f64,
        report: impl FnMut(Condition),
    ) {
        let own = probe.own.of(&point[self.offsets[index]..]);
        let earlier =
            probe.earlier.as_ref().map(|basis| basis.of(&point[self.offsets[index - 1]..]));
        conditions::tight(self.slices, index, probe.k, (own, earlier), reach, report);
    }

    fn each_tight(
        &self,
        point: &[f64],
        reach: f64,
        mut report: impl FnMut(usize, &Probe, Condition),
    ) {
        for (index, probes) in self.probes.iter().enumerate() {
            for probe in probes {
                self.tight_at(point, index, probe, reach, |condition| {
                    report(index, probe, condition)
                });
            }
        }
    }

    /// Follows each low of the density or of the forward variance down between its probes, and adds
    /// a probe where it has less than this share of its margin. Says whether there was any.
    fn add_dips(&mut self, point: &[f64], share: f64) -> bool {
        const WATCHED: f64 = 300.0;
        let mut dips = Vec::new();
        for ((index, probes), kind) in self
            .probes
            .iter()
            .enumerate()
            .flat_map(|slice| [(slice, Kind::Density), (slice, Kind::Calendar)])
        {
            let room = |probe: &Probe| {
                let mut least = WATCHED;
                self.tight_at(point, index, probe, WATCHED, |condition| {
                    least = if condition.kind == kind {
                        least.min(condition.value / condition.margin)
                    } else {
                        least
                    };
                });
                least
            };
            let rooms: Vec<f64> = probes.iter().map(room).collect();
            for (&[before, here, after], [left, middle, right]) in
                zip(rooms.array_windows(), probes.array_windows())
            {
                // No parabola through the three dips by more than they differ.
                if here <= before.min(after) && 3.0 * here - 2.0 * before.max(after) < share {
                    let room_at = |k| Ok(room(&Probe::new(self.slices, index, k)));
                    let Ok(Minimum { point: low, .. }) = minimize::<Infallible>(
                        [left.k, right.k],
                        middle.k,
                        1e-4 * (right.k - left.k),
                        room_at,
                    );
                    dips.extend((low.y < share).then_some((index, low.x)));
                }
            }
        }
        for &(index, k) in &dips {
            let place = self.probes[index].partition_point(|probe| probe.k < k);
            self.probes[index].insert(place, Probe::new(self.slices, index, k));
        }
        !dips.is_empty()
    }

    /// Raises the stiffness from ten to `power` until every condition has this share of its margin.
    fn stiffen(
        &self,
        mut point: Vec<f64>,
        power: &mut i32,
        share: f64,
        context: &Context,
    ) -> Result<Vec<f64>> {
        while *power <= *STIFFNESSES.end() && !self.holds(&point, share) {
            point = self.descend(point, Penalty::Outside(10f64.powi(*power)), context)?;
            *power += 1;
        }
        Ok(point)
    }

    /// Whether every condition has this share of its margin.
    fn holds(&self, point: &[f64], share: f64) -> bool {
        let mut holds = point.iter().all(|coefficient| coefficient.is_finite());
        self.each_tight(point, 1.0, |_, _, condition| {
            holds &= condition.value >= share * condition.margin
        });
        holds
    }

    fn objective(&self, point: &[f64], penalty: Penalty) -> f64 {
        let rows = zip(self.slices, &self.offsets).flat_map(|(slice, &offset)| {
            slice.rows.iter().map(move |row| row.miss(&point[offset..]))
        });
        let mut total = rows.map(|miss| miss * miss).sum();
        self.each_tight(point, penalty.reach(), |_, _, condition| {
            total += penalty.of(&condition)[0]
        });
        total
    }

    fn step(&self, point: &[f64], penalty: Penalty, damping: f64) -> Option<Vec<f64>> {
        let mut equations = NormalEquations::new(point.len());
        for (slice, &offset) in zip(self.slices, &self.offsets) {
            slice
                .rows
                .iter()
                .for_each(|row| equations.add(&row.terms(offset), -row.miss(&point[offset..])));
        }
        self.each_tight(point, penalty.reach(), |index, probe, condition| {
            let [_, factor, target] = penalty.of(&condition);
            let terms = |basis: &Basis, offset: usize, by: [f64; 3]| -> [(usize, f64); ORDER] {
                std::array::from_fn(|i| {
                    (
                        offset + basis.first + i,
                        factor
                            * zip(by, &basis.derivatives).map(|(by, row)| by * row[i]).sum::<f64>(),
                    )
                })
            };
            let own = terms(&probe.own, self.offsets[index], condition.by_own);
            match probe.earlier.as_ref().filter(|_| condition.by_earlier != [0.0; 3]) {
                Some(basis) => equations.add(
                    [terms(basis, self.offsets[index - 1], condition.by_earlier), own]
                        .as_flattened(),
                    target,
                ),
                None => equations.add(&own, target),
            }
        });
        for (slice, &[from, to]) in zip(self.slices, self.offsets.array_windows()) {
            (from..to).for_each(|i| {
                equations.damp(
                    i,
                    1e-14 * equations.diagonal(i) + damping / slice.level.max(point[i]).powi(2),
                )
            });
        }
        Some(equations.solve()?.unknowns)
    }

    /// Between quotes and in the wings the spline is all but free, so a plain step would run into
    /// conditions that it cannot see yet. Damping, raised whenever that happens, keeps it short.
    fn descend(
        &self,
        mut point: Vec<f64>,
        penalty: Penalty,
        context: &Context,
    ) -> Result<Vec<f64>> {
        let (mut damping, most_halvings) = match penalty {
            Penalty::Outside(stiffness) => (1e-4 * stiffness, 5),
            Penalty::Barrier(weight) => (1e-4 * weight, 30),
        };
        let mut now = self.objective(&point, penalty);
        for _ in 0..STEPS_A_STAGE {
            context.poll()?;
            let Some(step) = self.step(&point, penalty, damping) else { break };
            let trial = |halvings: i32| {
                let moved: Vec<f64> =
                    zip(&point, &step).map(|(x, dx)| x + dx * 0.5f64.powi(halvings)).collect();
                (self.objective(&moved, penalty), moved, halvings)
            };
            let Some((then, moved, halvings)) =
                (0..most_halvings).map(trial).find(|(then, ..)| *then <= now * (1.0 + 1e-9))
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

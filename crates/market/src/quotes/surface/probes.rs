//! The log strikes at which a surface is tested for arbitrage.
//!
//! A fit constrains only a few of them. The rest verify its result, and any that finds a fault is added to the fit.

use std::convert::Infallible;
use std::iter::zip;

use super::conditions::{self, Condition, Kind};
use super::slice::Slice;
use crate::math::minimize::{Minimum, minimize};
use crate::math::sorted_distinct;
use crate::math::spline::Basis;

/// The number of probes between two knots: at the start of a fit, and when verifying the result.
const PARTS: [usize; 2] = [3, 12];

/// The density is tried out to this log strike, which no marginal passes.
const FARTHEST: f64 = 300.0;

/// A condition with this many times its margin cannot dip to zero between two probes.
const AMPLE: f64 = 300.0;

/// A log strike at which a slice is tried, by itself and against the slice before.
#[derive(Clone)]
pub struct Probe {
    k: f64,
    pub own: Basis,
    pub earlier: Option<Basis>,
}

/// The coefficients of a slice, and of the one before.
#[derive(Clone, Copy)]
pub struct Coefficients<'a> {
    pub own: &'a [f64],
    pub earlier: &'a [f64],
}

/// The probes of one slice, each list by rising k.
pub struct Probes<'a> {
    slices: &'a [Slice],
    index: usize,
    watched: Vec<Probe>,
    all: Vec<Probe>,
}

impl<'a> Probes<'a> {
    pub fn new(slices: &'a [Slice], index: usize) -> Self {
        let empty = Self { slices, index, watched: Vec::new(), all: Vec::new() };
        let [watched, all] = PARTS.map(|parts| {
            log_strikes(slices, index, parts).into_iter().map(|k| empty.probe(k)).collect()
        });
        Self { watched, all, ..empty }
    }

    /// The memory that the probes between two knots take.
    pub const BYTES_A_KNOT: usize = (PARTS[0] + PARTS[1]) * size_of::<Probe>();

    fn probe(&self, k: f64) -> Probe {
        let basis = |index: usize| self.slices[index].knots.basis(k);
        Probe { k, own: basis(self.index), earlier: self.index.checked_sub(1).map(basis) }
    }

    fn tight_at(&self, probe: &Probe, at: Coefficients, reach: f64, report: impl FnMut(Condition)) {
        let variances =
            (probe.own.of(at.own), probe.earlier.as_ref().map(|basis| basis.of(at.earlier)));
        conditions::tight(self.slices, self.index, probe.k, variances, reach, report);
    }

    /// Gives each condition at a watched probe whose value is under `reach` times its margin.
    pub fn each_tight(
        &self,
        at: Coefficients,
        reach: f64,
        mut report: impl FnMut(&Probe, Condition),
    ) {
        for probe in &self.watched {
            self.tight_at(probe, at, reach, |condition| report(probe, condition));
        }
    }

    /// The least share of its margin that a condition of each kind has.
    fn rooms(&self, probe: &Probe, at: Coefficients) -> [f64; 3] {
        let mut rooms = [AMPLE; 3];
        self.tight_at(probe, at, AMPLE, |Condition { kind, value, margin, .. }| {
            rooms[kind as usize] = rooms[kind as usize].min(value / margin);
        });
        rooms
    }

    /// Whether every condition has this share of its margin, at all probes and between them. If not, the log strikes
    /// that fall short of their full margin are watched from now on.
    pub fn verify(&mut self, at: Coefficients, share: f64) -> bool {
        let rooms: Vec<[f64; 3]> = self.all.iter().map(|probe| self.rooms(probe, at)).collect();
        let dips = [Kind::Density, Kind::Calendar].map(|kind| self.dips(&rooms, kind, at, share));
        let holds = dips.iter().all(Vec::is_empty)
            && rooms.as_flattened().iter().all(|&room| room >= share);
        if !holds {
            let tight =
                zip(&self.all, &rooms).filter(|(_, rooms)| rooms.iter().any(|&room| room < 1.0));
            self.watched
                .extend(tight.map(|(probe, _)| probe).chain(dips.iter().flatten()).cloned());
            self.watched.sort_by(|a, b| a.k.total_cmp(&b.k));
            self.watched.dedup_by_key(|probe| probe.k);
        }
        holds
    }

    /// Follows each low of one kind of condition down between its probes, and gives those that have
    /// less than this share of their margin.
    fn dips(&self, rooms: &[[f64; 3]], kind: Kind, at: Coefficients, share: f64) -> Vec<Probe> {
        let mut dips = Vec::new();
        for (rooms, [left, middle, right]) in zip(rooms.array_windows(), self.all.array_windows()) {
            let [before, here, after] = rooms.map(|rooms| rooms[kind as usize]);
            // No parabola through the three dips by more than they differ.
            if here <= before.min(after) && 3.0 * here - 2.0 * before.max(after) < share {
                let room_at = |k| Ok(self.rooms(&self.probe(k), at)[kind as usize]);
                let tolerance = 1e-4 * (right.k - left.k);
                let Ok(Minimum { point: low, .. }) =
                    minimize::<Infallible>([left.k, right.k], middle.k, tolerance, room_at);
                dips.extend((low.y < share).then(|| self.probe(low.x)));
            }
        }
        dips
    }
}

/// Log strikes across two slices, `parts` to each gap between knots, and far out into the wings.
fn log_strikes(slices: &[Slice], index: usize, parts: usize) -> Vec<f64> {
    let own = &slices[index];
    let earlier = index.checked_sub(1).map(|before| &slices[before]);
    let knots = sorted_distinct(
        earlier.into_iter().chain([own]).flat_map(|slice| slice.knots.distinct()).copied(),
    );
    let [first, last] = [knots[0], knots[knots.len() - 1]];
    let far = |end: f64| {
        std::iter::successors(Some(0.1 * (last - first)), |far| Some(2.5 * far))
            .take_while(move |far| 0.4 * far + end < FARTHEST)
    };
    let mut edges: Vec<f64> = far(-first)
        .map(|far| first - far)
        .chain(knots)
        .chain(far(last).map(|far| last + far))
        .collect();
    edges.sort_by(f64::total_cmp);
    let between = |&[from, to]: &[f64; 2]| {
        (0..=parts).map(move |part| {
            from + (to - from) * (part as f64 / parts as f64).clamp(1e-9, 1.0 - 1e-9)
        })
    };
    let mut ks: Vec<f64> = edges.array_windows().flat_map(between).collect();
    // The curvature steps only at the ends of a spline; elsewhere one side of a knot will do.
    let ends = |slice: &Slice| {
        [0, slice.knots.distinct().len() - 1].map(|end| slice.knots.distinct()[end])
    };
    let ends: Vec<f64> = earlier.into_iter().chain([own]).flat_map(ends).collect();
    let near = |a: f64, b: f64| (a - b).abs() < 1e-7 * (last - first);
    ks.dedup_by(|a, b| near(*a, *b) && !ends.iter().any(|&end| near(*a, end)));
    ks
}

//! The solution of a PDE problem: its values, and where an option is exercised.

use std::iter::zip;

use super::Mesh;

/// A gain from exercise under this share of the strike is rounding.
const NO_GAIN: f64 = 1e-10;

/// A log spot that no path reaches.
const NEVER: f64 = 1e3;

/// The log spots between which an option is exercised, on one line. Only negative rates can make
/// both of them finite.
#[derive(Clone, Copy, Debug)]
pub struct Region(pub [f64; 2]);

impl Region {
    /// Whether the lower (0) or upper end can be reached.
    pub fn has_end(self, end: usize) -> bool {
        self.0[end].abs() < 0.5 * NEVER
    }

    /// `edge(inside, outside)` places the boundary between two nodes.
    fn new(
        mesh: &Mesh,
        intrinsic: &[f64],
        exercised: impl Fn(usize) -> bool,
        edge: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let nodes = &mesh.spot.nodes;
        let last = intrinsic.len() - 1;
        let is_call = intrinsic[last] > intrinsic[0];
        // The end nodes are extrapolated linearly, not solved, so they say nothing about exercise.
        let mut inside = (1..last).filter(|&i| intrinsic[i] > 0.0 && exercised(i));
        let Some(low) = inside.next() else {
            return Self(if is_call {
                [nodes[last].ln() + 1.0, NEVER]
            } else {
                [-NEVER, nodes[0].ln() - 1.0]
            });
        };
        let high = inside.next_back().unwrap_or(low);
        Self([
            if low == 1 { -NEVER } else { edge(low, low - 1).ln() },
            if high + 1 == last { NEVER } else { edge(high, high + 1).ln() },
        ])
    }

    /// The value meets the payoff smoothly, so the square root of their difference is linear near the boundary.
    pub(super) fn of_american(
        mesh: &Mesh,
        intrinsic: &[f64],
        values: &[f64],
        multipliers: &[f64],
    ) -> Self {
        let nodes = &mesh.spot.nodes;
        let edge = |inside: usize, near: usize| {
            let (far, behind) = (2 * near - inside, 2 * inside - near);
            let [a, b] = [near, far].map(|i| (values[i] - intrinsic[i]).max(0.0).sqrt());
            let found = if b > a {
                nodes[near] - a * (nodes[far] - nodes[near]) / (b - a)
            } else {
                nodes[near]
            };
            found.clamp(nodes[behind.min(near)], nodes[behind.max(near)])
        };
        Self::new(mesh, intrinsic, |i| multipliers[i] > NO_GAIN, edge)
    }

    pub(super) fn of_bermudan(mesh: &Mesh, intrinsic: &[f64], gains: &[f64]) -> Self {
        let nodes = &mesh.spot.nodes;
        let edge = |inside: usize, outside: usize| {
            nodes[inside]
                + (nodes[outside] - nodes[inside])
                    * (gains[inside] / (gains[inside] - gains[outside])).clamp(0.0, 1.0)
        };
        Self::new(mesh, intrinsic, |i| gains[i] > NO_GAIN, edge)
    }
}

pub struct Solution {
    pub(super) mesh: Mesh,
    /// The unit of the stored values.
    pub(super) unit: f64,
    pub(super) today: Vec<f64>,
    /// The values at each requested time. They are empty for today and after the expiry.
    pub(super) snapshots: Vec<Vec<f32>>,
    /// Each line's exercise region, by decreasing time. It is empty if no snapshot was requested.
    pub(super) regions: Vec<(f64, Vec<Region>)>,
}

impl Solution {
    pub fn expiry(&self) -> f64 {
        self.mesh.times[0]
    }

    /// The size of the amounts that its trades pay.
    pub fn size(&self) -> f64 {
        self.unit.abs()
    }

    /// Today's value and its first two derivatives with respect to `spot`, which is relative to the mesh's spot.
    pub fn today(&self, spot: f64, variance: f64) -> [f64; 3] {
        let mesh = &self.mesh;
        let variance = if mesh.has_foreign_rate { 0.0 } else { variance };
        let mut total = [0.0; 3];
        for (k, [by_rate, ..]) in mesh.rate.interpolation(0.0) {
            for (j, [by_variance, ..]) in mesh.variance.interpolation(variance) {
                let line = &self.today[(k * mesh.variance.count() + j) * mesh.spot.count()..];
                for (i, by_spot) in mesh.spot.interpolation(spot) {
                    zip(&mut total, by_spot).for_each(|(total, weight)| {
                        *total += self.unit * by_rate * by_variance * weight * line[i]
                    });
                }
            }
        }
        total.map(|total| if total.abs() < 1e-50 * self.size() { 0.0 } else { total })
    }

    /// Each line's region of exercise, linear in time between the steps of the grid.
    pub fn regions_at(&self, time: f64) -> Vec<Region> {
        let next = self.regions.partition_point(|&(own, _)| own > time).min(self.regions.len() - 1);
        let (start, earlier) = &self.regions[next];
        let (end, later) = &self.regions[next.saturating_sub(1)];
        let share =
            if end > start { ((time - start) / (end - start)).clamp(0.0, 1.0) } else { 0.0 };
        zip(earlier, later)
            .map(|(Region(a), Region(b))| {
                Region([0, 1].map(|end| a[end] + share * (b[end] - a[end])))
            })
            .collect()
    }
}

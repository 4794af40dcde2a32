//! The nodes of one factor, with their difference stencils.

use crate::math::lagrange;
use crate::math::roots::invert;

/// The number of nodes that an interpolating polynomial passes through.
const INTERPOLATED: usize = 6;

/// Three weights for each node: those of the node below, the node itself and the node above.
pub type Stencil = [Vec<f64>; 3];

/// A point around which nodes are concentrated.
#[derive(Clone, Copy, Debug)]
pub struct Focus {
    pub at: f64,
    /// The distance over which they stay that dense.
    pub width: f64,
    pub weight: f64,
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub nodes: Vec<f64>,
    /// The first derivative: central differences inside, and one-sided differences at the ends.
    pub first: Stencil,
    /// The second derivative. It is zero at the ends, where the value is taken to be linear.
    pub second: Stencil,
}

/// A sum of inverse hyperbolic sines, one for each focus.
pub fn stretch(foci: &[Focus], x: f64) -> f64 {
    foci.iter().map(|focus| focus.weight * ((x - focus.at) / focus.width).asinh()).sum()
}

/// Nodes that are evenly spaced in their [`stretch`]. That does not depend on the number of `intervals`, so prices on
/// two grids can be extrapolated.
pub fn focused(range @ [low, high]: [f64; 2], foci: &[Focus], intervals: usize) -> Vec<f64> {
    let stretch = |x: f64| stretch(foci, x);
    let [from, to] = range.map(stretch);
    let mut nodes = vec![low];
    for i in 1..intervals {
        let target = from + (to - from) * i as f64 / intervals as f64;
        let before = nodes[i - 1];
        nodes.push(
            invert([before, high], target, 1e-12 * (high - low), stretch)
                .unwrap_or(0.5 * (before + high)),
        );
    }
    nodes.push(high);
    nodes
}

impl Axis {
    pub fn new(nodes: Vec<f64>) -> Self {
        let count = nodes.len();
        let [mut first, mut second]: [Stencil; 2] =
            std::array::from_fn(|_| std::array::from_fn(|_| vec![0.0; count]));
        for (i, &[below, at, above]) in (1..).zip(nodes.array_windows()) {
            let left = at - below;
            let right = above - at;
            let span = above - below;
            let slopes =
                [-right / (left * span), (right - left) / (left * right), left / (right * span)];
            let bends = [2.0 / (left * span), -2.0 / (left * right), 2.0 / (right * span)];
            (0..3).for_each(|side| (first[side][i], second[side][i]) = (slopes[side], bends[side]));
        }
        if let ([a, b, ..], [.., y, z]) = (&nodes[..], &nodes[..]) {
            (first[1][0], first[2][0]) = (1.0 / (a - b), 1.0 / (b - a));
            (first[0][count - 1], first[1][count - 1]) = (1.0 / (y - z), 1.0 / (z - y));
        }
        Self { nodes, first, second }
    }

    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    /// The nodes nearest `x`, each with its weights for the value and the first two derivatives at `x`.
    pub fn interpolation(&self, x: f64) -> impl Iterator<Item = (usize, [f64; 3])> {
        lagrange::weights(&self.nodes, x, INTERPOLATED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stencils_are_exact_for_a_parabola_and_interpolation_for_a_quintic() {
        let axis =
            Axis::new(focused([-1.0, 3.0], &[Focus { at: 0.5, width: 0.2, weight: 1.0 }], 20));
        for i in 1..20 {
            let apply = |stencil: &Stencil| {
                (0..3).map(|side| stencil[side][i] * axis.nodes[i + side - 1].powi(2)).sum::<f64>()
            };
            assert!(
                (apply(&axis.first) - 2.0 * axis.nodes[i]).abs() < 1e-12
                    && (apply(&axis.second) - 2.0).abs() < 1e-11
            );
        }
        for (order, expected) in [32.0, 80.0, 160.0].into_iter().enumerate() {
            let found: f64 = axis
                .interpolation(2.0)
                .map(|(i, weights)| weights[order] * axis.nodes[i].powi(5))
                .sum();
            assert!((found - expected).abs() < 1e-10, "{found}");
        }
    }
}

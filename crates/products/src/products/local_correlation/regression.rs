//! Conditional means over the particles at each level, in one pass and without sorting.
//!
//! Each particle is split between its two nearest nodes, and a local linear regression is then fitted to the nodes'
//! sums. Both calibrations here solve σ² = A + B × unknown, where σ is Dupire's volatility, and A and B are such means.

use std::array::from_fn;
use std::iter::zip;

use crate::math::simd::{Block, WIDTH, ZEROS, lanes};

const CELLS: usize = 128;
const NODES: usize = CELLS + 1;

/// Nodes are evenly spaced in k / (scale + |k|) up to this value, where |k| is nine times the scale.
const REACH: f64 = 0.9;
const SCALE_IN_DEVIATIONS: f64 = 3.0;

/// The half-width of the kernel is this many deviations, times particles^(−1/5). Twice this would blur a
/// variance factor's mean enough to cost a smile 5 to 20 bp.
const BANDWIDTH: f64 = 1.5;

/// Beyond the nodes whose kernel holds this many particles, the means are flat.
const ENOUGH_PARTICLES: f64 = 20.0;

/// Nodes in k, the log of a level over its forward.
#[derive(Clone, Copy)]
pub struct Axis {
    scale: f64,
}

impl Axis {
    /// An axis for a distribution with about this standard deviation.
    pub fn new(deviation: f64) -> Self {
        Self { scale: SCALE_IN_DEVIATIONS * deviation.clamp(1e-6, 3.0) }
    }

    fn nodes(self) -> [f64; NODES] {
        from_fn(|i| {
            let u = REACH * (2.0 * i as f64 / CELLS as f64 - 1.0);
            self.scale * u / (1.0 - u.abs())
        })
    }

    /// The cell of each k, and how far along that cell it lies, as a fraction.
    fn locate(self, k: &Block) -> impl Iterator<Item = (usize, f64)> {
        // Adding 2^52 leaves a whole number in the low bits, with no conversion to vectorise.
        const WHOLE: f64 = (1u64 << 52) as f64;
        const HALF: f64 = 0.5 * CELLS as f64;
        let scale = self.scale;
        let [next, share] = lanes!(
            many | k | {
                let position =
                    (HALF + HALF / REACH * k / (scale + k.abs())).clamp(1e-9, 2.0 * HALF - 1e-9);
                let next = (position + 0.5) + WHOLE;
                [next, position - (next - WHOLE - 1.0)]
            }
        );
        (0..WIDTH)
            .map(move |lane| ((next[lane].to_bits() as usize).wrapping_sub(1) % CELLS, share[lane]))
    }
}

/// Sums over particles, by node.
#[derive(Clone)]
pub struct Bins {
    axis: Axis,
    /// The sums of the weight, of the weight times the integrands of A and of B, and of 1.
    sums: Vec<[f64; 4]>,
    /// If the carry is random, the sums of: the weight, the weight × the rate, the weighted level, and the weighted
    /// level × the yield.
    carry: Vec<[f64; 4]>,
}

impl Bins {
    pub fn new(axis: Axis) -> Self {
        Self { axis, sums: vec![[0.0; 4]; NODES], carry: Vec::new() }
    }

    fn share_out(axis: Axis, k: &Block, sums: &mut [[f64; 4]], terms: impl Fn(usize) -> [f64; 4]) {
        let sums = &mut sums[..NODES];
        for (lane, (cell, share)) in axis.locate(k).enumerate() {
            let terms = terms(lane);
            sums[cell] = from_fn(|i| sums[cell][i] + (1.0 - share) * terms[i]);
            sums[cell + 1] = from_fn(|i| sums[cell + 1][i] + share * terms[i]);
        }
    }

    pub fn add(&mut self, k: &Block, weight: &Block, [of_a, of_b]: [&Block; 2]) {
        let terms = |i: usize| [weight[i], weight[i] * of_a[i], weight[i] * of_b[i], 1.0];
        Self::share_out(self.axis, k, &mut self.sums, terms);
    }

    /// `level` is e^k. The rate and the yield may each be off by a constant, since they are centred later.
    pub fn add_carry(
        &mut self,
        k: &Block,
        weight: &Block,
        level: &Block,
        [rate, paid]: [&Block; 2],
    ) {
        self.carry.resize(NODES, [0.0; 4]);
        let terms =
            |i: usize| [1.0, rate[i], level[i], level[i] * paid[i]].map(|term| weight[i] * term);
        Self::share_out(self.axis, k, &mut self.carry, terms);
    }

    pub fn total<'a>(axis: Axis, parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut total = Self::new(axis);
        for part in parts {
            total.carry.resize(part.carry.len(), [0.0; 4]);
            for (totals, more) in [(&mut total.sums, &part.sums), (&mut total.carry, &part.carry)] {
                zip(totals.as_flattened_mut(), more.as_flattened())
                    .for_each(|(total, more)| *total += more);
            }
        }
        total
    }

    /// Adds to A what a random rate and yield contribute to Dupire's variance (Guyon 2017, eq. 10.7):
    /// 2 (E[δr; above k] − e^−k E[δq × level; above k]) over the density of k. Both means are zero over
    /// all k, so the sample is centred to make them so, which quietens both wings.
    fn absorb_carry(&mut self, nodes: &[f64; NODES]) {
        let total = |i: usize| self.carry.iter().map(|sums| sums[i]).sum::<f64>();
        let (mean_rate, mean_yield) = (total(1) / total(0), total(3) / total(2));
        let mut above = [0.0; 2];
        for (i, &[weight, rate, level, paid]) in self.carry.iter().enumerate().rev() {
            let own = [rate - mean_rate * weight, paid - mean_yield * level];
            let [rate, paid] = [0, 1].map(|j| above[j] + 0.5 * own[j]);
            let width = 0.5 * (nodes[CELLS.min(i + 1)] - nodes[i.saturating_sub(1)]);
            self.sums[i][1] += 2.0 * width * (rate - (-nodes[i]).exp() * paid);
            above = [above[0] + own[0], above[1] + own[1]];
        }
    }

    /// Fits the conditional means, with a bandwidth that suits this many particles.
    pub fn fit(mut self, particles: usize) -> Fit {
        let nodes = self.axis.nodes();
        self.absorb_carry(&nodes);
        let total = |term: &dyn Fn(f64, &[f64; 4]) -> f64| {
            zip(nodes, &self.sums).map(|(k, sums)| term(k, sums)).sum::<f64>()
        };
        let count = total(&|_, sums| sums[3]);
        let centre = total(&|k, sums| sums[3] * k) / count;
        let deviation = (total(&|k, sums| sums[3] * (k - centre).powi(2)) / count).sqrt();
        let per_deviation = BANDWIDTH * (particles as f64).powf(-0.2);
        let local = |i: usize| {
            // The kernel widens in the wings, where particles are few.
            let spacing = nodes[CELLS.min(i + 1)] - nodes[i.saturating_sub(1)];
            let half_width = per_deviation * deviation.max((nodes[i] - centre).abs());
            self.line_at(&nodes, i, half_width.max(spacing))
        };
        let found: [Option<[f64; 2]>; NODES] = from_fn(local);
        let overall = || {
            [1, 2].map(|i| {
                total(&|_, sums| sums[i]) / total(&|_, sums| sums[0]).max(f64::MIN_POSITIVE)
            })
        };
        let mut last = found.iter().flatten().next().copied().unwrap_or_else(overall);
        let carried = |found: &Option<[f64; 2]>| {
            last = found.unwrap_or(last);
            last
        };
        Fit { axis: self.axis, means: found.iter().map(carried).collect() }
    }

    /// The two means at a node, under the quartic kernel, if it holds enough particles.
    fn line_at(&self, nodes: &[f64; NODES], node: usize, half_width: f64) -> Option<[f64; 2]> {
        let first = nodes.partition_point(|&k| k <= nodes[node] - half_width);
        let mut plain = [0.0; 4];
        let mut tilted = [0.0; 4];
        let mut spread = 0.0;
        let per_width = 1.0 / half_width;
        for (k, sums) in zip(nodes, &self.sums).skip(first) {
            let x = (k - nodes[node]) * per_width;
            if x >= 1.0 {
                break;
            }
            let kernel = (1.0 - x * x).powi(2);
            plain = from_fn(|i| plain[i] + kernel * sums[i]);
            tilted = from_fn(|i| tilted[i] + kernel * x * sums[i]);
            spread += kernel * x * x * sums[0];
        }
        if plain[3] < ENOUGH_PARTICLES || plain[0] < f64::MIN_POSITIVE {
            return None;
        }
        let mean = [plain[1] / plain[0], plain[2] / plain[0]];
        let centre = tilted[0] / plain[0];
        let variance = spread / plain[0] - centre * centre;
        let line = [0, 1]
            .map(|i| mean[i] - centre * (tilted[i + 1] / plain[0] - centre * mean[i]) / variance);
        // B is a divisor, so the linear correction is dropped if it moves B far.
        let is_sound = variance > 0.02 && (line[1] - mean[1]).abs() <= 0.5 * mean[1].abs();
        Some(if is_sound { line } else { mean })
    }
}

/// The conditional means A and B at each level.
#[derive(Clone)]
pub struct Fit {
    axis: Axis,
    means: Vec<[f64; 2]>,
}

impl Fit {
    /// This fit, changed by the difference between `from` and `to`.
    pub fn moved(&self, [from, to]: [&Self; 2]) -> Self {
        // B is a divisor, so it moves in proportion.
        let moved = |(own, (from, to)): (&[f64; 2], (&[f64; 2], &[f64; 2]))| {
            let ratio = to[1] / from[1];
            [own[0] + to[0] - from[0], own[1] * if ratio.is_normal() { ratio } else { 1.0 }]
        };
        Self {
            axis: self.axis,
            means: zip(&self.means, zip(&from.means, &to.means)).map(moved).collect(),
        }
    }

    pub fn means(&self, k: &Block) -> [Block; 2] {
        let means = &self.means[..NODES];
        let [mut a, mut b] = [ZEROS; 2];
        for (lane, (cell, share)) in self.axis.locate(k).enumerate() {
            [a[lane], b[lane]] =
                from_fn(|i| means[cell][i] + share * (means[cell + 1][i] - means[cell][i]));
        }
        [a, b]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Stream;
    use crate::math::simd::{INDICES, ONES};

    const PARTICLES: usize = 3200 * WIDTH;

    /// The means out to two deviations of 0.1, from particles with a k and another normal draw.
    fn means(add: impl Fn(&mut Bins, &Block, &Block)) -> impl Iterator<Item = [f64; 3]> {
        let mut bins = Bins::new(Axis::new(0.1));
        let mut stream = Stream::new(3, 0);
        for [x, other] in (0..PARTICLES / WIDTH).map(|_| stream.normals()) {
            add(&mut bins, &x.map(|x| 0.1 * x), &other);
        }
        let k = INDICES.map(|i| 0.2 * (i / 15.5 - 1.0));
        let [a, b] = bins.fit(PARTICLES).means(&k);
        (0..WIDTH).map(move |i| [k[i], a[i], b[i]])
    }

    #[test]
    fn weights_tilt_a_conditional_mean() {
        // Under the weight e^(z/2), a standard normal z has the mean 1/2.
        let add = |bins: &mut Bins, k: &Block, z: &Block| {
            bins.add(
                k,
                &z.map(|z| (0.5 * z).exp()),
                [&lanes!(|k, z| 3.0 * k + 0.1 * z), &k.map(f64::exp)],
            );
        };
        assert!(
            means(add)
                .all(|[k, a, b]| (a - 3.0 * k - 0.05).abs() < 6e-3 && (b - k.exp()).abs() < 1e-3)
        );
    }

    #[test]
    fn a_rate_that_moves_with_the_level_adds_twice_their_covariance() {
        let add = |bins: &mut Bins, k: &Block, z: &Block| {
            bins.add(k, &ONES, [&ZEROS, &ONES]);
            bins.add_carry(
                k,
                &ONES,
                &k.map(f64::exp),
                [&lanes!(|k, z| 0.03 + 0.1 * k + 0.005 * z), &ZEROS],
            );
        };
        assert!(means(add).all(|[_, a, _]| (a / 2e-3 - 1.0).abs() < 0.05));
    }
}

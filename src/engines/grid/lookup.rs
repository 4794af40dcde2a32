//! Values of a solved grid at the points of a block of paths, by linear interpolation.
//!
//! It is linear in the spot itself, so a forward and an option deep in the money are exact.

use multiversion::multiversion;

use super::Solution;
use super::axis::Axis;
use super::solution::Region;
use crate::math::simd::{Block, WIDTH, ZEROS, lanes, update};

/// Even bins of a key that rises with the node, such as its logarithm.
const BINS: usize = 2048;

/// Finds the interval of an axis without a search.
struct Finder {
    /// Each interval's start, end and inverse length. The last one has no end.
    intervals: Vec<[f64; 3]>,
    lowest_key: f64,
    bins_a_key: f64,
    first_in_bin: Box<[u16; BINS]>,
}

impl Finder {
    fn new(axis: &Axis, key: fn(f64) -> f64) -> Self {
        let keys: Vec<f64> = axis.nodes.iter().map(|&node| key(node)).collect();
        let mut intervals: Vec<[f64; 3]> = axis
            .nodes
            .array_windows()
            .map(|&[start, end]| [start, end, 1.0 / (end - start)])
            .collect();
        let [start, _, inverse] = intervals.pop().unwrap_or_default();
        intervals.push([start, f64::INFINITY, inverse]);
        let (lowest_key, bins_a_key) = (keys[0], BINS as f64 / (keys[keys.len() - 1] - keys[0]));
        let first = |bin: usize| {
            keys.partition_point(|&key| key <= lowest_key + bin as f64 / bins_a_key)
                .clamp(1, intervals.len()) as u16
                - 1
        };
        Self {
            lowest_key,
            bins_a_key,
            first_in_bin: Box::new(std::array::from_fn(first)),
            intervals,
        }
    }

    /// The interval of a point, and the share of it that lies below.
    #[inline(always)]
    fn find(&self, point: f64, bin: f64) -> (usize, f64) {
        let mut index = usize::from(self.first_in_bin[bin.to_bits() as usize % BINS]);
        // The first step is common, so it is taken without a branch to mispredict.
        index += usize::from(point > self.intervals[index][1]);
        while point > self.intervals[index][1] {
            index += 1;
        }
        let [start, _, inverse] = self.intervals[index];
        (index, (point - start) * inverse)
    }

    /// The bins of `keys` + `offset`, in the low bits of each number.
    fn bins(&self, keys: &Block, offset: f64) -> Block {
        let (scale, shift) = (self.bins_a_key, (offset - self.lowest_key) * self.bins_a_key - 0.5);
        lanes!(|keys| (keys * scale + shift).clamp(0.0, BINS as f64 - 1.0) + (1u64 << 52) as f64)
    }
}

/// Log spots, in units of a mesh's spot, as `paths` + `offset`, with the exponential of each.
pub struct Spots<'a> {
    pub paths: &'a Block,
    pub growth: &'a Block,
    pub offset: f64,
    pub factor: f64,
}

/// Where paths are among the lines of a mesh.
#[derive(Default)]
pub struct Lines {
    /// The line below in both the variance and the rate.
    first: [u32; WIDTH],
    /// The shares of the way to the next variance, and to the next rate.
    shares: [Block; 2],
}

pub struct Lookup {
    pub solution: Solution,
    spot: Finder,
    variance: Finder,
    rate: Finder,
}

impl Lookup {
    pub fn new(solution: Solution) -> Self {
        let mesh = &solution.mesh;
        let (spot, variance, rate) = (
            Finder::new(&mesh.spot, f64::ln),
            Finder::new(&mesh.variance, f64::sqrt),
            Finder::new(&mesh.rate, |z| z),
        );
        Self { solution, spot, variance, rate }
    }

    /// The distances in lines to the next variance and the next rate; zero on an axis of one node.
    fn strides(&self) -> [usize; 2] {
        let mesh = &self.solution.mesh;
        [
            usize::from(mesh.variance.count() > 1),
            usize::from(mesh.rate.count() > 1) * mesh.variance.count(),
        ]
    }

    /// Sets `lines`, which serve every sweep on the same asset and horizon.
    pub fn locate(&self, variance: &Block, z: &Block, lines: &mut Lines) {
        lines.first.fill(0);
        let mut place =
            |axis: usize, finder: &Finder, points: &Block, bins: &Block, stride: usize| {
                for lane in 0..WIDTH {
                    let (index, share) = finder.find(points[lane], bins[lane]);
                    lines.first[lane] += (index * stride) as u32;
                    lines.shares[axis][lane] = share.clamp(-1.0, 2.0);
                }
            };
        let [to_variance, to_rate] = self.strides();
        if to_variance > 0 {
            place(
                0,
                &self.variance,
                variance,
                &self.variance.bins(&lanes!(|variance| variance.sqrt()), 0.0),
                to_variance,
            );
        }
        if to_rate > 0 {
            place(1, &self.rate, z, &self.rate.bins(z, 0.0), to_rate);
        }
    }

    /// Sets `found` to the values in one snapshot, which after the expiry are zero.
    pub fn values(&self, snapshot: usize, spots: &Spots, lines: &Lines, found: &mut Block) {
        let (values, width) =
            (&self.solution.snapshots[snapshot][..], self.solution.mesh.spot.count());
        if values.is_empty() {
            return found.fill(0.0);
        }
        let (bins, unit) = (self.spot.bins(spots.paths, spots.offset), self.solution.unit);
        // All cells are found before any is read, so that the reads can wait for memory together.
        let (mut starts, mut along) = ([0; WIDTH], ZEROS);
        for lane in 0..WIDTH {
            let (index, share) = self.spot.find(spots.growth[lane] * spots.factor, bins[lane]);
            (starts[lane], along[lane]) = (lines.first[lane] as usize * width + index, share);
        }
        let on_plane = |values: &[f32], stride: usize, across: &Block, found: &mut Block| {
            let mut corners = [[0.0; 4]; WIDTH];
            for (corners, &start) in corners.iter_mut().zip(&starts) {
                let cell = &values[start..start + stride + 2];
                corners[..2].copy_from_slice(&cell[..2]);
                corners[2..].copy_from_slice(&cell[stride..]);
            }
            bilinear(&corners, &along, across, unit, found);
        };
        let [in_variance, in_rate] = &lines.shares;
        match self.strides().map(|lines| lines * width) {
            [stride, 0] => on_plane(values, stride, in_variance, found),
            [0, stride] => on_plane(values, stride, in_rate, found),
            [to_variance, to_rate] => {
                let above = &mut { ZEROS };
                on_plane(values, to_variance, in_variance, found);
                on_plane(&values[to_rate..], to_variance, in_variance, above);
                update!(found, |above, in_rate| found + in_rate * (above - found));
            }
        }
    }

    /// One end of the regions of exercise, and its slope in the variance.
    pub fn edge(&self, regions: &[Region], end: usize, lines: &Lines) -> [Block; 2] {
        let ([to_variance, to_rate], [in_variance, in_rate]) = (self.strides(), &lines.shares);
        let on_line = |line: usize| lines.first.map(|first| regions[first as usize + line].0[end]);
        let [lower, upper] =
            [0, to_variance].map(|line| between(&on_line(line), &on_line(line + to_rate), in_rate));
        let variances = self.solution.mesh.variance.count();
        let slope = |lane: usize| {
            (upper[lane] - lower[lane])
                * self.variance.intervals[lines.first[lane] as usize % variances][2]
        };
        [between(&lower, &upper, in_variance), std::array::from_fn(slope)]
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn bilinear(
    corners: &[[f32; 4]; WIDTH],
    along: &Block,
    across: &Block,
    unit: f64,
    found: &mut Block,
) {
    for lane in 0..WIDTH {
        let [a, b, c, d] = corners[lane];
        let (low, high) = (
            f64::from(a) + along[lane] * f64::from(b - a),
            f64::from(c) + along[lane] * f64::from(d - c),
        );
        found[lane] = unit * (low + across[lane] * (high - low));
    }
}

fn between(low: &Block, high: &Block, shares: &Block) -> Block {
    lanes!(|low, high, shares| low + shares * (high - low))
}

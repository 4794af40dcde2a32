//! Locates points on an uneven axis without a search.

use multiversion::multiversion;

use super::axis::Axis;
use super::gather;
use crate::math::elementary::larger;
use crate::math::simd::{WIDE, WideBlock};
use crate::math::single::split;

/// The number of equal bins of the key per interval. Treating the position as linear within each bin adds under a tenth
/// of the error of interpolating between the nodes.
const BINS_AN_INTERVAL: usize = 16;
const MOST_BINS: usize = 1 << 15;

/// An increasing map, with its inverse, under which the nodes of an axis are about evenly spaced.
#[derive(Clone, Copy)]
pub struct Key {
    pub of_node: fn(f64) -> f64,
    pub to_node: fn(f64) -> f64,
}

/// Finds a point's *position*: the index of the node below it, plus the fraction of the way to the next node.
pub struct AxisLocator {
    key: Key,
    nodes: Vec<f64>,
    lowest_key: f64,
    bins_a_key: f64,
    /// The position at each edge of a bin.
    positions: Vec<f32>,
    /// The range that the axis covers, in bins. A point outside it lies past an open end.
    inside: [f32; 2],
}

/// For each point, the index of its interval and how far along that interval it lies, as a fraction.
pub struct Found {
    pub intervals: WideBlock<u32>,
    pub shares: WideBlock<f32>,
    positions: WideBlock<f32>,
}

impl Default for Found {
    fn default() -> Self {
        Self { intervals: [0; WIDE], shares: [0.0; WIDE], positions: [0.0; WIDE] }
    }
}

impl AxisLocator {
    /// `closed` says of each end whether points beyond it are placed on it, instead of being extrapolated.
    pub fn new(axis: &Axis, key: Key, closed: [bool; 2]) -> Self {
        let nodes = axis.nodes.clone();
        let last = axis.count() - 1;
        let bins = (BINS_AN_INTERVAL * last).min(MOST_BINS);
        let [lowest_key, highest_key] = [0, last].map(|end| (key.of_node)(nodes[end]));
        let width = (highest_key - lowest_key) / bins as f64;
        let mut below = 0;
        let index = |edge: usize| {
            let point = (key.to_node)(lowest_key + width * edge as f64);
            below += nodes[below + 1..last].iter().take_while(|&&node| node <= point).count();
            let index = below as f64 + (point - nodes[below]) / (nodes[below + 1] - nodes[below]);
            (index as f32).clamp(0.0, (last as f32).next_down())
        };
        let positions = (0..=bins).filter(|_| last > 0).map(index).collect();
        let inside = [(0, 0.0, f32::MIN), (1, bins as f32, f32::MAX)]
            .map(|(end, open, shut)| if closed[end] { shut } else { open });
        Self { key, nodes, lowest_key, bins_a_key: width.recip(), positions, inside }
    }

    /// Locates the points whose keys are `keys` + `offset`. `first` is added to each interval's index.
    pub fn find(
        &self,
        keys: &WideBlock<f32>,
        offset: f64,
        first: &WideBlock<u32>,
        found: &mut Found,
    ) {
        let Found { intervals, shares, positions } = found;
        // Rounding the shift would move all points alike, and bias a difference between two offsets.
        let shift = (offset - self.lowest_key) * self.bins_a_key;
        let line = [self.bins_a_key, shift - shift.round(), shift.round()].map(|term| term as f32);
        let top = ((self.positions.len() - 1) as f32).next_down();
        let [least, most] = into_bins(keys, line, top, intervals, shares);
        gather::linear(&self.positions, intervals, shares, positions);
        into_intervals(positions, first, intervals, shares);
        if least < self.inside[0] || most > self.inside[1] {
            for (lane, &key) in keys.iter().enumerate() {
                if !(self.inside[0]..=self.inside[1]).contains(&in_bins(key, line)) {
                    let interval = (intervals[lane] - first[lane]) as usize;
                    shares[lane] = self.share(interval, f64::from(key) + offset);
                }
            }
        }
    }

    #[cold]
    fn share(&self, interval: usize, key: f64) -> f32 {
        let share = ((self.key.to_node)(key) - self.nodes[interval]) / self.length(interval);
        share.clamp(-1e30, 1e30) as f32
    }

    pub fn length(&self, interval: usize) -> f64 {
        self.nodes[interval + 1] - self.nodes[interval]
    }
}

#[inline(always)]
fn in_bins(key: f32, [scale, fraction, whole]: [f32; 3]) -> f32 {
    key.mul_add(scale, fraction) + whole
}

/// Converts each key to bins, clamps it from 0 to `top`, and splits it into a bin and a fraction. Returns two unclamped
/// values: any negative one (or else 0), and the largest.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn into_bins(
    keys: &WideBlock<f32>,
    line: [f32; 3],
    top: f32,
    bins: &mut WideBlock<u32>,
    shares: &mut WideBlock<f32>,
) -> [f32; 2] {
    // Read as integers, floats keep their sign, and positive floats keep their order.
    let (mut least, mut most) = (0, 0);
    for lane in 0..WIDE {
        let index = in_bins(keys[lane], line);
        (least, most) = (least.min(index.to_bits() as i32), most.max(index.to_bits() as i32));
        let index = larger(index, 0.0);
        (bins[lane], shares[lane]) = split(if index < top { index } else { top });
    }
    [least, most].map(|bits| f32::from_bits(bits as u32))
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
fn into_intervals(
    positions: &WideBlock<f32>,
    first: &WideBlock<u32>,
    intervals: &mut WideBlock<u32>,
    shares: &mut WideBlock<f32>,
) {
    for lane in 0..WIDE {
        let (interval, share) = split(positions[lane]);
        (intervals[lane], shares[lane]) = (first[lane] + interval, share);
    }
}

#[cfg(test)]
mod tests {
    use super::super::axis::{Focus, focused};
    use super::*;

    #[test]
    fn a_position_leads_back_to_its_point_also_beyond_an_open_end() {
        let keys = focused([-1.0, 1.0], &[Focus { at: 0.1, width: 0.2, weight: 1.0 }], 100);
        let axis = Axis::new(keys.into_iter().map(f64::exp).collect());
        let key = Key { of_node: f64::ln, to_node: f64::exp };
        for (closed, lowest) in [(None, 0.0), (Some(0), axis.nodes[0])] {
            let keys = std::array::from_fn(|i| 2.65 * i as f32 / WIDE as f32);
            let mut found = Found::default();
            AxisLocator::new(&axis, key, [closed.is_some(), false]).find(
                &keys,
                -1.3,
                &[0; _],
                &mut found,
            );
            let Found { intervals: cells, shares, .. } = found;
            for lane in 0..WIDE {
                let [low, high] = [0, 1].map(|side| axis.nodes[cells[lane] as usize + side]);
                let found = low + f64::from(shares[lane]) * (high - low);
                assert!(
                    (found / (f64::from(keys[lane]) - 1.3).exp().max(lowest) - 1.0).abs() < 2e-5,
                    "{lane}"
                );
            }
        }
    }
}

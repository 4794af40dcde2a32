//! Where points lie on an uneven axis, with no search.

use multiversion::multiversion;

use super::axis::Axis;
use crate::math::simd::{SHEAF, Sheaf, update};
use crate::math::single::split;

/// Even bins of the key. Taking the place as linear within each adds under a tenth of the error of
/// interpolating between the nodes.
const BINS_AN_INTERVAL: usize = 16;
const MOST_BINS: usize = 1 << 15;

/// Keys are rounded to whole ticks.
const TICKS_A_BIN: u32 = 1 << 16;

/// What rises with the nodes of an axis, and is about even among them.
#[derive(Clone, Copy)]
pub struct Key {
    pub of_node: fn(f64) -> f64,
    pub to_node: fn(f64) -> f64,
}

/// A *place* is the number of the node below, plus the share of the way to the next.
pub struct Ruler {
    key: Key,
    nodes: Vec<f64>,
    lowest_key: f64,
    ticks_a_key: f64,
    /// At the edges of the bins.
    places: Vec<f32>,
    /// The ticks that need no second look. The others may lie beyond an open end.
    inside: [u32; 2],
}

/// For each point, its interval and the share of that which lies below.
pub struct Found {
    pub intervals: Sheaf<u32>,
    pub shares: Sheaf<f32>,
    ticks: Sheaf<u32>,
    edges: [Sheaf<[f32; 2]>; 1],
}

impl Default for Found {
    fn default() -> Self {
        Self {
            intervals: [0; SHEAF],
            shares: [0.0; SHEAF],
            ticks: [0; SHEAF],
            edges: [[[0.0; 2]; SHEAF]],
        }
    }
}

impl Ruler {
    /// Beyond the `closed` node, which is an end, all points have its place.
    pub fn new(axis: &Axis, key: Key, closed: Option<usize>) -> Self {
        let (nodes, last) = (axis.nodes.clone(), axis.count() - 1);
        let bins = (BINS_AN_INTERVAL * last).min(MOST_BINS);
        let [lowest_key, highest_key] = [0, last].map(|end| (key.of_node)(nodes[end]));
        let (width, mut below) = ((highest_key - lowest_key) / bins as f64, 0);
        let place = |edge: usize| {
            let point = (key.to_node)(lowest_key + width * edge as f64);
            below += nodes[below + 1..last].iter().take_while(|&&node| node <= point).count();
            let place = below as f64 + (point - nodes[below]) / (nodes[below + 1] - nodes[below]);
            (place as f32).clamp(0.0, (last as f32).next_down())
        };
        let places = (0..=bins).filter(|_| last > 0).map(place).collect();
        let top = (bins as u32 * TICKS_A_BIN).saturating_sub(1);
        let inside =
            [u32::from(closed != Some(0)), top.saturating_sub(u32::from(closed != Some(last)))];
        Self { key, nodes, lowest_key, ticks_a_key: f64::from(TICKS_A_BIN) / width, places, inside }
    }

    /// Of the points whose keys are `keys` + `offset`.
    pub fn find(&self, keys: &Sheaf, offset: f64, found: &mut Found) {
        // Adding 2^52 leaves a whole number in the low bits; a cast would have to check its range.
        const WHOLE: f64 = (1u64 << 52) as f64;
        let (Found { intervals, shares, ticks, edges }, [first, last]) = (found, self.inside);
        let (scale, shift) = (self.ticks_a_key, (offset - self.lowest_key) * self.ticks_a_key);
        let top = f64::from((self.places.len() as u32 - 1) * TICKS_A_BIN - 1);
        update!(ticks, |keys| (clamped(keys * scale + shift, top) + WHOLE).to_bits() as u32);
        pairs([&self.places], ticks, |ticks| ticks / TICKS_A_BIN, edges);
        let is_outside = move |ticks: u32| ticks.wrapping_sub(first) > last - first;
        if read_off(ticks, &edges[0], first, intervals, shares) > last - first {
            for lane in (0..SHEAF).filter(|&lane| is_outside(ticks[lane])) {
                shares[lane] = self.share(intervals[lane] as usize, keys[lane] + offset);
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

/// From 0 to `top`, and 0 for NaN.
#[inline(always)]
fn clamped(x: f64, top: f64) -> f64 {
    let x = if x > 0.0 { x } else { 0.0 };
    if x < top { x } else { top }
}

/// Interpolates between the edges of each bin. Returns the most ticks beyond `first`, which wrap round.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn read_off(
    ticks: &Sheaf<u32>,
    edges: &Sheaf<[f32; 2]>,
    first: u32,
    intervals: &mut Sheaf<u32>,
    shares: &mut Sheaf<f32>,
) -> u32 {
    let mut most = 0;
    for lane in 0..SHEAF {
        let along = (ticks[lane] % TICKS_A_BIN) as i32 as f32 * (1.0 / TICKS_A_BIN as f32);
        (intervals[lane], shares[lane]) = split(between(edges[lane], along));
        most = most.max(ticks[lane].wrapping_sub(first));
    }
    most
}

/// From each of some lists of one length: the value at the start of each key, and the one after.
#[inline(never)]
pub fn pairs<const N: usize>(
    lists: [&[f32]; N],
    keys: &Sheaf<u32>,
    start_of: impl Fn(u32) -> u32,
    pairs: &mut [Sheaf<[f32; 2]>; N],
) {
    let lists = lists.map(|list| &list[..lists[0].len()]);
    let last = lists[0].len().checked_sub(2).expect("an axis that moves has two nodes");
    // Eight at a time, so that the loop itself costs little.
    for first in (0..SHEAF).step_by(8) {
        for lane in first..first + 8 {
            let start = start_of(keys[lane]) as usize;
            assert!(start <= last);
            for (pairs, list) in pairs.iter_mut().zip(lists) {
                pairs[lane].copy_from_slice(&list[start..start + 2]);
            }
        }
    }
}

#[inline(always)]
pub fn between([low, high]: [f32; 2], share: f32) -> f32 {
    low + share * (high - low)
}

#[cfg(test)]
mod tests {
    use super::super::axis::{Focus, focused};
    use super::*;

    #[test]
    fn a_place_leads_back_to_its_point_also_beyond_an_open_end() {
        let keys = focused([-1.0, 1.0], &[Focus { at: 0.1, width: 0.2, weight: 1.0 }], 100);
        let axis = Axis::new(keys.into_iter().map(f64::exp).collect());
        let key = Key { of_node: f64::ln, to_node: f64::exp };
        for (closed, lowest) in [(None, 0.0), (Some(0), axis.nodes[0])] {
            let (keys, mut found) = (std::array::from_fn(|i| 0.0207 * i as f64), Found::default());
            Ruler::new(&axis, key, closed).find(&keys, -1.3, &mut found);
            let Found { intervals: cells, shares, .. } = found;
            for lane in 0..SHEAF {
                let [low, high] = [0, 1].map(|side| axis.nodes[cells[lane] as usize + side]);
                let found = low + f64::from(shares[lane]) * (high - low);
                assert!(
                    (found / (keys[lane] - 1.3).exp().max(lowest) - 1.0).abs() < 2e-5,
                    "{lane}"
                );
            }
        }
    }
}

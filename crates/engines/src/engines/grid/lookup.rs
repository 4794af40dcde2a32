//! Values of a solved grid at the points of a wide block of paths, by linear interpolation.
//!
//! It is linear in the spot itself, which suits a forward and an option deep in the money.

use std::convert::identity;

use super::Solution;
use super::gather::{self, between};
use super::locator::{AxisLocator, Found, Key};
use super::solution::Region;
use crate::math::simd::{WIDE, WideBlock, map_in_place, update};

/// The positions of paths among the lines of a mesh, and scratch space for reading their values.
pub struct Lines {
    variance: Found,
    rate: Found,
    /// The index of the line below each path in both variance and rate, and its offset in a snapshot.
    first: WideBlock<u32>,
    starts: WideBlock<u32>,
    spot: Found,
    spare: [WideBlock<f32>; 2],
}

impl Default for Lines {
    fn default() -> Self {
        let [variance, rate, spot] = Default::default();
        let first = [0; WIDE];
        Self { variance, rate, first, starts: first, spot, spare: [[0.0; WIDE]; 2] }
    }
}

pub struct Lookup {
    pub solution: Solution,
    spot: AxisLocator,
    variance: AxisLocator,
    rate: AxisLocator,
}

impl Lookup {
    pub fn new(solution: Solution) -> Self {
        let mesh = &solution.mesh;
        let of_rate =
            |axis| AxisLocator::new(axis, Key { of_node: identity, to_node: identity }, [false; 2]);
        Self {
            spot: AxisLocator::new(
                &mesh.spot,
                Key { of_node: f64::ln, to_node: f64::exp },
                mesh.barriers,
            ),
            variance: match mesh.has_foreign_rate {
                true => of_rate(&mesh.variance),
                false => AxisLocator::new(
                    &mesh.variance,
                    Key { of_node: f64::sqrt, to_node: |root| root * root },
                    [true, false],
                ),
            },
            rate: of_rate(&mesh.rate),
            solution,
        }
    }

    /// The distances in lines to the next variance and the next rate; zero on an axis of one node.
    fn strides(&self) -> [usize; 2] {
        let mesh = &self.solution.mesh;
        [
            usize::from(mesh.variance.count() > 1),
            usize::from(mesh.rate.count() > 1) * mesh.variance.count(),
        ]
    }

    /// Fills `lines`, which can then be used for every PDE problem with the same asset and horizon. `z` and
    /// `foreign` are the rates less their means.
    pub fn locate(
        &self,
        variance: &WideBlock<f32>,
        [z, foreign]: [&WideBlock; 2],
        lines: &mut Lines,
    ) {
        let [to_variance, to_rate] = self.strides();
        let Lines { first, starts, spare: [keys, _], .. } = lines;
        let find = |locator: &AxisLocator, keys: &WideBlock<f32>, found: &mut Found| {
            locator.find(keys, 0.0, &[0; _], found);
            map_in_place(&mut found.shares, |share, _| share.clamp(-1.0, 2.0));
        };
        if to_variance > 0 {
            match self.solution.mesh.has_foreign_rate {
                true => update!(keys, |foreign| foreign as f32),
                false => update!(keys, |variance| variance.sqrt()),
            }
            find(&self.variance, keys, &mut lines.variance);
        }
        if to_rate > 0 {
            update!(keys, |z| z as f32);
            find(&self.rate, keys, &mut lines.rate);
        }
        let (line, plane) = (&lines.variance.intervals, &lines.rate.intervals);
        let width = self.solution.mesh.spot.count() as u32;
        update!(first, |line, plane| line + plane * to_rate as u32);
        update!(starts, |first| first * width);
    }

    /// Sets `found` to the values in one snapshot, or to zero after the expiry. The log spots, relative to the mesh's
    /// spot, are `paths` + `offset`.
    pub fn values(
        &self,
        snapshot: usize,
        paths: &WideBlock<f32>,
        offset: f64,
        lines: &mut Lines,
        found: &mut WideBlock,
    ) {
        let Solution { mesh, snapshots, unit, .. } = &self.solution;
        let values = &snapshots[snapshot][..];
        let width = mesh.spot.count();
        let unit = *unit;
        if values.is_empty() {
            return found.fill(0.0);
        }
        let [to_variance, to_rate] = self.strides().map(|lines| lines * width);
        let Lines { variance, rate, starts, spot, spare: [own, above], .. } = lines;
        self.spot.find(paths, offset, starts, spot);
        let (starts, along) = (&spot.intervals, &spot.shares);
        let bilinear = |values, stride, across, found: &mut _| {
            gather::bilinear(values, stride, starts, [along, across], found)
        };
        match [to_variance, to_rate] {
            [0, 0] => gather::linear(values, starts, along, own),
            [0, _] => bilinear(values, to_rate, &rate.shares, own),
            [_, 0] => bilinear(values, to_variance, &variance.shares, own),
            _ => {
                bilinear(values, to_variance, &variance.shares, own);
                bilinear(&values[to_rate..], to_variance, &variance.shares, above);
                let upwards = &rate.shares;
                update!(own, |above, upwards| between(own, above, upwards));
            }
        }
        update!(found, |own| unit * f64::from(own));
    }

    /// The lower (0) or upper (1) exercise boundary on each path, and its slope in the variance.
    pub fn edge(&self, regions: &[Region], end: usize, lines: &Lines) -> [WideBlock; 2] {
        let [to_variance, to_rate] = self.strides();
        let Lines { variance, rate, first, .. } = lines;
        let on_line = |line: usize| first.map(|first| regions[first as usize + line].0[end]);
        let mixed = |mut low: WideBlock, high: &WideBlock, shares: &WideBlock<f32>| {
            let edge = &mut low;
            update!(edge, |high, shares| edge + f64::from(shares) * (high - edge));
            low
        };
        let at_variance = |line: usize| match to_rate {
            0 => on_line(line),
            _ => mixed(on_line(line), &on_line(line + to_rate), &rate.shares),
        };
        let lower = at_variance(0);
        if to_variance == 0 {
            return [lower, [0.0; WIDE]];
        }
        let upper = at_variance(to_variance);
        let slope = &mut variance.intervals.map(|interval| self.variance.length(interval as usize));
        update!(slope, |lower, upper| (upper - lower) / slope);
        [mixed(lower, &upper, &variance.shares), *slope]
    }
}

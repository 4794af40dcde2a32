//! The copula of a Gaussian kernel density estimate, taken with its own marginals (Prudencio and Jäkel 2021).
//!
//! A kernel is the convolution of two narrower ones, and the trapezoid rule gives that convolution to 1e-12 on a grid
//! of 0.42 bandwidths. So the observations are spread onto such a grid once, and no later work grows with their number
//! (as in Greengard and Lee 2004).

use std::array::from_fn;
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::iter::zip;

use super::grid::{Grid, Row};
use super::{Coupling, Regression};
use crate::math::normals::Normals;
use crate::math::simd::{Block, Column, INDICES, WIDTH, ZEROS, lanes, sum, update};
use crate::math::{Estimate, normal, rising_order};

/// The bandwidths of the kernel and of a narrower kernel. All lengths below are in grid steps.
const BANDWIDTH: f64 = 1.0 / 0.42;
const NARROWER: f64 = FRAC_1_SQRT_2 * BANDWIDTH;

/// No kernel reaches this far. A wider gap between observations is closed to twice it, which leaves
/// the copula as it is.
const REACH: usize = 24;

/// Nodes before the first observation and after the last, so that every window is on the grid.
const MARGIN: usize = REACH + WIDTH / 2 + 1;

/// The grid takes 16 bytes a node.
const MAX_NODES: usize = 4_000_000;

const ACCURACY: f64 = 4e-12;
const MAX_NEWTON_STEPS: usize = 60;

/// The first node of the window around a position, and each node's distance to the position in units of `width`.
fn window(position: f64, width: f64) -> (usize, Block) {
    let first = position as usize + 1 - WIDTH / 2;
    let offset = position - first as f64;
    let per_width = 1.0 / width;
    (first, INDICES.map(|i| (offset - i) * per_width))
}

/// For each node in the window around a position, the density of that node's kernel at the position.
fn kernels(position: f64) -> (usize, Block) {
    let (first, distances) = window(position, NARROWER);
    (first, lanes!(|distances| normal::density(distances) * (1.0 / NARROWER)))
}

/// The weights that turn running totals over the nodes into the mass below a position.
fn steps(position: f64, width: f64) -> (usize, Block) {
    let (first, distances) = window(position, width);
    let below = lanes!(|distances| normal::cdf(distances));
    (first, from_fn(|i| below[i] - below.get(i + 1).unwrap_or(&0.0)))
}

fn block(values: &[f64], first: usize) -> &Block {
    values[first..].first_chunk().unwrap_or(&ZEROS)
}

fn dot(values: &[f64], (first, weights): &(usize, Block)) -> f64 {
    let values = block(values, *first);
    sum(&from_fn(|i| values[i] * weights[i]))
}

struct Axis {
    /// For each node: its mass, the total mass before it, and the total mass from it onwards.
    masses: Vec<f64>,
    before: Vec<f64>,
    from: Vec<f64>,
    /// The normal score at each node.
    scores: Vec<f64>,
    /// For each node, the running totals of its mass along the other axis.
    totals: Vec<Vec<f64>>,
}

impl Axis {
    fn new(mut totals: Vec<Vec<f64>>) -> Self {
        let running = |total: &mut f64, &mass: &f64| {
            *total += mass;
            Some(*total)
        };
        totals.iter_mut().for_each(|row| *row = row.iter().scan(0.0, running).collect());
        let masses: Vec<f64> = totals.iter().map(|row| row[row.len() - 1]).collect();
        let before = [0.0].iter().chain(&masses).scan(0.0, running).collect();
        let mut from: Vec<f64> = masses.iter().rev().scan(0.0, running).collect();
        from.reverse();
        let mut axis = Self { masses, before, from, scores: Vec::new(), totals };
        axis.scores = (0..axis.masses.len()).map(|node| axis.score(node as f64)).collect();
        axis
    }

    fn inside(&self, position: f64) -> f64 {
        position.clamp((MARGIN - REACH) as f64, (self.masses.len() - 1 - MARGIN + REACH) as f64)
    }

    fn score(&self, position: f64) -> f64 {
        let (first, distances) = window(self.inside(position), NARROWER);
        let lower = self.before[first + WIDTH / 2] < 0.5;
        let (side, beyond) =
            if lower { (1.0, self.before[first]) } else { (-1.0, self.from[first + WIDTH]) };
        let shares = lanes!(|distances| normal::cdf(side * distances));
        side * normal::quantile(beyond + dot(&self.masses, &(first, shares)))
    }

    /// The grid position that has this score, found by Newton's method within the cell that holds it.
    fn place(&self, score: f64) -> f64 {
        let next = self.scores.partition_point(|&own| own < score);
        if next == 0 || next == self.scores.len() {
            return self.inside(next as f64);
        }
        let [mut low, mut high] = [next - 1, next].map(|node| node as f64);
        let mut place =
            low + (score - self.scores[next - 1]) / (self.scores[next] - self.scores[next - 1]);
        for _ in 0..MAX_NEWTON_STEPS {
            let reached = self.score(place);
            let step =
                (score - reached) * normal::density(reached) / dot(&self.masses, &kernels(place));
            if step.abs() < 1e-6 {
                return self.inside(place + step);
            }
            *(if reached < score { &mut low } else { &mut high }) = place;
            place = if (low..high).contains(&(place + step)) {
                place + step
            } else {
                0.5 * (low + high)
            };
        }
        place
    }

    /// The running totals along the other axis from `first` on, at the position whose kernels are given.
    fn totals_at(&self, (start, kernels): &(usize, Block), first: usize) -> Block {
        let mut found = ZEROS;
        for (row, &kernel) in zip(&self.totals[*start..], kernels) {
            let found = &mut found;
            let row = *block(row, first);
            update!(found, |row| found + kernel * row);
        }
        found
    }

    /// The mass on each node of the other axis, from running totals.
    fn spread(totals: &[f64]) -> impl Iterator<Item = f64> {
        zip(totals, [0.0].iter().chain(totals)).map(|(total, before)| total - before)
    }
}

pub struct Kernel {
    pub bandwidths: [f64; 2],
    /// If the bandwidths apply to normal scores: the rule-of-thumb bandwidths in the observations' own units.
    pub in_units: Option<[f64; 2]>,
    /// The observations, on the grid.
    positions: Vec<[f64; 2]>,
    axes: [Axis; 2],
    /// Kendall's tau of the estimate.
    tau: f64,
}

impl Kernel {
    /// Azzalini's (1981) rule for a distribution function, which is what a price depends on. It
    /// weakens a correlation far less than a rule for a density would.
    pub fn default_bandwidth(column: &[f64]) -> f64 {
        let (mut sorted, count) = (column.to_vec(), column.len() as f64);
        sorted.sort_by(f64::total_cmp);
        let mean = sorted.iter().sum::<f64>() / count;
        let deviation = (sorted.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt();
        let quartiles = (sorted[3 * sorted.len() / 4] - sorted[sorted.len() / 4]) / 1.349;
        let spread = if quartiles > 0.0 { deviation.min(quartiles) } else { deviation };
        spread * (1.3 / count.cbrt()).max(0.08)
    }

    /// Gives `None` if the bandwidths are so narrow that the grid would be too large.
    pub fn new(mut rows: Vec<[f64; 2]>, bandwidths: [f64; 2]) -> Option<Self> {
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        let mut positions = vec![[MARGIN as f64; 2]; rows.len()];
        let sizes = [0, 1].map(|axis| {
            let order = rising_order(&rows, |row| row[axis]);
            let per_step = BANDWIDTH / bandwidths[axis];
            let mut anchor = order[0];
            for &[before, row] in order.array_windows() {
                let furthest = positions[before][axis] + 2.0 * REACH as f64;
                let position =
                    positions[anchor][axis] + (rows[row][axis] - rows[anchor][axis]) * per_step;
                positions[row][axis] = position.min(furthest);
                anchor = if position > furthest { row } else { anchor };
            }
            positions[order[order.len() - 1]][axis] as usize + MARGIN + 2
        });
        if sizes[0] * sizes[1] > MAX_NODES {
            return None;
        }
        let mut masses = vec![vec![0.0; sizes[1]]; sizes[0]];
        for position in &positions {
            let [(start, across), (first, along)] = position.map(kernels);
            for (row, weight) in zip(&mut masses[start..], across) {
                let weight = weight / rows.len() as f64;
                zip(&mut row[first..], &along).for_each(|(mass, along)| *mass += weight * along);
            }
        }
        let turned = (0..sizes[1]).map(|j| masses.iter().map(|row| row[j]).collect()).collect();
        let axes = [masses, turned].map(Axis::new);
        Some(Self { bandwidths, in_units: None, positions, tau: kendall_tau(&axes), axes })
    }

    pub fn regression<'a>(&'a self, of: &(dyn Fn(&Block) -> Block + Sync)) -> Regression<'a> {
        // The function is smoothed by the second kernel on two grids between the nodes.
        let [first, second] = &self.axes;
        let nodes = second.masses.len();
        let smoothed = |offsets: [f64; 2]| {
            let mut means = vec![0.0; nodes];
            for offset in offsets {
                let places: Vec<f64> =
                    (WIDTH / 2..nodes - WIDTH / 2).map(|node| node as f64 + offset).collect();
                let values =
                    Column::new(&places).map(|places| of(&places.map(|place| second.score(place))));
                for (&place, value) in zip(&places, values.values()) {
                    let (start, weights) = kernels(place);
                    zip(&mut means[start..], weights)
                        .for_each(|(mean, weight)| *mean += 0.5 * weight * value);
                }
            }
            let weighted = |row: &Vec<f64>| {
                zip(Axis::spread(row), &means).map(|(mass, mean)| mass * mean).sum()
            };
            first.totals.iter().map(weighted).collect::<Vec<f64>>()
        };
        let sums = [[0.0, 0.5], [0.25, 0.75]].map(smoothed);
        Box::new(move |scores, _| {
            scores.map(|score| {
                let kernels = kernels(first.place(score));
                let [a, b] =
                    sums.each_ref().map(|sums| dot(sums, &kernels) / dot(&first.masses, &kernels));
                Estimate::new(0.5 * (a + b), 0.5 * (a - b).abs() + ACCURACY * a.abs())
            })
        })
    }

    /// The joint density and the two marginal densities at a pair of grid positions.
    fn densities(&self, given: usize, positions: [f64; 2]) -> [f64; 3] {
        let [own, other] = positions.map(kernels);
        let axis = &self.axes[given];
        let [totals, before] = [other.0, other.0 - 1].map(|first| axis.totals_at(&own, first));
        let joint = sum(&from_fn(|i| (totals[i] - before[i]) * other.1[i]));
        [joint, dot(&axis.masses, &own), dot(&self.axes[1 - given].masses, &other)]
    }

    pub fn density(&self, first: &Block, second: &Block) -> Block {
        from_fn(|i| {
            let [joint, a, b] =
                self.densities(0, [self.axes[0].place(first[i]), self.axes[1].place(second[i])]);
            joint / (a * b)
        })
    }

    pub fn sample(&self, normals: &mut Normals) -> [Block; 2] {
        let (noise, [picks, _]) = (normals.doubles(), normals.doubles());
        let count = self.positions.len();
        let picked = picks.map(|pick| {
            self.positions[((normal::cdf(pick) * count as f64) as usize).min(count - 1)]
        });
        [0, 1].map(|axis| {
            from_fn(|i| self.axes[axis].score(picked[i][axis] + BANDWIDTH * noise[axis][i]))
        })
    }

    /// The trapezoid rule with variable `given` first, and `fineness` nodes to a bandwidth.
    pub(super) fn grid(&self, given: usize, fineness: f64) -> Grid {
        let step = BANDWIDTH / fineness;
        let [own, other] = [&self.axes[given], &self.axes[1 - given]];
        let positions = |axis: &Axis| {
            let [low, high] = [0.0, f64::MAX].map(|end| axis.inside(end));
            (0..((high - low) / step) as usize).map(move |i| low + step * i as f64)
        };
        let windows: Vec<(usize, Block)> = positions(other).map(kernels).collect();
        let padded = |mut values: Vec<f64>| {
            values.resize(values.len().next_multiple_of(WIDTH), 0.0);
            Column::new(&values)
        };
        let seconds = padded(positions(other).map(|position| other.score(position)).collect());
        let row = |position: f64| {
            let (start, across) = kernels(position);
            let mut masses = vec![0.0; other.masses.len()];
            for (totals, weight) in zip(&own.totals[start..], across) {
                zip(&mut masses, Axis::spread(totals))
                    .for_each(|(sum, mass)| *sum += weight * mass);
            }
            let weights = windows.iter().map(|window| step * step * dot(&masses, window)).collect();
            Row { first: own.score(position), seconds: seconds.clone(), weights: padded(weights) }
        };
        Grid(positions(own).map(row).collect())
    }
}

/// 4 P(one draw is below another in both) − 1, where two narrower kernels blur each difference.
fn kendall_tau([first, second]: &[Axis; 2]) -> f64 {
    let (_, weights) = steps(WIDTH as f64, SQRT_2 * NARROWER);
    let below = |totals: &[f64], node: usize| dot(totals, &(node + 1 - WIDTH / 2, weights));
    let inner = |axis: &Axis| WIDTH / 2..axis.masses.len() - WIDTH / 2;
    let at = |i: usize, j: usize| {
        below(&first.totals[i], j) * (second.masses[j] - below(&second.totals[j], i))
    };
    let total: f64 = inner(first).map(|i| inner(second).map(|j| at(i, j)).sum::<f64>()).sum();
    (4.0 * total - 1.0).clamp(-1.0, 1.0)
}

impl Coupling for Kernel {
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block {
        let [axis, across] = [&self.axes[given], &self.axes[1 - given]];
        from_fn(|i| {
            let kernels = kernels(axis.place(own[i]));
            let (first, weights) = steps(across.place(other[i]), NARROWER);
            dot(&axis.totals_at(&kernels, first), &(0, weights)) / dot(&axis.masses, &kernels)
        })
    }

    fn kendall_tau(&self) -> f64 {
        self.tau
    }

    fn rounding(&self) -> f64 {
        // Integrating a density's ripple leaves less than this share of it.
        ACCURACY / 8.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Stream;

    #[test]
    fn the_grid_gives_the_sums_over_observations_with_an_outlier_among_them() {
        let [x, noise] = Stream::new(3, 0).normals();
        let mut rows: Vec<[f64; 2]> = zip(x, noise).map(|(x, noise)| [x, x + noise]).collect();
        rows.push([1e6, -40.0]);
        let [hx, hy] = [0.3, 0.5];
        let n = rows.len() as f64;
        let kernel = Kernel::new(rows.clone(), [hx, hy]).unwrap();
        let mean =
            |of: &dyn Fn(f64, f64) -> f64| rows.iter().map(|&[x, y]| of(x, y)).sum::<f64>() / n;
        for [a, b] in [[0.2, -0.7], [-2.9, -3.0], [1e6 + 0.1, -40.3]] {
            let scores =
                [mean(&|x, _| normal::cdf((a - x) / hx)), mean(&|_, y| normal::cdf((b - y) / hy))]
                    .map(|p| [normal::quantile(p); WIDTH]);
            let expected = mean(&|x, y| normal::density((a - x) / hx) * normal::cdf((b - y) / hy))
                / mean(&|x, _| normal::density((a - x) / hx));
            assert!((kernel.conditional(0, &scores[0], &scores[1])[0] - expected).abs() < 1e-10);
        }
        let both_below = mean(&|a, b| {
            mean(&|x, y| {
                normal::cdf((a - x) / (SQRT_2 * hx)) * normal::cdf((b - y) / (SQRT_2 * hy))
            })
        });
        assert!((kernel.kendall_tau() - (4.0 * both_below - 1.0)).abs() < 1e-9);
    }
}

//! Ranks and rank statistics, with ties, in O(n log n).

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Context, Result};
use crate::math::normal;
use crate::math::simd::{Column, lanes};

/// How two series move together.
#[derive(Debug, Serialize, ToSchema)]
pub struct Dependence {
    /// The linear correlation of the returns, from -1 to 1.
    pub pearson: f64,
    /// Kendall's tau-b, which allows for ties, from -1 to 1.
    pub kendall_tau: f64,
    /// The correlation of the average ranks, from -1 to 1.
    pub spearman_rho: f64,
    /// Empirical tail dependence at each of `tail_levels`.
    pub tail: Vec<Tail>,
}

/// How often the first series is in a tail when the second is (Chauhan 2009, §1.3).
#[derive(Debug, Serialize, ToSchema)]
pub struct Tail {
    /// The probability that bounds the tail.
    pub u: f64,
    /// The share, from 0 to 1, in the lower tail. Left out if that tail holds no row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower: Option<f64>,
    /// The share, from 0 to 1, in the upper tail. Left out if that tail holds no row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upper: Option<f64>,
}

/// Rows in sorted order, so that the order in which they came can never change a digit.
pub struct Sample {
    columns: [Vec<f64>; 2],
    ranked: [Ranked; 2],
}

impl Sample {
    /// Neither column may be constant.
    pub fn new(mut rows: Vec<[f64; 2]>, context: &Context) -> Result<Self> {
        // Adding zero makes -0 and 0 one value.
        rows.as_flattened_mut().iter_mut().for_each(|value| *value += 0.0);
        rows.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        context.poll()?;
        let columns = [0, 1].map(|i| Vec::from_iter(rows.iter().map(|row| row[i])));
        let ranked = columns.each_ref().map(|own| Ranked::new(own));
        context.poll().map(|()| Self { columns, ranked })
    }

    pub fn rows(&self) -> usize {
        self.columns[0].len()
    }

    pub(super) fn column(&self, index: usize) -> &[f64] {
        &self.columns[index]
    }

    pub(super) fn scores(&self) -> [Column; 2] {
        self.ranked.each_ref().map(Ranked::scores)
    }

    pub fn dependence(&self, tail_levels: &[f64]) -> Dependence {
        let total = self.rows() as f64 + 1.0;
        let ranks = self.ranked.each_ref().map(Ranked::ranks);
        let share = |in_tail: &dyn Fn(f64) -> bool| {
            let rows = ranks[0].iter().zip(&ranks[1]).filter(|(_, second)| in_tail(**second));
            let (both, second) = rows.fold((0, 0), |(both, second), (&first, _)| {
                (both + u32::from(in_tail(first)), second + 1)
            });
            (second > 0).then(|| f64::from(both) / f64::from(second))
        };
        let tail = |&u: &f64| Tail {
            u,
            lower: share(&|rank| rank / total < u),
            upper: share(&|rank| (total - rank) / total < u),
        };
        Dependence {
            pearson: correlation(&self.columns),
            kendall_tau: self.ranked[0].kendall_tau(&self.ranked[1]),
            spearman_rho: correlation(&ranks),
            tail: tail_levels.iter().map(tail).collect(),
        }
    }
}

/// The order of one series' values.
pub struct Ranked {
    /// The rows by rising value.
    order: Vec<u32>,
    /// For each row, the number of rows with a smaller value.
    below: Vec<u32>,
    /// The parts of `order` that are tied.
    ties: Vec<Range<usize>>,
}

impl Ranked {
    pub fn new(values: &[f64]) -> Self {
        let mut sorted = Vec::from_iter(values.iter().copied().zip(0..));
        sorted.sort_unstable_by(|a: &(f64, u32), b| a.0.total_cmp(&b.0));
        let (mut below, mut ties, mut before) = (vec![0; values.len()], Vec::new(), 0);
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            run.iter().for_each(|&(_, row)| below[row as usize] = before as u32);
            ties.extend((run.len() > 1).then_some(before..before + run.len()));
            before += run.len();
        }
        Self { order: sorted.into_iter().map(|(_, row)| row).collect(), below, ties }
    }

    /// Each row's rank, from 1. Ties share their mean rank.
    pub fn ranks(&self) -> Vec<f64> {
        let mut ranks = Vec::from_iter(self.below.iter().map(|&own| f64::from(own) + 1.0));
        for tie in &self.ties {
            let rank = 0.5 * (tie.start + tie.end + 1) as f64;
            self.order[tie.clone()].iter().for_each(|&row| ranks[row as usize] = rank);
        }
        ranks
    }

    /// The normal scores of the pseudo-observations, rank / (n + 1).
    pub(super) fn scores(&self) -> Column {
        let total = self.order.len() as f64 + 1.0;
        Column::new(&self.ranks())
            .map(|rank| lanes!(|rank| normal::score(rank / total, (total - rank) / total)))
    }

    /// Tau-b, or 0 if a series is constant. In our order a discordant pair is an inversion of the other (Knight 1966).
    pub(super) fn kendall_tau(&self, other: &Self) -> f64 {
        let mut others = Vec::from_iter(self.order.iter().map(|&row| other.below[row as usize]));
        let mut tied_in_both = 0.0;
        for tie in &self.ties {
            let run = &mut others[tie.clone()];
            run.sort_unstable();
            tied_in_both += run.chunk_by(u32::eq).map(|run| pairs(run.len())).sum::<f64>();
        }
        let all = pairs(others.len());
        let [first, second] =
            [self, other].map(|own| own.ties.iter().map(|tie| pairs(tie.len())).sum::<f64>());
        let untied = all - first - second + tied_in_both;
        let tau = (untied - 2.0 * inversions(&others)) / ((all - first) * (all - second)).sqrt();
        if tau.is_nan() { 0.0 } else { tau.clamp(-1.0, 1.0) }
    }
}

fn pairs(count: usize) -> f64 {
    0.5 * count as f64 * (count as f64 - 1.0)
}

/// The pairs that fall, among values under their own count. Each node of a binary tree counts the values that have gone
/// to its right. Every value passes all its levels, so no branch depends on the data.
fn inversions(values: &[u32]) -> f64 {
    let leaves = values.len().next_power_of_two();
    let (mut tree, mut total) = (vec![0_u32; leaves], 0);
    for &value in values {
        let (mut node, mut larger) = (leaves + value as usize, 0);
        for _ in 0..leaves.ilog2() {
            let is_right = node as u32 & 1;
            node /= 2;
            larger += tree[node] & is_right.wrapping_sub(1);
            tree[node] += is_right;
        }
        total += u64::from(larger);
    }
    total as f64
}

/// Each row's rank in a column, from 1. Ties share their mean rank.
pub fn ranks(rows: &[[f64; 2]], column: usize) -> Vec<f64> {
    Ranked::new(&Vec::from_iter(rows.iter().map(|row| row[column]))).ranks()
}

/// The mean and the root-mean-square distance from it, safe from underflow.
pub(super) fn mean_and_deviation(values: &[f64]) -> [f64; 2] {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let unit = values.iter().fold(0.0, |most, value| (value - mean).abs().max(most));
    let squares: f64 = values.iter().map(|value| ((value - mean) / unit).powi(2)).sum();
    [mean, unit * (squares / count).sqrt()]
}

fn correlation([xs, ys]: &[Vec<f64>; 2]) -> f64 {
    let [[x_mean, x_unit], [y_mean, y_unit]] = [xs, ys].map(|values| mean_and_deviation(values));
    let products: f64 =
        xs.iter().zip(ys).map(|(x, y)| (x - x_mean) / x_unit * ((y - y_mean) / y_unit)).sum();
    (products / xs.len() as f64).clamp(-1.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Stream;

    #[test]
    fn kendalls_tau_equals_the_count_over_all_pairs_despite_ties() {
        let mut stream = Stream::new(3, 0);
        let draws = (0..6).flat_map(|_| {
            let [x, noise] = stream.normals();
            x.into_iter().zip(noise)
        });
        let rows: Vec<[f64; 2]> =
            draws.map(|(x, noise)| [(2.0 * x).round(), (x + noise).round()]).collect();
        let total = |i: usize, j: usize| -> f64 {
            let sign = |a: &[f64; 2], b: &[f64; 2], k: usize| {
                f64::from(a[k] > b[k]) - f64::from(a[k] < b[k])
            };
            rows.iter().flat_map(|a| rows.iter().map(move |b| sign(a, b, i) * sign(a, b, j))).sum()
        };
        let expected = total(0, 1) / (total(0, 0) * total(1, 1)).sqrt();
        assert!(
            (Sample::new(rows, &Context::default()).unwrap().dependence(&[]).kendall_tau
                - expected)
                .abs()
                < 1e-15
        );
    }
}

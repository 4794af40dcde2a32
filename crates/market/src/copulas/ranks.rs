//! A sample of pairs and its rank statistics, with ties, in O(n log n).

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
    /// Ranks start at 1, and tied values share their average rank.
    ranks: [Vec<f64>; 2],
    kendall_tau: f64,
}

impl Sample {
    /// Neither column may be constant.
    pub fn new(mut rows: Vec<[f64; 2]>, context: &Context) -> Result<Self> {
        // Adding zero makes -0 and 0 one value.
        rows.as_flattened_mut().iter_mut().for_each(|value| *value += 0.0);
        rows.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        context.poll()?;
        let by_first: Vec<(f64, usize)> = rows.iter().map(|row| row[0]).zip(0..).collect();
        let by_second = sorted_column(&rows, 1);
        context.poll()?;

        // Knight (1966): in this order a discordant pair is an inversion of the second column.
        let all = pairs(rows.len());
        let [tied_first, tied_second] =
            [&by_first, &by_second].map(|sorted| tied_pairs(sorted, |a, b| a.0 == b.0));
        let untied = all - tied_first - tied_second + tied_pairs(&rows, |a, b| a == b);
        let discordant = inversions(by_second.iter().map(|&(_, row)| row));
        let kendall_tau =
            (untied - 2.0 * discordant) / ((all - tied_first) * (all - tied_second)).sqrt();
        context.poll()?;

        Ok(Self {
            columns: [0, 1].map(|i| rows.iter().map(|row| row[i]).collect()),
            ranks: [&by_first, &by_second].map(|sorted| average_ranks(sorted)),
            kendall_tau: kendall_tau.clamp(-1.0, 1.0),
        })
    }

    pub fn rows(&self) -> usize {
        self.columns[0].len()
    }

    pub(super) fn column(&self, index: usize) -> &[f64] {
        &self.columns[index]
    }

    /// The normal scores of the pseudo-observations, rank / (n + 1).
    pub(super) fn scores(&self) -> [Column; 2] {
        let total = self.rows() as f64 + 1.0;
        let scores = |ranks: &Vec<f64>| {
            Column::new(ranks)
                .map(|rank| lanes!(|rank| normal::score(rank / total, (total - rank) / total)))
        };
        self.ranks.each_ref().map(scores)
    }

    pub fn dependence(&self, tail_levels: &[f64]) -> Dependence {
        let total = self.rows() as f64 + 1.0;
        let share = |in_tail: &dyn Fn(f64) -> bool| {
            let rows =
                self.ranks[0].iter().zip(&self.ranks[1]).filter(|(_, second)| in_tail(**second));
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
            kendall_tau: self.kendall_tau,
            spearman_rho: correlation(&self.ranks),
            tail: tail_levels.iter().map(tail).collect(),
        }
    }
}

fn pairs(count: usize) -> f64 {
    0.5 * count as f64 * (count as f64 - 1.0)
}

fn tied_pairs<T>(sorted: &[T], equal: impl Fn(&T, &T) -> bool) -> f64 {
    sorted.chunk_by(equal).map(|run| pairs(run.len())).sum()
}

/// The pairs out of order in a permutation, counted with a Fenwick tree.
fn inversions(permutation: impl ExactSizeIterator<Item = usize>) -> f64 {
    let mut tree = vec![0u32; permutation.len() + 1];
    let mut total = 0;
    for (seen, value) in permutation.enumerate() {
        let (mut node, mut smaller) = (value, 0);
        while node > 0 {
            smaller += u64::from(tree[node]);
            node &= node - 1;
        }
        total += seen as u64 - smaller;
        node = value + 1;
        while node < tree.len() {
            tree[node] += 1;
            node += node & node.wrapping_neg();
        }
    }
    total as f64
}

/// A column's values in order, each with its row.
fn sorted_column(rows: &[[f64; 2]], column: usize) -> Vec<(f64, usize)> {
    let mut sorted: Vec<(f64, usize)> = rows.iter().map(|row| row[column]).zip(0..).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    sorted
}

/// Each row's rank in a column, from 1. Ties share their mean rank.
pub fn ranks(rows: &[[f64; 2]], column: usize) -> Vec<f64> {
    average_ranks(&sorted_column(rows, column))
}

fn average_ranks(sorted: &[(f64, usize)]) -> Vec<f64> {
    let mut ranks = vec![0.0; sorted.len()];
    let mut before = 0;
    for run in sorted.chunk_by(|a, b| a.0 == b.0) {
        let rank = before as f64 + 0.5 * (run.len() + 1) as f64;
        run.iter().for_each(|&(_, row)| ranks[row] = rank);
        before += run.len();
    }
    ranks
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
            (Sample::new(rows, &Context::default()).unwrap().kendall_tau - expected).abs() < 1e-15
        );
    }
}

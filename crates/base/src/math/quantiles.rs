//! Quantiles of a sample, without sorting it.

use super::Estimate;
use super::simd::fused;

/// The size of the pilot sample that brackets the quantiles of a large sample.
const PILOT: usize = 2048;

/// The quantile at each level, with its standard error: half the distance between the order
/// statistics one binomial deviation to each side. The sample must not be empty if there are levels.
pub fn quantiles(sample: &mut [f32], levels: &[f64]) -> Vec<Estimate> {
    let count = sample.len() as f64;
    let ranks_of = |level: &f64| {
        let spread = (count * level * (1.0 - level)).sqrt().max(1.0);
        [-spread, 0.0, spread]
            .map(|shift| (count * level + shift).ceil().clamp(1.0, count) as usize - 1)
    };
    let read = |[low, middle, high]: [f32; 3]| {
        Estimate::new(f64::from(middle), 0.5 * (f64::from(high) - f64::from(low)))
    };
    let wanted: Vec<[usize; 3]> = levels.iter().map(ranks_of).collect();
    let found = by_brackets(sample, &wanted).unwrap_or_else(|| {
        let mut ranks = wanted.concat();
        ranks.sort_unstable();
        ranks.dedup();
        settle(sample, 0, &ranks);
        wanted.iter().map(|ranks| ranks.map(|rank| sample[rank])).collect()
    });
    found.into_iter().map(read).collect()
}

/// Floyd and Rivest (1975): the start of the sample brackets each quantile, and only what lies within the
/// bracket is ordered. Gives `None` if a bracket misses, or if this would not pay.
fn by_brackets(sample: &[f32], wanted: &[[usize; 3]]) -> Option<Vec<[f32; 3]>> {
    let mut pilot =
        sample.get(..PILOT).filter(|_| sample.len() > 8 * PILOT && wanted.len() < 8)?.to_vec();
    let of_level = |ranks: &[usize; 3]| {
        let level = ranks[1] as f64 / sample.len() as f64;
        let reach = 5.0 * (PILOT as f64 * level * (1.0 - level)).sqrt() + 5.0;
        let [low, high] = [-reach, reach].map(|shift| {
            let rank = usize::try_from((PILOT as f64 * level + shift) as isize).ok();
            rank.filter(|&rank| rank < PILOT)
                .map(|rank| *pilot.select_nth_unstable_by(rank, f32::total_cmp).1)
                .unwrap_or(f32::INFINITY.copysign(shift as f32))
        });
        let mut below = 0;
        let mut up_to = 0;
        let mut between = Vec::new();
        fused! {
            // Ties with the lower end are only counted: half of all exposures may be zero.
            for chunk in sample.chunks(u32::BITS as usize) {
                let mut inside = 0u32;
                for (lane, &value) in chunk.iter().enumerate() {
                    inside |= u32::from((value > low) & (value <= high)) << lane;
                }
                while inside != 0 {
                    between.push(chunk[inside.trailing_zeros() as usize]);
                    inside &= inside - 1;
                }
            }
            for chunk in sample.chunks(1 << 16) {
                below += chunk.iter().map(|&value| u32::from(value < low)).sum::<u32>() as usize;
                up_to += chunk.iter().map(|&value| u32::from(value <= low)).sum::<u32>() as usize;
            }
        }
        let mut at = |rank: usize| match rank.checked_sub(up_to) {
            Some(index) => (index < between.len())
                .then(|| *between.select_nth_unstable_by(index, f32::total_cmp).1),
            None => (rank >= below).then_some(low),
        };
        Some([at(ranks[0])?, at(ranks[1])?, at(ranks[2])?])
    };
    wanted.iter().map(of_level).collect()
}

/// Moves the values of these increasing ranks to their sorted indices. `part` starts at the rank `first`.
fn settle(part: &mut [f32], first: usize, ranks: &[usize]) {
    let middle = first + part.len() / 2;
    let Some(chosen) = (0..ranks.len()).min_by_key(|&i| ranks[i].abs_diff(middle)) else { return };
    let (below, _, above) = part.select_nth_unstable_by(ranks[chosen] - first, f32::total_cmp);
    settle(below, first, &ranks[..chosen]);
    settle(above, ranks[chosen] + 1, &ranks[chosen + 1..]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_give_what_sorting_does_also_with_ties() {
        let sample: Vec<f32> =
            (0..50_000).map(|i| (f64::from(i).powi(2).sin() as f32).max(0.0)).collect();
        let wanted =
            [[0, 0, 1], [900, 1000, 1100], [24_900, 25_000, 25_100], [49_998, 49_999, 49_999]];
        let mut sorted = sample.clone();
        sorted.sort_by(f32::total_cmp);
        assert_eq!(
            by_brackets(&sample, &wanted).unwrap(),
            wanted.map(|ranks| ranks.map(|rank| sorted[rank]))
        );
        assert_eq!(by_brackets(&sorted, &[[40_000; 3]]), None);
    }

    #[test]
    fn a_shuffled_range_gives_its_ranks() {
        let mut sample: Vec<f32> = (0..10_000).map(|i| (i * 7919 % 10_000 + 1) as f32).collect();
        let found = quantiles(&mut sample, &[0.9, 0.0, 0.5]);
        assert_eq!(
            [found[0].value, found[1].value, found[2].value, found[2].error],
            [9000.0, 1.0, 5000.0, 50.0]
        );
    }
}

//! Quantiles of a sample, without sorting it.

use super::Estimate;

/// The quantile at each level, with its standard error: half the distance between the order
/// statistics one binomial deviation to each side. The sample must not be empty if there are levels.
pub fn quantiles(sample: &mut [f32], levels: &[f64]) -> Vec<Estimate> {
    let count = sample.len() as f64;
    let ranks_of = |level: &f64| {
        let spread = (count * level * (1.0 - level)).sqrt().max(1.0);
        [-spread, 0.0, spread]
            .map(|shift| (count * level + shift).ceil().clamp(1.0, count) as usize - 1)
    };
    let mut ranks: Vec<usize> = levels.iter().flat_map(ranks_of).collect();
    ranks.sort_unstable();
    ranks.dedup();
    settle(sample, 0, &ranks);
    let read = |[low, middle, high]: [f64; 3]| Estimate::new(middle, 0.5 * (high - low));
    levels.iter().map(|level| read(ranks_of(level).map(|rank| f64::from(sample[rank])))).collect()
}

/// Puts the values of these rising ranks in their places. `part` starts at the rank `first`.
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
    fn a_shuffled_range_gives_its_ranks() {
        let mut sample: Vec<f32> = (0..10_000).map(|i| (i * 7919 % 10_000 + 1) as f32).collect();
        let found = quantiles(&mut sample, &[0.9, 0.0, 0.5]);
        assert_eq!(
            [found[0].value, found[1].value, found[2].value, found[2].error],
            [9000.0, 1.0, 5000.0, 50.0]
        );
    }
}

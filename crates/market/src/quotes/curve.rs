//! Curves of rates and yields.

use std::sync::Arc;

use crate::math::sorted_distinct;

#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    /// Times from zero on, with the integral of the rate up to each. There are at least two.
    nodes: Arc<[(f64, f64)]>,
    /// For a yield: the rising times of cash dividends, with what each adds to the integral.
    drops: Vec<(f64, f64)>,
}

impl Curve {
    pub const RATES: [f64; 2] = [-100.0, 100.0];

    pub fn flat(rate: f64) -> Self {
        Self { nodes: [(0.0, 0.0), (1.0, rate)].into(), drops: Vec::new() }
    }

    /// Builds a curve from one or more increasing times after today, each with the integral of the rate up to it.
    pub(super) fn of_integrals(integrals: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::flat(0.0).through(integrals)
    }

    /// Adds a dividend that lowers the log of the price by `size`. It must be no earlier than the others.
    pub fn with_drop(mut self, time: f64, size: f64) -> Self {
        match self.drops.last_mut() {
            Some(last) if last.0 == time => last.1 += size,
            _ => self.drops.extend((size > 0.0).then_some((time, size))),
        }
        self
    }

    /// The curve with the same drops that has these integrals, at rising times after today.
    pub fn through(&self, integrals: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let nodes =
            integrals.into_iter().map(|(time, integral)| (time, integral - self.dropped(time)));
        Self { nodes: [(0.0, 0.0)].into_iter().chain(nodes).collect(), drops: self.drops.clone() }
    }

    /// The yield of a portfolio that holds these values today in assets with these yields.
    pub fn of_portfolio(holdings: &[(f64, &Self)]) -> Self {
        if holdings.iter().all(|(_, curve)| *curve == holdings[0].1) {
            return holdings[0].1.clone();
        }
        let total: f64 = holdings.iter().map(|(value, _)| value).sum();
        let integral = |time: f64| {
            let held = || holdings.iter().filter(|(value, _)| *value > 0.0);
            let least = held().map(|(_, curve)| curve.integral(time)).fold(f64::INFINITY, f64::min);
            let kept = held().map(|(value, curve)| value * (least - curve.integral(time)).exp());
            least - (kept.sum::<f64>() / total).ln()
        };
        let ex_dates = sorted_distinct(holdings.iter().flat_map(|(_, curve)| curve.ex_dates()));
        let dropping = ex_dates.into_iter().fold(Self::flat(0.0), |curve, time| {
            curve.with_drop(time, integral(time) - integral(time.next_down()))
        });

        let kinks = holdings.iter().flat_map(|(_, curve)| curve.kinks());
        dropping.through(
            sorted_distinct(fine_times().chain(kinks))
                .into_iter()
                .map(|time| (time, integral(time))),
        )
    }

    pub fn shifted(&self, shift: f64) -> Self {
        self.with_nodes_shifted(|_| shift)
    }

    /// Raises the zero rate of each node after today by `shift(index)`, with indices counted from 0.
    pub fn with_nodes_shifted(&self, shift: impl Fn(usize) -> f64) -> Self {
        let node = |(i, &(time, integral)): (usize, &(f64, f64))| {
            (time, integral + shift(i.saturating_sub(1)) * time)
        };
        Self { nodes: self.nodes.iter().enumerate().map(node).collect(), drops: self.drops.clone() }
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The times at which the forward rate jumps.
    pub fn kinks(&self) -> impl Iterator<Item = f64> {
        self.nodes[1..self.nodes.len() - 1].iter().map(|&(time, _)| time)
    }

    pub(super) fn drops(&self) -> &[(f64, f64)] {
        &self.drops
    }

    pub(super) fn without_drops(&self) -> Self {
        Self { nodes: self.nodes.clone(), drops: Vec::new() }
    }

    pub fn ex_dates(&self) -> impl Iterator<Item = f64> {
        self.drops.iter().map(|&(time, _)| time)
    }

    /// The last moment before each ex-date.
    pub fn eves(&self) -> impl Iterator<Item = f64> {
        self.ex_dates().map(eve)
    }

    /// The fall of the log price at exactly this time.
    pub fn drop_at(&self, time: f64) -> Option<f64> {
        self.drops.iter().find(|&&(own, _)| own == time).map(|&(_, size)| size)
    }

    /// The sum of the drops up to and including a time.
    pub fn dropped(&self, time: f64) -> f64 {
        self.drops
            .iter()
            .take_while(|&&(own, _)| own <= time)
            .fold(0.0, |total, (_, size)| total + size)
    }

    /// The rate, if it is constant up to `time`.
    pub fn flat_until(&self, time: f64) -> Option<f64> {
        let rate = self.nodes[1].1 / self.nodes[1].0;
        let nodes = self.nodes.iter().map(|&(node, _)| node).filter(|&node| node < time);
        nodes
            .chain([time])
            .all(|time| (self.integral(time) - rate * time).abs() <= 1e-15)
            .then_some(rate)
    }

    /// The times after today, each with the integral of the rate up to it, drops aside.
    pub fn nodes(&self) -> &[(f64, f64)] {
        &self.nodes[1..]
    }

    /// The index of the node that ends the piece in which a time lies.
    fn node_after(&self, time: f64) -> usize {
        self.nodes.partition_point(|&(node, _)| node < time).clamp(1, self.nodes.len() - 1)
    }

    /// The [`Self::nodes`] that the integral up to `time` is interpolated from, each with its weight.
    pub fn weights(&self, time: f64) -> impl Iterator<Item = (usize, f64)> + use<> {
        let next = self.node_after(time);
        let [start, end] = [next - 1, next].map(|node| self.nodes[node].0);
        let share = (time - start) / (end - start);
        [(next - 1, share)]
            .into_iter()
            .chain(next.checked_sub(2).map(|earlier| (earlier, 1.0 - share)))
    }

    /// Shares out a derivative by the integral up to `time` among the nodes.
    pub fn add_slope(&self, time: f64, slope: f64, slopes: &mut [f64]) {
        self.weights(time).for_each(|(node, weight)| slopes[node] += weight * slope);
    }

    pub fn discount(&self, time: f64) -> f64 {
        (-self.integral(time)).exp()
    }

    /// Minus the log of the discount factor.
    pub fn integral(&self, time: f64) -> f64 {
        let next = self.node_after(time);
        let ((start, from), (end, to)) = (self.nodes[next - 1], self.nodes[next]);
        from + (to - from) * ((time - start) / (end - start)) + self.dropped(time)
    }
}

/// Nodes for a curve that is given by a formula. They are 0.5% apart, which leaves an error far below a basis point.
pub(super) fn fine_times() -> impl Iterator<Item = f64> {
    (1..=1200).map(|i| 0.5 * (0.005 * f64::from(i)).exp_m1())
}

/// The last moment before a time that grids and paths tell apart from it.
pub fn eve(time: f64) -> f64 {
    time * (1.0 - 1e-8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forward_rates_are_flat_between_nodes_and_beyond_the_last() {
        let curve = Curve::of_integrals([(1.0, 0.02), (3.0, 0.1)]);
        for (time, integral) in [(0.0, 0.0), (0.5, 0.01), (2.0, 0.06), (3.0, 0.1), (5.0, 0.18)] {
            assert!((curve.integral(time) - integral).abs() < 1e-16, "{time}");
        }
    }
}

//! Local volatility (Dupire 1994): as a model of its own, and as the diffusion that reproduces another model's smile.

mod dupire;
mod forward;
mod leverage;
mod miss;
mod model;
mod row;
mod shifted;

use std::iter::zip;
use std::sync::Arc;

pub(super) use dupire::Samples;
pub use forward::Evolved;
pub use miss::Miss;
pub use model::LocalVolatilitySpec;
pub use row::Row;

use crate::quotes::Forwards;

/// No reach is further than this, in the log of the moneyness.
const FARTHEST: f64 = 12.0;

/// Volatility by time and by *moneyness*, the spot over its forward for that time.
#[derive(Clone)]
pub enum LocalVolatility {
    Flat(f64),
    /// Bilinear in time and spot, with a shift added.
    Given {
        grid: Arc<Grid>,
        shift: f64,
        forwards: Forwards,
    },
    /// Constant in time within each period. The last goes on for ever.
    Implied(Arc<[Period]>),
    /// A local volatility times a smooth factor.
    Product(Arc<[LocalVolatility; 2]>),
}

pub struct Grid {
    times: Vec<f64>,
    spots: Vec<f64>,
    /// By time, then by spot.
    volatilities: Vec<Vec<f64>>,
}

pub struct Period {
    end: f64,
    moneyness: Vec<f64>,
    volatilities: Vec<f64>,
}

impl Period {
    fn flat(end: f64, volatility: f64) -> Self {
        Self { end, moneyness: vec![1.0], volatilities: vec![volatility] }
    }
}

impl LocalVolatility {
    fn times(self, factor: impl IntoIterator<Item = Period>) -> Self {
        Self::Product(Arc::new([self, Self::Implied(factor.into_iter().collect())]))
    }

    /// The mean variance over a span of time in each of these rising cells of moneyness. Either may
    /// be a single point.
    pub fn variances(&self, span @ [from, to]: [f64; 2], cells: &[[f64; 2]]) -> Vec<f64> {
        let mut variances = vec![0.0; cells.len()];
        match self {
            Self::Flat(volatility) => variances.fill(volatility * volatility),
            Self::Given { grid, shift, forwards } => {
                let first = grid.times.partition_point(|&time| time <= from);
                let inner = grid.times[first..].iter().copied().take_while(|&time| time < to);
                for (time, share) in pieces(span, inner) {
                    let per_forward = 1.0 / forwards.at_expiry(time).forward;
                    let knots: Vec<f64> =
                        grid.spots.iter().map(|spot| spot * per_forward).collect();
                    let values: Vec<f64> = grid.at(time).map(|value| value + shift).collect();
                    add_squared_means(&knots, &values, cells, share, &mut variances);
                }
            }
            Self::Implied(periods) => {
                let first = periods.partition_point(|period| period.end <= from);
                let ends = periods[first..].iter().map(|period| period.end);
                for (time, share) in pieces(span, ends.take_while(|&end| end < to)) {
                    let index = periods.partition_point(|period| period.end < time);
                    let Period { moneyness, volatilities, .. } =
                        &periods[index.min(periods.len() - 1)];
                    add_squared_means(moneyness, volatilities, cells, share, &mut variances);
                }
            }
            Self::Product(factors) => {
                let [first, second] = factors.each_ref().map(|own| own.variances(span, cells));
                variances = zip(first, second).map(|(first, second)| first * second).collect();
            }
        }
        variances
    }

    pub fn at(&self, time: f64, moneyness: f64) -> f64 {
        self.variances([time; 2], &[[moneyness; 2]])[0].sqrt()
    }

    /// The approximate standard deviation of the log price, from the at-the-money local volatility alone.
    pub fn deviation(&self, expiry: f64) -> f64 {
        (self.variances([0.0, expiry], &[[1.0; 2]])[0] * expiry).sqrt()
    }

    /// The logs of the moneyness, below and above the money, that are so many local standard deviations away.
    pub fn reach(&self, expiry: f64, deviations: f64) -> [f64; 2] {
        const STEPS: usize = 16;
        let step = deviations / STEPS as f64;
        [-1.0, 1.0].map(|side: f64| {
            let further = |k: f64, _| {
                let variance = self.variances([0.0, expiry], &[[k.exp(); 2]])[0] * expiry;
                (k + side * (step * variance.sqrt() + 0.5 * variance / STEPS as f64))
                    .clamp(-FARTHEST, FARTHEST)
            };
            (0..STEPS).fold(0.0, further)
        })
    }
}

impl Grid {
    fn at(&self, time: f64) -> impl Iterator<Item = f64> {
        let next = self.times.partition_point(|&node| node < time);
        let [before, after] = [next.saturating_sub(1), next.min(self.times.len() - 1)];
        let span = self.times[after] - self.times[before];
        let share = if span > 0.0 { (time - self.times[before]) / span } else { 0.0 };
        zip(&self.volatilities[before], &self.volatilities[after])
            .map(move |(before, after)| before + share * (after - before))
    }
}

/// The middle of each piece into which `cuts` divide a span, and its share of the span.
fn pieces(
    [from, to]: [f64; 2],
    cuts: impl Iterator<Item = f64>,
) -> impl Iterator<Item = (f64, f64)> {
    cuts.chain([to]).scan(from, move |start, end| {
        let start = std::mem::replace(start, end);
        Some((0.5 * (start + end), if to > from { (end - start) / (to - from) } else { 1.0 }))
    })
}

/// Adds `weight` times the squared mean over each cell of a piecewise linear function, flat beyond its knots. Cell
/// means, unlike values at nodes, move smoothly when a kink crosses the grid.
fn add_squared_means(
    knots: &[f64],
    values: &[f64],
    cells: &[[f64; 2]],
    weight: f64,
    totals: &mut [f64],
) {
    // Before each knot, and after the last: a point of the line, and its slope.
    let segment = |next: usize| match next {
        0 => [knots[0], values[0], 0.0],
        _ if next == knots.len() => [knots[0], values[next - 1], 0.0],
        _ => {
            let slope = (values[next] - values[next - 1]) / (knots[next] - knots[next - 1]);
            [knots[next - 1], values[next - 1], slope.clamp(f64::MIN, f64::MAX)]
        }
    };
    let on = |[knot, value, slope]: [f64; 3], x: f64| value + (x - knot) * slope;
    let line = |next: usize, x: f64| on(segment(next), x);
    let mut next = 0;
    let mut current = segment(0);
    let mut end = knots[0];
    for (&[low, high], total) in zip(cells, totals) {
        if high < end {
            *total += weight * on(current, 0.5 * (low + high)).powi(2);
            continue;
        }
        while next < knots.len() && knots[next] <= low {
            next += 1;
        }
        let (mut start, mut area) = (low, 0.0);
        while next < knots.len() && knots[next] < high {
            area += (knots[next] - start) * line(next, 0.5 * (start + knots[next]));
            (start, next) = (knots[next], next + 1);
        }
        let last = line(next, 0.5 * (start + high));
        let mean = if start == low { last } else { (area + (high - start) * last) / (high - low) };
        *total += weight * mean * mean;
        (current, end) = (segment(next), knots.get(next).copied().unwrap_or(f64::INFINITY));
    }
}

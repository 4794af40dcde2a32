//! The local volatility that reproduces another model's smile.
//!
//! The smile is sampled at times that rise geometrically, and total variance is taken to be linear between them.
//! Dupire's formula is then its slope in time over the density factor (Gatheral 2006, eq. 1.10), which unlike the
//! formula in prices stays well conditioned in the wings.

use std::array::from_fn;
use std::iter::zip;
use std::ops::Range;

use super::{LocalVolatility, Period};
use crate::base::{Context, Error, Result, Shown, parallel};
use crate::math::{lagrange, sorted_distinct};
use crate::models::{Asset, Pricing, quoting};
use crate::quotes::smile::density_factor;

/// The latest time of the first sample, and the largest ratio between successive sample times.
const FIRST_TIME: f64 = 1e-3;
const TIME_RATIO: f64 = 1.15;

/// Strikes are even in asinh(k / scale): the step, and how many on each side at most.
const SPACING: f64 = 0.125;
const STRIKES_A_SIDE: i32 = 44;

/// A sample ends where Black's d is this far out. Beyond it the local volatility is flat.
const LAST_SCORE: f64 = 6.0;

const STENCIL: usize = 6;

/// A sample is extrapolated by at most this share of its range.
const OVERHANG: f64 = 0.01;

/// Over a period shorter than this share of its time, the slope in time would be rounding.
const SAME_TIME: f64 = 1e-6;

/// Where a smile has arbitrage or jumps, the variance is kept within these multiples of the at-the-money variance.
const VARIANCE_RANGE: [f64; 2] = [1e-4, 900.0];

/// A volatility is sampled if its error is under this share of it, or `GRID_SHARPNESS` if it comes from a grid.
const SHARPNESS: f64 = 1e-6;
const GRID_SHARPNESS: f64 = 1e-3;

/// A shift leaves at least this share of an implied volatility.
const LEAST_KEPT: f64 = 0.01;

/// Total variance or its root, with two derivatives in k.
type Jet = [f64; 3];

/// An asset's smiles at rising times.
pub struct Samples {
    samples: Vec<Sample>,
    /// Whether the local volatility also has a node halfway between each two strikes.
    has_halves: bool,
}

/// The smiles at both ends of a period, at the nodes of its local volatility.
pub struct Span {
    pub times: [f64; 2],
    /// The nodes on the quoted smile, and how far the log forward has moved since.
    pub ks: Vec<f64>,
    moved: f64,
    jets: Vec<[Jet; 2]>,
    /// The volatility at the money.
    level: f64,
}

/// Total variance by k, at one time.
#[derive(Clone)]
struct Sample {
    time: f64,
    /// Whether the slope in time may jump here, or the samples may end.
    is_stop: bool,
    /// The total variance at the money.
    level: f64,
    ks: Vec<f64>,
    variances: Vec<f64>,
}

impl Sample {
    fn new(asset: &Asset, time: f64, is_stop: bool, context: &Context) -> Result<Self> {
        context.poll()?;
        let (model, at_expiry) = (asset.model.as_ref(), asset.forwards.at_expiry(time));
        let volatility = quoting::at_the_money(model, &at_expiry, context)?.ok_or_else(|| {
            let label = asset.label();
            let time = Shown::roughly(time);
            Error::invalid(asset.pointer, format!("has no local volatility: {label} has no Black volatility at the money at time {time}"))
        })?;
        let level = volatility.value.powi(2) * time;
        let k = |i: i32| 0.7 * level.sqrt().min(1.0) * (SPACING * f64::from(i)).sinh();
        let ks: Vec<f64> = (-STRIKES_A_SIDE..=STRIKES_A_SIDE).map(k).collect();
        let strikes: Vec<f64> = ks.iter().map(|k| at_expiry.forward * k.exp()).collect();
        let found = quoting::volatilities(model, &at_expiry, &strikes, context)?;
        let sharpness =
            if let Pricing::Grid(_) = model.pricing() { GRID_SHARPNESS } else { SHARPNESS };
        let variance = |i: usize| {
            let sharp = found[i].filter(|found| found.error < sharpness * found.value)?;
            let variance = sharp.value.powi(2) * time;
            (ks[i].abs() - 0.5 * variance < LAST_SCORE * variance.sqrt()).then_some(variance)
        };
        let money = STRIKES_A_SIDE as usize;
        let first = (0..=money).rev().take_while(|&i| variance(i).is_some()).last();
        let variances: Vec<f64> = (first.unwrap_or(money)..ks.len()).map_while(variance).collect();
        let (ks, variances) = match first {
            Some(first) => (ks[first..][..variances.len()].to_vec(), variances),
            None => (vec![0.0], vec![level]),
        };
        Ok(Self { time, is_stop, level, ks, variances })
    }

    fn range(&self) -> [f64; 2] {
        [self.ks[0], self.ks[self.ks.len() - 1]]
    }

    /// The total variance at `k` + `offset`. The derivatives of an interpolation jump where it takes other nodes, which
    /// would spoil a difference by a tiny offset. So that keeps the nodes of `k`.
    fn at(&self, k: f64, offset: f64) -> Jet {
        let is_tiny = offset.abs() < 0.5 * SPACING * self.level.sqrt().min(1.0);
        let first = lagrange::weights(&self.ks, if is_tiny { k } else { k + offset }, STENCIL)
            .next()
            .map_or(0, |(first, _)| first);
        let nodes = &self.ks[first..self.ks.len().min(first + STENCIL)];
        lagrange::weights(nodes, k + offset, STENCIL).fold([0.0; 3], |total, (i, weights)| {
            from_fn(|order| total[order] + weights[order] * self.variances[first + i])
        })
    }
}

impl Samples {
    /// Samples up to the last of `ends`, among which are both of them.
    pub fn new(asset: &Asset, ends: [f64; 2], context: &Context) -> Result<Self> {
        let kinks = asset.model.kinks().into_iter().filter(|&kink| kink < ends[1]);
        let stops = sorted_distinct(kinks.chain(ends));
        let times = sample_times(&stops);
        let samples = parallel::try_map(times, |time| {
            Sample::new(asset, time, stops.contains(&time), context)
        })?;
        Ok(Self { samples, has_halves: true })
    }

    pub fn bytes(&self) -> usize {
        self.samples.iter().map(|own| size_of::<Sample>() + 3 * size_of_val(&own.ks[..])).sum()
    }

    /// About half the times and half the nodes, which shows the error of the whole.
    pub fn thinned(&self) -> Self {
        let last = self.samples.len() - 1;
        let kept = self
            .samples
            .iter()
            .enumerate()
            .filter(|&(i, own)| own.is_stop || i % 2 == 0 || i == last);
        Self { samples: kept.map(|(_, own)| own.clone()).collect(), has_halves: false }
    }

    /// The indices of the periods up to a time. Each ends at the sample of its index.
    pub fn until(&self, horizon: f64) -> Range<usize> {
        let earlier = self.samples.partition_point(|own| own.time < horizon * (1.0 - SAME_TIME));
        0..self.samples.len().min(earlier + 1)
    }

    pub fn times(&self, index: usize) -> [f64; 2] {
        [
            index.checked_sub(1).map_or(0.0, |before| self.samples[before].time),
            self.samples[index].time,
        ]
    }

    /// The total variance at a sample's time. Beyond its strikes, the volatility is that of the first later sample
    /// that reaches them, or else that of the last sample's edge.
    fn jet(&self, index: usize, k: f64, offset: f64) -> Jet {
        let reaches = |own: &&Sample| {
            let [low, high] = own.range();
            ((1.0 + OVERHANG) * low..=(1.0 + OVERHANG) * high).contains(&(k + offset))
        };
        let last = &self.samples[self.samples.len() - 1];
        let (jet, time) = match self.samples[index..].iter().find(reaches) {
            Some(own) => (own.at(k, offset), own.time),
            None => (
                [last.at((k + offset).clamp(last.range()[0], last.range()[1]), 0.0)[0], 0.0, 0.0],
                last.time,
            ),
        };
        jet.map(|term| term * (self.samples[index].time / time))
    }

    /// `moved` gives the move of the log forward at each time. The nodes stay at their strikes, unless the money has
    /// moved away from them.
    pub fn span(&self, index: usize, moved: &dyn Fn(f64) -> f64) -> Span {
        let own = &self.samples[index];
        let [low, high] = self.samples[index.saturating_sub(1)].range();
        let centre = Some(moved(own.time)).filter(|moved| moved * moved > own.level).unwrap_or(0.0);
        let halves = own.ks.array_windows().map(|[a, b]| 0.5 * (a + b)).filter(|_| self.has_halves);
        let ks = own.ks.iter().copied().chain(halves).filter(|k| (low..=high).contains(k));
        let mut ks = sorted_distinct(ks.map(|k| k + centre));
        ks.dedup_by_key(|k| k.exp());
        self.span_at(index, ks, moved)
    }

    pub fn span_at(&self, index: usize, ks: Vec<f64>, moved: &dyn Fn(f64) -> f64) -> Span {
        let times = self.times(index);
        let [first, second] = times.map(moved);
        let half = 0.5 * (second - first);
        let jets = |&k: &f64| {
            [
                index.checked_sub(1).map_or([0.0; 3], |before| self.jet(before, k, -half)),
                self.jet(index, k, half),
            ]
        };
        let level = (self.samples[index].level / times[1]).sqrt();
        Span { times, moved: first + half, jets: ks.iter().map(jets).collect(), ks, level }
    }

    /// Dupire's local volatility, after the forwards have `moved` and `added` is added to every implied volatility.
    pub fn local_volatility(
        &self,
        horizon: f64,
        moved: &dyn Fn(f64) -> f64,
        added: f64,
    ) -> LocalVolatility {
        let period = |index| {
            let span = self.span(index, moved);
            span.period(span.times[1], span.variances(span.times, |_, _| [added, 0.0, 0.0]))
        };
        LocalVolatility::Implied(self.until(horizon).map(period).collect())
    }
}

impl Span {
    /// The local variance at each node over a piece of the span. `added` gives what is added to the implied volatility
    /// at a node and a time, with its derivatives in k.
    pub fn variances(&self, piece: [f64; 2], added: impl Fn(usize, f64) -> Jet) -> Vec<f64> {
        let [start, end] = self.times;
        let variance = |(node, (k, [first, last])): (usize, (&f64, &[Jet; 2]))| {
            let [before, after] = piece.map(|time| {
                let share = (time - start) / (end - start);
                let jet = from_fn(|order| (1.0 - share) * first[order] + share * last[order]);
                shifted(jet, added(node, time).map(|term| term * time.sqrt()))
            });
            let [w, slope, bend] = from_fn(|order| 0.5 * (before[order] + after[order]));
            let factor =
                density_factor(k - self.moved, [w, slope, bend, 0.0]).max(f64::MIN_POSITIVE);
            let level = (self.level + added(node, end)[0]).max(LEAST_KEPT * self.level);
            let [least, most] = VARIANCE_RANGE.map(|multiple| multiple * level * level);
            ((after[0] - before[0]) / (piece[1] - piece[0]) / factor).max(least).min(most)
        };
        zip(&self.ks, &self.jets).enumerate().map(variance).collect()
    }

    pub fn period(&self, end: f64, variances: impl IntoIterator<Item = f64>) -> Period {
        Period {
            end,
            volatilities: variances.into_iter().map(f64::sqrt).collect(),
            moneyness: self.ks.iter().map(|k| (k - self.moved).exp()).collect(),
        }
    }
}

/// The total variance after something is added to its root.
fn shifted(jet @ [w, first, second]: Jet, added: Jet) -> Jet {
    if added == [0.0; 3] || w <= 0.0 {
        return jet;
    }
    let root = w.sqrt();
    let slope = 0.5 * first / root;
    let bend = (0.5 * second - slope * slope) / root + added[2];
    let (root, slope) = ((root + added[0]).max(LEAST_KEPT * root), slope + added[1]);
    [root * root, 2.0 * root * slope, 2.0 * (slope * slope + root * bend)]
}

/// Times up to the last of these rising stops, which they include.
fn sample_times(stops: &[f64]) -> Vec<f64> {
    let mut times = vec![FIRST_TIME.min(stops[0] / 64.0)];
    for &stop in stops {
        let start = times[times.len() - 1];
        let count = ((stop / start).ln() / TIME_RATIO.ln()).ceil();
        times.extend((1..count as u32).map(|i| start * (stop / start).powf(f64::from(i) / count)));
        times.push(stop);
    }
    times.dedup_by(|next, kept| *next < *kept * (1.0 + SAME_TIME));
    times
}

impl LocalVolatility {
    /// The asset's own local volatility if it has one, or else Dupire's from its smiles up to `horizon`.
    pub fn of(asset: &Asset, horizon: f64, context: &Context) -> Result<Self> {
        Self::with_rough(asset, horizon, context).map(|(local, _)| local)
    }

    /// Like [`Self::of`]. If it comes from samples, one from half as many is given too.
    pub fn with_rough(
        asset: &Asset,
        horizon: f64,
        context: &Context,
    ) -> Result<(Self, Option<Self>)> {
        match (&asset.smile_shift, asset.model.local_volatility(&asset.forwards)) {
            (None, Some(own)) => Ok((own, None)),
            _ if horizon == 0.0 => Ok((Self::Flat(0.0), None)),
            (Some(shift), _) => shift.local_volatility(asset, horizon, context),
            (None, None) => {
                let samples = Samples::new(asset, [horizon; 2], context)?;
                let dupire = |samples: &Samples| samples.local_volatility(horizon, &|_| 0.0, 0.0);
                Ok((dupire(&samples), Some(dupire(&samples.thinned()))))
            }
        }
    }
}

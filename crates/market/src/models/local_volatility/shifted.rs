//! The local volatility of a smile that has been shifted.
//!
//! The quoted smile is sampled once. A model that has its own local volatility keeps it, times the ratio of Dupire's
//! variances after and before the shift, so that no shift changes nothing.

use std::iter::zip;
use std::sync::Arc;

use super::dupire::{Samples, Span};
use super::{LocalVolatility, Period};
use crate::base::{Context, Result};
use crate::math::sorted_distinct;
use crate::models::{Asset, Bucket, SmileShift, Sticky};

/// The quoted smile is sampled at least this far, since a large move needs strikes that only later samples reach.
const LEAST_HORIZON: f64 = 1.0;

/// Where a tent has a slope in time, total variance is not linear in time. So each period is cut into this many.
const PIECES: usize = 8;

impl SmileShift {
    /// Every call on one smile must have the same `horizon`.
    fn samples(&self, asset: &Asset, horizon: f64, context: &Context) -> Result<Arc<Samples>> {
        if let Some(samples) = self.quoted.samples.get() {
            return Ok(Arc::clone(samples));
        }
        let quoted = Asset { forwards: self.quoted.forwards.clone(), ..asset.clone() };
        let sample = |context: &Context| {
            let until = |last: f64| Samples::new(&quoted, [horizon, last], context);
            // A model may break down after the horizon.
            let samples = until(horizon.max(LEAST_HORIZON)).or_else(|_| until(horizon))?;
            let bytes = samples.bytes();
            Ok((samples, bytes))
        };
        let samples = quoted.cached(horizon, sample, context)?;
        Ok(Arc::clone(self.quoted.samples.get_or_init(|| samples)))
    }

    /// The local volatility, and a rougher one if it is found from samples.
    pub(super) fn local_volatility(
        &self,
        asset: &Asset,
        horizon: f64,
        context: &Context,
    ) -> Result<(LocalVolatility, Option<LocalVolatility>)> {
        let moved = |time: f64| self.moved(&asset.forwards, time);
        let is_moved =
            [0.0, 0.25, 0.5, 0.75, 1.0].iter().any(|share| moved(share * horizon) != 0.0);
        let forwards = if self.sticky == Sticky::Strike && is_moved {
            &asset.forwards
        } else {
            &self.quoted.forwards
        };
        let samples = || self.samples(asset, horizon, context);
        let (local, rough) = match asset.model.local_volatility(forwards) {
            Some(LocalVolatility::Flat(own)) => {
                (LocalVolatility::Flat((own + self.parallel).max(0.0)), None)
            }
            Some(own) if !is_moved && self.parallel == 0.0 => (own, None),
            Some(own) => {
                let samples = samples()?;
                let ratio = |index| {
                    let span = samples.span(index, &moved);
                    let before = samples.span_at(index, span.ks.clone(), &|_| 0.0);
                    let after = span.variances(span.times, |_, _| [self.parallel, 0.0, 0.0]);
                    span.period(
                        span.times[1],
                        ratios(after, before.variances(span.times, |_, _| [0.0; 3])),
                    )
                };
                (own.times(samples.until(horizon).map(ratio)), None)
            }
            None => {
                let samples = samples()?;
                let dupire =
                    |samples: &Samples| samples.local_volatility(horizon, &moved, self.parallel);
                (dupire(&samples), Some(dupire(&samples.thinned())))
            }
        };
        let Some((bucket, size)) = self.bucket else { return Ok((local, rough)) };
        let samples = samples()?;
        let (mut fine, mut coarse) = (Vec::new(), Vec::new());
        for index in samples.until(horizon) {
            let [own, rougher] = bucket.ratios(size, &samples, index);
            fine.extend(own);
            coarse.extend(rougher);
        }
        Ok((local.clone().times(fine), Some(rough.unwrap_or(local).times(coarse))))
    }
}

fn ratios(after: Vec<f64>, before: Vec<f64>) -> impl Iterator<Item = f64> {
    zip(after, before).map(|(after, before)| if before > 0.0 { after / before } else { 1.0 })
}

impl Bucket {
    /// By how much a shift of this bucket multiplies the local volatility, over one period between samples.
    /// The second list has half as many pieces.
    fn ratios(self, size: f64, samples: &Samples, index: usize) -> [Vec<Period>; 2] {
        let times @ [start, end] = samples.times(index);
        let kinks = self.expiry.kinks().filter(|kink| (start..end).contains(kink));
        let heights = Vec::from_iter(kinks.clone().chain(times).map(|time| self.expiry.at(time)));
        if heights.iter().all(|&height| height == 0.0) {
            return [(); 2].map(|()| vec![Period::flat(end, 1.0)]);
        }
        let is_level = heights.iter().all(|&height| height == 1.0);
        let span = samples.span(index, &|_| 0.0);
        let shape = self.shape(&span);
        let ratio = |&piece: &[f64; 2]| {
            let added =
                |node: usize, time: f64| shape[node].map(|own| size * self.expiry.at(time) * own);
            span.period(
                piece[1],
                ratios(span.variances(piece, added), span.variances(piece, |_, _| [0.0; 3])),
            )
        };
        [PIECES, PIECES / 2].map(|pieces| {
            let even = (1..pieces)
                .filter(|_| !is_level)
                .map(|piece| start + (end - start) * piece as f64 / pieces as f64);
            let mut cuts = sorted_distinct(even.chain(kinks.clone()).chain(times));
            cuts.dedup_by(|next, kept| *next < *kept * (1.0 + 1e-9));
            cuts.array_windows().map(ratio).collect()
        })
    }

    /// The tent in moneyness at each node, with two differences in k. A kink is a spike in the second, which
    /// derivatives at the nodes would miss.
    fn shape(self, span: &Span) -> Vec<[f64; 3]> {
        let mut shape =
            Vec::from_iter(span.ks.iter().map(|k| [self.moneyness.at(k.exp()), 0.0, 0.0]));
        for (node, &[below, k, above]) in (1..).zip(span.ks.array_windows()) {
            let [low, own, high] = [node - 1, node, node + 1].map(|node| shape[node][0]);
            let bend = (high - own) / (above - k) - (own - low) / (k - below);
            shape[node] = [own, (high - low) / (above - below), 2.0 * bend / (above - below)];
        }
        shape
    }
}

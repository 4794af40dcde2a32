//! Caplets, and Europeans on lognormal assets, as options to exchange one part for another (Margrabe 1978).

use super::exponents::Setting;
use super::holdings::{Exchange, Floating};
use crate::math::elementary::exp;
use crate::math::normal;
use crate::math::simd::{BLOCKS, Block, WideBlock, each, fused};
use crate::risk::exposure::account::SAME_TIME;
use crate::risk::exposure::history::{Exponent, History};
use crate::risk::exposure::pathwise::Coefficient;

/// With a smaller standard deviation than this, an option is its payoff.
pub const LEAST_DEVIATION: f64 = 1e-10;

/// An option at one stop.
pub struct Black {
    /// Its index in the holdings.
    pub option: usize,
    /// Today's values of the position's two parts, and the log of their ratio.
    values: [f64; 2],
    log_ratio: f64,
    pub exponents: [Exponent; 2],
    pub deviation: f64,
}

impl Exchange {
    /// The variance that is left at a time in the ratio of its parts, as a sum of coefficients with their weights.
    pub fn variance(&self, time: f64, setting: &Setting) -> Vec<(Coefficient, f64)> {
        let [part, _] = self.parts;
        let (currency, expiry) = (part.currency, part.payment);
        if let Some(asset) = self.asset {
            let left = Coefficient::ForwardVariance { asset, span: [time, expiry].map(Into::into) };
            return (time < expiry - SAME_TIME).then_some((left, 1.0)).into_iter().collect();
        }
        let floating = self.parts.iter().find_map(|part| part.floating(setting.dynamics));
        let Some(Floating { fixing, span: [start, end], is_compounded, .. }) = floating else {
            return Vec::new();
        };
        let of_rate = |at: f64, sign: f64| {
            let [to_start, to_end] =
                [start, end].map(|own| setting.dynamics.noise(currency).duration(own - at));
            (
                Coefficient::RateVariance { currency, time: at.into() },
                sign * (to_end - to_start).powi(2),
            )
        };
        let before =
            (time < fixing - SAME_TIME).then(|| [of_rate(fixing, 1.0), of_rate(time, -1.0)]);
        // An overnight rate keeps moving until its period ends.
        let within = Coefficient::IntegralVariance {
            currency,
            span: [start.max(time), end].map(Into::into),
        };
        before
            .into_iter()
            .flatten()
            .chain((is_compounded && time < end - SAME_TIME).then_some((within, 1.0)))
            .collect()
    }
}

impl Black {
    pub fn new(option: usize, own: &Exchange, stop: usize, setting: &Setting) -> Self {
        let terms = own.variance(setting.timeline.stops[stop], setting);
        let variance: f64 =
            terms.iter().map(|(term, weight)| weight * term.value(setting.dynamics)).sum();
        Self {
            option,
            values: own.parts.map(|part| own.quantity * part.value),
            log_ratio: (-own.parts[0].value / own.parts[1].value).ln(),
            exponents: own.parts.each_ref().map(|part| setting.exponent(part, stop)),
            deviation: variance.max(0.0).sqrt().max(LEAST_DEVIATION),
        }
    }

    /// On one block of the paths: the two terms of Black's formula, the first part's value, and d₁.
    #[inline(always)]
    pub fn on_block(&self, scale: f64, history: &History, block: usize) -> [Block; 4] {
        let [first, second] = [
            self.exponents[0].on_block(history, block),
            self.exponents[1].on_block(history, block),
        ];
        let ([received, paid], deviation) =
            (self.values.map(|value| scale * value), self.deviation);
        let (per_deviation, offset) =
            (1.0 / deviation, self.log_ratio + 0.5 * deviation * deviation);
        let d = each!(|first, second| (first - second + offset) * per_deviation);
        let value = each!(|first| received * exp(first));
        let other = each!(|second| paid * exp(second));
        [
            each!(|value, d| value * normal::cdf(d)),
            each!(|other, d| other * normal::cdf(d - deviation)),
            value,
            d,
        ]
    }

    pub fn add_to(&self, scale: f64, history: &History, total: &mut WideBlock) {
        fused! {
            for block in 0..BLOCKS {
                let [received, paid, ..] = self.on_block(scale, history, block);
                let total: &mut Block = &mut total.as_chunks_mut().0[block];
                *total = each!(|total, received, paid| total + (received + paid));
            }
        }
    }
}

//! All the parts of one currency that have not fixed, as one series in its short rate.
//!
//! With B = C + d, a bond is that of the centre C times Σ (−d)ᵏ Heₖ(x + C v) / k!, where Heₖ are Hermite's polynomials
//! for the variance v. So a path needs only the sum of the parts' coefficients, whatever their number. From one
//! observation back to the one before, every d moves by the same affine map, and so the sums follow by recursion.

use std::iter::zip;

use super::exponents::Setting;
use super::holdings::Part;
use crate::math::elementary::exp;
use crate::math::simd::{BLOCKS, Block, WIDTH, WideBlock, each, fused};
use crate::risk::exposure::account::SAME_TIME;
use crate::risk::exposure::history::{Exponent, History, Variable};

/// Five standard deviations out, a series is accurate to about 500 times this share of its parts.
const TRUNCATION: f64 = 2e-12;
const MOST_TERMS: usize = 100;

pub struct Series {
    /// By observation, for as long as any part is left.
    pub expansions: Vec<Expansion>,
    /// The number of coefficients that the recursion carries.
    pub terms: usize,
}

pub struct Expansion {
    /// Of the bond at the centre, in the first currency.
    pub exponent: Exponent,
    /// x + C v.
    pub argument: Exponent,
    pub centre: f64,
    /// v, with its stop and the place of its currency among the stochastic ones.
    pub variance: f64,
    pub variance_at: Option<[usize; 2]>,
    /// In today's values.
    pub coefficients: Vec<f64>,
    /// A part's d here is `shift` + `decay` × its d at the next observation.
    pub shift: f64,
    pub decay: f64,
    /// The parts for which this is the last observation, each with its d.
    pub leaving: Vec<(usize, f64)>,
}

/// xᵏ / k!, from k = 0 on.
pub fn powers(x: f64) -> impl Iterator<Item = f64> {
    (1..).scan(1.0, move |power, order| {
        Some(std::mem::replace(power, *power * x / f64::from(order)))
    })
}

/// The number of terms that a series needs, if d times the rate's standard deviation is at most `spread`.
fn terms_for(spread: f64) -> usize {
    powers(spread * spread)
        .take(MOST_TERMS)
        .take_while(|&square| square > TRUNCATION * TRUNCATION)
        .count()
}

impl Setting<'_> {
    /// The number of observations at which a part is in its currency's series.
    pub fn observations_in_series(&self, part: &Part) -> usize {
        let until = part
            .floating(self.dynamics)
            .map_or(part.end, |own| part.end.min(own.fixing + SAME_TIME));
        self.schedule.observations.partition_point(|&time| time < until)
    }
}

impl Series {
    /// `members` are the indices of the parts in this currency.
    pub fn new(currency: usize, parts: &[Part], members: &[usize], setting: &Setting) -> Self {
        let (noise, times) = (setting.dynamics.noise(currency), &setting.schedule.observations);
        let last = members.iter().map(|&part| parts[part].payment).fold(0.0, f64::max);
        let centre = |time: f64| 0.5 * noise.duration((last - time).max(0.0));
        let mut leaving: Vec<Vec<(usize, f64)>> = Vec::new();
        for &member in members {
            if let Some(observation) = setting.observations_in_series(&parts[member]).checked_sub(1)
            {
                leaving.resize(leaving.len().max(observation + 1), Vec::new());
                leaving[observation]
                    .push((member, setting.loading(&parts[member], times[observation])));
            }
        }
        let expansion = |(observation, mut leaving): (usize, Vec<(usize, f64)>)| {
            let (stop, time) = (setting.observed[observation], times[observation]);
            let next = *times.get(observation + 1).unwrap_or(&time);
            let (own, decay) = (centre(time), (-noise.mean_reversion * (next - time)).exp());
            leaving.iter_mut().for_each(|(_, loading)| *loading -= own);
            let [mut exponent, mut argument] = [Exponent::default(), Exponent::default()];
            setting.add_bond(currency, own, stop, 1.0, &mut exponent);
            setting.add(Variable::Rate(currency), stop, 1.0, &mut argument);
            setting.add_variance(currency, stop, own, &mut argument);
            Expansion {
                exponent,
                argument,
                centre: own,
                variance: setting.variance(currency, stop),
                variance_at: setting.dynamics.factors.rate(currency).map(|rate| [stop, rate]),
                coefficients: Vec::new(),
                shift: noise.duration(next - time) + decay * centre(next) - own,
                decay,
                leaving,
            }
        };
        let mut expansions = Vec::from_iter(leaving.into_iter().enumerate().map(expansion));
        let needed = |own: &Expansion| terms_for(own.centre * own.variance.sqrt());
        let terms = expansions.iter().map(needed).max().unwrap_or(0);
        let mut sums = vec![0.0; terms];
        for own in expansions.iter_mut().rev() {
            sums.iter_mut().fold(1.0, |power, sum| {
                *sum *= power;
                power * own.decay
            });
            let shifts = Vec::from_iter(powers(-own.shift).take(terms));
            for order in (0..terms).rev() {
                sums[order] =
                    zip(sums[..=order].iter().rev(), &shifts).map(|(sum, shift)| sum * shift).sum();
            }
            for &(part, distance) in &own.leaving {
                zip(&mut sums, powers(-distance))
                    .for_each(|(sum, power)| *sum += parts[part].value * power);
            }
            own.coefficients = sums[..needed(own)].to_vec();
        }
        Self { expansions, terms }
    }
}

impl Expansion {
    /// Adds `scale` times its value, by Clenshaw's recurrence.
    pub fn add_to(&self, scale: f64, history: &History, total: &mut WideBlock) {
        if let [constant] = self.coefficients[..] {
            return self.exponent.add_exponential(scale * constant, history, total);
        }
        fused! {
            for block in 0..BLOCKS {
                let argument = self.argument.on_block(history, block);
                let [mut last, mut before] = [[0.0; WIDTH]; 2];
                for (order, &coefficient) in self.coefficients.iter().enumerate().rev() {
                    let pull = -self.variance * (order + 1) as f64;
                    (before, last) = (last, each!(|argument, last, before| argument.mul_add(last, pull.mul_add(before, coefficient))));
                }
                let exponent = self.exponent.on_block(history, block);
                let total: &mut Block = &mut total.as_chunks_mut().0[block];
                *total = each!(|total, last, exponent| (scale * last).mul_add(exp(exponent), total));
            }
        }
    }
}

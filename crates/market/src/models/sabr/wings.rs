//! SABR as a law: Hagan's between two strikes, with tails that have no arbitrage.
//!
//! Each tail has the probability and the option price that the formula gives at its strike. So the
//! forward and every option in between keep their prices (as in Benaim, Dodgson and Kainth 2008). The
//! lower tail is a power of the price, or an exponential if its mass lies near zero. The upper one is
//! exponential, so every moment is finite.

use super::Slice;
use crate::base::{Context, Error, Pointer, Result, Shown};
use crate::copulas::Marginal;
use crate::math::{Estimate, roots};
use crate::models::law;
use crate::models::table::{Outline, Table, Tail};
use crate::quotes::smile::density_factor;
use crate::quotes::{Claim, OptionType};

/// Hagan's formula is used out to `REACH` deviations, scanned in `PROBES` steps, as long as its density is above
/// `LEAST_DENSITY` times Black's and its tail probability is above `LEAST_TAIL`.
const REACH: f64 = 5.0;
const PROBES: u32 = 200;
const LEAST_DENSITY: f64 = 0.02;
const LEAST_TAIL: f64 = 1e-6;

/// The lower tail's mean may be this near zero, as a share of its strike.
const NEAREST: f64 = 0.02;

/// A tail ends once it has fallen by the factor exp(`FALL`).
const FALL: f64 = 45.0;

#[derive(Clone, Copy)]
struct Wing {
    side: OptionType,
    k: f64,
    probability: f64,
    /// The mean distance beyond the strike, as a share of it.
    overshoot: f64,
}

impl Wing {
    fn at(slice: &Slice, side: OptionType, k: f64) -> Option<Self> {
        let strike = slice.at_expiry.forward * k.exp();
        let [probability, price] = [Claim::digital(side, strike), Claim::european(side, strike)]
            .map(|claim| slice.value(claim).price.value);
        let wing = Self { side, k, probability, overshoot: price / (probability * strike) };
        let is_sound = (LEAST_TAIL..1.0).contains(&probability)
            && density_factor(k, slice.variance(k)) > LEAST_DENSITY;
        (is_sound
            && wing.overshoot > 0.0
            && (side == OptionType::Call || wing.overshoot < 1.0 - NEAREST))
            .then_some(wing)
    }

    /// The probability beyond each k, and the k at which that has run out.
    fn tail(self) -> (impl Fn(f64) -> f64, f64) {
        let Self { side, k: start, probability, overshoot } = self;
        let mean = |decay: f64| -1.0 / (-decay).exp_m1() - 1.0 / decay;
        let decay = (overshoot > 0.5)
            .then(|| roots::invert([1e-4, 2.0 / NEAREST], overshoot, 1e-13, mean))
            .flatten();
        let power = (1.0 / overshoot - 1.0).max(1.0);
        let beyond = move |k: f64| match (side, decay) {
            (OptionType::Call, _) => (-(k - start).exp_m1() / overshoot).exp(),
            (_, Some(decay)) => (-decay * (k - start).exp()).exp_m1() / (-decay).exp_m1(),
            (_, None) => (power * (k - start)).exp(),
        };
        let length =
            if side == OptionType::Call { (FALL * overshoot).ln_1p() } else { -FALL / power };
        (move |k| probability * beyond(k), start + length)
    }
}

pub fn marginal(slice: &Slice, context: &Context) -> Result<Marginal> {
    let deviation = slice.deviation();
    let shift = slice.hagan.shift;
    if deviation < 1e-12 {
        return Ok(law::gaussian(slice.at_expiry.forward - shift, 0.0).into());
    }
    // The formula is kept around the first strike, from the money up, at which it is sound.
    let ks = |from: f64, sign: f64| {
        (0..=PROBES).map(move |i| {
            from + sign * REACH * deviation.min(1.5) * f64::from(i) / f64::from(PROBES)
        })
    };
    let sides = [OptionType::Put, OptionType::Call];
    let first =
        ks(0.0, 1.0).find(|&k| sides.iter().all(|&side| Wing::at(slice, side, k).is_some()));
    let wings =
        sides.map(|side| ks(first?, side.sign()).map_while(|k| Wing::at(slice, side, k)).last());
    let [Some(lower), Some(upper)] = wings else {
        let detail = format!(
            "gives no law at expiry {}: Hagan's formula has arbitrage at every strike",
            Shown::roughly(slice.at_expiry.expiry)
        );
        return Err(Error::invalid(Pointer::default(), detail));
    };
    let centre = (-0.5 * deviation * deviation).max(lower.k);
    let [(below, lowest), (above, highest)] = [lower, upper].map(Wing::tail);
    let tail = |k: f64| {
        let exact =
            |side, probability| Tail { side, probability: Estimate::new(1.0, 1e-14) * probability };
        if k <= lower.k {
            return exact(OptionType::Put, below(k));
        } else if k >= upper.k {
            return exact(OptionType::Call, above(k));
        }
        let side = OptionType::out_of_the_money(centre, k);
        Tail {
            side,
            probability: slice
                .value(Claim::digital(side, slice.at_expiry.forward * k.exp()))
                .price
                .clamped(0.0, 1.0),
        }
    };
    let outline = Outline {
        range: [lowest, highest],
        centre,
        detail: deviation,
        deviation,
        breaks: vec![lower.k, upper.k],
    };
    let table = Table::new(outline, |k| context.poll().map(|()| k.map(tail)))?;
    Ok(law::displaced(table.law(slice.at_expiry.forward, false), shift).into())
}

//! Prices the claims of one expiry by Fourier inversion, with their Greeks.

use std::iter::zip;

use super::trade::in_request_order;
use crate::base::{Context, Result};
use crate::fourier::{Diagnostics, Effort, Inversion, Inverted, Payout, Target};
use crate::math::complex::{self, Complexes};
use crate::models::Characteristic;
use crate::quotes::{Claim, ExpiryData, Valuation};

/// The default tolerance is the spot divided by this; for a digital, the notional divided by this.
const PARTS_OF_SPOT: f64 = 1e9;

/// The default tolerance as a fraction of the out-of-the-money price.
const DEFAULT_RELATIVE_TOLERANCE: f64 = 1e-6;

/// The inversion aims this many times below the default tolerances, which costs a tenth more points.
const DEFAULT_MARGIN: f64 = 16.0;

const DEFAULT_POINTS: u64 = 1 << 18;

/// Greeks are computed twice, for the answer and for a check. These are the tolerance of each run, as a fraction of the
/// price's bound, and its most points.
const GREEK_TOLERANCES: [f64; 2] = [1e-11, 1e-8];
const GREEK_POINTS: [usize; 2] = [1 << 15, 1 << 13];

/// A Greek is uncertain if the two runs differ by more than both this fraction of it ...
const UNCERTAIN_SHARE: f64 = 1e-3;
/// ... and this share of the size that such a Greek typically has.
const NEGLIGIBLE_SHARE: f64 = 1e-5;

/// The step for the central difference of ln M in the volatility, as a fraction of the volatility.
const VEGA_STEP: f64 = 1e-5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pub tolerance: Option<f64>,
    pub points: Option<u64>,
    pub diagnostics: bool,
}

impl Settings {
    fn is_default(self) -> bool {
        self.tolerance.is_none() && self.points.is_none()
    }

    /// The error promised for one unit of a trade, if any, given its out-of-the-money price.
    pub fn promise(self, spot: f64, digital: bool, price: f64) -> Option<f64> {
        let absolute = if digital { 1.0 } else { spot } / PARTS_OF_SPOT;
        self.tolerance
            .or(self.is_default().then(|| absolute.min(DEFAULT_RELATIVE_TOLERANCE * price)))
    }

    fn effort(self) -> Effort {
        Effort {
            relative: if self.is_default() {
                DEFAULT_RELATIVE_TOLERANCE / DEFAULT_MARGIN
            } else {
                f64::INFINITY
            },
            points: self.points.unwrap_or(DEFAULT_POINTS) as usize,
            spend_all: self.tolerance.is_none() && self.points.is_some(),
            prefer_proof: true,
        }
    }
}

pub struct Chain<'a> {
    pub model: &'a dyn Characteristic,
    pub at_expiry: &'a ExpiryData,
    pub settings: Settings,
    pub with_greeks: bool,
}

impl Chain<'_> {
    pub fn values(&self, claims: &[Claim], context: &Context) -> Result<Vec<Valued>> {
        let certain = |&index: &usize| Valued {
            proved: true,
            ..claims[index].certain(self.at_expiry.forward).into()
        };
        let inversion =
            Inversion::new(self.model.transform(self.at_expiry.expiry, 0.0), self.at_expiry);
        let (open, settled): (Vec<usize>, Vec<usize>) =
            (0..claims.len()).partition(|&index| inversion.is_some() && claims[index].strike > 0.0);
        let mut values: Vec<Valued> = settled.iter().map(certain).collect();
        let (digitals, europeans): (Vec<usize>, Vec<usize>) =
            open.iter().partition(|&&index| claims[index].digital);
        for (payout, indices) in [(Payout::Digital, &digitals), (Payout::European, &europeans)] {
            if let Some(inversion) = inversion.as_ref().filter(|_| !indices.is_empty()) {
                let claims: Vec<Claim> = indices.iter().map(|&index| claims[index]).collect();
                values.extend(self.of_one_payout(inversion, payout, &claims, context)?);
            }
        }
        Ok(in_request_order([settled, digitals, europeans].concat(), values))
    }

    fn of_one_payout(
        &self,
        inversion: &Inversion,
        payout: Payout,
        claims: &[Claim],
        context: &Context,
    ) -> Result<Vec<Valued>> {
        let ExpiryData { forward, growth, discount, .. } = *self.at_expiry;
        let unit = |claim: &Claim| if claim.digital { 1.0 } else { claim.strike };
        // Half of the tolerance is left for a range digital's other strike, or for rounding the intrinsic value.
        let margin = if self.settings.is_default() { DEFAULT_MARGIN } else { 2.0 };
        let promise =
            self.settings.promise(forward / growth, payout == Payout::Digital, f64::INFINITY);
        let tolerance = promise.unwrap_or(f64::INFINITY) / (margin * discount);
        let target = |claim: &Claim| Target {
            k: (claim.strike / forward).ln(),
            option: claim.option,
            tolerance: tolerance / unit(claim),
        };
        let targets: Vec<Target> = claims.iter().map(target).collect();

        let found = inversion.prices(payout, &targets, &self.settings.effort(), None, context)?;
        // An integral that is far smaller than the parity term of its price needs less relative accuracy.
        let size = |(target, found): (&Target, &Inverted)| {
            inversion.ln_least(payout, target.k).exp().max(1e-3 * found.price.value)
        };
        let sizes: Vec<f64> =
            zip(&targets, &found).filter(|_| self.with_greeks).map(size).collect();
        let valued = |(claim, found): (&Claim, Inverted)| Valued {
            valuation: Valuation { price: found.price * unit(claim), ..Valuation::default() },
            proved: found.proved,
            integral: found
                .integral
                .filter(|_| self.settings.diagnostics)
                .map(|integral| Box::new(integral.scaled(unit(claim)))),
        };
        let mut values: Vec<Valued> = zip(claims, found).map(valued).collect();
        if self.with_greeks {
            for ((value, claim), ([by_x, bend, vega], is_rough)) in zip(
                zip(&mut values, claims),
                self.greeks(inversion, payout, &targets, &sizes, context)?,
            ) {
                let [delta, gamma, vega] = [by_x / forward, bend / (forward * forward), vega]
                    .map(|greek| greek * unit(claim));
                value.valuation = Valuation { delta, gamma, vega, is_rough, ..value.valuation };
            }
        }
        Ok(values)
    }

    /// F ∂/∂F, F² ∂²/∂F² and vega, which multiply the integrand by z, z (z - 1) and ∂ ln M.
    fn greeks(
        &self,
        inversion: &Inversion,
        payout: Payout,
        targets: &[Target],
        sizes: &[f64],
        context: &Context,
    ) -> Result<Vec<([f64; 3], bool)>> {
        let expiry = self.at_expiry.expiry;
        let deviation = inversion.deviation;
        let volatility = deviation / expiry.sqrt();
        let step = VEGA_STEP * volatility;
        let [down, up] = [-step, step].map(|shift| self.model.transform(expiry, shift));
        let multipliers = |z @ [re, im]: &Complexes| {
            vec![
                *z,
                complex::product(z, &[re.map(|re| re - 1.0), *im]),
                up.slope_from(&down.exponents(z), 2.0 * step, z),
            ]
        };
        let [fine, coarse] = [0, 1].map(|run| {
            let share = GREEK_TOLERANCES[run];
            let effort = Effort { points: GREEK_POINTS[run], ..Effort::quick(f64::INFINITY) };
            let targets: Vec<Target> = zip(targets, sizes)
                .map(|(target, size)| Target { tolerance: share * size, ..*target })
                .collect();
            inversion.prices(payout, &targets, &effort, Some(&multipliers), context)
        });
        let read = |found: &Inverted| {
            let [by_x, bend, vega] = found.multiplied[..].try_into().unwrap_or([0.0; 3]);
            [by_x + found.in_forward, bend, vega]
        };
        let compare = |((fine, coarse), size): ((Inverted, Inverted), &f64)| {
            let (greeks, checks) = (read(&fine), read(&coarse));
            let typical =
                [size / deviation.min(1.0), size / deviation.min(1.0).powi(2), size / volatility];
            let agree = |i: usize| {
                (greeks[i] - checks[i]).abs()
                    <= (UNCERTAIN_SHARE * greeks[i].abs()).max(NEGLIGIBLE_SHARE * typical[i])
            };
            // Two runs that both failed could agree, and both be wrong.
            let finished = fine.price.error <= GREEK_TOLERANCES[1] * size.max(1e-270);
            (greeks, !(finished && (0..3).all(agree)))
        };
        Ok(zip(zip(fine?, coarse?), sizes).map(compare).collect())
    }
}

pub struct Valued {
    pub valuation: Valuation,
    pub proved: bool,
    pub integral: Option<Box<Diagnostics>>,
}

impl From<Valuation> for Valued {
    fn from(valuation: Valuation) -> Self {
        Self { valuation, proved: false, integral: None }
    }
}

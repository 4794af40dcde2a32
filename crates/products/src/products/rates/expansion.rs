//! Prices to second order in ε (Ahdida, Alfonsi and Palidda 2017, section 4).
//!
//! The log transform of a caplet's log bond, or of a swap rate with frozen weights, is q(w) times a
//! polynomial in w at each order, where q is w² − w or w². The coefficients solve six linear matrix
//! equations, which serve every strike. Each w then acts on Black's or Bachelier's price as a derivative.

use std::iter::zip;

use super::bonds::Strip;
use crate::base::{Context, Result};
use crate::math::normal;
use crate::models::wishart::{Matrix, Model, Vector, sym};
use crate::quotes::{Claim, OptionType, bachelier, black, decayed};

/// Steps of the classical Runge-Kutta rule for each unit of time × the model's speed.
const STEPS_PER_UNIT: f64 = 8.0;

/// The number of coefficients: one at order 0, two at order 1 and three at order 2, each by rising power of w.
const COEFFICIENTS: usize = 6;

/// Moves matrices through `span` years by `slopes(time, values, result)`.
fn integrate(
    values: &mut [Matrix],
    span: f64,
    speed: f64,
    slopes: impl Fn(f64, &[Matrix], &mut [Matrix]),
    context: &Context,
) -> Result<()> {
    let steps = (STEPS_PER_UNIT * span * speed.max(1.0)).ceil().max(4.0);
    let length = span / steps;
    let [mut start, mut trial, mut slope] = [(); 3].map(|()| values.to_vec());
    for step in 0..steps as u64 {
        context.poll()?;
        start.copy_from_slice(values);
        for (share, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            zip(&mut trial, zip(&start, &slope))
                .for_each(|(trial, (start, slope))| *trial = start + slope * (share * length));
            slopes((step as f64 + share) * length, &trial, &mut slope);
            zip(&mut *values, &slope)
                .for_each(|(value, slope)| *value += slope * (weight * length / 6.0));
        }
    }
    Ok(())
}

pub struct Expansion<'a> {
    model: &'a Model,
    strip: &'a Strip,
    annuity: f64,
    /// The total variance at order 0.
    variance: f64,
    /// The coefficient of q(w) times each power of w.
    corrections: [f64; 5],
}

impl<'a> Expansion<'a> {
    pub fn new(model: &'a Model, strip: &'a Strip, order: u64, context: &Context) -> Result<Self> {
        let annuity = (strip.payments(0.0) - strip.payments(1.0)).sum();
        let mut expansion = Self { model, strip, annuity, variance: 0.0, corrections: [0.0; 5] };
        let [level, first, first_w, second, second_w, second_ww] =
            expansion.coefficients(context)?;
        let [once, twice] =
            [1, 2].map(|power| if order >= power { model.epsilon.powi(power as i32) } else { 0.0 });
        // The square of the first order brings another factor q.
        let square = [0.0, 0.0, 0.5 * first * first, first * first_w, 0.5 * first_w * first_w, 0.0];
        let own = [
            once * first + twice * second,
            once * first_w + twice * second_w,
            twice * second_ww,
            0.0,
            0.0,
        ];
        expansion.corrections = std::array::from_fn(|j| {
            own[j] + twice * (square[j] - expansion.skew() * square[j + 1])
        });
        expansion.variance = 2.0 * level;
        Ok(expansion)
    }

    /// 1 for a caplet, where q is w² − w, and 0 for a swaption.
    fn skew(&self) -> f64 {
        f64::from(self.strip.swap.count() == 1)
    }

    /// cᵀB of a bond.
    fn exposure(&self, length: f64) -> Vector {
        self.model.c.tr_mul(&self.model.kappa.map(|kappa| -decayed(kappa, length)))
    }

    /// The time derivatives of a bond's D at orders 0 and 1.
    fn bond_slopes(&self, exposure: &Vector, [zeroth, first]: &[Matrix; 2]) -> [Matrix; 2] {
        let Model { b, gamma, .. } = self.model;
        [
            sym(zeroth * b) + exposure * exposure.transpose() * 0.5 - gamma,
            sym(first * b + zeroth * self.model.leverage() * exposure.transpose()),
        ]
    }

    /// Each bond's weight in the underlying, and in the numeraire.
    fn weights(&self) -> Vec<[f64; 2]> {
        if self.strip.swap.count() == 1 {
            return vec![[1.0, 0.0], [-1.0, 1.0]];
        }
        let floating = self.strip.payments(0.0) / self.annuity;
        let fixed = &floating - self.strip.payments(1.0) / self.annuity;
        zip(&floating, &fixed).map(|(own, fixed)| [own - floating.sum() * fixed, *fixed]).collect()
    }

    fn coefficients(&self, context: &Context) -> Result<[f64; COEFFICIENTS]> {
        let model = self.model;
        let swap = &self.strip.swap;
        let speed = 2.0 * self.model.speed();
        // The coefficients, their integrals, and then each bond's two orders.
        let mut values = vec![Matrix::zeros(); 2 * COEFFICIENTS + 2];
        let mut bond = [Matrix::zeros(); 2];
        for (k, offset) in zip(1..=swap.count(), swap.offsets()) {
            let slopes = |time, values: &[Matrix], result: &mut [Matrix]| {
                result.copy_from_slice(
                    &self.bond_slopes(&self.exposure(offset + time), &[values[0], values[1]]),
                );
            };
            integrate(&mut bond, swap.accrual(k), speed, slopes, context)?;
            values.extend(bond);
        }
        let (weights, r, noisy) = (self.weights(), model.leverage(), model.noisy());
        let slopes = |time: f64, values: &[Matrix], result: &mut [Matrix]| {
            let (own, bonds) = values.split_at(2 * COEFFICIENTS);
            let (result, of_bonds) = result.split_at_mut(2 * COEFFICIENTS);
            let [mut a, mut u] = [Vector::zeros(); 2];
            let [mut g0, mut g1, mut n0] = [Matrix::zeros(); 3];
            for ((bond, slopes), (offset, &[e, n])) in zip(
                zip(bonds.as_chunks::<2>().0, of_bonds.as_chunks_mut().0),
                zip(swap.offsets(), &weights),
            ) {
                let exposure = self.exposure(offset + time);
                *slopes = self.bond_slopes(&exposure, bond);
                (a, u) = (a + exposure * e, u + exposure * n);
                (g0, g1, n0) = (g0 + bond[0] * e, g1 + bond[1] * e, n0 + bond[0] * n);
            }
            let tilt = |g: Matrix, v: Vector| sym(g * r * v.transpose());
            let square = own[0] * noisy * own[0] * 2.0;
            let sources = [
                a * a.transpose() * 0.5,
                tilt(own[0], u) + tilt(g0, a),
                tilt(own[0], a),
                tilt(own[1], u) + tilt(g1, a) + (sym(own[0] * noisy * n0) + g0 * noisy * g0) * 2.0,
                tilt(own[2], u) + tilt(own[1], a) + sym(own[0] * noisy * g0) * 2.0
                    - square * self.skew(),
                tilt(own[2], a) + square,
            ];
            for (i, source) in sources.into_iter().enumerate() {
                (result[i], result[COEFFICIENTS + i]) = (sym(own[i] * model.b) + source, own[i]);
            }
        };
        integrate(&mut values, swap.start(), speed, slopes, context)?;
        let of_inflow = (model.d - 1) as f64 * values[COEFFICIENTS].dot(&noisy);
        Ok(std::array::from_fn(|i| {
            values[i].dot(&model.x0)
                + values[COEFFICIENTS + i].dot(&model.omega)
                + f64::from(i == 3) * of_inflow
        }))
    }

    /// The value of the swaption that is out of the money.
    pub fn time_value(&self, strike: f64) -> f64 {
        let strip = self.strip;
        let deviation = self.variance.max(0.0).sqrt();
        let is_caplet = strip.swap.count() == 1;
        let (numeraire, forward, strike) = match is_caplet {
            true => (
                strip.discounts[1],
                strip.discounts[0] / strip.discounts[1],
                1.0 + strip.swap.accrual(1) * strike,
            ),
            false => (self.annuity, strip.payments(0.0).sum() / self.annuity, strike),
        };
        if deviation < 1e-30 || (is_caplet && strike <= 0.0) {
            return 0.0;
        }
        let claim = Claim::european(OptionType::out_of_the_money(forward, strike), strike);
        let (plain, score, scale) = match is_caplet {
            true => (
                black::value(claim, forward, 1.0, deviation),
                (forward / strike).ln() / deviation - 0.5 * deviation,
                strike,
            ),
            false => (
                bachelier::value(claim, forward, 1.0, deviation),
                (forward - strike) / deviation,
                1.0,
            ),
        };
        // q(w) wʲ turns the price into a derivative of the density, which is a Hermite polynomial.
        let z = normal::limited(score);
        let mut hermite = [0.0, 1.0];
        let mut correction = 0.0;
        for (j, coefficient) in self.corrections.into_iter().enumerate() {
            correction += coefficient * hermite[1] / (-deviation).powi(j as i32);
            hermite = [hermite[1], z * hermite[1] - j as f64 * hermite[0]];
        }
        numeraire
            * (plain.price.value + scale * normal::density(z) * correction / deviation).max(0.0)
    }
}

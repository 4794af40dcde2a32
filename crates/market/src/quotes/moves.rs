//! How forwards move with the spot and with the rate. A Greek is the derivative of the price that the same
//! request gives, so cash dividends keep their amounts, and their proportional drops move. Every Greek takes
//! that rule from here.

use super::{Curve, ExpiryData};

/// Dividends always leave at least this share of the forward.
const LEAST_KEPT: f64 = 1e-12;

impl Curve {
    /// Each ex-date of a yield, with its dividend as a share of the forward that there would be with none.
    fn shares_paid(&self) -> impl Iterator<Item = (f64, f64)> {
        self.drops().iter().scan(1.0, |kept, &(time, size)| {
            let share = -*kept * (-size).exp_m1();
            *kept -= share;
            Some((time, share))
        })
    }

    /// The yield that pays the same cash amounts after the dividend-free forward is multiplied by `scale`.
    pub fn holding_amounts(&self, scale: impl Fn(f64) -> f64) -> Self {
        let pay = |(curve, kept): (Self, f64), (time, share): (f64, f64)| {
            let left = (kept - share / scale(time)).max(LEAST_KEPT * kept);
            (curve.with_drop(time, (kept / left).ln()), left)
        };
        self.shares_paid().fold((self.without_drops(), 1.0), pay).0
    }
}

impl ExpiryData {
    /// The expiry data of a forward that is derived from a spot. `duration` gives the derivative of the rate's integral
    /// up to a time with respect to the rate.
    pub fn carried(
        expiry: f64,
        spot: f64,
        [growth, discount]: [f64; 2],
        paid: &Curve,
        duration: impl Fn(f64) -> f64,
    ) -> Self {
        let forward = spot * growth;
        let by_spot = growth * paid.dropped(expiry).exp();
        // At a higher rate, each dividend is worth less today.
        let paid = paid.shares_paid().take_while(|&(time, _)| time <= expiry);
        let saved: f64 = paid.map(|(time, share)| duration(time) * share).sum();
        let by_rate = duration(expiry) * forward + spot * by_spot * saved;
        Self { expiry, forward, growth, discount, by_spot, by_rate, is_carried: true }
    }

    /// The expiry data of a quoted forward, which is its own spot and does not move with the rate.
    pub fn quoted(expiry: f64, forward: f64, discount: f64) -> Self {
        Self {
            expiry,
            forward,
            growth: 1.0,
            discount,
            by_spot: 1.0,
            by_rate: 0.0,
            is_carried: false,
        }
    }

    /// Raises the forward by `shift` through a move of the spot.
    pub fn with_spot_moved(self, shift: f64) -> Self {
        Self { forward: self.forward + shift, ..self }
    }

    /// Raises the forward by `shift` through a move of the carry (the rate less the yield).
    pub fn with_carry_moved(self, shift: f64) -> Self {
        let moved = self.with_spot_moved(shift);
        if self.by_rate == 0.0 {
            return moved;
        }
        let rate = (shift / self.forward).ln_1p() * self.forward / self.by_rate;
        Self {
            growth: self.growth * moved.forward / self.forward,
            by_spot: self.by_spot * (rate * self.expiry).exp(),
            ..moved
        }
    }

    /// The moves of the spot and of the rate that turn this expiry data into `other`, which has the same expiry.
    pub fn moves_to(&self, other: &Self) -> [f64; 2] {
        if self.by_rate == 0.0 {
            return [(other.forward - self.forward) / self.by_spot, 0.0];
        }
        // Under cash dividends `growth` moves with the spot too, but `by_spot` moves with the carry alone.
        let rate = (other.by_spot / self.by_spot).ln() / self.expiry;
        let carried = (rate * self.by_rate / self.forward).exp();
        [(other.forward / carried - self.forward) / self.by_spot, rate]
    }

    /// The change in the log forward under these moves of the spot and the rate.
    pub fn log_move(&self, [spot, rate]: [f64; 2]) -> f64 {
        (spot * self.by_spot / self.forward).ln_1p() + rate * self.by_rate / self.forward
    }
}

//! The passing of time. Dividends come nearer, while spots, curves and smiles stay as they are by time from today.

use crate::market::MarketData;

/// Theta's step is at most this share of the trade's life.
const THETA_STEP: f64 = 2e-3;

impl MarketData {
    pub(super) fn pass_time(&mut self, elapsed: f64) {
        for index in 0..self.assets.len() {
            if self.assets[index].forwards.dividend_yield().ex_dates().next().is_some() {
                let asset = self.assets.get_mut(index);
                asset.forwards = asset.forwards.after(elapsed);
                asset.smile_shift.iter_mut().for_each(|own| own.anchor_at(&asset.forwards));
            }
        }
        self.update_target();
    }

    /// A step for the theta of a trade on these assets, whose first event is at `first`. Two such steps pass no
    /// ex-date, and take the expiry past no node of a curve and no slice of a smile. It is a power of four, so that
    /// many trades share it.
    pub fn theta_step(
        &self,
        assets: impl IntoIterator<Item = usize>,
        [first, expiry]: [f64; 2],
    ) -> f64 {
        let mut room = first;
        for asset in assets.into_iter().map(|asset| &self.assets[asset]) {
            let paid = asset.forwards.dividend_yield();
            let kinks = asset
                .model
                .kinks()
                .into_iter()
                .chain(paid.kinks())
                .chain(asset.forwards.rate().kinks());
            let gaps = kinks.map(|kink| expiry - kink).chain(paid.ex_dates());
            room = gaps.filter(|&gap| gap > 1e-6 * expiry).fold(room, f64::min);
        }
        4f64.powf((THETA_STEP * expiry).min(0.25 * room).log(4.0).floor())
    }
}

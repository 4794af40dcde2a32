//! Shifts of one asset.

use crate::base::Result;
use crate::market::MarketData;
use crate::market::dependence::Dependence;
use crate::market::lacks;
use crate::models::local_correlation::target_forwards;
use crate::models::{Bucket, Process};
use crate::quotes::Forwards;

impl MarketData {
    pub(super) fn move_forwards(
        &mut self,
        asset: usize,
        moved: impl FnOnce(&Forwards) -> Forwards,
    ) -> Result<()> {
        if matches!(&self.dependence, Dependence::Local(local) if asset == local.weights.len()) {
            return Err(lacks("a spot of its own for the index or cross"));
        }
        let asset = self.assets.get_mut(asset);
        asset.forwards = moved(&asset.forwards);
        self.update_target();
        Ok(())
    }

    /// Under local correlation, recomputes the forwards of the index or cross rate from those of its assets.
    pub(super) fn update_target(&mut self) {
        if let Dependence::Local(local) = &self.dependence {
            let assets = self.assets.iter().map(|asset| &**asset);
            self.assets.get_mut(local.weights.len()).forwards =
                target_forwards(assets, &local.weights, local.is_cross);
        }
    }

    pub(super) fn shift_volatility(&mut self, asset: usize, size: f64) {
        let asset = self.assets.get_mut(asset);
        asset.model = asset.model.with_volatility_shifted(size);
    }

    pub(super) fn shift_smile(&mut self, asset: usize, bucket: Bucket, size: f64) {
        match &mut self.assets.get_mut(asset).smile_shift {
            Some(shift) => shift.add(bucket, size),
            None => self.shift_volatility(asset, size),
        }
    }

    pub(super) fn shift_initial_variance(&mut self, asset: usize, size: f64) -> Result<()> {
        let asset = self.assets.get_mut(asset);
        let process = asset.model.process().ok_or_else(|| lacks("Heston's model"))?;
        asset.model = Process { v0: process.v0 + size, ..process }.model();
        Ok(())
    }
}

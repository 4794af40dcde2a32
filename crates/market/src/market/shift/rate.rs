//! Shifts of a currency's rates, which its assets' forwards follow.

use crate::base::Result;
use crate::market::{Currency, MarketData, lacks};
use crate::models::Asset;
use crate::quotes::{Curve, Forwards, Rates};

impl MarketData {
    /// Shifts the zero rate at `node`, or the whole curve in parallel if `node` is `None`.
    pub(super) fn shift_rate(
        &mut self,
        currency: usize,
        node: Option<usize>,
        size: f64,
    ) -> Result<()> {
        let nodes = match &*self.currencies[currency] {
            Currency::ShortRate(rates) => rates.bucket_count(),
            Currency::Wishart(own) => own.curve.as_ref().map_or(1, Curve::node_count),
        };
        if node.is_some_and(|node| node >= nodes) {
            return Err(lacks("a curve that has so many nodes"));
        }
        let rates = match self.currencies.get_mut(currency) {
            Currency::ShortRate(rates) => rates,
            Currency::Wishart(own) => {
                own.model.phi += size;
                let at_node =
                    |index| if node.is_none_or(|node| node == index) { size } else { 0.0 };
                own.curve = own.curve.as_ref().map(|curve| curve.with_nodes_shifted(at_node));
                return Ok(());
            }
        };
        let moved =
            node.map_or_else(|| rates.shifted(size), |node| rates.with_bucket_shifted(node, size));
        self.set_rates(currency, moved)
    }

    /// Replaces a currency's rates, and the forwards of the assets and pairs that rest on them.
    pub(super) fn set_rates(&mut self, currency: usize, moved: Rates) -> Result<()> {
        let before = self.rates_of(currency)?.clone();
        *self.currencies.get_mut(currency) = Currency::ShortRate(moved.clone());
        let curve = moved.curve();
        let scale = |time: f64| (moved.mean_integral(time) - before.mean_integral(time)).exp();
        for index in 0..self.assets.len() {
            let Asset { forwards, currency: own, foreign, .. } = &*self.assets[index];
            let forwards = if *own == currency {
                forwards.with_rate(curve.clone(), scale)
            } else if *foreign == Some(currency) {
                Forwards::new(forwards.spot(), forwards.rate().clone(), curve.clone())
            } else {
                continue;
            };
            self.assets.get_mut(index).forwards = forwards;
        }
        self.update_target();
        Ok(())
    }

    pub(super) fn shift_rate_volatility(&mut self, currency: usize, size: f64) -> Result<()> {
        let Currency::Wishart(own) = self.currencies.get_mut(currency) else {
            return Err(lacks("a Gaussian or Wishart short rate"));
        };
        own.model = own.model.with_volatility_shifted(size);
        Ok(())
    }
}

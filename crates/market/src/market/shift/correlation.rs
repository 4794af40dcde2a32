//! A shift of the dependence between the assets.

use std::sync::Arc;

use crate::base::Result;
use crate::market::dependence::Dependence;
use crate::market::{MarketData, lacks};

impl MarketData {
    pub(super) fn shift_correlation(&mut self, size: f64) -> Result<()> {
        let has_room = |&(parameter, [low, high]): &(f64, [f64; 2])| {
            (low..=high).contains(&(parameter + size))
        };
        let moved = self.dependence.parameter().filter(has_room).and_then(|(parameter, _)| {
            match &self.dependence {
                Dependence::Correlation(_) => Some(Dependence::Correlation(parameter + size)),
                Dependence::Copula(link, steps) => {
                    Some(Dependence::Copula(link.with_parameter(parameter + size), *steps))
                }
                Dependence::Local(local) => {
                    Some(Dependence::Local(Arc::new(local.at_constant(parameter + size)?)))
                }
                Dependence::MatrixRoot(_) | Dependence::Named(_) => None,
            }
        });
        self.dependence = moved.ok_or_else(|| lacks("a correlation that can move so far"))?;
        Ok(())
    }

    /// The matrix that results may not be valid. Those who price with it must check the part that they use.
    pub(super) fn shift_correlation_of(&mut self, [first, second]: [usize; 2], size: f64) {
        let added = self.added_correlations.entry([first.min(second), first.max(second)]);
        *added.or_default() += size;
    }
}

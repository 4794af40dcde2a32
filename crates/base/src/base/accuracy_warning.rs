//! Accuracy warnings: reasons why the reported error of a price may be unreliable.

use super::pointer::Pointer;
use crate::base::Context;

/// A standard error is reliable only if about this many paths contribute to the variance.
pub const ENOUGH_PATHS: f64 = 30.0;

#[derive(Clone, Copy, Debug)]
pub enum AccuracyWarning {
    ToleranceNotMet { error: f64, tolerance: f64 },
    FewPaths,
    HeavyTails,
}

impl AccuracyWarning {
    /// The standard error to report when `deciding` paths determine a price. With few such paths, a small scatter does
    /// not prove a small error, so the error is at least `typical`, the effect of one more path.
    pub fn of_sampling(error: f64, deciding: u64, typical: f64) -> (f64, Option<Self>) {
        let is_few = typical > 0.0 && (deciding as f64) < ENOUGH_PATHS;
        if is_few { (error.max(typical), Some(Self::FewPaths)) } else { (error, None) }
    }

    pub fn warn(self, pointer: Pointer, context: &Context) {
        match self {
            Self::ToleranceNotMet { error, tolerance } => context.warn_at(pointer, "tolerance_not_met", || {
                format!("the best error reached is {error:.1e}, against a tolerance of {tolerance:.1e}.")
            }),
            Self::FewPaths => context.warn_at(pointer, "few_paths", || {
                "so few paths decide this price that its standard error is unreliable. Use more, or another method if there is one.".into()
            }),
            Self::HeavyTails => context.warn_at(pointer, "heavy_tails", || {
                "the variance lies in a tail that these paths barely reach, so the standard error may be too small.".into()
            }),
        }
    }
}

//! Reasons to doubt the error of a price.

use crate::base::Context;

#[derive(Clone, Copy, Debug)]
pub enum Doubt {
    ToleranceNotMet { error: f64, tolerance: f64 },
    FewPaths,
    HeavyTails,
}

impl Doubt {
    pub fn warn(self, pointer: String, context: &Context) {
        match self {
            Self::ToleranceNotMet { error, tolerance } => context.warn_at(pointer, "tolerance_not_met", || {
                format!("the best error reached is {error:.1e}, against a tolerance of {tolerance:.1e}.")
            }),
            Self::FewPaths => context.warn_at(pointer, "few_paths", || {
                "so few paths decide this price that its standard error is unreliable. Use more, or the default method.".into()
            }),
            Self::HeavyTails => context.warn_at(pointer, "heavy_tails", || {
                "the variance lies in a tail that these paths barely reach, so the standard error may be too small.".into()
            }),
        }
    }
}

//! The variance of an index whose stocks all have one correlation.

use crate::quotes::Status;

/// A correlation up to this far outside its range is treated as rounding, and moved to the nearer end.
const ROUNDING: f64 = 1e-12;

/// The variances at the correlations 0 and 1, between which it is linear.
pub struct IndexVariance([f64; 2]);

impl IndexVariance {
    /// Takes each stock's value in the index and its volatility. Returns `None` unless the total value is positive.
    pub fn new(stocks: &[(f64, f64)]) -> Option<Self> {
        let total = Some(stocks.iter().map(|(value, _)| value).sum::<f64>())
            .filter(|&total| total > 1e-100)?;
        let risks = || stocks.iter().map(|(value, volatility)| value / total * volatility);
        Some(Self([risks().map(|risk| risk * risk).sum(), risks().sum::<f64>().powi(2)]))
    }

    pub fn volatility_range(&self) -> [f64; 2] {
        [self.0[0].min(self.0[1]), self.0[0].max(self.0[1])].map(f64::sqrt)
    }

    pub fn correlation(&self, volatility: f64) -> (Option<f64>, Status) {
        let [apart, together] = self.0;
        let [lower, _] = self.volatility_range();
        if (together - apart).abs() <= ROUNDING * apart {
            return (None, Status::NotIdentifiable);
        }
        match (volatility * volatility - apart) / (together - apart) {
            found if (-ROUNDING..=1.0 + ROUNDING).contains(&found) => {
                (Some(found.clamp(0.0, 1.0)), Status::Solved)
            }
            found => (
                Some(found),
                if volatility < lower { Status::BelowRange } else { Status::AboveRange },
            ),
        }
    }
}

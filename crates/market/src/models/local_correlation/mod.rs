//! Local correlation (Guyon 2017): assets that keep their own smiles, correlated so that an index of them, or their
//! cross rate, matches its smile too.
//!
//! The correlation matrix is the point λ of a correlation [`blend`](mod@blend). A [`family`] gives two functions a and
//! b of the path, and a calibration finds the function f of time and level for which λ = (f − a) / b.

pub mod blend;
pub mod family;

use std::iter::zip;

use super::asset::Asset;
use crate::quotes::{Curve, Forwards};
use blend::CorrelationBlend;
use family::Family;

/// Correlates the first assets of a market so that they reproduce the next asset, which is the target.
#[derive(Clone)]
pub struct LocalCorrelation {
    /// The units of each asset in the index. For a cross they are 1.
    pub weights: Vec<f64>,
    /// Whether the target is the first asset over the second.
    pub is_cross: bool,
    pub blend: CorrelationBlend,
    pub family: Family,
}

impl LocalCorrelation {
    /// The same assets with one correlation between every pair, if their correlations with the rate allow it.
    pub fn at_constant(&self, rho: f64) -> Option<Self> {
        let blend = self.blend.evenly([rho; 2]).narrowed()?;
        Some(Self { blend, family: Family::Constant, ..self.clone() })
    }
}

/// The forwards of an index of these assets, or of the first over the second.
pub fn target_forwards<'a>(
    assets: impl Iterator<Item = &'a Asset>,
    weights: &[f64],
    is_cross: bool,
) -> Forwards {
    let forwards: Vec<Forwards> =
        assets.take(weights.len()).map(|asset| asset.forwards.carried()).collect();
    let holdings: Vec<(f64, &Curve)> = zip(weights, &forwards)
        .map(|(weight, own)| (weight * own.spot(), own.dividend_yield()))
        .collect();
    match holdings[..] {
        [(first, paid), (second, earned)] if is_cross => {
            Forwards::new(first / second, earned.clone(), paid.clone())
        }
        _ => {
            let spot = holdings.iter().map(|(value, _)| value).sum();
            Forwards::new(spot, forwards[0].rate().clone(), Curve::of_portfolio(&holdings))
        }
    }
}

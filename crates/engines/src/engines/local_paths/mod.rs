//! Paths of any number of assets and pairs, each under its local volatility or its leverage, in one currency's measure.
//!
//! A [`Payoff`] records its arithmetic in a graph, which runs over blocks of paths. One pass back through the graph and
//! the steps gives the derivatives with respect to all that the market decides (Giles and Glasserman 2006).

mod adjoint;
mod dates;
mod model;
mod path;
mod run;

pub use dates::Dates;
pub use path::{DISCRETE_SHIFT, ERROR_OF_SHIFT, Path};
pub use run::{Paths, Position};

use crate::market::MarketData;
use crate::math::graph::Term;

/// What a trade pays on a path.
pub trait Payoff: Send + Sync {
    /// The times from today on at which it looks at its underlyings.
    fn times(&self) -> Vec<f64>;

    /// The amount that its tolerance is a share of.
    fn size(&self, spots: &[f64]) -> f64;

    /// Today's value of what it pays, in its own currency, followed by any details. Which operations it records must
    /// not depend on the market.
    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>>;

    /// How it watches a barrier between its times.
    fn watch(&self) -> Watch {
        Watch::Nothing
    }

    /// Whether it jumps otherwise than through [`Path::above`], which leaves it no derivatives path by path.
    fn has_jumps(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watch {
    Nothing,
    /// A barrier on each underlying, through [`Path::stays_clear`].
    Each,
    /// A barrier on a function of them all, which needs [`Path::deviation`].
    Together,
}

/// The assets and pairs that are simulated, and the currency that trades pay in.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Underlyings {
    /// Their indices in the market, in its order. They include the pairs that a quanto needs.
    pub assets: Vec<usize>,
    pub currency: usize,
}

impl Underlyings {
    pub fn new(underlyings: &[usize], currency: usize, market: &MarketData) -> Self {
        let pairs = underlyings.iter().flat_map(|&asset| market.quanto_pairs(asset, currency));
        let mut assets =
            Vec::from_iter(underlyings.iter().copied().chain(pairs.map(|(pair, _)| pair)));
        assets.sort_unstable();
        assets.dedup();
        Self { assets, currency }
    }

    fn place(&self, asset: usize) -> usize {
        self.assets.partition_point(|&own| own < asset)
    }
}

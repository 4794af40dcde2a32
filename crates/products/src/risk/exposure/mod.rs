//! The exposure of netting sets along one set of paths (de Graaf, Kandhai and Sloot 2017).
//!
//! [`Dynamics`] say how the market moves, and a `Timeline` where the paths stop. Each set has a `Pricer`, which
//! values its trades along the paths: in closed form where there is one, and else from grids. A path carries the chance
//! that each trade on a grid is still alive. That is smooth in the market, so sensitivities can be differences on the
//! same paths.

mod account;
mod accumulator;
mod bias;
mod book;
mod chain;
mod closed_form;
mod collateral;
mod dynamics;
mod history;
mod ledger;
mod margin;
mod netting;
mod netting_set;
mod observer;
mod paths;
mod pathwise;
mod payments;
mod pricer;
mod profile;
mod run;
mod scenarios;
mod schedule;
mod shocks;
mod spot_volatility;
mod survival_state;
mod timeline;
mod timing;
mod warnings;

pub use closed_form::ClosedForm;
pub use collateral::{Collateral, CollateralSpec};
pub use dynamics::Dynamics;
pub use netting_set::{NettingSet, Sensitivity};
pub use pathwise::Adjustment;
pub use profile::{DEFAULT_PFE_LEVELS, Date, check_pfe_levels};
pub use timing::{DatesSpec, Timing};

pub(super) use account::SAME_TIME;
pub(super) use accumulator::{EXPOSURES, credit_buckets};
pub(super) use bias::{Bias, of_dates, of_numerics};
pub(super) use closed_form::{MAX_BOND_DEVIATION, Valued};
pub(super) use dynamics::Factors;
pub(super) use netting_set::{ADJUSTMENTS, CVA, DVA, FBA, FCA};
pub(super) use observer::ExposureSums;
pub(super) use pathwise::{Gradient, Lanes, add_lanes, gradients};
pub(super) use pricer::Pricer;
pub(super) use run::{Purpose, Run};
pub(super) use scenarios::{
    DifferenceStencil, Fineness, LEAST_BUMP, SPOT_BUMP, Scenario, Scenarios, View,
};
pub(super) use schedule::Schedule;
pub(super) use timeline::Timeline;
pub(super) use timing::MAX_STEPS_A_YEAR;
pub(super) use warnings::{NOTABLE_BIAS, UNRELIABLE};

use crate::math::simd::{Block, WIDTH, WideBlock, lanes, update};

const ZEROS: WideBlock = [0.0; _];
const ONES: WideBlock = [1.0; _];

/// Grids and paths are in single precision, which may move a result by this share.
pub(super) const ROUNDING: f64 = 2.0 * f32::EPSILON as f64;

fn accumulate<const N: usize>(total: &mut [f64; N], weight: f64, amount: &[f64; N]) {
    update!(total, |amount| weight.mul_add(amount, total));
}

/// The sum of the paths in each lane.
fn by_lane(values: &WideBlock) -> Block {
    let [a, b, c, d, e, f, g, h] =
        std::array::from_fn(|block| &values.as_chunks::<WIDTH>().0[block]);
    lanes!(|a, b, c, d, e, f, g, h| ((a + b) + (c + d)) + ((e + f) + (g + h)))
}

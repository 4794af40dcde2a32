//! The trades, and what they pay at their expiry.

use std::iter::zip;

use serde::Deserialize;
use utoipa::ToSchema;

use super::Setup;
use super::barrier::Corridor;
use crate::base::{Checked, Field, Shown, borrowed};
use crate::engines::grid::{Direction, Pay};
use crate::math::elementary::larger;
use crate::math::simd::{Block, WIDTH, lanes, update};
use crate::quotes::OptionType;
use crate::time::{AsOf, Time};

/// A trade on the index or cross, or on the assets' performances (final price divided by initial level). Barriers are
/// monitored continuously.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = LocalCorrelationTerms)]
pub enum Terms {
    /// A call or a put on the index or cross.
    European {
        /// Call or put.
        option: OptionType,
        /// The strike, in the units of the index or cross.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// A call or a put on the worst performance.
    WorstOf(OnExtreme),
    /// A call or a put on the best performance.
    BestOf(OnExtreme),
    /// A call or a put on a weighted sum of the performances.
    Basket {
        /// Call or put.
        option: OptionType,
        /// One weight for each asset, of either sign.
        weights: Vec<f64>,
        /// The strike, as a performance: 1 is the initial level.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
        /// The prices that performances start from. Default: today's spots.
        initial_levels: Option<Vec<f64>>,
    },
    /// The smallest of the calls on the performances, which equals a call on the worst performance.
    MinOfCalls {
        /// The strike, as a performance: 1 is the initial level.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
        /// The prices that performances start from. Default: today's spots.
        initial_levels: Option<Vec<f64>>,
    },
    /// Pays if the index or cross reaches a barrier by the expiry.
    OneTouch {
        /// The direction in which the underlying must move to reach the barrier.
        direction: Direction,
        /// The barrier, in the units of the index or cross. A level on or beyond it has reached it.
        barrier: f64,
        /// The amount paid, in the currency of the index or cross.
        payout: f64,
        /// The expiry: the last time at which reaching the barrier counts.
        expiry: Time,
        /// Whether the payout is made at the touch or at the expiry. Default `touch`.
        pay: Option<Pay>,
    },
    /// Pays at the expiry if the index or cross has stayed between two barriers.
    DoubleNoTouch {
        /// The lower barrier, in the units of the index or cross. It must be positive.
        lower: f64,
        /// The upper barrier, which must be above `lower`.
        upper: f64,
        /// The amount paid, in the currency of the index or cross.
        payout: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnExtreme {
    /// Call or put.
    option: OptionType,
    /// The strike, as a performance: 1 is the initial level.
    strike: f64,
    /// The expiry, which is also when the trade pays.
    expiry: Time,
    /// The prices that performances start from. Default: today's spots.
    initial_levels: Option<Vec<f64>>,
}

/// Levels and strikes are in terms of performances since today.
#[derive(Clone)]
pub enum Contract {
    /// Pays this many times the option on the target's performance.
    OnTarget {
        option: OptionType,
        strike: f64,
        units: f64,
    },
    /// An option on one asset, which measures its smile.
    OnAsset {
        option: OptionType,
        strike: f64,
        asset: usize,
    },
    OnAssets(Rainbow),
    Barrier {
        corridor: Corridor,
        /// When a touch is paid, or `None` for a no-touch.
        on_touch: Option<Pay>,
        payout: f64,
    },
}

/// An option on the least, the greatest or the sum of the performances, each times its scale.
#[derive(Clone)]
pub struct Rainbow {
    pub kind: Kind,
    pub option: OptionType,
    pub strike: f64,
    pub scales: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Worst,
    Best,
    Sum,
}

impl Contract {
    /// About the most that it pays for each unit of a performance.
    pub fn size(&self) -> f64 {
        match self {
            Self::OnTarget { units, .. } => *units,
            Self::OnAsset { .. } => 1.0,
            Self::OnAssets(rainbow) => {
                rainbow.scales.iter().fold(0.0, |most, scale| scale.abs().max(most))
            }
            Self::Barrier { payout, .. } => payout.abs(),
        }
    }
}

impl Rainbow {
    pub fn payoff(&self, performances: &[Block]) -> Block {
        let Self { kind, option, strike, .. } = *self;
        let total = &mut [match kind {
            Kind::Worst => f64::INFINITY,
            Kind::Best | Kind::Sum => 0.0,
        }; WIDTH];
        for (&scale, x) in zip(&self.scales, performances) {
            match kind {
                Kind::Worst => update!(total, |x| -larger(-total, -scale * x)),
                Kind::Best => update!(total, |x| larger(total, scale * x)),
                Kind::Sum => update!(total, |x| total + scale * x),
            }
        }
        lanes!(|total| option.payoff(total, strike))
    }
}

impl Terms {
    /// Gives the contract and its expiry in years.
    pub fn check(
        &self,
        setup: Checked<&Setup>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let spot = setup.map(|setup| setup.market.target.forwards.spot());
        let level = |name, level| Ok((at.at(name).positive(level)? / spot?).ln());
        let barrier = |ends: [Checked<f64>; 2], on_touch, payout| {
            let payout = at.at("payout").amount(payout)?;
            Ok(Contract::Barrier { corridor: Corridor([ends[0]?, ends[1]?]), on_touch, payout })
        };
        let rainbow =
            |kind, option, strike, weights: Option<&Vec<f64>>, levels: &Option<Vec<f64>>| {
                let strike = at.at("strike").amount(strike);
                let scales = check_scales(weights, levels.as_ref(), setup, at)?;
                Ok(Contract::OnAssets(Rainbow { kind, option, strike: strike?, scales }))
            };
        let (contract, expiry) = match *self {
            Self::European { option, strike, ref expiry } => {
                let contract = |strike| {
                    spot.map(|units| Contract::OnTarget { option, strike: strike / units, units })
                };
                (at.at("strike").amount(strike).and_then(contract), expiry)
            }
            Self::WorstOf(ref terms) | Self::BestOf(ref terms) => {
                let kind = if matches!(self, Self::WorstOf(_)) { Kind::Worst } else { Kind::Best };
                (
                    rainbow(kind, terms.option, terms.strike, None, &terms.initial_levels),
                    &terms.expiry,
                )
            }
            Self::Basket { option, ref weights, strike, ref expiry, ref initial_levels } => {
                (rainbow(Kind::Sum, option, strike, Some(weights), initial_levels), expiry)
            }
            Self::MinOfCalls { strike, ref expiry, ref initial_levels } => {
                (rainbow(Kind::Worst, OptionType::Call, strike, None, initial_levels), expiry)
            }
            Self::OneTouch { direction, barrier: given, payout, ref expiry, pay } => {
                let ends = match direction {
                    Direction::Up => [Ok(f64::NEG_INFINITY), level("barrier", given)],
                    Direction::Down => [level("barrier", given), Ok(f64::INFINITY)],
                };
                (barrier(ends, Some(pay.unwrap_or(Pay::Touch)), payout), expiry)
            }
            Self::DoubleNoTouch { lower, upper, payout, ref expiry } => {
                let ordered = at.at("upper").require(upper > lower, "must be above `lower`");
                (
                    barrier(
                        [level("lower", lower), ordered.and_then(|()| level("upper", upper))],
                        None,
                        payout,
                    ),
                    expiry,
                )
            }
        };
        let at = at.at("expiry");
        let expiry = today.years(expiry, &at)?;
        let horizon = setup?.horizon;
        at.require(
            expiry <= horizon * (1.0 + 1e-12),
            format_args!("must not be after the horizon, which is {} years", Shown(horizon)),
        )?;
        Ok((contract?, expiry))
    }
}

/// Each weight times the spot over its initial level.
fn check_scales(
    weights: Option<&Vec<f64>>,
    levels: Option<&Vec<f64>>,
    setup: Checked<&Setup>,
    at: &Field,
) -> Checked<Vec<f64>> {
    let list = |name, given: Option<&Vec<f64>>, check: fn(&Field, f64) -> Checked<f64>| {
        let (Some(given), at) = (given, at.at(name)) else { return Ok(None) };
        let values = at.each(given, |&value, at| check(at, value));
        let count = setup?.market.members.len();
        at.require(
            given.len() == count,
            format_args!(
                "must have one number for each of the {count} assets, not {}",
                given.len()
            ),
        )?;
        values.map(Some)
    };
    let weights = list("weights", weights, |at, x| at.amount(x));
    let levels = list("initial_levels", levels, |at, x| at.positive(x));
    let weights = borrowed(&weights)?;
    let levels = borrowed(&levels)?;
    let members = &setup?.market.members;
    at.at("initial_levels").require(
        levels.is_some() || setup?.market.data.assets.iter().all(|asset| asset.forwards.has_spot()),
        "is needed, because an asset has a `forward` and no spot to start from",
    )?;
    let scale = |i: usize| {
        weights.as_ref().map_or(1.0, |weights| weights[i])
            * levels.as_ref().map_or(1.0, |levels| members[i].asset.forwards.spot() / levels[i])
    };
    Ok((0..members.len()).map(scale).collect())
}

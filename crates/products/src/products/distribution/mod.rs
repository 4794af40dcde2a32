//! The densities behind a price: each asset's, and for two the copula's, the joint one and the spread's.

mod curve;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Context, Pointer, Result, Shown};
use crate::copulas::{Fitted, Joint, Marginal, Quantiles};
use crate::engines::two_asset::{
    Contract, Payoff, Slice, Tolerance, exact_prices, warn_of_forwards,
};
use crate::market::MarketData;
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::random::Stream;
use crate::math::simd::{Block, Column, WIDTH};
use crate::models::Asset;
use crate::quotes::{ExpiryData, OptionType};

pub use curve::Curve;

/// The number of draws used to estimate the range of the spread.
const PILOT: usize = 1 << 14;

#[derive(Clone, Copy)]
pub struct Settings {
    pub expiry: f64,
    pub points: usize,
    pub samples: usize,
    pub seed: u64,
    /// The JSON pointer of the copula.
    pub copula: Pointer,
}

/// One asset's distribution at the expiry.
#[derive(Serialize, ToSchema)]
#[schema(as = AssetDistribution)]
pub struct Single {
    /// The asset's forward.
    forward: f64,
    #[serde(flatten)]
    #[schema(inline)]
    curve: Curve,
}

/// The density of the copula.
#[derive(Serialize, ToSchema)]
pub struct CopulaDensity {
    /// Evenly spaced probabilities, used for both assets.
    grid: Vec<f64>,
    /// The density, with a row for each probability of the first asset and a column for each of the second.
    density: Vec<Vec<f64>>,
}

/// The joint density, on the two assets' grids.
#[derive(Serialize, ToSchema)]
pub struct JointDensity {
    /// The density per unit of each price. Rows follow the first asset's price, and columns the second's.
    density: Vec<Vec<f64>>,
}

/// The distributions at the expiry.
#[derive(Default, Serialize, ToSchema)]
pub struct Distribution {
    /// The distribution of each asset, in the order of the request.
    assets: Vec<Single>,
    /// For two assets, the density of the copula. Left out with a warning at a Fréchet bound.
    #[serde(skip_serializing_if = "Option::is_none")]
    copula: Option<CopulaDensity>,
    /// For two assets, their joint density. Left out with a warning at a Fréchet bound.
    #[serde(skip_serializing_if = "Option::is_none")]
    joint: Option<JointDensity>,
    /// For two assets, the distribution of the first price minus the second.
    #[serde(skip_serializing_if = "Option::is_none")]
    spread: Option<Curve>,
    /// Random final prices: a row for each draw, with a price for each asset.
    draws: Vec<Vec<f64>>,
    #[serde(flatten)]
    #[schema(inline)]
    fitted: Fitted,
}

fn single(
    asset: &Asset,
    at_expiry: &ExpiryData,
    marginal: &Marginal,
    points: usize,
    context: &Context,
) -> Result<Single> {
    let curve = Curve::of_marginal(marginal, points)?;
    if let Some(strikes) = asset.model.arbitrage(at_expiry) {
        let [from, to] = strikes.map(Shown::roughly);
        context.warn_at(asset.pointer, "arbitrage_at_expiry", || {
            format!("its smile has arbitrage between {from} and {to}. The nearest law with a positive density is shown.")
        });
    }
    curve.warn(asset.pointer, context);
    Ok(Single { forward: at_expiry.forward, curve })
}

/// `count` rows of prices, from blocks of scores.
fn draws<const N: usize>(
    marginals: &[Marginal; N],
    count: usize,
    seed: u64,
    scores: impl Fn(&mut Normals) -> [Block; 2],
    context: &Context,
) -> Result<Vec<Vec<f64>>> {
    let quantiles = marginals.each_ref().map(Quantiles::new);
    let normals = &mut Normals::from(Stream::new(seed, 0));
    let mut rows = Vec::with_capacity(count);
    while rows.len() < count {
        context.poll()?;
        let scores = scores(normals);
        let prices: [Block; N] = std::array::from_fn(|i| quantiles[i].at(&scores[i]));
        rows.extend(
            (0..WIDTH.min(count - rows.len()))
                .map(|lane| prices.iter().map(|block| block[lane]).collect()),
        );
    }
    Ok(rows)
}

/// The distributions in a market of one asset, or of two with their copula.
pub fn of(market: &MarketData, settings: Settings, context: &Context) -> Result<Distribution> {
    match &market.assets[..] {
        [asset] => of_one(asset, settings, context),
        _ => of_two(market, settings, context),
    }
}

fn of_one(asset: &Asset, settings: Settings, context: &Context) -> Result<Distribution> {
    let at_expiry = asset.forwards.at_expiry(settings.expiry);
    let marginal = asset.marginal(&at_expiry, context)?;
    Ok(Distribution {
        assets: vec![single(asset, &at_expiry, &marginal, settings.points, context)?],
        draws: draws(&[marginal], settings.samples, settings.seed, Normals::doubles, context)?,
        ..Distribution::default()
    })
}

fn of_two(market: &MarketData, settings: Settings, context: &Context) -> Result<Distribution> {
    let slice = Slice::new(market, settings.expiry, context)?;
    let joint = slice.joint(context)?;
    if let Some(missed) = slice.forwards_missed(&joint) {
        warn_of_forwards(market, missed, settings.copula, context);
    }
    let marginals = joint.joined(&slice.marginals);
    let points = settings.points;
    let [first, second] = [0, 1]
        .map(|i| single(&market.assets[i], &slice.at_expiry[i], &marginals[i], points, context));
    let (first, second) = (first?, second?);

    let grid: Vec<f64> = (0..points).map(|i| (i as f64 + 0.5) / points as f64).collect();
    let scores: Vec<f64> = grid.iter().copied().map(normal::quantile).collect();
    let copula = densities(&joint, [&scores, &scores], context)?
        .map(|density| CopulaDensity { grid, density });
    let mut density = densities(&joint, [&first.curve.scores, &second.curve.scores], context)?;
    for (row, across) in density.iter_mut().flatten().zip(&first.curve.density) {
        row.iter_mut()
            .zip(&second.curve.density)
            .for_each(|(value, along)| *value *= across * along);
    }
    if copula.is_none() {
        context.warn("no_density", "At a Fréchet bound the assets lie on a curve, so the copula and the pair have no density.");
    }
    let sample =
        |count, seed| draws(&marginals, count, seed, |normals| joint.sample(normals), context);
    let spread = spread(&slice, &joint, &sample(PILOT, 0)?, points, context)?;
    spread.warn(market.assets[0].pointer.parent(), context);
    Ok(Distribution {
        assets: vec![first, second],
        copula,
        joint: density.map(|density| JointDensity { density }),
        spread: Some(spread),
        draws: sample(settings.samples, settings.seed)?,
        fitted: joint.fitted(),
    })
}

/// The copula's density at every pair of these scores, if it has one.
fn densities(
    joint: &Joint,
    [firsts, seconds]: [&[f64]; 2],
    context: &Context,
) -> Result<Option<Vec<Vec<f64>>>> {
    let column = Column::new(seconds);
    let row = |&first: &f64| {
        let blocks = column.blocks().iter().map(|seconds| joint.density(&[first; WIDTH], seconds));
        let blocks: Option<Vec<Block>> = blocks.collect();
        context
            .poll()
            .map(|()| blocks.map(|blocks| blocks.as_flattened()[..seconds.len()].to_vec()))
    };
    firsts.par_iter().map(row).collect()
}

/// The distribution of the spread, computed from the prices of spread digitals.
fn spread(
    slice: &Slice,
    joint: &Joint,
    pilot: &[Vec<f64>],
    points: usize,
    context: &Context,
) -> Result<Curve> {
    let mut spreads: Vec<f64> = pilot.iter().map(|row| row[0] - row[1]).collect();
    spreads.sort_by(f64::total_cmp);
    let marks = [0, PILOT / 4, PILOT / 2, 3 * PILOT / 4, PILOT - 1].map(|rank| spreads[rank]);
    Curve::new(marks, false, points, |strikes| {
        let digital = |&strike: &f64| Contract::new(Payoff::SpreadDigital, OptionType::Put, strike);
        let contracts: Vec<Contract> = strikes.iter().map(digital).collect();
        let found = exact_prices(slice, joint, &contracts, Tolerance::Default, context)?;
        Ok(found.prices.into_iter().map(|price| price * (1.0 / slice.discount())).collect())
    })
}

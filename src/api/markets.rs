//! Builds [`MarketData`] from the fields of each kind of request. `root` is the request's top-level object.

use std::sync::Arc;

use crate::base::{Checked, Count, Field};
use crate::copulas::CopulaModel;
use crate::engines::Trade;
use crate::market::{Currency, Dependence, Diffusions, MarketData, Steps};
use crate::models::wishart::TermStructure;
use crate::models::wishart::spec::ModelSpec;
use crate::models::{Asset, AssetSpec, Distribution};
use crate::products::basket::calibration::check_count;
use crate::products::basket::{Holdings, StockSpec};
use crate::products::cms_spread::{SwapRateSpec, SwapRates};
use crate::products::quanto::FxSpec;
use crate::quotes::{CurveSpec, Rates};
use crate::time::AsOf;

/// Reads `rate` and `assets`.
pub fn two_assets(
    rate: &CurveSpec,
    assets: [AssetSpec; 2],
    today: &AsOf,
    root: &Field,
) -> Checked<MarketData> {
    let rate = rate.check(today, &root.at("rate"));
    let assets = root.at("assets").both(assets, |asset, at| asset.check(&rate, today, at))?;
    Ok(MarketData::of_assets(assets.into()))
}

/// Reads `rate` and `swap_rates`.
pub fn swap_rates(
    rate: &CurveSpec,
    rates: &[SwapRateSpec; 2],
    today: &AsOf,
    root: &Field,
) -> Checked<SwapRates> {
    let rate = rate.check(today, &root.at("rate"));
    let [(first, a), (second, b)] =
        root.at("swap_rates").both(rates.each_ref(), |spec, at| spec.check(&rate, today, at))?;
    Ok(SwapRates { market: MarketData::of_assets(vec![first, second]), legs: [a, b] })
}

/// Reads `coupling_steps` and `coupling_steps_per_year`, which must suit the copula and the assets.
pub fn copula(
    link: Checked<CopulaModel>,
    (each, per_year): (Option<Count>, Option<f64>),
    market: Checked<&MarketData>,
    root: &Field,
) -> Checked<Dependence> {
    let steps = Steps::check(each, per_year, root)?;
    if let Some(name) = steps.field() {
        let at = root.at(name);
        if let Some(asset) = market
            .ok()
            .and_then(|market| market.assets.iter().find(|asset| !asset.model.is_brownian()))
        {
            at.refuse(format_args!("needs black_scholes, bachelier or uvdd assets, whose increments are Brownian; {} is not one", asset.label()));
        }
        let is_perturbed = matches!(link, Ok(CopulaModel::Perturbed { .. }));
        at.require(
            !is_perturbed,
            "cannot be used with a perturbed copula, which is that of the final prices",
        )?;
    }
    Ok(Dependence::Copula(link?, steps))
}

/// Reads `asset_rate`, `payment_rate`, `asset` and `fx`.
pub fn quanto(
    rates: [&CurveSpec; 2],
    asset: AssetSpec,
    fx: &FxSpec,
    today: &AsOf,
    root: &Field,
) -> Checked<MarketData> {
    let own = rates[0].check(today, &root.at("asset_rate"));
    let paid = rates[1].check(today, &root.at("payment_rate"));
    let asset = asset.check(&own, today, &root.at("asset"));
    let fx = fx.check([own, paid], today, &root.at("fx"))?;
    Ok(MarketData::of_assets(vec![asset?, fx]))
}

/// Reads `rate`, `assets` and `distribution`.
pub fn basket(
    rate: &CurveSpec,
    stocks: &[StockSpec],
    distribution: Distribution,
    today: &AsOf,
    root: &Field,
) -> Checked<Holdings> {
    let rate = rate.check(today, &root.at("rate"));
    let at = root.at("assets");
    let assets = check_count(stocks.len(), &at)
        .and_then(|()| at.each(stocks, |stock, at| stock.check(&rate, today, at)));
    let distribution = distribution.check(&root.at("distribution"))?;
    let weights: Arc<[f64]> = stocks.iter().map(|stock| stock.weight).collect();
    Ok(Holdings { market: MarketData::of_assets(assets?), weights, distribution })
}

/// Reads `model` and `curve`.
pub fn term_structure(
    model: &ModelSpec,
    curve: Option<CurveSpec>,
    today: &AsOf,
    root: &Field,
) -> Checked<TermStructure> {
    model.check(
        curve.map(|curve| curve.check(today, &root.at("curve"))).transpose(),
        &root.at("model"),
    )
}

/// Builds the market for assets that are followed on PDE grids or Monte Carlo paths, up to the last expiry.
pub fn diffusions<C>(
    rates: Rates,
    assets: Vec<Asset>,
    trades: &[Trade<C>],
    root: &Field,
) -> Checked<Diffusions> {
    let market = MarketData::new(Currency::ShortRate(rates), assets);
    let horizon = trades.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
    root.work(|context| Diffusions::of(&market, horizon, context))
}

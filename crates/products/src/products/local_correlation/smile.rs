//! The model's smiles against the market's, measured on fresh paths.

use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::payout::Payout;
use super::valuation::{TRADES_A_RUN, Valued};
use super::{Contract, Model, Setup};
use crate::base::{Accuracy, Context, Result, Shown};
use crate::engines::Trade;
use crate::models::{Asset, SmilePoint, quoting};
use crate::quotes::{Convention, OptionType, black};

/// Call deltas, from the 10-delta put to the 10-delta call.
const DELTAS: [f64; 7] = [0.9, 0.75, 0.625, 0.5, 0.375, 0.25, 0.1];

/// Without slices, a smile is shown at this many even expiries; with many, at no more than this.
const EXPIRIES: [usize; 2] = [4, 24];

/// A miss above this, and above four standard errors, gets a warning.
const NOTABLE_MISS: f64 = 1.5e-3;

/// A smile in the market and in the model.
#[derive(Serialize, ToSchema)]
#[schema(as = RepricedSmile)]
pub struct Smile {
    /// By expiry, from the 10-delta put to the 10-delta call.
    #[schema(inline)]
    smile: Vec<Point>,
    /// The distance between the two, sampling noise included.
    #[schema(inline)]
    fit: Fit,
}

#[derive(Serialize, ToSchema)]
struct Point {
    /// Years.
    expiry: f64,
    /// In price units.
    strike: f64,
    /// Black's, as a decimal per √year.
    market_volatility: f64,
    /// The same in the calibrated model. It is 0 if no path ends in the money.
    model_volatility: f64,
    /// Of `model_volatility`.
    error: Accuracy,
}

#[derive(Serialize, ToSchema)]
struct Fit {
    /// The root mean square miss, in volatility.
    rmse: f64,
    /// The largest miss, in volatility.
    max_error: f64,
}

/// The target's slices up to the horizon, or else a few even expiries.
pub fn smile_expiries(setup: &Setup) -> Vec<f64> {
    let mut slices = setup.market.target.model.kinks();
    slices.retain(|&expiry| expiry <= setup.horizon);
    if slices.is_empty() {
        return (1..=EXPIRIES[0])
            .map(|i| setup.horizon * (i as f64 / EXPIRIES[0] as f64))
            .collect();
    }
    slices
        .rchunks(slices.len().div_ceil(EXPIRIES[1]))
        .rev()
        .map(|some| some[some.len() - 1])
        .collect()
}

fn quotes(asset: &Asset, expiries: &[f64], context: &Context) -> Result<Vec<SmilePoint>> {
    let wanted: Vec<(f64, f64)> =
        expiries.iter().flat_map(|&expiry| DELTAS.map(|delta| (expiry, delta))).collect();
    let quote = |&(expiry, delta): &(f64, f64)| {
        quoting::at_delta(asset.model.as_ref(), &asset.forwards.horizon(expiry), delta, context)
    };
    Ok(wanted.par_iter().map(quote).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

impl Point {
    /// `per_unit` turns the price into that of an option on one unit of the underlying.
    fn new(
        &SmilePoint { horizon, strike, volatility, .. }: &SmilePoint,
        valued: &Valued,
        per_unit: f64,
    ) -> Self {
        let undiscounted = per_unit / horizon.discount;
        let most = horizon.forward.min(strike) * (1.0 - 1e-12);
        let found = black::volatility(
            (valued.price * undiscounted).min(most),
            horizon.forward,
            strike,
            horizon.expiry,
        );
        let found = found.filter(|found| found.is_finite()).unwrap_or(0.0);
        let vega = |volatility| Convention::Black.time_value(volatility, strike, &horizon).vega;
        let per_price = undiscounted / vega(found).max(1e-3 * vega(volatility)).max(1e-200);
        let error = valued.price().error().scaled(per_price);
        Self {
            expiry: horizon.expiry,
            strike,
            market_volatility: volatility,
            model_volatility: found,
            error,
        }
    }

    fn miss(&self) -> f64 {
        (self.model_volatility - self.market_volatility).abs()
    }
}

impl Smile {
    fn new(smile: Vec<Point>, asset: &Asset, context: &Context) -> Self {
        let squares = smile.iter().fold(0.0, |total, point| total + point.miss().powi(2));
        let max_error = smile.iter().map(Point::miss).fold(0.0, f64::max);
        if smile.iter().any(|point| point.miss() > NOTABLE_MISS.max(4.0 * point.error.value())) {
            context.warn_at(asset.pointer.clone(), "smile_missed", || {
                let points = Shown::to_digits(1e4 * max_error, 3);
                format!("the model misses its smile by up to {points} bp of volatility. Unless the correlation is constant or capped, more steps or particles will help.")
            });
        }
        Self { fit: Fit { rmse: (squares / smile.len().max(1) as f64).sqrt(), max_error }, smile }
    }
}

/// The target's smile, and each asset's if leverages were fitted.
pub fn smiles(
    model: &Model,
    expiries: &[f64],
    context: &Context,
) -> Result<(Smile, Option<Vec<Smile>>)> {
    let (assets, count) = (model.market.underlyings(), model.market.legs.len());
    let shown = if model.market.has_leverage() { 0..count + 1 } else { count..count + 1 };
    let quoted =
        shown.clone().map(|i| quotes(assets[i], expiries, context)).collect::<Result<Vec<_>>>()?;
    let trade = |asset: usize, quote: &SmilePoint| {
        let option = OptionType::out_of_the_money(quote.horizon.forward, quote.strike);
        let strike = quote.strike / assets[asset].forwards.spot();
        let contract = match asset < count {
            true => Contract::OnAsset { option, strike, asset },
            false => Contract::OnTarget { option, strike, units: 1.0 },
        };
        Trade { contract, expiry: quote.horizon.expiry, quantity: 1.0, place: 0 }
    };
    let trades: Vec<_> = zip(shown.clone(), &quoted)
        .flat_map(|(i, quotes)| quotes.iter().map(move |quote| trade(i, quote)))
        .collect();
    let mut valued = Vec::new();
    for some in trades.chunks(TRADES_A_RUN) {
        valued.extend(
            model.value(
                &Payout::all(model, some, context)?,
                &context.part(some.len(), trades.len()),
            )?,
        );
    }
    let mut valued = valued.iter();
    let mut smile = |i: usize| {
        let points = zip(&quoted[i - shown.start], &mut valued)
            .map(|(quote, valued)| Point::new(quote, valued, assets[i].forwards.spot()));
        Smile::new(points.collect(), assets[i], context)
    };
    let of_assets = (shown.start == 0).then(|| (0..count).map(&mut smile).collect());
    Ok((smile(count), of_assets))
}

//! The model's smiles against the market's, measured on fresh paths.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::payout::Payout;
use super::valuation::{TRADES_A_RUN, Valued};
use super::{Contract, Model, Setup};
use crate::base::{Accuracy, Context, Result, Shown, parallel};
use crate::engines::Trade;
use crate::models::{Asset, SmilePoint, quoting};
use crate::quotes::{Convention, OptionType, black};

/// Call deltas, from the 10-delta put to the 10-delta call.
const DELTAS: [f64; 7] = [0.9, 0.75, 0.625, 0.5, 0.375, 0.25, 0.1];

/// The number of evenly spaced expiries shown for a smile without slices, and the most shown for one with slices.
const EXPIRIES: [usize; 2] = [4, 24];

/// A miss above this, and above four standard errors, gets a warning.
const NOTABLE_MISS: f64 = 1.5e-3;

/// A smile in the market and in the model.
#[derive(Serialize, ToSchema)]
#[schema(as = RepricedSmile)]
pub struct Smile {
    /// The points of the smile at each expiry, from the 10-delta put to the 10-delta call.
    #[schema(inline)]
    smile: Vec<Point>,
    /// The errors of the model's volatilities against the market's, sampling noise included.
    #[schema(inline)]
    fit: Fit,
}

#[derive(Serialize, ToSchema)]
struct Point {
    /// The expiry, in years.
    expiry: f64,
    /// The strike, in price units.
    strike: f64,
    /// The market's Black volatility, as a decimal per √year.
    market_volatility: f64,
    /// The calibrated model's Black volatility, as a decimal per √year. It is 0 if no path ends in the money.
    model_volatility: f64,
    /// The error of `model_volatility`.
    error: Accuracy,
    /// The error of the option's price, for one unit of the underlying.
    #[serde(skip)]
    price_error: Accuracy,
}

#[derive(Serialize, ToSchema)]
struct Fit {
    /// The root mean square error in volatility.
    rmse: f64,
    /// The largest absolute error in volatility.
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
        quoting::at_delta(asset.model.as_ref(), &asset.forwards.at_expiry(expiry), delta, context)
    };
    Ok(parallel::try_map(wanted.iter(), quote)?.into_iter().flatten().collect())
}

impl Point {
    /// `per_unit` turns the price into that of an option on one unit of the underlying.
    fn new(
        &SmilePoint { at_expiry, strike, volatility, .. }: &SmilePoint,
        valued: &Valued,
        per_unit: f64,
    ) -> Self {
        let undiscounted = per_unit / at_expiry.discount;
        let most = at_expiry.forward.min(strike) * (1.0 - 1e-12);
        let found = black::volatility(
            (valued.price * undiscounted).min(most),
            at_expiry.forward,
            strike,
            at_expiry.expiry,
        );
        let found = found.filter(|found| found.is_finite()).unwrap_or(0.0);
        let vega = |volatility| Convention::Black.time_value(volatility, strike, &at_expiry).vega;
        let per_price = undiscounted / vega(found).max(1e-3 * vega(volatility)).max(1e-200);
        let error = valued.price().error().scaled(per_price);
        Self {
            expiry: at_expiry.expiry,
            strike,
            market_volatility: volatility,
            model_volatility: found,
            error,
            price_error: valued.price().error().scaled(per_unit),
        }
    }

    fn miss(&self) -> f64 {
        (self.model_volatility - self.market_volatility).abs()
    }
}

impl Smile {
    /// The largest standard error of the prices behind it.
    pub fn price_error(&self) -> Accuracy {
        Accuracy::standard_error(
            self.smile.iter().map(|point| point.price_error.value()).fold(0.0, f64::max),
        )
    }

    fn new(smile: Vec<Point>, asset: &Asset, context: &Context) -> Self {
        let squares = smile.iter().fold(0.0, |total, point| total + point.miss().powi(2));
        let max_error = smile.iter().map(Point::miss).fold(0.0, f64::max);
        if smile.iter().any(|point| point.miss() > NOTABLE_MISS.max(4.0 * point.error.value())) {
            context.warn_at(asset.pointer, "smile_missed", || {
                let points = Shown::to_digits(1e4 * max_error, 3);
                format!("the model misses its smile by up to {points} bp of volatility. Unless the correlation is constant or capped, more steps or particles will help.")
            });
        }
        Self { fit: Fit { rmse: (squares / smile.len().max(1) as f64).sqrt(), max_error }, smile }
    }
}

/// Each asset's smile if leverages were fitted, and last the target's.
pub fn smiles(model: &Model, expiries: &[f64], context: &Context) -> Result<Vec<Smile>> {
    let (assets, count) = (model.market.underlyings(), model.market.members.len());
    let shown = if model.market.has_leverage() { 0..count + 1 } else { count..count + 1 };
    let quoted =
        shown.clone().map(|i| quotes(assets[i], expiries, context)).collect::<Result<Vec<_>>>()?;
    let trade = |asset: usize, quote: &SmilePoint| {
        let option = OptionType::out_of_the_money(quote.at_expiry.forward, quote.strike);
        let strike = quote.strike / assets[asset].forwards.spot();
        let contract = match asset < count {
            true => Contract::OnAsset { option, strike, asset },
            false => Contract::OnTarget { option, strike, units: 1.0 },
        };
        Trade {
            contract,
            expiry: quote.at_expiry.expiry,
            quantity: 1.0,
            index: 0,
            pointer: assets[asset].pointer,
        }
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
    let smile = |i: usize| {
        let points = zip(&quoted[i - shown.start], &mut valued)
            .map(|(quote, valued)| Point::new(quote, valued, assets[i].forwards.spot()));
        Smile::new(points.collect(), assets[i], context)
    };
    Ok(shown.clone().map(smile).collect())
}

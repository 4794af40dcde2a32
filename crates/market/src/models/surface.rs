//! Market quotes as a model.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::by_smile::BySmile;
use super::{
    Bounds, Calibrated, Dynamics, Parameter, Parameters, Plan, Setting, Smile, SmilePoint,
};
use crate::base::{Cache, Checked, Context, Field, MAX_VOLATILITY, Result, Shown};
use crate::quotes::Forwards;
use crate::quotes::smile::TotalVariance;
use crate::quotes::surface::{self, Quote, Quotes, Smoothing, UNMOVED};
use crate::time::Time;

pub const MAX_SLICES: usize = 500;

const VOLATILITIES: [f64; 2] = [1e-8, MAX_VOLATILITY];

/// The largest allowed |ln(strike / forward)|.
const FARTHEST: f64 = 30.0;

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Surface {
    /// From 1 to 500 slices, in any order. Total variance at a fixed K/F is linear in time between them.
    slices: Vec<SurfaceSlice>,
}

/// The quotes of one expiry.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SurfaceSlice {
    /// The expiry of these quotes.
    expiry: Time,
    /// At least one strike, in price units and in any order.
    strikes: Vec<f64>,
    /// Black's volatility at each strike, as a decimal per √year.
    volatilities: Vec<f64>,
}

impl SurfaceSlice {
    fn check(&self, setting: Setting, at: &Field) -> Checked<Vec<SmilePoint>> {
        let at_expiry = setting.at_expiry(&self.expiry, &at.at("expiry"));
        let strikes = at.at("strikes").each(&self.strikes, |&strike, at| {
            let k = (at.positive(strike)? / at_expiry?.forward).ln();
            at.require(k.abs() <= FARTHEST, "is too far from the forward to be a quote")
        });
        let (expected, given) = (self.strikes.len(), self.volatilities.len());
        let some = at.at("strikes").require(expected > 0, "needs at least one strike");
        let field = at.at("volatilities");
        let volatilities = field
            .each(&self.volatilities, |&volatility, at| at.volatility(volatility, VOLATILITIES));
        field.require(
            given == expected,
            format_args!("must have one value for each of the {expected} strikes, not {given}"),
        )?;
        let (at_expiry, _, volatilities, ()) = (at_expiry?, strikes?, volatilities?, some?);
        Ok(zip(&self.strikes, volatilities)
            .map(|(&strike, volatility)| SmilePoint { at_expiry, strike, volatility, weight: 1.0 })
            .collect())
    }
}

impl Parameters for Surface {
    fn check(&self, setting: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        let at = at.at("slices");
        let count = self.slices.len();
        at.require(
            count <= MAX_SLICES,
            format_args!("must have at most {MAX_SLICES} slices, not {count}"),
        )?;
        let slices = at.each(&self.slices, |slice, at| slice.check(setting, at))?;
        let smile = Smile::new(&slices.concat(), at.pointer())
            .ok_or_else(|| at.refuse("needs at least one slice"))?;
        let content = || {
            Cache::key(
                smile
                    .quotes()
                    .iter()
                    .flat_map(|own| [own.at_expiry.expiry, own.k(), own.volatility]),
            )
        };
        let sized = |context: &Context| {
            let fitted = fit(&smile, context)?;
            let bytes = fitted.bytes();
            Ok((fitted, bytes))
        };
        let fitted = at.work(|context| context.cached(content, sized))?;
        let quotes = slices.iter().enumerate().flat_map(|(slice, quotes)| {
            quotes.iter().enumerate().map(move |(row, quote)| ((slice, row), quote))
        });
        if let Some(((slice, row), message)) = largest_move(quotes, &fitted) {
            at.at(slice).at("volatilities").at(row).warn("quotes_moved", message);
        }
        Ok(Arc::new(BySmile::new(fitted, Some(setting.forwards?.clone()))))
    }
}

fn fit(smile: &Smile, context: &Context) -> Result<surface::Surface> {
    let quote = |point: &SmilePoint| Quote {
        k: point.k(),
        volatility: point.volatility,
        weight: point.weight,
    };
    let slice = |smile: &Smile| Quotes {
        expiry: smile.quotes()[0].at_expiry.expiry,
        quotes: smile.quotes().iter().map(quote).collect(),
    };
    surface::fit(
        &smile.by_expiry().iter().map(slice).collect::<Vec<_>>(),
        Smoothing::WhereNoisy,
        context,
    )
}

/// The model through these quotes.
pub fn through(smile: &Smile, forwards: &Forwards, context: &Context) -> Result<Arc<dyn Dynamics>> {
    Ok(Arc::new(BySmile::new(Arc::new(fit_and_warn(smile, context)?), Some(forwards.clone()))))
}

fn volatility(fitted: &surface::Surface, quote: &SmilePoint) -> f64 {
    (fitted.at(quote.k(), quote.at_expiry.expiry)[0] / quote.at_expiry.expiry).sqrt()
}

/// The tag of the quote that the fit moved most, and a message about the move. `None` if no quote moved.
fn largest_move<'a, P>(
    quotes: impl Iterator<Item = (P, &'a SmilePoint)>,
    fitted: &surface::Surface,
) -> Option<(P, String)> {
    let mut moves: Vec<_> = quotes
        .map(|(index, quote)| (index, quote, volatility(fitted, quote) - quote.volatility))
        .collect();
    let all = moves.len();
    moves.retain(|(.., by)| by.abs() > UNMOVED);
    let count = moves.len();
    let (index, quote, by) = moves.into_iter().max_by(|a, b| a.2.abs().total_cmp(&b.2.abs()))?;
    let [strike, expiry, by, from, to] =
        [quote.strike, quote.at_expiry.expiry, by.abs(), quote.volatility, quote.volatility + by]
            .map(Shown::roughly);
    Some((
        index,
        format!(
            "to make the surface smooth and free of arbitrage, {count} of {all} quotes moved. That at strike {strike} and expiry {expiry} moved most: by {by} in volatility, from {from} to {to}."
        ),
    ))
}

/// Fits the surface for a calibration, and warns if the fit moved any quote.
fn fit_and_warn(smile: &Smile, context: &Context) -> Result<surface::Surface> {
    let fitted = fit(smile, context)?;
    if let Some(((), message)) =
        largest_move(smile.quotes().iter().map(|quote| ((), quote)), &fitted)
    {
        context.warn_at(smile.pointer, "quotes_moved", || message);
    }
    Ok(fitted)
}

/// Splits the quotes by expiry, for a family that fits one slice to each. Faults are recorded through `root`.
pub fn slices_of(smile: &Smile, root: &Field) -> Checked<Vec<Smile>> {
    let slices = smile.by_expiry();
    root.of_input(&smile.pointer).require(
        slices.len() <= MAX_SLICES,
        format_args!("must have at most {MAX_SLICES} expiries for this family"),
    )?;
    Ok(slices)
}

impl Calibrated for Surface {
    const PARAMETERS: &[Parameter] = &[];

    /// There is nothing to search for: the model is the quotes, once they are free of arbitrage.
    fn plan(smile: &Smile, _: &Bounds, _: Option<&Self>, root: &Field) -> Checked<Plan> {
        let (smile, slices) = (smile.clone(), slices_of(smile, root)?);
        let assemble = move |_: &[Vec<f64>], _: &Forwards, context: &Context| {
            let fitted = fit_and_warn(&smile, context)?;
            let slice = |smile: &Smile| {
                let distinct = smile.quotes().chunk_by(|a, b| a.strike == b.strike);
                let (strikes, volatilities) =
                    distinct.map(|same| (same[0].strike, volatility(&fitted, &same[0]))).unzip();
                SurfaceSlice {
                    expiry: Time::Years(smile.quotes()[0].at_expiry.expiry),
                    strikes,
                    volatilities,
                }
            };
            Ok(Self { slices: slices.iter().map(slice).collect() }.into())
        };
        Ok(Plan { searches: Vec::new(), assemble: Box::new(assemble) })
    }
}

//! `/v1/implied/local-volatility`

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Pointer, Result, Warning};
use crate::models::{Asset, AssetSpec, LocalVolatilitySpec, Miss, Model};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, Time, ValuationDate};

/// The fit is measured at the horizon and at successive halves of it, down to this expiry of one month.
const SHORTEST: f64 = 1.0 / 12.0;

/// An asset under any model.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedLocalVolatilityRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// The asset whose smiles the local volatility must reproduce.
    asset: AssetSpec,
    /// The last expiry that the local volatility must cover.
    horizon: Time,
}

/// Dupire's local volatility.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedLocalVolatilityResponse)]
pub struct Response {
    /// A `local_volatility` model, ready to paste into a request with the same spot and curves.
    model: Model,
    /// How well it reprices the smiles, from a month to the horizon.
    #[schema(inline)]
    fit: Vec<Repriced>,
    /// What to know before relying on the model.
    warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
struct Repriced {
    /// The expiry, in years.
    expiry: f64,
    /// The largest error in volatility, over strikes from the 10-delta put to the 10-delta call.
    max_error: f64,
}

impl Operation for Request {
    const NAME: &str = "implied/local-volatility";
    const SUMMARY: &str = "Find the local volatility that has a model's smiles";
    const DESCRIPTION: &str = "Dupire's formula on any model, as a `local_volatility` model, with the amount by which that misses the smiles.";
    const EXAMPLE: &str = include_str!("../../../examples/implied/local-volatility/svi.json");
    const VIEW: View = views::LOCAL_VOLATILITY;

    type Work = (Asset, f64);
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Self::Work> {
        let today = AsOf::new(self.valuation_date, root);
        let rate = self.rate.check(&today, &root.at("rate"));
        let asset = self.asset.check(&rate, &today, &root.at("asset"));
        let at = root.at("horizon");
        let horizon = today.years(&self.horizon, &at)?;
        let asset = asset?;
        at.require(horizon > 0.0, "must be after today")?;
        root.at("asset").at("spot").positive(asset.forwards.spot())?;
        asset.check_marginal(horizon, &at).map(|()| (asset, horizon))
    }

    fn cost(_: &Self::Work) -> Cost {
        Cost { seconds: 1e-4, pointer: Pointer::default().at("horizon") }
    }

    fn run((asset, horizon): Self::Work, context: &Context) -> Result<Response> {
        let model = LocalVolatilitySpec::of(&asset, horizon, context)?;
        let local = model.along(&asset.forwards);
        let halve = |&expiry: &f64| (expiry > SHORTEST).then_some((0.5 * expiry).max(SHORTEST));
        let expiries: Vec<f64> = std::iter::successors(Some(horizon), halve).collect();
        let miss = |&expiry: &f64| Miss::measure(&local, &asset, expiry, context);
        let misses: Vec<Miss> = expiries.par_iter().rev().map(miss).collect::<Result<_>>()?;
        Miss::worst(misses.iter().copied()).warn(&asset, context);
        let fit = misses
            .iter()
            .map(|miss| Repriced { expiry: miss.expiry, max_error: miss.volatility })
            .collect();
        Ok(Response { model: model.into(), fit, warnings: context.take_warnings() })
    }
}

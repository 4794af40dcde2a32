//! `/v1/calibrate/local-correlation`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Result, Warning};
use crate::engines::simulation::MaySimulate;
use crate::products::local_correlation::{
    MethodSpec, Model, Reading, Setup, SetupSpec, Smile, Surface, smile_expiries, smiles,
};
use crate::time::{AsOf, ValuationDate};

/// Assets with their smiles, and the smile of their index or cross.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateLocalCorrelationRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    #[serde(flatten)]
    setup: SetupSpec,
}

/// The calibrated correlation, and how well it reprices the target.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateLocalCorrelationResponse)]
pub struct Response {
    /// The correlation by time and level.
    surface: Surface,
    /// The fraction of the particles' time steps at which the correlation was capped or floored to stay in its range.
    capped_fraction: f64,
    #[serde(flatten)]
    target: Smile,
    /// If a volatility, a yield or the rate is stochastic: each asset's smile, in order.
    #[serde(skip_serializing_if = "Option::is_none")]
    assets: Option<Vec<Smile>>,
    /// One reading for each of the request's `probes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    probes: Option<Vec<Reading>>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the model.
    warnings: Vec<Warning>,
}

impl Operation for Request {
    const NAME: &str = "calibrate/local-correlation";
    const SUMMARY: &str = "Fit a local correlation to the smile of an index or a cross rate";
    const DESCRIPTION: &str = "By the particle method, with every asset keeping its own smile. The same request with \
        `trades` prices them at `/v1/price/local-correlation`.";
    const EXAMPLE: &str =
        include_str!("../../../examples/calibrate/local-correlation/fx-triangle.json");
    const VIEW: View = views::LOCAL_CORRELATION;

    type Work = Setup;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Setup> {
        self.setup.check(&AsOf::new(self.valuation_date, root), root)
    }

    fn cost(setup: &Setup) -> Cost {
        setup.cost(setup.horizon, 1)
    }

    fn run(setup: Setup, context: &Context) -> Result<Response> {
        let expiries = smile_expiries(&setup);
        let calibrate = |setup: &Setup, context: &Context| {
            let model = Model::calibrate(setup, &expiries, true, &context.part(1, 4))?;
            let smiles = smiles(&model, &expiries, &context.part(3, 4))?;
            Ok((
                smiles,
                (
                    model.surface(),
                    model.capped_fraction(),
                    model.readings(context)?,
                    model.method(),
                ),
            ))
        };
        let (mut assets, (surface, capped_fraction, probes, method)) =
            setup.to_tolerance(context, calibrate, Smile::price_error)?;
        let target = assets.remove(assets.len() - 1);
        let assets = Some(assets).filter(|assets| !assets.is_empty());
        Ok(Response {
            surface,
            capped_fraction,
            target,
            assets,
            probes,
            method,
            warnings: context.take_warnings(),
        })
    }
}

//! An asset: its forwards and its model.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Dynamics, Model, Setting};
use crate::base::{Checked, Field, Shown, borrowed, quoted};
use crate::market::{Clock, Curve, CurveSpec, Forwards, Horizon};

/// An underlying and its model.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Asset)]
pub struct AssetSpec {
    /// A label, used in messages.
    pub(super) name: Option<String>,
    /// Today's price, in its currency.
    pub(super) spot: f64,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    pub(super) dividend_yield: Option<CurveSpec>,
    /// Its risk-neutral law.
    pub(super) model: Model,
}

#[derive(Clone)]
pub struct Asset {
    pub forwards: Forwards,
    pub model: Arc<dyn Dynamics>,
    /// What messages call it: its name, or else its place in the request.
    pub label: String,
}

impl AssetSpec {
    pub fn check(self, rate: &Checked<Curve>, clock: &Clock, at: &Field) -> Checked<Asset> {
        let forwards = Forwards::check(self.spot, self.dividend_yield.as_ref(), rate, clock, at);
        let spot = at.at("spot");
        let forwards = if self.model.is_positive() {
            spot.positive(self.spot).and(forwards)
        } else {
            forwards
        };
        let model =
            self.model.check(Setting { clock, forwards: borrowed(&forwards) }, &at.at("model"))?;
        let lowest = Shown(model.lowest_forward() + 0.0);
        let forwards = forwards?;
        spot.require(
            self.spot > lowest.0,
            format_args!("must be above {lowest}, where its model ends"),
        )?;
        let label = self.name.map_or_else(|| at.to_string(), |name| quoted(&name));
        Ok(Asset { forwards, model, label })
    }
}

impl Asset {
    /// The market at an expiry, unless the model cannot describe the forward there.
    pub fn check_horizon(&self, expiry: f64, at: &Field) -> Checked<Horizon> {
        let horizon = self.forwards.check_horizon(expiry, at)?;
        let [forward, lowest] = [horizon.forward, self.model.lowest_forward()].map(Shown);
        at.require(
            forward.0 > lowest.0,
            format_args!("is too far out: the forward of {} is then {forward}, and its model ends at {lowest}", self.label),
        )?;
        Ok(horizon)
    }
}

//! An asset: its forwards and its model.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Dynamics, Model, Setting};
use crate::base::{Checked, Error, Field, Result, Shown, borrowed, quoted};
use crate::quotes::{
    Curve, CurveSpec, Dividend, ForwardSpec, Forwards, Horizon, Levels, Numeraire,
};
use crate::time::Clock;

/// Beyond this total volatility the mean of a lognormal law lies past the limit on scores.
const MAX_HEAVINESS: f64 = 20.0;

/// An underlying and its model.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Asset)]
pub struct AssetSpec {
    /// A label, used in messages.
    pub name: Option<String>,
    /// Today's price, in its currency.
    pub spot: Option<f64>,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    pub dividend_yield: Option<CurveSpec>,
    /// Cash dividends, beside any yield.
    pub dividends: Option<Vec<Dividend>>,
    /// In place of `spot` and what the asset pays: its forward by expiry. Delta is then by this, and rho holds it.
    pub forward: Option<ForwardSpec>,
    /// Its risk-neutral law.
    pub model: Model,
}

#[derive(Clone)]
pub struct Asset {
    pub forwards: Forwards,
    pub model: Arc<dyn Dynamics>,
    /// What messages call it: its name, or else its place in the request.
    pub label: String,
    /// Its place in the request.
    pub pointer: String,
}

impl AssetSpec {
    pub fn check(self, rate: &Checked<Curve>, clock: &Clock, at: &Field) -> Checked<Asset> {
        self.check_under(rate.clone().map(Numeraire::Rate), clock, at)
    }

    pub fn check_under(
        self,
        numeraire: Checked<Numeraire>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Asset> {
        let levels = Levels {
            spot: self.spot,
            dividend_yield: self.dividend_yield.as_ref(),
            dividends: self.dividends.as_deref(),
            forward: self.forward.as_ref(),
        };
        let forwards = levels.check(
            numeraire.clone(),
            |level, at| if self.model.is_positive() { at.positive(level) } else { Ok(level) },
            clock,
            at,
        );
        let asset = Asset::check(self.name.as_deref(), forwards, &self.model, clock, at)?;
        levels.check(numeraire, |level, at| asset.check_level(level, at), clock, at).map(|_| asset)
    }
}

impl Asset {
    /// Reads `model`, which is a field of the object `at`.
    pub fn check(
        name: Option<&str>,
        forwards: Checked<Forwards>,
        model: &Model,
        clock: &Clock,
        at: &Field,
    ) -> Checked<Self> {
        let model =
            model.check(Setting { clock, forwards: borrowed(&forwards) }, &at.at("model"))?;
        let pointer = at.to_string();
        let label = name.map_or_else(|| pointer.clone(), quoted);
        Ok(Self { forwards: forwards?, model, label, pointer })
    }

    /// Refuses a spot or a forward that the model cannot describe.
    pub fn check_level(&self, level: f64, at: &Field) -> Checked<f64> {
        let lowest = Shown(self.model.lowest_forward() + 0.0);
        at.require(level > lowest.0, format_args!("must be above {lowest}, where its model ends"))
            .map(|()| level)
    }

    /// Refuses an expiry at which the asset can have no marginal.
    pub fn check_marginal(&self, expiry: f64, at: &Field) -> Checked<()> {
        self.check_horizon(expiry, at)?;
        let scenarios = self.model.lognormal_scenarios().unwrap_or_default();
        let heaviness = scenarios
            .iter()
            .map(|scenario| scenario.volatility * expiry.sqrt())
            .fold(0.0, f64::max);
        let label = &self.label;
        at.require(
            heaviness <= MAX_HEAVINESS,
            format_args!("is too far out: volatility × √expiry is {heaviness:.1} for {label}, and at most {MAX_HEAVINESS} can be priced (volatilities are decimals: 0.2 is 20%)"),
        )
    }

    /// The market at an expiry, unless the model cannot describe the forward there.
    pub fn check_horizon(&self, expiry: f64, at: &Field) -> Checked<Horizon> {
        let horizon = self.forwards.check_horizon(expiry, at)?;
        let [forward, lowest] = [horizon.forward, self.model.lowest_forward()].map(Shown);
        at.require(
            forward.0 > lowest.0,
            format_args!("is too far out: the forward of {} is then {forward}, and its model ends at {lowest}", self.label),
        )?;
        match self.model.breakdown(&horizon) {
            Some(cause) => Err(
                at.refuse(format_args!("is too far out for the model of {}: {cause}", self.label))
            ),
            None => Ok(horizon),
        }
    }

    /// Points a refusal to tabulate its law at its model.
    pub fn blamed<T>(&self, mut outcome: Result<T>) -> Result<T> {
        if let Err(Error::Invalid(faults)) = &mut outcome {
            faults.iter_mut().for_each(|fault| fault.pointer = format!("{}/model", self.pointer));
        }
        outcome
    }
}

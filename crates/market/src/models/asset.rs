//! An asset: its forwards and its model.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::process::Process;
use super::{Dynamics, Model, Setting, SmileShift};
use crate::base::{Checked, Context, Error, Field, Pointer, Result, Shown, borrowed, quoted};
use crate::copulas::Marginal;
use crate::quotes::{
    Curve, CurveSpec, Dividend, ExpiryData, ForwardSpec, Forwards, Levels, Numeraire, Rates,
};
use crate::time::AsOf;

/// Beyond this total volatility the mean of a lognormal law lies past the limit on scores.
const MAX_TAIL_WEIGHT: f64 = 20.0;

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
    /// Cash dividends, in addition to any yield.
    pub dividends: Option<Vec<Dividend>>,
    /// The forward by expiry, instead of `spot` and what the asset pays. If you give it, delta is the derivative with
    /// respect to the forward, and rho keeps the forward fixed.
    pub forward: Option<ForwardSpec>,
    /// The model of the asset's risk-neutral distribution.
    pub model: Model,
}

/// A stock, an exchange rate, an index or a swap rate.
#[derive(Clone)]
pub struct Asset {
    pub name: Option<String>,
    pub pointer: Pointer,
    /// The index of its currency in the market.
    pub currency: usize,
    /// For a pair, the currency that it is the price of.
    pub foreign: Option<usize>,
    pub forwards: Forwards,
    /// The model that gives the asset's smile.
    pub model: Arc<dyn Dynamics>,
    /// In a market of named things, text that tells the model as it was given from every other, as a key of the cache.
    pub content: Option<Arc<str>>,
    /// If this is set, shifts move the model's implied volatilities, and paths follow its local volatility.
    pub smile_shift: Option<SmileShift>,
    pub factors: Factors,
    /// Whether a dividend lowers the spot by its amount, not by a share.
    pub drops_by_cash: bool,
}

/// The asset's stochastic factors other than its price, and their correlations with the short rate.
#[derive(Clone, Debug, Default)]
pub struct Factors {
    /// A stochastic variance, used with a leverage function that preserves the smile.
    pub variance: Option<Process>,
    /// The stochastic part of the yield, around its curve.
    pub yield_noise: Option<Rates>,
    pub spot_with_rate: f64,
    pub variance_with_rate: f64,
}

impl AssetSpec {
    pub fn check(self, rate: &Checked<Curve>, today: &AsOf, at: &Field) -> Checked<Asset> {
        self.check_under(rate.clone().map(Numeraire::Rate), today, at)
    }

    pub fn check_under(
        self,
        numeraire: Checked<Numeraire>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Asset> {
        let levels = Levels {
            spot: self.spot,
            dividend_yield: self.dividend_yield.as_ref(),
            dividends: self.dividends.as_deref(),
            forward: self.forward.as_ref(),
        };
        Asset::of_levels(self.name.as_deref(), levels, &self.model, numeraire, today, at)
    }
}

impl Asset {
    /// Reads the levels and `model`, which are fields of the object `at`.
    pub fn of_levels(
        name: Option<&str>,
        levels: Levels,
        model: &Model,
        numeraire: Checked<Numeraire>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
        let forwards = levels.check(
            numeraire.clone(),
            |level, at| if model.is_positive() { at.positive(level) } else { Ok(level) },
            today,
            at,
        );
        let asset = Self::check(name, forwards, model, today, at)?;
        levels.check(numeraire, |level, at| asset.check_level(level, at), today, at).map(|_| asset)
    }

    /// Reads `model`, which is a field of the object `at`.
    pub fn check(
        name: Option<&str>,
        forwards: Checked<Forwards>,
        model: &Model,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
        let model =
            model.check(Setting { today, forwards: borrowed(&forwards) }, &at.at("model"))?;
        Ok(Self { name: name.map(String::from), ..Self::new(forwards?, model, at.pointer()) })
    }

    pub fn new(forwards: Forwards, model: Arc<dyn Dynamics>, pointer: Pointer) -> Self {
        Self {
            name: None,
            pointer,
            currency: 0,
            foreign: None,
            forwards,
            model,
            content: None,
            smile_shift: None,
            factors: Factors::default(),
            drops_by_cash: false,
        }
    }

    /// What an earlier request made from the same model, forwards and horizon, or else what `make` gives.
    pub fn cached<T: Send + Sync + 'static>(
        &self,
        horizon: f64,
        make: impl FnOnce(&Context) -> Result<(T, usize)>,
        context: &Context,
    ) -> Result<Arc<T>> {
        match &self.content {
            Some(model) => {
                context.cached(|| format!("{model} {:?} {horizon}", self.forwards).into(), make)
            }
            None => make(context).map(|(made, _)| Arc::new(made)),
        }
    }

    /// Whether its model is Heston's, with no further factor for its variance.
    pub fn is_plain_heston(&self) -> bool {
        self.factors.variance.is_none()
            && self.model.process().is_some_and(|process| process.is_heston)
    }

    /// The asset's name in messages.
    pub fn label(&self) -> String {
        self.name.as_deref().map_or_else(|| self.pointer.to_string(), quoted)
    }

    /// An error that points at the asset's model.
    pub fn invalid_model(&self, detail: impl Into<String>) -> Error {
        Error::invalid(self.pointer.at("model"), detail)
    }

    /// Refuses a spot or a forward that the model cannot describe.
    pub fn check_level(&self, level: f64, at: &Field) -> Checked<f64> {
        let lowest = Shown(self.model.lowest_forward() + 0.0);
        at.require(level > lowest.0, format_args!("must be above {lowest}, where its model ends"))
            .map(|()| level)
    }

    /// Refuses an expiry at which the asset's marginal distribution cannot be built.
    pub fn check_marginal(&self, expiry: f64, at: &Field) -> Checked<()> {
        self.check_expiry(expiry, at)?;
        let scenarios = self.model.lognormal_scenarios().unwrap_or_default();
        let tail_weight = scenarios
            .iter()
            .map(|scenario| scenario.volatility * expiry.sqrt())
            .fold(0.0, f64::max);
        if tail_weight <= MAX_TAIL_WEIGHT {
            return Ok(());
        }
        let label = self.label();
        Err(at.refuse(format_args!("is too far out: volatility × √expiry is {tail_weight:.1} for {label}, and at most {MAX_TAIL_WEIGHT} can be priced (volatilities are decimals: 0.2 is 20%)")))
    }

    /// The expiry data, or a refusal if the model cannot describe the forward at that expiry.
    pub fn check_expiry(&self, expiry: f64, at: &Field) -> Checked<ExpiryData> {
        let at_expiry = self.forwards.check_expiry(expiry, at)?;
        let [forward, lowest] = [at_expiry.forward, self.model.lowest_forward()].map(Shown);
        if forward.0 <= lowest.0 {
            return Err(at.refuse(format_args!("is too far out: the forward of {} is then {forward}, and its model ends at {lowest}", self.label())));
        }
        match self.model.breakdown(&at_expiry) {
            Some(cause) => Err(at
                .refuse(format_args!("is too far out for the model of {}: {cause}", self.label()))),
            None => Ok(at_expiry),
        }
    }

    /// The asset's law at an expiry. Models have no pointer, so this attaches the asset's pointer to their errors.
    pub fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal> {
        self.model.marginal(at_expiry, context).map_err(|error| match error {
            Error::Invalid(mut faults) if !faults.is_empty() => {
                self.invalid_model(faults.swap_remove(0).detail)
            }
            error => error,
        })
    }
}

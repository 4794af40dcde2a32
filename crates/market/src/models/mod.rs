//! Models of one asset. Each model has one file, and one line in the list below.

mod asset;
mod by_smile;
mod by_transform;
mod diffusion;
mod dynamics;
mod law;

pub mod hull_white;
pub mod local_correlation;
mod parametric;
mod process;
pub mod quoting;
mod search;
mod smile_shift;
mod standard;
mod table;
mod variance;
pub mod wishart;

mod bachelier;
mod bates;
mod black_scholes;
mod cgmy;
mod fx_surface;
mod heston;
mod kou;
mod local_volatility;
mod meixner;
mod merton;
mod nig;
mod perturbed;
mod sabr;
mod surface;
mod svi;
mod uvdd;
mod variance_gamma;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::quotes::{ExpiryData, Forwards};
use crate::time::{AsOf, Time};
use search::Calibrated;

pub use asset::{Asset, AssetSpec, Factors};
pub use dynamics::{Characteristic, Dynamics, Formula, Pricing};
pub use fx_surface::FxSurface;

pub use local_volatility::{LocalVolatility, LocalVolatilitySpec, Miss, Row};

pub use diffusion::{Diffusion, DiffusionSpec, ForeignRate, Leverage};
pub use process::{FactorSpec, Process, check_correlations, correlation_root};
pub use search::{Bounds, Parameter, Plan, Search, Smile, SmilePoint};
pub use smile_shift::{Bucket, ImpliedValue, SmileShift, Sticky, Tent};
pub use standard::{Distribution, DistributionFamily};
pub use uvdd::Scenario;
pub use variance::variance;

const USUAL_VOLATILITY: f64 = 0.2;

/// A quote must have at least this many years to run: 30 microseconds.
const SOONEST: f64 = 1e-12;

/// The context that a model may need in order to check its parameters.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub today: &'a AsOf,
    pub forwards: Checked<&'a Forwards>,
}

impl Setting<'_> {
    /// The expiry data for a quote's expiry.
    pub fn at_expiry(&self, expiry: &Time, at: &Field) -> Checked<ExpiryData> {
        let expiry = self.today.years(expiry, at)?;
        at.require(expiry >= SOONEST, "must be after today: an expired option has no volatility")?;
        self.forwards?.check_expiry(expiry, at)
    }
}

/// A model as a request gives it.
trait Parameters {
    /// Whether the spot must be positive, whatever the parameters.
    const POSITIVE: bool = true;

    /// Checks the fields of the object `at`.
    fn check(&self, setting: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>>;
}

macro_rules! models {
    ($($(#[$doc:meta])* $name:ident($parameters:ty),)+) => {
        /// The model of an asset's risk-neutral distribution. Its mean at every expiry is the forward.
        #[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
        #[serde(tag = "type", rename_all = "snake_case")]
        pub enum Model {
            $($(#[$doc])* $name($parameters),)+
        }

        /// The `type` of a model.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum ModelFamily {
            $($name,)+
        }

        $(impl From<$parameters> for Model {
            fn from(parameters: $parameters) -> Self {
                Self::$name(parameters)
            }
        })+

        impl Model {
            pub fn check(&self, setting: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
                match self {
                    $(Self::$name(model) => model.check(setting, at),)+
                }
            }

            pub fn is_positive(&self) -> bool {
                match self {
                    $(Self::$name(_) => <$parameters>::POSITIVE,)+
                }
            }

            pub fn family(&self) -> ModelFamily {
                match self {
                    $(Self::$name(_) => ModelFamily::$name,)+
                }
            }
        }

        impl ModelFamily {
            /// The parameters that a calibration can bound.
            pub fn parameters(self) -> &'static [Parameter] {
                match self {
                    $(Self::$name => <$parameters as Calibrated>::PARAMETERS,)+
                }
            }

            /// Sets up a calibration of this family. The calibration's inputs are fields of the object `root`.
            pub fn plan(self, smile: &Smile, bounds: &Bounds, initial: Option<&Model>, root: &Field) -> Checked<Plan> {
                match (self, initial) {
                    $(
                        (Self::$name, Some(Model::$name(start))) => <$parameters>::plan(smile, bounds, Some(start), root),
                        (Self::$name, _) => <$parameters>::plan(smile, bounds, None, root),
                    )+
                }
            }
        }
    };
}

models! {
    /// The price is lognormal.
    BlackScholes(black_scholes::BlackScholes),
    /// The price is normal, and may be negative.
    Bachelier(bachelier::Bachelier),
    /// Uncertain volatility with displaced diffusion: a mixture of displaced lognormal laws.
    Uvdd(uvdd::Uvdd),
    /// Stochastic variance: dv = kappa (theta − v) dt + sigma √v dW. Vega shifts √v0 and √theta.
    Heston(heston::Heston),
    /// Heston's model with Merton's jumps. Vega shifts √v0 and √theta.
    Bates(bates::Bates),
    /// A lognormal price with lognormal jumps.
    Merton(merton::Merton),
    /// A lognormal price whose log jumps up or down by an exponential amount.
    Kou(kou::Kou),
    /// A Brownian motion with drift, time-changed by a gamma process.
    VarianceGamma(variance_gamma::VarianceGamma),
    /// The normal inverse Gaussian process. Vega is the derivative with respect to the standard deviation of a year's
    /// log return, which is moved by changing `delta`.
    Nig(nig::Nig),
    /// The Meixner process. Vega is the derivative with respect to the standard deviation of a year's log return, which
    /// is moved by changing `delta`.
    Meixner(meixner::Meixner),
    /// Tempered stable jumps, with density c exp(−g|x|) / |x|^(1+y) down and c exp(−mx) / x^(1+y) up. Vega is with
    /// respect to the standard deviation of a year's log return, which is moved by rescaling time.
    Cgmy(cgmy::Cgmy),
    /// Raw SVI smiles: total variance a + b (rho (k − m) + √((k − m)² + sigma²)) at k = ln(K/F).
    /// Vega shifts every implied volatility, and the smile moves with the forward.
    Svi(svi::Svi),
    /// Market quotes, smoothed and made free of arbitrage. Vega shifts every implied volatility. When the forward
    /// moves, each strike keeps its volatility (sticky strike).
    Surface(surface::Surface),
    /// Elices and Fouque's skewed lognormal distribution.
    Perturbed(crate::copulas::Perturbed),
    /// A volatility that depends on time and spot: bilinear between its nodes, and flat outside them. Vega shifts the
    /// whole grid. When the spot moves, the grid stays at its spot levels.
    LocalVolatility(local_volatility::LocalVolatilitySpec),
    /// Hagan's lognormal formula on the shifted forward. Vega shifts every volatility of that formula.
    Sabr(sabr::Sabr),
    /// FX quotes by delta, made smooth. Vega shifts every implied volatility, and the smile moves with the
    /// forward.
    FxSurface(fx_surface::FxSurface),
}

impl Model {
    /// The model of an asset whose price is lower by `by`. A family that has no displacement is returned unchanged.
    pub fn displaced(self, by: f64) -> Self {
        match self {
            Self::Sabr(model) if by != 0.0 => model.displaced(by).into(),
            Self::Uvdd(model) => model.displaced(by).into(),
            other => other,
        }
    }
}

//! The law of one asset. A model is one file and one line in the list below.

mod asset;
mod law;
mod marginal;
mod search;

mod bachelier;
mod black_scholes;
mod uvdd;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use asset::{Asset, AssetSpec};
pub use law::Law;
pub use marginal::{Marginal, Quantiles};
pub use search::{Bounds, Parameter, Search, Smile, SmilePoint};
pub use uvdd::Scenario;

use crate::base::{Checked, Field};
use crate::market::{Claim, Horizon, Valuation};
use search::Calibrated;

/// What pricing needs of a model. Every model's mean at an expiry is the forward.
pub trait Dynamics: Send + Sync {
    /// Checks the parameters, which are fields of the object `at`.
    fn check(&self, at: &Field) -> Checked<()>;

    /// The forward must be above this.
    fn lowest_forward(&self) -> f64 {
        0.0
    }

    fn value(&self, claim: Claim, horizon: &Horizon) -> Valuation;

    /// Black's volatility, if the model gives it without inverting a price.
    fn black_volatility(&self, _strike: f64, _horizon: &Horizon) -> Option<f64> {
        None
    }

    fn marginal(&self, horizon: &Horizon) -> Marginal;

    /// How far the volatility level that defines vega can be shifted down.
    fn volatility_level(&self) -> f64;

    /// An everyday size for that level, in its unit.
    fn usual_volatility(&self, _horizon: &Horizon) -> f64 {
        USUAL_VOLATILITY
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics>;

    /// The model as a mixture of displaced lognormal laws, if it is one.
    fn lognormal_scenarios(&self) -> Option<Vec<Scenario>> {
        None
    }
}

macro_rules! models {
    ($($(#[$doc:meta])* $name:ident($parameters:ty),)+) => {
        /// The risk-neutral law of an asset. Its mean at every expiry is the forward.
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

        impl Model {
            pub fn into_dynamics(self) -> Arc<dyn Dynamics> {
                match self {
                    $(Self::$name(model) => Arc::new(model),)+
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
                    $(Self::$name => <$parameters>::PARAMETERS,)+
                }
            }

            /// Sets up that calibration; `root` is the top of its request.
            pub fn search(self, smile: &Smile, bounds: &Bounds, initial: Option<&Model>, root: &Field) -> Checked<Search> {
                match (self, initial) {
                    $(
                        (Self::$name, Some(Model::$name(start))) => <$parameters>::search(smile, bounds, Some(start), root),
                        (Self::$name, _) => <$parameters>::search(smile, bounds, None, root),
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
}

const USUAL_VOLATILITY: f64 = 0.2;

/// No lognormal volatility may be higher.
pub const MAX_VOLATILITY: f64 = 1000.0;

//! The calibration of a [local correlation](crate::models::local_correlation) by particles, and prices under it.

mod barrier;
mod bounds;

mod greeks;
mod implied;

mod index_model;
mod model;
mod observer;
mod particles;
mod paths;
mod payout;
mod pricing;
mod probe;
mod regression;
mod schedule;
mod simulation;
mod smile;
mod spec;
mod surface;
mod trade;
mod valuation;

pub use bounds::Bounds;
pub use greeks::Greeks;
pub use model::{MethodSpec, Model, Setup};
pub use pricing::{Extras, Priced, price};
pub use probe::Reading;
pub use smile::{Smile, smile_expiries, smiles};
pub use spec::SetupSpec;
pub use surface::Surface;
pub use trade::{Contract, Terms};

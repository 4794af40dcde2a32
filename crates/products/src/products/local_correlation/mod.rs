//! Local correlation (Guyon 2017): assets that keep their own smiles, tied so that an index of them, or
//! their cross rate, has its smile too.
//!
//! The correlation matrix moves along a [`line`](mod@line), at a place λ. A [`family`] gives two functions a and b
//! of the path, and [`particles`] find the function f of time and level for which λ = (f − a) / b.

mod barrier;
mod bounds;
mod family;
mod greeks;
mod implied;
mod line;
mod market;
mod model;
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

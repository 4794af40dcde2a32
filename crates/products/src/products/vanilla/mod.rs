//! European and digital options on one asset.

mod method;
mod on_paths;
mod pricing;
mod trade;

pub use method::{Method, MethodSpec};
pub use on_paths::Vanilla;
pub use pricing::{Priced, price};
pub use trade::{Contract, Terms};

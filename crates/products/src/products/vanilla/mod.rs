//! European and digital options on one asset.

mod method;
mod pricing;
mod trade;

pub use method::{Method, MethodSpec};
pub use pricing::{Priced, price};
pub use trade::{Contract, Terms};

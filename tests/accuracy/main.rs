//! Whether errors are honest: each method's default answer against an independent method or a much
//! finer run. With `--nocapture`, each test prints its row of `docs/accuracy.md`.

mod basket;
mod corners;
mod cva;
mod greeks;
mod local_correlation;
mod notes;
mod path_dependent;
mod quanto;
mod rates;
mod reference;
mod study;
#[path = "../support/mod.rs"]
mod support;
mod two_asset;
mod vanilla;
mod xva;

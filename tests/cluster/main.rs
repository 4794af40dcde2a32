//! Real processes on loopback: limits, overload, keys, stopping and jobs.
//!
//! The tests in `nats` and `manual` need other programs: `cargo test --test cluster -- --ignored`.

mod absurd;
mod access;
mod harness;
mod jobs;
mod limits;
mod manual;
mod nats;
#[path = "../support/mod.rs"]
mod support;
mod transports;
mod watching;

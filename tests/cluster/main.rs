//! Real processes on loopback: limits, overload, keys, stopping and jobs.
//!
//! The tests in `nats` need `nats-server` and `openssl`: `cargo test --test cluster -- --ignored`.

mod access;
mod harness;
mod jobs;
mod limits;
mod nats;
mod watching;

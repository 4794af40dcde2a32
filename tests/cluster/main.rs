//! Real processes on loopback: limits, overload, keys, stopping and jobs.
//!
//! The tests that need NATS or other programs are run by `cargo test --test cluster -- --ignored`.

mod absurd;
mod access;
mod connections;
mod harness;
mod job_routes;
mod jobs;
mod limits;
mod manual;
mod memory;
mod nats;
mod nats_cluster;
mod nats_store;
mod negotiation;
#[path = "../support/mod.rs"]
mod support;
mod transports;
mod watching;

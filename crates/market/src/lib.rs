//! Curves, copulas, models and market data for sklar. This crate is internal to it, and any release may change any item.

#![cfg_attr(not(test), warn(unused_crate_dependencies))]

pub mod copulas;
pub mod fourier;
pub mod market;
pub mod models;
pub mod quotes;
pub mod time;

use sklar_base::{base, math};

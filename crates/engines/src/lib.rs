//! Quadrature, grids and simulation for sklar. This crate is internal to it, and any release may change any item.

#![cfg_attr(not(test), warn(unused_crate_dependencies))]

pub mod engines;

use sklar_base::{base, math};
use sklar_market::{copulas, fourier, market, models, quotes, time};

//! Numerical kernels, errors and validation for sklar. This crate is internal to it, and any release may change any item.

#![cfg_attr(not(test), warn(unused_crate_dependencies))]

pub mod base;
pub mod math;

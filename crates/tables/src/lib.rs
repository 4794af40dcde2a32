//! Spreadsheets, tables and plots for sklar. This crate is internal to it, and any release may change any item.

#![cfg_attr(not(test), warn(unused_crate_dependencies))]

pub mod report;
pub mod sheet;

use sklar_base::base;

//! The machines that several products share. Nothing here knows a route.

pub mod chain;
pub mod grid;
pub mod leg;
pub mod paths;
pub mod simulation;

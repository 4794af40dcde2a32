//! The machines that several products share. Nothing here knows a route.

pub mod chain;
pub mod leg;
pub mod simulation;

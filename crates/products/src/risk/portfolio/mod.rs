//! A book of any trades on one market: its prices in the first currency, its risk, and its changes under scenarios.
//!
//! Trades that share work form a group. A group's pricer values them today, and then in any other market on the same
//! grids or the same draws. Risk, scenarios and solving are all built on that.

mod book;
mod contract;
mod differences;
mod explain;
mod formulas;
mod groups;
mod moves;
mod pathwise;
mod priced;
mod pricer;
mod risk;
mod rows;
mod scenarios;
mod simulation;
mod solve;
mod swap_risk;
mod terms;

pub use book::{Portfolio, Share, Valuation};
pub use contract::Contract;
pub use explain::{Cause, Previous, PreviousSpec};
pub use moves::{BucketsSpec, Move, Wanted};
pub use priced::Priced;
pub use rows::{Input, Measure, Row, Sensitivities};
pub use scenarios::{LadderSpec, ScenarioSpec, check_scenarios};
pub use simulation::{Settings, SimulationSpec};
pub use terms::{Setting, Terms};

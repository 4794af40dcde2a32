//! Options on an asset that pay in another currency at a fixed rate (Elices and Fouque 2010; Prudencio
//! and Jäkel 2021).
//!
//! X is the payment currency priced in the asset's. A price is the payment currency's discount factor
//! times E[X / forward of X × payoff], under the measure of the asset's currency.

mod by_copula;
mod by_dynamics;
mod choice;
mod dependence;
mod double_heston;
mod engine;
mod greeks;
mod implied;
mod local_volatility;
mod market;
mod method;
mod monte_carlo;
mod practitioner;
mod pricing;

pub use dependence::{DependenceSpec, Dynamics};
pub use greeks::Greeks;
pub use implied::imply;
pub use market::{Contract, FxSpec, Quanto, Terms};
pub use method::{Method, MethodSpec};
pub use pricing::{Practitioner, Priced, price};

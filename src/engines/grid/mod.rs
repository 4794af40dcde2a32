//! Finite differences in the spot, Heston's variance and Hull and White's rate (de Graaf, Kandhai and
//! Sloot 2017, section 3.1).
//!
//! Values are stored by rate, then variance, then spot, so a *line* of spots is contiguous. A factor
//! that does not move has an axis of one node.

mod axis;
mod lookup;
mod mesh;
mod operator;
mod solution;
mod stepper;
mod sweep;
mod tridiagonal;

pub use lookup::{Lines, Lookup, Spots};
pub use mesh::{Mesh, Size};
pub use solution::{Region, Solution};
pub use sweep::{Barrier, Direction, Exercise, Flow, Gate, Payoff, Sweep};

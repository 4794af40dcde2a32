//! Seeded draws, for inputs that depend on one another.

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;

use super::inputs::log_uniform;
use super::seeded;

pub struct Dice(TestRunner);

impl Dice {
    pub fn new() -> Self {
        Self(TestRunner::new(seeded(1)))
    }

    pub fn draw<S: Strategy>(&mut self, strategy: S) -> S::Value {
        strategy.new_tree(&mut self.0).unwrap().current()
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.draw(low..high)
    }

    /// Even in the logarithm.
    pub fn size(&mut self, low: f64, high: f64) -> f64 {
        self.draw(log_uniform(low, high))
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.draw(0..choices.len())].clone()
    }

    pub fn coin(&mut self) -> bool {
        self.pick(&[false, true])
    }

    pub fn option(&mut self) -> &'static str {
        self.pick(&["call", "put"])
    }
}

//! What a model tells a calibration: its parameters, their bounds and where to start.

use std::collections::BTreeMap;

use super::Model;
use crate::base::{Checked, Field};
use crate::market::Horizon;
use crate::math::least_squares::Variable;

pub trait Calibrated {
    const PARAMETERS: &[Parameter];

    /// `root` is the top of the calibration request, for bounds that cannot be met together.
    fn search(
        smile: &Smile,
        bounds: &Bounds,
        initial: Option<&Self>,
        root: &Field,
    ) -> Checked<Search>;
}

/// A market quote as a Black volatility.
#[derive(Clone, Copy, Debug)]
pub struct SmilePoint {
    pub horizon: Horizon,
    pub strike: f64,
    pub volatility: f64,
}

/// The quotes to be fitted: at least one.
pub struct Smile(pub Vec<SmilePoint>);

impl Smile {
    /// The quote nearest the money.
    pub fn at_the_money(&self) -> SmilePoint {
        let distance = |point: &SmilePoint| (point.strike / point.horizon.forward).ln().abs();
        self.0.iter().fold(
            self.0[0],
            |best, point| if distance(point) < distance(&best) { *point } else { best },
        )
    }

    pub fn lowest(&self, of: impl Fn(&SmilePoint) -> f64) -> f64 {
        self.0.iter().map(of).fold(f64::INFINITY, f64::min)
    }
}

/// A name that a request may bound.
pub struct Parameter {
    pub name: &'static str,
    /// The widest bounds that a request may set.
    pub domain: [f64; 2],
}

/// The bounds that a request has set, by the name of their [`Parameter`].
pub struct Bounds(pub BTreeMap<&'static str, [f64; 2]>);

impl Bounds {
    /// A default that the request's bounds replace.
    pub fn or(&self, name: &str, default: [f64; 2]) -> [f64; 2] {
        self.0.get(name).copied().unwrap_or(default)
    }

    pub fn variable(&self, name: &str, default: [f64; 2], scale: f64) -> Variable {
        let [low, high] = self.or(name, default);
        Variable { low, high, scale }
    }
}

/// A box to search, and the model at each of its points.
pub struct Search {
    /// Each with the name that a warning gives it.
    pub variables: Vec<(String, Variable)>,
    /// The likeliest first.
    pub starts: Vec<Vec<f64>>,
    pub model_at: Box<ModelAt>,
}

type ModelAt = dyn Fn(&[f64]) -> Model + Send + Sync;

impl Search {
    /// The search for a model that has a volatility and nothing else.
    pub fn for_volatility(
        bounds: &Bounds,
        guess: f64,
        initial: Option<f64>,
        model: fn(f64) -> Model,
    ) -> Self {
        Self {
            variables: vec![(
                "volatility".into(),
                bounds.variable("volatility", [0.0, 1e3 * guess], guess),
            )],
            starts: initial.into_iter().chain([guess]).map(|start| vec![start]).collect(),
            model_at: Box::new(move |point| model(point[0])),
        }
    }
}

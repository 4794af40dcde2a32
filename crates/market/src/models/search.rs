//! What a model tells a calibration: its parameters, their bounds and where to start.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Dynamics, Model};
use crate::base::{Checked, Context, Field, Pointer, Result};
use crate::math::least_squares::Variable;
use crate::quotes::{Convention, ExpiryData, Forwards};

/// This many quotes are enough to show the shape of an expiry's smile.
const ENOUGH_QUOTES: usize = 64;

pub trait Calibrated {
    const PARAMETERS: &[Parameter];

    /// Sets up the calibration. Bounds that conflict are reported under the object `root`.
    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, root: &Field) -> Checked<Plan>;
}

/// A market quote as a Black volatility.
#[derive(Clone, Copy, Debug)]
pub struct SmilePoint {
    pub at_expiry: ExpiryData,
    pub strike: f64,
    pub volatility: f64,
    /// The weight of the quote's squared error.
    pub weight: f64,
}

impl SmilePoint {
    /// The weighted mean of some quotes of one expiry, with all their weight.
    fn pooled(quotes: &[Self]) -> Self {
        let weight: f64 = quotes.iter().map(|quote| quote.weight).sum();
        let mean = |of: fn(&Self) -> f64| {
            quotes.iter().map(|quote| quote.weight / weight * of(quote)).sum()
        };
        let [strike, volatility] = [mean(|quote| quote.strike), mean(|quote| quote.volatility)];
        Self { strike, volatility, weight, ..quotes[0] }
    }

    /// ln(strike / forward).
    pub fn k(&self) -> f64 {
        (self.strike / self.at_expiry.forward).ln()
    }

    /// The undiscounted price of the out-of-the-money option.
    pub fn time_value(&self) -> f64 {
        Convention::Black.time_value(self.volatility, self.strike, &self.at_expiry).price.value
    }
}

/// The quotes to be fitted: at least one, each with a positive weight, by expiry and then strike.
#[derive(Clone)]
pub struct Smile {
    quotes: Vec<SmilePoint>,
    /// The list that they came from.
    pub pointer: Pointer,
}

impl Smile {
    /// Gives `None` if no quote has any weight.
    pub fn new(quotes: &[SmilePoint], pointer: Pointer) -> Option<Self> {
        let mut quotes: Vec<SmilePoint> =
            quotes.iter().copied().filter(|quote| quote.weight > 0.0).collect();
        quotes.sort_by(|a, b| {
            a.at_expiry.expiry.total_cmp(&b.at_expiry.expiry).then(a.strike.total_cmp(&b.strike))
        });
        (!quotes.is_empty()).then_some(Self { quotes, pointer })
    }

    pub fn quotes(&self) -> &[SmilePoint] {
        &self.quotes
    }

    /// The number of different options quoted.
    pub fn distinct(&self) -> usize {
        self.quotes
            .chunk_by(|a, b| (a.at_expiry.expiry, a.strike) == (b.at_expiry.expiry, b.strike))
            .count()
    }

    pub fn by_expiry(&self) -> Vec<Self> {
        self.quotes
            .chunk_by(|a, b| a.at_expiry.expiry == b.at_expiry.expiry)
            .map(|quotes| Self { quotes: quotes.to_vec(), ..*self })
            .collect()
    }

    /// The smile with at most `ENOUGH_QUOTES` per expiry. Neighbours are pooled, which averages out their noise.
    pub fn thinned(&self) -> Self {
        let expiries = self.quotes.chunk_by(|a, b| a.at_expiry.expiry == b.at_expiry.expiry);
        let pools = expiries.flat_map(|same| same.chunks(same.len().div_ceil(ENOUGH_QUOTES)));
        Self { quotes: pools.map(SmilePoint::pooled).collect(), ..*self }
    }

    /// The quote nearest the money.
    pub fn at_the_money(&self) -> SmilePoint {
        self.quotes.iter().fold(self.quotes[0], |best, point| {
            if point.k().abs() < best.k().abs() { *point } else { best }
        })
    }

    pub fn lowest(&self, of: impl Fn(&SmilePoint) -> f64) -> f64 {
        self.quotes.iter().map(of).fold(f64::INFINITY, f64::min)
    }

    pub(super) fn summary(&self) -> SmileSummary {
        let slices = self.by_expiry();
        let [first, last] = [0, slices.len() - 1].map(|i| slices[i].at_the_money());
        // The right end's volatility against the left's, each per unit of distance from the money.
        let tilt = |slice: &Self| {
            let centre = slice.at_the_money();
            let rise = |end: &SmilePoint| {
                (end.volatility - centre.volatility) / (end.k() - centre.k()).abs().max(1e-9)
            };
            (rise(&slice.quotes[slice.quotes.len() - 1]) - rise(&slice.quotes[0]))
                * centre.at_expiry.expiry.sqrt()
        };
        SmileSummary {
            first_variance: first.volatility.powi(2),
            last_variance: last.volatility.powi(2),
            expiry: (first.at_expiry.expiry * last.at_expiry.expiry).sqrt(),
            skew: if slices.iter().map(tilt).sum::<f64>() > 0.0 { 1.0 } else { -1.0 },
        }
    }
}

/// The rough shape of a smile, from which a model guesses its parameters.
#[derive(Clone, Copy)]
pub struct SmileSummary {
    /// The at-the-money variance per year, at the first and the last expiry.
    pub first_variance: f64,
    pub last_variance: f64,
    /// A typical expiry of the quotes.
    pub expiry: f64,
    /// 1 if volatility rises with the strike, and -1 if not.
    pub skew: f64,
}

impl SmileSummary {
    pub fn with_variance_times(self, factor: f64) -> Self {
        Self {
            first_variance: factor * self.first_variance,
            last_variance: factor * self.last_variance,
            ..self
        }
    }

    /// Shapes of jumps to try: the time over which they look normal, and a skew from -1 to 1.
    pub fn shapes(self) -> impl Iterator<Item = (f64, f64)> {
        let times = [0.5, 0.1, 2.5, 0.02].into_iter().map(move |share| share * self.expiry);
        times.flat_map(move |time| [0.8, 0.25, -0.6].map(|strength| (time, strength * self.skew)))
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
    /// The request's bounds for a parameter, or `default` if it sets none.
    pub fn or(&self, name: &str, default: [f64; 2]) -> [f64; 2] {
        self.0.get(name).copied().unwrap_or(default)
    }

    pub fn variable(&self, name: &str, default: [f64; 2], scale: f64) -> Variable {
        let [low, high] = self.or(name, default);
        Variable { low, high, scale }
    }
}

/// A search over a box of parameters, with the function that builds the model at each valid point.
pub struct Search {
    pub smile: Smile,
    /// The search variables, each with its name for warnings.
    pub variables: Vec<(String, Variable)>,
    /// The starting point that the caller gave.
    pub initial: Option<Vec<f64>>,
    /// The starting points that the model suggests.
    pub starts: Vec<Vec<f64>>,
    /// Whether there are so many local minima that agreement between several starts proves nothing.
    pub rugged: bool,
    pub dynamics_at: Box<DynamicsAt>,
}

type DynamicsAt = dyn Fn(&[f64]) -> Option<Arc<dyn Dynamics>> + Send + Sync;

impl Search {
    pub fn new(
        smile: &Smile,
        variables: Vec<(String, Variable)>,
        initial: Option<Vec<f64>>,
        starts: Vec<Vec<f64>>,
        dynamics_at: impl Fn(&[f64]) -> Option<Arc<dyn Dynamics>> + Send + Sync + 'static,
    ) -> Self {
        Self {
            smile: smile.clone(),
            variables,
            initial,
            starts,
            rugged: false,
            dynamics_at: Box::new(dynamics_at),
        }
    }
}

/// Independent searches, and the model that their best points make together.
pub struct Plan {
    pub searches: Vec<Search>,
    pub assemble: Box<Assemble>,
}

type Assemble = dyn Fn(&[Vec<f64>], &Forwards, &Context) -> Result<Model> + Send + Sync;

impl Plan {
    pub fn of_one(
        search: Search,
        model_at: impl Fn(&[f64]) -> Model + Send + Sync + 'static,
    ) -> Self {
        Self {
            searches: vec![search],
            assemble: Box::new(move |points, _, _| Ok(model_at(&points[0]))),
        }
    }

    /// The calibration of a model whose only parameter is a volatility.
    pub fn for_volatility<M: Dynamics + Into<Model> + 'static>(
        smile: &Smile,
        bounds: &Bounds,
        guess: f64,
        initial: Option<f64>,
        model: fn(f64) -> M,
    ) -> Self {
        let variables =
            vec![("volatility".into(), bounds.variable("volatility", [0.0, 1e3 * guess], guess))];
        let dynamics_at = move |point: &[f64]| Some(Arc::new(model(point[0])) as _);
        let search = Search::new(
            smile,
            variables,
            initial.map(|start| vec![start]),
            vec![vec![guess]],
            dynamics_at,
        );
        Self::of_one(search, move |point| model(point[0]).into())
    }
}

//! Models defined by a few parameters and a characteristic function. Their checks and their calibration follow from a
//! table of the parameters.

use std::iter::zip;
use std::sync::Arc;

use super::by_transform::ByTransform;
use super::search::SmileSummary;
use super::{
    Bounds, Calibrated, Dynamics, Model, Parameter, Parameters, Plan, Process, Search, Setting,
    Smile,
};
use crate::base::{Checked, Field};
use crate::fourier::Factor;
use crate::math::least_squares::Variable;

/// A rate or a scale below this is taken to be this, which no price can tell from zero.
pub const TINY: f64 = 1e-30;

/// Declares a model's wire type. Each field has its domain, the range that a calibration searches
/// by default, and the size above which that search is on a log scale.
macro_rules! parametric {
    ($model:ident { $($(#[$meta:meta])* $field:ident: $domain:expr, $usual:expr, $knee:expr;)+ }) => {
        #[derive(Clone, Copy, Debug, serde::Deserialize, serde::Serialize, utoipa::ToSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $model {
            $($(#[$meta])* pub(super) $field: f64,)+
        }

        impl $crate::models::parametric::Numbers for $model {
            const TABLE: &[$crate::models::Parameter] =
                &[$($crate::models::Parameter { name: stringify!($field), domain: $domain },)+];
            const SEARCHED: &[([f64; 2], f64)] = &[$(($usual, $knee),)+];

            fn numbers(&self) -> Vec<f64> {
                vec![$(self.$field,)+]
            }

            fn from_numbers(mut numbers: impl Iterator<Item = f64>) -> Self {
                Self { $($field: numbers.next().unwrap_or(f64::NAN),)+ }
            }
        }
    };
}
pub(super) use parametric;

/// The trait that [`parametric!`] implements.
pub trait Numbers {
    const TABLE: &[Parameter];
    const SEARCHED: &[([f64; 2], f64)];

    fn numbers(&self) -> Vec<f64>;

    fn from_numbers(numbers: impl Iterator<Item = f64>) -> Self;
}

/// A condition that a model fails: the field to blame, and what it must be.
pub type Unmet = (&'static str, String);

pub trait Parametric: Numbers + Into<Model> + Copy + Send + Sync + 'static {
    /// Whether a fit has so many local minima that it must try every start.
    const RUGGED: bool = false;

    /// The parameter that is a lognormal volatility, where the model has one.
    const VOLATILITY: &str = "volatility";

    /// The first failed condition, among those that the table of parameters cannot express.
    fn unmet(&self) -> Option<Unmet> {
        None
    }

    /// Warns of what is allowed but notable.
    fn review(&self, _at: &Field) {}

    /// The independent parts of the log price at an expiry.
    fn factors(&self, expiry: f64) -> Vec<Box<dyn Factor>>;

    fn process(&self) -> Option<Process> {
        None
    }

    fn volatility_level(&self) -> f64;

    fn with_volatility_shifted(self, shift: f64) -> Self;

    /// Starting points for a calibration to a smile of this shape.
    fn starts(summary: &SmileSummary) -> Vec<Self>;
}

impl<M: Parametric> Parameters for M {
    fn check(&self, _: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        let within = |(parameter, number): (&Parameter, f64)| {
            let at = at.at(parameter.name);
            if parameter.name == M::VOLATILITY {
                at.volatility(number, parameter.domain)
            } else {
                at.within(number, parameter.domain)
            }
        };
        let checked: Vec<Checked<f64>> = zip(M::TABLE, self.numbers()).map(within).collect();
        checked.into_iter().try_for_each(|number| number.map(drop))?;
        if let Some((name, condition)) = self.unmet() {
            return Err(at.at(name).refuse(condition));
        }
        self.review(at);
        Ok(Arc::new(ByTransform(*self)))
    }
}

/// A parameter as a search sees it: linear near zero, and logarithmic above `knee`.
#[derive(Clone, Copy)]
struct Axis {
    bounds: [f64; 2],
    knee: f64,
}

impl Axis {
    fn coordinate(self, number: f64) -> f64 {
        (number / self.knee).asinh()
    }

    fn number(self, coordinate: f64) -> f64 {
        let [low, high] = self.bounds;
        let on_bound = self.bounds.into_iter().find(|&bound| self.coordinate(bound) == coordinate);
        on_bound.unwrap_or((self.knee * coordinate.sinh()).clamp(low, high))
    }
}

impl<M: Parametric> Calibrated for M {
    const PARAMETERS: &[Parameter] = M::TABLE;

    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, _: &Field) -> Checked<Plan> {
        let given = initial.map(M::numbers);
        let axis =
            |(i, (parameter, &([low, high], knee))): (usize, (&Parameter, &([f64; 2], f64)))| {
                // The default bounds widen to include the caller's start, even where they would fix it.
                let usual = match given.as_ref().map(|numbers| numbers[i]) {
                    Some(start) if low == high && start != low => parameter.domain,
                    Some(start) => [low.min(start), high.max(start)],
                    None => [low, high],
                };
                Axis { bounds: bounds.or(parameter.name, usual), knee }
            };
        let axes: Arc<[Axis]> = zip(M::TABLE, M::SEARCHED).enumerate().map(axis).collect();
        let variable = |(parameter, axis): (&Parameter, &Axis)| {
            let [low, high] = axis.bounds.map(|bound| axis.coordinate(bound));
            (parameter.name.into(), Variable { low, high, scale: 1.0 })
        };
        let variables: Vec<(String, Variable)> = zip(M::TABLE, &*axes).map(variable).collect();
        let point = |model: &M| {
            zip(&*axes, model.numbers()).map(|(axis, number)| axis.coordinate(number)).collect()
        };
        let centre =
            variables.iter().map(|(_, variable)| 0.5 * (variable.low + variable.high)).collect();
        let own = M::starts(&smile.summary());
        let starts =
            own.iter().map(point).chain(Some(centre).filter(|_| !bounds.0.is_empty())).collect();
        let initial = initial.map(point);

        let model_at = move |point: &[f64]| {
            M::from_numbers(zip(&*axes, point).map(|(axis, &x)| axis.number(x)))
        };
        let assemble = model_at.clone();
        let dynamics_at = move |point: &[f64]| {
            let model = Some(model_at(point)).filter(|model| model.unmet().is_none())?;
            Some(Arc::new(ByTransform(model)) as Arc<dyn Dynamics>)
        };
        let search = Search::new(smile, variables, initial, starts, dynamics_at);
        Ok(Plan::of_one(Search { rugged: M::RUGGED, ..search }, move |point| {
            assemble(point).into()
        }))
    }
}

//! The functions a and b that select one model among all those that fit the target's smile.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::blend::CorrelationBlend;
use crate::base::{Checked, Error, Field, Pointer, Result, Shown};
use crate::math::elementary::exp;
use crate::math::formula::Formula;
use crate::math::simd::{Block, ONES, ZEROS, lanes};

/// A power is held within e^±this, and a formula within 1e±100, so that sums of 1/b stay finite.
const LARGEST_LOG: f64 = 200.0;
const LARGEST: f64 = 1e100;

/// Selects one of the models that fit the target's smile. In each, a + b λ depends only on time and the target's level.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = CorrelationFamily)]
pub enum FamilySpec {
    /// The correlation depends only on time and the target's level: a = 0 and b = 1.
    LocalCorrelation {},
    /// The target's variance depends only on time and the target's level.
    LocalVolatility {},
    /// The part of the target's variance that λ adds depends only on time and the target's level.
    LocalCovariance {},
    /// One correlation for every pair, which is not fitted to the target.
    Constant {
        /// The correlation, from −1 / (assets − 1) to 1.
        rho: f64,
    },
    /// a = 0, and b is a power of the performances.
    Power {
        /// The summary of the performances that is raised to the power.
        of: Summary,
        /// The power, from -100 to 100.
        exponent: f64,
    },
    /// Formulas in `t`, the performances `x1`, `x2`…, `xmin`, `xmax`, `xprod`, the volatilities `sigma1`,
    /// `sigma2`…, and the target's performance `level` with its extremes so far, `level_min` and
    /// `level_max`. They may use + - * / ^, comparisons (1 if true), min, max, exp, ln, sqrt, abs and pow.
    Expression {
        /// The formula for a, of up to 2,000 characters.
        a: String,
        /// The formula for b, of up to 2,000 characters. Its value must never be zero.
        b: String,
    },
}

/// The least, the greatest or the product of the performances.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = PerformanceSummary)]
pub enum Summary {
    Min,
    Max,
    Product,
}

#[derive(Clone)]
pub enum Family {
    Correlation,
    Volatility,
    Covariance,
    /// The blend's range is a single point.
    Constant,
    Power(Summary, f64),
    Expression(Arc<[Formula<Variable>; 2]>, Pointer),
}

#[derive(Clone, Copy)]
pub enum Variable {
    Time,
    Volatility(usize),
    Performance(Performance),
}

#[derive(Clone, Copy)]
pub enum Performance {
    Asset(usize),
    Assets(Summary),
    Level,
    LowestLevel,
    HighestLevel,
}

/// What a and b may depend on.
pub trait Observed {
    fn time(&self) -> f64;
    fn volatility(&self, asset: usize) -> Block;
    fn logarithm(&self, performance: Performance) -> Block;
}

impl Variable {
    fn named(name: &str, assets: usize) -> Result<Self, String> {
        let numbered = |prefix| {
            let number: usize = name.strip_prefix(prefix)?.parse().ok()?;
            (1..=assets).contains(&number).then(|| number - 1)
        };
        Ok(Self::Performance(match (name, numbered("x"), numbered("sigma")) {
            ("t", ..) => return Ok(Self::Time),
            (.., Some(asset)) => return Ok(Self::Volatility(asset)),
            (_, Some(asset), _) => Performance::Asset(asset),
            ("xmin", ..) => Performance::Assets(Summary::Min),
            ("xmax", ..) => Performance::Assets(Summary::Max),
            ("xprod", ..) => Performance::Assets(Summary::Product),
            ("level", ..) => Performance::Level,
            ("level_min", ..) => Performance::LowestLevel,
            ("level_max", ..) => Performance::HighestLevel,
            _ => {
                return Err(format!(
                    "the variables are t, x1 to x{assets}, sigma1 to sigma{assets}, xmin, xmax, xprod, level, level_min and level_max"
                ));
            }
        }))
    }
}

impl FamilySpec {
    pub fn check(&self, assets: usize, at: &Field) -> Checked<Family> {
        Ok(match self {
            Self::LocalCorrelation {} => Family::Correlation,
            Self::LocalVolatility {} => Family::Volatility,
            Self::LocalCovariance {} => Family::Covariance,
            &Self::Constant { rho } => at
                .at("rho")
                .within(rho, [CorrelationBlend::least_even(assets), 1.0])
                .map(|_| Family::Constant)?,
            &Self::Power { of, exponent } => {
                Family::Power(of, at.at("exponent").within(exponent, [-100.0, 100.0])?)
            }
            Self::Expression { a, b } => {
                let [a, b] = [("a", a), ("b", b)].map(|(name, text)| {
                    Formula::parse(text, |name| Variable::named(name, assets))
                        .map_err(|mistake| at.at(name).refuse(mistake))
                });
                Family::Expression(Arc::new([a?, b?]), at.pointer())
            }
        })
    }
}

impl Family {
    /// a and b, given the target's variance at λ = 0 and its slope in λ. `stack` is scratch space.
    pub fn terms(
        &self,
        [base, slope]: &[Block; 2],
        observed: &impl Observed,
        stack: &mut Vec<Block>,
    ) -> Result<[Block; 2]> {
        let nonzero =
            || lanes!(|slope| if slope.abs() < 1.0 / LARGEST { 1.0 / LARGEST } else { slope });
        Ok(match *self {
            Self::Correlation | Self::Constant => [ZEROS, ONES],
            Self::Volatility => [*base, nonzero()],
            Self::Covariance => [ZEROS, nonzero()],
            Self::Power(of, exponent) => {
                let log = observed.logarithm(Performance::Assets(of));
                [ZEROS, lanes!(|log| exp((exponent * log).clamp(-LARGEST_LOG, LARGEST_LOG)))]
            }
            Self::Expression(ref formulas, pointer) => {
                let variable = |variable| match variable {
                    Variable::Time => ONES.map(|_| observed.time()),
                    Variable::Volatility(asset) => observed.volatility(asset),
                    Variable::Performance(which) => {
                        let log = observed.logarithm(which);
                        lanes!(|log| exp(log))
                    }
                };
                let [a, b] = formulas.each_ref().map(|formula| formula.evaluate(variable, stack));
                require_size(&a, 0.0, pointer.at("a"), observed.time())?;
                require_size(&b, 1.0 / LARGEST, pointer.at("b"), observed.time())?;
                [a, b]
            }
        })
    }
}

fn require_size(values: &Block, least: f64, pointer: Pointer, time: f64) -> Result<()> {
    values.iter().find(|value| !(least..=LARGEST).contains(&value.abs())).map_or(Ok(()), |&value| {
        let shown = if value.is_nan() { "undefined".into() } else { Shown::roughly(value).to_string() };
        let (time, least) = (Shown::roughly(time), Shown::roughly(least));
        Err(Error::invalid(pointer, format!("is {shown} on some path at time {time}, but its size must be from {least} to {LARGEST:e}")))
    })
}

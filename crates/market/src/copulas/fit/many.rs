//! Fitting copulas to many series, and ranking them.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{elliptical, vine};
use crate::base::{Context, Pointer, Result, parallel};
use crate::copulas::ranks::Ranked;
use crate::copulas::{CopulaType, MultivariateSpec};
use crate::math::simd::Column;

pub const MAX_SERIES: usize = 500;

/// A family of copulas of many series.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MultivariateType {
    Gaussian,
    StudentT,
    Vine,
}

pub struct Series {
    pub names: Vec<String>,
    /// The returns of each, on the same dates. None may be constant.
    pub columns: Vec<Vec<f64>>,
    pub pointer: Pointer,
    pub families: Vec<MultivariateType>,
    pub pair_families: Vec<CopulaType>,
    /// The number of a vine's trees.
    pub trees: usize,
}

pub struct MultivariateFit {
    pub copula: MultivariateSpec,
    pub log_likelihood: f64,
    pub parameters: usize,
}

pub struct Fits {
    pub kendall_tau: Vec<Vec<f64>>,
    /// The correlations of the normal scores.
    pub correlation: Vec<Vec<f64>>,
    /// The best by BIC comes first.
    pub fits: Vec<MultivariateFit>,
}

impl MultivariateFit {
    pub fn aic(&self) -> f64 {
        2.0 * (self.parameters as f64 - self.log_likelihood)
    }

    pub fn bic(&self, rows: usize) -> f64 {
        self.parameters as f64 * (rows as f64).ln() - 2.0 * self.log_likelihood
    }
}

impl Series {
    pub fn rows(&self) -> usize {
        self.columns[0].len()
    }

    /// The seconds that Kendall's tau takes on one core, and those of each family.
    pub fn seconds(&self) -> Vec<f64> {
        let (count, rows) = (self.names.len() as f64, self.rows() as f64);
        let edges = self.trees as f64 * (count - 0.5 * (self.trees + 1) as f64);
        let of_family = |family: &MultivariateType| match family {
            MultivariateType::Gaussian => 1e-10 * count * count * rows,
            MultivariateType::StudentT => 1e-9 * count * (count + 100.0) * rows,
            MultivariateType::Vine => 5e-7 * edges * rows * self.pair_families.len() as f64,
        };
        [4e-9 * count * count * rows]
            .into_iter()
            .chain(self.families.iter().map(of_family))
            .collect()
    }

    pub fn fit(&self, context: &Context) -> Result<Fits> {
        let shares = Vec::from_iter(self.seconds().iter().map(|own| 1 + (1e6 * own) as usize));
        let stage = |stage: usize| context.part(shares[stage], shares.iter().sum());
        let ranked =
            parallel::try_map(&self.columns, |own| context.poll().map(|()| Ranked::new(own)))?;
        let kendall_tau = kendall_taus(&ranked, &stage(0))?;
        let scores: Vec<Column> = ranked.iter().map(Ranked::scores).collect();
        let gaussian = elliptical::of_scores(&scores, self.pointer, context)?;
        let fit = |(family, place): (&MultivariateType, usize)| match family {
            MultivariateType::Gaussian => gaussian.gaussian(&self.names, &scores, &stage(place)),
            MultivariateType::StudentT => elliptical::of_taus(&kendall_tau, &gaussian, context)?
                .student_t(&self.names, &scores, &stage(place)),
            MultivariateType::Vine => vine::fit(self, &scores, &kendall_tau, &stage(place)),
        };
        let mut fits: Vec<_> = self.families.iter().zip(1..).map(fit).collect::<Result<_>>()?;
        fits.sort_by(|a, b| a.bic(self.rows()).total_cmp(&b.bic(self.rows())));
        Ok(Fits { kendall_tau, correlation: gaussian.rows(), fits })
    }
}

fn kendall_taus(ranked: &[Ranked], context: &Context) -> Result<Vec<Vec<f64>>> {
    let count = ranked.len();
    let lower: Vec<Vec<f64>> = parallel::try_map(0..count, |row| {
        let tau = |other| {
            context.advance(2, count * (count - 1)).map(|()| ranked[row].kendall_tau(other))
        };
        ranked[..row].iter().map(tau).collect()
    })?;
    let entry = |i: usize, j: usize| if i == j { 1.0 } else { lower[i.max(j)][i.min(j)] };
    Ok((0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect())
}

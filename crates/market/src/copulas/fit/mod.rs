//! Fitting copulas to a sample (Chauhan 2009, §4.3 and chapter 6).

mod elliptical;
mod joint;
mod many;
mod margin;
mod member;
mod vine;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use many::{Fits, MAX_SERIES, MultivariateFit, MultivariateType, Series};
pub use margin::{Margin, MarginFamily};

use super::{Copula, CopulaType, Coupling, Dependence, Sample};
use crate::base::{Context, Result};
use member::{Candidate, Rule};

/// Perfectly dependent data have no likelihood maximum, so a fit stops at this Kendall's tau.
const MAX_TAU: f64 = 0.9999;

/// The range of 1 / degrees of freedom, in which the likelihood is close to a parabola.
const INVERSE_DOFS: [f64; 2] = [0.001, 2.0];

/// How to estimate the copula. `cml`: maximum likelihood on the ranks. `kendall`, `spearman`: match the sample's rank
/// correlation. `ifm`: fit the marginals by likelihood, then the copula. `mle`: fit both at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Estimator {
    #[default]
    Cml,
    Kendall,
    Spearman,
    Ifm,
    Mle,
}

impl Estimator {
    pub fn fits_marginals(self) -> bool {
        matches!(self, Self::Ifm | Self::Mle)
    }
}

pub struct Fit {
    pub copula: Copula,
    pub margins: Option<[Margin; 2]>,
    /// The copula's log-likelihood. Under `mle` it is the joint log-likelihood with the marginals (eq. 4.13).
    pub log_likelihood: f64,
    /// The number of parameters behind that likelihood.
    parameters: usize,
    converged: bool,
}

impl Fit {
    pub fn aic(&self) -> f64 {
        2.0 * (self.parameters as f64 - self.log_likelihood)
    }

    pub fn bic(&self, rows: usize) -> f64 {
        self.parameters as f64 * (rows as f64).ln() - 2.0 * self.log_likelihood
    }

    fn warn(&self, context: &Context) {
        let name = match self.copula.rotation().degrees() {
            0 => self.copula.shape().kind().name().to_owned(),
            degrees => format!("{} at {degrees}", self.copula.shape().kind().name()),
        };
        self.warn_as(&name, context);
    }

    fn warn_as(&self, name: &str, context: &Context) {
        if !self.converged {
            context.warn("not_converged", format!("The fit of {name} did not converge."));
        }
        if self.copula.kendall_tau().abs() > MAX_TAU - 1e-9 {
            let message = format!(
                "The fit of {name} stopped at a Kendall's tau of ±{MAX_TAU}: the series are almost perfectly dependent."
            );
            context.warn("parameter_on_bound", message);
        }
        if let Some(dof) = self.copula.dof().filter(|&dof| is_on_bound(dof)) {
            context.warn(
                "parameter_on_bound",
                format!(
                    "The fit of {name} stopped at {dof} degrees of freedom, the end of its search."
                ),
            );
        }
    }
}

fn is_on_bound(dof: f64) -> bool {
    INVERSE_DOFS.iter().any(|bound| dof == 1.0 / bound)
}

pub struct Settings {
    pub estimator: Estimator,
    pub margins: MarginFamily,
    pub families: Vec<CopulaType>,
}

/// Fits each family at each rotation that has the sample's sign of dependence. Best by AIC first.
pub fn fit_families(
    sample: &Sample,
    dependence: &Dependence,
    settings: &Settings,
    context: &Context,
) -> Result<Vec<Fit>> {
    let margins = if settings.estimator.fits_marginals() {
        let fit = |column| Margin::fit(settings.margins, sample.column(column), context);
        Some([fit(0)?, fit(1)?])
    } else {
        None
    };
    let scores = match margins {
        Some(margins) => [0, 1].map(|i| margins[i].scores(sample.column(i))),
        None => sample.scores(),
    };
    let (rule, statistic) = match settings.estimator {
        Estimator::Kendall => (Rule::Kendall, dependence.kendall_tau),
        Estimator::Spearman => (Rule::Spearman, dependence.spearman_rho),
        Estimator::Cml | Estimator::Ifm | Estimator::Mle => {
            (Rule::Likelihood, dependence.kendall_tau)
        }
    };
    let candidates = Candidate::all(&settings.families, statistic);

    let fit = |candidate: &Candidate| {
        let mut fit = Fit { margins, ..candidate.fit(rule, statistic, &scores, context)? };
        if let (Estimator::Mle, Some(margins)) = (settings.estimator, margins) {
            fit = joint::refine(*candidate, &fit.copula, margins, sample, context)?;
        }
        context.advance(1, candidates.len())?;
        Ok(fit)
    };
    let mut fits = candidates.par_iter().with_max_len(1).map(fit).collect::<Result<Vec<Fit>>>()?;
    fits.sort_by(|a, b| a.aic().total_cmp(&b.aic()));
    fits.iter().for_each(|fit| fit.warn(context));
    for (column, margin) in
        fits.iter().take(1).flat_map(|best| best.margins.iter().flatten().enumerate())
    {
        margin.warn(column, context);
    }
    Ok(fits)
}

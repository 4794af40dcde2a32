//! Fits one copula family to a sample of normal scores.

use super::{Fit, INVERSE_DOFS, MAX_TAU};
use crate::base::{Context, Result};
use crate::copulas::rotation::Rotation;
use crate::copulas::{CopulaType, Coupling, Shape};
use crate::math::minimize::minimize;
use crate::math::roots;
use crate::math::simd::Column;

/// Closer than this, rounding hides which of two likelihoods is higher.
const TAU_TOLERANCE: f64 = 2e-8;
const INVERSE_DOF_TOLERANCE: f64 = 1e-6;

/// How Kendall's tau is chosen.
#[derive(Clone, Copy)]
pub enum Rule {
    Likelihood,
    Kendall,
    Spearman,
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub kind: CopulaType,
    pub rotation: Option<Rotation>,
}

impl Candidate {
    /// Each family, at each rotation that has the sign of a rank correlation.
    pub fn all(families: &[CopulaType], statistic: f64) -> Vec<Self> {
        let turns = if statistic < 0.0 {
            [Rotation::FlipFirst, Rotation::FlipSecond]
        } else {
            [Rotation::None, Rotation::Survival]
        };
        let of_kind = |&kind: &CopulaType| {
            let rotations = if kind.is_one_sided() { turns.map(Some).to_vec() } else { vec![None] };
            rotations.into_iter().map(move |rotation| Self { kind, rotation })
        };
        families.iter().flat_map(of_kind).collect()
    }

    pub fn shape(self, dof: Option<f64>) -> Shape {
        Shape::new(self.kind, dof).rotated(self.rotation)
    }

    /// `statistic` is the rank correlation that the rule matches, or where it starts its search.
    pub fn fit(
        self,
        rule: Rule,
        mut statistic: f64,
        scores: &[Column; 2],
        context: &Context,
    ) -> Result<Fit> {
        if self.kind != CopulaType::StudentT {
            return fit_tau(&self.shape(None), rule, statistic, scores, context);
        }
        // The degrees of freedom are the outer search, so the t quantiles are recomputed only once per outer step.
        let mut fit_at = |inverse_dof: f64| {
            let fit =
                fit_tau(&self.shape(Some(1.0 / inverse_dof)), rule, statistic, scores, context)?;
            if let Rule::Likelihood = rule {
                statistic = fit.copula.kendall_tau();
            }
            Result::<Fit>::Ok(fit)
        };
        let best = minimize(INVERSE_DOFS, 0.2, INVERSE_DOF_TOLERANCE, |x| {
            fit_at(x).map(|fit| -fit.log_likelihood)
        })?;
        let fit = fit_at(best.point.x)?;
        Ok(Fit { parameters: 2, converged: fit.converged && best.converged, ..fit })
    }
}

fn fit_tau(
    shape: &Shape,
    rule: Rule,
    statistic: f64,
    scores: &[Column; 2],
    context: &Context,
) -> Result<Fit> {
    let range @ [low, high] = shape.tau_range().map(|end| end * MAX_TAU);
    let coordinates = shape.coordinates(scores, context)?;
    let (tau, converged) = match rule {
        Rule::Kendall => (statistic.clamp(low, high), true),
        Rule::Spearman => {
            let tau =
                roots::invert(range, statistic, 1e-13, |tau| shape.at_tau(tau).spearman_rho());
            (tau.unwrap_or(statistic.clamp(low, high)), tau.is_some())
        }
        // The whole range is searched: a family that does not suit the data peaks far from their tau.
        Rule::Likelihood => {
            let loss =
                |tau| context.poll().map(|()| -shape.at_tau(tau).log_likelihood(&coordinates));
            let best = minimize(range, statistic, TAU_TOLERANCE, loss)?;
            (best.point.x, best.converged)
        }
    };
    let copula = shape.at_tau(tau);
    Ok(Fit {
        log_likelihood: copula.log_likelihood(&coordinates),
        copula,
        margins: None,
        parameters: 1,
        converged,
    })
}

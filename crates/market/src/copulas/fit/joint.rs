//! Full maximum likelihood: the copula and both marginals at once (Chauhan 2009, eq. 4.13).

use super::member::Candidate;
use super::{Fit, INVERSE_DOFS, MAX_TAU, Margin};
use crate::base::{Context, Result};
use crate::copulas::{Copula, Coupling, Sample};
use crate::math::quasi_newton;

/// A one-sided family stays this far from independence, to leave room for a derivative.
const LEAST_TAU: f64 = 2e-5;

/// Maximises the likelihood, starting from the two-step estimate. The search variables are those of each marginal, then
/// atanh of Kendall's tau, then for Student t the inverse of the degrees of freedom.
pub fn refine(
    candidate: Candidate,
    start: &Copula,
    margins: [Margin; 2],
    sample: &Sample,
    context: &Context,
) -> Result<Fit> {
    let [low, high] = start.shape().tau_range();
    let taus =
        [low, high].map(|end| if end == 0.0 { LEAST_TAU * (low + high) } else { MAX_TAU * end });
    let mut variables = margins.map(Margin::variables).concat();
    let per_margin = variables.len() / 2;
    variables.push((taus.map(f64::atanh), start.kendall_tau().atanh()));
    variables.extend(start.dof().map(|dof| (INVERSE_DOFS, 1.0 / dof)));

    let fit_at = |point: &[f64]| {
        let margins = [0, 1].map(|i| margins[i].moved(&point[i * per_margin..]));
        let shape = candidate.shape(point.get(2 * per_margin + 1).map(|inverse| 1.0 / inverse));
        let copula = shape.at_tau(point[2 * per_margin].tanh());
        let scores = [0, 1].map(|i| margins[i].scores(sample.column(i)));
        let apart: f64 = (0..2).map(|i| margins[i].log_likelihood(sample.column(i))).sum();
        let log_likelihood = apart + copula.log_likelihood(&shape.coordinates(&scores, context)?);
        Result::<_>::Ok(Fit {
            copula,
            margins: Some(margins),
            log_likelihood,
            parameters: point.len(),
            converged: true,
        })
    };
    let (bounds, point): (Vec<_>, Vec<_>) = variables.into_iter().unzip();
    let loss = |point: &[f64]| fit_at(point).map(|fit| -fit.log_likelihood / sample.rows() as f64);
    let best = quasi_newton::minimize(&bounds, &point, loss)?;
    Ok(Fit { converged: best.converged, ..fit_at(&best.point)? })
}

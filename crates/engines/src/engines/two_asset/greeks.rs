//! The Greeks of options on two assets.

use super::bumps::{Bumper, Derivatives, Sensitivities};
use super::quadrature::Tolerance;
use super::slice::Slice;
use super::{Method, UnresolvedTrade, kirk, quadrature};
use crate::base::{Context, Result};
use crate::copulas::Joint;
use crate::market::{RiskFactor, Shift};

/// All Greeks are uncertain if tabulated marginals add more than this fraction of a price's size to its error.
const BLURRED_SHARE: f64 = 1e-5;

/// Computes the Greeks with every numerical setting held fixed, including the marginals of a perturbed copula.
pub fn greeks<W: UnresolvedTrade>(
    method: Method,
    slice: &Slice,
    joint: &Joint,
    by_parameter: bool,
    terms: &[W],
    context: &Context,
) -> Result<Vec<Sensitivities>> {
    let untracked = context.without_progress();
    let contracts = W::contracts(terms, slice)?;
    let level = quadrature::prices(slice, joint, &contracts, Tolerance::Default, &untracked)?.level;
    let coupling = quadrature::coupling(slice, joint, level, &untracked)?;
    let tolerances = Tolerance::ForDifferences.each(slice, joint, &contracts);
    let reprice = |shifts: &[Shift], which: &[usize]| {
        let (terms, tolerances): (Vec<_>, Vec<_>) =
            which.iter().map(|&i| (terms[i].clone(), tolerances[i])).unzip();
        let slice = slice.shifted(shifts, &untracked)?;
        let contracts = W::contracts(&terms, &slice)?;
        let moves_copula = shifts.iter().any(|shift| shift.factor == RiskFactor::Correlation);
        let moved = moves_copula.then(|| slice.joint(&untracked)).transpose()?;
        let joint = moved.as_ref().unwrap_or(joint);
        if let Method::Kirk = method {
            return Ok(kirk::prices(&slice, joint, &contracts));
        }
        let recoupled = moved
            .as_ref()
            .map(|joint| quadrature::coupling(&slice, joint, level, &untracked))
            .transpose()?;
        let coupling = recoupled.as_ref().unwrap_or(&coupling).as_ref();
        quadrature::prices_under(&slice.under(joint), coupling, &contracts, &tolerances, &untracked)
    };

    let found = Bumper::new(slice, terms.len(), &reprice)?.derivatives(by_parameter, context)?;
    let assemble = |(i, found): (usize, &Derivatives)| {
        let size = slice.discount() * contracts[i].size(found.scales);
        let blurred =
            slice.discount() * quadrature::error_of_tables(&contracts[i], &slice.marginals);
        let rho = terms[i].rho(slice.expiry(), found.price, found.by_carry);
        found.sensitivities(slice, rho, size, blurred > BLURRED_SHARE * size)
    };
    Ok(found.iter().enumerate().map(assemble).collect())
}

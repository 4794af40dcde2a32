//! The Greeks of options on two assets.

use super::bumps::{Bumper, Derivatives, Move, Sensitivities};
use super::market::Slice;
use super::quadrature::{self, Tolerance};
use super::{Method, Written, kirk};
use crate::base::{Context, Result};
use crate::copulas::Joint;

/// All Greeks are doubted if tabulated marginals put more than this share of its size into a price's error.
const BLURRED_SHARE: f64 = 1e-5;

/// Every numerical setting is held still, and so are the marginals of a perturbed copula.
pub fn greeks<W: Written>(
    method: Method,
    slice: &Slice,
    joint: &Joint,
    by_parameter: bool,
    terms: &[W],
    context: &Context,
) -> Result<Vec<Sensitivities>> {
    let (aside, contracts) = (context.aside(), W::contracts(terms, slice)?);
    let level = quadrature::prices(slice, joint, &contracts, Tolerance::Default, &aside)?.level;
    let coupling = quadrature::coupling(slice, joint, level, &aside)?;
    let tolerances = Tolerance::ForDifferences.each(slice, joint, &contracts);
    let reprice = |by: Move, which: &[usize]| {
        let (terms, tolerances): (Vec<_>, Vec<_>) =
            which.iter().map(|&i| (terms[i], tolerances[i])).unzip();
        let slice = slice.moved(by, &aside)?;
        let contracts = W::contracts(&terms, &slice)?;
        let moved = by
            .of_parameter()
            .map(|shift| joint.with_parameter_shifted(shift, &aside))
            .transpose()?;
        let joint = moved.as_ref().unwrap_or(joint);
        if let Method::Kirk = method {
            return Ok(kirk::prices(&slice, joint, &contracts));
        }
        let recoupled = moved
            .as_ref()
            .map(|joint| quadrature::coupling(&slice, joint, level, &aside))
            .transpose()?;
        let coupling = recoupled.as_ref().unwrap_or(&coupling).as_ref();
        quadrature::prices_under(&slice.under(joint), coupling, &contracts, &tolerances, &aside)
    };
    let parameter = joint.link().parameter().filter(|_| by_parameter);
    let found = Bumper::new(slice, terms.len(), &reprice)?.derivatives(parameter, context)?;
    let assemble = |(i, found): (usize, &Derivatives)| {
        let size = slice.discount() * contracts[i].size(found.scales);
        let blurred =
            slice.discount() * quadrature::error_of_tables(&contracts[i], &slice.marginals);
        let rho = terms[i].rho(slice.horizons[0].expiry, found.price, found.by_carry);
        found.sensitivities(slice, rho, size, blurred > BLURRED_SHARE * size)
    };
    Ok(found.iter().enumerate().map(assemble).collect())
}

//! The Greeks of a quanto.

use std::cell::RefCell;

use serde::Serialize;
use utoipa::ToSchema;

use super::dependence::Dynamics;
use super::engine::Engine;
use super::{Method, Quanto};
use crate::base::{Context, Result};
use crate::engines::two_asset::{self, Bumper, Derivatives, Slice, Source};
use crate::market::{RiskFactor, Shift};
use crate::math::Estimate;
use crate::quotes::Claim;

/// The Greeks of a quanto. In each pair the asset is first and X second. `rho` shifts both rate curves together.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = QuantoGreeks)]
pub struct Greeks {
    #[serde(flatten)]
    #[schema(inline)]
    pub(super) shared: two_asset::Greeks,
    /// The derivative with respect to a parallel shift of `asset_rate`, per 1.00.
    asset_rho: f64,
    /// The derivative with respect to a parallel shift of `payment_rate`, per 1.00.
    payment_rho: f64,
}

impl Greeks {
    pub(super) fn scaled(self, factor: f64) -> Self {
        let [asset_rho, payment_rho] =
            [self.asset_rho, self.payment_rho].map(|rho| rho * factor + 0.0);
        Self { shared: self.shared.scaled(factor), asset_rho, payment_rho }
    }
}

/// The Greeks of each claim, divided by today's discount factor, with the names of those that are uncertain.
pub fn greeks(
    quanto: &Quanto,
    engine: &dyn Engine,
    slice: &Slice,
    claims: &[Claim],
    by_parameter: bool,
    context: &Context,
) -> Result<Vec<(Greeks, Vec<&'static str>)>> {
    let untracked = context.without_progress();
    let engine = engine.shifted(&[], &untracked)?;
    let known: RefCell<Vec<(Vec<Shift>, Vec<Estimate>)>> = RefCell::default();
    let reprice = |shifts: &[Shift], which: &[usize]| {
        // The spot of X cancels unless its smile is sticky-strike, so many bumps give the same prices.
        let cancels = |shift: &Shift| {
            shift.size == 0.0 || shift.factor == RiskFactor::Spot(1) && slice.models[1].scales()
        };
        let shifts: Vec<Shift> = shifts.iter().copied().filter(|shift| !cancels(shift)).collect();
        let mut known = known.borrow_mut();
        let index = known.iter().position(|(done, _)| *done == shifts).unwrap_or(known.len());
        if index == known.len() {
            let quotes = engine.shifted(&shifts, &untracked)?.quotes(claims, &untracked)?;
            known.push((shifts, quotes.prices.iter().map(|(price, _)| price.estimate()).collect()));
        }
        Ok(which.iter().map(|&i| known[index].1[i]).collect())
    };
    let mut bumper = Bumper::new(slice, claims.len(), &reprice)?;
    if let Some(dynamics @ (Dynamics::DoubleHeston | Dynamics::LocalVolatility)) = quanto.dynamics {
        let is_sampled = matches!(quanto.method, Method::MonteCarlo(_));
        bumper.source = if is_sampled { Source::Simulation } else { Source::Grids };
        bumper.follows_path = slice
            .models
            .each_ref()
            .map(|model| dynamics == Dynamics::LocalVolatility && !model.scales());
    }
    let found = bumper.derivatives(by_parameter, context)?;
    let assemble = |found: &Derivatives| {
        let [asset, fx] = found.by_carry;
        let asset_rho = asset + fx;
        let payment_rho = -fx - slice.expiry() * found.price;
        let (shared, uncertain) =
            found.sensitivities(slice, asset_rho + payment_rho, found.scales[0], false);
        (Greeks { shared, asset_rho, payment_rho }, uncertain)
    };
    Ok(found.iter().map(assemble).collect())
}

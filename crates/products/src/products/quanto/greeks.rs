//! The Greeks of a quanto.

use std::cell::RefCell;

use serde::Serialize;
use utoipa::ToSchema;

use super::dependence::Dynamics;
use super::engine::Engine;
use super::{Dependence, Method, Quanto};
use crate::base::{Context, Result};
use crate::engines::two_asset::{self, Bumper, Derivatives, Move, Slice, Source};
use crate::math::Estimate;
use crate::quotes::Claim;

/// In each pair the asset is first and X second. `rho` shifts both rate curves together.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = QuantoGreeks)]
pub struct Greeks {
    #[serde(flatten)]
    #[schema(inline)]
    shared: two_asset::Greeks,
    /// By a parallel shift of `asset_rate`, per 1.00.
    asset_rho: f64,
    /// By a parallel shift of `payment_rate`, per 1.00.
    payment_rho: f64,
}

impl Greeks {
    pub(super) fn scaled(self, factor: f64) -> Self {
        let [asset_rho, payment_rho] =
            [self.asset_rho, self.payment_rho].map(|rho| rho * factor + 0.0);
        Self { shared: self.shared.scaled(factor), asset_rho, payment_rho }
    }
}

/// Of each claim's price over today's discount factor, with the names of those that did not settle.
pub fn greeks(
    quanto: &Quanto,
    engine: &dyn Engine,
    slice: &Slice,
    claims: &[Claim],
    by_parameter: bool,
    context: &Context,
) -> Result<Vec<(Greeks, Vec<&'static str>)>> {
    let aside = context.aside();
    let engine = engine.moved(Move::NONE, &aside)?;
    let known: RefCell<Vec<(Move, Vec<Estimate>)>> = RefCell::default();
    let reprice = |by: Move, which: &[usize]| {
        // The spot of X cancels unless its smile stays with its strikes, so many moves are the same.
        let by = match by {
            Move::Spots([asset, _]) if slice.models[1].scales() => Move::Spots([asset, 0.0]),
            by => by,
        };
        let mut known = known.borrow_mut();
        let place = known.iter().position(|(done, _)| *done == by).unwrap_or(known.len());
        if place == known.len() {
            let quotes = engine.moved(by, &aside)?.quotes(claims, &aside)?;
            known.push((by, quotes.prices.iter().map(|(price, _)| price.estimate()).collect()));
        }
        Ok(which.iter().map(|&i| known[place].1[i]).collect())
    };
    let mut bumper = Bumper::new(slice, claims.len(), &reprice)?;
    if let Dependence::Correlation(
        dynamics @ (Dynamics::DoubleHeston | Dynamics::LocalVolatility),
        _,
    ) = quanto.dependence
    {
        let is_sampled = matches!(quanto.method, Method::MonteCarlo { .. });
        bumper.source = if is_sampled { Source::Simulation } else { Source::Grids };
        bumper.follows_path = slice
            .models
            .each_ref()
            .map(|model| dynamics == Dynamics::LocalVolatility && !model.scales());
    }
    let found =
        bumper.derivatives(quanto.dependence.parameter().filter(|_| by_parameter), context)?;
    let assemble = |found: &Derivatives| {
        let [asset, fx] = found.by_carry;
        let (asset_rho, payment_rho) = (asset + fx, -fx - slice.horizons[0].expiry * found.price);
        let (shared, doubted) =
            found.sensitivities(slice, asset_rho + payment_rho, found.scales[0], false);
        (Greeks { shared, asset_rho, payment_rho }, doubted)
    };
    Ok(found.iter().map(assemble).collect())
}

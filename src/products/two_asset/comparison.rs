//! How much of a price is the choice of copula.

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::Contract;
use super::market::Slice;
use super::quadrature::{self, Tolerance};
use crate::base::{Context, Price, Result};
use crate::copulas::{Copula, CopulaSpec, CopulaType, Coupling, Shape};
use crate::math::Estimate;
use crate::products::PriceRange;

/// The trade under another copula with the same Kendall's tau.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Alternative {
    /// The copula, ready to paste into a request.
    copula: CopulaSpec,
    #[serde(flatten)]
    #[schema(inline)]
    price: Price,
}

/// Every family at one Kendall's tau, and then the two Fréchet bounds.
pub struct Rivals(Vec<Copula>);

/// One unit's price under each of the [`Rivals`].
pub struct RivalPrices(Vec<Estimate>);

impl Rivals {
    pub fn of(copula: &Copula) -> Self {
        let families =
            CopulaType::ALL.map(|kind| Shape::new(kind, copula.dof()).at_tau(copula.kendall_tau()));
        Self(families.into_iter().chain([-1.0, 1.0].map(Copula::gaussian)).collect())
    }

    pub fn prices(
        &self,
        slice: &Slice,
        contracts: &[Contract],
        tolerance: Tolerance,
        context: &Context,
    ) -> Result<Vec<RivalPrices>> {
        let under = |copula| {
            Ok(quadrature::prices(
                slice,
                copula,
                contracts,
                tolerance,
                &context.part(1, self.0.len()),
            )?
            .prices)
        };
        let by_copula: Vec<Vec<Estimate>> = self.0.par_iter().map(under).collect::<Result<_>>()?;
        Ok((0..contracts.len())
            .map(|i| RivalPrices(by_copula.iter().map(|prices| prices[i]).collect()))
            .collect())
    }

    pub fn alternatives(&self, prices: &RivalPrices, quantity: f64) -> Vec<Alternative> {
        let alternative = |(copula, &price): (&Copula, &Estimate)| Alternative {
            copula: copula.into(),
            price: Price::from(price).scaled(quantity),
        };
        self.0.iter().zip(prices.families()).map(alternative).collect()
    }
}

impl RivalPrices {
    fn families(&self) -> &[Estimate] {
        &self.0[..CopulaType::ALL.len()]
    }

    pub fn bounds(&self, quantity: f64) -> PriceRange {
        PriceRange::between(
            [0, 1].map(|bound| self.0[CopulaType::ALL.len() + bound].value),
            quantity,
        )
    }
}

//! How much of a price is the choice of copula.

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Context, Price, Result, parallel};
use crate::copulas::{Copula, CopulaSpec, CopulaType, Joint, Shape};
use crate::engines::price_range::PriceRange;
use crate::math::Estimate;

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
pub struct ComparisonCopulas(Vec<Copula>);

/// The prices of a position under other copulas.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Comparison {
    /// With `compare`: every family at the same Kendall's tau, by quadrature. Student t has the
    /// request's `dof`, else 4. Clayton and Gumbel are unrotated, or at 90 if tau is negative.
    #[serde(skip_serializing_if = "Option::is_none")]
    comparison: Option<Vec<Alternative>>,
    /// With `compare`: the prices at the two Fréchet bounds. No copula gives a price outside them,
    /// except for a spread digital.
    #[serde(skip_serializing_if = "Option::is_none")]
    bounds: Option<PriceRange>,
}

impl ComparisonCopulas {
    pub fn new(tau: f64, dof: Option<f64>) -> Self {
        let families = CopulaType::ALL.map(|kind| Shape::new(kind, dof).at_tau(tau));
        Self(families.into_iter().chain([-1.0, 1.0].map(Copula::gaussian)).collect())
    }

    pub fn of(joint: &Joint) -> Self {
        Self::new(joint.measured_tau(), joint.parametric().and_then(Copula::dof))
    }

    /// `prices` prices one unit of each position under a copula, and `quantities` holds the positions' sizes.
    pub fn compare(
        &self,
        quantities: &[f64],
        prices: impl Fn(&Joint, &Context) -> Result<Vec<Estimate>> + Sync,
        context: &Context,
    ) -> Result<Vec<Comparison>> {
        let under =
            |copula: &Copula| prices(&copula.clone().into(), &context.part(1, self.0.len()));
        let by_copula: Vec<Vec<Estimate>> = parallel::try_map(self.0.iter(), under)?;
        let (families, bounds) = by_copula.split_at(CopulaType::ALL.len());
        let compare = |(i, &quantity): (usize, &f64)| {
            let alternative = |(copula, prices): (&Copula, &Vec<Estimate>)| Alternative {
                copula: copula.into(),
                price: Price::from(prices[i]).scaled(quantity),
            };
            Comparison {
                comparison: Some(self.0.iter().zip(families).map(alternative).collect()),
                bounds: Some(PriceRange::between(
                    [0, 1].map(|bound| bounds[bound][i].value),
                    quantity,
                )),
            }
        };
        Ok(quantities.iter().enumerate().map(compare).collect())
    }
}

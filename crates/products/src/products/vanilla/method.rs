//! The choice of method.

use std::mem::discriminant;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Count, Field};
use crate::engines::fourier_chain::Settings;
use crate::models::{Asset, Pricing};

const POINTS: [u64; 2] = [1, 1 << 22];

/// How prices are computed. The default is the first method listed here that the model supports.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = VanillaMethod)]
pub enum MethodSpec {
    /// The model's formula, whose only error is rounding.
    ClosedForm {},
    /// Inversion of the characteristic function, with a proved bound on the error.
    Fourier {
        /// The largest error allowed in the price of one unit of a trade. Default: 1e-9 × spot (1e-9 for a digital), or
        /// 1e-6 of the out-of-the-money price if that is less. The response then shows the largest tolerance used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
        /// The number of points in each integral, placed to minimise the error bound. With a `tolerance`, it is the
        /// most points that may be used, which by default is 262,144.
        #[serde(skip_serializing_if = "Option::is_none")]
        points: Option<Count>,
        /// Whether each result shows its `integrals`. Default false.
        #[serde(skip_serializing_if = "Option::is_none")]
        diagnostics: Option<bool>,
    },
    /// Adaptive integration of the density, for `perturbed`.
    Quadrature {},
    /// The forward equation on three nested grids, for `local_volatility`.
    FiniteDifference {},
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    /// A method without settings.
    Own(MethodSpec),
    Fourier(Settings),
}

impl MethodSpec {
    pub fn check(spec: Option<Self>, asset: Checked<&Asset>, at: &Field) -> Checked<Method> {
        let own = asset.map(|asset| match asset.model.pricing() {
            Pricing::Formula(_) => (Method::Own(Self::ClosedForm {}), "closed_form"),
            Pricing::Fourier(_) => (Method::Fourier(Settings::default()), "fourier"),
            Pricing::Quadrature(_) => (Method::Own(Self::Quadrature {}), "quadrature"),
            Pricing::Grid(_) => (Method::Own(Self::FiniteDifference {}), "finite_difference"),
        });
        match spec {
            None => Ok(own?.0),
            Some(Self::Fourier { tolerance, points, diagnostics }) => {
                let tolerance =
                    tolerance.map(|tolerance| at.at("tolerance").positive(tolerance)).transpose();
                let points =
                    points.map(|points| points.within(POINTS, &at.at("points"))).transpose();
                let settings = Settings {
                    tolerance: tolerance?,
                    points: points?,
                    diagnostics: diagnostics.unwrap_or(false),
                };
                if asset?.model.characteristic().is_some() {
                    return Ok(Method::Fourier(settings));
                }
                let (method, name) = own?;
                at.warn("unused_setting", format_args!("this model is not given by a characteristic function, so `{name}` was used."));
                Ok(method)
            }
            Some(asked) => match own? {
                (method @ Method::Own(own), _) if discriminant(&own) == discriminant(&asked) => {
                    Ok(method)
                }
                (_, name) => {
                    Err(at.at("type").refuse(format_args!("must be {name} for this model")))
                }
            },
        }
    }
}

impl Method {
    /// The settings used, given the largest tolerance of any trade.
    pub(super) fn echo(self, largest_tolerance: Option<f64>) -> MethodSpec {
        match self {
            Self::Own(spec) => spec,
            Self::Fourier(Settings { tolerance, points, diagnostics }) => MethodSpec::Fourier {
                tolerance: tolerance.or(largest_tolerance),
                points: points.map(Count),
                diagnostics: Some(diagnostics),
            },
        }
    }
}

//! A copula of many variables, as responses write it.

use serde::Serialize;
use utoipa::ToSchema;

use super::CopulaSpec;

/// The dependence among many named series.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = MultivariateCopula)]
pub enum MultivariateSpec {
    /// The Gaussian copula, which has no tail dependence.
    Gaussian {
        /// The names of the rows of `matrix`.
        names: Vec<String>,
        /// The correlations of the normal scores.
        matrix: Vec<Vec<f64>>,
    },
    /// The Student t copula, in which all series share one measure of how heavy the tails are.
    StudentT {
        /// The names of the rows of `matrix`.
        names: Vec<String>,
        /// The correlation parameters.
        matrix: Vec<Vec<f64>>,
        /// Degrees of freedom. Fewer give heavier tails.
        dof: f64,
    },
    /// A regular vine, which is built of copulas of two series.
    Vine {
        /// The names of the series.
        names: Vec<String>,
        /// The edges, tree by tree. Any later tree is independence.
        edges: Vec<EdgeSpec>,
    },
}

/// The copula of two series, given the values of some others.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = VineEdge)]
pub struct EdgeSpec {
    /// The names of the copula's first and second variable.
    #[schema(min_items = 2, max_items = 2)]
    pub pair: [String; 2],
    /// The names of the series that are given. The first tree has none, and each later tree one more.
    pub given: Vec<String>,
    /// The copula of the pair's conditional probabilities.
    pub copula: CopulaSpec,
}

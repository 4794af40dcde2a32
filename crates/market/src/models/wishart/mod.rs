//! The linear Gaussian short rate and its Wishart extension (Ahdida, Alfonsi and Palidda 2017).
//!
//! The short rate is φ + Σ Y + Tr(γX), where the factors Y have the covariance c X cᵀ. Bonds are
//! exponentials of linear functions of the state, which is Y followed by the upper triangle of X.

pub mod spec;

use nalgebra::{DVector, Matrix6, Vector6};

use crate::base::Pointer;
use crate::quotes::Curve;

/// The most factors, and the largest order of X.
pub const MAX_ORDER: usize = 6;
pub const MAX_STATE: usize = MAX_ORDER + MAX_ORDER * (MAX_ORDER + 1) / 2;

/// Smaller matrices are padded with zeros, so that none needs the heap.
pub type Matrix = Matrix6<f64>;
pub type Vector = Vector6<f64>;

/// In the paper's notation. The Gaussian model is the case in which X stays at `x0`.
#[derive(Clone, Default)]
pub struct Model {
    pub is_gaussian: bool,
    /// The number of factors, the order of X, and the number of its columns that have noise.
    pub p: usize,
    pub d: usize,
    pub n: usize,
    pub kappa: Vector,
    pub theta: Vector,
    pub y0: Vector,
    pub phi: f64,
    pub c: Matrix,
    pub b: Matrix,
    pub omega: Matrix,
    pub x0: Matrix,
    pub gamma: Matrix,
    pub epsilon: f64,
    pub rho: Vector,
}

/// A matrix plus its transpose.
pub fn sym(matrix: Matrix) -> Matrix {
    matrix + matrix.transpose()
}

/// Allows for the rounding of a singular matrix's entries to about eight digits.
pub fn is_semidefinite(matrix: &Matrix, scale: f64) -> bool {
    (matrix / scale.max(f64::MIN_POSITIVE) + Matrix::identity() * 1e-8).cholesky().is_some()
}

impl Model {
    /// The identity on the columns that have noise.
    pub fn noisy(&self) -> Matrix {
        Matrix::from_fn(|i, j| f64::from(i == j && i < self.n))
    }

    /// ρ restricted to the columns that have noise.
    pub fn leverage(&self) -> Vector {
        self.noisy() * self.rho
    }

    /// The constant in the drift of X.
    pub fn inflow(&self) -> Matrix {
        self.omega + self.noisy() * ((self.d - 1) as f64 * self.epsilon.powi(2))
    }

    /// The row and column of each entry of X in the state.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.d).flat_map(|j| (0..=j).map(move |i| (i, j)))
    }

    /// The index in the state vector of an entry of X.
    #[inline(always)]
    pub fn index_of(&self, i: usize, j: usize) -> usize {
        self.p + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
    }

    pub fn state_size(&self) -> usize {
        self.index_of(0, self.d)
    }

    pub fn state(&self, y: &Vector, x: &Matrix) -> DVector<f64> {
        let values = y.iter().take(self.p).copied().chain(self.entries().map(|entry| x[entry]));
        DVector::from_iterator(self.state_size(), values)
    }

    /// The vector whose product with the state is λᵀY + Tr(gX).
    pub fn loading(&self, lambda: &Vector, g: &Matrix) -> DVector<f64> {
        self.state(lambda, &(g * 2.0 - Matrix::from_diagonal(&g.diagonal())))
    }

    /// The fastest rate at which anything reverts or grows, per year.
    pub fn speed(&self) -> f64 {
        self.kappa.max().max(2.0 * self.b.norm())
    }

    /// Generous estimates, up to a time, of the size of X and of the noise in Y.
    pub fn sizes(&self, time: f64) -> [f64; 2] {
        let growth = sym(self.b);
        let gershgorin =
            |i: usize| growth.row(i).abs().sum() - growth[(i, i)].abs() + growth[(i, i)];
        let growth = ((0..MAX_ORDER).map(gershgorin).fold(0.0, f64::max) * time).min(3.0).exp();
        let x = growth * (self.x0.max() + time * self.inflow().max());
        [x, self.c.norm() * (x * time).sqrt()]
    }

    /// Each factor's volatility today, or where that is zero, about a year on.
    pub fn volatilities(&self) -> Vector {
        let [now, later] =
            [self.x0, self.inflow()].map(|x| (self.c * x * self.c.transpose()).diagonal());
        now.zip_map(&later, |now, later| if now > 0.0 { now } else { later.max(0.0) })
            .map(f64::sqrt)
    }

    /// Shifts each factor's volatility, unless it is zero, and keeps the correlations.
    pub fn with_volatility_shifted(&self, shift: f64) -> Self {
        let factors =
            self.volatilities().map(|own| if own > 0.0 { 1.0 + shift / own } else { 1.0 });
        Self { c: Matrix::from_diagonal(&factors) * self.c, ..self.clone() }
    }
}

/// A currency's rates under such a model.
#[derive(Clone)]
pub struct TermStructure {
    pub model: Model,
    /// If a curve is given, φ is the function of time that reprices it.
    pub curve: Option<Curve>,
    /// Where the model came from.
    pub pointer: Pointer,
}

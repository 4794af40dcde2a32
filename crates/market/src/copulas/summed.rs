//! The copula of two Brownian motions whose n increments each have a given copula (Chauhan 2009,
//! §7.1.4), without simulation.
//!
//! Write one step's scores as X and r X + s D, with D uncorrelated with X and of unit variance.
//! The standardised sums of X and D have the characteristic function φ(a/√n, b/√n)ⁿ. What it adds
//! to that of two independent normals is expanded in a Fourier series, so the cost does not grow
//! with n and a narrow copula needs no finer series than a wide one.

use std::f64::consts::PI;

use multiversion::multiversion;
use num_complex::Complex64;

use super::empirical::Kernel;
use super::gaussian::residual;
use super::grid::{Grid, Row};
use super::rotation::Rotation;
use super::{Copula, Coupling, Misplaced};
use crate::base::{Context, Result, parallel};
use crate::math::elementary::sin_cos;
use crate::math::normal;
use crate::math::simd::{Block, WIDTH, lanes, sum, update};

/// Every setting differs between levels, so that the difference of two prices shows every error.
struct Level {
    /// Quadrature nodes along each draw.
    nodes: usize,
    /// Half the period in X, and the least and most in D.
    half_period: f64,
    longest_half_period: f64,
    /// Harmonics in X and in D.
    harmonics: [usize; 2],
}

const LEVELS: [Level; Summed::LEVELS] = [
    Level { nodes: 3 * WIDTH, half_period: 8.5, longest_half_period: 11.0, harmonics: [32, 40] },
    Level { nodes: 5 * WIDTH, half_period: 9.5, longest_half_period: 15.0, harmonics: [56, 88] },
    Level { nodes: 9 * WIDTH, half_period: 10.5, longest_half_period: 21.0, harmonics: [96, 200] },
];

/// Where the density of X is below this, the series is rounding noise and fades out.
const FAINT_DENSITY: f64 = 1e-12;

pub struct Summed {
    rotation: Rotation,
    kendall_tau: f64,
    /// r and s of the module's formula.
    slope: f64,
    spread: f64,
    half_periods: [f64; 2],
    /// The addition to P(X ∈ dx, D ≤ d), as a bilinear form in the harmonics of x and of d.
    series: Vec<Vec<f64>>,
    /// What lies beyond the period in D, which the series folds back into it.
    folded: Misplaced,
}

impl Summed {
    pub const LEVELS: usize = 3;

    /// `copula` must not be Gaussian, which is its own sum.
    pub fn new(copula: &Copula, steps: u32, level: usize, context: &Context) -> Result<Self> {
        let grid = Grid::new(copula, LEVELS[level].nodes);
        let summed = Self::on(&grid, copula.kendall_tau(), steps, level, context)?;
        Ok(Self { rotation: copula.rotation(), ..summed })
    }

    fn on(
        grid: &Grid,
        kendall_tau: f64,
        steps: u32,
        level: usize,
        context: &Context,
    ) -> Result<Self> {
        let level = &LEVELS[level];
        let n = f64::from(steps);

        // The grid's own first moments are taken out: n steps would magnify any error in them.
        let (centre, slope) = (grid.mean(|_, y| y), grid.mean(|x, y| x * y));
        let spread = grid.mean(|x, y| (y - centre - slope * x).powi(2)).sqrt();
        let deviation = |x: f64, y: f64| (y - centre - slope * x) / spread;
        let kurtosis = (grid.mean(|x, y| deviation(x, y).powi(4)) - 3.0).max(0.0) / n;
        let half_periods = [
            level.half_period,
            (level.half_period * (1.0 + 0.5 * kurtosis.sqrt())).min(level.longest_half_period),
        ];
        // A sum gets beyond the period through one long step. No level sees past the longest period, so the differences
        // between levels cannot reveal this error.
        let beyond = |of: &dyn Fn(f64) -> f64| {
            n * grid.mean(|x, y| {
                let far = deviation(x, y).abs() / n.sqrt();
                if far > half_periods[1] { of(far) } else { 0.0 }
            })
        };
        let folded =
            Misplaced { probability: beyond(&|_| 1.0), distance: spread * beyond(&|far| far) };
        let [x_step, d_step] = half_periods.map(|half_period| PI / half_period);
        let [x_count, d_count] = level.harmonics;

        // E[e^(i b D) | X] for each row of the grid, times the row's probability.
        let of_row = |Row { first: x, seconds, weights }: &Row| {
            context.poll()?;
            let mut row = vec![Complex64::ZERO; d_count];
            for (seconds, weights) in
                seconds.values().as_chunks().0.iter().zip(weights.values().as_chunks().0)
            {
                let angles = seconds.map(|y| d_step * deviation(*x, y) / n.sqrt());
                for (term, [cos, sin]) in
                    row.iter_mut().zip(&harmonics(&angles, weights, d_count + 1)[1..])
                {
                    *term += Complex64::new(sum(cos), sum(sin));
                }
            }
            Ok(row)
        };
        let rows: Vec<Vec<Complex64>> = parallel::try_map(grid.0.iter(), of_row)?;

        // The terms in e^(-i a x) (e^(-i b d) - e^(i b L)), which is zero at both ends of d.
        let terms = |a: f64| {
            let mut terms = vec![Complex64::ZERO; d_count];
            for (Row { first: x, .. }, row) in grid.0.iter().zip(&rows) {
                add_multiple(&mut terms, Complex64::cis(a * x / n.sqrt()), row);
            }
            for (k, term) in terms.iter_mut().enumerate() {
                let b = d_step * (k + 1) as f64;
                let addition = term.powu(steps) - (-0.5 * (a * a + b * b)).exp();
                let negligible = addition.norm_sqr() < (1e-13 + 8.0 * n * f64::EPSILON).powi(2);
                *term = if negligible {
                    Complex64::ZERO
                } else {
                    Complex64::I * addition / (2.0 * b * half_periods[0] * half_periods[1])
                };
            }
            terms
        };
        let mut series = Vec::with_capacity(2 * x_count);
        for j in 0..x_count {
            context.poll()?;
            let (plus, minus) = (terms(x_step * j as f64), terms(-x_step * j as f64));
            let once = if j == 0 { 0.5 } else { 1.0 };
            for (sign, factor) in [(1.0, Complex64::from(once)), (-1.0, -Complex64::I)] {
                let paired =
                    plus.iter().zip(&minus).map(|(plus, minus)| factor * (plus + sign * minus));
                let mut row: Vec<f64> = paired.flat_map(|term| [term.re, term.im]).collect();
                row.truncate(row.iter().rposition(|&term| term != 0.0).map_or(0, |last| last + 1));
                series.push(row);
            }
        }
        series.truncate(series.iter().rposition(|row| !row.is_empty()).map_or(0, |last| last + 1));

        // r² + s² = 1; the smaller of the two is the more accurate.
        let (slope, spread) = if spread < slope.abs() {
            (residual(spread).copysign(slope), spread)
        } else {
            (slope, residual(slope))
        };
        Ok(Self {
            rotation: Rotation::None,
            kendall_tau,
            slope,
            spread,
            half_periods,
            series,
            folded,
        })
    }

    fn unrotated_conditional(&self, x: &Block, y: &Block) -> Block {
        let Self { slope, spread, .. } = *self;
        let d = lanes!(|x, y| (y - slope * x) / spread);
        let angles = |values: &Block, half_period: f64| {
            values.map(|value| PI * (value / half_period).clamp(-1.0, 1.0))
        };
        let longest = self.series.iter().map(Vec::len).max().unwrap_or(0);
        let in_x = harmonics(
            &angles(x, self.half_periods[0]),
            &[1.0; WIDTH],
            self.series.len().div_ceil(2),
        );
        let mut in_d =
            harmonics(&angles(&d, self.half_periods[1]), &[1.0; WIDTH], longest.div_ceil(2) + 1);
        for (k, [cos, _]) in in_d.iter_mut().enumerate() {
            *cos = cos.map(|cos| cos - if k % 2 == 0 { 1.0 } else { -1.0 });
        }
        let addition = bilinear(in_x.as_flattened(), &self.series, in_d[1..].as_flattened());
        lanes!(|x, d, addition| {
            let density = normal::density(x);
            let correction =
                addition * density / (density * density + FAINT_DENSITY * FAINT_DENSITY);
            // Ripples past 0 and 1 stay: they average out, and cutting them would bias a price.
            normal::cdf(d) + correction.clamp(-1.0, 1.0)
        })
    }
}

impl Coupling for Summed {
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block {
        self.rotation.conditional(given, own, other, |x, y| self.unrotated_conditional(x, y))
    }

    /// Returns the tau of a single step, since summing steps can only widen the ridge.
    fn kendall_tau(&self) -> f64 {
        self.kendall_tau
    }

    fn misplaced(&self) -> Misplaced {
        self.folded
    }
}

/// The sums under an empirical copula, with each variable taken first.
pub struct Unexchangeable([Summed; 2]);

impl Unexchangeable {
    pub fn new(kernel: &Kernel, steps: u32, level: usize, context: &Context) -> Result<Self> {
        let fineness = (LEVELS[level].nodes as f64 / 64.0).sqrt();
        let given =
            |i| Summed::on(&kernel.grid(i, fineness), kernel.kendall_tau(), steps, level, context);
        let (first, second) = rayon::join(|| given(0), || given(1));
        Ok(Self([first?, second?]))
    }
}

impl Coupling for Unexchangeable {
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block {
        self.0[given].unrotated_conditional(own, other)
    }

    fn kendall_tau(&self) -> f64 {
        self.0[0].kendall_tau
    }

    fn misplaced(&self) -> Misplaced {
        let [a, b] = self.0.each_ref().map(|summed| summed.folded);
        Misplaced {
            probability: a.probability.max(b.probability),
            distance: a.distance.max(b.distance),
        }
    }
}

/// `amplitude` times the cosine and sine of 0, 1, .., `count` - 1 times each angle.
fn harmonics(angles: &Block, amplitude: &Block, count: usize) -> Vec<[Block; 2]> {
    let [cos_step, sin_step] = lanes!(
        many | angles | {
            let (sin, cos) = sin_cos(angles);
            [cos, sin]
        }
    );
    let mut harmonics = vec![[[0.0; WIDTH]; 2]; count];
    harmonics.iter_mut().take(1).for_each(|[cos, _]| *cos = *amplitude);
    for order in 1..count {
        if let [[cos, sin], [next_cos, next_sin]] = &mut harmonics[order - 1..=order] {
            update!(next_cos, |cos, sin, cos_step, sin_step| cos * cos_step - sin * sin_step);
            update!(next_sin, |cos, sin, cos_step, sin_step| sin * cos_step + cos * sin_step);
        }
    }
    harmonics
}

#[multiversion(targets = "simd")]
fn add_multiple(totals: &mut [Complex64], factor: Complex64, terms: &[Complex64]) {
    for (total, term) in totals.iter_mut().zip(terms) {
        *total += factor * term;
    }
}

#[multiversion(targets = "simd")]
fn bilinear(left: &[Block], matrix: &[Vec<f64>], right: &[Block]) -> Block {
    let mut total = [0.0; WIDTH];
    for (left, row) in left.iter().zip(matrix) {
        let mut inner = [0.0; WIDTH];
        for (entry, right) in row.iter().zip(right) {
            for lane in 0..WIDTH {
                inner[lane] += entry * right[lane];
            }
        }
        for lane in 0..WIDTH {
            total[lane] += left[lane] * inner[lane];
        }
    }
    total
}

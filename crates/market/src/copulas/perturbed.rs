//! The copula of Elices and Fouque's (2010) joint density, their eq. 32 with the coefficients of 42.
//!
//! Their ratio 35 divides by marginals that are not this density's own, and so is no copula. Here the
//! density is ranked by its own marginals; [`super::paper`] gives the ratio.

use super::gaussian::{Gaussian, residual};
use super::tilted::Tilted;
use super::{Coupling, Family, Regression};
use crate::base::{Context, Result};
use crate::math::elementary::logistic;
use crate::math::normals::Normals;
use crate::math::quadrature::{integrate, integrate_relative};
use crate::math::score_map::ScoreMap;
use crate::math::simd::{Block, WIDTH, in_parallel, lanes};
use crate::math::{Estimate, normal};

/// Integrals run over the normal part of one variable that the other does not explain.
const REACH: f64 = 9.5;
const PANEL_WIDTH: f64 = 4.0;
const TOLERANCE: f64 = 1e-11;

/// Rejection sampling keeps about half of all draws, so the chance that a lane fails this many times is 1e-60.
const MAX_DRAWS: usize = 200;

/// The density of the latent variables, with either of them taken first.
#[derive(Clone, Copy)]
struct Density {
    rho: f64,
    laws: [Tilted; 2],
}

impl Density {
    fn given(self, variable: usize) -> Self {
        Self { laws: [self.laws[variable], self.laws[1 - variable]], ..self }
    }

    /// The acceptance probability (1 + tanh g) / 2, where the second variable is ρ `first` + √(1 − ρ²) `draws`.
    fn kept(self, first: &Block, draws: &Block) -> Block {
        let Self {
            rho,
            laws: [Tilted { deviation: s1, tilt: a1 }, Tilted { deviation: s2, tilt: a2 }],
        } = self;
        let per_residual = 1.0 / residual(rho);
        let p = per_residual * per_residual;
        let q = -rho * p;
        lanes!(|first, draws| {
            let y2 = draws * per_residual;
            let y1 = first - rho * y2;
            let own = a1 * (y1 * (y1 * y1 - 3.0 * p) - s1 * (y1 * y1 - p))
                + a2 * (y2 * (y2 * y2 - 3.0 * p) - s2 * (y2 * y2 - p));
            let mixed = (a1 + 2.0 * rho * a2) * (y1 * (y2 * y2 - p) - 2.0 * q * y2)
                + (a2 + 2.0 * rho * a1) * (y2 * (y1 * y1 - p) - 2.0 * q * y1)
                - (a1 * s2 + a2 * s1) * (y1 * y2 - q);
            logistic(-2.0 * (own + mixed))
        })
    }

    fn second(self, first: f64, draws: &Block) -> Block {
        let centre = self.rho * first;
        let residual = residual(self.rho);
        draws.map(|draw| centre + residual * draw)
    }

    fn draw(self, first: f64, second: f64) -> f64 {
        (second - self.rho * first) / residual(self.rho)
    }

    fn along(self, first: f64, draws: &Block) -> Block {
        let kept = self.kept(&[first; WIDTH], draws);
        lanes!(|draws, kept| normal::density(draws) * kept)
    }

    /// The mass at `first` between two draws, to the absolute `tolerance` or the relative [`TOLERANCE`].
    fn mass(self, first: f64, range: [f64; 2], tolerance: f64) -> f64 {
        let panels = ((range[1] - range[0]) / PANEL_WIDTH).ceil().max(1.0) as usize;
        integrate_relative(range, panels, TOLERANCE, tolerance, |draws| {
            self.along(first, draws).into()
        })
        .value
    }

    fn total(self, first: f64) -> f64 {
        self.mass(first, [-REACH, REACH], 1e-32) + f64::MIN_POSITIVE
    }
}

pub struct PerturbedCopula {
    density: Density,
    pub(super) margins: [ScoreMap; 2],
}

impl PerturbedCopula {
    /// `rho` must be strictly between -1 and 1.
    pub fn new(rho: f64, laws: [Tilted; 2], context: &Context) -> Result<Self> {
        let density = Density { rho, laws };
        let margin = |variable| {
            let density = density.given(variable);
            ScoreMap::new(|x| {
                context.poll().map(|()| x.map(|x| normal::density(x) * density.total(x)))
            })
        };
        let (first, second) = rayon::join(|| margin(0), || margin(1));
        Ok(Self { density, margins: [first?, second?] })
    }

    /// P(the other latent variable ≤ `other` | variable `given` is `own`).
    fn latent_conditional(
        &self,
        given: usize,
        own: &Block,
        other: &Block,
        tolerance: f64,
    ) -> Block {
        let density = self.density.given(given);
        let margin = self.margins[given].density(own);
        std::array::from_fn(|i| {
            let draw = density.draw(own[i], other[i]).clamp(-REACH, REACH);
            let total = margin[i] / normal::density(own[i]);
            let side = if draw < 0.0 { [-REACH, draw] } else { [draw, REACH] };
            let share = (density.mass(own[i], side, tolerance * total) / total).min(1.0);
            if draw < 0.0 { share } else { 1.0 - share }
        })
    }

    pub fn regression<'a>(
        &'a self,
        of: &'a (dyn Fn(&Block) -> Block + Sync),
        reach: f64,
    ) -> Regression<'a> {
        let density = self.density;
        let mean = move |first: f64, tolerance: f64| {
            let total = density.total(first);
            let found =
                integrate_relative([-reach, reach], 5, tolerance, tolerance * total, |draws| {
                    let values = of(&self.margins[1].scores(&density.second(first, draws)));
                    let along = density.along(first, draws);
                    lanes!(|values, along| values * along).into()
                });
            found * (1.0 / total)
        };
        Box::new(move |scores, tolerance| {
            in_parallel(&self.margins[0].values(scores), |first| mean(first, tolerance))
        })
    }

    pub fn density(&self, first: &Block, second: &Block) -> Block {
        let [x, y] = [self.margins[0].values(first), self.margins[1].values(second)];
        let draws = std::array::from_fn(|i| self.density.draw(x[i], y[i]));
        let kept = self.density.kept(&x, &draws);
        let [of_x, of_y] = [self.margins[0].density(&x), self.margins[1].density(&y)];
        let scale = self.margins[0].total() / residual(self.density.rho);
        lanes!(|x, draws, kept, of_x, of_y| scale
            * normal::density(x)
            * normal::density(draws)
            * kept
            / (of_x * of_y))
    }

    /// Samples by rejection from the bivariate normal law.
    pub fn sample(&self, normals: &mut Normals) -> [Block; 2] {
        let mut latent = [[0.0; WIDTH]; 2];
        let mut open = u32::MAX;
        for attempt in 0..MAX_DRAWS {
            let ([first, draws], [chances, _]) = (normals.doubles(), normals.doubles());
            let kept = self.density.kept(&first, &draws);
            let accepted = (0..WIDTH).filter(|&i| normal::cdf(chances[i]) < kept[i]);
            for i in accepted {
                // A first draw stays in its lane, since the lanes of Sobol points must not mix.
                let lane = if attempt == 0 { i } else { open.trailing_zeros() as usize };
                if lane < WIDTH {
                    latent[0][lane] = first[i];
                    latent[1][lane] =
                        self.density.rho * first[i] + residual(self.density.rho) * draws[i];
                    open &= !(1 << lane);
                }
            }
            if open == 0 {
                break;
            }
        }
        [0, 1].map(|i| self.margins[i].scores(&latent[i]))
    }

    /// Kendall's tau, to about 1e-6: 1 − 4 ∬ ∂₁C ∂₂C, with one variable flipped if rho is negative so
    /// that the integrand lies along the ridge.
    pub fn measured_tau(&self) -> f64 {
        let density = self.density;
        let total = self.margins[0].total();
        let (sign, residual) = (density.rho.signum(), residual(density.rho));
        let across = |first: f64| {
            let found = integrate([-7.0, 7.0], 2, 1e-4, |draws| {
                let firsts = [first; WIDTH];
                let seconds = density.second(first, draws);
                let a = self.latent_conditional(0, &firsts, &seconds, 1e-6);
                let b = self.latent_conditional(1, &seconds, &firsts, 1e-6);
                let weight = self.margins[1].density(&seconds);
                lanes!(|a, b, weight| (0.5 + sign * (a - 0.5)) * b * weight).into()
            });
            found.value * residual / total
        };
        let Estimate { value, .. } = integrate([-6.0, 6.0], 2, 1e-5, |firsts| {
            let inner = firsts.map(across);
            let weight = self.margins[0].density(firsts);
            lanes!(|inner, weight| inner * weight / total).into()
        });
        (sign * (1.0 - 4.0 * value)).clamp(-1.0, 1.0)
    }
}

impl Coupling for PerturbedCopula {
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block {
        let latent = [self.margins[given].values(own), self.margins[1 - given].values(other)];
        self.latent_conditional(given, &latent[0], &latent[1], TOLERANCE)
    }

    /// Returns the tau of the underlying Gaussian copula, whose ridge is about as narrow.
    fn kendall_tau(&self) -> f64 {
        Gaussian.kendall_tau(self.density.rho)
    }

    fn rounding(&self) -> f64 {
        // These errors are the peaks of an oscillation, so an integral picks up at most one wave of them.
        (TOLERANCE + self.margins.iter().map(ScoreMap::error).sum::<f64>()) / WIDTH as f64
    }
}

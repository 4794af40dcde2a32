//! The transform E[exp(−∫r dt + ΛᵀY + Tr(ΓX))] = exp(η + λᵀy0 + Tr(g x0)), eight arguments at a time.
//!
//! In the time left to run, with v = cᵀλ, I the identity on the noisy columns and sym(A) = A + Aᵀ:
//!
//! ```text
//! λ' = −κλ − 1
//! g' = 2ε² g I g + sym(g (b + ε Iρ vᵀ)) + ½ v vᵀ − γ
//! η' = λᵀκθ + Tr(g (Ω + (d − 1) ε² I)) − φ
//! ```
//!
//! The paper's (3.10) has ½ε for the ε before ρ, which neither its figure 5 nor a simulation bears out.

use std::array::from_fn;
use std::iter::zip;

use super::system::{LANES, Lanes, NO_VALUES, RULES, System, Values, Workspace};
use crate::math::complex::{Complex, size};
use crate::models::wishart::{MAX_STATE, Matrix, Model, Vector};

const MAX_STEPS: usize = 20_000;

/// A real solution with ε² g × time above this is at a pole.
const POLE: f64 = 1e7;

pub struct Riccati<'a> {
    model: &'a Model,
    /// Its unknowns are λ and g, laid out as the state is, and then η.
    system: System,
    /// How often each entry counts in a trace: twice if it is off the diagonal.
    counts: [f64; MAX_STATE],
    today: [f64; MAX_STATE],
}

pub struct Solution<'a> {
    riccati: &'a Riccati<'a>,
    unknowns: Values,
    /// The largest error of any lane's exponent.
    pub error: f64,
    pub steps: usize,
}

/// A solution that could not be followed beyond a time.
pub struct Stopped {
    pub time: f64,
    /// Whether the solution reached a pole. If not, the equations were too stiff.
    pub is_pole: bool,
}

impl Solution<'_> {
    pub fn constant(&self, lane: usize) -> Complex {
        self.unknowns[self.riccati.model.state_size()].at(lane)
    }

    /// The loading on entry `index` of the state.
    pub fn loading(&self, lane: usize, index: usize) -> Complex {
        self.unknowns[index].at(lane) * self.riccati.counts[index]
    }

    /// The log of the transform today.
    pub fn exponent(&self, lane: usize) -> Complex {
        let term = |index: usize| self.loading(lane, index) * self.riccati.today[index];
        self.constant(lane) + (0..self.riccati.model.state_size()).map(term).sum::<Complex>()
    }
}

/// The terms in v are sym(w vᵀ), with w = ε g Iρ + v / 4.
fn equations(model: &Model) -> System {
    let &Model { p, d, n, epsilon, .. } = model;
    let eta = model.state_size();
    let inflow = model.inflow();
    let (v, w) = (|j| eta + 1 + j, |j| eta + 1 + d + j);
    let constants = model
        .state(&Vector::repeat(-1.0), &-model.gamma)
        .iter()
        .copied()
        .chain([-model.phi])
        .collect();
    let mut system = System { constants, sum_count: 2 * d, ..System::default() };
    for i in 0..p {
        system.linear.add(i, -model.kappa[i], [i]);
        system.linear.add(eta, model.kappa[i] * model.theta[i], [i]);
        for j in 0..d {
            system.sums.add(v(j), model.c[(i, j)], [i]);
            system.sums.add(w(j), 0.25 * model.c[(i, j)], [i]);
        }
    }
    for (j, k) in (0..d).flat_map(|j| (0..d).map(move |k| (j, k))) {
        system.sums.add(w(j), epsilon * model.leverage()[k], [model.index_of(j, k)]);
        system.linear.add(eta, inflow[(j, k)], [model.index_of(j, k)]);
    }
    for (i, j) in model.entries() {
        let entry = model.index_of(i, j);
        for (i, j) in [(i, j), (j, i)] {
            system.quadratic.add(entry, 1.0, [w(i), v(j)]);
            (0..d).for_each(|k| system.linear.add(entry, model.b[(k, j)], [model.index_of(i, k)]));
        }
        (0..n).for_each(|k| {
            system.quadratic.add(
                entry,
                2.0 * epsilon * epsilon,
                [model.index_of(i, k), model.index_of(j, k)],
            )
        });
    }
    system
}

impl<'a> Riccati<'a> {
    pub fn new(model: &'a Model) -> Self {
        let [counts, today] = [
            model.loading(&Vector::repeat(1.0), &Matrix::repeat(1.0)),
            model.state(&model.y0, &model.x0),
        ]
        .map(|values| from_fn(|index| values.get(index).copied().unwrap_or(1.0)));
        Self { model, system: equations(model), counts, today }
    }

    /// What an error in each unknown does to the exponent, up to a time.
    fn weights(&self, time: f64) -> [f64; MAX_STATE + 1] {
        let model = self.model;
        let [of_x, of_y] = self.model.sizes(time);
        from_fn(|index| match index {
            _ if index < model.p => model.y0[index].abs() + model.theta[index].abs() + 4.0 * of_y,
            _ if index < model.state_size() => of_x * self.counts[index],
            _ => 1.0,
        })
    }

    /// Each lane runs for its own time, from its own `loading(lane, index)` on the state. `tolerance` is
    /// for the exponent. Nothing is allocated.
    pub fn solve(
        &self,
        times: [f64; LANES],
        loading: impl Fn(usize, usize) -> Complex,
        tolerance: f64,
    ) -> Result<Solution<'_>, Stopped> {
        let model = self.model;
        let count = self.model.state_size();
        let longest = times.into_iter().fold(0.0, f64::max);
        let mut now = NO_VALUES;
        let weights = self.weights(longest);
        for (index, start) in now[..count].iter_mut().enumerate() {
            let values: [Complex; LANES] =
                from_fn(|lane| loading(lane, index) / self.counts[index]);
            *start = Lanes([values.map(|value| value.re), values.map(|value| value.im)]);
        }
        // The largest weighted size over the lanes, which is NaN if any lane is.
        let norm = |values: &Values| {
            let mut sizes = [0.0; LANES];
            for (value, weight) in zip(&values[..=count], &weights) {
                (0..LANES).for_each(|lane| sizes[lane] += weight * size(value.at(lane)));
            }
            sizes
                .into_iter()
                .fold(0.0, |most, own| if own < most || most.is_nan() { most } else { own })
        };
        let is_at_pole = |g: Complex| {
            g.re * model.epsilon.powi(2) * longest > POLE && g.im == 0.0 && model.n > 0
        };

        // Time is measured as a fraction of each lane's own end time.
        let mut done = 0.0;
        let mut step = 1.0 / (model.speed() * longest).max(1.0);
        let mut error = 0.0;
        let workspace = &mut { Workspace::EMPTY };
        for steps in 1..=MAX_STEPS {
            step = step.min(1.0 - done);
            self.system.step(&now, times.map(|time| time * step), workspace);
            let [next, change] = workspace.outcome();
            let missed = norm(change);
            let rounding = 2e-15 * norm(next);
            let allowed = tolerance * step.max(0.02) + 10.0 * rounding;
            if missed <= allowed && allowed.is_finite() {
                now[..=count].copy_from_slice(&next[..=count]);
                (done, error) = (done + step, error + missed + rounding);
                if done >= 1.0 - 1e-15 {
                    return Ok(Solution { riccati: self, unknowns: now, error, steps });
                } else if let Some(lane) = (0..LANES)
                    .find(|&lane| now[model.p..count].iter().any(|g| is_at_pole(g.at(lane))))
                {
                    return Err(Stopped { time: done * times[lane], is_pole: true });
                }
            }
            let factor =
                0.9 * (allowed / missed.max(f64::MIN_POSITIVE)).powf(1.0 / (2 * RULES - 1) as f64);
            step *= if (allowed + missed).is_finite() { factor.clamp(0.1, 3.0) } else { 0.1 };
            if step < 1e-18 {
                break;
            }
        }
        Err(Stopped { time: done * longest, is_pole: false })
    }
}

#[cfg(test)]
pub mod tests {
    use nalgebra::DVector;

    use super::*;

    /// The two panels of the paper's figure 5: the model, the time, the loading of which the mean of
    /// exp(−i × loading × state) is shown, and that mean. The second's caption should have T = 1.
    pub fn figure_5() -> [(Model, f64, DVector<f64>, f64); 2] {
        let ones = Vector::from_fn(|i, _| f64::from(i < 3));
        let unit = Matrix::from_diagonal(&ones);
        let others = ones * ones.transpose() - unit;
        let a = Model {
            p: 3,
            d: 3,
            n: 3,
            y0: ones * 0.2,
            c: unit,
            omega: unit * 2.5,
            x0: unit * 0.4,
            epsilon: 1.0,
            ..Model::default()
        };
        let b = Model {
            kappa: ones * 0.1,
            b: unit * -0.5,
            omega: unit * 0.5,
            x0: a.x0 + others * 0.2,
            rho: ones * -0.3,
            ..a.clone()
        };
        let loadings = [
            a.loading(&(ones * 0.02), &(unit * 0.05)),
            b.loading(&(ones * 0.2), &(unit * 0.2 + others * 0.04)),
        ];
        let [of_a, of_b] = loadings;
        [(a, 5.0, of_a, -0.445787), (b, 1.0, of_b, 0.357901)]
    }

    #[test]
    fn gives_the_values_of_figure_5() {
        for (model, time, loading, published) in figure_5() {
            // The figure does not discount.
            let mut riccati = Riccati::new(&model);
            riccati.system.constants.fill(0.0);
            let found =
                riccati.solve([time; LANES], |_, index| Complex::new(0.0, -loading[index]), 1e-10);
            assert!((found.ok().unwrap().exponent(3).exp().re - published).abs() < 5e-7);
        }
    }

    #[test]
    fn finds_the_pole_of_a_tangent() {
        // g' = 2 g² + 2 gives g = tan 2t.
        let gamma = Matrix::from_fn(|i, j| if i + j == 0 { -2.0 } else { 0.0 });
        let model =
            Model { p: 1, d: 1, n: 1, epsilon: 1.0, gamma, x0: gamma * -0.5, ..Model::default() };
        let riccati = Riccati::new(&model);
        let solve = |time| riccati.solve([time; LANES], |_, _| Complex::ZERO, 1e-12);
        let found = solve(0.7).ok().unwrap();
        assert!((found.loading(0, 1).re - 1.4_f64.tan()).abs() < found.error.min(1e-10));
        let stopped = solve(3.0).err().unwrap();
        assert!(stopped.is_pole && (stopped.time - std::f64::consts::FRAC_PI_4).abs() < 1e-6);
    }
}

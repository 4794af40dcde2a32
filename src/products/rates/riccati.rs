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
//! Steps are Gragg's (1965) extrapolated midpoint rule, of order 10, and nothing is allocated.

use std::array::from_fn;
use std::iter::zip;

use multiversion::multiversion;

use super::model::{MAX_ORDER, MAX_STATE, Matrix, Model, Vector};
use crate::math::complex::Complex;

pub const LANES: usize = 8;

/// Midpoint rules with 2, 4 and so on substeps are extrapolated, this many of them.
const RULES: usize = 5;
const MAX_STEPS: usize = 20_000;

/// A solution with ε² |g| × time above this is at a pole.
const POLE: f64 = 1e7;

/// One complex number in each lane.
#[derive(Clone, Copy, Default)]
struct Lanes {
    re: [f64; LANES],
    im: [f64; LANES],
}

impl Lanes {
    /// This plus a multiple of another.
    #[inline(always)]
    fn plus(mut self, factor: f64, other: &Self) -> Self {
        for i in 0..LANES {
            self.re[i] += factor * other.re[i];
            self.im[i] += factor * other.im[i];
        }
        self
    }

    #[inline(always)]
    fn plus_product(mut self, a: &Self, b: &Self) -> Self {
        for i in 0..LANES {
            self.re[i] += a.re[i] * b.re[i] - a.im[i] * b.im[i];
            self.im[i] += a.re[i] * b.im[i] + a.im[i] * b.re[i];
        }
        self
    }

    #[inline(always)]
    fn real(value: f64) -> Self {
        Self { re: [value; LANES], im: [0.0; LANES] }
    }

    fn at(&self, lane: usize) -> Complex {
        Complex::new(self.re[lane], self.im[lane])
    }

    fn size(&self, lane: usize) -> f64 {
        self.re[lane].abs() + self.im[lane].abs()
    }
}

/// λ and g, laid out as the state is, and then η.
type Unknowns = [Lanes; MAX_STATE + 1];

pub struct Riccati<'a> {
    model: &'a Model,
    inflow: Matrix,
    /// ε Iρ.
    leverage: Vector,
    /// Of each factor in the rate that discounts.
    discounting: f64,
    /// How often each entry counts in a trace: twice if it is off the diagonal.
    counts: [f64; MAX_STATE],
    today: [f64; MAX_STATE],
}

pub struct Solution<'a> {
    riccati: &'a Riccati<'a>,
    unknowns: Unknowns,
    /// Of any lane's exponent.
    pub error: f64,
    pub steps: usize,
}

/// A solution that could not be followed beyond a time.
pub struct Stopped {
    pub time: f64,
    /// If not, it was too stiff.
    pub is_pole: bool,
}

impl Solution<'_> {
    pub fn constant(&self, lane: usize) -> Complex {
        self.unknowns[self.riccati.model.state_size()].at(lane)
    }

    /// Of an entry of the state.
    pub fn loading(&self, lane: usize, place: usize) -> Complex {
        self.unknowns[place].at(lane) * self.riccati.counts[place]
    }

    /// The log of the transform today.
    pub fn exponent(&self, lane: usize) -> Complex {
        let term = |place: usize| self.loading(lane, place) * self.riccati.today[place];
        self.constant(lane) + (0..self.riccati.model.state_size()).map(term).sum::<Complex>()
    }
}

impl<'a> Riccati<'a> {
    pub fn new(model: &'a Model) -> Self {
        let [counts, today] = [
            model.loading(&Vector::repeat(1.0), &Matrix::repeat(1.0)),
            model.state(&model.y0, &model.x0),
        ]
        .map(|values| from_fn(|place| values.get(place).copied().unwrap_or(1.0)));
        Self {
            model,
            inflow: model.inflow(),
            leverage: model.leverage() * model.epsilon,
            discounting: 1.0,
            counts,
            today,
        }
    }

    /// Each lane runs for its own time, from its own `loading(lane, place)` on the state. `tolerance` is
    /// for the exponent.
    pub fn solve(
        &self,
        times: [f64; LANES],
        loading: impl Fn(usize, usize) -> Complex,
        tolerance: f64,
    ) -> Result<Solution<'_>, Stopped> {
        let (model, size, longest) =
            (self.model, self.model.state_size(), times.into_iter().fold(0.0, f64::max));
        let mut now: Unknowns = [Lanes::default(); _];
        for (place, start) in now[..size].iter_mut().enumerate() {
            let values: [Complex; LANES] =
                from_fn(|lane| loading(lane, place) / self.counts[place]);
            *start = Lanes { re: values.map(|value| value.re), im: values.map(|value| value.im) };
        }
        // What an error in each unknown does to the exponent.
        let [of_x, of_y] = model.sizes(longest);
        let weights: [f64; MAX_STATE + 1] = from_fn(|place| match place {
            _ if place < model.p => model.y0[place].abs() + model.theta[place].abs() + 4.0 * of_y,
            _ if place < size => of_x * self.counts[place],
            _ => 1.0,
        });
        let norm = |values: &Unknowns| {
            let of_lane = |lane| {
                zip(&values[..=size], weights)
                    .map(|(value, weight)| weight * value.size(lane))
                    .sum::<f64>()
            };
            (0..LANES)
                .map(of_lane)
                .fold(0.0, |most, own| if own < most || most.is_nan() { most } else { own })
        };

        // Time is a share of each lane's own.
        let (mut done, mut step, mut error) = (0.0, 1.0 / (model.speed() * longest).max(1.0), 0.0);
        let (work, table) = (&mut [now; 4], &mut [now; RULES]);
        for steps in 1..=MAX_STEPS {
            step = step.min(1.0 - done);
            extrapolate(self, &now[..=size], times.map(|time| time * step), work, table);
            let (missed, rounding) = (norm(&work[0]), 2e-15 * norm(&now).max(norm(&table[0])));
            let allowed = tolerance * step.max(0.02) + 10.0 * rounding;
            if missed <= allowed && allowed.is_finite() {
                now[..=size].copy_from_slice(&table[0][..=size]);
                (done, error) = (done + step, error + missed + rounding);
                if done >= 1.0 - 1e-15 {
                    return Ok(Solution { riccati: self, unknowns: now, error, steps });
                }
                let is_at_pole = |&lane: &usize| {
                    now[model.p..size].iter().any(|g| {
                        g.re[lane] * model.epsilon.powi(2) * longest > POLE && g.im[lane] == 0.0
                    })
                };
                if let Some(lane) = (0..LANES).find(is_at_pole).filter(|_| model.n > 0) {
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

    /// Adds to `sums` the slope at `unknowns`, times each lane's step.
    #[inline(always)]
    fn add_slope(&self, unknowns: &[Lanes], steps: &[f64; LANES], sums: &mut [Lanes]) {
        let (model, zero) = (self.model, Lanes::default());
        let (&Model { p, d, n, .. }, noise) = (model, 2.0 * model.epsilon * model.epsilon);
        let mut add = |place: usize, slope: Lanes| {
            let sum = &mut sums[place];
            for (i, step) in steps.iter().enumerate() {
                sum.re[i] += step * slope.re[i];
                sum.im[i] += step * slope.im[i];
            }
        };
        let mut of_constant = Lanes::real(-model.phi);
        for (i, lambda) in unknowns[..p].iter().enumerate() {
            add(i, Lanes::real(-self.discounting).plus(-model.kappa[i], lambda));
            of_constant = of_constant.plus(model.kappa[i] * model.theta[i], lambda);
        }
        // The terms in v are sym(w vᵀ), with w = ε g Iρ + v / 4.
        let (mut v, mut w) = ([zero; MAX_ORDER], [zero; MAX_ORDER]);
        for j in 0..d {
            let mut total = zero;
            for (i, lambda) in unknowns[..p].iter().enumerate() {
                total = total.plus(model.c[(i, j)], lambda);
            }
            (v[j], total) = (total, zero.plus(0.25, &total));
            for k in 0..n {
                total = total.plus(self.leverage[k], &unknowns[model.place(j, k)]);
            }
            w[j] = total;
            for i in 0..=j {
                let (mut slope, mut square) = (Lanes::real(-model.gamma[(i, j)]), zero);
                for k in 0..d {
                    let (left, right) =
                        (&unknowns[model.place(i, k)], &unknowns[model.place(j, k)]);
                    slope = slope.plus(model.b[(k, j)], left).plus(model.b[(k, i)], right);
                    if k < n {
                        square = square.plus_product(left, right);
                    }
                }
                let place = model.place(i, j);
                add(
                    place,
                    slope
                        .plus(noise, &square)
                        .plus_product(&w[i], &v[j])
                        .plus_product(&v[i], &w[j]),
                );
                of_constant =
                    of_constant.plus(self.counts[place] * self.inflow[(i, j)], &unknowns[place]);
            }
        }
        add(unknowns.len() - 1, of_constant);
    }
}

/// One step. It leaves the result in `table[0]`, and in `work[0]` its distance from that of order 8.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn extrapolate(
    riccati: &Riccati,
    start: &[Lanes],
    steps: [f64; LANES],
    work: &mut [Unknowns; 4],
    table: &mut [Unknowns; RULES],
) {
    let count = start.len();
    let [change, first, even, odd] = work.each_mut().map(|values| &mut values[..count]);
    first.fill(Lanes::default());
    riccati.add_slope(start, &steps, first);
    for rule in 0..RULES {
        let share = 0.5 / (rule + 1) as f64;
        let leaps = steps.map(|step| 2.0 * share * step);
        even.copy_from_slice(start);
        for (odd, (start, first)) in zip(&mut *odd, zip(start, &*first)) {
            *odd = start.plus(share, first);
        }
        let (mut latest, mut earlier) = (&mut *odd, &mut *even);
        for _ in 0..2 * rule + 1 {
            riccati.add_slope(latest, &leaps, earlier);
            (latest, earlier) = (earlier, latest);
        }
        // Neville's scheme in the squared substep.
        table[rule][..count].copy_from_slice(latest);
        for lower in (0..rule).rev() {
            let factor = 1.0 / (((rule + 1) as f64 / (lower + 1) as f64).powi(2) - 1.0);
            for place in 0..count {
                let (finer, coarser) = (table[lower + 1][place], table[lower][place]);
                change[place] = Lanes::default().plus(factor, &finer.plus(-1.0, &coarser));
                table[lower][place] = finer.plus(1.0, &change[place]);
            }
        }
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
            let riccati = Riccati { discounting: 0.0, ..Riccati::new(&model) };
            let found =
                riccati.solve([time; LANES], |_, place| Complex::new(0.0, -loading[place]), 1e-10);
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

//! Adaptive Gauss-Lobatto quadrature, one block of nodes to a panel.
//!
//! Lobatto's nodes include a panel's ends, so a step cannot hide between the last node and the
//! edge, as it can under a Gauss-Kronrod rule.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::simd::{Block, WIDTH, lanes, sum};
use super::{Estimate, SeriesTail};

/// The most panels, which is enough to locate a dozen jumps to rounding accuracy.
const MAX_PANELS: usize = 600;

struct Rule {
    nodes: Block,
    weights: Block,
    /// For each node, its weight in the highest Legendre coefficients of the interpolant.
    null_rules: [[f64; SeriesTail::TERMS]; WIDTH],
}

static RULE: LazyLock<Rule> = LazyLock::new(|| {
    const DEGREE: f64 = (WIDTH - 1) as f64;
    // The nodes are the roots of x P_n - P_(n-1), whose derivative is (n + 1) P_n.
    let newton = |x: f64, _| {
        let [.., before, last] = legendre(x);
        x - (x * last - before) / ((DEGREE + 1.0) * last)
    };
    let nodes: Block =
        std::array::from_fn(|i| (0..8).fold(-(PI * i as f64 / DEGREE).cos(), newton));
    let weights = nodes.map(|x| 2.0 / (DEGREE * (DEGREE + 1.0) * legendre(x)[WIDTH - 1].powi(2)));
    let null_rules = std::array::from_fn(|i| {
        let polynomials = legendre(nodes[i]);
        std::array::from_fn(|k| {
            weights[i] * DEGREE.sqrt() * polynomials[WIDTH - SeriesTail::TERMS + k]
        })
    });
    Rule { nodes, weights, null_rules }
});

fn legendre(x: f64) -> Block {
    let mut values = [1.0; WIDTH];
    values[1] = x;
    for k in 2..WIDTH {
        let order = k as f64;
        values[k] =
            ((2.0 * order - 1.0) * x * values[k - 1] - (order - 1.0) * values[k - 2]) / order;
    }
    values
}

/// An integrand at the nodes of one panel.
pub struct Samples {
    pub values: Block,
    /// The area of any feature that the integrand knows could lie unseen between two nodes.
    pub hidden: f64,
    /// How far rounding may have moved each value, which no refinement can mend.
    pub noise: Block,
}

impl From<Block> for Samples {
    fn from(values: Block) -> Self {
        Self { values, hidden: 0.0, noise: values.map(|value| 2.0 * f64::EPSILON * value.abs()) }
    }
}

struct Panel {
    low: f64,
    high: f64,
    /// The integral, with the part of its error that halving the panel would reduce.
    integral: Estimate,
    rounding: f64,
}

impl Panel {
    fn new(low: f64, high: f64, integrand: impl Fn(&Block) -> Samples) -> Self {
        let Rule { nodes, weights, null_rules } = &*RULE;
        let (middle, half) = (0.5 * (low + high), 0.5 * (high - low));
        let Samples { values, hidden, noise } = integrand(&lanes!(|nodes| middle + half * nodes));
        let terms = lanes!(|weights, values| weights * values);

        let mut coefficients = [0.0; SeriesTail::TERMS];
        for (rules, value) in null_rules.iter().zip(values) {
            for (coefficient, rule) in coefficients.iter_mut().zip(rules) {
                *coefficient += rule * value;
            }
        }
        let tail = SeriesTail::of(&coefficients);
        let rounding = sum(&lanes!(|weights, noise| weights * noise));
        // The rule is exact to twice the interpolant's degree, so a series that falls fast is
        // credited with part of its further fall. A kink's error is up to 2.2 times its tail.
        let error = 3.0 * (tail.size - 4.0 * rounding).max(0.0) * tail.roughness.powi(3);
        Self {
            low,
            high,
            integral: Estimate::new(half * sum(&terms), half * error + hidden),
            rounding: half * rounding,
        }
    }
}

/// The nodes and weights of one panel.
pub fn rule(low: f64, high: f64) -> [Block; 2] {
    let half = 0.5 * (high - low);
    [RULE.nodes.map(|node| low + half * (1.0 + node)), RULE.weights.map(|weight| half * weight)]
}

/// The integral over one panel, for an integrand known to be smooth on it.
pub fn integrate_smooth(low: f64, high: f64, integrand: impl Fn(&Block) -> Block) -> f64 {
    Panel::new(low, high, |x| integrand(x).into()).integral.value
}

/// Starts from `pieces` equal panels and halves the worst until the errors add up to less than
/// `tolerance`. If that cannot be reached the error says so.
pub fn integrate(
    range: [f64; 2],
    pieces: usize,
    tolerance: f64,
    integrand: impl Fn(&Block) -> Samples,
) -> Estimate {
    integrate_relative(range, pieces, 0.0, tolerance, integrand)
}

/// Like [`integrate`], but also stops once the relative error is below `relative`.
pub fn integrate_relative(
    [low, high]: [f64; 2],
    pieces: usize,
    relative: f64,
    tolerance: f64,
    integrand: impl Fn(&Block) -> Samples,
) -> Estimate {
    let edge = |i: usize| low + (high - low) * i as f64 / pieces as f64;
    let mut panels: Vec<Panel> =
        (0..pieces).map(|i| Panel::new(edge(i), edge(i + 1), &integrand)).collect();
    loop {
        let total: Estimate = panels.iter().map(|panel| panel.integral).sum();
        let unfinished =
            total.error > tolerance.max(relative * total.value.abs()) && panels.len() < MAX_PANELS;
        let worst = panels.iter_mut().max_by(|a, b| a.integral.error.total_cmp(&b.integral.error));
        let Some(worst) = worst.filter(|_| unfinished) else {
            return total.widened(panels.iter().map(|panel| panel.rounding).sum());
        };
        let middle = 0.5 * (worst.low + worst.high);
        let upper = Panel::new(middle, worst.high, &integrand);
        *worst = Panel::new(worst.low, middle, &integrand);
        panels.push(upper);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_panel_is_exact_to_degree_61() {
        let integral = integrate_smooth(-1.0, 1.0, |x| x.map(|x| x.powi(60) + x.powi(61)));
        assert!((integral * 61.0 / 2.0 - 1.0).abs() < 1e-14);
    }

    #[test]
    fn the_error_covers_a_step_or_a_kink_anywhere() {
        for at in (1..1000).map(|i| f64::from(i) / 1000.1) {
            for tolerance in [1.0, 1e-4, 1e-11] {
                let of = |f: &dyn Fn(f64) -> f64| {
                    integrate([0.0, 1.0], 1, tolerance, |x| x.map(f).into())
                };
                let step = of(&|x| f64::from(x < at));
                let kink = of(&|x| (at - x).max(0.0));
                assert!((step.value - at).abs() <= step.error, "{at} {step:?}");
                assert!((kink.value - at * at / 2.0).abs() <= kink.error, "{at} {kink:?}");
                assert!(step.error.max(kink.error) <= tolerance + 1e-15);
            }
        }
    }

    #[test]
    fn a_hopeless_integrand_ends_with_a_large_error() {
        let integral = integrate([0.0, 1.0], 1, 1e-12, |x| x.map(|x| (1e9 * x).sin()).into());
        assert!(integral.error > integral.value.abs());
    }
}

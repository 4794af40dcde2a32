//! Options on a sum of independent stocks, by FFT.
//!
//! Each stock is measured from its median, in units of the sum of the medians. So if the stocks have
//! spikes, as variance gamma ones do, that of the sum lies on a node at zero.

use std::iter::zip;
use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::base::{Context, Result};
use crate::math::complex::Complex;
use crate::math::simd::Column;

/// Mass that wraps round the lattice is damped by the factor exp(-DAMPING).
const DAMPING: f64 = 16.0;

/// Each window reaches this many times further above zero than the last.
const WIDENING: f64 = 6.0;
const MAX_WINDOWS: usize = 12;

/// No wider window is needed once the call is worth less than this fraction of the sum.
const NEGLIGIBLE: f64 = 3e-9;

/// The transforms for lattices of one size.
pub struct Lattice {
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
    /// The damping factor at each node, from zero on.
    damping: Vec<f64>,
}

/// The stocks' idiosyncratic parts, which do not depend on the common factor.
pub struct Parts<'a> {
    /// For each stock, its value over its median, less 1, at each atom.
    pub moves: &'a [Column],
    pub weights: &'a [f64],
    /// For each stock: the mean of its `moves`, their mean square with each capped at 1, and their minimum.
    pub summaries: &'a [[f64; 3]],
}

/// Puts at the nodes from `lowest` on.
struct Window {
    lowest: f64,
    per_step: f64,
    puts: Vec<f64>,
}

pub struct Conditional {
    mean: f64,
    windows: Vec<Window>,
}

impl Lattice {
    /// Plans the transforms. Half of the nodes hold strikes, and the rest are padding.
    pub fn new(nodes: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let damping =
            (0..nodes).map(|node| (-DAMPING * node as f64 / nodes as f64).exp()).collect();
        Self {
            forward: planner.plan_fft_forward(nodes),
            inverse: planner.plan_fft_inverse(nodes),
            damping,
        }
    }

    /// The puts from `-depth` up to `height`.
    fn window(
        &self,
        parts: &Parts,
        shares: &[f64],
        [depth, height]: [f64; 2],
        context: &Context,
    ) -> Result<Window> {
        let nodes = self.damping.len();
        let per_step = (nodes / 2 - 8) as f64 / (depth + height);
        let below = (depth * per_step) as usize + 3;
        // A stock can be this many nodes up and still leave the sum in the window.
        let last = (nodes / 2 + below - 2) as f64;
        let undamp = self.damping[below].recip();
        let mut masses = self.forward.make_input_vec();
        let mut own = self.forward.make_output_vec();
        let mut scratch = self.forward.make_scratch_vec();
        let mut product = vec![Complex::ONE; own.len()];
        for (moves, share) in zip(parts.moves, shares) {
            masses.fill(0.0);
            for (moved, weight) in zip(moves.values(), parts.weights) {
                let index = (moved * share * per_step + below as f64).max(1.0);
                if index >= last {
                    break;
                }
                // Three nodes keep an atom's variance as well as its mean, however many stocks are added.
                let node = (index + 0.5) as usize;
                let off = index - node as f64;
                let three = &mut masses[node - 1..node + 2];
                three[0] += 0.5 * weight * off * (off - 1.0);
                three[1] += weight * (1.0 - off * off);
                three[2] += 0.5 * weight * off * (off + 1.0);
            }
            zip(&mut masses, &self.damping).for_each(|(mass, damping)| *mass *= damping * undamp);
            masses.rotate_left(below);
            // The buffers are the transform's own, so their lengths cannot be wrong.
            let _ = self.forward.process_with_scratch(&mut masses, &mut own, &mut scratch);
            zip(&mut product, &own).for_each(|(product, own)| *product = *product * own + 1e-150);
            context.poll()?;
        }
        let _ = self.inverse.process(&mut product, &mut masses);
        masses.rotate_right(below);

        let (mut mass_below, mut put) = (0.0, 0.0);
        let at_node = |(mass, damping): (&f64, &f64)| {
            let mass = mass / (damping * undamp * nodes as f64);
            // The last term of the Euler-Maclaurin formula turns the sum into the integral.
            let here = (put + mass / 12.0) / per_step;
            mass_below += mass;
            put += mass_below;
            here
        };
        Ok(Window {
            lowest: -(below as f64) / per_step,
            per_step,
            puts: zip(&masses, &self.damping).take(nodes / 2).map(at_node).collect(),
        })
    }
}

/// Cubic interpolation weights of four evenly spaced points, at the fraction `t` from the second to the third.
pub fn cubic(t: f64) -> [f64; 4] {
    [
        -t * (t - 1.0) * (t - 2.0) / 6.0,
        (t + 1.0) * (t - 1.0) * (t - 2.0) / 2.0,
        -(t + 1.0) * t * (t - 2.0) / 2.0,
        (t + 1.0) * t * (t - 1.0) / 6.0,
    ]
}

impl Window {
    /// The put at `strike`, or `None` above the top of the window.
    fn put(&self, strike: f64) -> Option<f64> {
        let position = (strike - self.lowest) * self.per_step;
        if position < 1.0 {
            return Some(0.0);
        }
        let node = position.min(1e9) as usize;
        Some(
            zip(cubic(position - node as f64), self.puts.get(node - 1..node + 3)?)
                .map(|(weight, put)| weight * put)
                .sum(),
        )
    }
}

impl Conditional {
    /// `shares` are the stocks' medians, which add up to 1. No strike above `highest` is asked for.
    pub fn new(
        parts: &Parts,
        shares: &[f64],
        highest: f64,
        lattice: &Lattice,
        context: &Context,
    ) -> Result<Self> {
        let each = || zip(shares, parts.summaries);
        let mean: f64 = each().map(|(share, [mean, ..])| share * mean).sum();
        let width = each()
            .map(|(share, [_, square, _])| share * share * square)
            .sum::<f64>()
            .sqrt()
            .max(1e-12);
        let worst_fall = each().map(|(share, [.., least])| -share * least).fold(0.0, f64::max);
        let depth = (5.0 * width + worst_fall - mean.min(0.0)).min(1.0);

        let mut conditional = Self { mean, windows: Vec::new() };
        let mut height = depth + mean.clamp(0.0, 1.0);
        for _ in 0..MAX_WINDOWS {
            conditional.windows.push(lattice.window(parts, shares, [depth, height], context)?);
            if height >= highest || conditional.out_of_the_money(height) < NEGLIGIBLE {
                break;
            }
            height *= WIDENING;
        }
        Ok(conditional)
    }

    /// The value of the put for a strike below zero, and of the call for a strike above.
    pub fn out_of_the_money(&self, strike: f64) -> f64 {
        let put = self.windows.iter().find_map(|window| window.put(strike));
        put.map_or(0.0, |put| if strike > 0.0 { put - strike + self.mean } else { put })
    }
}

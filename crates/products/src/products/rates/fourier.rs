//! Swaptions and caplets under a stochastic covariance, by Gil-Pelaez's (1951) formula.
//!
//! A swap's value where Z > z is half its whole value, plus the sum over u = (j + ½) 2π / period of
//! Im(e^(−iuz) × the mean of the swap times e^(iuZ)) / ((j + ½) π). That is exact but for the mass
//! further than a period from z. Each bond needs one solve a node, which all strikes on a plane share.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};

use rayon::prelude::*;

use super::bonds::Strip;
use super::plane::{Crossing, Moments, Plane};
use super::riccati::Riccati;
use super::system::LANES;
use crate::base::{Context, Result};
use crate::math::Estimate;
use crate::math::complex::Complex;

/// The first period, in standard deviations of Z. While tails are too heavy, it is doubled up to `MAX_DOUBLINGS` times.
const FIRST_PERIOD: f64 = 24.0;
const MAX_DOUBLINGS: usize = 5;

/// A series ends after this many nodes, or after `MAX_STEPS` steps of the solver per bond.
const MAX_NODES: usize = 8192;
const MAX_STEPS: usize = 30_000;

/// The share of the tolerance that each source of error may take.
const SHARE: f64 = 0.15;

/// A plane's shortfall is estimated under a normal distribution. When Z is far out, a stochastic covariance has been
/// high, so the error is taken to be this many times the shortfall.
const SHORTFALL_DOUBT: f64 = 3.0;

/// At one u, the means of e^(iuZ) times the floating leg, the annuity and 1.
type Node = [Complex; 3];

/// One strike on a plane, with its threshold for Z measured from the mean of Z.
struct Target {
    index: usize,
    strike: f64,
    threshold: f64,
    table_error: f64,
}

struct Series {
    period: f64,
    nodes: Vec<Node>,
    /// The error that the solver may add to any price; `left` is the most that the omitted nodes may add.
    error: f64,
    left: f64,
    is_complete: bool,
}

pub struct Inversion<'a> {
    pub riccati: &'a Riccati<'a>,
    pub strip: &'a Strip,
    pub moments: &'a Moments,
    pub tolerance: f64,
}

impl Inversion<'_> {
    /// The swaption that is out of the money, at each strike.
    pub fn time_values(&self, strikes: &[f64], context: &Context) -> Result<Vec<Estimate>> {
        let planes = self.planes(strikes);
        let priced: Vec<Vec<Estimate>> = planes
            .par_iter()
            .map(|(plane, targets)| self.on_plane(plane, targets, context))
            .collect::<Result<_>>()?;
        let mut values = vec![Estimate::default(); strikes.len()];
        for (target, value) in planes.iter().flat_map(|(_, targets)| targets).zip(priced.concat()) {
            values[target.index] = value;
        }
        Ok(values)
    }

    /// Groups the strikes by plane. A strike shares an earlier plane if that is nearly as good as its own.
    fn planes(&self, strikes: &[f64]) -> Vec<(Plane, Vec<Target>)> {
        let mut planes: Vec<(Plane, Vec<Target>)> = Vec::new();
        for (index, &strike) in strikes.iter().enumerate() {
            let payments = self.strip.payments(strike);
            let Some(own) = Plane::best(&payments, self.strip, &self.moments.covariance) else {
                continue;
            };
            let best = own.crossing(&payments, self.strip);
            let target = |plane: &Plane, crossing: &Crossing| {
                let threshold =
                    plane.threshold(crossing, self.strip) - plane.loading.dot(&self.moments.mean);
                Target { index, strike, threshold, table_error: crossing.table_error }
            };
            // No density of Z is likely to be above 1.
            let allowed = 1.5 * best.table_error + SHARE * self.tolerance / SHORTFALL_DOUBT;
            let shared =
                planes.iter_mut().rev().take(8).map(|(plane, targets)| {
                    (plane.crossing(&payments, self.strip), plane, targets)
                });
            match shared.into_iter().find(|(crossing, ..)| crossing.table_error <= allowed) {
                Some((crossing, plane, targets)) => targets.push(target(plane, &crossing)),
                None => {
                    let first = target(&own, &best);
                    planes.push((own, vec![first]));
                }
            }
        }
        planes
    }

    fn on_plane(
        &self,
        plane: &Plane,
        targets: &[Target],
        context: &Context,
    ) -> Result<Vec<Estimate>> {
        let farthest = targets.iter().fold(0.0, |most, target| target.threshold.abs().max(most));
        let mut period = FIRST_PERIOD + 2.0 * farthest.min(0.25 * FIRST_PERIOD);
        let mut best: Option<Vec<Estimate>> = None;
        for _ in 0..=MAX_DOUBLINGS {
            let series = self.series(plane, targets, period, context)?;
            let tails = [0.25, 0.5].map(|share| series.mass_beyond(share * period));
            let (values, aliases): (Vec<Estimate>, Vec<f64>) =
                targets.iter().map(|target| self.value(&series, target, tails)).unzip();
            let worst =
                |values: &[Estimate]| values.iter().fold(0.0, |most, value| value.error.max(most));
            best = best.filter(|best| worst(best) < worst(&values)).or(Some(values));
            if !series.is_complete
                || aliases.iter().all(|&alias| alias <= 2.0 * SHARE * self.tolerance)
            {
                break;
            }
            period *= 2.0;
        }
        Ok(best.unwrap_or_default())
    }

    /// Adds nodes until the terms have died out.
    fn series(
        &self,
        plane: &Plane,
        targets: &[Target],
        period: f64,
        context: &Context,
    ) -> Result<Series> {
        let strip = self.strip;
        let mean = plane.loading.dot(&self.moments.mean);
        let strikes = [f64::min, f64::max]
            .map(|pick| targets.iter().map(|target| target.strike).reduce(pick).unwrap_or(0.0));
        let (floating, annuity) = (strip.payments(0.0), strip.payments(0.0) - strip.payments(1.0));
        let sizes = floating.abs() + &annuity * strikes[0].abs().max(strikes[1].abs());
        let mut nodes = Vec::<Node>::new();
        let mut steps = 0;
        let mut of_solver = 0.0;
        let mut left = sizes.sum();
        let mut modulus = 1.0;
        while left > SHARE * self.tolerance
            && nodes.len() < MAX_NODES
            && steps < MAX_STEPS * sizes.len()
        {
            let halves: [f64; LANES] = from_fn(|lane| (nodes.len() + lane) as f64 + 0.5);
            let tolerance = (0.3 * SHARE * self.tolerance / (modulus * sizes.sum())).min(1e-4);
            let mut more = [Node::default(); LANES];
            for k in 0..sizes.len() {
                context.poll()?;
                let loading = |lane: usize, index: usize| {
                    Complex::new(
                        strip.loadings[(index, k)],
                        halves[lane] * TAU / period * plane.loading[index],
                    )
                };
                let Ok(found) = self.riccati.solve([strip.swap.start(); LANES], loading, tolerance)
                else {
                    return Ok(Series {
                        period,
                        nodes,
                        error: of_solver,
                        left,
                        is_complete: false,
                    });
                };
                for (lane, node) in more.iter_mut().enumerate() {
                    let value = (found.exponent(lane)
                        - Complex::new(strip.exponents[k], halves[lane] * TAU / period * mean))
                    .exp();
                    *node = [
                        node[0] + value * floating[k],
                        node[1] + value * annuity[k],
                        if k == 0 { value } else { node[2] },
                    ];
                    of_solver +=
                        (found.error + strip.error) * sizes[k] * value.norm() / (PI * halves[lane]);
                }
                steps += found.steps;
            }
            nodes.extend(more);
            modulus = more[LANES - 1][2].norm().max(1e-100);
            // The tail is estimated as twice a geometric series, which also covers decay as a power.
            let term = |j: usize| {
                strikes
                    .map(|strike| (nodes[j][0] - nodes[j][1] * strike).norm())
                    .into_iter()
                    .fold(0.0, f64::max)
                    / (PI * j as f64)
            };
            let last = nodes.len() - 1;
            let ratio = (term(last) / term(last - 4).max(f64::MIN_POSITIVE)).powf(0.25);
            let terms = if ratio < 1.0 {
                (2.0 / (1.0 - ratio)).min(nodes.len() as f64)
            } else {
                nodes.len() as f64
            };
            left = (term(last).max(term(last - 1) * ratio.min(1.0)) * terms).min(sizes.sum());
        }
        Ok(Series {
            period,
            nodes,
            error: of_solver,
            left,
            is_complete: left <= SHARE * self.tolerance,
        })
    }

    /// A time value, and the part of its error that a longer period would lower. `tails` are the masses
    /// beyond a quarter and a half of the period.
    fn value(
        &self,
        series: &Series,
        &Target { strike, threshold, table_error, .. }: &Target,
        [near, far]: [f64; 2],
    ) -> (Estimate, f64) {
        let payments = self.strip.payments(strike);
        let period = series.period;
        let gradient = &self.strip.loadings * &payments;
        let slope = gradient.dot(&(&self.moments.covariance * &gradient)).abs().sqrt();
        let quarters = 2.0 - 4.0 * threshold.abs() / period;
        if quarters < 0.0 {
            let most = far * slope * period;
            return (Estimate::new(0.0, most + series.error + series.left), most);
        }
        // The tail is exponential, and what lies a period away is counted with the wrong sign.
        let alias = 2.0
            * slope
            * period
            * far
            * (far / near.max(f64::MIN_POSITIVE)).min(1.0).powf(0.8 * quarters);
        let terms: Vec<Complex> = series
            .turned(threshold)
            .map(|(half, turn, node)| turn * (node[0] - node[1] * strike) / (PI * half))
            .collect();
        let density: f64 = series
            .turned(threshold)
            .map(|(_, turn, node)| (turn * node[2]).re * 2.0 / period)
            .sum();
        let Estimate { value: payer, error: left } = series.sum(&terms);
        let shortfall = table_error * density.abs();
        let value = (payer - 0.5 * payments.sum().abs() + shortfall).max(0.0);
        let rounding = 16.0 * f64::EPSILON * payments.abs().sum();
        (
            Estimate::new(
                value,
                series.error + left + alias + SHORTFALL_DOUBT * shortfall + rounding,
            ),
            alias,
        )
    }
}

impl Series {
    /// Sums the imaginary parts. Terms that decay only as a power still rotate steadily, so their tail is nearly a
    /// geometric series. Closing the sum in the same way at earlier nodes gives the error.
    fn sum(&self, terms: &[Complex]) -> Estimate {
        let plain = Estimate::new(terms.iter().map(|term| term.im).sum(), self.left);
        if self.is_complete || terms.len() < 4 * LANES {
            return plain;
        }
        let ended = |count: usize| {
            let (last, ratio) = (terms[count - 1], terms[count - 1] / terms[count - 2]);
            (terms[..count].iter().sum::<Complex>() + last * ratio / (1.0 - ratio)).im
        };
        let value = ended(terms.len());
        let error = 2.0
            * (4..8).map(|eighths| (ended(eighths * terms.len() / 8) - value).abs()).sum::<f64>();
        if error < plain.error { Estimate::new(value, error) } else { plain }
    }

    /// Each node with its j + ½ and e^(−iuz).
    fn turned(&self, z: f64) -> impl Iterator<Item = (f64, Complex, &Node)> {
        let first = Complex::cis(-PI * z / self.period);
        let turns = std::iter::successors(Some(first), move |turn| Some(turn * first * first));
        self.nodes
            .iter()
            .zip(turns)
            .enumerate()
            .map(|(j, (node, turn))| (j as f64 + 0.5, turn, node))
    }

    /// The probability in both tails beyond `distance`, with Z smoothed just enough for the series to converge.
    fn mass_beyond(&self, distance: f64) -> f64 {
        let per_node = 7.5 / self.nodes.len() as f64;
        let term = |(half, turn, node): (f64, Complex, &Node)| {
            -2.0 * turn.im * node[2].re * (-0.5 * (half * per_node).powi(2)).exp() / (PI * half)
        };
        (1.0 - self.turned(distance).map(term).sum::<f64>()).abs()
    }
}

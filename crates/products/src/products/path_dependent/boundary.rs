//! The exercise boundary of an American put struck at 1, from the integral equation of Andersen, Lake and Offengenden
//! (2016), system B.
//!
//! The paper uses fixed-point iteration. Here Newton's method takes over after three rounds, and the log boundary is a
//! polynomial in the *age*: the fourth root of the fraction of the life that is left. Its square-root behaviour near
//! the expiry then needs few nodes.

use std::array::from_fn;
use std::iter::zip;
use std::sync::LazyLock;

use nalgebra::{DMatrix, DVector};

use crate::math::Estimate;
use crate::math::chebyshev::Chebyshev;
use crate::math::elementary::{exp, larger};
use crate::math::normal::{cdf, density};
use crate::math::quadrature::{self, Samples};
use crate::math::simd::{Block, combination, fused, lanes, sum};

const PLAIN_ROUNDS: usize = 3;
const MAX_ROUNDS: usize = 30;

/// Newton's method stops at a step under this many standard deviations, which leaves an error of about its square.
const SETTLED: f64 = 1e-5;

/// The tolerance for the integral of the premium, as a fraction of the strike.
const TOLERANCE: f64 = 1e-9;

/// The log spots at which two boundaries' premiums are compared. Each is a fraction of the way from today's boundary to
/// the boundary at expiry, plus a number of standard deviations.
const PROBES: [[f64; 2]; 8] = [
    [0.02, 0.0],
    [0.07, 0.0],
    [0.16, 0.0],
    [0.3, 0.0],
    [0.6, 0.0],
    [1.0, 0.0],
    [1.0, 0.5],
    [1.0, 1.2],
];

/// The finer boundary's error as a multiple of its gap from the coarser. It is under the first value, but grows to the
/// second over a long life, where the boundary is a step that neither polynomial follows.
const FINE_SHARES: [f64; 2] = [0.125, 2.0];

static COARSE: LazyLock<Scheme> = LazyLock::new(|| Scheme::new(12, 1));
static FINE: LazyLock<Scheme> = LazyLock::new(|| Scheme::new(20, 2));

#[derive(Clone, Copy)]
pub struct Put {
    /// The rate, which must be positive so that there is only one boundary.
    pub rate: f64,
    pub dividend_yield: f64,
    pub volatility: f64,
    pub expiry: f64,
}

/// The change of variable for integrals over time: the age is 1 − y² times today's, which makes both ends smooth.
/// Returns the fraction of the life that has passed, and its derivative with respect to y.
#[inline(always)]
fn waited(y: f64) -> [f64; 2] {
    let age = 1.0 - y * y;
    [larger(y * y * (1.0 + age) * (1.0 + age * age), 1e-40), 8.0 * y * age * age * age]
}

/// The ages at which the equation must hold, and a rule for its integrals.
struct Scheme {
    ages: Vec<f64>,
    /// The nodes in y, and their weights.
    panels: Vec<[Block; 2]>,
    /// The weight of each age's boundary value at each quadrature node, indexed by age, then panel, then that age.
    cardinals: Vec<Block>,
}

impl Scheme {
    fn new(count: usize, panels: usize) -> Self {
        let ages = Chebyshev::points(0.0, 1.0, count + 1).split_off(1);
        let edge = |i: usize| i as f64 / panels as f64;
        let panels = Vec::from_iter((0..panels).map(|i| quadrature::rule(edge(i), edge(i + 1))));
        let units = Vec::from_iter(
            (0..count)
                .map(|i| through(&Vec::from_iter((0..count).map(|other| f64::from(other == i))))),
        );
        let mut cardinals = Vec::new();
        for age in &ages {
            for [nodes, _] in &panels {
                let later = nodes.map(|y| age * (1.0 - y * y));
                cardinals.extend(units.iter().map(|unit| unit.at(&later)));
            }
        }
        Self { ages, panels, cardinals }
    }
}

/// The polynomial that is zero at the expiry, and has these values at a scheme's ages.
fn through(falls: &[f64]) -> Chebyshev {
    Chebyshev::through(0.0, 1.0, &[&[0.0], falls].concat())
}

/// The probability-weighted interest on the strike, or yield on the asset: the paper's N or D.
struct Side {
    total: f64,
    /// The slope of `total` in the log boundary of its own age.
    slope: f64,
}

impl Put {
    fn deviation(self) -> f64 {
        self.volatility * self.expiry.sqrt()
    }

    /// The log boundary just before the expiry.
    fn end(self) -> f64 {
        if self.dividend_yield > self.rate { (self.rate / self.dividend_yield).ln() } else { 0.0 }
    }

    /// The first guess: the boundary starts by falling two standard deviations, and levels off at the perpetual put's.
    fn guess(self, age: f64) -> f64 {
        let variance = self.volatility.powi(2);
        let pull = (self.rate - self.dividend_yield) / variance - 0.5;
        let power = pull + (pull * pull + 2.0 * self.rate / variance).sqrt();
        let deepest = -power.recip().ln_1p() - self.end();
        -deepest * (2.0 * self.deviation() * age * age / deepest).exp_m1()
    }

    /// The falls of the log boundary below its end at the scheme's ages, or `None` if they do not settle.
    fn solve(self, scheme: &Scheme, mut falls: Vec<f64>, plain_rounds: usize) -> Option<Vec<f64>> {
        let count = falls.len();
        for round in 0..MAX_ROUNDS {
            let mut slopes = DMatrix::zeros(count, count);
            let rows = slopes.as_mut_slice().chunks_mut(count).enumerate();
            let misses = rows.map(|(i, row)| self.miss(scheme, i, &falls, row));
            let mut steps = DVector::from_iterator(count, misses);
            if round >= plain_rounds && !(-slopes.transpose()).lu().solve_mut(&mut steps) {
                return None;
            }
            let mut is_settled = round >= plain_rounds;
            for (fall, (step, age)) in zip(&mut falls, zip(&steps, &scheme.ages)) {
                let most = 0.5 * self.deviation() * age * age;
                let step = step.clamp(-most, most);
                *fall += step;
                // The last moments count for little in a premium, and are slow to settle.
                is_settled &= step.abs() * age < SETTLED * self.deviation().min(1.0);
            }
            if is_settled {
                return Some(falls);
            }
        }
        None
    }

    /// ln(N / D) minus the log boundary at one age. Its derivatives with respect to `falls` are added to `row`.
    fn miss(self, scheme: &Scheme, i: usize, falls: &[f64], row: &mut [f64]) -> f64 {
        let Self { rate, dividend_yield, volatility, .. } = self;
        let life = self.expiry * scheme.ages[i].powi(4);
        let drift = rate - dividend_yield;
        let fall = falls[i];
        let level = falls[i] + self.end();
        let deviation = volatility * life.sqrt();
        let [mut cash, mut asset] = [(rate, -0.5), (dividend_yield, 0.5)].map(|(rate, half)| {
            let score = (level + drift * life) / deviation + half * deviation;
            let kept = exp(-rate * life);
            Side { total: kept * cdf(score), slope: kept * density(score) / deviation }
        });
        let count = falls.len() * scheme.panels.len();
        let cardinals = scheme.cardinals[i * count..][..count].chunks(falls.len());
        let mut kernels = Vec::with_capacity(scheme.panels.len());
        for ([y, weight], cardinals) in zip(&scheme.panels, cardinals.clone()) {
            let later = combination(falls, cardinals);
            let [wait, spread, weight] = lanes!(
                many | y,
                weight | {
                    let [share, slope] = waited(y);
                    [life * share, volatility * (life * share).sqrt(), life * slope * weight]
                }
            );
            let add = |side: &mut Side, rate: f64, half: f64| {
                let [terms, slopes] = lanes!(
                    many | later,
                    wait,
                    spread,
                    weight | {
                        let score = (fall - later + drift * wait) / spread + half * spread;
                        let paid = rate * weight * exp(-rate * wait);
                        [paid * cdf(score), paid * density(score) / spread]
                    }
                );
                (side.total, side.slope) = (side.total + sum(&terms), side.slope + sum(&slopes));
                slopes
            };
            kernels.push([add(&mut cash, rate, -0.5), add(&mut asset, dividend_yield, 0.5)]);
        }
        let shares = [cash.total.recip(), asset.total.recip()];
        for ([of_cash, of_asset], cardinals) in zip(kernels, cardinals) {
            let kernel = lanes!(|of_cash, of_asset| of_asset * shares[1] - of_cash * shares[0]);
            fused! {
                for (slope, cardinal) in zip(&mut *row, cardinals) {
                    *slope += sum(&from_fn(|lane| kernel[lane] * cardinal[lane]));
                }
            }
        }
        row[i] += cash.slope * shares[0] - asset.slope * shares[1] - 1.0;
        (cash.total / asset.total).ln() - level
    }
}

pub struct Boundary {
    put: Put,
    falls: Chebyshev,
    /// The log spot at and below which the put is exercised today.
    pub today: f64,
    /// The most that the boundary's error may add to any premium.
    pub error: f64,
}

impl Boundary {
    /// Solves twice, with more ages and nodes the second time, to judge the error.
    pub fn of(put: Put) -> Option<Self> {
        let new = |falls: Vec<f64>| Self {
            put,
            today: put.end() + falls[falls.len() - 1],
            falls: through(&falls),
            error: 0.0,
        };
        let guess = COARSE.ages.iter().map(|&age| put.guess(age)).collect();
        let coarse = new(put.solve(&COARSE, guess, PLAIN_ROUNDS)?);
        // Below its first age the polynomial is a poor guide, and the fall goes as the age squared.
        let ages: Block = from_fn(|i| FINE.ages[i % FINE.ages.len()]);
        let known = coarse.falls.at(&ages.map(|age| age.max(COARSE.ages[0])));
        let start = |(age, fall): (&f64, f64)| fall * (age / COARSE.ages[0]).min(1.0).powi(2);
        let fine = new(put.solve(&FINE, zip(&FINE.ages, known).map(start).collect(), 0)?);
        let gap = |[share, deviations]: [f64; 2]| {
            let spot = fine.today + share * (put.end() - fine.today) + deviations * put.deviation();
            (fine.premium(spot).value - coarse.premium(spot).value).abs()
        };
        let life = (0.5 * put.deviation().powi(2))
            .max(0.5 * put.rate.max(put.dividend_yield) * put.expiry);
        let share = (FINE_SHARES[0] * life).clamp(FINE_SHARES[0], FINE_SHARES[1]);
        let error = share * PROBES.map(gap).into_iter().max_by(f64::total_cmp)?;
        error.is_finite().then_some(Self { error, ..fine })
    }

    /// What early exercise adds to the European put at a log spot above the boundary (Kim 1990). The error is
    /// that of the integral alone.
    pub fn premium(&self, spot: f64) -> Estimate {
        let Put { rate, dividend_yield, volatility, expiry } = self.put;
        let distance = spot - self.put.end();
        let drift = rate - dividend_yield;
        let gains = |y: &Block| {
            let fall = self.falls.at(&lanes!(|y| 1.0 - y * y));
            let [wait, spread, score, weight] = lanes!(
                many | y,
                fall | {
                    let [share, slope] = waited(y);
                    let wait = expiry * share;
                    let spread = volatility * (expiry * share).sqrt();
                    [
                        wait,
                        spread,
                        (fall - distance - drift * wait) / spread + 0.5 * spread,
                        expiry * slope,
                    ]
                }
            );
            let interest =
                lanes!(|wait, score, weight| rate * weight * exp(-rate * wait) * cdf(score));
            let forgone = lanes!(|wait, spread, score, weight| {
                dividend_yield * weight * exp(spot - dividend_yield * wait) * cdf(score - spread)
            });
            Samples::from(lanes!(|interest, forgone| interest - forgone))
        };
        quadrature::integrate([0.0, 1.0], 1, TOLERANCE, gains)
    }
}

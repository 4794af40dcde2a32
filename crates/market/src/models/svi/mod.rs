//! Gatheral's (2004) stochastic-volatility-inspired smile, in its raw form.

mod fit;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::by_smile::BySmile;
use super::surface::MAX_SLICES;
use super::{Dynamics, Parameters, Setting};
use crate::base::{Checked, Context, Field, Result, Shown};
use crate::math::rising_order;
use crate::quotes::smile::{Jet, TotalVariance, blend, density_factor, neighbours};
use crate::quotes::surface::{self, Quote, Quotes, Smoothing};
use crate::time::Time;

const LARGEST: f64 = 1e6;
const SIGMAS: [f64; 2] = [1e-10, LARGEST];

/// The wings of a total variance are no steeper than this (Lee 2004).
const STEEPEST: f64 = 2.0;

/// Arbitrage is looked for out to this log strike, or ten deviations if that is more.
const SCANNED: f64 = 5.0;
const PROBES_A_SIDE: i32 = 300;

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Svi {
    /// From 1 to 500 slices, in any order. Total variance at a fixed K/F is linear in time between
    /// them; before the first and after the last, volatility is constant.
    slices: Vec<SviSlice>,
}

/// The smile at one expiry.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SviSlice {
    /// The expiry of this smile.
    expiry: Time,
    /// The level of the total variance, which is volatility² × years. The least total variance,
    /// a + b sigma √(1 − rho²), must not be negative.
    a: f64,
    /// The mean slope of the wings, per unit of k, not negative.
    b: f64,
    /// The skew of the smile, from -1 to 1.
    rho: f64,
    /// The log strike k at which the smile bends.
    m: f64,
    /// The width of the bend, in k, positive.
    sigma: f64,
}

#[derive(Clone, Copy)]
struct Raw {
    a: f64,
    b: f64,
    rho: f64,
    m: f64,
    sigma: f64,
}

impl Raw {
    fn at(&self, k: f64) -> Jet {
        let Self { a, b, rho, m, sigma } = *self;
        let x = k - m;
        let root = (x * x + sigma * sigma).sqrt();
        let curvature = b * (sigma / root).powi(2) / root;
        [
            (a + b * (rho * x + root)).max(0.0),
            b * (rho + x / root),
            curvature,
            -3.0 * curvature * x / (root * root),
        ]
    }

    /// The minimum total variance less `a`.
    fn lift(&self) -> f64 {
        self.b * self.sigma * (1.0 - self.rho * self.rho).sqrt()
    }

    /// Log strikes that crowd around the bend.
    fn probes(&self) -> impl Iterator<Item = f64> {
        let deviation = self.at(0.0)[0].sqrt();
        let scale = self.sigma.min(deviation).max(SIGMAS[0]);
        let reach = SCANNED.max(10.0 * deviation);
        let centre = self.m.clamp(-reach, reach);
        let widest = (2.0 * reach / scale).asinh();
        let probe =
            move |i| centre + scale * (widest * f64::from(i) / f64::from(PROBES_A_SIDE)).sinh();
        (-PROBES_A_SIDE..=PROBES_A_SIDE).map(probe).filter(move |k| k.abs() <= reach)
    }
}

impl SviSlice {
    fn raw(&self) -> Raw {
        let Self { a, b, rho, m, sigma, .. } = *self;
        Raw { a, b, rho, m, sigma }
    }

    fn check(&self, at: &Field) -> Checked<Raw> {
        let ranges = [
            at.at("a").within(self.a, [-LARGEST, LARGEST]),
            at.at("b").within(self.b, [0.0, LARGEST]),
            at.at("rho").within(self.rho, [-1.0, 1.0]),
            at.at("m").within(self.m, [-LARGEST, LARGEST]),
            at.at("sigma").within(self.sigma, SIGMAS),
        ];
        ranges.into_iter().try_for_each(|range| range.map(drop))?;
        let least = self.a + self.raw().lift();
        at.at("a").require(
            least >= -4.0 * f64::EPSILON * self.a.abs(),
            format_args!("must keep the least total variance, a + b sigma √(1 − rho²), from being negative, but that is {}", Shown::roughly(least)),
        )?;
        Ok(self.raw())
    }
}

impl Parameters for Svi {
    fn check(&self, setting: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        let at = at.at("slices");
        let count = self.slices.len();
        at.require(
            (1..=MAX_SLICES).contains(&count),
            format_args!("must have from 1 to {MAX_SLICES} slices, not {count}"),
        )?;
        let mut expiries = Vec::new();
        let slices = at.each(&self.slices, |slice, at| {
            let raw = slice.check(at);
            let field = at.at("expiry");
            let at_expiry = setting.at_expiry(&slice.expiry, &field)?;
            field.require(
                !expiries.contains(&at_expiry.expiry),
                "is the expiry of an earlier slice too",
            )?;
            expiries.push(at_expiry.expiry);
            Ok((at_expiry, raw?))
        })?;
        let indices = rising_order(&expiries, |&expiry| expiry);
        let mut earlier: Option<Raw> = None;
        for &index in &indices {
            let at = at.at(index);
            let (at_expiry, raw) = slices[index];
            let strikes =
                |range: [f64; 2]| range.map(|k| Shown::roughly(at_expiry.forward * k.exp()));
            if let Some([from, to]) =
                span(raw.probes(), |k| density_factor(k, raw.at(k)) < 0.0).map(strikes)
            {
                at.warn(
                    "butterfly_arbitrage",
                    format_args!(
                        "the density is negative at strikes between {from} and {to}. {AS_GIVEN}"
                    ),
                );
            } else if raw.b * (1.0 + raw.rho.abs()) > STEEPEST {
                at.warn("butterfly_arbitrage", format_args!("b (1 + |rho|) is above {STEEPEST}, so the density is negative far out in a wing. {AS_GIVEN}"));
            }
            let crossed = earlier.replace(raw).and_then(|earlier| {
                span(raw.probes().chain(earlier.probes()), |k| {
                    raw.at(k)[0] < (1.0 - 1e-9) * earlier.at(k)[0]
                })
            });
            if let Some([from, to]) = crossed.map(strikes) {
                at.warn("calendar_arbitrage", format_args!("the total variance is below that of the expiry before at strikes between {from} and {to}."));
            }
        }
        let slices = indices.into_iter().map(|index| (expiries[index], slices[index].1)).collect();
        Ok(Arc::new(BySmile::new(Arc::new(Slices(slices)), None)))
    }
}

const AS_GIVEN: &str = "Options on the asset alone are priced as given; under a copula the nearest smile without arbitrage is used, and the difference is in the `error`.";

/// The ends of the run of probes nearest the money over which `holds` is true.
fn span(probes: impl Iterator<Item = f64>, holds: impl Fn(f64) -> bool) -> Option<[f64; 2]> {
    let mut probes: Vec<(f64, bool)> = probes.map(|k| (k, holds(k))).collect();
    probes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let runs = probes
        .chunk_by(|a, b| a.1 == b.1)
        .filter(|run| run[0].1)
        .map(|run| [run[0].0, run[run.len() - 1].0]);
    let distance = |&[from, to]: &[f64; 2]| from.max(-to);
    runs.min_by(|a, b| distance(a).total_cmp(&distance(b)))
}

/// At least one slice, in order of expiry.
struct Slices(Vec<(f64, Raw)>);

impl Slices {
    fn arbitrage(&self, expiry: f64) -> Option<[f64; 2]> {
        let probes = neighbours(&self.0, expiry).iter().flat_map(|(_, raw)| raw.probes());
        span(probes, |k| density_factor(k, self.at(k, expiry)) < 0.0)
    }
}

impl TotalVariance for Slices {
    fn at(&self, k: f64, expiry: f64) -> Jet {
        blend(neighbours(&self.0, expiry), expiry, |(_, raw)| raw.at(k))
    }

    fn least_volatility(&self) -> f64 {
        self.0
            .iter()
            .map(|(expiry, raw)| ((raw.a + raw.lift()).max(0.0) / expiry).sqrt())
            .fold(f64::INFINITY, f64::min)
    }

    fn expiries(&self) -> Vec<f64> {
        self.0.iter().map(|&(expiry, _)| expiry).collect()
    }

    fn breaks(&self, expiry: f64) -> Vec<f64> {
        neighbours(&self.0, expiry).iter().map(|(_, raw)| raw.m).collect()
    }

    fn arbitrage_between_slices(&self, expiry: f64) -> Option<[f64; 2]> {
        let is_slice = expiry == 0.0 || self.0.iter().any(|&(own, _)| own == expiry);
        if is_slice { None } else { self.arbitrage(expiry) }
    }

    fn repaired(&self, expiry: f64, context: &Context) -> Result<Option<Box<dyn TotalVariance>>> {
        let too_steep = [-1e9, 1e9].into_iter().any(|k| self.at(k, expiry)[1].abs() > STEEPEST);
        if !too_steep && self.arbitrage(expiry).is_none() {
            return Ok(None);
        }
        let deviation = self.at(0.0, expiry)[0].sqrt().max(0.01 * expiry.sqrt());
        let quote = |i: i32| {
            let k = deviation * (0.11 * f64::from(i)).sinh();
            Quote {
                k,
                volatility: (self.at(k, expiry)[0] / expiry).sqrt().max(1e-4),
                weight: 1.0 / (1.0 + (k / deviation).powi(4)),
            }
        };
        let quotes = Quotes { expiry, quotes: (-24..=24).map(quote).collect() };
        Ok(Some(Box::new(surface::fit(&[quotes], Smoothing::Never, context)?)))
    }
}

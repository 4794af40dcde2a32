//! SABR, by the lognormal formula of Hagan, Kumar, Lesniewski and Woodward (2002, eq. 2.17).

mod wings;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Bounds, Calibrated, Dynamics, Formula, Parameter, Parameters, Plan, Pricing, Search, Setting,
    Smile,
};
use crate::base::{Checked, Context, Field, Result};
use crate::copulas::Marginal;
use crate::math::lagrange;
use crate::quotes::smile::{self, Deviation, Jet, density_factor};
use crate::quotes::{Claim, ExpiryData, Valuation};

const ALPHAS: [f64; 2] = [1e-12, 1e12];
const NUS: [f64; 2] = [0.0, 100.0];
const RHOS: [f64; 2] = [-0.9999, 0.9999];

/// The finite-difference step as a share of the smile's width, and the approximate error of such a derivative.
const STEP: f64 = 0.01;
const SLOPE_ERROR: f64 = 1e-11;

/// The step for delta and gamma, as a share of the smile's width or of the deviation if that is less. Below
/// `LEAST_STEP`, as a share of the forward, rounding spoils the differences.
const GREEK_STEP: f64 = 0.01;
const LEAST_STEP: f64 = 1e-11;

/// The total variance goes as T (1 + aT)², so it falls with time once the ageing 1 + aT is below this.
const LEAST_AGEING: f64 = 2.0 / 3.0;

/// Arbitrage is reported within this many deviations of the money.
const SCANNED: f64 = 4.0;

#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Sabr {
    /// Today's volatility, positive. It is roughly the Black volatility times (shifted forward)^(1 − beta).
    alpha: f64,
    /// The exponent of the forward, from 0 (normal) to 1 (lognormal).
    beta: f64,
    /// The correlation of the volatility with the forward, from -0.9999 to 0.9999.
    rho: f64,
    /// The volatility of the volatility, per √year.
    nu: f64,
    /// Added to the forward and the strikes, in price units. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    shift: Option<f64>,
}

#[derive(Clone, Copy)]
struct Hagan {
    model: Sabr,
    /// Added to every volatility.
    lift: f64,
    shift: f64,
}

/// The smile of one expiry, in k = ln(shifted strike / shifted forward).
struct Slice {
    hagan: Hagan,
    /// The expiry data, with the shift added to the forward.
    at_expiry: ExpiryData,
    /// The volatility at the money, to leading order.
    level: f64,
}

impl Sabr {
    pub fn shift(&self) -> f64 {
        self.shift.unwrap_or(0.0)
    }

    pub fn displaced(self, by: f64) -> Self {
        Self { shift: Some(self.shift() + by), ..self }
    }

    fn dynamics(self) -> Arc<dyn Dynamics> {
        Arc::new(Hagan { model: self, lift: 0.0, shift: self.shift() })
    }
}

impl Parameters for Sabr {
    const POSITIVE: bool = false;

    fn check(&self, _: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        let ranges = [
            ("alpha", self.alpha, ALPHAS),
            ("beta", self.beta, [0.0, 1.0]),
            ("rho", self.rho, RHOS),
            ("nu", self.nu, NUS),
        ];
        let checked = ranges.map(|(name, value, range)| at.at(name).within(value, range));
        at.at("shift").amount(self.shift())?;
        if self.beta == 1.0 && checked[0].is_ok() {
            at.at("alpha").volatility(self.alpha, ALPHAS)?;
        }
        checked.into_iter().try_for_each(|value| value.map(drop)).map(|()| self.dynamics())
    }
}

impl Hagan {
    fn at(self, at_expiry: &ExpiryData) -> Slice {
        let forward = at_expiry.forward + self.shift;
        Slice {
            hagan: self,
            at_expiry: ExpiryData { forward, ..*at_expiry },
            level: self.model.alpha * forward.powf(self.model.beta - 1.0),
        }
    }
}

impl Slice {
    /// The volatility midway between the forward and the strike, to leading order.
    fn local(&self, k: f64) -> f64 {
        self.level * (-0.5 * (1.0 - self.hagan.model.beta) * k).clamp(-100.0, 100.0).exp()
    }

    /// The formula's factor for the time to expiry, where the volatility is `local`.
    fn time_correction(&self, local: f64) -> f64 {
        let Sabr { beta, rho, nu, .. } = self.hagan.model;
        let yearly = ((1.0 - beta) * local).powi(2) / 24.0
            + 0.25 * rho * beta * nu * local
            + (2.0 - 3.0 * rho * rho) * nu * nu / 24.0;
        1.0 + yearly * self.at_expiry.expiry
    }

    /// The distance in k to the branch points of x(z), over which the smile is smooth.
    fn width(&self, k: f64) -> f64 {
        let Sabr { nu, rho, .. } = self.hagan.model;
        let local = self.local(k);
        ((nu * k + rho * local).hypot(local * (1.0 - rho * rho).sqrt()) / nu).clamp(1e-12, 1.0)
    }

    /// The formula can go below zero at long expiries, and is held just above.
    fn volatility(&self, k: f64) -> f64 {
        let Sabr { beta, rho, nu, .. } = self.hagan.model;
        let tilt = (1.0 - beta) * k;
        let local = self.local(k);
        let z = -nu * k / local;
        // x(z), as the difference of two asinh that keeps its digits near zero.
        let root = (z * (z - 2.0 * rho) + 1.0).sqrt();
        let x = (z * (1.0 + rho * (z - 2.0 * rho) / (root + 1.0)) / (1.0 - rho * rho)).asinh();
        let bend = if z.abs() < 1e-100 { 1.0 } else { z / x };
        let own = local * bend / (1.0 + tilt.powi(2) / 24.0 + tilt.powi(4) / 1920.0);
        (own * self.time_correction(local).max(1e-6) + self.hagan.lift).clamp(1e-30, 1e30)
    }

    fn deviation(&self) -> f64 {
        self.volatility(0.0) * self.at_expiry.expiry.sqrt()
    }

    /// The total variance and two derivatives.
    fn variance(&self, k: f64) -> Jet {
        let step = STEP * self.width(k);
        let nodes: [f64; 7] = std::array::from_fn(|i| step * (i as f64 - 3.0));
        let total = |k: f64| self.volatility(k).powi(2) * self.at_expiry.expiry;
        let [slope, bend] = lagrange::weights(&nodes, 0.0, 7).fold(
            [0.0; 2],
            |[slope, bend], (i, [_, first, second])| {
                let value = total(k + nodes[i]);
                [slope + first * value, bend + second * value]
            },
        );
        [total(k), slope, bend, 0.0]
    }

    /// Values a claim whose strike is already shifted. Only the price and vega are valid for the model.
    fn value(&self, claim: Claim) -> Valuation {
        if claim.strike <= 0.0 || self.at_expiry.expiry == 0.0 {
            return claim.certain(self.at_expiry.forward);
        }
        let k = (claim.strike / self.at_expiry.forward).ln();
        let variance = if claim.digital {
            self.variance(k)
        } else {
            [self.volatility(k).powi(2) * self.at_expiry.expiry, 0.0, 0.0, 0.0]
        };
        let mut found = smile::value(
            claim,
            &self.at_expiry,
            Deviation::of(variance),
            smile::SmileDynamics::default(),
        );
        found.price.error += if claim.digital {
            SLOPE_ERROR * found.price.value.abs()
        } else {
            16.0 * f64::EPSILON * found.vega * self.volatility(k)
        };
        found
    }
}

impl Formula for Hagan {
    /// The smile moves with the forward as the model says, so delta and gamma are differences.
    fn value(&self, claim: Claim, at_expiry: &ExpiryData) -> Valuation {
        let slice = self.at(at_expiry);
        let claim = Claim { strike: claim.strike + self.shift, ..claim };
        let found = slice.value(claim);
        if claim.strike <= 0.0 || at_expiry.expiry == 0.0 {
            return found;
        }
        let k = (claim.strike / slice.at_expiry.forward).ln();
        let share = GREEK_STEP * slice.width(k).min(slice.volatility(k) * at_expiry.expiry.sqrt());
        if share < LEAST_STEP {
            return Valuation { is_rough: true, ..found };
        }
        let price = |by| self.at(&at_expiry.with_spot_moved(by)).value(claim).price.value;
        let step = share * slice.at_expiry.forward;
        let moved = [-2.0, -1.0, 1.0, 2.0].map(|steps| price(steps * step));
        found.with_slopes(moved, step, claim)
    }

    fn black_volatility(&self, strike: f64, at_expiry: &ExpiryData) -> Option<f64> {
        (self.shift == 0.0)
            .then(|| self.at(at_expiry).volatility((strike / at_expiry.forward).ln()))
    }
}

impl Dynamics for Hagan {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Formula(self)
    }

    fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal> {
        wings::marginal(&self.at(at_expiry), context)
    }

    fn lowest_forward(&self) -> f64 {
        -self.shift
    }

    fn breakdown(&self, at_expiry: &ExpiryData) -> Option<&'static str> {
        let slice = self.at(at_expiry);
        (slice.time_correction(slice.level) <= 0.0)
            .then_some("Hagan's formula has no positive volatility at the money")
    }

    /// Without a forward the least volatility is not known, so this is a cautious guess.
    fn volatility_level(&self) -> f64 {
        0.1 * self.model.alpha.min(0.1) + self.lift
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { lift: self.lift + shift, ..*self })
    }

    fn arbitrage(&self, at_expiry: &ExpiryData) -> Option<[f64; 2]> {
        let slice = self.at(at_expiry);
        let deviation = slice.deviation().max(slice.level * at_expiry.expiry.sqrt());
        let deviation = Some(deviation.min(2.0)).filter(|&deviation| deviation > 1e-12)?;
        let ks = (-100..=100).map(|i| 0.01 * SCANNED * deviation * f64::from(i));
        let mut faulty = ks.filter(|&k| {
            slice.time_correction(slice.local(k)) < LEAST_AGEING
                || density_factor(k, slice.variance(k)) < 0.0
        });
        let first = faulty.next()?;
        Some(
            [first, faulty.next_back().unwrap_or(first)]
                .map(|k| slice.at_expiry.forward * k.exp() - self.shift),
        )
    }
}

impl Calibrated for Sabr {
    const PARAMETERS: &[Parameter] = &[
        Parameter { name: "alpha", domain: ALPHAS },
        Parameter { name: "beta", domain: [0.0, 1.0] },
        Parameter { name: "rho", domain: RHOS },
        Parameter { name: "nu", domain: NUS },
    ];

    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, _: &Field) -> Checked<Plan> {
        let centre = smile.at_the_money();
        let [low, high] = bounds.or("beta", [0.0, 1.0]);
        // Alpha varies by orders of magnitude with beta, so unless it is bounded the search uses the volatility level.
        let is_level = !bounds.0.contains_key("alpha");
        let per_level =
            move |beta: f64| if is_level { centre.at_expiry.forward.powf(1.0 - beta) } else { 1.0 };
        let guess = |beta: f64| {
            centre.volatility * centre.at_expiry.forward.powf(1.0 - beta) / per_level(beta)
        };
        let middle = 0.5 * (low + high);
        let variables = [
            ("alpha", [1e-3, 1e2].map(|share| share * guess(middle)), guess(middle)),
            ("beta", [0.0, 1.0], 1.0),
            ("rho", [-0.999, 0.999], 1.0),
            ("nu", [0.0, 20.0], 0.3),
        ];
        let variables = variables
            .map(|(name, usual, scale)| (name.into(), bounds.variable(name, usual, scale)))
            .into();
        let model = move |point: &[f64]| Self {
            alpha: point[0] * per_level(point[1]),
            beta: point[1],
            rho: point[2],
            nu: point[3],
            shift: None,
        };
        let nu = 0.6 / centre.at_expiry.expiry.sqrt();
        let starts = [middle, low, high]
            .into_iter()
            .flat_map(|beta| [-0.4, 0.3].map(|rho| vec![guess(beta), beta, rho, nu]))
            .collect();
        let initial = initial.map(|start| {
            vec![start.alpha / per_level(start.beta), start.beta, start.rho, start.nu]
        });
        let search = Search::new(smile, variables, initial, starts, move |point| {
            Some(model(point).dynamics())
        });
        Ok(Plan::of_one(search, move |point| model(point).into()))
    }
}

//! The marginal of Elices and Fouque (2010, eq. 33): a lognormal law, skewed by the first term of fast mean-reverting
//! stochastic volatility. The formula's derivatives are with respect to the starting point.

use std::convert::Infallible;
use std::sync::Arc;

use super::dynamics::Numerical;
use super::table::{Outline, Table, Tail};
use super::{
    Bounds, Calibrated, Dynamics, Parameter, Parameters, Plan, Pricing, Search, Setting, Smile,
    SmilePoint, law, quoting,
};
use crate::base::{Checked, Context, Field, LARGEST, MAX_VOLATILITY, Result};
use crate::copulas::{Marginal, Perturbed, Tilted};
use crate::math::elementary::exp_m1;
use crate::math::least_squares::{self, Linearised, Variable};
use crate::math::quadrature::integrate_relative;
use crate::math::simd::{Block, lanes};
use crate::math::{Estimate, normal};
use crate::quotes::{Claim, ExpiryData, OptionType, Valuation, black};

/// The normal density has fallen by 1e-20 at this distance.
const REACH: f64 = 9.6;

const RELATIVE_TOLERANCE: f64 = 1e-13;

/// The step of the central difference for vega, as a share of sigma.
const VEGA_STEP: f64 = 1e-4;

/// By this tilt the skew has long stopped growing, so no fit looks further.
const STEEPEST: f64 = 20.0;

/// A volatility counts as matched if it is this close to its quote.
const MATCHED: f64 = 1e-9;

impl Perturbed {
    /// The model through two quotes of one expiry, by damped Newton steps from the paper's (48).
    /// There is none if the skew between them is too steep.
    pub fn through(quotes: &[SmilePoint; 2]) -> Option<Self> {
        let [low, high] = quotes;
        let at_expiry = quotes[0].at_expiry;
        let expiry = at_expiry.expiry;
        let slope = (high.volatility - low.volatility) * expiry / (high.k() - low.k());
        let level = 0.5 * (low.volatility + high.volatility);
        let model = |point: &[f64]| Self {
            sigma: point[0],
            skew: point[1] * point[0].powi(3) * expiry.sqrt(),
        };
        let misses = |point: &[f64]| {
            let law = Normalised::new(model(point).at(expiry));
            let miss = |&SmilePoint { strike, volatility, .. }: &SmilePoint| {
                let option = OptionType::out_of_the_money(at_expiry.forward, strike);
                let price = law.price(Claim::european(option, strike), at_expiry.forward).value;
                Some(
                    black::volatility(price, at_expiry.forward, strike, expiry)? / volatility - 1.0,
                )
            };
            quotes.iter().map(miss).collect()
        };
        let variables = [
            Variable { low: 0.1 * level, high: 10.0 * level, scale: level },
            Variable { low: -STEEPEST, high: STEEPEST, scale: 0.1 },
        ];
        let start = [level, (-slope / expiry.sqrt()).clamp(-0.3, 0.3)];
        let Ok(found) = least_squares::solve::<Infallible>(&variables, &start, 1e-24, |point| {
            Ok(Linearised::by_differences(&variables, point, misses))
        });
        (found.sum_of_squares < MATCHED * MATCHED).then(|| model(&found.point))
    }

    /// The model that matches another at its 25-delta put and call, or else the reason why none does.
    pub fn matching(
        model: &dyn Dynamics,
        at_expiry: &ExpiryData,
        context: &Context,
    ) -> Result<Result<Self, &'static str>> {
        let [put, call] =
            [0.75, 0.25].map(|delta| quoting::at_delta(model, at_expiry, delta, context));
        let (Some(put), Some(call)) = (put?, call?) else {
            return Ok(Err("it has no Black volatilities at 25 delta"));
        };
        Ok(Self::through(&[put, call]).ok_or("its skew is too steep"))
    }
}

impl Tilted {
    /// The integral of `factor` × φ(z − `centre`) × [`Self::kept`], on the option's side of `edge`.
    fn beyond(
        self,
        edge: f64,
        side: OptionType,
        centre: f64,
        factor: impl Fn(&Block) -> Block,
    ) -> Estimate {
        let range = match side {
            OptionType::Call => [edge.max(centre - REACH), edge.max(centre) + REACH],
            OptionType::Put => [edge.min(centre) - REACH, edge.min(centre + REACH)],
        };
        integrate_relative(range, 4, RELATIVE_TOLERANCE, f64::MIN_POSITIVE, |z| {
            let factor = factor(z);
            lanes!(|z, factor| factor * normal::density(z - centre) * self.kept(z)).into()
        })
    }

    fn mass(self, edge: f64, side: OptionType, centre: f64) -> Estimate {
        self.beyond(edge, side, centre, |z| z.map(|_| 1.0))
    }
}

/// A [`Tilted`] law with the constants that make it a law whose mean is the forward.
struct Normalised {
    law: Tilted,
    /// The integrals of the density and of the price-weighted density, both before normalisation.
    mass: Estimate,
    mean: Estimate,
}

impl Normalised {
    fn new(law: Tilted) -> Self {
        let [mass, mean] =
            [0.0, law.deviation].map(|centre| law.mass(centre - REACH, OptionType::Call, centre));
        Self { law, mass, mean }
    }

    /// The z at which the log of price over forward is `k`.
    fn z(&self, k: f64) -> f64 {
        let s = self.law.deviation;
        (k + (self.mean.value / self.mass.value).ln()) / s + 0.5 * s
    }

    /// The relative error of the constants, which moves a price as an error of its forward would.
    fn table_error(&self) -> f64 {
        self.mass.error / self.mass.value + self.mean.error / self.mean.value
    }

    fn density(&self, z: f64) -> f64 {
        normal::density(z) * self.law.kept(z) / self.mass.value
    }

    fn tail(&self, side: OptionType, k: f64) -> Estimate {
        let z = self.z(k);
        let found = self.law.mass(z, side, 0.0) * (1.0 / self.mass.value);
        let moved = found.value + self.density(z) * (1.0 + k.abs()) / self.law.deviation;
        found.widened(self.table_error() * moved).clamped(0.0, 1.0)
    }

    fn price(&self, Claim { option, strike, digital }: Claim, forward: f64) -> Estimate {
        let k = (strike / forward).ln();
        let edge = self.z(k);
        let s = self.law.deviation;
        if digital {
            return self.tail(option, k);
        }
        let (centre, scale) = match option {
            OptionType::Call => (s, forward / self.mean.value),
            OptionType::Put => (0.0, strike / self.mass.value),
        };
        let paid = |z: &Block| lanes!(|z| -exp_m1(-s * (z - edge).abs()));
        let found = self.law.beyond(edge, option, centre, paid) * scale;
        found.widened(self.table_error() * found.value * (2.0 + (2.0 + edge.abs()) / s.min(1.0)))
    }

    /// Delta and gamma, which follow from the density because the law scales with the forward.
    fn slopes(&self, Claim { option, strike, digital }: Claim, forward: f64) -> [f64; 2] {
        let Tilted { deviation: s, tilt } = self.law;
        let z = self.z((strike / forward).ln());
        let sign = option.sign();
        let peak = self.density(z) / (s * forward);
        if !digital {
            let delta = sign * self.law.mass(z, option, s).value / self.mean.value;
            return [delta, strike * peak / forward];
        }
        let rise = -z - 2.0 * tilt * (3.0 * (z * z - 1.0) - 2.0 * s * z) * (1.0 - self.law.kept(z));
        [sign * peak, -sign * peak * (1.0 + rise / s) / forward]
    }
}

impl Parameters for Perturbed {
    fn check(&self, _: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        Ok(Arc::new(self.within(0.0, at)?))
    }
}

impl Numerical for Perturbed {
    fn values(
        &self,
        claims: &[Claim],
        at_expiry: &ExpiryData,
        with_greeks: bool,
        context: &Context,
    ) -> Result<Vec<Valuation>> {
        let ExpiryData { expiry, forward, .. } = *at_expiry;
        if self.at(expiry).deviation < black::LEAST_DEVIATION {
            return Ok(claims.iter().map(|claim| claim.certain(forward)).collect());
        }
        let step = VEGA_STEP * self.sigma;
        let at = |shift| Normalised::new(Self { sigma: self.sigma + shift, ..*self }.at(expiry));
        let law = at(0.0);
        let moved = with_greeks.then(|| [-step, step].map(at));
        let value = |&claim: &Claim| {
            context.poll()?;
            if claim.strike <= 0.0 {
                return Ok(claim.certain(forward));
            }
            let mut value = Valuation { price: law.price(claim, forward), ..Valuation::default() };
            if let Some([down, up]) = &moved {
                [value.delta, value.gamma] = law.slopes(claim, forward);
                value.vega =
                    (up.price(claim, forward) - down.price(claim, forward)).value / (2.0 * step);
            }
            Ok(value)
        };
        claims.iter().map(value).collect()
    }
}

impl Dynamics for Perturbed {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Quadrature(self)
    }

    fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal> {
        let law @ Tilted { deviation, .. } = self.at(at_expiry.expiry);
        if self.skew == 0.0 || deviation < black::LEAST_DEVIATION {
            return Ok(law::lognormal(at_expiry.forward, deviation, 0.0).into());
        }
        let law = Normalised::new(law);
        let centre = -law.z(0.0) * deviation;
        let outline = Outline {
            range: [-REACH, REACH + deviation].map(|z| centre + deviation * z),
            centre,
            detail: deviation,
            deviation,
            breaks: Vec::new(),
        };
        let tail = |k: f64| {
            let side = OptionType::out_of_the_money(centre, k);
            Tail { side, probability: law.tail(side, k) }
        };
        let table = Table::new(outline, |k| context.poll().map(|()| k.map(tail)))?;
        Ok(table.law(at_expiry.forward, true).into())
    }

    fn scales(&self) -> bool {
        true
    }

    fn volatility_level(&self) -> f64 {
        self.sigma
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { sigma: self.sigma + shift, ..*self })
    }
}

/// The two quotes of one expiry that are nearest 25 delta, if it has two strikes.
fn wings(slice: &Smile) -> Option<[SmilePoint; 2]> {
    let nearest = |side: f64, taken: f64| {
        let distance = |quote: &SmilePoint| {
            (quote.k() / (quote.volatility * quote.at_expiry.expiry.sqrt()) - side * 0.6745).abs()
        };
        let others = slice.quotes().iter().filter(|quote| quote.strike != taken);
        others.min_by(|a, b| distance(a).total_cmp(&distance(b))).copied()
    };
    let put = nearest(-1.0, f64::NAN)?;
    Some([put, nearest(1.0, put.strike)?])
}

impl Calibrated for Perturbed {
    const PARAMETERS: &[Parameter] = &[
        Parameter { name: "sigma", domain: [0.0, MAX_VOLATILITY] },
        Parameter { name: "skew", domain: [-LARGEST, LARGEST] },
    ];

    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, root: &Field) -> Checked<Plan> {
        let pairs: Vec<[SmilePoint; 2]> = smile.by_expiry().iter().filter_map(wings).collect();
        let exact = pairs.iter().rev().find_map(Self::through);
        // Newton's method also fails on quotes far in a wing, which the search may still fit.
        let is_mild =
            |[put, call]: &[SmilePoint; 2]| (put.volatility / call.volatility).ln().abs() < 0.1;
        root.of_input(&smile.pointer).require(
            exact.is_some() || pairs.iter().all(is_mild),
            "have a skew that is too steep for the perturbed model, whose risk reversal stops near half the volatility at the money",
        )?;
        let SmilePoint { volatility, at_expiry, .. } = smile.at_the_money();
        let unit = volatility.powi(3) * at_expiry.expiry.sqrt();
        let variables = vec![
            ("sigma".into(), bounds.variable("sigma", [0.0, 1e3 * volatility], volatility)),
            ("skew".into(), bounds.variable("skew", [-1e3 * unit, 1e3 * unit], 0.1 * unit)),
        ];
        let point = |model: &Self| vec![model.sigma, model.skew];
        let guesses = [0.0, 0.2, -0.2].map(|tilt| Self { sigma: volatility, skew: tilt * unit });
        let starts = exact.iter().chain(&guesses).map(point).collect();
        let model = |point: &[f64]| Self { sigma: point[0], skew: point[1] };
        let search = Search::new(smile, variables, initial.map(point), starts, move |point| {
            Some(Arc::new(model(point)) as _)
        });
        Ok(Plan::of_one(search, move |point| model(point).into()))
    }
}

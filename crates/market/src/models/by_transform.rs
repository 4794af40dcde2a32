//! Pricing and marginals for a model that is known by its characteristic function.

use std::sync::Arc;

use super::parametric::Parametric;
use super::table::{Outline, Table, Tail};
use super::{Characteristic, Dynamics, Pricing, Process, law};
use crate::base::{Context, Error, Pointer, Result};
use crate::copulas::Marginal;
use crate::fourier::{Effort, Inversion, Payout, Target, Transform};
use crate::math::Estimate;
use crate::math::elementary::geometric;
use crate::math::simd::{Block, WIDTH};
use crate::quotes::{ExpiryData, OptionType};

/// The tolerance of a tabulated probability. Above the forward it applies to the probability times the moneyness.
const TOLERANCE: f64 = 1e-12;
const RELATIVE_TOLERANCE: f64 = 1e-9;

/// What lies this near a spike, in k, is taken as an atom there: rounding hides its shape.
const ATOM: f64 = 1e-12;

/// A transform whose logarithm is below this holds no detail worth resolving.
const LN_FADED: f64 = -12.0;

/// Where no contour serves, a probability is only bounded. A law is refused if the area of such bounds
/// is over this share of its deviation.
const MOST_UNKNOWN: f64 = 1e-4;

pub struct ByTransform<M>(pub M);

impl<M: Parametric> Characteristic for ByTransform<M> {
    fn transform(&self, expiry: f64, shift: f64) -> Transform {
        let model = if shift == 0.0 { self.0 } else { self.0.with_volatility_shifted(shift) };
        Transform::new(model.factors(expiry))
    }
}

impl<M: Parametric> Dynamics for ByTransform<M> {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Fourier(self)
    }

    fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal> {
        tabulate(self.transform(at_expiry.expiry, 0.0), at_expiry, context)
    }

    fn scales(&self) -> bool {
        true
    }

    fn process(&self) -> Option<Process> {
        self.0.process()
    }

    fn volatility_level(&self) -> f64 {
        self.0.volatility_level()
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self(self.0.with_volatility_shifted(shift)))
    }
}

pub fn tabulate(
    transform: Transform,
    at_expiry: &ExpiryData,
    context: &Context,
) -> Result<Marginal> {
    let Some(inversion) = Inversion::new(transform, at_expiry) else {
        return Ok(law::gaussian(at_expiry.forward, 0.0).into());
    };
    let outline = outline(&inversion);
    let atom = if outline.detail < 1e4 * ATOM { ATOM.min(0.1 * outline.detail) } else { 0.0 };
    let table = Table::new(outline, |k| tails(&inversion, atom, k, context))?;
    Ok(table.law(at_expiry.forward, true).into())
}

/// The finest detail of a density is as wide as the wave at which its transform has faded.
fn outline(inversion: &Inversion) -> Outline {
    let deviation = inversion.deviation;
    let waves =
        geometric(4.0 / deviation, (0.1 * deviation / ATOM).max(10.0).ln() / (WIDTH - 1) as f64);
    let [ln_sizes, _] = inversion.transform.exponents(&[[0.0; WIDTH], waves]);
    let faded = ln_sizes.iter().position(|&ln_size| ln_size < LN_FADED).unwrap_or(WIDTH - 1);
    let detail = 4.0 / waves[faded];
    let range @ [low, high] = inversion.range(Table::LN_LEFT_OUT);
    let spike = Some(inversion.transform.pivot())
        .filter(|pivot| detail < 0.05 * deviation && (low..high).contains(pivot));
    Outline {
        range,
        centre: spike.unwrap_or(-0.5 * deviation * deviation),
        detail,
        deviation,
        breaks: Vec::new(),
    }
}

fn tails(inversion: &Inversion, atom: f64, k: &Block, context: &Context) -> Result<[Tail; WIDTH]> {
    // A piece that ends on the spike takes the limit from its own side.
    let pivot = inversion.transform.pivot();
    let middle = k[WIDTH / 2];
    let targets = k.map(|k| {
        let k = if (k - pivot).abs() < atom { pivot + atom.copysign(middle - pivot) } else { k };
        let [below, above] = [OptionType::Put, OptionType::Call]
            .map(|option| inversion.ln_ceiling(Payout::Digital, option, k));
        let option = if above < below { OptionType::Call } else { OptionType::Put };
        Target { k, option, tolerance: TOLERANCE * (-k).exp().min(1.0) }
    });
    let found = inversion.prices(
        Payout::Digital,
        &targets,
        &Effort::quick(RELATIVE_TOLERANCE),
        None,
        context,
    )?;
    let unknown = |i: usize| {
        let is_lost = found[i].integral.is_none() && !found[i].met;
        if is_lost { found[i].price.error * (k[i] - k[i - 1]).abs() } else { 0.0 }
    };
    if (1..WIDTH).map(unknown).sum::<f64>() > MOST_UNKNOWN * inversion.deviation {
        return Err(Error::invalid(
            Pointer::default(),
            "gives a law whose probabilities no Fourier integral finds, as when jumps of one size have no diffusion to smooth them. Give the jumps a spread, or add a volatility",
        ));
    }
    let probability = |i: usize| Estimate::clamped(found[i].price, 0.0, 1.0);
    Ok(std::array::from_fn(|i| Tail { side: targets[i].option, probability: probability(i) }))
}

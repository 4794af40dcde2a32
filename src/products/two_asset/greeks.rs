//! Greeks, as extrapolated differences of prices that are exact to about twelve digits.

use serde::Serialize;
use utoipa::ToSchema;

use super::market::Slice;
use super::quadrature::{self, Tolerance};
use super::{Contract, Method, kirk};
use crate::base::{Context, Result};
use crate::copulas::{Copula, Coupling};
use crate::math::Estimate;
use crate::math::differences::{Stencil, limits};

/// Extrapolation stops when two orders agree this closely; the higher is far better still.
const AGREEMENT: f64 = 1e-5;

/// A Greek is doubted if its error is above both this share of it ...
const DOUBTFUL_SHARE: f64 = 1e-3;
/// ... and this share of the size that such a Greek typically has.
const NEGLIGIBLE_SHARE: f64 = 1e-7;

/// All Greeks are doubted if tabulated marginals put more than this share of its size into a price's error.
const BLURRED_SHARE: f64 = 1e-5;

/// Derivatives of the position's price, per unit of each input, with the models' parameters and
/// the initial levels fixed. Under `monte_carlo` they still come from quadrature.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = TwoAssetGreeks)]
pub struct Greeks {
    /// By each spot.
    delta: [f64; 2],
    /// Twice by each spot.
    gamma: [f64; 2],
    /// Once by each spot.
    cross_gamma: f64,
    /// By a parallel shift of each model's volatility, per 1.00 (not per point).
    vega: [f64; 2],
    /// By a parallel shift of the rate curve, per 1.00 (not per basis point).
    rho: f64,
    /// By the copula's `rho` or `theta`. Left out if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation: Option<f64>,
}

impl Greeks {
    pub(super) fn scaled(self, quantity: f64) -> Self {
        let scale = |greek: f64| greek * quantity + 0.0;
        Self {
            delta: self.delta.map(scale),
            gamma: self.gamma.map(scale),
            cross_gamma: scale(self.cross_gamma),
            vega: self.vega.map(scale),
            rho: scale(self.rho),
            correlation: self.correlation.map(scale),
        }
    }
}

/// One unit's Greeks, and the names of those whose differences did not settle.
pub type Sensitivities = (Greeks, Vec<&'static str>);

pub fn greeks(
    method: Method,
    slice: &Slice,
    copula: &Copula,
    by_parameter: bool,
    contracts: &[Contract],
    context: &Context,
) -> Result<Vec<Sensitivities>> {
    let bumper = Bumper::new(method, slice, copula, contracts, context.aside())?;
    let forward_steps = [0, 1].map(|asset| bumper.forward_step(asset));
    let by_forwards = bumper.by_forwards(forward_steps)?;
    context.advance(1, 2)?;
    let vegas = [bumper.by_volatility(0)?, bumper.by_volatility(1)?];
    let by_parameter = (by_parameter && copula.parameter().is_finite())
        .then(|| bumper.by_parameter())
        .transpose()?;
    context.advance(1, 2)?;

    let [first, second] = slice.horizons;
    let widths = slice.marginals.each_ref().map(|marginal| marginal.width());
    let assemble = |i: usize| {
        let size = slice.discount()
            * contracts[i].size([0, 1].map(|asset| widths[asset].max(forward_steps[asset])));
        let mut doubted = Vec::new();
        let blurred = slice.discount()
            * quadrature::error_of_tables(&contracts[i], &slice.marginals)
            > BLURRED_SHARE * size;
        let mut read = |name, found: Estimate, step: f64| {
            let doubtful = found.error
                > (DOUBTFUL_SHARE * found.value.abs()).max(NEGLIGIBLE_SHARE * size / step);
            if (doubtful || blurred) && !doubted.contains(&name) {
                doubted.push(name);
            }
            found.value
        };
        let ([delta_a, delta_b, gamma_a, gamma_b, cross], [a, b]) = (by_forwards[i], forward_steps);
        let delta = [read("delta", delta_a, a), read("delta", delta_b, b)];
        let greeks = Greeks {
            delta: [delta[0] * first.growth, delta[1] * second.growth],
            gamma: [
                read("gamma", gamma_a, a * a) * first.growth.powi(2),
                read("gamma", gamma_b, b * b) * second.growth.powi(2),
            ],
            cross_gamma: read("cross_gamma", cross, a * b) * first.growth * second.growth,
            vega: vegas.each_ref().map(|slopes| read("vega", slopes.values[i], slopes.step)),
            // The rate moves a price only through the forwards and the discount factor.
            rho: first.expiry
                * (first.forward * delta[0] + second.forward * delta[1] - bumper.centre[i].value),
            correlation: by_parameter
                .as_ref()
                .map(|slopes| read("correlation", slopes.values[i], slopes.step)),
        };
        (greeks, doubted)
    };
    Ok((0..contracts.len()).map(assemble).collect())
}

/// Each contract's derivative by one input, and the first step taken in it.
struct Slopes {
    values: Vec<Estimate>,
    step: f64,
}

/// Reprices contracts in a moved market, with every numerical setting held still.
struct Bumper<'a> {
    method: Method,
    slice: &'a Slice,
    copula: &'a Copula,
    contracts: &'a [Contract],
    tolerances: Vec<f64>,
    level: usize,
    coupling: Box<dyn Coupling>,
    centre: Vec<Estimate>,
    context: Context,
}

impl<'a> Bumper<'a> {
    fn new(
        method: Method,
        slice: &'a Slice,
        copula: &'a Copula,
        contracts: &'a [Contract],
        context: Context,
    ) -> Result<Self> {
        let level =
            quadrature::prices(slice, copula, contracts, Tolerance::Default, &context)?.level;
        let coupling = quadrature::coupling(slice, copula, level, &context)?;
        let tolerances = Tolerance::ForDifferences.each(slice, copula, contracts);
        let mut bumper = Self {
            method,
            slice,
            copula,
            contracts,
            tolerances,
            level,
            coupling,
            centre: vec![],
            context,
        };
        bumper.centre = bumper.prices(slice, None, &(0..contracts.len()).collect::<Vec<_>>())?;
        Ok(bumper)
    }

    fn prices(
        &self,
        slice: &Slice,
        moved_copula: Option<Copula>,
        which: &[usize],
    ) -> Result<Vec<Estimate>> {
        let (contracts, tolerances): (Vec<_>, Vec<_>) =
            which.iter().map(|&i| (self.contracts[i], self.tolerances[i])).unzip();
        if let Method::Kirk = self.method {
            return Ok(kirk::prices(
                slice,
                moved_copula.as_ref().unwrap_or(self.copula),
                &contracts,
            ));
        }
        let moved = moved_copula
            .map(|copula| quadrature::coupling(slice, &copula, self.level, &self.context))
            .transpose()?;
        quadrature::prices_under(
            slice,
            moved.as_ref().unwrap_or(&self.coupling).as_ref(),
            &contracts,
            &tolerances,
            &self.context,
        )
    }

    /// A tenth of the law's width, unless that is next to nothing or would leave the model.
    fn forward_step(&self, asset: usize) -> f64 {
        let (model, horizon) = (&self.slice.models[asset], &self.slice.horizons[asset]);
        let width = self.slice.marginals[asset].width().max(0.01 * horizon.forward.abs());
        0.1 * (if width > 0.0 { width } else { 1.0 }).min(horizon.forward - model.lowest_forward())
    }

    /// Both first derivatives, both second derivatives and the mixed one.
    fn by_forwards(&self, steps: [f64; 2]) -> Result<Vec<[Estimate; 5]>> {
        limits(self.contracts.len(), Stencil::Central, AGREEMENT, |fraction, which| {
            let [a, b] = steps.map(|step| step * fraction);
            let moves =
                [[a, 0.0], [-a, 0.0], [0.0, b], [0.0, -b], [a, b], [-a, -b]].map(|shifts| {
                    self.prices(
                        &self.slice.with_forwards_shifted(shifts, &self.context)?,
                        None,
                        which,
                    )
                });
            let moves = moves.into_iter().collect::<Result<Vec<_>>>()?;
            let row = |(row, &i): (usize, &usize)| {
                let [a_up, a_down, b_up, b_down, both_up, both_down] =
                    std::array::from_fn(|k| moves[k][row]);
                let bend = |up, down| up + down - self.centre[i] * 2.0;
                [
                    (a_up - a_down) * (0.5 / a),
                    (b_up - b_down) * (0.5 / b),
                    bend(a_up, a_down) * (1.0 / (a * a)),
                    bend(b_up, b_down) * (1.0 / (b * b)),
                    (bend(both_up, both_down) - bend(a_up, a_down) - bend(b_up, b_down))
                        * (0.5 / (a * b)),
                ]
            };
            Ok(which.iter().enumerate().map(row).collect())
        })
    }

    fn by_volatility(&self, asset: usize) -> Result<Slopes> {
        let model = &self.slice.models[asset];
        let level = model.volatility_level();
        let step = 0.05 * level.max(0.1 * model.usual_volatility(&self.slice.horizons[asset]));
        self.slopes(step, [level, f64::INFINITY], |shift, which| {
            self.prices(
                &self.slice.with_volatility_shifted(asset, shift, &self.context)?,
                None,
                which,
            )
        })
    }

    fn by_parameter(&self) -> Result<Slopes> {
        let (parameter, [low, high]) = (self.copula.parameter(), self.copula.parameter_range());
        self.slopes(
            0.04 * parameter.abs().max(1.0),
            [parameter - low, high - parameter],
            |shift, which| {
                self.prices(self.slice, Some(self.copula.shape().at(parameter + shift)), which)
            },
        )
    }

    /// Central differences, with a shorter step if `room` (down, then up) asks for one; at the
    /// very edge, one-sided.
    fn slopes(
        &self,
        step: f64,
        room: [f64; 2],
        prices: impl Fn(f64, &[usize]) -> Result<Vec<Estimate>>,
    ) -> Result<Slopes> {
        let least_room = room[0].min(room[1]);
        let (stencil, step) = if least_room > 1e-4 * step {
            (Stencil::Central, step.min(0.25 * least_room))
        } else {
            (Stencil::OneSided, step.copysign(room[1] - room[0]))
        };
        let values = limits(self.contracts.len(), stencil, AGREEMENT, |fraction, which| {
            let shift = step * fraction;
            let (behind, span) = match stencil {
                Stencil::Central => (prices(-shift, which)?, 2.0 * shift),
                Stencil::OneSided => (which.iter().map(|&i| self.centre[i]).collect(), shift),
            };
            let slope = |(ahead, behind): (Estimate, Estimate)| [(ahead - behind) * (1.0 / span)];
            Result::<_>::Ok(prices(shift, which)?.into_iter().zip(behind).map(slope).collect())
        })?;
        Ok(Slopes { values: values.into_flattened(), step: step.abs() })
    }
}

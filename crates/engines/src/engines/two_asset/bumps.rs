//! Derivatives of prices on two assets, by bumping the market and repricing.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::slice::Slice;
use crate::base::{Context, Result};
use crate::market::{RiskFactor, Shift};
use crate::math::Estimate;
use crate::math::differences::{Stencil, limits};

/// Extrapolation stops when two orders agree this closely; the higher is far better still.
const AGREEMENT: f64 = 1e-5;

/// A Greek is uncertain if its error is above both this share of it ...
const UNCERTAIN_SHARE: f64 = 1e-3;
/// ... and this share of the size that such a Greek typically has.
const NEGLIGIBLE_SHARE: f64 = 1e-7;

/// The share of the usual first step that is taken where prices are too rough to extrapolate.
const SINGLE_STEP: f64 = 0.25;

/// Derivatives of the position's price, per unit of each input, with the models' parameters and
/// the initial levels fixed. Under a copula they come from quadrature, even with `monte_carlo`.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = TwoAssetGreeks)]
pub struct Greeks {
    /// The derivative with respect to each spot; for a swap rate, with respect to a parallel shift of its forwards.
    delta: [f64; 2],
    /// The second derivative with respect to each spot.
    gamma: [f64; 2],
    /// The mixed second derivative with respect to the two spots.
    cross_gamma: f64,
    /// The derivative with respect to a parallel shift of each model's volatility, per 1.00 (not per point).
    vega: [f64; 2],
    /// The derivative with respect to a parallel shift of the rate curve, per 1.00 (not per basis point).
    rho: f64,
    /// The derivative with respect to the copula's `rho` or `theta`. Left out if the copula has neither.
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation: Option<f64>,
    /// The change per year as the trade's times and the dividends come nearer. Curves and smiles stay as they are by
    /// time from today.
    pub theta: f64,
}

impl Greeks {
    pub fn scaled(self, quantity: f64) -> Self {
        let scale = |greek: f64| greek * quantity + 0.0;
        Self {
            delta: self.delta.map(scale),
            gamma: self.gamma.map(scale),
            cross_gamma: scale(self.cross_gamma),
            vega: self.vega.map(scale),
            rho: scale(self.rho),
            correlation: self.correlation.map(scale),
            theta: scale(self.theta),
        }
    }
}

/// The Greeks of one unit, and the names of those that are uncertain.
pub type Sensitivities = (Greeks, Vec<&'static str>);

/// One price's derivatives, each with the step that it was taken over.
pub struct Derivatives {
    pub price: f64,
    /// The derivative with respect to a parallel shift of each asset's carry (its rate less its yield).
    pub by_carry: [f64; 2],
    /// How far each asset's price typically moves.
    pub scales: [f64; 2],
    /// Both first derivatives, both second derivatives and the mixed one.
    by_forwards: [(Estimate, f64); 5],
    by_volatility: [(Estimate, f64); 2],
    by_parameter: Option<(Estimate, f64)>,
}

impl Derivatives {
    /// `size` is how far the price typically moves. If `blurred` is set, every Greek is marked uncertain. Theta is
    /// left at 0.
    pub fn sensitivities(
        &self,
        slice: &Slice,
        rho: f64,
        size: f64,
        blurred: bool,
    ) -> Sensitivities {
        let mut uncertain = Vec::new();
        let mut read = |name, (found, step): (Estimate, f64)| {
            let is_uncertain = found.error
                > (UNCERTAIN_SHARE * found.value.abs()).max(NEGLIGIBLE_SHARE * size / step);
            if (is_uncertain || blurred) && !uncertain.contains(&name) {
                uncertain.push(name);
            }
            found.value
        };
        let growths = slice.at_expiry.map(|at_expiry| at_expiry.by_spot);
        let greeks = Greeks {
            delta: [0, 1].map(|i| read("delta", self.by_forwards[i]) * growths[i]),
            gamma: [0, 1].map(|i| read("gamma", self.by_forwards[2 + i]) * growths[i].powi(2)),
            cross_gamma: read("cross_gamma", self.by_forwards[4]) * growths[0] * growths[1],
            vega: self.by_volatility.map(|slope| read("vega", slope)),
            rho,
            correlation: self.by_parameter.map(|slope| read("correlation", slope)),
            theta: 0.0,
        };
        (greeks, uncertain)
    }
}

/// Each price's derivative with respect to one input, and the first step taken in that input.
struct Slopes {
    values: Vec<Estimate>,
    step: f64,
}

/// Reprices the contracts at the given indices after some shifts.
type Reprice<'a> = &'a dyn Fn(&[Shift], &[usize]) -> Result<Vec<Estimate>>;

/// The method behind the prices, which decides how their differences are taken.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// Quadrature prices have about ten digits, so their differences can be extrapolated.
    Quadrature,
    Grids,
    Simulation,
}

pub struct Bumper<'a> {
    slice: &'a Slice,
    reprice: Reprice<'a>,
    centre: Vec<Estimate>,
    pub source: Source,
    /// Whether the law of each asset depends on its forwards before the expiry.
    pub follows_path: [bool; 2],
}

impl<'a> Bumper<'a> {
    pub fn new(slice: &'a Slice, count: usize, reprice: Reprice<'a>) -> Result<Self> {
        let centre = reprice(&[], &(0..count).collect::<Vec<_>>())?;
        let follows_path = slice.models.each_ref().map(|model| model.depends_on_earlier_forwards());
        let source = if slice.is_from_grids() { Source::Grids } else { Source::Quadrature };
        Ok(Self { slice, reprice, centre, source, follows_path })
    }

    /// `by_parameter` also asks for the derivative with respect to the dependence parameter.
    pub fn derivatives(&self, by_parameter: bool, context: &Context) -> Result<Vec<Derivatives>> {
        let steps @ [a, b] = [0, 1].map(|asset| self.forward_step(asset));
        let by_forwards = self.by_forwards(steps)?;
        context.advance(1, 2)?;
        let by_volatility = [self.by_volatility(0)?, self.by_volatility(1)?];
        let parameter = self.slice.market.dependence.parameter();
        let by_parameter = parameter
            .filter(|(parameter, _)| by_parameter && parameter.is_finite())
            .map(|(parameter, [low, high])| {
                self.slopes(
                    0.04 * parameter.abs().max(1.0),
                    [parameter - low, high - parameter],
                    RiskFactor::Correlation,
                )
            });
        let by_carry = |asset: usize| {
            let by_rate = self.slice.at_expiry[asset].by_rate;
            let slopes = || {
                self.slopes(
                    steps[asset] / by_rate.abs(),
                    [f64::INFINITY; 2],
                    RiskFactor::Carry(asset),
                )
            };
            (self.follows_path[asset] && by_rate != 0.0).then(slopes).transpose()
        };
        let by_parameter = by_parameter.transpose()?;
        let by_carry = [by_carry(0)?, by_carry(1)?];
        context.advance(1, 2)?;

        let assemble = |(i, found): (usize, &[Estimate; 5])| {
            let read = |slopes: &Slopes| (slopes.values[i], slopes.step);
            Derivatives {
                price: self.centre[i].value,
                by_carry: [0, 1].map(|asset| match &by_carry[asset] {
                    Some(slopes) => slopes.values[i].value,
                    None => self.slice.at_expiry[asset].by_rate * found[asset].value,
                }),
                scales: [0, 1].map(|asset| self.slice.marginals[asset].width().max(steps[asset])),
                by_forwards: std::array::from_fn(|k| (found[k], [a, b, a * a, b * b, a * b][k])),
                by_volatility: by_volatility.each_ref().map(read),
                by_parameter: by_parameter.as_ref().map(read),
            }
        };
        Ok(by_forwards.iter().enumerate().map(assemble).collect())
    }

    fn limits<const N: usize>(
        &self,
        stencil: Stencil,
        quotients: impl Fn(f64, &[usize]) -> Result<Vec<[Estimate; N]>>,
    ) -> Result<Vec<[Estimate; N]>> {
        if self.source == Source::Quadrature {
            return limits(self.centre.len(), stencil, AGREEMENT, quotients);
        }
        // Grid and simulation errors are nearly the same before and after a bump, so they cancel.
        let found = quotients(SINGLE_STEP, &(0..self.centre.len()).collect::<Vec<_>>())?;
        Ok(found.into_iter().map(|row| row.map(|found| Estimate::new(found.value, 0.0))).collect())
    }

    /// The bump of a forward: a tenth of the distribution's width, unless that is tiny or leaves the model's range.
    fn forward_step(&self, asset: usize) -> f64 {
        let (model, at_expiry) = (&self.slice.models[asset], &self.slice.at_expiry[asset]);
        let width = self.slice.marginals[asset].width().max(0.01 * at_expiry.forward.abs());
        // Cash dividends are modelled as proportional drops, so they need a positive forward under any model.
        let pays_cash =
            self.slice.market.assets[asset].forwards.dividend_yield().dropped(at_expiry.expiry)
                > 0.0;
        let lowest =
            if pays_cash { model.lowest_forward().max(0.0) } else { model.lowest_forward() };
        0.1 * (if width > 0.0 { width } else { 1.0 }).min(at_expiry.forward - lowest)
    }

    fn by_forwards(&self, steps: [f64; 2]) -> Result<Vec<[Estimate; 5]>> {
        let quotients = |fraction: f64, which: &[usize]| {
            let [a, b] = steps.map(|step| step * fraction);
            let moves = [[a, 0.0], [-a, 0.0], [0.0, b], [0.0, -b], [a, b], [-a, -b]].map(|moves| {
                (self.reprice)(
                    &[0, 1].map(|i| {
                        RiskFactor::Spot(i).by(moves[i] / self.slice.at_expiry[i].by_spot)
                    }),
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
        };
        let mut found = self.limits(Stencil::Central, quotients)?;
        // A local volatility with a kink near the spot leaves an error of the order of the step.
        if self.source == Source::Grids {
            let wider =
                self.limits(Stencil::Central, |fraction, which| quotients(2.0 * fraction, which))?;
            for (found, wider) in zip(found.as_flattened_mut(), wider.as_flattened()) {
                found.error = (found.value - wider.value).abs();
            }
        }
        Ok(found)
    }

    fn by_volatility(&self, asset: usize) -> Result<Slopes> {
        let model = &self.slice.models[asset];
        let level = model.volatility_level();
        let step = 0.05 * level.max(0.1 * model.usual_volatility(&self.slice.at_expiry[asset]));
        self.slopes(step, [level, f64::INFINITY], RiskFactor::Volatility(asset))
    }

    /// Central differences, with a shorter step if `room` (down, then up) asks for one; at the
    /// very edge, one-sided.
    fn slopes(&self, step: f64, room: [f64; 2], factor: RiskFactor) -> Result<Slopes> {
        let prices = |shift, which: &[usize]| (self.reprice)(&[factor.by(shift)], which);
        let least_room = room[0].min(room[1]);
        let (stencil, step) = if least_room > 1e-4 * step {
            (Stencil::Central, step.min(0.25 * least_room))
        } else {
            (Stencil::OneSided, step.copysign(room[1] - room[0]))
        };
        let values = self.limits(stencil, |fraction, which| {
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

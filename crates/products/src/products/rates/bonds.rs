//! Bonds, today and as functions of the state.

use std::array::from_fn;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::riccati::{Riccati, Stopped};
use super::system::LANES;
use super::trade::Contract;
use crate::base::{Context, Error, LARGEST, Result, Shown, parallel};
use crate::engines::swap::{Legs, Swap};
use crate::engines::{Trade, list_pointer};
use crate::math::Estimate;
use crate::math::complex::Complex;
use crate::math::quadrature::integrate_smooth;
use crate::models::wishart::{Matrix, Model, TermStructure, Vector};
use crate::quotes::{Curve, b_integrals, decayed};
use crate::time::Schedule;

const TOLERANCE: f64 = 1e-12;

/// The memory that each period of a cap or a floor takes while it is priced.
const BYTES_A_PERIOD: usize = 200;

/// The log of the model's own bond is `constant` plus `loading` times the state.
struct Bond {
    constant: f64,
    loading: DVector<f64>,
    today: Estimate,
}

/// The bonds of every length that some trades need.
pub struct Bonds<'a> {
    pub market: &'a TermStructure,
    lengths: Vec<f64>,
    bonds: Vec<Bond>,
}

/// The bonds of a swap's start and its payments.
pub struct Strip {
    pub swap: Schedule,
    /// Today's discount factor of each bond.
    pub discounts: Vec<f64>,
    /// At the swap's start, each bond's log is its intercept plus its column of `loadings` times the state.
    pub intercepts: Vec<f64>,
    pub loadings: DMatrix<f64>,
    /// The log of the transform at each column.
    pub exponents: Vec<f64>,
    /// The largest error of any of these logs.
    pub error: f64,
}

impl Bond {
    fn gaussian(model: &Model, time: f64) -> Self {
        let integrals: [[f64; 3]; 6] = from_fn(|i| b_integrals(model.kappa[i], time));
        // The integral of the product of two factors' durations.
        let overlap = |i: usize, j: usize| match (model.kappa[i], model.kappa[j]) {
            (a, b) if (a + b) * time < 0.5 => {
                integrate_smooth(0.0, time, |s| s.map(|s| decayed(a, s) * decayed(b, s)))
            }
            (a, b) => {
                (integrals[i][1] + integrals[j][1] - integrals[i][0] * integrals[j][0]) / (a + b)
            }
        };
        let covariance = model.c * model.x0 * model.c.transpose();
        let pairs = (0..model.p).flat_map(|i| (0..model.p).map(move |j| (i, j)));
        let convexity: f64 = pairs.map(|(i, j)| 0.5 * covariance[(i, j)] * overlap(i, j)).sum();
        let durations = Vector::from_fn(|i, _| integrals[i][0]);
        let mean = model.phi * time + model.theta.dot(&durations.map(|duration| time - duration));
        let log = convexity - mean - model.y0.dot(&durations);
        Self {
            constant: convexity - mean,
            loading: model.loading(&-durations, &Matrix::zeros()),
            today: Estimate::new(log, 64.0 * f64::EPSILON * (convexity + mean.abs() + log.abs())),
        }
    }

    fn solved(riccati: &Riccati, size: usize, times: &[f64]) -> Result<Vec<Self>, Stopped> {
        let found = riccati.solve(
            from_fn(|lane| times[lane.min(times.len() - 1)]),
            |_, _| Complex::ZERO,
            TOLERANCE,
        )?;
        let bond = |lane| Self {
            constant: found.constant(lane).re,
            loading: DVector::from_fn(size, |index, _| found.loading(lane, index).re),
            today: Estimate::new(found.exponent(lane).re, found.error),
        };
        Ok((0..times.len()).map(bond).collect())
    }
}

/// The times to maturity that the trades need, today and at the start of each swap, in rising order.
fn lengths(trades: &[Trade<Contract>], context: &Context) -> Result<Vec<f64>> {
    let mut swaps = Vec::new();
    context.while_wanted(trades).for_each(|trade| swaps.extend(trade.contract.swaps()));
    parallel::sort_by(&mut swaps, &Schedule::order, context)?;
    swaps.dedup();
    let mut lengths = Vec::new();
    for swap in context.while_wanted(swaps) {
        lengths.extend(swap.offsets().flat_map(|offset| [offset, swap.start() + offset]));
    }
    parallel::sort_by(&mut lengths, &f64::total_cmp, context)?;
    lengths.dedup();
    Ok(lengths)
}

impl<'a> Bonds<'a> {
    pub fn new(
        market: &'a TermStructure,
        trades: &[Trade<Contract>],
        context: &Context,
    ) -> Result<Self> {
        let lengths = lengths(trades, context)?;
        let bytes_a_bond = size_of::<Bond>() + market.model.state_size() * size_of::<f64>();
        let periods: usize = trades.iter().map(|trade| trade.contract.swaps().len()).sum();
        let bytes = lengths.len() * bytes_a_bond + periods * BYTES_A_PERIOD;
        context.claim_memory(bytes as f64, list_pointer(trades))?;
        let refuse = |time: f64, detail: String| {
            let first = trades
                .iter()
                .find(|trade| trade.contract.swaps().iter().any(|swap| swap.end() >= time));
            Error::invalid(
                first.or(trades.first()).map_or(market.pointer, |trade| trade.pointer),
                detail,
            )
        };
        let stopped = |Stopped { time, is_pole }| {
            let reason = match is_pole {
                true => {
                    "explodes there, so bonds are worth an infinite amount from then on. A smaller epsilon, a more negative b or a larger gamma puts that off"
                }
                false => "is too stiff or too large to follow beyond there",
            };
            refuse(
                time,
                format!(
                    "pays after {} years, and the model's Riccati solution {reason}",
                    Shown::roughly(time)
                ),
            )
        };
        let model = &market.model;
        let riccati = Riccati::new(&market.model);
        let solve = |times: &[f64]| match model.is_gaussian {
            true => Ok(times.iter().map(|&time| Bond::gaussian(model, time)).collect()),
            false => Bond::solved(&riccati, model.state_size(), times).map_err(stopped),
        };
        let mut bonds: Vec<Bond> = Vec::with_capacity(lengths.len());
        // Maturities are solved in waves, so that little work is wasted beyond a pole.
        for wave in lengths.chunks(8 * LANES) {
            context.poll()?;
            for found in wave.par_chunks(LANES).map(solve).collect::<Vec<Result<Vec<Bond>>>>() {
                bonds.extend(found?);
            }
        }
        let all = Self { market, lengths, bonds };
        let is_wild = |&&time: &&f64| {
            [all.log(time).value, all.bond(time).today.value]
                .iter()
                .any(|log| !(0.0..LARGEST.ln()).contains(&log.abs()))
        };
        let wild = context.while_wanted(&all.lengths).find(is_wild).copied();
        match wild {
            Some(time) => Err(refuse(
                time,
                format!(
                    "is too far out: at {} years a discount factor is beyond 1e±30 (rates and variances are decimals)",
                    Shown::roughly(time)
                ),
            )),
            None => context.poll().map(|()| all),
        }
    }

    fn bond(&self, length: f64) -> &Bond {
        &self.bonds[self.lengths.partition_point(|&known| known < length)]
    }

    /// The log of today's discount factor.
    fn log(&self, time: f64) -> Estimate {
        let of_curve = |curve: &Curve| Estimate::new(-curve.integral(time), 0.0);
        self.market.curve.as_ref().map_or(self.bond(time).today, of_curve)
    }

    /// The log of the factor that fitting today's curve applies to a payment at `time`.
    pub fn fitted(&self, time: f64) -> f64 {
        self.log(time).value - self.bond(time).today.value
    }

    pub fn discount(&self, time: f64) -> Estimate {
        let Estimate { value, error } = self.log(time);
        Estimate::new(1.0, error + 4.0 * f64::EPSILON * (1.0 + value.abs())) * value.exp()
    }

    pub fn legs(&self, swap: &Schedule) -> Legs {
        Legs::of(swap, |time| self.discount(time))
    }

    pub fn strip(&self, swap: &Schedule) -> Strip {
        let each = |value: &dyn Fn(&Bond, f64) -> f64| {
            swap.offsets()
                .map(|offset| value(self.bond(offset), swap.start() + offset))
                .collect::<Vec<_>>()
        };
        let columns: Vec<_> =
            swap.offsets().map(|offset| self.bond(offset).loading.column(0)).collect();
        Strip {
            swap: swap.clone(),
            discounts: each(&|_, time| self.discount(time).value),
            intercepts: each(&|bond, time| {
                bond.constant + self.fitted(time) - self.fitted(swap.start())
            }),
            loadings: DMatrix::from_columns(&columns),
            exponents: each(&|bond, time| self.bond(time).today.value - bond.constant),
            error: each(&|bond, time| bond.today.error + self.bond(time).today.error)
                .into_iter()
                .fold(8.0 * f64::EPSILON, f64::max),
        }
    }
}

impl Strip {
    /// Today's value of each payment of the payer's swap, with its floating leg as a bond bought and sold.
    pub fn payments(&self, strike: f64) -> DVector<f64> {
        let swap = Swap::payer(self.swap.clone(), strike);
        DVector::from_fn(self.discounts.len(), |k, _| swap.bond_flow(k) * self.discounts[k])
    }
}

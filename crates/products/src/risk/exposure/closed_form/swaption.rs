//! A swaption along the paths: tables of its value until it is exercised, and then the swap that it has become.
//!
//! In units of the bond to its last payment, its value is a function of one normal state with no drift. So its table at
//! an observation is that at the next exercise, smoothed by a normal kernel.

use std::iter::zip;

use super::exponents::Setting;
use super::holdings::{Holdings, Swaption};
use super::valued::Valued;
use crate::base::{Context, Result};
use crate::math::normal;
use crate::math::simd::{BLOCKS, WIDTH, WideBlock, fused, update};
use crate::risk::exposure::account::SAME_TIME;
use crate::risk::exposure::history::{Exponent, History, Variable};
use crate::risk::exposure::{Fineness, ZEROS};

/// The cells of a table. Its error is about 1e-4 of the option's time value, and falls as their square.
const CELLS: usize = 512;

/// A kernel is cut off this many standard deviations out.
const KERNEL_REACH: f64 = 6.5;

/// Linear interpolation smooths like a kernel of this variance, in cells. A table is interpolated twice.
const INTERPOLATION: f64 = 1.0 / 6.0;

pub struct Exercisable {
    /// Its value at each observation up to the last exercise, if it has not been exercised before.
    pub values: Vec<Table>,
    pub exercises: Vec<Decision>,
    /// If it is settled physically, what each exercise gives and the next does not.
    pub tranches: Vec<Valued>,
}

pub struct Decision {
    pub stop: usize,
    /// The value of exercise less that of waiting, for a long position.
    pub gain: Table,
    /// What an exercise pays, if it is settled in cash.
    pub cash: Option<Table>,
}

pub struct Table {
    /// A path's place among the values, in cells.
    position: Exponent,
    /// In units of `size` times the exponential of `numeraire`.
    values: Vec<f32>,
    size: f64,
    numeraire: Exponent,
}

/// The values at one exercise, on a grid of states that is even about 0.
struct Stage {
    time: f64,
    cell: f64,
    values: Vec<f64>,
}

fn interpolated<T: Copy + Into<f64>>(values: &[T], position: f64) -> f64 {
    let cell = (position as usize).min(values.len() - 2);
    let [low, high] = [values[cell].into(), values[cell + 1].into()];
    low + (position - cell as f64).clamp(0.0, 1.0) * (high - low)
}

/// The mean of a function that is linear between its values and flat beyond them, under a normal kernel about each.
fn smoothed(values: &[f64], variance: f64) -> Vec<f64> {
    let deviation = (variance - 2.0 * INTERPOLATION).max(1e-12).sqrt();
    let reach = (KERNEL_REACH * deviation).ceil() as usize;
    let call = |strike: f64| {
        deviation * normal::density(strike / deviation) - strike * normal::cdf(-strike / deviation)
    };
    let calls = Vec::from_iter((0..=reach + 2).map(|cells| call(cells as f64 - 1.0)));
    let padded = Vec::from_iter(
        (0..values.len() + 2 * reach)
            .map(|i| values[i.saturating_sub(reach).min(values.len() - 1)]),
    );
    let mut means = vec![0.0; values.len()];
    fused! {
        for first in 0..=2 * reach {
            let distance = first.abs_diff(reach);
            let weight = calls[distance] - 2.0 * calls[distance + 1] + calls[distance + 2];
            for (mean, value) in zip(&mut means, &padded[first..]) {
                *mean = weight.mul_add(*value, *mean);
            }
        }
    }
    means
}

impl Exercisable {
    pub fn new(swaption: Swaption, setting: &Setting, context: &Context) -> Result<Self> {
        let Swaption { numeraire, exercises, tranches } = swaption;
        let (currency, unit) = (numeraire.currency, exercises[0].1.gross);
        let noise = setting.dynamics.noise(currency);
        let cells = if setting.fineness == Fineness::Coarse { CELLS / 2 } else { CELLS };
        let middle = 0.5 * cells as f64;
        // The means of a stage's values as seen from an earlier time, and the cells for each unit of the state then.
        let seen_from = |time: f64, stage: &Stage| {
            let span = [time.min(stage.time), stage.time];
            let per_state = (-noise.mean_reversion * (span[1] - span[0])).exp() / stage.cell;
            (smoothed(&stage.values, noise.variance(span) / stage.cell.powi(2)), per_state)
        };
        let table = |stop: usize, (values, per_state): (Vec<f64>, f64)| {
            let time = setting.timeline.stops[stop];
            let mut position = Exponent { constant: middle, ..Exponent::default() };
            setting.add(Variable::Rate(currency), stop, per_state, &mut position);
            setting.add_variance(
                currency,
                stop,
                per_state * setting.loading(&numeraire, time),
                &mut position,
            );
            Table {
                position,
                values: values.iter().map(|value| (value / unit) as f32).collect(),
                size: unit * numeraire.value * setting.growth(time),
                numeraire: setting.exponent(&numeraire, stop),
            }
        };

        let (mut stages, mut decisions) = (Vec::<Stage>::new(), Vec::new());
        for (time, flows) in exercises.iter().rev() {
            context.poll()?;
            let (deviation, step) =
                (noise.variance([0.0, *time]).sqrt().max(1e-12), flows.reach() / middle);
            let states = (0..=cells).map(|node| (node as f64 - middle) * step);
            let later = stages.last().map(|later| seen_from(*time, later));
            let waiting = |state: f64| {
                later.as_ref().map_or(0.0, |(means, per_state)| {
                    interpolated(means, middle + per_state * deviation * state)
                })
            };
            let (taken, kept): (Vec<f64>, Vec<f64>) =
                states.map(|state| (flows.at(state), waiting(state))).unzip();
            let cell = deviation * step;
            stages.push(Stage {
                time: *time,
                cell,
                values: zip(&taken, &kept).map(|(a, b)| a.max(*b)).collect(),
            });
            decisions.extend(setting.timeline.stop_from(*time).map(|stop| Decision {
                stop,
                gain: table(stop, (zip(&taken, &kept).map(|(a, b)| a - b).collect(), 1.0 / cell)),
                cash: tranches.is_empty().then(|| table(stop, (taken, 1.0 / cell))),
            }));
        }
        decisions.reverse();
        stages.reverse();

        let mut values = Vec::new();
        for (&stop, &time) in zip(&setting.observed, &setting.schedule.observations) {
            context.poll()?;
            let next = stages.get(stages.partition_point(|stage| stage.time < time - SAME_TIME));
            values.extend(next.map(|stage| table(stop, seen_from(time, stage))));
        }
        let of_tranche =
            |parts| Valued::of(Holdings { parts, ..Holdings::default() }, setting, context);
        Ok(Self {
            values,
            exercises: decisions,
            tranches: tranches.into_iter().map(of_tranche).collect::<Result<_>>()?,
        })
    }
}

impl Table {
    /// Its entries, with no unit.
    pub fn read(&self, history: &History) -> WideBlock {
        let mut found = ZEROS;
        fused! {
            for block in 0..BLOCKS {
                found[block * WIDTH..][..WIDTH].copy_from_slice(&self.position.on_block(history, block));
            }
        }
        found.map(|position| interpolated(&self.values, position))
    }

    /// Its values in the first currency.
    pub fn on(&self, history: &History) -> WideBlock {
        let (mut values, entries) = (ZEROS, &self.read(history));
        let found = &mut values;
        self.numeraire.add_exponential(self.size, history, found);
        update!(found, |entries| found * entries);
        values
    }
}

//! A chance of default that depends on the netting set's value, and the CVA that it gives.

use std::iter::zip;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Context, Error, Field, Pointer, Result, parallel};
use crate::copulas::{CopulaModel, CopulaSpec, Coupling, Joint};
use crate::engines::mean_of_lanes;
use crate::math::elementary::{exp, exp_m1};
use crate::math::normal;
use crate::math::roots::invert;
use crate::math::simd::{Block, WIDTH, fused, padded};
use crate::quotes::credit::Credit;

/// Beyond this log, a hazard rate means certain default or none.
const LARGEST_LOG: f64 = 700.0;

/// Positive dependence is wrong-way: default comes sooner where the set is worth more to us. Only `cva` changes.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = WrongWay)]
pub enum WrongWaySpec {
    /// The hazard rate is exp(a(t) + `b` × the set's value), where a(t) keeps the credit's curve (Hull and White 2012).
    Hazard {
        /// What a unit of the first currency adds to the log of the hazard rate. On a swap of ten million, 1e-6 is large.
        b: f64,
    },
    /// A copula joins the set's value at each date to an early default.
    Copula {
        /// Its upper tail matters most, so Gumbel gives more than Clayton at the same Kendall's tau.
        copula: CopulaSpec,
    },
}

pub enum WrongWay {
    Hazard(f64, Pointer),
    Copula(CopulaModel),
}

/// Each path's value and discounted exposure in multiples of `unit`, by date and then by path.
pub struct KeptPaths<'a> {
    pub by_date: &'a [Vec<[f32; 2]>],
    pub unit: f64,
    pub dates: &'a [f64],
    pub credit: &'a Credit,
}

impl WrongWaySpec {
    pub fn check(self, at: &Field) -> Checked<WrongWay> {
        match self {
            Self::Hazard { b } => {
                Ok(WrongWay::Hazard(at.at("b").within(b, [-1e6, 1e6])?, at.pointer().at("b")))
            }
            Self::Copula { copula } => {
                let at = at.at("copula");
                let copula = copula.check(&at)?;
                let lacks_marginals =
                    matches!(copula, CopulaModel::Perturbed { marginals: None, .. });
                at.at("marginals").require(
                    !lacks_marginals,
                    "is missing: here there are no smiles to fit them to",
                )?;
                Ok(WrongWay::Copula(copula))
            }
        }
    }
}

/// Sets each path's chance of default in a period, so that their mean is `target`. `logs` are those of the paths'
/// hazard rates, apart from a constant, and the largest is 0.
fn by_hazard(logs: &[f64], survivals: &[f64], target: f64, chances: &mut [f64]) -> Option<()> {
    let mut mean_at = |level: f64| {
        fused! {
            for (chance, (log, survival)) in zip(&mut *chances, zip(logs, survivals)) {
                *chance = -survival * exp_m1(-exp((level + log).clamp(-LARGEST_LOG, 6.0)));
            }
        }
        chances.iter().sum::<f64>() / logs.len() as f64
    };
    // The mean is at most exp(level), and it is all that is left once every path's hazard rate is huge.
    let (low, high) = (target.max(1e-300).ln(), 6.0 - logs.iter().copied().fold(0.0, f64::min));
    let mean_at = std::cell::RefCell::new(&mut mean_at);
    let level =
        invert([low, high], low, 1e-10, |level| mean_at.borrow_mut()(level).max(1e-305).ln())?;
    mean_at.borrow_mut()(level);
    Some(())
}

/// Sets each path's chance of default between two survival probabilities. `scores` are those of the ranks.
fn by_copula(
    copula: &Joint,
    values: &[f64],
    scores: &[f64],
    survivals: [f64; 2],
    chances: &mut [f64],
) {
    let mut order = Vec::from_iter(values.iter().copied().enumerate());
    order.sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
    for (paths, scores) in zip(order.chunks(WIDTH), scores.chunks(WIDTH)) {
        let [before, after] = survivals.map(|survival| match survival {
            1.0 => [1.0; WIDTH],
            _ => copula.conditional(
                0,
                &padded(scores.iter().copied()),
                &[normal::score(survival, 1.0 - survival); WIDTH],
            ),
        });
        zip(paths, zip(before, after))
            .for_each(|(&(path, _), (before, after))| chances[path] = before - after);
    }
}

impl WrongWay {
    /// Visits each date after today with the chances of default of every `step`-th path from `first` on.
    fn each_date(
        &self,
        kept: &KeptPaths,
        [first, step]: [usize; 2],
        context: &Context,
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let count = kept.by_date[0].len() / step;
        let (mut survivals, mut chances) = (vec![1.0; count], vec![0.0; count]);
        let mut ranking = None;
        for (date, &span @ [from, to]) in zip(1.., kept.dates.array_windows()) {
            context.poll()?;
            let values = kept.by_date[date][first..]
                .iter()
                .step_by(step)
                .map(|own| kept.unit * f64::from(own[0]));
            match self {
                &Self::Hazard(b, pointer) => {
                    let highest =
                        values.clone().map(|value| b * value).fold(f64::NEG_INFINITY, f64::max);
                    let logs = Vec::from_iter(values.map(|value| b * value - highest));
                    let found = by_hazard(
                        &logs,
                        &survivals,
                        kept.credit.default_between(from, to),
                        &mut chances,
                    );
                    found.ok_or_else(|| Error::invalid(pointer, "is too large for the values of this set: no hazard rate keeps the credit's curve"))?;
                    zip(&mut survivals, &chances)
                        .for_each(|(survival, chance)| *survival -= chance);
                }
                Self::Copula(model) => {
                    let (copula, scores) = match &mut ranking {
                        Some(known) => known,
                        none => {
                            let scores = (0..count)
                                .map(|rank| normal::quantile((rank as f64 + 0.5) / count as f64));
                            none.insert((
                                model.at(kept.dates[kept.dates.len() - 1], context)?,
                                Vec::from_iter(scores),
                            ))
                        }
                    };
                    by_copula(
                        copula,
                        &Vec::from_iter(values),
                        scores,
                        span.map(|time| kept.credit.survival(time)),
                        &mut chances,
                    );
                }
            }
            visit(date, &chances);
        }
        Ok(())
    }

    /// The CVA in each lane. Ranks and fits tie the paths together, so the mean comes from all paths at once, and the
    /// scatter from lanes that each rank or fit for themselves.
    pub fn cva(&self, kept: &KeptPaths, context: &Context) -> Result<Block> {
        let of_paths = |chosen @ [first, step]: [usize; 2]| {
            let mut total = 0.0;
            self.each_date(kept, chosen, context, |date, chances| {
                let exposures =
                    kept.by_date[date][first..].iter().step_by(step).map(|own| f64::from(own[1]));
                total += zip(exposures, chances)
                    .map(|(exposure, chance)| exposure * chance)
                    .sum::<f64>()
                    / chances.len() as f64;
            })?;
            Ok((1.0 - kept.credit.recovery) * kept.unit * total)
        };
        let found = parallel::try_map(
            [[0, 1]].into_iter().chain((0..WIDTH).map(|lane| [lane, WIDTH])),
            of_paths,
        )?;
        let lanes = padded(found[1..].iter().copied());
        let shift = found[0] - mean_of_lanes(&lanes).value;
        Ok(lanes.map(|lane| lane + shift))
    }

    /// How many times as likely as on average each path's default is, by date and then by path.
    pub fn odds(&self, kept: &KeptPaths, context: &Context) -> Result<Vec<Vec<f32>>> {
        let mut odds = vec![vec![0.0; kept.by_date[0].len()]];
        self.each_date(kept, [0, 1], context, |date, chances| {
            let usual = kept.credit.default_between(kept.dates[date - 1], kept.dates[date]);
            odds.push(
                chances
                    .iter()
                    .map(|chance| if usual > 0.0 { (chance / usual) as f32 } else { 0.0 })
                    .collect(),
            );
        })?;
        Ok(odds)
    }
}

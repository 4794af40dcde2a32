//! What is found of netting sets, in a form that adds up lane by lane.

use std::array::from_fn;
use std::iter::zip;

use serde::{Deserialize, Serialize};

use crate::base::{Accuracy, Price};
use crate::engines::{Sampled, Value};
use crate::math::simd::Block;
use crate::risk::exposure::{Adjustment, CVA, DVA, Date, FBA, FCA};
use crate::risk::portfolio::Sensitivities;

/// EPE averages the exposure over this many years.
const EPE_YEARS: f64 = 1.0;

/// CVA, DVA, FCA and FBA.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Adjustments(pub [Value; 4]);

#[derive(Deserialize, Serialize)]
pub struct SetOutcome {
    /// Its index in the request.
    pub index: usize,
    pub paths: u64,
    pub adjustments: Adjustments,
    pub independent_cva: Option<Value>,
    pub incremental: Option<Adjustments>,
    /// The plain and the effective one.
    pub epe: [Price; 2],
    pub profile: Vec<Date>,
    /// Each trade's value today and, if they are wanted, its contribution to the CVA.
    pub values: Vec<Price>,
    pub contributions: Vec<Price>,
    /// For each adjustment of the request, if it is wanted by netting set.
    pub risk: Vec<Sensitivities>,
    /// How much of the CVA's bias is beyond doubt.
    pub(super) least_bias: f64,
}

/// The outcome of one group, or the sum of all.
#[derive(Default, Deserialize, Serialize)]
pub struct Outcome {
    pub sets: Vec<SetOutcome>,
    /// For each adjustment of the request.
    pub risk: Vec<Sensitivities>,
    /// The change in the CVA under each scenario.
    pub changes: Vec<Value>,
}

impl Adjustments {
    pub fn combination<'a>(terms: impl IntoIterator<Item = (f64, &'a Self)> + Clone) -> Self {
        Self(from_fn(|own| {
            Value::combination(terms.clone().into_iter().map(|(weight, all)| (weight, &all.0[own])))
        }))
    }

    pub fn cva(&self) -> &Value {
        &self.0[CVA]
    }

    pub fn get(&self, adjustment: Adjustment) -> Value {
        match adjustment {
            Adjustment::Cva => self.0[CVA].clone(),
            Adjustment::Dva => self.0[DVA].clone(),
            Adjustment::Fva => &self.0[FCA] - &self.0[FBA],
        }
    }
}

/// The mean of lanes, with its standard error.
pub fn sampled(means: Block) -> Price {
    let found = crate::engines::mean_of_lanes(&means);
    Price::new(found.value, Accuracy::standard_error(found.error))
}

/// The EPE and the effective EPE, from the expected exposure in each lane at each date.
pub fn epe(dates: &[f64], exposures: &[Block]) -> [Price; 2] {
    let horizon = dates[dates.len() - 1].min(EPE_YEARS);
    if horizon == 0.0 {
        return [sampled(exposures[0]); 2];
    }
    let mut sums = [Block::default(); 2];
    let mut highest = &exposures[0];
    for (&[from, to], own) in zip(dates.array_windows(), &exposures[1..]) {
        highest = if sampled(*own).value() > sampled(*highest).value() { own } else { highest };
        let share = (to.min(horizon) - from.min(horizon)) / horizon;
        zip(&mut sums, [own, highest])
            .for_each(|(sum, own)| *sum = from_fn(|lane| sum[lane] + share * own[lane]));
    }
    sums.map(sampled)
}

/// A derivative that is known lane by lane.
pub fn of_lanes(means: Block) -> Value {
    Sampled { means, ..Sampled::default() }.into()
}

impl SetOutcome {
    /// The date whose PFE at the level with this index is the highest.
    pub fn peak(&self, level: usize) -> Option<&Date> {
        self.profile.iter().rev().max_by(|a, b| a.values.pfe[level].total_cmp(&b.values.pfe[level]))
    }
}

impl Outcome {
    pub(super) fn sum(groups: impl Iterator<Item = Self>) -> Self {
        let mut all = Self::default();
        for group in groups {
            all.sets.extend(group.sets);
            all.risk.resize(group.risk.len(), Sensitivities::default());
            zip(&mut all.risk, &group.risk).for_each(|(total, own)| total.add_scaled(1.0, own));
            all.changes.resize(group.changes.len(), Value::default());
            zip(&mut all.changes, &group.changes).for_each(|(total, own)| *total += own);
        }
        all.sets.sort_by_key(|set| set.index);
        all
    }

    pub fn total(&self) -> Adjustments {
        Adjustments::combination(self.sets.iter().map(|set| (1.0, &set.adjustments)))
    }
}

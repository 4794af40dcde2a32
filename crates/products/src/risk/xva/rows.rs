//! The rows of risk that a netting set has, and how each is found.

use super::Plan;
use super::group::{Group, Member};
use super::outcome::Outcome;
use super::pathwise::{SetSlopes, Slopes};
use crate::base::{Context, Result};
use crate::engines::Value;
use crate::math::simd::Block;
use crate::risk::exposure::{Adjustment, Purpose, gradients};
use crate::risk::portfolio::{Input, Sensitivities, Wanted};

impl Plan<'_> {
    /// What a set rests on, of all that is wanted.
    pub fn inputs(&self, set: usize, wanted: &Wanted) -> Vec<Input> {
        let (own, market) = (&self.dependencies[set], &self.xva.market);
        let of_asset = |&asset: &usize| {
            let others = own.assets.range(asset + 1..).flat_map(move |&other| {
                [Input::CrossGamma, Input::Correlation].map(|input| input([asset, other]))
            });
            [Input::Delta(asset), Input::Gamma(asset), Input::Vega(asset)].into_iter().chain(others)
        };
        let short_rates = own
            .currencies
            .iter()
            .filter(|&&currency| market.inputs.short_rates[currency].is_some());
        let credits = [self.xva.sets[set].counterparty].into_iter().chain(self.xva.own);
        let mut inputs = Vec::from_iter(
            (own.assets.iter().flat_map(of_asset))
                .chain(short_rates.map(|&currency| Input::RatesVega(currency)))
                .chain(own.curves.iter().map(|&curve| Input::Rho(curve)))
                .chain(credits.map(Input::Credit))
                .chain([Input::Theta])
                .filter(|input| wanted.has(input.measure())),
        );
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// Whether a derivative of a set follows from its [`Slopes`], with no further run. A credit moves only the weights
    /// of the dates, unless default depends on the paths.
    pub fn follows_from_slopes(&self, set: usize, input: Input) -> bool {
        match input {
            Input::Credit(_) => self.xva.sets[set].wrong_way.is_none(),
            Input::Delta(_) | Input::Vega(_) | Input::RatesVega(_) | Input::Rho(_) => {
                self.is_pathwise(set)
            }
            _ => false,
        }
    }

    /// Adds a derivative of each adjustment to a group's outcome, and to that of one of its members. The CVA has no row
    /// for our own credit, and the DVA none for a counterparty's.
    pub fn add_row(
        &self,
        outcome: &mut Outcome,
        member: usize,
        (input, bucket): (Input, Option<usize>),
        values: &[Value],
    ) {
        let set = &mut outcome.sets[member];
        for (place, (adjustment, value)) in
            self.xva.adjustments().into_iter().zip(values).enumerate()
        {
            let has_row = match (adjustment, input) {
                (Adjustment::Cva, Input::Credit(credit)) => {
                    credit == self.xva.sets[set.index].counterparty
                }
                (Adjustment::Dva, Input::Credit(credit)) => Some(credit) == self.xva.own,
                _ => true,
            };
            for all in [outcome.risk.get_mut(place), set.risk.get_mut(place)]
                .into_iter()
                .flatten()
                .filter(|_| has_row)
            {
                *all.of(input).at(bucket) += value;
            }
        }
    }
}

impl Group<'_> {
    /// Adds the derivatives that are differences, and gives the slopes for the others. `counted` has each member's
    /// discounted exposures.
    pub fn risk(
        &self,
        counted: impl Iterator<Item = Vec<[Block; 2]>>,
        outcome: &mut Outcome,
        context: &Context,
    ) -> Result<Slopes> {
        let (plan, adjustments) = (self.plan, self.plan.xva.adjustments());
        let Some(wanted) = &plan.xva.wanted else { return Ok(Slopes::default()) };
        let none = vec![Sensitivities::default(); adjustments.len()];
        outcome
            .sets
            .iter_mut()
            .filter(|_| wanted.by_part)
            .for_each(|set| set.risk.clone_from(&none));
        outcome.risk = none;
        let inputs = Vec::from_iter(self.members.iter().map(|own| plan.inputs(own.set, wanted)));
        self.add_differences(&inputs, wanted, outcome, &context.part(1, 2))?;

        let is_passed_back = |&member: &usize| {
            let set = self.members[member].set;
            let is_of_paths = |&input: &Input| {
                !matches!(input, Input::Credit(_)) && plan.follows_from_slopes(set, input)
            };
            !plan.sets[set].closed_form.is_empty() && inputs[member].iter().any(is_of_paths)
        };
        let passed_back = Vec::from_iter((0..self.members.len()).filter(is_passed_back));
        let runs = Vec::from_iter(
            passed_back.iter().map(|&own| self.members[own].run(plan, Purpose::Comparison)),
        );
        let found = gradients(&runs, &adjustments, wanted.by_part, &context.part(1, 2))?;
        let of_set =
            |((&Member { set, paths, .. }, mut inputs), counted): ((&Member, Vec<Input>), _)| {
                inputs.retain(|&input| plan.follows_from_slopes(set, input));
                SetSlopes { set, paths, inputs, counted }
            };
        let sets = self.members.iter().zip(inputs).zip(counted).map(of_set).collect();
        Ok(Slopes::new(sets, passed_back.into_iter().zip(found), &plan.dynamics))
    }
}

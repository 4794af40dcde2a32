//! First derivatives from slopes. Each takes a tiny shift of the market, with every fit done again, and multiplies
//! what that changes in the coefficients and in the weights of the dates by their slopes. No path is run again.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::iter::zip;
use std::sync::Arc;

use super::Plan;
use super::outcome::{Outcome, of_lanes};
use crate::base::{Context, Error, Result, parallel};
use crate::market::{MarketData, RiskFactor};
use crate::math::simd::{Block, WIDTH};
use crate::quotes::credit::Credit;
use crate::risk::exposure::{Dynamics, Gradient, Lanes, NettingSet, add_lanes};
use crate::risk::portfolio::{Input, Move};

/// The shift of a rate or a spread, and that of a volatility or, as a share, of a spot. The fits are good to 1e-15, and
/// implied volatilities to about 1e-10.
const RATE_SHIFT: f64 = 1e-7;
const ASSET_SHIFT: f64 = 1e-5;

/// Moves are made this many at a time, which bounds the memory of their results.
const WAVE: usize = 64;

/// What a group's first derivatives follow from.
#[derive(Default)]
pub struct Slopes {
    sets: Vec<SetSlopes>,
    /// Each with the place of a member that it belongs to, and today's values of its coefficients.
    gradients: Vec<(usize, Gradient, Vec<f64>)>,
}

pub struct SetSlopes {
    pub set: usize,
    pub paths: u64,
    /// In order.
    pub inputs: Vec<Input>,
    /// For each date, the sum in each lane of the discounted exposure and negative exposure.
    pub counted: Vec<[Block; 2]>,
}

impl Slopes {
    pub fn new(
        sets: Vec<SetSlopes>,
        gradients: impl Iterator<Item = (usize, Gradient)>,
        dynamics: &Dynamics,
    ) -> Self {
        let with_values = |(member, gradient): (usize, Gradient)| {
            let values =
                gradient.iter().map(|(coefficient, _)| coefficient.value(dynamics)).collect();
            (member, gradient, values)
        };
        Self { sets, gradients: gradients.map(with_values).collect() }
    }
}

/// The credits of a shifted market, each fitted again when it is first needed.
pub struct Credits<'a> {
    market: &'a MarketData,
    today: &'a MarketData,
    fitted: BTreeMap<usize, Arc<Credit>>,
}

impl<'a> Credits<'a> {
    pub fn new(market: &'a MarketData, today: &'a MarketData) -> Self {
        Self { market, today, fitted: BTreeMap::new() }
    }

    fn get(&mut self, index: usize, context: &Context) -> Result<Arc<Credit>> {
        let (own, rates) = (&self.market.credits[index], self.market.rates()?);
        if Arc::ptr_eq(own, &self.today.credits[index])
            && rates.curve() == self.today.rates()?.curve()
        {
            return Ok(Arc::clone(own));
        }
        if let Entry::Vacant(place) = self.fitted.entry(index) {
            place.insert(own.refitted(rates, context)?.into());
        }
        Ok(Arc::clone(&self.fitted[&index]))
    }
}

impl Plan<'_> {
    /// A set under other credits, without its contributions.
    pub fn set_under(
        &self,
        set: usize,
        credits: &mut Credits,
        context: &Context,
    ) -> Result<NettingSet> {
        Ok(NettingSet {
            counterparty: credits.get(self.xva.sets[set].counterparty, context)?,
            own: self.xva.own.map(|own| credits.get(own, context)).transpose()?,
            with_contributions: false,
            ..NettingSet::clone(&self.sets[set])
        })
    }

    pub fn add_pathwise_risk(
        &self,
        slopes: &[Slopes],
        outcomes: &mut [Outcome],
        context: &Context,
    ) -> Result<()> {
        let Some(wanted) = &self.xva.wanted else { return Ok(()) };
        let inputs = BTreeSet::from_iter(
            slopes.iter().flat_map(|group| &group.sets).flat_map(|set| set.inputs.iter().copied()),
        );
        for moves in wanted.moves_of(inputs, &self.xva.market).chunks(WAVE) {
            let found = parallel::try_map(moves, |own| {
                let size = match own.factor {
                    RiskFactor::Spot(asset) => ASSET_SHIFT * self.dynamics.assets[asset].spot,
                    RiskFactor::Smile(..) => ASSET_SHIFT,
                    _ => RATE_SHIFT,
                };
                // A quote may lie on the edge of those that can be fitted.
                match self.derivatives(own, size, slopes, context) {
                    Err(Error::Invalid(_)) => self.derivatives(own, -size, slopes, context),
                    found => found,
                }
            })?;
            for (own, found) in zip(moves, found) {
                for ([group, member], lanes) in found {
                    self.add_row(
                        &mut outcomes[group],
                        member,
                        (own.input, own.bucket),
                        &lanes.map(of_lanes),
                    );
                }
            }
        }
        Ok(())
    }

    /// The parts of one derivative, each with the places of its group and its member.
    fn derivatives(
        &self,
        own: &Move,
        size: f64,
        slopes: &[Slopes],
        context: &Context,
    ) -> Result<Vec<([usize; 2], Lanes)>> {
        let market = self.xva.market.shifted(&[own.factor.by(size)])?;
        let credits = &mut Credits::new(&market, &self.xva.market);
        let is_credit = matches!(own.input, Input::Credit(_));
        let dynamics =
            (!is_credit).then(|| self.dynamics.moved_to(market.clone(), context)).transpose()?;
        let mut found = Vec::new();
        for (group, Slopes { sets, gradients }) in slopes.iter().enumerate() {
            let rests_on_it = |set: &SetSlopes| set.inputs.binary_search(&own.input).is_ok();
            let mut parts = BTreeMap::from_iter(
                (0..sets.len())
                    .filter(|&member| rests_on_it(&sets[member]))
                    .map(|member| (member, Lanes::default())),
            );
            for (&member, total) in
                parts.iter_mut().filter(|_| is_credit || own.input == Input::Rho(0))
            {
                let set = self.set_under(sets[member].set, credits, context)?;
                self.add_change_of_weights(&sets[member], &set, &market, 1.0 / size, total)?;
            }
            for ((member, gradient, today), dynamics) in
                gradients.iter().filter_map(|own| Some((own, dynamics.as_ref()?)))
            {
                context.poll()?;
                // A gradient of all the members together goes to any that has this row.
                let is_shared = !self.xva.wanted.as_ref().is_some_and(|wanted| wanted.by_part);
                let Some((_, total)) =
                    parts.iter_mut().find(|(own, _)| is_shared || *own == member)
                else {
                    continue;
                };
                for ((coefficient, slope), today) in zip(gradient.iter(), today) {
                    let change = coefficient.value(dynamics) - today;
                    if change != 0.0 {
                        add_lanes(total, change / size, slope);
                    }
                }
            }
            found.extend(parts.into_iter().map(|(member, total)| ([group, member], total)));
        }
        Ok(found)
    }

    /// Adds `factor` times the change from the chances of default, the funding rates and today's discount factors.
    fn add_change_of_weights(
        &self,
        own: &SetSlopes,
        moved: &NettingSet,
        market: &MarketData,
        factor: f64,
        total: &mut Lanes,
    ) -> Result<()> {
        let (before, after) = (&self.dynamics.rates[0], market.rates()?);
        let (factor, adjustments) =
            (factor * WIDTH as f64 / own.paths as f64, self.xva.adjustments());
        for (&span @ [_, time], [positive, negative]) in
            zip(self.timeline.dates.array_windows(), &own.counted[1..])
        {
            let (earlier, later) =
                (self.sets[own.set].weights(before, span), moved.weights(after, span));
            let discounting = after.discount(time) / before.discount(time);
            let change =
                std::array::from_fn(|own| factor * (discounting * later[own] - earlier[own]));
            for (total, adjustment) in zip(&mut *total, &adjustments) {
                let [a, b] = adjustment.weights(&change);
                zip(total, zip(positive, negative)).for_each(|(total, (positive, negative))| {
                    *total += a * positive + b * negative
                });
            }
        }
        Ok(())
    }
}

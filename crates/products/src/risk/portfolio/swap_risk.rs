//! The rho of swaps, in all and by quote.
//!
//! A swap's derivatives by the nodes come in one pass over its flows, and one triangular solve turns them into those by
//! the quotes.

use std::iter::zip;

use super::groups::Group;
use super::moves::Wanted;
use super::risk::Risk;
use super::rows::{Derivatives, Input, Sensitivities};
use crate::base::{Context, Result, parallel};
use crate::market::Scenario;
use crate::math::Estimate;
use crate::products::swaps::{RateMarket, Slopes};
use crate::quotes::bootstrap::Jacobian;

pub struct SwapRisk<'a> {
    market: RateMarket<'a>,
    /// For each curve from quotes, the derivatives of the quotes by the nodes.
    jacobians: Vec<Option<Jacobian>>,
}

impl<'a> SwapRisk<'a> {
    pub fn new(today: &'a Scenario) -> Result<Self> {
        let market = RateMarket::new(&today.data, today.date, 0.0)?;
        let jacobians =
            parallel::try_map(today.data.inputs.curves.iter().enumerate(), |(curve, inputs)| {
                let discount =
                    (curve != inputs.currency).then_some(&market.curves[inputs.currency]);
                Ok(inputs
                    .quotes
                    .as_ref()
                    .map(|quotes| quotes.jacobian(&market.curves[curve], discount)))
            })?;
        Ok(Self { market, jacobians })
    }

    pub fn add(
        &self,
        group: &Group,
        wanted: &Wanted,
        risk: &mut Risk,
        context: &Context,
    ) -> Result<()> {
        for trades in group.trades.chunks(if wanted.by_part { 1 } else { group.trades.len() }) {
            context.poll()?;
            let mut slopes = Slopes::zero(&self.market);
            for (trade, swap) in
                trades.iter().filter_map(|trade| Some((trade, trade.contract.swap()?)))
            {
                swap.add_slopes(trade.quantity, &self.market, &mut slopes);
            }
            risk.add(wanted.by_part.then_some(trades[0].index), self.by_inputs(slopes, wanted));
        }
        Ok(())
    }

    /// Turns derivatives by the nodes into those by the quotes or the zero rates.
    fn by_inputs(&self, mut slopes: Slopes, wanted: &Wanted) -> Sensitivities {
        let mut all = Sensitivities::default();
        // The curves of indices come last in the list, and pass their share on to their currencies' curves.
        while let Some(own) = slopes.by_curve.pop() {
            let curve = slopes.by_curve.len();
            if own.is_empty() {
                continue;
            }
            let values: Vec<f64> = match &self.jacobians[curve] {
                Some(jacobian) => {
                    let discount =
                        slopes.by_curve.get_mut(self.market.data.inputs.curves[curve].currency);
                    jacobian.by_quotes(own, discount.map_or(&mut [], Vec::as_mut_slice))
                }
                None => zip(own, self.market.curves[curve].nodes())
                    .map(|(slope, (time, _))| slope * time)
                    .collect(),
            };
            let rounded = |value: f64| Estimate::new(value, slopes.rounding).into();
            let total = rounded(values.iter().sum());
            let buckets =
                values.into_iter().filter(|_| wanted.buckets.is_some()).map(rounded).collect();
            *all.of(Input::Rho(curve)) = Derivatives { total, buckets };
        }
        all
    }
}

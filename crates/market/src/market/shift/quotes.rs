//! Shifts of what a curve, a short rate or a credit was made from. All other quotes stay, so every fit that rests on it
//! is redone. A market may have thousands of credits, so each is fitted again only by the pricer that needs it.

use std::sync::Arc;

use crate::base::{Context, Error, Pointer, Result};
use crate::market::{MarketData, lacks};
use crate::quotes::HullWhite;

/// The shift of each item, where `bucket` selects one item or else all.
fn sizes(bucket: Option<usize>, size: f64) -> impl Fn(usize) -> f64 {
    move |item| if bucket.is_none_or(|bucket| bucket == item) { size } else { 0.0 }
}

impl MarketData {
    pub(super) fn shift_curve_input(
        &mut self,
        curve: usize,
        bucket: Option<usize>,
        size: f64,
    ) -> Result<()> {
        let size = sizes(bucket, size);
        let curves = self.curves()?;
        let context = &Context::default();
        let all = Arc::make_mut(&mut self.inputs);
        let inputs = all.curves.get_mut(curve).ok_or_else(|| lacks("such a curve"))?;
        let currency = inputs.currency;
        let moved = match &mut inputs.quotes {
            Some(quotes) => {
                quotes.rates.iter_mut().enumerate().for_each(|(item, rate)| *rate += size(item));
                quotes.solve((curve != currency).then_some(&curves[currency]), context)?
            }
            None => curves[curve].with_nodes_shifted(size),
        };
        if curve == currency {
            self.set_rates(currency, self.rates_of(currency)?.fitted_to(moved))?;
            self.refit_projections(currency, context)?;
        } else {
            all.projections[curve - self.currencies.len()].1 = moved;
        }
        self.refit_short_rate(currency)
    }

    pub(super) fn shift_short_rate_input(
        &mut self,
        currency: usize,
        bucket: Option<usize>,
        size: f64,
    ) -> Result<()> {
        let size = sizes(bucket, size);
        let inputs =
            Arc::make_mut(&mut self.inputs).short_rates.get_mut(currency).and_then(Option::as_mut);
        if let Some(quotes) = &mut inputs.ok_or_else(|| lacks("a `short_rate`"))?.quotes {
            quotes.volatilities.iter_mut().enumerate().for_each(|(item, own)| *own += size(item));
            return self.refit_short_rate(currency);
        }
        let noise = &self.rates_of(currency)?.noise;
        let steps =
            noise.steps.iter().enumerate().map(|(item, &(time, own))| (time, own + size(item)));
        self.set_noise(currency, HullWhite { steps: steps.collect(), ..*noise });
        Ok(())
    }

    pub(super) fn shift_credit_input(
        &mut self,
        credit: usize,
        bucket: Option<usize>,
        size: f64,
    ) -> Result<()> {
        let own = self.credits.get_mut(credit);
        own.shift(sizes(bucket, size));
        match own.steps().iter().all(|&(_, rate)| rate >= 0.0) {
            true => Ok(()),
            false => Err(Error::invalid(Pointer::default(), "takes a hazard rate below 0")),
        }
    }
}

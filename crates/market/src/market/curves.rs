//! The market's interest rate curves, and the quotes that they and the short rates are fitted to.
//!
//! Curves are numbered in one list: those of the currencies, and then those of the indices that have their own.

use std::sync::Arc;

use super::{Currency, MarketData, lacks};
use crate::base::{Checked, Context, Field, LARGEST, Pointer, Result, Shown, quoted};
use crate::models::hull_white::Swaptions;
use crate::quotes::bootstrap::Bootstrap;
use crate::quotes::index::{Fixings, Index};
use crate::quotes::{Curve, HullWhite, Rates};
use crate::time::Time;

/// What a curve was made from.
#[derive(Clone)]
pub struct CurveInputs {
    /// The currency that the curve discounts, or whose curve discounts its quotes.
    pub currency: usize,
    /// The name of each node, in their order.
    pub labels: Arc<[Time]>,
    pub quotes: Option<Bootstrap>,
}

/// What the volatility of a currency's short rate was made from.
#[derive(Clone)]
pub struct ShortRateInputs {
    /// The name of each step, in their order.
    pub labels: Arc<[Time]>,
    pub quotes: Option<Swaptions>,
}

/// The rates of a market that was given whole, beyond each currency's own curve and short rate.
#[derive(Clone, Default)]
pub struct RateInputs {
    pub curves: Vec<CurveInputs>,
    pub projections: Vec<(Index, Curve)>,
    pub fixings: Arc<Vec<(Index, Fixings)>>,
    /// For each currency, if it has a short rate.
    pub short_rates: Vec<Option<ShortRateInputs>>,
}

impl MarketData {
    pub fn rates_of(&self, currency: usize) -> Result<&Rates> {
        match &*self.currencies[currency] {
            Currency::ShortRate(rates) => Ok(rates),
            Currency::Wishart(_) => Err(lacks("a curve or a Hull-White rate")),
        }
    }

    /// Every curve, by its number.
    pub fn curves(&self) -> Result<Vec<Curve>> {
        let own = (0..self.currencies.len()).map(|currency| Ok(self.rates_of(currency)?.curve()));
        own.chain(self.inputs.projections.iter().map(|(_, curve)| Ok(curve.clone()))).collect()
    }

    /// The name of the currency or the index that a curve belongs to.
    pub fn curve_name(&self, curve: usize) -> String {
        match curve.checked_sub(self.currencies.len()) {
            Some(place) => self.inputs.projections[place].0.to_string(),
            None => self.currencies.names()[curve].clone(),
        }
    }

    /// The number of the curve that projects an index of this currency.
    pub fn projection(&self, index: Index, currency: usize) -> usize {
        let own = self.inputs.projections.iter().position(|(own, _)| *own == index);
        own.map_or(currency, |place| self.currencies.len() + place)
    }

    /// The numbers of the curves that project the indices of a currency's swaption quotes.
    pub fn curves_of_swaptions(&self, currency: usize) -> impl Iterator<Item = usize> {
        let quotes = self.inputs.short_rates[currency].iter().flat_map(|own| &own.quotes);
        quotes.flat_map(|own| own.indices()).map(move |index| self.projection(index, currency))
    }

    /// Refuses the trade `at` if a currency cannot be discounted up to `end`, or has no pair in the list at `pairs`.
    pub fn check_currency(
        &self,
        currency: usize,
        end: f64,
        pairs: Pointer,
        at: &Field,
    ) -> Checked<()> {
        let discount = at.work(|_| self.rates_of(currency))?.discount(end);
        at.require(
            (1.0 / LARGEST..=LARGEST).contains(&discount),
            format_args!("is too far out for its curve: the discount factor is {} (rates are decimals: 0.05 is 5%)", Shown(discount)),
        )?;
        let names = self.currencies.names();
        at.of_input(&pairs).require(
            self.exchange_rate(currency).is_some(),
            format_args!(
                "needs the pair of {} and {}, since a trade rests on the first of those",
                quoted(&names[currency]),
                quoted(&names[0])
            ),
        )
    }

    pub fn fixings(&self, index: Index) -> Option<&Fixings> {
        self.inputs.fixings.iter().find(|(own, _)| *own == index).map(|(_, fixings)| fixings)
    }

    /// The value of a unit of a currency in the first one, if the market has their pair.
    pub fn exchange_rate(&self, currency: usize) -> Option<f64> {
        if currency == 0 {
            return Some(1.0);
        }
        let (pair, power) = self.pair_of(currency)?;
        let spot = self.assets[pair].forwards.spot();
        Some(if power > 0.0 { spot } else { spot.recip() })
    }

    /// Bootstraps the curves of a currency's indices again, on its own curve.
    pub(super) fn refit_projections(&mut self, currency: usize, context: &Context) -> Result<()> {
        let discount = self.rates_of(currency)?.curve();
        let RateInputs { curves, projections, .. } = Arc::make_mut(&mut self.inputs);
        for (inputs, (_, curve)) in curves[self.currencies.len()..].iter().zip(projections) {
            if let Some(quotes) = inputs.quotes.as_ref().filter(|_| inputs.currency == currency) {
                *curve = quotes.solve(Some(&discount), context)?;
            }
        }
        Ok(())
    }

    /// Fits a currency's short rate to its swaptions, if it has any.
    pub(super) fn refit_short_rate(&mut self, currency: usize) -> Result<()> {
        let Some(ShortRateInputs { quotes: Some(quotes), .. }) = &self.inputs.short_rates[currency]
        else {
            return Ok(());
        };
        let curves = self.curves()?;
        let projection = |index| curves[self.projection(index, currency)].clone();
        let noise = quotes.fit(
            self.rates_of(currency)?.noise.mean_reversion,
            &curves[currency],
            &projection,
        )?;
        self.set_noise(currency, noise);
        Ok(())
    }

    pub(super) fn set_noise(&mut self, currency: usize, noise: HullWhite) {
        if let Currency::ShortRate(rates) = self.currencies.get_mut(currency) {
            rates.noise = noise;
        }
    }
}

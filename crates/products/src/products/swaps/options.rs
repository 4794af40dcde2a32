//! Swaptions, caps and floors under the Hull-White model of their currency.

use super::swap::{DatedSwap, RateMarket};
use crate::base::{Context, Error, Pointer, Result};
use crate::engines::bermudan;
use crate::math::Estimate;
use crate::models::hull_white::{Deflated, WIDEST_LOADING};
use crate::quotes::leg::Coupon;
use crate::quotes::{Claim, OptionType, black};
use crate::time::Date;

#[derive(Clone)]
pub struct Swaption {
    /// The periods that can still be entered, all in one currency.
    pub swap: DatedSwap,
    /// The dates that have not lapsed, in order.
    pub exercise_dates: Vec<Date>,
    /// Whether an exercise enters the swap, and does not pay its value.
    pub is_physical: bool,
}

#[derive(Clone)]
pub struct Cap {
    pub option: OptionType,
    /// One leg, which receives the index less the strike.
    pub swap: DatedSwap,
}

impl Swaption {
    /// The time of the last payment.
    pub fn horizon(&self, market: &RateMarket) -> f64 {
        self.swap.end().unwrap_or(market.today).years_from(market.today) - market.elapsed
    }

    /// Each date on which something can still be entered, with its time and what it gives. `pointer` is the trade's.
    pub fn exercises(
        &self,
        market: &RateMarket,
        pointer: Pointer,
        context: &Context,
    ) -> Result<Vec<(Date, (f64, Deflated))>> {
        let RateMarket { today, elapsed, .. } = *market;
        let years = |date: Date| date.years_from(today) - elapsed;
        let currency = self.swap.legs[0].currency;
        let model = &market.data.rates_of(currency)?.noise;
        let coupons = || {
            self.swap
                .legs
                .iter()
                .flat_map(|leg| leg.leg.coupons.iter().map(move |coupon| (leg, coupon)))
        };
        let horizon = self.horizon(market);
        let exercise = |&date: &Date| {
            context.poll()?;
            let entered = coupons().filter(|(_, coupon)| coupon.period.start >= date);
            let flows = entered.filter_map(|(leg, coupon)| {
                Some((leg.leg.flow(coupon, today).after(elapsed)?, market.curves_of(leg)))
            });
            let time = years(date);
            let flows = Deflated::new(flows, [time, horizon], model)
                .scaled(model.variance([0.0, time]).sqrt());
            if flows.widest_loading() > WIDEST_LOADING {
                let detail =
                    "is too long for the short rate's volatility (0.01 is 100 basis points)";
                return Err(Error::invalid(pointer, detail));
            }
            Ok((date, (time, flows)))
        };
        let mut exercises: Vec<_> = self
            .exercise_dates
            .iter()
            .filter(|&&date| years(date) >= 0.0)
            .map(exercise)
            .collect::<Result<_>>()?;
        exercises.retain(|(_, (_, flows))| flows.gross > 0.0);
        Ok(exercises)
    }

    /// The value in the first currency.
    pub fn value(
        &self,
        market: &RateMarket,
        pointer: Pointer,
        context: &Context,
    ) -> Result<Estimate> {
        let currency = self.swap.legs[0].currency;
        let model = &market.data.rates_of(currency)?.noise;
        let exercises = Vec::from_iter(
            self.exercises(market, pointer, context)?.into_iter().map(|(_, own)| own),
        );
        let value = match &exercises[..] {
            [] => Estimate::default(),
            [(_, flows)] => flows.option(),
            _ => bermudan::price(exercises, model, context)?,
        };
        Ok(value * market.exchange_rates[currency])
    }
}

impl Cap {
    /// The value in the first currency. The growth over each period is lognormal, so each has Black's formula.
    pub fn value(&self, market: &RateMarket) -> Result<Estimate> {
        let today = market.today;
        let own = &self.swap.legs[0];
        let model = &market.data.rates_of(own.currency)?.noise;
        let caplet = |coupon: &Coupon| {
            let Some(flow) = own.leg.flow(coupon, today).after(market.elapsed) else {
                return Estimate::default();
            };
            let [certain, projected] = flow.values(market.curves_of(own));
            let [start, end] = flow.span;
            let term_rate = own.leg.index.filter(|index| index.months().is_some());
            let fixing = term_rate
                .map_or(start, |index| {
                    index.fixing_date(coupon.period.start).years_from(today) - market.elapsed
                })
                .max(0.0);
            let loading =
                (-model.mean_reversion * (start - fixing)).exp() * model.duration(end - start);
            // An overnight rate keeps moving until its period ends.
            let within = if term_rate.is_some() {
                0.0
            } else {
                model.variance_of_integral(flow.span.map(|time| time.max(0.0)))
            };
            let claim = Claim::european(self.option, -certain);
            if projected == 0.0 {
                return Estimate::new(self.option.payoff(0.0, -certain), 0.0)
                    .widened(1e-12 * certain.abs());
            }
            let variance = loading * loading * model.variance([0.0, fixing]) + within;
            black::value(claim, projected, 1.0, variance.sqrt())
                .price
                .widened(16.0 * f64::EPSILON * projected)
        };
        Ok(own.leg.coupons.iter().map(caplet).sum::<Estimate>()
            * market.exchange_rates[own.currency])
    }
}

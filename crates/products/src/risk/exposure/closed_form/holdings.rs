//! Trades in closed form, reduced to lognormal parts and to options on those.

use std::iter::zip;

use crate::base::{Context, Result};
use crate::engines::Trade;
use crate::engines::grid::{self, Payoff};
use crate::engines::swap::Swap;
use crate::math::sorted_distinct;
use crate::models::hull_white::Deflated;
use crate::products::swaps::{self, RateMarket, SwapLeg};
use crate::quotes::leg::{Coupon, Flow};
use crate::risk::exposure::Dynamics;
use crate::risk::exposure::account::SAME_TIME;

/// The series that values bonds loses precision if a bond's log has a standard deviation above this.
pub const MAX_BOND_DEVIATION: f64 = 4.0;

#[derive(Clone)]
pub enum ClosedForm {
    SwapInYears(Swap),
    OnRates(swaps::Contract),
    /// A forward or cash, or an option if the asset is lognormal.
    OnAsset(usize, grid::Flow),
}

/// A part of a payment.
#[derive(Clone, Copy)]
pub struct Part {
    pub currency: usize,
    /// Its value today, in the first currency.
    pub value: f64,
    pub payment: f64,
    /// It counts in the exposure at the times before this.
    pub end: f64,
    pub kind: Kind,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Certain,
    Floating(Floating),
    /// The price of an asset that is no pair.
    Asset(usize),
}

/// The growth of an index over a period.
#[derive(Clone, Copy)]
pub struct Floating {
    /// When a term rate fixes, or an overnight rate starts to compound.
    pub fixing: f64,
    pub span: [f64; 2],
    pub is_compounded: bool,
    /// The number of the curve that projects it.
    pub curve: usize,
}

/// Pays `quantity` times the sum of two parts, if that is positive. The first part is positive and the second negative.
pub struct Exchange {
    pub parts: [Part; 2],
    pub quantity: f64,
    /// The asset or the pair, unless it is a caplet.
    pub asset: Option<usize>,
}

pub struct Swaption {
    /// Its values are in units of this bond. That bond's `value` is the size of the position, in the first currency.
    pub numeraire: Part,
    /// Each rising exercise time, with all that it gives.
    pub exercises: Vec<(f64, Deflated)>,
    /// If it is settled physically, the parts that each exercise gives and the next does not.
    pub tranches: Vec<Vec<Part>>,
}

#[derive(Default)]
pub struct Holdings {
    pub parts: Vec<Part>,
    pub options: Vec<Exchange>,
    pub swaptions: Vec<Swaption>,
}

impl ClosedForm {
    pub fn is_swaption(&self) -> bool {
        matches!(self, Self::OnRates(swaps::Contract::Swaption(_)))
    }

    pub fn asset(&self) -> Option<usize> {
        if let Self::OnAsset(asset, _) = *self { Some(asset) } else { None }
    }
}

impl Part {
    /// A part of a swap, which no longer counts on the day that it is paid.
    fn of_swap(currency: usize, value: f64, payment: f64, kind: Kind) -> Self {
        Self { currency, value, payment, end: payment - SAME_TIME, kind }
    }

    fn times(self, factor: f64) -> Self {
        Self { value: factor * self.value, ..self }
    }

    /// Its growth, unless the currency's rate is known.
    pub fn floating(&self, dynamics: &Dynamics) -> Option<Floating> {
        let Kind::Floating(own) = self.kind else { return None };
        dynamics.factors.rate(self.currency).map(|_| own)
    }
}

/// The certain and the projected part of a flow, unless it has been paid.
fn parts_of(
    flow: Flow,
    coupon: Option<&Coupon>,
    leg: &SwapLeg,
    market: &RateMarket,
) -> Option<[Part; 2]> {
    let flow = flow.after(market.elapsed)?;
    let term_rate = leg.leg.index.filter(|index| index.months().is_some()).zip(coupon);
    let fixing = term_rate.map_or(flow.span[0], |(index, coupon)| {
        index.fixing_date(coupon.period.start).years_from(market.today) - market.elapsed
    });
    let floating = Floating {
        fixing,
        span: flow.span,
        is_compounded: term_rate.is_none(),
        curve: leg.projection,
    };
    let [certain, projected] = flow.values(market.curves_of(leg));
    let part = |value: f64, kind| {
        Part::of_swap(leg.currency, value * market.exchange_rates[leg.currency], flow.payment, kind)
    };
    Some([part(certain, Kind::Certain), part(projected, Kind::Floating(floating))])
}

/// Each coupon of a leg that is still to be paid, with its parts.
fn coupons<'a>(
    leg: &'a SwapLeg,
    market: &'a RateMarket,
) -> impl Iterator<Item = (&'a Coupon, [Part; 2])> {
    let with_parts =
        |own| Some((own, parts_of(leg.leg.flow(own, market.today), Some(own), leg, market)?));
    leg.leg.coupons.iter().filter_map(with_parts)
}

impl Holdings {
    pub fn of(
        trades: &[Trade<ClosedForm>],
        dynamics: &Dynamics,
        context: &Context,
    ) -> Result<Self> {
        let mut holdings = Self::default();
        let has_dates = trades.iter().any(|trade| matches!(trade.contract, ClosedForm::OnRates(_)));
        let market = has_dates
            .then(|| RateMarket::new(&dynamics.data, dynamics.today, dynamics.elapsed))
            .transpose()?;
        for trade in trades {
            context.poll()?;
            match (&trade.contract, &market) {
                (ClosedForm::SwapInYears(swap), _) => {
                    holdings.add_swap_in_years(swap, trade.quantity, dynamics)
                }
                (&ClosedForm::OnAsset(asset, flow), _) => {
                    holdings.add_flow(asset, flow, trade.quantity, dynamics)
                }
                (ClosedForm::OnRates(own), Some(market)) => {
                    holdings.add_on_rates(&trade.with_contract(own), market, context)?
                }
                (ClosedForm::OnRates(_), None) => {}
            }
        }
        holdings.parts.retain(|part| part.value != 0.0);
        Ok(holdings)
    }

    fn add_swap_in_years(&mut self, swap: &Swap, quantity: f64, dynamics: &Dynamics) {
        let discount =
            |time: f64| quantity * swap.notional * dynamics.rates[0].discount(time.max(0.0));
        for period in 1..=swap.schedule.count() {
            let span @ [start, end] = [period - 1, period].map(|k| swap.schedule.time(k));
            let accrual = swap.schedule.accrual(period);
            let certain =
                |amount: f64| Part::of_swap(0, amount * discount(end), end, Kind::Certain);
            match swap.fixing.filter(|_| period == 1) {
                Some(fixing) => self.parts.push(certain((fixing - swap.fixed_rate) * accrual)),
                None => {
                    let growth = Kind::Floating(Floating {
                        fixing: start,
                        span,
                        is_compounded: false,
                        curve: 0,
                    });
                    self.parts.extend([
                        certain(-1.0 - swap.fixed_rate * accrual),
                        Part::of_swap(0, discount(start), end, growth),
                    ]);
                }
            }
        }
    }

    /// A forward or an option counts on its expiry. What a pair delivers is cash in its other currency.
    fn add_flow(&mut self, asset: usize, flow: grid::Flow, quantity: f64, dynamics: &Dynamics) {
        let (own, payment) = (&dynamics.data.assets[asset], flow.time - dynamics.elapsed);
        if payment < 0.0 {
            return;
        }
        let cash = |currency: usize| Part {
            currency,
            value: dynamics.exchange_rate(currency) * dynamics.rates[currency].discount(payment),
            payment,
            end: payment + SAME_TIME,
            kind: Kind::Certain,
        };
        let money = cash(own.currency);
        let delivered = own.foreign.map_or_else(
            || Part {
                kind: Kind::Asset(asset),
                ..money.times(own.forwards.at_expiry(payment).forward)
            },
            cash,
        );
        let quantity = quantity * flow.quantity;
        match flow.payoff {
            Payoff::Option { option, strike } => {
                self.add_option(
                    [delivered, money.times(-strike)].map(|part| part.times(option.sign())),
                    quantity,
                    Some(asset),
                );
            }
            Payoff::Forward { strike } => self
                .parts
                .extend([delivered, money.times(-strike)].map(|part| part.times(quantity))),
            Payoff::Cash => self.parts.push(money.times(quantity)),
            Payoff::OnTouch => {}
        }
    }

    fn add_option(&mut self, mut parts: [Part; 2], quantity: f64, asset: Option<usize>) {
        parts.sort_by(|a, b| b.value.total_cmp(&a.value));
        if parts[1].value >= 0.0 {
            self.parts.extend(parts.map(|part| part.times(quantity)));
        } else if parts[0].value > 0.0 && quantity != 0.0 {
            self.options.push(Exchange { parts, quantity, asset });
        }
    }

    fn add_on_rates(
        &mut self,
        trade: &Trade<&swaps::Contract>,
        market: &RateMarket,
        context: &Context,
    ) -> Result<()> {
        let legs = &trade.contract.swap().legs;
        let all_coupons = || legs.iter().flat_map(|leg| coupons(leg, market));
        let held = |part: Part| part.times(trade.quantity);
        match trade.contract {
            swaps::Contract::Swap(_) => {
                let exchanges = legs.iter().flat_map(|leg| {
                    leg.exchange_flows(market.today)
                        .filter_map(|flow| parts_of(flow, None, leg, market))
                });
                self.parts.extend(
                    all_coupons()
                        .map(|(_, parts)| parts)
                        .chain(exchanges)
                        .flatten()
                        .filter(|part| part.value != 0.0)
                        .map(held),
                );
            }
            swaps::Contract::Cap(cap) => {
                for (_, parts) in all_coupons() {
                    self.add_option(
                        parts.map(|part| part.times(cap.option.sign())),
                        trade.quantity,
                        None,
                    );
                }
            }
            swaps::Contract::Swaption(own) => {
                let (dates, exercises): (Vec<_>, Vec<_>) =
                    own.exercises(market, trade.pointer, context)?.into_iter().unzip();
                let mut tranches = vec![Vec::new(); if own.is_physical { dates.len() } else { 0 }];
                for (coupon, parts) in all_coupons() {
                    let last =
                        dates.partition_point(|&date| date <= coupon.period.start).checked_sub(1);
                    if let Some(tranche) = last.and_then(|last| tranches.get_mut(last)) {
                        tranche
                            .extend(parts.into_iter().map(held).filter(|part| part.value != 0.0));
                    }
                }
                let currency = legs[0].currency;
                let numeraire = held(Part::of_swap(
                    currency,
                    market.exchange_rates[currency],
                    own.horizon(market),
                    Kind::Certain,
                ));
                self.swaptions.extend((!exercises.is_empty()).then_some(Swaption {
                    numeraire,
                    exercises,
                    tranches,
                }));
            }
        }
        Ok(())
    }

    /// Every part, also those of options and of what swaptions can become.
    pub fn all_parts(&self) -> impl Iterator<Item = &Part> + Clone {
        let of_swaptions = self.swaptions.iter().flat_map(|own| own.tranches.iter().flatten());
        self.parts.iter().chain(self.options.iter().flat_map(|own| &own.parts)).chain(of_swaptions)
    }

    /// The sum of the sizes of all parts.
    pub fn gross(&self) -> f64 {
        let of_option =
            |own: &Exchange| own.quantity.abs() * (own.parts[0].value - own.parts[1].value);
        let of_swaption = |own: &Swaption| own.numeraire.value.abs() * own.exercises[0].1.gross;
        let sizes = self.parts.iter().map(|part| part.value.abs());
        sizes
            .chain(self.options.iter().map(of_option))
            .chain(self.swaptions.iter().map(of_swaption))
            .sum()
    }

    pub fn exercise_times(&self) -> impl Iterator<Item = f64> + Clone {
        self.swaptions.iter().flat_map(|own| own.exercises.iter().map(|&(time, _)| time))
    }

    pub fn expiries_on_assets(&self) -> impl Iterator<Item = f64> + Clone {
        self.all_parts().filter(|part| part.end > part.payment).map(|part| part.payment)
    }

    /// The times whose rates the coupons need, and the longest time from one of those to its payment.
    pub fn fixings(&self, dynamics: &Dynamics) -> (Vec<f64>, f64) {
        let floating = self.all_parts().filter_map(|part| Some((part, part.floating(dynamics)?)));
        let longest =
            floating.clone().map(|(part, own)| part.payment - own.fixing).fold(0.0, f64::max);
        let times =
            floating.flat_map(|(_, own)| zip([own.fixing, own.span[1]], [true, own.is_compounded]));
        (sorted_distinct(times.filter_map(|(time, is_needed)| is_needed.then_some(time))), longest)
    }
}

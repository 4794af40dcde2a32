//! The derivatives of one netting set's adjustments by its values and its payments, along a wide block of paths.

use std::collections::BTreeMap;
use std::iter::zip;

use super::{Adjustment, HistorySlopes};
use crate::math::elementary::exp;
use crate::math::simd::{WIDTH, WideBlock, map_in_place, update};
use crate::risk::exposure::account::{Account, SAME_TIME};
use crate::risk::exposure::closed_form::{Pass, Slopes, Valued};
use crate::risk::exposure::history::{History, Variable};
use crate::risk::exposure::margin::Margin;
use crate::risk::exposure::{ONES, Run, ZEROS, accumulate};

/// A number for the exposure, and one for the negative exposure.
type Sides = [WideBlock; 2];

/// The exposures at one date, and their derivatives.
struct Exposed {
    exposures: Sides,
    by_value: Sides,
    by_payment: BTreeMap<usize, Sides>,
}

impl Exposed {
    fn new(margin: Margin, account: &Account, valued: &Valued) -> Self {
        let mut found =
            Self { exposures: [ZEROS; 2], by_value: [ZEROS; 2], by_payment: BTreeMap::new() };
        let (balance, collateral) = (&margin.balance(account), margin.collateral);
        let paid_by =
            |time: f64| valued.payments.partition_point(|own| own.time <= time + SAME_TIME);
        let slope = &mut { ZEROS };
        for (weight, made_by) in margin.terms(account) {
            let owed = &margin.owed(account, made_by);
            for (index, side) in [1.0, -1.0].into_iter().enumerate() {
                update!(slope, |owed, balance| collateral.exposure(side, owed, balance));
                accumulate(&mut found.exposures[index], weight, slope);
                map_in_place(slope, |exposure, _| if exposure > 0.0 { weight * side } else { 0.0 });
                accumulate(&mut found.by_value[index], 1.0, slope);
                for (sign, end) in Account::periods_owed(margin.span[1], made_by) {
                    for payment in paid_by(end - collateral.margin_period)..paid_by(end) {
                        accumulate(
                            &mut found.by_payment.entry(payment).or_insert([ZEROS; 2])[index],
                            sign,
                            slope,
                        );
                    }
                }
            }
        }
        found
    }
}

pub fn pass_back(
    run: &Run,
    adjustments: &[Adjustment],
    history: &History,
    by_history: &mut HistorySlopes,
    slopes: &mut Slopes,
) {
    let Run { pricer, schedule, .. } = run;
    let (set, rates, valued) =
        (&pricer.set, &pricer.dynamics.rates[0], &*run.scenarios[0].valued[0]);
    let interest = pricer.dynamics.factors.column(Variable::Integral(0));
    let pass = &mut Pass { history, by_history, slopes };
    let mut account = Account::default();
    let mut seeds = vec![ZEROS; adjustments.len()];
    for (index, &stop) in schedule.stops.iter().enumerate() {
        valued
            .payments_at(index, history)
            .for_each(|(time, amount)| account.receive(time, &amount));
        let Some(observation) = stop.observation else { continue };
        account.value = ZEROS;
        valued.add_to(observation, history, &mut account.value);
        account.make_call(stop, set.collateral);
        let Some(date) = stop.date.filter(|&date| date > 0) else { continue };
        let margin = Margin::new(set, schedule.span(date));
        account.forget(schedule.calls[date], margin.earliest_payment());
        let Exposed { exposures, mut by_value, by_payment } =
            Exposed::new(margin, &account, valued);

        let discount = &mut { ONES };
        if let Some(integral) = interest.map(|column| &history.rows[index][column]) {
            update!(discount, |integral| exp(-integral));
        }
        let per_path = rates.discount(stop.time) * WIDTH as f64 / run.simulation.paths as f64;
        let weights = set.weights(rates, margin.span);
        let sow = |[positive, negative]: &Sides, seeds: &mut [WideBlock]| {
            for (seed, adjustment) in zip(seeds, adjustments) {
                let [a, b] = adjustment.weights(&weights).map(|weight| weight * per_path);
                update!(seed, |discount, positive, negative| discount
                    * (a * positive + b * negative));
            }
        };
        if let Some(column) = interest {
            sow(&exposures, &mut seeds);
            seeds.iter().enumerate().for_each(|(measure, seed)| {
                pass.by_history.add_column([index, column], measure, -1.0, seed)
            });
        }
        for (&payment, sides) in &by_payment {
            sow(sides, &mut seeds);
            valued.pass_back_payment(payment, &seeds, pass);
        }
        if set.collateral.is_agreed {
            let (mut by_called, called) = (by_value, &account.call().value);
            for (side, own) in zip([1.0, -1.0], &mut by_called) {
                update!(own, |called| -own * margin.collateral.slope_held(side, called));
            }
            if schedule.calls[date] == observation {
                zip(&mut by_value, &by_called).for_each(|(own, more)| accumulate(own, 1.0, more));
            } else {
                sow(&by_called, &mut seeds);
                valued.pass_back(schedule.calls[date], &seeds, pass);
            }
        }
        sow(&by_value, &mut seeds);
        valued.pass_back(observation, &seeds, pass);
    }
}

//! Trades in closed form along a wide block of paths.

use std::collections::VecDeque;
use std::iter::zip;

use super::valued::Valued;
use crate::math::simd::{WideBlock, update};
use crate::risk::exposure::account::JUST_AFTER;
use crate::risk::exposure::history::History;
use crate::risk::exposure::schedule::{Schedule, Stop};
use crate::risk::exposure::{ONES, ZEROS};

pub struct Held {
    /// The value at the last observation.
    pub now: WideBlock,
    /// The payments of the last step, in order of time, if collateral depends on them.
    pub paid: Vec<(f64, WideBlock)>,
    /// Earlier values that collateral still depends on, with their observations.
    earlier: VecDeque<(usize, WideBlock)>,
    /// For each swaption and each of its exercises so far, 1 on the paths where it has been exercised by then.
    exercised: Vec<Vec<WideBlock>>,
}

impl Valued {
    /// Today's value.
    pub fn today(&self) -> f64 {
        Held::new(self).value(self, 0, &History::default())[0]
    }

    /// The time and the amount of each payment whose amount is read at a stop.
    pub fn payments_at(
        &self,
        stop: usize,
        history: &History,
    ) -> impl Iterator<Item = (f64, WideBlock)> {
        self.paid_at(stop).iter().map(move |own| {
            let mut amount = ZEROS;
            own.terms.add_to(history, &mut amount);
            (own.time, amount)
        })
    }
}

impl Held {
    pub fn new(valued: &Valued) -> Self {
        Self {
            now: ZEROS,
            paid: Vec::new(),
            earlier: VecDeque::new(),
            exercised: vec![Vec::new(); valued.swaptions.len()],
        }
    }

    /// The value when the collateral of the last date was called.
    pub fn called(&self) -> &WideBlock {
        self.earlier.front().map_or(&self.now, |(_, value)| value)
    }

    fn value(&self, valued: &Valued, observation: usize, history: &History) -> WideBlock {
        let mut value = ZEROS;
        let total = &mut value;
        valued.add_to(observation, history, total);
        for (swaption, exercised) in zip(&valued.swaptions, &self.exercised) {
            if let Some(table) = swaption.values.get(observation) {
                let (own, gone) = (&table.on(history), exercised.last().unwrap_or(&ZEROS));
                update!(total, |own, gone| total + (1.0 - gone) * own);
            }
            for (tranche, entered) in zip(&swaption.tranches, entered(exercised)) {
                let own = &mut { ZEROS };
                tranche.add_to(observation, history, own);
                update!(total, |own, entered| total + entered * own);
            }
        }
        value
    }

    /// Values the trades at a stop, and then lets swaptions be exercised.
    pub fn pass(&mut self, valued: &Valued, stop: Stop, history: &History, schedule: &Schedule) {
        self.paid.clear();
        let Some(index) = stop.of_timeline else { return };
        if let Some(observation) = stop.observation {
            self.now = self.value(valued, observation, history);
            self.earlier.extend(stop.is_called_on.then_some((observation, self.now)));
            if let Some(call) = stop.date.map(|date| schedule.calls[date]) {
                while self.earlier.pop_front_if(|(kept, _)| *kept < call).is_some() {}
            }
        }
        self.paid.extend(valued.payments_at(index, history));
        for (swaption, exercised) in zip(&valued.swaptions, &mut self.exercised) {
            let mut pay = |time: f64, mut amount: WideBlock, share: &WideBlock| {
                let own = &mut amount;
                update!(own, |share| own * share);
                self.paid
                    .insert(self.paid.partition_point(|&(other, _)| other <= time), (time, amount));
            };
            while let Some(decision) =
                swaption.exercises.get(exercised.len()).filter(|own| own.stop == index)
            {
                let (gain, before) =
                    (&decision.gain.read(history), exercised.last().unwrap_or(&ZEROS));
                let now = &mut { ONES };
                update!(now, |gain, before| if gain > 0.0 { 1.0 - before } else { 0.0 });
                if let Some(cash) = decision.cash.as_ref().filter(|_| schedule.follows_payments) {
                    pay(stop.time + JUST_AFTER, cash.on(history), now);
                }
                update!(now, |before| now + before);
                exercised.push(*now);
            }
            for (tranche, entered) in zip(&swaption.tranches, entered(exercised)) {
                tranche
                    .payments_at(index, history)
                    .for_each(|(time, amount)| pay(time, amount, entered));
            }
        }
    }
}

/// For each tranche of a swaption, 1 on the paths where it has been entered.
fn entered(exercised: &[WideBlock]) -> impl Iterator<Item = &WideBlock> {
    exercised.iter().chain(exercised.last().into_iter().cycle())
}

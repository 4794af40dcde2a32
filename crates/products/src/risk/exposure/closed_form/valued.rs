//! Some trades in closed form, ready to be valued at each observation and to make their payments.

use std::collections::BTreeMap;

use super::exponents::Setting;
use super::holdings::{Exchange, Holdings, Kind, Part};
use super::option::Black;
use super::series::Series;
use super::swaption::Exercisable;
use crate::base::{Context, Result, parallel};
use crate::engines::Trade;
use crate::math::simd::WideBlock;
use crate::risk::exposure::account::SAME_TIME;
use crate::risk::exposure::history::{Exponent, History};
use crate::risk::exposure::{ClosedForm, Dynamics, Fineness, Schedule};

/// Up to this many running coupons are each valued for themselves.
const FEW: usize = 8;

pub struct Valued {
    pub(super) parts: Vec<Part>,
    pub(super) options: Vec<Exchange>,
    /// One for each currency that has parts.
    pub(super) series: Vec<Series>,
    /// All that is in no series, by observation.
    pub(super) others: Vec<Terms>,
    /// In order of time, if collateral depends on them.
    pub payments: Vec<Payment>,
    pub(super) swaptions: Vec<Exercisable>,
    /// The sum of the sizes of all parts.
    pub gross: f64,
    /// Whether a coarser setting would give other values.
    pub is_approximate: bool,
}

pub struct Payment {
    /// When it is booked, and the stop at which its amount is read.
    pub time: f64,
    pub stop: usize,
    pub(super) terms: Terms,
}

/// Some parts and options at one stop.
pub struct Terms {
    /// The time up to which today's values grow by the first currency's curve, and that growth.
    pub time: f64,
    pub scale: f64,
    pub lognormals: Vec<Lognormal>,
    pub options: Vec<Black>,
}

/// Parts that move alike, under the mean of their exponents.
pub struct Lognormal {
    pub value: f64,
    pub exponent: Exponent,
    pub parts: Vec<usize>,
}

/// The indices of some parts and of some options.
type Members = [Vec<usize>; 2];

impl Valued {
    /// Contributions add up only if no coupons are merged.
    pub fn new(
        trades: &[Trade<ClosedForm>],
        dynamics: &Dynamics,
        schedule: &Schedule,
        fineness: Fineness,
        merges_coupons: bool,
        context: &Context,
    ) -> Result<Self> {
        let setting = Setting::new(dynamics, schedule, fineness, merges_coupons);
        Self::of(Holdings::of(trades, dynamics, context)?, &setting, context)
    }

    /// Each trade for itself.
    pub fn each(
        trades: &[Trade<ClosedForm>],
        dynamics: &Dynamics,
        schedule: &Schedule,
        context: &Context,
    ) -> Result<Vec<Self>> {
        let setting = &Setting::new(dynamics, schedule, Fineness::Fine, false);
        parallel::try_map(trades.chunks(1), |trade| {
            Self::of(Holdings::of(trade, dynamics, context)?, setting, context)
        })
    }

    pub(super) fn of(holdings: Holdings, setting: &Setting, context: &Context) -> Result<Self> {
        let floats = holdings.all_parts().any(|part| part.floating(setting.dynamics).is_some());
        let gross = holdings.gross();
        let Holdings { parts, options, swaptions } = holdings;
        let times = &setting.schedule.observations;
        let counted = |part: &Part| times.partition_point(|&time| time < part.end);
        let mut by_currency = BTreeMap::<usize, Vec<usize>>::new();
        let mut members = vec![Members::default(); times.len()];
        for (index, part) in context.while_wanted(parts.iter().enumerate()) {
            let first = if let Kind::Asset(_) = part.kind {
                0
            } else {
                by_currency.entry(part.currency).or_default().push(index);
                setting.observations_in_series(part)
            };
            members[first..counted(part)].iter_mut().for_each(|own| own[0].push(index));
        }
        for (index, option) in context.while_wanted(options.iter().enumerate()) {
            members[..counted(&option.parts[0])].iter_mut().for_each(|own| own[1].push(index));
        }
        let mut valued = Self {
            series: by_currency
                .iter()
                .map(|(&currency, own)| Series::new(currency, &parts, own, setting))
                .collect(),
            parts,
            options,
            others: Vec::new(),
            payments: Vec::new(),
            is_approximate: !swaptions.is_empty() || (floats && setting.timeline.merges_fixings),
            swaptions: parallel::try_map(swaptions, |own| Exercisable::new(own, setting, context))?,
            gross,
        };
        valued.is_approximate |=
            floats && setting.alike > 0.0 && members.iter().any(|own| own[0].len() > FEW);
        for ((members, &stop), &time) in members.iter().zip(&setting.observed).zip(times) {
            context.poll()?;
            valued.others.push(valued.terms(members, stop, time, setting));
        }
        if setting.schedule.follows_payments {
            valued.payments = valued.all_payments(setting, context)?;
        }
        Ok(valued)
    }

    fn terms(
        &self,
        [parts, options]: &Members,
        stop: usize,
        time: f64,
        setting: &Setting,
    ) -> Terms {
        let alike = if parts.len() > FEW { setting.alike } else { 0.0 };
        let cell =
            |years: f64| if alike > 0.0 { (years / alike).round() as u64 } else { years.to_bits() };
        let key = |part: &Part| match (part.floating(setting.dynamics), part.kind) {
            (Some(own), _) => {
                let kind = 1 + u8::from(own.is_compounded) + 2 * u8::from(part.value > 0.0);
                (
                    part.currency,
                    kind,
                    [part.payment, own.span[1] - own.span[0], own.span[1] - own.fixing].map(cell),
                )
            }
            (None, Kind::Asset(asset)) => (asset, 5, [0; 3]),
            (None, _) => (part.currency, 0, [0; 3]),
        };
        let mut keyed = Vec::from_iter(parts.iter().map(|&part| (key(&self.parts[part]), part)));
        keyed.sort_unstable();
        let lognormal = |same: &[(_, usize)]| {
            let members = || same.iter().map(|&(_, part)| &self.parts[part]);
            let gross: f64 = members().map(|part| part.value.abs()).sum();
            let mut exponent = Exponent::default();
            members().for_each(|part| {
                setting.add_part(part, stop, part.value.abs() / gross, &mut exponent)
            });
            Lognormal {
                value: members().map(|part| part.value).sum(),
                exponent,
                parts: same.iter().map(|own| own.1).collect(),
            }
        };
        Terms {
            time,
            scale: setting.growth(time),
            lognormals: keyed.chunk_by(|a, b| a.0 == b.0).map(lognormal).collect(),
            options: options
                .iter()
                .map(|&option| Black::new(option, &self.options[option], stop, setting))
                .collect(),
        }
    }

    /// What counts on the day that it is paid is booked just after it.
    fn all_payments(&self, setting: &Setting, context: &Context) -> Result<Vec<Payment>> {
        let of_options = self.options.iter().map(|option| &option.parts[0]);
        let mut by_time = BTreeMap::<i64, (&Part, Members)>::new();
        for (list, parts) in
            [Vec::from_iter(&self.parts), of_options.collect()].into_iter().enumerate()
        {
            for (index, part) in parts.into_iter().enumerate() {
                by_time
                    .entry((part.end / SAME_TIME).round() as i64)
                    .or_insert((part, Members::default()))
                    .1[list]
                    .push(index);
            }
        }
        let payment = |(part, members): (&Part, Members)| {
            let stop = setting.timeline.stop_from(part.payment)?;
            Some(Payment {
                time: part.end + SAME_TIME,
                stop,
                terms: self.terms(&members, stop, part.payment, setting),
            })
        };
        let payments = context.while_wanted(by_time.into_values()).filter_map(payment).collect();
        context.poll().map(|()| payments)
    }

    /// Adds the value at an observation of all but the swaptions.
    pub fn add_to(&self, observation: usize, history: &History, total: &mut WideBlock) {
        let others = &self.others[observation];
        for expansion in self.series.iter().filter_map(|own| own.expansions.get(observation)) {
            expansion.add_to(others.scale, history, total);
        }
        others.add_to(history, total);
    }

    /// The payments whose amounts are read at a stop.
    pub(super) fn paid_at(&self, stop: usize) -> &[Payment] {
        let [first, end] =
            [stop, stop + 1].map(|stop| self.payments.partition_point(|own| own.stop < stop));
        &self.payments[first..end]
    }
}

impl Terms {
    pub fn add_to(&self, history: &History, total: &mut WideBlock) {
        self.lognormals
            .iter()
            .for_each(|own| own.exponent.add_exponential(self.scale * own.value, history, total));
        self.options.iter().for_each(|own| own.add_to(self.scale, history, total));
    }
}

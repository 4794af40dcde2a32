//! The log of a part's value along a path, over what today's curves say that it will be.
//!
//! A bond is exp(−B x − B² v / 2) times its forward value, where v is the variance of x (Hull and White 1990). An index
//! keeps today's ratio to the discount curve.

use super::holdings::{Floating, Kind, Part};
use crate::risk::exposure::account::SAME_TIME;
use crate::risk::exposure::history::{Exponent, Variable};
use crate::risk::exposure::{Dynamics, Fineness, Schedule, Timeline};

/// What the values of a set along the paths are built from.
pub struct Setting<'a> {
    pub dynamics: &'a Dynamics,
    pub schedule: &'a Schedule,
    pub timeline: &'a Timeline,
    pub fineness: Fineness,
    /// The years within which running coupons are valued as one.
    pub alike: f64,
    /// The stop of each observation.
    pub observed: Vec<usize>,
    /// The stops that coupons take their fixings from.
    fixings: Vec<usize>,
    /// The variance of each stochastic rate at each stop.
    variances: Vec<Vec<f64>>,
}

impl<'a> Setting<'a> {
    pub fn new(
        dynamics: &'a Dynamics,
        schedule: &'a Schedule,
        fineness: Fineness,
        merges_coupons: bool,
    ) -> Self {
        let timeline = &*schedule.timeline;
        let is_coarse = fineness == Fineness::Coarse;
        let of_currency = |&currency: &usize| {
            let noise = dynamics.noise(currency);
            let later = timeline.stops.array_windows().scan(0.0, |variance, &span @ [from, to]| {
                *variance = *variance * (-2.0 * noise.mean_reversion * (to - from)).exp()
                    + noise.variance(span);
                Some(*variance)
            });
            [0.0].into_iter().chain(later).collect()
        };
        Self {
            dynamics,
            schedule,
            timeline,
            fineness,
            alike: f64::from(merges_coupons) * timeline.alike * if is_coarse { 2.0 } else { 1.0 },
            observed: schedule
                .stops
                .iter()
                .filter(|stop| stop.observation.is_some())
                .filter_map(|stop| stop.of_timeline)
                .collect(),
            fixings: timeline.fixings(fineness).collect(),
            variances: dynamics.factors.currencies.iter().map(of_currency).collect(),
        }
    }

    /// The value at a time of what is worth 1 today, by the first currency's curve.
    pub fn growth(&self, time: f64) -> f64 {
        1.0 / self.dynamics.rates[0].discount(time)
    }

    pub fn variance(&self, currency: usize, stop: usize) -> f64 {
        self.dynamics.factors.rate(currency).map_or(0.0, |rate| self.variances[rate][stop])
    }

    /// The B of a part at a time: how far its log falls as the rate then rises.
    pub fn loading(&self, part: &Part, time: f64) -> f64 {
        let duration =
            |end: f64| self.dynamics.noise(part.currency).duration((end - time).max(0.0));
        match part.kind {
            Kind::Floating(Floating { fixing, span: [start, end], .. })
                if time < fixing + SAME_TIME =>
            {
                duration(part.payment) + duration(start) - duration(end)
            }
            _ => duration(part.payment),
        }
    }

    pub fn add(&self, variable: Variable, stop: usize, weight: f64, exponent: &mut Exponent) {
        if let Some(column) = self.dynamics.factors.column(variable) {
            exponent.add(stop, column, weight);
        }
    }

    pub fn add_variance(&self, currency: usize, stop: usize, weight: f64, exponent: &mut Exponent) {
        if let Some(rate) = self.dynamics.factors.rate(currency) {
            exponent.add_variance(stop, rate, weight, self.variances[rate][stop]);
        }
    }

    /// Adds `weight` times the exponent of a bond with this B, in the first currency.
    pub fn add_bond(
        &self,
        currency: usize,
        loading: f64,
        stop: usize,
        weight: f64,
        exponent: &mut Exponent,
    ) {
        if let Some((pair, power)) = self.dynamics.data.pair_of(currency).filter(|_| currency > 0) {
            self.add(Variable::LogSpot(pair), stop, weight * power, exponent);
        }
        self.add(Variable::Rate(currency), stop, -weight * loading, exponent);
        self.add_variance(currency, stop, -0.5 * weight * loading * loading, exponent);
    }

    /// The stops, up to `now`, that a past time is interpolated from, each with its weight.
    fn beside(&self, time: f64, now: usize) -> [(usize, f64); 2] {
        let stops = &self.timeline.stops;
        let next = self
            .fixings
            .partition_point(|&stop| stop <= now && stops[stop] <= time + SAME_TIME)
            .max(1);
        let [before, after] =
            [self.fixings[next - 1], self.fixings.get(next).map_or(now, |&stop| stop.min(now))];
        let gap = time - stops[before];
        let share =
            if gap > SAME_TIME { (gap / (stops[after] - stops[before])).min(1.0) } else { 0.0 };
        [(before, 1.0 - share), (after, share)]
    }

    /// Adds `weight` times the exponent of a part at a stop. After its payment, it is that of the amount paid.
    pub fn add_part(&self, part: &Part, now: usize, weight: f64, exponent: &mut Exponent) {
        let (time, currency) = (self.timeline.stops[now], part.currency);
        if let Kind::Asset(asset) = part.kind {
            self.add_bond(currency, 0.0, now, weight, exponent);
            return self.add(Variable::LogSpot(asset), now, weight, exponent);
        }
        self.add_bond(currency, self.loading(part, time), now, weight, exponent);
        let has_fixed = |own: &Floating| time >= own.fixing + SAME_TIME;
        let Some(Floating { fixing, span: [start, end], is_compounded, .. }) =
            part.floating(self.dynamics).filter(has_fixed)
        else {
            return;
        };
        let duration = |length: f64| self.dynamics.noise(currency).duration(length.max(0.0));
        let [to_payment, to_start, to_end] =
            [part.payment, start, end].map(|own| duration(own - fixing));
        for (stop, share) in self.beside(fixing, now) {
            let weight = weight * share;
            // The weights of the variance make the part a martingale, so a late payment gets no convexity.
            if is_compounded {
                self.add(Variable::Integral(currency), stop, -weight, exponent);
                self.add_variance(
                    currency,
                    stop,
                    weight * (to_payment - to_end) * to_end,
                    exponent,
                );
            } else {
                let growth = to_end - to_start;
                self.add(Variable::Rate(currency), stop, weight * growth, exponent);
                self.add_variance(
                    currency,
                    stop,
                    weight * growth * (to_payment - 0.5 * growth),
                    exponent,
                );
            }
        }
        if is_compounded {
            for (stop, share) in self.beside(end.min(time), now) {
                self.add(Variable::Integral(currency), stop, weight * share, exponent);
            }
            let left = duration(end - time);
            self.add(Variable::Rate(currency), now, weight * left, exponent);
            self.add_variance(currency, now, 0.5 * weight * left * left, exponent);
        }
    }

    pub fn exponent(&self, part: &Part, now: usize) -> Exponent {
        let mut exponent = Exponent::default();
        self.add_part(part, now, 1.0, &mut exponent);
        exponent
    }
}

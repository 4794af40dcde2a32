//! The pass backwards through the values of trades in closed form, and through the sums that those were built from.

use std::iter::zip;

use super::exponents::Setting;
use super::holdings::{Kind, Part};
use super::option::{Black, LEAST_DEVIATION};
use super::series::{Expansion, Series, powers};
use super::valued::{Terms, Valued};
use crate::math::elementary::exp;
use crate::math::normal;
use crate::math::simd::{BLOCKS, Block, WIDTH, WideBlock, each, fused, update};
use crate::risk::exposure::history::History;
use crate::risk::exposure::pathwise::{Coefficient, Gradient, HistorySlopes, Lanes, add_lanes};
use crate::risk::exposure::{Dynamics, Fineness, Schedule, ZEROS, accumulate, by_lane};

/// The derivatives by what a [`Valued`] holds. The lists are those of each observation's other terms, of each payment,
/// and then of each expansion of each series.
pub type Slopes = Vec<Vec<Lanes>>;

/// What a pass backwards along one wide block of paths reads, and what it adds to.
pub struct Pass<'a> {
    pub history: &'a History,
    pub by_history: &'a mut HistorySlopes,
    pub slopes: &'a mut Slopes,
}

fn product(first: &WideBlock, second: &WideBlock) -> WideBlock {
    let mut found = *first;
    let own = &mut found;
    update!(own, |second| own * second);
    found
}

impl Terms {
    /// The derivatives by each lognormal's value, and for each option by the logs of its parts and by its variance.
    fn zero_slopes(&self) -> Vec<Lanes> {
        vec![Lanes::default(); self.lognormals.len() + 3 * self.options.len()]
    }

    fn pass_back(
        &self,
        list: usize,
        seeds: &[WideBlock],
        Pass { history, by_history, slopes }: &mut Pass,
    ) {
        let mut slopes = slopes[list].iter_mut();
        let mut add = |values: &WideBlock, factor: f64, exponent| {
            for (measure, (total, seed)) in
                zip(slopes.next().into_iter().flatten(), seeds).enumerate()
            {
                let slope = &product(seed, values);
                let lanes = &by_lane(slope);
                accumulate(total, 1.0, lanes);
                if let Some(exponent) = exponent {
                    by_history.add(exponent, measure, factor, slope, lanes);
                }
            }
        };
        for own in &self.lognormals {
            let mut values = ZEROS;
            own.exponent.add_exponential(self.scale, history, &mut values);
            add(&values, own.value, Some(&own.exponent));
        }
        for own in &self.options {
            let [received, paid, by_variance] = own.slopes(self.scale, history);
            add(&received, 1.0, Some(&own.exponents[0]));
            add(&paid, 1.0, Some(&own.exponents[1]));
            add(&by_variance, 1.0, None);
        }
    }
}

impl Black {
    /// The derivatives by the log of each part, and by the variance.
    fn slopes(&self, scale: f64, history: &History) -> [WideBlock; 3] {
        let per_deviation =
            if self.deviation > LEAST_DEVIATION { 0.5 / self.deviation } else { 0.0 };
        let mut all = [ZEROS; 3];
        fused! {
            for block in 0..BLOCKS {
                let [received, paid, value, d] = self.on_block(scale, history, block);
                let by_variance = each!(|value, d| per_deviation * value * normal::density(d));
                for (all, own) in zip(&mut all, [received, paid, by_variance]) {
                    all.as_chunks_mut().0[block] = own;
                }
            }
        }
        all
    }
}

impl Expansion {
    fn pass_back(
        &self,
        scale: f64,
        list: usize,
        seeds: &[WideBlock],
        Pass { history, by_history, slopes }: &mut Pass,
    ) {
        let (slopes, coefficients) = (&mut slopes[list], &self.coefficients);
        // The value, and its derivative by the argument. That by the variance is −1/2 of the second derivative.
        let [mut values, mut first, mut second] = [ZEROS; 3];
        fused! {
            for block in 0..BLOCKS {
                let (argument, exponent) = (self.argument.on_block(history, block), self.exponent.on_block(history, block));
                let (mut own, mut before) = (each!(|exponent| scale * exp(exponent)), [0.0; WIDTH]);
                let mut sums = [[0.0; WIDTH]; 3];
                for (order, slopes) in slopes.iter_mut().enumerate() {
                    let mut factor = 1.0;
                    for (more, sum) in sums.iter_mut().enumerate() {
                        let weight = factor * coefficients.get(order + more).unwrap_or(&0.0);
                        *sum = each!(|sum, own| weight.mul_add(own, sum));
                        factor *= (order + more + 1) as f64;
                    }
                    for (total, seed) in zip(slopes, seeds) {
                        let seed: &Block = &seed.as_chunks().0[block];
                        *total = each!(|total, seed, own| seed.mul_add(own, total));
                    }
                    let pull = -self.variance * order as f64;
                    (before, own) = (own, each!(|argument, own, before| argument.mul_add(own, pull * before)));
                }
                for (all, sum) in zip([&mut values, &mut first, &mut second], sums) {
                    all.as_chunks_mut().0[block] = sum;
                }
            }
        }
        for (measure, seed) in seeds.iter().enumerate() {
            for (own, exponent) in [(&values, &self.exponent), (&first, &self.argument)] {
                let slope = &product(seed, own);
                by_history.add(exponent, measure, 1.0, slope, &by_lane(slope));
            }
            if let Some(place) = self.variance_at {
                by_history.add_variance(place, measure, -0.5, &by_lane(&product(seed, &second)));
            }
        }
    }
}

impl Valued {
    pub fn zero_slopes(&self) -> Slopes {
        let terms = self.others.iter().chain(self.payments.iter().map(|own| &own.terms));
        let expansions = self.series.iter().flat_map(|own| &own.expansions);
        terms
            .map(Terms::zero_slopes)
            .chain(expansions.map(|own| vec![Lanes::default(); own.coefficients.len()]))
            .collect()
    }

    /// Each series, with the index of its first list of slopes.
    fn listed_series(&self) -> impl Iterator<Item = (usize, &Series)> {
        let first = self.others.len() + self.payments.len();
        self.series.iter().scan(first, |next, own| {
            Some((std::mem::replace(next, *next + own.expansions.len()), own))
        })
    }

    /// `seeds` are the derivatives of each measure by the value at an observation. There may be no swaptions.
    pub fn pass_back(&self, observation: usize, seeds: &[WideBlock], pass: &mut Pass) {
        let others = &self.others[observation];
        others.pass_back(observation, seeds, pass);
        for (first, series) in self.listed_series() {
            if let Some(own) = series.expansions.get(observation) {
                own.pass_back(others.scale, first + observation, seeds, pass);
            }
        }
    }

    pub fn pass_back_payment(&self, payment: usize, seeds: &[WideBlock], pass: &mut Pass) {
        self.payments[payment].terms.pass_back(self.others.len() + payment, seeds, pass);
    }

    /// Turns the slopes into derivatives by the coefficients of the market.
    pub fn add_gradient(
        &self,
        slopes: &Slopes,
        dynamics: &Dynamics,
        schedule: &Schedule,
        gradient: &mut Gradient,
    ) {
        let setting = &Setting::new(dynamics, schedule, Fineness::Fine, false);
        let mut by_curves = ByCurves::new(dynamics);
        let observed = zip(&self.others, setting.observed.iter().copied());
        for ((terms, stop), slopes) in
            zip(observed.chain(self.payments.iter().map(|own| (&own.terms, own.stop))), slopes)
        {
            let (of_lognormals, of_options) = slopes.split_at(terms.lognormals.len());
            for (own, slope) in zip(&terms.lognormals, of_lognormals) {
                by_curves.add_integral(0, terms.time, own.value, slope);
                for part in own.parts.iter().map(|&part| &self.parts[part]) {
                    by_curves.add_part(part, part.value, slope, gradient);
                }
            }
            for (own, [received, paid, by_variance]) in
                zip(&terms.options, of_options.as_chunks().0)
            {
                let option = &self.options[own.option];
                for (part, slope) in zip(&option.parts, [received, paid]) {
                    by_curves.add_integral(0, terms.time, 1.0, slope);
                    by_curves.add_part(part, 1.0, slope, gradient);
                }
                for (coefficient, weight) in option.variance(setting.timeline.stops[stop], setting)
                {
                    gradient.add(coefficient, weight, by_variance);
                }
            }
        }
        for (first, series) in self.listed_series() {
            // The recursion that made the coefficients, transposed.
            let mut sums = vec![Lanes::default(); series.terms];
            for ((own, slopes), &time) in
                zip(zip(&series.expansions, &slopes[first..]), &schedule.observations)
            {
                zip(&mut sums, slopes).for_each(|(sum, slope)| add_lanes(sum, 1.0, slope));
                by_curves.add_integral(
                    0,
                    time,
                    1.0,
                    &combination(own.coefficients.iter().copied(), slopes),
                );
                for &(part, distance) in &own.leaving {
                    let part = &self.parts[part];
                    by_curves.add_part(
                        part,
                        part.value,
                        &combination(powers(-distance), &sums),
                        gradient,
                    );
                }
                let mut kept = 1.0;
                for order in 0..series.terms {
                    sums[order] =
                        combination(powers(-own.shift).map(|power| kept * power), &sums[order..]);
                    kept *= own.decay;
                }
            }
        }
        by_curves.add_to(gradient);
    }
}

fn combination(weights: impl Iterator<Item = f64>, terms: &[Lanes]) -> Lanes {
    let mut total = Lanes::default();
    zip(terms, weights).for_each(|(term, weight)| add_lanes(&mut total, weight, term));
    total
}

/// The derivatives by the nodes of each curve, and by the log of each exchange rate.
struct ByCurves<'a> {
    dynamics: &'a Dynamics,
    nodes: Vec<Vec<Lanes>>,
    exchange_rates: Vec<Lanes>,
}

impl<'a> ByCurves<'a> {
    fn new(dynamics: &'a Dynamics) -> Self {
        Self {
            dynamics,
            nodes: vec![Vec::new(); dynamics.curves.len()],
            exchange_rates: vec![Lanes::default(); dynamics.rates.len()],
        }
    }

    fn add_integral(&mut self, curve: usize, time: f64, weight: f64, slope: &Lanes) {
        let (own, nodes) = (&self.dynamics.curves[curve], &mut self.nodes[curve]);
        nodes.resize(own.node_count(), Lanes::default());
        own.weights(time)
            .for_each(|(node, share)| add_lanes(&mut nodes[node], weight * share, slope));
    }

    /// `weight` times `slope` is the derivative by the log of the part's value.
    fn add_part(&mut self, part: &Part, weight: f64, slope: &Lanes, gradient: &mut Gradient) {
        self.add_integral(part.currency, part.payment, -weight, slope);
        if part.currency > 0 {
            add_lanes(&mut self.exchange_rates[part.currency], weight, slope);
        }
        match part.kind {
            Kind::Certain => {}
            Kind::Floating(own) => {
                zip(own.span, [-weight, weight])
                    .for_each(|(time, weight)| self.add_integral(own.curve, time, weight, slope));
            }
            Kind::Asset(asset) => gradient.add(
                Coefficient::LogForward { asset, time: part.payment.into() },
                weight,
                slope,
            ),
        }
    }

    fn add_to(self, gradient: &mut Gradient) {
        for (curve, nodes) in self.nodes.iter().enumerate() {
            nodes.iter().enumerate().for_each(|(node, slope)| {
                gradient.add(Coefficient::Node { curve, node }, 1.0, slope)
            });
        }
        for (currency, slope) in self.exchange_rates.iter().enumerate() {
            gradient.add(Coefficient::LogExchangeRate(currency), 1.0, slope);
        }
    }
}

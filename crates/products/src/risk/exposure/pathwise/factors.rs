//! The pass backwards through the steps of the rates and of the lognormal spots.

use std::iter::zip;

use super::{Coefficient, Gradient, Lanes};
use crate::engines::paths::RateStep;
use crate::engines::simulation::{Accumulator, PathModel};
use crate::math::simd::{Block, WideBlock, update};
use crate::quotes::HullWhite;
use crate::risk::exposure::history::{Exponent, History, Variable};
use crate::risk::exposure::paths::Model;
use crate::risk::exposure::{Dynamics, ZEROS, accumulate, by_lane};

/// The derivatives of each measure by what a wide block of paths remembers.
pub struct HistorySlopes {
    columns: usize,
    measures: usize,
    /// By stop, and then by column and measure. A stop that nothing rests on has none.
    rows: Vec<Vec<WideBlock>>,
    /// By stop and by stochastic currency.
    variances: Vec<Vec<Lanes>>,
}

/// The derivatives by what sets the law of each step.
#[derive(Default)]
pub struct FactorSlopes {
    /// By step and by stochastic currency: by the volatility, and by the means of the rate and of its integral and the
    /// rate's variance at the step's end.
    rates: Vec<Vec<[Lanes; 4]>>,
    /// By step and by recorded asset: by the standard deviation of the spot's own noise.
    spots: Vec<Vec<Lanes>>,
}

impl Accumulator for FactorSlopes {
    fn merge(&mut self, later: Self) {
        self.rates.merge(later.rates);
        self.spots.merge(later.spots);
    }
}

impl HistorySlopes {
    pub fn new(dynamics: &Dynamics, history: &History, measures: usize) -> Self {
        let stops = history.rows.len();
        Self {
            columns: dynamics.factors.columns(),
            measures,
            rows: vec![Vec::new(); stops],
            variances: vec![vec![Lanes::default(); dynamics.factors.currencies.len()]; stops],
        }
    }

    pub fn add_column(
        &mut self,
        [stop, column]: [usize; 2],
        measure: usize,
        weight: f64,
        slope: &WideBlock,
    ) {
        let row = &mut self.rows[stop];
        row.resize(self.columns * self.measures, ZEROS);
        accumulate(&mut row[column * self.measures + measure], weight, slope);
    }

    pub fn add_variance(
        &mut self,
        [stop, rate]: [usize; 2],
        measure: usize,
        weight: f64,
        lanes: &Block,
    ) {
        accumulate(&mut self.variances[stop][rate][measure], weight, lanes);
    }

    /// `factor` times `slope` is the derivative by the exponent. `lanes` is the sum of `slope` in each lane.
    pub fn add(
        &mut self,
        exponent: &Exponent,
        measure: usize,
        factor: f64,
        slope: &WideBlock,
        lanes: &Block,
    ) {
        exponent
            .loadings
            .iter()
            .for_each(|&(place, weight)| self.add_column(place, measure, factor * weight, slope));
        exponent
            .variances
            .iter()
            .for_each(|&(place, weight)| self.add_variance(place, measure, factor * weight, lanes));
    }

    pub fn pass_back(self, model: &Model, history: &History, found: &mut FactorSlopes) {
        let factors = &model.dynamics.factors;
        found.rates.resize(model.steps(), vec![Default::default(); factors.currencies.len()]);
        found.spots.resize(model.steps(), vec![Default::default(); factors.recorded.len()]);
        // For each measure, the derivatives by the rates, their integrals and the spots' own noise, from here on.
        let mut states = vec![vec![ZEROS; self.columns]; self.measures];
        for step in (0..model.steps()).rev() {
            let undone = Step::new(model, history, step);
            for (measure, state) in states.iter_mut().enumerate() {
                let row = self.rows[step + 1].iter().skip(measure).step_by(self.measures);
                undone.arrive(row, state, |column, slope| {
                    accumulate(
                        &mut found.rates[step][column / 2][1 + column % 2][measure],
                        1.0,
                        &by_lane(slope),
                    );
                });
                undone.undo(state, measure, &mut found.rates[step], &mut found.spots[step]);
            }
            zip(&mut found.rates[step], &self.variances[step + 1])
                .for_each(|(own, more)| own[3].merge(*more));
        }
    }
}

/// One step, as the pass backwards sees it.
struct Step<'a> {
    model: &'a Model<'a>,
    history: &'a History,
    index: usize,
    span: [f64; 2],
}

impl<'a> Step<'a> {
    fn new(model: &'a Model<'a>, history: &'a History, index: usize) -> Self {
        Self { model, history, index, span: model.span(index) }
    }

    /// Adds the derivatives by the row at the step's end, and reports those by each rate and each integral. A log spot
    /// holds the integrals of its currencies' rates.
    fn arrive<'b>(
        &self,
        row: impl Iterator<Item = &'b WideBlock>,
        state: &mut [WideBlock],
        mut report: impl FnMut(usize, &WideBlock),
    ) {
        let Dynamics { data, factors, .. } = self.model.dynamics;
        let of_rates = 2 * factors.currencies.len();
        for (column, slope) in row.enumerate() {
            accumulate(&mut state[column], 1.0, slope);
            let Some(asset) =
                column.checked_sub(of_rates).map(|place| &data.assets[factors.recorded[place]])
            else {
                report(column, slope);
                continue;
            };
            for (sign, currency) in zip([1.0, -1.0], [Some(asset.currency), asset.foreign]) {
                if let Some(integral) =
                    currency.and_then(|own| factors.column(Variable::Integral(own)))
                {
                    accumulate(&mut state[integral], sign, slope);
                    report(integral, &slope.map(|own| sign * own));
                }
            }
        }
    }

    /// Takes the state to the step's start, and adds the derivatives by the step's volatilities.
    fn undo(
        &self,
        state: &mut [WideBlock],
        measure: usize,
        by_rates: &mut [[Lanes; 4]],
        by_spots: &mut [Lanes],
    ) {
        let Dynamics { factors, assets, .. } = self.model.dynamics;
        let shocks = &self.history.shocks[self.index];
        let [from, to] = self.span;
        let (of_rates, of_spots) = state.split_at_mut(2 * factors.currencies.len());
        let spare = &mut { ZEROS };
        // A factor's draw has moved by its quanto's weight times the deviation of its pair.
        let add_quanto = |factor: usize, weight: f64, slope: &WideBlock, by_spots: &mut [Lanes]| {
            let Some(own) = self.model.correlations.quantos[factor] else { return };
            if let Ok(pair) = factors.recorded.binary_search(&factors.assets[own.pair]) {
                accumulate(&mut by_spots[pair][measure], weight * own.weight, &by_lane(slope));
            }
        };
        for (place, (&asset, slope)) in zip(&factors.recorded, &*of_spots).enumerate() {
            let deviation = assets[asset].process_over(self.span).total_variance(to - from).sqrt();
            let [shock, _] = &shocks.assets[factors.asset(asset)];
            update!(spare, |slope, shock| slope * (f64::from(shock) - deviation));
            accumulate(&mut by_spots[place][measure], 1.0, &by_lane(spare));
            add_quanto(factors.asset(asset), deviation, slope, by_spots);
        }
        for (place, [rate, integral]) in of_rates.as_chunks_mut().0.iter_mut().enumerate() {
            let noise = self.model.dynamics.noise(factors.currencies[place]);
            let unit = RateStep::at_volatility(noise.mean_reversion, 1.0, to - from).loadings();
            let ([a, b], [c, d], [first, second]) =
                (unit.of_rate, unit.of_integral, &shocks.rates[place]);
            update!(spare, |rate, integral, first, second| {
                (a * rate + c * integral) * f64::from(first)
                    + (b * rate + d * integral) * f64::from(second)
            });
            accumulate(&mut by_rates[place][0][measure], 1.0, &by_lane(spare));
            update!(spare, |rate, integral| a * rate + c * integral);
            add_quanto(factors.assets.len() + place, noise.volatility(self.span), spare, by_spots);
            update!(rate, |integral| unit.decay * rate + unit.duration * integral);
        }
    }
}

impl FactorSlopes {
    /// The means and the variance are sums of each volatility's square times what a volatility of 1 in its step gives.
    pub fn add_gradient(self, model: &Model, gradient: &mut Gradient) {
        let dynamics = model.dynamics;
        for (place, &currency) in dynamics.factors.currencies.iter().enumerate() {
            let noise = dynamics.noise(currency);
            let mut start = 0.0;
            for (step, (end, &(_, volatility))) in
                zip(noise.step_ends().chain([f64::INFINITY]), &*noise.steps).enumerate()
            {
                let alone = HullWhite {
                    steps: [(start, 0.0), (end, 1.0), (f64::INFINITY, 0.0)].into(),
                    ..*noise
                };
                let mut total = Lanes::default();
                for (index, slopes) in self
                    .rates
                    .iter()
                    .enumerate()
                    .skip_while(|&(index, _)| model.span(index)[1] <= start)
                {
                    let [from, to] = model.span(index);
                    let weights = [
                        f64::from((start..end).contains(&from.midpoint(to))),
                        2.0 * volatility * alone.covariance_with_rate(to),
                        volatility * alone.variance_of_integral([0.0, to]),
                        2.0 * volatility * alone.variance([0.0, to]),
                    ];
                    zip(weights, &slopes[place])
                        .for_each(|(weight, slope)| super::add_lanes(&mut total, weight, slope));
                }
                gradient.add(Coefficient::RateVolatility { currency, step }, 1.0, &total);
                start = end;
            }
        }
        for (index, slopes) in self.spots.iter().enumerate() {
            let span @ [from, to] = model.span(index);
            for (&asset, slope) in zip(&dynamics.factors.recorded, slopes) {
                for (period, weight) in
                    dynamics.volatilities[asset].iter().flat_map(|own| own.slopes_of_mean(span))
                {
                    gradient.add(
                        Coefficient::SpotVolatility { asset, period },
                        weight * (to - from).sqrt(),
                        slope,
                    );
                }
            }
        }
    }
}

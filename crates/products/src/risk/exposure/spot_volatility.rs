//! The volatility of a lognormal spot that keeps its implied volatilities under Hull-White rates.
//!
//! A forward also moves with the bonds of the currency that it is priced in, and a pair's with those of the other. So
//! the spot's volatility is found period by period, as the larger root that gives the forward its Black variance.

use std::array::from_fn;
use std::iter::zip;
use std::sync::Arc;

use crate::base::{Context, Result, parallel};
use crate::engines::paths::RateStep;
use crate::math::normal;
use crate::models::{Asset, Diffusion, Process};
use crate::quotes::{Claim, Curve, HullWhite, OptionType};

/// Rows and columns are the domestic rate, the foreign rate and the log spot.
type Matrix = [[f64; 3]; 3];
const SPOT: usize = 2;

pub struct SpotVolatility {
    /// Black's total variance at the forward, at each knot.
    pub implied: Arc<[f64]>,
    noises: [HullWhite; 2],
    correlations: Matrix,
    periods: Vec<Period>,
}

struct Period {
    end: f64,
    volatility: f64,
    /// The covariances at its end.
    covariances: Matrix,
}

/// `outer` × `inner` × the transpose of `outer`.
fn sandwich(outer: &Matrix, inner: &Matrix) -> Matrix {
    let dot = |a: &[f64; 3], b: &[f64; 3]| zip(a, b).map(|(a, b)| a * b).sum::<f64>();
    let right = outer.each_ref().map(|row| inner.each_ref().map(|own| dot(own, row)));
    from_fn(|i| from_fn(|j| dot(&outer[i], &right[j])))
}

impl SpotVolatility {
    pub fn implied_variances(
        asset: &Asset,
        knots: &[f64],
        context: &Context,
    ) -> Result<Arc<[f64]>> {
        let from_price = |time: f64| {
            context.poll()?;
            let forward = asset.forwards.at_expiry(time).forward;
            let call = asset.implied_values(
                &[Claim::european(OptionType::Call, forward)],
                time,
                context,
            )?;
            let share = (call[0].price.value / forward).clamp(0.0, 1.0 - 1e-12);
            Ok((2.0 * normal::quantile(0.5 + 0.5 * share)).powi(2))
        };
        match knots.iter().map(|&time| asset.lognormal_variance(time)).collect() {
            Some(variances) => Ok(variances),
            None => parallel::try_map(knots.iter().copied(), from_price).map(Arc::from),
        }
    }

    /// The rates' volatilities must change only at the knots. Where no root is, the variance comes as near as it can.
    pub fn fit(
        asset: &Diffusion,
        domestic: &HullWhite,
        knots: &[f64],
        implied: Arc<[f64]>,
    ) -> Self {
        let (foreign, with_spot, with_rate) = match &asset.foreign_rate {
            Some(own) => (own.noise.clone(), own.with_spot, own.with_rate),
            None => (HullWhite::constant(0.0, 0.0), 0.0, 0.0),
        };
        let own = asset.spot_with_rate;
        let mut fitted = Self {
            implied: Arc::clone(&implied),
            noises: [domestic.clone(), foreign],
            correlations: [
                [1.0, with_rate, own],
                [with_rate, 1.0, with_spot],
                [own, with_spot, 1.0],
            ],
            periods: Vec::with_capacity(knots.len()),
        };
        for (&end, &target) in zip(knots, &*implied) {
            let (start, before) = fitted.start_of(fitted.periods.len());
            let step = fitted.step([start, end]);
            let pull: f64 =
                (0..SPOT).map(|rate| step[1][SPOT][rate] * fitted.correlations[SPOT][rate]).sum();
            let missing = target - fitted.after(&before, step, 0.0)[SPOT][SPOT];
            let deviation = ((pull * pull + missing).max(0.0).sqrt() - pull).max(0.0);
            let covariances = fitted.after(&before, step, deviation);
            fitted.periods.push(Period {
                end,
                volatility: deviation / (end - start).sqrt(),
                covariances,
            });
        }
        fitted
    }

    fn start_of(&self, period: usize) -> (f64, Matrix) {
        let before = period.checked_sub(1).map(|before| &self.periods[before]);
        before.map_or((0.0, Matrix::default()), |own| (own.end, own.covariances))
    }

    /// How the state after a step rests on that before, and on the first and the second draws of the rates.
    fn step(&self, span @ [start, end]: [f64; 2]) -> [Matrix; 3] {
        let [own, other] = self.noises.each_ref().map(|noise| {
            RateStep::at_volatility(noise.mean_reversion, noise.volatility(span), end - start)
                .loadings()
        });
        let on_draws = |draw: usize| {
            [
                [own.of_rate[draw], 0.0, 0.0],
                [0.0, other.of_rate[draw], 0.0],
                [own.of_integral[draw], -other.of_integral[draw], 0.0],
            ]
        };
        let on_state =
            [[own.decay, 0.0, 0.0], [0.0, other.decay, 0.0], [own.duration, -other.duration, 1.0]];
        [on_state, on_draws(0), on_draws(1)]
    }

    /// The covariances after a step in which the spot's own noise has this standard deviation.
    fn after(
        &self,
        before: &Matrix,
        [on_state, mut first, second]: [Matrix; 3],
        deviation: f64,
    ) -> Matrix {
        first[SPOT][SPOT] = deviation;
        let [a, b, c] = [
            sandwich(&on_state, before),
            sandwich(&first, &self.correlations),
            sandwich(&second, &self.correlations),
        ];
        from_fn(|i| from_fn(|j| a[i][j] + b[i][j] + c[i][j]))
    }

    /// The index of the period that ends at or after a time. The last goes on.
    fn period_at(&self, time: f64) -> usize {
        self.periods.partition_point(|own| own.end < time).min(self.periods.len() - 1)
    }

    pub fn volatility(&self, period: usize) -> f64 {
        self.periods[period].volatility
    }

    /// The derivatives of the root mean square volatility over a span, by the volatility of each period in it.
    pub fn slopes_of_mean(&self, [from, to]: [f64; 2]) -> Vec<(usize, f64)> {
        let last = self.period_at(to);
        let share = |period: usize| {
            let end = if period == last { to } else { self.periods[period].end };
            (period, (end - self.start_of(period).0.max(from)) / (to - from))
        };
        let shares = Vec::from_iter((self.period_at(from)..=last).map(share));
        let mean = shares
            .iter()
            .map(|&(period, share)| share * self.volatility(period).powi(2))
            .sum::<f64>()
            .sqrt();
        let ratio = |period: usize| if mean > 0.0 { self.volatility(period) / mean } else { 1.0 };
        shares.into_iter().map(|(period, share)| (period, share * ratio(period))).collect()
    }

    fn covariances(&self, time: f64) -> Matrix {
        let index = self.period_at(time);
        let (Period { end, volatility, covariances }, (start, before)) =
            (&self.periods[index], self.start_of(index));
        match time == *end {
            true => *covariances,
            false => {
                self.after(&before, self.step([start, time]), volatility * (time - start).sqrt())
            }
        }
    }

    /// The variance that the log of the forward to the end of a span gains over that span.
    pub fn forward_variance(&self, [time, expiry]: [f64; 2]) -> f64 {
        let [own, other] = self.noises.each_ref().map(|noise| noise.duration(expiry - time));
        let gained = sandwich(&[[own, -other, 1.0]; 3], &self.covariances(time))[0][0];
        (self.covariances(expiry)[SPOT][SPOT] - gained).max(0.0)
    }

    /// The first knot at which the rates alone give the forward more than its Black variance, if there is one.
    pub fn first_miss(&self) -> Option<f64> {
        let is_missed = |(own, target): &(&Period, &f64)| {
            own.covariances[SPOT][SPOT] > *target * (1.0 + 1e-6) + 1e-14
        };
        zip(&self.periods, &*self.implied).find(is_missed).map(|(own, _)| own.end)
    }

    pub fn applied_to(&self, asset: Diffusion) -> Diffusion {
        let first = self.periods[0].volatility;
        let mut total = 0.0;
        let integrals = self.periods.iter().enumerate().map(|(index, own)| {
            total += own.volatility.powi(2) * (own.end - self.start_of(index).0);
            (own.end, total)
        });
        let is_constant =
            self.periods.iter().all(|own| (own.volatility - first).abs() <= 1e-9 * first);
        Diffusion {
            process: Process::lognormal(first),
            variance_by_time: (!is_constant).then(|| Curve::flat(0.0).through(integrals)),
            ..asset
        }
    }
}

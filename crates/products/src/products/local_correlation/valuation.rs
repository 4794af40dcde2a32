//! Prices on fresh paths, with the errors of the paths, the particles and the time step.

use std::ops::Range;

use super::Model;
use super::particles::REPLICAS;
use super::payout::{OWN_PUTS, Payout};
use super::simulation::{BATCH, Walk};
use super::trade::Contract;
use crate::base::{
    Accuracy, AccuracyWarning, Context, ENOUGH_PATHS, Price, Result, parallel, step_bias,
};
use crate::engines::Trade;
use crate::math::controls::{Correction, Sample, Sums};
use crate::math::normal;

/// The most trades that share one run. Each keeps sums in every batch, so more would take too much memory.
pub const TRADES_A_RUN: usize = 512;

/// One path in this many is rerun with half the steps, and one in `REPLICA_SHARE` with each replica's fit.
const COARSE_SHARE: u64 = 4;
const REPLICA_SHARE: u64 = 40;

/// The order of the time steps' error, as measured on steep smiles.
const ORDER: f64 = 0.8;

/// The value of one unit of a trade.
pub struct Valued {
    pub price: f64,
    /// The standard error, of the paths and the particles together.
    pub error: f64,
    /// The particles' part of the standard error.
    pub of_particles: f64,
    pub bias: f64,
    /// Whether the bias stands out from its own noise.
    pub is_biased: bool,
    pub warning: Option<AccuracyWarning>,
    /// The sample with control variates; `plain` is the sample without them.
    pub sample: Sample,
    pub plain: Sample,
}

impl Valued {
    pub fn price(&self) -> Price {
        Price::new(self.price, Accuracy::standard_error(self.error) + Accuracy::estimate(self.bias))
    }
}

impl Model<'_> {
    pub(super) fn value(&self, payouts: &[Payout], context: &Context) -> Result<Vec<Valued>> {
        let paths = self.setup.simulation.paths;
        let [few, some] = [(REPLICA_SHARE, 2), (COARSE_SHARE, 8)]
            .map(|(share, least)| paths.min(BATCH * (paths / (share * BATCH)).max(least)));
        let fine = Walk::of(self);
        let is_fitted = self.market.is_fitted();
        let coarse = Walk { coarse: self.coarse.as_ref(), ..fine };
        let replicas = (0..REPLICAS)
            .filter(|_| is_fitted)
            .map(|i| (Walk { replica: Some(i), ..coarse }, 0..few));
        let runs: Vec<(Walk, Range<u64>)> =
            [(fine, some..paths), (fine, 0..some), (coarse, few..some), (coarse, 0..few)]
                .into_iter()
                .chain(replicas)
                .collect();
        let work: usize = runs.iter().map(|(_, range)| range.clone().count()).sum();
        let run = |(walk, range): (Walk, Range<u64>)| {
            walk.sample(payouts, range.clone(), &context.part(range.count(), work))
        };
        let sums = parallel::try_map(runs, run)?;
        let assess = |(i, payout): (usize, &Payout)| {
            self.assess(payout, sums.iter().map(|run: &Vec<Sums>| run[i].clone()).collect())
        };
        Ok(payouts.iter().enumerate().map(assess).collect())
    }

    /// `runs` are in the order in which [`Self::value`] lists them.
    fn assess(&self, payout: &Payout, mut runs: Vec<Sums>) -> Valued {
        let ([all, fine, coarse, few], replicas) =
            runs.split_first_chunk_mut().expect("four runs are always made");
        all.merge(fine);
        coarse.merge(few);
        let (correction, mean) = all.fit(payout.means, self.setup.simulation.by_lane);
        let gap = |from: &Sums, to: &Sums| (from.sample(correction) - to.sample(correction)).mean();

        // A replica has a quarter of the particles, so its distance from the whole has three times the
        // whole's variance.
        let squares: f64 = replicas
            .iter()
            .map(|replica| gap(replica, few))
            .map(|gap| gap.value.powi(2) - gap.error.powi(2))
            .sum();
        let of_particles = (squares.max(0.0) / (REPLICAS * (REPLICAS - 1)) as f64).sqrt();
        let change = gap(fine, coarse);
        let of_smiles = correction.slopes[OWN_PUTS].abs() * payout.error_of_puts
            + self.error_of_target(payout.trade);
        let bias = step_bias(change, 2.0, ORDER).value()
            + of_smiles
            + 16.0 * f64::EPSILON * mean.value.abs();

        let (error, warning) = self.warning(payout, mean.error.hypot(of_particles), all.paying());
        let is_owed =
            matches!(payout.trade.contract, Contract::Barrier { payout, .. } if payout < 0.0);
        Valued {
            price: if is_owed { mean.value.min(0.0) } else { mean.value.max(0.0) },
            error,
            of_particles,
            bias,
            is_biased: change.value.abs() > 3.0 * change.error,
            warning,
            sample: all.sample(correction),
            plain: all.sample(Correction::default()),
        }
    }

    /// The error in an option on the target that comes from Dupire's volatility missing the target's smile.
    fn error_of_target(&self, trade: &Trade<Contract>) -> f64 {
        let at_expiry = self.market.target.forwards.at_expiry(trade.expiry);
        let miss = self.misses[self.market.members.len()];
        let vega =
            at_expiry.discount * at_expiry.growth * trade.expiry.sqrt() * normal::density(0.0);
        match trade.contract {
            Contract::OnTarget { units, .. } if self.market.is_fitted() && miss.is_tolerated() => {
                units * vega * miss.volatility
            }
            _ => 0.0,
        }
    }

    /// The standard error to report, given how many paths paid, and any accuracy warning.
    fn warning(&self, payout: &Payout, error: f64, paying: u64) -> (f64, Option<AccuracyWarning>) {
        let trade = payout.trade;
        let paths = self.setup.simulation.paths;
        let deviations = self.locals.iter().map(|local| local.deviation(trade.expiry));
        let noises = self
            .market
            .members
            .iter()
            .map(|member| &member.yield_noise)
            .chain([&self.market.rate_noise]);
        let of_noises =
            noises.flatten().map(|noise| noise.variance_of_integral(trade.expiry).sqrt());
        let deviation = deviations.chain(of_noises).fold(0.0, f64::max);
        let size = match trade.contract {
            Contract::Barrier { corridor, payout, .. } => {
                corridor.room().filter(|_| trade.expiry > 0.0).map_or(0.0, |_| payout.abs())
            }
            ref option => deviation * option.size(),
        };
        let typical = size / paths as f64;
        let (error, warning) = AccuracyWarning::of_sampling(error, paying, typical);
        // Control variates may match every path so far but not the next, so the error is at least one path's worth.
        let error = error.max(typical);
        let is_heavy = deviation > 1.0
            && paths as f64 * normal::tail(normal::limited(2.0 * deviation)) < ENOUGH_PATHS;
        (error, warning.or(is_heavy.then_some(AccuracyWarning::HeavyTails)))
    }
}

//! Prices by exact sampling of the copula (Chauhan 2009, §4.5 and §7.1.4).

use super::Contract;
use super::slice::Slice;
use crate::base::{Accuracy, AccuracyWarning, Context, ENOUGH_PATHS, Price, Result};
use crate::copulas::{Joint, Marginal, Quantiles};
use crate::engines::simulation::{Batch, Exact, PathModel, Payments, Simulation};
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::simd::{Block, WIDTH, lanes, update};

pub fn prices(
    simulation: &Simulation,
    slice: &Slice,
    joint: &Joint,
    contracts: &[Contract],
    context: &Context,
) -> Result<Vec<(Price, Option<AccuracyWarning>)>> {
    let marginals = &joint.joined(&slice.marginals);
    let payoff = |index: usize, prices: &[Block; 2]| contracts[index].pays(prices);
    let payments = if slice.steps == 1 {
        let quantiles = marginals.each_ref().map(Quantiles::new);
        let draw = |normals: &mut Normals| {
            let scores = joint.sample(normals);
            [0, 1].map(|i| quantiles[i].at(&scores[i]))
        };
        let model = Exact { factors: joint.factors(), draw };
        simulation.at_expiry(&model, |prices| *prices, contracts.len(), payoff, context)?
    } else {
        // Gaussian increments add up to one pair with the same law.
        let steps = if joint.gaussian_correlation().is_some() { 1 } else { slice.steps };
        let prices = |paths: &Summed| {
            [0, 1].map(|i| in_chosen_scenarios(&marginals[i], &paths.choices[i], &paths.scores[i]))
        };
        simulation.at_expiry(
            &Increments { joint, steps },
            prices,
            contracts.len(),
            payoff,
            context,
        )?
    };

    let paths = simulation.paths as f64;
    let widths = marginals.each_ref().map(Marginal::width);
    // A lognormal law's variance comes from around the score at twice its deviation.
    let heavy = marginals
        .iter()
        .any(|marginal| paths * normal::tail(2.0 * marginal.tail_weight()) < ENOUGH_PATHS);
    let price = |(contract, Payments { moments, paying }): (&Contract, Payments)| {
        let digital = contract.payoff.is_digital();
        let deciding = if digital { paying.min(simulation.paths - paying) } else { paying };
        let is_certain = widths == [0.0; 2];
        let typical = if is_certain { 0.0 } else { contract.size(widths) / paths };
        let (error, warning) =
            AccuracyWarning::of_sampling(moments.standard_error(), deciding, typical);
        let warning = warning.or((heavy && !digital).then_some(AccuracyWarning::HeavyTails));
        (
            Price::new(moments.mean(), Accuracy::standard_error(error)).scaled(slice.discount()),
            warning,
        )
    };
    Ok(contracts.iter().zip(payments).map(price).collect())
}

/// Equal Brownian increments, each pair of which is joined by the copula.
struct Increments<'a> {
    joint: &'a Joint,
    steps: u32,
}

struct Summed {
    /// The normal draw that chooses each asset's scenario.
    choices: [Block; 2],
    /// The sums so far, scaled to end with a variance of 1.
    scores: [Block; 2],
}

impl PathModel for Increments<'_> {
    type Paths = Summed;
    type Scratch = ();

    fn factors(&self) -> usize {
        self.joint.factors()
    }

    fn steps(&self) -> usize {
        self.steps as usize
    }

    fn scratch(&self, _: Batch) {}

    fn start(&self, normals: &mut Normals, (): &mut ()) -> Summed {
        Summed { choices: normals.stream.normals(), scores: Default::default() }
    }

    fn step(&self, _: usize, paths: &mut Summed, normals: &mut Normals, (): &mut ()) -> Result<()> {
        let scale = 1.0 / f64::from(self.steps).sqrt();
        for (sum, scores) in paths.scores.iter_mut().zip(self.joint.sample(normals)) {
            update!(sum, |scores| sum + scale * scores);
        }
        Ok(())
    }
}

/// The price at each score, in the scenario that the lane's independent normal draw chooses.
fn in_chosen_scenarios(marginal: &Marginal, choices: &Block, scores: &Block) -> Block {
    let mut prices = [0.0; WIDTH];
    let mut passed = 0.0;
    for (weight, law) in marginal.scenarios() {
        let threshold = normal::quantile(passed);
        let origin = law.origin();
        let excess = law.excess(scores);
        prices = lanes!(|prices, choices, excess| if choices > threshold {
            origin + excess
        } else {
            prices
        });
        passed += weight;
    }
    prices
}

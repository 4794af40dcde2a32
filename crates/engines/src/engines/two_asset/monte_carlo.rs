//! Prices by exact sampling of the copula (Chauhan 2009, §4.5 and §7.1.4).

use super::Contract;
use super::market::Slice;
use crate::base::{Accuracy, Context, Doubt, ENOUGH_PATHS, Price, Result};
use crate::copulas::{Joint, Marginal, Quantiles};
use crate::engines::simulation::{Simulation, Tally};
use crate::math::normal;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH, lanes};

const STEPS_BETWEEN_POLLS: u32 = 1024;

pub fn prices(
    simulation: Simulation,
    slice: &Slice,
    joint: &Joint,
    contracts: &[Contract],
    context: &Context,
) -> Result<Vec<(Price, Option<Doubt>)>> {
    let marginals = &joint.joined(&slice.marginals);
    let payoff = |index: usize, prices: &[Block; 2]| contracts[index].pays(prices);
    let tallies = if slice.steps == 1 {
        let quantiles = marginals.each_ref().map(Quantiles::new);
        let draw = |stream: &mut Stream| {
            let scores = joint.sample(stream);
            Ok([0, 1].map(|i| quantiles[i].at(&scores[i])))
        };
        simulation.run(contracts.len(), draw, payoff, context)?
    } else {
        let draw = |stream: &mut Stream| {
            let choices = stream.normals();
            let scores = summed_scores(joint, slice.steps, stream, context)?;
            Ok([0, 1].map(|i| in_chosen_scenarios(&marginals[i], &choices[i], &scores[i])))
        };
        simulation.run(contracts.len(), draw, payoff, context)?
    };

    let paths = simulation.paths as f64;
    let widths = marginals.each_ref().map(Marginal::width);
    // A lognormal law's variance comes from around the score at twice its deviation.
    let heavy = marginals
        .iter()
        .any(|marginal| paths * normal::tail(2.0 * marginal.heaviness()) < ENOUGH_PATHS);
    let price = |(contract, Tally { moments, paying }): (&Contract, Tally)| {
        let digital = contract.payoff.is_digital();
        let deciding = if digital { paying.min(simulation.paths - paying) } else { paying };
        let is_certain = widths == [0.0; 2];
        let typical = if is_certain { 0.0 } else { contract.size(widths) / paths };
        let (error, doubt) = Doubt::of_sampling(moments.standard_error(), deciding, typical);
        let doubt = doubt.or((heavy && !digital).then_some(Doubt::HeavyTails));
        (
            Price::new(moments.mean(), Accuracy::standard_error(error)).scaled(slice.discount()),
            doubt,
        )
    };
    Ok(contracts.iter().zip(tallies).map(price).collect())
}

/// The standardised sums of `steps` pairs of scores. Gaussian ones are distributed as one pair.
fn summed_scores(
    joint: &Joint,
    steps: u32,
    stream: &mut Stream,
    context: &Context,
) -> Result<[Block; 2]> {
    let steps = if joint.gaussian_correlation().is_some() { 1 } else { steps };
    let scale = 1.0 / f64::from(steps).sqrt();
    let mut sums = [[0.0; WIDTH]; 2];
    for step in 0..steps {
        for (sum, scores) in sums.iter_mut().zip(joint.sample(stream)) {
            *sum = lanes!(|sum, scores| sum + scale * scores);
        }
        if step % STEPS_BETWEEN_POLLS == 0 {
            context.poll()?;
        }
    }
    Ok(sums)
}

/// The price at each score, in the scenario that the lane's independent normal draw chooses.
fn in_chosen_scenarios(marginal: &Marginal, choices: &Block, scores: &Block) -> Block {
    let mut prices = [0.0; WIDTH];
    let mut passed = 0.0;
    for (weight, law) in marginal.scenarios() {
        let (threshold, origin, excess) =
            (normal::quantile(passed), law.origin(), law.excess(scores));
        prices = lanes!(|prices, choices, excess| if choices > threshold {
            origin + excess
        } else {
            prices
        });
        passed += weight;
    }
    prices
}

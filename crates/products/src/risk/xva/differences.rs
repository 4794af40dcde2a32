//! Netting sets in shifted markets, on the same draws: for scenarios, and for the derivatives that slopes do not give.

use std::collections::BTreeSet;
use std::iter::zip;
use std::sync::Arc;

use super::group::{Biases, Group, Member};
use super::outcome::{Adjustments, Outcome};
use super::pathwise::Credits;
use crate::base::{Context, Error, Result, parallel};
use crate::engines::Value;
use crate::market::{RiskFactor, Shift};
use crate::risk::exposure::{Dynamics, Fineness, Pricer, Schedule, Timeline, Timing};
use crate::risk::portfolio::{Input, Move, Wanted};

/// The steps of central differences. A volatility's is a share of it, and far less for one bucket of its smile, whose
/// density must stay positive.
const RATE_STEP: f64 = 1e-4;
const CORRELATION_STEP: f64 = 0.01;
const VOLATILITY_STEPS: [f64; 2] = [0.02, 0.002];

/// Theta's step is at most this many years, and this share of the time to the first stop.
const THETA_STEP: [f64; 2] = [0.5 / 365.0, 0.25];

/// The adjustments of some members in one market.
type Found = Vec<Adjustments>;

/// Some members of a group, with their adjustments in today's market.
struct Chosen<'a> {
    group: &'a Group<'a>,
    members: Vec<usize>,
    biases: Biases,
    context: &'a Context,
}

fn combination(terms: &[(f64, &Found)]) -> Found {
    let of_member = |member: usize| {
        Adjustments::combination(terms.iter().map(|(weight, found)| (*weight, &found[member])))
    };
    (0..terms[0].1.len()).map(of_member).collect()
}

impl Chosen<'_> {
    /// A small shift keeps today's meshes, so that their error cancels. A large one needs its own.
    fn after(&self, shifts: &[Shift], is_small: bool) -> Result<Found> {
        let (plan, context) = (self.group.plan, self.context);
        let market = plan.xva.market.shifted(shifts)?;
        let elapsed = shifts
            .iter()
            .filter(|shift| shift.factor == RiskFactor::Time)
            .map(|shift| shift.size)
            .sum();
        let dynamics = Arc::new(Dynamics { elapsed, ..plan.dynamics.moved_to(market, context)? });
        if !is_small {
            plan.xva.check_lengths(&dynamics)?;
        }
        let members =
            Vec::from_iter(self.members.iter().map(|&member| &self.group.members[member]));
        let credits = &mut Credits::new(&dynamics.data, &plan.xva.market);
        let sets: Vec<_> = members
            .iter()
            .map(|own| plan.set_under(own.set, credits, context).map(Arc::new))
            .collect::<Result<_>>()?;
        let keeps_stops = is_small || elapsed == 0.0;
        let timeline = &Arc::new(match keeps_stops {
            true => plan.timeline.after(elapsed),
            false => {
                let dates = plan
                    .xva
                    .timing
                    .dates
                    .iter()
                    .map(|date| date - elapsed)
                    .filter(|&date| date > 0.0)
                    .collect();
                Timeline::new(&Timing { dates, ..plan.xva.timing }, &dynamics, &sets, context)?
            }
        });
        let finenesses =
            &[Fineness::Fine, Fineness::Coarse][..1 + usize::from(self.biases > Biases::None)];
        let moved = parallel::try_map(
            zip(members, &sets),
            |(Member { set: index, pricer, paths, .. }, set)| {
                let schedule = if keeps_stops {
                    pricer.schedule.moved_to(timeline)
                } else {
                    Schedule::new(set, timeline)
                };
                let pricer = match is_small {
                    true => pricer.on_same_meshes(&dynamics, set, schedule, finenesses, context)?,
                    false => Pricer::new(&dynamics, set, schedule, context)?,
                };
                Ok(Member::new(*index, pricer, *paths))
            },
        )?;
        plan.adjustments(&moved, self.biases, context)
    }

    /// A central difference, or a one-sided one where the market cannot move both ways.
    fn first(&self, factor: RiskFactor, step: f64) -> Result<Found> {
        let at = |size: f64| Ok((size, self.after(&[factor.by(size)], true)?));
        let ends = match [at(step), if factor == RiskFactor::Time { at(0.0) } else { at(-step) }] {
            [Err(Error::Invalid(_)), other] | [other, Err(Error::Invalid(_))] => [other, at(0.0)],
            both => both,
        };
        let [(high, above), (low, below)] = {
            let [first, second] = ends;
            [first?, second?]
        };
        Ok(combination(&[(1.0 / (high - low), &above), (-1.0 / (high - low), &below)]))
    }

    /// The derivative by two spots, which may be the same. `steps` are theirs.
    fn second(&self, assets: [usize; 2], steps: [f64; 2]) -> Result<Found> {
        let [first, second] = assets.map(RiskFactor::Spot);
        let at = |signs: [f64; 2]| {
            self.after(&[first.by(signs[0] * steps[0]), second.by(signs[1] * steps[1])], true)
        };
        let weight = 1.0 / (steps[0] * steps[1]);
        Ok(match first == second {
            true => combination(&[
                (weight, &at([1.0, 0.0])?),
                (weight, &at([-1.0, 0.0])?),
                (-2.0 * weight, &at([0.0; 2])?),
            ]),
            false => {
                let [a, b, c, d] =
                    [at([1.0, 1.0])?, at([-1.0, -1.0])?, at([1.0, -1.0])?, at([-1.0, 1.0])?];
                combination(&[
                    (0.25 * weight, &a),
                    (0.25 * weight, &b),
                    (-0.25 * weight, &c),
                    (-0.25 * weight, &d),
                ])
            }
        })
    }

    /// Twice this step still stays short of every barrier.
    fn spot_step(&self, asset: usize) -> f64 {
        let dynamics = &self.group.plan.dynamics;
        let bumps = self
            .members
            .iter()
            .map(|&own| self.group.members[own].pricer.spot_bump(asset, dynamics.factors.horizon));
        0.9 * dynamics.assets[asset].spot * bumps.fold(f64::INFINITY, f64::min)
    }

    /// One derivative of each member. Those by spots have wide steps, so their bias is measured with twice the step.
    fn derivative(&self, &Move { input, factor, .. }: &Move) -> Result<Found> {
        let plan = self.group.plan;
        let with_bias = |at: &dyn Fn(f64) -> Result<Found>| {
            let of_member = |(own, wider): (Adjustments, Adjustments)| {
                Adjustments(std::array::from_fn(|place| {
                    own.0[place].clone().with_coarser(&wider.0[place])
                }))
            };
            Ok(zip(at(1.0)?, at(2.0)?).map(of_member).collect())
        };
        let step = match (input, factor) {
            (Input::Delta(asset), _) => {
                return with_bias(&|width| self.first(factor, width * self.spot_step(asset)));
            }
            (Input::Gamma(asset), _) => {
                return with_bias(&|width| {
                    self.second([asset; 2], [width * self.spot_step(asset); 2])
                });
            }
            (Input::CrossGamma(assets), _) => {
                return with_bias(&|width| {
                    self.second(assets, assets.map(|own| width * self.spot_step(own)))
                });
            }
            (_, RiskFactor::Smile(asset, bucket)) => {
                VOLATILITY_STEPS[usize::from(!bucket.moneyness.is_flat())]
                    * plan.dynamics.deviation(asset, 1.0).max(0.005)
            }
            (Input::Theta, _) => {
                THETA_STEP[0].min(THETA_STEP[1] * plan.timeline.stops.get(1).unwrap_or(&1.0))
            }
            (Input::Correlation(_), _) => CORRELATION_STEP,
            _ => RATE_STEP,
        };
        self.first(factor, step)
    }
}

impl Group<'_> {
    /// `inputs` has what each member rests on.
    pub fn add_differences(
        &self,
        inputs: &[Vec<Input>],
        wanted: &Wanted,
        outcome: &mut Outcome,
        context: &Context,
    ) -> Result<()> {
        let (plan, untracked) = (self.plan, &context.isolated());
        let needs = |member: usize, input: Input| {
            inputs[member].binary_search(&input).is_ok()
                && !plan.follows_from_slopes(self.members[member].set, input)
        };
        let members_with = |input: Input| {
            Vec::from_iter((0..self.members.len()).filter(|&member| needs(member, input)))
        };
        let all = BTreeSet::from_iter(inputs.iter().flatten().copied());
        let moves = wanted.moves_of(
            all.into_iter().filter(|&input| !members_with(input).is_empty()),
            &plan.xva.market,
        );
        for wave in moves.chunks(rayon::current_num_threads()) {
            let found = parallel::try_map(wave, |own| {
                let biases = if own.bucket.is_some() { Biases::None } else { Biases::Numerics };
                let chosen = Chosen {
                    group: self,
                    members: members_with(own.input),
                    biases,
                    context: untracked,
                };
                let found = chosen.derivative(own)?;
                context.advance(1, moves.len()).map(|()| zip(chosen.members, found))
            })?;
            for (own, found) in zip(wave, found) {
                for (member, found) in found {
                    let values = Vec::from_iter(
                        plan.xva
                            .adjustments()
                            .into_iter()
                            .map(|adjustment| found.get(adjustment).settled()),
                    );
                    plan.add_row(outcome, member, (own.input, own.bucket), &values);
                }
            }
        }
        context.advance(usize::from(moves.is_empty()), 1)
    }

    /// The change in the group's CVA under each scenario.
    pub fn changes(&self, context: &Context) -> Result<Vec<Value>> {
        let scenarios = &self.plan.xva.scenarios;
        let all = Chosen {
            group: self,
            members: (0..self.members.len()).collect(),
            biases: Biases::Numerics,
            context: &context.isolated(),
        };
        let total = |shifts: &[Shift]| {
            Ok(all.after(shifts, false)?.iter().map(|own| own.cva().clone()).sum::<Value>())
        };
        let before = if scenarios.is_empty() { Value::default() } else { total(&[])? };
        let mut changes = Vec::new();
        for wave in scenarios.chunks(rayon::current_num_threads()) {
            changes.extend(parallel::try_map(wave, |(pointer, shifts)| match total(shifts) {
                Err(Error::Invalid(faults)) if !faults.is_empty() => {
                    let cause = format!("{} {}", faults[0].pointer, faults[0].detail);
                    Err(Error::invalid(
                        *pointer,
                        format!(
                            "leaves no valid market: {}",
                            if cause.starts_with(' ') { format!("it{cause}") } else { cause }
                        ),
                    ))
                }
                after => context.advance(1, scenarios.len()).and(Ok((&after? - &before).settled())),
            })?);
        }
        Ok(changes)
    }
}

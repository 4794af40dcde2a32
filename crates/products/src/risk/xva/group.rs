//! Some netting sets that take their paths together.

use std::array::from_fn;
use std::iter::zip;
use std::sync::Arc;

use super::Plan;
use super::outcome::{self, Adjustments, Outcome, SetOutcome, sampled};
use super::pathwise::Slopes;
use super::wrong_way::KeptPaths;
use crate::base::{Context, Price, Result, parallel};
use crate::engines::simulation::{Accumulator, Simulation};
use crate::engines::{Value, mean_of_lanes};
use crate::math::simd::Block;
use crate::risk::exposure::{
    self, ADJUSTMENTS, Bias, CVA, ExposureSums, FBA, Fineness, NettingSet, Pricer, Purpose,
    ROUNDING, Run, Scenarios, Schedule,
};

/// A set keeps about this many exposures for its quantiles over all dates, and at least so many at each.
const MOST_KEPT: u64 = 4_000_000;
const LEAST_KEPT: u64 = 1024;

/// Towards a tolerance, a set takes at least this many paths if none has been exposed, or if it must rank them.
const ENOUGH_PATHS: u64 = 8192;

/// One netting set in one market.
pub struct Member {
    /// Its index in the request.
    pub set: usize,
    pub pricer: Pricer,
    scenarios: [Scenarios; 1],
    pub paths: u64,
}

pub struct Group<'a> {
    pub plan: &'a Plan<'a>,
    pub members: Vec<Member>,
}

/// Which biases are measured: none, those of grids, fixings and steps, or also that of the dates.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Biases {
    None,
    Numerics,
    All,
}

impl Member {
    pub fn new(set: usize, pricer: Pricer, paths: u64) -> Self {
        Self { set, scenarios: [pricer.unmoved(Fineness::Fine)], pricer, paths }
    }

    pub fn run<'a>(&'a self, plan: &Plan, purpose: Purpose<'a>) -> Run<'a> {
        let simulation = Simulation { paths: self.paths, ..plan.xva.timing.simulation };
        Run {
            pricer: &self.pricer,
            schedule: &self.pricer.schedule,
            simulation,
            scenarios: &self.scenarios,
            purpose,
        }
    }

    fn kept<'a>(&'a self, sums: &'a ExposureSums) -> KeptPaths<'a> {
        let Pricer { set, schedule, unit, .. } = &self.pricer;
        KeptPaths {
            by_date: &sums.by_path,
            unit: *unit,
            dates: &schedule.dates,
            credit: &set.counterparty,
        }
    }

    fn cva(&self, plan: &Plan, sums: &ExposureSums, context: &Context) -> Result<Block> {
        match &plan.xva.sets[self.set].wrong_way {
            Some(wrong_way) => wrong_way.cva(&self.kept(sums), context),
            None => Ok(sums.totals[CVA].lane_means()),
        }
    }
}

/// A result with its biases and its rounding.
fn value(means: Block, bias: &Bias) -> Value {
    Value::from(bias.beside(means)).with_systematic(ROUNDING * mean_of_lanes(&means).value)
}

fn adjustments(cva: Block, sums: &ExposureSums, biases: &[Bias]) -> Adjustments {
    Adjustments(from_fn(|own| {
        value(if own == CVA { cva } else { sums.totals[own].lane_means() }, &biases[own])
    }))
}

impl Plan<'_> {
    fn biases(
        &self,
        members: &[Member],
        which: Biases,
        context: &Context,
    ) -> Result<Vec<Vec<Bias>>> {
        let mut all = vec![vec![Bias::default(); FBA + 1]; members.len()];
        let runs = Vec::from_iter(members.iter().map(|own| own.run(self, Purpose::Comparison)));
        let approximate = Vec::from_iter(
            (0..members.len())
                .filter(|&own| which > Biases::None && members[own].pricer.is_approximate()),
        );
        let coarse = Vec::from_iter(
            approximate.iter().map(|&own| [members[own].pricer.unmoved(Fineness::Coarse)]),
        );
        let compared = Vec::from_iter(
            zip(&approximate, &coarse).map(|(&own, coarse)| (runs[own], &coarse[..])),
        );
        zip(approximate, exposure::of_numerics(&compared, context)?)
            .for_each(|(own, found)| all[own] = found);
        if which == Biases::All {
            for (biases, found) in zip(&mut all, exposure::of_dates(&runs, context)?) {
                zip(biases, found).for_each(|(bias, found)| bias.of_dates = found);
            }
        }
        Ok(all)
    }

    /// The adjustments of sets whose numbers of paths are settled.
    pub fn adjustments(
        &self,
        members: &[Member],
        which: Biases,
        context: &Context,
    ) -> Result<Vec<Adjustments>> {
        let purpose = |own: &Member| {
            if own.pricer.set.keeps_paths {
                Purpose::Report { kept_paths: 0 }
            } else {
                Purpose::Comparison
            }
        };
        let sums = Run::sums(
            &Vec::from_iter(members.iter().map(|own| own.run(self, purpose(own)))),
            context,
        )?;
        let biases = self.biases(members, which, &context.without_progress())?;
        let of_member = |((member, sums), biases): ((&Member, _), &Vec<Bias>)| {
            Ok(adjustments(member.cva(self, sums, context)?, sums, biases))
        };
        zip(zip(members, &sums), &biases).map(of_member).collect()
    }

    fn member(
        &self,
        index: usize,
        set: &Arc<NettingSet>,
        paths: u64,
        context: &Context,
    ) -> Result<Member> {
        Ok(Member::new(
            index,
            Pricer::new(&self.dynamics, set, Schedule::new(set, &self.timeline), context)?,
            paths,
        ))
    }
}

impl<'a> Group<'a> {
    /// All that is found of these sets, apart from the risk that their slopes still have to give.
    pub fn outcome(plan: &'a Plan, sets: &[usize], context: &Context) -> Result<(Outcome, Slopes)> {
        let xva = plan.xva;
        let stages = [1, 4 * usize::from(xva.wanted.is_some()), xva.scenarios.len()];
        let stage = |stage: usize| context.part(stages[stage], stages.iter().sum());
        let untracked = &context.without_progress();
        let member = |&set: &usize| plan.member(set, &plan.sets[set], 0, untracked);
        let mut group = Self { plan, members: parallel::try_map(sets, member)? };
        let mut sums = group.simulate(&stage(0))?;
        let mut outcome =
            Outcome { sets: group.report(&mut sums, untracked)?, ..Outcome::default() };
        let slopes =
            group.risk(sums.into_iter().map(|(sums, _)| sums.counted), &mut outcome, &stage(1))?;
        outcome.changes = group.changes(&stage(2))?;
        Ok((outcome, slopes))
    }

    /// Adds paths to each set until it meets the tolerance. Gives its sums, and its CVA in each lane.
    fn simulate(&mut self, context: &Context) -> Result<Vec<(ExposureSums, Block)>> {
        let (plan, xva) = (self.plan, self.plan.xva);
        let simulation = xva.timing.simulation;
        let dates = plan.timeline.dates.len() as u64;
        let kept_paths =
            (MOST_KEPT / dates).max(LEAST_KEPT) * u64::from(!xva.pfe_levels.is_empty());
        let first =
            |own: &Member| match simulation.tolerance.is_some() && own.pricer.set.keeps_paths {
                true => ENOUGH_PATHS,
                false => simulation.paths,
            };
        let mut open = Vec::from_iter(self.members.iter().map(first).enumerate());
        let mut found = Vec::from_iter(
            self.members.iter().map(|_| (ExposureSums::default(), Block::default())),
        );
        let mut left = 1024;
        while !open.is_empty() {
            let ranked: u64 = open
                .iter()
                .filter(|&&(own, _)| self.members[own].pricer.set.keeps_paths)
                .map(|own| own.1)
                .sum();
            context.claim_memory(
                2.0 * size_of::<[f32; 2]>() as f64 * (ranked * dates) as f64,
                simulation.cost(0.0).pointer,
            )?;
            let more = |&(own, paths): &(usize, u64)| {
                let run = self.members[own].run(plan, Purpose::Report { kept_paths });
                let first_path = run.simulation.paths;
                Run {
                    simulation: Simulation { first_path, paths: paths - first_path, ..simulation },
                    ..run
                }
            };
            // Any round may be the last, so each stands for half of the progress that is left.
            let share = if simulation.tolerance.is_some() { left / 2 } else { left };
            let sums =
                Run::sums(&Vec::from_iter(open.iter().map(more)), &context.part(share, 1024))?;
            left -= share;
            for ((own, paths), more) in zip(std::mem::take(&mut open), sums) {
                let (member, (sums, cva)) = (&mut self.members[own], &mut found[own]);
                match std::mem::replace(&mut member.paths, paths) {
                    0 => *sums = more,
                    _ => sums.merge(more),
                }
                *cva = member.cva(plan, sums, context)?;
                let Some(tolerance) = simulation.tolerance else { continue };
                let cva = mean_of_lanes(cva);
                let needed = match cva.error / (tolerance * cva.value.abs()) {
                    _ if cva.value == 0.0 => ENOUGH_PATHS,
                    excess if excess > 1.0 => {
                        Simulation { paths, ..simulation }.paths_to_cut_error(excess)
                    }
                    _ => paths,
                };
                open.extend(
                    Some((own, needed.min(xva.most_paths))).filter(|&(_, needed)| needed > paths),
                );
            }
        }
        context.advance(left, 1024).map(|()| found)
    }

    /// The adjustments of each set that has new trades, without those.
    fn without_new_trades(&self, context: &Context) -> Result<Vec<Option<Adjustments>>> {
        let Plan { xva, dynamics, .. } = self.plan;
        let has_new = |own: &&Member| !xva.sets[own.set].new_trades.is_empty();
        let members = parallel::try_map(self.members.iter().filter(has_new), |own| {
            let set = &xva.sets[own.set];
            let is_old = |trade: usize| set.new_trades.binary_search(&trade).is_err();
            let old = NettingSet {
                with_contributions: false,
                ..xva.netting_set(set, is_old, &dynamics.factors)
            };
            self.plan.member(own.set, &old.into(), own.paths, context)
        })?;
        let mut found = self.plan.adjustments(&members, Biases::All, context)?.into_iter();
        Ok(self.members.iter().map(|own| has_new(&own).then(|| found.next()).flatten()).collect())
    }

    /// The contribution of each of a set's trades. Under wrong-way risk they take a second run, with the chances of
    /// default that the first has found.
    fn contributions(
        &self,
        member: &Member,
        sums: &ExposureSums,
        context: &Context,
    ) -> Result<Vec<Price>> {
        let set = &self.plan.xva.sets[member.set];
        let again = set.wrong_way.as_ref().map(|wrong_way| {
            let odds = wrong_way.odds(&member.kept(sums), context)?;
            Run::sums(&[member.run(self.plan, Purpose::Contributions(&odds))], context)
        });
        let again = again.transpose()?;
        let mut shares = again.as_ref().map_or(sums, |own| &own[0]).totals[ADJUSTMENTS..].iter();
        let of_trade = |is_live: bool| {
            is_live
                .then(|| shares.next())
                .flatten()
                .map_or(Block::default(), |own| own.lane_means())
        };
        Ok(set
            .trades
            .iter()
            .map(|trade| trade.contract.is_live())
            .map(of_trade)
            .map(sampled)
            .collect())
    }

    fn report(
        &self,
        sums: &mut [(ExposureSums, Block)],
        context: &Context,
    ) -> Result<Vec<SetOutcome>> {
        let Plan { xva, timeline, .. } = self.plan;
        let biases = self.plan.biases(&self.members, Biases::All, context)?;
        let members = zip(zip(&self.members, sums), zip(biases, self.without_new_trades(context)?));
        parallel::try_map(members, |((member, (sums, cva)), (biases, before))| {
            let found = adjustments(*cva, sums, &biases);
            let exposures = Vec::from_iter(
                sums.by_date(timeline.dates.len()).map(|columns| columns[0].lane_means()),
            );
            Ok(SetOutcome {
                index: member.set,
                paths: member.paths,
                independent_cva: member
                    .pricer
                    .set
                    .keeps_paths
                    .then(|| value(sums.totals[CVA].lane_means(), &biases[CVA])),
                incremental: before
                    .map(|before| Adjustments::combination([(1.0, &found), (-1.0, &before)])),
                adjustments: found,
                epe: outcome::epe(&timeline.dates, &exposures),
                values: self.plan.values(member.set, context)?,
                contributions: if xva.with_contributions {
                    self.contributions(member, sums, context)?
                } else {
                    Vec::new()
                },
                profile: sums.take_profile(&timeline.dates, &xva.pfe_levels, member.pricer.unit),
                risk: Vec::new(),
                least_bias: biases[CVA].at_least() - 1e-12 * member.pricer.unit,
            })
        })
    }
}

//! One view of an asset along a wide block of paths: what is still alive, and what it is worth.

use std::collections::VecDeque;
use std::iter::zip;

use super::book::Book;
use super::pricer::Pricer;
use super::scenarios::View;
use super::{ONES, ZEROS};
use crate::engines::grid::{Barrier, Exercise, Flow, Lines, Monitored, Region, Termination};
use crate::engines::paths::LastStep;
use crate::math::elementary::larger;
use crate::math::simd::{WIDE, WideBlock, map_in_place, update};
use crate::math::single::saturation;
use crate::models::Process;

/// An exercise or a barrier on a date is smoothed over this many standard deviations of the spot on each side of its boundary. That
/// lowers the noise in sensitivities, for a bias of the order of this squared, over 6.
const FADE: f64 = 0.05;

/// A distance to a boundary that is never reached from outside.
const BEYOND: WideBlock = [-1.0; _];

#[derive(Clone)]
pub struct Values {
    /// Each problem's value if it is alive, followed by one slot for a total.
    pub problems: Vec<WideBlock>,
    unconditional: usize,
}

impl Values {
    pub fn new(problems: usize) -> Self {
        Self { problems: vec![ZEROS; problems + 1], unconditional: problems }
    }

    /// Multiplies all by an exchange rate.
    pub fn convert(&mut self, rate: &WideBlock) {
        self.problems.iter_mut().for_each(|own| update!(own, |rate| own * rate));
    }

    /// The total of the problems that nothing ends early. Today, the value of everything is here instead.
    pub fn unconditional(&self) -> &WideBlock {
        &self.problems[self.unconditional]
    }
}

/// Values, and the chance that each problem is alive.
#[derive(Clone, Copy)]
pub struct Observation<'a> {
    pub values: &'a Values,
    pub weights: &'a [WideBlock],
}

/// Where the paths of one process are, and the step that took them there.
pub struct Position {
    pub log_spot: WideBlock<f32>,
    pub last: LastStep,
    pub lines: Lines,
    spare: WideBlock<f32>,
}

impl Default for Position {
    fn default() -> Self {
        let [log_spot, variance, spare] = [[0.0; WIDE]; _];
        Self { log_spot, last: LastStep { log_spot, variance }, lines: Lines::default(), spare }
    }
}

pub struct SurvivalState {
    pub weights: Vec<WideBlock>,
    /// If collateral accounts are kept: 1 on the paths whose draws leave a problem alive, and otherwise 0.
    pub alive: Vec<WideBlock>,
    /// Earlier observations that collateral still depends on, with their indices.
    earlier: VecDeque<(usize, Values, Vec<WideBlock>)>,
    /// For an American, the distances below and above its region of exercise at the last stop.
    pub gaps: Vec<[WideBlock; 2]>,
}

/// The coefficients of one view's step, which all wide blocks share.
pub struct StepCoefficients<'a> {
    view: &'a View,
    pub book: &'a Book,
    process: Process,
    log_spot: f64,
    step: f64,
    /// The end of the step, and the flows that are due then, with their problems.
    pub time: f64,
    pub due: Vec<(usize, Flow)>,
    /// The offsets that turn a path into the log spot, at the start and at the end of the step.
    offsets: [f64; 2],
    watches: Vec<(usize, Watch)>,
}

/// What can end a problem in one step.
enum Watch {
    Barrier { sign: f64, log_level: f64 },
    Monitored { sign: f64, log_level: f64, fade: f64 },
    American(Vec<Region>),
    Bermudan { regions: Vec<Region>, fade: f64 },
}

impl<'a> StepCoefficients<'a> {
    pub fn new(
        view: &'a View,
        pricer: &'a Pricer,
        times @ [from, to]: [f64; 2],
        follows_payments: bool,
    ) -> Self {
        let book = &pricer.books[view.book];
        let (underlying, origin) =
            (&pricer.dynamics.assets[book.asset], pricer.solved[view.book].origin);
        let log_level = |barrier: Barrier| (barrier.level / origin).ln();
        let mut watches = Vec::new();
        let live = zip(&book.problems, &*view.grids)
            .enumerate()
            .filter(|(_, (_, grid))| from < grid.solution.expiry());
        for (index, (problem, grid)) in live {
            let times = problem.watched_times();
            let fade = times.binary_search_by(|time| time.total_cmp(&to)).ok().map(|position| {
                let since = to - position.checked_sub(1).map_or(0.0, |before| times[before]);
                (FADE * underlying.deviation(&view.rates, since)).max(1e-12)
            });
            let on_date = match &problem.termination {
                Some(Termination::Exercise(Exercise::American)) => {
                    Some(Watch::American(grid.solution.regions_at(to)))
                }
                Some(Termination::Exercise(Exercise::Bermudan(_))) => {
                    fade.map(|fade| Watch::Bermudan { regions: grid.solution.regions_at(to), fade })
                }
                Some(Termination::Monitored(Monitored { barrier, .. })) => {
                    fade.map(|fade| Watch::Monitored {
                        sign: barrier.direction.sign(),
                        log_level: log_level(*barrier),
                        fade,
                    })
                }
                _ => None,
            };
            let barriers = problem.barriers().map(|own| Watch::Barrier {
                sign: own.direction.sign(),
                log_level: log_level(own),
            });
            watches.extend(barriers.chain(on_date).map(|watch| (index, watch)));
        }
        let offsets = times.map(|time| view.spot.ln() + view.underlying.carry(&view.rates, time));
        let flows = book
            .problems
            .iter()
            .enumerate()
            .flat_map(|(index, problem)| problem.flows.iter().map(move |&flow| (index, flow)));
        Self {
            view,
            log_spot: origin.ln(),
            time: to,
            due: flows.filter(|(_, flow)| follows_payments && flow.time == to).collect(),
            book,
            process: underlying.process,
            step: to - from,
            offsets,
            watches,
        }
    }

    /// Whether a problem can end in this step: on a date of exercise, or else at any moment.
    pub fn watches(&self, problem: usize, by_exercise: bool) -> bool {
        let found = self.watches.binary_search_by_key(&problem, |&(own, _)| own);
        found.is_ok_and(|found| {
            matches!(self.watches[found].1, Watch::Bermudan { .. }) == by_exercise
        })
    }

    pub fn log_spots(&self, position: &Position) -> WideBlock {
        position.log_spot.map(|path| f64::from(path) + self.offsets[1] + self.log_spot)
    }

    pub fn needs_lines(&self) -> bool {
        self.watches
            .iter()
            .any(|(_, watch)| matches!(watch, Watch::American(_) | Watch::Bermudan { .. }))
    }

    /// Values every problem.
    pub fn value_problems(
        &self,
        observation: usize,
        position: &mut Position,
        Values { problems, unconditional }: &mut Values,
    ) {
        for (values, grid) in zip(&mut *problems, &*self.view.grids) {
            grid.values(
                observation,
                &position.log_spot,
                self.offsets[1],
                &mut position.lines,
                values,
            );
        }
        match self.book.unconditional[..] {
            [only] if observation > 0 => *unconditional = only,
            _ => {
                *unconditional = self.view.grids.len();
                let (parts, [total]) = problems.split_at_mut(*unconditional) else { return };
                total.fill(if observation == 0 { self.view.today } else { 0.0 });
                for part in self.book.unconditional.iter().map(|&problem| &parts[problem]) {
                    update!(total, |part| total + part);
                }
            }
        }
    }

    fn pass_barrier(
        &self,
        sign: f64,
        log_level: f64,
        position: &mut Position,
        weight: &mut WideBlock,
    ) {
        let Position { log_spot: after, last, spare: clear, .. } = position;
        let LastStep { log_spot: before, variance: last_variance } = last;
        // On its way to the barrier, the spot would take the variance with it.
        let dragged = (0.25 * sign * self.process.rho * self.process.sigma * self.step) as f32;
        let [start, end] = self.offsets.map(|offset| (sign * (log_level - offset)) as f32);
        let away = -sign as f32;
        update!(clear, |before, after, last_variance| {
            let (before, after) = (away.mul_add(before, start), away.mul_add(after, end));
            let variance = dragged.mul_add(before + after, last_variance);
            decay(before, after, larger(variance, 0.25 * last_variance))
        });
        map_in_place(
            clear,
            #[inline(always)]
            |decay, _| saturation(decay),
        );
        update!(weight, |clear| weight * f64::from(clear));
    }

    /// The distance outside one end of a region of exercise, and the slope of that end in the variance.
    fn gap(
        &self,
        problem: usize,
        regions: &[Region],
        end: usize,
        position: &Position,
    ) -> Option<[WideBlock; 2]> {
        regions.iter().any(|region| region.has_end(end)).then(|| {
            let mut found = self.view.grids[problem].edge(regions, end, &position.lines);
            let sign = if end == 0 { -1.0 } else { 1.0 };
            let offset = self.offsets[1];
            let edge = &mut found[0];
            let x = &position.log_spot;
            update!(edge, |x| sign * (f64::from(x) + offset - edge));
            found
        })
    }
}

/// A Brownian bridge with this variance meets a boundary with the chance e^-decay.
#[inline(always)]
fn decay(before: f32, after: f32, variance: f32) -> f32 {
    2.0 * larger(before, 0.0) * larger(after, 0.0) / (variance + 1e-36)
}

impl SurvivalState {
    pub fn new(problems: usize, keeps_accounts: bool) -> Self {
        let alive = vec![ONES; if keeps_accounts { problems } else { 0 }];
        Self { weights: vec![ONES; problems], alive, earlier: VecDeque::new(), gaps: Vec::new() }
    }

    /// Updates the survival weights for the chance of hitting a barrier or an American's boundary during a step.
    pub fn pass(&mut self, coefficients: &StepCoefficients, position: &mut Position) {
        for &(problem, ref watch) in &coefficients.watches {
            match *watch {
                Watch::Barrier { sign, log_level } if coefficients.step > 0.0 => {
                    coefficients.pass_barrier(
                        sign,
                        log_level,
                        position,
                        &mut self.weights[problem],
                    );
                }
                Watch::Monitored { sign, log_level, fade } => {
                    let (weight, x) = (&mut self.weights[problem], &position.log_spot);
                    let level = log_level - coefficients.offsets[1];
                    update!(weight, |x| weight
                        * (0.5 + 0.5 * sign * (level - f64::from(x)) / fade).clamp(0.0, 1.0));
                }
                Watch::American(ref regions) => {
                    self.pass_boundary(problem, regions, coefficients, position)
                }
                Watch::Barrier { .. } | Watch::Bermudan { .. } => {}
            }
        }
    }

    fn pass_boundary(
        &mut self,
        problem: usize,
        regions: &[Region],
        coefficients: &StepCoefficients,
        position: &Position,
    ) {
        let Process { sigma, rho, .. } = coefficients.process;
        let variance = &position.last.variance;
        let clear = &mut { ZEROS };
        let more = &mut [0.0; _];
        self.gaps.resize(self.gaps.len().max(problem + 1), [BEYOND; 2]);
        for (end, before) in self.gaps[problem].iter_mut().enumerate() {
            let Some([after, slope]) = coefficients.gap(problem, regions, end, position) else {
                continue;
            };
            let more: &mut WideBlock<f32> = more;
            update!(more, |before, after, slope, variance| {
                let pull = (sigma * slope).clamp(-3.0, 3.0);
                decay(
                    before as f32,
                    after as f32,
                    variance * (1.0 - 2.0 * rho * pull + pull * pull) as f32,
                )
            });
            update!(clear, |more| clear + f64::from(saturation(more)));
            *before = after;
        }
        if coefficients.step > 0.0 {
            let weight = &mut self.weights[problem];
            update!(weight, |clear| weight * clear.min(1.0));
        }
    }

    pub fn remember(&mut self, observation: usize, values: &Values) {
        self.earlier.push_back((observation, values.clone(), self.weights.clone()));
    }

    pub fn forget_before(&mut self, call: usize) {
        while self.earlier.pop_front_if(|(kept, ..)| *kept < call).is_some() {}
    }

    /// The first observation that is remembered.
    pub fn at_call(&self) -> Option<Observation<'_>> {
        self.earlier.front().map(|(_, values, weights)| Observation { values, weights })
    }

    /// A Bermudan counts on the date of its exercise, and not after.
    pub fn exercise(&mut self, coefficients: &StepCoefficients, position: &Position) {
        for (problem, watch) in &coefficients.watches {
            if let &Watch::Bermudan { ref regions, fade } = watch {
                let [below, above] = [0, 1].map(|end| {
                    coefficients
                        .gap(*problem, regions, end, position)
                        .map_or(BEYOND, |[gap, _]| gap)
                });
                let weight = &mut self.weights[*problem];
                update!(weight, |below, above| weight
                    * (0.5 + 0.5 * below.max(above) / fade).clamp(0.0, 1.0));
            }
        }
    }
}

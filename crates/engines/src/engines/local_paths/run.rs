//! Prices, changes and derivatives of some trades on shared paths, each with the bias of its steps and its smoothing.

use std::iter::zip;

use super::adjoint::{Adjoint, Direction, Sum};
use super::model::{History, Model, Stepper};
use super::path::Smoothing;
use super::{Dates, Path, Payoff, Underlyings, Watch};
use crate::base::{AccuracyWarning, Context, Error, Pointer, Result, parallel};
use crate::engines::simulation::{PathPayoff, Simulation};
use crate::engines::{Sampled, Value};
use crate::market::Scenario;
use crate::math::graph::{Graph, Program, Tape, Term};
use crate::math::simd::{BLOCKS, Block, WIDE, WIDTH, ZEROS, each, fused};
use crate::math::single::Singles;
use crate::math::sorted_distinct;
use crate::models::LocalVolatility;

/// The bias is measured on one path in this many, and on at least `LEAST_PATHS`.
const SHARE_FOR_BIAS: u64 = 32;
const LEAST_PATHS: u64 = 4096;

/// The most paths in a batch, without and with a pass backwards, and the bytes that a batch aims to stay under.
const BATCH_PATHS: [usize; 2] = [512, 2048];
const BATCH_BYTES: usize = 16 << 20;

/// The bytes of a step's table.
const TABLE_BYTES: usize = 4200;

/// Paths and payoffs are in single precision. This is the error that it leaves in a mean, as a share of its size.
const ROUNDING: f64 = 4e-7;

/// A run that may stop short does so after about this many steps of single assets, which take some seconds.
const MOST_DRAWS: u64 = 2_000_000_000;

/// Under a singular local volatility the bias falls only about as the cube root of the step, so the change with half
/// the step shows so many times less of it.
const SLOWER: f64 = 2.5;

/// A bias above this share of a trade's size gets a warning.
const NOTABLE_BIAS: f64 = 4e-3;

/// Above this standard deviation of a log price, a mean may rest on paths that are too rare to be drawn.
const HEAVY_DEVIATION: f64 = 2.0;

const SHARP: Smoothing = Smoothing { width: 0.0, is_coarse: false };
const SMOOTH: Smoothing = Smoothing { width: 1.0, is_coarse: false };
const COARSE: Smoothing = Smoothing { width: 2.0, is_coarse: true };

/// A trade as the paths see it.
pub struct Position<'a> {
    pub payoff: &'a dyn Payoff,
    /// The indices of its underlyings in the market.
    pub underlyings: &'a [usize],
    /// The amount that its tolerance is a share of.
    pub size: f64,
    pub pointer: Pointer,
}

/// The dates and the draws of some trades on the same underlyings.
pub struct Paths {
    underlyings: Underlyings,
    dates: Dates,
    pub simulation: Simulation,
    /// Today's models on the dates, and on half their steps.
    models: [Model; 2],
}

/// The sum in each lane of every output of every program.
struct Outputs<'a> {
    programs: &'a [Program],
    context: &'a Context,
}

impl PathPayoff<Stepper<'_>> for Outputs<'_> {
    type Sums = Vec<Vec<Block>>;

    fn finish(self, blocks: &[History]) -> Result<Self::Sums> {
        let of_program = |program: &Program| {
            let mut tape = Tape::new(program, false);
            let mut totals = vec![ZEROS; program.outputs()];
            for history in blocks {
                tape.forward(&history.values);
                fused! {
                    for (output, total) in totals.iter_mut().enumerate() {
                        for value in tape.output(output) {
                            *total = each!(|total, value| total + f64::from(value));
                        }
                    }
                }
            }
            self.context.poll().map(|()| totals)
        };
        self.programs.iter().map(of_program).collect()
    }
}

fn events(positions: &[Position]) -> [Vec<f64>; 2] {
    let times = Vec::from_iter(positions.iter().map(|own| own.payoff.times()));
    let last = |times: &Vec<f64>| times.iter().copied().reduce(f64::max);
    [
        sorted_distinct(times.iter().flatten().copied()),
        sorted_distinct(times.iter().filter_map(last)),
    ]
}

/// Whether a strike near the money has a far higher variance at the very start of the first step than at its end.
fn is_singular(local: &LocalVolatility, step: f64) -> bool {
    let reach = local.deviation(step);
    let cells = [-reach, 0.0, reach].map(|k| [k.exp(); 2]);
    let [early, late] =
        [[0.0, step / 16.0], [0.5 * step, step]].map(|span| local.variances(span, &cells));
    [0, 2].into_iter().any(|side| early[side] > 3.0 * late[side].max(early[1]))
}

fn needs_deviations(
    underlyings: &Underlyings,
    positions: &[Position],
    scenario: &Scenario,
) -> bool {
    let is_stochastic = underlyings
        .assets
        .iter()
        .any(|&asset| scenario.data.assets[asset].factors.variance.is_some());
    let watch = positions.iter().map(|own| own.payoff.watch()).max().unwrap_or(Watch::Nothing);
    watch == Watch::Together || (watch == Watch::Each && is_stochastic)
}

fn means(sums: Vec<Vec<Block>>, paths: u64) -> Vec<Vec<Block>> {
    let per_lane = WIDTH as f64 / paths as f64;
    sums.into_iter()
        .map(|own| own.into_iter().map(|lanes| lanes.map(|sum| sum * per_lane)).collect())
        .collect()
}

/// Joins the means of the main run with those that measure its bias: on the same steps, on half the steps if there is
/// such a run, and with coarser smoothing.
fn sampled(
    main: Vec<Vec<Block>>,
    [base, halved, coarse]: [&[Vec<Block>]; 3],
    dates: &Dates,
) -> Vec<Vec<Sampled>> {
    let change = |other: &[Vec<Block>], row: usize, column: usize| match other
        .get(row)
        .and_then(|own| own.get(column))
    {
        Some(other) => std::array::from_fn(|lane| other[lane] - base[row][column][lane]),
        None => ZEROS,
    };
    let of_row = |(row, means): (usize, Vec<Block>)| {
        let sampled = |(column, means)| Sampled {
            means,
            by_steps: change(halved, row, column)
                .map(|own| if dates.is_graded { SLOWER * own } else { own }),
            by_smoothing: change(coarse, row, column),
        };
        means.into_iter().enumerate().map(sampled).collect()
    };
    main.into_iter().enumerate().map(of_row).collect()
}

impl Paths {
    /// `rate` is the least number of steps in a year. It is 0 if steps of any length are exact.
    pub fn new(
        underlyings: Underlyings,
        positions: &[Position],
        rate: f64,
        simulation: Simulation,
        scenario: &Scenario,
        context: &Context,
    ) -> Result<Self> {
        let [times, expiries] = events(positions);
        let mut dates = Dates::new(&times, &expiries, rate);
        if let Some(&first) = dates.times().get(1).filter(|_| rate > 0.0) {
            let diffusions = underlyings
                .assets
                .iter()
                .map(|&asset| scenario.diffusion(asset, context))
                .collect::<Result<Vec<_>>>()?;
            if diffusions.iter().any(|own| is_singular(&own.local_volatility(first), first)) {
                dates = dates.graded();
            }
        }
        let cells = 3 * dates.steps() * underlyings.assets.len();
        let bytes = cells
            * (TABLE_BYTES + 4 * BLOCKS * size_of::<Singles>() * rayon::current_num_threads());
        context.claim_memory(bytes as f64, simulation.pointer.at("steps_per_year"))?;
        let keeps_deviations = needs_deviations(&underlyings, positions, scenario);
        let model = |dates: &Dates| {
            Model::new(&underlyings, dates, scenario, None, keeps_deviations, context)
        };
        let (model, halved) = rayon::join(|| model(&dates), || model(&dates.halved()));
        let simulation = Simulation {
            paths: simulation.paths.next_multiple_of(WIDE as u64),
            by_lane: true,
            ..simulation
        };
        Ok(Self { underlyings, dates, simulation, models: [model?, halved?] })
    }

    pub fn has_stochastic_volatility(&self) -> bool {
        self.models[0].has_stochastic_volatility()
    }

    /// The largest standard deviation of a log price.
    fn deviation(&self) -> f64 {
        self.models[0]
            .assets
            .iter()
            .filter_map(|asset| asset.deviations.last().copied())
            .fold(0.0, f64::max)
    }

    /// The models of another market, on the nodes of `like` if that is given.
    fn models(
        &self,
        scenario: &Scenario,
        positions: &[Position],
        like: Option<&[Model; 2]>,
        context: &Context,
    ) -> Result<[Model; 2]> {
        let [times, expiries] = events(positions);
        let dates = self.dates.moved_to(&times, &expiries);
        let model = |level: usize, dates: &Dates| {
            let own = &like.unwrap_or(&self.models)[level];
            Model::new(
                &self.underlyings,
                dates,
                scenario,
                Some((own, like.is_some())),
                needs_deviations(&self.underlyings, positions, scenario),
                context,
            )
        };
        Ok([
            model(0, &dates)?,
            if dates.is_exact() { model(0, &dates)? } else { model(1, &dates.halved())? },
        ])
    }

    /// Records each payoff in units of its size, and gives its graph and its terms to `read`.
    fn record<T>(
        &self,
        (model, scenario): (&Model, &Scenario),
        positions: &[Position],
        smoothing: Smoothing,
        read: impl Fn(&Graph, &[Term]) -> T,
    ) -> Vec<T> {
        let record = |own: &Position| {
            let graph = &Graph::default();
            let (market, simulated, underlyings) =
                (&scenario.data, &self.underlyings, own.underlyings);
            let mut terms = own.payoff.record(&Path {
                graph,
                model,
                market,
                simulated,
                underlyings,
                smoothing,
            });
            terms[0] = terms[0] * own.size.recip();
            read(graph, &terms)
        };
        positions.iter().map(record).collect()
    }

    fn stepper<'a>(&self, model: &'a Model, keeps_draws: bool) -> Stepper<'a> {
        let kept = model.inputs_a_date()
            + usize::from(keeps_draws) * (model.inputs_a_date() + model.draws_a_step());
        let blocks =
            (BATCH_BYTES / (model.times.len() * kept * BLOCKS * size_of::<Singles>())).max(1);
        let batch_paths = (WIDE << blocks.ilog2()).min(BATCH_PATHS[usize::from(keeps_draws)]);
        Stepper { model, batch_paths: batch_paths as u64, keeps_draws }
    }

    /// The settings of the runs that measure a bias: on the usual steps, and on half of them.
    fn for_bias(&self) -> [Simulation; 2] {
        let paths =
            (self.simulation.paths / SHARE_FOR_BIAS).max(LEAST_PATHS).next_multiple_of(WIDE as u64);
        [!self.dates.is_exact(), false].map(|is_paired| Simulation {
            paths,
            is_paired,
            ..self.simulation
        })
    }

    /// Adds the biases to the means of a main run. The first `outputs` of each payoff get them.
    fn with_biases(
        &self,
        main: Vec<Vec<Block>>,
        (models, scenario): (&[Model; 2], &Scenario),
        positions: &[Position],
        is_sharp: bool,
        context: &Context,
    ) -> Result<Vec<Vec<Value>>> {
        let programs = |model, smoothing| {
            self.record((model, scenario), positions, smoothing, |graph, terms| {
                graph.program(&terms[..if is_sharp { terms.len() } else { 1 }])
            })
        };
        let run = |model, simulation: Simulation, programs: &[Program]| {
            let sums = simulation.run(
                &self.stepper(model, false),
                |_| Outputs { programs, context },
                context,
            )?;
            Result::<_>::Ok(means(sums, simulation.paths))
        };
        let [usual, half] = self.for_bias();
        // Smooth payoffs show the bias of the steps through far less noise, even for a price that is not smoothed.
        let coarse = if is_sharp { Smoothing { is_coarse: true, ..SMOOTH } } else { COARSE };
        let both = Vec::from_iter(
            [SMOOTH, coarse].into_iter().flat_map(|smoothing| programs(&models[0], smoothing)),
        );
        let (both, halved) = rayon::join(
            || run(&models[0], usual, &both),
            || {
                if self.dates.is_exact() {
                    Ok(Vec::new())
                } else {
                    run(&models[1], half, &programs(&models[1], SMOOTH))
                }
            },
        );
        let (both, halved) = (both?, halved?);
        let (base, coarse) = both.split_at(positions.len());
        let in_units = |(outputs, own): (Vec<Sampled>, &Position)| {
            require_numbers(&outputs[0].means, own)?;
            let mut values = Vec::from_iter(outputs.into_iter().map(Value::from));
            values[0] = &values[0] * own.size;
            Ok(values)
        };
        zip(sampled(main, [base, &halved, coarse], &self.dates), positions).map(in_units).collect()
    }

    /// Whether a short run shows that some price's steps leave a bias above the tolerance.
    pub fn needs_more_steps(
        &self,
        scenario: &Scenario,
        positions: &[Position],
        context: &Context,
    ) -> Result<bool> {
        let Some(tolerance) = self.simulation.tolerance.filter(|_| !self.dates.is_exact()) else {
            return Ok(false);
        };
        let runs = parallel::try_map(zip(&self.models, self.for_bias()), |(model, simulation)| {
            let programs = &self.record((model, scenario), positions, SMOOTH, |graph, terms| {
                graph.program(&terms[..1])
            });
            let sums = simulation.run(
                &self.stepper(model, false),
                |_| Outputs { programs, context },
                &context.without_progress(),
            )?;
            Ok(means(sums, simulation.paths))
        })?;
        let is_biased = |(usual, halved): (&Vec<Block>, &Vec<Block>)| {
            let change = Sampled {
                means: std::array::from_fn(|lane| halved[0][lane] - usual[0][lane]),
                ..Sampled::default()
            }
            .price();
            change.value().abs() - 2.0 * change.error().value() > tolerance
        };
        Ok(zip(&runs[0], &runs[1]).any(is_biased))
    }

    /// Every output of every payoff. With a tolerance, paths are added until each price has reached it, and later
    /// runs use as many. If it `may_stop_short`, a run that would be very long ends early with a warning.
    pub fn price(
        &mut self,
        scenario: &Scenario,
        positions: &[Position],
        may_stop_short: bool,
        context: &Context,
    ) -> Result<Vec<Vec<Value>>> {
        let programs =
            &self.record((&self.models[0], scenario), positions, SHARP, |graph, terms| {
                graph.program(terms)
            });
        let largest_error = |sums: &Vec<Vec<Block>>, paths: u64| {
            let error = |(own, position): (&Vec<Block>, &Position)| {
                let means = own[0].map(|sum| sum * WIDTH as f64 / paths as f64);
                require_numbers(&means, position)
                    .map(|()| Sampled { means, ..Sampled::default() }.price().error().value())
            };
            zip(sums, positions)
                .map(error)
                .try_fold(0.0, |largest: f64, error| Ok(largest.max(error?)))
        };
        let stepper = self.stepper(&self.models[0], false);
        let draws = (self.dates.steps() * self.underlyings.assets.len() + positions.len()) as u64;
        let enough = if may_stop_short { (MOST_DRAWS / draws).max(1 << 17) } else { u64::MAX };
        let (sums, paths) = self.simulation.run_to_tolerance(
            &stepper,
            |_| Outputs { programs, context },
            largest_error,
            enough,
            context,
        )?;
        self.simulation.paths = paths;
        let mut values = self.with_biases(
            means(sums, paths),
            (&self.models, scenario),
            positions,
            true,
            &context.without_progress(),
        )?;
        for ((outputs, position), program) in zip(zip(&mut values, positions), programs) {
            let price = outputs[0].price();
            let (unseen, warning) = self.doubt(&outputs[0], position, program);
            if price.error().total() - price.error().value()
                > NOTABLE_BIAS * position.size.max(price.value().abs())
            {
                context.warn_at(position.pointer, "notable_bias", || {
                    "its time steps leave a large bias, whose own estimate is then rough. Raise `steps_per_year`.".into()
                });
            }
            warning.into_iter().for_each(|warning| warning.warn(position.pointer, context));
            outputs[0] = std::mem::take(&mut outputs[0])
                .with_systematic(ROUNDING * price.value().abs() + unseen);
        }
        Ok(values)
    }

    /// What the scatter of a price's lanes cannot show, and why its error may not be what was asked for.
    fn doubt(
        &self,
        value: &Value,
        position: &Position,
        program: &Program,
    ) -> (f64, Option<AccuracyWarning>) {
        let (error, deviation) = (value.price().error().value(), self.deviation());
        let lanes = value.sampled().map_or(ZEROS, |own| own.means);
        let is_usual = |mean: f64| lanes.iter().filter(|&&own| own == mean).count() > 3 * WIDTH / 4;
        match self.simulation.tolerance.map(|share| share * position.size) {
            Some(tolerance) if error > tolerance => {
                (0.0, Some(AccuracyWarning::ToleranceNotMet { error, tolerance }))
            }
            _ if deviation > HEAVY_DEVIATION => (0.0, Some(AccuracyWarning::HeavyTails)),
            // If most lanes agree exactly, the error is at least the effect of one more path.
            _ if lanes.into_iter().any(is_usual) && deviation > 0.0 && program.has_inputs() => (
                position.size * deviation.min(1.0) / self.simulation.paths as f64,
                is_usual(0.0).then_some(AccuracyWarning::FewPaths),
            ),
            _ => (0.0, None),
        }
    }

    /// The value of each payoff in any market, on the same draws. Jumps are smoothed, so that changes have little noise.
    pub fn revalue(
        &self,
        scenario: &Scenario,
        positions: &[Position],
        context: &Context,
    ) -> Result<Vec<Value>> {
        let models = &self.models(scenario, positions, None, context)?;
        let programs = &self.record((&models[0], scenario), positions, SMOOTH, |graph, terms| {
            graph.program(&terms[..1])
        });
        let sums = self.simulation.run(
            &self.stepper(&models[0], false),
            |_| Outputs { programs, context },
            context,
        )?;
        let values = self.with_biases(
            means(sums, self.simulation.paths),
            (models, scenario),
            positions,
            false,
            &context.without_progress(),
        )?;
        let rounded = |own: Value| {
            let rounding = ROUNDING * own.price().value().abs();
            own.widened(rounding)
        };
        Ok(values.into_iter().flatten().map(rounded).collect())
    }

    /// For each weighted sum of the payoffs, its derivative towards each of the `moved` markets, and last its value.
    /// Each of those comes with its trades, and is a tiny step from `scenario`.
    pub fn slopes(
        &self,
        (scenario, positions): (&Scenario, &[Position]),
        moved: &[(&Scenario, Vec<Position>, f64)],
        sums: &[Vec<(usize, f64)>],
        context: &Context,
    ) -> Result<Vec<Vec<Value>>> {
        let models = &self.models(scenario, positions, None, context)?;
        let [usual, half] = self.for_bias();
        let mut runs = vec![(0, SMOOTH, self.simulation), (0, SMOOTH, usual), (0, COARSE, usual)];
        runs.extend((!self.dates.is_exact()).then_some((1, SMOOTH, half)));
        let program = |&(level, smoothing, _): &(usize, Smoothing, Simulation)| {
            Ok(self.record((&models[level], scenario), positions, smoothing, |graph, terms| {
                graph.program(&terms[..1])
            }))
        };
        let programs: Vec<Vec<Program>> = parallel::try_map(&runs[1..], program)?;
        let steps: usize = models.iter().map(|model| model.steps() * 2).sum();
        context
            .claim_memory((moved.len() * steps * TABLE_BYTES / 4) as f64, context.costliest())?;
        let towards = parallel::try_map(moved, |(scenario, positions, step)| {
            let moved = self.models(scenario, positions, Some(models), context)?;
            let direction = |(&(level, smoothing, _), programs): (
                &(usize, Smoothing, Simulation),
                &Vec<Program>,
            )| {
                let constants =
                    self.record((&moved[level], scenario), positions, smoothing, |graph, _| {
                        graph.constants()
                    });
                Direction::new((&models[level], programs), (&moved[level], &constants), *step)
            };
            Ok(Vec::from_iter(zip(&runs[1..], &programs).map(direction)))
        })?;
        let mut directions = Vec::from_iter(programs.iter().map(|_| Vec::new()));
        towards
            .into_iter()
            .for_each(|own| zip(&mut directions, own).for_each(|(all, own)| all.push(own)));

        let size = |&(payoff, weight): &(usize, f64)| weight * positions[payoff].size;
        let units = Vec::from_iter(sums.iter().map(|sum| {
            sum.iter().map(size).fold(f64::MIN_POSITIVE, |most, own| most.max(own.abs()))
        }));
        let in_units = |(sum, unit): (&Vec<(usize, f64)>, &f64)| {
            sum.iter().map(|term| (term.0, (size(term) / unit) as f32)).collect()
        };
        let sums: &Vec<Sum> = &zip(sums, &units).map(in_units).collect();
        let mut found =
            parallel::try_map(runs.iter().enumerate(), |(run, &(level, _, simulation))| {
                let (model, recorded) = (&models[level], run.saturating_sub(1));
                let adjoint = |_| Adjoint {
                    model,
                    programs: &programs[recorded],
                    sums,
                    directions: &directions[recorded],
                    context,
                };
                let sums = simulation.run(
                    &self.stepper(model, true),
                    adjoint,
                    &context.part(usize::from(run == 0), 1),
                )?;
                Ok(means(sums, simulation.paths))
            })?;
        let main = found.remove(0);
        let values = sampled(
            main,
            [&found[0], found.get(2).map_or(&[], Vec::as_slice), &found[1]],
            &self.dates,
        );
        let scaled = |(own, &unit): (Vec<Sampled>, &f64)| {
            own.into_iter().map(|own| &Value::from(own) * unit).collect()
        };
        Ok(zip(values, &units).map(scaled).collect())
    }
}

fn require_numbers(means: &Block, position: &Position) -> Result<()> {
    match means.iter().all(|mean| mean.is_finite()) {
        true => Ok(()),
        false => Err(Error::invalid(
            position.pointer,
            "pays no finite number on some paths: look for a division by 0, the root or the logarithm of a negative number, or an amount above 1e38",
        )),
    }
}

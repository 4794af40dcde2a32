//! A trade whose payoff is a list of events, each made of formulas.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::spelling::advice;
use crate::base::{Checked, Field, quoted};
use crate::engines::local_paths::{Path, Payoff};
use crate::engines::underlyings::check_initial_levels;
use crate::math::formula::{Binary, Formula, Instruction};
use crate::math::graph::Term;
use crate::models::Asset;
use crate::time::{AsOf, Time};

const MAX_VARIABLES: usize = 100;
const LONGEST_NAME: usize = 40;
const MAX_EVENTS: usize = 1000;

/// The most times in all events together, and the most numbers, names and operators that a path runs through.
const MAX_TIMES: usize = 10_000;
const MAX_OPERATIONS: usize = 200_000;

/// Any payoff, as formulas in `t`, the prices `s1`, `s2` and so on, the performances `x1`, `x2`, `xmin`, `xmax` and
/// `xmean`, and the trade's own variables.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ScriptedTerms)]
pub struct Terms {
    /// Up to 100 variables, each with its value today.
    variables: Option<BTreeMap<String, f64>>,
    /// The price that each performance starts from. Default: today's spots.
    initial_levels: Option<Vec<f64>>,
    /// From 1 to 1,000 events. Those of one time run in their order.
    events: Vec<EventSpec>,
}

/// What happens at some times: variables are set, then an amount is paid, and then the trade may stop.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ScriptEvent)]
struct EventSpec {
    /// When it happens. A time in the past is left out, so the variables must be given as they stand today.
    times: Vec<Time>,
    /// The variables to set. Each sees those before it.
    set: Option<Vec<Assignment>>,
    /// A formula for the amount that is paid at once.
    pay: Option<String>,
    /// A formula that ends the trade where it is not 0.
    stop: Option<String>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ScriptAssignment)]
struct Assignment {
    /// One of the trade's `variables`.
    name: String,
    /// A formula for its new value.
    to: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    Time,
    Price(usize),
    Performance(usize),
    Least,
    Greatest,
    Mean,
    Variable(usize),
}

struct Event {
    set: Vec<(usize, Formula<Name>)>,
    pay: Option<Formula<Name>>,
    stop: Option<Formula<Name>>,
}

#[derive(Clone)]
pub struct Script {
    starts: Vec<f64>,
    levels: Vec<f64>,
    events: Arc<[Event]>,
    /// Each time with the index of its event, in their order.
    schedule: Vec<(f64, usize)>,
}

impl Event {
    fn instructions(&self) -> impl Iterator<Item = &Instruction<Name>> {
        self.set
            .iter()
            .map(|(_, formula)| formula)
            .chain(&self.pay)
            .chain(&self.stop)
            .flat_map(Formula::instructions)
    }
}

fn built_in(underlyings: usize) -> BTreeMap<String, Name> {
    let own =
        [("t", Name::Time), ("xmin", Name::Least), ("xmax", Name::Greatest), ("xmean", Name::Mean)];
    let numbered = |i: usize| {
        [(format!("s{}", i + 1), Name::Price(i)), (format!("x{}", i + 1), Name::Performance(i))]
    };
    own.map(|(text, name)| (text.into(), name))
        .into_iter()
        .chain((0..underlyings).flat_map(numbered))
        .collect()
}

impl Terms {
    pub fn check(&self, assets: &[&Asset], today: &AsOf, at: &Field) -> Checked<Script> {
        let mut names = built_in(assets.len());
        let field = at.at("variables");
        let variables = Vec::from_iter(self.variables.iter().flatten());
        field.at_most(variables.len(), MAX_VARIABLES, "variables")?;
        let declare = |(place, &(name, &start)): (usize, &(&String, &f64))| {
            let at = field.at(name.as_str());
            let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            let fault = format_args!(
                "must be named by a letter and up to {} more letters, digits or `_`",
                LONGEST_NAME - 1
            );
            at.require(is_name && name.len() <= LONGEST_NAME, fault)?;
            at.require(
                names.insert(name.clone(), Name::Variable(place)).is_none(),
                "has a name that formulas already use",
            )?;
            at.amount(start)
        };
        let starts = Vec::from_iter(variables.iter().enumerate().map(declare));

        let field = at.at("events");
        field.require(!self.events.is_empty(), "needs at least one event")?;
        field.at_most(self.events.len(), MAX_EVENTS, "events")?;
        field.at_most(
            self.events.iter().map(|event| event.times.len()).sum(),
            MAX_TIMES,
            "times in all",
        )?;
        let (times, events): (Vec<Vec<f64>>, Vec<Event>) = field
            .each(&self.events, |event, at| event.check(&names, today, at))?
            .into_iter()
            .unzip();
        let operations = times
            .iter()
            .zip(&events)
            .map(|(times, event)| times.len() * (assets.len() + event.instructions().count()));
        field.at_most(
            operations.sum(),
            MAX_OPERATIONS,
            "operations on a path, counting each formula's terms and each underlying at each time",
        )?;
        let mut schedule = Vec::from_iter(
            times
                .iter()
                .enumerate()
                .flat_map(|(event, times)| times.iter().map(move |&time| (time, event))),
        );
        // Times that differ only by rounding, such as 0.25 and "3M", are one time.
        schedule.sort_by(|a, b| a.0.total_cmp(&b.0));
        for place in 1..schedule.len() {
            if schedule[place].0 - schedule[place - 1].0 < 1e-12 {
                schedule[place].0 = schedule[place - 1].0;
            }
        }
        schedule.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));

        let has_lapsed =
            |&(time, event): &(f64, usize)| time < 0.0 && !events[event].set.is_empty();
        if schedule.iter().any(has_lapsed) && schedule[schedule.len() - 1].0 >= 0.0 {
            field.warn_of_each("events_passed", "events in the past are left out, so `variables` must have the values that those have set.");
        }

        let is_performance = |own: &Instruction<Name>| {
            matches!(
                own,
                Instruction::Variable(
                    Name::Performance(_) | Name::Least | Name::Greatest | Name::Mean
                )
            )
        };
        let field = at.at("initial_levels");
        let levels = if self.initial_levels.is_some()
            || events.iter().flat_map(Event::instructions).any(is_performance)
        {
            let is_running = schedule[0].0 < 0.0 && schedule[schedule.len() - 1].0 >= 0.0;
            field.require(
                self.initial_levels.is_some() || !is_running,
                "is needed, because the trade has events in the past",
            )?;
            check_initial_levels(self.initial_levels.as_deref(), assets, &field)?
        } else {
            Vec::new()
        };
        Ok(Script {
            starts: starts.into_iter().collect::<Checked<_>>()?,
            levels,
            events: events.into(),
            schedule,
        })
    }
}

impl EventSpec {
    fn check(
        &self,
        names: &BTreeMap<String, Name>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Vec<f64>, Event)> {
        let formula = |text: &String, at: &Field| {
            let meaning = |name: &str| {
                names.get(name).copied().ok_or_else(|| {
                    format!(
                        "{} is unknown: {}",
                        quoted(name),
                        advice(name, names.keys().map(String::as_str))
                    )
                })
            };
            Formula::parse(text, meaning).map_err(|mistake| at.refuse(mistake))
        };
        let field = at.at("times");
        let times = field
            .require(!self.times.is_empty(), "needs at least one time")
            .and_then(|()| today.signed_rising(&self.times, &field));
        let assignments = self.set.as_deref().unwrap_or_default();
        at.at("set").at_most(assignments.len(), MAX_EVENTS, "assignments")?;
        let set = at.at("set").each(assignments, |Assignment { name, to }, at| {
            let to = formula(to, &at.at("to"));
            match names.get(name) {
                Some(&Name::Variable(place)) => Ok((place, to?)),
                _ => Err(at
                    .at("name")
                    .refuse(format_args!("is {}, which is not in `variables`", quoted(name)))),
            }
        });
        let [pay, stop] = [("pay", &self.pay), ("stop", &self.stop)]
            .map(|(name, text)| text.as_ref().map(|text| formula(text, &at.at(name))).transpose());
        Ok((times?, Event { set: set?, pay: pay?, stop: stop? }))
    }
}

impl Script {
    pub fn last_event(&self) -> f64 {
        self.schedule[self.schedule.len() - 1].0
    }

    /// The trade after some years, which may be negative. Events that pass meanwhile see these spots, and what they pay
    /// is not counted. Gives `None` if one of them stops it.
    pub fn after(&self, elapsed: f64, spots: &[f64]) -> Option<Self> {
        let mut starts = self.starts.clone();
        let performances = || spots.iter().zip(&self.levels).map(|(spot, level)| spot / level);
        for &(time, event) in self.to_come().iter().take_while(|&&(time, _)| time < elapsed) {
            let value = |formula: &Formula<Name>, variables: &[f64]| {
                let known = |name| match name {
                    Name::Time => time,
                    Name::Price(underlying) => spots[underlying],
                    Name::Performance(underlying) => spots[underlying] / self.levels[underlying],
                    Name::Least => performances().fold(f64::MAX, f64::min),
                    Name::Greatest => performances().fold(0.0, f64::max),
                    Name::Mean => performances().sum::<f64>() / spots.len() as f64,
                    Name::Variable(place) => variables[place],
                };
                formula.evaluate(|name| [known(name)], &mut Vec::new())[0]
            };
            let Event { set, stop, .. } = &self.events[event];
            set.iter().for_each(|(place, formula)| starts[*place] = value(formula, &starts));
            stop.iter().all(|formula| value(formula, &starts) == 0.0).then_some(())?;
        }
        let schedule = self.schedule.iter().map(|&(time, event)| (time - elapsed, event)).collect();
        Some(Self { starts, schedule, ..self.clone() })
    }

    fn to_come(&self) -> &[(f64, usize)] {
        &self.schedule[self.schedule.partition_point(|&(time, _)| time < 0.0)..]
    }

    fn observed<'a>(&self, name: Name, time: f64, path: &Path<'a>) -> Term<'a> {
        let date = path.date(time);
        match name {
            Name::Time | Name::Variable(_) => path.graph.constant(time),
            Name::Price(underlying) => path.price(date, underlying, 1.0),
            Name::Performance(underlying) => {
                path.price(date, underlying, self.levels[underlying].recip())
            }
            Name::Least | Name::Greatest => {
                path.log_extreme(date, &self.levels, name == Name::Greatest).exp()
            }
            Name::Mean => path.mean_performance(date, &self.levels),
        }
    }
}

impl Payoff for Script {
    fn times(&self) -> Vec<f64> {
        self.to_come().iter().map(|&(time, _)| time).collect()
    }

    fn size(&self, _: &[f64]) -> f64 {
        1.0
    }

    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>> {
        let graph = path.graph;
        let mut known = BTreeMap::from_iter(
            self.starts
                .iter()
                .enumerate()
                .map(|(place, &start)| (Name::Variable(place), graph.constant(start))),
        );
        let (mut alive, mut total) = (graph.constant(1.0), graph.constant(0.0));
        for events in self.to_come().chunk_by(|a, b| a.0 == b.0) {
            known.retain(|name, _| matches!(name, Name::Variable(_)));
            for &(time, event) in events {
                let Event { set, pay, stop } = &self.events[event];
                let value = |formula, known: &mut BTreeMap<_, _>| {
                    graph.formula(formula, |name| {
                        *known.entry(name).or_insert_with(|| self.observed(name, time, path))
                    })
                };
                for (variable, formula) in set {
                    let value = value(formula, &mut known);
                    known.insert(Name::Variable(*variable), value);
                }
                if let Some(formula) = pay {
                    total =
                        total + alive.weighing(value(formula, &mut known)) * path.discount(time);
                }
                if let Some(formula) = stop {
                    alive = alive.weighing(value(formula, &mut known).is_zero());
                }
            }
        }
        vec![total]
    }

    fn has_jumps(&self) -> bool {
        let compares =
            |own: &Instruction<Name>| matches!(own, Instruction::Binary(Binary::Compare(_)));
        self.events.iter().any(|event| event.stop.is_some() || event.instructions().any(compares))
    }
}

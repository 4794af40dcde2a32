//! The types that an item may have, the columns of each, and which of them a row is.

use std::cmp::Reverse;

use serde_json::{Value, json};

use super::cells::{Cells, refuse_unused};
use super::columns::{self, INLINE, Match, Slot};
use super::missing::Missing;
use super::names;
use super::term_sheet::NOTE;
use super::title::{INSTRUCTED, Title};
use super::values::SEPARATORS;
use crate::api::request::{Form, Property};
use crate::base::Checked;
use crate::base::spelling::advice;
use crate::sheet::{self, Row};

/// One type of item, and its columns.
pub struct Layout<'a> {
    pub tag: Option<&'a str>,
    pub matches: Vec<Match<'a>>,
}

impl Layout<'_> {
    pub fn field(&self, name: &str) -> Option<&Match<'_>> {
        self.matches.iter().find(|found| found.slot.name == name)
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.field(name)?.columns.first().copied()
    }

    /// Refuses a type that needs a field which no column and no default gives.
    fn require_columns(&self, cells: &Cells) -> Checked<()> {
        let lacks = |found: &&Match| {
            // A term sheet gives a note's observations in columns of their own, and quotes may give a currency's rate.
            let comes_later = matches!(
                (cells.source.place.name, found.slot.name),
                (_, "observations") | ("currencies", "rate")
            );
            let is_needed = found.slot.required && !comes_later;
            is_needed && found.columns.is_empty() && found.default.is_none()
        };
        let missing = self
            .matches
            .iter()
            .filter(lacks)
            .map(|found| Missing::new(found.slot.name, found.slot.form));
        let missing: Vec<Missing> = missing.collect();
        if missing.is_empty() { Ok(()) } else { Err(cells.refuse_missing(&missing)) }
    }
}

/// The types of an item, or of its `model` or `trade`.
pub struct Layouts<'a> {
    /// The field whose object has the `type`, or `None` if the item itself has it.
    holder: Option<&'a str>,
    type_column: Option<usize>,
    other_types: Vec<usize>,
    default_type: Option<&'a str>,
    /// A column that says if an option is American.
    exercise_column: Option<usize>,
    pub all: Vec<Layout<'a>>,
}

/// The field of an item whose type decides its other columns.
fn choice(item: &Form) -> Option<&Property> {
    let is_choice = |property: &&Property| {
        property.required && property.form.branches().iter().any(|(tag, _)| tag.is_some())
    };
    item.properties().find(is_choice)
}

/// Each type with its fields, and those of its plain inner objects.
pub fn variants(item: &Form) -> Vec<(Option<&str>, Vec<Slot<'_>>)> {
    let choice = choice(item);
    let mut variants = Vec::new();
    let holder = choice.map(|choice| choice.name.as_str());
    for (tag, properties) in item.branches() {
        let own = || {
            let inner = properties.iter().flat_map(|Property { name, form, .. }| {
                let plain = form.branches().into_iter().filter(|(tag, _)| tag.is_none());
                plain.flat_map(move |(_, inner)| Slot::all(Some(name), inner, false))
            });
            Slot::all(None, properties, true)
                .filter(|slot| Some(slot.name) != holder && !INLINE.contains(&slot.name))
                .chain(inner)
        };
        match choice.map(|choice| choice.form.branches()) {
            None => variants.push((tag, own().collect())),
            Some(types) => {
                variants.extend(types.into_iter().map(|(tag, inner)| {
                    (tag, own().chain(Slot::all(holder, inner, true)).collect())
                }))
            }
        }
    }
    variants
}

impl<'a> Layouts<'a> {
    pub fn new(item: &'a Form, cells: &Cells<'a>) -> Checked<Self> {
        let variants = variants(item);
        let holder = choice(item).map(|choice| choice.name.as_str());
        let tags = variants.iter().filter_map(|(tag, _)| *tag);
        let has_types = tags.clone().next().is_some();
        let distance = |title: &Title| match holder {
            Some(holder) if title.is(holder) || title.is(&format!("{holder}type")) => {
                Some(INSTRUCTED)
            }
            _ => title.distance("type").filter(|_| has_types),
        };
        let typed = cells
            .titles
            .iter()
            .enumerate()
            .filter_map(|(column, title)| Some((distance(title)?, column)));
        let type_column = typed.min().map(|(_, column)| column);
        type_column.inspect(|&column| cells.take(column, "type"));

        let name = holder.unwrap_or("type");
        let defaults = cells.source.entry.at("defaults");
        let check_type = |given: &Value| {
            let given = given.as_str().unwrap_or_default();
            let refuse = || {
                defaults
                    .at(name)
                    .refuse(format_args!("is unknown: {}", advice(given, tags.clone())))
            };
            names::word(given, tags.clone()).ok_or_else(refuse)
        };
        let default_type = cells.source.default_of(name).map(check_type).transpose()?;
        let exercise_column = cells.meaning("exercise").next().filter(|_| has_types);
        exercise_column.inspect(|&column| cells.take(column, "exercise"));

        let layout =
            |(tag, slots)| Layout { tag, matches: columns::assign(slots, cells, type_column) };
        let all: Vec<Layout> = variants.into_iter().map(layout).collect();
        all.iter().try_for_each(|layout| columns::require_distinct(&layout.matches, cells))?;
        let other_types = cells
            .meaning("type")
            .filter(|&column| has_types && Some(column) != type_column)
            .collect();
        Ok(Self { holder, other_types, type_column, default_type, exercise_column, all })
    }

    /// The type of a row, whose columns are then in use. `of_note` is a filled column that only a note can have.
    pub fn of_row(&self, row: Row, of_note: Option<usize>, cells: &Cells) -> Checked<&Layout<'a>> {
        let tag = self.named_type(row, cells)?.or(of_note.map(|_| NOTE));
        if let Some(column) = of_note.filter(|_| tag != Some(NOTE)) {
            return Err(refuse_unused(
                row,
                column,
                "is a term that only an autocallable has",
                cells,
            ));
        }
        let layout = match tag {
            Some(tag) => {
                self.all.iter().find(|layout| layout.tag == Some(tag)).unwrap_or(&self.all[0])
            }
            None => self.likeliest(row, cells),
        };
        for Match { slot, columns, .. } in &layout.matches {
            columns.iter().for_each(|&column| cells.take(column, slot.name));
        }
        layout.require_columns(cells).map(|()| layout)
    }

    /// An option that is not said to be European takes its type from the style of its exercise.
    fn named_type(&self, row: Row, cells: &Cells) -> Checked<Option<&'a str>> {
        let tags = self.all.iter().filter_map(|layout| layout.tag);
        let given = |column: Option<usize>| column.filter(|&column| !row.cell(column).is_empty());
        let own = given(self.type_column)
            .map(|column| cells.word(row, column, tags.clone()))
            .transpose()?;
        let tag = own.or(self.default_type);
        // `Product` may say `Option` where `Payoff` says `Digital`.
        let others = self
            .other_types
            .iter()
            .filter_map(|&column| Some((column, names::word(row.cell(column), tags.clone())?)));
        let tag = match others
            .into_iter()
            .find(|&(_, other)| Some(other) != tag && other != "european")
        {
            Some((_, other)) if matches!(tag, None | Some("european")) => Some(other),
            Some((column, _)) => {
                return Err(cells.refuse(row, column, "is not the type that another column gives"));
            }
            None => tag,
        };
        let Some(column) =
            self.exercise_column.filter(|&column| !sheet::is_missing(row.cell(column)))
        else {
            return Ok(tag);
        };
        let style = cells.word(row, column, ["european", "american", "bermudan"])?;
        let is_stated =
            self.type_column.is_some_and(|column| names::key(row.cell(column)).starts_with("euro"));
        match (tag, tags.clone().find(|&tag| tag == style)) {
            (Some("european") | None, Some(style @ ("american" | "bermudan"))) if !is_stated => {
                Ok(Some(style))
            }
            (tag, _) if tag == Some(style) => Ok(tag),
            (tag, _) if style == "european" && !matches!(tag, Some("american" | "bermudan")) => {
                Ok(tag)
            }
            _ => {
                Err(cells.refuse(row, column, "is not how a trade of this type is exercised here"))
            }
        }
    }

    /// The first of the types that use the most of a row's cells.
    fn likeliest(&self, row: Row, cells: &Cells) -> &Layout<'a> {
        let fit = |layout: &&Layout| {
            let lacking =
                layout.matches.iter().filter(|found| found.slot.required && !found.is_given(row));
            (
                lacking.count(),
                Reverse(layout.matches.iter().filter(|found| found.is_given(row)).count()),
            )
        };
        let best = self.all.iter().min_by_key(fit).unwrap_or(&self.all[0]);
        let is_tied = self.all.iter().filter(|other| fit(other) == fit(&best)).count() > 1;
        if let Some(tag) = best.tag.filter(|_| is_tied) {
            let header = self.holder.unwrap_or("type");
            let message = format_args!(
                "and in rows like it, the type is taken to be `{tag}`. Add a column `{header}` to choose."
            );
            cells.warn(row, 0, "type_assumed", message);
        }
        best
    }

    pub fn item(&self, layout: &Layout, row: Row, cells: &Cells) -> Checked<Value> {
        let mut item = match (self.holder, layout.tag) {
            (Some(holder), tag) => json!({holder: {"type": tag}}),
            (None, Some(tag)) => json!({"type": tag}),
            (None, None) => json!({}),
        };
        let mut outcome = Ok(());
        for found in &layout.matches {
            match (found.value(row, cells), found.slot.object) {
                (Ok(Some(value)), Some(object))
                    if item[object].is_null() || item[object].is_object() =>
                {
                    item[object][found.slot.name] = value;
                }
                (Ok(Some(_)), Some(object)) => {
                    let cause =
                        format_args!("is part of `{object}`, and another column gives all of that");
                    outcome =
                        Err(cells.refuse(row, found.columns.first().copied().unwrap_or(0), cause));
                }
                (Ok(Some(value)), None) => item[found.slot.name] = value,
                (Ok(None), _) => {}
                (Err(refused), _) => outcome = Err(refused),
            }
        }
        // One column may name the one underlying of some trades, and the several of others.
        let names = item["underlying"].as_str().filter(|names| names.contains(SEPARATORS));
        if let Some(names) = names.map(|names| names.split(SEPARATORS).map(str::trim).collect()) {
            (item["underlyings"], item["underlying"]) = (names, Value::Null);
        }
        outcome.map(|()| item)
    }
}

//! A file with an object in each row: quotes, trades, assets.

use std::cmp::Reverse;

use serde_json::{Value, json};

use super::cells::Cells;
use super::columns::{self, Match, Slot};
use super::names::{self, Title};
use super::rates::Rates;
use super::{Import, Source};
use crate::api::request::{Form, Property};
use crate::api::spelling::listed;
use crate::base::Checked;
use crate::sheet::{self, Row};

const SIGNS: [&str; 2] = ["buy", "sell"];

/// One type of item, and its columns.
struct Layout<'a> {
    tag: Option<&'a str>,
    matches: Vec<Match<'a>>,
}

/// The types of an item, or of its `model` or `trade`.
struct Layouts<'a> {
    /// The field that has the type, unless the item itself does.
    holder: Option<&'a str>,
    type_column: Option<usize>,
    all: Vec<Layout<'a>>,
}

impl<'a> Layouts<'a> {
    /// `is_side` tells whether a column holds only calls and puts, as one headed `type` often does.
    fn new(item: &'a Form, titles: &[Title], is_side: impl Fn(usize) -> bool) -> Self {
        let branches = item.branches();
        let is_choice = |property: &&Property| {
            property.required && property.form.branches().iter().any(|(tag, _)| tag.is_some())
        };
        let choice = item.properties().find(is_choice);
        let holder = choice.map(|choice| choice.name.as_str());

        let mut titles = titles.to_vec();
        for (column, title) in titles.iter_mut().enumerate() {
            if (title.distance("type").is_some() || title.is("side")) && is_side(column) {
                *title = Title::of("option");
            }
        }
        let distance = |title: &Title| match holder {
            Some(holder) if title.is(holder) || title.is(&format!("{holder}type")) => Some(0),
            _ => title.distance("type").map(|distance| distance + 1),
        };
        let type_column = titles
            .iter()
            .enumerate()
            .filter_map(|(column, title)| Some((distance(title)?, column)))
            .min();

        let mut variants: Vec<(Option<&str>, Vec<Slot>)> = Vec::new();
        for (tag, properties) in branches {
            let own = || slots(properties, holder);
            match choice {
                None => variants.push((tag, own())),
                Some(choice) => {
                    variants.extend(choice.form.branches().into_iter().map(|(tag, inner)| {
                        (tag, own().into_iter().chain(Slot::all(holder, inner, true)).collect())
                    }))
                }
            }
        }
        let type_column = type_column
            .map(|(_, column)| column)
            .filter(|_| variants.iter().any(|(tag, _)| tag.is_some()));
        let layout =
            |(tag, slots)| Layout { tag, matches: columns::assign(slots, &titles, type_column) };
        Self { holder, type_column, all: variants.into_iter().map(layout).collect() }
    }

    /// The most columns that one type knows.
    fn known(&self) -> usize {
        let count = |layout: &Layout| layout.matches.iter().map(|found| found.columns.len()).sum();
        self.all.iter().map(count).max().unwrap_or(0) + usize::from(self.type_column.is_some())
    }

    /// The type that a row names, or else the first of those that use the most of its cells.
    fn of_row(&self, row: Row, cells: &Cells) -> Checked<&Layout<'a>> {
        if let Some(column) = self.type_column.filter(|&column| !row.cell(column).is_empty()) {
            let tag = cells.word(row, column, self.all.iter().filter_map(|layout| layout.tag))?;
            return Ok(self
                .all
                .iter()
                .find(|layout| layout.tag == Some(tag))
                .unwrap_or(&self.all[0]));
        }
        let is_given = |found: &&Match| {
            found.columns.iter().any(|&column| !sheet::is_missing(row.cell(column)))
        };
        let fit = |layout: &&Layout| {
            let lacking =
                layout.matches.iter().filter(|found| found.slot.required && !is_given(found));
            (lacking.count(), Reverse(layout.matches.iter().filter(is_given).count()))
        };
        let best = self.all.iter().min_by_key(fit).unwrap_or(&self.all[0]);
        if let Some(tag) = best
            .tag
            .filter(|_| self.all.iter().filter(|other| fit(other) == fit(&best)).count() > 1)
        {
            let header = self.holder.unwrap_or("type");
            cells.warn(row, 0, "type_assumed", format_args!("and in rows like it, the type is taken to be `{tag}`. Add a column `{header}` to choose."));
        }
        Ok(best)
    }

    fn item(&self, layout: &Layout, row: Row, cells: &Cells) -> Checked<Value> {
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
                    outcome = Err(cells.refuse(
                        row,
                        found.columns[0],
                        format_args!("is part of `{object}`, and another column gives all of that"),
                    ));
                }
                (Ok(Some(value)), None) => item[found.slot.name] = value,
                (Ok(None), _) => {}
                (Err(refused), _) => outcome = Err(refused),
            }
        }
        outcome.map(|()| item)
    }
}

impl Match<'_> {
    fn value(&self, row: Row, cells: &Cells) -> Checked<Option<Value>> {
        let Slot { name, form, .. } = self.slot;
        match (form.item(), &self.columns[..]) {
            (Some(item), columns) if self.is_numbered => {
                let values = columns
                    .iter()
                    .filter_map(|&column| cells.value(row, column, name, item).transpose());
                Ok(Some(values.collect::<Checked<Vec<_>>>()?)
                    .filter(|values| !values.is_empty())
                    .map(Value::from))
            }
            (_, &[column]) => cells.value(row, column, name, form),
            _ => Ok(None),
        }
    }
}

/// An item's fields and those of its plain inner objects, without the one that has a type.
fn slots<'a>(properties: &'a [Property], holder: Option<&str>) -> Vec<Slot<'a>> {
    let own = Slot::all(None, properties, true).filter(|slot| Some(slot.name) != holder);
    let inner = properties.iter().flat_map(|Property { name, form, .. }| {
        let plain = form.branches().into_iter().filter(|(tag, _)| tag.is_none());
        plain.flat_map(move |(_, inner)| Slot::all(Some(name), inner, false))
    });
    own.chain(inner).collect()
}

/// The first of the rows at the top that name the most fields, and how many those are.
pub fn header(source: Source, item: &Form) -> (usize, usize) {
    let known = |index: usize| {
        let row = source.sheet.row(index);
        if row.cells().all(|cell| cell.is_empty() || sheet::is_value(cell)) {
            return 0;
        }
        Layouts::new(item, &row.cells().map(Title::of).collect::<Vec<_>>(), |_| false).known()
    };
    let mut best = (0, 0);
    // Matching is slow, so it ends three rows of values below a likely header.
    let mut rows_of_values = 0;
    for index in source.top() {
        let known = known(index);
        if known > best.1 {
            (best, rows_of_values) = ((index, known), 0);
        } else if best.1 > 1 && source.sheet.row(index).cells().any(sheet::is_value) {
            rows_of_values += 1;
        }
        if rows_of_values == 3 {
            break;
        }
    }
    best
}

/// A sale has a negative quantity.
fn apply_sign(trade: &mut Value, row: Row, column: usize, cells: &Cells) -> Checked<()> {
    let quantity = trade["quantity"].as_f64().unwrap_or(1.0);
    if quantity < 0.0 {
        return Err(cells.refuse(
            row,
            column,
            "stands beside a negative quantity: give the sign in one place",
        ));
    }
    if cells.word(row, column, SIGNS.into_iter())? == "sell" {
        trade["quantity"] = (-quantity).into();
    }
    Ok(())
}

pub fn read(source: Source, item: &Form) -> Checked<Import> {
    let (header, known) = self::header(source, item);
    let mut names: Vec<&str> = Vec::new();
    for property in item.properties() {
        names.extend((!names.contains(&property.name.as_str())).then_some(property.name.as_str()));
    }
    source.at.require(
        known > 0,
        format_args!(
            "comes from a file with no header that names a field: expected some of {}",
            listed(names.into_iter())
        ),
    )?;

    let cells = Cells::new(source, Some(header), header + 1);
    let holds_only = |column, words: [&str; 2]| {
        let mut given =
            cells.rows().map(|row| row.cell(column)).filter(|cell| !cell.is_empty()).peekable();
        given.peek().is_some() && given.all(|cell| names::word(cell, words.into_iter()).is_some())
    };
    let has_quantity = item.properties().any(|property| property.name == "quantity");
    let sign_column = (0..cells.titles.len()).find(|&column| {
        has_quantity && cells.titles[column].is_sign() && holds_only(column, SIGNS)
    });
    let layouts = Layouts::new(item, &cells.titles, |column| holds_only(column, ["call", "put"]));
    layouts
        .all
        .iter()
        .try_for_each(|layout| columns::require_distinct(&layout.matches, &cells, source.at))?;

    let (mut import, mut rates) = (Import::default(), Rates::new(source, &cells));
    cells.each(|row| {
        let layout = layouts.of_row(row, &cells)?;
        let mut item = layouts.item(layout, row, &cells)?;
        sign_column.map_or(Ok(()), |column| apply_sign(&mut item, row, column, &cells))?;
        let rate_column = rates.add(&item["expiry"], row, &cells)?;
        cells.skip_others(row, |column| {
            columns::uses(&layout.matches, column)
                || [layouts.type_column, rate_column, sign_column].contains(&Some(column))
        });
        import.push(row.line, item);
        Ok(())
    })?;
    import.beside = rates.curve(source)?;
    import.closed(source.at)
}

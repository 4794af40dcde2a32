//! Matching a header's columns to the fields of an object.

use serde_json::Value;

use super::cells::Cells;
use super::source::Source;
use super::title::{INSTRUCTED, Title};
use crate::api::request::{Form, Property};
use crate::base::{Checked, Refused};
use crate::sheet::{self, Row};

pub const COLLATERAL: &str = "collateral";

/// The inner objects whose fields have plain headers: a swaption's swap, and a netting set's collateral.
pub const INLINE: [&str; 2] = ["swap", COLLATERAL];

/// A field of an item, or of an object inside it.
pub struct Slot<'a> {
    pub object: Option<&'a str>,
    pub name: &'a str,
    pub form: &'a Form,
    pub required: bool,
}

impl<'a> Slot<'a> {
    pub fn all(
        object: Option<&'a str>,
        properties: &'a [Property],
        required: bool,
    ) -> impl Iterator<Item = Self> {
        let fields = properties.iter().filter(|property| property.name != "type");
        fields.map(move |property| Self {
            object,
            name: &property.name,
            form: &property.form,
            required: required && property.required,
        })
    }

    /// Ranks a match: `model.sigma` is best, then the item's own `sigma`, then an inner one, then the synonyms.
    pub fn distance(&self, title: &Title) -> Option<usize> {
        let distance = title.distance(self.name);
        match self.object {
            Some(object) if title.is(&format!("{object}{}", self.name)) => Some(INSTRUCTED),
            _ if !self.has_plain_name() => None,
            object => distance.map(|distance| 2 * distance + usize::from(object.is_some())),
        }
    }

    /// Most fields of an optional inner object are filled only by a header that names that object.
    fn has_plain_name(&self) -> bool {
        self.object.is_none_or(|object| INLINE.contains(&object))
            || self.required
            || matches!(self.name, "id" | "quantity" | "mean_reversion")
    }

    fn default_in(&self, source: Source<'a>) -> Option<&'a Value> {
        let inner =
            self.object.and_then(|object| source.default_of(&format!("{object}.{}", self.name)));
        inner.or_else(|| self.has_plain_name().then(|| source.default_of(self.name))?)
    }
}

/// A slot with its column, or with the numbered columns that make up its list.
pub struct Match<'a> {
    pub slot: Slot<'a>,
    pub columns: Vec<usize>,
    is_numbered: bool,
    pub default: Option<&'a Value>,
}

impl Match<'_> {
    pub fn is_given(&self, row: Row) -> bool {
        self.default.is_some()
            || self.columns.iter().any(|&column| !sheet::is_missing(row.cell(column)))
    }

    pub fn value(&self, row: Row, cells: &Cells) -> Checked<Option<Value>> {
        let Slot { name, form, .. } = self.slot;
        let own = match (form.item(), &self.columns[..]) {
            (Some(item), columns) if self.is_numbered => {
                let values = columns
                    .iter()
                    .filter_map(|&column| cells.value(row, column, name, item).transpose());
                Some(values.collect::<Checked<Vec<_>>>()?)
                    .filter(|values| !values.is_empty())
                    .map(Value::from)
            }
            (_, &[column]) => cells.value(row, column, name, form)?,
            _ => None,
        };
        Ok(own.or_else(|| self.default.cloned()))
    }
}

/// Gives each slot its best matching column, and each column to at most one slot.
pub fn assign<'a>(
    slots: Vec<Slot<'a>>,
    cells: &Cells<'a>,
    reserved: Option<usize>,
) -> Vec<Match<'a>> {
    let titles = || cells.titles.iter().enumerate().filter(|(column, _)| Some(*column) != reserved);
    let mut pairs = Vec::new();
    for (column, title) in titles() {
        let pair = |(place, slot): (usize, &Slot)| Some((slot.distance(title)?, column, place));
        pairs.extend(slots.iter().enumerate().filter_map(pair));
    }
    pairs.sort_unstable();
    let unmatched = |slot: Slot<'a>| Match {
        default: slot.default_in(cells.source),
        slot,
        columns: vec![],
        is_numbered: false,
    };
    let mut matches: Vec<Match> = slots.into_iter().map(unmatched).collect();
    for (_, column, place) in pairs {
        if matches[place].columns.is_empty() && !uses(&matches, column) {
            matches[place].columns.push(column);
        }
    }
    for list in
        matches.iter_mut().filter(|list| list.columns.is_empty() && list.slot.form.item().is_some())
    {
        let numbered =
            |(column, title): (usize, &Title)| Some((title.number_in(list.slot.name)?, column));
        let mut columns: Vec<(u32, usize)> = titles().filter_map(numbered).collect();
        columns.sort_unstable();
        (list.columns, list.is_numbered) =
            (columns.into_iter().map(|(_, column)| column).collect(), true);
    }
    matches
}

pub fn uses(matches: &[Match], column: usize) -> bool {
    matches.iter().any(|found| found.columns.contains(&column))
}

/// Refuses a header that has a column twice, since either could be meant.
pub fn require_distinct(matches: &[Match], cells: &Cells) -> Checked<()> {
    for Match { slot, columns, .. } in matches.iter().filter(|found| !found.is_numbered) {
        let Some(&column) = columns.first() else { continue };
        let is_twin = |&other: &usize| {
            slot.distance(cells.title(other)) == slot.distance(cells.title(column))
        };
        if let Some(twin) = (column + 1..cells.titles.len()).find(is_twin) {
            return Err(refuse_twins(slot.name, [column, twin], cells));
        }
    }
    Ok(())
}

pub fn refuse_twins(field: &str, twins: [usize; 2], cells: &Cells) -> Refused {
    cells.source.advice(|advice| {
        drop(advice.columns.insert(field.into(), sheet::column_letters(twins[0])))
    });
    let [first, second] = twins.map(|column| cells.name(column));
    cells.source.at.refuse(format_args!("has `{field}` in both column {first} and column {second}"))
}

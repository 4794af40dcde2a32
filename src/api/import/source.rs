//! A file, the request that it fills, and the notes that are made while reading it.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::ops::Range;

use jiff::civil::Date;
use serde_json::Value;

use super::instructions::Instructions;
use super::legend::Legend;
use super::place::TargetField;
use super::title::Title;
use crate::api::request::{Form, Node};
use crate::base::{Checked, Fault, Faults, Field, Shown};
use crate::sheet;
use crate::sheet::Sheet;
use crate::time::{AsOf, Time};

/// The header must be within this many rows of the top.
const TOP: usize = 100;

/// The field that a file's date gives.
pub const VALUATION_DATE: &str = "valuation_date";

#[derive(Default)]
pub struct Notes {
    pub legend: Legend,
    /// Other fields of the request that the file settles.
    pub beside: Vec<(&'static str, Value)>,
    /// Under `skip_invalid`, the faults of the trades that stand-ins have replaced, each with its first row.
    pub unread: Vec<(u32, Fault)>,
    /// The defaults that a reader has asked for.
    asked: BTreeSet<String>,
}

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub sheet: &'a Sheet,
    /// What follows a row's number in a message: nothing, or ` of file 2` if the list has several.
    pub of_file: &'a str,
    pub instructions: &'a Instructions,
    pub request: Node<'a>,
    pub form: &'a Form,
    pub place: &'a TargetField<'a>,
    /// The list that is being filled, and its entry in `import`.
    pub at: &'a Field<'a>,
    pub entry: &'a Field<'a>,
    pub notes: &'a RefCell<Notes>,
}

impl<'a> Source<'a> {
    /// A field beside the list, or else a top-level field of the request.
    pub fn given(&self, name: &str) -> Option<Node<'a>> {
        if self.place.has_beside(name) { self.place.object } else { self.request }.get(name)
    }

    pub fn takes(&self, name: &str) -> bool {
        self.place.has_beside(name) || self.form.field(name).is_some()
    }

    /// Whether the request could have this field, and has not.
    pub fn lacks(&self, name: &str) -> bool {
        self.takes(name) && self.given(name).is_none()
    }

    pub fn settle(&self, name: &'static str, value: impl Into<Value>) {
        self.notes.borrow_mut().beside.push((name, value.into()));
    }

    fn settled(&self, name: &str) -> Option<Value> {
        self.notes
            .borrow()
            .beside
            .iter()
            .find(|(own, _)| *own == name)
            .map(|(_, value)| value.clone())
    }

    pub fn has_settled(&self, name: &str) -> bool {
        self.settled(name).is_some()
    }

    /// Sets a field from incidental information in the file, and warns that it did.
    fn take(&self, name: &'static str, value: Value, origin: impl Display) {
        self.at.warn("taken_from_file", format_args!("`{name}` is {value}, from {origin}."));
        self.settle(name, value);
    }

    fn warn_of_difference(
        &self,
        name: &str,
        [own, other]: [impl Display; 2],
        origin: impl Display,
    ) {
        let message =
            format_args!("{origin} has {other}, but the request's `{name}` of {own} is used.");
        self.at.warn("file_differs", message);
    }

    /// Takes the file's number if the request has none. They may differ by the share `slack`.
    pub fn fill_number(&self, name: &'static str, number: f64, slack: f64, origin: impl Display) {
        match self.given(name).and_then(Node::read::<f64>) {
            Some(own) if (number - own).abs() > slack * own.abs() => {
                self.warn_of_difference(name, [own, number].map(Shown), origin);
            }
            _ if self.lacks(name) => self.take(name, number.into(), origin),
            _ => {}
        }
    }

    pub fn valuation_date(&self) -> Option<Date> {
        self.given(VALUATION_DATE)?.read::<&str>()?.parse().ok()
    }

    /// Takes the file's day for the valuation date, if the request has none.
    pub fn date_request(&self, day: Date, origin: impl Display) {
        if self.lacks(VALUATION_DATE) {
            self.take(VALUATION_DATE, day.to_string().into(), origin);
        } else if let Some(own) = self.valuation_date().filter(|&own| own != day) {
            self.warn_of_difference(VALUATION_DATE, [own, day], origin);
        }
    }

    /// Each time in years, if it can be read. One that cannot is refused later, at its own item.
    pub fn years<'v>(&self, times: impl Iterator<Item = &'v Value>) -> Checked<Vec<Option<f64>>> {
        let today = self.settled(VALUATION_DATE).and_then(|day| serde_json::from_value(day).ok());
        let today = today.or_else(|| self.given(VALUATION_DATE)?.read());
        let read = |root: &Field| {
            let today = AsOf::new(today, root);
            let years = |time: &Value| {
                today.signed_years(&serde_json::from_value::<Time>(time.clone()).ok()?, root).ok()
            };
            times.map(years).collect()
        };
        self.at.work(|context| Ok(Faults::collect(context, read).0))
    }

    /// Puts the earliest first, unless a time cannot be read.
    pub fn sorted<T>(&self, items: Vec<T>, time: impl Fn(&T) -> &Value) -> Checked<Vec<T>> {
        let years: Option<Vec<f64>> = self.years(items.iter().map(time))?.into_iter().collect();
        let Some(years) = years else { return Ok(items) };
        let mut timed: Vec<(f64, T)> = years.into_iter().zip(items).collect();
        timed.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(timed.into_iter().map(|(_, item)| item).collect())
    }

    /// The request's value for a field that a row lacks.
    pub fn default_of(&self, field: &str) -> Option<&'a Value> {
        let value = self.instructions.defaults.get(field)?;
        self.notes.borrow_mut().asked.insert(field.into());
        Some(value)
    }

    pub fn require_defaults_used(&self) -> Checked<()> {
        let asked = &self.notes.borrow().asked;
        let at = self.entry.at("defaults");
        let check = |field: &String| {
            at.at(field.as_str())
                .require(asked.contains(field), "is no field that this file can lack")
        };
        self.instructions.defaults.keys().try_for_each(check)
    }

    /// Records a change to the instructions that would fix the refusal that follows.
    pub fn advice(&self, change: impl FnOnce(&mut Instructions)) {
        change(
            self.notes.borrow_mut().legend.advice.get_or_insert_with(|| self.instructions.clone()),
        );
    }

    /// The first rows, among which the header must be.
    pub fn top(&self) -> Range<usize> {
        0..self.sheet.height().min(TOP)
    }

    /// The cells of a row, as wide as the next row too: a column may have no header.
    pub fn headers(&self, index: usize) -> Vec<&'a str> {
        let rows = (index..self.sheet.height()).take(2).map(|index| self.sheet.row(index));
        let width = rows.map(|row| row.width()).max().unwrap_or(0);
        let cell = |column: usize| {
            // In a header of two rows, the columns that both sides share are named in the upper.
            let above = index.checked_sub(1).map_or("", |above| self.sheet.row(above).cell(column));
            let is_shared = || ["expiry", "strike"].iter().any(|name| Title::of(above).means(name));
            let own = self.sheet.row(index).cell(column);
            if own.is_empty() && !above.is_empty() && is_shared() { above } else { own }
        };
        (0..width).map(cell).collect()
    }

    pub fn titles(&self, index: usize) -> Vec<Title> {
        self.instructions.titles(&self.headers(index))
    }

    /// The row at the top that looks most like a header, and how many of its columns are known. A title
    /// may have a known word too, but it has values beside it.
    pub fn header(&self, is_known: impl Fn(&Title) -> bool) -> Checked<(usize, usize)> {
        let mut best = (isize::MIN, 0, 0);
        for index in self.top() {
            self.at.work(|context| context.poll())?;
            let known = self.titles(index).iter().filter(|title| is_known(title)).count();
            let values = self.sheet.row(index).cells().filter(|cell| sheet::is_value(cell)).count();
            let score = known as isize - values as isize;
            if known > 0 && score > best.0 {
                best = (score, index, known);
            }
        }
        Ok((best.1, best.2))
    }
}

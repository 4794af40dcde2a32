//! A list as JSON text, and where in the file each of its items came from.

use std::fmt::{Display, Write};

use crate::base::{Checked, Fault, Field};
use crate::sheet::column_letters;

/// The most rows that are reported for one repeated fault.
const MOST_ALIKE: usize = 10;

#[derive(Default)]
pub struct List {
    pub json: String,
    lines: Vec<u32>,
    /// For a grid, the column of each item too.
    columns: Vec<usize>,
}

impl List {
    /// A value whose parts do not correspond to rows of the file.
    pub fn whole(value: impl Display) -> Self {
        Self { json: value.to_string(), ..Self::default() }
    }

    /// Adds an item to the list, which [`Self::closed`] ends.
    pub fn push(&mut self, line: u32, item: impl Display) {
        let opening = if self.json.is_empty() { '[' } else { ',' };
        // Writing to a string cannot fail.
        let _ = write!(self.json, "{opening}{item}");
        self.lines.push(line);
    }

    pub fn push_cell(&mut self, line: u32, column: usize, item: impl Display) {
        self.push(line, item);
        self.columns.push(column);
    }

    pub fn closed(mut self, at: &Field) -> Checked<Self> {
        at.require(!self.json.is_empty(), "comes from a file that has no rows of values")?;
        self.json.push(']');
        Ok(self)
    }
}

/// What is kept of a file, to explain a fault that the request's own check finds later.
pub struct Origin {
    pub pointer: String,
    lines: Vec<u32>,
    columns: Vec<usize>,
    legend: String,
}

impl Origin {
    pub fn new(pointer: String, list: &List, legend: String) -> Self {
        Self { pointer, lines: list.lines.clone(), columns: list.columns.clone(), legend }
    }

    pub fn rows(&self) -> (String, Vec<u32>) {
        (self.pointer.clone(), self.lines.clone())
    }

    pub fn locate(&self, faults: &mut Vec<Fault>) {
        let mut details = Vec::new();
        let mut legend = Some(&self.legend);
        faults.retain_mut(|fault| {
            let inside = fault.pointer.strip_prefix(&self.pointer);
            let Some(inside) = inside.filter(|rest| rest.is_empty() || rest.starts_with('/'))
            else {
                return true;
            };
            details.push(fault.detail.clone());
            let alike = details.iter().filter(|&detail| *detail == fault.detail).count();
            fault.detail.extend(self.place_of(inside));
            fault.detail.extend(legend.take().cloned());
            alike <= MOST_ALIKE
        });
    }

    fn place_of(&self, inside: &str) -> Option<String> {
        let item: usize = inside.split('/').nth(1)?.parse().ok()?;
        let column =
            self.columns.get(item).map(|&column| format!(", column {}", column_letters(column)));
        Some(format!(" (row {}{} of the file)", self.lines.get(item)?, column.unwrap_or_default()))
    }
}

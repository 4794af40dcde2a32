//! Cells that a workbook stores no value for, though they show one: those merged with a cell above, and
//! formulas that were never calculated. Skipping them would drop a term in silence.

use std::collections::{BTreeMap, HashMap};

use calamine::Dimensions;

/// The text of an uncalculated formula. It is neither a number nor a missing value, so it is refused if it is used.
const NOT_CALCULATED: &str = "#a formula with no stored value";

/// A row and a column, from 0.
pub type Position = (u32, u32);

/// A cell's text, and whether it is a number.
pub type Text = (String, bool);

#[derive(Default)]
pub struct Gaps {
    /// The last row of the merge that starts at each cell.
    merges: HashMap<Position, u32>,
    /// The gaps still to be filled, each with its text and the last row that it extends to.
    waiting: BTreeMap<Position, (Text, u32)>,
}

impl Gaps {
    pub fn new(merges: Vec<Dimensions>, uncalculated: Vec<Position>) -> Self {
        let tall = merges.into_iter().filter(|merge| merge.end.0 > merge.start.0);
        let formula = |position: Position| (position, ((NOT_CALCULATED.into(), false), position.0));
        Self {
            merges: tall.map(|merge| (merge.start, merge.end.0)).collect(),
            waiting: uncalculated.into_iter().map(formula).collect(),
        }
    }

    /// Notes a cell that has a value.
    pub fn see(&mut self, (row, column): Position, text: &Text) {
        self.waiting.remove(&(row, column));
        if let Some(&last) = self.merges.get(&(row, column)) {
            self.waiting.insert((row + 1, column), (text.clone(), last));
        }
    }

    /// The next gap that comes before a position, and its text.
    pub fn next_before(&mut self, end: Position) -> Option<(Position, Text)> {
        let entry = self.waiting.first_entry().filter(|entry| *entry.key() < end)?;
        let ((row, column), (text, last)) = entry.remove_entry();
        if row < last {
            self.waiting.insert((row + 1, column), (text.clone(), last));
        }
        Some(((row, column), text))
    }
}

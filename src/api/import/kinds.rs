//! What kind of thing a single cell holds.

use super::names::{NAMED_TENORS, PERIODS, key, look_up};
use crate::sheet;

/// The count and the letter of `6M`, `6 months`, `1,5y` or `ON`.
pub fn tenor(cell: &str) -> Option<(&str, char)> {
    let cell = look_up(&NAMED_TENORS, &key(cell)).unwrap_or(cell);
    let count = cell.trim_end_matches(char::is_alphabetic);
    let period = look_up(&PERIODS, &cell[count.len()..].to_lowercase())?;
    Some((count.trim_end_matches([' ', '-', '_']), period))
        .filter(|(count, _)| sheet::is_number(count))
}

pub fn is_tenor_or_date(cell: &str) -> bool {
    tenor(cell).is_some() || sheet::is_date(cell)
}

/// Whether a cell is a number, a date or a tenor.
pub fn is_coordinate(cell: &str) -> bool {
    sheet::is_number(cell) || is_tenor_or_date(cell)
}

/// Whether a cell is text that is no number, date or tenor.
pub fn is_prose(cell: &str) -> bool {
    !sheet::is_missing(cell) && !is_coordinate(cell)
}

//! CSV files and workbooks as people save them: their cells, and the numbers and dates in those.

pub mod date;
pub mod delimited;
pub mod number;
pub mod text;
pub mod workbook;

use std::ops::Range;

/// Limits that keep a file's cells within a small multiple of its size.
const MAX_COLUMNS: usize = 5000;
const MAX_CELLS: usize = 20_000_000;

/// A short cell grows to this as a named field of JSON, which is then copied into the request.
const BYTES_A_CELL: usize = 60;

/// The rows of a file that are not empty. Cells are trimmed and lie end to end in one string.
pub struct Sheet {
    /// None for a workbook.
    pub delimiter: Option<u8>,
    text: String,
    /// Where each cell starts, and where the last one ends.
    edges: Vec<u32>,
    /// For each cell of a workbook, whether it holds a number and not text.
    are_typed: Vec<bool>,
    /// Each row's line in the file, and its cells.
    rows: Vec<(u32, Range<u32>)>,
}

/// A row up to its last cell that is not empty.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    /// The row's number, counted from 1 as in a spreadsheet.
    pub line: u32,
    text: &'a str,
    edges: &'a [u32],
    are_typed: &'a [bool],
}

impl<'a> Row<'a> {
    pub fn width(self) -> usize {
        self.edges.len() - 1
    }

    /// The cell in a column, which is empty beyond the end of the row.
    pub fn cell(self, column: usize) -> &'a str {
        match self.edges.get(column..column + 2) {
            Some(&[start, end]) => &self.text[start as usize..end as usize],
            _ => "",
        }
    }

    /// Whether a workbook holds a number here, which is then written with a decimal point.
    pub fn is_typed(self, column: usize) -> bool {
        self.are_typed.get(column) == Some(&true)
    }

    pub fn cells(self) -> impl Iterator<Item = &'a str> + Clone {
        (0..self.width()).map(move |column| self.cell(column))
    }

    /// The cells that are not empty, with their columns.
    pub fn filled(self) -> impl Iterator<Item = (usize, &'a str)> + Clone {
        self.cells().enumerate().filter(|(_, cell)| !cell.is_empty())
    }
}

impl Sheet {
    fn new(delimiter: Option<u8>) -> Self {
        let (text, are_typed, rows) = Default::default();
        Self { delimiter, text, edges: vec![0], are_typed, rows }
    }

    /// Adds a cell, in order of row and then column. An error is the end of a sentence whose subject is the file.
    fn push(&mut self, line: u32, column: usize, cell: &str, is_typed: bool) -> Result<(), String> {
        let cell = text::bare(cell);
        if cell.is_empty() {
            return Ok(());
        }
        let count = self.edges.len() - 1;
        let first = match self.rows.pop_if(|(own, _)| *own == line) {
            Some((_, cells)) => cells.start as usize,
            None => count,
        };
        let place = first + column;
        if column >= MAX_COLUMNS {
            return Err(format!("has more than {MAX_COLUMNS} columns in row {line}"));
        } else if place >= MAX_CELLS || self.text.len() + cell.len() > u32::MAX as usize {
            return Err(format!("has more than {MAX_CELLS} cells, or 4 GB in them"));
        } else if place < count || self.rows.last().is_some_and(|&(last, _)| last > line) {
            return Err(format!("has its cells out of order in row {line}"));
        }
        self.edges.resize(place + 1, self.text.len() as u32);
        self.text.push_str(cell);
        self.edges.push(self.text.len() as u32);
        if self.delimiter.is_none() {
            self.are_typed.resize(place, false);
            self.are_typed.push(is_typed);
        }
        self.rows.push((line, first as u32..place as u32 + 1));
        Ok(())
    }

    /// About the memory that it takes to read this sheet into a request.
    pub fn bytes_to_import(&self) -> f64 {
        (4 * self.text.len() + BYTES_A_CELL * self.edges.len()) as f64
    }

    pub fn height(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, index: usize) -> Row<'_> {
        let (line, cells) = &self.rows[index];
        let edges = &self.edges[cells.start as usize..=cells.end as usize];
        let are_typed = self.are_typed.get(cells.start as usize..cells.end as usize);
        Row { line: *line, text: &self.text, edges, are_typed: are_typed.unwrap_or_default() }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        (0..self.height()).map(|index| self.row(index))
    }
}

pub fn is_number(cell: &str) -> bool {
    number::read(cell, 0).exists()
}

pub fn is_date(cell: &str) -> bool {
    date::read(cell).exists()
}

/// Whether a cell is a number or a date, in any spelling.
pub fn is_value(cell: &str) -> bool {
    is_number(cell) || is_date(cell)
}

/// Whether a cell says that there is no value.
pub fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 15] = [
        "", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null",
        "none", "nd",
    ];
    MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// A column as a spreadsheet names it: A to Z, then AA.
pub fn column_letters(column: usize) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    (column / 26).checked_sub(1).map(column_letters).unwrap_or_default()
        + last.encode_utf8(&mut [0])
}

/// What a cell means under each of two conventions: a decimal point or comma, or the day or the
/// month first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Readings<T>(pub [Option<T>; 2]);

impl<T: Copy + PartialEq> Readings<T> {
    pub fn exists(self) -> bool {
        self.0.iter().any(Option::is_some)
    }

    /// Both meanings, if they differ.
    pub fn conflict(self) -> Option<[T; 2]> {
        Some([self.0[0]?, self.0[1]?]).filter(|[first, second]| first != second)
    }

    pub fn any(self) -> Option<T> {
        self.0[0].or(self.0[1])
    }

    /// For each convention, whether this cell can only be in it.
    pub fn proof(self) -> [bool; 2] {
        let [first, second] = self.0.map(|reading| reading.is_some());
        [first && !second, second && !first]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_have_a_spreadsheets_letters() {
        assert_eq!([0, 25, 26, 701, 702].map(column_letters), ["A", "Z", "AA", "ZZ", "AAA"]);
    }
}

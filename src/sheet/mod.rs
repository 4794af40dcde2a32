//! CSV files as people save them: their cells, and the numbers and dates in those.

pub mod date;
pub mod number;
pub mod text;

use std::ops::Range;

/// In order of preference. A decimal comma makes a comma the least telling.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

/// The delimiter is judged from so many rows.
const SAMPLE: usize = 200;

/// Limits that keep a file's cells within a small multiple of its size.
const MAX_COLUMNS: usize = 5000;
const MAX_CELLS: usize = 20_000_000;

/// The rows of a file that are not empty. Cells are trimmed and lie end to end in one string.
pub struct Sheet {
    pub delimiter: u8,
    text: String,
    /// Where each cell starts, and where the last one ends.
    edges: Vec<u32>,
    /// Each row's line in the file, and its cells.
    rows: Vec<(u32, Range<u32>)>,
}

/// A row up to its last cell that is not empty.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    /// From 1, as a spreadsheet counts.
    pub line: u32,
    text: &'a str,
    edges: &'a [u32],
}

impl<'a> Row<'a> {
    pub fn width(self) -> usize {
        self.edges.len() - 1
    }

    /// Empty beyond the end of the row.
    pub fn cell(self, column: usize) -> &'a str {
        match self.edges.get(column..column + 2) {
            Some(&[start, end]) => &self.text[start as usize..end as usize],
            _ => "",
        }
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
    /// An error completes a sentence about the file.
    pub fn read(bytes: &[u8]) -> Result<Self, String> {
        let text = text::decode(bytes)?;
        let delimiter = declared_delimiter(&text).unwrap_or_else(|| likeliest_delimiter(&text));
        let sheet = Self::split(&text, delimiter, usize::MAX)?;
        if sheet.rows.is_empty() { Err("is empty".into()) } else { Ok(sheet) }
    }

    fn split(text: &str, delimiter: u8, most_rows: usize) -> Result<Self, String> {
        let mut sheet = Self { delimiter, text: String::new(), edges: vec![0], rows: Vec::new() };
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        let (mut reader, mut record) = (builder.from_reader(text.as_bytes()), Default::default());
        while sheet.rows.len() < most_rows
            && reader.read_record(&mut record).map_err(|error| format!("is not CSV: {error}"))?
        {
            let breaks = record.as_slice().matches('\n').count() as u64;
            let position = reader.position();
            // Every row ends in a line feed, so one that swallowed the last never closed its quote.
            if position.byte() == text.len() as u64 && is_left_open(&record, text) {
                let line = position.line() - breaks;
                return Err(format!("has a quotation mark in row {line} that is never closed"));
            }
            sheet.push((position.line() - 1 - breaks) as u32, &record)?;
        }
        Ok(sheet)
    }

    fn push(&mut self, line: u32, record: &csv::StringRecord) -> Result<(), String> {
        let blanks = record.iter().rev().take_while(|cell| text::bare(cell).is_empty()).count();
        let (first, width) = (self.edges.len() - 1, record.len() - blanks);
        if width > MAX_COLUMNS {
            return Err(format!("has more than {MAX_COLUMNS} columns in row {line}"));
        }
        if first + width > MAX_CELLS
            || self.text.len() + record.as_slice().len() > u32::MAX as usize
        {
            return Err(format!("has more than {MAX_CELLS} cells, or 4 GB in them"));
        }
        for cell in record.iter().take(width) {
            self.text.push_str(text::bare(cell));
            self.edges.push(self.text.len() as u32);
        }
        self.rows.extend((width > 0).then(|| (line, first as u32..(first + width) as u32)));
        Ok(())
    }

    pub fn cell_count(&self) -> usize {
        self.edges.len() - 1
    }

    pub fn height(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, index: usize) -> Row<'_> {
        let (line, cells) = &self.rows[index];
        let edges = &self.edges[cells.start as usize..=cells.end as usize];
        Row { line: *line, text: &self.text, edges }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        (0..self.height()).map(|index| self.row(index))
    }
}

fn is_left_open(record: &csv::StringRecord, text: &str) -> bool {
    record.iter().next_back().is_some_and(|cell| cell.ends_with('\n')) && !text.ends_with("\"\n")
}

/// Excel's first line `sep=;`, which then passes for a title.
fn declared_delimiter(text: &str) -> Option<u8> {
    let line = text.lines().next()?.trim_matches(['"', ' ']).as_bytes();
    let (key, rest) = line.split_at_checked("sep=".len())?;
    rest.first().copied().filter(|mark| key.eq_ignore_ascii_case(b"sep=") && mark.is_ascii())
}

/// The one that leaves the most text in cells that are numbers or dates.
fn likeliest_delimiter(text: &str) -> u8 {
    let score = |&delimiter: &u8| {
        let sample = Sheet::split(text, delimiter, SAMPLE).ok()?;
        let cells = sample.rows().filter(|row| row.width() > 1).flat_map(Row::cells);
        Some(cells.filter(|cell| is_value(cell)).map(str::len).sum::<usize>())
            .filter(|&length| length > 0)
    };
    // Of equal scores the last one wins.
    let scored =
        DELIMITERS.iter().rev().filter_map(|delimiter| Some((score(delimiter)?, *delimiter)));
    scored.max_by_key(|&(score, _)| score).map_or(b',', |(_, delimiter)| delimiter)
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
    const MARKS: [&str; 14] = [
        "", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "nan", "null",
        "none",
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

    fn cells(text: &str) -> Vec<(u32, Vec<String>)> {
        let sheet = Sheet::read(text.as_bytes()).unwrap();
        sheet.rows().map(|row| (row.line, row.cells().map(String::from).collect())).collect()
    }

    #[test]
    fn rows_keep_their_lines_through_blanks_and_any_line_end() {
        for end in ["\n", "\r\n", "\r"] {
            let lines: Vec<u32> = cells(&"a,b\n\n,,\n\"x\ny\",2\n3,4".replace('\n', end))
                .iter()
                .map(|row| row.0)
                .collect();
            assert_eq!(lines, [1, 4, 6], "{end:?}");
        }
    }

    #[test]
    fn the_delimiter_is_the_one_that_leaves_values() {
        assert_eq!(cells("Smile, DAX\nJuly, 2002\nt;vol\n0,5;0,25")[3].1, ["0,5", "0,25"]);
        assert_eq!(cells("id,k\na;b,100\nc;d,110")[1].1, ["a;b", "100"]);
        assert_eq!(cells("sep=|\n1,5|2")[1].1, ["1,5", "2"]);
    }

    #[test]
    fn a_quote_left_open_is_refused_rather_than_swallowing_rows() {
        let error = Sheet::read(b"k,id\n1,\"a\n2,b\n").err().unwrap();
        assert!(error.contains("row 2"), "{error}");
    }

    #[test]
    fn columns_have_a_spreadsheets_letters() {
        assert_eq!([0, 25, 26, 701, 702].map(column_letters), ["A", "Z", "AA", "ZZ", "AAA"]);
    }
}

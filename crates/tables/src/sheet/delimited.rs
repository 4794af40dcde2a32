//! Splitting a CSV file into cells, at whichever delimiter it has.

use super::{Row, Sheet, is_value, text};

/// In order of preference. A decimal comma makes a comma the least telling.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

/// The number of rows that are sampled to choose the delimiter.
const SAMPLE: usize = 200;

/// Reads a CSV file. An error is the end of a sentence whose subject is the file.
pub fn read(bytes: &[u8]) -> Result<Sheet, String> {
    let text = text::decode(bytes)?;
    let delimiter = declared_delimiter(&text).unwrap_or_else(|| likeliest_delimiter(&text));
    split(&text, delimiter, usize::MAX)
}

fn split(text: &str, delimiter: u8, most_rows: usize) -> Result<Sheet, String> {
    let mut sheet = Sheet::new(Some(delimiter));
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    let mut reader = builder.from_reader(text.as_bytes());
    let mut record = csv::StringRecord::new();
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
        let line = (position.line() - 1 - breaks) as u32;
        for (column, cell) in record.iter().enumerate() {
            sheet.push(line, column, cell, false)?;
        }
    }
    Ok(sheet)
}

fn is_left_open(record: &csv::StringRecord, text: &str) -> bool {
    record.iter().next_back().is_some_and(|cell| cell.ends_with('\n')) && !text.ends_with("\"\n")
}

/// The delimiter that Excel declares in a first line such as `sep=;`. That line is then read as a title.
fn declared_delimiter(text: &str) -> Option<u8> {
    let line = text.lines().next()?.trim_matches(['"', ' ']).as_bytes();
    let (key, rest) = line.split_at_checked("sep=".len())?;
    rest.first().copied().filter(|mark| key.eq_ignore_ascii_case(b"sep=") && mark.is_ascii())
}

/// The delimiter that leaves the most text in cells that are numbers or dates.
fn likeliest_delimiter(text: &str) -> u8 {
    let score = |&delimiter: &u8| {
        let sample = split(text, delimiter, SAMPLE).ok()?;
        let cells = sample.rows().filter(|row| row.width() > 1).flat_map(Row::cells);
        Some(cells.filter(|cell| is_value(cell)).map(str::len).sum::<usize>())
            .filter(|&length| length > 0)
    };
    // Of equal scores the last one wins.
    let scored =
        DELIMITERS.iter().rev().filter_map(|delimiter| Some((score(delimiter)?, *delimiter)));
    scored.max_by_key(|&(score, _)| score).map_or(b',', |(_, delimiter)| delimiter)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cells(text: &str) -> Vec<(u32, Vec<String>)> {
        let sheet = read(text.as_bytes()).unwrap();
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
        let error = read(b"k,id\n1,\"a\n2,b\n").err().unwrap();
        assert!(error.contains("row 2"), "{error}");
    }
}

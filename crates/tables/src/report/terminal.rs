//! A table as aligned text.

use std::iter::{once, zip};

use serde_json::Value;

use super::{Table, printable};
use crate::base::{Context, Shown};

/// The significant digits shown on a terminal. CSV and JSON have all the digits.
const DIGITS: usize = 8;
const ERROR_DIGITS: usize = 2;

const WIDEST_CELL: usize = 40;
const GAP: &str = "  ";

struct Column {
    /// The name, a rule, and the cells, all of one width.
    lines: Vec<String>,
    width: usize,
}

impl Table {
    /// Columns that do not fit in `width` follow in further blocks, each led by the first column.
    pub fn text(&self, width: usize, context: &Context) -> String {
        let columns: Vec<Column> =
            context.while_wanted(0..self.columns.len()).map(|place| self.column(place)).collect();
        let Some((first, others)) = columns.split_first() else { return String::new() };
        let mut blocks = vec![vec![first]];
        let mut used = first.width;
        for column in others {
            used += GAP.len() + column.width;
            match blocks.last_mut() {
                Some(block) if used <= width || block.len() == 1 => block.push(column),
                _ => {
                    blocks.push(vec![first, column]);
                    used = first.width + GAP.len() + column.width;
                }
            }
        }
        let block = |columns: &Vec<&Column>| -> String {
            let line = |line: usize| {
                columns
                    .iter()
                    .map(|column| column.lines[line].as_str())
                    .collect::<Vec<_>>()
                    .join(GAP)
            };
            context
                .while_wanted(0..first.lines.len())
                .map(|place| line(place).trim_end().to_owned() + "\n")
                .collect()
        };
        blocks.iter().map(block).collect::<Vec<_>>().join("\n")
    }

    fn column(&self, place: usize) -> Column {
        let name = &self.columns[place];
        let digits =
            if name.contains("error.") || name.contains("errors.") { ERROR_DIGITS } else { DIGITS };
        let shown = |row: &Vec<Value>| match &row[place] {
            Value::Null => String::new(),
            Value::String(text) => printable(text, WIDEST_CELL),
            Value::Number(number) if number.is_f64() => {
                Shown::to_digits(number.as_f64().unwrap_or_default(), digits).to_string()
            }
            other => other.to_string(),
        };
        let mut lines: Vec<String> = once(printable(name, WIDEST_CELL))
            .chain(once(String::new()))
            .chain(self.rows.iter().map(shown))
            .collect();
        let width = lines.iter().map(|line| line.chars().count()).max().unwrap_or(0);
        let is_numeric = self.rows.iter().any(|row| row[place].is_number());
        for (line, place) in zip(&mut lines, 0..) {
            *line = match place {
                1 => "-".repeat(width),
                _ if is_numeric => format!("{line:>width$}"),
                _ => format!("{line:<width$}"),
            };
        }
        Column { lines, width }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::report::Record;

    #[test]
    fn a_wide_table_folds_and_escapes_reach_no_terminal() {
        let row = json!({"id": "\u{1b}[2J", "price": 1.0 / 3.0, "error": {"value": 1.234e-9}});
        let context = Context::default();
        let table = Table::new(vec![Record::default().with("", &row)], &context);
        let expected = "id         price\n----  ----------\n [2J  0.33333333\n\nid    error.value\n----  -----------\n [2J       1.2e-9\n";
        assert_eq!(table.text(20, &context), expected);
    }
}

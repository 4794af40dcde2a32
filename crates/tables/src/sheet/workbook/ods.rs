//! A scan of an OpenDocument workbook before it is read. One row or cell there may be repeated many times.

use std::io::BufRead;
use std::ops::Range;

use quick_xml::events::{BytesStart, Event};

use super::{BYTES_A_DENSE_CELL, Percentages, Purpose};
use crate::base::Result;

/// A run of spaces is stored as a count, which calamine caps at this.
const MOST_SPACES: u64 = 32_767;

/// The scan's current position, and what it has found so far.
#[derive(Default)]
struct Survey {
    rows: Range<u64>,
    columns: Range<u64>,
    /// For each sheet, the rows and the columns up to its last cell with a value.
    extents: Vec<[u64; 2]>,
    text_bytes: f64,
    percentages: Vec<(usize, Range<u64>, Range<u64>)>,
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    Some(element.try_get_attribute(name).ok()??.value.into_owned())
}

impl Survey {
    fn meet(&mut self, element: &BytesStart) {
        let count =
            |name| attribute(element, name).and_then(|count| count.parse().ok()).unwrap_or(1);
        let next = |before: &Range<u64>, name| before.end..before.end.saturating_add(count(name));
        match element.name().as_ref() {
            "table:table" => {
                self.extents.push([0; 2]);
                self.rows = 0..0;
            }
            "table:table-row" => {
                self.rows = next(&self.rows, "table:number-rows-repeated");
                self.columns = 0..0;
            }
            "table:table-cell" | "table:covered-table-cell" => {
                self.columns = next(&self.columns, "table:number-columns-repeated");
                let has_value = element.attributes().flatten().any(|attribute| {
                    attribute.key.as_ref().contains("value")
                        || attribute.key.as_ref() == "table:formula"
                });
                if has_value {
                    self.add_text(element.len() as u64);
                }
                if attribute(element, "office:value-type").is_some_and(|kind| kind == "percentage")
                {
                    let sheet = self.extents.len().saturating_sub(1);
                    self.percentages.push((sheet, self.rows.clone(), self.columns.clone()));
                }
            }
            "text:s" => self.add_text(count("text:c").min(MOST_SPACES)),
            _ => {}
        }
    }

    /// Counts text in the current cell and in each of its repeats.
    fn add_text(&mut self, bytes: u64) {
        let Self { rows, columns, .. } = self;
        self.text_bytes +=
            bytes as f64 * (rows.end - rows.start) as f64 * (columns.end - columns.start) as f64;
        if let Some([height, width]) = self.extents.last_mut() {
            (*height, *width) = (rows.end.max(*height), columns.end.max(*width));
        }
    }
}

/// Claims the memory that reading `content.xml` will take.
pub fn survey(content: impl BufRead, purpose: Purpose) -> Result<Percentages> {
    let mut reader = quick_xml::Reader::from_reader(content);
    let (mut survey, mut buffer) = (Survey::default(), Vec::new());
    loop {
        purpose.context.poll()?;
        match reader.read_event_into(&mut buffer).map_err(|cause| purpose.unreadable(cause))? {
            Event::Start(element) | Event::Empty(element) => survey.meet(&element),
            Event::Text(text) if !text.trim().is_empty() => survey.add_text(text.len() as u64),
            Event::GeneralRef(_) => survey.add_text(4),
            Event::Eof => break,
            _ => {}
        }
        buffer.clear();
    }
    let cells: f64 =
        survey.extents.iter().map(|&[rows, columns]| rows as f64 * columns as f64).sum();
    purpose.claim(BYTES_A_DENSE_CELL * cells + 3.0 * survey.text_bytes)?;
    let mut percentages = Percentages::new();
    for (sheet, rows, columns) in
        survey.percentages.into_iter().filter(|(.., columns)| !columns.is_empty())
    {
        for row in rows {
            percentages.extend(columns.clone().map(|column| (sheet, row as u32, column as u32)));
        }
    }
    Ok(percentages)
}

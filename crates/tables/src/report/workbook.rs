//! Tables as the sheets of an `.xlsx` workbook.

use std::io::Cursor;

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Format, Workbook, Worksheet, XlsxError};
use serde_json::Value;

use super::Table;
use crate::base::{Context, Polled};

/// A spreadsheet keeps 15 digits, so a longer whole number is a label.
const LARGEST_COUNT: u64 = 1_000_000_000_000_000;

/// The least and the greatest column width, in characters.
const COLUMN_WIDTHS: [usize; 2] = [12, 40];

/// Text is stored as text, so none can be a formula.
pub fn workbook(tables: &[(String, Table)], context: &Context) -> Result<Vec<u8>, XlsxError> {
    let mut workbook = Workbook::new();
    // With a fixed date, the same answer gives the same bytes.
    let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
    workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
    let bold = Format::new().set_bold();
    for (name, Table { columns, rows }) in tables {
        let sheet = workbook.add_worksheet().set_name(name)?.set_freeze_panes(1, 0)?;
        for (column, heading) in (0..=u16::MAX).zip(columns) {
            let width = (heading.len() + 2).clamp(COLUMN_WIDTHS[0], COLUMN_WIDTHS[1]);
            sheet.write_string_with_format(0, column, heading, &bold)?;
            sheet.set_column_width(column, width as f64)?;
        }
        for (line, row) in context.while_wanted((1..).zip(rows)) {
            (0..=u16::MAX)
                .zip(row)
                .try_for_each(|(column, cell)| write(sheet, line, column, cell))?;
        }
    }
    let mut bytes = Vec::new();
    if context.poll().is_ok() {
        workbook.save_to_writer(Polled(Cursor::new(&mut bytes), context))?;
    }
    Ok(bytes)
}

fn write(sheet: &mut Worksheet, line: u32, column: u16, cell: &Value) -> Result<(), XlsxError> {
    let is_label = cell.as_u64().or(cell.as_i64().map(i64::unsigned_abs)) >= Some(LARGEST_COUNT);
    match (cell, cell.as_f64()) {
        (Value::Null, _) => return Ok(()),
        (Value::String(text), _) => sheet.write_string(line, column, text),
        (Value::Bool(truth), _) => sheet.write_boolean(line, column, *truth),
        (_, Some(number)) if !is_label => sheet.write_number(line, column, number),
        (other, _) => sheet.write_string(line, column, other.to_string()),
    }
    .map(drop)
}

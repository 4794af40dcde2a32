//! Workbooks: `.xlsx`, `.xls` and `.ods`. calamine reads the cells. It neither bounds its memory nor, but
//! for `.xlsx`, tells a percentage from a plain number, so the modules here look at the file first.

mod gaps;
mod ods;
mod xls;

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, Cursor};

use calamine::{
    Data, DataRef, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, XlsError, XlsOptions, Xlsx,
};
use zip::ZipArchive;

use super::Sheet;
use crate::base::{Context, Error, Fault, Result, Shown};
use gaps::{Gaps, Position, Text};

/// What an unpacked byte may take in memory: shared strings and styles are kept as objects.
const BYTES_AN_UNPACKED_BYTE: f64 = 8.0;

/// calamine keeps a value and a formula for every cell between the corners of an `.xls` or `.ods` sheet.
const BYTES_A_DENSE_CELL: f64 = 120.0;

/// Memory is claimed again each time that a sheet has grown by this many bytes.
const CLAIM_STEP: f64 = 1e6;

type Content<'a> = Cursor<&'a [u8]>;

/// The sheet, row and column of each cell that is shown in percent, all from 0.
type Percentages = HashSet<(usize, u32, u32)>;

/// The request that a workbook is read for, and the list that it fills.
#[derive(Clone, Copy)]
struct Purpose<'a> {
    context: &'a Context,
    pointer: &'a str,
}

impl Purpose<'_> {
    fn claim(self, bytes: f64) -> Result<()> {
        self.context.claim_memory(bytes, self.pointer)
    }

    fn too_large(self, cause: impl Display) -> Error {
        Error::TooLarge(Fault::new(self.pointer, format!("comes from a workbook that {cause}")))
    }

    fn unreadable(self, cause: impl Display) -> Error {
        let cause: String = cause.to_string().escape_debug().take(200).collect();
        let detail = format!(
            "comes from a workbook or an archive that cannot be read ({cause}): save it as .xlsx with no password, or save the sheet as CSV"
        );
        Error::invalid(self.pointer, detail)
    }
}

pub struct Workbook<'a> {
    sheets: Sheets<Content<'a>>,
    percentages: Percentages,
    purpose: Purpose<'a>,
}

impl<'a> Workbook<'a> {
    /// Returns `None` if the bytes are not a workbook, in which case they may be CSV.
    pub fn open(bytes: &'a [u8], pointer: &'a str, context: &'a Context) -> Result<Option<Self>> {
        let purpose = Purpose { context, pointer };
        let (sheets, percentages) = match bytes {
            [b'P', b'K', 3, 4, ..] => open_archive(bytes, purpose)?,
            [0xD0, 0xCF, 0x11, 0xE0, ..] => open_xls(bytes, purpose)?,
            _ => return Ok(None),
        };
        Ok(Some(Self { sheets, percentages, purpose }))
    }

    /// The worksheets in order, each with whether it is visible.
    pub fn names(&self) -> Vec<(String, bool)> {
        let sheets = self.sheets.sheets_metadata().iter();
        let worksheets = sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet);
        worksheets
            .map(|sheet| (sheet.name.clone(), sheet.visible == SheetVisible::Visible))
            .collect()
    }

    pub fn sheet(&mut self, name: &str) -> Result<Sheet> {
        let purpose = self.purpose;
        let mut sheet = Sheet::new(None);
        let mut claimed = 0.0;
        let mut gaps = self.gaps(name)?;
        let mut put = |(row, column): Position, (text, is_typed): Text| {
            let pushed = sheet.push(row.saturating_add(1), column as usize, &text, is_typed);
            pushed.map_err(|cause| purpose.too_large(cause))?;
            if sheet.bytes_to_import() > claimed + CLAIM_STEP {
                claimed = sheet.bytes_to_import();
                purpose.claim(claimed)?;
            }
            purpose.context.poll()
        };
        let mut last_row = 0;
        let mut push = |position: Position, data: &Data, is_percentage: bool| {
            if *data == Data::Empty {
                return purpose.context.poll();
            }
            while let Some((gap, text)) = gaps.next_before(position) {
                put(gap, text)?;
            }
            let text = written(data, is_percentage);
            gaps.see(position, &text);
            last_row = position.0;
            put(position, text)
        };
        if let Sheets::Xlsx(workbook) = &mut self.sheets {
            let unreadable = |cause| purpose.unreadable(cause);
            let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
            let formats = cells.styles().iter().map(|style| style.number_format.as_ref());
            let are_percentages: Vec<bool> = formats
                .map(|format| format.is_some_and(|format| shows_percent(&format.format_code)))
                .collect();
            while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(unreadable)? {
                let data = cell.get_value().clone().into();
                push(cell.get_position(), &data, are_percentages.get(style) == Some(&true))?;
            }
        } else {
            let index = self.sheets.sheet_names().iter().position(|own| own == name).unwrap_or(0);
            let range =
                self.sheets.worksheet_range(name).map_err(|cause| purpose.unreadable(cause))?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, data) in range.used_cells() {
                let (row, column) = (top + row as u32, left + column as u32);
                push((row, column), data, self.percentages.contains(&(index, row, column)))?;
            }
        }
        while let Some((gap, text)) = gaps.next_before((last_row, u32::MAX)) {
            put(gap, text)?;
        }
        Ok(sheet)
    }

    fn gaps(&mut self, name: &str) -> Result<Gaps> {
        let purpose = self.purpose;
        let mut uncalculated = Vec::new();
        let merges = match &mut self.sheets {
            Sheets::Xlsx(workbook) => {
                let unreadable = |cause| purpose.unreadable(cause);
                let merges = workbook.merge_cells_by_sheet_name(name).map_err(unreadable)?;
                let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
                while let Some(cell) = cells.next_cell_with_formula().map_err(unreadable)? {
                    purpose.context.poll()?;
                    uncalculated.extend(
                        (cell.formula.is_some() && cell.value == DataRef::Empty)
                            .then_some(cell.pos),
                    );
                }
                merges
            }
            Sheets::Xls(workbook) => workbook.merge_cells_by_sheet_name(name).unwrap_or_default(),
            _ => Vec::new(),
        };
        Ok(Gaps::new(merges, uncalculated))
    }
}

fn open_archive<'a>(
    bytes: &'a [u8],
    purpose: Purpose,
) -> Result<(Sheets<Content<'a>>, Percentages)> {
    let mut archive =
        ZipArchive::new(Cursor::new(bytes)).map_err(|cause| purpose.unreadable(cause))?;
    require_bounded(&mut archive, purpose)?;
    let Ok(content) = archive.by_name("content.xml") else {
        let workbook = Xlsx::new(Cursor::new(bytes)).map_err(|cause| purpose.unreadable(cause))?;
        return Ok((Sheets::Xlsx(workbook), Percentages::new()));
    };
    let percentages = ods::survey(io::BufReader::new(content), purpose)?;
    let workbook = Ods::new(Cursor::new(bytes)).map_err(|cause| purpose.unreadable(cause))?;
    Ok((Sheets::Ods(workbook), percentages))
}

/// Claims memory for the sizes that an archive states, and then holds each part to its stated size.
fn require_bounded(archive: &mut ZipArchive<Content>, purpose: Purpose) -> Result<()> {
    let unreadable = |cause: &dyn Display| purpose.unreadable(cause);
    let sizes = (0..archive.len()).map(|index| archive.by_index_raw(index).map(|part| part.size()));
    let sizes: Vec<u64> = sizes.collect::<Result<_, _>>().map_err(|cause| unreadable(&cause))?;
    purpose.claim(BYTES_AN_UNPACKED_BYTE * sizes.iter().map(|&size| size as f64).sum::<f64>())?;
    for index in 0..sizes.len() {
        purpose.context.poll()?;
        let mut part = archive.by_index(index).map_err(|cause| unreadable(&cause))?;
        match io::copy(&mut part, &mut io::sink()) {
            // The zip crate stops at the stated size, and has no error kind of its own for that.
            Err(cause) if cause.to_string().contains("larger than its declared") => {
                return Err(purpose.too_large("unpacks to more than it states"));
            }
            outcome => outcome.map_err(|cause| unreadable(&cause))?,
        };
    }
    Ok(())
}

fn open_xls<'a>(bytes: &'a [u8], purpose: Purpose) -> Result<(Sheets<Content<'a>>, Percentages)> {
    let survey = xls::survey(bytes).map_err(|cause| purpose.unreadable(cause))?;
    purpose.claim(BYTES_AN_UNPACKED_BYTE * bytes.len() as f64 + survey.bytes)?;
    let mut options = XlsOptions::default();
    options.max_cells = (purpose.context.limits().bytes as f64 / BYTES_A_DENSE_CELL) as usize;
    match Xls::new_with_options(Cursor::new(bytes), options) {
        Ok(workbook) => Ok((Sheets::Xls(workbook), survey.percentages)),
        Err(XlsError::CellLimitExceeded { requested, .. }) => Err(purpose.too_large(format_args!(
            "spans {requested} cells, which `--max-memory` does not allow"
        ))),
        Err(cause) => Err(purpose.unreadable(cause)),
    }
}

/// Whether a number format multiplies by 100. A percent sign that is quoted or escaped does not.
fn shows_percent(format: &str) -> bool {
    format.split('"').step_by(2).any(|code| code.replace("\\%", "").contains('%'))
}

/// A cell as text that has one meaning, and whether it is a number.
fn written(data: &Data, is_percentage: bool) -> (String, bool) {
    let number = |number: f64| match is_percentage {
        // A spreadsheet keeps 15 digits, and the product may be off in the 17th.
        true => (format!("{}%", Shown::to_digits(100.0 * number, 15)), true),
        false if number.abs() < 1e20 && number.fract() == 0.0 => (number.to_string(), true),
        false => (Shown(number).to_string(), true),
    };
    match data {
        Data::Float(value) => number(*value),
        Data::Int(value) => number(*value as f64),
        Data::DateTime(moment) if moment.is_datetime() => {
            let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
            let clock = format!(" {hour:02}:{minute:02}:{second:02}");
            let clock = if (hour, minute, second) == (0, 0, 0) { "" } else { &clock };
            (format!("{year:04}-{month:02}-{day:02}{clock}"), false)
        }
        other => (other.to_string(), false),
    }
}

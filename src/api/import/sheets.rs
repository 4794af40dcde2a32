//! The sheet to read: a CSV file's only one, or one of a workbook's.

use std::slice::from_ref;

use super::names::key;
use super::place::Shape;
use super::reading::{self, File, Reading};
use super::{FIELD, history};
use crate::base::{Context, Error, Result, quoted};
use crate::sheet::workbook::Workbook;
use crate::sheet::{Sheet, delimited};

/// No more sheets than this are tried, or named in a message.
const MOST_SHEETS: usize = 20;

pub fn choose(file: &File, reading: Reading, context: &Context) -> Result<Sheet> {
    let pointer = reading.place.pointer();
    let refuse = |cause: &str| Error::invalid(&pointer, format!("comes from a file that {cause}"));
    let sheet = match Workbook::open(file.content, &pointer, context)? {
        Some(workbook) => of_workbook(workbook, file, reading, context)?,
        None if file.instructions.sheet.is_some() => {
            return Err(refuse_sheet(file, "is for a workbook, and the file is CSV".into()));
        }
        None => Some(delimited::read(file.content).map_err(|cause| refuse(&cause))?),
    };
    let sheet = sheet.filter(|sheet| sheet.height() > 0).ok_or_else(|| refuse("is empty"))?;
    context.claim_memory(sheet.bytes_to_import(), &pointer)?;
    Ok(sheet)
}

fn refuse_sheet(file: &File, detail: String) -> Error {
    Error::invalid(format!("/{FIELD}/{}/sheet", file.entry), detail)
}

/// The one that is asked for, or named after the list, or else the first that can be read.
fn of_workbook(
    mut workbook: Workbook,
    file: &File,
    reading: Reading,
    context: &Context,
) -> Result<Option<Sheet>> {
    let names = workbook.names();
    let all: Vec<String> = names.iter().take(MOST_SHEETS).map(|(name, _)| quoted(name)).collect();
    let all = all.join(", ");
    let wanted = file.instructions.sheet.as_deref().unwrap_or(reading.place.name);
    let exact = names.iter().find(|(name, _)| name == wanted);
    if let Some((name, _)) =
        exact.or_else(|| names.iter().find(|(name, _)| key(name) == key(wanted)))
    {
        return workbook.sheet(name).map(Some);
    } else if file.instructions.sheet.is_some() {
        return Err(refuse_sheet(file, format!("is no sheet of the workbook, which has {all}")));
    }
    let visible: Vec<&String> =
        names.iter().filter(|(_, is_visible)| *is_visible).map(|(name, _)| name).collect();
    let mut first = None;
    let mut readable = Vec::new();
    for &name in visible.iter().take(MOST_SHEETS) {
        let sheet = workbook.sheet(name)?;
        if visible.len() == 1 {
            return Ok(Some(sheet));
        } else if sheet.height() > 0 && can_be_read(&sheet, file, reading, context) {
            readable.push(name);
            first = first.filter(|_| readable.len() > 1).or(Some(sheet));
        } else if sheet.height() > 0 {
            first = first.or(Some(sheet));
        }
    }
    if let [name, _, ..] = readable[..] {
        let message = || {
            format!(
                "of the sheets {all}, only {} is read. Set `sheet` in `import` to choose.",
                quoted(name)
            )
        };
        context.warn_at(reading.place.pointer(), "sheet_assumed", message);
    }
    Ok(first)
}

fn can_be_read(sheet: &Sheet, file: &File, reading: Reading, context: &Context) -> bool {
    let trial = reading.with(from_ref(file), from_ref(sheet), &context.isolated(), |sources| {
        match reading.place.shape {
            Shape::History => {
                // A cover sheet may have a few numbers too.
                let is_long =
                    history::series(sources[0], 1)?.iter().all(|series| series.points.len() > 2);
                sources[0].at.require(is_long, "is too short")
            }
            _ => reading::read(sources).map(drop),
        }
    });
    trial.is_ok()
}

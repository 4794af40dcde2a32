//! The sheet to read: a CSV file's only one, or one of a workbook's.

use std::slice::from_ref;

use super::keyed::KeyedList;
use super::names::{is_among, key};
use super::place::Shape;
use super::reading::{self, Attachment, File, Reading};
use super::{FIELD, history};
use crate::api::request::Form;
use crate::base::{Context, Error, Result, quoted};
use crate::sheet::workbook::Workbook;
use crate::sheet::{Sheet, delimited};

/// No more sheets than this are tried, or named in a message.
const MOST_SHEETS: usize = 20;

/// The name of a file whose sheets are named after the lists of a market and its trades.
pub const WORKBOOK: &str = "workbook";

pub fn choose(file: &File, reading: Reading, context: &Context) -> Result<Sheet> {
    let sheet = read(file, reading.place.pointer(), context, |workbook| {
        of_workbook(workbook, file, reading, context)
    })?;
    let may_be_note = reading.place.name == "trades" && reading.form.field("market").is_some();
    Ok(may_be_note.then(|| super::labelled::as_table(&sheet)).flatten().unwrap_or(sheet))
}

/// The sheet that is asked for, or that has one of these names, or the only one.
pub fn called(names: &[&str], file: &File, context: &Context) -> Result<Sheet> {
    read(file, "/market".into(), context, |mut workbook| {
        let all = workbook.names();
        let asked = file.instructions.sheet.as_deref();
        let is_wanted = |name: &str| {
            asked.map_or(names.contains(&&*key(name)), |asked| key(asked) == key(name))
        };
        let only = all.first().filter(|_| all.len() == 1 && asked.is_none());
        let (name, _) = all.iter().find(|(name, _)| is_wanted(name)).or(only).ok_or_else(|| {
            let all = Vec::from_iter(all.iter().take(MOST_SHEETS).map(|(name, _)| quoted(name)))
                .join(", ");
            let wanted = quoted(asked.unwrap_or(names[0]));
            Error::invalid(
                "/market",
                format!(
                    "needs the sheet {wanted}, and the workbook has {all}: set `sheet` in `import`"
                ),
            )
        })?;
        workbook.sheet(name).map(Some)
    })
}

/// The files, with a [`WORKBOOK`] as one file for each list that it has a sheet for.
pub fn with_workbook_spread(
    files: &[Attachment],
    form: &Form,
    context: &Context,
) -> Result<Vec<Attachment>> {
    let (workbooks, mut files): (Vec<Attachment>, Vec<_>) = files
        .iter()
        .cloned()
        .partition(|file| file.name == WORKBOOK && form.field("market").is_some());
    let keyed = KeyedList::ALL.into_iter().flat_map(KeyedList::names);
    let own = ["trades", "netting_sets", "agreements", "scenarios"];
    let own = own.into_iter().filter(|list| form.field(list).is_some());
    let lists = Vec::from_iter(own.chain(["currencies", "fx", "assets", "credits"]).chain(keyed));
    let list_of = |sheet: &str| lists.iter().find(|list| is_sheet_of(list, sheet));
    for Attachment { content, .. } in workbooks {
        let workbook = Workbook::open(&content, "", context)?;
        let sheets = workbook.map(|workbook| workbook.names()).unwrap_or_default();
        let (used, skipped): (Vec<_>, Vec<_>) =
            sheets.into_iter().partition(|(name, _)| list_of(name).is_some());
        if used.is_empty() {
            let detail = format!(
                "has a `{WORKBOOK}` that is no workbook with a sheet named one of {}",
                lists.join(", ")
            );
            return Err(Error::invalid("", detail));
        }
        let skipped = Vec::from_iter(
            skipped
                .iter()
                .filter(|(_, is_visible)| *is_visible)
                .take(MOST_SHEETS)
                .map(|(name, _)| quoted(name)),
        );
        if !skipped.is_empty() {
            context.warn(
                "sheet_skipped",
                format!(
                    "These sheets are named after no list, and are not read: {}.",
                    skipped.join(", ")
                ),
            );
        }
        let file = |list: &&str| Attachment { name: (*list).into(), content: content.clone() };
        files.extend(used.iter().filter_map(|(name, _)| list_of(name).map(file)));
    }
    Ok(files)
}

fn is_sheet_of(list: &str, sheet: &str) -> bool {
    let sheet = key(sheet);
    sheet == key(list) || (list == "agreements" && is_among("csa csas collateral", &sheet))
}

fn read(
    file: &File,
    pointer: String,
    context: &Context,
    pick: impl FnOnce(Workbook) -> Result<Option<Sheet>>,
) -> Result<Sheet> {
    let refuse = |cause: &str| Error::invalid(&pointer, format!("comes from a file that {cause}"));
    let sheet = match Workbook::open(file.content, &pointer, context)? {
        Some(workbook) => pick(workbook)?,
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
        exact.or_else(|| names.iter().find(|(name, _)| is_sheet_of(wanted, name)))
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

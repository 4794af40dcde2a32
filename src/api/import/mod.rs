//! Filling a request's lists from CSV files and workbooks. A file becomes JSON text inside the request, so
//! both forms of a request go through the same checks and give the same answer.

mod across;
mod agreements;
mod beside;
mod body;
mod cells;
mod chain;
mod columns;
mod content;
mod curve;
mod dated;

mod history;
mod instructions;
mod keyed;
mod kinds;
mod labelled;
mod layouts;
mod legend;
mod list;
mod matrix;
mod missing;
mod names;
mod place;
mod plain;
mod rate_quotes;
mod reading;
mod records;
mod scenarios;
mod sheets;
mod source;
mod standard_swaps;
mod strikes;
mod swaps;
mod term_sheet;
mod terms;
mod title;
mod trades;
mod values;
mod weights;

use std::iter::zip;

use serde::de::IgnoredAny;

use super::request::{self, Form, Node};
use crate::base::{Context, Error, Result, quoted};
use crate::sheet::Sheet;
pub use instructions::{FIELD, Instructions};
use keyed::KeyedList;
use list::Origin;
pub use place::list_names;
use place::{Shape, TargetField};
pub use reading::Attachment;
use reading::{File, Reading, read};
use source::Notes;

/// A request with its files in it, and without `import`.
pub struct Filled {
    pub text: String,
    origins: Vec<Origin>,
}

/// Returns `None` if the request has no files and no `import`.
pub fn fill(
    request: &str,
    files: &[Attachment],
    form: &Form,
    context: &Context,
) -> Result<Option<Filled>> {
    if files.is_empty() && !request.contains("\"import\"") {
        return Ok(None);
    }
    request::parse::<IgnoredAny>(request).map_err(Error::Unreadable)?;
    if !Node(request).is_object() {
        return Err(Error::invalid("", "must be an object"));
    }
    let mut entries: Vec<(usize, Instructions)> =
        Instructions::read_all(Node(request))?.into_iter().enumerate().collect();
    let mut filled = Filled { text: Node(request).without(FIELD), origins: Vec::new() };
    let files = sheets::with_workbook_spread(files, form, context)?;
    let mut waiting: Vec<&Attachment> = files.iter().collect();
    waiting.sort_by_key(|file| place::turn(&file.name));
    while let Some(name) = waiting.first().map(|file| file.name.as_str()) {
        let same: Vec<&Attachment> = waiting.extract_if(.., |file| file.name == name).collect();
        filled
            .add_for_each_key(name, &same, &mut entries, form, context)
            .map_err(|error| filled.locate(error))?;
    }
    if let Some((entry, unused)) = entries.iter().find(|(_, entry)| !entry.is_empty()) {
        let detail = format!("names {}, which no file fills", quoted(&unused.list));
        return Err(Error::invalid(format!("/{FIELD}/{entry}/list"), detail));
    }
    filled.warn_of_first_currency(Node(request), context);
    context.set_file_rows(filled.origins.iter().map(Origin::rows).collect());
    Ok(Some(filled))
}

impl Filled {
    /// Answers are in the first currency, which the order of a file's rows must not choose in silence.
    fn warn_of_first_currency(&self, request: Node, context: &Context) {
        let names = |request: Node| -> Vec<String> {
            let list = request.get("market").and_then(|market| market.get("currencies"));
            list.iter()
                .flat_map(|list| list.items())
                .filter_map(|own| own.get("name")?.read())
                .collect()
        };
        let pointer = "/market/currencies";
        let is_chosen = !names(request).is_empty()
            || self.origins.iter().any(|origin| origin.pointer == pointer);
        if let (false, [first, _, ..]) = (is_chosen, &names(Node(&self.text))[..]) {
            context.warn_at(pointer, "currency_assumed", || {
                format!("answers are in {first}, which the file names first. For another currency, name it here.")
            });
        }
    }

    /// In a market, one sheet may fill the same list of several things. Any other file fills one list.
    fn add_for_each_key(
        &mut self,
        name: &str,
        files: &[&Attachment],
        entries: &mut Vec<(usize, Instructions)>,
        form: &Form,
        context: &Context,
    ) -> Result<()> {
        let Some((list, true)) =
            KeyedList::of_name(name).filter(|_| form.field("market").is_some())
        else {
            return self.add(name, files, None, entries, form, context);
        };
        let is_own = |(_, entry): &mut (usize, Instructions)| {
            KeyedList::of_name(&entry.list) == Some((list, true))
        };
        for (attachment, file) in
            zip(files, File::all(name, files, entries.extract_if(.., is_own).collect())?)
        {
            let sheet = sheets::called(&list.names(), &file, context)?;
            let keys = list.keys(&sheet, &file.instructions);
            let add = |this: &mut Self, path: String, instructions: Instructions| {
                let entries =
                    &mut vec![(file.entry, Instructions { list: path.clone(), ..instructions })];
                this.add(&path, &[attachment], Some(&sheet), entries, form, context)
            };
            let Some(keys) = keys else {
                let paths = match list.keys_across(&sheet) {
                    Some(keys) => {
                        let place = |key: &String| list.make_place(key, &keys, &mut self.text);
                        keys.names.iter().map(place).collect::<Result<_>>()?
                    }
                    None => vec![list.field().into()],
                };
                for path in paths {
                    add(self, path, file.instructions.clone())?;
                }
                continue;
            };
            let wanted = file.instructions.filter.get(&keys.column);
            for key in keys
                .names
                .iter()
                .filter(|key| wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(key)))
            {
                let path = list.make_place(key, &keys, &mut self.text)?;
                add(self, path, file.instructions.filtered(&keys.column, key))?;
            }
        }
        Ok(())
    }

    /// Fills one list, and takes its entries of `import`. `sheet` is the file's, if that has been chosen.
    fn add(
        &mut self,
        name: &str,
        files: &[&Attachment],
        sheet: Option<&Sheet>,
        entries: &mut Vec<(usize, Instructions)>,
        form: &Form,
        context: &Context,
    ) -> Result<()> {
        place::add_absent_curve(name, &mut self.text, form);
        if let Some(holder) = place::absent_holder(name, Node(&self.text), form) {
            self.text = Node(&self.text).with(Node(&self.text), holder, "{}");
        }
        let request = Node(&self.text);
        let place = TargetField::find(name, request, form)?;
        let pointer = place.pointer();
        let is_filled = self.origins.iter().any(|origin| origin.pointer == pointer);
        if is_filled || (files.len() > 1 && !matches!(place.shape, Shape::History)) {
            return Err(Error::invalid(pointer, "is given by two files: send one"));
        }
        let entries: Vec<_> =
            entries.extract_if(.., |(_, entry)| place.is_called(&entry.list)).collect();
        let mut files = File::all(name, files, entries)?;

        let reading = Reading { request, form, place: &place };
        let chosen = files
            .iter()
            .filter(|_| sheet.is_none())
            .map(|file| sheets::choose(file, reading, context));
        let chosen: Vec<Sheet> = chosen.collect::<Result<_>>()?;
        let sheets = sheet.map_or(&chosen[..], std::slice::from_ref);
        // A sheet of several names gives a list the rows of its owner.
        if let Some((list, _)) = KeyedList::of_name(place.name)
            .filter(|_| sheet.is_none() && place.steps()[0] == "market")
            && let Some(keys) = list.keys(&sheets[0], &files[0].instructions)
            && let Some(key) = list.key_of(&place.steps(), &keys, request)
        {
            files[0].instructions = files[0].instructions.filtered(&keys.column, key);
        }
        if place.object.get(place.name).is_some_and(|old| place.shape.is_replaced(old)) {
            let message = || "the file replaces what the request has here.".into();
            context.warn_at(pointer.clone(), "list_replaced", message);
        }
        let (list, Notes { legend, beside, unread, .. }) =
            reading.with(&files, sheets, context, read)?;
        if !unread.is_empty() {
            context.set_unread_rows(unread);
        }
        let origin = Origin::new(pointer, &list, legend.explain(&files[0].instructions));

        let mut text = request.with(place.object, place.name, &list.json);
        for (name, value) in beside {
            let path = if place.has_beside(name) { &place.path[..] } else { &[] };
            let object = path.iter().try_fold(Node(&text), |node, step| node.get(step));
            text = Node(&text).with(object.unwrap_or(Node(&text)), name, &value.to_string());
        }
        self.text = text;
        self.origins.push(origin);
        Ok(())
    }

    /// Adds the file's row to each fault in an imported list, and explains in the first how the file was read.
    pub fn locate(&self, mut error: Error) -> Error {
        if let Error::Invalid(faults) = &mut error {
            self.origins.iter().for_each(|origin| origin.locate(faults));
        }
        error
    }
}

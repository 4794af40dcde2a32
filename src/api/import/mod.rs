//! Filling a request's lists from CSV files and workbooks. A file becomes JSON text inside the request, so
//! both forms of a request go through the same checks and give the same answer.

mod across;
mod beside;
mod cells;
mod chain;
mod columns;
mod curve;
mod dated;
mod grid;
mod history;
mod instructions;
mod layouts;
mod legend;
mod list;
mod matrix;
mod missing;
mod names;
mod place;
mod plain;
mod records;
mod sheets;
mod source;
mod terms;
mod title;
mod trades;
mod values;
mod weights;

use std::cell::RefCell;

use serde::de::IgnoredAny;

use super::request::{self, Form, Node};
use crate::base::{Checked, Context, Error, Faults, Field, Result, quoted};
use crate::sheet::Sheet;
pub use instructions::{FIELD, Instructions};
use list::{List, Origin};
pub use place::list_names;
use place::{Place, Shape};
use source::{Notes, Source};

/// A file, and the name or path of the list that it fills.
#[derive(Clone)]
pub struct Attachment {
    pub name: String,
    pub content: bytes::Bytes,
}

/// A request with its files in it, and without `import`.
pub struct Filled {
    pub text: String,
    origins: Vec<Origin>,
}

/// A file, how to read it, and the place of those instructions in `import`.
struct File<'a> {
    content: &'a [u8],
    instructions: Instructions,
    entry: usize,
    of_file: String,
}

/// Nothing, if the request has no files and no `import`.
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
    let mut waiting: Vec<&Attachment> = files.iter().collect();
    waiting.sort_by_key(|file| place::turn(&file.name));
    while let Some(name) = waiting.first().map(|file| file.name.as_str()) {
        let same: Vec<&Attachment> = waiting.extract_if(.., |file| file.name == name).collect();
        filled
            .add(name, &same, &mut entries, form, context)
            .map_err(|error| filled.locate(error))?;
    }
    if let Some((entry, unused)) = entries.iter().find(|(_, entry)| !entry.is_empty()) {
        let detail = format!("names {}, which no file fills", quoted(&unused.list));
        return Err(Error::invalid(format!("/{FIELD}/{entry}/list"), detail));
    }
    context.set_file_rows(filled.origins.iter().map(Origin::rows).collect());
    Ok(Some(filled))
}

impl Filled {
    /// Fills one list, and takes its entries of `import`.
    fn add(
        &mut self,
        name: &str,
        files: &[&Attachment],
        entries: &mut Vec<(usize, Instructions)>,
        form: &Form,
        context: &Context,
    ) -> Result<()> {
        if let Some(holder) = place::absent_holder(name, Node(&self.text), form) {
            self.text = Node(&self.text).with(Node(&self.text), holder, "{}");
        }
        let request = Node(&self.text);
        let place = Place::find(name, request, form)?;
        let pointer = place.pointer();
        let is_filled = self.origins.iter().any(|origin| origin.pointer == pointer);
        if is_filled || (files.len() > 1 && !matches!(place.shape, Shape::History)) {
            return Err(Error::invalid(pointer, "is given by two files: send one"));
        }
        let entries: Vec<_> =
            entries.extract_if(.., |(_, entry)| place.is_called(&entry.list)).collect();
        let files = File::all(name, files, entries)?;

        let reading = Reading { request, form, place: &place };
        let sheets: Vec<Sheet> = files
            .iter()
            .map(|file| sheets::choose(file, reading, context))
            .collect::<Result<_>>()?;
        if place.object.get(place.name).is_some_and(|old| place.shape.is_replaced(old)) {
            let message = || "the file replaces what the request has here.".into();
            context.warn_at(pointer.clone(), "list_replaced", message);
        }
        let (list, Notes { legend, beside, .. }) = reading.with(&files, &sheets, context, read)?;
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

    /// Adds to each fault in a list that came from a file its row, and to the first how the file was read.
    pub fn locate(&self, mut error: Error) -> Error {
        if let Error::Invalid(faults) = &mut error {
            self.origins.iter().for_each(|origin| origin.locate(faults));
        }
        error
    }
}

impl<'a> File<'a> {
    /// One entry serves all the files of a list, or each has its own.
    fn all(
        name: &str,
        files: &[&'a Attachment],
        mut entries: Vec<(usize, Instructions)>,
    ) -> Result<Vec<Self>> {
        if entries.is_empty() {
            entries.push((0, Instructions { list: name.into(), ..Instructions::default() }));
        } else if entries.len() > 1 && entries.len() != files.len() {
            let detail = "names a list again: give it one entry, or one for each of its files";
            return Err(Error::invalid(format!("/{FIELD}/{}/list", entries[1].0), detail));
        }
        let file = |(number, (file, (entry, instructions))): (usize, (&&'a Attachment, _))| {
            let of_file =
                if files.len() > 1 { format!(" of file {number}") } else { String::new() };
            Self { content: &file.content, instructions, entry, of_file }
        };
        Ok((1..).zip(files.iter().zip(entries.into_iter().cycle())).map(file).collect())
    }
}

/// The request that files are read for, and the list that they fill.
#[derive(Clone, Copy)]
struct Reading<'a> {
    request: Node<'a>,
    form: &'a Form,
    place: &'a Place<'a>,
}

impl Reading<'_> {
    /// Runs a reader on a sheet of each file. A refusal ends with how the last of them was understood.
    fn with<T>(
        self,
        files: &[File],
        sheets: &[Sheet],
        context: &Context,
        reader: impl Fn(&[Source]) -> Checked<T>,
    ) -> Result<(T, Notes)> {
        let Self { request, form, place } = self;
        let notes = RefCell::<Notes>::default();
        let outcome = Faults::gather(context, |root| {
            let import = root.at(FIELD);
            let entries: Vec<Field> = files.iter().map(|file| import.at(file.entry)).collect();
            descend(root, &place.steps(), &|at| {
                let source = |index: usize| {
                    let (sheet, entry) = (&sheets[index], &entries[index]);
                    let File { instructions, of_file, .. } = &files[index];
                    Source {
                        sheet,
                        of_file,
                        instructions,
                        request,
                        form,
                        place,
                        at,
                        entry,
                        notes: &notes,
                    }
                };
                reader(&(0..files.len()).map(source).collect::<Vec<_>>())
            })
        });
        let notes = notes.into_inner();
        match outcome {
            Err(Error::Invalid(mut faults)) => {
                if let Some(first) = faults.first_mut() {
                    first.detail += &notes.legend.explain(&files[0].instructions);
                }
                Err(Error::Invalid(faults))
            }
            other => Ok((other?, notes)),
        }
    }
}

/// Only a history has several files.
fn read(sources: &[Source]) -> Checked<List> {
    let source = sources[0];
    let list = match source.place.shape {
        Shape::Quotes(item) => chain::read(source, item),
        Shape::Records(item) => records::read(source, item),
        Shape::Terms(item, time) => terms::read(source, item, time),
        Shape::History => history::read(sources),
        Shape::Values(item) => plain::values(source, item),
        Shape::Matrix => plain::matrix(source),
        Shape::Correlations => matrix::read(source),
        Shape::Curve(properties) => curve::read(source, properties),
    }?;
    sources.iter().try_for_each(Source::require_defaults_used).map(|()| list)
}

fn descend<T>(field: &Field, steps: &[&str], work: &dyn Fn(&Field) -> T) -> T {
    match steps {
        [] => work(field),
        [step, rest @ ..] => descend(&field.at(*step), rest, work),
    }
}

//! Filling a request's lists from CSV files. A file becomes JSON text inside the request, so both
//! forms of a request go through the same checks and give the same answer.

mod cells;
mod columns;
mod grid;
mod history;
mod names;
mod place;
mod plain;
mod rates;
mod records;

use std::ops::Range;

use serde::de::IgnoredAny;

use super::request::{self, Form, Node};
use crate::base::{Checked, Context, Error, Fault, Faults, Field, Result};
use crate::sheet::{Sheet, column_letters};
pub use place::list_names;
use place::{Place, Shape};

/// A short cell grows to this as a named field of JSON, which is then copied into the request.
const BYTES_A_CELL: usize = 60;

/// A CSV file, and the name or path of the list that it fills.
#[derive(Clone)]
pub struct Attachment {
    pub name: String,
    pub content: bytes::Bytes,
}

/// A request with its files in it.
pub struct Filled {
    pub text: String,
    origins: Vec<(String, Origin)>,
}

/// Where in a file the items of a list came from.
#[derive(Default)]
struct Origin {
    lines: Vec<u32>,
    /// For a grid, the column of each item too.
    columns: Vec<usize>,
}

/// What a file gives.
#[derive(Default)]
struct Import {
    json: String,
    origin: Origin,
    /// A field at the top of the request that the file settles too, as JSON text.
    beside: Option<(&'static str, String)>,
}

impl Import {
    /// Adds an item to the list, which [`Self::closed`] ends.
    fn push(&mut self, line: u32, item: impl std::fmt::Display) {
        use std::fmt::Write;
        let opening = if self.json.is_empty() { '[' } else { ',' };
        // Writing to a string cannot fail.
        let _ = write!(self.json, "{opening}{item}");
        self.origin.lines.push(line);
    }

    fn closed(mut self, at: &Field) -> Checked<Self> {
        at.require(!self.json.is_empty(), "comes from a file that has no rows of values")?;
        self.json.push(']');
        Ok(self)
    }
}

/// A file, and the request that it goes into.
#[derive(Clone, Copy)]
struct Source<'a> {
    sheet: &'a Sheet,
    request: Node<'a>,
    form: &'a Form,
    /// The list that is being filled.
    at: &'a Field<'a>,
}

impl Source<'_> {
    /// Whether the request could have this field at its top, and has not.
    fn lacks(&self, name: &str) -> bool {
        self.form.field(name).is_some() && self.request.get(name).is_none()
    }

    /// The first rows, among which the header must be.
    fn top(&self) -> Range<usize> {
        0..self.sheet.height().min(100)
    }
}

pub fn fill(
    request: &[u8],
    files: Vec<Attachment>,
    form: &Form,
    context: &Context,
) -> Result<Filled> {
    let text = request::decode(request)?.into_owned();
    request::parse::<IgnoredAny>(&text).map_err(Error::Unreadable)?;
    if !Node(&text).is_object() {
        return Err(Error::invalid("", "must be an object"));
    }
    let mut filled = Filled { text, origins: Vec::new() };
    for file in files {
        filled.add(&file, form, context).map_err(|error| filled.locate(error))?;
    }
    Ok(filled)
}

impl Filled {
    fn add(&mut self, file: &Attachment, form: &Form, context: &Context) -> Result<()> {
        let request = Node(&self.text);
        let place = Place::find(&file.name, request, form)?;
        let pointer = place.pointer();
        if self.origins.iter().any(|(filled, _)| *filled == pointer) {
            return Err(Error::invalid(pointer, "is given by two files: send one"));
        }
        let sheet = Sheet::read(&file.content)
            .map_err(|cause| Error::invalid(&pointer, format!("comes from a file that {cause}")))?;
        context.claim_memory(
            (4 * file.content.len() + BYTES_A_CELL * sheet.cell_count()) as f64,
            &pointer,
        )?;
        let import = Faults::gather(context, |root| {
            descend(root, &place.steps(), &|at| {
                let source = Source { sheet: &sheet, request, form, at };
                if place.object.get(place.name).is_some_and(|old| old.read() != Some([(); 0])) {
                    at.warn("list_replaced", "the file replaces what the request has here.");
                }
                match place.shape {
                    Shape::Records(item) if let Some(header) = grid::header(source, item) => {
                        grid::read(source, header)
                    }
                    Shape::Records(item) => records::read(source, item),
                    Shape::History => history::read(source),
                    Shape::Values(item) => plain::values(source, item),
                    Shape::Matrix => plain::matrix(source),
                    Shape::Lists(properties) => plain::lists(source, properties),
                }
            })
        })?;
        drop(sheet);
        let mut text = request.with(place.object, place.name, &import.json);
        if let Some((name, value)) = import.beside {
            text = Node(&text).with(Node(&text), name, &value);
        }
        self.text = text;
        self.origins.push((pointer, import.origin));
        Ok(())
    }

    /// Adds the row of the file to each fault in an item that came from one.
    pub fn locate(&self, mut error: Error) -> Error {
        if let Error::Invalid(faults) = &mut error {
            for fault in faults {
                fault.detail += &self.origin_of(fault).unwrap_or_default();
            }
        }
        error
    }

    fn origin_of(&self, fault: &Fault) -> Option<String> {
        self.origins.iter().rev().find_map(|(list, Origin { lines, columns })| {
            let item = fault.pointer.strip_prefix(list)?.strip_prefix('/')?.split('/').next()?;
            let item: usize = item.parse().ok()?;
            let column =
                columns.get(item).map(|&column| format!(", column {}", column_letters(column)));
            Some(format!(" (row {}{} of the file)", lines.get(item)?, column.unwrap_or_default()))
        })
    }
}

fn descend<T>(field: &Field, steps: &[&str], work: &dyn Fn(&Field) -> T) -> T {
    match steps {
        [] => work(field),
        [step, rest @ ..] => descend(&field.at(*step), rest, work),
    }
}

//! Running the reader that suits a list on its files.

use std::cell::RefCell;

use super::instructions::{FIELD, Instructions};
use super::list::List;
use super::place::{Shape, TargetField};
use super::source::{Notes, Source};
use super::{chain, curve, history, matrix, plain, records, terms};
use crate::api::request::{Form, Node};
use crate::base::{Checked, Context, Error, Faults, Field, Result};
use crate::sheet::Sheet;

/// A file, the instructions for reading it, and their index in `import`.
pub struct File<'a> {
    pub content: &'a [u8],
    pub instructions: Instructions,
    pub entry: usize,
    of_file: String,
}

impl<'a> File<'a> {
    /// One entry serves all the files of a list, or each has its own.
    pub fn all(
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
pub struct Reading<'a> {
    pub request: Node<'a>,
    pub form: &'a Form,
    pub place: &'a TargetField<'a>,
}

impl Reading<'_> {
    /// Runs a reader on a sheet of each file. A refusal ends with how the last of them was understood.
    pub fn with<T>(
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
pub fn read(sources: &[Source]) -> Checked<List> {
    let source = sources[0];
    let list = match source.place.shape {
        Shape::Quotes(item) => chain::read(source, item),
        Shape::Records(item) if item.field("shifts").is_some() => {
            super::scenarios::read(source, item)
        }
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

/// A file, and the name or path of the list that it fills.
#[derive(Clone)]
pub struct Attachment {
    pub name: String,
    pub content: bytes::Bytes,
}

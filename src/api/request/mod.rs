//! Reading a request, and finding every fault of one that cannot be read.
//!
//! A good request is parsed once, straight into its type. Only a bad one becomes a tree and is
//! walked along its schema, which points inside tagged objects as serde cannot.

mod encoding;
mod form;
mod node;
mod outline;
mod walker;

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use super::schema::Components;
use crate::base::{Checked, Context, Error, Fault, Faults, Field, Result, pointer_step};
use outline::Outline;
use walker::{StandIn, Walker};

pub use encoding::decode;
pub use form::{Form, Property};
pub use node::Node;

/// From this many bytes on, it pays to check the outline on another thread.
const LONG_TEXT: usize = 1 << 15;

/// The memory that one value takes in the tree of an invalid request.
const BYTES_A_NODE: f64 = 200.0;

type Check<'a, O, Work> = &'a dyn Fn(O, &Field) -> Checked<Work>;

/// What one operation's requests may look like.
pub struct Grammar {
    pub form: Form,
    outline: Outline,
}

impl Grammar {
    pub fn new(components: &Components, name: &str) -> Self {
        let form = Form::of(&components[name], components);
        Self { outline: Outline::of(&form), form }
    }
}

/// Parses a request, and turns it into its work by `check`.
pub fn read<O: DeserializeOwned + Send, Work>(
    text: &str,
    check: Check<O, Work>,
    grammar: &Grammar,
    context: &Context,
) -> Result<Work> {
    let mut parsed = None;
    let admitted = admit_while_parsing(text, grammar, context, &mut || {
        parsed = serde_json::from_str::<O>(text).ok()
    });
    if !admitted? || parsed.is_none() {
        let nodes = text.bytes().filter(|byte| b",[{".contains(byte)).count();
        context.claim_memory(BYTES_A_NODE * nodes as f64, "")?;
        let faults = diagnose(text, &grammar.form, &context.isolated(), &|mended, root| {
            let _ = serde_json::from_str(mended).map(|request| check(request, root));
        })?;
        if !faults.is_empty() {
            return Err(Error::Invalid(faults));
        }
    }
    // What a schema cannot express, such as a field given twice, only serde can report.
    let request =
        parsed.map_or_else(|| parse(text), Ok).map_err(|fault| Error::Invalid(vec![fault]))?;
    Faults::gather(context, |root| check(request, root))
}

/// Whether the text has the outline of a request.
fn admit_while_parsing(
    text: &str,
    grammar: &Grammar,
    context: &Context,
    parse: &mut (dyn FnMut() + Send),
) -> Result<bool> {
    let admits = || grammar.outline.admits(text, context.limits());
    if text.len() > LONG_TEXT {
        return rayon::join(parse, admits).1;
    }
    parse();
    admits()
}

/// The checked work of a valid request, if `is_instant` holds for it.
pub fn read_instant<O: DeserializeOwned, Work>(
    body: &[u8],
    is_instant: fn(&O) -> bool,
    check: Check<O, Work>,
    grammar: &Grammar,
    context: &Context,
) -> Option<Work> {
    let text = str::from_utf8(body).ok()?;
    let request = serde_json::from_str(text).ok().filter(is_instant)?;
    grammar.outline.admits(text, context.limits()).ok()?.then_some(())?;
    Faults::gather(context, |root| check(request, root)).ok()
}

/// Finds the schema faults of a request, and also the faults of value that they would otherwise hide.
///
/// Each faulty part is replaced by a stand-in so that the operation's own check can run. It runs twice, with very
/// different stand-ins: a fault that is found both times was not caused by them.
fn diagnose(
    text: &str,
    form: &Form,
    context: &Context,
    check: &dyn Fn(&str, &Field),
) -> Result<Vec<Fault>> {
    let attempt = |stand_in| {
        let mut tree: Value = parse(text).map_err(Error::Unreadable)?;
        let mut walker = Walker::new(stand_in);
        let ((), of_form) = Faults::collect(context, |root| walker.mend(&mut tree, form, root));
        let mended = (!of_form.is_empty()).then(|| tree.to_string());
        let (_, mut of_value) =
            Faults::collect(context, |root| mended.map(|mended| check(&mended, root)));
        of_value.retain(|fault| !walker.has_replaced(&fault.pointer));
        Result::<_>::Ok((of_form, of_value))
    };
    let (mut faults, of_value) = attempt(StandIn::Small)?;
    if !of_value.is_empty() {
        let (_, again) = attempt(StandIn::Large)?;
        faults.extend(of_value.into_iter().filter(|fault| again.contains(fault)));
    }
    Ok(faults)
}

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    serde_json::from_str(text)
        .map_err(|error| Fault::new(pointer_of(&error, text), format!("cannot be read: {error}")))
}

/// Where a parser stood at a fault. The text is cut just before there and read again with its path
/// kept, which spares every request type a second, slower parser.
fn pointer_of(error: &serde_json::Error, text: &str) -> String {
    let earlier_lines: usize =
        text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let stop = text.floor_char_boundary(earlier_lines + error.column());
    let end = match text[stop..].trim_start().strip_prefix(':') {
        _ if !error.is_data() => text.len(),
        // The fault is in a field's name, which joins the path only after its colon.
        Some(rest) => text.len() - rest.len(),
        None => stop.saturating_sub(1),
    };
    let mut reader = serde_json::Deserializer::from_str(&text[..text.floor_char_boundary(end)]);
    let step = |segment: &Segment| match segment {
        Segment::Seq { index } => format!("/{index}"),
        Segment::Map { key } => format!("/{}", pointer_step(key)),
        Segment::Enum { .. } | Segment::Unknown => String::new(),
    };
    let stopped = serde_path_to_error::deserialize::<_, Value>(&mut reader).err();
    stopped.map(|stopped| stopped.path().iter().map(step).collect()).unwrap_or_default()
}

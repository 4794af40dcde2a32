//! Reading a request, and finding every fault of one that cannot be read.
//!
//! A good request is parsed once, straight into its type. Only a bad one becomes a tree and is
//! walked along its schema, which points inside tagged objects as serde cannot.

mod encoding;
mod form;
mod node;
mod outline;
mod walker;

use serde_json::Value;
use serde_path_to_error::Segment;

use super::operation::Operation;
use super::schema::Components;
use crate::base::{Context, Error, Fault, Faults, Result, pointer_step};
pub use encoding::decode;
pub use form::{Form, Property};
pub use node::Node;
use outline::Outline;
use walker::{StandIn, Walker};

/// From this many bytes on, it pays to check the outline on another thread.
const LONG_TEXT: usize = 1 << 15;

/// What one value takes in the tree of a bad request.
const BYTES_A_NODE: f64 = 200.0;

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

pub fn read<O: Operation>(text: &str, grammar: &Grammar, context: &Context) -> Result<O::Work> {
    let (parse_fast, admits) =
        (|| serde_json::from_str::<O>(text), || grammar.outline.admits(text, context.limits()));
    let (parsed, admitted) = if text.len() > LONG_TEXT {
        rayon::join(parse_fast, admits)
    } else {
        (parse_fast(), admits())
    };
    if !admitted? || parsed.is_err() {
        let nodes = text.bytes().filter(|byte| b",[{".contains(byte)).count();
        context.claim_memory(BYTES_A_NODE * nodes as f64, "")?;
        let faults = diagnose::<O>(text, &grammar.form, &context.apart())?;
        if !faults.is_empty() {
            return Err(Error::Invalid(faults));
        }
    }
    // What a schema cannot express, such as a field given twice, only serde can report.
    let request =
        parsed.or_else(|_| parse::<O>(text).map_err(|fault| Error::Invalid(vec![fault])))?;
    Faults::gather(context, |root| request.check(root))
}

/// The work of a request that is good and [instant](Operation::IS_INSTANT).
pub fn read_instant<O: Operation>(
    body: &[u8],
    grammar: &Grammar,
    context: &Context,
) -> Option<O::Work> {
    let (is_instant, text) = (O::IS_INSTANT?, str::from_utf8(body).ok()?);
    let request = serde_json::from_str(text).ok().filter(is_instant)?;
    grammar.outline.admits(text, context.limits()).ok()?.then_some(())?;
    Faults::gather(context, |root| request.check(root)).ok()
}

/// The faults of form, and with them the faults of value that they would otherwise hide.
///
/// Each faulty part is replaced by a stand-in so that the operation's own check can run. It runs
/// twice, with very different stand-ins: a fault found both times is not of their making.
fn diagnose<O: Operation>(text: &str, form: &Form, context: &Context) -> Result<Vec<Fault>> {
    let attempt = |stand_in| {
        let mut tree: Value = parse(text).map_err(Error::Unreadable)?;
        let mut walker = Walker::new(stand_in);
        let ((), of_form) = Faults::collect(context, |root| walker.mend(&mut tree, form, root));
        let request = serde_json::from_value::<O>(tree).ok().filter(|_| !of_form.is_empty());
        let (_, mut of_value) =
            Faults::collect(context, |root| request.map(|request| request.check(root).is_ok()));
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

/// Parses while keeping track of the place, which costs time.
pub fn parse<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, Fault> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        let step = |segment: &Segment| match segment {
            Segment::Seq { index } => format!("/{index}"),
            Segment::Map { key } => format!("/{}", pointer_step(key)),
            Segment::Enum { .. } | Segment::Unknown => String::new(),
        };
        Fault::new(
            error.path().iter().map(step).collect::<String>(),
            format!("cannot be read: {}", error.inner()),
        )
    })?;
    reader.end().map_err(|error| Fault::new("", format!("cannot be read: {error}")))?;
    Ok(value)
}

//! A quick check for what serde lets through: a list in place of an object, an object in place of
//! a word, a number in place of a `type`. A request that fails it is walked, not yet refused.
//! The same pass counts the items of lists, so that one past its limit is refused before any work.

use super::form::Form;
use crate::base::{Error, Fault, Limits, Result};

/// An opening bracket under a field, inside this many lists.
#[derive(Clone, Copy, PartialEq)]
struct Opening<Name> {
    field: Name,
    depth: usize,
    bracket: u8,
}

/// Every opening that a request may have.
pub struct Outline(Vec<Opening<String>>);

impl Outline {
    pub fn of(form: &Form) -> Self {
        let mut outline = Self(Vec::new());
        outline.add(form, "", 0);
        outline
    }

    fn add(&mut self, form: &Form, field: &str, depth: usize) {
        let mut open = |bracket| {
            let opening = Opening { field: field.into(), depth, bracket };
            if !self.0.contains(&opening) {
                self.0.push(opening);
            }
        };
        match form {
            Form::List { item, .. } => {
                open(b'[');
                self.add(item, field, depth + 1);
            }
            Form::Object(properties) => {
                open(b'{');
                properties.iter().for_each(|property| self.add(&property.form, &property.name, 0));
            }
            Form::Map(_) => open(b'{'),
            Form::Tagged(branches) => {
                branches.iter().for_each(|(_, form)| self.add(form, field, depth))
            }
            Form::Either(options) => options.iter().for_each(|form| self.add(form, field, depth)),
            _ => {}
        }
    }

    /// Whether the text has a valid outline. The result is meaningless unless `text` is JSON.
    pub fn admits(&self, text: &str, limits: &Limits) -> Result<bool> {
        // The brackets that are open, each with the number of commas seen in it so far.
        let mut open: Vec<(Opening<&str>, usize)> = Vec::new();
        let mut last_string = "";
        let mut known = None;
        let mut position = 0;
        while let Some(&byte) = text.as_bytes().get(position) {
            position += 1;
            match byte {
                b'"' => {
                    let end = position + string_length(&text.as_bytes()[position..]);
                    last_string = &text[position..end];
                    position = end + 1;
                }
                b':' if last_string == "type"
                    && !text[position..].trim_ascii_start().starts_with('"') =>
                {
                    return Ok(false);
                }
                bracket @ (b'[' | b'{') => {
                    let opening = match open.last() {
                        Some((list, _)) if list.bracket == b'[' => {
                            Opening { bracket, depth: list.depth + 1, ..*list }
                        }
                        _ => Opening { field: last_string, depth: 0, bracket },
                    };
                    // The items of a long list all open alike.
                    if known.replace(opening) != Some(opening) && !self.has(opening) {
                        return Ok(false);
                    }
                    open.push((opening, 0));
                }
                b',' => open.last_mut().into_iter().for_each(|(_, commas)| *commas += 1),
                b']' => {
                    require_within(&open, limits)?;
                    open.pop();
                }
                b'}' => drop(open.pop()),
                _ => {}
            }
        }
        Ok(true)
    }

    fn has(&self, Opening { field, depth, bracket }: Opening<&str>) -> bool {
        self.0.iter().any(|known| {
            (known.field.as_str(), known.depth, known.bracket) == (field, depth, bracket)
        })
    }
}

/// Refuses the innermost open list if it has more items than its limit.
fn require_within(open: &[(Opening<&str>, usize)], limits: &Limits) -> Result<()> {
    let Some(&(Opening { field, depth: 0, .. }, commas)) = open.last() else { return Ok(()) };
    let Some((most, flag)) = limits.of_list(field).filter(|&(most, _)| commas >= most) else {
        return Ok(());
    };
    let step = |[(outer, commas), (inner, _)]: &[(Opening<&str>, usize); 2]| match outer.bracket {
        b'[' => format!("/{commas}"),
        _ => format!("/{}", inner.field),
    };
    let detail = format!("has {} items, and the limit is {most} (`{flag}`)", commas + 1);
    Err(Error::TooLarge(Fault::new(open.array_windows().map(step).collect::<String>(), detail)))
}

/// The number of bytes before the closing quote.
fn string_length(bytes: &[u8]) -> usize {
    let mut escaped = false;
    let closes = |&byte: &u8| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    };
    bytes.iter().position(closes).unwrap_or(bytes.len())
}

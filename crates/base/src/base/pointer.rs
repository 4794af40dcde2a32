//! Where in its request an input came from.

use std::fmt::{self, Display};

use arrayvec::ArrayString;

/// The JSON Pointer of a checked input, which later warnings and refusals point at. It is held
/// inline because every trade has one. A step that does not fit is left off, which names the parent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pointer(ArrayString<52>);

/// A field of an object, or an item of a list.
#[derive(Clone, Copy)]
pub enum Step<'a> {
    Name(&'a str),
    Index(usize),
}

impl<'a> From<&'a str> for Step<'a> {
    fn from(name: &'a str) -> Self {
        Self::Name(name)
    }
}

impl From<usize> for Step<'_> {
    fn from(index: usize) -> Self {
        Self::Index(index)
    }
}

impl Pointer {
    /// A name here is one of the schema's, so it needs no escaping.
    pub fn at<'a>(mut self, step: impl Into<Step<'a>>) -> Self {
        let mut digits = itoa::Buffer::new();
        let text = match step.into() {
            Step::Name(name) => name,
            Step::Index(index) => digits.format(index),
        };
        if text.len() < self.0.remaining_capacity() {
            self.0.push('/');
            self.0.push_str(text);
        }
        self
    }

    pub fn parent(mut self) -> Self {
        self.0.truncate(self.0.rfind('/').unwrap_or(0));
        self
    }
}

impl Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<Pointer> for String {
    fn from(pointer: Pointer) -> Self {
        pointer.0.as_str().into()
    }
}

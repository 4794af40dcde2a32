//! Reads parts of a JSON text without building a tree, however large the text is.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

/// The text of one JSON value, as a slice of the whole document.
#[derive(Clone, Copy)]
pub struct Node<'a>(pub &'a str);

impl<'a> Node<'a> {
    pub fn read<T: Deserialize<'a>>(self) -> Option<T> {
        serde_json::from_str(self.0).ok()
    }

    /// The fields of an object, null ones too.
    pub fn fields(self) -> BTreeMap<String, Self> {
        let fields: BTreeMap<String, &RawValue> = self.read().unwrap_or_default();
        fields.into_iter().map(|(name, value)| (name, Self(value.get()))).collect()
    }

    pub fn items(self) -> Vec<Self> {
        let items: Vec<&RawValue> = self.read().unwrap_or_default();
        items.into_iter().map(|item| Self(item.get())).collect()
    }

    /// A field or an item that is there and not null.
    pub fn get(self, step: &str) -> Option<Self> {
        match step.parse::<usize>() {
            Ok(index) => self.items().get(index).copied(),
            Err(_) => self.fields().remove(step),
        }
        .filter(|node| node.0 != "null")
    }

    pub fn is_object(self) -> bool {
        self.0.trim_ascii_start().starts_with('{')
    }

    /// This object without one of its fields.
    pub fn without(self, name: &str) -> String {
        let cut = || {
            let value = self.fields().remove(name)?.0;
            let (before, rest) = self.0.split_at(value.as_ptr().addr() - self.0.as_ptr().addr());
            let before = before.trim_end().strip_suffix(':')?.trim_end();
            let before = before.strip_suffix(&format!("\"{name}\""))?.trim_end();
            let after = rest[value.len()..].trim_start();
            Some(match before.strip_suffix(',') {
                Some(before) => [before, after].concat(),
                None => [before, after.strip_prefix(',').unwrap_or(after)].concat(),
            })
        };
        cut().unwrap_or_else(|| self.0.into())
    }

    /// This document with a field of one of its objects set to the JSON text `value`.
    pub fn with(self, object: Self, name: &str, value: &str) -> String {
        let offset = |part: &str| part.as_ptr().addr() - self.0.as_ptr().addr();
        let fields = object.fields();
        if let Some(old) = fields.get(name) {
            return [&self.0[..offset(old.0)], value, &self.0[offset(old.0) + old.0.len()..]]
                .concat();
        }
        let (before, after) = self
            .0
            .split_at(offset(object.0.trim_ascii_end()) + object.0.trim_ascii_end().len() - 1);
        [before, if fields.is_empty() { "\"" } else { ",\"" }, name, "\":", value, after].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_removed_with_one_comma() {
        let document = Node(r#"{"a" : [1], "b": "a", "c": {"a": 2} }"#);
        assert_eq!(document.without("a"), r#"{ "b": "a", "c": {"a": 2} }"#);
        assert_eq!(document.without("c"), r#"{"a" : [1], "b": "a"}"#);
        assert_eq!(Node(r#"{ "a": null }"#).without("a"), "{}");
    }

    #[test]
    fn a_field_is_replaced_or_added_and_nothing_else_moves() {
        let document = Node(r#" {"a": [{"b": null}, { }], "c": 1.50} "#);
        let item = |index| document.get("a").unwrap().get(index).unwrap();
        assert_eq!(document.with(item("0"), "b", "2"), r#" {"a": [{"b": 2}, { }], "c": 1.50} "#);
        assert_eq!(
            document.with(item("1"), "b", "2"),
            r#" {"a": [{"b": null}, { "b":2}], "c": 1.50} "#
        );
        assert_eq!(
            document.with(document, "d", "2"),
            r#" {"a": [{"b": null}, { }], "c": 1.50,"d":2} "#
        );
    }
}

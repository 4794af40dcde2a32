//! Walks a request along its form, records each fault, and mends it so that reading can go on.

use std::cmp::Reverse;

use serde_json::{Map, Value};

use super::form::{Form, Property};
use crate::base::spelling::{advice, listed, nearest};
use crate::base::{Count, Field, MAX_FAULTS, quoted};

/// Which of two very different values replaces a faulty one.
#[derive(Clone, Copy)]
pub enum StandIn {
    Small,
    Large,
}

pub struct Walker {
    stand_in: StandIn,
    /// Pointers to the values that were replaced by stand-ins.
    replaced: Vec<String>,
}

impl Walker {
    pub fn new(stand_in: StandIn) -> Self {
        Self { stand_in, replaced: Vec::new() }
    }

    /// Whether a pointer is at or inside a replacement.
    pub fn has_replaced(&self, pointer: &str) -> bool {
        let inside = |place: &String| {
            pointer
                .strip_prefix(place.as_str())
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        self.replaced.iter().any(inside)
    }

    pub fn mend(&mut self, value: &mut Value, form: &Form, at: &Field) {
        if self.replaced.len() >= MAX_FAULTS {
            return;
        }
        let wrong = |value: &Value| format!("must be {}, not {}", form.describe(), describe(value));
        let fault = match (form, &mut *value) {
            (_, value) if !form.has_kind_of(value) => Some(wrong(value)),
            (Form::Count, Value::Number(number)) if Count::of(number).is_none() => {
                Some(wrong(value))
            }
            (Form::Word(words), Value::String(word)) if !words.contains(word) => {
                Some(unknown("value", word, words.iter().map(String::as_str)))
            }
            (Form::List { item, lengths: [least, most] }, Value::Array(items)) => {
                items
                    .iter_mut()
                    .enumerate()
                    .for_each(|(index, value)| self.mend(value, item, &at.at(index)));
                (!(*least..=*most).contains(&items.len())).then(|| wrong(value))
            }
            (Form::Map(item), Value::Object(fields)) => {
                return fields
                    .iter_mut()
                    .for_each(|(key, value)| self.mend(value, item, &at.at(key.as_str())));
            }
            (Form::Object(properties), Value::Object(fields)) => {
                return self.mend_object(fields, properties, at);
            }
            (Form::Tagged(branches), Value::Object(_)) => {
                return self.mend_tagged(value, form, branches, at);
            }
            (Form::Either(options), value) => {
                // Of several kinds of object, the first that has the most of the given fields is meant.
                let known = |option: &&Form| {
                    let names = value.as_object().into_iter().flat_map(Map::keys);
                    Reverse(names.filter(|name| option.field(name).is_some()).count())
                };
                let chosen =
                    options.iter().filter(|option| option.has_kind_of(value)).min_by_key(known);
                return chosen.into_iter().for_each(|option| self.mend(value, option, at));
            }
            _ => None,
        };
        if let Some(fault) = fault {
            at.refuse(fault);
            *value = self.replacement(form, at);
        }
    }

    fn mend_object(
        &mut self,
        fields: &mut Map<String, Value>,
        properties: &[Property],
        at: &Field,
    ) {
        let names = || properties.iter().map(|property| property.name.as_str());
        let mut misspelt = Vec::new();
        for (key, mut value) in std::mem::take(fields) {
            match properties.iter().find(|property| property.name == key) {
                Some(property) => {
                    self.mend(&mut value, &property.form, &at.at(key.as_str()));
                    fields.insert(key, value);
                }
                None if self.replaced.len() < MAX_FAULTS => {
                    let field = at.at(key.as_str());
                    field.refuse(format_args!("is not a known field: {}", advice(&key, names())));
                    self.replaced.push(field.to_string());
                    misspelt.extend(
                        nearest(&key, names()).and_then(|(name, meant)| meant.then_some(name)),
                    );
                }
                None => {}
            }
        }
        for Property { name, form, required } in properties {
            let meant = misspelt.contains(&name.as_str());
            if !fields.contains_key(name) && (*required || meant) {
                let field = at.at(name.as_str());
                if !meant {
                    field.refuse(format_args!("is missing: expected {}", form.describe()));
                }
                fields.insert(name.clone(), self.replacement(form, &field));
            }
        }
    }

    fn mend_tagged(
        &mut self,
        value: &mut Value,
        form: &Form,
        branches: &[(String, Form)],
        at: &Field,
    ) {
        let tags = || branches.iter().map(|(tag, _)| tag.as_str());
        let field = at.at("type");
        let meant = match &value["type"] {
            Value::String(tag) if tags().any(|known| known == tag) => Some(tag.clone()),
            Value::String(tag) => {
                field.refuse(unknown("type", tag, tags()));
                nearest(tag, tags()).and_then(|(name, meant)| meant.then(|| name.to_owned()))
            }
            other => {
                let fault = if other.is_null() {
                    "is missing".into()
                } else {
                    format!("is {}", describe(other))
                };
                field.refuse(format_args!("{fault}: expected one of {}", listed(tags())));
                None
            }
        };
        match branches.iter().find(|(tag, _)| Some(tag) == meant.as_ref()) {
            Some((tag, branch)) => {
                value["type"] = tag.as_str().into();
                self.mend(value, branch, at);
            }
            None => *value = self.replacement(form, at),
        }
    }

    fn replacement(&mut self, form: &Form, at: &Field) -> Value {
        self.replaced.push(at.to_string());
        self.stand_in.of(form)
    }
}

impl StandIn {
    fn of(self, form: &Form) -> Value {
        let index = self as usize;
        match form {
            Form::Null => Value::Null,
            Form::Boolean => [false, true][index].into(),
            Form::Count => [1, 1000][index].into(),
            Form::Number => [1e-9, 1e9][index].into(),
            Form::Text => "".into(),
            Form::Word(words) => words[index % words.len()].as_str().into(),
            Form::List { item, lengths: [least, most] } => {
                vec![self.of(item); index.clamp(*least, *most)].into()
            }
            Form::Object(properties) => {
                let required = properties.iter().filter(|property| property.required);
                Value::Object(
                    required
                        .map(|property| (property.name.clone(), self.of(&property.form)))
                        .collect(),
                )
            }
            Form::Map(_) => Value::Object(Map::new()),
            Form::Tagged(branches) => self.of(&branches[index % branches.len()].1),
            Form::Either(options) => options
                .iter()
                .map(|option| self.of(option))
                .find(|value| !value.is_null())
                .unwrap_or_default(),
        }
    }
}

fn unknown<'a>(what: &str, text: &str, names: impl Iterator<Item = &'a str> + Clone) -> String {
    format!("has the unknown {what} {}: {}", quoted(text), advice(text, names))
}

fn describe(value: &Value) -> String {
    match value {
        Value::String(text) => format!("the string {}", quoted(text)),
        Value::Array(items) => format!("a list of {}", items.len()),
        Value::Object(_) => "an object".into(),
        scalar => scalar.to_string(),
    }
}

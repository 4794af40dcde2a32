//! JSON Schemas of the wire types: utoipa's, put into the form that serde really reads.
//!
//! utoipa writes a tagged variant or a flattened field as an `allOf`, which no closed object can
//! satisfy. Each is merged into one object here, and every tagged variant of a request is closed.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};
use utoipa::ToSchema;

pub type Components = Map<String, Value>;

const PREFIX: &str = "#/components/schemas/";

#[derive(Default)]
pub struct Schemas {
    components: Components,
    roots: Vec<String>,
}

pub fn reference(name: &str) -> Value {
    json!({"$ref": format!("{PREFIX}{name}")})
}

/// The name that a schema refers to, if it is a reference.
pub fn referent(schema: &Value) -> Option<&str> {
    schema["$ref"].as_str()?.strip_prefix(PREFIX)
}

/// The value of `type` that selects this branch of a choice, if it is one.
pub fn tag(schema: &Value) -> Option<&str> {
    schema["properties"]["type"]["enum"].as_array().filter(|names| names.len() == 1)?[0].as_str()
}

impl Schemas {
    /// Adds a type and all that it refers to, and gives its name.
    pub fn add<T: ToSchema>(&mut self) -> String {
        let name = T::name().into_owned();
        let mut named = vec![(name.clone(), T::schema())];
        T::schemas(&mut named);
        self.components.extend(named.into_iter().map(|(name, schema)| (name, json!(schema))));
        self.roots.push(name.clone());
        name
    }

    /// The schemas that the added types still refer to after merging, by name.
    pub fn finish(self) -> Components {
        let mut finished = Components::new();
        let mut wanted: BTreeSet<String> = self.roots.into_iter().collect();
        while let Some(name) = wanted.pop_first() {
            let schema = merged(&self.components[&name], &self.components);
            wanted.extend(
                referents(&schema)
                    .into_iter()
                    .filter(|other| *other != name && !finished.contains_key(other)),
            );
            finished.insert(name, schema);
        }
        finished.sort_keys();
        finished
    }
}

fn referents(schema: &Value) -> Vec<String> {
    let inside: Vec<String> = match schema {
        Value::Array(items) => items.iter().flat_map(referents).collect(),
        Value::Object(fields) => fields.values().flat_map(referents).collect(),
        _ => vec![],
    };
    inside.into_iter().chain(referent(schema).map(String::from)).collect()
}

fn merged(schema: &Value, components: &Components) -> Value {
    let mut object = match schema {
        Value::Array(items) => return items.iter().map(|item| merged(item, components)).collect(),
        Value::Object(object) => object
            .iter()
            .map(|(key, value)| (key.clone(), merged(value, components)))
            .collect::<Map<_, _>>(),
        other => return other.clone(),
    };
    let mut schema = match object.shift_remove("allOf") {
        Some(Value::Array(parts)) => {
            let resolved = |part: Value| {
                referent(&part)
                    .map_or_else(|| part.clone(), |name| merged(&components[name], components))
            };
            parts
                .into_iter()
                .map(resolved)
                .fold(Value::Object(object), |whole, part| joined(whole, &part))
        }
        _ => Value::Object(object),
    };
    if tag(&schema).is_some() {
        schema["additionalProperties"] = false.into();
        if let Some(properties) = schema["properties"].as_object_mut()
            && let Some(mut tag) = properties.shift_remove("type")
        {
            tag["description"] = "Selects this form.".into();
            properties.shift_insert(0, "type".into(), tag);
        }
    }
    // Flatten a `oneOf` whose branches are all `oneOf`s.
    if let Some(branches) = schema["oneOf"].as_array()
        && let Some(inner) =
            branches.iter().map(|branch| branch["oneOf"].as_array()).collect::<Option<Vec<_>>>()
    {
        // serde takes the first of two variants with the same tag.
        let mut tags = BTreeSet::new();
        let is_first =
            |branch: &&Value| tag(branch).is_none_or(|name| tags.insert(name.to_owned()));
        schema["oneOf"] = inner.into_iter().flatten().filter(is_first).cloned().collect();
    }
    // An optional field's description belongs to the field, not to its branch that is not null.
    if let Some(branches) = schema["oneOf"]
        .as_array()
        .filter(|branches| branches.iter().any(|branch| branch["type"] == "null"))
        && let Some(description) =
            branches.iter().find_map(|branch| branch.get("description")).cloned()
    {
        schema["description"] = description;
    }
    schema
}

/// The object that has the fields of both. If either is a choice, each of its branches does.
fn joined(mut whole: Value, part: &Value) -> Value {
    if let Some(branches) = whole.get_mut("oneOf").and_then(Value::as_array_mut) {
        branches.iter_mut().for_each(|branch| *branch = joined(branch.take(), part));
        return whole;
    }
    if let Some(branches) = part["oneOf"].as_array() {
        let mut choice = part.clone();
        choice["oneOf"] = branches.iter().map(|branch| joined(branch.clone(), &whole)).collect();
        return choice;
    }
    for (key, addition) in part.as_object().into_iter().flatten() {
        match (&mut whole[key], addition) {
            (Value::Object(fields), Value::Object(more)) => fields.extend(more.clone()),
            (Value::Array(names), Value::Array(more)) => names.extend(more.clone()),
            (absent @ Value::Null, _) => *absent = addition.clone(),
            _ => {}
        }
    }
    whole
}

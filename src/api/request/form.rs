//! The part of JSON Schema that requests use, as a type.

use serde_json::Value;

use crate::api::schema::{Components, referent, tag};
use crate::api::spelling::listed;

pub enum Form {
    Null,
    Boolean,
    Count,
    Number,
    Text,
    /// One of these strings.
    Word(Vec<String>),
    List {
        item: Box<Form>,
        lengths: [usize; 2],
    },
    Object(Vec<Property>),
    /// An object with any keys.
    Map(Box<Form>),
    /// An object whose `type` selects its properties.
    Tagged(Vec<(String, Form)>),
    /// Forms that JSON itself tells apart.
    Either(Vec<Form>),
}

pub struct Property {
    pub name: String,
    pub form: Form,
    pub required: bool,
}

impl Form {
    pub fn of(schema: &Value, components: &Components) -> Self {
        if let Some(name) = referent(schema) {
            return Self::of(&components[name], components);
        }
        if let Some(branches) = schema["oneOf"].as_array() {
            let forms = branches.iter().map(|branch| Self::of(branch, components));
            return match branches
                .iter()
                .map(|branch| tag(branch).map(String::from))
                .collect::<Option<Vec<_>>>()
            {
                Some(tags) => Self::Tagged(tags.into_iter().zip(forms).collect()),
                None => Self::Either(forms.flat_map(Self::into_options).collect()),
            };
        }
        match schema["type"].as_array() {
            Some(kinds) => Self::Either(
                kinds.iter().map(|kind| Self::of_kind(kind, schema, components)).collect(),
            ),
            None => Self::of_kind(&schema["type"], schema, components),
        }
    }

    fn of_kind(kind: &Value, schema: &Value, components: &Components) -> Self {
        let strings =
            |key: &str| schema[key].as_array().into_iter().flatten().filter_map(Value::as_str);
        let inner = |key: &str| Box::new(Self::of(&schema[key], components));
        let length =
            |key: &str, default| schema[key].as_u64().map_or(default, |length| length as usize);
        match kind.as_str() {
            Some("boolean") => Self::Boolean,
            Some("integer") => Self::Count,
            Some("number") => Self::Number,
            Some("string") if schema["enum"].is_array() => {
                Self::Word(strings("enum").map(String::from).collect())
            }
            Some("string") => Self::Text,
            Some("array") => Self::List {
                item: inner("items"),
                lengths: [length("minItems", 0), length("maxItems", usize::MAX)],
            },
            Some("object") if schema["additionalProperties"].is_object() => {
                Self::Map(inner("additionalProperties"))
            }
            Some("object") => {
                let property = |(name, schema): (&String, &Value)| Property {
                    name: name.clone(),
                    form: Self::of(schema, components),
                    required: strings("required").any(|required| required == name),
                };
                Self::Object(
                    schema["properties"].as_object().into_iter().flatten().map(property).collect(),
                )
            }
            _ => Self::Null,
        }
    }

    fn into_options(self) -> Vec<Self> {
        if let Self::Either(options) = self { options } else { vec![self] }
    }

    /// Whether a value is of the right JSON kind, whatever is inside it.
    pub fn has_kind_of(&self, value: &Value) -> bool {
        match self {
            Self::Null => value.is_null(),
            Self::Boolean => value.is_boolean(),
            Self::Count | Self::Number => value.is_number(),
            Self::Text | Self::Word(_) => value.is_string(),
            Self::List { .. } => value.is_array(),
            Self::Object(_) | Self::Map(_) | Self::Tagged(_) => value.is_object(),
            Self::Either(options) => options.iter().any(|option| option.has_kind_of(value)),
        }
    }

    /// What is expected, in words.
    pub fn describe(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Boolean => "true or false".into(),
            Self::Count => "a whole number that is not negative".into(),
            Self::Number => "a number".into(),
            Self::Text => "a string".into(),
            Self::Word(words) => format!("one of {}", listed(words.iter().map(String::as_str))),
            Self::List { lengths: [least, most], .. } if least == most => {
                format!("a list of {least} items")
            }
            Self::List { .. } => "a list".into(),
            Self::Object(properties) => format!(
                "an object with the fields {}",
                listed(properties.iter().map(|property| property.name.as_str()))
            ),
            Self::Map(_) => "an object".into(),
            Self::Tagged(branches) => format!(
                "an object whose `type` is one of {}",
                listed(branches.iter().map(|(tag, _)| tag.as_str()))
            ),
            Self::Either(options) => {
                let options = options.iter().filter(|option| !matches!(option, Self::Null));
                options.map(Self::describe).collect::<Vec<_>>().join(" or ")
            }
        }
    }
}

//! The part of JSON Schema that requests use, as a type.

use serde_json::Value;

use crate::api::schema::{Components, referent, tag};
use crate::base::spelling::listed;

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
    /// Alternative forms that differ in their JSON type, or in their fields.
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

    fn options(&self) -> &[Self] {
        if let Self::Either(options) = self { options } else { std::slice::from_ref(self) }
    }

    /// The form of its items, if it may be a list.
    pub fn item(&self) -> Option<&Self> {
        self.options()
            .iter()
            .find_map(|form| if let Self::List { item, .. } = form { Some(&**item) } else { None })
    }

    pub fn words(&self) -> Option<&[String]> {
        self.options()
            .iter()
            .find_map(|form| if let Self::Word(words) = form { Some(&words[..]) } else { None })
    }

    /// The objects that it may be, each with the `type` that selects it, if any.
    pub fn branches(&self) -> Vec<(Option<&str>, &[Property])> {
        match self {
            Self::Object(properties) => vec![(None, properties)],
            Self::Tagged(branches) => branches
                .iter()
                .filter_map(|(tag, form)| Some((Some(tag.as_str()), form.branches().pop()?.1)))
                .collect(),
            Self::Either(options) => options.iter().flat_map(Self::branches).collect(),
            _ => Vec::new(),
        }
    }

    /// The fields of all its branches.
    pub fn properties(&self) -> impl Iterator<Item = &Property> {
        self.branches().into_iter().flat_map(|(_, properties)| properties)
    }

    pub fn field(&self, name: &str) -> Option<&Self> {
        self.properties().find(|property| property.name == name).map(|property| &property.form)
    }

    /// Whether there is a field of this name at any depth.
    pub fn has_within(&self, name: &str) -> bool {
        self.item().is_some_and(|item| item.has_within(name))
            || self
                .properties()
                .any(|property| property.name == name || property.form.has_within(name))
    }

    pub fn is_scalar(&self) -> bool {
        self.item().is_none() && self.branches().is_empty()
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

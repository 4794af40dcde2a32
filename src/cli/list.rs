//! `sklar list` and `sklar example`, and the operation as an argument.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, TypedValueParser};
use clap::error::ErrorKind;

use crate::api::{self, ENDPOINTS, Endpoint};
use crate::base::quoted;

/// Reads a route with or without `/v1/`, and tells shells what to complete.
#[derive(Clone)]
pub struct Operation;

impl TypedValueParser for Operation {
    type Value = &'static Endpoint;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        path: &OsStr,
    ) -> Result<Self::Value, clap::Error> {
        api::find(&path.to_string_lossy())
            .map_err(|problem| clap::Error::raw(ErrorKind::InvalidValue, problem.detail + "\n"))
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(
            ENDPOINTS
                .iter()
                .map(|endpoint| PossibleValue::new(endpoint.name).help(endpoint.summary)),
        ))
    }
}

pub fn all() -> String {
    ENDPOINTS
        .iter()
        .map(|endpoint| format!("{:<32}{}\n", endpoint.name, endpoint.summary))
        .collect()
}

pub fn one(endpoint: &Endpoint) -> String {
    let Endpoint { summary, description, .. } = endpoint;
    let route = endpoint.route();
    let lists = endpoint.lists().join(", ");
    format!(
        "{summary}: POST {route}\n\n{description}\n\nExamples: {}\nFrom files: {lists}\n",
        example_names(endpoint)
    )
}

pub fn example(endpoint: &Endpoint, name: Option<&str>) -> Result<&'static str, String> {
    let found = endpoint
        .examples()
        .into_iter()
        .find(|example| name.is_none_or(|name| name == example.name));
    found.map(|example| example.text).ok_or_else(|| {
        format!(
            "{} has no example {}: it has {}",
            endpoint.name,
            quoted(name.unwrap_or_default()),
            example_names(endpoint)
        )
    })
}

fn example_names(endpoint: &Endpoint) -> String {
    endpoint.examples().iter().map(|example| example.name).collect::<Vec<_>>().join(", ")
}

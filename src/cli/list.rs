//! `sklar list` and `sklar example`, and the operation as an argument.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, TypedValueParser};
use clap::error::ErrorKind;

use crate::api::{self, ENDPOINTS, Endpoint, batch};
use crate::base::quoted;

#[derive(Clone, Copy)]
pub enum Route {
    Operation(&'static Endpoint),
    Batch,
}

/// The name and the summary of each route.
fn routes() -> impl Iterator<Item = (&'static str, &'static str)> {
    let operations = ENDPOINTS.iter().map(|endpoint| (endpoint.name, endpoint.summary));
    operations.chain([(batch::NAME, batch::SUMMARY)])
}

/// Reads a route with or without `/v1/`, and tells shells what to complete.
#[derive(Clone)]
pub struct Operation;

impl TypedValueParser for Operation {
    type Value = Route;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        path: &OsStr,
    ) -> Result<Self::Value, clap::Error> {
        let path = path.to_string_lossy();
        if api::name_of(&path) == batch::NAME {
            return Ok(Route::Batch);
        }
        api::find(&path)
            .map(Route::Operation)
            .map_err(|problem| clap::Error::raw(ErrorKind::InvalidValue, problem.detail + "\n"))
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(routes().map(|(name, summary)| PossibleValue::new(name).help(summary))))
    }
}

pub fn all() -> String {
    routes().map(|(name, summary)| format!("{name:<32}{summary}\n")).collect()
}

pub fn one(route: Route) -> String {
    let Route::Operation(endpoint) = route else {
        let [name, summary, description] = [batch::NAME, batch::SUMMARY, batch::DESCRIPTION];
        return format!(
            "{summary}: POST /v1/{name}\n\n{description}\n\nExamples: {}\n",
            batch::EXAMPLE_NAME
        );
    };
    let Endpoint { summary, description, .. } = endpoint;
    let route = endpoint.route();
    let lists = endpoint.lists().join(", ");
    format!(
        "{summary}: POST {route}\n\n{description}\n\nExamples: {}\nFrom files: {lists}\n",
        example_names(endpoint)
    )
}

pub fn example(route: Route, name: Option<&str>) -> Result<String, String> {
    let Route::Operation(endpoint) = route else {
        return match name {
            None | Some(batch::EXAMPLE_NAME) => Ok(batch::example()),
            Some(_) => Err(format!("batch has only the example {}", batch::EXAMPLE_NAME)),
        };
    };
    let found = endpoint
        .examples()
        .into_iter()
        .find(|example| name.is_none_or(|name| name == example.name));
    found.map(|example| example.text.into()).ok_or_else(|| {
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

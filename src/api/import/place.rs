//! Which list of a request a file's name means.

use crate::api::request::{Form, Node, Property};
use crate::api::spelling::{advice, listed};
use crate::base::{Error, Result, quoted};

/// How a list lies in a file.
#[derive(Clone, Copy)]
pub enum Shape<'a> {
    /// An object a row.
    Records(&'a Form),
    /// A pair of observations a row.
    History,
    /// One column or one row.
    Values(&'a Form),
    Matrix,
    /// An object of lists side by side, as a curve is.
    Lists(&'a [Property]),
}

impl<'a> Shape<'a> {
    fn of(name: &str, form: &'a Form) -> Option<Self> {
        let Some(item) = form.item() else {
            let is_column = |property: &Property| property.form.item().is_some_and(Form::is_scalar);
            let (_, properties) = form.branches().into_iter().find(|(tag, _)| tag.is_none())?;
            return properties.iter().all(is_column).then_some(Self::Lists(properties));
        };
        Some(match item.item() {
            Some(_) if name == "observations" => Self::History,
            Some(_) => Self::Matrix,
            None if item.is_scalar() => Self::Values(item),
            None => Self::Records(item),
        })
    }
}

/// A field that a file can fill.
pub struct Place<'a> {
    /// The steps to the object that has the field, and that object.
    path: Vec<String>,
    pub object: Node<'a>,
    pub name: &'a str,
    pub shape: Shape<'a>,
}

impl<'a> Place<'a> {
    /// `name` is a path such as `assets/0/quotes`, or an end of one that no other list shares.
    pub fn find(name: &str, request: Node<'a>, form: &'a Form) -> Result<Self> {
        let wanted: Vec<&str> = name.split(['/', '.']).filter(|step| !step.is_empty()).collect();
        let mut places = Vec::new();
        Self::gather(request, form, &wanted, &mut Vec::new(), &mut places);
        if let Some(whole) = places.iter().position(|place| place.steps() == wanted) {
            return Ok(places.swap_remove(whole));
        }
        if let [_, _, ..] = places[..] {
            let paths: Vec<String> =
                places.iter().take(10).map(|place| place.steps().join("/")).collect();
            let paths = listed(paths.iter().map(String::as_str));
            let name = quoted(name);
            return Err(Error::invalid(
                "",
                format!("has several lists called {name}: name the file's as one of {paths}"),
            ));
        }
        places.pop().ok_or_else(|| {
            let names = list_names(form);
            let advice = advice(name, names.iter().map(String::as_str));
            let name = quoted(name);
            Error::invalid("", format!("has no list {name} for a file to fill, or lacks the object that holds it: {advice}"))
        })
    }

    /// The places whose paths end in `wanted`, within the objects that the request has.
    fn gather(
        node: Node<'a>,
        form: &'a Form,
        wanted: &[&str],
        path: &mut Vec<String>,
        found: &mut Vec<Self>,
    ) {
        let mut enter = |step: String, node, form, found: &mut _| {
            path.push(step);
            Self::gather(node, form, wanted, path, found);
            path.pop();
        };
        if !node.is_object() {
            let holds_it = |item: &&Form| wanted.last().is_some_and(|name| item.has_within(name));
            if let Some(item) = form.item().filter(holds_it) {
                for (index, node) in node.items().into_iter().enumerate() {
                    enter(index.to_string(), node, item, found);
                }
            }
            return;
        }
        let fields = node.fields();
        let given: Option<String> = fields.get("type").and_then(|tag| tag.read());
        let branch =
            form.branches().into_iter().find(|(tag, _)| tag.is_none() || *tag == given.as_deref());
        let properties = branch.map_or(&[][..], |(_, properties)| properties);
        for Property { name, form, .. } in properties {
            if let Some(&inner) = fields.get(name) {
                enter(name.clone(), inner, form, found);
            }
        }
        let here = properties.iter().filter_map(|Property { name, form, .. }| {
            Some(Self { path: path.clone(), object: node, name, shape: Shape::of(name, form)? })
        });
        found.extend(here.filter(|place| !wanted.is_empty() && place.steps().ends_with(wanted)));
    }

    pub fn steps(&self) -> Vec<&str> {
        self.path.iter().map(String::as_str).chain([self.name]).collect()
    }

    pub fn pointer(&self) -> String {
        format!("/{}", self.steps().join("/"))
    }
}

/// What a file can fill in the first two levels of a request, the likeliest first.
pub fn list_names(form: &Form) -> Vec<String> {
    const LIKELIEST: [&str; 5] = ["observations", "quotes", "trades", "cds", "assets"];
    let mut names = Vec::new();
    for Property { name, form, .. } in form.properties() {
        names.extend(Shape::of(name, form).map(|_| name.clone()));
        let is_table = |inner: &&Property| {
            matches!(Shape::of(&inner.name, &inner.form), Some(Shape::Records(_) | Shape::History))
        };
        for inner in form.properties().filter(is_table) {
            let path = format!("{name}/{}", inner.name);
            names.extend((!names.contains(&path)).then_some(path));
        }
    }
    names.sort_by_key(|name| {
        LIKELIEST.iter().position(|likely| likely == name).unwrap_or(usize::MAX)
    });
    names
}

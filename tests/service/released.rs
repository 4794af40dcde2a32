//! A program that was written against release 0.1 keeps working.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

fn read(file: &str) -> String {
    std::fs::read_to_string(project_file(file)).unwrap()
}

fn document(file: &str) -> Value {
    serde_json::from_str(&read(file)).unwrap()
}

/// The released OpenAPI document and a later one.
#[derive(Clone, Copy)]
struct Documents<'a> {
    old: &'a Value,
    new: &'a Value,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Answer,
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// The items of a list, or a lone value as a list of one.
fn listed(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        lone => std::slice::from_ref(lone),
    }
}

/// The forms that a schema allows, with its references followed.
fn branches<'a>(schema: &'a Value, document: &'a Value) -> Vec<&'a Value> {
    if let Some(reference) = schema["$ref"].as_str() {
        return branches(document.pointer(&reference[1..]).unwrap(), document);
    }
    match schema["oneOf"].as_array() {
        Some(all) => all.iter().flat_map(|branch| branches(branch, document)).collect(),
        None => vec![schema],
    }
}

impl Documents<'_> {
    /// Everything that the new document takes away.
    fn breaks(self) -> Vec<String> {
        let mut breaks = Vec::new();
        for (path, methods) in entries(&self.old["paths"]) {
            for (method, old) in entries(methods) {
                let found = self.operation(old, &self.new["paths"][path][method]);
                breaks.extend(found.into_iter().map(|found| format!("{method} {path}{found}")));
            }
        }
        breaks
    }

    fn operation(self, old: &Value, new: &Value) -> Vec<String> {
        if new.is_null() {
            return vec![" is gone".into()];
        }
        let mut breaks = self.content(&old["requestBody"], &new["requestBody"], Direction::Request);
        for (status, answer) in entries(&old["responses"]) {
            let later = &new["responses"][status];
            breaks.extend(self.content(answer, later, Direction::Answer));
            let lost =
                entries(&answer["headers"]).filter(|(name, _)| later["headers"][name].is_null());
            breaks.extend(lost.map(|(name, _)| format!(" lost the header {name}")));
        }
        let has = |operation: &Value, own: &Value| {
            listed(&operation["parameters"]).iter().any(|other| other["name"] == own["name"])
        };
        let lost = listed(&old["parameters"]).iter().filter(|own| !has(new, own));
        let added = listed(&new["parameters"])
            .iter()
            .filter(|own| own["required"] == true && !has(old, own));
        breaks
            .extend(lost.chain(added).map(|own| format!(" changed the parameter {}", own["name"])));
        breaks
    }

    fn content(self, old: &Value, new: &Value, direction: Direction) -> Vec<String> {
        let compare = |(kind, old): (&String, &Value)| match new["content"].get(kind) {
            Some(new) => self.schema(&old["schema"], &new["schema"], direction),
            None => vec![format!(" lost {kind}")],
        };
        entries(&old["content"]).flat_map(compare).collect()
    }

    /// Each old form must have a new one that takes nothing away from it.
    fn schema(self, old: &Value, new: &Value, direction: Direction) -> Vec<String> {
        let tag = |form: &Value| form["properties"]["type"]["enum"].clone();
        let later = branches(new, self.new);
        let nearest = |old: &Value| {
            let alike = later
                .iter()
                .filter(|new| tag(old).is_null() || listed(&tag(new)).contains(&tag(old)[0]));
            let breaks = alike.map(|new| self.form(old, new, direction)).min_by_key(Vec::len);
            breaks.unwrap_or_else(|| vec![format!(" lost the type {}", tag(old))])
        };
        branches(old, self.old).into_iter().flat_map(nearest).collect()
    }

    fn form(self, old: &Value, new: &Value, direction: Direction) -> Vec<String> {
        let missing = |key: &str, [from, to]: [&Value; 2], how: &str| -> Vec<String> {
            let missing = listed(&from[key]).iter().filter(|item| !listed(&to[key]).contains(item));
            missing.map(|item| format!(" {how} {item}")).collect()
        };
        let mut breaks = match direction {
            Direction::Request => [
                missing("type", [old, new], "no longer takes"),
                missing("required", [new, old], "now needs"),
            ],
            Direction::Answer => [
                missing("type", [new, old], "may now be"),
                missing("required", [old, new], "may now lack"),
            ],
        }
        .concat();
        breaks.extend(missing("enum", [old, new], "lost the value"));
        let fields = entries(&old["properties"])
            .map(|(name, own)| (name.as_str(), own, &new["properties"][name]));
        let others = ["items", "additionalProperties"].map(|key| (key, &old[key], &new[key]));
        for (name, old, new) in fields.chain(others).filter(|(_, old, _)| old.is_object()) {
            let found = if new.is_object() {
                self.schema(old, new, direction)
            } else {
                vec![" is gone".into()]
            };
            breaks.extend(found.into_iter().map(|found| format!("/{name}{found}")));
        }
        breaks
    }
}

#[test]
fn the_openapi_document_takes_nothing_away() {
    let [old, new] = ["tests/released/openapi.json", "openapi/openapi.json"].map(document);
    assert_eq!(Documents { old: &old, new: &new }.breaks(), [""; 0]);
}

#[test]
fn each_kind_of_break_is_found() {
    let old = &document("tests/released/openapi.json");
    let schemas = "/components/schemas";
    for (pointer, value, expected) in [
        ("/paths/~1v1~1cva".to_owned(), json!({}), "post /v1/cva is gone"),
        (format!("{schemas}/Asset/properties/spot"), json!(null), "/asset/spot is gone"),
        (format!("{schemas}/OptionType/enum"), json!(["call"]), "lost the value \"put\""),
        (
            format!("{schemas}/Model/oneOf/3/properties/type/enum"),
            json!(["other"]),
            "lost the type [\"heston\"]",
        ),
        (format!("{schemas}/Asset/required"), json!(["model", "spot"]), "now needs \"spot\""),
        (format!("{schemas}/CvaResponse/required"), json!([]), "may now lack \"cva\""),
    ] {
        let mut new = old.clone();
        *new.pointer_mut(&pointer).unwrap() = value;
        let breaks = Documents { old, new: &new }.breaks();
        assert!(breaks.iter().any(|found| found.ends_with(expected)), "{pointer}: {breaks:?}");
    }
}

#[test]
fn every_flag_and_variable_is_still_in_the_help() {
    for line in read("tests/released/command-line.txt").lines() {
        let (command, names) = line.split_once(' ').unwrap();
        let help =
            Command::new(env!("CARGO_BIN_EXE_sklar")).args([command, "--help"]).output().unwrap();
        let help = String::from_utf8(help.stdout).unwrap();
        let words: Vec<&str> =
            help.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c)).collect();
        for name in names.split(' ') {
            assert!(words.contains(&name), "sklar {command} has lost {name}");
        }
    }
}

#[test]
fn every_example_request_is_still_answered() {
    for line in read("tests/released/requests.jsonl").lines() {
        let example: Value = serde_json::from_str(line).unwrap();
        let name = example["name"].as_str().unwrap();
        let answer = try_ask(name.rsplit_once('/').unwrap().0, &example["request"]);
        assert!(answer.is_ok(), "{name}: {answer:?}");
    }
}

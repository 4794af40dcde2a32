//! The examples and the OpenAPI document say what the service does.

use serde_json::Value;

use crate::support::*;

fn document() -> Value {
    serde_json::from_slice(&std::fs::read(project_file("openapi/openapi.json")).unwrap()).unwrap()
}

/// Whether a value meets a schema, for the keywords that the document uses. Every object counts as
/// closed, so that a field that is not documented fails.
fn conforms(value: &Value, schema: &Value, document: &Value) -> bool {
    if let Some(reference) = schema["$ref"].as_str() {
        return conforms(value, document.pointer(&reference[1..]).unwrap(), document);
    }
    if let Some(branches) = schema["oneOf"].as_array() {
        return branches.iter().filter(|branch| conforms(value, branch, document)).count() == 1;
    }
    let is = |kind: &str| {
        schema["type"] == kind
            || schema["type"].as_array().is_some_and(|kinds| kinds.contains(&kind.into()))
    };
    match value {
        Value::Null => is("null"),
        Value::Bool(_) => is("boolean"),
        Value::Number(number) => is("number") || (is("integer") && number.is_u64()),
        Value::String(_) => {
            is("string") && schema["enum"].as_array().is_none_or(|words| words.contains(value))
        }
        Value::Array(items) => {
            is("array") && items.iter().all(|item| conforms(item, &schema["items"], document))
        }
        Value::Object(fields) => {
            let of = |key: &str| {
                schema["properties"].get(key).unwrap_or(&schema["additionalProperties"])
            };
            let mut required = schema["required"].as_array().into_iter().flatten();
            is("object")
                && required.all(|name| fields.contains_key(name.as_str().unwrap()))
                && fields.iter().all(|(key, field)| conforms(field, of(key), document))
        }
    }
}

#[test]
fn every_example_works_and_it_and_its_answer_meet_the_document() {
    let document = document();
    for (route, request) in examples() {
        let operation = &document["paths"][format!("/v1/{route}")]["post"];
        let answer = ask(&route, &request);
        for (value, part) in
            [(&request, &operation["requestBody"]), (&answer, &operation["responses"]["200"])]
        {
            assert!(
                conforms(value, &part["content"]["application/json"]["schema"], &document),
                "{route}: {value}"
            );
        }
    }
}

#[test]
fn every_operation_shows_one_of_the_examples() {
    let (document, examples) = (document(), examples());
    let is_example = |path: &str, shown: &Value| {
        examples.contains(&(path["/v1/".len()..].to_owned(), shown.clone()))
    };
    for (path, methods) in document["paths"].as_object().unwrap() {
        let Some(post) = methods.get("post") else { continue };
        let shown = &post["requestBody"]["content"]["application/json"]["example"];
        if path == "/v1/batch" {
            assert!(!items(&shown["requests"]).is_empty());
            assert!(
                items(&shown["requests"])
                    .iter()
                    .all(|item| is_example(item["path"].as_str().unwrap(), &item["body"]))
            );
        } else {
            assert!(is_example(path, shown), "{path}");
        }
    }
}

#[test]
fn every_field_has_a_description_and_no_schema_is_left_unmerged() {
    fn check(schema: &Value, place: &str, faults: &mut Vec<String>) {
        // A generator names its classes after titles, which then clash.
        for keyword in
            ["allOf", "title"].into_iter().filter(|&keyword| schema.get(keyword).is_some())
        {
            faults.push(format!("{place} has the keyword {keyword}"));
        }
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            if field["description"].as_str().is_none_or(str::is_empty) {
                faults.push(format!("{place}.{name} has no description"));
            }
            check(field, &format!("{place}.{name}"), faults);
        }
        for inner in schema["oneOf"].as_array().into_iter().flatten().chain(schema.get("items")) {
            check(inner, place, faults);
        }
    }
    let mut faults = Vec::new();
    for (name, schema) in document()["components"]["schemas"].as_object().unwrap() {
        check(schema, name, &mut faults);
    }
    assert_eq!(faults, [""; 0]);
}

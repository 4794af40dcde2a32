//! The OpenAPI document, from the list of operations.

use serde_json::{Map, Value, json};

use super::schema::{Schemas, reference};
use super::{ENDPOINTS, Endpoint, Problem};

const OVERVIEW: &str = "Prices for trades whose value depends on dependence. Every number comes \
    with an error, a warning or a refusal.\n\nRates, yields and volatilities are decimals (0.2 is \
    20%), and rates compound continuously. Unknown fields are refused. The same request always \
    gives the same numbers, on any number of threads.";

const REFUSALS: [(&str, &str); 5] = [
    ("400", "The body is not JSON."),
    ("413", "The request is past a limit on size or work."),
    ("422", "The request is invalid or unsolvable. `errors` points at each fault."),
    ("500", "The request met a bug in the service."),
    ("504", "The deadline passed."),
];

/// The document as it is served and committed: indented, with a final newline.
pub fn document() -> String {
    let mut schemas = Schemas::default();
    let problem =
        json!({"application/problem+json": {"schema": reference(&schemas.add::<Problem>())}});
    let mut paths: Map<String, Value> = ENDPOINTS
        .iter()
        .map(|endpoint| {
            (endpoint.route(), json!({"post": operation(endpoint, &mut schemas, &problem)}))
        })
        .collect();
    for (name, summary) in [
        ("healthz", "Whether the process is alive"),
        ("readyz", "Whether the service takes requests"),
    ] {
        let answer = json!({"description": "It is.", "content": {"text/plain": {"schema": {"type": "string"}}}});
        let get = json!({"tags": ["service"], "operationId": name, "summary": summary, "responses": {"200": answer}});
        paths.insert(format!("/{name}"), json!({"get": get}));
    }
    let document = json!({
        "openapi": "3.1.0",
        "info": {"title": "sklar", "version": env!("CARGO_PKG_VERSION"), "description": OVERVIEW},
        "paths": paths,
        "components": {"schemas": schemas.finish()},
    });
    format!("{document:#}\n")
}

fn operation(endpoint: &Endpoint, schemas: &mut Schemas, problem: &Value) -> Value {
    let [request, response] = (endpoint.add_schemas)(schemas);
    let example: Value = serde_json::from_str(endpoint.example).unwrap_or_default();
    let text = json!({"schema": {"type": "string"}});
    let answer = json!({"application/json": {"schema": reference(&response)}, "text/csv": text, "image/svg+xml": text});
    let mut responses = json!({"200": {"description": "The answer, or by `Accept` its main table or its plot.", "content": answer}});
    for (status, description) in REFUSALS {
        responses[status] = json!({"description": description, "content": problem});
    }
    json!({
        "tags": [endpoint.name.split('/').next()],
        "operationId": endpoint.name.replace(['/', '-'], "_"),
        "summary": endpoint.summary,
        "description": endpoint.description,
        "requestBody": {"required": true, "content": {"application/json": {"schema": reference(&request), "example": example}, "multipart/form-data": {"schema": form(endpoint)}}},
        "responses": responses,
    })
}

/// The request as one part, and a CSV file for any of its lists.
fn form(endpoint: &Endpoint) -> Value {
    let mut parts = json!({"request": {"type": "string", "description": "The JSON request, without the lists that come as files."}});
    for list in endpoint.lists() {
        parts[&list] = json!({"type": "string", "format": "binary", "description": format!("A CSV file for `{list}`.")});
    }
    json!({"type": "object", "properties": parts})
}

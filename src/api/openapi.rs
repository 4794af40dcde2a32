//! The OpenAPI document, from the list of operations.

use serde_json::{Map, Value, json};

use super::import::{self, Instructions};
use super::schema::{Schemas, reference};
use super::{ENDPOINTS, Endpoint, Format, JobList, JobView, Problem, batch, variants};

const OVERVIEW: &str = "Prices for trades whose value depends on dependence. Every number comes \
    with an error, a warning or a refusal.\n\nRates, yields and volatilities are decimals (0.2 is \
    20%), and rates compound continuously. Unknown fields are refused. The same request always \
    gives the same numbers, on any number of threads.";

const REFUSALS: [(&str, &str); 9] = [
    ("400", "The body is not JSON, or a header or the query cannot be used."),
    ("401", "The service has keys, and the request has none of them."),
    ("406", "`Accept` rules out every type of answer."),
    ("413", "The request is past a limit on size, work or memory."),
    ("415", "`Content-Encoding` is not `gzip`."),
    ("422", "The request is invalid or unsolvable. `errors` points at each fault."),
    ("500", "The request met a bug in the service."),
    ("503", "The service is overloaded or stopping, or cannot store a job. See `Retry-After`."),
    ("504", "The deadline passed."),
];

/// The headers that every POST takes.
const HEADERS: [(&str, &str); 4] = [
    ("Prefer", "`respond-async` makes the request a job."),
    (
        "Idempotency-Key",
        "With `Prefer: respond-async`, a repeated submission with the same key gives the same job.",
    ),
    ("Sklar-Deadline", "Seconds after which to give up, if that is sooner than the service would."),
    ("X-Request-Id", "Names the request in the log, and is echoed."),
];

/// The query that every operation takes, with the type of each parameter.
const QUERY: [(&str, &str, &str); 2] = [
    (
        "table",
        "string",
        "A table of the answer, such as `summary`, in place of the main one. It is CSV unless `Accept` asks for a workbook.",
    ),
    ("bom", "boolean", "Whether CSV starts with a byte-order mark, by which Excel knows UTF-8."),
];

/// The document as it is served and committed: indented, with a final newline.
pub fn document() -> String {
    let mut schemas = Schemas::default();
    let problem =
        json!({"application/problem+json": {"schema": reference(&schemas.add::<Problem>())}});
    let mut paths: Map<String, Value> = ENDPOINTS
        .iter()
        .map(|endpoint| (endpoint.route(), post(operation(endpoint, &mut schemas), &problem)))
        .collect();
    paths.insert(format!("/v1/{}", batch::NAME), post(batch(&mut schemas), &problem));
    paths.extend(jobs(&mut schemas, &problem));
    for (name, summary, description) in [
        ("healthz", "Whether the process is alive", "It is."),
        (
            "readyz",
            "Whether the service takes requests",
            "It does. While it is stopping, the status is 503.",
        ),
        ("metrics", "Metrics", "In Prometheus's text format."),
    ] {
        let answer = json!({"description": description, "content": {"text/plain": {"schema": {"type": "string"}}}});
        let get = json!({"tags": ["service"], "operationId": name, "summary": summary, "security": [], "responses": {"200": answer}});
        paths.insert(format!("/{name}"), json!({"get": get}));
    }
    let described = |name: &str, place, kind, description| {
        (
            name.to_owned(),
            json!({"name": name, "in": place, "description": description, "schema": {"type": kind}}),
        )
    };
    let headers =
        HEADERS.map(|(name, description)| described(name, "header", "string", description));
    let query = QUERY.map(|(name, kind, description)| described(name, "query", kind, description));
    let document = json!({
        "openapi": "3.1.0",
        "info": {"title": "sklar", "version": env!("CARGO_PKG_VERSION"), "description": OVERVIEW},
        "security": [{}, {"key": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
            "parameters": Map::from_iter(headers.into_iter().chain(query)),
            "schemas": variants::named(with_import(schemas)),
        },
    });
    format!("{document:#}\n")
}

/// `import` is taken out of a request before its operation reads it, so no request type has it.
fn with_import(mut schemas: Schemas) -> Map<String, Value> {
    let entry = reference(&schemas.add::<Instructions>());
    let requests: Vec<[String; 2]> =
        ENDPOINTS.iter().map(|endpoint| (endpoint.add_schemas)(&mut schemas)).collect();
    let mut finished = schemas.finish();
    for [request, _] in requests {
        finished[&request]["properties"][import::FIELD] = json!({
            "type": ["array", "null"],
            "items": entry,
            "description": "What the files of a multipart request do not say themselves, with an entry for each list.",
        });
    }
    finished
}

fn parameter(name: &str) -> Value {
    json!({"$ref": format!("#/components/parameters/{name}")})
}

/// Adds what every POST has. The 202 names no body, or a generated client would type every answer as
/// perhaps a job.
fn post(mut operation: Value, problem: &Value) -> Value {
    let own = operation["parameters"].as_array().cloned().unwrap_or_default();
    operation["parameters"] = HEADERS.iter().map(|(name, _)| parameter(name)).chain(own).collect();
    operation["responses"]["202"] = json!({
        "description": "With `Prefer: respond-async`, the job is stored. The body is a `Job`.",
        "headers": {"Location": {"description": "The job's address.", "schema": {"type": "string"}}},
    });
    for (status, description) in REFUSALS {
        operation["responses"][status] = json!({"description": description, "content": problem});
    }
    json!({"post": operation})
}

/// The content of an answer in any format, given its schema as JSON.
fn any_format(schema: Value) -> Value {
    let text = json!({"schema": {"type": "string"}});
    json!({
        "application/json": {"schema": schema},
        "text/csv": text,
        "image/svg+xml": text,
        Format::Xlsx.media_type(): {"schema": {"type": "string", "format": "binary"}},
    })
}

fn operation(endpoint: &Endpoint, schemas: &mut Schemas) -> Value {
    let [request, response] = (endpoint.add_schemas)(schemas);
    let example: Value = serde_json::from_str(endpoint.example).unwrap_or_default();
    let answer = any_format(reference(&response));
    json!({
        "tags": [endpoint.name.split('/').next()],
        "operationId": endpoint.name.replace(['/', '-'], "_"),
        "summary": endpoint.summary,
        "description": endpoint.description,
        "parameters": QUERY.map(|(name, ..)| parameter(name)),
        "requestBody": {"required": true, "content": {"application/json": {"schema": reference(&request), "example": example}, "multipart/form-data": {"schema": form(endpoint)}}},
        "responses": {"200": {"description": "The answer, or by `Accept` its main table, its plot, or a workbook of all its tables.", "content": answer}},
    })
}

fn batch(schemas: &mut Schemas) -> Value {
    let [request, response] = [schemas.add::<batch::Request>(), schemas.add::<batch::Response>()];
    let example: Value = serde_json::from_str(&batch::example()).unwrap_or_default();
    json!({
        "tags": ["jobs"],
        "operationId": batch::NAME,
        "summary": batch::SUMMARY,
        "description": batch::DESCRIPTION,
        "requestBody": {"required": true, "content": {"application/json": {"schema": reference(&request), "example": example}}},
        "responses": {"200": {"description": "A response for each item.", "content": {"application/json": {"schema": reference(&response)}}}},
    })
}

fn jobs(schemas: &mut Schemas, problem: &Value) -> [(String, Value); 3] {
    let [job, list] = [schemas.add::<JobView>(), schemas.add::<JobList>()]
        .map(|name| json!({"application/json": {"schema": reference(&name)}}));
    let refusal = |description| json!({"description": description, "content": problem});
    let method = |name, summary, parameters: &[Value], content: &Value| {
        json!({"tags": ["jobs"], "operationId": name, "summary": summary, "parameters": parameters, "responses": {
            "200": {"description": summary, "content": content},
            "400": refusal("The query cannot be used."),
            "401": refusal("The service has keys, and the request has none of them."),
            "404": refusal("There is no such job for this key, or it has expired or been freed."),
            "503": refusal("The store of jobs cannot be used just now."),
        }})
    };
    let query = |name, schema: Value, description| json!({"name": name, "in": "query", "description": description, "schema": schema});
    let limit = json!({"type": "integer", "minimum": 1, "maximum": 1000, "default": 100});
    let limit = query("limit", limit, "The most jobs to list.");
    let after = query("after", json!({"type": "string"}), "The `next` of the page before.");
    let flag = |name, default: bool, description| {
        query(name, json!({"type": "boolean", "default": default}), description)
    };
    let has_result =
        flag("result", true, "Whether a job that has succeeded comes with its result.");
    let free = flag("free", false, "Whether to remove the job and its result too.");
    let id = json!([{"name": "id", "in": "path", "required": true, "schema": {"type": "string"}}]);
    let summary = "What the job's request would have got if it had waited, as a stream";
    let mut result = method("get_job_result", summary, &[], &any_format(json!({})));
    result["responses"]["409"] = refusal("The job has not finished, or was cancelled.");
    for status in ["413", "422", "500", "504"] {
        result["responses"][status] = refusal("The job failed with this problem.");
    }
    let list = method("list_jobs", "The caller's jobs, newest first", &[limit, after], &list);
    let get = method(
        "get_job",
        "A job's progress, and then its result",
        std::slice::from_ref(&has_result),
        &job,
    );
    let cancel =
        method("cancel_job", "Cancel a job, unless it has finished", &[has_result, free], &job);
    [
        ("/v1/jobs".into(), json!({"get": list})),
        ("/v1/jobs/{id}".into(), json!({"parameters": id, "get": get, "delete": cancel})),
        ("/v1/jobs/{id}/result".into(), json!({"parameters": id, "get": result})),
    ]
}

/// The request as one part, and a file for any of its lists.
fn form(endpoint: &Endpoint) -> Value {
    let mut parts = json!({"request": {"type": "string", "description": "The JSON request, without the lists that come as files."}});
    for list in endpoint.lists() {
        parts[&list] = json!({"type": "string", "format": "binary", "description": format!("A CSV file or a workbook for `{list}`.")});
    }
    json!({"type": "object", "properties": parts})
}

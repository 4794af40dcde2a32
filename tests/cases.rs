//! Runs every reference case in `tests/cases/` through the router, as one named test each.
//! `tests/cases/README.md` describes the files.

#[path = "service/wire.rs"]
#[expect(dead_code, reason = "the cases need only its form")]
mod wire;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use libtest_mimic::{Arguments, Failed, Trial};
use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::runtime::Runtime;
use tower::ServiceExt;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
static ROUTER: LazyLock<Router> = LazyLock::new(|| sklar::router(&sklar::Config::default()));

#[derive(Deserialize)]
struct Case {
    name: String,
    route: String,
    request: Value,
    #[serde(default)]
    files: Map<String, Value>,
    status: Option<u16>,
    or_refused: Option<String>,
    expect: Vec<Check>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Check {
    pointer: String,
    value: Option<f64>,
    abs: Option<f64>,
    rel: Option<f64>,
    min: Option<f64>,
    max: Option<f64>,
    covered: Option<f64>,
    count: Option<usize>,
    contains: Option<String>,
    lacks: Option<String>,
    #[serde(default, deserialize_with = "even_if_null")]
    equals: Option<Value>,
}

fn even_if_null<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(field).map(Some)
}

fn follow<'a>(root: &'a Value, pointer: &str) -> Option<&'a Value> {
    pointer.split('/').skip(1).try_fold(root, |node, step| match node {
        Value::Array(items) if step == "-1" => items.last(),
        Value::Array(items) if step.contains('=') => {
            items.iter().find(|item| step.split(',').all(|pair| has(item, pair)))
        }
        _ => node.pointer(&format!("/{step}")),
    })
}

/// Whether an item is as `key=text` says.
fn has(item: &Value, pair: &str) -> bool {
    let (key, text) = pair.split_once('=').unwrap();
    let found = item.pointer(&format!("/{}", key.replace('.', "/")));
    found
        .is_some_and(|found| found == text || text.parse().is_ok_and(|number: f64| found == number))
}

impl Check {
    fn run(&self, response: &Value) -> Result<(), String> {
        let require = |holds: bool, fault: String| if holds { Ok(()) } else { Err(fault) };
        let found = follow(response, &self.pointer).ok_or("is missing")?;
        if let Some(expected) = &self.equals {
            return require(found == expected, format!("is {found}, expected {expected}"));
        }
        if let Some(count) = self.count {
            let own = found.as_array().ok_or("is not a list")?.len();
            return require(own == count, format!("has {own} items, expected {count}"));
        }
        if let Some(text) = &self.contains {
            return require(found.to_string().contains(text), format!("lacks {text}: {found}"));
        }
        if let Some(text) = &self.lacks {
            return require(
                !found.to_string().contains(&text.replace(": ", ":")),
                format!("has {text}"),
            );
        }
        let found = found.as_f64().ok_or("is not a number")?;
        let range = self.min.unwrap_or(f64::NEG_INFINITY)..=self.max.unwrap_or(f64::INFINITY);
        require(range.contains(&found), format!("is {found}, outside {range:?}"))?;
        let Some(expected) = self.value else { return Ok(()) };
        let miss = (found - expected).abs();
        let tolerance = self.abs.unwrap_or(0.0) + self.rel.unwrap_or(0.0) * expected.abs();
        require(miss <= tolerance, format!("is {found}, expected {expected}"))?;
        let Some(uncertainty) = self.covered else { return Ok(()) };
        let (parent, _) = self.pointer.rsplit_once('/').ok_or("has no parent")?;
        let error = follow(response, &format!("{parent}/error")).ok_or("has no error")?;
        let deviations = if error["type"] == "standard_error" { 4.0 } else { 1.0 };
        let reported = deviations * error["value"].as_f64().ok_or("has no error value")?
            + error["bias"].as_f64().unwrap_or(0.0);
        require(miss <= reported + uncertainty, format!("is off by {miss:e} but reports {error}"))
    }
}

impl Case {
    fn http_request(&self) -> Request<Body> {
        if self.files.is_empty() {
            return Request::post(&self.route).body(self.request.to_string().into()).unwrap();
        }
        let mut form = wire::Form::of(&self.request);
        for (list, paths) in &self.files {
            for path in paths.as_array().map_or(std::slice::from_ref(paths), Vec::as_slice) {
                form =
                    form.with(list, std::fs::read(folder().join(path.as_str().unwrap())).unwrap());
            }
        }
        form.request(&self.route, "application/json")
    }

    async fn run(self) -> Result<(), Failed> {
        let response = ROUTER.clone().oneshot(self.http_request()).await?;
        let status = response.status();
        let body: Value =
            serde_json::from_slice(&to_bytes(response.into_body(), usize::MAX).await?)?;
        // The list of headers that follows the cause names every column.
        let cause = body["detail"].as_str().and_then(|detail| detail.split(". The headers").next());
        let names = |word: &String| {
            cause.is_some_and(|cause| cause.to_lowercase().contains(&word.to_lowercase()))
        };
        if status == 422 && self.or_refused.as_ref().is_some_and(names) {
            return Ok(());
        }
        if status != self.status.unwrap_or(200) {
            return Err(format!("status {status}: {body}").into());
        }
        let fault = |check: &Check| Some(format!("{} {}", check.pointer, check.run(&body).err()?));
        let faults: Vec<String> = self.expect.iter().filter_map(fault).collect();
        if faults.is_empty() { Ok(()) } else { Err(faults.join("\n").into()) }
    }
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")
}

fn main() {
    let mut trials = Vec::new();
    for entry in folder().read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "json") {
            let cases: Vec<Case> = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
            for case in cases {
                let name = format!("{}::{}", path.file_stem().unwrap().display(), case.name);
                trials.push(Trial::test(name, move || RUNTIME.block_on(case.run())));
            }
        }
    }
    assert!(!trials.is_empty(), "no case was found");
    trials.sort_by(|a, b| a.name().cmp(b.name()));
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

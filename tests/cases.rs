//! Runs every reference case in `tests/cases/` through the router, as one named test each.
//! `tests/cases/README.md` describes the files.

use std::path::Path;
use std::sync::LazyLock;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use libtest_mimic::{Arguments, Failed, Trial};
use serde::Deserialize;
use serde_json::Value;
use tokio::runtime::Runtime;
use tower::ServiceExt;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
static ROUTER: LazyLock<Router> = LazyLock::new(|| sklar::router(&sklar::Config::default()));

#[derive(Deserialize)]
struct Case {
    name: String,
    route: String,
    request: Value,
    status: Option<u16>,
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
    #[serde(default, deserialize_with = "even_if_null")]
    equals: Option<Value>,
}

fn even_if_null<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(field).map(Some)
}

fn follow<'a>(root: &'a Value, pointer: &str) -> Option<&'a Value> {
    pointer.split('/').skip(1).try_fold(root, |node, step| match (node, step.split_once('=')) {
        (Value::Array(items), None) if step == "-1" => items.last(),
        (Value::Array(items), Some((key, text))) => {
            let key = format!("/{}", key.replace('.', "/"));
            items.iter().find(|item| item.pointer(&key).is_some_and(|found| found == text))
        }
        _ => node.pointer(&format!("/{step}")),
    })
}

impl Check {
    fn run(&self, response: &Value) -> Result<(), String> {
        let require = |holds: bool, fault: String| if holds { Ok(()) } else { Err(fault) };
        let found = follow(response, &self.pointer).ok_or("is missing")?;
        if let Some(expected) = &self.equals {
            return require(found == expected, format!("is {found}, expected {expected}"));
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
        let reported = deviations * error["value"].as_f64().ok_or("has no error value")?;
        require(miss <= reported + uncertainty, format!("is off by {miss:e} but reports {error}"))
    }
}

impl Case {
    async fn run(self) -> Result<(), Failed> {
        let request = Request::post(&self.route).body(Body::from(self.request.to_string()))?;
        let response = ROUTER.clone().oneshot(request).await?;
        let status = response.status();
        let body: Value =
            serde_json::from_slice(&to_bytes(response.into_body(), usize::MAX).await?)?;
        if status != self.status.unwrap_or(200) {
            return Err(format!("status {status}: {body}").into());
        }
        let fault = |check: &Check| Some(format!("{} {}", check.pointer, check.run(&body).err()?));
        let faults: Vec<String> = self.expect.iter().filter_map(fault).collect();
        if faults.is_empty() { Ok(()) } else { Err(faults.join("\n").into()) }
    }
}

fn main() {
    let mut trials = Vec::new();
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").read_dir().unwrap() {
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

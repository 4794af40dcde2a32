//! Asking the service, and reading its answers.

#![allow(dead_code, reason = "each suite uses a part")]

pub mod books;
pub mod dice;
pub mod inputs;
pub mod requests;

use std::path::{Path, PathBuf};

use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn example(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(project_file(&format!("examples/{name}.json"))).unwrap())
        .unwrap()
}

/// The files below a folder of the project that end so, in order, each with its path from there and its text.
pub fn files(folder: &str, ending: &str) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for entry in project_file(folder).read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            let below = files(&format!("{folder}/{name}"), ending).into_iter();
            found.extend(below.map(|(path, text)| (format!("{name}/{path}"), text)));
        } else if name.ends_with(ending) {
            found.push((name, std::fs::read_to_string(entry.path()).unwrap()));
        }
    }
    found.sort();
    found
}

/// The README and the pages of `docs/`, by their paths from the top.
pub fn manual() -> Vec<(String, String)> {
    let pages = files("docs", ".md").into_iter().map(|(name, text)| (format!("docs/{name}"), text));
    pages.chain([("README.md".into(), include_str!("../../README.md").into())]).collect()
}

/// Every request in `examples/`, with the operation that its folder names.
pub fn examples() -> Vec<(String, Value)> {
    let read = |(path, text): (String, String)| {
        (path.rsplit_once('/').unwrap().0.to_owned(), serde_json::from_str(&text).unwrap())
    };
    files("examples", ".json").into_iter().map(read).collect()
}

/// The examples, with few particles where the default would take seconds.
pub fn light_examples() -> Vec<(String, Value)> {
    let lighter = |(route, mut request): (String, Value)| {
        if route.ends_with("local-correlation") {
            request = and(&request, json!({"particles": 512, "paths": 1024, "steps_per_year": 4}));
            request.as_object_mut().unwrap().remove("bounds");
        }
        (route, request)
    };
    examples().into_iter().map(lighter).collect()
}

/// The pointer to every part of a value, looking into only the first `most` items of a list.
pub fn parts(value: &Value, most: usize) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Array(items) => (0..most).map(|i| i.to_string()).zip(items).collect(),
        Value::Object(fields) => fields.iter().map(|(key, field)| (key.clone(), field)).collect(),
        _ => vec![],
    };
    let below = |(step, child)| {
        parts(child, most)
            .into_iter()
            .chain([String::new()])
            .map(move |rest| format!("/{step}{rest}"))
    };
    children.into_iter().flat_map(below).collect()
}

pub fn try_ask(path: &str, request: &Value) -> Result<Value, sklar::Problem> {
    Ok(serde_json::from_slice(&sklar::run(path, request.to_string().as_bytes())?).unwrap())
}

#[track_caller]
pub fn ask(path: &str, request: &Value) -> Value {
    match try_ask(path, request) {
        Ok(answer) => answer,
        Err(problem) => panic!("{problem}\n{request}"),
    }
}

/// Whether it is a 422 that names a field for each fault.
pub fn is_pointed(problem: &sklar::Problem) -> bool {
    problem.status == 422
        && !problem.errors.is_empty()
        && problem.errors.iter().all(|fault| !fault.pointer.is_empty())
}

/// The pointer and the detail of each fault of an invalid request.
#[track_caller]
pub fn faults(path: &str, request: &Value) -> Vec<(String, String)> {
    let problem =
        sklar::run(path, request.to_string().as_bytes()).map(String::from_utf8).unwrap_err();
    assert_eq!(problem.status, 422, "{problem}");
    problem.errors.into_iter().map(|fault| (fault.pointer, fault.detail)).collect()
}

#[track_caller]
pub fn pointers(path: &str, request: &Value) -> Vec<String> {
    faults(path, request).into_iter().map(|(pointer, _)| pointer).collect()
}

/// A copy of a request with the field at `pointer` set, whether or not it was there.
pub fn with(request: &Value, pointer: &str, value: Value) -> Value {
    let mut request = request.clone();
    let (parent, last) = pointer.rsplit_once('/').unwrap();
    match request.pointer_mut(parent).unwrap() {
        Value::Array(items) => items[last.parse::<usize>().unwrap()] = value,
        object => object[last] = value,
    }
    request
}

/// A copy of an object with more fields.
pub fn and(request: &Value, fields: Value) -> Value {
    let add = |request: Value, (name, value): (&String, &Value)| {
        with(&request, &format!("/{name}"), value.clone())
    };
    fields.as_object().unwrap().iter().fold(request.clone(), add)
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
pub fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// The price and the error of each result.
pub fn prices(answer: &Value) -> Vec<(f64, f64)> {
    items(&answer["results"])
        .iter()
        .map(|result| (number(&result["price"]), number(&result["error"]["value"])))
        .collect()
}

/// How far a result may be from the exact price: its error, or four standard errors, and its bias.
pub fn reach(result: &Value) -> f64 {
    let error = &result["error"];
    let deviations = if error["type"] == "standard_error" { 4.0 } else { 1.0 };
    deviations * number(&error["value"]) + error["bias"].as_f64().unwrap_or(0.0)
}

pub fn warnings(answer: &Value) -> Vec<&str> {
    items(&answer["warnings"]).iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance:e} of {expected}"
    );
}

fn setting(name: &str) -> Option<u32> {
    std::env::var(name).ok().map(|text| text.parse().expect(name))
}

/// `TEST_SCALE` asks for so many times the cases.
pub fn scale() -> u32 {
    setting("TEST_SCALE").unwrap_or(1)
}

/// The same cases on every run, unless `TEST_SEED` asks for others.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases: cases * scale(),
        rng_seed: RngSeed::Fixed(setting("TEST_SEED").unwrap_or(2009).into()),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    }
}

/// The normal distribution function, from another library than the service's.
pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

/// Undiscounted. `sign` is 1 for a call and -1 for a put.
pub fn black(sign: f64, forward: f64, strike: f64, deviation: f64) -> f64 {
    if strike <= 0.0 || deviation == 0.0 {
        return (sign * (forward - strike)).max(0.0);
    }
    let d = (forward / strike).ln() / deviation + 0.5 * deviation;
    sign * (forward * normal_cdf(sign * d) - strike * normal_cdf(sign * (d - deviation)))
}

pub fn lognormal(spot: f64, volatility: f64) -> Value {
    json!({"spot": spot, "model": {"type": "black_scholes", "volatility": volatility}})
}

pub fn trade(kind: &str, option: &str, strike: f64, expiry: f64) -> Value {
    json!({"type": kind, "option": option, "strike": strike, "expiry": expiry})
}

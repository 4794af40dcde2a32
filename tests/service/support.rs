//! Asking the service, and reading its answers.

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

#[track_caller]
pub fn ask(path: &str, request: &Value) -> Value {
    match sklar::run(path, request.to_string().as_bytes()) {
        Ok(answer) => serde_json::from_slice(&answer).unwrap(),
        Err(problem) => panic!("{problem}\n{request}"),
    }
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

/// The same cases on every run. `PROPTEST_CASES` asks for more.
pub fn seeded(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |more| more.parse().unwrap());
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2009),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    }
}

/// The normal distribution function, from another library than the service's.
pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

pub fn lognormal(spot: f64, volatility: f64) -> Value {
    json!({"spot": spot, "model": {"type": "black_scholes", "volatility": volatility}})
}

pub fn trade(kind: &str, option: &str, strike: f64, expiry: f64) -> Value {
    json!({"type": kind, "option": option, "strike": strike, "expiry": expiry})
}

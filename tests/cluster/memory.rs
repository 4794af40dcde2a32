//! `--max-memory` holds on every route, and stopped work really stops.
#![cfg(target_os = "linux")]

use serde_json::{Value, json};

use crate::harness::*;
use crate::support::{and, example, examples, items, lognormal};

fn floors() -> Value {
    let floor =
        json!({"type": "floor", "start": 0.25, "maturity": 40.25, "frequency": 4, "strike": 0.01});
    and(&example("price/rates/wishart"), json!({"trades": vec![floor; 12_000]}))
}

fn wide_surface() -> Value {
    let strikes = Vec::from_iter(65..135);
    let slice = |place| json!({"expiry": 0.02 * f64::from(place), "strikes": strikes, "volatilities": vec![0.2; 70]});
    let model = json!({"type": "surface", "slices": Value::from_iter((1..=220).map(slice))});
    and(&small_price(), json!({"asset": {"spot": 100, "model": model}}))
}

#[track_caller]
fn assert_too_large(server: &Sklar, route: &str, request: &Value) -> Value {
    let response = server.post(route, &[], request);
    assert_eq!(response.status(), 413, "{route}: {:.300}", response.body());
    let fault = json_of(&response)["errors"][0].take();
    assert!(fault["detail"].as_str().unwrap().contains("--max-memory"), "{fault}");
    fault
}

#[test]
fn long_floors_and_a_wide_surface_are_refused() {
    let server = Sklar::serve(&["--max-memory=64MiB", "--deadline=1e6"]);
    assert_too_large(&server, "price/rates", &floors());
    let fault = assert_too_large(&server, "price/vanilla", &wide_surface());
    assert_eq!(fault["pointer"], "/asset/model/slices");
    let job = server.finished(&server.submit("price/rates", &floors()));
    assert_eq!(job["problem"]["status"], 413);
    assert!(megabytes(&server, "VmHWM") < 250.0);
    assert_eq!(server.post("price/vanilla", &[], &small_price()).status(), 200);
}

#[test]
fn memory_that_no_estimate_foresaw_stops_the_request_here_and_in_a_terminal() {
    // A cap is a short text, and becomes a long list of periods while it is checked.
    let cap = json!({"type": "cap", "start": 1, "maturity": 7, "frequency": 365, "strike": 0.01});
    let request = and(&example("price/rates/wishart"), json!({"trades": vec![cap; 1000]}));
    let server = Sklar::serve(&["--max-memory=8MiB", "--deadline=1e6"]);
    let fault = assert_too_large(&server, "price/rates", &request);
    assert!(fault["detail"].as_str().unwrap().starts_with("needs more memory"), "{fault}");
    assert_eq!(run(&["price/rates", "--max-memory=8MiB"], &request)["errors"][0], fault);
}

/// Repeats each list of trades or quotes, and multiplies each count of draws.
fn ten_times(value: &Value) -> Value {
    // A curve has one quote for each node.
    let is_curve = value.pointer("/quotes/0/rate").is_some();
    let field = |(name, field): (&String, &Value)| {
        let larger = match name.as_str() {
            "trades" | "quotes" | "observations" if field.is_array() && !is_curve => {
                items(field).iter().cycle().take(10 * items(field).len()).cloned().collect()
            }
            "paths" | "particles" | "samples" | "points" => {
                field.as_f64().map_or(field.clone(), |count| json!(10.0 * count))
            }
            _ => ten_times(field),
        };
        (name.clone(), larger)
    };
    match value {
        Value::Array(items) => items.iter().map(ten_times).collect(),
        Value::Object(fields) => fields.iter().map(field).collect(),
        other => other.clone(),
    }
}

#[test]
fn every_operation_at_ten_times_its_size_is_refused_or_stays_near_a_small_limit() {
    const LIMIT: f64 = 4.0;
    let mut refused = 0;
    for (route, request) in examples() {
        let server = Sklar::serve(&["--threads=2", &format!("--max-memory={LIMIT}MB")]);
        // The program's own pages do not count, nor its schemas, stacks and reserves, which any first request needs.
        let peak = || megabytes(&server, "VmHWM") - megabytes(&server, "RssFile");
        assert_eq!(server.post("price/vanilla", &[], &small_price()).status(), 200);
        let idle = peak();
        // Memory is taken at the start of a calculation, so a long one need not finish.
        let response = server.post(&route, &[("sklar-deadline", "1")], &ten_times(&request));
        let status = response.status().as_u16();
        assert!([200, 413, 504].contains(&status), "{route}: {}", response.body());
        refused += usize::from(status == 413);
        let growth = peak() - idle;
        assert!(status == 413 || growth < 2.0 * LIMIT, "{route} took {growth} MB");
    }
    assert!(refused > 0);
}

/// The processor time that the process has used, which a busy machine does not stretch.
fn seconds_of_work(server: &Sklar) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", server.process.0.id())).unwrap();
    let ticks = stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap());
    ticks.sum::<f64>() / 100.0
}

#[test]
fn a_cva_of_many_americans_does_little_work_after_its_deadline() {
    let american = |place| json!({"type": "american", "option": "put", "strike": 80.0 + f64::from(place) / 200.0, "expiry": 1});
    let trades = Value::from_iter((0..8000).map(american));
    let request = and(&cva(1e4, 1), json!({"assets": [lognormal(100.0, 0.3)], "trades": trades}));
    let server = Sklar::serve(&["--deadline=1e6", "--threads=2", "--log=warn"]);
    assert_eq!(server.post("cva", &[("sklar-deadline", "1")], &request).status(), 504);
    let at_deadline = seconds_of_work(&server);
    server.until_metric("sklar_running", 0.0);
    // Making all their meshes takes over 10 s.
    assert!(seconds_of_work(&server) - at_deadline < 1.0);
}

//! Every field of every example, replaced in turn with an extreme or ill-typed value.

use std::time::Instant;

use serde_json::{Value, json};

use crate::harness::*;
use crate::support::{examples, items, light_examples, parts, scale, with};

/// Each request must end by itself within the first, and the server must stay within the second.
const SECONDS: &str = "60";
const MEMORY: u64 = 2 << 30;

fn values_for(value: &Value, extremes: &Value) -> Vec<Value> {
    let ill_typed = json!([null, true, "", "x", [], [[]], {}]);
    let mut values = [items(extremes), items(&ill_typed)].concat();
    match value {
        Value::Array(items) if !items.is_empty() => {
            values.extend([
                json!([items[0]]),
                json!([items[0], items[0]]),
                items.iter().rev().cloned().collect(),
            ]);
        }
        Value::String(_) => {
            values.extend(["0D", "200Y", "1e999Y", "9999-12-31", "\u{0}<é>"].map(Value::from))
        }
        _ => {}
    }
    values
}

/// The name of a null, but for those that a status or a warning explains.
fn lost_number<'a>(value: &'a Value, name: &'a str) -> Option<&'a str> {
    let implied = ["correlation", "kendall_tau", "copula", "volatility", "implied_correlation"];
    match value {
        Value::Null => Some(name).filter(|name| !implied.contains(name)),
        Value::Array(items) => items.iter().find_map(|item| lost_number(item, name)),
        Value::Object(fields) => fields.iter().find_map(|(name, field)| lost_number(field, name)),
        _ => None,
    }
}

/// What is wrong with the reply to one request.
fn fault(sklar: &Sklar, route: &str, request: &Value) -> Option<String> {
    let response = sklar.post(route, &[], request);
    let body = json_of(&response);
    let is_pointed = || {
        let faults = items(&body["errors"]);
        !faults.is_empty() && faults.iter().all(|fault| fault["pointer"] != "")
    };
    match response.status().as_u16() {
        200 => lost_number(&body, "").map(|name| format!("`{name}` is null")),
        413 | 422 if is_pointed() => None,
        _ => Some(body.to_string()),
    }
}

fn try_every_field(extremes: &Value) -> Sklar {
    let sklar = Sklar::serve(&[
        "--log",
        "warn",
        "--deadline",
        SECONDS,
        "--max-memory",
        &MEMORY.to_string(),
    ]);
    let (mut faults, mut count, mut slowest) = (Vec::new(), 0, (0.0, String::new()));
    for ((route, full), (_, light)) in examples().into_iter().zip(light_examples()) {
        for pointer in parts(&light, 2) {
            // A huge count is tried beside the other counts as they usually are.
            let is_count = full.pointer(&pointer) != light.pointer(&pointer);
            for value in values_for(light.pointer(&pointer).unwrap(), extremes) {
                let request = if is_count && value.as_f64() > Some(1e6) { &full } else { &light };
                let (start, about) = (Instant::now(), format!("{route} with {pointer} = {value}"));
                let fault = fault(&sklar, &route, &with(request, &pointer, value));
                faults.extend(fault.map(|fault| format!("{about}: {fault}")));
                let seconds = start.elapsed().as_secs_f64();
                if seconds > slowest.0 {
                    slowest = (seconds, about);
                }
                count += 1;
            }
        }
    }
    println!("{count} requests; the slowest took {:.1} s: {}", slowest.0, slowest.1);
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(!sklar.log().contains("panicked"), "{}", sklar.log());
    sklar
}

/// With a `TEST_SCALE` it also tries values that are valid but dear.
#[test]
fn any_field_can_be_absurd_and_is_answered_or_pointed_at() {
    if scale() == 1 {
        try_every_field(&json!([0, -1, 5e-324, 1e-20, 1e20, -1e308]));
        return;
    }
    let extremes = json!([
        0,
        -1,
        -1e9,
        5e-324,
        1e-300,
        1e-12,
        1e-6,
        0.999999999,
        1,
        5,
        100,
        1e4,
        1e6,
        1e9,
        1e15,
        u64::MAX,
        1e30,
        1e308
    ]);
    let peak = megabytes(&try_every_field(&extremes), "VmHWM");
    println!("the server's peak memory was {peak:.0} MB");
    assert!(1e6 * peak < MEMORY as f64);
}

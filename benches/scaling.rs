//! How time and memory follow the size of a request, and how time follows the number of threads. Each
//! measurement has a server of its own on loopback. It needs Linux. An argument picks rows by name.

mod support;

use serde_json::{Value, json};
use support::*;

/// An example, what grows in it, and the usual size of that.
const GROWTH: &[(&str, &str, usize)] = &[
    ("price/vanilla/heston", "trades", 1000),
    ("price/vanilla/surface", "trades", 1000),
    ("price/two-asset/wfc-bac", "trades", 200),
    ("price/two-asset/monte-carlo", "method/paths", 1_000_000),
    ("price/quanto/gold-in-euros", "trades", 100),
    ("price/cms-spread/10y-2y", "trades", 200),
    ("price/basket/variance-gamma", "trades", 100),
    ("price/basket/variance-gamma", "assets", 40),
    ("price/local-correlation/ten-stocks", "particles", 50_000),
    ("price/local-correlation/ten-stocks", "paths", 100_000),
    ("price/local-correlation/ten-stocks", "assets", 10),
    ("price/path-dependent/heston", "trades", 20),
    ("price/rates/wishart", "trades", 100),
    ("price/rates/cms-spread", "method/paths", 100_000),
    ("cva/heston", "trades", 30),
    ("cva/heston", "simulation/paths", 100_000),
    ("cva/swaps", "trades", 100),
    ("portfolio/two-currencies", "trades", 1000),
    ("calibrate/smile/three-expiries", "quotes", 105),
    ("calibrate/copula/simulated-prices", "observations", 2500),
    ("calibrate/basket/two-stocks", "assets", 10),
    ("calibrate/local-correlation/fx-triangle", "particles", 50_000),
    ("calibrate/rates/caplet-smile", "quotes", 12),
    ("calibrate/credit/rising", "cds", 10),
    ("implied/volatility/bac", "quotes", 1000),
    ("implied/local-volatility/svi", "horizon", 1),
    ("implied/correlation/two-asset/wfc-bac", "trades", 50),
    ("implied/correlation/quanto/gold-in-euros", "trades", 20),
    ("implied/correlation/cms-spread/10y-2y", "trades", 50),
    ("implied/correlation/basket/smile", "trades", 20),
    ("implied/correlation/basket/smile", "assets", 20),
    ("implied/correlation/index/three-stocks", "assets", 50),
    ("distribution/clayton", "samples", 1000),
];

fn main() {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    for &(name, part, usual) in GROWTH.iter().filter(|(name, ..)| name.contains(&filter)) {
        let [(time, memory), (tenfold_time, tenfold_memory)] = [usual, 10 * usual].map(|size| {
            let (route, request) = grown(name, part, size);
            let server = &Sklar::serve(&["--deadline=600"]);
            let at_rest = megabytes(server, "VmRSS");
            let (first, peak) = (seconds(server, route, &request), megabytes(server, "VmHWM"));
            let again = (0..3).filter(|_| first < 3.0).map(|_| seconds(server, route, &request));
            (1e3 * again.fold(first, f64::min), peak - at_rest)
        });
        println!(
            "{name}, {usual} {part} and ten times that: {time:.1} and {tenfold_time:.1} ms, {:.1} times; {memory:.0} and {tenfold_memory:.0} MB",
            tenfold_time / time
        );
    }
    let mut three_factors = example("cva/netting-set", Value::Null).1;
    let put = json!({"type": "american", "option": "put", "strike": 100, "expiry": 2});
    let grid = json!({
        "rate": null, "short_rate": three_factors["short_rate"].take(), "asset": three_factors["assets"][0].take(),
        "trades": [put], "grid": {"spot": 128, "variance": 48, "rate": 24, "time": 64},
    });
    for (name, changes) in [
        ("price/two-asset/monte-carlo", json!({"method": {"type": "monte_carlo", "paths": 4e6}})),
        ("cva/heston", json!({"simulation": {"paths": 2e5, "dates": 50}, "grid": null})),
        (
            "price/local-correlation/ten-stocks",
            json!({"particles": 4e4, "paths": 2e4, "steps_per_year": 25}),
        ),
        ("price/path-dependent/heston", grid),
    ] {
        if format!("threads {name}").contains(&filter) {
            two_threads(name, changes);
        }
    }
}

fn seconds(server: &Sklar, route: &str, request: &Value) -> f64 {
    let body = request.to_string();
    let (response, time) = timed(|| server.call("POST", &format!("/v1/{route}"), &[], &body));
    assert_eq!(response.status(), 200, "{route}: {}", response.body());
    time.as_secs_f64()
}

/// Beside the gain of two single-thread servers that share nothing, which is all that the machine has to give.
fn two_threads(name: &str, changes: Value) {
    let (route, request) = example(name, changes);
    let [one, other, two] =
        ["--threads=1", "--threads=1", "--threads=2"].map(|flag| Sklar::serve(&[flag]));
    let time = |server: &Sklar| seconds(server, route, &request);
    let turn = |_| {
        let together = std::thread::scope(|scope| {
            let other = scope.spawn(|| time(&other));
            0.25 * (time(&one) + other.join().unwrap())
        });
        let alone = time(&one);
        [alone / time(&two), alone / together]
    };
    let turns = Vec::from_iter((0..15).map(turn));
    let [gain, most] = [0, 1].map(|column| {
        let mut gains = Vec::from_iter(turns.iter().map(|turn| turn[column]));
        *gains.select_nth_unstable_by(turns.len() / 2, f64::total_cmp).1
    });
    println!("{name}: two threads gain {gain:.2}, and two processes {most:.2}");
}

/// Sets a number, or repeats the items of a list with small changes.
fn grown<'a>(name: &'a str, part: &str, size: usize) -> (&'a str, Value) {
    let (route, mut request) = example(name, Value::Null);
    let place = part.split('/').fold(&mut request, |value, field| &mut value[field]);
    *place = match place.as_array() {
        Some(items) => (0..size).map(|i| varied(items, part, i, size)).collect(),
        None => json!(size),
    };
    (route, request)
}

fn varied(items: &[Value], list: &str, index: usize, count: usize) -> Value {
    let (mut item, nudge) =
        (items[index % items.len()].clone(), 1.0 + 1e-3 * (0.618 * index as f64).fract());
    let mut scale = |pointer: &str, factor: f64| {
        if let Some(number) = item.pointer_mut(pointer) {
            *number = json!(number.as_f64().unwrap() * factor);
        }
    };
    for pointer in ["/strike", "/trade/strike", "/fixed_rate", "/volatility", "/0"] {
        scale(pointer, nudge);
    }
    scale("/1", 1.0 + 1e-3 * (0.414 * index as f64).fract());
    scale("/weight", items.len() as f64 / count as f64);
    match list {
        "assets" => item["name"] = json!(format!("stock {index}")),
        "cds" => item = json!({"tenor": 0.25 * (index + 1) as f64, "spread": 0.01 * nudge}),
        _ => {}
    }
    item
}

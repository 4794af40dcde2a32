//! A server of its own on loopback, under load that is bounded in count and time. It needs Linux, and
//! `nats-server` on the path.

mod support;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::thread::{available_parallelism, scope, sleep};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use support::*;

const SPELL: Duration = Duration::from_secs(20);

fn main() {
    small_prices_beside_cva();
    ten_times_capacity();
    stopping();
    workers();
}

fn example(name: &str) -> Value {
    support::example(name, Value::Null).1
}

/// Three Heston trades with delta and gamma, on 100,000 paths and 50 dates.
fn netting_set(seed: usize) -> Value {
    let mut request = example("cva/heston");
    request["simulation"] = json!({"paths": 1e5, "dates": 50, "seed": seed});
    (request["sensitivities"], request["grid"]) = (json!(["delta", "gamma"]), Value::Null);
    request
}

fn small_prices_beside_cva() {
    let server = &Sklar::serve(&[]);
    for callers in [0, 2 * available_parallelism().unwrap().get()] {
        let (end, mut times) = (Instant::now() + SPELL / 2, Vec::new());
        scope(|scope| {
            for seed in 0..callers {
                scope.spawn(move || {
                    while Instant::now() < end {
                        assert_eq!(server.post("cva", &[], &netting_set(seed)).status(), 200);
                    }
                });
            }
            let spread = example("price/two-asset/spread");
            while Instant::now() < end {
                let (response, time) = timed(|| server.post("price/two-asset", &[], &spread));
                assert_eq!(response.status(), 200);
                times.push(time);
                sleep(Duration::from_millis(5));
            }
        });
        times.sort();
        let [median, tail, worst] =
            [500, 990, 1000].map(|rank| times[(times.len() - 1) * rank / 1000]);
        println!(
            "{} spreads beside {callers} callers of CVA: median {median:.2?}, 99th percentile {tail:.2?}, worst {worst:.2?}",
            times.len()
        );
    }
}

/// Requests arrive on a schedule, whatever becomes of the earlier ones.
fn ten_times_capacity() {
    let server = &Sklar::serve(&[]);
    let (_, ten) = timed(|| server.post("batch", &[], &batch("cva", (0..10).map(netting_set))));
    let (gap, statuses, mut memory) = (ten / 100, &Mutex::new(BTreeMap::new()), Vec::new());
    scope(|scope| {
        let start = Instant::now();
        for seed in (0..10_000).take_while(|_| start.elapsed() < 2 * SPELL) {
            scope.spawn(move || {
                let status = server.post("cva", &[], &netting_set(seed)).status();
                *statuses.lock().unwrap().entry(status).or_insert(0) += 1;
            });
            if start.elapsed() > SPELL / 4 * (memory.len() as u32 + 1) {
                memory.push(megabytes(server, "VmRSS").round());
            }
            sleep((start + gap * (seed as u32 + 1)).saturating_duration_since(Instant::now()));
        }
    });
    println!(
        "A CVA every {gap:.0?}, ten times capacity: {:?}; MB every 5 s: {memory:?}",
        statuses.lock().unwrap()
    );
}

/// From a 504 to the end of the calculation, at several points of each kind of long work.
fn stopping() {
    let server = &Sklar::serve(&["--deadline=100000"]);
    let many = |name: &str, list: &str, count: usize| {
        let item = |i: usize| {
            let mut item = example(name)[list][0].clone();
            item["expiry"] = json!(0.5 + i as f64 / count as f64);
            item
        };
        json!({list: Value::from_iter((0..count).map(item))})
    };
    let history = (0..1_000_000)
        .map(|i| [1.0, 0.7].map(|pace| (1e4 * (pace * f64::from(i).powi(2)).sin()).round()));
    let american =
        |i| json!({"type": "american", "option": "put", "strike": 80 + i / 200, "expiry": 1});
    let floor =
        json!({"type": "floor", "start": 1, "maturity": 41, "frequency": 4, "strike": 0.01});
    for (name, changes) in [
        (
            "cva/heston",
            json!({"trades": Value::from_iter((0..8000).map(american)), "grid": {"spot": 40, "variance": 8}}),
        ),
        ("price/rates/wishart", json!({"trades": vec![floor; 12_000]})),
        ("cva/heston", json!({"simulation": {"paths": 2e6, "dates": 50}})),
        ("cva/swaps", json!({"simulation": {"paths": 1e6, "dates": 100}})),
        ("price/vanilla/heston", many("price/vanilla/heston", "trades", 100_000)),
        ("price/two-asset/heston-variance-gamma", many("price/two-asset/spread", "trades", 10_000)),
        ("price/two-asset/monte-carlo", json!({"method": {"type": "monte_carlo", "paths": 1e9}})),
        ("price/quanto/gold-in-euros", many("price/quanto/gold-in-euros", "trades", 10_000)),
        ("price/basket/variance-gamma", many("price/basket/variance-gamma", "trades", 10_000)),
        (
            "price/path-dependent/heston",
            json!({"grid": {"spot": 2000, "variance": 1000, "time": 500}}),
        ),
        ("price/local-correlation/ten-stocks", json!({"particles": 1e6, "paths": 1e6})),
        ("price/rates/wishart", many("price/rates/wishart", "trades", 10_000)),
        (
            "calibrate/copula/simulated-prices",
            json!({"input": "returns", "observations": Vec::from_iter(history)}),
        ),
    ] {
        let (route, request) = support::example(name, changes);
        println!(
            "Work on {name} stopped within {:.0?}",
            worst_delay(server, route, "*/*", &request)
        );
    }
    let book = json!({"greeks": true, "trades": many("price/vanilla/heston", "trades", 100_000)["trades"]});
    let (route, mut request) = support::example("price/vanilla/heston", book);
    request["asset"]["model"] = json!({"type": "black_scholes", "volatility": 0.2});
    for accept in [
        "text/csv",
        "image/svg+xml",
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ] {
        println!(
            "Writing {accept} stopped within {:.0?}",
            worst_delay(server, route, accept, &request)
        );
    }
}

fn worst_delay(server: &Sklar, route: &str, accept: &str, request: &Value) -> Duration {
    let delay = |deadline: &str| {
        let headers = [("sklar-deadline", deadline), ("accept", accept)];
        let body = request.to_string();
        let status =
            server.send("POST", &format!("/v1/{route}"), &headers, body.as_bytes()).status();
        assert!([200, 504].contains(&status.as_u16()), "{route}: {status}");
        let wait = || {
            while server.metric("sklar_running") > 0.0 {
                sleep(Duration::from_millis(1))
            }
        };
        timed(wait).1
    };
    ["0.05", "0.1", "0.2", "0.3", "0.5", "0.8", "1.3", "2"].map(delay).into_iter().max().unwrap()
}

fn workers() {
    let nats = Nats::start(&[]);
    let (front, mut workers) = (nats.front(), Vec::new());
    let spreads = |seed: usize| {
        let mut request = example("price/two-asset/spread");
        request["assets"][0]["spot"] = json!(80.0 + seed as f64 / 500.0);
        request
    };
    let batches = [
        ("16 netting sets", batch("cva", (0..16).map(netting_set))),
        ("10,000 single spreads", batch("price/two-asset", (0..10_000).map(spreads))),
    ];
    // In turns, since a shared machine's speed drifts.
    for count in [1, 2].repeat(3) {
        workers.resize_with(count, || nats.worker());
        // A worker that was just killed may still have a request for a ticket open.
        sleep(Duration::from_secs(2));
        for (what, request) in &batches {
            let (job, time) = timed(|| front.finished(&front.submit("batch", request)));
            assert!(
                job["result"]["responses"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .all(|reply| reply["status"] == 200)
            );
            println!("A batch of {what} on {count} single-thread workers: {time:.2?}");
        }
    }
}

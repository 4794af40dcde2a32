//! Whole requests, from JSON to JSON, beside the unit of time; then the server's memory.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use divan::{Bencher, black_box};
use serde_json::{Value, json};

fn main() {
    divan::main();
    match idle_server_memory() {
        Some(memory) => println!("Resident memory of an idle server: {memory}"),
        None => println!("The idle server's memory was not measured: that needs Linux's /proc."),
    }
}

fn idle_server_memory() -> Option<String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sklar"));
    let mut server =
        command.args(["serve", "--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(server.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.id()));
    server.kill().unwrap();
    server.wait().unwrap();
    status.ok()?.lines().find_map(|line| Some(line.strip_prefix("VmRSS:")?.trim().to_owned()))
}

/// An example with some of its fields replaced, answered inside the pool as the server does.
fn answer(bencher: Bencher, route: &str, example: &str, changes: Value) {
    let file = format!("{}/examples/{route}/{example}.json", env!("CARGO_MANIFEST_DIR"));
    let mut request: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    for (field, value) in changes.as_object().unwrap() {
        request[field] = value.clone();
    }
    let body = request.to_string();
    bencher.bench(|| rayon::scope(|_| sklar::run(route, black_box(body.as_bytes())).unwrap()));
}

fn spreads(count: u32) -> Vec<Value> {
    (0..count).map(|i| json!({"type": "spread", "option": "call", "strike": 10.0 + 0.02 * f64::from(i), "expiry": "131D"})).collect()
}

/// One unit: a million `f64::exp` calls over a slice, on one thread.
#[divan::bench]
fn unit_of_time(bencher: Bencher) {
    let values: Vec<f64> = (0..1_000_000).map(|i| f64::from(i) * 1e-5 - 5.0).collect();
    bencher.bench(|| black_box(&values).iter().map(|x| x.exp()).sum::<f64>());
}

#[divan::bench(args = [1, 1000])]
fn spreads_with_two_uvdd_smiles_under_clayton(bencher: Bencher, count: u32) {
    let asset = |spot, volatilities: [f64; 2]| {
        let scenarios = volatilities
            .map(|volatility| json!({"weight": 0.5, "volatility": volatility, "displacement": 45}));
        json!({"spot": spot, "model": {"type": "uvdd", "scenarios": scenarios}})
    };
    let assets = [asset(26.91, [0.15, 0.24]), asset(17.09, [0.11, 0.16])];
    answer(
        bencher,
        "price/two-asset",
        "wfc-bac",
        json!({"assets": assets, "trades": spreads(count), "compare": false}),
    );
}

#[divan::bench(args = ["spread", "wfc-bac", "live-worst-of", "daily-increments", "monte-carlo"], max_time = 1)]
fn price_two_asset(bencher: Bencher, example: &str) {
    answer(bencher, "price/two-asset", example, json!({}));
}

#[divan::bench]
fn price_vanilla(bencher: Bencher) {
    answer(bencher, "price/vanilla", "uvdd", json!({}));
}

#[divan::bench(max_time = 1)]
fn calibrate_smile(bencher: Bencher) {
    answer(bencher, "calibrate/smile", "bac", json!({}));
}

#[divan::bench(args = ["cml", "kendall", "spearman", "ifm", "mle"], max_time = 1)]
fn calibrate_copula(bencher: Bencher, estimator: &str) {
    answer(bencher, "calibrate/copula", "simulated-prices", json!({"estimator": estimator}));
}

#[divan::bench]
fn implied_correlation(bencher: Bencher) {
    answer(bencher, "implied/correlation/two-asset", "wfc-bac", json!({}));
}

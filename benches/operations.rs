//! Whole requests, from JSON to JSON, beside the unit of time; then the server's memory.

#[path = "../tests/support/chain.rs"]
mod chain;
mod support;

use divan::{Bencher, black_box};
use serde_json::{Value, json};
use support::{Sklar, megabytes, timed};

const CHAIN_FAMILIES: [&str; 3] = ["svi", "surface", "heston"];

fn main() {
    divan::main();
    if !cfg!(target_os = "linux") {
        return println!("Memory is not measured without Linux's /proc.");
    }
    let report = |what: &str, request| {
        println!("Peak memory of a server {what}: {}", peak_server_memory(request))
    };
    report("at rest", None);
    let many_paths =
        json!({"simulation": {"paths": 1e6, "dates": 100}, "sensitivities": [], "grid": null});
    for (what, route, example, changes) in [
        (
            "100,000 Heston options and their Greeks",
            "price/vanilla",
            "heston",
            json!({"trades": calls(100_000), "method": null}),
        ),
        ("a basket of 500 stocks", "price/basket", "variance-gamma", index(500)),
        (
            "100 quantos under the perturbed copula",
            "price/quanto",
            "gold-in-euros",
            quantos("perturbed"),
        ),
        (
            "100 stocks and 100,000 particles",
            "price/local-correlation",
            "ten-stocks",
            particles([100, 100_000, 20]),
        ),
        ("a Wishart caplet smile", "price/rates", "wishart", caplet_smile()),
        ("a Wishart calibration", "calibrate/rates", "caplet-smile", rates_quotes()),
        ("100,000 dated swaps and their buckets", "portfolio", "rates", dated_swaps(100_000)),
        ("a CVA of 1,000 swaps", "cva", "swaps", swaps()),
        ("a CVA of 1,000,000 paths on 100 dates", "cva", "heston", many_paths),
    ] {
        let body = request(route, example, changes);
        report(&format!("with {what}"), Some((route, "application/json", body)));
    }
    for family in CHAIN_FAMILIES {
        let body = Some(("calibrate/smile", "application/json", long_chain(family)));
        report(&format!("with 20,000 quotes fitted by {family}"), body);
    }
    for rows in [250_000, 500_000, 1_000_000] {
        let form = Some(("calibrate/copula", "multipart/form-data; boundary=cut", history(rows)));
        report(&format!("with a history of {rows} rows from CSV"), form);
    }
}

/// Prices by the minute, newest first, for the quickest of fits.
fn history(rows: u32) -> String {
    let start = jiff::civil::date(2020, 1, 1).at(0, 0, 0, 0);
    let row = |i: u32| {
        let (time, x) = (start + jiff::SignedDuration::from_mins(i.into()), f64::from(i));
        let first = 100.0 + (x * x).sin();
        format!("{time},{first:.4},{:.4}\n", 0.5 * first + (x * x * 0.7).sin())
    };
    let part = |name: &str| format!("--cut\r\ncontent-disposition: form-data; name={name}\r\n\r\n");
    let (request, file) = (
        json!({"families": ["gaussian"], "estimator": "kendall"}),
        String::from_iter((0..rows).rev().map(row)),
    );
    format!(
        "{}{request}\r\n{}date,a,b\n{file}\r\n--cut--\r\n",
        part("request"),
        part("observations")
    )
}

/// After one request, given as its route, content type and body.
fn peak_server_memory(request: Option<(&str, &str, String)>) -> String {
    let server = Sklar::serve(&[]);
    let ((), time) = timed(|| {
        if let Some((route, kind, body)) = request {
            let answer =
                server.call("POST", &format!("/v1/{route}"), &[("content-type", kind)], &body);
            assert_eq!(answer.status(), 200, "{}", answer.body());
        }
    });
    format!("{:.0} MB, in {time:.2?}", megabytes(&server, "VmHWM"))
}

fn request(route: &str, example: &str, changes: Value) -> String {
    support::example(&format!("{route}/{example}"), changes).1.to_string()
}

/// Times that request inside the pool, as the server runs it.
fn answer(bencher: Bencher, route: &str, example: &str, changes: Value) {
    let body = request(route, example, changes);
    bencher.bench(|| rayon::scope(|_| sklar::run(route, black_box(body.as_bytes())).unwrap()));
}

fn spreads(count: u32) -> Vec<Value> {
    (0..count).map(|i| json!({"type": "spread", "option": "call", "strike": 10.0 + 0.02 * f64::from(i), "expiry": "131D"})).collect()
}

/// Over ten expiries.
fn calls(count: u32) -> Vec<Value> {
    let call = |i: u32| {
        let strike = 70.0 + 60.0 * f64::from(i) / f64::from(count);
        json!({"type": "european", "option": "call", "strike": strike, "expiry": 0.25 * f64::from(1 + i % 10)})
    };
    (0..count).map(call).collect()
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

#[divan::bench(args = ["spread", "wfc-bac", "live-worst-of", "daily-increments", "monte-carlo", "heston-variance-gamma"], max_time = 1)]
fn price_two_asset(bencher: Bencher, example: &str) {
    answer(bencher, "price/two-asset", example, json!({}));
}

#[divan::bench(args = [1, 1000, 100_000], max_time = 1)]
fn heston_calls(bencher: Bencher, count: u32) {
    answer(
        bencher,
        "price/vanilla",
        "heston",
        json!({"trades": calls(count), "method": null, "greeks": false}),
    );
}

#[divan::bench(args = ["uvdd", "surface"])]
fn price_vanilla(bencher: Bencher, example: &str) {
    answer(bencher, "price/vanilla", example, json!({}));
}

#[divan::bench(args = ["uvdd", "heston", "bates", "variance_gamma", "svi", "surface"], max_time = 1)]
fn calibrate_smile(bencher: Bencher, family: &str) {
    answer(bencher, "calibrate/smile", "three-expiries", json!({"family": family}));
}

/// Calls and puts at 250 strikes of 40 expiries, from two days to three years.
fn long_chain(family: &str) -> String {
    let days = |i: f64| (2.0 + i + 1060.0 * (i / 39.0).powf(3.5)).round();
    let expiries = Vec::from_iter((0..40).map(|i| days(f64::from(i)) / 365.0));
    chain::request(family, &chain::quotes(&expiries, 250)).to_string()
}

#[divan::bench(args = CHAIN_FAMILIES, sample_count = 5)]
fn chain_of_20000_quotes(bencher: Bencher, family: &str) {
    let body = long_chain(family);
    let fit = || sklar::run("calibrate/smile", black_box(body.as_bytes())).unwrap();
    bencher.bench(|| rayon::scope(|_| fit()));
}

#[divan::bench(args = ["cml", "kendall", "spearman", "ifm", "mle"], max_time = 1)]
fn calibrate_copula(bencher: Bencher, estimator: &str) {
    answer(bencher, "calibrate/copula", "simulated-prices", json!({"estimator": estimator}));
}

#[divan::bench]
fn implied_correlation(bencher: Bencher) {
    answer(bencher, "implied/correlation/two-asset", "wfc-bac", json!({}));
}

#[divan::bench(args = ["black-scholes", "heston"], max_time = 1)]
fn price_path_dependent(bencher: Bencher, example: &str) {
    answer(bencher, "price/path-dependent", example, json!({"grid": null}));
}

/// Three trades, 100,000 paths, 50 dates and a grid of 200 by 100 by 100.
#[divan::bench(args = [0, 2, 5], sample_count = 7)]
fn cva_with_sensitivities(bencher: Bencher, count: usize) {
    let all = ["delta", "gamma", "vega", "rho", "credit"];
    let (simulation, grid) =
        (json!({"paths": 1e5, "dates": 50}), json!({"spot": 200, "variance": 100, "time": 100}));
    answer(
        bencher,
        "cva",
        "heston",
        json!({"sensitivities": all[..count], "simulation": simulation, "grid": grid}),
    );
}

#[divan::bench(args = [0, 5], sample_count = 7)]
fn cva_of_1000_europeans_with_sensitivities(bencher: Bencher, count: usize) {
    let all = ["delta", "gamma", "vega", "rho", "credit"];
    answer(
        bencher,
        "cva",
        "heston",
        json!({"trades": calls(1000), "sensitivities": all[..count], "simulation": null, "grid": null}),
    );
}

/// So many stocks worth 100 in all, and 20 puts to 1e-5 of that.
fn index(count: u32) -> Value {
    let stock = |i: u32| {
        let [size, risk] = [0.618, 0.414].map(|stride| (f64::from(i) * stride).fract());
        json!({"spot": 50.0 + 100.0 * size, "weight": 1.0 / f64::from(count), "volatility": 0.15 + 0.35 * risk})
    };
    let put =
        |i: u32| json!({"type": "european", "option": "put", "strike": 80 + 2 * i, "expiry": "3M"});
    let method = json!({"type": "convolution", "tolerance": 1e-3});
    json!({"assets": Value::from_iter((0..count).map(stock)), "trades": Value::from_iter((0..20).map(put)), "method": method})
}

#[divan::bench(args = [30, 500], max_time = 2)]
fn basket(bencher: Bencher, count: u32) {
    answer(bencher, "price/basket", "variance-gamma", index(count));
}

#[divan::bench(max_time = 2)]
fn basket_correlation_smile(bencher: Bencher) {
    let mut quoted = index(30);
    for (i, trade) in (0..).zip(quoted["trades"].as_array_mut().unwrap()) {
        trade["volatility"] = json!(0.3 - 0.006 * f64::from(i));
    }
    answer(bencher, "implied/correlation/basket", "smile", quoted);
}

/// 100 strikes, with a Heston smile on each leg.
fn quantos(copula: &str) -> Value {
    let heston = |spot: f64, v0: f64, sigma: f64, rho: f64| json!({"spot": spot, "model": {"type": "heston", "v0": v0, "kappa": 1.5, "theta": v0, "sigma": sigma, "rho": rho}});
    let call =
        |i: u32| json!({"type": "european", "option": "call", "strike": 50 + i, "expiry": 1});
    let dependence = match copula {
        "perturbed" => json!({"type": copula, "rho": 0.5}),
        "student_t" => json!({"type": copula, "rho": 0.5, "dof": 4}),
        _ => json!({"type": copula, "kendall_tau": 0.33}),
    };
    json!({
        "asset": heston(100.0, 0.05, 0.4, -0.5), "fx": heston(1.2, 0.015, 0.2, 0.3),
        "dependence": dependence, "trades": Value::from_iter((0..100).map(call)), "compare": false,
    })
}

#[divan::bench(args = ["gaussian", "student_t", "clayton", "gumbel", "frank", "perturbed"], max_time = 1)]
fn quanto_strikes(bencher: Bencher, copula: &str) {
    answer(bencher, "price/quanto", "gold-in-euros", quantos(copula));
}

#[divan::bench(max_time = 1)]
fn price_cms_spread(bencher: Bencher) {
    answer(bencher, "price/cms-spread", "10y-2y", json!({}));
}

/// Flat stocks under Guyon's index for four years, with as many paths as particles.
fn particles([stocks, particles, steps_per_year]: [u32; 3]) -> Value {
    let model = json!({"type": "black_scholes", "volatility": 0.2});
    let stock = json!({"spot": 100, "weight": 1.0 / f64::from(stocks), "model": model});
    json!({"assets": vec![stock; stocks as usize], "particles": particles, "paths": particles, "steps_per_year": steps_per_year})
}

/// The first is the paper's setting. The others show how time grows with each of the three.
#[divan::bench(
    args = [[10, 4000, 20], [10, 16_000, 20], [10, 64_000, 20], [40, 16_000, 20], [160, 16_000, 20], [10, 16_000, 80], [10, 16_000, 320]],
    sample_count = 5,
)]
fn local_correlation_by_stocks_particles_and_steps(bencher: Bencher, sizes: [u32; 3]) {
    answer(bencher, "price/local-correlation", "ten-stocks", particles(sizes));
}

fn caplet(expiry: f64, strike: f64) -> Value {
    json!({"type": "caplet", "expiry": expiry, "accrual": 0.5, "strike": strike})
}

fn caplet_smile() -> Value {
    json!({"trades": Value::from_iter((0..20).map(|i| caplet(2.0, 0.002 * f64::from(i) - 0.005)))})
}

#[divan::bench]
fn wishart_caplet_smile(bencher: Bencher) {
    answer(bencher, "price/rates", "wishart", caplet_smile());
}

/// Five strikes each of five caplets and five swaptions, quoted by a model far from the start.
fn rates_quotes() -> Value {
    let swaption = |expiry, tenor, strike| json!({"type": "swaption", "side": "payer", "expiry": expiry, "tenor": tenor, "frequency": 1, "strike": strike});
    let pair = |(expiry, tenor): (f64, u32)| {
        (0..5)
            .map(|i| 0.005 * f64::from(i + 1))
            .flat_map(move |strike| [caplet(expiry, strike), swaption(expiry, tenor, strike)])
    };
    let trades: Vec<Value> =
        [(0.5, 2), (1.0, 10), (2.0, 5), (5.0, 5), (10.0, 10)].into_iter().flat_map(pair).collect();
    let mut truth: Value =
        serde_json::from_str(&request("price/rates", "wishart", json!({"trades": trades})))
            .unwrap();
    truth["model"]["x0"] = json!([[1e-4, -3e-5], [-3e-5, 6e-5]]);
    truth["model"]["omega"] = json!([[6e-5, 0], [0, 2e-5]]);
    (truth["model"]["epsilon"], truth["model"]["rho"]) = (json!(0.005), json!([0.3, -0.5]));
    let answer: Value =
        serde_json::from_slice(&sklar::run("price/rates", truth.to_string().as_bytes()).unwrap())
            .unwrap();
    let quote = |(i, trade)| json!({"trade": trade, "normal_volatility": answer["results"][i]["normal_volatility"]});
    json!({"quotes": Value::from_iter(trades.iter().enumerate().map(quote)), "free": null})
}

#[divan::bench(sample_count = 5)]
fn wishart_calibration(bencher: Bencher) {
    answer(bencher, "calibrate/rates", "caplet-smile", rates_quotes());
}

/// Calls and puts at ten expiries, at their European prices and a tenth more, on a stock with dividends.
#[divan::bench(sample_count = 7)]
fn volatilities_of_2000_american_quotes(bencher: Bencher) {
    let mut trades = calls(2000);
    trades
        .iter_mut()
        .filter(|trade| trade["strike"].as_f64() < Some(103.0))
        .for_each(|trade| trade["option"] = json!("put"));
    let dividends = Value::from_iter(
        (0..10).map(|i| json!({"time": 0.1 + 0.25 * f64::from(i), "amount": 0.8})),
    );
    let asset = json!({"spot": 100, "dividends": dividends, "model": {"type": "black_scholes", "volatility": 0.3}});
    let priced = sklar::run(
        "price/vanilla",
        json!({"rate": 0.04, "asset": asset, "trades": trades}).to_string().as_bytes(),
    );
    let priced: Value = serde_json::from_slice(&priced.unwrap()).unwrap();
    let quote = |(i, trade): (usize, &Value)| {
        let price = 1.1 * priced["results"][i]["price"].as_f64().unwrap();
        json!({"expiry": trade["expiry"], "strike": trade["strike"], "option": trade["option"], "exercise": "american", "price": price})
    };
    let quotes = Value::from_iter(trades.iter().enumerate().map(quote));
    answer(
        bencher,
        "implied/volatility",
        "american-chain",
        json!({"dividends": dividends, "implied_forward": false, "quotes": quotes}),
    );
}

/// All running, and no two on the same dates.
fn swaps() -> Value {
    let swap = |i: u32| {
        let (side, maturity) = (
            if i.is_multiple_of(2) { "payer" } else { "receiver" },
            30.0 - 29.5 * (0.618_034 * f64::from(i)).fract(),
        );
        json!({"type": "swap", "side": side, "notional": 1e6, "fixed_rate": 0.03, "maturity": maturity, "frequency": 1 << (i % 3), "current_fixing": 0.025})
    };
    json!({"trades": Value::from_iter((0..1000).map(swap)), "simulation": {"paths": 1e4, "dates": 120}, "buckets": false})
}

/// Swaps of up to 30 years on two curves, which start on any of 300 days.
fn dated_swaps(count: i32) -> Value {
    let swap = |i: i32| {
        let start = jiff::civil::date(2027, 3, 15) + jiff::Span::new().days(i % 300);
        let (side, index) = (
            ["payer", "receiver"][i as usize % 2],
            ["ESTR", "EURIBOR6M", "EURIBOR6M"][i as usize % 3],
        );
        json!({"type": "swap", "side": side, "index": index, "notional": 1e6, "fixed_rate": 0.025, "start": start.to_string(), "maturity": format!("{}Y", 1 + i * 7 % 30)})
    };
    json!({"trades": Value::from_iter((0..count).map(swap)), "risk": ["rho"]})
}

#[divan::bench(args = [1000, 100_000], sample_count = 5)]
fn portfolio_of_swaps(bencher: Bencher, count: i32) {
    answer(bencher, "portfolio", "rates", dated_swaps(count));
}

#[divan::bench(args = ["rates", "two-currencies"], max_time = 1)]
fn portfolio(bencher: Bencher, example: &str) {
    answer(bencher, "portfolio", example, json!({}));
}

#[divan::bench]
fn calibrate_market(bencher: Bencher) {
    answer(bencher, "calibrate/market", "euro", json!({}));
}

#[divan::bench(sample_count = 5)]
fn cva_of_1000_swaps(bencher: Bencher) {
    answer(bencher, "cva", "swaps", swaps());
}

//! The time and the memory of notes, books and XVA with their risk, and of large fits. Each measurement has a server of
//! its own on loopback, with no cache. It needs Linux. An argument picks rows by name.

#[path = "../tests/support/mod.rs"]
mod shared;
mod support;

use std::hint::black_box;

use serde_json::{Value, json};
use shared::books::{note, note_as_script, smile};
use shared::dice::Dice;
use shared::{and, lognormal};
use support::{Sklar, megabytes, timed};

const NAMES: [&str; 20] = [
    "A", "B", "C", "D", "E", "F", "G", "H", "I", "J", "K", "L", "M", "N", "O", "P", "Q", "R", "S",
    "T",
];

fn request(stocks: usize, trades: impl IntoIterator<Item = Value>) -> Value {
    let asset = |i: usize| json!({"name": NAMES[i], "spot": 100, "dividend_yield": 0.01, "model": smile(0.2 + 0.01 * (i * 5 % 12) as f64)});
    let market = json!({"currencies": [{"name": "USD", "rate": 0.03}], "assets": Value::from_iter((0..stocks).map(asset)), "correlation": 0.5});
    json!({"market": market, "trades": Value::from_iter(trades)})
}

/// So many notes on three of 12 stocks, which run through all 220 choices, and four times as many vanillas.
fn book(notes: usize) -> Value {
    let triples = Vec::from_iter(
        (0..12).flat_map(|a| (0..a).flat_map(move |b| (0..b).map(move |c| [a, b, c]))),
    );
    let spread = |i: usize, step: f64| (step * i as f64).fract();
    let note = |i: usize| {
        and(
            &note(&triples[i * 37 % 220].map(|own| NAMES[own]), 12, "daily"),
            json!({"coupon": 0.01 + 0.02 * spread(i, 0.618)}),
        )
    };
    let vanilla = |i: usize| json!({"type": "european", "underlying": NAMES[i % 12], "option": "put", "strike": 60.0 + 60.0 * spread(i, 0.618), "expiry": 0.1 + 2.9 * spread(i, 0.414)});
    request(12, (0..notes).map(note).chain((0..4 * notes).map(vanilla)))
}

/// 10,000 swaps in 200 netting sets and three currencies, each set with a counterparty of its own.
fn netting_sets() -> Value {
    let spread = |i: usize, step: f64| (step * i as f64).fract();
    let tenors = [1, 2, 3, 5, 7, 10, 15, 20, 30];
    let currencies = [("EUR", "ESTR", 0.022), ("USD", "SOFR", 0.036), ("GBP", "SONIA", 0.038)];
    let currency = |(name, index, level): (&str, &str, f64)| {
        let quotes = tenors.map(
            |years| json!({"tenor": format!("{years}Y"), "rate": level + 2e-4 * f64::from(years)}),
        );
        let swaptions = [1, 2, 5, 10, 15].map(|years| json!({"expiry": format!("{years}Y"), "tenor": format!("{}Y", 20 - years), "normal_volatility": 0.007}));
        json!({"name": name, "rate": {"index": index, "quotes": quotes}, "short_rate": {"mean_reversion": 0.03, "swaptions": swaptions}})
    };
    let credit = |i: usize| {
        let cds = [1, 3, 5, 7, 10].map(|years| json!({"tenor": format!("{years}Y"), "spread": 0.005 + 0.02 * spread(i, 0.618) + 5e-4 * f64::from(years)}));
        json!({"name": format!("C{i}"), "recovery": 0.4, "cds": cds})
    };
    let swap = |i: usize| {
        let (_, index, level) = currencies[i % 3];
        let days = 365 + (6900.0 * spread(i, 0.414_214)) as usize;
        let side = if spread(i, 0.732_051) < 0.5 { "payer" } else { "receiver" };
        json!({"type": "swap", "counterparty": format!("C{}", i / 50), "side": side, "index": index, "notional": 1e6 + 2e7 * spread(i, 0.618_034), "fixed_rate": level - 0.003 + 0.01 * spread(i, 0.236_068), "maturity": format!("{days}D")})
    };
    let pair = |(pair, spot)| and(&lognormal(spot, 0.13), json!({"pair": pair}));
    let matrix = json!([
        [1, 0.5, 0.6, 0.1, 0.1],
        [0.5, 1, 0.5, -0.1, 0],
        [0.6, 0.5, 1, 0, -0.1],
        [0.1, -0.1, 0, 1, 0.4],
        [0.1, 0, -0.1, 0.4, 1]
    ]);
    let market = json!({
        "currencies": currencies.map(currency),
        "fx": ([("EURUSD", 1.17), ("EURGBP", 0.87)].map(pair)),
        "correlation": {"names": ["EUR", "USD", "GBP", "EURUSD", "EURGBP"], "matrix": matrix},
        "credits": Value::from_iter((0..200).map(credit)),
    });
    json!({"valuation_date": "2027-01-13", "market": market, "trades": Value::from_iter((0..10_000).map(swap)), "simulation": {"tolerance": 0.01}})
}

/// Returns that share a market and fat tails.
fn history(series: usize, rows: usize, family: &str) -> Value {
    let dice = &mut Dice::new();
    let mut draw = || (0..4).map(|_| dice.between(-1.0, 1.0)).sum::<f64>();
    let row = |_| {
        let (market, size) = (draw(), (0.3 * draw()).exp());
        Value::from_iter((0..series).map(|_| (1e5 * size * (market + draw())).round() / 1e7))
    };
    json!({"observations": Value::from_iter((0..rows).map(row)), "families": [family]})
}

/// The seconds of a million `f64::exp` calls on one thread.
fn unit_of_time() -> f64 {
    let values = Vec::from_iter((0..1_000_000).map(|i| f64::from(i) * 1e-5 - 5.0));
    let once = |_| {
        timed(|| black_box(black_box(&values).iter().map(|x| x.exp()).sum::<f64>())).1.as_secs_f64()
    };
    let mut times = Vec::from_iter((0..31).map(once));
    *times.select_nth_unstable_by(15, f64::total_cmp).1
}

fn main() {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let three = &NAMES[..3];
    let buckets = json!({"expiries": [0.5, 1, 2, 3], "moneyness": [0.5, 0.65, 0.8, 1, 1.2]});
    let risk = json!({"risk": ["delta", "vega", "rho", "correlation"], "buckets": buckets});
    let mut rows = vec![
        ("a note with a daily barrier".into(), request(3, [note(three, 12, "daily")])),
        ("its script, with an event a day".into(), request(3, [note_as_script(three, 12, 63)])),
        ("a note with a barrier at expiry".into(), request(3, [note(three, 12, "expiry")])),
        ("its script".into(), request(3, [note_as_script(three, 12, 0)])),
    ];
    for count in [2, 5, 10, 20] {
        let settings = json!({"simulation": {"paths": 262_144}});
        rows.push((
            format!("a note on {count} stocks, with 262,144 paths"),
            and(&request(count, [note(&NAMES[..count], 12, "daily")]), settings),
        ));
    }
    rows.push(("a book of 100 notes".into(), book(100)));
    rows.push(("the book's risk".into(), and(&book(100), risk)));
    rows.push(("a book of 1,000 notes".into(), book(1000)));
    let risk = json!({"risk": ["delta", "vega", "rho", "credit"], "buckets": {}});
    rows.push(("XVA of 10,000 swaps".into(), netting_sets()));
    rows.push(("XVA with its risk".into(), and(&netting_sets(), risk)));
    rows.push(("a fit of Student's t to 500 series".into(), history(500, 2500, "student_t")));
    rows.push(("a fit of a vine to 50 series".into(), history(50, 2500, "vine")));
    for (name, request) in rows.into_iter().filter(|(name, _): &(String, _)| name.contains(&filter))
    {
        let (server, unit) =
            (Sklar::serve(&["--deadline=600", "--cache-memory=0"]), unit_of_time());
        let seconds = || {
            let routes = [("XVA", "xva"), ("a fit", "calibrate/dependence")];
            let route = routes.iter().find(|own| name.starts_with(own.0));
            let route = route.map_or("portfolio", |own| own.1);
            let (response, time) = timed(|| server.post(route, &[], &request));
            assert_eq!(response.status(), 200, "{}", response.body());
            time.as_secs_f64()
        };
        let first = seconds();
        let best = (0..4).filter(|_| first < 3.0).map(|_| seconds()).fold(first, f64::min);
        println!(
            "{name}: {best:.3} s, {:.0} units of {:.1} ms, {:.0} MB",
            best / unit,
            1e3 * unit,
            megabytes(&server, "VmHWM")
        );
    }
}

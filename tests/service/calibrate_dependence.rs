//! `/v1/calibrate/dependence`

use serde_json::{Value, json};

use crate::support::dice::Dice;
use crate::support::*;
use crate::wire::Form;

const ROUTE: &str = "calibrate/dependence";

fn stocks() -> Value {
    example("calibrate/dependence/five-stocks")
}

fn fit_of<'a>(answer: &'a Value, family: &str) -> &'a Value {
    items(&answer["fits"]).iter().find(|fit| fit["copula"]["type"] == family).unwrap()
}

/// The second of a Clayton pair, given the first.
fn clayton(theta: f64, first: f64, draw: f64) -> f64 {
    (1.0 + first.powf(-theta) * (draw.powf(-theta / (1.0 + theta)) - 1.0)).powf(-1.0 / theta)
}

/// A chain of three series, whose ends are independent given the middle one.
#[test]
fn draws_from_a_vine_give_back_its_families_and_parameters() {
    let dice = &mut Dice::new();
    let row = |_| {
        let [middle, left, right] = [(); 3].map(|()| dice.between(1e-9, 1.0 - 1e-9));
        json!([clayton(2.0, middle, left), middle, 1.0 - clayton(1.2, middle, right)])
    };
    let answer = ask(ROUTE, &json!({"observations": Value::from_iter((0..4000).map(row))}));
    let edges = items(&answer["copula"]["edges"]);
    for (edge, pair, rotation, theta) in [(0, ["s1", "s2"], 0, 2.0), (1, ["s2", "s3"], 270, 1.2)] {
        let copula = &edges[edge]["copula"];
        assert_eq!(edges[edge]["pair"], json!(pair));
        assert_eq!((&copula["type"], &copula["rotation"]), (&json!("clayton"), &json!(rotation)));
        assert_near(number(&copula["theta"]), theta, 0.12 * theta);
    }
    let last = json!({"pair": ["s1", "s3"], "given": ["s2"], "copula": {"type": "independence"}});
    assert_eq!(edges[2], last);
    assert_eq!(answer["fits"][0]["parameters"], 2);
}

/// A vine of Gaussian edges is a Gaussian copula, whose later edges have the partial correlations.
#[test]
fn a_gaussian_vine_has_partial_correlations() {
    let first_three = |row: &Value| json!(items(row)[..3]);
    let rows = Value::from_iter(items(&stocks()["observations"]).iter().map(first_three));
    let request =
        json!({"observations": rows, "names": ["0", "1", "2"], "pair_families": ["gaussian"]});
    let answer = ask(ROUTE, &request);
    let top = &fit_of(&answer, "vine")["copula"]["edges"][2];
    let [a, b, c] = [&top["pair"][0], &top["pair"][1], &top["given"][0]]
        .map(|name| name.as_str().unwrap().parse::<usize>().unwrap());
    let rho = |i: usize, j: usize| number(&answer["correlation"]["matrix"][i][j]);
    let partial = (rho(a, b) - rho(a, c) * rho(b, c))
        / ((1.0 - rho(a, c).powi(2)) * (1.0 - rho(b, c).powi(2))).sqrt();
    // An edge that BIC finds too weak is independence.
    let weakest = (250_f64.ln() / 250.0).sqrt();
    match top["copula"]["rho"].as_f64() {
        Some(found) => assert_near(found, partial, 0.02),
        None => assert!(partial.abs() < weakest + 0.02, "{partial}"),
    }
}

#[test]
fn the_correlations_paste_into_a_market() {
    let answer = ask(ROUTE, &stocks());
    let asset = |name| and(&lognormal(100.0, 0.2), json!({"name": name}));
    let exchange = json!({"type": "spread", "underlyings": ["BANK", "INSURER"], "option": "call", "strike": 0, "expiry": 1});
    let assets = Value::from_iter(items(&stocks()["names"]).iter().map(asset));
    let market = json!({"currencies": [{"name": "USD", "rate": 0}], "assets": assets, "correlation": answer["correlation"]});
    let book = ask("portfolio", &json!({"market": market, "trades": [exchange]}));
    let deviation = 0.2 * (2.0 - 2.0 * number(&answer["correlation"]["matrix"][0][1])).sqrt();
    assert_near(number(&book["value"]), black(1.0, 100.0, 100.0, deviation), reach(&book) + 1e-9);
}

#[test]
fn equal_series_are_repaired_with_a_warning() {
    let twice = |row: &Value| json!([row[0], row[0], row[1]]);
    let rows = Value::from_iter(items(&stocks()["observations"]).iter().map(twice));
    let answer = ask(ROUTE, &json!({"observations": rows}));
    assert!(
        ["correlation_repaired", "parameter_on_bound"]
            .iter()
            .all(|code| warnings(&answer).contains(code))
    );
    assert_near(number(&answer["correlation"]["matrix"][0][1]), 1.0 - 1e-6, 1e-7);
}

#[test]
fn each_fault_points_at_its_field() {
    for (fields, pointer) in [
        (json!({"names": ["A", "B"]}), "/names"),
        (json!({"names": ["A", "B", "C", "D", "A"]}), "/names/4"),
        (json!({"families": []}), "/families"),
        (json!({"truncation": 5}), "/truncation"),
        (json!({"families": ["gaussian"], "truncation": 1}), "/truncation"),
        (json!({"observations": [[1], [2], [3], [4], [5]]}), "/observations/0"),
        (
            json!({"names": null, "observations": [[1, 2], [2, 1], [3], [4, 1], [5, 2]]}),
            "/observations/2",
        ),
        (
            json!({"names": null, "observations": [[1, 2], [2, 2], [3, 2], [4, 2], [5, 2]]}),
            "/observations",
        ),
    ] {
        assert_eq!(pointers(ROUTE, &and(&stocks(), fields)), [pointer]);
    }
}

/// The prices of the example's series, of which the last starts 50 days late.
fn prices() -> Vec<(String, Vec<Option<f64>>)> {
    let mut levels = [100.0; 5];
    let day = |(day, row): (i32, &Value)| {
        let date = jiff::civil::date(2025, 1, 1) + jiff::Span::new().days(day);
        let price = |i: usize| {
            levels[i] *= number(&row[i]).exp();
            (i < 4 || day >= 50).then_some(levels[i])
        };
        (date.to_string(), (0..5).map(price).collect())
    };
    (0..).zip(items(&stocks()["observations"])).map(day).collect()
}

#[test]
fn a_file_gives_its_names_and_the_dates_that_all_series_have() {
    let names = ["BANK", "LOW", "OIL", "BRK.B", "RETAIL"];
    let cell = |price: &Option<f64>| price.map(|own| own.to_string()).unwrap_or_default();
    let wide = |header: String| {
        let line = |(date, row): (String, Vec<_>)| {
            format!("{date},{}\n", Vec::from_iter(row.iter().map(cell)).join(","))
        };
        format!("Date,{header}\n{}", String::from_iter(prices().into_iter().map(line)))
    };
    let mut long = String::from("Date,Ticker,Close\n");
    for (date, row) in prices() {
        for (name, price) in names.iter().zip(row) {
            long.extend(price.map(|price| format!("{date},{name},{price}\n")));
        }
    }
    let rows = Value::from_iter(prices().into_iter().skip(50).map(|(_, row)| json!(row)));
    let request = json!({"families": ["student_t"]});
    let typed = ask(
        ROUTE,
        &and(&request, json!({"observations": rows, "names": names, "input": "levels"})),
    );
    for file in [wide(names.join(",")), long] {
        let (_, answer) = Form::of(&request).with("observations", file).load(ROUTE);
        assert_eq!(answer["fits"], typed["fits"]);
        let dropped = items(&answer["warnings"]).iter().find(|own| own["code"] == "rows_dropped");
        let message = dropped.unwrap()["message"].as_str().unwrap();
        assert!(message.contains("50 rows") && message.contains("RETAIL"), "{message}");
    }
    let closes = wide("A Close,B Adj Close,C_close,D Close,E Close".into());
    let (filled, _) = Form::of(&request).with("observations", closes).load(ROUTE);
    assert_eq!(filled["names"], json!(["A", "B", "C", "D", "E"]));
}

#[test]
fn the_matrices_and_the_edges_are_tables() {
    let table = |name: &str| {
        Form::of(&stocks()).post(&format!("{ROUTE}?table={name}"), "text/csv").into_body()
    };
    assert!(table("kendall_tau").starts_with("name,BANK,INSURER,OIL,AIRLINE,RETAIL"));
    let edges = table("edges");
    assert!(
        edges.starts_with("tree,first,second,given,type") && edges.lines().count() == 11,
        "{edges}"
    );
}

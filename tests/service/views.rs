//! Tables and plots show the answer's own numbers, and a caller's text stays text.

use serde_json::{Value, json};

use crate::support::*;
use crate::wire::{Form, REPORT};

/// For the routes that start so: a column of the table, where the answer has that column's first
/// value, and words that the plot must have.
const VIEWS: [(&str, &str, &str, [&str; 2]); 17] = [
    ("price/", "price", "/results/0/price", ["Price by", "Price (present value)"]),
    ("portfolio", "price", "/results/0/price", ["(first currency)", "The value is"]),
    (
        "calibrate/market",
        "discount_factor",
        "/market/currencies/0/rate/discount_factors/0",
        ["Forward rates", "Survival"],
    ),
    ("cva", "ee", "/profile/0/ee", ["Exposure profile", "PFE from"]),
    ("xva", "cva", "/netting_sets/0/cva", ["airline", "limit"]),
    (
        "calibrate/smile",
        "model_volatility",
        "/quotes/0/model_volatility",
        ["Market against", "Strike ("],
    ),
    (
        "calibrate/rates",
        "model_volatility",
        "/quotes/0/model_volatility",
        ["Market against", "Normal volatility (bp)"],
    ),
    ("calibrate/basket", "model_price", "/quotes/0/0/model_price", ["Market against", "bank"]),
    ("calibrate/copula", "aic", "/fits/0/aic", ["Ranks of the returns", "Tail dependence"]),
    ("calibrate/dependence", "bic", "/fits/0/bic", ["First tree of the vine", "AIRLINE"]),
    ("calibrate/credit", "survival", "/curve/0/survival", ["Survival curve", "Probability (%)"]),
    (
        "calibrate/local-correlation",
        "correlation",
        "/surface/values/0/0",
        ["Local correlation surface", "Correlation (%)"],
    ),
    (
        "implied/volatility",
        "volatility",
        "/results/0/volatility",
        ["quotes are solved", "Implied volatility (%)"],
    ),
    (
        "implied/local-volatility",
        "volatility",
        "/model/volatilities/0/0",
        ["Local volatility surface", "Time (years)"],
    ),
    (
        "implied/correlation/index",
        "correlation",
        "/correlation",
        ["market", "Index volatility (%)"],
    ),
    (
        "implied/correlation/",
        "correlation",
        "/results/0/correlation",
        ["Implied correlation", "Correlation (%)"],
    ),
    ("distribution", "density", "/assets/0/density/0", ["Densities at", "Joint density"]),
];

fn column(csv: &str, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let place = reader.headers().unwrap().iter().position(|header| header == name);
    let place = place.unwrap_or_else(|| panic!("no column {name} in {csv}"));
    reader.records().map(|row| row.unwrap()[place].to_owned()).collect()
}

/// The text of a plot, which must be well-formed.
fn words(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    assert!(document.root_element().has_tag_name(("http://www.w3.org/2000/svg", "svg")));
    let texts = document.descendants().filter(|node| node.is_text());
    texts.filter_map(|node| node.text()).map(String::from).collect()
}

#[test]
fn every_example_has_its_table_and_its_plot() {
    for (route, request) in examples() {
        let (_, name, pointer, expected) =
            VIEWS.iter().find(|view| route.starts_with(view.0)).expect(&route);
        let report: Value =
            serde_json::from_str(Form::of(&request).post(&route, REPORT).body()).unwrap();
        let [csv, plot] = ["csv", "plot"].map(|part| report[part].as_str().unwrap());
        let first: f64 = column(csv, name)[0].parse().unwrap();
        assert_eq!(
            Some(first),
            report["answer"].pointer(pointer).and_then(Value::as_f64),
            "{route}"
        );

        let text = words(plot).join("\n");
        assert!(expected.iter().all(|words| text.contains(words)), "{route}: {text}");
        assert!(!plot.contains("NaN") && !text.contains("inf"), "{route}");
    }
}

#[test]
fn a_book_has_a_plot_and_a_table_of_each_thing_that_it_was_asked() {
    let desk = with(&example("portfolio/desk"), "/buckets/moneyness", json!([0.8, 1.25]));
    for (request, table, expected) in [
        (
            desk,
            "explain",
            &["Ladder", "-10", "Strike over forward", "1.25", "since the previous market", "crash"]
                [..],
        ),
        (example("portfolio/phoenix"), "observations", &["is called", "9M", "Worst performance"]),
        (example("portfolio/rates"), "buckets", &["Price (first currency)", "Move for 1bp"]),
    ] {
        let text = words(Form::of(&request).post("portfolio", "image/svg+xml").body()).join("\n");
        assert!(expected.iter().all(|words| text.contains(words)), "{text}");
        let csv = Form::of(&request).post(&format!("portfolio?table={table}"), "text/csv");
        assert!(csv.status() == 200 && csv.body().lines().count() > 4, "{}", csv.body());
    }
}

#[test]
fn accept_chooses_the_form() {
    let request = example("price/two-asset/spread");
    for (accept, kind, start) in [
        ("text/csv", "text/csv; charset=utf-8", "type,option,strike,expiry,price,"),
        ("image/svg+xml", "image/svg+xml", "<svg"),
        ("text/csv;q=0.5, application/json", "application/json", "{\"results\""),
        ("text/html, */*;q=0.8", "application/json", "{\"results\""),
    ] {
        let response = Form::of(&request).post("price/two-asset", accept);
        assert_eq!(response.headers()["content-type"], kind);
        assert!(response.body().starts_with(start), "{}", response.body());
    }
}

#[test]
fn a_table_and_a_plot_keep_the_warnings() {
    let request = and(&example("price/two-asset/spread"), json!({"rate": 5}));
    let table = Form::of(&request).post("price/two-asset", "text/csv");
    assert_eq!(table.headers()["sklar-warnings"], "looks_like_percent");
    assert_eq!(column(table.body(), "warnings"), ["looks_like_percent"]);
    let plot = Form::of(&request).post("price/two-asset", "image/svg+xml");
    assert!(words(plot.body()).concat().contains("looks_like_percent"));
}

#[test]
fn an_id_is_no_formula_and_no_markup() {
    let ids = ["=1+1", "<b>&\u{1}", "@SUM(A1)"];
    let trades = ids.map(|id| and(&trade("spread", "call", 10.0, 1.0), json!({"id": id})));
    let request = and(&example("price/two-asset/spread"), json!({"trades": trades}));
    let table = Form::of(&request).post("price/two-asset", "text/csv");
    assert_eq!(column(table.body(), "id"), ["'=1+1", ids[1], "'@SUM(A1)"]);
    let plot = Form::of(&request).post("price/two-asset", "image/svg+xml");
    assert!(words(plot.body()).iter().any(|text| text.starts_with("<b>&")));
}

use serde_json::{Value, json};

use super::instructed;
use crate::support::*;
use crate::wire::{cause, cured, load, refusal};

const ROUTE: &str = "implied/volatility";
const FILE: &str = "Fin,Niveau,Sens,Prime\n6M,110,C,2.5\n";

fn market() -> Value {
    json!({"spot": 100, "rate": 0.03})
}

#[test]
fn a_refusal_shows_the_headers_and_an_import_that_cures_it() {
    let fault = refusal(ROUTE, &market(), "quotes", "Fin,Strike,Sens,Prime\n6M,110,C,2.5\n");
    assert!(fault.contains(r#"A "Fin" (not used), B "Strike" (strike)"#), "{fault}");
    let quotes = json!([{"expiry": "6M", "strike": 110.0, "option": "call", "price": 2.5}]);
    assert_eq!(
        load(ROUTE, &cured(ROUTE, &market(), "quotes", FILE), "quotes", FILE).0["quotes"],
        quotes
    );

    let entry = json!({"columns": {"strike": "A", "price": "B"}, "defaults": {"expiry": "6M", "option": "call"}});
    assert_eq!(
        load(ROUTE, &instructed(&market(), "quotes", entry), "quotes", "110,2.5\n").0["quotes"],
        quotes
    );
}

#[test]
fn a_default_fills_only_what_the_file_leaves_open() {
    let request = instructed(&market(), "quotes", json!({"defaults": {"option": "put"}}));
    let (filled, _) =
        load(ROUTE, &request, "quotes", "expiry,strike,option,price\n1,110,call,3\n1,90,,3\n");
    assert_eq!([&filled["quotes"][0]["option"], &filled["quotes"][1]["option"]], ["call", "put"]);
}

#[test]
fn an_instruction_is_used_or_refused_at_its_own_field() {
    let file = "expiry,strike,option,price,note\n1,110,call,3,7\n";
    for (entry, pointer) in [
        (json!({"colums": {}}), "/import/0/colums"),
        (json!({"columns": {"strike": "Level"}}), "/import/0/columns/strike"),
        (json!({"columns": {"colour": "note"}}), "/import/0/columns/colour"),
        (json!({"defaults": {"colour": "red"}}), "/import/0/defaults/colour"),
        (json!({"select": ["strike", "Level"]}), "/import/0/select/1"),
        (json!({"filter": {"note": "8"}}), "/import/0/filter/note"),
        (json!({"sheet": "Quotes"}), "/import/0/sheet"),
    ] {
        let cause = cause(ROUTE, &instructed(&market(), "quotes", entry), "quotes", file);
        assert!(cause.starts_with(pointer), "{cause}");
    }
}

#[test]
fn every_request_takes_import_but_none_that_no_file_uses() {
    for (route, request) in light_examples() {
        let unused = instructed(&request, "quotes", json!({"defaults": {"option": "put"}}));
        assert_eq!(pointers(&route, &unused), ["/import/0/list"]);
    }
    let request = example("price/two-asset/spread");
    assert_eq!(
        ask("price/two-asset", &and(&request, json!({"import": []}))),
        ask("price/two-asset", &request)
    );
}

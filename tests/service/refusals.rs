//! Bad input: where a refusal points, and what it says.

use serde_json::{Value, json};

use crate::support::*;

const ROUTE: &str = "price/two-asset";

fn good() -> Value {
    example("price/two-asset/wfc-bac")
}

#[test]
fn each_fault_is_named_at_its_field() {
    let rows = [
        (
            "/assets/1/model/scenarios/1/weight",
            json!("half"),
            "",
            "must be a number, not the string \"half\"",
        ),
        ("/assets/1/model/scenarios/1/volatility", json!(-0.1), "", "not -0.1"),
        ("/assets/0/model/type", json!("uvd"), "", "did you mean `uvdd`?"),
        (
            "/assets/0/model",
            json!(["black_scholes", 0.2]),
            "",
            "must be an object whose `type` is one of",
        ),
        ("/assets/0/model", json!({"volatility": 0.2}), "/type", "is missing"),
        (
            "/assets/0/model",
            json!({"type": "bachelier"}),
            "/volatility",
            "is missing: expected a number",
        ),
        (
            "/assets/0/model",
            json!({"type": "bachelier", "vol": 3}),
            "/vol",
            "did you mean `volatility`?",
        ),
        ("/assets/0/spot", json!(-300), "", "must be above -200"),
        ("/assets", json!([lognormal(1.0, 0.2)]), "", "must be a list of 2 items, not a list of 1"),
        ("/copula", json!({"type": "gaussian", "roh": 0.5}), "/roh", "did you mean `rho`?"),
        ("/copula", json!({"type": "independence", "rho": 0.5}), "/rho", "is not a known field"),
        ("/copula", json!({"type": "frank"}), "/theta", "give `theta` or `kendall_tau`"),
        (
            "/copula",
            json!({"type": "gumbel", "kendall_tau": -0.3}),
            "/kendall_tau",
            "`rotation` of 90 or 270",
        ),
        ("/copula/rotation", json!(45), "", "must be 0, 90, 180 or 270"),
        ("/trades/0/type", json!(0), "", "expected one of `spread`"),
        ("/trades/0/option", json!("Call"), "", "did you mean `call`?"),
        ("/trades/0/option", json!({"call": null}), "", "must be one of `call`, `put`"),
        ("/trades/0/quantty", json!(2), "", "did you mean `quantity`?"),
        ("/trades/0/expiry", json!("6 months"), "", "a tenor such as"),
        ("/trades/0/expiry", json!("2009-09-06"), "", "before the valuation date"),
        ("/trades/1/strikes", json!([1, 2, 3]), "", "a list of 2 items"),
        ("/trades/2/initial_levels", json!([1, 0]), "/1", "must be positive"),
        ("/valuation_date", json!("07/09/2009"), "", "must be a date"),
        (
            "/rate",
            json!({"times": [2, 1], "zero_rates": [0.01, 0.02]}),
            "/times/1",
            "must be later",
        ),
        (
            "/rate",
            json!({"times": [1], "zero_rates": [0.01, 0.02]}),
            "/zero_rates",
            "one value for each",
        ),
        (
            "/rate",
            json!({"times": [1], "zero_rates": [null]}),
            "/zero_rates/0",
            "must be a number, not null",
        ),
        ("/coupling_steps", json!(2.5), "", "a whole number"),
        ("/method", json!({"type": "monte_carlo", "paths": 1}), "/paths", "must be from 2"),
    ];
    for (pointer, value, below, says) in rows {
        let found = faults(ROUTE, &with(&good(), pointer, value));
        assert!(
            matches!(found.as_slice(), [(at, detail)] if *at == format!("{pointer}{below}") && detail.contains(says)),
            "{pointer}: {found:?}"
        );
    }
}

#[test]
fn faults_of_form_and_of_value_come_together() {
    let mut request = good();
    request["assets"][0]["spot"] = json!("26.91");
    request["assets"][1]["model"]["scenarios"][0]["weight"] = json!(0.5);
    request["copula"]["theta"] = json!(-1);
    request["trades"][0]["strik"] = json!(1);
    request["trades"][3]["expiry"] = json!(-1);
    let expected = [
        "/assets/0/spot",
        "/trades/0/strik",
        "/assets/1/model/scenarios",
        "/copula/theta",
        "/trades/3/expiry",
    ];
    assert_eq!(pointers(ROUTE, &request), expected);
}

#[test]
fn a_fault_brings_no_others_that_are_not_there() {
    let range = json!({"type": "range_digital", "lower": "low", "upper": 5, "expiry": 1});
    let request = json!({"rate": 0, "asset": lognormal(4.0, 0.2), "trades": [range]});
    assert_eq!(pointers("price/vanilla", &request), ["/trades/0/lower"]);
}

#[test]
fn text_that_is_not_json_is_unreadable_at_its_place() {
    for (text, pointer) in [
        (&br#"{"rate": 0, "assets": [{"spot": NaN}]}"#[..], "/assets/0/spot"),
        (br#"{"rate": 1e999}"#, "/rate"),
        (b"", ""),
        (b"{} {}", ""),
        (b"{\"\xE9\"", ""),
    ] {
        let problem = sklar::run(ROUTE, text).unwrap_err();
        assert_eq!((problem.status, problem.errors[0].pointer.as_str()), (400, pointer));
    }
}

#[test]
fn a_field_given_twice_is_refused() {
    let text = good().to_string().replacen("\"strike\":10", "\"strike\":10,\"strike\":11", 1);
    let problem = sklar::run(ROUTE, text.as_bytes()).unwrap_err();
    assert!(
        problem.status == 422
            && problem.detail.starts_with("/trades/0")
            && problem.detail.contains("duplicate field `strike`"),
        "{problem}"
    );
}

#[test]
fn json_as_windows_writes_it_is_read() {
    let text = format!("\u{FEFF}{:#}\r\n", good());
    let expected = sklar::run(ROUTE, good().to_string().as_bytes()).unwrap();
    let utf16 =
        |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(sklar::run(ROUTE, &bytes).unwrap(), expected);
    }
}

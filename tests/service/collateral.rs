//! Collateral on `/v1/cva`.

use serde_json::{Value, json};

use crate::path_dependent::barrier;
use crate::support::*;

const ROUTE: &str = "cva";

/// With no interest, so that a value with its payments is a martingale.
fn netting_set(trades: Value, collateral: Value, dates: Value) -> Value {
    let credit = json!({"recovery": 0.4, "hazard": 0.05});
    json!({
        "rate": 0, "assets": [and(&lognormal(100.0, 0.3), json!({"dividend_yield": 0.08}))], "trades": trades,
        "counterparty": credit, "own": credit, "collateral": collateral, "simulation": {"paths": 40_000, "dates": dates},
    })
}

/// Trades that pay early in each way, and one that pays at its expiry.
fn paying_trades() -> [Value; 5] {
    [
        trade("american", "call", 80.0, 1.0),
        json!({"type": "bermudan", "option": "call", "strike": 80, "exercise_times": [0.48, 1]}),
        json!({"type": "one_touch", "direction": "up", "barrier": 115, "payout": 30, "expiry": 1}),
        barrier("call", 90.0, 0.47, 85.0, "out"),
        trade("european", "put", 120.0, 0.49),
    ]
}

/// What is owed beyond the collateral is then the gain over the margin period, whose mean is 0.
#[test]
fn with_flows_withheld_both_sides_are_equally_exposed_to_any_trade() {
    let collateral = json!({"threshold": 0, "margin_period": 0.05, "flows": "withheld"});
    for trade in paying_trades() {
        let request = netting_set(json!([trade]), collateral.clone(), json!([0.5]));
        let gap = |request: &Value| {
            let date = ask(ROUTE, request)["profile"][1].take();
            let noise =
                number(&date["standard_errors"]["ee"]) + number(&date["standard_errors"]["ene"]);
            (number(&date["ene"]) - number(&date["ee"])) / noise
        };
        assert!(gap(&request).abs() < 3.0, "{trade}: {}", gap(&request));
        assert!(gap(&with(&request, "/collateral/flows", json!("paid"))) > 8.0, "{trade}");
    }
}

/// Many listed dates sum the spikes as they are, which a count of dates only approximates.
#[test]
fn the_error_covers_the_dates_and_a_spike_counts_for_its_length() {
    let trades = json!([
        and(&trade("european", "call", 70.0, 0.52), json!({"quantity": -1})),
        {"type": "forward", "strike": 100, "expiry": 1},
    ]);
    let collateral = json!({"threshold": 0, "margin_period": "10BD"});
    let daily = Value::from_iter((1..=365).map(|day| f64::from(day) / 365.0));
    let integral = ask(ROUTE, &netting_set(trades.clone(), collateral.clone(), daily));
    for dates in [4, 11, 13, 26] {
        let answer = ask(ROUTE, &netting_set(trades.clone(), collateral.clone(), json!(dates)));
        let [cva, expected] = [&answer, &integral].map(|answer| number(&answer["cva"]));
        let noise =
            4.0 * number(&answer["error"]["value"]).hypot(number(&integral["error"]["value"]));
        assert_near(cva, expected, noise + number(&answer["error"]["bias"]));
        assert_near(cva, expected, 0.1 * expected);
    }
    let on_the_payment = netting_set(trades, collateral, json!([0.53, 1]));
    assert!(warnings(&ask(ROUTE, &on_the_payment)).contains(&"coarse_dates"));
}

#[test]
fn contributions_add_up_and_sides_mirror_under_any_agreement() {
    let trades: Vec<Value> = paying_trades()
        .into_iter()
        .zip([1, -1, 1, -2, 1])
        .map(|(trade, size)| and(&trade, json!({"quantity": size})))
        .collect();
    let opposite =
        trades.iter().map(|trade| and(trade, json!({"quantity": -number(&trade["quantity"])})));
    for [ours, theirs] in [
        [
            json!({"own_threshold": 3, "independent_amount": 2, "balance": 5}),
            json!({"threshold": 3, "own_threshold": 1, "independent_amount": -2, "balance": -5}),
        ],
        [
            json!({"posting": "own", "minimum_transfer": 2}),
            json!({"posting": "counterparty", "minimum_transfer": 2}),
        ],
        [json!({"flows": "withheld"}), json!({"flows": "withheld"})],
    ] {
        let answer = |trades: Value, terms: Value| {
            let collateral = and(&json!({"threshold": 1, "margin_period": "2W"}), terms);
            let request =
                with(&netting_set(trades, collateral, json!(30)), "/simulation/paths", json!(2000));
            ask(ROUTE, &and(&request, json!({"contributions": true})))
        };
        let (ours, theirs) =
            (answer(json!(trades), ours), answer(opposite.clone().collect(), theirs));
        let shares = items(&ours["contributions"]).iter().map(|share| number(&share["cva"]));
        assert_near(shares.sum(), number(&ours["cva"]), 1e-12);
        assert_near(number(&ours["dva"]), number(&theirs["cva"]), 1e-12);
    }
}

#[test]
fn no_trades_get_a_warning() {
    assert!(
        warnings(&ask(ROUTE, &netting_set(json!([]), Value::Null, json!(4))))
            .contains(&"no_trades")
    );
}

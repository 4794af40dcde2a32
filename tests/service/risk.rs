//! The risk, the scenarios and the explain of a book.

use std::iter::zip;

use serde_json::{Value, json};

use crate::support::books::{self, MEASURES};
use crate::support::dice::Dice;
use crate::support::*;

const ROUTE: &str = "portfolio";

/// A number, and how far it may be off.
fn figure(row: &Value, name: &str) -> (f64, f64) {
    (number(&row[name]), reach(row))
}

/// A book of one trade of each kind, in a random market.
fn books(dice: &mut Dice) -> [Value; 2] {
    [false, true].map(|has_smiles| {
        let sticky = dice.pick(&["strike", "moneyness"]);
        json!({"market": books::market(dice, has_smiles), "trades": books::trades(dice), "sticky": sticky, "simulation": {"paths": 8192}})
    })
}

/// The shift that a name of a row stands for, with a step of it and the size of that in the row's unit.
fn shift(measure: &str, name: &Value, second: &Value, market: &Value) -> (Value, f64, f64) {
    let all = items(&market["assets"]).iter().chain(items(&market["fx"]));
    let spot = all
        .filter(|own| own["name"] == *name || own["pair"] == *name)
        .map(|own| number(&own["spot"]))
        .sum::<f64>();
    match measure {
        "vega" => (json!({"type": "volatility", "name": name}), 2e-3, 2e-3),
        "rho" => (json!({"type": "rate", "name": name}), 1e-3, 1e-3),
        "correlation" => {
            (json!({"type": "correlation", "name": name, "second": second}), 0.01, 0.01)
        }
        _ => (json!({"type": "spot", "name": name}), 8e-3, 8e-3 * spot),
    }
}

/// The scenarios of a row's difference, each with its weight.
fn stencil(row: &Value, market: &Value) -> Vec<(Vec<Value>, f64)> {
    let measure = row["measure"].as_str().unwrap();
    let moved = |name: &str, side: f64| {
        let (shift, step, size) = shift(measure, &row[name], &row["second"], market);
        (and(&shift, json!({"by": side * step})), size)
    };
    let size = moved("name", 1.0).1;
    let sides = [1.0, -1.0];
    match measure {
        "theta" => [(1e-3, 2e3), (2e-3, -5e2)]
            .map(|(by, weight)| (vec![json!({"type": "time", "by": by})], weight))
            .into(),
        "gamma" => sides.map(|side| (vec![moved("name", side).0], size.powi(-2))).into(),
        "cross_gamma" => {
            let weight = 0.25 / (size * moved("second", 1.0).1);
            sides
                .iter()
                .flat_map(|&a| {
                    sides.map(|b| (vec![moved("name", a).0, moved("second", b).0], a * b * weight))
                })
                .collect()
        }
        _ => sides.map(|side| (vec![moved("name", side).0], 0.5 * side / size)).into(),
    }
}

#[test]
fn each_measure_is_the_slope_of_its_scenarios() {
    let dice = &mut Dice::new();
    for book in (0..scale()).flat_map(|_| books(dice)) {
        for trade in items(&book["trades"]) {
            let request = and(&book, json!({"trades": [trade]}));
            let risk = ask(ROUTE, &and(&request, json!({"risk": MEASURES})))["risk"].take();
            let stencils =
                Vec::from_iter(items(&risk).iter().map(|row| stencil(row, &book["market"])));
            let scenarios =
                stencils.iter().flatten().map(|(shifts, _)| json!({"id": 0, "shifts": shifts}));
            let answer =
                ask(ROUTE, &and(&request, json!({"scenarios": Value::from_iter(scenarios)})));
            let mut changes = items(&answer["scenarios"]).iter().map(|own| number(&own["change"]));
            for (row, stencil) in zip(items(&risk), &stencils) {
                let slope: f64 =
                    zip(stencil, &mut changes).map(|((_, weight), change)| weight * change).sum();
                // The difference has its own truncation, which is small beside the largest row of its measure.
                let alike = items(&risk).iter().filter(|own| own["measure"] == row["measure"]);
                let largest = alike.map(|own| number(&own["move"]).abs()).fold(1e-4, f64::max);
                // Paths are in single precision.
                let weights: f64 = stencil.iter().map(|(_, weight)| weight.abs()).sum();
                let rounding = if answer["method"]["type"] == "monte_carlo" {
                    4e-7 * weights * number(&answer["value"]).abs()
                } else {
                    0.0
                };
                let (value, reach) = figure(row, "value");
                let unit = if value == 0.0 { 1.0 } else { value / number(&row["move"]) };
                assert!(
                    (slope - value).abs() <= reach + rounding + 5e-3 * largest * unit,
                    "{slope} against {row} in {request}"
                );
            }
        }
    }
}

#[test]
fn buckets_add_up_and_so_do_the_rows_of_trades() {
    let dice = &mut Dice::new();
    for book in (0..scale()).flat_map(|_| books(dice)) {
        let buckets = json!({"expiries": [0.4, 1.1], "moneyness": [0.8, 1.05]});
        let answer = ask(
            ROUTE,
            &and(&book, json!({"risk": ["vega", "rho"], "buckets": buckets, "by_trade": true})),
        );
        let sum = |rows: &[Value], of: &Value| {
            let own = rows
                .iter()
                .filter(|row| row["measure"] == of["measure"] && row["name"] == of["name"]);
            own.map(|row| figure(row, "value"))
                .fold((0.0, 0.0), |total, own| (total.0 + own.0, total.1 + own.1))
        };
        for result in items(&answer["results"]) {
            for row in items(&result["risk"]) {
                let ((total, own_reach), (buckets, reach)) =
                    (figure(row, "value"), sum(items(&result["buckets"]), row));
                assert!(
                    (total - buckets).abs() <= reach + own_reach,
                    "{buckets} against {row} in {book}"
                );
            }
        }
        let netted = ask(ROUTE, &and(&book, json!({"risk": ["vega", "rho"]})));
        for row in items(&netted["risk"]) {
            let parts = Vec::from_iter(
                items(&answer["results"]).iter().map(|own| sum(items(&own["risk"]), row).0),
            );
            assert_near(
                parts.iter().sum(),
                number(&row["value"]),
                1e-5 * parts.iter().map(|part| part.abs()).sum::<f64>() + 1e-9,
            );
        }
    }
}

#[test]
fn a_trade_and_its_opposite_net_to_nothing() {
    let dice = &mut Dice::new();
    for book in (0..scale()).flat_map(|_| books(dice)) {
        let opposite = |trade: &Value| [trade.clone(), and(trade, json!({"quantity": -1}))];
        let trades = Value::from_iter(items(&book["trades"]).iter().flat_map(opposite));
        let ladder = json!({"spot": [-0.2], "volatility": [0.1]});
        let answer =
            ask(ROUTE, &and(&book, json!({"trades": trades, "risk": MEASURES, "ladder": ladder})));
        assert_near(number(&answer["value"]), 0.0, 1e-10);
        assert_near(number(&answer["scenarios"][0]["change"]), 0.0, 1e-10);
        items(&answer["risk"]).iter().for_each(|row| assert_near(number(&row["move"]), 0.0, 1e-6));
    }
}

/// The trades as they stood so many years ago.
fn earlier(value: &Value, years: f64, is_time: bool) -> Value {
    match value {
        Value::Number(time) if is_time => json!(time.as_f64().unwrap() + years),
        Value::Array(all) => all.iter().map(|own| earlier(own, years, is_time)).collect(),
        Value::Object(fields) => {
            let is_time = |name: &str| ["expiry", "time", "times", "fixing_times"].contains(&name);
            fields
                .iter()
                .map(|(name, own)| (name.clone(), earlier(own, years, is_time(name))))
                .collect()
        }
        other => other.clone(),
    }
}

#[test]
fn explain_adds_up_to_the_change_in_value() {
    let dice = &mut Dice::new();
    for book in Vec::from_iter((0..scale()).flat_map(|_| books(dice))) {
        let has_smiles = dice.coin();
        let market = books::market(dice, has_smiles);
        let previous = json!({"valuation_date": "2027-03-01", "market": market});
        let answer =
            ask(ROUTE, &and(&book, json!({"valuation_date": "2027-03-10", "previous": previous})));
        let before = ask(
            ROUTE,
            &and(
                &book,
                json!({"market": market, "trades": earlier(&book["trades"], 9.0 / 365.0, false)}),
            ),
        );
        let causes = items(&answer["explain"]).iter().map(|row| figure(row, "change"));
        let (explained, of_causes) =
            causes.fold((0.0, 0.0), |total, own| (total.0 + own.0, total.1 + own.1));
        assert_near(
            explained,
            number(&answer["value"]) - number(&before["value"]),
            of_causes + reach(&answer) + reach(&before),
        );
    }
}

#[test]
fn each_cause_of_explain_takes_only_its_own_input() {
    let book = and(
        &example("portfolio/desk"),
        json!({"risk": null, "buckets": null, "ladder": null, "scenarios": null}),
    );
    let today = json!({"valuation_date": book["valuation_date"], "market": book["market"]});
    for (cause, pointer, value) in [
        ("time", "/valuation_date", json!("2027-03-03")),
        ("spot", "/market/assets/0/spot", json!(110)),
        (
            "volatility",
            "/market/assets/0/model",
            json!({"type": "sabr", "alpha": 0.2, "beta": 1, "rho": -0.3, "nu": 0.3}),
        ),
        ("rate", "/market/currencies/0/rate", json!(0.03)),
        ("other", "/market/assets/0/dividend_yield", json!(0.02)),
    ] {
        let trades = json!([book["trades"][0], book["trades"][1]]);
        let answer = ask(
            ROUTE,
            &and(&book, json!({"trades": trades, "previous": with(&today, pointer, value)})),
        );
        for row in items(&answer["explain"]) {
            let (change, reach) = figure(row, "change");
            assert_eq!(change.abs() > reach + 1e-9, row["cause"] == cause, "{cause}: {row}");
        }
    }
}

#[test]
fn trades_on_rates_have_theta_scenarios_and_an_explain() {
    let book = and(
        &example("portfolio/rates"),
        json!({"buckets": null, "risk": ["theta", "rho", "vega"]}),
    );
    let shifts = [
        json!({"type": "time", "by": 1e-4}),
        json!({"type": "rate", "by": 1e-6}),
        json!({"type": "volatility", "name": "EUR", "by": 1e-7}),
    ];
    let scenarios = shifts
        .iter()
        .chain([&json!({"type": "time", "by": 50})])
        .map(|shift| json!({"id": 0, "shifts": [shift]}))
        .collect::<Value>();
    let previous = json!({"valuation_date": "2027-03-09", "market": with(&book["market"], "/currencies/0/rate/quotes/2/rate", json!(0.0235))});
    let answer = ask(ROUTE, &and(&book, json!({"scenarios": scenarios, "previous": previous})));
    for (place, measure) in ["theta", "rho", "vega"].into_iter().enumerate() {
        let rows = items(&answer["risk"]).iter().filter(|row| row["measure"] == measure);
        let slope = number(&answer["scenarios"][place]["change"]) / number(&shifts[place]["by"]);
        assert_near(rows.map(|row| number(&row["value"])).sum(), slope, 2e-3 * slope.abs());
    }
    assert_near(number(&answer["scenarios"][3]["value"]), 0.0, 1e-6);

    // A swap on dates is the same trade on both days.
    let swap = and(&book, json!({"trades": [book["trades"][0]]}));
    let (now, before) =
        (ask(ROUTE, &and(&swap, json!({"previous": previous}))), ask(ROUTE, &and(&swap, previous)));
    let explained = items(&now["explain"]).iter().map(|row| number(&row["change"])).sum();
    assert_near(explained, number(&now["value"]) - number(&before["value"]), 1e-6);
}

#[test]
fn any_faulty_trade_is_left_out_and_the_rest_is_as_without_it() {
    let good = and(&trade("european", "call", 120.0, 1.0), json!({"id": "good"}));
    let request = json!({"market": example("portfolio/desk")["market"], "trades": [good], "risk": ["delta"], "ladder": {"spot": [0.1]}});
    let faulty = [
        (json!({"type": "bond", "id": 7}), "/trades/0/type"),
        (and(&good, json!({"strike": "high"})), "/trades/1/strike"),
        (and(&good, json!({"underlying": "OMEGA"})), "/trades/2/underlying"),
        (
            json!({"type": "scripted", "events": [{"times": [1], "pay": "ln(s1 - 120)"}]}),
            "/trades/3",
        ),
        (json!(null), "/trades/4"),
    ];
    let trades = Value::from_iter(faulty.iter().map(|(trade, _)| trade.clone()).chain([good]));
    assert!(try_ask(ROUTE, &with(&request, "/trades", trades.clone())).is_err());
    let (answer, alone) = (
        ask(ROUTE, &and(&request, json!({"trades": trades, "skip_invalid": true}))),
        ask(ROUTE, &request),
    );
    for (result, (_, pointer)) in zip(items(&answer["results"]), &faulty) {
        assert!(
            result["problem"]["errors"][0]["pointer"] == *pointer && result.get("price").is_none(),
            "{result}"
        );
    }
    assert_eq!(
        (&answer["results"][0]["id"], warnings(&answer)),
        (&json!(7), vec!["trades_left_out"])
    );
    ["value", "risk", "scenarios"]
        .into_iter()
        .for_each(|name| assert_eq!(answer[name], alone[name]));

    let many = Value::from_iter((0..2500).map(|_| json!({"type": "bond"})));
    let answer = ask(ROUTE, &and(&request, json!({"trades": many, "skip_invalid": true})));
    assert_eq!(items(&answer["warnings"][0]["pointers"]).len(), 2500);
}

#[test]
fn a_shift_that_leaves_no_market_is_refused() {
    let book = books(&mut Dice::new())[0].take();
    for (field, value, pointer, words) in [
        (
            "scenarios",
            json!([{"id": 1, "shifts": [{"type": "spot", "by": -1}]}]),
            "/scenarios/0/shifts/0",
            "0 or below",
        ),
        (
            "scenarios",
            json!([{"id": 1, "shifts": [{"type": "correlation", "by": 1}]}]),
            "/scenarios/0/shifts",
            "±1",
        ),
        (
            "scenarios",
            json!([{"id": 1, "shifts": [{"type": "fx", "name": "A", "by": 0.1}]}]),
            "/scenarios/0/shifts/0/name",
            "pair",
        ),
        ("ladder", json!({"volatility": [0, -0.9]}), "/ladder/volatility/1", "below 0"),
        (
            "previous",
            json!({"valuation_date": "2027-01-04", "market": book["market"]}),
            "/previous",
            "valuation_date",
        ),
    ] {
        let found = faults(ROUTE, &and(&book, json!({field: value})));
        assert!(found[0].0 == pointer && found[0].1.contains(words), "{found:?}");
    }
}

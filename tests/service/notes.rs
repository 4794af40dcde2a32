//! Notes, Asians, variance swaps and scripts. Their prices are among the reference cases, and in the accuracy study.

use std::iter::zip;

use serde_json::{Value, json};

use crate::support::books::{self, note, note_as_script};
use crate::support::dice::Dice;
use crate::support::*;

const ROUTE: &str = "portfolio";

fn book(has_smiles: bool, trades: Value) -> Value {
    json!({"market": books::market(&mut Dice::new(), has_smiles), "trades": trades, "simulation": {"paths": 32768}})
}

/// Each price, and how far it may be off.
fn reaches(answer: &Value) -> Vec<(f64, f64)> {
    items(&answer["results"]).iter().map(|own| (number(&own["price"]), reach(own))).collect()
}

fn assert_alike(answer: &Value) {
    let [(first, first_reach), (second, second_reach)] = reaches(answer)[..] else {
        panic!("{answer}")
    };
    assert_near(first, second, first_reach + second_reach);
}

#[test]
fn a_note_is_worth_what_its_script_is() {
    for underlyings in [&["A"][..], &["A", "B", "C"]] {
        for (monitoring, watches) in [("expiry", 0), ("daily", 63)] {
            let trades =
                json!([note(underlyings, 4, monitoring), note_as_script(underlyings, 4, watches)]);
            assert_alike(&ask(ROUTE, &book(true, trades)));
        }
    }
}

#[test]
fn a_price_hardly_depends_on_its_company_or_on_the_order_of_its_underlyings() {
    let own = note(&["A", "B"], 4, "daily");
    let other = json!({"type": "asian", "underlyings": ["B", "A"], "weights": [1, 1], "option": "put", "strike": 200, "fixing_times": [0.1, 1.3]});
    let price = |trades: Value| reaches(&ask(ROUTE, &book(true, trades)))[0];
    let (alone, beside) = (price(json!([own])), price(json!([own, other])));
    assert_near(alone.0, beside.0, alone.1 + beside.1);
    assert_near(alone.0, price(json!([note(&["B", "A"], 4, "daily")])).0, 1e-4);
}

#[test]
fn stochastic_volatility_keeps_the_smile_and_moves_a_note() {
    let script = json!({"type": "scripted", "underlying": "A", "events": [{"times": [1], "pay": "max(85 - s1, 0)"}]});
    let local = book(
        true,
        json!([and(&trade("european", "put", 85.0, 1.0), json!({"underlying": "A"})), script]),
    );
    let factor = json!({"v0": 0.06, "kappa": 1.5, "theta": 0.06, "sigma": 0.7, "rho": -0.7});
    let stochastic = with(&local, "/market/assets/0/stochastic_volatility", factor);
    assert_alike(&ask(ROUTE, &stochastic));
    let notes = [local, stochastic].map(|request| {
        ask(ROUTE, &with(&request, "/trades", json!([note(&["A"], 8, "continuous")])))
    });
    assert_eq!(notes[1]["results"][0]["model"], "stochastic_local_volatility");
    let [(first, first_reach), (second, second_reach)] =
        notes.each_ref().map(|own| reaches(own)[0]);
    assert!((first - second).abs() > first_reach + second_reach, "{first} and {second}");
}

#[test]
fn a_solved_term_gives_the_price_that_was_asked_for() {
    for has_smiles in [false, true] {
        let request = book(has_smiles, books::trades(&mut Dice::new()));
        for (trade, result) in
            zip(items(&request["trades"]), items(&ask(ROUTE, &request)["results"]))
        {
            let terms = match trade["type"].as_str().unwrap() {
                "scripted" => &[][..],
                "autocallable" => &[("coupon", "/coupon"), ("strike", "/put/strike")],
                _ => &[("strike", "/strike")],
            };
            for (term, pointer) in terms {
                let target = -3.0
                    * number(&result["price"])
                    * if trade["put"].is_null() { 1.1 } else { 1.002 };
                let short =
                    and(trade, json!({"quantity": -3, "solve": {"for": term, "price": target}}));
                let solved =
                    ask(ROUTE, &with(&request, "/trades", json!([short])))["results"][0]["solved"]
                        .take();
                assert_eq!(solved["status"], "solved", "{short}");
                let (price, reach) = reaches(&ask(
                    ROUTE,
                    &with(
                        &request,
                        "/trades",
                        json!([with(&short, pointer, solved["value"].clone())]),
                    ),
                ))[0];
                assert_near(price, target, reach + 1e-9 * target.abs());
            }
        }
    }
    let digital = and(
        &trade("digital", "call", 100.0, 1.0),
        json!({"underlying": "A", "solve": {"for": "strike", "price": 2}}),
    );
    let solved = ask(ROUTE, &book(false, json!([digital])))["results"][0]["solved"].take();
    assert!(
        solved["status"] == "above_range" && number(&solved["price_range"]["upper"]) < 1.0,
        "{solved}"
    );
}

#[test]
fn a_trade_that_ends_today_has_its_payoff_and_no_theta() {
    let trades = json!([
        {"type": "worst_of", "underlyings": ["A", "B"], "option": "put", "strike": 1, "expiry": 0, "initial_levels": [200, 100]},
        {"type": "basket", "underlyings": ["A", "B", "C"], "weights": [-0.005, 0, 0], "option": "call", "strike": -1, "expiry": 0},
        {"type": "asian", "underlying": "A", "option": "put", "strike": 201, "fixing_times": [0], "past_fixings": [202], "quantity": 0.01},
        {"type": "scripted", "underlying": "A", "events": [{"times": [0], "pay": "1 - s1 / 200"}]},
    ]);
    for has_smiles in [false, true] {
        let request = and(&book(has_smiles, trades.clone()), json!({"risk": ["delta", "theta"]}));
        let (answer, spot) =
            (ask(ROUTE, &request), number(&request["market"]["assets"][0]["spot"]));
        reaches(&answer)
            .into_iter()
            .for_each(|(price, _)| assert_near(price, 1.0 - spot / 200.0, 1e-6));
        assert_near(number(&answer["risk"][0]["value"]), -4.0 / 200.0, 1e-6);
        assert_eq!(items(&answer["risk"]).last().unwrap()["value"], 0.0);
    }
}

#[test]
fn a_simulation_says_when_its_error_is_not_what_it_seems() {
    let script = |pay: &str| json!([{"type": "scripted", "underlying": "A", "events": [{"times": [1], "pay": pay}]}]);
    let rare = ask(ROUTE, &book(false, script("s1 > 1000")));
    assert!(warnings(&rare) == ["few_paths"] && reach(&rare) > 0.0);
    assert!(warnings(&ask(ROUTE, &book(false, script("2")))).is_empty());
    let quanto = with(
        &book(false, json!([note(&["A", "C"], 1, "expiry")])),
        "/market/correlation",
        json!(0.5),
    );
    assert_eq!(warnings(&ask(ROUTE, &quanto)), ["assumed_independent"]);
}

#[test]
fn a_fault_is_refused_at_its_field() {
    let request = book(true, books::trades(&mut Dice::new()));
    for (pointer, value, words) in [
        ("/trades/6/events/1/pay", json!("best - s2"), "8"),
        ("/trades/6/events/0/set/0/name", json!("bset"), "variables"),
        ("/trades/7/observations/1/time", json!(0.1), "after the observation before it"),
        ("/trades/8/underlyings/1", json!("A"), "differ"),
        ("/trades/8/initial_levels", json!([100]), "each of the 2"),
        ("/trades/5/currency", json!("EUR"), "quanto"),
        ("/trades/3/weights", json!([0, 0]), "all be 0"),
    ] {
        let [(found, detail)] = faults(ROUTE, &with(&request, pointer, value)).try_into().unwrap();
        assert!(found == pointer && detail.contains(words), "{found} {detail}");
    }
}

/// The values are from a convolution over each of the 252 days.
#[test]
fn a_daily_barrier_that_is_near_is_watched_day_by_day() {
    let note = json!({"type": "autocallable", "underlyings": ["A"], "initial_levels": [100], "observations": [{"time": 1}], "put": {"barrier": 0.6, "monitoring": "daily"}});
    let beside_a_high_one =
        and(&note, json!({"underlyings": ["A", "B"], "initial_levels": [100, 1]}));
    for (spot, expected) in [(59.4, 0.595_185), (60.05, 0.605_329), (61.0, 0.622_532)] {
        let assets = [("A", spot), ("B", 100.0)]
            .map(|(name, spot)| and(&lognormal(spot, 0.25), json!({"name": name})));
        let market = json!({"currencies": [{"name": "USD", "rate": 0.03}], "assets": assets, "correlation": 0.5});
        for (price, reach) in
            reaches(&ask(ROUTE, &json!({"market": market, "trades": [note, beside_a_high_one]})))
        {
            assert_near(price, expected, reach + 2e-6);
        }
    }
}

#[test]
fn paths_keep_the_smile_of_a_model_with_jumps() {
    let merton = json!({"type": "merton", "volatility": 0.15, "intensity": 0.5, "jump_mean": -0.2, "jump_volatility": 0.15});
    let asian = json!({"type": "asian", "option": "put", "strike": 90, "fixing_times": [1]});
    let market = json!({"currencies": [{"name": "USD", "rate": 0}], "assets": [{"name": "A", "spot": 100, "model": merton}]});
    assert_alike(&ask(
        ROUTE,
        &json!({"market": market, "trades": [trade("european", "put", 90.0, 1.0), asian]}),
    ));
}

#[test]
fn an_event_that_passes_in_a_scenario_sees_todays_spot() {
    let events = |first: f64| json!([{"times": [first], "set": [{"name": "strike", "to": "s1"}]}, {"times": [1], "pay": "max(s1 - strike, 0)"}]);
    let request = book(
        false,
        json!([{"type": "scripted", "underlying": "A", "variables": {"strike": 0}, "events": events(0.25)}]),
    );
    let later = ask(
        ROUTE,
        &and(&request, json!({"scenarios": [{"id": 0, "shifts": [{"type": "time", "by": 0.3}]}]})),
    );
    let call = and(
        &trade("european", "call", number(&request["market"]["assets"][0]["spot"]), 0.7),
        json!({"underlying": "A"}),
    );
    let expected = number(&ask(ROUTE, &book(false, json!([call])))["value"]);
    assert_near(
        number(&later["scenarios"][0]["value"]),
        expected,
        reach(&later) + reach(&later["scenarios"][0]),
    );
    assert_eq!(
        warnings(&ask(ROUTE, &with(&request, "/trades/0/events", events(-0.1)))),
        ["events_passed"]
    );
}

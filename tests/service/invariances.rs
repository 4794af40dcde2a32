//! What must not change an answer, on every route.

use jiff::ToSpan;
use jiff::civil::date;
use serde_json::{Value, json};

use crate::support::dice::Dice;
use crate::support::requests::{FORMULAS, SMILES, Scene};
use crate::support::*;

/// A search that stops within 1e-6 of its best fit may stop anywhere there.
const FIT: f64 = 1e-5;

/// The examples, and random requests for what they leave out.
fn requests() -> Vec<(String, Value)> {
    let dice = &mut Dice::new();
    let mut requests = light_examples();
    for _ in 0..4 * scale() {
        let (scene, copula) = (Scene::new(dice, 3.0), dice.draw(inputs::copula()));
        let every = [&FORMULAS[..], &SMILES, &["local_volatility"]].concat();
        let trades = [&scene.barriers(dice)[..], &scene.early_exercises(dice)].concat();
        let asset = scene.asset(dice, &["black_scholes"]);
        let market = json!({"rate": scene.curve(dice), "trades": trades});
        let cva = json!({"assets": [asset], "counterparty": {"recovery": 0.4, "hazard": 0.02}, "simulation": {"paths": 4000, "dates": 5}});
        let drawn = [
            ("price/vanilla", scene.vanilla(dice, &every)),
            ("price/two-asset", scene.two_asset(dice, &every)),
            ("price/quanto", scene.quanto(dice, [&SMILES; 2], copula)),
            ("price/cms-spread", scene.cms_spread(dice, &["bachelier", "uvdd", "sabr"])),
            ("price/basket", Scene { expiry: scene.expiry.min(1.0), ..scene }.basket(dice)),
            ("price/rates", scene.rates(dice, "wishart")),
            ("price/path-dependent", with(&market, "/asset", asset.clone())),
            ("cva", and(&market, cva)),
        ];
        requests.extend(drawn.map(|(route, request)| (route.to_owned(), request)));
    }
    requests
}

/// The routes whose tenors are calendar periods, and whose amounts are in several currencies.
fn has_market(route: &str) -> bool {
    ["portfolio", "xva", "calibrate/market"].contains(&route)
}

/// The main numbers of an answer, each with how far it may be off. They follow the trades or quotes.
fn figures(route: &str, answer: &Value) -> Vec<(f64, f64)> {
    let each = |list: &Value, name: &str, slack: f64| -> Vec<(f64, f64)> {
        let reach =
            |item: &Value| if item["error"]["value"].is_number() { reach(item) } else { slack };
        items(list).iter().map(|item| (item[name].as_f64().unwrap_or(-9.0), reach(item))).collect()
    };
    match route {
        "cva" => vec![
            (number(&answer["cva"]), reach(answer)),
            (number(&answer["value"]), number(&answer["value_error"]["value"])),
        ],
        "xva" => {
            let value =
                |set: &Value| (number(&set["value"]), number(&set["errors"]["value"]["value"]));
            let values = items(&answer["netting_sets"]).iter().map(value);
            let value = values.fold((0.0, 0.0), |sum, own| (sum.0 + own.0, sum.1 + own.1));
            vec![(number(&answer["total"]["cva"]), reach(&answer["total"])), value]
        }
        "implied/volatility" => each(&answer["results"], "volatility", 0.0),
        "implied/correlation/index" => vec![(number(&answer["correlation"]), 1e-15)],
        "implied/local-volatility" => each(&answer["fit"], "max_error", FIT),
        "calibrate/smile" | "calibrate/rates" => each(&answer["quotes"], "model_volatility", FIT),
        "calibrate/basket" => each(&answer["assets"], "volatility", FIT),
        "calibrate/copula" | "calibrate/dependence" => each(&answer["fits"], "aic", FIT),
        "calibrate/market" => {
            let numbers = |pointer: String| answer["market"].pointer(&pointer)?.as_f64();
            let all = parts(&answer["market"], usize::MAX).into_iter().filter_map(numbers);
            all.map(|value| (value, 1e-13)).collect()
        }
        "calibrate/credit" => each(&answer["curve"], "survival", 1e-14),
        "calibrate/local-correlation" => each(&answer["smile"], "model_volatility", 0.0),
        "distribution" => items(&answer["assets"])
            .iter()
            .map(|law| (number(&law["cdf"][9]), number(&law["error"]["cdf"]) + 1e-14))
            .collect(),
        _ if route.starts_with("implied") => each(&answer["results"], "correlation", 0.0),
        _ => each(&answer["results"], "price", 0.0),
    }
}

fn figures_of(route: &str, request: &Value) -> Vec<(f64, f64)> {
    figures(route, &ask(route, request))
}

#[track_caller]
fn assert_agree(found: &[(f64, f64)], expected: &[(f64, f64)], route: &str, request: &Value) {
    let agree =
        |(a, b): (&(f64, f64), &(f64, f64))| (a.0 - b.0).abs() <= a.1 + b.1 + 1e-15 * a.0.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(agree),
        "{route} gives {found:?}, not {expected:?}: {request}"
    );
}

/// Calls `change(pointer, name, value)` on every field, and on the items of its lists under the list's name.
fn rewritten(request: &Value, change: impl Fn(&str, &str, &Value) -> Option<Value>) -> Value {
    let mut changed = request.clone();
    for pointer in parts(request, usize::MAX) {
        let name = pointer.rsplit('/').find(|step| step.parse::<usize>().is_err()).unwrap();
        if let Some(value) = change(&pointer, name, request.pointer(&pointer).unwrap()) {
            *changed.pointer_mut(&pointer).unwrap() = value;
        }
    }
    changed
}

fn reverse(request: &mut Value, pointer: &str) -> bool {
    request
        .pointer_mut(pointer)
        .and_then(Value::as_array_mut)
        .map(|items| items.reverse())
        .is_some()
}

#[test]
fn the_order_of_trades_quotes_and_rows() {
    for (route, mut request) in requests() {
        if let (Some(rows), true) =
            (request["observations"].as_array(), request["input"] == "levels")
        {
            let moves = rows
                .array_windows()
                .map(|[a, b]| json!([0, 1].map(|i| number(&b[i]) / number(&a[i]) - 1.0)));
            request = json!({"observations": Value::from_iter(moves)});
        }
        let (mut expected, mut reversed) = (figures_of(&route, &request), request.clone());
        if (reverse(&mut reversed, "/trades") || reverse(&mut reversed, "/quotes"))
            && !route.ends_with("va")
        {
            expected.reverse();
        }
        for list in [
            "/observations",
            "/cds",
            "/counterparty/cds",
            "/assets/0/quotes",
            "/fx_quotes/slices",
            "/market/currencies/0/rate/quotes",
            "/market/currencies/0/short_rate/swaptions",
            "/market/indices/0/curve/quotes",
            "/market/credits/0/cds",
        ] {
            reverse(&mut reversed, list);
        }
        if request.get("fx_quotes").is_some() {
            let rmse = |request| number(&ask(&route, request)["fit"]["rmse"]);
            assert_near(rmse(&reversed), rmse(&request), FIT);
        } else if reversed != request {
            assert_agree(&figures_of(&route, &reversed), &expected, &route, &reversed);
        }
    }
}

#[test]
fn the_order_of_assets() {
    for (route, mut request) in requests() {
        let mut expected = figures_of(&route, &request);
        // A cross of the second over the first is another trade.
        if request["target"]["type"] == "cross"
            || !(reverse(&mut request, "/assets") || reverse(&mut request, "/swap_rates"))
        {
            continue;
        }
        let request = rewritten(&request, |pointer, name, value| {
            let owner = request.pointer(pointer.rsplit_once('/').unwrap().0).unwrap();
            let is_spread = owner["type"] == "spread" || owner["type"] == "spread_digital";
            match name {
                "strike" if is_spread => Some(json!(-number(value))),
                "option" if is_spread => Some(json!(if value == "call" { "put" } else { "call" })),
                "leg" => Some(json!(1.0 - number(value))),
                "rotation" => Some(json!((360.0 - number(value)) % 360.0)),
                "weights" | "strikes" | "initial_levels" if pointer.starts_with("/trades") => {
                    Some(value.as_array()?.iter().rev().cloned().collect())
                }
                _ => None,
            }
        });
        if ["distribution", "calibrate/basket"].contains(&&*route) {
            expected.reverse();
        }
        assert_agree(&figures_of(&route, &request), &expected, &route, &request);
    }
}

#[test]
fn a_trade_alone_with_others_or_twice() {
    for (route, request) in requests() {
        let list = if route == "implied/volatility" { "quotes" } else { "trades" };
        let Some(trades) =
            request[list].as_array().filter(|_| request.get("implied_forward").is_none())
        else {
            continue;
        };
        let of = |trades: Value| figures_of(&route, &with(&request, &format!("/{list}"), trades));
        let alone = trades.iter().map(|trade| of(json!([trade])));
        let twice = of(json!([&trades[..], trades].concat()));
        if route.ends_with("va") {
            let value = alone.fold((0.0, 0.0), |total, own| {
                (total.0 + 2.0 * own[1].0, total.1 + 2.0 * own[1].1)
            });
            assert_agree(&twice[1..], &[value], &route, &request);
        } else {
            assert_agree(&twice, &Vec::from_iter(alone.flatten()).repeat(2), &route, &request);
        }
    }
}

/// Whether a trade's strike and price are amounts of money.
fn is_in_money(request: &Value, trade: &Value) -> [bool; 2] {
    let is_cross = request["target"]["type"] == "cross";
    match trade["type"].as_str().unwrap() {
        _ if request.get("swap_rates").is_some() => [false, trade.get("notional").is_some()],
        "one_touch" | "double_no_touch" => [!is_cross, true],
        "best_of" | "worst_of" | "min_of_calls" => [false; 2],
        "digital" | "range_digital" | "spread_digital" | "double_digital" => [true, false],
        _ => [!is_cross; 2],
    }
}

#[test]
fn the_unit_of_price() {
    let has_one_unit = |route: &str| !route.ends_with("rates") && !has_market(route);
    for (route, request) in requests().into_iter().filter(|(route, _)| has_one_unit(route)) {
        let expected = figures_of(&route, &request);
        for unit in [1e-5, 3e6] {
            let scaled = rewritten(&request, |pointer, name, value| {
                let owner = request.pointer(pointer.rsplit_once('/').unwrap().0).unwrap();
                let trade = pointer.strip_prefix("/trades/").map(|rest| {
                    &request["trades"][rest.split('/').next().unwrap().parse::<usize>().unwrap()]
                });
                let [is_level, is_paid] =
                    trade.map_or([true; 2], |trade| is_in_money(&request, trade));
                let power = match name {
                    _ if ["/swap_rates", "/grid"]
                        .iter()
                        .any(|start| pointer.starts_with(start))
                        || pointer.contains("rate_correlation") =>
                    {
                        0.0
                    }
                    "strike" | "strikes" | "barrier" | "lower" | "upper" | "strike_offset" => {
                        f64::from(is_level)
                    }
                    "price" | "bid" | "ask" | "payout" | "notional" => f64::from(is_paid),
                    "spot" | "spots" | "forward" | "amount" | "displacement" | "shift"
                    | "threshold" | "initial_levels" | "observations" => 1.0,
                    "volatility" => {
                        f64::from(owner["type"] == "bachelier" || request["convention"] == "normal")
                    }
                    "alpha" if owner["type"] == "sabr" => 1.0 - number(&owner["beta"]),
                    _ => 0.0,
                };
                value
                    .as_f64()
                    .filter(|_| power != 0.0)
                    .map(|value| json!(value * f64::powf(unit, power)))
            });
            let in_old_unit = |(i, (value, error)): (usize, (f64, f64))| {
                let is_money = route == "cva"
                    || request["convention"] == "normal"
                    || (route.starts_with("price")
                        && is_in_money(&request, &request["trades"][i])[1]);
                if is_money { (value / unit, error / unit) } else { (value, error) }
            };
            let found: Vec<_> =
                figures_of(&route, &scaled).into_iter().enumerate().map(in_old_unit).collect();
            assert_agree(&found, &expected, &route, &scaled);
        }
    }
}

#[test]
fn a_time_as_a_number_a_tenor_or_a_date() {
    let today = date(2009, 9, 7);
    let days = |time: &Value| {
        let Some(text) = time.as_str() else {
            return Some((365.0 * time.as_f64()?).round() as i32);
        };
        let (count, unit) = text.split_at(text.len() - 1);
        let length = match unit {
            "D" => 1.0,
            "W" => 7.0,
            "M" => 365.0 / 12.0,
            "Y" => 365.0,
            _ => return Some((text.parse::<jiff::civil::Date>().unwrap() - today).get_days()),
        };
        Some((length * count.parse::<f64>().unwrap()).round() as i32)
    };
    for (route, request) in requests().into_iter().filter(|(route, _)| !has_market(route)) {
        let written = |form: &dyn Fn(i32, bool) -> Value| {
            rewritten(&request, |pointer, name, value| {
                let is_moment =
                    ["expiry", "maturity", "horizon", "time", "times", "start", "exercise_times"]
                        .contains(&name)
                        || pointer.contains("cds/");
                let is_span = ["tenor", "tenors", "payment_delay", "margin_period"].contains(&name);
                let is_time =
                    (is_moment || is_span) && name != "spread" && !pointer.starts_with("/grid");
                // A swap with a date for its maturity pays by calendar months, and so is another swap.
                let is_swap = route == "cva" && name == "maturity";
                is_time.then(|| Some(form(days(value)?, is_moment && !is_swap)))?
            })
        };
        let in_years = written(&|days, _| json!(f64::from(days) / 365.0));
        if in_years == request {
            continue;
        }
        let tenor = |days: i32| json!(format!("{days}D"));
        let dated = written(&|days, is_moment| {
            if is_moment { json!((today + days.days()).to_string()) } else { tenor(days) }
        });
        let expected = figures_of(&route, &in_years);
        for request in [
            written(&|days, _| tenor(days)),
            with(&dated, "/valuation_date", json!(today.to_string())),
        ] {
            assert_eq!(figures_of(&route, &request), expected, "{route} {request}");
        }
    }
}

#[test]
fn the_thread_count() {
    let pools =
        [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    let in_full = examples().into_iter().filter(|(route, _)| route == "price/local-correlation");
    for (route, request) in requests().into_iter().chain(in_full) {
        let [one, three] = pools.each_ref().map(|pool| pool.install(|| ask(&route, &request)));
        assert!(one == three, "{route} {request}");
    }
}

/// The lists in each of these objects run side by side, or the list stands alone.
fn nodes(request: &Value) -> Vec<Vec<String>> {
    let lists = |pointer: String| {
        let (owner, name) = pointer.rsplit_once('/').unwrap();
        let beside = |names: &[&str]| {
            names
                .iter()
                .map(|name| format!("{owner}/{name}"))
                .filter(|at| request.pointer(at).is_some())
                .collect()
        };
        match name {
            "times" => Some(beside(&["times", "zero_rates", "values", "rates", "volatilities"])),
            "strikes" if owner.contains("slices") => Some(beside(&["strikes", "volatilities"])),
            "slices" | "cds" | "exercise_times" if !owner.contains("fx_quotes") => {
                Some(vec![pointer.clone()])
            }
            _ => None,
        }
    };
    parts(request, 1).into_iter().filter_map(lists).collect()
}

#[test]
fn nodes_that_are_unsorted_or_given_twice_are_the_same_nodes_or_refused() {
    let changes: [fn(&mut Vec<Value>); 2] =
        [|items| items.reverse(), |items| items.insert(0, items[0].clone())];
    for (route, request) in requests() {
        // A surface is itself a fit, in which a repeated quote weighs more.
        let expected = Vec::from_iter(
            figures_of(&route, &request)
                .iter()
                .map(|&(value, error)| (value, error + 1e-9 * value.abs())),
        );
        for (lists, change) in
            nodes(&request).iter().flat_map(|lists| changes.map(|change| (lists, change)))
        {
            let mut changed = request.clone();
            lists.iter().for_each(|list| {
                change(changed.pointer_mut(list).unwrap().as_array_mut().unwrap())
            });
            match try_ask(&route, &changed) {
                Ok(answer) => assert_agree(&figures(&route, &answer), &expected, &route, &changed),
                Err(problem) => assert!(is_pointed(&problem), "{problem}"),
            }
        }
    }
}

#[test]
fn a_curve_of_one_node_is_flat() {
    for (route, request) in requests() {
        let curved = rewritten(&request, |pointer, name, value| {
            let is_curve = ["rate", "asset_rate", "payment_rate", "dividend_yield", "curve"]
                .contains(&name)
                && !pointer.starts_with("/grid")
                && !pointer.contains("/quotes/");
            (is_curve && value.is_number()).then(|| json!({"times": [0.3], "zero_rates": [value]}))
        });
        assert_agree(&figures_of(&route, &curved), &figures_of(&route, &request), &route, &curved);
    }
}

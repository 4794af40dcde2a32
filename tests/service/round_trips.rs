//! Every calibration's output pastes into its pricing route, and every implied value reprices its quote.

use serde_json::{Value, json};

use crate::support::dice::Dice;
use crate::support::requests::{FORMULAS, SMILES, Scene};
use crate::support::*;

fn examples_of(route: &str) -> impl Iterator<Item = Value> {
    light_examples().into_iter().filter(move |(own, _)| own == route).map(|(_, request)| request)
}

/// Those of these fields that an object has.
fn only(object: &Value, names: &[&str]) -> Value {
    names.iter().filter_map(|&name| Some((name, object.get(name)?.clone()))).collect()
}

fn without(object: &Value, names: &[&str]) -> Value {
    let mut object = object.clone();
    object.as_object_mut().unwrap().retain(|name, _| !names.contains(&name.as_str()));
    object
}

fn european(quote: &Value) -> Value {
    and(&only(quote, &["option", "strike", "expiry"]), json!({"type": "european"}))
}

/// Prices a fit's quotes, which must come out at their `model_price`.
#[track_caller]
fn assert_reproduced(route: &str, market: &Value, quotes: &Value) {
    let request = with(market, "/trades", items(quotes).iter().map(european).collect());
    for ((price, error), quote) in prices(&ask(route, &request)).into_iter().zip(items(quotes)) {
        let fitted = number(&quote["model_price"]);
        assert!(
            (price - fitted).abs() <= 2.0 * error + 1e-9 * fitted,
            "{price} for {quote} in {request}"
        );
    }
}

/// Two expiries of a Heston smile, with noise.
fn noisy_quotes(dice: &mut Dice, scene: Scene) -> Value {
    let mut trades = Vec::new();
    for expiry in [0.5 * scene.expiry, scene.expiry] {
        let strike = |away: f64| 100.0 * (away * scene.volatility * expiry.sqrt()).exp();
        trades.extend(
            [-1.5, -0.8, -0.2, 0.3, 0.9].map(|away| trade("european", "put", strike(away), expiry)),
        );
    }
    let answer =
        ask("price/vanilla", &with(&scene.vanilla(dice, &["heston"]), "/trades", json!(trades)));
    let quote = |(trade, result): (&Value, &Value)| {
        let volatility = number(&result["implied_volatility"]) * dice.between(0.995, 1.005);
        with(&only(trade, &["strike", "expiry"]), "/volatility", json!(volatility))
    };
    trades.iter().zip(items(&answer["results"])).map(quote).collect()
}

#[test]
fn a_fitted_smile() {
    let dice = &mut Dice::new();
    let others = ["bates", "kou", "nig", "meixner", "cgmy", "local_volatility"];
    let families = [&FORMULAS[..], &SMILES[..7], &others].concat().repeat(scale() as usize);
    let drawn = families.into_iter().map(|family| {
        let scene = Scene::new(dice, 3.0);
        let dividends = [json!({"time": 0.7 * scene.expiry, "amount": dice.between(0.0, 0.3)})];
        let objective = dice.pick(&["volatility", "price"]);
        json!({"rate": scene.curve(dice), "spot": 100, "dividends": dividends, "family": family, "objective": objective, "quotes": noisy_quotes(dice, scene)})
    });
    for request in drawn.chain(examples_of("calibrate/smile")) {
        let fit = ask("calibrate/smile", &request);
        let asset = and(
            &only(&request, &["spot", "dividend_yield", "dividends", "forward"]),
            only(&fit, &["model"]),
        );
        let market = with(&only(&request, &["valuation_date", "rate", "annuity"]), "/asset", asset);
        assert_reproduced("price/vanilla", &market, &fit["quotes"]);
    }
}

#[test]
fn a_smile_fitted_to_an_implied_forward() {
    let quotes = [80.0, 100.0, 120.0].map(|strike| {
        [("call", 1.0), ("put", -1.0)].map(|(option, sign)| {
            let price = black(sign, 96.0, strike, 0.2 * (100.0 / strike).sqrt());
            json!({"expiry": 1, "strike": strike, "option": option, "price": price})
        })
    });
    for family in ["local_volatility", "surface", "sabr"] {
        let request = json!({"rate": 0, "spot": 100, "family": family, "implied_forward": true, "quotes": quotes.as_flattened()});
        let fit = ask("calibrate/smile", &request);
        let market = json!({"rate": 0, "asset": only(&fit, &["forward", "model"])});
        assert_reproduced("price/vanilla", &market, &fit["quotes"]);
    }
}

#[test]
fn a_fitted_basket() {
    for family in ["normal", "variance_gamma", "nig", "meixner"] {
        let request = with(&example("calibrate/basket/two-stocks"), "/family", json!(family));
        let fit = ask("calibrate/basket", &request);
        for (stock, quotes) in items(&fit["assets"]).iter().zip(items(&fit["quotes"])) {
            let alone = json!({"rate": request["rate"], "assets": [with(stock, "/weight", json!(1))], "correlation": 0.3});
            assert_reproduced("price/basket", &and(&alone, only(&fit, &["distribution"])), quotes);
        }
    }
}

#[test]
fn a_fitted_rates_model() {
    let wishart = example("calibrate/rates/caplet-smile");
    let gaussian =
        and(&wishart, json!({"model": example("price/rates/cms-spread")["model"], "free": null}));
    for request in [wishart, gaussian] {
        let fit = ask("calibrate/rates", &request);
        let trades: Value =
            items(&request["quotes"]).iter().map(|quote| quote["trade"].clone()).collect();
        let answer = ask(
            "price/rates",
            &json!({"model": fit["model"], "curve": request["curve"], "trades": trades}),
        );
        for (result, quote) in items(&answer["results"]).iter().zip(items(&fit["quotes"])) {
            assert_near(
                number(&result["normal_volatility"]),
                number(&quote["model_volatility"]),
                1e-8,
            );
        }
    }
}

#[test]
fn a_fitted_credit_curve() {
    let request = example("cva/swaps");
    let quotes = with(&request["counterparty"], "/rate", request["short_rate"]["curve"].clone());
    let fit = ask("calibrate/credit", &quotes);
    for (node, quote) in items(&fit["curve"]).iter().zip(items(&quotes["cds"])) {
        assert_near(number(&node["spread"]), number(&quote["spread"]), 1e-13);
    }
    let pasted = ask("cva", &and(&request, only(&fit, &["counterparty"])));
    assert_near(number(&pasted["cva"]) / number(&ask("cva", &request)["cva"]), 1.0, 1e-12);
}

#[test]
fn a_fitted_copula() {
    let fit = ask(
        "calibrate/copula",
        &with(&example("calibrate/copula/simulated-prices"), "/estimator", json!("kendall")),
    );
    for copula in items(&fit["fits"]).iter().map(|fit| &fit["copula"]) {
        let by_tau =
            and(&without(copula, &["rho", "theta"]), only(&fit["dependence"], &["kendall_tau"]));
        let [pasted, expected] = [copula.clone(), by_tau].map(|copula| {
            prices(&ask(
                "price/two-asset",
                &with(&example("price/two-asset/spread"), "/copula", copula),
            ))[0]
        });
        assert_near(pasted.0, expected.0, 1e-9);
    }
}

#[test]
fn a_fitted_local_correlation() {
    let request = and(
        &example("calibrate/local-correlation/fx-triangle"),
        json!({"particles": 4000, "paths": 20_000}),
    );
    let fit = ask("calibrate/local-correlation", &request);
    let calls =
        items(&fit["smile"]).iter().map(|point| european(&with(point, "/option", json!("call"))));
    let answer = ask("price/local-correlation", &with(&request, "/trades", calls.collect()));
    for (point, result) in items(&fit["smile"]).iter().zip(items(&answer["results"])) {
        let (expiry, strike) = (number(&point["expiry"]), number(&point["strike"]));
        let price = |volatility: f64| {
            black(
                1.0,
                1.32 / 1.58 * (-0.01 * expiry).exp(),
                strike * (-0.03 * expiry).exp(),
                volatility * expiry.sqrt(),
            )
        };
        let fitted = number(&point["model_volatility"]);
        assert_near(
            number(&result["price"]),
            price(fitted),
            reach(result) + price(fitted + reach(point)) - price(fitted),
        );
    }
}

#[test]
fn an_implied_volatility() {
    let dice = &mut Dice::new();
    for _ in 0..20 * scale() {
        let scene = Scene::new(dice, 10.0);
        let source = scene.vanilla(dice, &SMILES);
        let (exercise, convention, kind) = dice.pick(&[
            ("european", "black", "black_scholes"),
            ("european", "normal", "bachelier"),
            ("american", "black", "black_scholes"),
        ]);
        let option = with(&source["trades"][dice.draw(0..3usize)], "/type", json!(exercise));
        let route = if exercise == "american" { "price/path-dependent" } else { "price/vanilla" };
        let price = |model: Value| {
            prices(&ask(
                route,
                &and(
                    &source,
                    json!({"asset": with(&source["asset"], "/model", model), "trades": [option]}),
                ),
            ))[0]
        };
        let at = |volatility: f64| price(json!({"type": kind, "volatility": volatility}));
        let quoted = if exercise == "american" {
            at(scene.volatility)
        } else {
            price(source["asset"]["model"].clone())
        };
        let quote =
            and(&without(&option, &["type"]), json!({"price": quoted.0, "exercise": exercise}));
        let request = and(
            &without(&source["asset"], &["model"]),
            json!({"rate": scene.rate, "convention": convention, "quotes": [quote]}),
        );
        let result = &ask("implied/volatility", &request)["results"][0];
        let Some(volatility) = result["volatility"].as_f64() else {
            assert_eq!(result["status"], "not_identifiable", "{request}");
            continue;
        };
        let [low, high] = [-1.0, 1.0].map(|side| at(volatility + side * reach(result)));
        assert!(
            (low.0 - low.1..=high.0 + high.1).contains(&quoted.0),
            "{result} {low:?} {high:?} for {request}"
        );
    }
}

/// Prices a request, implies the correlation of each trade, and prices the trade again at that.
fn assert_implied(name: &str, request: &Value, holder: &str) -> usize {
    let (pricing, implying) = (format!("price/{name}"), format!("implied/correlation/{name}"));
    let quoted = prices(&ask(&pricing, request));
    let trades = items(&request["trades"])
        .iter()
        .zip(&quoted)
        .map(|(trade, quoted)| with(trade, "/price", json!(quoted.0)));
    let mut unknown = with(&without(request, &["correlation"]), "/trades", trades.collect());
    if let Some(copula) = unknown.get_mut(holder) {
        *copula = without(copula, &["rho", "kendall_tau"]);
    }
    let answer = ask(&implying, &unknown);
    let mut solved = 0;
    for (i, result) in items(&answer["results"]).iter().enumerate() {
        assert!(
            result["status"] == "solved" || result["status"] == "not_identifiable",
            "{result} for {unknown}"
        );
        let Some(correlation) = result["correlation"].as_f64() else { continue };
        let found = match &result["copula"] {
            Value::Object(_) => result["copula"].clone(),
            _ if holder == "correlation" => json!(correlation),
            _ => with(&request[holder], "/rho", json!(correlation)),
        };
        let again = prices(&ask(
            &pricing,
            &and(request, json!({holder: found, "trades": [request["trades"][i]]})),
        ))[0];
        let range =
            number(&result["price_range"]["upper"]) - number(&result["price_range"]["lower"]);
        // A price moves by a few times its range for a unit of correlation, at most.
        let slack = again.1 + quoted[i].1 + 3.0 * range * reach(result);
        assert!(
            (again.0 - quoted[i].0).abs() <= slack,
            "{again:?} at {result}, trade {i} of {unknown}"
        );
        solved += 1;
    }
    solved
}

#[test]
fn an_implied_correlation() {
    let (dice, mut solved) = (&mut Dice::new(), [0; 5]);
    for _ in 0..4 * scale() {
        let (scene, tau) = (Scene::new(dice, 1.0), dice.between(0.05, 0.8));
        let copula = json!({"type": dice.pick(&["gaussian", "clayton", "gumbel", "frank"]), "kendall_tau": tau});
        let tied = json!({"type": dice.pick(&["practitioner", "local_volatility"]), "rho": 2.0 * tau - 0.9});
        let requests = [
            (
                "two-asset",
                with(&scene.two_asset(dice, &SMILES), "/copula", copula.clone()),
                "copula",
            ),
            (
                "cms-spread",
                with(&scene.cms_spread(dice, &["uvdd", "sabr"]), "/copula", copula.clone()),
                "copula",
            ),
            ("quanto", scene.quanto(dice, [&SMILES; 2], copula), "dependence"),
            (
                "quanto",
                scene.quanto(dice, [&["heston", "svi"], &["black_scholes"]], tied),
                "dependence",
            ),
            ("basket", with(&scene.basket(dice), "/correlation", json!(tau)), "correlation"),
        ];
        for (count, (name, request, holder)) in solved.iter_mut().zip(requests) {
            *count += assert_implied(name, &request, holder);
        }
    }
    assert!(solved.iter().all(|&count| count >= 4), "{solved:?}");
}

#[test]
fn a_constant_correlation_implied_from_a_local_one() {
    let request = and(
        &example("price/local-correlation/fx-triangle"),
        json!({"particles": 2000, "paths": 20_000, "steps_per_year": 12, "bounds": false}),
    );
    let answer = ask("price/local-correlation", &request);
    for (i, result) in items(&answer["results"]).iter().enumerate() {
        let constant = json!({"family": {"type": "constant", "rho": result["implied_correlation"]}, "implied_correlation": false});
        let again = &ask("price/local-correlation", &and(&request, constant))["results"][i];
        assert_near(number(&again["price"]), number(&result["price"]), reach(result));
    }
}

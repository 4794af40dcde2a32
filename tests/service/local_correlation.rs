//! Local correlation: smiles that come back, exact cases, bounds, and errors that are honest.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::*;

const CALIBRATE: &str = "calibrate/local-correlation";
const PRICE: &str = "price/local-correlation";

fn flat(volatility: f64) -> Value {
    json!({"type": "black_scholes", "volatility": volatility})
}

fn heston(variance: f64, sigma: f64) -> Value {
    json!({"type": "heston", "v0": variance, "kappa": 1.5, "theta": variance, "sigma": sigma, "rho": -0.6})
}

fn flat_cross(volatilities: [f64; 3]) -> Value {
    let asset = |spot, paid, volatility| json!({"spot": spot, "dividend_yield": paid, "model": flat(volatility)});
    json!({
        "rate": 0.04, "assets": [asset(1.3, 0.01, volatilities[0]), asset(1.6, 0.03, volatilities[1])],
        "target": {"type": "cross", "model": flat(volatilities[2])},
        "horizon": 1, "particles": 2000, "paths": 40_000, "steps_per_year": 20,
    })
}

/// Three stocks with smiles, and yields far apart.
fn index() -> Value {
    let stock = |spot, weight, paid, variance| json!({"spot": spot, "weight": weight, "dividend_yield": paid, "model": heston(variance, 0.4)});
    json!({
        "rate": 0.03, "assets": [stock(100, 0.4, 0.0, 0.06), stock(50, 0.6, 0.15, 0.09), stock(80, 0.4, 0.02, 0.07)],
        "target": {"type": "index", "model": heston(0.045, 0.33)}, "horizon": 2,
    })
}

fn with_everything_stochastic(mut request: Value, sigma: f64) -> Value {
    let noise = |volatility| json!({"mean_reversion": 0.1, "volatility": volatility});
    request["stochastic_rate"] = noise(0.025);
    for (asset, tie) in request["assets"].as_array_mut().unwrap().iter_mut().zip([0.3, 0.2, 0.3]) {
        asset["stochastic_volatility"] =
            json!({"v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": sigma, "rho": -0.4});
        asset["stochastic_yield"] = noise(0.02);
        asset["rate_correlation"] = json!({"spot": tie});
    }
    request
}

/// From the 25-delta put to the 25-delta call, at every expiry.
#[track_caller]
fn assert_repriced(smile: &Value, tolerance: f64) {
    let points = items(&smile["smile"]);
    assert!(!points.is_empty() && points.len().is_multiple_of(7));
    for point in points.chunks(7).flat_map(|expiry| &expiry[1..6]) {
        assert_near(
            number(&point["model_volatility"]),
            number(&point["market_volatility"]),
            tolerance,
        );
    }
}

#[test]
fn every_smile_comes_back_with_stochastic_volatilities_rate_and_yields() {
    let cross = and(&example("calibrate/local-correlation/fx-triangle"), json!({"horizon": 2}));
    let cross = with(&cross, "/target/model/slices/0/expiry", json!(1.2));
    for request in
        [with_everything_stochastic(index(), 0.35), with_everything_stochastic(cross, 0.2)]
    {
        let answer = ask(CALIBRATE, &and(&request, json!({"paths": 300_000})));
        assert_repriced(&answer, 15e-4);
        assert_eq!(items(&answer["assets"]).len(), items(&request["assets"]).len());
        items(&answer["assets"]).iter().for_each(|asset| assert_repriced(asset, 15e-4));
    }
}

#[test]
fn every_family_and_every_kind_of_line_has_the_index_smile_despite_unequal_yields() {
    let matrix = json!([[1, 0.3, -0.1], [0.3, 1, 0.2], [-0.1, 0.2, 1]]);
    for fields in [
        json!({"family": {"type": "local_volatility"}}),
        json!({"family": {"type": "local_covariance"}, "base_correlation": 0.5, "lambda_range": [-1.5, 1]}),
        json!({"family": {"type": "power", "of": "max", "exponent": 0.3}, "base_correlation": matrix}),
        json!({"family": {"type": "expression", "a": "0.2 * level_min", "b": "1 + 0.1 * (x1 > x2) + t * sigma3"}}),
        json!({"base_correlation": 0.6, "upper_correlation": matrix, "lambda_range": [-0.5, 1]}),
    ] {
        let answer = ask(CALIBRATE, &and(&and(&index(), json!({"paths": 30_000})), fields));
        assert_repriced(&answer, 15e-4);
    }
}

#[test]
fn a_matrix_of_equal_entries_and_a_formula_are_the_models_that_they_spell_out() {
    let trades = json!([trade("worst_of", "put", 0.8, 1.0)]);
    let request = and(
        &index(),
        json!({"trades": trades, "paths": 40_000, "particles": 8000, "steps_per_year": 20}),
    );
    let result = |fields| ask(PRICE, &and(&request, fields))["results"][0].clone();
    let power = result(json!({"family": {"type": "power", "of": "min", "exponent": 1.5}}));
    let formula = result(
        json!({"family": {"type": "expression", "a": "0", "b": "min(x1, x2, x3) * sqrt(xmin)"}}),
    );
    assert_near(number(&formula["price"]), number(&power["price"]), 1e-9);
    let even = result(json!({"base_correlation": 0.2}));
    let matrix = result(json!({"base_correlation": [[1, 0.2, 0.2], [0.2, 1, 0.2], [0.2, 0.2, 1]]}));
    assert_near(
        number(&matrix["price"]),
        number(&even["price"]),
        reach(&even).hypot(reach(&matrix)),
    );
}

/// Margrabe (1978), on the performances of [`flat_cross`].
fn exchange_option(volatility: f64) -> f64 {
    let d = 0.02 / volatility + 0.5 * volatility;
    (-0.01_f64).exp() * normal_cdf(d) - (-0.03_f64).exp() * normal_cdf(d - volatility)
}

fn exchange() -> Value {
    json!({"type": "basket", "option": "call", "weights": [1, -1], "strike": 0, "expiry": 1})
}

#[test]
fn the_bounds_of_an_exchange_option_are_margrabes_at_the_two_extremes() {
    for [first, second] in [[0.3, 0.1], [0.12, 0.1], [0.2, 0.2]] {
        let request = and(
            &flat_cross([first, second, 0.15]),
            json!({"trades": [exchange()], "bounds": true}),
        );
        let bounds = &ask(PRICE, &request)["results"][0]["bounds"];
        let error = number(&bounds["error"]["value"]);
        assert!(error < 5e-5);
        assert_near(number(&bounds["lower"]), exchange_option(first - second), error);
        assert_near(number(&bounds["upper"]), exchange_option(first + second), error);
    }
}

#[test]
fn every_familys_price_lies_within_the_bounds() {
    let trades = json!([
        trade("worst_of", "put", 0.95, 1.0),
        trade("european", "call", 0.86, 0.5),
        {"type": "min_of_calls", "strike": 1, "expiry": 1, "quantity": -2, "initial_levels": [1.25, 1.6]},
        {"type": "one_touch", "direction": "up", "barrier": 0.9, "payout": 1, "expiry": 1},
    ]);
    let fields =
        json!({"trades": trades, "implied_correlation": false, "paths": 10_000, "particles": 5000});
    let request = and(&example("price/local-correlation/fx-triangle"), fields);
    let bounded = ask(PRICE, &request);
    assert!(bounded["results"][3].get("bounds").is_none());
    for family in [
        json!({"type": "local_correlation"}),
        json!({"type": "local_volatility"}),
        json!({"type": "local_covariance"}),
        json!({"type": "constant", "rho": 0.85}),
        json!({"type": "constant", "rho": -0.5}),
        json!({"type": "power", "of": "min", "exponent": 2}),
        json!({"type": "expression", "a": "3 * level_max", "b": "1 + (x1 <= x2)"}),
    ] {
        let answer = ask(PRICE, &and(&request, json!({"family": family, "bounds": false})));
        for ((price, _), result) in
            prices(&answer).into_iter().zip(&items(&bounded["results"])[..3])
        {
            assert!(
                (number(&result["bounds"]["lower"])..number(&result["bounds"]["upper"]))
                    .contains(&price),
                "{family}"
            );
        }
    }
}

#[test]
fn a_flat_triangle_has_the_prices_greeks_and_correlation_of_two_lognormal_assets() {
    // The cross's volatility fixes the correlation at 0.75, at any spots and any rate.
    let trades = json!([trade("worst_of", "put", 1.0, 1.0)]);
    let request = and(
        &flat_cross([0.12, 0.1, 0.08]),
        json!({"trades": trades, "greeks": true, "paths": 200_000}),
    );
    let copula = json!({"type": "gaussian", "rho": 0.75});
    let exact = json!({"rate": 0.04, "assets": request["assets"], "copula": copula, "trades": trades, "greeks": true});
    let exact = &ask("price/two-asset", &exact)["results"][0];
    let assert_greek = |found: &Value, greek: &str, expected: f64| {
        let error = number(found["greek_errors"].pointer(greek).unwrap());
        assert!(error < 0.05 * expected.abs(), "{greek}");
        assert_near(
            number(found["greeks"].pointer(greek).unwrap()),
            expected,
            4.0 * error + 0.01 * expected.abs(),
        );
    };
    let greek = |name: &str| number(exact["greeks"].pointer(name).unwrap());
    let fitted = &ask(PRICE, &and(&request, json!({"implied_correlation": true})))["results"][0];
    let constant = &ask(
        PRICE,
        &and(&request, json!({"family": {"type": "constant", "rho": 0.75}})),
    )["results"][0];
    assert_near(number(&fitted["price"]), number(&exact["price"]), reach(fitted));
    assert_near(number(&fitted["implied_correlation"]), 0.75, 1e-3);
    for name in ["/delta/0", "/delta/1", "/gamma/0", "/cross_gamma", "/rho"] {
        assert_greek(fitted, name, greek(name));
    }
    for name in ["/vega/0", "/vega/1", "/correlation"] {
        assert_greek(constant, name, greek(name));
    }
    // Fitted, ρ = (σ₁² + σ₂² − σ²) / 2σ₁σ₂ moves with each volatility.
    assert_greek(
        fitted,
        "/vega/0",
        greek("/vega/0") + greek("/correlation") * (1.0 / 0.1 - 0.75 / 0.12),
    );
    assert_greek(fitted, "/target_vega", greek("/correlation") * -0.08 / 0.012);
}

#[test]
fn delta_includes_the_move_in_correlation() {
    // The index keeps its local volatility, so its option has that model's delta, though every stock is flat.
    let model = json!({"type": "local_volatility", "times": [0], "spots": [80, 120], "volatilities": [[0.28, 0.2]]});
    let (stock, trades) = (
        json!({"spot": 100, "weight": 0.5, "model": flat(0.3)}),
        json!([trade("european", "call", 100.0, 0.5)]),
    );
    let request = json!({
        "rate": 0, "assets": [stock, stock], "target": {"type": "index", "model": model}, "horizon": 0.5,
        "base_correlation": -1, "family": {"type": "local_volatility"}, "trades": trades, "greeks": true, "particles": 1000,
    });
    let vanilla = json!({"rate": 0, "asset": {"spot": 100, "model": model}, "trades": trades, "greeks": true});
    let exact = number(&ask("price/vanilla", &vanilla)["results"][0]["greeks"]["delta"]);
    let result = &ask(PRICE, &request)["results"][0];
    assert!(exact < 0.51, "Black's delta is 0.53");
    assert_near(
        2.0 * number(&result["greeks"]["delta"][0]),
        exact,
        8.0 * number(&result["greek_errors"]["delta"][0]),
    );
}

#[test]
fn barriers_on_an_index_are_watched_between_the_steps() {
    let stock = |spot, weight| json!({"spot": spot, "weight": weight, "dividend_yield": 0.01, "model": flat(0.3)});
    let touch = |direction, barrier| json!({"type": "one_touch", "direction": direction, "barrier": barrier, "payout": 10, "expiry": 1});
    let trades = json!([touch("up", 115), touch("down", 97), touch("up", 100)]);
    let request = json!({
        "rate": 0.06, "assets": [stock(40, 1.0), stock(120, 0.5)], "target": {"type": "index", "model": flat(0.26)},
        "horizon": 1, "family": {"type": "local_volatility"}, "steps_per_year": 12, "trades": trades,
    });
    let exact = json!({"rate": 0.06, "asset": {"spot": 100, "dividend_yield": 0.01, "model": flat(0.26)}, "trades": trades});
    let exact = prices(&ask("price/path-dependent", &exact));
    for (result, (exact, _)) in items(&ask(PRICE, &request)["results"]).iter().zip(exact) {
        assert!(reach(result) < 0.1);
        assert_near(number(&result["price"]), exact, reach(result));
    }
}

#[test]
fn the_standard_error_is_the_scatter_between_seeds_when_the_particles_make_most_of_it() {
    let fields = json!({
        "family": {"type": "power", "of": "product", "exponent": 1}, "particles": 512, "paths": 8000,
        "trades": [trade("european", "call", 0.83, 1.0)],
    });
    let request = and(&flat_cross([0.12, 0.1, 0.11]), fields);
    let runs: Vec<(f64, f64)> =
        (0..60).map(|seed| prices(&ask(PRICE, &with(&request, "/seed", json!(seed))))[0]).collect();
    let mean = runs.iter().map(|run| run.0).sum::<f64>() / 60.0;
    let scatter: f64 = runs.iter().map(|run| (run.0 - mean).powi(2)).sum();
    let ratio = (scatter / runs.iter().map(|run| run.1 * run.1).sum::<f64>()).sqrt();
    assert!((0.7..1.4).contains(&ratio), "{ratio}");
}

#[test]
fn the_bias_shows_what_the_papers_twenty_steps_a_year_cost() {
    let trades = json!([trade("european", "call", 100.0, 4.0)]);
    let request = and(
        &example("price/local-correlation/ten-stocks"),
        json!({"trades": trades, "steps_per_year": 20, "paths": 40_000}),
    );
    let vanilla = json!({"rate": 0, "asset": {"spot": 100, "model": request["target"]["model"]}, "trades": trades});
    let answer = ask(PRICE, &request);
    let miss = prices(&answer)[0].0 - prices(&ask("price/vanilla", &vanilla))[0].0;
    assert!(
        (0.5..1.2).contains(&(miss / number(&answer["results"][0]["error"]["bias"]))),
        "{miss} {answer}"
    );
    assert_eq!(warnings(&answer), ["notable_bias"]);
}

#[test]
fn probes_read_the_correlation_that_the_triangle_needs() {
    let request = and(
        &example("calibrate/local-correlation/fx-triangle"),
        json!({"family": {"type": "local_volatility"}, "paths": 1000}),
    );
    let probe = &ask(CALIBRATE, &request)["probes"][0];
    let [first, second] = [0, 1].map(|i| number(&probe["local_volatilities"][i]));
    let cross = number(&probe["target_volatility"]);
    assert_near(
        number(&probe["correlation"]),
        (first * first + second * second - cross * cross) / (2.0 * first * second),
        1e-12,
    );
}

#[test]
fn a_target_out_of_reach_and_a_price_that_fixes_no_correlation_get_warnings() {
    let one_asset =
        json!({"type": "basket", "option": "call", "weights": [1, 0], "strike": 1, "expiry": 1});
    let request = and(
        &flat_cross([0.1, 0.1, 0.3]),
        json!({"trades": [one_asset, exchange()], "implied_correlation": true}),
    );
    let answer = ask(PRICE, &request);
    assert_eq!(warnings(&answer), ["target_not_reached", "no_implied_correlation"]);
    assert_eq!(answer["results"][0].get("implied_correlation"), Some(&Value::Null));
    assert_near(number(&answer["results"][1]["implied_correlation"]), -1.0, 1e-6);
}

#[test]
fn faults_point_at_their_fields() {
    let request =
        and(&index(), json!({"trades": [trade("worst_of", "put", 1.0, 1.0)], "paths": 100}));
    let formula = |b| json!({"type": "expression", "a": "0", "b": b});
    for (pointer, value, expected) in [
        ("/assets/1/weight", Value::Null, "/assets/1/weight"),
        ("/base_correlation", json!(-0.6), "/base_correlation"),
        (
            "/base_correlation",
            json!([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]),
            "/base_correlation",
        ),
        ("/lambda_range", json!([-0.6, 1]), "/lambda_range/0"),
        ("/bounds", json!(true), "/bounds"),
        ("/trades/0/initial_levels", json!([1, 2]), "/trades/0/initial_levels"),
        ("/probes", json!([{"time": 3, "performances": [1, 1, 1]}]), "/probes/0/time"),
        ("/family", formula("x1 > 1"), "/family/b"),
        ("/particle", json!(1000), "/particle"),
    ] {
        assert_eq!(pointers(PRICE, &with(&request, pointer, value)), [expected]);
    }
    assert!(faults(PRICE, &with(&request, "/family", formula("1 + x4")))[0].1.contains("column 5"));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_formula_is_used_or_pointed_at(b in r"(x1|t|level_min|xprod|[0-9]|1e[0-9]{3}|[-+*/^(),<=. é]|min\(|ln\(){0,12}") {
        let fields = json!({"family": {"type": "expression", "a": "t", "b": b}, "particles": 100, "paths": 64, "steps_per_year": 2, "trades": [exchange()]});
        if let Err(problem) = sklar::run(PRICE, and(&flat_cross([0.12, 0.1, 0.08]), fields).to_string().as_bytes()) {
            prop_assert_eq!(&problem.errors[0].pointer, "/family/b");
        }
    }
}

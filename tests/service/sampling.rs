//! Sobol points and tolerances, on every route that simulates.

use serde_json::{Value, json};

use crate::support::*;

/// A request that is simulated, and the first price by a method that shares none of its paths.
struct Case {
    route: &'static str,
    request: Value,
    /// The object that has the simulation's settings.
    settings: &'static str,
    truth: f64,
}

impl Case {
    /// The truth is the price by the route's default method.
    fn of_method(route: &'static str, request: Value) -> Self {
        let truth = prices(&ask(route, &request))[0].0;
        let request = and(&request, json!({"method": {"type": "monte_carlo"}}));
        Self { route, request, settings: "/method", truth }
    }

    fn with(&self, fields: Value) -> Value {
        let mut request = self.request.clone();
        let settings = request.pointer_mut(self.settings).unwrap();
        *settings = and(settings, fields);
        request
    }

    /// The first price with its error, and the whole answer.
    fn ask(&self, fields: Value) -> (f64, Value, Value) {
        let answer = ask(self.route, &self.with(fields));
        let (price, error) = match self.route {
            "cva" => (&answer["cva"], &answer["error"]),
            _ => (&answer["results"][0]["price"], &answer["results"][0]["error"]),
        };
        (number(price), error.clone(), answer)
    }
}

fn cases() -> Vec<Case> {
    let call = trade("european", "call", 100.0, 1.0);
    let pair = [lognormal(100.0, 0.2), lognormal(95.0, 0.3)];
    let spread = |copula: Value, steps: u32| {
        let trades = [trade("spread", "call", 5.0, 1.0)];
        json!({"rate": 0.0, "assets": pair, "copula": copula, "coupling_steps": steps, "trades": trades})
    };
    let clayton = json!({"type": "clayton", "theta": 2.0});
    let perturbed = json!({"type": "perturbed", "rho": 0.5, "marginals": [{"sigma": 0.2, "skew": 0.001}, {"sigma": 0.3, "skew": 0.002}]});
    let smile = json!({"type": "sabr", "alpha": 2.0, "beta": 0.5, "rho": -0.3, "nu": 0.3});
    let quanto = |dependence: &str, model: &Value| {
        json!({"asset_rate": 0.0, "payment_rate": 0.0, "asset": {"spot": 100, "model": model}, "fx": lognormal(1.0, 0.15),
            "dependence": {"type": dependence, "rho": 0.6}, "trades": [call]})
    };
    let stocks = [0.2, 0.3, 0.25]
        .map(|volatility| json!({"spot": 100, "weight": 1.0 / 3.0, "volatility": volatility}));
    let basket = json!({"rate": 0.0, "assets": stocks, "distribution": {"type": "normal"}, "correlation": 0.4, "trades": [call]});
    let caplet = json!({"type": "caplet", "expiry": 1, "accrual": 0.5, "strike": 0.01});
    let rates = with(&example("price/rates/wishart"), "/trades", json!([caplet]));

    // An exchange option has Margrabe's (1978) price.
    let members =
        [0.2, 0.3].map(|volatility| and(&lognormal(100.0, volatility), json!({"weight": 1})));
    let exchange =
        json!({"type": "basket", "option": "call", "weights": [1, -1], "strike": 0, "expiry": 1});
    let local = json!({"rate": 0.0, "assets": members, "horizon": 1, "trades": [exchange], "steps_per_year": 8,
        "target": {"type": "index", "model": pair[0]["model"]}, "family": {"type": "constant", "rho": 0.5}});
    // With no interest, the exposure of a bought option is its price on every date.
    let cva = json!({"rate": 0.0, "assets": [pair[0]], "trades": [call], "simulation": {"dates": 8},
        "counterparty": {"recovery": 0.4, "hazard": 0.02}});
    let loss = 0.6 * -(-0.02f64).exp_m1() * black(1.0, 100.0, 100.0, 0.2);
    vec![
        Case::of_method("price/two-asset", spread(clayton.clone(), 1)),
        Case::of_method("price/two-asset", spread(clayton, 4)),
        Case::of_method("price/two-asset", spread(perturbed, 1)),
        Case::of_method("price/quanto", quanto("gaussian", &smile)),
        Case::of_method("price/quanto", quanto("local_volatility", &smile)),
        Case::of_method("price/basket", basket),
        Case::of_method("price/rates", rates),
        Case {
            route: "price/local-correlation",
            request: local,
            settings: "",
            truth: black(1.0, 1.0, 1.0, 0.07f64.sqrt()),
        },
        Case { route: "cva", request: cva, settings: "/simulation", truth: loss },
    ]
}

#[test]
fn sobol_points_find_the_price_with_a_smaller_error() {
    for (index, case) in cases().iter().enumerate() {
        let (price, error, _) = case.ask(json!({"paths": 32_768, "sampling": "sobol"}));
        let (_, of_pseudo, _) = case.ask(json!({"paths": 32_768}));
        let reach = 4.0 * number(&error["value"]) + error["bias"].as_f64().unwrap_or(0.0);
        assert!((price - case.truth).abs() < reach, "{index}: {price}, {}, {error}", case.truth);
        assert!(
            number(&error["value"]) < 0.9 * number(&of_pseudo["value"]),
            "{index}: {error}, {of_pseudo}"
        );
    }
}

#[test]
fn the_error_of_sobol_points_is_the_scatter_over_seeds() {
    for (index, case) in cases().iter().enumerate() {
        let run = |seed| case.ask(json!({"paths": 2048, "sampling": "sobol", "seed": seed}));
        let runs: Vec<(f64, f64)> =
            (0..40).map(run).map(|(price, error, _)| (price, number(&error["value"]))).collect();
        let mean = runs.iter().map(|run| run.0).sum::<f64>() / 40.0;
        let scatter = runs.iter().map(|run| (run.0 - mean).powi(2)).sum::<f64>() / 39.0;
        let reported = runs.iter().map(|run| run.1.powi(2)).sum::<f64>() / 40.0;
        // Over 40 seeds the ratio has a deviation of 0.11.
        let ratio = (scatter / reported).sqrt();
        assert!((0.6..1.4).contains(&ratio), "{index}: {ratio}");
    }
}

#[test]
fn a_tolerance_is_met_by_the_paths_that_the_answer_names() {
    for (index, case) in cases().iter().enumerate() {
        for sampling in ["pseudo", "sobol"] {
            let (_, error, _) = case.ask(json!({"paths": 8192, "sampling": sampling}));
            let tolerance = 0.5 * number(&error["value"]);
            let (_, error, answer) =
                case.ask(json!({"tolerance": tolerance, "sampling": sampling}));
            assert!(
                (0.2 * tolerance..=tolerance).contains(&number(&error["value"])),
                "{index}: {error}"
            );
            let (.., again) =
                case.ask(json!({"paths": answer["method"]["paths"], "sampling": sampling}));
            assert_eq!(answer, again, "{index}");
        }
    }
}

#[test]
fn a_tolerance_is_refused_beside_paths_or_out_of_reach() {
    let cases = cases();
    for case in &cases {
        let refused = pointers(case.route, &case.with(json!({"paths": 1000, "tolerance": 0.1})));
        assert_eq!(refused, [format!("{}/tolerance", case.settings)]);
    }
    let faults = faults(cases[0].route, &cases[0].with(json!({"tolerance": 1e-9})));
    assert!(
        faults[0].0 == "/method/tolerance" && faults[0].1.contains("out of reach"),
        "{faults:?}"
    );
}

#[test]
fn a_tolerance_on_an_implied_correlation_is_that_of_the_price() {
    let case = &cases()[0];
    let quoted = with(
        &case.with(json!({"tolerance": 0.01, "sampling": "sobol"})),
        "/trades/0/price",
        json!(case.truth),
    );
    let answer =
        ask("implied/correlation/two-asset", &with(&quoted, "/copula", json!({"type": "clayton"})));
    // Clayton's Kendall's tau is theta / (theta + 2).
    assert_near(number(&answer["results"][0]["kendall_tau"]), 0.5, 0.005);
    let (_, error, _) = case.ask(json!({"paths": answer["method"]["paths"], "sampling": "sobol"}));
    assert!(number(&error["value"]) < 0.011);
}

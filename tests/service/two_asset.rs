//! `/v1/price/two-asset`: limits, methods, Greeks and the comparison of copulas.

use serde_json::{Value, json};

use crate::support::inputs::every_payoff;
use crate::support::*;

const ROUTE: &str = "price/two-asset";

fn request(copula: Value) -> Value {
    let market = json!({"rate": 0.03, "assets": [lognormal(100.0, 0.3), lognormal(90.0, 0.2)], "copula": copula});
    with(&market, "/trades", every_payoff(&market, "call", 0.2, 1.0))
}

#[track_caller]
fn assert_same_prices(a: &Value, b: &Value, tolerance: f64) {
    for (a, b) in prices(&ask(ROUTE, a)).into_iter().zip(prices(&ask(ROUTE, b))) {
        assert_near(a.0, b.0, tolerance + a.1 + b.1);
    }
}

#[test]
fn archimedean_families_run_from_independence_to_comonotonicity_with_no_cap() {
    let [independent, comonotone] =
        ["independence", "comonotone"].map(|kind| request(json!({"type": kind})));
    for (kind, weakest) in [("clayton", 1e-12), ("gumbel", 1.0 + 1e-12), ("frank", 1e-12)] {
        let at = |theta: f64| request(json!({"type": kind, "theta": theta}));
        assert_same_prices(&at(weakest), &independent, 1e-10);
        assert_same_prices(&at(1e4), &comonotone, 1e-3);
        assert_same_prices(&at(1e12), &comonotone, 1e-9);
        assert_same_prices(&at(1e300), &comonotone, 0.0);
    }
}

#[test]
fn student_t_with_endless_degrees_of_freedom_is_gaussian() {
    let student = request(json!({"type": "student_t", "rho": 0.6, "dof": 1e14}));
    assert_same_prices(&student, &request(json!({"type": "gaussian", "rho": 0.6})), 1e-12);
}

#[test]
fn a_narrow_dip_of_the_comonotone_spread_is_not_missed() {
    // A - B has its least value at this score. A strike just above it is undercut on a sliver only.
    let spread = |z: f64| 100.0 * (0.3 * z - 0.045).exp() - 90.0 * (0.2 * z - 0.02).exp();
    let lowest = (f64::ln(0.6) + 0.025) / 0.1;
    let strike = spread(lowest + 0.01);
    let other_root = (0..60).fold([lowest - 1.0, lowest], |[low, high], _| {
        let middle = 0.5 * (low + high);
        if spread(middle) > strike { [middle, high] } else { [low, middle] }
    })[0];
    let market = with(&request(json!({"type": "comonotone"})), "/rate", json!(0));
    let (price, error) = prices(&ask(
        ROUTE,
        &with(&market, "/trades", json!([trade("spread_digital", "put", strike, 1.0)])),
    ))[0];
    assert_near(price, normal_cdf(lowest + 0.01) - normal_cdf(other_root), error);
    assert!(error < 0.01 * price);
}

#[test]
fn with_no_time_left_a_trade_is_worth_its_payoff() {
    let market = request(json!({"type": "clayton", "theta": 2}));
    let trades = json!([
        trade("spread", "call", 4.0, 0.0),
        trade("spread_digital", "call", 10.0, 0.0),
        trade("worst_of", "put", 1.25, 0.0)
    ]);
    for method in ["quadrature", "monte_carlo"] {
        let answer = ask(
            ROUTE,
            &with(&with(&market, "/trades", trades.clone()), "/method", json!({"type": method})),
        );
        assert_eq!(
            prices(&answer).iter().map(|price| price.0).collect::<Vec<_>>(),
            [6.0, 1.0, 0.25]
        );
    }
}

#[test]
fn a_spread_on_an_asset_with_next_to_no_volatility_is_a_vanilla() {
    let vanilla = json!({"rate": 0.03, "asset": lognormal(100.0, 0.3), "trades": [trade("european", "call", 5.0 + 90.0 * 0.03f64.exp(), 1.0)]});
    let expected = prices(&ask("price/vanilla", &vanilla))[0].0;
    let market = with(
        &request(json!({"type": "gumbel", "theta": 3})),
        "/trades",
        json!([trade("spread", "call", 5.0, 1.0)]),
    );
    for volatility in [0.0, 1e-14, 1e-8] {
        let (price, error) =
            prices(&ask(ROUTE, &with(&market, "/assets/1/model/volatility", json!(volatility))))[0];
        assert_near(price, expected, error + 90.0 * volatility);
    }
}

#[test]
fn the_thread_count_changes_no_digit() {
    let simulated = with(
        &request(json!({"type": "gumbel", "theta": 2})),
        "/method",
        json!({"type": "monte_carlo", "paths": 1.5e5}),
    );
    let requests = [
        (ROUTE, with(&simulated, "/coupling_steps", json!(3))),
        (ROUTE, with(&simulated, "/compare", json!(true))),
        ("calibrate/smile", example("calibrate/smile/bac")),
        ("calibrate/copula", example("calibrate/copula/simulated-prices")),
    ];
    for (route, request) in requests {
        let on = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| ask(route, &request))
        };
        assert_eq!(on(1), on(5));
    }
}

#[test]
fn a_simulation_that_cannot_know_its_error_says_so() {
    let market = with(
        &request(json!({"type": "independence"})),
        "/method",
        json!({"type": "monte_carlo", "paths": 1000}),
    );
    let unreached =
        ask(ROUTE, &with(&market, "/trades", json!([trade("spread", "call", 400.0, 1.0)])));
    assert_eq!(warnings(&unreached), ["few_paths"]);
    assert!(prices(&unreached)[0].1 > 0.0);
    assert_eq!(
        warnings(&ask(
            ROUTE,
            &with(&market, "/trades", json!([trade("spread", "call", 0.0, 50.0)]))
        )),
        ["heavy_tails"]
    );
}

#[test]
fn a_tolerance_below_rounding_gets_the_best_price_and_a_warning() {
    let market = request(json!({"type": "frank", "theta": 4}));
    let strict = with(&market, "/method", json!({"type": "quadrature", "tolerance": 1e-25}));
    let answer = ask(ROUTE, &strict);
    assert_eq!(warnings(&answer), ["tolerance_not_met"]);
    assert_eq!(items(&answer["warnings"][0]["pointers"]).len(), 6);
    assert_same_prices(&strict, &market, 0.0);
}

#[test]
fn steps_a_year_follow_each_expiry() {
    let market = request(json!({"type": "clayton", "theta": 3}));
    let trades = [0.25, 2.0].map(|expiry| trade("spread", "call", 10.0, expiry));
    let together = prices(&ask(
        ROUTE,
        &with(&with(&market, "/trades", json!(trades)), "/coupling_steps_per_year", json!(12)),
    ));
    for ((trade, steps), together) in trades.iter().zip([3, 24]).zip(together) {
        let alone =
            with(&with(&market, "/trades", json!([trade])), "/coupling_steps", json!(steps));
        assert_eq!(prices(&ask(ROUTE, &alone)), [together]);
    }
}

#[test]
fn daily_increments_reproduce_the_clayton_column_of_the_thesis() {
    // Chauhan (2009), table 7.1. Its 2,097,150 paths leave a standard error of about 0.008.
    for (rho, printed) in [(0.5, 9.82623), (0.7, 8.41223), (0.9, 6.62567)] {
        let copula =
            json!({"type": "clayton", "kendall_tau": f64::asin(rho) / std::f64::consts::FRAC_PI_2});
        let answer =
            ask(ROUTE, &with(&example("price/two-asset/daily-increments"), "/copula", copula));
        assert_near(prices(&answer)[0].0, printed, 0.002);
    }
}

#[test]
fn greeks_are_the_slopes_of_the_prices() {
    let mut market = request(json!({"type": "gumbel", "theta": 1.7, "rotation": 180}));
    market["assets"][1] = json!({"spot": 90, "dividend_yield": 0.02, "model": {"type": "bachelier", "volatility": 18}});
    for i in [2, 3] {
        market["trades"][i]["initial_levels"] = json!([100, 90]);
    }
    for steps in [1, 30] {
        market["coupling_steps"] = json!(steps);
        let answer = ask(ROUTE, &with(&market, "/greeks", json!(true)));
        assert_eq!(warnings(&answer), [""; 0]);
        let slopes = [
            ("/delta/0", "/price", "/assets/0/spot"),
            ("/delta/1", "/price", "/assets/1/spot"),
            ("/gamma/1", "/greeks/delta/1", "/assets/1/spot"),
            ("/cross_gamma", "/greeks/delta/1", "/assets/0/spot"),
            ("/vega/0", "/price", "/assets/0/model/volatility"),
            ("/vega/1", "/price", "/assets/1/model/volatility"),
            ("/rho", "/price", "/rate"),
            ("/correlation", "/price", "/copula/theta"),
        ];
        for (greek, of, by) in slopes {
            let input = number(market.pointer(by).unwrap());
            let moved = |factor: f64| {
                ask(
                    ROUTE,
                    &with(
                        &with(&market, by, json!(input * factor)),
                        "/greeks",
                        json!(of != "/price"),
                    ),
                )
            };
            let (up, down) = (moved(1.0001), moved(0.9999));
            for (i, result) in items(&answer["results"]).iter().enumerate() {
                let [up, down] =
                    [&up, &down].map(|answer| number(answer["results"][i].pointer(of).unwrap()));
                let slope = (up - down) / (2e-4 * input);
                assert_near(
                    number(result["greeks"].pointer(greek).unwrap()),
                    slope,
                    1e-4 * slope.abs() + 1e-8,
                );
            }
        }
    }
}

#[test]
fn a_trade_on_performances_keeps_its_initial_levels_under_a_bump() {
    let market = with(&request(json!({"type": "independence"})), "/greeks", json!(true));
    let fixed = with(&market, "/trades/3/initial_levels", json!([100, 90]));
    let greeks = &ask(ROUTE, &market)["results"][3]["greeks"];
    assert_eq!(greeks, &ask(ROUTE, &fixed)["results"][3]["greeks"]);
    assert!(number(&greeks["delta"][0]) > 1e-4 && greeks.get("correlation").is_none());
}

#[test]
fn greeks_on_a_kink_come_with_a_warning() {
    let market = with(&request(json!({"type": "gaussian", "rho": 0.5})), "/greeks", json!(true));
    let answer = ask(
        ROUTE,
        &with(
            &market,
            "/trades",
            json!([trade("spread", "call", 9.0, 0.0), trade("spread", "call", 10.0, 0.0)]),
        ),
    );
    assert_near(number(&answer["results"][0]["greeks"]["delta"][1]), -1.0, 1e-9);
    assert_eq!(warnings(&answer), ["greeks_uncertain"]);
    assert_eq!(answer["warnings"][0]["pointers"], json!(["/trades/1"]));
}

#[test]
fn compared_copulas_paste_back_and_keep_the_requests_tau_and_dof() {
    let market = with(
        &request(json!({"type": "student_t", "kendall_tau": -0.4, "dof": 7})),
        "/trades/0/quantity",
        json!(-2),
    );
    let answer = ask(ROUTE, &with(&market, "/compare", json!(true)));
    let result = &answer["results"][0];
    let comparison = items(&result["comparison"]);
    assert_eq!(comparison[1]["price"], result["price"]);
    assert_eq!(comparison[2]["copula"]["rotation"], 90);
    assert_near(number(&comparison[2]["copula"]["theta"]), 0.8 / 0.6, 1e-14);
    for alternative in comparison {
        let price = number(&alternative["price"]);
        assert_eq!(
            prices(&ask(ROUTE, &with(&market, "/copula", alternative["copula"].clone())))[0].0,
            price
        );
        assert!(
            number(&result["bounds"]["lower"]) < price
                && price < number(&result["bounds"]["upper"])
        );
    }
    assert_eq!(warnings(&answer), ["not_bounded"]);
}

#[test]
fn kirk_is_exact_for_an_exchange_of_scenarios_drawn_apart() {
    // With equal displacements and no strike, each pair of scenarios is Margrabe's option.
    let mut market = example("price/two-asset/wfc-bac");
    market["copula"] = json!({"type": "gaussian", "rho": 0.7});
    market["trades"] = json!([trade("spread", "put", 0.0, 1.0)]);
    market["coupling_steps"] = json!(2);
    let (_, error) = prices(&ask(ROUTE, &with(&market, "/method", json!({"type": "kirk"}))))[0];
    assert!(error < 1e-9, "{error}");
}

#[test]
fn kirk_refuses_what_it_cannot_price() {
    let mut market =
        with(&request(json!({"type": "clayton", "theta": 2})), "/method", json!({"type": "kirk"}));
    market["trades"] =
        json!([trade("spread", "call", -95.0, 1.0), trade("best_of", "call", 1.0, 1.0)]);
    assert_eq!(pointers(ROUTE, &market), ["/copula/type", "/trades/0/strike", "/trades/1/type"]);
}

#[test]
fn an_empirical_copula_ignores_its_columns_scales_and_its_bandwidths_paste_back() {
    let rows = |scale: fn(f64) -> f64| {
        let row = |i: u32| {
            [f64::from(i * 37 % 101), f64::from(i * 37 % 101 + i * 11 % 53)]
                .map(|x| scale(x / 50.0))
        };
        Value::from_iter((0..200).map(|i| json!(row(i))))
    };
    let answer = |copula: Value| {
        let copula = and(&copula, json!({"type": "empirical"}));
        ask("price/two-asset", &and(&example("price/two-asset/spread"), json!({"copula": copula})))
    };
    let plain = answer(json!({"observations": rows(|x| x)}));
    assert_eq!(prices(&answer(json!({"observations": rows(f64::exp)}))), prices(&plain));
    let pasted = json!({"observations": rows(|x| x), "score_bandwidths": plain["results"][0]["score_bandwidths"]});
    assert!(pasted["score_bandwidths"].is_array());
    assert_eq!(prices(&answer(pasted)), prices(&plain));
}

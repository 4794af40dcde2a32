//! `/v1/price/path-dependent`

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::log_uniform;
use crate::support::*;

const ROUTE: &str = "price/path-dependent";

pub fn barrier(option: &str, strike: f64, expiry: f64, level: f64, knock: &str) -> Value {
    let direction = if level > 100.0 { "up" } else { "down" };
    json!({"type": "barrier", "option": option, "strike": strike, "expiry": expiry, "barrier": level, "direction": direction, "knock": knock})
}

pub fn heston() -> Value {
    json!({"spot": 100.0, "model": {"type": "heston", "v0": 0.05, "kappa": 2.0, "theta": 0.06, "sigma": 0.4, "rho": -0.6}})
}

fn hull_white(volatility: f64) -> Value {
    json!({"type": "hull_white", "mean_reversion": 0.2, "volatility": volatility, "curve": 0.03})
}

proptest! {
    #![proptest_config(seeded(100))]

    /// A Heston variance that stands still sends a trade to the grid and leaves its price alone.
    #[test]
    fn grids_agree_with_the_reflection_formulas(
        volatility in log_uniform(0.08, 0.7),
        expiry in log_uniform(0.02, 5.0),
        [rate, dividend_yield] in [-0.01..0.08, -0.01..0.05],
        [strike, level] in [-1.0..1.0, 0.05..2.0],
        [up, call, knock_in] in any::<[bool; 3]>(),
    ) {
        let [rate, dividend_yield, strike, level]: [f64; 4] = [rate, dividend_yield, strike, level];
        let away = |deviations: f64| 100.0 * (deviations * volatility * expiry.sqrt()).exp();
        let option = barrier(if call { "call" } else { "put" }, away(strike), expiry, away(if up { level } else { -level }), if knock_in { "in" } else { "out" });
        let pay = if knock_in { "expiry" } else { "touch" };
        let touch = json!({"type": "one_touch", "direction": option["direction"], "barrier": option["barrier"], "payout": 10, "expiry": expiry, "pay": pay});
        let asset = with(&lognormal(100.0, volatility), "/dividend_yield", json!(dividend_yield));
        let request = json!({"rate": rate, "asset": asset, "trades": [option, touch], "greeks": true, "grid": {"spot": 200, "variance": 5, "time": 80}});
        let still = json!({"type": "heston", "v0": volatility * volatility, "kappa": 0, "theta": 0, "sigma": 0, "rho": 0});
        let [exact, solved] = [ask(ROUTE, &request), ask(ROUTE, &with(&with(&request, "/asset/model", still), "/grid/variance", json!(48)))];
        prop_assert_eq!(&solved["method"]["type"], "finite_difference");
        for (i, ((exact_price, rounding), (price, error))) in prices(&exact).into_iter().zip(prices(&solved)).enumerate() {
            assert_near(price, exact_price, error + rounding);
            let deviation = 100.0 * volatility * expiry.sqrt();
            for (greek, typical) in [("delta", 1.0 / deviation), ("gamma", deviation.powi(-2)), ("vega", 1.0 / volatility), ("rho", 100.0 * expiry / deviation)] {
                let [exact, found] = [&exact, &solved].map(|answer| number(&answer["results"][i]["greeks"][greek]));
                assert_near(found, exact, 2e-3 * (exact.abs() + typical * deviation.max(10.0)));
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    /// Any `grid` sends an American to finite differences, which share nothing with its integral equation.
    #[test]
    fn an_exercise_boundary_agrees_with_a_grid(
        volatility in log_uniform(0.08, 1.0),
        expiry in log_uniform(0.01, 8.0),
        [rate, dividend_yield] in [log_uniform(1e-3, 0.12), log_uniform(1e-3, 0.12)],
        call in any::<bool>(),
    ) {
        let deviation = volatility * expiry.sqrt();
        let option = |away: f64| trade("american", if call { "call" } else { "put" }, 100.0 * (away * deviation).exp(), expiry);
        let asset = with(&lognormal(100.0, volatility), "/dividend_yield", json!(dividend_yield));
        let request = json!({"rate": rate, "asset": asset, "trades": ([-1.5, -0.4, 0.3, 1.4].map(option))});
        let [direct, solved] = [ask(ROUTE, &request), ask(ROUTE, &with(&request, "/grid", json!({"spot": 1600, "time": 600})))];
        prop_assert_eq!([&direct["method"]["type"], &solved["method"]["type"]], ["closed_form", "finite_difference"]);
        for ((price, error), (on_grid, grid_error)) in prices(&direct).into_iter().zip(prices(&solved)) {
            assert_near(price, on_grid, error + grid_error);
            prop_assert!(error < 1e-6 * price.max(100.0));
        }
    }
}

#[test]
fn an_option_on_a_future_has_its_boundary_and_sure_greeks() {
    for (volatility, expiry) in [(0.325, 0.34), (0.025, 0.008), (0.04, 2.4), (1.4, 0.07)] {
        let trades = ["put", "call"].map(|option| trade("american", option, 100.0, expiry));
        let asset = with(&lognormal(100.0, volatility), "/dividend_yield", json!(0.064));
        let answer =
            ask(ROUTE, &json!({"rate": 0.064, "asset": asset, "trades": trades, "greeks": true}));
        assert!(
            answer["method"]["type"] == "closed_form" && warnings(&answer).is_empty(),
            "{answer}"
        );
        let moved = |rate: f64| {
            prices(&ask(ROUTE, &json!({"rate": rate, "asset": asset, "trades": trades})))[0].0
        };
        let rho = number(&answer["results"][0]["greeks"]["rho"]);
        assert_near((moved(0.06401) - moved(0.06399)) / (2e-5 * rho), 1.0, 1e-3);
    }
}

#[test]
fn american_greeks_agree_with_a_grid_and_are_exact_once_it_is_exercised() {
    let trades = [("put", 105.0), ("call", 95.0), ("put", 200.0)]
        .map(|(option, strike)| trade("american", option, strike, 2.0));
    let asset = with(&lognormal(100.0, 0.3), "/dividend_yield", json!(0.04));
    let request = json!({"rate": 0.07, "asset": asset, "trades": trades, "greeks": true});
    let direct = ask(ROUTE, &request);
    let solved = ask(ROUTE, &with(&request, "/grid", json!({"spot": 1600, "time": 600})));
    for (greek, exercised) in [("delta", -1.0), ("gamma", 0.0), ("vega", 0.0), ("rho", 0.0)] {
        let of = |answer: &Value, i: usize| number(&answer["results"][i]["greeks"][greek]);
        (0..2).for_each(|i| assert_near(of(&direct, i) / of(&solved, i), 1.0, 3e-4));
        assert_near(of(&direct, 2), exercised, 1e-12);
    }
    assert_eq!((prices(&direct)[2].0, warnings(&direct).len()), (100.0, 0));
}

#[test]
fn the_error_covers_a_finer_grid_in_every_dimension() {
    let correlated = |asset: Value, variance: f64| {
        with(&asset, "/rate_correlation", json!({"spot": 0.3, "variance": variance}))
    };
    let curve = json!({"times": [0.5, 1], "zero_rates": [0.02, 0.03]});
    for market in [
        json!({"rate": curve, "asset": lognormal(100.0, 0.25)}),
        json!({"rate": 0.03, "asset": heston()}),
        json!({"short_rate": hull_white(0.02), "asset": correlated(lognormal(100.0, 0.25), 0.0)}),
        json!({"short_rate": hull_white(0.02), "asset": correlated(heston(), -0.2)}),
    ] {
        let request = with(&market, "/trades", json!([barrier("call", 103.0, 1.0, 85.0, "out")]));
        let [coarse, middle, fine] = [1, 2, 4].map(|n| {
            prices(&ask(
                ROUTE,
                &with(
                    &request,
                    "/grid",
                    json!({"spot": 48 * n, "variance": 16 * n, "rate": 8 * n, "time": 16 * n}),
                ),
            ))[0]
        });
        assert!(
            (coarse.0 - fine.0).abs() < coarse.1 && (middle.0 - fine.0).abs() < middle.1,
            "{market}"
        );
    }
}

#[test]
fn a_european_on_the_three_dimensional_grid_meets_its_fourier_price() {
    let request = json!({"short_rate": hull_white(0.03), "asset": heston(), "trades": [trade("european", "put", 105.0, 3.0)], "greeks": true});
    let exact = ask(ROUTE, &request);
    let solved = ask(ROUTE, &with(&request, "/asset/rate_correlation", json!({"spot": 1e-12})));
    assert_eq!(
        [&exact, &solved].map(|answer| &answer["results"][0]["error"]["type"]),
        ["bound", "estimate"]
    );
    assert_near(prices(&solved)[0].0, prices(&exact)[0].0, prices(&solved)[0].1);
    for greek in ["delta", "gamma", "vega", "rho"] {
        let [exact, found] =
            [&exact, &solved].map(|answer| number(&answer["results"][0]["greeks"][greek]));
        assert_near(found, exact, 2e-3 * exact.abs());
    }
}

#[test]
fn what_was_touched_before_today_is_settled() {
    let touch = |pay: &str| json!({"type": "one_touch", "direction": "up", "barrier": 120, "payout": 7, "expiry": 2, "pay": pay});
    let trades = [
        barrier("put", 95.0, 1.0, 120.0, "out"),
        barrier("put", 95.0, 1.0, 120.0, "in"),
        touch("touch"),
        touch("expiry"),
    ];
    let trades: Vec<Value> = trades
        .iter()
        .map(|trade| with(trade, "/touched", json!(true)))
        .chain([trade("european", "put", 95.0, 1.0)])
        .collect();
    let found: Vec<f64> =
        prices(&ask(ROUTE, &json!({"rate": 0.03, "asset": heston(), "trades": trades})))
            .into_iter()
            .map(|(price, _)| price)
            .collect();
    assert_eq!(found[..3], [0.0, found[4], 0.0]);
    assert_near(found[3], 7.0 * (-0.06f64).exp(), 1e-14);
}

#[test]
fn more_rights_of_exercise_are_worth_more() {
    let bermudan = |count: u32| json!({"type": "bermudan", "option": "put", "strike": 110, "exercise_times": Vec::from_iter((1..=count).rev().map(|i| f64::from(i) / f64::from(count)))});
    let trades = [bermudan(1), bermudan(4), bermudan(40), trade("american", "put", 110.0, 1.0)];
    let found = prices(&ask(ROUTE, &json!({"rate": 0.06, "asset": heston(), "trades": trades})));
    assert!(
        found.array_windows().all(|[fewer, more]| fewer.0 + fewer.1 < more.0 - more.1),
        "{found:?}"
    );
    // The gap to the American falls about as the time between exercises.
    assert!(found[3].0 - found[2].0 < 0.15 * (found[3].0 - found[1].0), "{found:?}");
}

#[test]
fn a_grid_too_coarse_to_trust_says_so() {
    let request = json!({"rate": 0.03, "asset": heston(), "trades": [barrier("call", 100.0, 1.0, 130.0, "out")], "grid": {"spot": 12, "variance": 5, "time": 4}});
    assert_eq!(warnings(&ask(ROUTE, &request)), ["coarse_grid"]);
}

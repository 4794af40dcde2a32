//! `/v1/cva` and `/v1/calibrate/credit`

use serde_json::{Value, json};

use crate::path_dependent::{barrier, heston};
use crate::support::*;

const ROUTE: &str = "cva";

fn netting_set(asset: Value, trades: Value) -> Value {
    json!({
        "rate": 0.03, "assets": [asset], "trades": trades, "counterparty": {"recovery": 0.4, "hazard": 0.05},
        "simulation": {"paths": 100_000, "dates": 6},
    })
}

fn held(trade: Value, quantity: f64) -> Value {
    with(&trade, "/quantity", json!(quantity))
}

/// Two different barriers, a short position and collateral that lags.
fn mixed_book(asset: Value) -> Value {
    let trades = [
        barrier("call", 95.0, 1.0, 88.0, "out"),
        held(barrier("put", 105.0, 1.0, 115.0, "out"), 2.0),
        held(trade("european", "put", 100.0, 0.5), -2.5),
    ];
    with(
        &netting_set(asset, json!(trades)),
        "/collateral",
        json!({"threshold": 9, "margin_period": "2W"}),
    )
}

fn cva(request: &Value) -> (f64, f64) {
    let answer = ask(ROUTE, request);
    (number(&answer["cva"]), number(&answer["error"]["value"]))
}

#[test]
fn each_sensitivity_is_what_bumping_and_revaluing_gives() {
    for (asset, level, step) in [
        (lognormal(100.0, 0.25), "/assets/0/model/volatility", 0.01),
        (heston(), "/assets/0/model/v0", 0.005),
        (
            and(&lognormal(100.0, 0.25), json!({"dividends": [{"time": 0.3, "amount": 6}]})),
            "/assets/0/model/volatility",
            0.01,
        ),
    ] {
        let request = mixed_book(asset);
        let answer = ask(
            ROUTE,
            &with(&request, "/sensitivities", json!(["delta", "gamma", "vega", "rho", "credit"])),
        );
        let moved = |pointer: &str, step: f64| {
            [step, -step].map(|step| {
                cva(&with(
                    &request,
                    pointer,
                    json!(number(request.pointer(pointer).unwrap()) + step),
                ))
                .0
            })
        };
        let slope = |[up, down]: [f64; 2], step: f64| (up - down) / (2.0 * step);
        let spots @ [up, down] = moved("/assets/0/spot", 1.5);
        for (name, expected) in [
            ("delta/0", slope(spots, 1.5)),
            ("gamma/0", (up + down - 2.0 * number(&answer["cva"])) / 2.25),
            ("vega/0", slope(moved(level, step), step)),
            ("rho", slope(moved("/rate", 0.002), 0.002)),
            ("credit", slope(moved("/counterparty/hazard", 1e-4), 1e-4)),
        ] {
            let [found, error] = ["", "standard_errors/"].map(|part| {
                number(answer.pointer(&format!("/sensitivities/{part}{name}")).unwrap())
            });
            assert!(error < 0.1 * found.abs(), "{name}: {found} ± {error}");
            assert_near(found, expected, 3.0 * error + 0.005 * expected.abs());
        }
    }
}

/// Trades that are all held long have the discounted exposure of their price, whatever their gates.
#[test]
fn many_barriers_keep_their_price_whether_summed_over_or_drawn() {
    for count in [1, 12] {
        let levels =
            (1..=count).flat_map(|i| [97.0 - 2.0 * f64::from(i), 103.0 + 3.0 * f64::from(i)]);
        let trades = Value::from_iter(levels.enumerate().map(|(i, level)| {
            barrier("call", 90.0, 1.0, level, if i % 3 == 0 { "in" } else { "out" })
        }));
        let price: f64 = prices(&ask(
            "price/path-dependent",
            &json!({"rate": 0.03, "asset": lognormal(100.0, 0.2), "trades": trades}),
        ))
        .iter()
        .map(|(price, _)| price)
        .sum();
        let request = with(
            &with(&netting_set(lognormal(100.0, 0.2), trades), "/simulation/paths", json!(20_000)),
            "/contributions",
            json!(true),
        );
        let answer = ask(ROUTE, &request);
        assert_near(number(&answer["value"]), price, number(&answer["value_error"]["value"]));
        assert_near(
            number(&answer["cva"]),
            -0.6 * (-0.05f64).exp_m1() * price,
            4.0 * number(&answer["error"]["value"]),
        );
        assert_near(
            items(&answer["contributions"]).iter().map(|share| number(&share["cva"])).sum(),
            number(&answer["cva"]),
            1e-10,
        );
    }
}

#[test]
fn contributions_add_up_under_collateral_and_a_hedge_takes_some_off() {
    let request = with(&mixed_book(heston()), "/simulation/paths", json!(5000));
    let answer = ask(ROUTE, &with(&request, "/contributions", json!(true)));
    let shares: Vec<f64> =
        items(&answer["contributions"]).iter().map(|share| number(&share["cva"])).collect();
    assert_near(shares.iter().sum(), number(&answer["cva"]), 1e-13);
    assert!(shares[0] > 0.0 && shares[1] > 0.0 && shares[2] < 0.0, "{shares:?}");
    assert_near(number(&answer["cva"]), cva(&request).0, 1e-4);
}

#[test]
fn dva_is_the_cva_of_the_other_side() {
    let ours =
        with(&mixed_book(lognormal(100.0, 0.25)), "/own", json!({"recovery": 0.3, "hazard": 0.02}));
    let opposite = items(&ours["trades"])
        .iter()
        .map(|trade| held(trade.clone(), -trade.get("quantity").map_or(1.0, number)));
    let theirs =
        with(&with(&ours, "/trades", opposite.collect()), "/counterparty", ours["own"].clone());
    let [ours, theirs] = [ours, theirs].map(|request| ask(ROUTE, &request));
    assert_near(number(&ours["dva"]), number(&theirs["cva"]), 1e-12);
    assert_near(number(&ours["profile"][3]["ene"]), number(&theirs["profile"][3]["ee"]), 1e-12);
}

#[test]
fn the_profile_adds_up_to_the_cva_and_its_delta() {
    // The spike after a flow that is paid counts for its true length, which no date shows.
    let request = with(&mixed_book(heston()), "/collateral/flows", json!("withheld"));
    let request = with(&request, "/simulation/paths", json!(3000));
    let answer = ask(ROUTE, &and(&request, json!({"sensitivities": ["delta"]})));
    let survival = |date: &Value| (-0.05 * number(&date["time"])).exp();
    for (total, part) in
        [("/cva", "/discounted_ee"), ("/sensitivities/delta/0", "/sensitivities/delta/0")]
    {
        let loss = |[before, date]: &[Value; 2]| {
            0.6 * (survival(before) - survival(date)) * number(date.pointer(part).unwrap())
        };
        assert_near(
            items(&answer["profile"]).array_windows().map(loss).sum(),
            number(answer.pointer(total).unwrap()),
            1e-12,
        );
    }
}

#[test]
fn standard_errors_match_the_scatter_over_seeds() {
    let request = with(
        &with(&mixed_book(lognormal(100.0, 0.25)), "/simulation/paths", json!(2000)),
        "/sensitivities",
        json!(["gamma"]),
    );
    let answers: Vec<Value> =
        (0..80).map(|seed| ask(ROUTE, &with(&request, "/simulation/seed", json!(seed)))).collect();
    for (value, error) in [
        ("/cva", "/error/value"),
        ("/sensitivities/gamma/0", "/sensitivities/standard_errors/gamma/0"),
        ("/profile/5/pfe/1", "/profile/5/standard_errors/pfe/1"),
    ] {
        let mean = |pointer: &str, power: i32| {
            answers
                .iter()
                .map(|answer| number(answer.pointer(pointer).unwrap()).powi(power))
                .sum::<f64>()
                / 80.0
        };
        assert_near(
            (mean(value, 2) - mean(value, 1).powi(2)).sqrt() / mean(error, 2).sqrt(),
            1.0,
            0.25,
        );
    }
}

#[test]
fn steps_that_are_too_long_show_in_the_bias() {
    let wild = with(&with(&heston(), "/model/sigma", json!(1.2)), "/model/rho", json!(-0.9));
    let trades = json!([barrier("call", 100.0, 2.0, 125.0, "out")]);
    let (price, _) = prices(&ask(
        "price/path-dependent",
        &json!({"rate": 0.03, "asset": wild, "trades": trades}),
    ))[0];
    let answer = ask(
        ROUTE,
        &with(
            &netting_set(wild, trades),
            "/simulation",
            json!({"paths": 1_000_000, "dates": 2, "steps_per_year": 4}),
        ),
    );
    let miss = (number(&answer["cva"]) + 0.6 * (-0.1f64).exp_m1() * price).abs();
    let [error, bias] = ["value", "bias"].map(|part| number(&answer["error"][part]));
    assert!(miss > 10.0 * error && (0.3..3.0).contains(&(bias / miss)), "{miss} {error} {bias}");
    assert!(warnings(&answer).contains(&"notable_bias"));
}

/// A bought trade's CVA is a share of its price, so its sensitivities are that share of its Greeks.
#[test]
fn a_coarse_grid_or_a_long_step_shows_in_the_bias_of_a_sensitivity() {
    let at_the_forward = trade("european", "call", 100.0 * 0.03f64.exp(), 1.0);
    let wild = with(
        &heston(),
        "/model",
        json!({"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.8, "rho": -0.7}),
    );
    for (asset, trade, steps, grid) in [
        (lognormal(100.0, 2e-3), at_the_forward, None, Some(json!({"spot": 400, "time": 100}))),
        (wild, barrier("call", 100.0, 1.0, 120.0, "out"), Some(8), None),
    ] {
        let alone = json!({"rate": 0.03, "asset": asset, "trades": [trade], "greeks": true});
        let greeks = &ask("price/path-dependent", &alone)["results"][0]["greeks"];
        let names = ["delta", "gamma", "rho"];
        let simulation = json!({"paths": 400_000, "dates": 4, "steps_per_year": steps});
        let request = and(
            &netting_set(asset, json!([trade])),
            json!({"sensitivities": names, "simulation": simulation, "grid": grid}),
        );
        let found = &ask(ROUTE, &request)["sensitivities"];
        let misses = names.map(|name| {
            let [value, noise, bias, greek] =
                [found, &found["standard_errors"], &found["biases"], greeks]
                    .map(|slopes| number(slopes[name].get(0).unwrap_or(&slopes[name])));
            ((value + 0.6 * (-0.05f64).exp_m1() * greek).abs(), noise, bias)
        });
        // So far from the defaults, a bias gives only the size of a miss.
        let mut biased = misses.iter().filter(|(miss, noise, _)| *miss > 6.0 * noise).peekable();
        assert!(biased.peek().is_some(), "noise alone covers {misses:?}");
        assert!(biased.all(|(miss, _, bias)| (0.3..3.0).contains(&(bias / miss))), "{misses:?}");
    }
}

#[test]
fn sensitivities_to_an_asset_that_barely_moves_get_a_warning() {
    let trades = json!([trade("european", "call", 90.0, 1.0)]);
    let truth = -0.6 * (-0.05f64).exp_m1() * (100.0 - 90.0 * (-0.03f64).exp());
    for volatility in [0.0, 1e-8, 0.002] {
        let request = netting_set(lognormal(100.0, volatility), trades.clone());
        let answer = ask(ROUTE, &with(&request, "/sensitivities", json!(["gamma"])));
        assert_eq!(warnings(&answer).contains(&"greeks_uncertain"), volatility < 1e-3);
        assert_near(number(&answer["cva"]), truth, reach(&answer));
    }
}

#[test]
fn a_trade_that_expires_between_dates_gets_a_warning() {
    let trades = [0.1, 2.0, 2.1, 6.0].map(|expiry| trade("european", "call", 100.0, expiry));
    let answer = ask(ROUTE, &netting_set(lognormal(100.0, 0.3), json!(trades)));
    assert_eq!(warnings(&answer), ["coarse_dates"]);
    assert_eq!(answer["warnings"][0]["pointers"], json!(["/trades/0"]));
}

/// Swaps that are far in the money are always owed, so their discounted exposure is today's value of what is left.
#[test]
fn fixings_too_many_to_stop_at_keep_the_mean() {
    let start = |i: i32| 0.013 * f64::from(i);
    let swap = |i: i32| json!({"type": "swap", "side": "payer", "notional": 1, "fixed_rate": -0.5, "start": start(i), "maturity": 25.0 + start(i), "frequency": 4});
    let request = json!({
        "short_rate": {"type": "hull_white", "mean_reversion": 0.1, "volatility": 0.01, "curve": 0.03},
        "trades": Value::from_iter((0..9).map(swap)), "counterparty": {"recovery": 0.4, "hazard": 0.02},
        "simulation": {"paths": 8192, "dates": [20.2], "sampling": "sobol"},
    });
    let coupon = 0.125 + 0.0075_f64.exp_m1();
    let payments = (0..9).flat_map(|i| (1..=100).map(move |k| start(i) + 0.25 * f64::from(k)));
    let left = payments.filter(|&time| time > 20.2).map(|time| coupon * (-0.03 * time).exp());
    let date = &ask(ROUTE, &request)["profile"][1];
    let noise = number(&date["standard_errors"]["discounted_ee"]);
    assert_near(number(&date["discounted_ee"]), left.sum(), 4.0 * noise);
}

#[test]
fn each_impossible_input_is_refused_by_its_cause() {
    let request = example("cva/netting-set");
    for (pointer, value, place, words) in [
        ("/correlation/0/1", json!(0.5), "/correlation/1/0", "mirror"),
        (
            "/assets/0/rate_correlation",
            json!({"spot": 0.9, "variance": 0.9}),
            "/assets/0/rate_correlation",
            "determinant",
        ),
        ("/assets/1/rate_correlation/spot", json!(0.9), "/correlation", "negative eigenvalue"),
        ("/trades/1/asset", json!("stok"), "/trades/1/asset", "did you mean `stock`"),
        ("/own/recovery", json!(1), "/own/recovery", "below 1"),
        (
            "/counterparty/cds/1/spread",
            json!(0.001),
            "/counterparty/cds/1/spread",
            "negative hazard rate",
        ),
    ] {
        let [(found, detail)] = faults(ROUTE, &with(&request, pointer, value)).try_into().unwrap();
        assert!(found == place && detail.contains(words), "{found} {detail}");
    }
}

/// A bought option is never a debt, and its discounted value is a martingale up to its expiry.
#[test]
fn the_cva_of_a_bought_barrier_is_its_price_times_the_expected_loss_under_any_model() {
    let smile = json!({"spot": 100, "model": crate::support::books::smile(0.25)});
    let paying = and(
        &lognormal(100.0, 0.25),
        json!({"dividend_model": "cash", "dividends": [{"time": 0.4, "amount": 6}]}),
    );
    let single = barrier("call", 95.0, 1.0, 80.0, "out");
    let double = json!({"type": "double_barrier", "option": "put", "strike": 105, "expiry": 1, "lower": 70, "upper": 135, "knock": "out"});
    let factor = json!({"v0": 0.06, "kappa": 1.5, "theta": 0.06, "sigma": 0.5, "rho": -0.6});
    for asset in [with(&smile, "/stochastic_volatility", factor), smile, paying] {
        for trade in
            [single.clone(), and(&single, json!({"monitoring": [0.3, 0.6, 0.9]})), double.clone()]
        {
            let price = prices(&ask(
                "price/path-dependent",
                &json!({"rate": 0.03, "asset": asset, "trades": [trade]}),
            ))[0]
                .0;
            let answer = ask(ROUTE, &netting_set(asset.clone(), json!([trade])));
            assert_near(
                number(&answer["cva"]),
                price * 0.6 * (1.0 - (-0.05_f64).exp()),
                reach(&answer),
            );
        }
    }
}

#[test]
fn a_distressed_curve_in_any_order_reprices_and_pastes() {
    let cds = json!([{"tenor": "3Y", "spread": 1.1}, {"tenor": "4M", "spread": 1.5}, {"tenor": "1Y", "spread": 1.2}]);
    let fitted = ask("calibrate/credit", &json!({"rate": 0.03, "recovery": 0.2, "cds": cds}));
    assert!(number(&fitted["counterparty"]["hazard"]["rates"][0]) > 1.5);
    items(&fitted["curve"])
        .iter()
        .zip([1.5, 1.2, 1.1])
        .for_each(|(node, spread)| assert_near(number(&node["spread"]), spread, 1e-13));
    let request = with(&mixed_book(lognormal(100.0, 0.25)), "/simulation/paths", json!(500));
    let [pasted, direct] = [fitted["counterparty"].clone(), json!({"recovery": 0.2, "cds": cds})]
        .map(|name| cva(&with(&request, "/counterparty", name)));
    assert_eq!(pasted, direct);
}

#[test]
fn rights_of_exercise_held_back_to_back_leave_no_exposure() {
    let bermudan = json!({"type": "bermudan", "option": "put", "strike": 110, "exercise_times": [0.25, 0.5, 0.75, 1]});
    let trades = [bermudan, trade("american", "put", 110.0, 1.0)]
        .map(|trade| [held(trade.clone(), -1.0), trade]);
    let request = netting_set(lognormal(100.0, 0.2), json!(trades.as_flattened()));
    assert!(cva(&with(&request, "/simulation/paths", json!(5000))).0 < 1e-12);
}

#[test]
fn delta_does_not_reach_across_todays_exercise_boundary() {
    let trades =
        json!([{"type": "bermudan", "option": "put", "strike": 111, "exercise_times": [0, 1]}]);
    let request = with(
        &with(&netting_set(lognormal(100.0, 0.2), trades), "/rate", json!(0.05)),
        "/sensitivities",
        json!(["delta"]),
    );
    let [down, up] =
        [99.9, 100.1].map(|spot| cva(&with(&request, "/assets/0/spot", json!(spot))).0);
    assert_near(
        number(&ask(ROUTE, &request)["sensitivities"]["delta"][0]),
        (up - down) / 0.2,
        1e-4,
    );
}

#[test]
fn under_a_leverage_the_sensitivities_of_a_bought_put_are_its_greeks_times_the_expected_loss() {
    let smile = json!({"spot": 100, "model": crate::support::books::smile(0.25)});
    let put = trade("european", "put", 95.0, 1.0);
    let vanilla = ask(
        "price/vanilla",
        &json!({"rate": 0.03, "asset": smile, "trades": [put], "greeks": true}),
    );
    let factor = json!({"v0": 0.06, "kappa": 1.5, "theta": 0.06, "sigma": 0.5, "rho": -0.6});
    let request = netting_set(with(&smile, "/stochastic_volatility", factor), json!([put]));
    let answer = ask(ROUTE, &with(&request, "/sensitivities", json!(["delta", "vega"])));
    for name in ["delta", "vega"] {
        let expected =
            number(&vanilla["results"][0]["greeks"][name]) * 0.6 * (1.0 - (-0.05_f64).exp());
        assert_near(number(&answer["sensitivities"][name][0]), expected, 0.03 * expected.abs());
    }
}

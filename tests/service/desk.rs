//! Market conventions, each against the plain request that it stands for.

use serde_json::{Value, json};

use crate::support::*;

const VANILLA: &str = "price/vanilla";
const SMILE: &str = "calibrate/smile";
const IMPLIED: &str = "implied/volatility";

fn column(answer: &Value, list: &str, field: &str) -> Vec<f64> {
    items(&answer[list]).iter().map(|row| number(&row[field])).collect()
}

#[track_caller]
fn assert_all_near(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    found
        .iter()
        .zip(expected)
        .for_each(|(found, expected)| assert_near(*found, *expected, tolerance));
}

fn sabr(shift: f64) -> Value {
    json!({"type": "sabr", "alpha": 0.04, "beta": 0.5, "rho": -0.2, "nu": 0.35, "shift": shift})
}

#[test]
fn a_forward_and_a_cash_dividend_are_the_spot_and_yield_that_give_that_forward() {
    let model =
        json!({"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "sigma": 0.4, "rho": -0.6});
    let forward = 100.0 * 0.04_f64.exp() - 3.0 * 0.03_f64.exp();
    let assets = [
        json!({"spot": 100, "dividend_yield": 0.04 - (forward / 100.0).ln(), "model": model}),
        json!({"spot": 100, "dividends": [{"time": "3M", "amount": 3}, {"time": 2, "amount": 3}], "model": model}),
        json!({"forward": {"times": [0.5, 1], "values": [50, forward]}, "model": model}),
    ];
    let priced = |asset: &Value| {
        let vanilla =
            json!({"rate": 0.04, "asset": asset, "trades": [trade("european", "call", 95.0, 1.0)]});
        let copula = json!({"type": "clayton", "theta": 2});
        let spread = json!({"rate": 0.04, "assets": [asset, lognormal(90.0, 0.3)], "copula": copula, "trades": [trade("spread", "call", 5.0, 1.0)]});
        [prices(&ask(VANILLA, &vanilla))[0].0, prices(&ask("price/two-asset", &spread))[0].0]
    };
    assets[1..].iter().for_each(|asset| assert_all_near(&priced(asset), &priced(&assets[0]), 1e-7));
    let quoted = json!({"rate": 0.04, "asset": assets[2], "trades": [trade("european", "call", 95.0, 1.0)], "greeks": true});
    let result = &ask(VANILLA, &quoted)["results"][0];
    assert_near(number(&result["greeks"]["rho"]), -number(&result["price"]), 1e-12);
}

#[test]
fn a_market_butterfly_reprices_its_strangle() {
    // By forward delta the strikes at one volatility have a formula.
    let slice = json!({"expiry": 1, "atm": 0.12, "rr25": -0.035, "bf25": 0.004, "rr10": -0.07, "bf10": 0.016});
    let model =
        json!({"type": "fx_surface", "slices": [slice], "delta": "forward", "butterfly": "market"});
    for (score, volatility) in
        [(0.674_489_750_196_081_7, 0.124_f64), (1.281_551_565_544_600_4, 0.136)]
    {
        let strike = |sign: f64| (volatility * (0.5 * volatility + sign * score)).exp();
        let trades = [
            trade("european", "put", strike(-1.0), 1.0),
            trade("european", "call", strike(1.0), 1.0),
        ];
        let strangle = |asset: Value| {
            column(
                &ask(VANILLA, &json!({"rate": 0, "asset": asset, "trades": trades})),
                "results",
                "price",
            )
            .iter()
            .sum::<f64>()
        };
        assert_near(
            strangle(json!({"spot": 1, "model": model})),
            strangle(lognormal(1.0, volatility)),
            1e-9,
        );
    }
}

#[test]
fn fx_quotes_are_fitted_as_their_strikes_would_be() {
    let request = example("calibrate/smile/eurusd-by-delta");
    let by_delta = ask(SMILE, &request);
    let quote = |row: &Value| json!({"expiry": row["expiry"], "strike": row["strike"], "volatility": row["market_volatility"]});
    let quotes: Value = items(&by_delta["quotes"]).iter().map(quote).collect();
    assert_eq!(
        ask(SMILE, &and(&request, json!({"fx_quotes": null, "quotes": quotes})))["model"],
        by_delta["model"]
    );
    assert!(number(&by_delta["fit"]["rmse"]) < 2e-3);
}

fn paying_stock() -> Value {
    and(
        &lognormal(100.0, 0.3),
        json!({"dividends": [{"time": 0.3, "amount": 2}, {"time": 0.8, "amount": 4}]}),
    )
}

/// Calls and puts on that stock, priced by finite differences.
fn american_chain() -> Vec<Value> {
    let strikes = [80.0, 90.0, 95.0, 100.0, 105.0, 110.0, 125.0];
    let trades: Vec<Value> = strikes
        .into_iter()
        .flat_map(|strike| ["call", "put"].map(|option| trade("american", option, strike, 1.0)))
        .collect();
    let priced = prices(&ask(
        "price/path-dependent",
        &json!({"rate": 0.05, "asset": paying_stock(), "trades": trades}),
    ));
    let quote = |(trade, (price, _)): (&Value, (f64, f64))| json!({"expiry": 1, "strike": trade["strike"], "option": trade["option"], "exercise": "american", "bid": price - 0.05, "ask": price + 0.05});
    trades.iter().zip(priced).map(quote).collect()
}

#[test]
fn american_quotes_give_back_their_volatility_and_their_forward() {
    let request = json!({"rate": 0.05, "spot": 100, "dividends": paying_stock()["dividends"], "quotes": american_chain()});
    assert_all_near(&column(&ask(IMPLIED, &request), "results", "volatility"), &[0.3; 14], 2e-4);
    // With a yield that is wrong, parity mends it.
    let implied =
        ask(IMPLIED, &and(&request, json!({"implied_forward": true, "dividend_yield": 0.03})));
    assert_near(
        number(&implied["forward"]["values"][0]),
        100.0 * 0.05_f64.exp() - 2.0 * 0.035_f64.exp() - 4.0 * 0.01_f64.exp(),
        0.01,
    );
}

#[test]
fn crossed_unbid_and_stale_quotes_are_left_out_and_listed() {
    let mut quotes = american_chain();
    let raised = |quote: &Value, by: [f64; 2]| {
        and(
            quote,
            json!({"bid": number(&quote["bid"]) + by[0], "ask": number(&quote["ask"]) + by[1]}),
        )
    };
    (quotes[0], quotes[6]) = (raised(&quotes[0], [0.2, 0.0]), raised(&quotes[6], [1.5, 1.5]));
    quotes[1]["bid"] = json!(0);
    let request = json!({"rate": 0.05, "spot": 100, "dividends": paying_stock()["dividends"], "family": "black_scholes", "quotes": quotes});
    let answer = ask(SMILE, &request);
    let mut listed: Vec<&str> = items(&answer["warnings"])
        .iter()
        .flat_map(|warning| items(&warning["pointers"]))
        .filter_map(Value::as_str)
        .collect();
    listed.sort_unstable();
    assert_eq!(listed, ["/quotes/0", "/quotes/1", "/quotes/6"]);
    assert_eq!(answer["fit"]["inside_spread"], 11);
    assert_near(number(&answer["model"]["volatility"]), 0.3, 2e-4);
}

#[test]
fn a_barrier_feels_a_dividend_when_it_is_paid() {
    // With next to no volatility, only the drop can reach the barrier.
    let asset = and(&lognormal(100.0, 0.005), json!({"dividends": [{"time": 0.5, "amount": 10}]}));
    let touch = |barrier| json!({"type": "one_touch", "direction": "down", "barrier": barrier, "payout": 1, "expiry": 1});
    let answer = ask(
        "price/path-dependent",
        &json!({"rate": 0.04, "asset": asset, "trades": [touch(95), touch(88)]}),
    );
    assert_all_near(&column(&answer, "results", "price"), &[(-0.02_f64).exp(), 0.0], 1e-3);
}

#[test]
fn exposure_is_a_martingale_until_a_dividend_makes_a_call_worth_exercising() {
    let trades = [
        trade("american", "call", 60.0, 1.0),
        json!({"type": "barrier", "option": "call", "strike": 90, "barrier": 85, "direction": "down", "knock": "out", "expiry": 1}),
    ];
    let simulation = json!({"dates": [0.25, 0.5, 0.79, 0.9, 1], "paths": 50_000});
    for (trade, alive) in trades.into_iter().zip([1, 5]) {
        let request = json!({"rate": 0.05, "assets": [paying_stock()], "trades": [trade], "counterparty": {"recovery": 0.4, "hazard": 0.02}, "simulation": simulation});
        let answer = ask("cva", &request);
        let (value, profile) = (number(&answer["value"]), items(&answer["profile"]));
        for date in &profile[1..=alive] {
            assert_near(
                number(&date["discounted_ee"]),
                value,
                4.0 * number(&date["standard_errors"]["discounted_ee"]) + 3e-3 * value,
            );
        }
        assert!(alive == 5 || number(&profile[4]["discounted_ee"]) < 0.05 * value);
    }
}

#[test]
fn sabr_comes_back_from_normal_volatilities_by_strike_offset() {
    let offsets = [-0.015, -0.005, 0.0, 0.005, 0.015, 0.03];
    let trades = offsets.map(|offset| trade("european", "call", -0.002 + offset, 2.0));
    let priced = ask(
        VANILLA,
        &json!({"annuity": 8.7, "asset": {"forward": -0.002, "model": sabr(0.03)}, "trades": trades}),
    );
    let by_price = |(offset, price)| json!({"expiry": 2, "strike_offset": offset, "option": "call", "price": price});
    let quotes: Value =
        offsets.into_iter().zip(column(&priced, "results", "price")).map(by_price).collect();
    let market =
        json!({"annuity": 8.7, "forward": -0.002, "convention": "normal", "quotes": quotes});
    let normal = column(&ask(IMPLIED, &market), "results", "volatility");
    let quotes: Value = offsets.iter().zip(&normal).map(|(offset, volatility)| json!({"expiry": 2, "strike_offset": offset, "volatility": volatility})).collect();
    let request = and(&market, json!({"quotes": quotes, "family": "sabr", "shift": 0.03}));
    let fixed = ask(SMILE, &with(&request, "/bounds", json!({"beta": [0.5, 0.5]})));
    for name in ["alpha", "rho", "nu", "shift"] {
        assert_near(number(&fixed["model"][name]), number(&sabr(0.03)[name]), 1e-4);
    }
    assert_all_near(&column(&ask(SMILE, &request), "quotes", "model_volatility"), &normal, 1e-6);
    let flat = ask(SMILE, &and(&request, json!({"family": "bachelier", "shift": null})));
    assert_near(number(&flat["model"]["volatility"]), normal.iter().sum::<f64>() / 6.0, 2e-5);
}

#[test]
fn a_sabr_marginal_keeps_its_forward_and_smile_where_the_formula_has_arbitrage_below() {
    let asset = json!({"forward": 0.01, "model": and(&sabr(0.01), json!({"alpha": 0.03, "nu": 0.3, "beta": 0.4}))});
    let calls = [-0.01, 0.01, 0.015, 0.03].map(|strike| trade("european", "call", strike, 15.0));
    let vanilla = ask(VANILLA, &json!({"rate": 0, "asset": asset, "trades": calls}));
    assert!(warnings(&vanilla).contains(&"arbitrage_at_expiry"));
    let trades = calls.map(|call| and(&call, json!({"type": "basket", "weights": [1, 0]})));
    let joint = json!({"rate": 0, "assets": [asset, lognormal(1.0, 0.1)], "copula": {"type": "gaussian", "rho": 0.5}, "trades": trades});
    assert_all_near(
        &column(&ask("price/two-asset", &joint), "results", "price"),
        &column(&vanilla, "results", "price"),
        1e-9,
    );
}

fn swaps(trades: Value) -> Value {
    and(
        &example("cva/swaps"),
        json!({"trades": trades, "simulation": {"paths": 40_000, "dates": [0.4, 1.3, 2, 4.9, 5]}}),
    )
}

fn swap(fields: Value) -> Value {
    and(
        &json!({"type": "swap", "side": "payer", "notional": 1e6, "fixed_rate": 0.03, "maturity": 5, "frequency": 1}),
        fields,
    )
}

#[test]
fn a_swaps_mean_value_is_that_of_the_payments_that_are_left() {
    let request = with(
        &swaps(json!([swap(json!({"maturity": 4.5, "current_fixing": 0.05}))])),
        "/short_rate/curve",
        json!(0.02),
    );
    let discount = |time: f64| (-0.02 * time).exp();
    let paid =
        |end: f64| 1e6 * discount(end) * (if end < 1.0 { 0.05 } else { 0.02_f64.exp_m1() } - 0.03);
    for date in items(&ask("cva", &request)["profile"]) {
        let left: f64 = [0.5, 1.5, 2.5, 3.5, 4.5]
            .into_iter()
            .filter(|&end| end > number(&date["time"]))
            .map(paid)
            .sum();
        let noise = number(&date["standard_errors"]["discounted_ee"])
            + number(&date["standard_errors"]["discounted_ene"]);
        assert_near(
            number(&date["discounted_ee"]) - number(&date["discounted_ene"]),
            left,
            4.0 * noise + 1e-6,
        );
    }
}

#[test]
fn a_last_coupon_is_exposed_as_its_caplet() {
    let request = swaps(json!([swap(json!({}))]));
    let model = json!({"type": "lgm", "kappa": [0.05], "theta": [0], "y0": [0], "phi": 0, "covariance": [[1e-4]]});
    let caplet =
        json!({"type": "caplet", "expiry": 4, "accrual": 1, "strike": 0.03, "quantity": 1e6});
    let exact = prices(&ask(
        "price/rates",
        &json!({"model": model, "curve": request["short_rate"]["curve"], "trades": [caplet]}),
    ))[0]
        .0;
    let date = &ask("cva", &request)["profile"][4];
    assert_near(
        number(&date["discounted_ee"]),
        exact,
        4.0 * number(&date["standard_errors"]["discounted_ee"]),
    );
}

#[test]
fn swaps_net_with_options_and_buckets_and_contributions_add_up() {
    let trades = json!([
        swap(json!({})),
        and(&trade("european", "put", 100.0, 3.0), json!({"quantity": 500})),
        swap(json!({"side": "receiver", "start": 1, "frequency": 2}))
    ]);
    let collateral = json!({"threshold": 5000, "margin_period": "2W"});
    let answer = ask(
        "cva",
        &and(
            &swaps(trades),
            json!({"assets": [lognormal(100.0, 0.2)], "contributions": true, "collateral": collateral}),
        ),
    );
    assert_near(column(&answer, "contributions", "cva").iter().sum(), number(&answer["cva"]), 1e-8);
    for (name, tolerance) in [("credit", 1e-12), ("rho", 1e-2)] {
        let (whole, parts) = (
            number(&answer["sensitivities"][name]),
            items(&answer["sensitivities"][format!("{name}_buckets")]),
        );
        assert_eq!(parts.len(), 3);
        assert_near(parts.iter().map(number).sum(), whole, tolerance * whole.abs());
    }
}

#[test]
fn conflicts_and_impossible_quotes_name_their_cause() {
    let request = json!({"rate": 0.03, "asset": lognormal(100.0, 0.2), "trades": [trade("european", "call", 100.0, 1.0)]});
    let fx = |slice: Value| json!({"type": "fx_surface", "slices": [and(&json!({"expiry": 1, "atm": 0.1, "rr25": 0, "bf25": 0}), slice)], "premium_adjusted": true});
    for (pointer, value, expected, cause) in [
        ("/asset/forward", json!(101), "/asset/spot", "forward"),
        ("/annuity", json!(5), "/annuity", "rate"),
        (
            "/asset/dividends",
            json!([{"time": 0.5, "amount": 102}]),
            "/asset/dividends/0/amount",
            "forward",
        ),
        ("/asset/model", fx(json!({"rr25": 0.3})), "/asset/model/slices/0", "not positive"),
        ("/asset/model", fx(json!({"atm": 2})), "/asset/model/slices/0", "no strike"),
        ("/asset/model", fx(json!({"bf25": -0.05})), "/asset/model/slices/0", "arbitrage"),
    ] {
        let found = faults(VANILLA, &with(&request, pointer, value));
        assert!(
            found.len() == 1 && found[0].0 == expected && found[0].1.contains(cause),
            "{found:?}"
        );
    }
}

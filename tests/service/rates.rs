//! The rates models: each method against another, identities, and calibrations that come back.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::log_uniform;
use crate::support::*;

const PRICE: &str = "price/rates";
const CALIBRATE: &str = "calibrate/rates";

fn wishart(trades: Value) -> Value {
    with(&example("price/rates/wishart"), "/trades", trades)
}

fn gaussian(trades: Value) -> Value {
    and(&example("price/rates/cms-spread"), json!({"trades": trades, "method": null}))
}

fn caplet(expiry: f64, strike: f64) -> Value {
    json!({"type": "caplet", "expiry": expiry, "accrual": 0.5, "strike": strike})
}

fn swaption(side: &str, expiry: f64, tenor: f64, strike: f64) -> Value {
    json!({"type": "swaption", "side": side, "expiry": expiry, "tenor": tenor, "frequency": 2, "strike": strike})
}

fn volatilities(answer: &Value) -> Vec<f64> {
    items(&answer["results"]).iter().map(|result| number(&result["normal_volatility"])).collect()
}

#[test]
fn a_cap_is_its_caplets_and_less_a_floor_a_swap() {
    let periods =
        |kind| json!({"type": kind, "start": 0, "maturity": 2, "frequency": 2, "strike": 0.012});
    let trades: Value = [periods("cap"), periods("floor")]
        .into_iter()
        .chain([0.0, 0.5, 1.0, 1.5].map(|expiry| caplet(expiry, 0.012)))
        .collect();
    let answer = ask(PRICE, &wishart(trades));
    let (found, discount) = (prices(&answer), |time: f64| (-0.015 * time).exp());
    assert_near(found[0].0, found[2..].iter().map(|caplet| caplet.0).sum(), 1e-15);
    let annuity = 0.5 * [0.5, 1.0, 1.5, 2.0].map(discount).iter().sum::<f64>();
    assert_near(found[0].0 - found[1].0, 1.0 - discount(2.0) - 0.012 * annuity, 1e-15);
    let flat = number(&answer["results"][0]["normal_volatility"]);
    let own = [3, 4, 5].map(|i| number(&answer["results"][i]["normal_volatility"]));
    assert!(own.iter().any(|&own| own < flat) && own.iter().any(|&own| own > flat));
}

#[test]
fn simulation_agrees_with_inversion_at_the_largest_order() {
    let matrix = |entry: &dyn Fn(f64, f64) -> f64| {
        Value::from_iter(
            (0..6).map(|i| Value::from_iter((0..6).map(|j| entry(f64::from(i), f64::from(j))))),
        )
    };
    let model = json!({
        "type": "wishart", "kappa": [0, 0.1, 0.3, 0.6, 1, 2], "theta": [0, 0.01, 0, 0, 0, 0], "y0": [0.01, 0, 0, 0, 0, 0.005], "phi": 0.01,
        "c": matrix(&|i, j| 0.4 * (1.0 + i + 2.0 * j).cos()), "b": matrix(&|i, j| if i == j { -0.5 } else { 0.05 * (i - 2.0 * j).sin() }),
        "omega": matrix(&|i, j| if i == j { 3e-5 } else { 0.0 }), "x0": matrix(&|i, j| 1e-5 * (1.0 + i) * (1.0 + j)),
        "gamma": matrix(&|i, j| (i + j).sin()), "epsilon": 0.005, "rho": [0.4, -0.3, 0.5, 0.2, 0.3, 0], "n": 4,
    });
    let trades = json!([caplet(1.0, 0.022), swaption("receiver", 1.5, 5.0, 0.022), {"type": "zero_coupon_bond", "maturity": 2}]);
    let request = json!({"model": model, "trades": trades});
    let exact = prices(&ask(PRICE, &request));
    for scheme in 1..=3 {
        let method =
            json!({"type": "monte_carlo", "scheme": scheme, "paths": 20_000, "steps_per_year": 8});
        for (result, (exact, _)) in
            items(&ask(PRICE, &with(&request, "/method", method))["results"]).iter().zip(&exact)
        {
            assert!(reach(result) < 0.1 * exact);
            assert_near(number(&result["price"]), *exact, reach(result));
        }
    }
}

#[test]
fn the_expansions_error_falls_at_its_order() {
    let error = |order: u32, epsilon: f64| {
        let request = with(&wishart(json!([caplet(2.0, 0.025)])), "/model/epsilon", json!(epsilon));
        prices(&ask(
            PRICE,
            &with(&request, "/method", json!({"type": "expansion", "order": order})),
        ))[0]
            .1
    };
    for order in 0..=2 {
        assert_near((error(order, 8e-4) / error(order, 4e-4)).log2(), f64::from(order + 1), 0.35);
    }
}

#[test]
fn the_greeks_of_a_hull_white_caplet_are_those_of_its_formula() {
    // Zero reversion: the bond has the total volatility σ × accrual × √expiry.
    let formula = |rate: f64, sigma: f64| {
        let (start, end, deviation) =
            ((-2.0 * rate).exp(), 1.015 * (-2.5 * rate).exp(), sigma * 0.5 * 2f64.sqrt());
        let d = (start / end).ln() / deviation + 0.5 * deviation;
        start * normal_cdf(d) - end * normal_cdf(d - deviation)
    };
    let model = json!({"type": "lgm", "kappa": [0], "theta": [0], "y0": [0], "phi": 0, "covariance": [[1e-4]]});
    let result = &ask(
        PRICE,
        &and(&gaussian(json!([caplet(2.0, 0.03)])), json!({"model": model, "greeks": true})),
    )["results"][0];
    assert_near(number(&result["price"]), formula(0.025, 0.01), 1e-14);
    assert_near(
        number(&result["greeks"]["rho"]),
        (formula(0.025001, 0.01) - formula(0.024999, 0.01)) / 2e-6,
        1e-6,
    );
    assert_near(
        number(&result["greeks"]["vega"]),
        (formula(0.025, 0.010001) - formula(0.025, 0.009999)) / 2e-6,
        1e-6,
    );
}

#[test]
fn a_cms_spread_keeps_parity_and_gets_a_smile_from_a_stochastic_covariance() {
    let spread = |option, strike| json!({"type": "cms_spread", "option": option, "tenors": [10, 2], "frequency": 1, "strike": strike, "expiry": 2});
    let trades = json!([
        spread("call", 0.0),
        spread("put", 0.0),
        spread("call", 0.008),
        spread("put", -0.008)
    ]);
    let curvature = |epsilon: f64| {
        let answer = ask(
            PRICE,
            &with(
                &with(&wishart(trades.clone()), "/model/epsilon", json!(epsilon)),
                "/model/rho",
                json!([0, 0]),
            ),
        );
        let (found, smile) = (prices(&answer), volatilities(&answer));
        assert_near(
            found[0].0 - found[1].0,
            (-0.03_f64).exp() * number(&answer["results"][0]["forward"]),
            1e-12,
        );
        0.5 * (smile[2] + smile[3]) / smile[0] - 1.0
    };
    assert!(curvature(0.0).abs() < 0.01 && curvature(0.008) > 0.03);
}

#[test]
fn a_calibration_finds_the_model_that_made_its_quotes() {
    let strikes = [0.005, 0.015, 0.028];
    let trades: Vec<Value> = [(0.5, 2.0), (2.0, 5.0), (5.0, 3.0)]
        .into_iter()
        .flat_map(|(expiry, tenor)| {
            strikes.into_iter().flat_map(move |strike| {
                [caplet(expiry, strike), swaption("payer", expiry, tenor, strike)]
            })
        })
        .collect();
    let diagonal = json!([[1e-4, 0], [0, 0]]);
    let starts = [
        json!({"epsilon": 0, "rho": [0, 0], "x0": diagonal, "omega": diagonal}),
        json!({"kappa": [0.03, 0.4], "covariance": [[5e-5, 0], [0, 5e-5]]}),
    ];
    for (truth, start) in [wishart(json!(trades)), gaussian(json!(trades))].into_iter().zip(starts)
    {
        let market = volatilities(&ask(PRICE, &truth));
        let quotes: Value = trades
            .iter()
            .zip(&market)
            .map(|(trade, volatility)| json!({"trade": trade, "normal_volatility": volatility}))
            .collect();
        let fitted = ask(
            CALIBRATE,
            &json!({"curve": truth["curve"], "model": and(&truth["model"], start), "quotes": quotes}),
        );
        assert_eq!(fitted["fit"]["converged"], true);
        for (found, quoted) in
            volatilities(&ask(PRICE, &with(&truth, "/model", fitted["model"].clone())))
                .into_iter()
                .zip(market)
        {
            assert_near(found, quoted, 1e-6);
        }
    }
}

#[test]
fn a_skew_out_of_reach_leaves_rho_within_its_ball() {
    let request = with(
        &with(&example("calibrate/rates/caplet-smile"), "/quotes/0/normal_volatility", json!(0.02)),
        "/free",
        json!(["rho"]),
    );
    let length = items(&ask(CALIBRATE, &request)["model"]["rho"])
        .iter()
        .map(|rho| number(rho).powi(2))
        .sum::<f64>();
    assert!((0.99..=1.0 + 1e-12).contains(&length), "{length}");
}

#[test]
fn an_explosion_is_refused_with_its_time_but_earlier_trades_are_priced() {
    let bond = |maturity| json!({"type": "zero_coupon_bond", "maturity": maturity});
    // g' = 2 g² + 2 has its pole at π / 4.
    let model = json!({
        "type": "wishart", "kappa": [0], "theta": [0], "y0": [0], "phi": 0, "c": [[0]], "b": [[0]], "omega": [[0]], "x0": [[0.01]],
        "gamma": [[-2]], "epsilon": 1, "rho": [0],
    });
    let found = faults(PRICE, &json!({"model": model, "trades": [bond(0.7), bond(3.0)]}));
    assert!(found[0].0 == "/trades/1" && found[0].1.contains("0.7854"), "{found:?}");
    assert_near(
        prices(&ask(PRICE, &json!({"model": model, "trades": [bond(0.7)]})))[0].0,
        (0.01 * 1.4_f64.tan()).exp(),
        1e-12,
    );
}

#[test]
fn faults_point_at_their_fields() {
    let request = wishart(json!([caplet(1.0, 0.02)]));
    for (pointer, value, expected) in [
        ("/model/theta", json!([0]), "/model/theta"),
        ("/model/c/1", json!([1, 0, 0]), "/model/c/1"),
        ("/model/omega/0/1", json!(1e-5), "/model/omega"),
        ("/model/omega/1/1", json!(0), "/model/omega"),
        ("/model/n", json!(3), "/model/n"),
        ("/trades/0", swaption("payer", 1.0, 2.2, 0.02), "/trades/0/tenor"),
    ] {
        assert_eq!(pointers(PRICE, &with(&request, pointer, value)), [expected]);
    }
    let wild = with(&request, "/model/epsilon", json!(0.01));
    assert_eq!(
        pointers(PRICE, &with(&wild, "/method", json!({"type": "monte_carlo", "scheme": 3}))),
        ["/method/scheme"]
    );
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn inversion_without_noise_in_x_meets_the_gaussian_formula(
        kappa in (0.0..0.2, 0.2..2.0),
        rho in -1.0..1.0,
        expiry in log_uniform(0.05, 20.0),
        tenor in 1..40_u32,
        away in -3.0..3.0,
    ) {
        let ((slow, fast), rho, away): ((f64, f64), f64, f64) = (kappa, rho, away);
        let (covariance, zero) = (json!([[1e-4, rho * 1.2e-4], [rho * 1.2e-4, 1.44e-4]]), json!([[0, 0], [0, 0]]));
        let trades = json!([swaption("payer", expiry, 0.5 * f64::from(tenor), 0.02 + 0.005 * away * expiry.sqrt())]);
        let factors = json!({"kappa": [slow, fast], "theta": [0.01, 0], "y0": [0, 0.005], "phi": 0.01});
        let plain = and(&factors, json!({"type": "lgm", "covariance": covariance}));
        let frozen = and(&factors, json!({"type": "wishart", "c": [[1, 0], [0, 1]], "b": zero, "omega": zero, "x0": covariance, "gamma": zero, "epsilon": 0, "rho": [0.3, 0]}));
        let [plain, frozen] = [plain, frozen].map(|model| prices(&ask(PRICE, &json!({"model": model, "trades": trades})))[0]);
        assert_near(plain.0, frozen.0, plain.1 + frozen.1);
    }
}

#[test]
fn a_fit_with_no_volatility_misses_each_quote_by_the_whole_of_it() {
    let request =
        with(&example("calibrate/rates/caplet-smile"), "/model/c", json!([[0, 0], [0, 0]]));
    let fit = &ask(CALIBRATE, &request)["fit"];
    assert_near(
        number(&fit["max_error"]),
        number(&request["quotes"][0]["normal_volatility"]),
        1e-12,
    );
    assert!(number(&fit["rmse"]) > 0.011 && fit["converged"] == false, "{fit}");
}

#[test]
fn a_wishart_fit_leaves_a_start_where_c_is_zero() {
    let request = example("calibrate/rates/caplet-smile");
    let fitted = ask("calibrate/rates", &request);
    let zeros =
        items(&fitted["model"]["c"]).iter().map(|row| Value::from(vec![0.0; items(row).len()]));
    let model = with(&fitted["model"], "/c", zeros.collect());
    let again = ask("calibrate/rates", &and(&request, json!({"model": model, "free": ["c"]})));
    assert!(number(&again["fit"]["rmse"]) < number(&fitted["fit"]["rmse"]) + 2e-5, "{again}");

    // With c held at zero, nothing that is free moves a price.
    let stuck =
        ask("calibrate/rates", &and(&request, json!({"model": model, "free": ["epsilon"]})));
    assert_eq!(stuck["fit"]["converged"], false, "{stuck}");
}

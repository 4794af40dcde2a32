//! CMS spread options and swaps, against formulas for normal rates.

use serde_json::{Value, json};

use crate::support::*;

const ROUTE: &str = "price/cms-spread";
const VOLATILITIES: [f64; 2] = [0.009, 0.007];

fn normal_rates(forwards: [Value; 2], rho: f64, trades: Value) -> Value {
    let rate = |i: usize, tenor| {
        let model = json!({"type": "bachelier", "volatility": VOLATILITIES[i]});
        json!({"forward": forwards[i], "tenor": tenor, "frequency": 1, "model": model})
    };
    let copula = json!({"type": "gaussian", "rho": rho});
    json!({"rate": 0.01, "swap_rates": [rate(0, 10), rate(1, 2)], "copula": copula, "trades": trades})
}

/// Variance times the slope of ln(bond to the payment / annuity), by a difference.
fn adjustment(forward: f64, variance: f64, tenor: i32, delay: f64) -> f64 {
    let ratio = |rate: f64| {
        let annuity: f64 = (1..=tenor).map(|year| (1.0 + rate).powi(-year)).sum();
        -delay * rate.ln_1p() - annuity.ln()
    };
    variance * (ratio(forward + 1e-6) - ratio(forward - 1e-6)) / 2e-6
}

#[test]
fn normal_rates_of_any_sign_give_bacheliers_price() {
    for forwards in [[0.03, 0.02], [0.0, 0.0], [0.002, -0.006]] {
        let terms = |kind| with(&trade(kind, "call", 0.004, 3.0), "/payment_delay", json!("6M"));
        let trades = json!([terms("spread"), terms("spread_digital")]);
        let answer = ask(ROUTE, &normal_rates(forwards.map(Value::from), 0.7, trades));
        let [a, b] = VOLATILITIES;
        let adjustments = [(0, 10), (1, 2)]
            .map(|(i, tenor)| adjustment(forwards[i], 3.0 * VOLATILITIES[i].powi(2), tenor, 0.5));
        for (found, expected) in
            items(&answer["results"][0]["convexity_adjustments"]).iter().zip(adjustments)
        {
            assert_near(number(found), expected, 1e-12);
        }
        let deviation = (3.0 * (a * a + b * b - 1.4 * a * b)).sqrt();
        let d = (forwards[0] + adjustments[0] - forwards[1] - adjustments[1] - 0.004) / deviation;
        let (density, discount) =
            ((-0.5 * d * d).exp() / std::f64::consts::TAU.sqrt(), (-0.035_f64).exp());
        assert_near(
            prices(&answer)[0].0,
            discount * deviation * (d * normal_cdf(d) + density),
            1e-11,
        );
        assert_near(prices(&answer)[1].0, discount * normal_cdf(d), 1e-9);
    }
}

#[test]
fn each_expiry_takes_its_own_forward() {
    let trades = json!([1.0, 2.0, 3.0].map(|expiry| trade("spread", "put", 0.01, expiry)));
    let curve = json!({"times": [1, 3], "values": [0.02, 0.04]});
    let by_expiry = prices(&ask(ROUTE, &normal_rates([curve, json!(0.015)], 0.5, trades.clone())));
    for (i, forward) in [0.02, 0.03, 0.04].into_iter().enumerate() {
        let flat = normal_rates([json!(forward), json!(0.015)], 0.5, trades.clone());
        assert_near(by_expiry[i].0, prices(&ask(ROUTE, &flat))[i].0, 1e-12);
    }
}

#[test]
fn a_swap_is_the_sum_of_its_adjusted_rates_and_worthless_at_its_fair_spread() {
    let swap = json!([{"type": "cms_swap", "leg": 0, "maturity": 4, "frequency": 1}]);
    let request = normal_rates([json!(0.025), json!(0.01)], 0.5, swap);
    let discount = |year: i32| (-0.01 * f64::from(year)).exp();
    let coupon = |year: i32| {
        0.025 + adjustment(0.025, f64::from(year - 1) * VOLATILITIES[0].powi(2), 10, 1.0)
    };
    let received: f64 = (1..=4).map(|year| discount(year) * coupon(year)).sum();
    let fair = (received - 1.0 + discount(4)) / (1..=4).map(discount).sum::<f64>();
    assert_near(number(&ask(ROUTE, &request)["results"][0]["fair_spread"]), fair, 1e-12);
    assert_near(
        prices(&ask(ROUTE, &with(&request, "/trades/0/spread", json!(fair))))[0].0,
        0.0,
        1e-11,
    );
}

#[test]
fn under_independence_a_certain_second_rate_leaves_a_vanilla() {
    let mut request = example("price/cms-spread/10y-2y");
    request["swap_rates"][1]["model"] = json!({"type": "bachelier", "volatility": 0});
    request["copula"] = json!({"type": "independence"});
    request["trades"] = json!([trade("spread", "call", 0.012, 2.0)]);
    let answer = ask(ROUTE, &request);
    let strike = 0.012 + 0.0266 - number(&answer["results"][0]["convexity_adjustments"][0]);
    let asset = json!({"spot": 0.0379, "dividend_yield": request["rate"], "model": request["swap_rates"][0]["model"]});
    let vanilla = json!({"rate": request["rate"], "asset": asset, "trades": [trade("european", "call", strike, 2.0)]});
    assert_near(prices(&answer)[0].0, prices(&ask("price/vanilla", &vanilla))[0].0, 1e-12);
}

#[test]
fn every_method_covers_the_price_of_quadrature() {
    let request = with(
        &example("price/cms-spread/10y-2y"),
        "/copula",
        json!({"type": "gaussian", "rho": 0.8}),
    );
    for request in [with(&request, "/coupling_steps", json!(12)), request] {
        let (exact, error) = prices(&ask(ROUTE, &request))[0];
        for method in ["monte_carlo", "kirk"] {
            let result =
                &ask(ROUTE, &with(&request, "/method", json!({"type": method})))["results"][0];
            assert_near(number(&result["price"]), exact, reach(result) + error);
        }
    }
}

#[test]
fn greeks_include_the_move_of_the_adjustments() {
    let trades = json!([trade("spread", "call", 0.01, 10.0), {"type": "cms_swap", "leg": 0, "maturity": 10, "frequency": 2}]);
    let request = normal_rates([json!(0.03), json!(0.02)], 0.8, trades);
    let answer = ask(ROUTE, &with(&request, "/greeks", json!(true)));
    for (greek, input) in [
        ("/delta/0", "/swap_rates/0/forward"),
        ("/vega/0", "/swap_rates/0/model/volatility"),
        ("/rho", "/rate"),
    ] {
        let moved = |by: f64| json!(number(request.pointer(input).unwrap()) + by);
        let [up, down] =
            [1e-5, -1e-5].map(|by| prices(&ask(ROUTE, &with(&request, input, moved(by)))));
        for (i, result) in items(&answer["results"]).iter().enumerate() {
            let slope = (up[i].0 - down[i].0) / 2e-5;
            assert_near(
                number(result["greeks"].pointer(greek).unwrap()),
                slope,
                1e-5 * slope.abs(),
            );
        }
    }
}

#[test]
fn implied_correlation_undoes_pricing() {
    let mut request = normal_rates(
        [json!(0.03), json!(0.02)],
        0.83,
        json!([trade("spread", "call", 0.015, 2.0)]),
    );
    request["trades"][0]["price"] = json!(prices(&ask(ROUTE, &request))[0].0);
    request["copula"] = json!({"type": "gaussian"});
    let answer = ask("implied/correlation/cms-spread", &request);
    assert_near(number(&answer["results"][0]["correlation"]), 0.83, 1e-7);
}

#[test]
fn faults_of_a_rate_point_at_their_fields() {
    let mut request =
        normal_rates([json!(-0.01), json!(0.02)], 0.5, json!([trade("spread", "call", 0.0, 1.0)]));
    request["swap_rates"][0]["model"] = json!({"type": "black_scholes", "volatility": 0.3});
    request["swap_rates"][1]["frequency"] = json!(0);
    assert_eq!(pointers(ROUTE, &request), ["/swap_rates/0/forward", "/swap_rates/1/frequency"]);
}

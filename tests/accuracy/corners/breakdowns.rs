//! Where a model itself breaks down, every route that takes it warns or refuses.

use serde_json::{Value, json};

use crate::support::*;

/// A call on the model from each route that can make one, with the pointer to the model there.
fn calls(model: &Value, strike: f64, expiry: f64) -> [(&'static str, Value, &'static str); 3] {
    let (asset, call) =
        (json!({"spot": 100, "model": model}), trade("european", "call", strike, expiry));
    let (other, apart) = (lognormal(1.0, 0.1), json!({"type": "independence"}));
    let alone = and(&call, json!({"type": "basket", "weights": [1, 0]}));
    [
        ("price/vanilla", json!({"rate": 0.03, "asset": asset, "trades": [call]}), "/asset/model"),
        (
            "price/two-asset",
            json!({"rate": 0.03, "assets": [asset, other], "copula": apart, "trades": [alone]}),
            "/assets/0/model",
        ),
        (
            "price/quanto",
            json!({"asset_rate": 0.03, "payment_rate": 0.03, "asset": asset, "fx": other, "dependence": apart, "trades": [call]}),
            "/asset/model",
        ),
    ]
}

/// At the money Hagan's volatility is 0.3 (1 - 0.0567 T) here. Its variance peaks at 5.9 years, and is zero at 17.6.
#[test]
fn sabr_whose_volatility_ages_away() {
    let model = json!({"type": "sabr", "alpha": 0.3, "beta": 1, "rho": -0.8, "nu": 1});
    for (route, request, _) in calls(&model, 100.0, 20.0) {
        assert_eq!(pointers(route, &request), ["/trades/0/expiry"]);
    }
    for (route, request, _) in calls(&model, 100.0, 17.0) {
        assert!(warnings(&ask(route, &request)).contains(&"arbitrage_at_expiry"), "{route}");
    }
    let rate = json!({"forward": 0.03, "tenor": 5, "frequency": 1, "model": model});
    let swap = json!({"type": "cms_swap", "leg": 0, "maturity": 17, "frequency": 1});
    let request = json!({"rate": 0.03, "swap_rates": [rate, rate], "copula": {"type": "independence"}, "trades": [swap]});
    assert!(warnings(&ask("price/cms-spread", &request)).contains(&"arbitrage_at_expiry"));
}

/// The value is the third derivative of Hagan's price, in 100-digit arithmetic.
#[test]
fn the_gamma_of_a_sabr_digital_far_from_the_money() {
    let model =
        json!({"type": "sabr", "alpha": 0.01 * 0.03f64.sqrt(), "beta": 0.5, "rho": -0.3, "nu": 2});
    let trades = [trade("digital", "call", 3e-4, 1.0)];
    let request = json!({"rate": 0, "asset": {"forward": 0.03, "model": model}, "greeks": true, "trades": trades});
    assert_near(
        number(&ask("price/vanilla", &request)["results"][0]["greeks"]["gamma"]),
        -9.353,
        1e-3,
    );
}

#[test]
fn a_local_volatility_with_a_kink_at_the_spot() {
    for (kink, is_rough) in [(100.0, true), (110.0, false)] {
        let spots = [-20.0, 0.0, 20.0].map(|away| kink + away);
        let model = json!({"type": "local_volatility", "times": [0], "spots": spots, "volatilities": [[0.3, 0.15, 0.25]]});
        for (route, request, _) in calls(&model, 100.0, 2.0) {
            let answer = ask(route, &with(&request, "/greeks", json!(true)));
            assert_eq!(
                warnings(&answer).contains(&"greeks_uncertain"),
                is_rough,
                "{route} {answer}"
            );
        }
    }
}

/// The truth is a Poisson sum of Black's prices.
#[test]
fn jumps_of_one_size() {
    let mut refused = 0;
    for volatility in [0.0, 1e-8, 1e-5, 1e-3, 0.1] {
        for (jump, expiry) in [(-0.1f64, 1.0), (-0.1, 0.02), (0.3, 2.0)] {
            let (count, discount) = (0.5 * expiry, f64::exp(-0.03 * expiry));
            let term = |n: i32| {
                let forward = 100.0 * (f64::from(n) * jump - count * jump.exp_m1()).exp();
                let chance = f64::powi(count, n) * (-count - libm::lgamma(f64::from(n + 1))).exp();
                chance * black(1.0, forward, 100.0 * discount, volatility * expiry.sqrt())
            };
            let model = json!({"type": "merton", "volatility": volatility, "intensity": 0.5, "jump_mean": jump, "jump_volatility": 0});
            for (route, request, place) in calls(&model, 100.0, expiry) {
                match try_ask(route, &request) {
                    Ok(answer) => {
                        let (price, error) = prices(&answer)[0];
                        assert_near(price, (0..40).map(term).sum(), error + 1e-13);
                    }
                    Err(problem) => {
                        assert!(
                            volatility < 1e-3 && problem.errors[0].pointer == place,
                            "{problem}"
                        );
                        refused += 1;
                    }
                }
            }
        }
    }
    assert!(refused > 0);
}

/// Under a Gaussian copula a normal X makes the call a sum of Black's formulas, which is negative here.
#[test]
fn an_exchange_rate_that_can_end_below_zero() {
    let fx = json!({"spot": 1, "model": {"type": "bachelier", "volatility": 0.2}});
    let request = json!({
        "asset_rate": 0, "payment_rate": 0, "asset": lognormal(100.0, 0.3), "fx": fx,
        "dependence": {"type": "gaussian", "rho": -0.8}, "trades": [trade("european", "call", 300.0, 10.0)],
    });
    let (answer, deviation) = (ask("price/quanto", &request), 0.3 * 10f64.sqrt());
    // Stein's lemma: the covariance of X with the score, times the payoff's mean slope in that.
    let slope = deviation * 100.0 * normal_cdf(0.5 * deviation - 3f64.ln() / deviation);
    let truth = black(1.0, 100.0, 300.0, deviation) - 0.8 * 0.2 * 10f64.sqrt() * slope;
    let (price, error) = prices(&answer)[0];
    assert_near(price, truth, error + 1e-13);
    assert!(truth < 0.0 && warnings(&answer).contains(&"mass_below_zero"));
}

#[test]
fn a_written_local_volatility_keeps_to_spots_that_can_be_read() {
    let model = json!({"type": "heston", "v0": 1, "kappa": 1, "theta": 1, "sigma": 0.5, "rho": 0});
    let market = json!({"rate": 0, "asset": {"spot": 1e20, "model": model}});
    let written = ask("implied/local-volatility", &with(&market, "/horizon", json!(30)));
    assert_eq!(items(&written["model"]["spots"]).last().map(number), Some(1e30));
    let request = with(&market, "/trades", json!([trade("european", "call", 1e20, 1.0)]));
    let [own, pasted] =
        [&model, &written["model"]].map(|model| {
            number(
                &ask("price/vanilla", &with(&request, "/asset/model", model.clone()))["results"][0]
                    ["implied_volatility"],
            )
        });
    assert_near(pasted, own, 1e-3);
}

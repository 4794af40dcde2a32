//! Fits to chains as markets list them: long, noisy and partly stale.

use serde_json::{Value, json};

use crate::support::*;

#[path = "../support/chain.rs"]
mod chain;

const ROUTE: &str = "calibrate/smile";

fn fit(family: &str, quotes: &[Value]) -> Value {
    ask(ROUTE, &chain::request(family, quotes))
}

fn fit_volatilities(family: &str, quotes: &[Value]) -> Value {
    ask(ROUTE, &json!({"spot": 100, "rate": 0, "family": family, "quotes": quotes}))
}

fn miss(row: &Value) -> f64 {
    number(&row["model_volatility"]) - number(&row["market_volatility"])
}

fn is_fitted(row: &Value) -> bool {
    number(&row["market_volatility"]) > 0.0
}

/// With the bid and the ask moved by these.
fn moved(quote: &Value, [bid, ask]: [f64; 2]) -> Value {
    and(quote, json!({"bid": number(&quote["bid"]) + bid, "ask": number(&quote["ask"]) + ask}))
}

#[test]
fn a_kink_at_the_money_leaves_every_expiry_its_skew() {
    let mut quotes = Vec::new();
    for (expiry, step) in [0.25, 0.5, 1.0, 2.0, 3.0]
        .into_iter()
        .flat_map(|expiry| (0..8).map(move |step| (expiry, step)))
    {
        let kink = if expiry == 2.0 && step >= 4 { 0.011 } else { 0.0 };
        let volatility = 0.3 - 0.006 * f64::from(step) + kink;
        quotes.push(json!({"expiry": expiry, "strike": 80 + 5 * step, "volatility": volatility}));
    }
    for row in items(&fit_volatilities("surface", &quotes)["quotes"]) {
        // A ramp through the step misses by less than half of it.
        assert_near(miss(row), 0.0, if row["expiry"] == 2.0 { 0.0055 } else { 1e-4 });
    }
}

#[test]
fn of_two_expiries_that_cross_the_lighter_one_moves() {
    let slice = |(expiry, volatility, weight): (f64, f64, f64)| {
        [90, 100, 110].map(|strike| json!({"expiry": expiry, "strike": strike, "volatility": volatility, "weight": weight}))
    };
    let quotes = [(1.0, 0.3, 1000.0), (1.1, 0.27, 1.0)].map(slice).concat();
    let answer = fit_volatilities("surface", &quotes);
    assert_near(number(&answer["quotes"][1]["model_volatility"]), 0.3, 2e-4);
    assert_near(number(&answer["quotes"][4]["model_volatility"]), 0.3 / 1.1f64.sqrt(), 4e-4);
}

#[test]
fn a_noisy_chain_gives_back_its_forwards_and_its_surface() {
    let expiries = [0.02, 0.1, 0.12, 0.5, 2.0];
    let quotes = chain::quotes(&expiries, 90);
    for (family, tolerance) in [("surface", 5e-4), ("svi", 2e-3), ("heston", 0.03)] {
        let answer = fit(family, &quotes);
        assert_eq!(answer["fit"]["converged"], true, "{family}");
        assert!(number(&answer["fit"]["weighted_rmse"]) < tolerance, "{family}: {}", answer["fit"]);
        for (found, expiry) in items(&answer["forward"]["values"]).iter().zip(expiries) {
            assert_near(number(found), chain::forward(expiry), 5e-4 * chain::SPOT);
        }
        for row in items(&answer["quotes"]) {
            let (strike, expiry) = (number(&row["strike"]), number(&row["expiry"]));
            if (strike / chain::forward(expiry)).ln().abs() < 0.15 * expiry.sqrt() {
                assert_near(
                    number(&row["model_volatility"]),
                    chain::volatility(strike, expiry),
                    tolerance,
                );
            }
        }
    }
}

#[test]
fn wild_quotes_in_the_wings_do_not_flatten_the_surface() {
    // As in a download's own volatilities: every option deep in the money is far too high.
    let quote = |i: i32| {
        let (expiry, k) = (0.01 * 1.6f64.powi(i / 60), 0.04 * f64::from(i % 60 / 2) - 0.9);
        let wild = if i % 2 == 0 && k < -0.3 { 1.0 + f64::from(i * i).sin().abs() } else { 1.0 };
        let volatility =
            wild * (0.04 + 0.05 * (k.hypot(0.1) - 0.5 * k - 0.1) / expiry.sqrt()).sqrt();
        json!({"expiry": expiry, "strike": 100.0 * k.exp(), "volatility": volatility})
    };
    let quotes = Vec::from_iter((0..600).map(quote));
    let [surface, svi] =
        ["surface", "svi"].map(|family| number(&fit_volatilities(family, &quotes)["fit"]["rmse"]));
    assert!(surface < 1.3 * svi, "{surface} against {svi}");
}

#[test]
fn a_long_smile_is_fitted_to_all_its_quotes_and_not_to_the_thinned_ones() {
    let quote = |step: i32| {
        let k = 0.004 * f64::from(step - 200);
        let variance = 0.02 + 0.1 * (-0.5 * (k - 0.05) + (k - 0.05).hypot(0.2));
        json!({"expiry": 1, "strike": 100.0 * k.exp(), "volatility": variance.sqrt()})
    };
    let answer = fit_volatilities("svi", &Vec::from_iter((0..300).map(quote)));
    for (name, expected) in [("a", 0.02), ("b", 0.1), ("rho", -0.5), ("m", 0.05), ("sigma", 0.2)] {
        assert_near(number(&answer["model"]["slices"][0][name]), expected, 1e-5);
    }
}

#[test]
fn svi_converges_on_smiles_that_never_straighten() {
    // SVI meets a parabola only in a limit, so each search runs along a valley.
    let quote = |i: i32| {
        let (expiry, x) = (0.1 * f64::from(1 + i / 20), 0.25 * f64::from(i % 20) - 4.0);
        let volatility = 0.2 - 0.02 * x + 0.001 * expiry * x * x + 1e-4 * f64::from(i * i).sin();
        json!({"expiry": expiry, "strike": 100.0 * (0.2 * x * expiry.sqrt()).exp(), "volatility": volatility})
    };
    let fit = &fit_volatilities("svi", &Vec::from_iter((0..600).map(quote)))["fit"];
    assert!(fit["converged"] == true && number(&fit["rmse"]) < 5e-4, "{fit}");
}

#[test]
fn the_weighted_rmse_is_under_the_weights_of_the_quotes() {
    let quotes = [(0.2, 3.0), (0.3, 1.0), (0.9, 0.0)].map(|(volatility, weight)| {
        json!({"expiry": 1, "strike": 100, "volatility": volatility, "weight": weight})
    });
    let expected = (0.75 * 0.025f64.powi(2) + 0.25 * 0.075f64.powi(2)).sqrt();
    assert_near(
        number(&fit_volatilities("black_scholes", &quotes)["fit"]["weighted_rmse"]),
        expected,
        1e-9,
    );
}

#[test]
fn a_run_of_stale_quotes_ousts_no_sound_ones() {
    let call = |step: u32| chain::quote("call", f64::from(4000 + 50 * step), 1.0, 0.0);
    // The last twelve agree with one another, and are dearer than twenty of the sound ones.
    let quotes = (0..52).map(|step| moved(&call(step), [if step < 40 { 0.0 } else { 350.0 }; 2]));
    let request = json!({"forward": chain::forward(1.0), "rate": chain::RATE, "family": "svi", "quotes": Value::from_iter(quotes)});
    for (step, row) in items(&ask(ROUTE, &request)["quotes"]).iter().enumerate() {
        assert_eq!(is_fitted(row), step < 40, "{step}");
    }
}

#[test]
fn a_put_that_gains_more_than_its_strike_does_is_stale() {
    let mut quotes =
        [4500.0, 5000.0, 5500.0, 6000.0].map(|strike| chain::quote("put", strike, 1.0, 0.0));
    quotes[3] = moved(&quotes[3], [600.0; 2]);
    let request = json!({"forward": chain::forward(1.0), "rate": chain::RATE, "family": "surface", "quotes": quotes});
    let fitted = Vec::from_iter(items(&ask(ROUTE, &request)["quotes"]).iter().map(is_fitted));
    assert_eq!(fitted, [true, true, true, false]);
}

#[test]
fn neither_stale_nor_wide_pairs_move_the_implied_forward() {
    let forward_with = |change: fn(i32) -> [f64; 2]| {
        let pair = |step: i32| {
            let [call, put] = ["call", "put"]
                .map(|option| chain::quote(option, f64::from(5050 + 25 * step), 0.5, 0.0));
            [moved(&call, change(step)), put]
        };
        number(
            &fit("black_scholes", &Vec::from_iter((-12..=12).flat_map(pair)))["forward"]["values"]
                [0],
        )
    };
    let stale = |step: i32| [if step.abs() <= 4 { 20.0 } else { 0.0 }; 2];
    let wide = |step: i32| if step.abs() <= 3 { [0.0; 2] } else { [-f64::from(step.abs()), 0.0] };
    assert_near(forward_with(stale), chain::forward(0.5), 0.05);
    assert_near(forward_with(wide), chain::forward(0.5), 0.05);
}

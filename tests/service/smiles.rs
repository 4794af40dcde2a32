//! The models `svi` and `surface`.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::log_uniform;
use crate::support::*;

const ROUTE: &str = "price/vanilla";

/// With no rates, the forward is 100 at every expiry.
fn priced(model: &Value, trades: Vec<Value>) -> Value {
    ask(
        ROUTE,
        &json!({"rate": 0, "asset": {"spot": 100.0, "model": model}, "trades": trades, "greeks": true}),
    )
}

fn volatilities(model: &Value, strikes: &[f64], expiry: f64) -> Vec<f64> {
    let answer = priced(
        model,
        strikes.iter().map(|&strike| trade("european", "call", strike, expiry)).collect(),
    );
    items(&answer["results"]).iter().map(|result| number(&result["implied_volatility"])).collect()
}

fn ladder(count: i32, width: f64) -> Vec<f64> {
    (0..count)
        .map(|i| 100.0 * (width * (f64::from(i) / f64::from(count - 1) - 0.6)).exp())
        .collect()
}

fn heston() -> Value {
    json!({"type": "heston", "v0": 0.04, "kappa": 2.0, "theta": 0.07, "sigma": 0.5, "rho": -0.6})
}

fn slice(expiry: f64, strikes: &[f64], volatilities: &[f64]) -> Value {
    json!({"expiry": expiry, "strikes": strikes, "volatilities": volatilities})
}

fn surface(slices: impl IntoIterator<Item = Value>) -> Value {
    json!({"type": "surface", "slices": Value::from_iter(slices)})
}

/// Axel Vogt's example of butterfly arbitrage, from Gatheral and Jacquier (2014), example 3.1.
fn vogt() -> Value {
    json!({"type": "svi", "slices": [{"expiry": 1, "a": -0.041, "b": 0.1331, "rho": 0.306, "m": 0.3586, "sigma": 0.4153}]})
}

proptest! {
    #![proptest_config(seeded(25))]

    #[test]
    fn noisy_quotes_in_any_order_give_a_surface_without_arbitrage(
        slices in prop::collection::vec((log_uniform(0.02, 5.0), 0.6..1.3, prop::collection::vec((-3.0..2.0, -0.04..0.04), 1..14)), 1..4),
    ) {
        let quoted = |(expiry, level, quotes): &(f64, f64, Vec<(f64, f64)>)| {
            let strikes: Vec<f64> = quotes.iter().map(|(away, _)| 100.0 * (0.2 * away * expiry.sqrt()).exp()).collect();
            let noisy = volatilities(&heston(), &strikes, *expiry).into_iter().zip(quotes).map(|(clean, (_, noise))| clean * (level + noise));
            slice(*expiry, &strikes, &noisy.collect::<Vec<_>>())
        };
        let model = surface(slices.iter().map(quoted));
        let mut expiries: Vec<f64> = slices.iter().flat_map(|&(expiry, ..)| [0.7 * expiry, expiry, 1.5 * expiry]).collect();
        expiries.sort_by(f64::total_cmp);
        let strikes: Vec<f64> = (-200..200).map(|i| 100.0 * (0.05 * (f64::from(i) / 40.0).sinh()).exp()).collect();
        let trades = expiries.iter().flat_map(|&expiry| strikes.iter().map(move |&strike| trade("european", if strike < 100.0 { "put" } else { "call" }, strike, expiry)));
        let found = prices(&priced(&model, trades.collect()));
        let rows: Vec<Vec<f64>> = found.chunks(strikes.len()).map(|row| row.iter().map(|(price, _)| *price).collect()).collect();
        for [earlier, later] in rows.array_windows() {
            prop_assert!(earlier.iter().zip(later).all(|(earlier, later)| later >= earlier));
        }
        for row in &rows {
            let call = |i: usize| row[i] + (100.0 - strikes[i]).max(0.0);
            let slopes: Vec<f64> = (1..strikes.len()).map(|i| (call(i) - call(i - 1)) / (strikes[i] - strikes[i - 1])).collect();
            prop_assert!(slopes.array_windows().all(|[left, right]| -1.0 - 1e-11 <= *left && *left <= right + 1e-11 && *right <= 1e-11));
        }
    }
}

#[test]
fn clean_quotes_are_met_and_the_smile_between_them_is_the_one_they_came_from() {
    let quoted = [(0.25, ladder(13, 0.6)), (1.0, ladder(17, 1.2))];
    let model = surface(quoted.iter().map(|(expiry, strikes)| {
        slice(*expiry, strikes, &volatilities(&heston(), strikes, *expiry))
    }));
    assert!(warnings(&priced(&model, vec![])).is_empty());
    for (expiry, strikes) in quoted {
        let between: Vec<f64> = strikes.array_windows().map(|[a, b]| 0.5 * (a + b)).collect();
        for (strikes, tolerance) in [(strikes, 1e-7), (between, 5e-5)] {
            let [found, expected] =
                [&model, &heston()].map(|model| volatilities(model, &strikes, expiry));
            found
                .into_iter()
                .zip(expected)
                .for_each(|(found, expected)| assert_near(found, expected, tolerance));
        }
    }
}

#[test]
fn one_bad_quote_is_moved_and_named_and_its_neighbours_stay() {
    let strikes = ladder(15, 1.0);
    let clean = volatilities(&heston(), &strikes, 1.0);
    let mut quotes = clean.clone();
    quotes[8] += 0.05;
    let model = surface([slice(1.0, &strikes, &quotes)]);
    let warning = &priced(&model, vec![])["warnings"][0];
    assert_eq!(
        (&warning["code"], &warning["pointers"]),
        (&json!("quotes_moved"), &json!(["/asset/model/slices/0/volatilities/8"]))
    );
    assert!(warning["message"].as_str().unwrap().contains("by 0.05"), "{warning}");
    volatilities(&model, &strikes, 1.0)
        .into_iter()
        .zip(clean)
        .for_each(|(found, clean)| assert_near(found, clean, 1e-4));
}

#[test]
fn a_single_quote_is_black_scholes_everywhere() {
    for expiry in [0.01, 0.5, 7.0] {
        for found in
            volatilities(&surface([slice(0.5, &[110.0], &[0.3])]), &[20.0, 100.0, 400.0], expiry)
        {
            assert_near(found, 0.3, 1e-9);
        }
    }
}

#[test]
fn greeks_and_digitals_are_the_slopes_of_prices() {
    let strikes = ladder(9, 1.0);
    let svi = json!({"type": "svi", "slices": [{"expiry": 1, "a": 0.02, "b": 0.1, "rho": -0.5, "m": 0.05, "sigma": 0.2}]});
    for model in [svi, surface([slice(1.0, &strikes, &volatilities(&heston(), &strikes, 1.0))])] {
        let at = |spot: f64, strike: f64| {
            let trades =
                [trade("european", "put", strike, 1.0), trade("digital", "put", strike, 1.0)];
            ask(ROUTE, &json!({"rate": 0, "asset": {"spot": spot, "model": model}, "trades": trades, "greeks": true}))["results"].clone()
        };
        let slope = |[down, up]: &[Value; 2], of: &str| {
            (number(up.pointer(of).unwrap()) - number(down.pointer(of).unwrap())) / 0.02
        };
        let (here, by_spot) = (at(100.0, 91.0), [at(99.99, 91.0), at(100.01, 91.0)]);
        assert_near(
            number(&here[1]["price"]),
            slope(&[at(100.0, 90.99), at(100.0, 91.01)], "/0/price"),
            1e-7,
        );
        for (row, (greek, of)) in
            (0..2).flat_map(|row| [(row, ("delta", "price")), (row, ("gamma", "greeks/delta"))])
        {
            let expected = slope(&by_spot, &format!("/{row}/{of}"));
            assert_near(number(&here[row]["greeks"][greek]), expected, 2e-3 * expected.abs());
        }
    }
}

#[test]
fn svi_arbitrage_is_warned_of_with_its_place() {
    let answer = priced(&vogt(), vec![trade("european", "call", 100.0, 3.0)]);
    assert_eq!(warnings(&answer), ["butterfly_arbitrage", "arbitrage_at_expiry"]);
    let message = answer["warnings"][0]["message"].as_str().unwrap();
    let [from, to] = message
        .split([' ', '.'])
        .filter_map(|word| word.parse().ok())
        .filter(|&number: &f64| number > 100.0)
        .collect::<Vec<_>>()[..]
    else {
        panic!("{message}")
    };
    let gamma = |strike: f64| {
        number(
            &priced(&vogt(), vec![trade("european", "call", strike, 1.0)])["results"][0]["greeks"]
                ["gamma"],
        )
    };
    assert!(
        gamma(0.97 * from) > 0.0
            && gamma(1.03 * from) < 0.0
            && gamma(0.97 * to) < 0.0
            && gamma(1.03 * to) > 0.0
    );

    let flat = |expiry: f64, a: f64| json!({"expiry": expiry, "a": a, "b": 0, "rho": 0, "m": 0, "sigma": 1});
    let crossed =
        priced(&json!({"type": "svi", "slices": [flat(2.0, 0.03), flat(1.0, 0.04)]}), vec![]);
    assert_eq!(
        (warnings(&crossed), &crossed["warnings"][0]["pointers"]),
        (vec!["calendar_arbitrage"], &json!(["/asset/model/slices/0"]))
    );
}

#[test]
fn every_smile_is_a_marginal_that_reprices_its_options() {
    let strikes = ladder(9, 1.0);
    let quoted = surface(
        [0.5, 2.0]
            .map(|expiry| slice(expiry, &strikes, &volatilities(&heston(), &strikes, expiry))),
    );
    for (model, most_error) in [(quoted, 1e-6), (vogt(), 0.05)] {
        let on_first =
            |strike: f64| with(&trade("basket", "call", strike, 1.0), "/weights", json!([1, 0]));
        let request = json!({
            "rate": 0, "assets": [{"spot": 100.0, "model": model}, lognormal(90.0, 0.2)], "copula": {"type": "gumbel", "theta": 2},
            "trades": [on_first(0.0), on_first(80.0), on_first(120.0)],
        });
        let alone = prices(&priced(
            &model,
            [0.0, 80.0, 120.0].map(|strike| trade("european", "call", strike, 1.0)).into(),
        ));
        for (i, (price, error)) in prices(&ask("price/two-asset", &request)).into_iter().enumerate()
        {
            assert!(error < most_error, "{error}");
            assert_near(price, alone[i].0, if i == 0 { 1e-6 } else { error });
        }
    }
}

#[test]
fn a_horizon_of_next_to_no_time_has_a_local_volatility() {
    for horizon in [5e-324, 1e-40] {
        let request = with(&example("implied/local-volatility/svi"), "/horizon", json!(horizon));
        assert!(!items(&ask("implied/local-volatility", &request)["model"]["times"]).is_empty());
    }
}

#[test]
fn a_call_struck_at_next_to_nothing_is_the_asset() {
    for name in ["surface", "heston", "uvdd"] {
        let [tiny, none] = [5e-324, 0.0].map(|strike| {
            let trades = json!([trade("european", "call", strike, 0.25)]);
            prices(&ask(
                "price/vanilla",
                &with(&example(&format!("price/vanilla/{name}")), "/trades", trades),
            ))[0]
        });
        assert_near(tiny.0, none.0, tiny.1);
    }
}

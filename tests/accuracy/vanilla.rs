//! `/v1/price/vanilla`, and the densities of `/v1/distribution`.

use serde_json::{Value, json};

use crate::reference::transform::Transform;
use crate::reference::{diffusion, forward, integral, normal_density, root, sign};
use crate::study::*;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "price/vanilla";

/// The prices of a request, as exactly as its model allows.
pub fn finest(request: &Value) -> Vec<Figure> {
    let finer = with(request, "/method", json!({"type": "fourier", "tolerance": 1e-14}));
    let kind = request["asset"]["model"]["type"].as_str().unwrap();
    let has_transform = !FORMULAS.contains(&kind)
        && try_ask(ROUTE, &with(&finer, "/trades", json!([request["trades"][0]]))).is_ok();
    Figure::prices(&ask(ROUTE, if has_transform { &finer } else { request }))
}

/// Each trade's discounted value, from its undiscounted one.
fn truths(request: &Value, value: impl Fn(&Value, f64) -> Figure) -> Vec<Figure> {
    let rate = number(&request["rate"]);
    let of = |trade: &Value| {
        let expiry = number(&trade["expiry"]);
        value(trade, forward(&request["asset"], rate, expiry)).times((-rate * expiry).exp())
    };
    items(&request["trades"]).iter().map(of).collect()
}

/// A payoff against the density of a score z, where the price is `price(z)` and rises.
fn expectation(trade: &Value, density: impl Fn(f64) -> f64, price: impl Fn(f64) -> f64) -> Figure {
    let (strike, side, is_digital) =
        (number(&trade["strike"]), sign(trade), trade["type"] == "digital");
    let edge = root([-12.0, 12.0], |z| price(z) - strike);
    let range = if side > 0.0 { [edge, 12.0] } else { [-12.0, edge] };
    let pays = |z| if is_digital { 1.0 } else { side * (price(z) - strike) };
    // The rounding of a price moves the edge.
    let unit = if is_digital {
        1.0 + strike * density(edge) / (price(edge + 1.0) - strike)
    } else {
        strike
    };
    Figure::within(integral(range, 48, |z| density(z) * pays(z)), 4.0 * f64::EPSILON * unit)
}

#[test]
fn formulas() {
    Study::run("vanilla, `closed_form` | integrals of the density", 200, |dice, study| {
        let request = Scene::new(dice, 30.0).vanilla(dice, &FORMULAS);
        let model = &request["asset"]["model"];
        let truths = truths(&request, |trade, forward| {
            let of = |scenario: &Value| {
                let deviation = number(&scenario["volatility"]) * number(&trade["expiry"]).sqrt();
                let shift = scenario.get("displacement").map_or(0.0, number);
                let price = |z: f64| match model["type"].as_str() {
                    Some("bachelier") => forward + deviation * z,
                    _ => forward + (forward + shift) * (deviation * (z - 0.5 * deviation)).exp_m1(),
                };
                expectation(trade, normal_density, price)
                    .times(scenario.get("weight").map_or(1.0, number))
            };
            let scenarios = model.get("scenarios").map_or(std::slice::from_ref(model), items);
            scenarios.iter().map(of).fold(Figure::default(), Figure::plus)
        });
        study.prices(ROUTE, &request, &truths)
    });
}

#[test]
fn fourier_bounds() {
    Study::run("vanilla, `fourier` | another contour and quadrature", 3000, |dice, study| {
        let (model, expiry) = dice.draw((inputs::fourier_model(), inputs::expiry()));
        let method = match dice.draw(0..3) {
            0 => json!({"type": "fourier"}),
            1 => json!({"type": "fourier", "tolerance": dice.size(1e-9, 1e-2)}),
            _ => json!({"type": "fourier", "points": dice.size(2.0, 200.0).round()}),
        };
        let trades = [[-5.0, -1.0], [-1.0, 1.0], [1.0, 5.0]].map(|[low, high]| {
            let k = 0.02 * expiry + 0.25 * dice.between(low, high) * expiry.sqrt().min(2.0);
            [("european", "put"), ("digital", "call")]
                .map(|(kind, option)| trade(kind, option, 100.0 * k.exp(), expiry))
        });
        let asset = json!({"spot": 100.0, "dividend_yield": 0.01, "model": model});
        let request = json!({"rate": 0.03, "asset": asset, "trades": trades.as_flattened(), "method": method});
        let answer = ask(ROUTE, &request);
        for result in items(&answer["results"]) {
            let most = method["tolerance"].as_f64().unwrap_or(1e-7);
            let is_met =
                method.get("points").is_some() || number(&result["error"]["value"]) <= most;
            // Such a CGMY has no proof for a bent contour, which it may need for a day or two.
            let is_excused = model["y"].as_f64() > Some(0.99) && expiry < 0.01;
            assert!((result["error"]["type"] == "bound" || is_excused) && is_met, "{request}");
        }
        let transform = Transform::new(&model, expiry);
        let truths = truths(&request, |trade, forward| {
            let k = (number(&trade["strike"]) / forward).ln();
            let [call, digital] = transform.calls(k);
            let (value, unit) = if trade["type"] == "digital" {
                (digital, 1.0)
            } else {
                (call + k.exp_m1(), forward)
            };
            Figure::within(value, 3e-13 * (1.0 + k.exp())).times(unit)
        });
        study.compare(&request, &answer, &truths);
        Ok(())
    });
}

#[test]
fn fourier_estimates() {
    Study::run("vanilla, `fourier` at Heston's ρ = ±1 | tolerance 1e-13", 60, |dice, study| {
        let request = Scene::new(dice, 10.0).vanilla(dice, &["heston"]);
        let request = with(&request, "/asset/model/rho", json!(dice.pick(&[-1, 1])));
        let finer = json!({"method": {"type": "fourier", "tolerance": 1e-13}});
        study.prices(ROUTE, &request, &prices_with(ROUTE, &request, finer)?)
    });
}

#[test]
fn quadrature() {
    Study::run("vanilla, `quadrature` | integrals of the density", 100, |dice, study| {
        let scene = Scene::new(dice, 10.0);
        let request = scene.vanilla(dice, &["perturbed"]);
        let [sigma, skew] = ["sigma", "skew"].map(|name| number(&request["asset"]["model"][name]));
        let s = sigma * scene.expiry.sqrt();
        let tilt = |z: f64| {
            -scene.expiry * skew * ((z.powi(3) - 3.0 * z) / s.powi(3) - (z * z - 1.0) / (s * s))
        };
        let weight = |z: f64| normal_density(z) * (1.0 + tilt(z).tanh());
        let [mass, mean] =
            [0.0, s].map(|power| integral([-12.0, 12.0], 96, |z| weight(z) * (power * z).exp()));
        let truths = truths(&request, |trade, forward| {
            expectation(trade, |z| weight(z) / mass, |z| forward * mass / mean * (s * z).exp())
        });
        study.prices(ROUTE, &request, &truths)
    });
}

#[test]
fn finite_differences() {
    Study::run("vanilla, `finite_difference` | the backward equation", 4, |dice, study| {
        let request = Scene::new(dice, 10.0).vanilla(dice, &["local_volatility"]);
        let growth = number(&request["rate"]) - number(&request["asset"]["dividend_yield"]);
        let truths =
            truths(&request, |trade, _| diffusion::price(&request["asset"], growth, 0.0, trade));
        study.prices(ROUTE, &request, &truths)
    });
}

#[test]
fn distribution_functions() {
    Study::run("distribution, `cdf` | vanilla digitals", 40, |dice, study| {
        let scene = Scene::new(dice, 10.0);
        let asset =
            scene.asset(dice, &["uvdd", "heston", "merton", "variance_gamma", "svi", "perturbed"]);
        let answer = try_ask(
            "distribution",
            &json!({"rate": 0, "assets": [asset], "expiry": scene.expiry, "points": 21}),
        )?;
        let law = &answer["assets"][0];
        let digitals = items(&law["grid"])
            .iter()
            .map(|level| trade("digital", "put", number(level), scene.expiry));
        let truths =
            finest(&json!({"rate": 0, "asset": asset, "trades": Value::from_iter(digitals)}));
        // One error stands for the whole curve, so it is weighed where the miss is greatest.
        let found = items(&law["cdf"])
            .iter()
            .map(|value| Figure::within(number(value), number(&law["error"]["cdf"])));
        let miss = |(found, truth): &(Figure, Figure)| (found.value - truth.value).abs();
        let (found, truth) = found.zip(truths).max_by(|a, b| miss(a).total_cmp(&miss(b))).unwrap();
        study.weigh(found, truth, 1.0, || format!("at {} of {asset}", scene.expiry));
        Ok(())
    });
}

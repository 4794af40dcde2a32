//! Densities, against formulas and against their own draws.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::support::*;

const ROUTE: &str = "distribution";

fn numbers(list: &Value) -> Vec<f64> {
    items(list).iter().map(number).collect()
}

#[track_caller]
fn assert_normal(curve: &Value, mean: f64, deviation: f64) {
    let [grid, density, cdf] = ["grid", "density", "cdf"].map(|name| numbers(&curve[name]));
    let [of_density, of_cdf] = ["density", "cdf"].map(|name| number(&curve["error"][name]));
    assert!(of_density < 1e-5 && of_cdf < 1e-7);
    for ((x, density), cdf) in grid.into_iter().zip(density).zip(cdf) {
        let z = (x - mean) / deviation;
        assert_near(density, (-0.5 * z * z).exp() / TAU.sqrt() / deviation, of_density);
        assert_near(cdf, normal_cdf(z), of_cdf + 1e-15);
    }
}

#[test]
fn two_normal_assets_have_normal_densities_and_a_normal_spread() {
    let normal = |spot, volatility| json!({"spot": spot, "model": {"type": "bachelier", "volatility": volatility}});
    let copula = json!({"type": "gaussian", "rho": 0.5});
    let request = json!({"rate": 0, "assets": [normal(10, 3), normal(4, 8)], "copula": copula, "expiry": 1, "points": 15});
    let answer = ask(ROUTE, &request);
    assert_normal(&answer["assets"][0], 10.0, 3.0);
    assert_normal(&answer["assets"][1], 4.0, 8.0);
    assert_normal(&answer["spread"], 6.0, 7.0);
    let [x, y] = [(0, 5, 10.0, 3.0), (1, 9, 4.0, 8.0)].map(|(asset, point, mean, deviation)| {
        (number(&answer["assets"][asset]["grid"][point]) - mean) / deviation
    });
    let expected = (-(x * x - x * y + y * y) / 1.5).exp() / (TAU * 24.0 * 0.75_f64.sqrt());
    assert_near(number(&answer["joint"]["density"][5][9]), expected, 1e-5 * expected);
}

#[test]
fn draws_follow_the_spreads_distribution_under_every_kind_of_copula() {
    let observations: Value =
        (0..200).map(f64::from).map(|i| json!([i.sin(), i.sin() + (3.0 * i).cos()])).collect();
    let request = with(&example("distribution/clayton"), "/samples", json!(40_000));
    for copula in [
        request["copula"].clone(),
        json!({"type": "perturbed", "rho": 0.6}),
        json!({"type": "empirical", "observations": observations}),
        json!({"type": "comonotone"}),
    ] {
        let answer = ask(ROUTE, &with(&request, "/copula", copula.clone()));
        assert_eq!(warnings(&answer).contains(&"no_density"), copula["type"] == "comonotone");
        let spreads: Vec<f64> = items(&answer["draws"])
            .iter()
            .map(|draw| number(&draw[0]) - number(&draw[1]))
            .collect();
        for (x, cdf) in
            numbers(&answer["spread"]["grid"]).into_iter().zip(numbers(&answer["spread"]["cdf"]))
        {
            let share = spreads.iter().filter(|&&spread| spread < x).count() as f64 / 4e4;
            // Kolmogorov's statistic passes 2 / √n less than once in a thousand.
            assert_near(share, cdf, 0.01);
        }
    }
}

#[test]
fn an_atom_between_two_prices_of_the_grid_gets_a_warning() {
    for (volatility, has_atom) in [(0.0, true), (0.2, false)] {
        let model = json!({"type": "merton", "volatility": volatility, "intensity": 1, "jump_mean": -0.1, "jump_volatility": 0.15});
        let request = json!({"rate": 0.02, "assets": [{"spot": 100, "model": model}], "expiry": 1, "points": 21});
        assert_eq!(warnings(&ask("distribution", &request)).contains(&"rough_density"), has_atom);
    }
}

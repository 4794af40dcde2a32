//! `/v1/calibrate/copula`

use std::f64::consts::TAU;

use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::{Value, json};

use crate::support::*;

const ROUTE: &str = "calibrate/copula";
const ESTIMATORS: [&str; 5] = ["cml", "kendall", "spearman", "ifm", "mle"];

/// A bivariate Student t sample with 4 degrees of freedom, scales 0.01 and 0.02 and no drift.
fn student_sample(count: usize, rho: f64) -> Vec<[f64; 2]> {
    let mut random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let mut row = || {
        let [a, b, c, d] = [(); 4].map(|()| 1.0 - random.random::<f64>());
        let radius = (-2.0 * a.ln() / (-0.5 * (c * d).ln())).sqrt();
        [0.01 * radius * (TAU * b).cos(), 0.02 * radius * (TAU * b - rho.acos()).cos()]
    };
    (0..count).map(|_| row()).collect()
}

fn fit(rows: &[[f64; 2]], estimator: &str) -> Value {
    ask(ROUTE, &json!({"observations": rows, "estimator": estimator}))
}

#[test]
fn every_estimator_finds_the_copula_that_made_the_data() {
    let rows = student_sample(4000, -0.6);
    for estimator in ESTIMATORS {
        let answer = fit(&rows, estimator);
        assert_eq!(
            (&answer["copula"]["type"], warnings(&answer)),
            (&json!("student_t"), vec![]),
            "{estimator}"
        );
        // About three standard errors of each.
        assert_near(number(&answer["copula"]["rho"]), -0.6, 0.035);
        assert_near(number(&answer["copula"]["dof"]), 4.0, 1.0);
        assert!(items(&answer["fits"]).is_sorted_by(|a, b| number(&a["aic"]) <= number(&b["aic"])));
        assert_eq!(answer.get("marginals").is_some(), matches!(estimator, "ifm" | "mle"));
    }
}

#[test]
fn a_fitted_marginal_is_the_peak_of_its_likelihood() {
    let rows = student_sample(1000, 0.3);
    let likelihood = |[location, scale, dof]: [f64; 3]| -> f64 {
        let peak = libm::lgamma(0.5 * (dof + 1.0))
            - libm::lgamma(0.5 * dof)
            - (scale * (0.5 * TAU * dof).sqrt()).ln();
        rows.iter()
            .map(|row| {
                peak - 0.5 * (dof + 1.0) * (((row[1] - location) / scale).powi(2) / dof).ln_1p()
            })
            .sum()
    };
    let marginal = &fit(&rows, "ifm")["marginals"][1];
    let best = ["location", "scale", "dof"].map(|name| number(&marginal[name]));
    for (i, step) in
        [(0, 2e-6), (1, 2e-6), (2, 1e-3)].into_iter().flat_map(|(i, step)| [(i, step), (i, -step)])
    {
        let mut moved = best;
        moved[i] += step;
        assert!(likelihood(moved) < likelihood(best), "{best:?} against {moved:?}");
    }
}

#[test]
fn the_order_of_rows_changes_no_digit() {
    let rows: Vec<[f64; 2]> = student_sample(150, 0.5)
        .iter()
        .map(|row| row.map(|x| (x * 500.0).round() / 500.0))
        .collect();
    let shuffled: Vec<[f64; 2]> = (0..150).map(|i| rows[i * 77 % 150]).collect();
    for estimator in ESTIMATORS {
        assert_eq!(fit(&rows, estimator), fit(&shuffled, estimator));
    }
}

#[test]
fn normal_marginals_under_a_gaussian_copula_are_the_bivariate_normal_fit() {
    let rows = student_sample(300, 0.7);
    let request = json!({"observations": rows, "estimator": "mle", "marginals": "normal", "families": ["gaussian"]});
    let answer = ask(ROUTE, &request);
    let rho = number(&answer["dependence"]["pearson"]);
    assert_near(number(&answer["copula"]["rho"]), rho, 1e-6);
    let deviations = [0, 1].map(|i| {
        let mean = rows.iter().map(|row| row[i]).sum::<f64>() / 300.0;
        (rows.iter().map(|row| (row[i] - mean).powi(2)).sum::<f64>() / 300.0).sqrt()
    });
    let expected =
        -300.0 * (1.0 + (TAU * deviations[0] * deviations[1] * (1.0 - rho * rho).sqrt()).ln());
    assert_near(number(&answer["fits"][0]["log_likelihood"]), expected, 1e-7);
    assert_near(number(&answer["fits"][0]["aic"]), 10.0 - 2.0 * expected, 1e-6);
}

#[test]
fn tails_count_the_rows_where_both_are_extreme() {
    // The lowest four rows of the second column hold one of the first's; the highest four, all.
    let rows: Vec<[f64; 2]> =
        (0..20).map(|i| [i, if (1..7).contains(&i) { 7 - i } else { i }].map(f64::from)).collect();
    let answer = ask(ROUTE, &json!({"observations": rows, "tail_levels": [0.01, 0.2]}));
    assert_eq!(
        answer["dependence"]["tail"],
        json!([{"u": 0.01}, {"u": 0.2, "lower": 0.25, "upper": 1.0}])
    );
    assert!(warnings(&answer).contains(&"empty_tail"));
}

#[test]
fn perfect_dependence_gets_a_finite_fit_and_a_warning() {
    for sign in [1.0, -1.0] {
        let rows: Vec<[f64; 2]> =
            student_sample(60, 0.0).iter().map(|row| [row[0], sign * row[0]]).collect();
        for estimator in ESTIMATORS {
            let answer = fit(&rows, estimator);
            assert_eq!(number(&answer["dependence"]["kendall_tau"]), sign);
            assert!(warnings(&answer).contains(&"parameter_on_bound"), "{estimator}");
        }
    }
}

#[test]
fn every_fit_pastes_into_a_pricing_request() {
    let answer = ask(ROUTE, &example("calibrate/copula/simulated-prices"));
    let bounds =
        ask("price/two-asset", &with(&example("price/two-asset/spread"), "/compare", json!(true)))
            ["results"][0]["bounds"]
            .take();
    for fit in items(&answer["fits"]) {
        let price = prices(&ask(
            "price/two-asset",
            &with(&example("price/two-asset/spread"), "/copula", fit["copula"].clone()),
        ))[0]
            .0;
        assert!(number(&bounds["lower"]) < price && price < number(&bounds["upper"]));
    }
}

#[test]
fn prices_sent_as_returns_get_a_warning() {
    let request = with(&example("calibrate/copula/simulated-prices"), "/input", json!("returns"));
    assert!(warnings(&ask(ROUTE, &request)).contains(&"looks_like_levels"));
}

#[test]
fn prices_filled_in_over_weekends_get_a_warning() {
    let request = example("calibrate/copula/simulated-prices");
    let weeks = items(&request["observations"]).chunks_exact(5);
    let filled = weeks.flat_map(|week| week.iter().chain([&week[4]; 2])).cloned().collect();
    for (request, is_stale) in [(with(&request, "/observations", filled), true), (request, false)] {
        assert_eq!(warnings(&ask("calibrate/copula", &request)).contains(&"stale_rows"), is_stale);
    }
}

//! `/v1/price/rates`

use serde_json::{Value, json};
use sklar::Problem;

use crate::reference::gaussian_rates;
use crate::study::*;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "price/rates";
const SEEDED: [&str; 2] = [ROUTE, "/method/seed"];

fn finer(request: &Value) -> Result<Vec<Figure>, Problem> {
    prices_with(ROUTE, request, json!({"method": {"type": "fourier", "tolerance": 1e-13}}))
}

#[test]
fn gaussian() {
    Study::run("rates, `lgm` | an integral over the true boundary", 200, |dice, study| {
        let scene = Scene::new(dice, 20.0);
        let request = scene.rates(dice, "lgm");
        let truth = |trade| {
            Figure::within(gaussian_rates::price(&request["model"], scene.rate, trade), 1e-15)
        };
        study.prices(ROUTE, &request, &Vec::from_iter(items(&request["trades"]).iter().map(truth)))
    });
}

#[test]
fn fourier() {
    Study::run("rates, `fourier` | tolerance 1e-13", 60, |dice, study| {
        let request = Scene::new(dice, 15.0).rates(dice, "wishart");
        let method =
            json!({"type": "fourier", "tolerance": dice.coin().then(|| dice.size(1e-10, 1e-5))});
        study.prices(ROUTE, &with(&request, "/method", method), &finer(&request)?)
    });
}

#[test]
fn expansion() {
    Study::run("rates, `expansion` | Fourier to 1e-13", 40, |dice, study| {
        let request = Scene::new(dice, 15.0).rates(dice, "wishart");
        let method = json!({"type": "expansion", "order": dice.draw(0..3)});
        study.prices(ROUTE, &with(&request, "/method", method), &finer(&request)?)
    });
}

#[test]
fn simulation() {
    Study::run("rates, `monte_carlo` | Fourier", 16, |dice, study| {
        let kind = dice.pick(&["lgm", "wishart", "wishart"]);
        let request = Scene::new(dice, 5.0).rates(dice, kind);
        let truths = prices_with(ROUTE, &request, json!({}))?;
        let method = json!({"type": "monte_carlo", "scheme": dice.pick(&[Some(1), Some(2), None])});
        study.sampled(dice, SEEDED, &with(&request, "/method", method), &truths)
    });
}

/// Four steps of three-valued draws would put this caplet eleven standard errors off.
#[test]
fn the_second_scheme_is_smooth_enough_for_a_short_option() {
    let model = json!({"type": "lgm", "kappa": [0.08], "theta": [0], "y0": [0], "phi": 0, "covariance": [[1.8e-4]]});
    let trades = [0.022, 0.0225, 0.023, 0.024]
        .map(|strike| json!({"type": "caplet", "expiry": 0.032, "accrual": 0.5, "strike": strike}));
    let request = json!({"model": model, "curve": 0.022, "trades": trades});
    let sampled =
        ask(ROUTE, &with(&request, "/method", json!({"type": "monte_carlo", "scheme": 2})));
    for (result, (exact, _)) in items(&sampled["results"]).iter().zip(prices(&ask(ROUTE, &request)))
    {
        assert_near(number(&result["price"]), exact, reach(result));
    }
}

#[test]
fn cms_spread() {
    Study::run("rates, `cms_spread` | 4 times the paths and the steps", 6, |dice, study| {
        let scene = Scene::new(dice, 3.0);
        let option = trade(
            "cms_spread",
            dice.option(),
            0.002 * dice.between(-1.0, 1.0) * scene.expiry.sqrt(),
            scene.expiry,
        );
        let trades = [and(&option, json!({"tenors": [10, 2], "frequency": 1}))];
        let request = monte_carlo(&with(&scene.rates(dice, "wishart"), "/trades", json!(trades)));
        let finer = times(&try_ask(ROUTE, &request)?["method"], &["paths", "steps_per_year"], 4.0);
        study.sampled(
            dice,
            SEEDED,
            &request,
            &prices_with(ROUTE, &request, json!({"method": finer}))?,
        )
    });
}

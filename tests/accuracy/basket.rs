//! `/v1/price/basket`

use serde_json::{Value, json};
use sklar::Problem;

use crate::reference::lognormal;
use crate::study::*;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "price/basket";

fn finer(request: &Value) -> Result<Vec<Figure>, Problem> {
    prices_with(ROUTE, request, json!({"method": {"type": "convolution", "tolerance": 2e-6}}))
}

#[test]
fn convolution_of_two_lognormals() {
    Study::run(
        "basket, `convolution`, two normal stocks | Black's formula given one stock",
        40,
        |dice, study| {
            let (stocks, rho) = (dice.draw(inputs::stocks(2..3)), dice.between(0.0, 0.98));
            let pair =
                json!({"assets": stocks, "distribution": {"type": "normal"}, "correlation": rho});
            let request = and(&Scene::new(dice, 5.0).basket(dice), pair);
            let weights = [0, 1].map(|i| number(&stocks[i]["weight"]));
            let truth =
                |trade| Figure::within(lognormal::basket(&request, weights, rho, trade), 1e-12);
            study.prices(
                ROUTE,
                &request,
                &Vec::from_iter(items(&request["trades"]).iter().map(truth)),
            )
        },
    );
}

#[test]
fn convolution() {
    Study::run("basket, `convolution`, every law | tolerance 2e-6", 30, |dice, study| {
        let request = Scene::new(dice, 1.0).basket(dice);
        study.prices(ROUTE, &request, &finer(&request)?)
    });
}

#[test]
fn moment_matching() {
    Study::run("basket, `moment_matching` | convolution to 2e-6", 20, |dice, study| {
        let request = Scene::new(dice, 1.0).basket(dice);
        study.prices(
            ROUTE,
            &with(&request, "/method", json!({"type": "moment_matching"})),
            &finer(&request)?,
        )
    });
}

#[test]
fn simulation() {
    Study::run("basket, `monte_carlo` | convolution", 30, |dice, study| {
        let request = Scene::new(dice, 1.0).basket(dice);
        let truths = prices_with(ROUTE, &request, json!({}))?;
        study.sampled(dice, [ROUTE, "/method/seed"], &monte_carlo(&request), &truths)
    });
}

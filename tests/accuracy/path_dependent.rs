//! `/v1/price/path-dependent`

use serde_json::json;
use sklar::Problem;

use crate::reference::american::Put;
use crate::reference::lognormal;
use crate::study::*;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "price/path-dependent";
pub const AXES: [&str; 4] = ["spot", "variance", "rate", "time"];

#[test]
fn barrier_formulas() {
    Study::run("path-dependent, barrier formulas | the method of images", 300, |dice, study| {
        let scene = Scene::new(dice, 30.0);
        let trades = scene.barriers(dice);
        let request = json!({"rate": scene.rate.abs(), "asset": scene.asset(dice, &["black_scholes"]), "trades": trades});
        let truths =
            trades.map(|trade| Figure::within(lognormal::barrier(&request, &trade), 1e-13));
        study.prices(ROUTE, &request, &truths)
    });
}

#[test]
fn exercise_boundary() {
    Study::run(
        "path-dependent, exercise boundary | Kim's equation on 48 dates",
        12,
        |dice, study| {
            let scene = Scene::new(dice, 10.0);
            let Scene { volatility, expiry, .. } = scene;
            let put = Put {
                rate: dice.size(0.005, 0.1),
                paid: dice.size(0.005, 0.1),
                volatility,
                expiry,
            };
            let strikes = [-1.5, -0.5, 0.3, 1.0].map(|away| scene.level(dice, away, away + 0.7));
            let asset = with(&lognormal(100.0, volatility), "/dividend_yield", json!(put.paid));
            let trades = strikes.map(|strike| trade("american", "put", strike, expiry));
            let prices = put.prices(strikes.map(|strike| 100.0 / strike));
            let truths = [0, 1, 2, 3].map(|i| prices[i].times(strikes[i]));
            study.prices(
                ROUTE,
                &json!({"rate": put.rate, "asset": asset, "trades": trades}),
                &truths,
            )
        },
    );
}

#[test]
fn implied_volatility_of_americans() {
    Study::run(
        "implied volatility, American | the volatility that made the price",
        200,
        |dice, study| {
            let scene = Scene::new(dice, 10.0);
            let (asset, trades) =
                (scene.asset(dice, &["black_scholes"]), scene.options(dice, "american"));
            let quoted = prices(&try_ask(
                ROUTE,
                &json!({"rate": scene.rate, "asset": asset, "trades": trades}),
            )?);
            for (trade, (price, error)) in trades.iter().zip(quoted) {
                let quote = json!({"option": trade["option"], "strike": trade["strike"], "expiry": scene.expiry, "price": price, "exercise": "american"});
                let request = json!({"rate": scene.rate, "spot": 100, "dividend_yield": asset["dividend_yield"], "quotes": [quote]});
                let result = &try_ask("implied/volatility", &request)?["results"][0];
                // A price from a grid is too rough to judge by.
                if result["status"] == "solved" && error < 1e-5 {
                    let truth = Figure::within(
                        number(&asset["model"]["volatility"]),
                        error / scene.expiry.sqrt(),
                    );
                    study.weigh(
                        Figure::read(&result["volatility"], &result["error"]),
                        truth,
                        1.0,
                        || request.to_string(),
                    );
                }
            }
            Ok(())
        },
    );
}

/// One trade of any kind on its default grid, against a grid so many times as fine.
fn on_grid(
    dice: &mut Dice,
    study: &mut Study,
    kind: &str,
    is_rate_random: bool,
    fineness: f64,
) -> Result<(), Problem> {
    let scene = Scene::new(dice, 10.0);
    let trades = [scene.barriers(dice), scene.early_exercises(dice)].concat();
    let mut request = json!({"asset": scene.asset(dice, &[kind]), "trades": [dice.pick(&trades)]});
    if is_rate_random {
        request["short_rate"] = scene.hull_white(dice);
        request["asset"]["rate_correlation"] = json!({"spot": dice.between(-0.4, 0.4)});
    } else {
        request["rate"] = scene.curve(dice);
    }
    let answer = try_ask(ROUTE, &request)?;
    if let Some(grid) = answer["method"].get("grid") {
        let truths = prices_with(ROUTE, &request, json!({"grid": times(grid, &AXES, fineness)}))?;
        study.compare(&request, &answer, &truths);
    }
    Ok(())
}

#[test]
fn grid_in_the_spot() {
    Study::run("path-dependent, grid in spot | 4 times as fine", 100, |dice, study| {
        on_grid(dice, study, "black_scholes", false, 4.0)
    });
}

#[test]
fn grid_in_spot_and_variance() {
    Study::run("path-dependent, grid in spot and variance | 3 times as fine", 16, |dice, study| {
        on_grid(dice, study, "heston", false, 3.0)
    });
}

#[test]
fn grid_in_spot_and_rate() {
    Study::run("path-dependent, grid in spot and rate | 3 times as fine", 16, |dice, study| {
        on_grid(dice, study, "black_scholes", true, 3.0)
    });
}

#[test]
fn grid_in_all_three() {
    Study::run("path-dependent, grid in all three | twice as fine", 5, |dice, study| {
        on_grid(dice, study, "heston", true, 2.0)
    });
}

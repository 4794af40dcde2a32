//! `/v1/cva`

use serde_json::{Value, json};
use sklar::Problem;

use crate::path_dependent::AXES;
use crate::reference::gaussian_rates;
use crate::study::*;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "cva";
const HAZARD: f64 = 0.03;
const LOSS: f64 = 0.6;

/// Where a number and its error are in an answer.
type Place = [&'static str; 2];
const CVA: Place = ["/cva", "/error"];
const VALUE: Place = ["/value", "/value_error"];

fn read(answer: &Value, [value, error]: Place) -> Figure {
    let bias = answer.pointer(&error.replace("standard_errors", "biases"));
    let [value, error] = [value, error].map(|at| answer.pointer(at).unwrap());
    match error.as_f64() {
        Some(noise) => Figure { value: number(value), error: number(bias.unwrap()), noise },
        None => Figure::read(value, error),
    }
}

fn defaulting(market: &Value) -> Value {
    and(
        market,
        json!({"counterparty": {"recovery": 1.0 - LOSS, "hazard": HAZARD}, "pfe_levels": []}),
    )
}

fn compare(
    dice: &mut Dice,
    study: &mut Study,
    request: &Value,
    truths: &[(Place, Figure)],
) -> Result<(), Problem> {
    let requests =
        [(); 2].map(|()| with(request, "/simulation/seed", json!(dice.draw(1..u32::MAX))));
    let answers = [try_ask(ROUTE, &requests[0])?, try_ask(ROUTE, &requests[1])?];
    for &(place, truth) in truths {
        if study.is_vouched(&answers[0], "", &answers[0]["error"]) {
            study.weigh(read(&answers[0], place), truth, 100.0, || {
                format!("{} of {}", place[0], requests[0])
            });
            study.note_scatter(answers.each_ref().map(|answer| read(answer, place)));
        }
    }
    Ok(())
}

/// A trade that is bought and pays only at expiry has its price as its discounted exposure until then.
/// This gives such a request, the trade's result on its own, and the share of that which is the CVA.
fn bought(dice: &mut Dice) -> Result<(Value, Value, f64), Problem> {
    let scene = Scene::new(dice, 5.0);
    let [barrier, touch] = scene.barriers(dice);
    let [low, middle, high] = scene.options(dice, "european");
    let trade = dice.pick(&[
        barrier.clone(),
        barrier,
        with(&touch, "/pay", json!("expiry")),
        low,
        middle,
        high,
    ]);
    let market = json!({"rate": scene.rate, "trades": [trade]});
    let asset = scene.asset(dice, &["black_scholes", "heston"]);
    let alone =
        json!({"asset": asset, "greeks": true, "grid": {"spot": 256, "variance": 96, "time": 128}});
    let result = try_ask("price/path-dependent", &and(&market, alone))?["results"][0].take();
    let request = and(
        &defaulting(&market),
        json!({"assets": [asset], "simulation": {"dates": dice.pick(&[4, 12, 50])}}),
    );
    Ok((request, result, -LOSS * (-HAZARD * scene.expiry).exp_m1()))
}

#[test]
fn a_bought_trade() {
    Study::run("CVA, one bought trade | its price times the expected loss", 24, |dice, study| {
        let (request, alone, share) = bought(dice)?;
        let price = Figure::read(&alone["price"], &alone["error"]);
        compare(dice, study, &request, &[(VALUE, price), (CVA, price.times(share))])
    });
}

#[test]
fn sensitivities() {
    Study::run(
        "CVA, sensitivities | the trade's Greeks times the expected loss",
        12,
        |dice, study| {
            let (request, alone, share) = bought(dice)?;
            let by_level = request["assets"][0]["model"].get("volatility").is_some();
            let places = [
                ("delta", ["/sensitivities/delta/0", "/sensitivities/standard_errors/delta/0"]),
                ("gamma", ["/sensitivities/gamma/0", "/sensitivities/standard_errors/gamma/0"]),
                ("rho", ["/sensitivities/rho", "/sensitivities/standard_errors/rho"]),
                ("vega", ["/sensitivities/vega/0", "/sensitivities/standard_errors/vega/0"]),
            ];
            // Heston's vega is by v0 here, and by the whole level there.
            let places = &places[..3 + usize::from(by_level)];
            let truth = |&(name, place): &(&str, Place)| {
                (place, Figure::within(share * number(&alone["greeks"][name]), 0.0))
            };
            let request = with(
                &request,
                "/sensitivities",
                Value::from_iter(places.iter().map(|place| place.0)),
            );
            compare(dice, study, &request, &Vec::from_iter(places.iter().map(truth)))
        },
    );
}

#[test]
fn a_netting_set() {
    Study::run(
        "CVA, netting and collateral | 4 times the paths, twice the grid and steps",
        6,
        |dice, study| {
            let scene = Scene::new(dice, 5.0);
            let trades = [
                &scene.barriers(dice)[..],
                &scene.early_exercises(dice),
                &scene.options(dice, "european"),
            ]
            .concat();
            let trades = [1.0, 1.0, -1.0].map(|side| {
                with(&dice.pick(&trades), "/quantity", json!(side * dice.between(0.5, 2.0)))
            });
            let mut request = defaulting(
                &json!({"assets": [scene.asset(dice, &["black_scholes", "heston"])], "trades": trades, "simulation": {"dates": 12}}),
            );
            if request["assets"][0]["model"]["type"] == "black_scholes" && dice.coin() {
                request["short_rate"] = scene.hull_white(dice);
            } else {
                request["rate"] = scene.curve(dice);
            }
            if dice.coin() {
                request["collateral"] =
                    json!({"threshold": dice.between(0.0, 5.0), "margin_period": 0.03});
            }
            let method = try_ask(ROUTE, &request)?["method"].take();
            let simulation = json!({"dates": 12, "paths": 4.0 * number(&method["paths"]), "steps_per_year": method["steps_per_year"].as_f64().map(|steps| 2.0 * steps)});
            let finer = try_ask(
                ROUTE,
                &and(
                    &request,
                    json!({"simulation": simulation, "grid": times(&method["grid"], &AXES, 2.0)}),
                ),
            )?;
            compare(dice, study, &request, &[VALUE, CVA].map(|place| (place, read(&finer, place))))
        },
    );
}

/// On its payment dates, the discounted exposure of a swap is the swaption on what is left of it.
#[test]
fn a_swap() {
    Study::run("CVA, a swap | a strip of swaptions", 30, |dice, study| {
        let (scene, years, side) =
            (Scene::new(dice, 5.0), dice.draw(2..20), dice.pick(&["payer", "receiver"]));
        let (short_rate, fixed) = (scene.hull_white(dice), scene.rate + dice.between(-0.01, 0.01));
        let model = json!({"kappa": [short_rate["mean_reversion"], 1], "covariance": [[number(&short_rate["volatility"]).powi(2), 0], [0, 0]]});
        let loss = |year: i32| {
            let swaption =
                json!({"side": side, "expiry": year, "tenor": years - year, "strike": fixed});
            let default = (-HAZARD * f64::from(year)).exp() * HAZARD.exp_m1();
            100.0 * LOSS * default * gaussian_rates::price(&model, scene.rate, &swaption)
        };
        let swap = json!({"type": "swap", "side": side, "notional": 100, "fixed_rate": fixed, "maturity": years, "frequency": 1});
        let request = defaulting(
            &json!({"short_rate": short_rate, "trades": [swap], "simulation": {"dates": years}}),
        );
        compare(dice, study, &request, &[(CVA, Figure::within((1..years).map(loss).sum(), 1e-12))])
    });
}

//! `/v1/price/local-correlation`

use serde_json::{Value, json};
use sklar::Problem;

use crate::study::*;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "price/local-correlation";
const SEEDED: [&str; 2] = [ROUTE, "/seed"];

fn index(dice: &mut Dice, shrink: f64) -> Value {
    let scene = Scene::new(dice, 3.0);
    let request = Scene { volatility: scene.volatility.min(0.4), ..scene }.index(
        dice,
        &["black_scholes", "heston", "heston"],
        shrink,
    );
    let family = dice.pick(&["local_correlation", "local_volatility", "local_covariance"]);
    with(&request, "/family", json!({"type": family}))
}

/// The model's exact price of an option on the index is the target's own.
fn against_the_target(dice: &mut Dice, study: &mut Study, request: &Value) -> Result<(), Problem> {
    let asset = json!({"spot": 100, "dividend_yield": 0.01, "model": request["target"]["model"]});
    let vanilla = json!({"rate": request["rate"], "asset": asset, "trades": request["trades"]});
    study.sampled(dice, SEEDED, request, &prices_with("price/vanilla", &vanilla, json!({}))?)
}

#[test]
fn options_on_the_index() {
    Study::run("local correlation, on the index | the target's own smile", 10, |dice, study| {
        let request = index(dice, 0.87);
        against_the_target(dice, study, &request)
    });
}

#[test]
fn options_on_the_index_with_stochastic_volatility() {
    Study::run(
        "local correlation, stochastic volatility and rate | the target's own smile",
        4,
        |dice, study| {
            let mut request = index(dice, 0.78);
            let factor = json!({"v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": dice.between(0.05, 0.25), "rho": dice.between(-0.4, 0.0)});
            for asset in request["assets"].as_array_mut().unwrap() {
                asset["stochastic_volatility"] = factor.clone();
            }
            request["stochastic_rate"] =
                json!({"mean_reversion": 0.1, "volatility": dice.between(0.0, 0.012)});
            against_the_target(dice, study, &request)
        },
    );
}

#[test]
fn worst_ofs_and_barriers() {
    Study::run(
        "local correlation, worst-ofs and touches | 4 times the particles, paths and steps",
        3,
        |dice, study| {
            let request = index(dice, 0.87);
            let [low, high] = [0, 2].map(|i| number(&request["trades"][i]["strike"]));
            let expiry = number(&request["horizon"]);
            let trades = json!([
                trade("worst_of", "put", 0.01 * low, expiry),
                trade("best_of", "call", 0.01 * high, expiry),
                {"type": "one_touch", "direction": "down", "barrier": low, "payout": 1, "expiry": expiry},
                {"type": "double_no_touch", "lower": low, "upper": high, "payout": 1, "expiry": expiry},
            ]);
            let request = with(&request, "/trades", trades);
            let mut finer = times(
                &try_ask(ROUTE, &request)?["method"],
                &["particles", "paths", "steps_per_year"],
                4.0,
            );
            finer.as_object_mut().unwrap().remove("type");
            study.sampled(dice, SEEDED, &request, &prices_with(ROUTE, &request, finer)?)
        },
    );
}

/// A worst-of is supermodular, so between lognormal assets its bounds are the Fréchet prices.
#[test]
fn bounds() {
    Study::run("local correlation, `bounds` | the two Fréchet copulas", 4, |dice, study| {
        let scene = Scene::new(dice, 3.0);
        let assets = [(); 2].map(|()| scene.asset(dice, &["black_scholes"]));
        let trades = [trade(
            dice.pick(&["worst_of", "best_of"]),
            dice.option(),
            0.01 * scene.level(dice, -1.0, 1.0),
            scene.expiry,
        )];
        let market = json!({"rate": scene.rate, "assets": assets, "trades": trades});
        let target = json!({"type": "cross", "model": {"type": "black_scholes", "volatility": scene.volatility}});
        let request = and(
            &market,
            json!({"target": target, "horizon": scene.expiry, "bounds": true, "particles": 512, "paths": 512}),
        );
        let bounds = &try_ask(ROUTE, &request)?["results"][0]["bounds"];
        let copulas = json!({"copula": {"type": "independence"}, "compare": true});
        let truths = &try_ask("price/two-asset", &and(&market, copulas))?["results"][0]["bounds"];
        for end in ["lower", "upper"] {
            let truth = Figure::within(number(&truths[end]), 1e-10);
            study.weigh(Figure::read(&bounds[end], &bounds["error"]), truth, 1.0, || {
                request.to_string()
            });
        }
        Ok(())
    });
}

/// The two halves of a double step have different volatilities here. A walk of double steps that used
/// the fit of the first half would hide the step's error at this strike.
#[test]
fn the_bias_shows_when_volatilities_fall_with_time() {
    let heston = |scale: f64| json!({"type": "heston", "v0": 0.028 * scale * scale, "kappa": 2.7, "theta": 0.02 * scale * scale, "sigma": 0.175 * scale, "rho": -0.55});
    let stock = json!({"spot": 100, "weight": 0.2, "model": heston(1.0)});
    let trades = [trade("european", "put", 108.4, 0.37)];
    let request = json!({"rate": 0.035, "assets": vec![stock; 5], "target": {"type": "index", "model": heston(0.82)}, "horizon": 0.37, "trades": trades, "steps_per_year": 25});
    let exact = prices(&ask(
        "price/vanilla",
        &json!({"rate": 0.035, "asset": {"spot": 100, "model": heston(0.82)}, "trades": trades}),
    ))[0]
        .0;
    let found = Figure::prices(&ask(ROUTE, &request))[0];
    assert!((0.5..1.2).contains(&((found.value - exact) / found.error)), "{found:?} {exact}");
}

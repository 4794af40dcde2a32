//! Notes, Asians, variance swaps and scripts on `/v1/portfolio`.

use serde_json::{Value, json};

use crate::reference::{forward, integral, lognormal as flat, normal_density, paths, sign};
use crate::study::*;
use crate::support::books;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "portfolio";
const SEED: [&str; 2] = [ROUTE, "/simulation/seed"];

fn book(rate: f64, assets: &[Value], correlation: f64, trades: &[Value]) -> Value {
    let names = &["A", "B", "C"][..assets.len()];
    let assets = assets.iter().zip(names).map(|(own, name)| and(own, json!({"name": name})));
    let trades = trades.iter().map(|own| and(own, json!({"underlyings": names})));
    json!({
        "market": {"currencies": [{"name": "USD", "rate": rate}], "assets": Value::from_iter(assets), "correlation": correlation},
        "trades": Value::from_iter(trades), "simulation": {"tolerance": 5e-4},
    })
}

/// A lognormal asset, or one that is lognormal once it is displaced. With no drift, its paths are then exact.
fn displaced(dice: &mut Dice, has_smile: bool) -> Value {
    let volatility = dice.between(0.15, 0.4);
    let scenario = json!({"weight": 1, "volatility": volatility * 0.75, "displacement": 30});
    if has_smile {
        json!({"spot": 100, "model": {"type": "uvdd", "scenarios": [scenario]}})
    } else {
        lognormal(100.0, volatility)
    }
}

fn notes(dice: &mut Dice, study: &mut Study, count: usize) -> Result<(), sklar::Problem> {
    let has_smile = dice.coin();
    let assets = Vec::from_iter((0..count).map(|_| displaced(dice, has_smile)));
    let note =
        books::note(&["A", "B", "C"][..count], dice.draw(1..4u32), dice.pick(&["expiry", "daily"]));
    let note = with(&note, "/put/barrier", json!(dice.between(0.65, 0.85)));
    let note = and(
        &note,
        json!({"performance": dice.pick(&["worst", "worst", "best", "average"]), "memory": dice.coin()}),
    );
    let request = book(0.0, &assets, dice.between(0.0, 0.8), &[note]);
    let truths = [paths::note(&request, dice.draw(0..u64::MAX))];
    if count == 1 {
        study.prices(ROUTE, &request, &truths)
    } else {
        study.sampled(dice, SEED, &request, &truths)
    }
}

#[test]
fn notes_on_a_grid() {
    Study::run("notes, `grid` | exact daily paths", 8, |dice, study| notes(dice, study, 1));
}

#[test]
fn notes_on_paths() {
    Study::run("notes, `monte_carlo` | exact daily paths", 8, |dice, study| {
        let count = dice.draw(2..4usize);
        notes(dice, study, count)
    });
}

#[test]
fn asians_by_recursion() {
    Study::run("Asians, `formula` | integrals over each fixing", 40, |dice, study| {
        let scene = Scene::new(dice, 5.0);
        let asset = scene.asset(dice, &["black_scholes"]);
        let (volatility, strike) =
            (number(&asset["model"]["volatility"]), scene.level(dice, -1.0, 1.0));
        let times =
            [dice.between(0.1, 0.4), dice.between(0.5, 0.9), 1.0].map(|share| share * scene.expiry);
        let trade = json!({"type": "asian", "option": dice.option(), "strike": strike, "fixing_times": times});
        let forwards = times.map(|time| forward(&asset, scene.rate, time));
        let deviations = [times[0], times[1] - times[0], times[2] - times[1]]
            .map(|time| volatility * time.sqrt());
        let over = |step: usize, f: &dyn Fn(f64) -> f64| {
            integral([-9.0, 10.0], 24, |z| {
                normal_density(z) * f((deviations[step] * (z - 0.5 * deviations[step])).exp())
            })
        };
        let last = |first: f64, second: f64| {
            let (left, mean) =
                (3.0 * strike - forwards[0] * first - forwards[1] * second, forwards[2] * second);
            if left > 0.0 {
                black(sign(&trade), mean, left, deviations[2])
            } else {
                (sign(&trade) * (mean - left)).max(0.0)
            }
        };
        let price = over(0, &|first| over(1, &|growth| last(first, first * growth))) / 3.0
            * (-scene.rate * scene.expiry).exp();
        study.prices(
            ROUTE,
            &book(scene.rate, &[asset], 0.0, std::slice::from_ref(&trade)),
            &[Figure::within(price, 1e-12)],
        )
    });
}

/// A mixture's variance is the mixture of its variances.
#[test]
fn variance_swaps() {
    Study::run(
        "variance swaps | the mean variance of a mixture, or of Heston's model",
        40,
        |dice, study| {
            let (expiry, weight) = (dice.size(0.05, 5.0), dice.between(0.1, 0.9));
            let [low, high] = [dice.between(0.08, 0.25), dice.between(0.25, 0.6)];
            let (model, variance) = if dice.coin() {
                let scenarios = [(weight, low), (1.0 - weight, high)].map(|(weight, volatility)| json!({"weight": weight, "volatility": volatility, "displacement": 0}));
                (
                    json!({"type": "uvdd", "scenarios": scenarios}),
                    weight * low * low + (1.0 - weight) * high * high,
                )
            } else {
                let (kappa, v0, theta) = (dice.between(0.5, 4.0), low * low, high * high);
                let model = json!({"type": "heston", "v0": v0, "kappa": kappa, "theta": theta, "sigma": weight, "rho": -0.6});
                (model, theta - (v0 - theta) * (-kappa * expiry).exp_m1() / (kappa * expiry))
            };
            let trade = json!({"type": "variance_swap", "expiry": expiry, "strike": 0.25, "vega_notional": 1});
            let truth = Figure::within((variance - 0.0625) / 0.5 * (-0.03 * expiry).exp(), 1e-15);
            study.prices(
                ROUTE,
                &book(0.03, &[json!({"spot": 100, "model": model})], 0.0, &[trade]),
                &[truth],
            )
        },
    );
}

#[test]
fn scripts_on_smiles() {
    Study::run("scripts, on smiles | the smile's own vanillas", 20, |dice, study| {
        let (asset, expiry) = (
            json!({"spot": 100, "model": books::smile(dice.between(0.15, 0.4))}),
            dice.size(0.1, 3.0),
        );
        let strike = 100.0 * (0.25 * expiry.sqrt() * dice.between(-1.5, 1.0)).exp();
        let vanillas = json!({"rate": 0.02, "asset": asset, "trades": [trade("european", "put", strike, expiry), trade("digital", "put", strike, expiry)]});
        let truths = Figure::prices(&try_ask("price/vanilla", &vanillas)?);
        let scripts = [format!("max({strike} - s1, 0) / 100"), format!("s1 < {strike}")];
        let scripts = scripts
            .map(|pay| json!({"type": "scripted", "events": [{"times": [expiry], "pay": pay}]}));
        study.sampled(
            dice,
            SEED,
            &book(0.02, &[asset], 0.0, &scripts),
            &[truths[0].times(0.01), truths[1]],
        )
    });
}

/// The rows of a simulated basket, against differences of an integral.
#[test]
fn risk_on_paths() {
    Study::run(
        "risk, simulated delta, gamma, vega and correlation | differences of Black's formula given one asset",
        20,
        |dice, study| {
            let assets = [(); 2].map(|()| displaced(dice, false));
            let (rho, strike, expiry) =
                (dice.between(-0.5, 0.9), dice.between(80.0, 120.0), dice.size(0.2, 3.0));
            let script = json!({"type": "scripted", "events": [{"times": [expiry], "pay": format!("max(0.4 * s1 + 0.6 * s2 - {strike}, 0)")}]});
            let settings = json!({"risk": ["delta", "gamma", "vega", "correlation"], "simulation": {"paths": 16384, "seed": dice.draw(1..u32::MAX)}});
            let request = and(&book(0.02, &assets, rho, &[script]), settings);
            let price = |pointer: &str, step: f64| {
                let plain = json!({"rate": 0.02, "assets": assets, "rho": rho});
                let moved =
                    with(&plain, pointer, json!(number(plain.pointer(pointer).unwrap()) + step));
                flat::basket(
                    &moved,
                    [0.4, 0.6],
                    number(&moved["rho"]),
                    &trade("basket", "call", strike, expiry),
                )
            };
            for row in items(&try_ask(ROUTE, &request)?["risk"]) {
                let asset = usize::from(row["name"] == "B");
                let (pointer, step) = match row["measure"].as_str().unwrap() {
                    "vega" => (format!("/assets/{asset}/model/volatility"), 1e-5),
                    "correlation" => ("/rho".into(), 1e-5),
                    _ => (format!("/assets/{asset}/spot"), 0.01),
                };
                let [down, middle, up] = [-step, 0.0, step].map(|step| price(&pointer, step));
                let truth = if row["measure"] == "gamma" {
                    (up - 2.0 * middle + down) / (step * step)
                } else {
                    (up - down) / (2.0 * step)
                };
                study.weigh(
                    Figure::read(&row["value"], &row["error"]),
                    Figure::within(truth, 1e-6 * truth.abs()),
                    truth.abs(),
                    || format!("{row} of {request}"),
                );
            }
            Ok(())
        },
    );
}

//! A Greek has no `error`: it is within a share of the truth, or it has a warning.

use std::iter::zip;

use serde_json::{Value, json};
use sklar::Problem;

use crate::path_dependent::AXES;
use crate::study::*;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;

/// These keep their parameters when the spot moves, as their Greeks do.
const MODELS: [&str; 5] = ["black_scholes", "uvdd", "heston", "merton", "variance_gamma"];

/// Delta and gamma of each trade, by the first asset.
type Slopes = Vec<[Figure; 2]>;

struct Case {
    answer: Value,
    truths: Slopes,
    /// One deviation of the spot.
    width: f64,
}

fn reported(answer: &Value) -> Slopes {
    let of = |result: &Value| {
        ["delta", "gamma"].map(|name| {
            let greek = &result["greeks"][name];
            Figure::within(number(greek.get(0).unwrap_or(greek)), 0.0)
        })
    };
    items(&answer["results"]).iter().map(of).collect()
}

/// Extrapolated differences of prices with the `fine` fields. `spot` points at what moves, by `step`
/// of its deviations.
fn by_differences(
    [route, spot]: [&str; 2],
    request: &Value,
    fine: Value,
    [deviation, step]: [f64; 2],
) -> Result<Case, Problem> {
    let level = number(request.pointer(spot).unwrap());
    let width = level * deviation;
    let at =
        |shift: f64| prices_with(route, &with(request, spot, json!(level + shift)), fine.clone());
    let middle = at(0.0)?;
    let differences = |step: f64| -> Result<Slopes, Problem> {
        let of = |(middle, (down, up)): (&Figure, (Figure, Figure))| {
            let bend = up.plus(down).plus(middle.times(-2.0));
            [up.plus(down.times(-1.0)).times(0.5 / step), bend.times(step.powi(-2))]
        };
        Ok(zip(&middle, zip(at(-step)?, at(step)?)).map(of).collect())
    };
    let extrapolated = |(wide, narrow): ([Figure; 2], [Figure; 2])| {
        [0, 1].map(|i| {
            let gain = (narrow[i].value - wide[i].value) / 3.0;
            narrow[i].plus(Figure::within(gain, gain.abs()))
        })
    };
    let truths =
        zip(differences(2.0 * step * width)?, differences(step * width)?).map(extrapolated);
    let answer = try_ask(route, &with(request, "/greeks", json!(true)))?;
    Ok(Case { answer, truths: truths.collect(), width })
}

/// Prints the row, and fails unless 99 in 100 of the Greeks with no warning are within `share`.
fn study(name: &str, share: f64, cases: u32, case: impl Fn(&mut Dice) -> Result<Case, Problem>) {
    let (mut dice, mut misses, mut warned) = (Dice::new(), Vec::new(), 0);
    for _ in 0..cases * scale() {
        let Case { answer, truths, width } = case(&mut dice).unwrap();
        for (i, (found, truths)) in zip(reported(&answer), truths).enumerate() {
            let is_warned = items(&answer["warnings"]).iter().any(|warning| {
                warning["code"] == "greeks_uncertain"
                    && items(&warning["pointers"]).contains(&json!(format!("/trades/{i}")))
            });
            if is_warned {
                warned += 2;
                continue;
            }
            for (found, (truth, at_the_money)) in zip(found, zip(truths, [0.5, 0.4 / width])) {
                // A Greek near zero is judged against a fifth of that of an option at the money.
                let allowed = share * truth.value.abs().max(0.2 * at_the_money);
                let miss = ((found.value - truth.value).abs() - truth.error).max(0.0) / allowed;
                if miss > 1.0 {
                    eprintln!("{name}: {found:?} against {truth:?} in trade {i}: {answer}");
                }
                // A reference that is less sure than this could not show a miss.
                misses.extend((truth.error < allowed || miss > 1.0).then_some(miss));
            }
        }
    }
    let (count, worst) = (misses.len(), misses.iter().copied().fold(0.0, f64::max));
    let beyond = misses.iter().filter(|&&miss| miss > 1.0).count();
    let within = 100.0 * (1.0 - beyond as f64 / count as f64);
    println!("| {name} | {}% | {count} | {within:.2}% | {worst:.2} | {warned} |", 100.0 * share);
    assert!(count > warned && beyond <= count / 100, "{name}: {beyond} of {count} are beyond");
}

fn quadrature() -> Value {
    json!({"method": {"type": "quadrature", "tolerance": 1e-13}})
}

#[test]
fn vanillas() {
    study("vanilla", 1e-3, 60, |dice| {
        let scene = Scene::new(dice, 10.0);
        let request =
            with(&scene.vanilla(dice, &MODELS), "/trades", json!(scene.options(dice, "european")));
        let fine = match FORMULAS.contains(&request["asset"]["model"]["type"].as_str().unwrap()) {
            true => json!({}),
            false => json!({"method": {"type": "fourier", "tolerance": 1e-11}}),
        };
        // The step is short, so as not to straddle the spike of a variance gamma density.
        by_differences(["price/vanilla", "/asset/spot"], &request, fine, [scene.deviation(), 5e-4])
    });
}

#[test]
fn spreads_and_pairs() {
    study("two-asset", 1e-3, 20, |dice| {
        let scene = Scene::new(dice, 10.0);
        let request = scene.two_asset(dice, &MODELS);
        let request = with(&request, "/trades", json!(items(&request["trades"])[..2]));
        by_differences(
            ["price/two-asset", "/assets/0/spot"],
            &request,
            quadrature(),
            [scene.deviation(), 0.01],
        )
    });
}

#[test]
fn quantos() {
    study("quanto", 1e-3, 20, |dice| {
        let (scene, copula) = (Scene::new(dice, 10.0), dice.draw(inputs::copula()));
        let request = scene.quanto(dice, [&MODELS, &["black_scholes"]], copula);
        by_differences(
            ["price/quanto", "/asset/spot"],
            &request,
            quadrature(),
            [scene.deviation(), 0.01],
        )
    });
}

#[test]
fn cms_spreads() {
    study("CMS spread", 1e-3, 20, |dice| {
        let scene = Scene { volatility: 0.2, ..Scene::new(dice, 15.0) };
        let request = scene.cms_spread(dice, &["black_scholes", "bachelier", "uvdd"]);
        let request = with(&request, "/trades", json!([request["trades"][0]]));
        by_differences(
            ["price/cms-spread", "/swap_rates/0/forward"],
            &request,
            quadrature(),
            [scene.deviation(), 0.01],
        )
    });
}

/// The step is longer here, since a basket's prices are less exact.
#[test]
fn baskets() {
    study("basket", 1e-2, 8, |dice| {
        let scene = Scene { volatility: 0.3, ..Scene::new(dice, 1.0) };
        let request = with(&scene.basket(dice), "/assets", dice.draw(inputs::stocks(2..4)));
        let fine = json!({"method": {"type": "convolution", "tolerance": 1e-7}});
        by_differences(
            ["price/basket", "/assets/0/spot"],
            &request,
            fine,
            [scene.deviation(), 0.03],
        )
    });
}

#[test]
fn grids() {
    study("path-dependent, on a grid", 1e-2, 16, |dice| {
        let (route, scene) = ("price/path-dependent", Scene::new(dice, 10.0));
        let ([barrier, _], [american, bermudan]) =
            (scene.barriers(dice), scene.early_exercises(dice));
        let asset = scene.asset(dice, &["black_scholes", "black_scholes", "heston"]);
        let trades = [dice.pick(&[barrier, american, bermudan])];
        let request =
            json!({"rate": scene.curve(dice), "asset": asset, "trades": trades, "greeks": true});
        let answer = try_ask(route, &request)?;
        let finer = answer["method"].get("grid").map(|grid| times(grid, &AXES, 3.0));
        let truths = reported(&try_ask(route, &with(&request, "/grid", json!(finer)))?);
        Ok(Case { answer, truths, width: 100.0 * scene.deviation() })
    });
}

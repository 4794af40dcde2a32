//! `/v1/price/quanto`

use serde_json::{Value, json};

use crate::reference::{diffusion, forward, sign};
use crate::study::*;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;
use crate::two_asset::{finest, tabulated_copula};

const ROUTE: &str = "price/quanto";
const SEEDED: [&str; 2] = [ROUTE, "/method/seed"];
const FLAT: &[&str] = &["black_scholes"];
const DIFFUSIONS: &[&str] = &["heston", "svi", "surface"];

fn tied(dice: &mut Dice, kind: &str) -> Value {
    json!({"type": kind, "rho": dice.between(-0.9, 0.9)})
}

/// What the tie to a lognormal exchange rate adds to the asset's growth, for each unit of its volatility.
fn pull(request: &Value) -> f64 {
    number(&request["dependence"]["rho"]) * number(&request["fx"]["model"]["volatility"])
}

fn each_trade(request: &Value, value: impl Fn(&Value) -> Figure) -> Vec<Figure> {
    let discount =
        |trade: &Value| (-number(&request["payment_rate"]) * number(&trade["expiry"])).exp();
    items(&request["trades"]).iter().map(|trade| value(trade).times(discount(trade))).collect()
}

fn lognormal_legs(dice: &mut Dice, study: &mut Study, kind: &str) -> Result<(), sklar::Problem> {
    let (scene, dependence) = (Scene::new(dice, 30.0), tied(dice, kind));
    let request = scene.quanto(dice, [FLAT; 2], dependence);
    let volatility = number(&request["asset"]["model"]["volatility"]);
    let forward =
        forward(&request["asset"], scene.rate + pull(&request) * volatility, scene.expiry);
    let truths = each_trade(&request, |trade| {
        let strike = number(&trade["strike"]);
        let value = black(sign(trade), forward, strike, volatility * scene.expiry.sqrt());
        Figure::within(value, 4.0 * f64::EPSILON * (forward + strike))
    });
    study.prices(ROUTE, &request, &truths)
}

#[test]
fn closed_form() {
    Study::run("quanto, `closed_form` | Black's formula", 200, |dice, study| {
        lognormal_legs(dice, study, "practitioner")
    });
}

#[test]
fn quadrature_of_lognormals() {
    Study::run("quanto, `quadrature`, Gaussian | Black's formula", 200, |dice, study| {
        lognormal_legs(dice, study, "gaussian")
    });
}

#[test]
fn quadrature_of_smiles() {
    Study::run(
        "quanto, `quadrature`, smiles | the vanilla, under independence",
        60,
        |dice, study| {
            let request = Scene::new(dice, 10.0).quanto(
                dice,
                [&SMILES; 2],
                json!({"type": "frank", "theta": 1e-15}),
            );
            let vanilla = json!({"rate": request["asset_rate"], "asset": request["asset"], "trades": request["trades"]});
            let carry = (number(&request["asset_rate"]) - number(&request["payment_rate"]))
                * number(&request["trades"][0]["expiry"]);
            let truths = crate::vanilla::finest(&vanilla);
            study.prices(
                ROUTE,
                &request,
                &Vec::from_iter(truths.iter().map(|truth| truth.times(carry.exp()))),
            )
        },
    );
}

#[test]
fn quadrature_of_every_family() {
    Study::run("quanto, `quadrature`, every family | tolerance 1e-20", 100, |dice, study| {
        let copula = dice.draw(inputs::copula());
        let request = Scene::new(dice, 10.0).quanto(dice, [&FORMULAS, FLAT], copula);
        study.prices(ROUTE, &request, &finest(ROUTE, &request)?)
    });
}

#[test]
fn finite_differences() {
    Study::run("quanto, `finite_difference` | the backward equation", 6, |dice, study| {
        let (scene, dependence) = (Scene::new(dice, 10.0), tied(dice, "local_volatility"));
        let request = scene.quanto(dice, [&["local_volatility"], FLAT], dependence);
        let (asset, pull) = (&request["asset"], pull(&request));
        let growth = scene.rate - number(&asset["dividend_yield"]);
        study.prices(
            ROUTE,
            &request,
            &each_trade(&request, |trade| diffusion::price(asset, growth, pull, trade)),
        )
    });
}

#[test]
fn simulation_of_copulas() {
    Study::run("quanto, `monte_carlo`, copulas | quadrature", 50, |dice, study| {
        let copula = if dice.coin() { dice.draw(inputs::copula()) } else { tabulated_copula(dice) };
        let request = Scene::new(dice, 10.0).quanto(dice, [&SMILES; 2], copula);
        let truths = prices_with(ROUTE, &request, json!({}))?;
        study.sampled(dice, SEEDED, &monte_carlo(&request), &truths)
    });
}

#[test]
fn simulation_of_local_volatility() {
    Study::run(
        "quanto, `monte_carlo`, `local_volatility` | finite differences",
        12,
        |dice, study| {
            let (scene, dependence) = (Scene::new(dice, 5.0), tied(dice, "local_volatility"));
            let request = scene.quanto(dice, [DIFFUSIONS, FLAT], dependence);
            let truths = prices_with(ROUTE, &request, json!({}))?;
            study.sampled(dice, SEEDED, &monte_carlo(&request), &truths)
        },
    );
}

#[test]
fn simulation_of_double_heston() {
    Study::run(
        "quanto, `monte_carlo`, `double_heston` | 4 times the paths and the steps",
        8,
        |dice, study| {
            let dependence = json!({"type": "double_heston", "rho": dice.between(-0.6, 0.6)});
            let request =
                monte_carlo(&Scene::new(dice, 5.0).quanto(dice, [&["heston"]; 2], dependence));
            let finer =
                times(&try_ask(ROUTE, &request)?["method"], &["paths", "steps_per_year"], 4.0);
            let truths = prices_with(ROUTE, &request, json!({"method": finer}))?;
            study.sampled(dice, SEEDED, &request, &truths)
        },
    );
}

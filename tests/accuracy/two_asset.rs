//! `/v1/price/two-asset` and `/v1/price/cms-spread`.

use serde_json::{Value, json};
use sklar::Problem;

use crate::reference::{copula, lognormal};
use crate::study::*;
use crate::support::dice::Dice;
use crate::support::requests::*;
use crate::support::*;

const ROUTE: &str = "price/two-asset";
const CMS: &str = "price/cms-spread";

pub fn finest(route: &str, request: &Value) -> Result<Vec<Figure>, Problem> {
    prices_with(route, request, json!({"method": {"type": "quadrature", "tolerance": 1e-20}}))
}

fn perturbed(dice: &mut Dice) -> Value {
    let marginals = [(); 2].map(|()| json!({"sigma": 0.2, "skew": dice.between(-1e-4, 4e-4)}));
    json!({"type": "perturbed", "rho": dice.between(-0.8, 0.8), "marginals": marginals})
}

fn empirical(dice: &mut Dice) -> Value {
    let rho = dice.between(-0.8, 0.8);
    let rows = (0..dice.draw(20..100)).map(|_| {
        let [x, y] = [(); 2].map(|()| dice.between(-1.0, 1.0).atanh());
        json!([x, rho * x + (1.0 - rho * rho).sqrt() * y])
    });
    json!({"type": "empirical", "observations": Value::from_iter(rows)})
}

/// A copula with no formula.
pub fn tabulated_copula(dice: &mut Dice) -> Value {
    if dice.coin() { perturbed(dice) } else { empirical(dice) }
}

/// Lognormal assets under a Gaussian copula, with the true price of a spread.
fn lognormal_spread(dice: &mut Dice) -> (Value, [Figure; 1]) {
    let (request, rho) =
        (Scene::new(dice, 30.0).two_asset(dice, &["black_scholes"]), dice.between(-0.98, 0.98));
    let spread = &request["trades"][0];
    let truth = Figure::within(lognormal::basket(&request, [1.0, -1.0], rho, spread), 1e-13);
    (
        and(&request, json!({"copula": {"type": "gaussian", "rho": rho}, "trades": [spread]})),
        [truth],
    )
}

fn archimedean(dice: &mut Dice) -> Value {
    let (kind, least) = dice.pick(&[("clayton", 0.0), ("gumbel", 1.0), ("frank", 0.0)]);
    json!({"type": kind, "theta": least + dice.size(0.2, 5.0), "rotation": dice.pick(&[0, 90, 180, 270])})
}

/// A spread call on assets of these types, against an integral of the copula's distribution function.
fn against_the_cdf(
    dice: &mut Dice,
    study: &mut Study,
    types: &[&str],
    copula: Value,
) -> Result<(), Problem> {
    let scene = Scene::new(dice, 5.0);
    let scene = Scene { volatility: scene.volatility.min(0.3), ..scene };
    let trades = [trade("spread", "call", scene.level(dice, 0.0, 1.5) - 100.0, scene.expiry)];
    let request = and(&scene.two_asset(dice, types), json!({"copula": copula, "trades": trades}));
    study.prices(ROUTE, &request, &[copula::spread_call(&request, scene.deviation())])
}

#[test]
fn quadrature_of_lognormals() {
    Study::run(
        "two-asset, `quadrature`, Gaussian | Black's formula given one asset",
        200,
        |dice, study| {
            let (request, truth) = lognormal_spread(dice);
            study.prices(ROUTE, &request, &truth)
        },
    );
}

#[test]
fn quadrature_of_formulas() {
    Study::run("two-asset, `quadrature`, every family | tolerance 1e-20", 300, |dice, study| {
        let request = Scene::new(dice, 30.0).two_asset(dice, &FORMULAS);
        study.prices(ROUTE, &request, &finest(ROUTE, &request)?)
    });
}

#[test]
fn quadrature_of_smiles() {
    Study::run(
        "two-asset, `quadrature`, smiles | vanilla digitals in the copula's formula",
        60,
        |dice, study| {
            let copula = archimedean(dice);
            against_the_cdf(dice, study, &["heston", "merton", "svi", "perturbed"], copula)
        },
    );
}

#[test]
fn quadrature_under_an_empirical_copula() {
    Study::run(
        "two-asset, `quadrature`, `empirical` | a sum over the kernels",
        12,
        |dice, study| {
            let copula = with(
                &empirical(dice),
                "/bandwidths",
                json!([dice.between(0.5, 0.9), dice.between(0.5, 0.9)]),
            );
            against_the_cdf(dice, study, &["black_scholes"], copula)
        },
    );
}

/// The best and the worst add up to the two vanillas only if both of the copula's margins are uniform.
#[test]
fn quadrature_under_the_perturbed_copula() {
    Study::run(
        "two-asset, `quadrature`, `perturbed` | best-of plus worst-of is two vanillas",
        20,
        |dice, study| {
            let scene = Scene::new(dice, 5.0);
            let (option, strike) = (dice.option(), scene.level(dice, -1.5, 1.5));
            let trades = ["best_of", "worst_of"]
                .map(|kind| trade(kind, option, 0.01 * strike, scene.expiry));
            let request = and(
                &scene.two_asset(dice, &FORMULAS),
                json!({"copula": perturbed(dice), "trades": trades}),
            );
            let alone = |asset| json!({"rate": scene.rate, "asset": asset, "trades": [trade("european", option, strike, scene.expiry)]});
            let vanillas = items(&request["assets"])
                .iter()
                .map(|asset| crate::vanilla::finest(&alone(asset))[0]);
            let truth = vanillas.fold(Figure::default(), Figure::plus).times(0.01);
            let answer = try_ask(ROUTE, &request)?;
            if study.is_vouched(&answer, "/trades/0", &answer["results"][0]["error"]) {
                let both = Figure::prices(&answer);
                study.weigh(both[0].plus(both[1]), truth, 2.0, || request.to_string());
            }
            Ok(())
        },
    );
}

#[test]
fn quadrature_on_increments() {
    Study::run("two-asset, `quadrature`, on increments | tolerance 1e-11", 12, |dice, study| {
        let request = Scene::new(dice, 5.0).two_asset(dice, &FORMULAS);
        let request = with(&request, "/coupling_steps", json!(dice.size(2.0, 300.0).round()));
        let finer = json!({"method": {"type": "quadrature", "tolerance": 1e-11}});
        study.prices(ROUTE, &request, &prices_with(ROUTE, &request, finer)?)
    });
}

/// A narrow copula with long tails is the hardest to sum, since its far wings ripple below zero or lie
/// beyond the period of the series.
#[test]
fn far_wings_on_increments_are_within_their_error_of_a_simulation() {
    let trades = [-10.0, -20.0, -35.0]
        .map(|strike| ["spread", "spread_digital"].map(|kind| trade(kind, "put", strike, 1.0)));
    for (copula, steps) in [
        (json!({"type": "student_t", "kendall_tau": 0.9, "dof": 1.5}), 2),
        (json!({"type": "student_t", "kendall_tau": 0.95, "dof": 1.5}), 6),
        (json!({"type": "student_t", "kendall_tau": 0.98, "dof": 1}), 3),
        (json!({"type": "clayton", "kendall_tau": 0.98}), 3),
        (json!({"type": "frank", "kendall_tau": 0.995}), 2),
    ] {
        for volatility in [0.17, 0.2] {
            let assets = [lognormal(100.0, 0.2), lognormal(100.0, volatility)];
            let request = json!({"rate": 0, "assets": assets, "copula": copula, "coupling_steps": steps, "trades": trades.as_flattened()});
            let method = json!({"method": {"type": "monte_carlo", "paths": 500_000}});
            let sampled = prices_with(ROUTE, &request, method).unwrap();
            for (found, truth) in Figure::prices(&ask(ROUTE, &request)).into_iter().zip(sampled) {
                assert_near(found.value, truth.value, found.error + 3.0 * truth.noise);
            }
        }
    }
}

#[test]
fn kirk() {
    Study::run("two-asset, `kirk` | Black's formula given one asset", 200, |dice, study| {
        let (request, truth) = lognormal_spread(dice);
        study.prices(ROUTE, &with(&request, "/method", json!({"type": "kirk"})), &truth)
    });
}

#[test]
fn simulation() {
    Study::run("two-asset, `monte_carlo` | quadrature", 60, |dice, study| {
        let scene = Scene::new(dice, 10.0);
        let request = match dice.draw(0..4) {
            0 => {
                with(&scene.two_asset(dice, &FORMULAS), "/coupling_steps", json!(dice.draw(2..12)))
            }
            1 => with(&scene.two_asset(dice, &FORMULAS), "/copula", tabulated_copula(dice)),
            _ => scene.two_asset(dice, &SMILES),
        };
        let truths = prices_with(ROUTE, &request, json!({}))?;
        study.sampled(dice, [ROUTE, "/method/seed"], &monte_carlo(&request), &truths)
    });
}

#[test]
fn cms_quadrature() {
    Study::run("CMS spread, `quadrature` | tolerance 1e-20", 100, |dice, study| {
        let request = Scene::new(dice, 15.0).cms_spread(dice, &["bachelier", "uvdd", "sabr"]);
        study.prices(CMS, &request, &finest(CMS, &request)?)
    });
}

#[test]
fn cms_kirk() {
    Study::run("CMS spread, `kirk` | quadrature to 1e-20", 100, |dice, study| {
        let request = Scene::new(dice, 15.0).cms_spread(dice, &["black_scholes", "uvdd"]);
        let copula = json!({"type": "gaussian", "rho": dice.between(0.0, 0.98)});
        let request = and(&request, json!({"copula": copula, "trades": [request["trades"][0]]}));
        study.prices(
            CMS,
            &with(&request, "/method", json!({"type": "kirk"})),
            &finest(CMS, &request)?,
        )
    });
}

#[test]
fn cms_simulation() {
    Study::run("CMS spread, `monte_carlo` | quadrature", 60, |dice, study| {
        let request = Scene::new(dice, 15.0).cms_spread(dice, &["bachelier", "uvdd", "sabr"]);
        let truths = prices_with(CMS, &request, json!({}))?;
        study.sampled(dice, [CMS, "/method/seed"], &monte_carlo(&request), &truths)
    });
}

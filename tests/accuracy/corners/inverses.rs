//! The routes that calibrate, imply or show a law.

use serde_json::{Value, json};

use super::{Probe, Terms, at_every_corner};
use crate::support::*;

/// The request that asks which correlation gives a probe's true price.
fn implying(terms: Terms, Probe { mut request, truth, .. }: Probe, parameter: &str) -> Probe {
    let (owner, name) = parameter.rsplit_once('/').unwrap();
    request.pointer_mut(owner).unwrap().as_object_mut().unwrap().remove(name);
    request["trades"][0]["price"] = json!(truth.value);
    Probe::new(request, "/results/0/correlation", terms.correlation, 1e-6)
}

/// At ±1 the truth's own error could put it outside the range.
fn inside(terms: Terms) -> Terms {
    Terms { correlation: terms.correlation.clamp(-0.9999, 0.9999), ..terms }
}

fn quote(terms: Terms) -> Value {
    let strikes = [-0.6, 0.0, 0.6, -0.3, 0.3]
        .map(|away| terms.strike * (away * terms.deviation().min(1.0)).exp());
    json!(strikes.map(
        |strike| json!({"expiry": terms.expiry, "strike": strike, "volatility": terms.volatility})
    ))
}

#[test]
fn implied_correlations() {
    let none = &Value::Null;
    let implied = |route: &str, parameter, price: &dyn Fn(Terms) -> Probe| {
        at_every_corner(&format!("implied/correlation/{route}"), |terms| {
            implying(inside(terms), price(inside(terms)), parameter)
        });
    };
    implied("two-asset", "/copula/rho", &|terms| terms.two_asset("black_scholes", none));
    implied("cms-spread", "/copula/rho", &|terms| terms.cms_spread(none));
    implied("quanto", "/dependence/rho", &|terms| terms.quanto("black_scholes", "gaussian", none));
    at_every_corner("implied/correlation/basket", |terms| {
        let terms = Terms { correlation: terms.correlation.clamp(1e-3, 0.999), ..terms };
        implying(terms, terms.basket(none), "/correlation")
    });
    at_every_corner("implied/correlation/index", |terms| {
        let [a, b] = [terms, terms.other()].map(|stock| 0.5 * stock.volatility);
        let assets =
            [a, b].map(|half| json!({"spot": terms.spot, "weight": 1, "volatility": 2.0 * half}));
        let index = (a * a + b * b + 2.0 * terms.correlation * a * b).sqrt();
        Probe::new(
            json!({"index_volatility": index, "assets": assets}),
            "/correlation",
            terms.correlation,
            1e-14,
        )
    });
}

#[test]
fn implied_volatilities() {
    at_every_corner("implied/volatility", |terms| {
        let price = Terms { quantity: 1.0, ..terms }.black();
        let quotes = [
            json!({"expiry": terms.expiry, "strike": terms.strike, "option": terms.option(), "price": price}),
        ];
        Probe::new(
            json!({"rate": terms.rate, "spot": terms.spot, "quotes": quotes}),
            "/results/0/volatility",
            terms.volatility,
            1e-11,
        )
    });
    for kind in ["black_scholes", "heston", "svi"] {
        at_every_corner("implied/local-volatility", |terms| {
            let request =
                json!({"rate": terms.rate, "asset": terms.asset(kind), "horizon": terms.expiry});
            Probe::new(
                request,
                "/model/volatilities/0/0",
                terms.volatility,
                1e-3 * terms.volatility + 1e-8,
            )
        });
    }
}

#[test]
fn calibrations() {
    for family in [
        "black_scholes",
        "uvdd",
        "heston",
        "variance_gamma",
        "svi",
        "surface",
        "sabr",
        "perturbed",
        "local_volatility",
    ] {
        at_every_corner("calibrate/smile", |terms| {
            let request = json!({"rate": terms.rate, "spot": terms.spot, "family": family, "quotes": quote(terms)});
            Probe::new(
                request,
                "/quotes/1/model_volatility",
                terms.volatility,
                1e-4 * terms.volatility.max(1.0),
            )
        });
    }
    at_every_corner("calibrate/basket", |terms| {
        let stock = json!({"spot": terms.spot, "weight": 1, "quotes": quote(terms)});
        Probe::new(
            json!({"rate": terms.rate, "family": "normal", "assets": [stock]}),
            "/assets/0/volatility",
            terms.volatility,
            1e-6,
        )
    });
    at_every_corner("calibrate/local-correlation", |terms| {
        let probes = json!([{"time": 0.5 * terms.expiry, "performances": [1, 1]}]);
        Probe::new(
            with(&terms.triangle(), "/probes", probes),
            "/probes/0/correlation",
            terms.correlation,
            1e-5,
        )
    });
    at_every_corner("calibrate/rates", |terms| {
        let start = Terms { volatility: 0.3, correlation: 0.0, quantity: 1.0, ..terms }
            .caplet("lgm", &Value::Null)
            .request;
        let quotes =
            [json!({"trade": start["trades"][0], "normal_volatility": 0.03 * terms.volatility})];
        let request = json!({"model": start["model"], "curve": terms.rate, "quotes": quotes, "free": ["covariance"]});
        Probe::new(request, "/quotes/0/model_volatility", 0.03 * terms.volatility, 1e-7)
    });
    at_every_corner("calibrate/credit", |terms| {
        let spread = 0.05 * terms.volatility;
        let request = json!({"rate": terms.rate, "recovery": 0.4, "cds": [{"tenor": terms.expiry, "spread": spread}]});
        // The credit triangle, which is right to the discounting over half a period.
        Probe::new(request, "/counterparty/hazard/rates/0", spread / 0.6, 0.015 * spread)
    });
    at_every_corner("calibrate/copula", |terms| {
        let row = |i: i32| {
            let [x, y] = [0.0, 0.25]
                .map(|turn| (std::f64::consts::TAU * (f64::from(i) / 61.0 + turn)).sin());
            [x, terms.correlation * x + (1.0 - terms.correlation.powi(2)).sqrt() * y]
                .map(|z| z * terms.spot * terms.volatility)
        };
        Probe::new(
            json!({"observations": Vec::from_iter((0..61).map(row))}),
            "/dependence/pearson",
            terms.correlation,
            1e-12,
        )
    });
}

#[test]
fn distributions() {
    for kind in ["black_scholes", "heston", "surface"] {
        at_every_corner("distribution", |terms| {
            let copula = json!({"type": "gaussian", "rho": terms.correlation});
            let request = json!({"rate": terms.rate, "assets": [terms.asset(kind), terms.other().asset(kind)], "copula": copula, "expiry": terms.expiry, "points": 11});
            let Ok(answer) = try_ask("distribution", &request) else {
                return Probe::new(request, "/", 0.0, 0.0);
            };
            let law = &answer["assets"][0];
            let score = (number(&law["grid"][3]) * terms.discount() / terms.spot).ln()
                / terms.deviation()
                + 0.5 * terms.deviation();
            Probe::new(
                request,
                "/assets/0/cdf/3",
                normal_cdf(score),
                number(&law["error"]["cdf"]) + 1e-15 / terms.deviation(),
            )
        });
    }
}

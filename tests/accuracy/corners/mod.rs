//! At the edges of its inputs, every route gives the right limit or points at a field.
//!
//! Each route is asked about lognormal assets, in every guise that it has for them, so the limit is known.

mod breakdowns;
mod inverses;
mod prices;

use serde_json::{Value, json};

use crate::study::Figure;
use crate::support::*;

#[derive(Clone, Copy, Debug)]
struct Terms {
    spot: f64,
    strike: f64,
    expiry: f64,
    volatility: f64,
    rate: f64,
    correlation: f64,
    quantity: f64,
    /// 1 for a call and -1 for a put.
    sign: f64,
}

const USUAL: Terms = Terms {
    spot: 100.0,
    strike: 95.0,
    expiry: 1.0,
    volatility: 0.2,
    rate: 0.03,
    correlation: 0.4,
    quantity: 2.0,
    sign: 1.0,
};

fn corners() -> impl Iterator<Item = Terms> {
    let corners = [
        USUAL,
        Terms { expiry: 0.0, ..USUAL },
        Terms { expiry: 1.0 / 8760.0, ..USUAL },
        Terms { expiry: 1.0 / 8760.0, strike: 100.1, ..USUAL },
        Terms { expiry: 50.0, ..USUAL },
        Terms { strike: 0.0, ..USUAL },
        Terms { strike: -20.0, ..USUAL },
        Terms { strike: 1e4, ..USUAL },
        Terms { spot: 1e-6, ..USUAL },
        Terms { spot: 1e9, ..USUAL },
        Terms { spot: 1e-6, strike: 0.95e-6, ..USUAL },
        Terms { spot: 1e9, strike: 0.95e9, ..USUAL },
        Terms { volatility: 0.0, ..USUAL },
        Terms { volatility: 1e-8, ..USUAL },
        Terms { volatility: 5.0, ..USUAL },
        Terms { correlation: 1.0, ..USUAL },
        Terms { correlation: -1.0, ..USUAL },
        Terms { rate: -0.04, ..USUAL },
        Terms { quantity: 0.0, ..USUAL },
    ];
    corners.into_iter().flat_map(|terms| [terms, Terms { sign: -1.0, ..terms }])
}

impl Terms {
    fn option(self) -> &'static str {
        if self.sign > 0.0 { "call" } else { "put" }
    }

    fn trade(self, kind: &str) -> Value {
        with(
            &trade(kind, self.option(), self.strike, self.expiry),
            "/quantity",
            json!(self.quantity),
        )
    }

    fn discount(self) -> f64 {
        (-self.rate * self.expiry).exp()
    }

    fn deviation(self) -> f64 {
        self.volatility * self.expiry.sqrt()
    }

    /// Of the position, on an asset that pays nothing.
    fn black(self) -> f64 {
        self.quantity * black(self.sign, self.spot, self.strike * self.discount(), self.deviation())
    }

    /// A second asset, which is less volatile.
    fn other(self) -> Self {
        Self { volatility: 0.6 * self.volatility, ..self }
    }

    fn asset(self, kind: &str) -> Value {
        let Self { spot, volatility, .. } = self;
        let variance = volatility * volatility;
        let fields = match kind {
            "black_scholes" => json!({"volatility": volatility}),
            "uvdd" => {
                json!({"scenarios": [{"weight": 1, "volatility": volatility, "displacement": 0}]})
            }
            "heston" => {
                json!({"v0": variance, "kappa": 1, "theta": variance, "sigma": 0, "rho": self.correlation})
            }
            "merton" => {
                json!({"volatility": volatility, "intensity": 0, "jump_mean": -0.1, "jump_volatility": 0.1})
            }
            "kou" => {
                json!({"volatility": volatility, "intensity": 0, "p_up": 0.4, "eta_up": 9, "eta_down": 5})
            }
            "variance_gamma" => json!({"sigma": volatility, "nu": 0, "theta": 0}),
            "cgmy" => json!({"c": 0, "g": 5, "m": 9, "y": 0.5, "volatility": volatility}),
            "svi" => {
                json!({"slices": [{"expiry": 1, "a": variance, "b": 0, "rho": 0, "m": 0, "sigma": 0.1}]})
            }
            "surface" => {
                json!({"slices": [{"expiry": 1, "strikes": [spot], "volatilities": [volatility]}]})
            }
            "fx_surface" => {
                json!({"slices": [{"expiry": 1, "atm": volatility, "rr25": 0, "bf25": 0}]})
            }
            "sabr" => json!({"alpha": volatility, "beta": 1, "rho": self.correlation, "nu": 0}),
            "perturbed" => json!({"sigma": volatility, "skew": 0}),
            "local_volatility" => {
                json!({"times": [1], "spots": [spot], "volatilities": [[volatility]]})
            }
            other => panic!("{other} is not lognormal"),
        };
        json!({"spot": spot, "model": and(&json!({"type": kind}), fields)})
    }
}

/// A request, and what one number of its answer should be.
struct Probe {
    request: Value,
    pointer: &'static str,
    truth: Figure,
}

impl Probe {
    /// `slack` is what the truth itself, or a number that has no error, may be off by.
    fn new(request: Value, pointer: &'static str, truth: f64, slack: f64) -> Self {
        Self { request, pointer, truth: Figure::within(truth, slack) }
    }

    /// What is wrong with an answer.
    fn fault(&self, answer: &Value) -> Option<String> {
        let owner = answer.pointer(self.pointer.rsplit_once('/').unwrap().0).unwrap_or(answer);
        let Some(value) = answer.pointer(self.pointer).filter(|value| !value.is_null()) else {
            let is_explained = owner["status"] == "not_identifiable"
                || (owner["status"].is_null() && !warnings(answer).is_empty());
            return (!is_explained).then(|| format!("has no value: {owner}"));
        };
        let found = match owner.get("error") {
            Some(error) => Figure::read(value, error),
            None => Figure::within(number(value), 0.0),
        };
        let is_right = (found.value - self.truth.value).abs()
            <= found.error + 4.0 * found.noise + self.truth.error;
        let is_disclaimed = warnings(answer).iter().any(|code| {
            ["heavy_tails", "few_paths", "not_converged", "parameter_on_bound", "underdetermined"]
                .contains(code)
        });
        (!is_right && !is_disclaimed)
            .then(|| format!("is {found:?}, not {}, with {:?}", self.truth.value, warnings(answer)))
    }
}

#[track_caller]
fn at_every_corner(route: &str, probe: impl Fn(Terms) -> Probe) {
    let (mut faults, mut refused) = (Vec::new(), 0);
    for terms in corners() {
        let probe = probe(terms);
        let fault = match try_ask(route, &probe.request) {
            Ok(answer) => probe.fault(&answer),
            Err(problem) => {
                refused += 1;
                (!is_pointed(&problem)).then(|| problem.to_string())
            }
        };
        faults.extend(fault.map(|fault| format!("{route} {fault}: {}", probe.request)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(2 * refused < corners().count(), "{route} refuses {refused} corners");
}

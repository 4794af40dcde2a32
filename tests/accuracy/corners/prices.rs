//! The pricing routes.

use serde_json::{Value, json};

use super::{Probe, Terms, USUAL, at_every_corner};
use crate::reference::lognormal;
use crate::support::*;

pub const MODELS: [&str; 13] = [
    "black_scholes",
    "uvdd",
    "heston",
    "merton",
    "kou",
    "variance_gamma",
    "cgmy",
    "svi",
    "surface",
    "fx_surface",
    "sabr",
    "perturbed",
    "local_volatility",
];
const FLAT: &str = "black_scholes";
const PRICE: &str = "/results/0/price";

fn simulation() -> Value {
    json!({"type": "monte_carlo", "paths": 10_000})
}

impl Terms {
    /// `digits` is the share of the spot and the strike to which the truth is known.
    fn priced(self, request: Value, truth: f64, digits: f64) -> Probe {
        Probe::new(
            request,
            PRICE,
            truth,
            digits * self.quantity * (self.spot + self.strike.abs() * self.discount()),
        )
    }

    /// The position in an option on a weighted sum of this asset and the other, with how well that is known.
    fn on_both(self, weights: [f64; 2]) -> (f64, f64) {
        let market =
            json!({"rate": self.rate, "assets": [self.asset(FLAT), self.other().asset(FLAT)]});
        let value = lognormal::basket(&market, weights, self.correlation, &self.trade("basket"));
        (self.quantity * value, if self.correlation.abs() < 1.0 { 1e-14 } else { 1e-9 })
    }

    pub fn two_asset(self, kind: &str, method: &Value) -> Probe {
        let (truth, digits) = Self { strike: self.strike - self.spot, ..self }.on_both([1.0, -1.0]);
        let trades = [with(&self.trade("spread"), "/strike", json!(self.strike - self.spot))];
        let copula = json!({"type": "gaussian", "rho": self.correlation});
        let assets = [self.asset(kind), self.other().asset(FLAT)];
        self.priced(json!({"rate": self.rate, "assets": assets, "copula": copula, "trades": trades, "method": method}), truth, digits)
    }

    /// A one-period rate that is paid at its end needs no convexity adjustment.
    pub fn cms_spread(self, method: &Value) -> Probe {
        let rates = Self {
            spot: 3e-4 * self.spot,
            strike: 3e-4 * (self.strike - self.spot),
            rate: 0.0,
            ..self
        };
        let (truth, digits) = rates.on_both([1.0, -1.0]);
        let swap_rates = [rates, rates.other()].map(|leg| json!({"forward": leg.spot, "tenor": 1, "frequency": 1, "model": leg.asset(FLAT)["model"]}));
        let trades = [with(&rates.trade("spread"), "/payment_delay", json!(1))];
        let copula = json!({"type": "gaussian", "rho": self.correlation});
        let request = json!({"rate": self.rate, "swap_rates": swap_rates, "copula": copula, "trades": trades, "method": method});
        rates.priced(request, truth * self.discount() * (-self.rate).exp(), 10.0 * digits)
    }

    pub fn quanto(self, kind: &str, dependence: &str, method: &Value) -> Probe {
        let fx = Self { spot: 1.3, volatility: 0.1, correlation: 0.0, ..self };
        let growth = (self.correlation * self.deviation() * fx.deviation()).exp();
        let request = json!({
            "asset_rate": self.rate, "payment_rate": self.rate, "asset": Self { correlation: 0.0, ..self }.asset(kind), "fx": fx.asset(kind),
            "dependence": {"type": dependence, "rho": self.correlation}, "trades": [self.trade("european")], "method": method,
        });
        self.priced(request, Self { spot: growth * self.spot, ..self }.black(), 1e-14)
    }

    pub fn basket(self, method: &Value) -> Probe {
        let assets = [(self, 0.7), (self.other(), 0.3)].map(|(stock, weight)| json!({"spot": stock.spot, "weight": weight, "volatility": stock.volatility}));
        let (truth, digits) = self.on_both([0.7, 0.3]);
        let request = json!({
            "rate": self.rate, "assets": assets, "distribution": {"type": "normal"}, "correlation": self.correlation,
            "trades": [self.trade("european")], "method": method,
        });
        self.priced(request, truth, digits)
    }

    /// Two assets whose cross has the volatility that their correlation gives it.
    pub fn triangle(self) -> Value {
        let [a, b] = [self.volatility, self.other().volatility];
        let cross = (a * a + b * b - 2.0 * self.correlation * a * b).sqrt();
        json!({
            "rate": self.rate, "assets": [self.asset(FLAT), self.other().asset(FLAT)], "horizon": self.expiry,
            "target": {"type": "cross", "model": {"type": FLAT, "volatility": cross}},
            "particles": 1000, "paths": 8000, "steps_per_year": 4,
        })
    }

    /// A caplet under two factors that fade alike, which is a put on a lognormal bond.
    pub fn caplet(self, kind: &str, method: &Value) -> Probe {
        let [a, b] = [self, self.other()].map(|factor| 0.03 * factor.volatility);
        let (cross, zero) = (self.correlation * a * b, [[0, 0]; 2]);
        let covariance = [[a * a, cross], [cross, b * b]];
        let noise = match kind {
            "lgm" => json!({"covariance": covariance}),
            _ => {
                json!({"c": [[1, 0], [0, 1]], "b": zero, "omega": zero, "x0": covariance, "gamma": zero, "epsilon": 0, "rho": [0, 0]})
            }
        };
        let model = and(
            &json!({"type": kind, "kappa": [0.1, 0.1], "theta": [0, 0], "y0": [0, 0], "phi": 0}),
            noise,
        );
        let faded = |speed: f64, time: f64| -(-speed * time).exp_m1() / speed;
        let deviation =
            faded(0.1, 1.0) * ((a * a + b * b + 2.0 * cross) * faded(0.2, self.expiry)).sqrt();
        let strike = 3e-4 * self.strike.min(1e4);
        let truth = self.discount()
            * black(-self.sign, (1.0 + strike) * (-self.rate).exp(), 1.0, deviation);
        let option = json!({"type": if self.sign > 0.0 { "caplet" } else { "floorlet" }, "expiry": self.expiry, "accrual": 1, "strike": strike, "quantity": self.quantity});
        Probe::new(
            json!({"model": model, "curve": self.rate, "trades": [option], "method": method}),
            PRICE,
            self.quantity * truth,
            1e-14,
        )
    }

    /// A knock-out below the spot, and the value of the position.
    fn knock_out(self) -> (Value, f64) {
        let barrier = 0.8 * self.spot;
        let trade = and(
            &self.trade("barrier"),
            json!({"barrier": barrier, "direction": "down", "knock": "out"}),
        );
        if self.deviation() < 1e-6 {
            return (trade, self.black() * f64::from(self.spot / self.discount() > barrier));
        }
        let market = json!({"rate": self.rate, "asset": with(&self.asset(FLAT), "/dividend_yield", json!(0))});
        let value = self.quantity * lognormal::barrier(&market, &trade);
        (trade, value)
    }

    /// The request for these trades' CVA, and its share of their value if they are bought.
    fn cva(self, kind: &str, trades: Value) -> (Value, f64) {
        let assets = [(self, "a"), (self.other(), "b")]
            .map(|(terms, name)| with(&terms.asset(kind), "/name", json!(name)));
        let request = json!({
            "rate": self.rate, "assets": assets, "correlation": [[1.0, self.correlation], [self.correlation, 1.0]], "trades": trades,
            "counterparty": {"recovery": 0.4, "hazard": 0.02}, "simulation": {"paths": 8000, "dates": 4},
        });
        (request, -0.6 * (-0.02 * self.expiry).exp_m1())
    }
}

#[test]
fn vanillas() {
    for kind in MODELS {
        let request = |terms: Terms, trade| json!({"rate": terms.rate, "asset": terms.asset(kind), "trades": [terms.trade(trade)]});
        at_every_corner("price/vanilla", |terms| {
            terms.priced(request(terms, "european"), terms.black(), 1e-15)
        });
        at_every_corner("price/vanilla", |terms| {
            let score = (terms.spot / (terms.discount() * terms.strike.max(0.0))).ln()
                / terms.deviation()
                - 0.5 * terms.deviation();
            Probe::new(
                request(terms, "digital"),
                PRICE,
                terms.quantity * terms.discount() * normal_cdf(terms.sign * score),
                1e-13,
            )
        });
    }
}

#[test]
fn two_assets() {
    for kind in MODELS {
        at_every_corner("price/two-asset", |terms| terms.two_asset(kind, &Value::Null));
    }
    for method in [Value::Null, json!({"type": "kirk"}), simulation()] {
        at_every_corner("price/two-asset", |terms| terms.two_asset(FLAT, &method));
        at_every_corner("price/cms-spread", |terms| terms.cms_spread(&method));
    }
}

#[test]
fn quantos() {
    for (kind, dependence, method) in [
        (FLAT, "gaussian", Value::Null),
        (FLAT, "gaussian", simulation()),
        ("svi", "gaussian", Value::Null),
        (FLAT, "perturbed", Value::Null),
        ("heston", "practitioner", Value::Null),
        ("heston", "double_heston", simulation()),
        (FLAT, "local_volatility", Value::Null),
        ("svi", "local_volatility", simulation()),
    ] {
        at_every_corner("price/quanto", |terms| terms.quanto(kind, dependence, &method));
    }
}

#[test]
fn baskets() {
    for method in [Value::Null, json!({"type": "moment_matching"}), simulation()] {
        at_every_corner("price/basket", |terms| terms.basket(&method));
    }
}

#[test]
fn local_correlation() {
    at_every_corner("price/local-correlation", |terms| {
        let performances = Terms { spot: 1.0, strike: terms.strike / terms.spot, ..terms };
        let (truth, digits) = performances.on_both([0.7, 0.3]);
        let trades = [with(&performances.trade("basket"), "/weights", json!([0.7, 0.3]))];
        performances.priced(with(&terms.triangle(), "/trades", json!(trades)), truth, digits)
    });
}

#[test]
fn rates() {
    for kind in ["lgm", "wishart"] {
        for method in [
            Value::Null,
            json!({"type": "expansion"}),
            with(&simulation(), "/steps_per_year", json!(2)),
        ] {
            at_every_corner("price/rates", |terms| terms.caplet(kind, &method));
        }
    }
}

#[test]
fn path_dependents() {
    for kind in [FLAT, "heston"] {
        let priced = |terms: Terms, trade: Value, truth| {
            terms.priced(
                json!({"rate": terms.rate, "asset": terms.asset(kind), "trades": [trade]}),
                truth,
                1e-14,
            )
        };
        at_every_corner("price/path-dependent", |terms| {
            priced(terms, terms.trade("european"), terms.black())
        });
        at_every_corner("price/path-dependent", |terms| {
            let (trade, truth) = terms.knock_out();
            priced(terms, trade, truth)
        });
        // A call is held to the end if cash earns interest, and a put if it costs to hold.
        at_every_corner("price/path-dependent", |terms| {
            let terms = Terms {
                rate: terms.sign * terms.rate.abs(),
                strike: terms.strike.max(0.0),
                ..terms
            };
            let mut probe = priced(terms, terms.trade("american"), terms.black());
            probe.request["rate"] =
                json!({"times": [100, 101], "zero_rates": [terms.rate, 1.001 * terms.rate]});
            probe
        });
    }
}

#[test]
fn cva() {
    for kind in [FLAT, "heston"] {
        at_every_corner("cva", |terms| {
            let (knock_out, value) = terms.other().knock_out();
            let trades = json!([
                with(&terms.trade("european"), "/asset", json!("a")),
                with(&knock_out, "/asset", json!("b"))
            ]);
            let (request, share) = terms.cva(kind, trades);
            Probe {
                pointer: "/cva",
                ..terms.priced(request, share * (terms.black() + value), 1e-14)
            }
        });
    }
}

#[test]
fn a_barrier_at_the_spot_has_been_reached() {
    for direction in ["up", "down"] {
        let touch = |level: f64| json!({"type": "one_touch", "direction": direction, "barrier": level, "payout": 5, "expiry": 1, "pay": "expiry"});
        let barrier = |knock| {
            and(
                &USUAL.trade("barrier"),
                json!({"barrier": 100, "direction": direction, "knock": knock}),
            )
        };
        let paid = 5.0 * USUAL.discount();
        for (trade, truth) in
            [(barrier("out"), 0.0), (barrier("in"), USUAL.black()), (touch(100.0), paid)]
        {
            for kind in [FLAT, "heston"] {
                let alone =
                    json!({"rate": USUAL.rate, "asset": USUAL.asset(kind), "trades": [trade]});
                let (request, share) = USUAL.cva(kind, json!([with(&trade, "/asset", json!("a"))]));
                for (route, probe) in [
                    ("price/path-dependent", USUAL.priced(alone, truth, 1e-15)),
                    ("cva", Probe::new(request, "/cva", share * truth, 1e-8)),
                ] {
                    assert_eq!(probe.fault(&ask(route, &probe.request)), None, "{}", probe.request);
                }
            }
        }
        let (lower, upper) = if direction == "up" { (0.5, 1.0) } else { (1.0, 2.0) };
        let trades = json!([touch(1.0), {"type": "double_no_touch", "lower": lower, "upper": upper, "payout": 5, "expiry": 1}]);
        let found =
            prices(&ask("price/local-correlation", &with(&USUAL.triangle(), "/trades", trades)));
        // A trade on a cross is paid in the second asset, which pays nothing here.
        assert_near(found[0].0, 5.0, 4.0 * found[0].1 + 1e-12);
        assert_eq!(found[1].0, 0.0);
    }
}

//! Random but realistic requests for each pricing route.

use serde_json::{Value, json};

use super::dice::Dice;
use super::inputs::{self, every_payoff};
use super::{and, number, trade};

pub const FORMULAS: [&str; 3] = ["black_scholes", "bachelier", "uvdd"];
pub const SMILES: [&str; 8] =
    ["heston", "merton", "variance_gamma", "svi", "surface", "sabr", "perturbed", "fx_surface"];

/// A model of one of these `types`, with about this volatility at the money, that suits this expiry.
pub fn model(dice: &mut Dice, types: &[&str], spot: f64, volatility: f64, expiry: f64) -> Value {
    let (kind, variance, rho) = (dice.pick(types), volatility.powi(2), dice.between(-0.8, 0.2));
    // Gatheral and Jacquier's (2014) surface has no arbitrage.
    let eta = dice.between(0.3, 1.0);
    let svi = |time: f64| {
        let theta = variance * time;
        let phi = eta / (theta * (1.0 + theta)).sqrt();
        let root = (1.0 - rho * rho).sqrt();
        [0.5 * theta * root * root, 0.5 * theta * phi, -rho / phi, root / phi]
    };
    let times = [0.4 * expiry, dice.pick(&[1.0, 1.5]) * expiry];
    let fields = match kind {
        "black_scholes" => json!({"volatility": volatility}),
        "bachelier" => json!({"volatility": volatility * spot}),
        "uvdd" => {
            let (weight, shift) = (dice.between(0.3, 0.9), dice.between(0.0, 0.8));
            let scenarios = [(weight, 0.8), (1.0 - weight, dice.between(1.0, 2.0))];
            json!({"scenarios": scenarios.map(|(weight, factor)| {
                json!({"weight": weight, "volatility": factor * volatility / (1.0 + shift), "displacement": shift * spot})
            })})
        }
        "heston" => json!({
            "v0": variance * dice.size(0.6, 1.6), "kappa": dice.size(0.5, 5.0), "theta": variance,
            "sigma": volatility * dice.size(0.7, 3.5), "rho": rho,
        }),
        "merton" => json!({
            "volatility": 0.8 * volatility, "intensity": dice.size(0.1, 2.0),
            "jump_mean": rho * volatility, "jump_volatility": volatility * dice.between(0.2, 0.8),
        }),
        "variance_gamma" => {
            json!({"sigma": 0.9 * volatility, "nu": dice.size(0.05, 0.6), "theta": rho * volatility})
        }
        "svi" => json!({"slices": times.map(|time| {
            let [a, b, m, sigma] = svi(time);
            json!({"expiry": time, "a": a, "b": b, "rho": rho, "m": m, "sigma": sigma})
        })}),
        "surface" => json!({"slices": times.map(|time| {
            let [a, b, m, sigma] = svi(time);
            let ks = [-2.0, -1.0, -0.4, 0.0, 0.5, 1.2, 2.0].map(|away| away * volatility * time.sqrt());
            let volatilities = ks.map(|k| ((a + b * (rho * (k - m) + (k - m).hypot(sigma))) / time).sqrt());
            json!({"expiry": time, "strikes": ks.map(|k| spot * k.exp()), "volatilities": volatilities})
        })}),
        "sabr" => {
            let beta = dice.between(0.3, 1.0);
            let nu = dice.between(0.1, 0.6) / expiry.sqrt().max(0.5);
            json!({"alpha": volatility * spot.powf(1.0 - beta), "beta": beta, "rho": 0.7 * rho, "nu": nu})
        }
        "perturbed" => {
            json!({"sigma": volatility, "skew": -0.2 * rho * volatility.powi(3) * expiry.sqrt()})
        }
        "fx_surface" => json!({"delta": "forward", "slices": times.map(|time| {
            json!({"expiry": time, "atm": volatility, "rr25": 0.2 * rho * volatility, "bf25": 0.04 * eta * volatility})
        })}),
        "local_volatility" => {
            let away = [-3.0, -1.5, -0.5, 0.2, 1.0, 2.5];
            let row = |_| {
                away.map(|away| volatility * (0.25 * rho * away + dice.between(-0.1, 0.1)).exp())
            };
            json!({"times": times, "spots": away.map(|away| spot * (away * volatility * expiry.sqrt()).exp()), "volatilities": times.map(row)})
        }
        other => panic!("no {other} is drawn here"),
    };
    and(&json!({"type": kind}), fields)
}

/// What the parts of one request share. Spots are near 100.
#[derive(Clone, Copy)]
pub struct Scene {
    pub rate: f64,
    pub expiry: f64,
    pub volatility: f64,
}

impl Scene {
    /// From a week to `longest` years, and never wilder than one deviation of the logarithm.
    pub fn new(dice: &mut Dice, longest: f64) -> Self {
        let expiry = dice.size(0.02, longest);
        let volatility = dice.size(0.08, 0.6).min(expiry.sqrt().recip());
        Self { rate: dice.between(-0.01, 0.06), expiry, volatility }
    }

    pub fn deviation(self) -> f64 {
        self.volatility * self.expiry.sqrt()
    }

    pub fn asset(self, dice: &mut Dice, types: &[&str]) -> Value {
        let volatility = self.volatility * dice.size(0.7, 1.3);
        let model = model(dice, types, 100.0, volatility, self.expiry);
        json!({"spot": 100.0, "dividend_yield": dice.between(0.0, 0.04), "model": model})
    }

    /// A price between so many deviations from the spot.
    pub fn level(self, dice: &mut Dice, low: f64, high: f64) -> f64 {
        100.0 * (dice.between(low, high) * self.volatility * self.expiry.sqrt()).exp()
    }

    /// One each of low, middle and high strike.
    pub fn options(self, dice: &mut Dice, kind: &str) -> [Value; 3] {
        [[-2.0, -0.5], [-0.5, 0.5], [0.5, 1.8]]
            .map(|[low, high]| trade(kind, dice.option(), self.level(dice, low, high), self.expiry))
    }

    pub fn vanilla(self, dice: &mut Dice, types: &[&str]) -> Value {
        let trades = [self.options(dice, "european"), self.options(dice, "digital")].concat();
        json!({"rate": self.rate, "asset": self.asset(dice, types), "trades": trades})
    }

    pub fn two_asset(self, dice: &mut Dice, types: &[&str]) -> Value {
        let assets = [(); 2].map(|()| self.asset(dice, types));
        let market =
            json!({"rate": self.rate, "assets": assets, "copula": dice.draw(inputs::copula())});
        let away = dice.between(-1.5, 1.5) * self.volatility / 0.2;
        and(&market, json!({"trades": every_payoff(&market, dice.option(), away, self.expiry)}))
    }

    /// `types` are the asset's, and then the exchange rate's.
    pub fn quanto(self, dice: &mut Dice, types: [&[&str]; 2], dependence: Value) -> Value {
        let volatility = dice.between(0.06, 0.18);
        let fx = json!({"spot": 1.3, "model": model(dice, types[1], 1.3, volatility, self.expiry)});
        json!({
            "asset_rate": self.rate, "payment_rate": dice.between(-0.005, 0.04), "asset": self.asset(dice, types[0]),
            "fx": fx, "dependence": dependence, "trades": self.options(dice, "european"),
        })
    }

    pub fn cms_spread(self, dice: &mut Dice, types: &[&str]) -> Value {
        let rates = [10, 2].map(|tenor| {
            let (forward, volatility) = (dice.between(0.02, 0.05), dice.between(0.12, 0.25));
            json!({"forward": forward, "tenor": tenor, "frequency": 2, "model": model(dice, types, forward, volatility, self.expiry)})
        });
        let money = number(&rates[0]["forward"]) - number(&rates[1]["forward"]);
        let trades = ["spread", "spread_digital"].map(|kind| {
            let strike = money + 0.004 * dice.between(-1.5, 1.5) * self.expiry.sqrt();
            and(&trade(kind, dice.option(), strike, self.expiry), json!({"payment_delay": 0.25}))
        });
        json!({"rate": self.rate, "swap_rates": rates, "copula": dice.draw(inputs::copula()), "trades": trades})
    }

    pub fn basket(self, dice: &mut Dice) -> Value {
        let (assets, distribution, correlation) = dice.draw((
            inputs::stocks(1..25),
            inputs::distribution(),
            inputs::basket_correlation(),
        ));
        let trades = Self { volatility: 0.15, ..self }.options(dice, "european");
        json!({"rate": self.rate, "assets": assets, "distribution": distribution, "correlation": correlation, "trades": trades})
    }

    /// A barrier option and a one-touch, on one barrier.
    pub fn barriers(self, dice: &mut Dice) -> [Value; 2] {
        let (direction, side) = dice.pick(&[("up", 1.0), ("down", -1.0)]);
        let level = 100.0 * (self.level(dice, 0.1, 2.0) / 100.0).powf(side);
        let barrier = json!({"expiry": self.expiry, "barrier": level, "direction": direction});
        let option = json!({"type": "barrier", "option": dice.option(), "strike": self.level(dice, -1.0, 1.0), "knock": dice.pick(&["in", "out"])});
        let touch =
            json!({"type": "one_touch", "payout": 10, "pay": dice.pick(&["touch", "expiry"])});
        [option, touch].map(|trade| and(&trade, barrier.clone()))
    }

    /// An American and a Bermudan.
    pub fn early_exercises(self, dice: &mut Dice) -> [Value; 2] {
        let count = dice.pick(&[2, 4, 12]);
        let times = (1..=count).map(|i| self.expiry * f64::from(i) / f64::from(count));
        [
            trade(
                "american",
                dice.pick(&["put", "put", "call"]),
                self.level(dice, -1.0, 1.0),
                self.expiry,
            ),
            json!({"type": "bermudan", "option": "put", "strike": self.level(dice, -1.0, 1.0), "exercise_times": Value::from_iter(times)}),
        ]
    }

    pub fn curve(self, dice: &mut Dice) -> Value {
        let rates = [(); 2].map(|()| self.rate + dice.between(-0.01, 0.01));
        json!({"times": [0.4 * self.expiry, 1.2 * self.expiry], "zero_rates": rates})
    }

    pub fn hull_white(self, dice: &mut Dice) -> Value {
        json!({"type": "hull_white", "mean_reversion": dice.size(0.02, 0.5), "volatility": dice.between(0.004, 0.02), "curve": self.rate})
    }

    /// A few stocks, and an index with about their smile, times `shrink`.
    pub fn index(self, dice: &mut Dice, types: &[&str], shrink: f64) -> Value {
        let (count, shrink) = (dice.draw(3..6), shrink * dice.between(0.96, 1.04));
        let stock = model(dice, types, 100.0, self.volatility, self.expiry);
        let assets = (0..count).map(|_| {
            json!({"spot": 100.0, "weight": 1.0 / f64::from(count), "dividend_yield": 0.01, "model": scaled(&stock, dice.between(0.95, 1.1))})
        });
        json!({
            "rate": self.rate, "assets": Value::from_iter(assets), "horizon": self.expiry,
            "target": {"type": "index", "model": scaled(&stock, shrink)}, "trades": self.options(dice, "european"),
        })
    }

    /// Two factors, fitted to a flat curve.
    pub fn rates(self, dice: &mut Dice, kind: &str) -> Value {
        let [a, b] = [dice.between(0.005, 0.015), dice.between(0.003, 0.012)];
        let cross = dice.between(-0.85, 0.3) * a * b;
        let matrix =
            |factor: f64| [[a * a, cross], [cross, b * b]].map(|row| row.map(|x| factor * x));
        let kappa = [dice.between(0.02, 0.2), dice.between(0.4, 1.5)];
        let factors =
            json!({"type": kind, "kappa": kappa, "theta": [0, 0], "y0": [0, 0], "phi": 0});
        let speed = dice.size(0.1, 1.0);
        let noise = match kind {
            "lgm" => json!({"covariance": matrix(1.0)}),
            _ => json!({
                "c": [[1, 0], [0, 1]], "b": [[-speed, 0], [0, -speed]], "omega": matrix(2.0 * speed), "x0": matrix(1.0),
                "gamma": [[0, 0], [0, 0]], "epsilon": dice.size(3e-4, 0.005), "rho": [dice.between(-0.6, 0.6), dice.between(-0.6, 0.6)],
            }),
        };
        let mut strike = || self.rate + 0.6 * a * dice.between(-2.0, 2.0) * self.expiry.sqrt();
        let strikes = [strike(), strike()];
        let trades = [
            json!({"type": dice.pick(&["caplet", "floorlet"]), "expiry": self.expiry, "accrual": 0.5, "strike": strikes[0]}),
            json!({"type": "swaption", "side": dice.pick(&["payer", "receiver"]), "expiry": self.expiry, "tenor": dice.pick(&[1, 2, 5, 10]), "frequency": 1, "strike": strikes[1]}),
        ];
        json!({"model": and(&factors, noise), "curve": self.rate, "trades": trades})
    }
}

/// A Black-Scholes or Heston model with its volatility multiplied.
fn scaled(model: &Value, factor: f64) -> Value {
    let mut model = model.clone();
    for (name, power) in [("volatility", 1), ("sigma", 1), ("v0", 2), ("theta", 2)] {
        if let Some(value) = model.get_mut(name) {
            *value = json!(number(value) * factor.powi(power));
        }
    }
    model
}

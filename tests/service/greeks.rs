//! A Greek is the derivative of the price that the same request gives.

use std::iter::zip;

use serde_json::{Value, json};

use crate::support::dice::Dice;
use crate::support::requests::{SMILES, Scene};
use crate::support::*;

/// The models that random requests do not draw.
fn other_models() -> [Value; 5] {
    let heston = json!({"v0": 0.05, "kappa": 1.5, "theta": 0.06, "sigma": 0.5, "rho": -0.6});
    [
        and(
            &heston,
            json!({"type": "bates", "intensity": 0.3, "jump_mean": -0.1, "jump_volatility": 0.15}),
        ),
        json!({"type": "kou", "volatility": 0.2, "intensity": 1, "p_up": 0.3, "eta_up": 12, "eta_down": 8}),
        json!({"type": "nig", "alpha": 12, "beta": -4, "delta": 0.5}),
        json!({"type": "meixner", "alpha": 0.4, "beta": -1.2, "delta": 0.5}),
        json!({"type": "cgmy", "c": 0.5, "g": 6, "m": 10, "y": 0.8, "volatility": 0.1}),
    ]
}

fn all_drawn() -> Vec<&'static str> {
    [&SMILES[..], &["black_scholes", "bachelier", "uvdd", "local_volatility"]].concat()
}

/// With two cash dividends before the expiry, which take a good part of a deviation.
fn paying(request: &Value, asset: &str, scene: Scene) -> Value {
    let amount =
        0.2 * scene.deviation() * number(request.pointer(&format!("{asset}/spot")).unwrap());
    let dividends =
        [0.23, 0.71].map(|share| json!({"time": share * scene.expiry, "amount": amount}));
    with(request, &format!("{asset}/dividends"), json!(dividends))
}

/// A request, and how near its Greeks must be to the differences of its prices.
struct Check<'a> {
    route: &'a str,
    request: Value,
    answer: Value,
    share: f64,
}

impl<'a> Check<'a> {
    fn new(route: &'a str, request: &Value, share: f64) -> Self {
        let answer = ask(route, &and(request, json!({"greeks": true})));
        // A grid that stays the same keeps its error the same.
        let grid = answer["method"].get("grid").map_or(json!({}), |grid| json!({"grid": grid}));
        Self { route, request: and(request, grid), answer, share }
    }

    fn prices(&self, input: &str, step: f64) -> Vec<f64> {
        let moved = number(self.request.pointer(input).unwrap()) + step;
        prices(&ask(self.route, &with(&self.request, input, json!(moved))))
            .into_iter()
            .map(|(price, _)| price)
            .collect()
    }

    /// `greeks` are the first derivative by an input, and perhaps the second. Differences over `step` and
    /// over twice that are extrapolated.
    #[track_caller]
    fn by(&self, input: &str, step: f64, greeks: &[&str]) -> &Self {
        let reach = 30.0 * step;
        let step = if self.is_smooth() { 0.1 * step } else { step };
        let moved = [-2.0, -1.0, 0.0, 1.0, 2.0].map(|steps| self.prices(input, steps * step));
        let stencils = [[1.0, -8.0, 0.0, 8.0, -1.0], [-1.0, 16.0, -30.0, 16.0, -1.0]];
        for ((greek, stencil), order) in greeks.iter().zip(stencils).zip(1..) {
            for (place, result) in items(&self.answer["results"]).iter().enumerate() {
                let sum: f64 =
                    stencil.iter().zip(&moved).map(|(weight, prices)| weight * prices[place]).sum();
                let expected = sum / (12.0 * step.powi(order));
                let [found, noise] = ["greeks", "greek_errors"]
                    .map(|part| result.pointer(&format!("/{part}/{greek}")).map(number));
                // One near zero is judged against what a tenth of the price would give over a deviation.
                let typical = 0.1 * moved[2][place].abs() / reach.powi(order);
                let tolerance =
                    self.share * expected.abs().max(typical) + 4.0 * noise.unwrap_or(0.0);
                let found = found.unwrap();
                assert!(
                    (found - expected).abs() <= tolerance || self.is_doubted(place),
                    "{greek} of trade {place} is {found}, and prices give {expected}: {}",
                    self.request
                );
            }
        }
        self
    }

    /// Prices with no grid and no paths bear a short step, which a sharp peak in the density needs.
    fn is_smooth(&self) -> bool {
        self.share <= 1e-3 && !self.request.to_string().contains("local_volatility")
    }

    fn is_doubted(&self, place: usize) -> bool {
        let pointer = json!(format!("/trades/{place}"));
        let doubts = |warning: &Value| {
            warning["code"] == "greeks_uncertain" && items(&warning["pointers"]).contains(&pointer)
        };
        self.route != "price/local-correlation"
            && items(&self.answer["warnings"]).iter().any(doubts)
    }

    /// Its delta and gamma, and its vega if one field is its volatility.
    #[track_caller]
    fn of_asset(&self, asset: &str, place: &str, deviation: f64) -> &Self {
        let own = self.request.pointer(asset).unwrap();
        let [delta, gamma, vega] =
            ["delta", "gamma", "vega"].map(|greek| format!("{greek}{place}"));
        let level = if own["spot"].is_null() { "forward" } else { "spot" };
        self.by(
            &format!("{asset}/{level}"),
            0.03 * deviation * number(&own[level]),
            &[&delta, &gamma],
        );
        let volatility = ["/volatility", "/model/volatility"]
            .into_iter()
            .find(|field| own.pointer(field).is_some());
        match volatility.filter(|_| own["model"]["type"] != "cgmy") {
            Some(field) => self.by(
                &format!("{asset}{field}"),
                0.02 * number(own.pointer(field).unwrap()),
                &[&vega],
            ),
            None => self,
        }
    }

    #[track_caller]
    fn of_rate(&self, rate: &str, greek: &str, scene: Scene) -> &Self {
        self.by(rate, 0.02 * scene.deviation() / scene.expiry.max(1.0), &[greek])
    }
}

fn scene(dice: &mut Dice) -> Scene {
    Scene {
        rate: dice.between(0.0, 0.05),
        expiry: dice.size(0.5, 3.0),
        volatility: dice.between(0.15, 0.35),
    }
}

#[test]
fn of_vanillas_under_every_model_at_any_expiry() {
    let dice = &mut Dice::new();
    let (drawn, others) = (
        all_drawn().into_iter().map(|kind| (kind, None)),
        other_models().map(|model| ("heston", Some(model))),
    );
    for (kind, model) in drawn.chain(others) {
        let scene = scene(dice);
        let mut request = scene.vanilla(dice, &[kind]);
        model.into_iter().for_each(|model| request["asset"]["model"] = model);
        // Before the slices of a surface, between them, and beyond them.
        for (trade, share) in
            request["trades"].as_array_mut().unwrap().iter_mut().zip([0.8, 1.0, 2.0, 2.0, 0.3, 0.8])
        {
            trade["expiry"] = (share * scene.expiry).into();
        }
        // Another spot fits a surface again, which moves it a little between its quotes. A digital feels that.
        let digitals = if kind.ends_with("surface") { 1e-2 } else { 1e-3 };
        for (trades, share) in zip(items(&request["trades"]).chunks(3), [1e-3, digitals]) {
            let request = with(&request, "/trades", json!(trades));
            for request in [paying(&request, "/asset", scene), request] {
                Check::new("price/vanilla", &request, share)
                    .of_asset("/asset", "", scene.deviation())
                    .of_rate("/rate", "rho", scene);
            }
        }
    }
}

#[test]
fn of_options_on_two_assets() {
    let dice = &mut Dice::new();
    for kind in all_drawn() {
        let scene = scene(dice);
        let trades = [
            trade("spread", "call", 5.0, 0.9 * scene.expiry),
            and(
                &trade("worst_of", "put", 1.0, 1.7 * scene.expiry),
                json!({"initial_levels": [100, 100]}),
            ),
        ];
        let assets = [kind, "black_scholes"].map(|kind| scene.asset(dice, &[kind]));
        let request = json!({"rate": scene.rate, "assets": assets, "copula": {"type": "gaussian", "rho": 0.4}, "trades": trades});
        Check::new("price/two-asset", &paying(&request, "/assets/0", scene), 1e-3)
            .of_asset("/assets/0", "/0", scene.deviation())
            .of_rate("/rate", "rho", scene)
            .by("/copula/rho", 0.02, &["correlation"]);
    }
}

#[test]
fn of_quantos() {
    let dice = &mut Dice::new();
    for (dependence, asset, fx) in [
        ("gaussian", "heston", "fx_surface"),
        ("gaussian", "surface", "surface"),
        ("practitioner", "surface", "black_scholes"),
        ("local_volatility", "svi", "black_scholes"),
    ] {
        let scene = scene(dice);
        let mut request =
            scene.quanto(dice, [&[asset], &[fx]], json!({"type": dependence, "rho": -0.4}));
        request["trades"] = json!([trade("european", "call", 100.0, 0.9 * scene.expiry)]);
        Check::new("price/quanto", &paying(&request, "/asset", scene), 1e-3)
            .of_asset("/asset", "/0", scene.deviation())
            .of_rate("/asset_rate", "asset_rho", scene)
            .of_rate("/payment_rate", "payment_rho", scene)
            .by("/dependence/rho", 0.02, &["correlation"]);
    }
}

#[test]
fn of_cms_spreads_baskets_and_rates() {
    let dice = &mut Dice::new();
    for kind in ["black_scholes", "sabr", "surface"] {
        let scene = scene(dice);
        Check::new("price/cms-spread", &scene.cms_spread(dice, &[kind]), 1e-3)
            .of_asset("/swap_rates/0", "/0", 0.2 * scene.expiry.sqrt())
            .of_rate("/rate", "rho", scene);
        Check::new("price/basket", &paying(&scene.basket(dice), "/assets/0", scene), 1e-2)
            .of_asset("/assets/0", "/0", scene.deviation())
            .of_rate("/rate", "rho", scene);
    }
    for kind in ["lgm", "wishart"] {
        Check::new("price/rates", &scene(dice).rates(dice, kind), 1e-3).by(
            "/curve",
            2e-4,
            &["rho"],
        );
    }
}

#[test]
fn of_barriers_and_early_exercise() {
    let dice = &mut Dice::new();
    for (kind, has_short_rate) in
        [("black_scholes", false), ("heston", false), ("black_scholes", true)]
    {
        let scene = scene(dice);
        let knock_out = json!({"type": "barrier", "option": "call", "strike": 100, "expiry": scene.expiry, "barrier": scene.level(dice, -1.5, -1.0), "direction": "down", "knock": "out"});
        let trades = [
            &scene.early_exercises(dice)[..],
            &[knock_out, trade("european", "put", 100.0, scene.expiry)],
        ]
        .concat();
        let mut request = json!({"asset": scene.asset(dice, &[kind]), "trades": trades});
        let (field, rate, value) = match has_short_rate {
            true => ("short_rate", "/short_rate/curve", scene.hull_white(dice)),
            false => ("rate", "/rate", scene.rate.into()),
        };
        request[field] = value;
        Check::new("price/path-dependent", &paying(&request, "/asset", scene), 1e-2)
            .of_asset("/asset", "", 2.0 * scene.deviation())
            .of_rate(rate, "rho", scene);
    }
}

/// Delta and gamma hold the local volatilities, which for flat smiles is the same as holding the smiles.
#[test]
fn of_a_local_correlation_with_dividends_or_quoted_forwards() {
    let scene = Scene { rate: 0.03, expiry: 1.0, volatility: 0.3 };
    let stock = and(&lognormal(100.0, 0.3), json!({"weight": 1}));
    let quoted = and(&stock, json!({"spot": null, "forward": 90}));
    let request = json!({
        "rate": scene.rate, "assets": [stock, quoted], "horizon": 1, "family": {"type": "constant", "rho": 0.4}, "paths": 40_000,
        "target": {"type": "index", "model": {"type": "black_scholes", "volatility": 0.25}},
        "trades": [and(&trade("worst_of", "put", 1.0, 1.0), json!({"initial_levels": [100, 100]}))],
    });
    Check::new("price/local-correlation", &paying(&request, "/assets/0", scene), 0.02)
        .by("/assets/0/spot", 2.0, &["delta/0", "gamma/0"])
        .by("/assets/1/forward", 2.0, &["delta/1"])
        .of_rate("/rate", "rho", scene);
}

#[test]
fn theta_is_the_derivative_by_a_shorter_life_on_every_route() {
    for (route, name, share) in [
        ("price/vanilla", "heston", 1e-3),
        ("price/two-asset", "spread", 1e-3),
        ("price/quanto", "gold-in-euros", 1e-3),
        ("price/cms-spread", "10y-2y", 1e-3),
        ("price/basket", "variance-gamma", 2e-2),
        ("price/path-dependent", "heston", 1e-2),
        ("price/rates", "wishart", 1e-3),
    ] {
        let request = example(&format!("{route}/{name}"));
        let request =
            with(&request, "/trades", json!([and(&request["trades"][0], json!({"expiry": 0.9}))]));
        let check = Check::new(route, &request, share);
        let [later, sooner] = [0.01, -0.01].map(|step| check.prices("/trades/0/expiry", step)[0]);
        let slope = (sooner - later) / 0.02;
        assert_near(
            number(&check.answer["results"][0]["greeks"]["theta"]),
            slope,
            check.share * slope.abs(),
        );
    }
}

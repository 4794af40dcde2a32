//! Identities that two-asset prices must meet within their reported errors, on random markets.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::inputs::{
    copula, every_payoff, expiry, fourier_model, log_uniform, two_asset_market,
};
use crate::support::*;

fn price(market: &Value, trades: Value) -> Vec<(f64, f64)> {
    let answer = ask("price/two-asset", &with(market, "/trades", trades));
    assert_eq!(warnings(&answer), [""; 0], "{market}");
    prices(&answer)
}

fn price_alone(market: &Value, asset: usize, trade: Value) -> (f64, f64) {
    prices(&ask(
        "price/vanilla",
        &json!({"rate": market["rate"], "asset": market["assets"][asset], "trades": [trade]}),
    ))[0]
}

/// Asserts that prices with these weights add up to zero, within the sum of their errors.
#[track_caller]
fn assert_balanced(terms: &[(f64, (f64, f64))]) {
    let total: f64 = terms.iter().map(|(weight, (price, _))| weight * price).sum();
    assert_near(total, 0.0, terms.iter().map(|(weight, (_, error))| weight.abs() * error).sum());
}

/// A number that the test computes itself, good to its rounding.
fn known(value: f64) -> (f64, f64) {
    (value, 4.0 * f64::EPSILON * value.abs())
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn puts_and_calls_keep_parity(market in two_asset_market(), away in -3.0..3.0, expiry in expiry()) {
        let trades = every_payoff(&market, "call", away, expiry);
        let (calls, puts) = (price(&market, trades.clone()), price(&market, every_payoff(&market, "put", away, expiry)));
        let discount = known((-number(&market["rate"]) * expiry).exp());
        let [a, b] = [0, 1].map(|i| {
            let asset = &market["assets"][i];
            known(number(&asset["spot"]) * (-number(&asset["dividend_yield"]) * expiry).exp())
        });
        for (i, weights) in [[1.0, -1.0], [0.3, 0.9]].into_iter().enumerate() {
            assert_balanced(&[(-1.0, calls[i]), (1.0, puts[i]), (weights[0], a), (weights[1], b), (-number(&trades[i]["strike"]), discount)]);
        }
        assert_balanced(&[(1.0, calls[5]), (1.0, puts[5]), (-1.0, discount)]);
    }

    #[test]
    fn the_best_and_the_worst_together_are_the_two_vanillas(market in two_asset_market(), strike in 0.5..1.6, expiry in expiry()) {
        for option in ["call", "put"] {
            let both = price(&market, json!([trade("best_of", option, strike, expiry), trade("worst_of", option, strike, expiry)]));
            let [a, b] = [0, 1].map(|i| {
                let spot = number(&market["assets"][i]["spot"]);
                (-1.0 / spot, price_alone(&market, i, trade("european", option, strike * spot, expiry)))
            });
            assert_balanced(&[(1.0, both[0]), (1.0, both[1]), a, b]);
        }
    }

    #[test]
    fn no_copula_prices_outside_the_frechet_bounds(market in two_asset_market(), away in -3.0..3.0, expiry in expiry()) {
        let trades = every_payoff(&market, if away > 0.0 { "call" } else { "put" }, away, expiry);
        let own = price(&market, trades.clone());
        let [low, high] = ["countermonotone", "comonotone"].map(|kind| price(&with(&market, "/copula", json!({"type": kind})), trades.clone()));
        // All but the spread digital, which the bounds do not bound.
        for i in 0..5 {
            let (middle, reach) = (0.5 * (low[i].0 + high[i].0), 0.5 * (low[i].0 - high[i].0).abs());
            assert_near(own[i].0, middle, reach + own[i].1 + low[i].1.max(high[i].1));
        }
    }

    #[test]
    fn calls_fall_and_puts_rise_with_the_strike(market in two_asset_market(), away in -3.0..3.0, step in log_uniform(1e-9, 1.0), expiry in expiry()) {
        for (option, sign) in [("call", 1.0), ("put", -1.0)] {
            let [low, high] = [away, away + step].map(|away| price(&market, every_payoff(&market, option, away, expiry)));
            for (low, high) in low.into_iter().zip(high) {
                prop_assert!(sign * (low.0 - high.0) >= -low.1 - high.1, "{low:?} {high:?}");
            }
        }
    }

    #[test]
    fn any_tolerance_covers_a_much_finer_run(market in two_asset_market(), away in -3.0..3.0, expiry in expiry(), tolerance in log_uniform(1e-11, 1e-4)) {
        let request = with(&market, "/trades", every_payoff(&market, "call", away, expiry));
        let [coarse, fine] = [tolerance, 1e-20].map(|tolerance| {
            prices(&ask("price/two-asset", &with(&request, "/method", json!({"type": "quadrature", "tolerance": tolerance}))))
        });
        for (coarse, fine) in coarse.into_iter().zip(fine) {
            assert_balanced(&[(1.0, coarse), (-1.0, fine)]);
        }
    }

    #[test]
    fn margrabes_formula_is_within_the_error(
        volatilities in [log_uniform(1e-3, 1.5), log_uniform(1e-3, 1.5)], spot in 50.0..200.0, rho in -1.0..1.0f64, expiry in expiry(),
    ) {
        let ([a, b], rho) = (volatilities, (1.05 * rho).clamp(-1.0, 1.0));
        let market = json!({"rate": 0.03, "assets": [lognormal(spot, a), lognormal(100.0, b)], "copula": {"type": "gaussian", "rho": rho}});
        let deviation = (((a - b).powi(2) + 2.0 * (1.0 - rho) * a * b) * expiry).sqrt();
        let d = f64::ln(spot / 100.0) / deviation + 0.5 * deviation;
        let found = price(&market, json!([trade("spread", "call", 0.0, expiry)]))[0];
        assert_balanced(&[(1.0, found), (-spot, known(normal_cdf(d))), (100.0, known(normal_cdf(d - deviation)))]);
    }

    /// On standard normal assets, a double digital put is the copula at the strikes' probabilities.
    #[test]
    fn every_copula_meets_the_axioms(copula in copula(), corner in [-3.0..3.0, -3.0..3.0], sides in [1e-3..2.0, 1e-3..2.0]) {
        let normal = json!({"spot": 0, "model": {"type": "bachelier", "volatility": 1}});
        let market = json!({"rate": 0, "assets": [normal, normal], "copula": copula});
        let at = |x: f64, y: f64| price(&market, json!([{"type": "double_digital", "option": "put", "strikes": [x, y], "expiry": 1}]))[0];
        let ([x, y], [right, top]) = (corner, [corner[0] + sides[0], corner[1] + sides[1]]);
        assert_balanced(&[(1.0, at(x, 50.0)), (-1.0, known(normal_cdf(x)))]);
        assert_balanced(&[(1.0, at(50.0, y)), (-1.0, known(normal_cdf(y)))]);
        assert_balanced(&[(1.0, at(x, -50.0)), (1.0, at(-50.0, y))]);
        let corners = [at(right, top), at(x, y), at(x, top), at(right, y)];
        let volume = corners[0].0 + corners[1].0 - corners[2].0 - corners[3].0;
        prop_assert!(volume >= -corners.iter().map(|corner| corner.1).sum::<f64>());
    }
}

#[test]
fn the_step_of_a_frechet_bound_is_within_the_error_wherever_it_falls() {
    let normal = json!({"spot": 0, "model": {"type": "bachelier", "volatility": 1}});
    let market = json!({"rate": 0, "assets": [normal, normal], "copula": {"type": "comonotone"}});
    let strikes = Vec::from_iter((0..2000).map(|i| 3.0 * f64::from(i).sin()));
    let digital = |y: &f64| json!({"type": "double_digital", "option": "put", "strikes": [50, y], "expiry": 1});
    for (found, &y) in
        price(&market, strikes.iter().map(digital).collect()).into_iter().zip(&strikes)
    {
        assert_balanced(&[(1.0, found), (-1.0, known(normal_cdf(y)))]);
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_long_chain_agrees_with_its_trades_priced_alone(market in two_asset_market(), payoff in 0..6usize, expiry in expiry()) {
        let trades: Vec<Value> = (0..400).map(|i| every_payoff(&market, "call", f64::from(i) / 80.0 - 2.5, expiry)[payoff].take()).collect();
        for (trade, together) in trades.iter().zip(price(&market, json!(trades))).step_by(13) {
            assert_balanced(&[(1.0, together), (-1.0, price(&market, json!([trade]))[0])]);
        }
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    /// The best and the worst add up to the two vanillas, which come by another way than the table.
    #[test]
    fn a_tabulated_marginal_reprices_its_forward_and_both_tails(model in fourier_model(), expiry in expiry(), away in -4.0..4.0) {
        let strike = f64::exp(0.2 * away * expiry.sqrt().min(2.0));
        let assets = [json!({"spot": 1.0, "model": model}), lognormal(1.0, 0.3)];
        let trades = [0.0, strike].map(|strike| ["best_of", "worst_of"].map(|kind| trade(kind, "call", strike, expiry)));
        let request = json!({"rate": 0.02, "assets": assets, "copula": {"type": "frank", "theta": 4}, "trades": trades.as_flattened()});
        let together = prices(&ask("price/two-asset", &request));
        let [first, second] = assets.map(|asset| {
            let trades = [0.0, strike].map(|strike| trade("european", "call", strike, expiry));
            prices(&ask("price/vanilla", &json!({"rate": 0.02, "asset": asset, "trades": trades})))
        });
        for i in 0..2 {
            let [best, worst, first, second] = [together[2 * i], together[2 * i + 1], first[i], second[i]];
            assert_near(best.0 + worst.0, first.0 + second.0, best.1 + worst.1 + first.1 + second.1);
            // Where the price has barely a mean, its tail is too long to hold, and the error says so.
            let tame = model.get("v0").is_none() || number(&model["rho"]) < 0.0;
            prop_assert!(best.1 < 1e-7 || !tame, "{:e}", best.1);
        }
    }
}

use std::sync::Arc;

use super::RiskFactor;
use crate::base::Pointer;
use crate::market::MarketData;
use crate::models::{Asset, Process};
use crate::quotes::{Curve, Forwards};

/// Two assets under one rate. The first pays 3 in cash after half a year.
fn market(spot: f64, rate: f64, dividend_yield: f64, volatility: f64) -> MarketData {
    let before = spot * (0.5 * (rate - dividend_yield)).exp();
    let paid = Curve::flat(dividend_yield).with_drop(0.5, -(1.0 - 3.0 / before).ln());
    let asset = |spot, paid, volatility| {
        let forwards = Forwards::new(spot, Curve::flat(rate), paid);
        Asset::new(forwards, Process::lognormal(volatility).model(), Pointer::default())
    };
    MarketData::of_assets(vec![asset(spot, paid, volatility), asset(50.0, Curve::flat(0.0), 0.3)])
}

#[test]
fn a_shifted_market_is_the_one_that_the_changed_inputs_give() {
    let today = market(100.0, 0.03, 0.01, 0.2);
    for (shift, expected) in [
        (RiskFactor::Spot(0).by(7.0), market(107.0, 0.03, 0.01, 0.2)),
        (RiskFactor::Rate(0).by(0.02), market(100.0, 0.05, 0.01, 0.2)),
        (RiskFactor::ZeroRate { currency: 0, node: 0 }.by(0.02), market(100.0, 0.05, 0.01, 0.2)),
        (RiskFactor::Carry(0).by(0.02), market(100.0, 0.03, -0.01, 0.2)),
        (RiskFactor::Volatility(0).by(0.1), market(100.0, 0.03, 0.01, 0.3)),
        (RiskFactor::InitialVariance(0).by(0.05), market(100.0, 0.03, 0.01, 0.3)),
    ] {
        let shifted = today.shifted(&[shift]).unwrap();
        for (found, expected) in shifted.assets.iter().zip(&*expected.assets) {
            let [found, expected] = [found, expected].map(|asset| {
                let at_expiry = asset.forwards.at_expiry(2.0);
                [at_expiry.forward, at_expiry.discount, asset.model.volatility_level()]
            });
            assert!((0..3).all(|i| (found[i] / expected[i] - 1.0).abs() < 1e-14), "{shift:?}");
        }
    }
}

#[test]
fn a_shift_of_what_the_market_lacks_is_refused() {
    let today = market(100.0, 0.03, 0.01, 0.2);
    for factor in [
        RiskFactor::Correlation,
        RiskFactor::ZeroRate { currency: 0, node: 1 },
        RiskFactor::RateVolatility(0),
    ] {
        assert!(today.shifted(&[factor.by(1.5)]).is_err(), "{factor:?}");
    }
}

#[test]
fn a_shifted_market_shares_what_did_not_move() {
    let today = market(100.0, 0.03, 0.01, 0.2);
    let shifted =
        today.shifted(&[RiskFactor::Spot(0).by(1.0), RiskFactor::Correlation.by(0.4)]).unwrap();
    assert!(Arc::ptr_eq(&today.assets[1], &shifted.assets[1]));
    assert!(Arc::ptr_eq(&today.assets[0].model, &shifted.assets[0].model));
    assert_eq!((today.assets[0].forwards.spot(), today.correlation().unwrap()), (100.0, 0.0));
    assert_eq!(shifted.correlation().unwrap(), 0.4);
}

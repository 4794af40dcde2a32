use serde_json::{Value, json};

use super::instructed;
use crate::support::*;
use crate::wire::{cause, cured, load};

const PRICE: &str = "price/path-dependent";

/// A forward on an asset worth 1, struck at 1, is worth 1 less the discount factor.
fn forward(expiry: f64) -> Value {
    let trade = json!({"type": "forward", "strike": 1, "expiry": expiry});
    json!({"valuation_date": "2026-03-04", "asset": lognormal(1.0, 0.2), "trades": [trade]})
}

#[test]
fn every_layout_of_a_curve_gives_its_nodes_in_order() {
    let zeros = json!({"times": ["1D", "6M", "10Y"], "zero_rates": [0.02, 0.025, 0.03]});
    for file in [
        ",Rate\n10Y,3\n6M,2.5\nO/N,2\n",
        "Date,Tenor,Zero\n2026-03-03,6M,9%\n2026-03-04,ON,2%\n2026-03-04,6M,2.5%\n2026-03-04,10Y,3%\n2026-03-03,ON,9%\n",
        "Tenor,End date,Zero rate (bp)\n10 years,2036-03-04,300\n1 day,2026-03-05,200\n6 months,2026-09-04,250\n",
        "Term,Unit,Zero\n1,DAY,2%\n6,MO,2.5%\n10,YR,3%\n",
        "Spot rates\nName,R1D,R6M,R10,1D Change\nUSD,2,2.5,3,0.1\n",
        "Tenor,ON,6M,10Y\nZero rate (%),2,2.5,3\n",
        "Zero coupon yields\nDate;ON;6M;5Y;10Y\n04.03.2026;2,0;2,5;;3,0\n03.03.2026;9,0;9,0;9,0;9,0\n",
    ] {
        assert_eq!(load(PRICE, &forward(1.0), "rate", file).0["rate"], zeros, "{file}");
    }
}

#[test]
fn dated_yields_are_par_yields_unless_the_request_says_how_they_compound() {
    let file = "Date,6 Mo,1 Yr\n03/13/2026,5,5\n03/04/2026,4,4\n";
    let (_, answer) = load(PRICE, &forward(1.0), "rate", file);
    assert_near(prices(&answer)[0].0, 1.0 - 1.02_f64.powi(-2), 1e-14);
    assert!(warnings(&answer).contains(&"curve_assumed"));
    let request = instructed(&forward(1.0), "rate", json!({"defaults": {"compounding": "annual"}}));
    assert_near(prices(&load(PRICE, &request, "rate", file).1)[0].0, 1.0 - 1.0 / 1.04, 1e-14);

    let later = with(&forward(1.0), "/valuation_date", json!("2026-03-05"));
    assert!(cause(PRICE, &later, "rate", file).contains("no row for the valuation date"));
}

#[test]
fn each_compounding_gives_its_textbook_discount_factor() {
    for (compounding, discount) in [
        ("continuous", (-0.1_f64).exp()),
        ("annual", 1.05_f64.powi(-2)),
        ("semiannual", 1.025_f64.powi(-4)),
        ("simple", 1.0 / 1.1),
    ] {
        let rate = json!({"times": [2], "zero_rates": [0.05], "compounding": compounding});
        assert_near(
            prices(&ask(PRICE, &and(&forward(2.0), json!({"rate": rate}))))[0].0,
            1.0 - discount,
            1e-14,
        );
    }
    let rate = json!({"times": [2], "discount_factors": [0.9], "compounding": "annual"});
    assert_eq!(pointers(PRICE, &and(&forward(2.0), json!({"rate": rate}))), ["/rate/compounding"]);
}

#[test]
fn cds_spreads_may_lie_across_and_bring_their_recovery() {
    let (route, request) = ("calibrate/credit", json!({"rate": 0.03}));
    let spreads = json!([{"tenor": "1Y", "spread": 0.008}, {"tenor": "5Y", "spread": 0.015}]);
    let two_names = "Ticker,Recovery,Spread5y,Spread1y\nACME,40%,1.5%,0.8%\nBOLT,25%,3%,2%\n";
    for (request, file) in [
        (&request, "Name,1Y,5Y,Recovery\nAcme,80,150,0.4\n"),
        (&request, "Tenor,Bid,Ask,Recovery\n1Y,75,85,0.4\n5Y,140,160,0.4\n"),
        (&request, "Tenor,Par Spread,Recovery Rate\n5Y,150,40\n1Y,80,40\n"),
        (&cured(route, &request, "cds", two_names), two_names),
    ] {
        let (filled, _) = load(route, request, "cds", file);
        assert_eq!([&filled["cds"], &filled["recovery"]], [&spreads, &json!(0.4)], "{file}");
    }
}

#[test]
fn fx_quotes_may_lie_either_way_in_percent() {
    let request = json!({"spot": 1.1, "rate": 0.03, "family": "black_scholes"});
    let slices = json!([
        {"expiry": "1W", "atm": 0.07, "rr25": -0.004, "bf25": 0.002},
        {"expiry": "1Y", "atm": 0.08, "rr25": -0.006, "bf25": 0.003},
    ]);
    for file in [
        "Tenor,ATM Vol,RR 25D,25 Delta Fly\n1Y,8,-0.6,0.3\nSW,7,-0.4,0.2\n",
        ",1W,1Y\nATM,7,8\n25D Risk Reversal,-0.4,-0.6\n25D Butterfly,0.2,0.3\n",
    ] {
        assert_eq!(
            load("calibrate/smile", &request, "slices", file).0["fx_quotes"]["slices"],
            slices
        );
    }
}

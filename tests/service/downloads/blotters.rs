use serde_json::{Value, json};

use crate::support::*;
use crate::wire::{cause, cured, load};

fn netting_set() -> Value {
    let asset = |name| and(&lognormal(100.0, 0.2), json!({"name": name}));
    json!({
        "valuation_date": "2026-03-02",
        "rate": 0.03,
        "assets": [asset("AA"), asset("BB"), asset("0700")],
        "trades": [{"type": "forward", "asset": "AA", "strike": 100, "expiry": 1}],
        "counterparty": {"recovery": 0.4, "hazard": 0.02},
        "simulation": {"paths": 1000, "dates": 2},
    })
}

fn swaps() -> Value {
    let short_rate =
        json!({"type": "hull_white", "mean_reversion": 0.05, "volatility": 0.01, "curve": 0.03});
    and(&netting_set(), json!({"short_rate": short_rate, "rate": null, "assets": null}))
}

#[test]
fn a_matrix_follows_its_labels_from_either_triangle() {
    let matrix = json!([[1.0, 0.9, 0.1], [0.9, 1.0, 0.2], [0.1, 0.2, 1.0]]);
    for file in [
        ",700,BB,AA\n700,1,0.2,0.1\nBB,,1,0.9\nAA,,,1\n",
        "bb,1\naa,0.9,1\n0700,0.2,0.1,1\n",
        "BB,AA,0700\nBB,100,90,20\nAA,90,100,10\n0700,20,10,100\n",
        "x,BB,AA,0700\nAA,0.9,1,0.1\n0700,0.2,0.1,1\nBB,1,0.9,0.2\n",
        ",ZZ,AA,BB,0700\nZZ,1\nAA,0,1\nBB,0,0.9,1\n0700,0,0.1,0.2,1\n",
        "0700,BB,AA,name,sector\n0.1,0.9,1,AA,Banks\n0.2,1,0.9,BB,Oil\n1,0.2,0.1,0700,Games\n",
        "1,0.9,0.1\n,1,0.2\n,,1\n",
    ] {
        let (filled, answer) = load("cva", &netting_set(), "correlation", file);
        assert_eq!(filled["correlation"], matrix, "{file}");
        assert!(!warnings(&answer).contains(&"labels_unmatched"));
    }
    let partly = ",AA,CC,0700\nAA,1\nCC,0.9,1\n0700,0.1,0.2,1\n";
    assert!(cause("cva", &netting_set(), "correlation", partly).contains("not \"BB\""));
}

#[test]
fn a_desks_swap_is_the_swap_of_the_json() {
    let swap = json!({"type": "swap", "side": "receiver", "notional": 5e6, "fixed_rate": 0.0325, "start": "2026-08-31", "maturity": "2028-02-29", "frequency": 2.0});
    for file in [
        "Product,Pay/Rec,Notional (m),Coupon,Effective Date,Tenor,Pay Freq\nInterest Rate Swap,Rec Fixed,5,3.25,31-Aug-26,18M,Semi-Annual\n",
        "Notionals in millions\nFloating Leg,Notional,Rate,Value Date,Maturity,Freq\nPay,5,3.25%,2026-08-31,2028-02-29,6M\n",
        "Direction,Nominal,Fixed Rate (%),Float Spread (bp),Start,End Date,Fixed Freq,CCY\nPay Float,5mm,3.5,25,2026-08-31,2028-02-29,S,EUR\n",
    ] {
        assert_eq!(load("cva", &swaps(), "trades", file).0["trades"], json!([swap]), "{file}");
    }
}

#[test]
fn a_column_that_changes_a_trade_is_used() {
    let request = json!({"rate": 0.03, "asset": lognormal(100.0, 0.2)});
    let file = "Product,Style,C/P,Strike,Expiry,Position,Contracts,Multiplier\nOption,American,P,90,1Y,Short,3,100\n";
    let trade = json!({"type": "american", "option": "put", "strike": 90.0, "expiry": "1Y", "quantity": -300.0});
    assert_eq!(load("price/path-dependent", &request, "trades", file).0["trades"], json!([trade]));
    let (_, answer) = load(
        "price/vanilla",
        &request,
        "trades",
        "type,option,K,T,qty\neuropean,C,90,1,2\neuropean,C,90,1,\n",
    );
    assert_eq!(warnings(&answer), ["quantity_assumed"]);
}

#[test]
fn a_column_that_changes_a_trade_and_cannot_be_used_is_refused_by_name() {
    let request = json!({"rate": 0.03, "asset": lognormal(100.0, 0.2)});
    for (header, [first, second]) in [
        ("Side", ["Buy", "Sel"]),
        ("B/S", ["S", ""]),
        ("Quantity", ["5000", ""]),
        ("Notional", ["1e6", "1e6"]),
        ("Settlement", ["USD", "EUR"]),
        ("KO Barrier", ["", "120"]),
        ("Trade Ccy", ["USD", "EUR"]),
        ("Underlying", ["AA", "BB"]),
        ("Barrier Level", ["0", "120"]),
        ("Exercise Style", ["E", "A"]),
        ("Status", ["Live", "Cancelled"]),
    ] {
        let file = format!(
            "type,option,K,T,{header}\neuropean,C,90,1,{first}\neuropean,C,90,1,{second}\n"
        );
        assert!(cause("price/vanilla", &request, "trades", file).contains(header), "{header}");
    }
    for (header, [first, second]) in [
        ("Cpty Name", ["Alder", "Birch"]),
        ("Netting Set ID", ["1", "2"]),
        ("Day Count", ["30/360", "ACT/360"]),
        ("CP", ["Alder", "Birch"]),
        ("Index", ["SOFR", "SOFR + 50bp"]),
        ("Trade Date", ["2026-02-27", "2023-03-03"]),
        ("Cap", ["", "5%"]),
        ("Spread", ["0", "25"]),
    ] {
        let file = format!(
            "side,notional,rate,maturity,frequency,{header}\npay,1,3%,2,1,{first}\npay,1,3%,2,1,{second}\n"
        );
        assert!(cause("cva", &swaps(), "trades", file).contains(header), "{header}");
    }
    let file =
        "side,notional,rate,maturity,frequency,Client\npay,1,3%,2,1,Alder\nrec,1,3%,2,1,Birch\n";
    let (filled, _) = load("cva", &cured("cva", &swaps(), "trades", file), "trades", file);
    assert_eq!(items(&filled["trades"]).len(), 1);
}

#[test]
fn weights_in_percent_are_shares_of_value_or_refused() {
    let (route, request) = ("implied/correlation/index", json!({"index_volatility": 0.22}));
    // With shares of 0.6 and 0.4, the variance is 0.15² + 0.12² + 2ρ × 0.15 × 0.12.
    let expected = (0.22 * 0.22 - 0.0225 - 0.0144) / 0.036;
    for file in [
        "Name,Price,% Weight,Vol\nA,10,60,0.25\nB,500,40,0.3\n",
        "Name,Price,Weight,Vol\nA,10,60%,0.25\nB,500,40%,0.3\nTotal,,100%\n",
        "Name,Price,Weight,Vol\nA,10,60,0.25\nB,500,40,0.3\nSum,510,100,0.55\n",
        "Name,Price,Weight,Vol\nA,10,60,0.25\nTotal,500,40,0.3\n",
    ] {
        assert_near(
            number(&load(route, &request, "assets", file).1["correlation"]),
            expected,
            1e-13,
        );
    }
    let file = "Name,Price,Weight (%),Vol\nA,10,60,0.25\nB,500,40,0.3\n";
    assert!(
        cause("price/basket", &example("price/basket/variance-gamma"), "assets", file)
            .contains("Weight (%)")
    );
}

use serde_json::{Value, json};

use crate::support::books;
use crate::support::dice::Dice;
use crate::support::*;
use crate::wire::{cause, load};

const ROUTE: &str = "portfolio";

fn request() -> Value {
    json!({"valuation_date": "2027-03-10", "market": books::market(&mut Dice::new(), false), "simulation": {"paths": 1024}})
}

#[test]
fn each_form_of_a_term_sheet_is_the_same_note() {
    let observation = |time: &str, level: Option<f64>| json!({"time": time, "call_level": level, "coupon_barrier": 0.7});
    let note = json!({
        "type": "autocallable", "underlyings": ["A", "B"], "notional": 1e6, "coupon": 0.04, "memory": true, "put": {"barrier": 0.6, "monitoring": "daily"},
        "observations": [observation("2027-09-10", None), observation("2028-03-10", Some(1.0)), observation("2028-09-10", Some(0.95))],
    });
    let expected = prices(&ask(ROUTE, &with(&request(), "/trades", json!([note]))));
    for file in [
        "ID,Underlyings,Notional,Coupon,Memory,Knock-in barrier,Monitoring,Observation date,Autocall level,Coupon barrier\n\
         N,A;B,1m,4%,yes,60%,daily,2027-09-10,,70%\nN,,,4%,,,,2028-03-10,100%,70%\n,,,,,,,2028-09-10,95%,70%\n",
        "type,underlyings,notional,coupon,memory,put.barrier,put.monitoring,time,call_level,coupon_barrier\n\
         autocallable,A|B,1000000,0.04,true,0.6,daily,2027-09-10,,0.7\nautocallable,A|B,1000000,0.04,true,0.6,daily,2028-03-10,1,0.7\n\
         autocallable,A|B,1000000,0.04,true,0.6,daily,2028-09-10,0.95,0.7\n",
        "Product,Underlying,Notional,Maturity,Frequency,Call level (%),Step-down (%),First call,Coupon barrier,Coupon p.a.,Memory,Barrier,Monitoring\n\
         Phoenix,\"A, B\",1m,2028-09-10,6M,100,5,2028-03-10,70,8,Y,60,Daily\n",
        "Underlyings,A,B\nNotional,1m\nStart,2027-03-10\nMaturity,18M\nFrequency,Semi-annual\nAutocall level,100%\nStep down,5%\nNon-call periods,1\n\
         Coupon barrier,70%\nCoupon,4%\nMemory,Yes\nKI barrier,60%\nMonitoring,Daily\n",
        "Underlyings:,A;B\nNotional:,1m\nCoupon:,4%\nMemory:,Yes\nPut barrier:,60%\nMonitoring:,Daily\n\n\
         Date,Autocall trigger,Coupon barrier\n2027-09-10,,70%\n2028-03-10,100%,70%\n2028-09-10,95%,70%\n",
    ] {
        assert_eq!(prices(&load(ROUTE, &request(), "trades", file).1), expected, "{file}");
    }
}

#[test]
fn a_term_that_a_note_cannot_use_is_refused() {
    for (file, words) in [
        ("ID,Underlying,Notional,Observation,Call level\nN,A,1,1Y,1\nN,A,2,2Y,1\n", "first row"),
        ("Underlying,Call level,Maturity\nA,1,2Y\n", "`frequency`"),
        ("Underlying,Call level,Maturity,Frequency\nA,1,20M,Annual\n", "whole periods"),
        ("Underlying,Call level,Observation,Strike\nA,1,1Y,90%\n", "`barrier`"),
        ("Type,Underlying,Strike,Expiry,Call level\nforward,A,100,1Y,1\n", "only an autocallable"),
        ("Underlying,Call level,Observation,Strike date\nA,1,1Y,2027-02-10\n", "`initial_levels`"),
        (
            "Underlying,Call level,Observation,Capital protection\nA,1,1Y,90%\n",
            "seems to be a term",
        ),
    ] {
        let found = cause(ROUTE, &request(), "trades", file);
        assert!(found.contains(words), "{found}");
    }
}

#[test]
fn scenarios_come_a_row_each_or_a_row_for_each_shift() {
    let request = with(&request(), "/trades", books::trades(&mut Dice::new()));
    let shifts = json!([
        {"type": "spot", "name": "A", "by": -0.1}, {"type": "fx", "name": "EURUSD", "by": 0.02}, {"type": "volatility", "by": 0.05},
        {"type": "rate", "name": "USD", "by": 0.0025}, {"type": "correlation", "name": "A", "second": "B", "by": 0.1},
    ]);
    let scenarios = json!([{"id": "2020-03-16", "shifts": shifts}, {"id": "2020-03-17", "shifts": [shifts[0]]}]);
    let expected = ask(ROUTE, &with(&request, "/scenarios", scenarios))["scenarios"].take();
    for file in [
        "Date,A,EURUSD,Vol (%),USD rate (bp),A/B correlation\n2020-03-16,-10%,0.02,5,25,0.1\n2020-03-17,-0.1,,,,\n",
        "Scenario,Type,Name,Second,By\n2020-03-16,spot,A,,-0.1\n2020-03-16,FX,EURUSD,,2%\n2020-03-16,vol,,,0.05\n,rate,USD,,25bp\n\
         2020-03-16,correlation,A,B,0.1\n2020-03-17,spot,A,,-10%\n",
    ] {
        assert_eq!(load(ROUTE, &request, "scenarios", file).1["scenarios"], expected, "{file}");
    }
    assert!(
        cause(ROUTE, &request, "scenarios", "Date,A\n2020-03-16,98.5\n").contains("not levels")
    );
}

#[test]
fn skip_invalid_leaves_out_a_row_that_cannot_be_read_and_the_whole_of_its_note() {
    let file = "ID,Type,Underlying,Strike,Expiry,Observation,Call level\nbond,bond,A,,,,\nN,autocall,A,,,soon,1\nN,autocall,A,,,2Y,1\n\
                M,autocall,A,,,1Y,1\nM,autocall,A,,,2Y,high\nM,autocall,A,,,3Y,1\nF,forward,A,100,2027-02-30,,\nG,forward,A,100,1Y,,\n";
    let answer = load(ROUTE, &and(&request(), json!({"skip_invalid": true})), "trades", file).1;
    let results = items(&answer["results"]);
    assert_eq!(
        Value::from_iter(results.iter().map(|own| own["id"].clone())),
        json!(["bond", "N", "M", "F", "G"])
    );
    for (place, row) in [2, 3, 6, 8].into_iter().enumerate() {
        let detail = results[place]["problem"]["detail"].as_str().unwrap();
        assert!(
            detail.starts_with(&format!("/trades/{place} "))
                && detail.contains(&format!("row {row}")),
            "{detail}"
        );
    }
    assert_eq!(answer["value"], results[4]["price"]);
}

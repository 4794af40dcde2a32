use rust_xlsxwriter::Workbook;
use serde_json::{Value, json};

use crate::support::*;
use crate::wire::{Form, cause, load};

const FIT: &str = "calibrate/market";

/// The lists of the example `portfolio/rates`, but for its Bermudan.
const SHEETS: [(&str, &str); 4] = [
    (
        "Curves",
        "Curve,Instrument,Tenor,Rate\nEUR-ESTR,OIS,6M,1.95\nEUR-ESTR,OIS,2Y,2.1\nEuribor 6M,Deposit,6M,2.14\nEUR-ESTR,OIS,5Y,2.37\n\
         EUR-ESTR,OIS,10Y,2.68\nEuribor 6M,Swap,5Y,2.59\nEuribor 6M,Swap,10Y,2.89\n",
    ),
    ("Fixings", "Index,Date,Fixing\nEURIBOR6M,2026-11-12,2.09%\n"),
    ("Swaptions", "Currency,Expiry,Tenor,Normal Vol\nEUR,2Y,3Y,66\nEUR,4Y,1Y,71\n"),
    (
        "Trades",
        "ID,Product,Pay/Rec,Float Index,Notional,Fixed Rate,Effective Date,Maturity Date,Ccy,Strike\n\
         A,Swap,Pay,EUR-EURIBOR-6M,10m,2.4,16/05/2025,16/05/2035,EUR,\nB,Cap,,ESTR,5m,,,3Y,EUR,3%\n",
    ),
];

fn dated(market: Value) -> Value {
    json!({"valuation_date": "2027-03-10", "market": market})
}

fn dollars() -> Value {
    dated(json!({"currencies": [{"name": "USD", "rate": {"index": "SOFR"}}]}))
}

#[test]
fn files_or_one_workbook_give_a_market_and_its_trades() {
    let request =
        dated(json!({"currencies": [{"name": "EUR", "short_rate": {"mean_reversion": 0.03}}]}));
    let (mut files, mut workbook) = (Form::of(&request), Workbook::new());
    workbook.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Closing quotes").unwrap();
    for (name, text) in SHEETS {
        files = files.with(&name.to_lowercase(), text);
        let sheet = workbook.add_worksheet().set_name(name).unwrap();
        for (row, line) in (0..).zip(text.lines()) {
            sheet.write_row(row, 0, line.split(',')).unwrap();
        }
    }
    let whole = Form::of(&request).with("workbook", workbook.save_to_buffer().unwrap());
    let expected = prices(&ask("portfolio", &example("portfolio/rates")));
    let answers = [files, whole].map(|form| form.load("portfolio").1);
    for answer in &answers {
        assert_eq!(prices(answer), [expected[0], expected[2]]);
    }
    assert!(warnings(&answers[1]).contains(&"sheet_skipped"));
}

#[test]
fn one_curve_needs_no_column_of_names() {
    for list in ["quotes", "rate", "market/currencies/0/rate"] {
        let (request, _) = load(FIT, &dollars(), list, "Tenor,Par rate (%)\nO/N,3.5\n2Y,3.25\n");
        let quotes = json!([{"tenor": "ON", "rate": 0.035}, {"tenor": "2Y", "rate": 0.0325}]);
        assert_eq!(request["market"]["currencies"][0]["rate"]["quotes"], quotes, "{list}");
    }
}

#[test]
fn a_curves_export_gives_its_par_rates_and_not_its_zero_rates() {
    let file = "Tenor,Zero Rate,Market Rate\nON,3.6%,3.5%\nTN,3.6%,3.4%\nSN,3.6%,3.25%\n";
    let (request, answer) = load(FIT, &dollars(), "quotes", file);
    let quotes = &request["market"]["currencies"][0]["rate"]["quotes"];
    assert_eq!(items(quotes).len(), 2);
    assert!(items(quotes).contains(&json!({"tenor": "1D", "rate": 0.0325})), "{quotes}");
    assert!(warnings(&answer).contains(&"rows_dropped"));
    assert!(cause(FIT, &dollars(), "quotes", "Tenor,Zero Rate\n1Y,3.5%\n").contains("`rate`"));
}

#[test]
fn a_file_that_chooses_the_first_currency_says_so() {
    let file = "Curve,Tenor,Rate\nESTR,5Y,2%\nSOFR,5Y,3.5%\n";
    assert_eq!(warnings(&load(FIT, &dated(json!({})), "quotes", file).1), ["currency_assumed"]);
    assert_eq!(warnings(&load(FIT, &dollars(), "quotes", file).1), [""; 0]);
}

#[test]
fn fixings_name_their_index_in_a_column_or_a_header() {
    let request = dated(json!({"currencies": [{"name": "USD", "rate": 0.03}]}));
    let expected = json!([{"name": "SOFR", "fixings": [{"date": "2027-02-26", "value": 0.0365}]}]);
    for file in [
        "Date,SOFR\n2027-02-26,3.65\n",
        "Effective Date,Rate Type,Rate (%),Volume\n02/26/2027,SOFR,3.65,2900\n",
    ] {
        assert_eq!(load(FIT, &request, "fixings", file).0["market"]["indices"], expected, "{file}");
    }
    assert!(cause(FIT, &request, "fixings", "Date,Rate\n2027-02-26,3.65\n").contains("whose"));
}

#[test]
fn one_sheet_holds_the_quotes_of_several_credits() {
    let request = dated(json!({"currencies": [{"name": "USD", "rate": 0.03}]}));
    let file = "Entity,Tenor,Upfront,Coupon,Recovery\nACME,1Y,-0.5,100,40%\nBETA,5Y,1.5,500,25%\n";
    let expected = json!([
        {"name": "ACME", "recovery": 0.4, "cds": [{"tenor": "1Y", "upfront": -0.005, "coupon": 0.01}]},
        {"name": "BETA", "recovery": 0.25, "cds": [{"tenor": "5Y", "upfront": 0.015, "coupon": 0.05}]},
    ]);
    assert_eq!(load(FIT, &request, "cds", file).0["market"]["credits"], expected);
}

#[test]
fn a_row_that_means_something_else_is_refused() {
    let futures = "Instrument,Tenor,Rate\nSwap,2Y,3.3\nFuture,3M,96.4\n";
    assert!(cause(FIT, &dollars(), "quotes", futures).contains("Future"));
    let unknown = "Curve,Tenor,Rate\nSOFR,2Y,3.3\nLIBOR,2Y,3.6\n";
    assert!(cause(FIT, &dollars(), "quotes", unknown).contains("LIBOR"));
    let request = dated(json!({"currencies": [{"name": "USD", "rate": 0.03}]}));
    let swap = |header: &str, cell: &str| {
        format!(
            "Type,Side,Index,Notional,Fixed Rate,Maturity,{header}\nswap,payer,SOFR,1m,3%,5Y,{cell}\n"
        )
    };
    for (header, cell) in [("Fixed Day Count", "30/360"), ("Floor", "0%"), ("Payment Lag", "5")] {
        assert!(cause("portfolio", &request, "trades", swap(header, cell)).contains(header));
    }
    let standard = swap("Payment Lag,Lookback,Reset Frequency", "2,0,Daily");
    assert_eq!(warnings(&load("portfolio", &request, "trades", standard).1), [""; 0]);
    let request =
        with(&request, "/market/currencies/0/short_rate", json!({"mean_reversion": 0.03}));
    for (file, words) in [
        ("Expiry,Tenor,Vol\n1Y,5Y,25%\n", "Black"),
        ("Expiry,Tenor,Strike,Normal Vol (bp)\n1Y,5Y,ATM+100,90\n", "at the money"),
    ] {
        assert!(cause(FIT, &request, "swaptions", file).contains(words));
    }
}

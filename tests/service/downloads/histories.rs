use serde_json::{Value, json};

use super::instructed;
use crate::support::*;
use crate::wire::{Form, cause, load};

const ROUTE: &str = "calibrate/copula";

fn closes(day: u32) -> [f64; 2] {
    [100 + day * 7 % 11, 50 + day * 5 % 13].map(f64::from)
}

/// A row for each day from the 1st to the 20th but `holiday`. `{d}` is the day, and `{a}` and `{b}` are
/// the closes.
fn rows(pattern: &str, holiday: u32) -> String {
    let row = |day: u32| {
        let [a, b] = closes(day).map(|close| close.to_string());
        pattern.replace("{d}", &format!("{day:02}")).replace("{a}", &a).replace("{b}", &b) + "\n"
    };
    (1..=20).filter(|&day| day != holiday).map(row).collect()
}

fn expected(holidays: &[u32]) -> Value {
    (1..=20).filter(|day| !holidays.contains(day)).map(|day| json!(closes(day))).collect()
}

#[track_caller]
fn observations(request: &Value, files: &[String]) -> Value {
    let form = files.iter().fold(Form::of(request), |form, file| form.with("observations", file));
    let pair = |pair: &Value| json!([number(&pair[0]), number(&pair[1])]);
    items(&form.load(ROUTE).0["observations"]).iter().map(pair).collect()
}

fn request() -> Value {
    json!({"families": ["gaussian"]})
}

#[test]
fn two_files_are_joined_on_the_days_that_both_have() {
    let first = format!(
        "Date,Open,High,Low,Close,Adj Close,Volume\n{}",
        rows("2026-01-{d} 16:00:00-05:00,1,3,1,2,{a},20260101", 5)
    );
    for second in [
        format!(
            "Date,Price,Open,High,Low,Vol.,Change %\n{}",
            rows("01/{d}/2026,{b},1,3,1,2.1M,0.5%", 9)
        ),
        format!("DATE,XYZ\n{}", rows("{d}.01.2026,{b}", 9)),
        format!("Data,Otw,Max,Min,Zam\n{}", rows("2026-01-{d},{b},{b}.5,{b},{b}", 9)),
    ] {
        assert_eq!(observations(&request(), &[first.clone(), second]), expected(&[5, 9]));
    }
    let undated =
        Form::of(&request()).with("observations", &first).with("observations", rows("{a},{b}", 0));
    assert!(undated.refusal(ROUTE).contains("column of dates"));
}

#[test]
fn one_file_may_hold_two_assets_in_any_layout() {
    for file in [
        format!(
            "Price,Close,Close,Volume,Volume\nTicker,AA,BB,AA,BB\nDate,,,,\n{}",
            rows("2026-01-{d},{a},{b},9,9", 0)
        ),
        format!(",AA,,BB,\nDate,Open,Close,Open,Close\n{}", rows("2026-01-{d},1,{a},1,{b}", 0)),
        format!(
            "Date,AA.Open,AA.Close,AA.Adjusted,BB.Open,BB.Close,BB.Adjusted\n{}",
            rows("2026-01-{d},1,2,{a},1,2,{b}", 0)
        ),
        format!(
            "ticker,date,open,close\n{}",
            rows("AA,2026-01-{d},1,{a}\nBB,2026-01-{d},1,{b}", 0)
        ),
        format!(",7203,6758\n{}", rows("2026-01-{d},{a},{b}", 0)),
        format!("Date,USD Last,USD ret,EUR Close\n{}", rows("2026-01-{d},{a},0.1,{b}", 0)),
        format!("Date,High Yield,Oil Price\n{}", rows("2026-01-{d},{a},{b}", 0)),
        format!("Date,LOW,HD\n{}", rows("2026-01-{d},{a},{b}", 0)),
        format!("Date,7203,6758\n{}", rows("2026-01-{d},{a},{b}", 0)),
    ] {
        assert_eq!(observations(&request(), std::slice::from_ref(&file)), expected(&[]), "{file}");
    }
    let [left, right] = [rows("2026-01-{d},{a}", 5), rows("2026-01-{d},{b}", 9)];
    let pasted: String =
        left.lines().zip(right.lines()).map(|(a, b)| format!("{a},,{b}\n")).collect();
    assert_eq!(observations(&request(), &[format!("date,a,,date,b\n{pasted}")]), expected(&[5, 9]));
}

#[test]
fn select_picks_and_orders_the_series() {
    let file = format!("Date,BB,CC,AA\n{}", rows("2026-01-{d},{b},1,{a}", 0));
    let selecting = |names: Value| instructed(&request(), "observations", json!({"select": names}));
    assert_eq!(
        observations(&selecting(json!(["AA", "BB"])), std::slice::from_ref(&file)),
        expected(&[])
    );
    for (names, says) in [
        (json!(["AA", "ZZ"]), "/import/0/select/1"),
        (json!(["AA", "BB", "CC"]), "no more than two"),
    ] {
        assert!(cause(ROUTE, &selecting(names), "observations", &file).contains(says));
    }
    let (_, answer) = load(
        ROUTE,
        &request(),
        "observations",
        format!("Date,A,B,C\n{}", rows("2026-01-{d},{a},{b},1", 0)),
    );
    assert!(warnings(&answer).contains(&"column_skipped"));
}

#[test]
fn one_assets_columns_are_never_a_pair() {
    for (header, row) in [
        ("Date,Close,Volume", "{a},{b}"),
        ("Date,Close,Vol", "{a},{b}"),
        ("day,price,market_cap", "{a},{b}"),
        ("Date,Close,Adj Close", "{a},{b}"),
        ("Date,Bid,Ask", "{a},{a}.5"),
        ("Date,Open,High", "{a},{a}.5"),
        ("Date,Price,Change", "{a},{b}"),
        ("Datum,O,H,T,S", "{a},{a}.5,{a},{a}.25"),
    ] {
        let file = format!("{header}\n{}", rows(&format!("2026-01-{{d}},{row}"), 0));
        assert!(cause(ROUTE, &request(), "observations", file).contains("one asset"), "{header}");
    }
}

use serde_json::{Value, json};

use super::instructed;
use crate::support::*;
use crate::wire::{cause, cured, load};

const FIT: &str = "calibrate/smile";
const STRIKES: [f64; 3] = [90.0, 100.0, 110.0];

fn market() -> Value {
    json!({"valuation_date": "2026-03-02", "spot": 100, "rate": 0, "family": "black_scholes"})
}

/// Black's price at 25%, 73 days out.
fn price(sign: f64, strike: f64) -> f64 {
    black(sign, 100.0, strike, 0.25 * 0.2_f64.sqrt())
}

/// A row for each strike. `{K}` is the strike and `{k}` its thousandths, `{C}` and `{P}` are the prices,
/// and `{c}` and `{p}` those as shares of the spot.
fn rows(pattern: &str) -> String {
    let row = |strike: f64| {
        let [call, put] = [1.0, -1.0].map(|sign| price(sign, strike));
        let row = pattern.replace("{k}", &format!("{:08}", (1000.0 * strike) as u32));
        let numbers = [
            ("{K}", strike),
            ("{C}", call),
            ("{P}", put),
            ("{c}", call / 100.0),
            ("{p}", put / 100.0),
        ];
        numbers.iter().fold(row, |row, (mark, number)| row.replace(mark, &number.to_string()))
            + "\n"
    };
    STRIKES.map(row).concat()
}

#[track_caller]
fn assert_all_at_25_percent(request: &Value, file: &str) -> Value {
    let (_, answer) = load(FIT, request, "quotes", file);
    assert_eq!(items(&answer["quotes"]).len(), 6, "{file}");
    for quote in items(&answer["quotes"]) {
        assert!((number(&quote["market_volatility"]) - 0.25).abs() < 1e-9, "{file}{quote}");
        assert_near(number(&quote["expiry"]), 0.2, 1e-15);
    }
    answer
}

#[test]
fn every_layout_of_a_chain_gives_the_volatility_that_made_it() {
    let sections =
        format!("Calls\n{}Puts\n{}", rows("2026-05-14,{K},{C}"), rows("2026-05-14,{K},{P}"));
    for (header, body) in [
        ("Expiry,Strike,Call,Put", rows("2026-05-14,{K},{C},{P}")),
        ("Put Bid,Put Ask,Strike,Call Bid,Call Ask,DTE", rows("{P},{P},{K},{C},{C},73")),
        (
            "[EXPIRE_DATE],[C_LAST],[C_IV],[STRIKE],[P_LAST],[P_IV]",
            rows("2026-05-14,{C},0.25,{K},{P},0.25"),
        ),
        (",Puts,,,Calls\nExp,Bid,Ask,Strike,Bid,Ask", rows("14-May-26,{P},{P},{K},{C},{C}")),
        // Only the prices say which side is which.
        ("Last,Strike,Last,Expiry", rows("{P},{K},{C},1778760000")),
        ("Strike,Bid,Ask,Strike,Bid,Ask,Expiry", rows("{K},{C},{C},{K},{P},{P},73D")),
        ("Symbol,Mid", rows("XY260514C{k},{C}\nXYW260514P{k},{P}")),
        (
            "Security,PX_BID,PX_ASK",
            rows("XY US 05/14/26 C{K} Equity,{C},{C}\nXY US 05/14/26 P{K} Equity,{P},{P}"),
        ),
        (
            "symbol,exdate,cp_flag,strike_price,best_bid,best_offer",
            rows("XY 260514C{K},20260514,C,{k},{C},{C}\nXY 260514P{K},20260514,P,{k},{P},{P}"),
        ),
        ("Expiration,Strike,Last Price", sections),
        ("Expiry Date,c_Last,Strike,p_Last\n\"May 14, 2026\",,,", rows("May 14,{C},{K},{P}")),
        (
            "Option chain for expiry 14-May-2026\nCE LTP,Strike Price,PE LTP",
            rows("{C},{K},{P}") + "Total,9\n",
        ),
        ("instrument_name,mark_price", rows("XY-14MAY26-{K}-C,{c}\nXY-14MAY26-{K}-P,{p}")),
        ("Expiry,Strike,Type,Bid IV,Ask IV", rows("73D,{K},C,24,26\n73D,{K},P,23,27")),
        ("Type,Bid,Ask,Strike,Type,Bid,Ask,Exp", rows("Call,{C},{C},{K},Put,{P},{P},73D")),
        ("Expiry,Strike,Calls,,Puts\n,,Bid,Ask,Bid,Ask", rows("73D,{K},{C},{C},{P},{P}")),
        (
            "DTE,Strike,Type,close,last_quote.bid,ask_1545",
            rows("73,{K},C,1,{C},{C}\n73,{K},P,1,{P},{P}"),
        ),
        (
            "Expiry,STRIKE_PR,OPTION_TYP,Settle\n73D,0,XX,100",
            rows("73D,{K},CE,{C}\nSpot: 100\n73D,{K},PE,{P}"),
        ),
        // After the close, bids and volatilities are zeros and noise.
        (
            "expiry,strike,type,bid,ask,iv,last",
            rows("73D,{K},C,0,0,0.03,{C}\n73D,{K},P,0,0,0.06,{P}"),
        ),
        (
            "Date,Expiry,Strike,Call,Put",
            rows("2026-02-27,2026-05-14,{K},9,9\n2026-03-02,2026-05-14,{K},{C},{P}"),
        ),
    ] {
        assert_all_at_25_percent(&market(), &format!("{header}\n{body}"));
    }
}

#[test]
fn bids_and_asks_go_before_volatilities_unless_the_request_chooses() {
    let file = format!(
        "expiry,strike,type,IV,bid,ask\n{}",
        rows("73D,{K},C,0.4,{C},{C}\n73D,{K},P,0.4,{P},{P}")
    );
    assert!(warnings(&assert_all_at_25_percent(&market(), &file)).contains(&"prices_preferred"));
    let request = instructed(&market(), "quotes", json!({"columns": {"volatility": "IV"}}));
    assert_eq!(load(FIT, &request, "quotes", file).1["quotes"][0]["market_volatility"], 0.4);
}

#[test]
fn a_title_gives_the_spot_and_the_date_to_a_request_that_lacks_them() {
    let (bare, body) =
        (json!({"rate": 0, "family": "black_scholes"}), rows("2026-05-14,{K},{C},{P}"));
    for title in [
        "XY (Example 500 Index),100,-0.4\nMar 02 2026 @ 16:15 ET,Bid,99,Ask,101",
        "Underlying Index: XY 100.00 As on 02-Mar-2026 15:30:00",
        "Spot,100\nValuation date,2026-03-02",
    ] {
        let file = format!("{title}\nExpiry,Strike,Call,Put\n{body}");
        assert_eq!(warnings(&assert_all_at_25_percent(&bare, &file)), ["taken_from_file"; 2]);
        let (filled, answer) = load(FIT, &with(&market(), "/spot", json!(103)), "quotes", &file);
        assert!(filled["spot"] == 103 && warnings(&answer).contains(&"file_differs"));
    }
}

#[test]
fn flawed_rows_are_counted_by_reason_and_keep_their_places() {
    let flawed = "2026-02-20,100,C,1,2\n2026-05-14,120,C,,0.4\n2026-05-14,80,P,0.3,0.2\n2026-05-14,70,C,20,21\n";
    let file = format!("expiry,strike,type,bid,ask\n{}{flawed}", rows("2026-05-14,{K},C,{C},{C}"));
    let (_, answer) = load(FIT, &market(), "quotes", &file);
    assert_near(number(&answer["model"]["volatility"]), 0.25, 1e-7);
    assert_eq!(warnings(&answer), ["quote_left_out"]);
    let message = answer["warnings"][0]["message"].as_str().unwrap();
    for reason in ["1 expired (row 5)", "no ask (row 6)", "1 crossed (row 7)", "range (row 8)"] {
        assert!(message.contains(reason), "{message}");
    }
    let request = json!({"valuation_date": "2026-03-02", "spot": 100, "rate": 0});
    let (_, answer) = load("implied/volatility", &request, "quotes", &file);
    let are_null = items(&answer["results"]).iter().map(|result| result["volatility"].is_null());
    assert_eq!(Vec::from_iter(are_null), [false, false, false, true, true, true, true]);
}

#[test]
fn a_chain_that_could_mean_two_things_is_refused() {
    for (file, says) in [
        (
            format!("Ticker,Expiry,Strike,IV\n{}", rows("AA,1Y,{K},0.2\nBB,1Y,{K},0.3")),
            "one underlying",
        ),
        (format!("Contract,Mid\n{}", rows("AA260514C{k},{C}\nBB260514C{k},{C}")), "one underlying"),
        (format!("Expiry,Strike,IV,IV\n{}", rows("1Y,{K},0.2,0.3")), "both column C"),
        ("Expiry,Tenor,Strike,IV\n1Y,5Y,100,0.2\n1Y,10Y,100,0.3\n".into(), "one underlying"),
        (
            "Expiry 05/15/2026\nStrike,IV\n100,0.2\nExpiry 06/05/2026\n100,0.3\n".into(),
            "no clear date",
        ),
        ("Strike,IV,Time\n100,0.2,03/16/26\n".into(), "names `expiry`"),
        ("Call prices\nExpiry,95,100\n1Y,7.8,4.85\n".into(), "prices"),
        ("Delta,25,50,75\n1Y,0.2,0.2,0.2\n".into(), "by delta"),
        ("Expiry,Tenor,-50bp,ATM\n1Y,5Y,0.3,0.2\n1Y,10Y,0.3,0.2\n".into(), "one underlying"),
    ] {
        let cause = cause(FIT, &market(), "quotes", &file);
        assert!(cause.contains(says), "{cause}");
    }
    let file =
        format!("Ticker,Expiry,Strike,Call,Put\n{}", rows("AA,73D,{K},{C},{P}\nBB,73D,{K},1,1"));
    assert_all_at_25_percent(&cured(FIT, &market(), "quotes", &file), &file);
}

#[test]
fn a_grids_offsets_are_from_the_forward_in_any_spelling() {
    let request =
        json!({"annuity": 4, "forward": 0.03, "convention": "normal", "family": "bachelier"});
    for file in [
        "Expiry,-50bp,ATM,+50bp\n1Y,90bp,80bp,85bp\n",
        "Expiry,ATM-50,ATM,ATM+50\n1Y,90,80,85\n",
        "Expiry,-0.5%,0,0.5%,+1%\n1Y,0.009,0.008,0.0085,\n",
        "Expiry,Strike,Normal Vol\n1Y,-50bp,90\n1Y,ATM,80\n1Y,50bp,85\n",
        "Offset (bp),1Y\n-50,0.009\n0,0.008\n50,0.0085\n",
    ] {
        let (_, answer) = load(FIT, &request, "quotes", file);
        for (place, [strike, volatility]) in
            [[0.025, 0.009], [0.03, 0.008], [0.035, 0.0085]].into_iter().enumerate()
        {
            assert_near(number(&answer["quotes"][place]["strike"]), strike, 1e-15);
            assert_near(number(&answer["quotes"][place]["market_volatility"]), volatility, 1e-15);
        }
    }
}

//! Lists from CSV files: a file as people save it gives the answer of the request in JSON.

use serde_json::{Value, json};

use crate::support::*;
use crate::wire::{Form, load, refusal};

const ROUTE: &str = "implied/volatility";

fn market() -> Value {
    json!({"valuation_date": "2026-12-18", "rate": 0.03, "spot": 1200})
}

fn quotes() -> Value {
    json!([
        {"expiry": "2027-06-18", "strike": 1100.5, "option": "put", "price": 30.25},
        {"expiry": "2027-09-03", "strike": 1300, "option": "call", "price": 61.5},
    ])
}

const CLEAN: &str =
    "expiry,strike,option,price\n2027-06-18,1100.5,put,30.25\n2027-09-03,1300,call,61.5\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_way_of_saving_a_file_gives_the_answer_of_the_json() {
    let expected = ask(ROUTE, &and(&market(), json!({"quotes": quotes()})));
    let marked = format!("\u{feff}{CLEAN}");
    let files: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        marked.clone().into(),
        utf16(&marked.replace(',', "\t"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").trim_end().into(),
        format!("sep=;\n{}", CLEAN.replace(',', ";")).into(),
        format!("Closing quotes, 18 December\n# from the desk\n\n{CLEAN}\n,,,\n").into(),
        ",Maturity ,, K,C/P, PREMIUM\n,18-Jun-27,,\"1,100.5\",P,$30.25\n,,,,,\n,\"Sep 3, 2027\",,1300,c,$61.50\n".into(),
        "T,Strike Price,Type,Mid\n6/18/2027,1100.5,Put,30.25\n9/3/2027,\"1,300\",CALL,61.5\n".into(),
        // Windows-1252, where 0x80 is the euro sign.
        b"Pr\xe4mien\nExpiry;Strike;Option;Price\n18.06.2027;1.100,5;put;30,25 \x80\n03.09.2027;1.300;call;61,50 \x80\n".into(),
    ];
    for file in files {
        let (_, answer) = load(ROUTE, &market(), "quotes", &file);
        assert_eq!(answer, expected, "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn an_extra_column_is_named_in_a_warning() {
    let file = "expiry,strike,trader,option,price\n6M,1200,AB,call,90\n";
    let (_, answer) = load(ROUTE, &market(), "quotes", file);
    assert_eq!(warnings(&answer), ["column_skipped"]);
    assert!(answer["warnings"][0]["message"].as_str().unwrap().contains("C (\"trader\")"));
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_row_column_and_cause() {
    for (row, says) in [
        (
            "03/04/2027,1200,call,90",
            "row 2, column A (\"expiry\"), which may be 2027-04-03 or 2027-03-04",
        ),
        ("6M,\"1,234\",call,90", "row 2, column B (\"strike\"), which may be 1234 or 1.234"),
        ("6M,1200,call,1,234", "row 2, column E, which is beyond the last header"),
        ("6M,1200,call,#REF!", "row 2, column D (\"price\"), which is not a number"),
        ("6M,1200,cal,90", "column C (\"option\"), which is unknown"),
        ("\n300,1200,call,90", "(row 3 of the file)"),
    ] {
        let file = format!("expiry,strike,option,price\n{row}\n");
        let fault = refusal(ROUTE, &market(), "quotes", file);
        assert!(fault.starts_with("/quotes") && fault.contains(says), "{fault}");
    }
    assert!(refusal(ROUTE, &market(), "quotes", b"PK\x03\x04").contains("save the sheet as CSV"));
    assert!(refusal(ROUTE, &market(), "quotes", "").contains("is empty"));
    assert!(refusal(ROUTE, &market(), "qoutes", CLEAN).contains("quotes"));
}

#[test]
fn trades_spreads_assets_curves_and_matrices_come_from_files() {
    for (example_name, list, file) in [
        ("calibrate/credit/rising", "cds", "Tenor,Spread\n1Y,80bp\n3Y,120 bp\n5Y,1.5%\n"),
        ("calibrate/credit/rising", "cds", "Maturity (years),Spread (bp)\n1,80\n3,120\n5,150\n"),
        (
            "implied/correlation/index/three-stocks",
            "assets",
            "Ticker,Spot,Weight,IV (%)\nbank,40,0.5,34\nchips,125,0.2,42\nfood,60,0.5,20\n",
        ),
        ("price/two-asset/spread", "assets", "spot,model,vol\n90,black_scholes,30%\n80,BS,20%\n"),
        ("price/two-asset/spread", "trades", "payoff,c/p,K,maturity\nspread,C,10,1 year\n"),
        ("cva/netting-set", "correlation", ",index,stock\nindex,1,60%\nstock,0.6,1\n"),
    ] {
        let (route, mut request) =
            (example_name.rsplit_once('/').unwrap().0, example(example_name));
        let expected = ask(route, &request);
        request.as_object_mut().unwrap().remove(list);
        assert_eq!(load(route, &request, list, file).1, expected, "{file}");
    }
    let request = json!({"spot": 1200, "valuation_date": "2026-12-18", "quotes": quotes()});
    let (filled, _) = load(ROUTE, &request, "rate", "Term;Zero rate\n6M;(0,5%)\n2Y;1,25%\n");
    assert_eq!(filled["rate"], json!({"times": ["6M", "2Y"], "zero_rates": [-0.005, 0.0125]}));
}

#[test]
fn a_blotters_signs_units_and_relative_strikes_are_read_or_refused() {
    let request = json!({"rate": 0.03, "asset": lognormal(200.0, 0.2)});
    let header = "Type,C/P,K,T,Buy/Sell,Qty (000s)\n";
    let file = format!("{header}european,C,90%,1,Sell,5\neuropean,P,180,1,B,2\n");
    let (filled, answer) = load("price/vanilla", &request, "trades", file);
    let terms = |trade: &Value| ["strike", "quantity"].map(|name| number(&trade[name]));
    assert_eq!(
        Vec::from_iter(items(&filled["trades"]).iter().map(terms)),
        [[180.0, -5000.0], [180.0, 2000.0]]
    );
    assert_eq!(warnings(&answer), ["strikes_relative"]);
    for (row, says) in [
        ("european,C,180,1,Sell,-5", "negative quantity"),
        ("european,C,180,1,Buy,#N/A", "not a number"),
    ] {
        assert!(
            refusal("price/vanilla", &request, "trades", format!("{header}{row}")).contains(says)
        );
    }

    let on_a_rate = with(&request, "/asset/spot", json!(0.03));
    let (filled, _) =
        load("price/vanilla", &on_a_rate, "trades", "type,option,K,T\neuropean,C,2.5%,1");
    assert_eq!(filled["trades"][0]["strike"], 0.025);
}

#[test]
fn a_grid_is_a_list_of_quotes_and_its_rate_column_a_curve() {
    let request = json!({"spot": 100, "family": "black_scholes"});
    let grid = "# a smile\ndays,zero_rate,90,110\n30,0.02,0.25,0.2\n365,0.03,24%,\n";
    let (filled, answer) = load("calibrate/smile", &request, "quotes", grid);
    let quote = |expiry, strike: f64, volatility| json!({"expiry": expiry, "strike": strike, "volatility": volatility});
    let expected =
        json!([quote("30D", 90.0, 0.25), quote("30D", 110.0, 0.2), quote("365D", 90.0, 0.24)]);
    assert_eq!(filled["quotes"], expected);
    assert_eq!(filled["rate"], json!({"times": ["30D", "365D"], "zero_rates": [0.02, 0.03]}));
    assert_eq!(warnings(&answer), ["cells_empty"]);

    let with_rate = and(&request, json!({"rate": 0.01}));
    let (filled, answer) = load("calibrate/smile", &with_rate, "quotes", grid);
    assert!(filled["rate"] == 0.01 && warnings(&answer).contains(&"column_skipped"));

    let turned = "Strike,30D,365D\n90,0.25,0.24\n110,0.2,\n";
    let (filled, _) = load("calibrate/smile", &with_rate, "quotes", turned);
    assert_eq!(filled["quotes"], json!([expected[0], expected[2], expected[1]]));
}

#[test]
fn a_history_may_run_either_way_and_its_gaps_are_counted() {
    let request = example("calibrate/copula/simulated-prices");
    let expected = ask("calibrate/copula", &request);
    let day = |i: usize| format!("{:02}/{:02}/{}", 1 + i % 25, 1 + i / 25 % 12, 2020 + i / 300);
    let row = |(i, pair): (usize, &Value)| format!("{},{},{}", day(i), pair[0], pair[1]);
    let mut rows: Vec<String> =
        items(&request["observations"]).iter().enumerate().map(row).collect();
    rows.extend(["26/01/2020,,20.5".into(), "27/01/2020,#N/A,#N/A".into()]);
    for _ in 0..2 {
        let file = format!("Date,A,B\n{}", rows.join("\n"));
        let (_, answer) = load("calibrate/copula", &json!({}), "observations", file);
        assert_eq!(and(&answer, json!({"warnings": expected["warnings"]})), expected);
        assert_eq!(warnings(&answer), ["rows_dropped", "read_as_prices"]);
        assert!(answer["warnings"][0]["message"].as_str().unwrap().contains("2 rows"));
        rows.reverse();
    }
    let twice = "date,a,b\n2020-01-02,1,2\n2020-01-03,2,3\n2020-01-02,3,4\n";
    assert!(
        refusal("calibrate/copula", &json!({}), "observations", twice).contains("row 2 and row 4")
    );
}

#[test]
fn a_percentage_written_as_a_whole_number_gets_a_warning() {
    for (name, pointer, value) in [
        ("price/two-asset/spread", "/rate", 5),
        ("price/two-asset/spread", "/assets/0/model/volatility", 15),
        ("implied/correlation/index/three-stocks", "/assets/1/volatility", 42),
        ("price/basket/variance-gamma", "/rate", 2),
    ] {
        let (route, request) = (name.rsplit_once('/').unwrap().0, example(name));
        assert!(!warnings(&ask(route, &request)).contains(&"looks_like_percent"));
        let answer = ask(route, &with(&request, pointer, json!(value)));
        let is_about_it = |warning: &Value| {
            warning["code"] == "looks_like_percent" && warning["pointers"] == json!([pointer])
        };
        assert!(items(&answer["warnings"]).iter().any(is_about_it), "{pointer}: {answer}");
    }
    let too_wild =
        with(&example("price/two-asset/spread"), "/assets/0/model/volatility", json!(25));
    assert!(faults("price/two-asset", &too_wild)[0].1.contains("For 25%, write 0.25"));
}

#[test]
fn json_from_powershell_is_read_beside_a_file() {
    let request = utf16(&format!("\u{feff}{}", market()), u16::to_le_bytes);
    let form = Form::default().with("request", request).with("quotes", CLEAN);
    let answer: Value = serde_json::from_str(form.post(ROUTE, "*/*").body()).unwrap();
    assert_eq!(answer, ask(ROUTE, &and(&market(), json!({"quotes": quotes()}))));
}

//! `/v1/xva`

use std::iter::zip;

use serde_json::{Value, json};

use crate::support::*;
use crate::wire::Form;

const ROUTE: &str = "xva";

/// Two currencies with random rates, their pair, and stocks in both under three models.
fn market() -> Value {
    let heston =
        json!({"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "sigma": 0.4, "rho": -0.6});
    let sabr = json!({"type": "sabr", "alpha": 0.25, "beta": 1, "rho": -0.4, "nu": 0.4});
    let assets = json!([
        and(&lognormal(100.0, 0.25), json!({"name": "US", "currency": "USD", "dividend_yield": 0.02})),
        {"name": "HESTON", "spot": 100, "model": heston},
        {"name": "SABR", "spot": 100, "model": sabr},
    ]);
    let correlation = json!({"names": ["EUR", "USD", "EURUSD", "US", "HESTON"], "matrix": [
        [1, 0.5, 0.4, 0.1, 0.2], [0.5, 1, -0.3, 0.3, 0], [0.4, -0.3, 1, -0.4, 0], [0.1, 0.3, -0.4, 1, 0], [0.2, 0, 0, 0, 1],
    ]});
    and(&example("xva/book")["market"], json!({"assets": assets, "correlation": correlation}))
}

fn one_set(trades: Value) -> Value {
    json!({
        "valuation_date": "2027-01-13", "market": market(), "trades": trades,
        "netting_sets": [{"counterparty": "Airline"}], "simulation": {"dates": 8, "paths": 4096},
    })
}

fn with_fixed_rates(request: &Value) -> Value {
    let fix = |request, place| {
        with(&request, &format!("/market/currencies/{place}/short_rate"), Value::Null)
    };
    (0..2).fold(request.clone(), fix)
}

fn swap(side: &str, index: &str, maturity: &str) -> Value {
    json!({"type": "swap", "side": side, "index": index, "notional": 1e6, "fixed_rate": 0.03, "maturity": maturity})
}

fn option(underlying: &str, strike: f64) -> Value {
    and(&trade("european", "put", strike, 3.0), json!({"underlying": underlying}))
}

/// Trades in closed form, in both currencies.
fn mixed() -> Value {
    one_set(json!([
        swap("receiver", "EURIBOR6M", "8Y"),
        swap("payer", "SOFR", "4Y"),
        {"type": "cap", "index": "EURIBOR6M", "notional": 1e6, "strike": 0.025, "maturity": "4Y", "quantity": -1},
        and(&option("EURUSD", 1.2), json!({"quantity": 3e5})),
        {"type": "forward", "underlying": "US", "strike": 105, "expiry": 3, "quantity": 500},
    ]))
}

fn first_set(request: &Value) -> Value {
    ask(ROUTE, request)["netting_sets"][0].take()
}

/// None of these pays before the last date, so its deflated price keeps today's mean.
#[test]
fn deflated_prices_are_martingales() {
    let later = and(&swap("payer", "SOFR", "5Y"), json!({"start": "40M"}));
    let mut terms = later.clone();
    terms.as_object_mut().unwrap().remove("type");
    let mut trades = vec![
        and(&later, json!({"index": "EURIBOR6M"})),
        later,
        json!({"type": "cap", "index": "SOFR", "notional": 1e6, "strike": 0.037, "start": "2Y", "maturity": "5Y", "frequency": 1}),
        json!({"type": "swaption", "swap": terms, "exercise_dates": ["1Y"]}),
        json!({"type": "swaption", "swap": terms, "exercise_dates": ["1Y", "2Y"]}),
    ];
    for (name, level) in [("EURUSD", 1.17), ("US", 100.0), ("HESTON", 100.0), ("SABR", 100.0)] {
        let barrier = json!({"type": "barrier", "option": "call", "barrier": 1.4 * level, "direction": "up", "knock": "out"});
        trades.extend([
            json!({"type": "forward", "underlying": name, "strike": level, "expiry": 3}),
            option(name, level),
            and(&option(name, level), barrier),
        ]);
    }
    for trade in trades {
        let is_on_asset = trade.get("underlying").is_some();
        let request = with(&one_set(json!([trade])), "/simulation/dates", json!([0.5, 1.5, 2.9]));
        let requests = [Some(request.clone()), is_on_asset.then(|| with_fixed_rates(&request))];
        for set in requests.iter().flatten().map(first_set) {
            for date in items(&set["profile"]) {
                let [ee, ene] = ["discounted_ee", "discounted_ene"];
                let noise =
                    number(&date["standard_errors"][ee]) + number(&date["standard_errors"][ene]);
                let miss = number(&date[ee]) - number(&date[ene]) - number(&set["value"]);
                // A profile's error leaves out the grid and the steps.
                let allowed = 4.0 * noise + 2e-3 * number(&set["value"]).abs();
                assert!(miss.abs() <= allowed, "{miss} against {allowed} for {trade}: {date}");
            }
        }
    }
}

#[test]
fn a_swaps_exposure_before_its_start_is_the_swaptions_price() {
    for (side, index) in [("payer", "EURIBOR6M"), ("receiver", "ESTR"), ("payer", "SOFR")] {
        let terms = json!({"side": side, "index": index, "notional": 1e6, "fixed_rate": 0.03, "start": "2030-01-17", "maturity": "2036-01-17"});
        let request = one_set(json!([and(&terms, json!({"type": "swap"}))]));
        let swaption = json!({"type": "swaption", "swap": terms, "exercise_dates": ["2030-01-15"]});
        let book =
            json!({"valuation_date": "2027-01-13", "market": market(), "trades": [swaption]});
        let price = number(&ask("portfolio", &book)["value"]);
        let set = first_set(&with(&request, "/simulation/dates", json!(["2030-01-15"])));
        let date = &set["profile"][1];
        let noise = number(&date["standard_errors"]["discounted_ee"]);
        assert!(noise < 3e-3 * price, "{noise}");
        assert_near(number(&date["discounted_ee"]), price, 4.0 * noise);
    }
}

/// A hazard rate that does not follow the value changes nothing, but has risk found by shifting the market.
#[test]
fn adjoints_give_the_risk_that_shifts_do() {
    let risk = json!({"risk": ["delta", "vega", "rho", "credit"], "buckets": {}, "simulation": {"dates": 8, "paths": 1024}});
    for collateral in [Value::Null, json!({"threshold": 2e4, "margin_period": "10BD"})] {
        let request = with(&and(&mixed(), risk.clone()), "/netting_sets/0/collateral", collateral);
        let shifted =
            with(&request, "/netting_sets/0/wrong_way", json!({"type": "hazard", "b": 0}));
        let [adjoint, shifted] = [request, shifted].map(|request| ask(ROUTE, &request));
        for list in ["risk", "buckets"] {
            assert!(items(&adjoint[list]).len() > 8);
            assert_eq!(items(&adjoint[list]).len(), items(&shifted[list]).len());
            for (one, other) in zip(items(&adjoint[list]), items(&shifted[list])) {
                assert!(["measure", "name", "bucket"].iter().all(|key| one[key] == other[key]));
                let [own, found] = [one, other].map(|row| number(&row["value"]));
                let allowed = reach(one) + reach(other) + 1e-3 * own.abs() + 1e-6;
                assert!((own - found).abs() <= allowed, "{one} against {other}");
            }
        }
    }
}

#[test]
fn a_row_of_risk_is_the_slope_of_the_scenarios() {
    for (measure, name, by) in [("credit", "Airline", 1e-5), ("rho", "EUR", 1e-5)] {
        let kind = if measure == "rho" { "rate" } else { measure };
        let scenario =
            |by: f64| json!({"id": by, "shifts": [{"type": kind, "name": name, "by": by}]});
        let wanted = json!({"risk": [measure], "scenarios": [scenario(by), scenario(-by)]});
        let answer = ask(ROUTE, &and(&mixed(), wanted));
        let row = items(&answer["risk"]).iter().find(|row| row["name"] == name).unwrap();
        let [up, down] = [0, 1].map(|place| number(&answer["scenarios"][place]["change"]));
        assert_near((up - down) / (2.0 * by) / number(&row["value"]), 1.0, 2e-3);
    }
}

#[test]
fn contributions_add_up_and_a_new_trade_adds_the_difference() {
    let gumbel = json!({"type": "copula", "copula": {"type": "gumbel", "theta": 1.5}});
    for terms in [
        json!({}),
        json!({"collateral": {"threshold": 2e4, "minimum_transfer": 5e3, "margin_period": "10BD"}}),
        json!({"wrong_way": {"type": "hazard", "b": 1e-5}}),
        json!({"wrong_way": gumbel}),
    ] {
        let set = and(&json!({"counterparty": "Airline"}), terms.clone());
        let request = and(&mixed(), json!({"netting_sets": [set], "contributions": true}));
        let whole = first_set(&with(&request, "/trades/1/new", json!(true)));
        let cva = number(&whole["cva"]);
        assert_near(
            items(&whole["trades"]).iter().map(|own| number(&own["cva"])).sum(),
            cva,
            1e-4 * cva,
        );
        let without = first_set(&with(&request, "/trades/1/quantity", json!(0)));
        let added = &whole["incremental"];
        assert_near(number(&added["cva"]), cva - number(&without["cva"]), reach(added));
        if terms.get("wrong_way").is_some() {
            assert!(cva > 1.2 * number(&whole["independent_cva"]), "{terms}");
        }
    }
}

#[test]
fn sets_share_their_paths_but_never_net() {
    let trades = [("payer", "one"), ("receiver", "other")].map(|(side, set)| {
        and(&swap(side, "ESTR", "6Y"), json!({"netting_set": set, "counterparty": "Fund"}))
    });
    let request = and(&one_set(json!(trades)), json!({"netting_sets": null, "own": "Fund"}));
    let answer = ask(ROUTE, &request);
    let [one, other] = [0, 1].map(|place| &answer["netting_sets"][place]);
    assert_eq!([&one["name"], &other["name"]], ["one", "other"]);
    assert_near(number(&one["cva"]) / number(&other["dva"]), 1.0, 1e-6);
    assert_near(number(&answer["total"]["cva"]), number(&one["cva"]) + number(&other["cva"]), 1e-6);
}

#[test]
fn a_trade_or_an_agreement_that_fits_no_one_set_is_refused() {
    let sets = json!([{"name": "a", "counterparty": "Fund"}, {"name": "b", "counterparty": "Fund", "collateral": {"threshold": 0}}]);
    let trade = and(&swap("payer", "ESTR", "6Y"), json!({"netting_set": "a"}));
    let request = and(&one_set(json!([trade])), json!({"netting_sets": sets}));
    let by_counterparty = and(&trade, json!({"netting_set": null, "counterparty": "Fund"}));
    for (place, value, pointer) in [
        ("/trades/0/netting_set", json!("c"), "/trades/0/netting_set"),
        ("/trades/0/netting_set", Value::Null, "/trades/0/netting_set"),
        ("/trades/0", by_counterparty, "/trades/0/netting_set"),
        ("/trades/0/counterparty", json!("Airline"), "/trades/0/counterparty"),
        ("/netting_sets", Value::Null, "/trades/0/counterparty"),
        ("/netting_sets/1/name", json!("a"), "/netting_sets/1/name"),
        ("/agreements", json!([{"counterparty": "Fund"}]), "/agreements/0/netting_set"),
        ("/agreements", json!([{"netting_set": "b"}]), "/agreements/0"),
        ("/agreements", json!([{"netting_set": "a"}, {"netting_set": "a"}]), "/agreements/1"),
    ] {
        assert_eq!(pointers(ROUTE, &with(&request, place, value)), [pointer], "{place}");
    }
}

const BLOTTER: &str = "Trade ID,Cpty,Product,Pay/Receive,Index,Notional,Fixed Rate (%),Maturity,New
1,Airline,IRS,Pay,ESTR,1000000,3,6Y,
2,Fund,IRS,Receive,SOFR,1000000,3,4Y,no
3,Airline,IRS,Receive,ESTR,1000000,3,4Y,yes
";

fn from_files(name: &str, file: &str) -> Form {
    let request =
        json!({"valuation_date": "2027-01-13", "market": market(), "simulation": {"paths": 256}});
    Form::of(&request).with("trades", BLOTTER).with(name, file)
}

#[test]
fn files_group_trades_by_counterparty_and_give_each_set_its_terms() {
    let file = "Counterparty,CSA,Threshold,MTA,MPoR (days),Currency\nFund,yes,50000,1000,10,EUR\nAirline,no,,,,\n";
    let collateral =
        json!({"threshold": 50000.0, "minimum_transfer": 1000.0, "margin_period": "10BD"});
    let sets =
        json!([{"counterparty": "Airline"}, {"counterparty": "Fund", "collateral": collateral}]);
    let (filled, answer) = from_files("agreements", file).load(ROUTE);
    let typed = ask(ROUTE, &and(&filled, json!({"agreements": null, "netting_sets": sets})));
    assert_eq!(answer["netting_sets"], typed["netting_sets"]);
    assert_eq!(items(&answer["netting_sets"][0]["trades"]).len(), 2);
    assert!(number(&answer["netting_sets"][0]["incremental"]["cva"]) < 0.0);

    let file = "Netting Set,Counterparty,PFE Limit,Threshold,Wrong-way correlation\nF-1,Fund,1e5,0,\nA-1,Airline,,,0.3\n";
    let (filled, answer) = from_files("netting_sets", file).load(ROUTE);
    assert_eq!(filled["netting_sets"][0]["collateral"]["threshold"].as_f64(), Some(0.0));
    assert_eq!(filled["netting_sets"][1]["wrong_way"]["copula"]["rho"], 0.3);
    assert_eq!(answer["netting_sets"][0]["name"], "F-1");
    assert!(answer["netting_sets"][0]["breaches"].is_array());
}

#[test]
fn a_term_of_an_agreement_is_never_skipped() {
    for (header, cell) in [
        ("Initial Margin", "1000"),
        ("Currency", "USD"),
        ("Call Frequency", "weekly"),
        ("CSA", "no"),
        ("Active", "no"),
        ("MTA (USD)", "100"),
        ("MTA", "$100"),
        ("CSA type", "One-way"),
        ("IA posted", "5"),
        ("Margin call", "Weekly"),
        ("Status", "Terminated"),
    ] {
        let file = format!("Counterparty,Threshold,{header}\nFund,50000,{cell}\n");
        let refusal = from_files("agreements", &file).refusal(ROUTE);
        assert!(refusal.starts_with("/agreements") && refusal.contains(header), "{refusal}");
    }
}

#[test]
fn amounts_and_margin_periods_are_read_as_desks_write_them() {
    for (header, row) in [
        ("Threshold (EUR m),MPoR", "0.1,10"),
        ("Threshold (EURm),Close-out days", "0.1,10"),
        ("Threshold (k),Margin period", "100,10 days"),
        ("Threshold,MPoR (business days),Status,CSA type", "100k,10BD,Active,Two-way"),
    ] {
        let file = format!("Counterparty,{header}\nFund,{row}\n");
        let (filled, _) = from_files("agreements", &file).load(ROUTE);
        let collateral = &filled["agreements"][0]["collateral"];
        assert_eq!(collateral["threshold"].as_f64(), Some(1e5), "{header}");
        assert_eq!(collateral["margin_period"], "10BD", "{header}");
    }
    for file in ["Counterparty,CSA\nFund,yes\n", "Counterparty,Netting enforceable\nFund,no\n"] {
        assert!(from_files("netting_sets", file).refusal(ROUTE).starts_with("/netting_sets"));
    }
}

/// It is always an asset, so its CVA is its price times the expected loss up to its exercise.
#[test]
fn a_cash_swaption_ends_at_its_exercise() {
    let swap = json!({"side": "payer", "index": "SOFR", "notional": 1e6, "fixed_rate": 0.037, "maturity": "20Y"});
    let trade = json!({"type": "swaption", "settlement": "cash", "swap": swap, "exercise_dates": ["2028-01-13"]});
    let request =
        and(&one_set(json!([trade])), json!({"netting_sets": [{"counterparty": "Fund"}]}));
    let set = first_set(&request);
    let truth = -0.6 * (-0.015_f64).exp_m1() * number(&set["value"]);
    assert_near(number(&set["cva"]), truth, reach(&set) + 2e-4 * truth);
}

#[test]
fn a_start_counts_from_todays_spot_date_on_every_leg() {
    let value = |trade: Value| number(&first_set(&one_set(json!([trade])))["value"]);
    let swaption = |start: &str| {
        let swap = json!({"side": "payer", "index": "EURIBOR6M", "notional": 1e6, "fixed_rate": 0.028, "start": start, "maturity": "5Y"});
        json!({"type": "swaption", "swap": swap, "exercise_dates": ["2Y"]})
    };
    assert_eq!(value(swaption("2Y")), value(swaption("2029-01-15")));
    let cross_currency = |start: Option<&str>| {
        let legs = [
            json!({"side": "receive", "index": "SOFR", "notional": 1.17e6}),
            json!({"side": "pay", "currency": "EUR", "fixed_rate": 0.023, "notional": 1e6}),
        ];
        let terms = json!({"start": start, "maturity": "5Y", "exchange_notional": true});
        json!({"type": "swap", "legs": legs.map(|leg| and(&leg, terms.clone()))})
    };
    assert_eq!(value(cross_currency(None)), value(cross_currency(Some("2027-01-15"))));
}

#[test]
fn a_swap_that_counts_on_no_date_gets_a_warning() {
    let request =
        with(&one_set(json!([swap("payer", "ESTR", "5Y")])), "/simulation/dates", json!(1));
    assert!(warnings(&ask(ROUTE, &request)).contains(&"coarse_dates"));
}

#[test]
fn the_risk_of_the_sets_adds_up_to_the_total() {
    let wanted =
        json!({"by_netting_set": true, "buckets": {}, "simulation": {"paths": 512, "dates": 8}});
    let answer = ask(ROUTE, &and(&example("xva/book"), wanted));
    for list in ["risk", "buckets"] {
        assert!(items(&answer[list]).len() > 8);
        for row in items(&answer[list]) {
            let is_same = |own: &&Value| {
                ["of", "measure", "name", "bucket"].iter().all(|key| own[key] == row[key])
            };
            let rows = items(&answer["netting_sets"]).iter().flat_map(|set| items(&set[list]));
            let parts = Vec::from_iter(rows.filter(is_same).map(|own| number(&own["value"])));
            let gross: f64 = parts.iter().map(|own| own.abs()).sum();
            assert_near(parts.iter().sum(), number(&row["value"]), 1e-6 * gross + 1e-6);
        }
    }
}

/// A call on a stock without dividends is never exercised early.
#[test]
fn an_american_call_has_the_cva_of_its_european() {
    let stock = and(&lognormal(100.0, 0.25), json!({"name": "US", "currency": "USD"}));
    let [american, european] = ["american", "european"].map(|kind| {
        let call = and(&trade(kind, "call", 100.0, 2.0), json!({"underlying": "US"}));
        let request = with_fixed_rates(&one_set(json!([call])));
        first_set(&with(&request, "/market/assets/0", stock.clone()))
    });
    let allowed = reach(&american) + reach(&european);
    assert_near(number(&american["cva"]), number(&european["cva"]), allowed);
}

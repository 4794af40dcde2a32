//! The log, the metrics and the health check.

use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn a_request_has_its_id_in_the_answer_and_in_a_json_log_without_its_trades() {
    let server = Sklar::serve(&[]);
    let id = r#"desk "7"\n"#;
    let mut wrong = small_price();
    wrong["trades"][0]["option"] = "secret-side".into();
    assert_eq!(
        server.post("price/vanilla", &[("x-request-id", id)], &wrong).headers()["x-request-id"],
        id
    );
    assert_eq!(server.get("/secret-path").headers()["x-request-id"].len(), 36);

    let log = until("both are logged", || {
        Some(server.log()).filter(|log| log.matches("answered").count() == 2)
    });
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let line = lines.iter().find(|line| line["span"]["request_id"] == id).unwrap();
    assert!(line["route"] == "/v1/price/vanilla" && line["status"] == 422, "{line}");
    assert!(!log.contains("secret") && !server.get("/metrics").body().contains("secret"), "{log}");
}

#[test]
fn metrics_count_requests_their_times_and_jobs() {
    let server = Sklar::serve(&["--threads=3"]);
    server.post("price/vanilla", &[], &small_price());
    server.finished(&server.submit("price/vanilla", &small_price()));
    for (series, level) in [
        (r#"sklar_requests_total{route="/v1/price/vanilla",status="200"}"#, 1.0),
        (r#"sklar_request_duration_seconds_bucket{route="/v1/price/vanilla",le="+Inf"}"#, 2.0),
        (r#"sklar_jobs_total{event="succeeded"}"#, 1.0),
        ("sklar_threads", 3.0),
    ] {
        server.until_metric(series, level);
    }
}

#[test]
fn the_health_command_tells_a_live_service_from_one_that_is_stuck() {
    let server = Sklar::serve(&[]);
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let health =
        |address: &str| command(&["health", "--listen", address]).output().unwrap().status.code();
    assert_eq!(health(&server.address), Some(0));
    assert_eq!(health(&silent.local_addr().unwrap().to_string()), Some(1));
}

#[test]
fn every_flag_has_a_variable_and_a_place_in_the_manual() {
    let manual =
        concat!(include_str!("../../docs/operations.md"), include_str!("../../docs/jobs.md"));
    let help = String::from_utf8(command(&["serve", "--help"]).output().unwrap().stdout).unwrap();
    let flags: Vec<&str> =
        help.lines().filter_map(|line| line.trim().strip_prefix("--")?.split(' ').next()).collect();
    assert!(flags.len() > 20, "{help}");
    for flag in flags {
        let variable = format!("SKLAR_{}", flag.to_uppercase().replace('-', "_"));
        assert!(help.split([' ', '=', ']']).any(|word| word == variable), "{flag}");
        assert!(manual.contains(&format!("`--{flag}`")), "{flag}");
    }
}

#[test]
fn a_price_is_the_same_at_once_in_a_lane_and_through_the_router() {
    let server = Sklar::serve(&[]);
    let call =
        |expiry| json!({"type": "european", "option": "call", "strike": 100, "expiry": expiry});
    let asset = json!({"spot": 100, "model": {"type": "black_scholes", "volatility": 0.2}});
    let short = json!({"rate": 0.05, "asset": asset, "trades": [call(1), call(2)]}).to_string();
    let (long, origin) = (format!("{short:2000}"), format!("http://{}", server.address));
    let ways: [(&[(&str, &str)], _); 3] =
        [(&[], &short), (&[], &long), (&[("origin", &origin)], &short)];
    let [at_once, in_a_lane, routed] = ways
        .map(|(headers, body)| server.call("POST", "/v1/price/vanilla", headers, body).into_body());
    // 100 Φ(0.35) − 100 exp(−0.05) Φ(0.15)
    assert!(at_once.contains(r#""price":10.45058357"#), "{at_once}");
    assert_eq!([&in_a_lane, &routed], [&at_once; 2]);
}

#[test]
fn the_cache_counts_its_hits_and_changes_no_byte() {
    let slice = json!({"expiry": 1, "strikes": [80, 100, 120, 140], "volatilities": [0.3, 0.27, 0.24, 0.23]});
    let mut request = crate::support::example("portfolio/phoenix");
    request["valuation_date"] = json!("2027-03-10");
    request["market"]["assets"][0]["model"] = json!({"type": "surface", "slices": [slice]});
    request["market"]["currencies"][0]["rate"] =
        json!({"index": "SOFR", "quotes": [{"tenor": "2Y", "rate": 0.04}]});
    let [with, without] = [&[][..], &["--cache-memory=0"]].map(Sklar::serve);
    let answer = |server: &Sklar, request: &serde_json::Value| {
        server.post("portfolio", &[], request).into_body()
    };
    let hits = |server: &Sklar| server.metric(r#"sklar_cache_lookups_total{result="hit"}"#);
    let expected = answer(&without, &request);
    assert_eq!(answer(&with, &request), expected);
    let before = hits(&with);
    assert_eq!(answer(&with, &request), expected);
    assert!(
        hits(&with) >= before + 3.0
            && with.metric("sklar_cache_bytes") > 0.0
            && hits(&without) == 0.0
    );
    for pointer in [
        "/assets/0/spot",
        "/assets/0/model/slices/0/volatilities/1",
        "/currencies/0/rate/quotes/0/rate",
    ] {
        let own = request["market"].pointer_mut(pointer).unwrap();
        *own = json!(own.as_f64().unwrap() * 1.01);
        assert_eq!(answer(&with, &request), answer(&without, &request));
    }
}

//! Keys and origins.

use crate::harness::*;

const ANNA: (&str, &str) = ("authorization", "Bearer first-secret");
const BEN: (&str, &str) = ("authorization", "bearer second-secret");

#[test]
fn keys_guard_the_operations_and_each_job_and_reach_no_log() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}# the risk run\r\nsecond-secret\r\n\r\n").unwrap();
    let mut serve = command(&["serve", "--log=trace", "--drain=0", "--keys-file"]);
    let mut server = Sklar::start(serve.arg(file.path()).env("SKLAR_KEYS", "first-secret"));
    for headers in [
        &[][..],
        &[("authorization", "Bearer wrong-secret")],
        &[("authorization", "Basic first-secret")],
    ] {
        let response = server.post("price/vanilla", headers, &small_price());
        assert!(response.status() == 401 && response.headers()["www-authenticate"] == "Bearer");
    }
    assert_eq!(server.post("price/vanilla", &[BEN], &small_price()).status(), 200);
    assert_eq!(server.get("/v1/price/vanilla").status(), 401);
    for open in ["/healthz", "/readyz", "/metrics", "/", "/openapi.json"] {
        assert_eq!(server.get(open).status(), 200, "{open}");
    }

    let accepted = server.post("price/vanilla", &[ANNA, ASYNC], &small_price());
    let job = accepted.headers()["location"].to_str().unwrap();
    for (method, headers, status) in [
        ("GET", &[][..], 401),
        ("GET", &[BEN], 404),
        ("DELETE", &[BEN], 404),
        ("GET", &[ANNA], 200),
    ] {
        assert_eq!(server.call(method, job, headers, "").status(), status, "{method} {headers:?}");
    }
    server.process.signal("TERM");
    server.process.exit();
    assert!(
        server.log().contains("stored a job") && !server.log().contains("secret"),
        "{}",
        server.log()
    );
}

#[test]
fn a_comment_among_the_keys_of_the_variable_is_no_key() {
    let server = Sklar::start(command(&["serve"]).env("SKLAR_KEYS", "#desk\nfirst-secret\n"));
    let status = |key| server.post("price/vanilla", &[key], &small_price()).status();
    assert_eq!([ANNA, ("authorization", "Bearer #desk")].map(status), [200, 401]);
}

#[test]
fn settings_that_would_leave_the_service_open_are_refused() {
    for (flags, says) in [
        (&["--listen=0.0.0.0:0"][..], "--allow-anonymous"),
        (&["--listen=127.0.0.1:0", "--keys= "], "has no key"),
        (&["--listen=127.0.0.1:0", "--allow-origins=*"], "origins such as"),
    ] {
        let output = command(&["serve"]).args(flags).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8(output.stderr).unwrap().contains(says), "{flags:?}");
    }
}

#[test]
fn only_listed_origins_and_the_services_own_may_call() {
    let server = Sklar::serve(&["--allow-origins=https://Desk.example:443/"]);
    let desk = ("origin", "https://desk.example");
    let asks = [
        desk,
        ("access-control-request-method", "POST"),
        ("access-control-request-headers", "authorization"),
    ];
    let preflight = server.call("OPTIONS", "/v1/price/vanilla", &asks, "");
    assert!(
        preflight.status() == 200
            && preflight.headers()["access-control-allow-headers"] == "authorization"
    );
    let answer = server.post("price/vanilla", &[desk], &small_price());
    assert!(answer.status() == 200 && answer.headers()["access-control-allow-origin"] == desk.1);

    let own = format!("http://{}", server.address);
    for (headers, status) in [
        (&[("origin", own.as_str())][..], 200),
        (&[("origin", "https://other.example")], 403),
        (&[("origin", "null")], 403),
        (&[("origin", "http://rebound.example"), ("host", "rebound.example")], 403),
    ] {
        assert_eq!(
            server.post("price/vanilla", headers, &small_price()).status(),
            status,
            "{headers:?}"
        );
    }
    for page in ["/", "/docs/"] {
        let policy =
            server.get(page).headers()["content-security-policy"].to_str().unwrap().to_owned();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
    }
}

//! Listing, fetching, repeating and freeing jobs. Each check runs in a server's own memory and on NATS.

use std::thread::scope;

use serde_json::{Value, json};

use crate::harness::*;
use crate::limits::endless;
use crate::support::{and, example, items};

const WORKBOOK: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

type Serve<'a> = &'a dyn Fn(&[&str]) -> Sklar;

macro_rules! in_both_stores {
    ($($check:ident),*) => {
        mod in_process {
            $(#[test]
            fn $check() {
                super::$check(&crate::harness::Sklar::serve);
            })*
        }

        mod on_nats {
            $(#[test]
            #[ignore = "needs nats-server"]
            fn $check() {
                let nats = crate::harness::Nats::start(&[]);
                super::$check(&|flags| nats.join(&[&["serve"], flags].concat()));
            })*
        }
    };
}

in_both_stores!(
    a_result_larger_than_the_memory_for_bodies_is_streamed,
    a_result_is_what_the_request_would_have_got,
    jobs_are_listed_in_pages_for_their_owner,
    a_repeated_submission_is_the_same_job,
    a_cancelled_job_gives_up_its_place_at_once,
    a_freed_job_is_gone,
    a_name_keeps_its_jobs_through_a_rotation_of_keys
);

fn a_result_larger_than_the_memory_for_bodies_is_streamed(serve: Serve) {
    let server = serve(&["--body-memory=1MiB"]);
    let request = and(&example("distribution/clayton"), json!({"samples": 100_000}));
    assert_eq!(server.post("distribution", &[], &request).status(), 413);
    let expected = sklar::run("distribution", request.to_string().as_bytes()).unwrap();
    let job = server.submit("distribution", &request);
    assert!(server.finished(&job)["result"] == serde_json::from_slice::<Value>(&expected).unwrap());
    assert!(server.get(&format!("{job}/result")).body().as_bytes() == expected);
    let state = json_of(&server.get(&format!("{job}?result=false")));
    let id = job.rsplit('/').next();
    assert_eq!(
        state,
        json!({"id": id, "path": "/v1/distribution", "status": "succeeded", "progress": 1.0})
    );
    assert_eq!(server.get(&format!("{job}?result=no")).status(), 400);
}

fn a_result_is_what_the_request_would_have_got(serve: Serve) {
    let server = serve(&[]);
    let mut book = small_price();
    book["trades"][0]["id"] = "\"Zürich\"\\\t€".into();
    book["trades"] = vec![book["trades"][0].clone(); 3000].into();
    for (route, accept, request) in [
        ("price/vanilla?bom=true", "text/csv", &book),
        ("price/vanilla", "image/svg+xml", &small_price()),
        ("price/vanilla", WORKBOOK, &small_price()),
        ("price/vanilla", "*/*", &json!({"rate": true})),
        ("batch", "*/*", &batch("price/vanilla", vec![small_price(); 70])),
        ("batch", "*/*", &batch("cva", [])),
    ] {
        let (path, body) = (format!("/v1/{route}"), request.to_string());
        let direct = server.send("POST", &path, &[("accept", accept)], body.as_bytes());
        let job = location(&server.post(route, &[ASYNC, ("accept", accept)], request));
        server.finished(&job);
        let result = server.send("GET", &format!("{job}/result"), &[], &[]);
        assert_eq!(result.status(), direct.status(), "{route} as {accept}");
        assert_eq!(result.headers()["content-type"], direct.headers()["content-type"]);
        assert!(result.body() == direct.body(), "{route} as {accept}");
    }
    let job = server.submit("cva", &endless());
    assert_eq!(server.get(&format!("{job}/result")).status(), 409);
    server.call("DELETE", &job, &[], "");
    assert_eq!(server.get(&format!("{job}/result")).status(), 409);
}

fn jobs_are_listed_in_pages_for_their_owner(serve: Serve) {
    let server = serve(&["--keys=one,two"]);
    let [one, two] = ["Bearer one", "Bearer two"].map(|key| ("authorization", key));
    let submit = |key| json_of(&server.post("cva", &[ASYNC, key], &json!({})))["id"].take();
    let ids = [one, two, one, one, two, one].map(submit);
    let page = |key, query: &str| {
        let page = json_of(&server.call("GET", &format!("/v1/jobs{query}"), &[key], ""));
        (
            Vec::from_iter(items(&page["jobs"]).iter().map(|job| job["id"].clone())),
            page.get("next").cloned(),
        )
    };
    let picked = |places: [usize; 2]| Vec::from(places.map(|place| ids[place].clone()));
    assert_eq!(page(two, ""), (picked([4, 1]), None));
    assert_eq!(page(one, "?limit=2"), (picked([5, 3]), Some(ids[3].clone())));
    let after = format!("?limit=2&after={}", ids[3].as_str().unwrap());
    assert_eq!(page(one, &after), (picked([2, 0]), None));
    for (query, headers, status) in [
        ("", &[][..], 401),
        ("?limit=0", &[one], 400),
        ("?limit=1001", &[one], 400),
        ("?after=x", &[one], 400),
    ] {
        assert_eq!(server.call("GET", &format!("/v1/jobs{query}"), headers, "").status(), status);
    }
}

fn a_repeated_submission_is_the_same_job(serve: Serve) {
    let server = serve(&["--keys=one,two"]);
    let [one, two] = ["Bearer one", "Bearer two"].map(|key| ("authorization", key));
    let same = ("idempotency-key", "night 1");
    let submit = |key| location(&server.post("price/vanilla", &[ASYNC, key, same], &small_price()));
    let jobs =
        scope(|scope| [(); 6].map(|()| scope.spawn(|| submit(one))).map(|job| job.join().unwrap()));
    assert!(jobs.iter().all(|job| *job == jobs[0]));
    assert_eq!(server.metric("sklar_jobs_total{event=\"submitted\"}"), 1.0);
    assert_ne!(submit(two), jobs[0]);
    for (route, request) in
        [("price/vanilla", json!({})), ("price/vanilla?bom=true", small_price())]
    {
        let refusal = json_of(&server.post(route, &[ASYNC, one, same], &request));
        assert_eq!(refusal["type"], "urn:sklar:problem:idempotency-key-reused");
    }
    server.call("DELETE", &format!("{}?free=true", jobs[0]), &[one], "");
    assert_ne!(submit(one), jobs[0]);

    let as_form = |boundary: &str| {
        let kind = format!("multipart/form-data; boundary={boundary}");
        let part = "Content-Disposition: form-data; name=\"request\"";
        let body = format!("--{boundary}\r\n{part}\r\n\r\n{}\r\n--{boundary}--\r\n", small_price());
        let headers = [ASYNC, one, ("idempotency-key", "form"), ("content-type", &kind)];
        location(&server.call("POST", "/v1/price/vanilla", &headers, &body))
    };
    assert_eq!(as_form("first"), as_form("second"));
    let long = ("idempotency-key", &*"k".repeat(256));
    assert_eq!(server.post("cva", &[ASYNC, one, long], &json!({})).status(), 400);
}

fn a_cancelled_job_gives_up_its_place_at_once(serve: Serve) {
    let server = serve(&["--job-slots=1", "--job-queue=4"]);
    let running = server.submit("cva", &endless());
    server.job_when(&running, |job| job["status"] == "running");
    for _ in 0..3 {
        let queued = server.submit("batch", &batch("cva", vec![endless(); 3]));
        assert_eq!(server.post("cva", &[ASYNC], &endless()).status(), 503);
        server.call("DELETE", &queued, &[], "");
        assert_eq!(server.metric("sklar_jobs_unfinished"), 1.0);
    }
    let last = server.submit("price/vanilla", &small_price());
    server.call("DELETE", &running, &[], "");
    assert_eq!(server.finished(&last)["status"], "succeeded");
}

fn a_freed_job_is_gone(serve: Serve) {
    let server = serve(&[]);
    let finished = server.submit("price/vanilla", &small_price());
    let answer = server.finished(&finished);
    assert_eq!(json_of(&server.call("DELETE", &finished, &[], "")), answer);
    let running = server.submit("cva", &endless());
    server.job_when(&running, |job| job["status"] == "running");
    for (job, status) in [(finished, "succeeded"), (running, "cancelled")] {
        let freed = json_of(&server.call("DELETE", &format!("{job}?free=true"), &[], ""));
        assert_eq!((&freed["status"], freed.get("result")), (&json!(status), None));
        assert_eq!(server.get(&job).status(), 404);
    }
    server.until_metric("sklar_running", 0.0);
    assert_eq!(server.get("/v1/jobs").body(), r#"{"jobs":[]}"#);
}

fn a_name_keeps_its_jobs_through_a_rotation_of_keys(serve: Serve) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "old\nother").unwrap();
    let server = serve(&["--keys-file", file.path().to_str().unwrap()]);
    let rewrite = |text: &str, line: &str| {
        let before = server.log().matches(line).count();
        std::fs::write(&file, text).unwrap();
        server.process.signal("HUP");
        until(line, || (server.log().matches(line).count() > before).then_some(()));
    };
    let [old, new, other] =
        ["Bearer old", "Bearer new", "Bearer other"].map(|key| ("authorization", key));
    let submit = |key, once| {
        location(&server.post(
            "price/vanilla",
            &[ASYNC, key, ("idempotency-key", once)],
            &small_price(),
        ))
    };
    let unnamed = submit(old, "first");
    rewrite("desk old\nother", "read the keys again");
    let named = submit(old, "second");
    rewrite("desk new\nrisk other", "read the keys again");
    rewrite("", "the keys stay");
    for job in [&unnamed, &named] {
        let statuses = [old, new, other].map(|key| server.call("GET", job, &[key], "").status());
        assert_eq!(statuses, [401, 200, 404]);
    }
    assert_eq!([submit(new, "first"), submit(new, "second")], [unnamed, named]);
    assert_eq!(items(&json_of(&server.call("GET", "/v1/jobs", &[new], ""))["jobs"]).len(), 2);

    rewrite("desk new\ndesk other", "read the keys again");
    rewrite("desk new\nother", "read the keys again");
    assert_eq!(server.call("GET", &submit(other, "third"), &[new], "").status(), 404);
}

//! Batches, and jobs in the server's own memory.

use serde_json::{Value, json};

use crate::harness::*;
use crate::limits::endless;

#[test]
fn each_item_of_a_batch_gets_what_it_would_get_alone() {
    let server = Sklar::serve(&[]);
    let items = [
        ("cva", cva(2e4, 1)),
        ("price/vanilla", json!({"rate": true})),
        ("price/vanilla", small_price()),
    ];
    let mut requests: Vec<Value> = (items.iter().enumerate())
        .map(|(id, (path, body))| json!({"id": format!("#{id}"), "path": format!("/v1/{path}"), "body": body}))
        .collect();
    requests.extend([
        json!({"path": "batch", "body": {}}),
        json!({"id": 7, "path": "cva"}),
        json!(null),
    ]);
    let answer = json_of(&server.post("batch", &[], &json!({"requests": requests})));
    for (id, (path, body)) in items.iter().enumerate() {
        let alone = server.post(path, &[], body);
        let expected = json!({"id": format!("#{id}"), "status": alone.status().as_u16(), "body": json_of(&alone)});
        assert_eq!(answer["responses"][id], expected);
    }
    let rest = &answer["responses"].as_array().unwrap()[3..];
    assert_eq!(
        Value::from_iter(rest.iter().map(|reply| json!([reply["id"], reply["status"]]))),
        json!([[null, 404], [7, 422], [null, 422]])
    );

    assert_eq!(server.post("batch", &[], &json!({"requests": []})).body(), r#"{"responses":[]}"#);
    assert_eq!(
        json_of(&server.post("batch", &[], &json!({"requests": 1})))["errors"][0]["pointer"],
        "/requests"
    );
    assert_eq!(server.call("POST", "/v1/batch", &[], "{").status(), 400);
}

#[test]
fn a_batchs_deadline_costs_only_the_items_that_are_not_done() {
    let server = Sklar::serve(&["--deadline=1000"]);
    let request = json!({"requests": [{"path": "cva", "body": endless()}, {"path": "price/vanilla", "body": small_price()}]});
    let answer = json_of(&server.post("batch", &[("sklar-deadline", "3")], &request));
    assert_eq!([0, 1].map(|place| answer["responses"][place]["status"].clone()), [504, 200]);
}

#[test]
fn a_job_gives_the_direct_answer_or_the_direct_refusal() {
    let server = Sklar::serve(&[]);
    let many = batch("cva", (0..70).map(|seed| cva(100.0, seed)));
    for (route, body) in [("cva", cva(2e4, 1)), ("batch", many), ("batch", json!({"requests": []}))]
    {
        let job = server.finished(&server.submit(route, &body));
        assert_eq!((&job["status"], &job["progress"]), (&json!("succeeded"), &json!(1.0)));
        assert_eq!(job["result"], json_of(&server.post(route, &[], &body)));
    }
    let job = server.finished(&server.submit("cva", &json!({})));
    assert_eq!(
        (&job["status"], &job["problem"]),
        (&json!("failed"), &json_of(&server.post("cva", &[], &json!({}))))
    );

    let table = ("accept", "text/csv");
    let accepted = server.post("price/vanilla", &[ASYNC, table], &small_price());
    let job = server.finished(accepted.headers()["location"].to_str().unwrap());
    assert_eq!(job["result"], *server.post("price/vanilla", &[table], &small_price()).body());
    assert_eq!(server.get("/v1/jobs/%ff").status(), 404);
}

#[test]
fn jobs_queue_show_progress_and_can_be_cancelled() {
    let server = Sklar::serve(&["--job-slots=1", "--job-queue=3"]);
    let running = server.submit("cva", &cva(5e7, 1));
    server.job_when(&running, |job| {
        job["status"] == "running" && job["progress"].as_f64() > Some(0.0)
    });
    let [queued, last] = [endless(), cva(100.0, 1)].map(|body| server.submit("cva", &body));
    assert_eq!(json_of(&server.get(&queued))["status"], "queued");
    assert_eq!(server.post("cva", &[ASYNC], &endless()).status(), 503);
    assert_eq!(server.metric("sklar_jobs_unfinished"), 3.0);

    for job in [&queued, &running] {
        assert_eq!(json_of(&server.call("DELETE", job, &[], ""))["status"], "cancelled");
    }
    assert_eq!(server.finished(&last)["status"], "succeeded");
    assert_eq!(json_of(&server.call("DELETE", &last, &[], ""))["status"], "succeeded");
    server.until_metric("sklar_running", 0.0);
}

#[test]
fn a_refused_batch_leaves_nothing_on_the_queue() {
    let server = Sklar::serve(&["--job-slots=1", "--job-queue=3", "--job-memory=1MB"]);
    let (running, many) =
        (server.submit("cva", &endless()), batch("price/vanilla", vec![small_price(); 5]));
    assert_eq!(server.post("batch", &[ASYNC], &many).status(), 503);
    assert_eq!(server.call("POST", "/v1/cva", &[ASYNC], &" ".repeat(2_000_000)).status(), 413);
    server.call("DELETE", &running, &[], "");
    server.until_metric("sklar_jobs_unfinished", 0.0);
    assert_eq!(server.finished(&server.submit("batch", &many))["status"], "succeeded");
}

#[test]
fn a_finished_job_expires_and_frees_its_memory() {
    let server = Sklar::serve(&["--job-memory=30kB", "--job-ttl=3"]);
    let padded = format!("{}{}", small_price(), " ".repeat(20_000));
    let submit = || server.call("POST", "/v1/price/vanilla", &[ASYNC], &padded).status();
    let job = server.submit("cva", &cva(100.0, 1));
    assert!(server.finished(&job)["result"].to_string().len() > 10_000);
    assert_eq!(submit(), 503);
    until("the job expires", || (server.get(&job).status() == 404).then_some(()));
    until("there is room", || (submit() == 202).then_some(()));
}

#[test]
fn a_job_remembers_its_table_and_gives_a_workbook_in_base64() {
    let server = Sklar::serve(&[]);
    let result = |query: &str, accept| {
        let headers = [ASYNC, ("accept", accept)];
        let response = server.post(&format!("price/vanilla{query}"), &headers, &small_price());
        server.finished(response.headers()["location"].to_str().unwrap())["result"].take()
    };
    assert_eq!(result("?table=warnings&bom=true", "text/csv"), "\u{feff}code,message\r\n");
    let workbook = result("", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet");
    // An archive starts with `PK\x03\x04`.
    assert!(workbook.as_str().unwrap().starts_with("UEsDB"));
}

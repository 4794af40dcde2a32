//! Jobs on a real NATS server, while processes are killed.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::harness::*;
use crate::limits::endless;

pub fn direct(route: &str, body: &Value) -> Value {
    serde_json::from_slice(&sklar::run(route, body.to_string().as_bytes()).unwrap()).unwrap()
}

/// Long enough to be caught under way.
fn slow(seed: usize) -> Value {
    cva(4e6, seed)
}

fn is_midway(job: &Value) -> bool {
    assert!(job["status"] == "queued" || job["status"] == "running", "{job}");
    job["progress"].as_f64() > Some(0.0)
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_survives_its_worker_being_killed() {
    let nats = Nats::start(&[]);
    let (front, worker) = (nats.front(), nats.worker());
    let job = front.submit("cva", &slow(1));
    front.job_when(&job, is_midway);
    drop(worker);
    let heir = nats.worker();
    assert_eq!(front.finished(&job)["result"], direct("cva", &slow(1)));
    until("the heir logs a second delivery", || {
        heir.log().contains(r#""delivery":2"#).then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn jobs_survive_the_replica_that_accepted_them() {
    let nats = Nats::start(&[]);
    let first = nats.join(&["serve", "--threads=1"]);
    let bodies = [slow(1), cva(1e4, 2), cva(1e4, 3)];
    let running = first.submit("cva", &bodies[0]);
    first.job_when(&running, is_midway);
    let jobs = [running, first.submit("cva", &bodies[1]), first.submit("cva", &bodies[2])];
    drop(first);
    let second = nats.join(&["serve"]);
    for (job, body) in jobs.iter().zip(&bodies) {
        assert_eq!(second.finished(job)["result"], direct("cva", body));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn jobs_survive_a_restart_of_nats_and_requests_go_on_without_it() {
    let mut nats = Nats::start(&[]);
    let (front, worker) = (nats.front(), nats.worker());
    let bodies = [cva(1e4, 1), slow(2), cva(1e4, 3)];
    let jobs = bodies.each_ref().map(|body| front.submit("cva", body));
    front.job_when(&jobs[1], is_midway);
    nats.process = None;

    let refused = front.post("cva", &[ASYNC], &bodies[0]);
    assert!(refused.status() == 503 && refused.headers().contains_key("retry-after"));
    assert_eq!(front.get(&jobs[0]).status(), 503);
    let newcomer = Sklar::serve(&["--job-slots=0", "--nats", &format!("127.0.0.1:{}", nats.port)]);
    for server in [&front, &newcomer] {
        assert_eq!(server.post("price/vanilla", &[], &small_price()).status(), 200);
        assert_eq!(server.get("/readyz").status(), 200);
    }
    worker.until_metric("sklar_running", 0.0);

    nats.restart();
    for (job, body) in jobs.iter().zip(&bodies) {
        assert_eq!(newcomer.finished(job)["result"], direct("cva", body));
    }
    front.until_metric("sklar_job_store_up", 1.0);
    front.until_metric("sklar_jobs_unfinished", 0.0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_keeps_killing_its_worker_fails_and_spares_the_rest_of_its_batch() {
    let nats = Nats::start(&[]);
    let front = nats.front();
    let kill_three_workers = || {
        for _ in 0..3 {
            nats.worker().until_metric("sklar_running{lane=\"long\"}", 1.0);
        }
        nats.worker()
    };
    let job = front.submit("cva", &endless());
    let survivor = kill_three_workers();
    assert_eq!(front.finished(&job)["problem"]["type"], "urn:sklar:problem:abandoned");
    drop(survivor);

    let job = front.submit("batch", &batch("cva", [cva(100.0, 1), endless()]));
    let _survivor = kill_three_workers();
    let responses = &front.finished(&job)["result"]["responses"];
    assert_eq!(
        (&responses[0]["body"], &responses[1]["status"]),
        (&direct("cva", &cva(100.0, 1)), &json!(500))
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_is_told_to_stop_hands_its_job_back_and_any_replica_can_cancel_it() {
    let nats = Nats::start(&[]);
    let (front, other) = (nats.front(), nats.front());
    let job = front.submit("cva", &endless());
    for _ in 0..4 {
        let mut worker = nats.join(&["worker", "--threads=1", "--grace=0"]);
        worker.until_metric("sklar_running{lane=\"long\"}", 1.0);
        worker.process.signal("TERM");
        assert!(worker.process.exit().success());
        assert_eq!(json_of(&other.get(&job))["status"], "queued");
    }
    let worker = nats.worker();
    worker.until_metric("sklar_running{lane=\"long\"}", 1.0);
    assert_eq!(json_of(&other.call("DELETE", &job, &[], ""))["status"], "cancelled");
    worker.until_metric("sklar_running", 0.0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_is_scaled_down_and_killed_within_its_grace_has_not_died_of_its_job() {
    let nats = Nats::start(&[]);
    let front = nats.front();
    let job = front.submit("cva", &endless());
    let query = json!({"last_by_subj": job.replace("/v1/jobs/", "$KV.sklar_records.")}).to_string();
    let deliveries = || {
        let answer = nats.ask("$JS.API.STREAM.MSG.GET.KV_sklar_records", &query);
        let record = BASE64_STANDARD.decode(answer["message"]["data"].as_str().unwrap()).unwrap();
        serde_json::from_slice::<Value>(&record).unwrap()["parts"][0]["deliveries"].take()
    };
    for signal in ["TERM", "INT", "TERM", "TERM"] {
        let worker = nats.join(&["worker", "--threads=1", "--grace=1000"]);
        worker.until_metric("sklar_running{lane=\"long\"}", 1.0);
        assert_eq!(deliveries(), 1);
        worker.process.signal(signal);
        until("the delivery no longer counts", || (deliveries() == 0).then_some(()));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_batch_spreads_over_the_workers_and_large_bodies_pass() {
    let nats = Nats::start(&[]);
    let (front, workers) = (nats.front(), [nats.worker(), nats.worker()]);
    let many = batch("cva", (0..100).map(|seed| cva(2e4, seed)));
    assert_eq!(
        front.finished(&front.submit("batch", &many))["result"],
        json_of(&front.post("batch", &[], &many))
    );
    assert!(workers.iter().all(|worker| worker.metric("sklar_jobs_total") > 0.0));

    let mut large = small_price();
    large["trades"] = vec![large["trades"][0].clone(); 30_000].into();
    assert_eq!(
        front.finished(&front.submit("price/vanilla", &large))["result"],
        direct("price/vanilla", &large)
    );
    let empty = front.call("POST", "/v1/cva", &[ASYNC], "");
    assert_eq!(
        front.finished(empty.headers()["location"].to_str().unwrap())["problem"]["status"],
        400
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_full_queue_refuses_a_job() {
    let nats = Nats::start(&[]);
    let front = nats.join(&["serve", "--job-slots=0", "--job-queue=1"]);
    front.submit("cva", &endless());
    assert_eq!(
        json_of(&front.post("cva", &[ASYNC], &endless()))["type"],
        "urn:sklar:problem:overloaded"
    );
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn a_password_and_certificates_are_used_and_never_logged() {
    let folder = tempfile::tempdir().unwrap();
    for arguments in [
        "-keyout ca.key -out ca.pem -subj /CN=authority",
        "-keyout host.key -out host.pem -subj /CN=host -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ] {
        let mut openssl = Command::new("openssl");
        openssl.current_dir(&folder).args("req -x509 -newkey rsa:2048 -nodes".split(' '));
        assert!(openssl.args(arguments.split(' ')).output().unwrap().status.success());
    }
    let files = ["ca.pem", "host.pem", "host.key"]
        .map(|name| folder.path().join(name).display().to_string());
    let [ca, cert, key] = files.each_ref().map(String::as_str);
    let nats = Nats::start(&[
        "--user=desk",
        "--pass=top@secret",
        "--tlsverify",
        "--tlscacert",
        ca,
        "--tlscert",
        cert,
        "--tlskey",
        key,
    ]);
    let serve = |password: &str| {
        let url = format!("tls://desk:{password}@127.0.0.1:{}", nats.port);
        Sklar::serve(&[
            "--log=trace",
            "--nats",
            &url,
            "--nats-ca",
            ca,
            "--nats-cert",
            cert,
            "--nats-key",
            key,
        ])
    };
    let (right, wrong) = (serve("top%40secret"), serve("wrong-secret"));
    right.until_metric("sklar_job_store_up", 1.0);
    assert_eq!(
        right.finished(&right.submit("price/vanilla", &small_price()))["status"],
        "succeeded"
    );
    until("the cause is logged", || {
        wrong.log().to_lowercase().contains("authorization").then_some(())
    });
    assert_eq!(wrong.post("price/vanilla", &[ASYNC], &small_price()).status(), 503);
    assert!(!(right.log() + &wrong.log()).contains("secret"));
}

#[test]
#[ignore = "needs nats-server"]
fn workers_share_a_book_and_give_the_answer_of_a_direct_call() {
    use crate::support::{books, dice::Dice};
    let dice = &mut Dice::new();
    let mut trades = books::trades(dice).as_array().unwrap().clone();
    trades.push(json!({"type": "scripted", "underlying": "B", "events": [{"times": [1], "pay": "ln(s1 - 100)"}]}));
    let request = json!({
        "market": books::market(dice, true), "trades": trades, "risk": books::MEASURES, "by_trade": true,
        "ladder": {"spot": [-0.1, 0.1]}, "skip_invalid": true, "simulation": {"paths": 16384},
    });
    let nats = Nats::start(&[]);
    let (front, workers) = (nats.front(), [nats.worker(), nats.worker()]);
    let job = front.submit("portfolio", &request);
    assert_eq!(front.finished(&job)["result"], direct("portfolio", &request));
    let parts = |worker: &Sklar| worker.log().matches("worked on a job").count();
    until("both workers log their parts", || {
        (workers.iter().all(|own| parts(own) > 0) && workers.iter().map(parts).sum::<usize>() > 3)
            .then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn workers_share_netting_sets_and_give_the_answer_of_a_direct_call() {
    let book = crate::support::example("xva/book");
    let swap = |i: usize| json!({"type": "swap", "netting_set": format!("set {i}"), "counterparty": "Airline", "side": "payer", "index": "SOFR", "notional": 1e6, "fixed_rate": 0.036, "maturity": format!("{}Y", 3 + i % 7)});
    let sets = json!({"netting_sets": null, "trades": Value::from_iter((0..64).map(swap)), "simulation": {"paths": 16384}});
    let request = crate::support::and(&book, sets);
    let nats = Nats::start(&[]);
    let (front, workers) = (nats.front(), [nats.worker(), nats.worker()]);
    let job = front.submit("xva", &request);
    assert_eq!(front.finished(&job)["result"], direct("xva", &request));
    let parts = |worker: &Sklar| worker.log().matches("worked on a job").count();
    until("both workers log their parts", || {
        (workers.iter().all(|own| parts(own) > 0) && workers.iter().map(parts).sum::<usize>() > 3)
            .then_some(())
    });
}

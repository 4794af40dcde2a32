//! HTTP, `sklar run`, a batch and a job give one answer.

use serde_json::{Value, json};

use crate::harness::*;
use crate::support::{items, light_examples};

#[test]
fn every_example_gets_the_same_digits_by_every_way_in() {
    let (sklar, examples) = (Sklar::serve(&[]), light_examples());
    let requests = examples.iter().map(|(route, request)| json!({"path": route, "body": request}));
    let batch = json!({"requests": Value::from_iter(requests)});
    let direct = json_of(&sklar.post("batch", &[], &batch));
    assert!(sklar.finished(&sklar.submit("batch", &batch))["result"] == direct);
    assert!(run(&["batch"], &batch) == direct);
    assert_eq!(items(&direct["responses"]).len(), examples.len());
    for ((route, request), item) in examples.iter().zip(items(&direct["responses"])) {
        assert_eq!(item["status"], 200, "{route}");
        for (way, answer) in [
            ("HTTP", json_of(&sklar.post(route, &[], request))),
            ("a job", sklar.finished(&sklar.submit(route, request))["result"].take()),
            ("sklar run", run(&[route], request)),
        ] {
            assert!(answer == item["body"], "{route} by {way}");
        }
    }
}

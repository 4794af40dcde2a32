//! The `sklar` binary.

use std::io::Write;
use std::process::{Child, Command, Output, Stdio};

use crate::support::*;

fn sklar(arguments: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sklar"));
    command.current_dir(project_file("")).args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn run(arguments: &[&str], input: &str) -> Output {
    let mut child = sklar(arguments);
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    child.wait_with_output().unwrap()
}

#[test]
fn run_answers_a_file_or_standard_input_alike() {
    let request = example("price/two-asset/spread");
    let from_file = run(&["run", "price/two-asset", "examples/price/two-asset/spread.json"], "");
    let from_input =
        run(&["run", "/v1/price/two-asset", "-", "--threads", "3"], &request.to_string());
    assert!(from_file.status.success());
    assert_eq!(from_file, from_input);
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&from_file.stdout).unwrap(),
        ask("price/two-asset", &request)
    );
}

#[test]
fn a_refusal_exits_with_1_and_says_why_without_control_characters() {
    let output = run(&["run", "price/vanilla", "-"], r#"{"rate": true, "\u001b[2J": 1}"#);
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(message.contains("/rate must be a number") && !message.contains('\u{1b}'), "{message}");
    assert!(output.stdout.starts_with(br#"{"type":"urn:sklar:problem:invalid""#));
}

#[test]
fn a_wrong_path_or_file_exits_with_2() {
    for (arguments, says) in [
        (["run", "price/vanila", "-"], "price/vanilla"),
        (["run", "price/vanilla", "absent.json"], "cannot read absent.json"),
    ] {
        let output = run(&arguments, "");
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8(output.stderr).unwrap().contains(says));
    }
}

fn printed(arguments: &[&str], input: &str) -> String {
    let output = run(arguments, input);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_listed_operation_has_an_example_from_its_folder() {
    let (list, examples) = (printed(&["list"], ""), examples());
    let listed: Vec<&str> = list.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(examples.iter().all(|(route, _)| listed.contains(&route.as_str())));
    for route in listed.into_iter().filter(|&route| route != "batch") {
        let request = serde_json::from_str(&printed(&["example", route], "")).unwrap();
        assert!(examples.contains(&(route.into(), request)), "{route}");
    }
}

#[test]
fn the_document_and_completions_are_printed() {
    let committed = std::fs::read_to_string(project_file("openapi/openapi.json")).unwrap();
    assert_eq!(printed(&["openapi"], ""), committed);
    for shell in ["bash", "zsh"] {
        assert!(printed(&["completions", shell], "").contains("price/two-asset"), "{shell}");
    }
}

#[test]
fn run_takes_a_list_from_a_file_and_answers_in_each_format() {
    let price = prices(&ask("price/two-asset", &example("price/two-asset/spread")))[0].0;
    let request = "examples/price/two-asset/spread.json";
    for (format, has) in [
        ("json", format!("\"id\":\"mine\",\"price\":{price}")),
        ("csv", format!("mine,spread,call,10.0,1Y,{price}")),
        ("table", format!("1Y      {price:.7}")),
        ("svg", ">mine<".into()),
    ] {
        let arguments =
            ["run", "price/two-asset", request, "--csv", "trades=-", "--format", format];
        let output = printed(&arguments, "id;type;option;K;T\nmine;spread;C;10;1Y\n");
        assert!(output.contains(&has), "{output}");
    }
}

#[test]
fn downloads_give_two_smiles_and_a_copula_that_paste_into_a_price() {
    use serde_json::{Value, json};
    let answer = |arguments: &[&str], request: Value| -> Value {
        serde_json::from_str(&printed(arguments, &request.to_string())).unwrap()
    };
    let asset = |name: &str, exercise: &str| {
        let import = json!([{"list": "quotes", "defaults": {"exercise": exercise}}]);
        let request = json!({"valuation_date": "2026-03-02", "rate": 0.04, "family": "surface", "implied_forward": true, "import": import});
        let file = format!("quotes=docs/downloads/{name}-chain.csv");
        let fit = answer(&["run", "calibrate/smile", "-", "--file", &file], request);
        json!({"forward": fit["forward"], "model": fit["model"]})
    };
    let files =
        ["north", "east"].map(|name| format!("observations=docs/downloads/{name}-history.csv"));
    let fit = answer(
        &["run", "calibrate/copula", "-", "--file", &files[0], "--file", &files[1]],
        json!({}),
    );
    // The histories were drawn from Student's t with a correlation of 0.6, on 400 days.
    assert_near(number(&fit["copula"]["rho"]), 0.6, 0.1);

    // A call less a put on the spread is worth the forwards' difference, and the chains were made with
    // spots of 142.3 and 118.6 and yields of 0 and 1.5%.
    let expiry = 200.0 / 365.0;
    let trades = ["call", "put"].map(|option| trade("spread", option, 0.0, expiry));
    let assets = [asset("north", "american"), asset("east", "european")];
    let request =
        json!({"rate": 0.04, "assets": assets, "copula": fit["copula"], "trades": trades});
    let prices = prices(&ask("price/two-asset", &request));
    assert_near(prices[0].0 - prices[1].0, 142.3 - 118.6 * (-0.015 * expiry).exp(), 0.03);
}

#[test]
fn a_table_by_name_is_csv_in_a_pipe_and_a_workbook_is_an_archive() {
    let credit = |flags: &[&str]| {
        run(
            &[&["run", "calibrate/credit", "examples/calibrate/credit/rising.json"], flags]
                .concat(),
            "",
        )
    };
    assert!(
        credit(&["--table", "warnings", "--bom"])
            .stdout
            .starts_with("\u{feff}code,message".as_bytes())
    );
    assert!(credit(&["--format", "xlsx"]).stdout.starts_with(b"PK"));
    assert_eq!(credit(&["--table", "curve", "--format", "json"]).status.code(), Some(2));
}

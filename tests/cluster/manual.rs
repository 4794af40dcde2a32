//! The manual's commands run, and print the figures that it quotes.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::harness::Sklar;
use crate::support::{manual, project_file};

/// A block that starts or installs something is tried by the tests of that thing.
const ELSEWHERE: [&str; 8] =
    ["sklar serve", "cargo ", "docker ", "kubectl ", "npm ", "pip ", ".ci/", "fuzz/"];

/// For a page: the commands that its text describes in words, and figures that it quotes.
const QUOTED: [(&str, &str, &[&str]); 9] = [
    ("README.md", "", &["8.542344609"]),
    ("docs/xva.md", "", &["9,638", "10,591", "-1,244"]),
    ("docs/portfolio.md", "", &["80,235", "0.0347", "11,438"]),
    ("docs/notes.md", "", &["0.05", "0.32"]),
    ("docs/clients.md", "", &["5.4646", "16.699", "10.451", "6.040"]),
    (
        "docs/walkthrough.md",
        "",
        &[
            "0.72", "2.7", "2.3887", "2.3324", "2.4446", "0.2196", "0.1925", "0.0650", "0.0856",
            "0.0737", "0.743", "0.680", "0.560", "0.59", "9.19",
        ],
    ),
    (
        "docs/conventions.md",
        "changed '.compare = true' price/quanto fx-by-delta",
        &["5.513", "5.534", "100.81", "0.0382", "0.340", "3,011"],
    ),
    (
        "docs/quanto.md",
        "for rho in -0.4 0; do changed \".dependence.rho = $rho\" price/quanto gold-in-euros; done",
        &["933.65", "97.55", "949.49", "105.08", "965.35", "113.12", "114.14", "110.73", "114.86"],
    ),
    (
        "docs/basket.md",
        "changed '.distribution = {type: \"normal\"}' implied/correlation/basket smile",
        &["0.90", "0.85", "0.62", "0.37", "0.55", "0.18", "0.45", "0.265", "0.100"],
    ),
];

const PRELUDE: &str = r#"
set -euo pipefail
curl() { command curl --noproxy '*' --fail --silent --show-error "$@"; }
changed() { jq "$1" "examples/$2/$3.json" | sklar run "$2" -; }
"#;

fn script(page: &str) -> String {
    let blocks = page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
    let command = |(language, code): (&str, &str)| match language {
        "sh" => Some(code.replace("cargo run --release --", "sklar"))
            .filter(|code| !ELSEWHERE.iter().any(|start| code.contains(start))),
        "python" => Some(format!("python3 - <<'END'\n{code}END\n")),
        _ => None,
    };
    blocks.filter_map(command).collect()
}

#[test]
#[ignore = "needs bash, curl, jq, and Python with Requests, pandas and openapi-python-client"]
#[cfg(unix)]
fn every_page_can_be_followed() {
    let (sklar, folder) = (Sklar::serve(&[]), TempDir::new().unwrap());
    for name in ["docs", "examples", "web"] {
        std::os::unix::fs::symlink(project_file(name), folder.path().join(name)).unwrap();
    }
    let binaries = Path::new(env!("CARGO_BIN_EXE_sklar")).parent().unwrap().display();
    for (name, page) in manual() {
        let (_, more, figures) =
            QUOTED.into_iter().find(|(own, ..)| *own == name).unwrap_or_default();
        let script =
            [PRELUDE, &script(&page), more].concat().replace("127.0.0.1:8080", &sklar.address);
        let mut bash = Command::new("bash");
        bash.args(["-c", &script]).current_dir(folder.path()).env("no_proxy", "*");
        let output = bash
            .env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()))
            .output()
            .unwrap();
        assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));

        let printed = String::from_utf8(output.stdout).unwrap();
        let words = printed.split(|c: char| !c.is_ascii_digit() && !".e-".contains(c));
        let numbers: Vec<f64> = words.filter_map(|word| word.parse().ok()).collect();
        for figure in figures {
            let digits = figure.split_once('.').map_or(0, |(_, digits)| digits.len());
            let is_printed = numbers
                .iter()
                .any(|number| format!("{number:.digits$}") == figure.replace(',', ""));
            assert!(page.contains(figure) && is_printed, "{name} quotes {figure}");
        }
    }
}

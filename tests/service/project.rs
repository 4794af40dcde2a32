//! The source, the manifest and the manual agree.

use std::collections::BTreeSet;

use crate::support::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(project_file(name)).unwrap()
}

/// Every source file of every crate, by its path below `src/`.
fn sources() -> Vec<(String, String)> {
    let below_src =
        |(path, text): (String, String)| Some((path.split_once("/src/")?.1.into(), text));
    files("crates", ".rs").into_iter().filter_map(below_src).chain(files("src", ".rs")).collect()
}

/// The name that follows each `start`.
fn names_after<'a>(text: &'a str, start: &'a str) -> impl Iterator<Item = &'a str> {
    let name = |rest: &'a str| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next();
    text.split(start).skip(1).filter_map(name)
}

/// For each row of the first table under a heading, the code in its first cell.
fn first_column<'a>(text: &'a str, heading: &str) -> Vec<Vec<&'a str>> {
    let lines = text.split_once(heading).unwrap().1.lines();
    let rows =
        lines.skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    rows.skip(2)
        .map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect())
        .collect()
}

#[test]
fn each_layer_uses_only_those_above_it_in_the_manual() {
    let architecture = page("docs/architecture.md");
    let layers = first_column(&architecture, "## Layers").concat();
    let depth = |name: &str| layers.iter().position(|layer| layer.trim_end_matches('/') == name);
    for (path, text) in sources() {
        let Some((folder, _)) = path.split_once('/') else { continue };
        let own = depth(folder).unwrap_or_else(|| panic!("the manual has no layer {folder}"));
        // A macro's `$crate::` counts too. So that none is missed, a path may not hide in braces.
        for used in names_after(&text, "crate::") {
            assert!(depth(used).is_some_and(|used| used <= own), "{path} uses crate::{used}");
        }
        assert!(
            !text.contains(&"super::".repeat(path.matches('/').count() + 1)),
            "{path} climbs out"
        );
        let code = text.split("#[cfg(test)]").next().unwrap();
        if let Some(product) = path.strip_prefix("products/") {
            for used in names_after(&text, "crate::products::") {
                assert_eq!(
                    product.split(['/', '.']).next(),
                    Some(used),
                    "{path} uses another product"
                );
            }
            let climbs_out = text.contains(&"super::".repeat(path.matches('/').count()));
            assert!(!climbs_out, "{path} may use another product");
        }
        let spells_pointer =
            code.split("\"/").skip(1).any(|rest| rest.starts_with(char::is_lowercase))
                || code.contains("Pointer::default().at(");
        assert!(Some(own) >= depth("sheet") || !spells_pointer, "{path} spells a pointer");
        assert!(
            !names_after(code, "struct ").any(|name| name == "Market"),
            "{path} has a market of its own"
        );
        for (library, first_layer) in [
            ("serde_json::Value", "report"),
            ("tokio::", "server"),
            ("axum::", "server"),
            ("hyper::", "server"),
        ] {
            assert!(
                Some(own) >= depth(first_layer) || !code.contains(library),
                "{path} uses {library}"
            );
        }
    }
}

/// The compiler's `unused_crate_dependencies` looks after the others.
#[test]
fn no_dev_dependency_is_unused() {
    let manifest = page("Cargo.toml");
    let code = ["src", "tests", "benches"].map(|folder| files(folder, ".rs")).concat();
    let listed = manifest.split_once("[dev-dependencies]").unwrap().1.trim_start().lines();
    for line in listed.take_while(|line| !line.is_empty()) {
        let path = line.split([' ', '.']).next().unwrap().replace('-', "_") + "::";
        assert!(code.iter().any(|(_, text)| text.contains(&path)), "{line}");
    }
}

#[test]
fn the_manual_lists_every_warning_and_no_other() {
    let (requests, sheets) = (page("docs/requests.md"), page("docs/spreadsheets.md"));
    let listed = [first_column(&requests, "## Warnings"), first_column(&sheets, "## Warnings")]
        .concat()
        .concat();
    let source: String = sources().into_iter().map(|(_, text)| text).collect();
    for code in &listed {
        assert!(source.contains(&format!("\"{code}\"")), "no warning is called {code}");
    }
    let calls = ["warn(", "warn_at(", "warn_of_items("]
        .into_iter()
        .flat_map(|call| source.split(call).skip(1));
    let is_code = |text: &&str| {
        text.contains('_') && text.chars().all(|c| c.is_ascii_lowercase() || c == '_')
    };
    let given: BTreeSet<&str> = calls
        .filter_map(|rest| rest.split(';').next()?.split('"').skip(1).step_by(2).find(is_code))
        .collect();
    assert!(given.len() > 30);
    assert_eq!(Vec::from_iter(given.into_iter().filter(|code| !listed.contains(code))), [""; 0]);
}

#[test]
fn every_link_of_the_manual_leads_somewhere() {
    let anchor = |line: &str| {
        let title = line.strip_prefix('#')?.trim_start_matches(['#', ' ']).to_lowercase();
        Some(
            title
                .replace(' ', "-")
                .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), ""),
        )
    };
    for (name, text) in manual() {
        let targets = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for target in targets.filter(|target| !target.starts_with("http")) {
            let (file, section) = target.split_once('#').unwrap_or((target, ""));
            let path = if file.is_empty() {
                project_file(&name)
            } else {
                project_file(&name).parent().unwrap().join(file)
            };
            let has_section = || {
                std::fs::read_to_string(&path)
                    .unwrap()
                    .lines()
                    .filter_map(anchor)
                    .any(|own| own == section)
            };
            assert!(
                path.exists() && (section.is_empty() || has_section()),
                "{name} links to {target}"
            );
        }
        assert!(
            name == "README.md" || page("README.md").contains(&name),
            "the README leaves out {name}"
        );
    }
}

//! Properties that our parsers must satisfy for any input. The targets in `fuzz/` call these.

use std::time::Duration;

use serde_json::Value;

use super::{Attachment, Call, Endpoint, Output, find};
use crate::base::{Context, Error, Fault, Faults, Limits};
use crate::math::formula::{Formula, Mistake};
use crate::time::{AsOf, Time};

fn split_line(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let end = bytes.iter().position(|&byte| byte == b'\n')?;
    Some((str::from_utf8(&bytes[..end]).ok()?, &bytes[end + 1..]))
}

/// With no time allowed, a request is read and checked, and then refused.
fn faults(endpoint: &Endpoint, request: &[u8], files: Vec<Attachment>) -> Vec<Fault> {
    let context = Context::new(Limits { time: Some(Duration::ZERO), ..Limits::default() }, None);
    let call = Call { request: request.to_vec().into(), files, output: Output::default() };
    let faults = match endpoint.call(call, &context) {
        Err(Error::Invalid(faults)) => faults,
        Err(Error::Unreadable(fault)) => vec![fault],
        _ => return Vec::new(),
    };
    assert!(!faults.is_empty());
    for fault in &faults {
        assert!(fault.pointer.is_empty() || fault.pointer.starts_with('/'), "{fault:?}");
        assert!(!fault.to_string().contains(char::is_control), "{fault:?}");
    }
    faults
}

/// The input is a route on one line, then a request. Every fault must point at a field, present or missing.
pub fn request(bytes: &[u8]) {
    let Some((Ok(endpoint), body)) = split_line(bytes).map(|(route, body)| (find(route), body))
    else {
        return;
    };
    let faults = faults(endpoint, body, Vec::new());
    let Ok(tree) = serde_json::from_slice::<Value>(body) else { return };
    for fault in faults {
        let owner = fault.pointer.rsplit_once('/').map_or("", |(owner, _)| owner);
        assert!(tree.pointer(owner).is_some(), "{fault:?}");
    }
}

/// The input is a route and a list name on two lines, then a file that fills that list in the route's example.
pub fn csv(bytes: &[u8]) {
    let Some((route, Some((list, file)))) =
        split_line(bytes).map(|(route, rest)| (route, split_line(rest)))
    else {
        return;
    };
    if let Ok(endpoint) = find(route) {
        let file = Attachment { name: list.into(), content: file.to_vec().into() };
        faults(endpoint, endpoint.example.as_bytes(), vec![file]);
    }
}

/// Any text must give either a time within the limits or exactly one fault.
pub fn time(text: &str) {
    let time = Time::Text(text.into());
    let (found, faults) = Faults::collect(&Context::default(), |root| {
        let today = AsOf::new(serde_json::from_str(r#""2026-12-21""#).ok(), root);
        [today.years(&time, &root.at(0)), AsOf::length(&time, &root.at(1))].map(Result::ok)
    });
    assert_eq!(found.iter().flatten().count() + faults.len(), 2);
    assert!(found.iter().flatten().all(|years| (0.0..=200.0).contains(years)));
    assert!(found[1].is_none() || found[0] == found[1]);
}

/// Any text must give either a formula that evaluates or an error whose column is inside the text.
pub fn formula(text: &str) {
    let value = |text: &str| {
        let formula =
            Formula::parse(text, |name| if name == "x" { Ok(()) } else { Err(String::new()) })?;
        Ok::<_, Mistake>(formula.evaluate(|()| [1.5], &mut Vec::new())[0])
    };
    match value(text) {
        Err(mistake) => {
            assert!((1..=text.chars().count() + 1).contains(&mistake.column));
            assert!(!mistake.to_string().contains(char::is_control));
        }
        // Only the limits can refuse the same formula in brackets.
        Ok(plain) => match value(&format!("-({text})")) {
            Ok(negated) => assert!(negated == -plain || (negated.is_nan() && plain.is_nan())),
            Err(mistake) => assert!(mistake.detail.starts_with("a formula may")),
        },
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn they_hold_of_every_seed_and_of_each_start_of_it() {
        for name in ["csv", "formula", "request", "time"] {
            let target = |bytes: &[u8]| match name {
                "csv" => csv(bytes),
                "request" => request(bytes),
                "time" => time(&String::from_utf8_lossy(bytes)),
                _ => formula(&String::from_utf8_lossy(bytes)),
            };
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/seeds").join(name);
            for file in folder.read_dir().unwrap() {
                let bytes = std::fs::read(file.unwrap().path()).unwrap();
                (0..=bytes.len()).for_each(|end| target(&bytes[..end]));
            }
        }
    }
}

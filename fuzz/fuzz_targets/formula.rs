//! Any text is a formula that evaluates, or a mistake whose column is within it.

#![no_main]

#[path = "../../src/math/formula/mod.rs"]
mod formula;

use formula::Formula;

fn value(text: &str) -> Result<f64, formula::Mistake> {
    let formula =
        Formula::parse(text, |name| if name == "x" { Ok(()) } else { Err(String::new()) })?;
    Ok(formula.evaluate(|()| [1.5], &mut Vec::new())[0])
}

libfuzzer_sys::fuzz_target!(|text: &str| match value(text) {
    Err(mistake) => {
        assert!((1..=text.chars().count() + 1).contains(&mistake.column));
        assert!(!mistake.to_string().contains(char::is_control));
    }
    // Only the limits can refuse the same formula in brackets.
    Ok(plain) => match value(&format!("-({text})")) {
        Ok(negated) => assert!(negated == -plain || (negated.is_nan() && plain.is_nan())),
        Err(mistake) => assert!(mistake.detail.starts_with("a formula may")),
    },
});

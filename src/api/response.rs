//! Writing a response. This is the one place that refuses to send a number that is not finite.
//!
//! serde_json writes NaN and infinity as `null`, so here any `null` is an error. A field that is
//! meant to be null says so with [`or_null`], which goes round that check.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;
use serde_json::value::RawValue;

use crate::base::{Context, Error, Result};

/// A formatter that refuses `null`. It also stops writing a long answer that is no longer wanted.
struct Finite<'a>(&'a Context);

impl Formatter for Finite<'_> {
    fn end_array_value<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        self.0.poll().map_err(|_| io::ErrorKind::Other.into())
    }

    fn write_null<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        Err(io::ErrorKind::InvalidData.into())
    }
}

pub fn write(response: &impl Serialize, context: &Context) -> Result<Vec<u8>> {
    let mut body = Vec::with_capacity(1024);
    if response
        .serialize(&mut serde_json::Serializer::with_formatter(&mut body, Finite(context)))
        .is_ok()
    {
        return Ok(body);
    }
    context.poll()?;
    let located = serde_path_to_error::serialize(
        response,
        &mut serde_json::Serializer::with_formatter(io::sink(), Finite(context)),
    );
    let place = located.err().map(|error| error.path().to_string()).unwrap_or_default();
    Err(Error::invalid(
        "",
        format!("has inputs so extreme that `{place}` of the answer is not a finite number"),
    ))
}

pub fn or_null<T: Serialize, S: Serializer>(
    value: &Option<T>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match value {
        Some(value) => value.serialize(serializer),
        None => RawValue::NULL.serialize(serializer),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Serialize)]
    struct Row {
        #[serde(serialize_with = "or_null")]
        value: Option<f64>,
    }

    #[test]
    fn a_null_is_sent_but_a_number_that_is_not_finite_is_not() {
        let rows = |last| [Row { value: None }, Row { value: Some(last) }];
        assert_eq!(
            write(&rows(1.5), &Context::default()).unwrap(),
            br#"[{"value":null},{"value":1.5}]"#
        );
        for number in [f64::NAN, f64::INFINITY] {
            let Err(Error::Invalid(faults)) = write(&rows(number), &Context::default()) else {
                panic!("{number} was sent")
            };
            assert!(faults[0].detail.contains("[1].value"), "{faults:?}");
        }
    }
}

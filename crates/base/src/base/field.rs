//! Validation that knows where in the request it is, and gathers every fault.
//!
//! A check runs all of its parts before it applies `?` to any, so that one fault hides no other.

use std::cell::RefCell;
use std::fmt::{self, Display};

use super::pointer::{Pointer, Step};
use super::{Context, Error, Fault, Result, Warning};

/// No amount may be larger, which keeps products and squares of amounts finite.
pub const LARGEST: f64 = 1e30;

/// The least amount that counts as positive.
pub const SMALLEST: f64 = 1e-30;

/// No lognormal volatility may be higher.
pub const MAX_VOLATILITY: f64 = 1000.0;

/// More faults than this help nobody, and would let a request claim memory without bound.
pub const MAX_FAULTS: usize = 1000;

/// Above these, a number was more likely meant in percent.
const HIGHEST_USUAL_VOLATILITY: f64 = 3.0;
const HIGHEST_USUAL_RATE: f64 = 0.5;

pub(super) const LOOKS_LIKE_PERCENT: &str = "looks_like_percent";

/// Proof that a fault has been recorded.
#[derive(Clone, Copy, Debug)]
pub struct Refused(());

pub type Checked<T> = Result<T, Refused>;

/// Borrows the result of one check for another check, which can still find its own faults if the first failed.
pub fn borrowed<T>(checked: &Checked<T>) -> Checked<&T> {
    checked.as_ref().map_err(|&refused| refused)
}

/// The faults found in one request.
pub struct Faults {
    found: RefCell<Vec<Fault>>,
    context: Context,
}

impl Faults {
    /// Runs a check on the root field. It fails if the check records any fault.
    pub fn gather<T>(context: &Context, check: impl FnOnce(&Field) -> Checked<T>) -> Result<T> {
        let (outcome, faults) = Self::collect(context, check);
        context.poll()?;
        match outcome {
            Ok(value) if faults.is_empty() => Ok(value),
            _ => Err(Error::Invalid(faults)),
        }
    }

    pub fn collect<T>(context: &Context, check: impl FnOnce(&Field) -> T) -> (T, Vec<Fault>) {
        let faults = Self { found: RefCell::default(), context: context.without_progress() };
        let outcome = check(&Field { faults: &faults, parent: Parent::Input(&Pointer::default()) });
        (outcome, faults.found.into_inner())
    }
}

/// A field of a request. It displays as its JSON Pointer, which is built only when there is a fault.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    faults: &'a Faults,
    parent: Parent<'a>,
}

#[derive(Clone, Copy)]
enum Parent<'a> {
    Field(&'a Field<'a>, Step<'a>),
    Input(&'a Pointer),
}

impl Field<'_> {
    pub fn at<'b>(&'b self, step: impl Into<Step<'b>>) -> Field<'b> {
        Field { faults: self.faults, parent: Parent::Field(self, step.into()) }
    }

    /// The field that an input came from, for a fault that shows only beside other inputs.
    pub fn of_input<'b>(&'b self, pointer: &'b Pointer) -> Field<'b> {
        Field { faults: self.faults, parent: Parent::Input(pointer) }
    }

    pub fn pointer(&self) -> Pointer {
        match self.parent {
            Parent::Field(parent, step) => parent.pointer().at(step),
            Parent::Input(pointer) => *pointer,
        }
    }

    pub fn refuse(&self, detail: impl Display) -> Refused {
        if self.faults.found.borrow().len() < MAX_FAULTS {
            self.record(Fault::new(self.to_string(), detail.to_string()));
        }
        Refused(())
    }

    fn record(&self, fault: Fault) {
        let mut faults = self.faults.found.borrow_mut();
        if faults.len() < MAX_FAULTS && !faults.contains(&fault) {
            faults.push(fault);
        }
    }

    /// Accepts this field's value, but adds a warning about it.
    pub fn warn(&self, code: &'static str, message: impl Display) {
        let message = format!("{self}: {message}");
        let pointers = vec![self.to_string()];
        self.faults.context.add(Warning { code, message, pointers });
    }

    /// One warning about this list, which points at some of its items if there are any.
    pub fn warn_of_items(
        &self,
        indices: impl Iterator<Item = usize>,
        code: &'static str,
        message: impl Display,
    ) {
        let pointers: Vec<String> = indices.map(|index| self.at(index).to_string()).collect();
        if !pointers.is_empty() {
            let message = format!("{self}: {message}");
            self.faults.context.add(Warning { code, message, pointers });
        }
    }

    /// Like [`Self::warn`], but all the fields with this code share one warning.
    pub fn warn_of_each(&self, code: &'static str, message: &str) {
        self.faults.context.warn_at(self.to_string(), code, || message.into());
    }

    /// Runs a check whose faults do not refuse the request, and gives them to the caller.
    pub fn set_aside<T>(&self, check: impl FnOnce(&Self) -> Checked<T>) -> Result<T, Vec<Fault>> {
        let earlier = self.faults.found.take();
        let outcome = check(self);
        let own = self.faults.found.replace(earlier);
        outcome.ok().filter(|_| own.is_empty()).ok_or(own)
    }

    /// If this list came from a file, the row of each item.
    pub fn file_rows(&self) -> Option<&[u32]> {
        self.faults.context.file_rows(self)
    }

    /// Runs a check and discards its warnings, which would mislead if the value is not used as given.
    pub fn unwarned<T>(&self, check: impl FnOnce(&Self) -> T) -> T {
        let earlier = self.faults.context.take_warnings();
        let outcome = check(self);
        self.faults.context.take_warnings();
        earlier.into_iter().for_each(|warning| self.faults.context.add(warning));
        outcome
    }

    /// Runs a part of a check that is a calculation: it can be interrupted, and its faults have their own pointers.
    pub fn work<T>(&self, work: impl FnOnce(&Context) -> Result<T>) -> Checked<T> {
        work(&self.faults.context).map_err(|error| match error {
            Error::Invalid(faults) if !faults.is_empty() => {
                faults.into_iter().for_each(|fault| self.record(fault));
                Refused(())
            }
            Error::TooLarge(fault) => {
                let fault = if fault.pointer.is_empty() {
                    Fault::new(self.to_string(), fault.detail)
                } else {
                    fault
                };
                self.faults.context.stop_as_too_large(fault);
                Refused(())
            }
            _ => self.refuse("was not checked to the end"),
        })
    }

    pub fn require(&self, condition: bool, detail: impl Display) -> Checked<()> {
        if condition { Ok(()) } else { Err(self.refuse(detail)) }
    }

    /// Refuses a list that has more than `most` of these things.
    pub fn at_most(&self, count: usize, most: usize, things: &str) -> Checked<()> {
        self.require(count <= most, format_args!("must have at most {most} {things}, not {count}"))
    }

    pub fn within(&self, value: f64, [low, high]: [f64; 2]) -> Checked<f64> {
        let [shown, from, to] = [value, low, high].map(Shown);
        self.require(
            (low..=high).contains(&value),
            format_args!("must be from {from} to {to}, not {shown}"),
        )?;
        Ok(value)
    }

    /// A lognormal volatility, with a warning if it seems to be in percent.
    pub fn volatility(&self, value: f64, range: [f64; 2]) -> Checked<f64> {
        self.suspect_percent("rates and volatilities", value, value > HIGHEST_USUAL_VOLATILITY);
        self.within(value, range)
    }

    /// Checks a rate, a yield or a spread, with a warning if it seems to be in percent.
    pub fn rate(&self, value: f64, range: [f64; 2]) -> Checked<f64> {
        self.suspect_percent("rates and volatilities", value, value.abs() > HIGHEST_USUAL_RATE);
        self.within(value, range)
    }

    /// Warns that a value of this `kind` may have been meant in percent.
    pub fn suspect_percent(&self, kind: &str, value: f64, is_suspect: bool) {
        if is_suspect && value.abs() < LARGEST {
            self.faults.context.warn_at(self.to_string(), LOOKS_LIKE_PERCENT, || {
                let [given, percent, meant] =
                    [value, 100.0 * value, 0.01 * value].map(|number| Shown::to_digits(number, 10));
                format!(
                    "{kind} are decimals, so {given} is {percent}%. For {given}%, write {meant}."
                )
            });
        }
    }

    /// A number of either sign.
    pub fn amount(&self, value: f64) -> Checked<f64> {
        self.within(value, [-LARGEST, LARGEST])
    }

    pub fn non_negative(&self, value: f64) -> Checked<f64> {
        self.require(value >= 0.0, format_args!("must not be negative, but is {}", Shown(value)))?;
        self.within(value, [0.0, LARGEST])
    }

    pub fn positive(&self, value: f64) -> Checked<f64> {
        self.require(value > 0.0, format_args!("must be positive, not {}", Shown(value)))?;
        self.within(value, [SMALLEST, LARGEST])
    }

    /// Checks every item of a list, even after one has failed.
    pub fn each<T, U>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut check: impl FnMut(T, &Field) -> Checked<U>,
    ) -> Checked<Vec<U>> {
        let items = items.into_iter();
        let mut outcome = Ok(Vec::with_capacity(items.size_hint().0));
        for (index, item) in items.enumerate() {
            self.work(Context::poll)?;
            match (check(item, &self.at(index)), &mut outcome) {
                (Ok(value), Ok(values)) => values.push(value),
                (Err(refused), _) => outcome = Err(refused),
                (Ok(_), Err(_)) => {}
            }
        }
        outcome
    }

    pub fn both<T, U>(
        &self,
        [a, b]: [T; 2],
        check: impl Fn(T, &Field) -> Checked<U>,
    ) -> Checked<[U; 2]> {
        let (a, b) = (check(a, &self.at(0)), check(b, &self.at(1)));
        Ok([a?, b?])
    }
}

impl Display for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.parent {
            Parent::Input(pointer) => pointer.fmt(f),
            Parent::Field(parent, Step::Index(index)) => write!(f, "{parent}/{index}"),
            Parent::Field(parent, Step::Name(name)) => write!(f, "{parent}/{}", pointer_step(name)),
        }
    }
}

/// A name as RFC 6901 escapes it.
pub fn pointer_step(name: &str) -> String {
    name.replace('~', "~0").replace('/', "~1")
}

/// A number in a message: 0.25 and 1e30 rather than 2.5e-1 and thirty zeros.
pub struct Shown(pub f64);

impl Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let plain = self.0 == 0.0 || (1e-5..1e10).contains(&self.0.abs());
        if plain { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
    }
}

impl Shown {
    /// Rounds to four significant digits.
    pub fn roughly(number: f64) -> Self {
        Self::to_digits(number, 4)
    }

    pub fn to_digits(number: f64, digits: usize) -> Self {
        Self(format!("{number:.*e}", digits - 1).parse().unwrap_or(number))
    }
}

/// A caller's text in a message: quoted, escaped and kept short.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_fault_is_kept_with_its_escaped_pointer() {
        let (outcome, faults) = Faults::collect(&Context::default(), |root| {
            root.at("a/b~").each([-1.0, 2.0, 0.0], |x, at| at.positive(x))
        });
        assert!(outcome.is_err());
        let pointers: Vec<&str> = faults.iter().map(|fault| fault.pointer.as_str()).collect();
        assert_eq!(pointers, ["/a~1b~0/0", "/a~1b~0/2"]);
    }
}

//! Arithmetic that a caller writes as text, evaluated on many numbers at once.
//!
//! It needs nothing else of this crate, so that `fuzz/` can build it alone.

mod parser;

use std::fmt;

/// A formula in postfix order, with variables of the type `V`.
#[derive(Clone, Debug)]
pub struct Formula<V>(Vec<Instruction<V>>);

#[derive(Clone, Copy, Debug)]
pub enum Instruction<V> {
    Number(f64),
    Variable(V),
    Unary(Unary),
    Binary(Binary),
}

#[derive(Clone, Copy, Debug)]
pub enum Unary {
    Negate,
    Exp,
    Ln,
    Sqrt,
    Abs,
}

#[derive(Clone, Copy, Debug)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    /// Gives 1 if the flag for the outcome (less, equal or greater) is set, and otherwise 0.
    Compare([bool; 3]),
}

/// Why a text is not a formula.
#[derive(Debug, PartialEq, Eq)]
pub struct Mistake {
    /// The position of the mistake, in characters from 1.
    pub column: usize,
    pub detail: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "has a mistake at column {}: {}", self.column, self.detail)
    }
}

impl<V: Copy> Formula<V> {
    pub fn instructions(&self) -> &[Instruction<V>] {
        &self.0
    }

    /// `variable` gives the meaning of a name, or says which names there are.
    pub fn parse(
        text: &str,
        variable: impl Fn(&str) -> Result<V, String>,
    ) -> Result<Self, Mistake> {
        parser::parse(text, &variable).map(Self)
    }

    /// NaN spreads to the result, through comparisons, `min` and `max` too. `stack` is scratch space.
    pub fn evaluate<const N: usize>(
        &self,
        variable: impl Fn(V) -> [f64; N],
        stack: &mut Vec<[f64; N]>,
    ) -> [f64; N] {
        stack.clear();
        for &instruction in &self.0 {
            match (instruction, &mut stack[..]) {
                (Instruction::Number(number), _) => stack.push([number; N]),
                (Instruction::Variable(name), _) => stack.push(variable(name)),
                (Instruction::Unary(operator), [.., operand]) => operator.apply(operand),
                (Instruction::Binary(operator), [.., left, right]) => {
                    operator.apply(left, right);
                    stack.pop();
                }
                _ => unreachable!("the parser puts operands before their operator"),
            }
        }
        stack[0]
    }
}

impl Unary {
    fn apply<const N: usize>(self, values: &mut [f64; N]) {
        *values = match self {
            Self::Negate => values.map(|x| -x),
            Self::Exp => values.map(f64::exp),
            Self::Ln => values.map(f64::ln),
            Self::Sqrt => values.map(f64::sqrt),
            Self::Abs => values.map(f64::abs),
        }
    }
}

impl Binary {
    fn apply<const N: usize>(self, left: &mut [f64; N], right: &[f64; N]) {
        fn each(left: &mut [f64], right: &[f64], combine: impl Fn(f64, f64) -> f64) {
            for (x, &y) in left.iter_mut().zip(right) {
                *x = if x.is_nan() || y.is_nan() { f64::NAN } else { combine(*x, y) };
            }
        }
        match self {
            Self::Add => each(left, right, |x, y| x + y),
            Self::Subtract => each(left, right, |x, y| x - y),
            Self::Multiply => each(left, right, |x, y| x * y),
            Self::Divide => each(left, right, |x, y| x / y),
            Self::Power => each(left, right, |x, y| if y == 2.0 { x * x } else { x.powf(y) }),
            Self::Min => each(left, right, f64::min),
            Self::Max => each(left, right, f64::max),
            Self::Compare([below, at, above]) => each(left, right, |x, y| {
                f64::from((below & (x < y)) | (at & (x == y)) | (above & (x > y)))
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Formula<()>, Mistake> {
        Formula::parse(text, |name| if name == "x" { Ok(()) } else { Err("use x".into()) })
    }

    fn at_three(text: &str) -> f64 {
        parse(text).unwrap().evaluate(|()| [3.0], &mut Vec::new())[0]
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (text, value) in [
            ("1 + 2 * x - 8 / 4 / 2", 6.0),
            ("-x^2", -9.0),
            ("2^x^2", 512.0),
            ("2 ** -1 * +4", 2.0),
            ("1 + (x <= 3) + 2 * (x < 3) + 4 * (x != 2 + 1) + 8 * (x == 3)", 10.0),
            ("min(x, 2, 5) * max(-1, .5e1)", 10.0),
            ("sqrt(abs(-x - 1)) + ln(exp(0)) + pow(x, 3)", 29.0),
        ] {
            assert_eq!(at_three(text), value, "{text}");
        }
        assert!(at_three("max(1, ln(-x) > 0)").is_nan());
    }

    #[test]
    fn a_mistake_has_its_column() {
        let deep = "(".repeat(100) + "x";
        for (text, column) in [
            ("", 1),
            ("1 +", 4),
            ("x x", 3),
            ("2 * (x + 1", 11),
            ("1 + y", 5),
            ("\u{a0}é", 2),
            ("exp(1, 2)", 1),
            ("sin(x)", 1),
            ("1 < x < 2", 7),
            ("1e999", 1),
            ("1.2.3", 1),
            (&deep, parser::MAX_DEPTH + 1),
            (&"1+".repeat(5000), parser::MAX_LENGTH + 1),
        ] {
            assert_eq!(parse(text).unwrap_err().column, column, "{text}");
        }
    }
}

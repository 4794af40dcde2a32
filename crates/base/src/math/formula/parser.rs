//! Text to postfix, by recursive descent.
//!
//! ```text
//! comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
//! sum        = product {("+" | "-") product}
//! product    = factor {("*" | "/") factor}
//! factor     = ("+" | "-") factor | atom [("^" | "**") factor]
//! atom       = number | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"
//! ```

use super::{Binary, Instruction, Mistake, Unary};

/// The greatest length of a formula, in characters.
pub const MAX_LENGTH: usize = 2000;
pub const MAX_DEPTH: usize = 64;

const COMPARISONS: [(&str, Binary); 6] = [
    ("<=", Binary::Compare([true, true, false])),
    (">=", Binary::Compare([false, true, true])),
    ("==", Binary::Compare([false, true, false])),
    ("!=", Binary::Compare([true, false, true])),
    ("<", Binary::Compare([true, false, false])),
    (">", Binary::Compare([false, false, true])),
];

type Parsed<T = ()> = Result<T, Mistake>;

struct Parser<'a, V> {
    text: &'a str,
    /// What is left of the text, with no space in front.
    rest: &'a str,
    depth: usize,
    variable: &'a dyn Fn(&str) -> Result<V, String>,
    program: Vec<Instruction<V>>,
}

pub fn parse<V>(
    text: &str,
    variable: &dyn Fn(&str) -> Result<V, String>,
) -> Parsed<Vec<Instruction<V>>> {
    if text.chars().nth(MAX_LENGTH).is_some() {
        let detail = format!("a formula may have at most {MAX_LENGTH} characters");
        return Err(Mistake { column: MAX_LENGTH + 1, detail });
    }
    let mut parser = Parser { text, rest: text.trim_start(), depth: 0, variable, program: vec![] };
    parser.comparison()?;
    if parser.rest.is_empty() { Ok(parser.program) } else { Err(parser.expected("an operator")) }
}

impl<'a, V> Parser<'a, V> {
    /// A mistake at the position where `rest` starts.
    fn mistake(&self, rest: &str, detail: impl Into<String>) -> Mistake {
        let read = &self.text[..self.text.len() - rest.len()];
        Mistake { column: read.chars().count() + 1, detail: detail.into() }
    }

    fn expected(&self, what: &str) -> Mistake {
        let found = self.rest.chars().next().map_or("the end".into(), |next| format!("{next:?}"));
        self.mistake(self.rest, format!("expected {what}, but found {found}"))
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let is_next = self.rest.starts_with(symbol);
        if is_next {
            self.take(symbol.len());
        }
        is_next
    }

    fn operator(&mut self, choices: &[(&str, Binary)]) -> Option<Binary> {
        choices.iter().find(|(symbol, _)| self.eat(symbol)).map(|&(_, operator)| operator)
    }

    fn comparison(&mut self) -> Parsed {
        self.sum()?;
        let Some(operator) = self.operator(&COMPARISONS) else { return Ok(()) };
        self.sum()?;
        self.program.push(Instruction::Binary(operator));
        let rest = self.rest;
        match self.operator(&COMPARISONS) {
            Some(_) => Err(self.mistake(rest, "comparisons do not chain: write (a < b) * (b < c)")),
            None => Ok(()),
        }
    }

    fn sum(&mut self) -> Parsed {
        self.chain(&[("+", Binary::Add), ("-", Binary::Subtract)], Self::product)
    }

    fn product(&mut self) -> Parsed {
        self.chain(&[("*", Binary::Multiply), ("/", Binary::Divide)], Self::factor)
    }

    fn chain(&mut self, operators: &[(&str, Binary)], operand: fn(&mut Self) -> Parsed) -> Parsed {
        operand(self)?;
        while let Some(operator) = self.operator(operators) {
            operand(self)?;
            self.program.push(Instruction::Binary(operator));
        }
        Ok(())
    }

    /// Every recursion passes through here.
    fn factor(&mut self) -> Parsed {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(self.mistake(self.rest, format!("a formula may nest {MAX_DEPTH} deep")));
        } else if self.eat("+") {
            self.factor()?;
        } else if self.eat("-") {
            self.factor()?;
            self.program.push(Instruction::Unary(Unary::Negate));
        } else {
            self.atom()?;
            if self.eat("^") || self.eat("**") {
                self.factor()?;
                self.program.push(Instruction::Binary(Binary::Power));
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Parsed {
        match self.rest.bytes().next() {
            Some(b'0'..=b'9' | b'.') => self.number(),
            Some(b'a'..=b'z' | b'A'..=b'Z') => self.name(),
            _ if self.eat("(") => self.comparison().and_then(|()| self.close()),
            _ => Err(self.expected("a number, a name or '('")),
        }
    }

    fn close(&mut self) -> Parsed {
        if self.eat(")") { Ok(()) } else { Err(self.expected("an operator or ')'")) }
    }

    fn number(&mut self) -> Parsed {
        let (start, bytes) = (self.rest, self.rest.as_bytes());
        let belongs = |&i: &usize| match bytes[i] {
            b'+' | b'-' => matches!(bytes[i - 1], b'e' | b'E'),
            byte => matches!(byte, b'0'..=b'9' | b'.' | b'e' | b'E'),
        };
        let digits = self.take((0..bytes.len()).take_while(belongs).count());
        let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
        let number = number.ok_or_else(|| self.mistake(start, "this is not a finite number"))?;
        self.program.push(Instruction::Number(number));
        Ok(())
    }

    fn name(&mut self) -> Parsed {
        let start = self.rest;
        let length = start.bytes().take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let name = self.take(length.count());
        if !self.eat("(") {
            let variable = (self.variable)(name).map_err(|detail| self.mistake(start, detail))?;
            self.program.push(Instruction::Variable(variable));
            return Ok(());
        }
        let (function, wanted, allowed) = match name {
            "exp" => (Instruction::Unary(Unary::Exp), "one argument", 1..=1),
            "ln" => (Instruction::Unary(Unary::Ln), "one argument", 1..=1),
            "sqrt" => (Instruction::Unary(Unary::Sqrt), "one argument", 1..=1),
            "abs" => (Instruction::Unary(Unary::Abs), "one argument", 1..=1),
            "pow" => (Instruction::Binary(Binary::Power), "two arguments", 2..=2),
            "min" => (Instruction::Binary(Binary::Min), "two arguments or more", 2..=usize::MAX),
            "max" => (Instruction::Binary(Binary::Max), "two arguments or more", 2..=usize::MAX),
            _ => {
                return Err(
                    self.mistake(start, "the functions are min, max, exp, ln, sqrt, abs and pow")
                );
            }
        };
        let mut count = 0;
        while count == 0 || self.eat(",") {
            self.comparison()?;
            count += 1;
            if let (Instruction::Binary(operator), 2..) = (&function, count) {
                self.program.push(Instruction::Binary(*operator));
            }
        }
        self.close()?;
        if !allowed.contains(&count) {
            return Err(self.mistake(start, format!("{name} takes {wanted}, not {count}")));
        } else if count == 1 {
            self.program.push(function);
        }
        Ok(())
    }
}

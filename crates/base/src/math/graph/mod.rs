//! A computation graph: arithmetic that is recorded once, and then run over many blocks of paths, forwards for its
//! values and backwards for its derivatives (Griewank and Walther 2008).

mod program;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::formula::{Binary, Formula, Instruction, Unary};
pub use program::{Program, Tape};

/// The operands of a node are earlier nodes.
#[derive(Clone, Copy)]
enum Node {
    Input(u32),
    Constant(u32),
    Unary(Unary, u32),
    Binary(Binary, [u32; 2]),
    SmoothStep(u32),
    /// 1 − exp(−a b), with each operand floored at 0.
    Saturation([u32; 2]),
    /// A weight times an amount. It is 0 where the weight is, even if the amount is no number.
    Weighted([u32; 2]),
}

#[derive(Default)]
pub struct Graph {
    nodes: RefCell<Vec<Node>>,
    constants: RefCell<Vec<f64>>,
    /// The node of each input that has been read.
    inputs: RefCell<HashMap<usize, u32>>,
}

/// A number on each path.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    graph: &'a Graph,
    index: u32,
}

impl Node {
    fn operands(&self) -> &[u32] {
        match self {
            Self::Input(_) | Self::Constant(_) => &[],
            Self::Unary(_, operand) | Self::SmoothStep(operand) => std::slice::from_ref(operand),
            Self::Binary(_, operands) | Self::Saturation(operands) | Self::Weighted(operands) => {
                operands
            }
        }
    }
}

impl Graph {
    fn push(&self, node: Node) -> Term<'_> {
        let mut nodes = self.nodes.borrow_mut();
        nodes.push(node);
        Term { graph: self, index: nodes.len() as u32 - 1 }
    }

    pub fn input(&self, index: usize) -> Term<'_> {
        let read = || self.push(Node::Input(index as u32)).index;
        Term { graph: self, index: *self.inputs.borrow_mut().entry(index).or_insert_with(read) }
    }

    /// Constants are never merged. So two graphs that the same code records from other numbers match one to one.
    pub fn constant(&self, value: f64) -> Term<'_> {
        let mut constants = self.constants.borrow_mut();
        constants.push(value);
        self.push(Node::Constant(constants.len() as u32 - 1))
    }

    pub fn formula<'a, V: Copy>(
        &'a self,
        formula: &Formula<V>,
        mut variable: impl FnMut(V) -> Term<'a>,
    ) -> Term<'a> {
        let mut stack: Vec<Term> = Vec::new();
        for &instruction in formula.instructions() {
            let mut operand =
                || stack.pop().expect("the parser puts operands before their operator");
            let term = match instruction {
                Instruction::Number(number) => self.constant(number),
                Instruction::Variable(name) => variable(name),
                Instruction::Unary(operator) => operand().unary(operator),
                Instruction::Binary(operator) => {
                    let right = operand();
                    operand().binary(operator, right)
                }
            };
            stack.push(term);
        }
        stack[0]
    }

    pub fn constants(&self) -> Vec<f64> {
        self.constants.borrow().clone()
    }

    /// The program that gives these terms, and computes nothing else.
    pub fn program(&self, outputs: &[Term]) -> Program {
        Program::new(
            self.nodes.borrow().clone(),
            self.constants(),
            outputs.iter().map(|term| term.index).collect(),
        )
    }
}

impl Term<'_> {
    fn unary(self, operator: Unary) -> Self {
        self.graph.push(Node::Unary(operator, self.index))
    }

    fn binary(self, operator: Binary, other: Self) -> Self {
        self.graph.push(Node::Binary(operator, [self.index, other.index]))
    }

    pub fn exp(self) -> Self {
        self.unary(Unary::Exp)
    }

    pub fn ln(self) -> Self {
        self.unary(Unary::Ln)
    }

    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    pub fn min(self, other: Self) -> Self {
        self.binary(Binary::Min, other)
    }

    pub fn max(self, other: Self) -> Self {
        self.binary(Binary::Max, other)
    }

    pub fn at_least(self, floor: f64) -> Self {
        self.max(self.graph.constant(floor))
    }

    /// 1 where it is at least `level`, and otherwise 0.
    pub fn reaches(self, level: f64) -> Self {
        self.binary(Binary::Compare([false, true, true]), self.graph.constant(level))
    }

    /// 1 where it is 0, and otherwise 0.
    pub fn is_zero(self) -> Self {
        self.binary(Binary::Compare([false, true, false]), self.graph.constant(0.0))
    }

    /// Goes from 0 at −1 to 1 at 1. Its slope is a kernel of fourth order, so it leaves the mean of a step unchanged
    /// under any density that is a cubic across that range.
    pub fn smooth_step(self) -> Self {
        self.graph.push(Node::SmoothStep(self.index))
    }

    /// 1 − exp(−`self` × `other`), or 0 if either is not positive.
    pub fn saturation(self, other: Self) -> Self {
        self.graph.push(Node::Saturation([self.index, other.index]))
    }

    /// `self` × `amount`. Where `self` is 0 so is the result, even if `amount` is no number.
    pub fn weighing(self, amount: Self) -> Self {
        self.graph.push(Node::Weighted([self.index, amount.index]))
    }
}

impl Neg for Term<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Negate)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $operator:ident),+) => {$(
        impl $name for Term<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.binary(Binary::$operator, other)
            }
        }

        impl $name<f64> for Term<'_> {
            type Output = Self;

            fn $method(self, other: f64) -> Self {
                self.$method(self.graph.constant(other))
            }
        }

        impl<'a> $name<Term<'a>> for f64 {
            type Output = Term<'a>;

            fn $method(self, other: Term<'a>) -> Term<'a> {
                other.graph.constant(self).$method(other)
            }
        }
    )+};
}

operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::simd::{BLOCKS, WIDTH};

    /// The value at x, and its derivatives with respect to x and to the first constant.
    fn run(text: &str, constant: f64, x: f32) -> [f32; 3] {
        let formula = Formula::parse(text, |name| Ok(name == "x")).unwrap();
        let graph = Graph::default();
        let c = graph.constant(constant);
        let own = graph.formula(&formula, |is_input| if is_input { graph.input(0) } else { c });
        let program =
            graph.program(&[own + c.weighing((own * 0.1).smooth_step()) + own.saturation(c)]);
        let mut tape = Tape::new(&program, true);
        let mut slopes = [[0.0; WIDTH]; BLOCKS];
        tape.forward(&[[x; WIDTH]; BLOCKS]);
        tape.backward(1.0, &mut slopes);
        [
            tape.output(0).next().unwrap()[0],
            slopes[0][0],
            tape.constant_slopes()[0][0] / BLOCKS as f32,
        ]
    }

    #[test]
    fn derivatives_are_the_slopes_of_the_values() {
        let texts = [
            "x * c - x / c",
            "exp(-x) + ln(c * x)",
            "sqrt(x + c) * abs(c - 3 * x)",
            "x^c + min(x, c) + max(x, c)^2",
        ];
        for text in texts {
            let [_, by_input, by_constant] = run(text, 1.3, 0.7);
            let slope = |up: [f32; 3], down: [f32; 3]| (up[0] - down[0]) / 0.02;
            assert!(
                (slope(run(text, 1.3, 0.71), run(text, 1.3, 0.69)) - by_input).abs() < 2e-3,
                "{text}"
            );
            assert!(
                (slope(run(text, 1.31, 0.7), run(text, 1.29, 0.7)) - by_constant).abs() < 2e-3,
                "{text}"
            );
        }
    }

    #[test]
    fn a_graph_gives_what_its_formula_does() {
        for text in [
            "(x >= 2) + 2 * (x < 2) + 4 * (x != 2)",
            "max(1, ln(-x))",
            "min(sqrt(-x), 1)",
            "1 / (x - 2)",
            "pow(-x, 3)",
        ] {
            let formula = Formula::parse(text, |_| Ok(())).unwrap();
            let graph = Graph::default();
            let program = graph.program(&[graph.formula(&formula, |()| graph.input(0))]);
            let mut tape = Tape::new(&program, false);
            tape.forward(&[[2.0; WIDTH]; BLOCKS]);
            let [expected] = formula.evaluate(|()| [2.0], &mut Vec::new());
            let found = f64::from(tape.output(0).next().unwrap()[0]);
            assert!(found == expected || (found.is_nan() && expected.is_nan()), "{text}");
        }
    }
}

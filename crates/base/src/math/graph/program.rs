//! Running a graph over a wide block of paths, in single precision.

use super::Node;
use crate::math::elementary::larger;
use crate::math::formula::{Binary, Unary};
use crate::math::simd::{BLOCKS, WIDTH, each, fused};
use crate::math::single::{self, Singles};

pub struct Program {
    nodes: Vec<Node>,
    constants: Vec<f64>,
    outputs: Vec<u32>,
    /// The nodes that an output needs, constants aside, in their order.
    needed: Vec<u32>,
    /// For each of those nodes, a place in memory that no other has until its last use.
    slots: Vec<u32>,
    slot_count: usize,
}

/// The blocks of one node in a list. A constant has one block, which stands for all.
#[derive(Clone, Copy, Default)]
struct Place {
    start: u32,
    stride: u32,
}

/// The memory in which a program runs. The constants come first in both of its lists.
pub struct Tape<'a> {
    program: &'a Program,
    values: Vec<Singles>,
    places: Vec<Place>,
    /// The derivatives of the first output, which can always share their slots.
    slopes: Vec<Singles>,
    slope_places: Vec<Place>,
}

impl Program {
    pub(super) fn new(nodes: Vec<Node>, constants: Vec<f64>, outputs: Vec<u32>) -> Self {
        let mut slots = vec![u32::MAX; nodes.len()];
        let (mut free, mut slot_count) = (Vec::new(), 0);
        let mut claim = |node: u32, slots: &mut [u32], free: &mut Vec<u32>| {
            if slots[node as usize] == u32::MAX
                && !matches!(nodes[node as usize], Node::Constant(_))
            {
                slots[node as usize] = free.pop().unwrap_or_else(|| {
                    slot_count += 1;
                    slot_count - 1
                });
            }
        };
        // Going backwards, a node takes a slot at its last use, and frees it where it is computed.
        outputs.iter().for_each(|&output| claim(output, &mut slots, &mut free));
        let mut needed = Vec::new();
        for (index, node) in nodes.iter().enumerate().rev() {
            if slots[index] != u32::MAX {
                node.operands().iter().for_each(|&operand| claim(operand, &mut slots, &mut free));
                free.push(slots[index]);
                needed.push(index as u32);
            }
        }
        needed.reverse();
        Self { nodes, constants, outputs, needed, slots, slot_count: slot_count as usize }
    }

    pub fn constants(&self) -> &[f64] {
        &self.constants
    }

    pub fn has_inputs(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node, Node::Input(_)))
    }

    pub fn outputs(&self) -> usize {
        self.outputs.len()
    }

    pub fn operations(&self) -> usize {
        self.needed.len()
    }

    /// The place of every node, and the blocks that they take in all.
    fn places(&self, keeps_all: bool) -> (Vec<Place>, usize) {
        let own = |node: &Node| {
            if let Node::Constant(start) = *node {
                Place { start, stride: 0 }
            } else {
                Place::default()
            }
        };
        let mut places = Vec::from_iter(self.nodes.iter().map(own));
        for (order, &node) in self.needed.iter().enumerate() {
            let slot = if keeps_all { order } else { self.slots[node as usize] as usize };
            places[node as usize] =
                Place { start: (self.constants.len() + slot * BLOCKS) as u32, stride: 1 };
        }
        (
            places,
            self.constants.len()
                + BLOCKS * if keeps_all { self.needed.len() } else { self.slot_count },
        )
    }
}

impl Place {
    #[inline(always)]
    fn block(self, block: usize) -> usize {
        self.start as usize + block * self.stride as usize
    }
}

#[inline(always)]
fn ln(x: f32) -> f32 {
    let unusual = if x == 0.0 { f32::NEG_INFINITY } else { x.sqrt() };
    if (x > 0.0) & (x < f32::INFINITY) { single::ln(larger(x, f32::MIN_POSITIVE)) } else { unusual }
}

#[inline(always)]
fn power(x: f32, y: f32) -> f32 {
    if y == 2.0 { x * x } else { x.powf(y) }
}

/// Whether the least or the greatest of two numbers is the first. One that is no number always is.
#[inline(always)]
fn picks_first(operator: Binary, x: f32, y: f32) -> bool {
    x.is_nan() | if matches!(operator, Binary::Min) { x < y } else { x > y }
}

/// The smooth step, and its slope.
#[inline(always)]
fn smooth_step(x: f32) -> [f32; 2] {
    const HEIGHT: f32 = 105.0 / 64.0;
    let u = x.clamp(-1.0, 1.0);
    let square = u * u;
    let odd = square.mul_add(square.mul_add(square.mul_add(-3.0 / 7.0, 1.4), -5.0 / 3.0), 1.0);
    let value = if square < 1.0 { (HEIGHT * u).mul_add(odd, 0.5) } else { 0.5 + 0.5 * u };
    [value, HEIGHT * (1.0 - square) * (1.0 - square) * square.mul_add(-3.0, 1.0)]
}

impl<'a> Tape<'a> {
    /// A tape that `goes_back` keeps every value, for the derivatives.
    pub fn new(program: &'a Program, goes_back: bool) -> Self {
        let (places, count) = program.places(goes_back);
        let mut values =
            Vec::from_iter(program.constants.iter().map(|&constant| [constant as f32; WIDTH]));
        values.resize(count, [0.0; WIDTH]);
        let (slope_places, count) = if goes_back { program.places(false) } else { (Vec::new(), 0) };
        Self { program, values, places, slopes: vec![[0.0; WIDTH]; count], slope_places }
    }

    /// The blocks of one output.
    pub fn output(&self, index: usize) -> impl Iterator<Item = &Singles> {
        let place = self.places[self.program.outputs[index] as usize];
        (0..BLOCKS).map(move |block| &self.values[place.block(block)])
    }

    /// The derivative with respect to each constant in each lane, summed over all backward passes.
    pub fn constant_slopes(&self) -> &[Singles] {
        &self.slopes[..self.program.constants.len()]
    }

    /// `inputs` has the blocks of each input in turn.
    pub fn forward(&mut self, inputs: &[Singles]) {
        let Self { program, values, places, .. } = self;
        fused! {
            for &index in &program.needed {
                let node = program.nodes[index as usize];
                let target = places[index as usize].start as usize;
                let [first, second] = match *node.operands() {
                    [first, .., second] | [first @ second] => [first, second].map(|operand| places[operand as usize]),
                    [] => [Place::default(); 2],
                };
                macro_rules! apply {
                    (|$x:ident, $y:ident| $formula:expr) => {
                        for block in 0..BLOCKS {
                            let ($x, $y) = (&values[first.block(block)], &values[second.block(block)]);
                            values[target + block] = each!(|$x, $y| $formula);
                        }
                    };
                }
                match node {
                    Node::Input(input) => values[target..][..BLOCKS].copy_from_slice(&inputs[input as usize * BLOCKS..][..BLOCKS]),
                    Node::Constant(_) => {}
                    Node::Unary(Unary::Negate, _) => apply!(|x, _y| -x),
                    Node::Unary(Unary::Exp, _) => apply!(|x, _y| single::exp(x)),
                    Node::Unary(Unary::Ln, _) => apply!(|x, _y| ln(x)),
                    Node::Unary(Unary::Sqrt, _) => apply!(|x, _y| x.sqrt()),
                    Node::Unary(Unary::Abs, _) => apply!(|x, _y| x.abs()),
                    Node::Binary(Binary::Add, _) => apply!(|x, y| x + y),
                    Node::Binary(Binary::Subtract, _) => apply!(|x, y| x - y),
                    Node::Binary(Binary::Multiply, _) => apply!(|x, y| x * y),
                    Node::Binary(Binary::Divide, _) => apply!(|x, y| x / y),
                    Node::Binary(Binary::Power, _) => apply!(|x, y| power(x, y)),
                    Node::Binary(Binary::Min, _) => apply!(|x, y| if picks_first(Binary::Min, x, y) { x } else { y }),
                    Node::Binary(Binary::Max, _) => apply!(|x, y| if picks_first(Binary::Max, x, y) { x } else { y }),
                    Node::Binary(Binary::Compare(outcomes), _) => {
                        let [below, at, above] = outcomes.map(f32::from);
                        apply!(|x, y| if x < y { below } else if x > y { above } else if x == y { at } else { f32::NAN });
                    }
                    Node::SmoothStep(_) => apply!(|x, _y| smooth_step(x)[0]),
                    Node::Saturation(_) => apply!(|x, y| single::saturation(larger(x, 0.0) * larger(y, 0.0))),
                    Node::Weighted(_) => apply!(|x, y| if x == 0.0 { 0.0 } else { x * y }),
                }
            }
        }
    }

    /// After [`Self::forward`], adds `weight` times the derivatives of the first output to `input_slopes`.
    pub fn backward(&mut self, weight: f32, input_slopes: &mut [Singles]) {
        let Self { program, values, places, slopes, slope_places } = self;
        fused! {
            let last = slope_places[program.outputs[0] as usize];
            for block in 0..BLOCKS {
                let own = &mut slopes[last.block(block)];
                *own = each!(|own| own + weight);
            }
            for &index in program.needed.iter().rev() {
                let node = program.nodes[index as usize];
                let (result, source) = (places[index as usize].start as usize, slope_places[index as usize].start as usize);
                let operands = match *node.operands() {
                    [first, .., second] | [first @ second] => [first as usize, second as usize],
                    [] => [0; 2],
                };
                // The formula gives the derivative with respect to one operand, from both and from the result.
                macro_rules! pass {
                    ($side:literal, |$x:ident, $y:ident, $z:ident| $formula:expr) => {
                        for block in 0..BLOCKS {
                            let [$x, $y] = operands.map(|operand| &values[places[operand].block(block)]);
                            let ($z, slope) = (&values[result + block], slopes[source + block]);
                            let own = &mut slopes[slope_places[operands[$side]].block(block)];
                            *own = each!(|own, slope, $x, $y, $z| own + if slope == 0.0 { 0.0 } else { slope.mul_add($formula, 0.0) });
                        }
                    };
                }
                match node {
                    Node::Input(input) => {
                        for (own, slope) in input_slopes[input as usize * BLOCKS..][..BLOCKS].iter_mut().zip(&slopes[source..]) {
                            *own = each!(|own, slope| own + slope);
                        }
                    }
                    Node::Constant(_) | Node::Binary(Binary::Compare(_), _) => {}
                    Node::Unary(Unary::Negate, _) => pass!(0, |_x, _y, _z| -1.0),
                    Node::Unary(Unary::Exp, _) => pass!(0, |_x, _y, z| z),
                    Node::Unary(Unary::Ln, _) => pass!(0, |x, _y, _z| 1.0 / x),
                    Node::Unary(Unary::Sqrt, _) => pass!(0, |_x, _y, z| if z > 0.0 { 0.5 / z } else { 0.0 }),
                    Node::Unary(Unary::Abs, _) => pass!(0, |x, _y, _z| x.signum()),
                    Node::Binary(operator @ (Binary::Add | Binary::Subtract), _) => {
                        let sign = if matches!(operator, Binary::Add) { 1.0 } else { -1.0 };
                        pass!(0, |_x, _y, _z| 1.0);
                        pass!(1, |_x, _y, _z| sign);
                    }
                    Node::Binary(Binary::Multiply, _) | Node::Weighted(_) => {
                        pass!(0, |_x, y, _z| y);
                        pass!(1, |x, _y, _z| x);
                    }
                    Node::Binary(Binary::Divide, _) => {
                        pass!(0, |_x, y, _z| 1.0 / y);
                        pass!(1, |_x, y, z| -z / y);
                    }
                    Node::Binary(Binary::Power, _) => {
                        pass!(0, |x, y, z| if x == 0.0 { f32::from(y == 1.0) } else { y * z / x });
                        pass!(1, |x, _y, z| if x > 0.0 { z * ln(x) } else { 0.0 });
                    }
                    Node::Binary(Binary::Min | Binary::Max, _) => {
                        pass!(0, |_x, y, z| if z == y { 0.0 } else { 1.0 });
                        pass!(1, |_x, y, z| if z == y { 1.0 } else { 0.0 });
                    }
                    Node::SmoothStep(_) => pass!(0, |x, _y, _z| smooth_step(x)[1]),
                    Node::Saturation(_) => {
                        pass!(0, |_x, y, z| if z > 0.0 { (1.0 - z) * y } else { 0.0 });
                        pass!(1, |x, _y, z| if z > 0.0 { (1.0 - z) * x } else { 0.0 });
                    }
                }
                slopes[source..][..BLOCKS].fill([0.0; WIDTH]);
            }
        }
    }
}

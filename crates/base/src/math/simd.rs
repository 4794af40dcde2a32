//! Blocks of numbers, and loops over them in the widest vector instructions that the CPU has.
//!
//! Each gives the same bits on every instruction set. A `mul_add` belongs only in code that is compiled
//! this way: elsewhere, and on a CPU without the instruction, it is a slow call.

use multiversion::multiversion;
use rayon::prelude::*;

/// Numbers in a block: one quadrature panel, or one batch of paths.
pub const WIDTH: usize = 32;

pub type Block = [f64; WIDTH];

/// The number of blocks in a wide block, which is used where short formulas have much logic between them.
pub const BLOCKS: usize = 8;
pub const WIDE: usize = BLOCKS * WIDTH;

pub type WideBlock<T = f64> = [T; WIDE];

/// Copies one block from each of `things` into a wide block, side by side.
pub fn joined<T>(things: &[T; BLOCKS], block: impl Fn(&T) -> &Block, wide: &mut WideBlock) {
    wide.as_chunks_mut().0.iter_mut().zip(things).for_each(|(own, thing)| *own = *block(thing));
}

/// Evaluates a formula in every lane. The names between the bars are blocks outside the formula
/// and numbers inside it, as in `lanes!(|x, y| exp(x) * y)`. The formula runs in vector
/// instructions if all that it calls is `#[inline(always)]` and free of loops. After `many`, the
/// formula gives an array, and the result is an array of blocks.
#[macro_export]
macro_rules! lanes {
    (many |$($block:ident),+| $formula:expr) => {
        $crate::math::simd::map_many(
            [$(&$block),+],
            #[inline(always)]
            |[$($block),+]| $formula,
        )
    };
    (|$($block:ident),+| $formula:expr) => {{
        let mut results = $crate::math::simd::ZEROS;
        let target = &mut results;
        $crate::math::simd::update!(target, |$($block),+| $formula);
        results
    }};
}
pub use lanes;

/// Like [`lanes!`] but in place, for arrays of any type and length. `target` is a mutable reference outside the
/// formula, and its old value inside. It avoids copies, which matter where formulas are short.
#[macro_export]
macro_rules! update {
    ($target:ident, |$($block:ident),+| $formula:expr) => {
        $crate::math::simd::map_in_place(
            $target,
            #[inline(always)]
            |#[allow(unused_variables)] $target, lane| {
                $(let $block = $block[lane];)+
                $formula
            },
        )
    };
}
pub use update;

/// Compiles a run of code for each instruction set, and picks one at run time. It reaches only what is
/// inlined. Where formulas are short, one such choice for many [`each!`] is far quicker than one for each.
#[macro_export]
macro_rules! fused {
    ($($code:tt)*) => {
        $crate::math::simd::in_widest(
            #[inline(always)]
            || { $($code)* },
        )
    };
}
pub use fused;

/// [`lanes!`] for use within [`fused!`]. Its blocks may hold numbers of any type.
#[macro_export]
macro_rules! each {
    (|$($block:ident),+| $formula:expr) => {{
        let mut results = [Default::default(); $crate::math::simd::WIDTH];
        for (lane, result) in results.iter_mut().enumerate() {
            $(let $block = $block[lane];)+
            *result = $formula;
        }
        results
    }};
}
pub use each;

/// The run-time dispatch behind [`fused!`].
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
pub fn in_widest<T>(code: impl FnOnce() -> T) -> T {
    code()
}

/// The loop behind [`update!`].
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
pub fn map_in_place<T: Copy, const N: usize>(target: &mut [T; N], formula: impl Fn(T, usize) -> T) {
    for (lane, own) in target.iter_mut().enumerate() {
        *own = formula(*own, lane);
    }
}

pub const ZEROS: Block = [0.0; WIDTH];
pub const ONES: Block = [1.0; WIDTH];

/// The loop behind [`lanes!`] for a formula with several results.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2+fma"))]
pub fn map_many<const N: usize, const M: usize>(
    inputs: [&Block; N],
    formula: impl Fn([f64; N]) -> [f64; M],
) -> [Block; M] {
    let mut outputs = [[0.0; WIDTH]; M];
    for lane in 0..WIDTH {
        let mut arguments = [0.0; N];
        for (argument, input) in arguments.iter_mut().zip(inputs) {
            *argument = input[lane];
        }
        let results = formula(arguments);
        for (output, result) in outputs.iter_mut().zip(&results) {
            output[lane] = *result;
        }
    }
    outputs
}

/// 0, 1, 2 and so on.
pub const INDICES: Block = {
    let mut indices = [0.0; WIDTH];
    let mut i = 0;
    while i < WIDTH {
        indices[i] = i as f64;
        i += 1;
    }
    indices
};

/// A block of 1 to [`WIDTH`] values, padded with the first so that any formula is safe.
pub fn padded(values: impl IntoIterator<Item = f64>) -> Block {
    let mut values = values.into_iter();
    let mut block = [values.next().unwrap_or(0.0); WIDTH];
    block[1..].iter_mut().zip(values).for_each(|(lane, value)| *lane = value);
    block
}

/// Maps the lanes on all threads, for work that takes each many microseconds.
pub fn in_parallel<T: Copy + Default + Send>(
    block: &Block,
    work: impl Fn(f64) -> T + Sync,
) -> [T; WIDTH] {
    let mut results = [T::default(); WIDTH];
    results.par_iter_mut().zip(block).with_min_len(4).for_each(|(result, &x)| *result = work(x));
    results
}

/// Adds the lanes pairwise, in a fixed order.
#[inline]
pub fn sum(block: &Block) -> f64 {
    let eights: [f64; 8] =
        std::array::from_fn(|i| (block[i] + block[i + 8]) + (block[i + 16] + block[i + 24]));
    let fours: [f64; 4] = std::array::from_fn(|i| eights[i] + eights[i + 4]);
    (fours[0] + fours[2]) + (fours[1] + fours[3])
}

/// The least lane, of those that are not NaN.
#[inline(always)]
pub fn least(block: &Block) -> f64 {
    let smaller = |least: f64, other: f64| if other < least { other } else { least };
    let mut fours = [f64::INFINITY; 4];
    for row in block.as_chunks::<4>().0 {
        for lane in 0..4 {
            fours[lane] = smaller(fours[lane], row[lane]);
        }
    }
    smaller(smaller(fours[0], fours[2]), smaller(fours[1], fours[3]))
}

/// The sum of the blocks times their weights. A zero weight costs nothing.
pub fn combination(weights: &[f64], blocks: &[Block]) -> Block {
    let total = &mut { ZEROS };
    for (&weight, block) in weights.iter().zip(blocks).filter(|(weight, _)| **weight != 0.0) {
        update!(total, |block| total + weight * block);
    }
    *total
}

/// A list of any length, held in blocks.
#[derive(Clone, Debug)]
pub struct Column {
    blocks: Vec<Block>,
    len: usize,
}

impl Column {
    pub fn new(values: &[f64]) -> Self {
        let blocks = values.chunks(WIDTH).map(|chunk| padded(chunk.iter().copied()));
        Self { blocks: blocks.collect(), len: values.len() }
    }

    /// The blocks of the list. The last block is padded with its own first value.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub fn values(&self) -> &[f64] {
        &self.blocks.as_flattened()[..self.len]
    }

    pub fn map(&self, formula: impl Fn(&Block) -> Block) -> Self {
        Self { blocks: self.blocks.iter().map(formula).collect(), len: self.len }
    }

    /// The sum of a formula over the list.
    pub fn sum(&self, term: impl Fn(&Block) -> Block) -> f64 {
        self.sum_with(self, |block, _| term(block))
    }

    /// The sum of a formula over the rows of two lists of one length.
    pub fn sum_with(&self, other: &Self, term: impl Fn(&Block, &Block) -> Block) -> f64 {
        let mut total = 0.0;
        for (index, (first, second)) in self.blocks.iter().zip(&other.blocks).enumerate() {
            let mut terms = term(first, second);
            terms[WIDTH.min(self.len - index * WIDTH)..].fill(0.0);
            total += sum(&terms);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{elementary::exp, normal};

    #[test]
    fn vector_and_scalar_code_agree_to_the_bit() {
        let x: Block = std::array::from_fn(|i| 0.37 * i as f64 - 6.0);
        let expected = x.map(|x| normal::quantile(normal::cdf(x)) * exp(x));
        assert_eq!(lanes!(|x| normal::quantile(normal::cdf(x)) * exp(x)), expected);
    }

    #[test]
    fn padding_is_left_out_of_a_sum() {
        let values: Vec<f64> = (1..=70).map(f64::from).collect();
        assert_eq!(Column::new(&values).sum(|block| *block), 70.0 * 71.0 / 2.0);
    }
}

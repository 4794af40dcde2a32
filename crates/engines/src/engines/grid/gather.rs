//! Linear interpolation in a table, at scattered indices.
//!
//! One lookup in a grid compiles to 28 instructions, against 12 in explicit AVX2. That is a fifth of the time of a CVA,
//! which is why the numerics' only `unsafe` is here. For a step under local volatility, the lookup takes 0.6 ns
//! against 1.4.

use crate::math::simd::{WIDTH, WideBlock, each};
use crate::math::single::Singles;

/// The four columns of a table, at the row of each lane. An index wraps around at the table's end.
#[inline(always)]
pub fn columns<const ROWS: usize>(table: &[[f32; 4]; ROWS], rows: &[u32; WIDTH]) -> [Singles; 4] {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the CPU has the feature.
        return unsafe { avx2::columns(table, rows) };
    }
    portable_columns(table, rows)
}

fn portable_columns<const ROWS: usize>(
    table: &[[f32; 4]; ROWS],
    rows: &[u32; WIDTH],
) -> [Singles; 4] {
    [0, 1, 2, 3].map(|column| each!(|rows| table[rows as usize % ROWS][column]))
}

/// Interpolates between each entry in `starts` and the next entry, at the fraction `along`, into `found`.
pub fn linear(
    table: &[f32],
    starts: &WideBlock<u32>,
    along: &WideBlock<f32>,
    found: &mut WideBlock<f32>,
) {
    interpolate::<false>(table, 0, starts, [along, along], found);
}

/// Like [`linear`], but also interpolates towards the row `stride` entries on, at the fraction `shares[1]`.
pub fn bilinear(
    table: &[f32],
    stride: usize,
    starts: &WideBlock<u32>,
    shares: [&WideBlock<f32>; 2],
    found: &mut WideBlock<f32>,
) {
    interpolate::<true>(table, stride, starts, shares, found);
}

#[inline(always)]
pub fn between(low: f32, high: f32, share: f32) -> f32 {
    share.mul_add(high - low, low)
}

fn interpolate<const TWO_ROWS: bool>(
    table: &[f32],
    stride: usize,
    starts: &WideBlock<u32>,
    shares: [&WideBlock<f32>; 2],
    found: &mut WideBlock<f32>,
) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        // SAFETY: the CPU has both features.
        return unsafe { avx2::interpolate::<TWO_ROWS>(table, stride, starts, shares, found) };
    }
    portable::<TWO_ROWS>(table, stride, starts, shares, found);
}

fn portable<const TWO_ROWS: bool>(
    table: &[f32],
    stride: usize,
    starts: &WideBlock<u32>,
    [along, across]: [&WideBlock<f32>; 2],
    found: &mut WideBlock<f32>,
) {
    for (lane, found) in found.iter_mut().enumerate() {
        let on_row = |start: usize| between(table[start], table[start + 1], along[lane]);
        let start = starts[lane] as usize;
        *found = match TWO_ROWS {
            true => between(on_row(start), on_row(start + stride), across[lane]),
            false => on_row(start),
        };
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use super::{Singles, WIDTH, WideBlock};

    /// Inlined, its shuffles are rearranged into slower ones.
    #[inline(never)]
    #[target_feature(enable = "avx2")]
    pub fn columns<const ROWS: usize>(
        table: &[[f32; 4]; ROWS],
        rows: &[u32; WIDTH],
    ) -> [Singles; 4] {
        let mut columns = [[0.0; WIDTH]; 4];
        for start in (0..WIDTH).step_by(8) {
            let row = |lane: usize| table[rows[start + lane] as usize % ROWS].as_ptr();
            // SAFETY: a row holds four numbers, and a column holds eight from `start` on.
            unsafe {
                let (a, b) =
                    (_mm256_loadu2_m128(row(4), row(0)), _mm256_loadu2_m128(row(5), row(1)));
                let (c, d) =
                    (_mm256_loadu2_m128(row(6), row(2)), _mm256_loadu2_m128(row(7), row(3)));
                let halves = [
                    (_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d)),
                    (_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d)),
                ];
                for ([even, odd], (first, second)) in
                    columns.as_chunks_mut().0.iter_mut().zip(halves)
                {
                    _mm256_storeu_ps(
                        even[start..].as_mut_ptr(),
                        _mm256_shuffle_ps::<0b01_00_01_00>(first, second),
                    );
                    _mm256_storeu_ps(
                        odd[start..].as_mut_ptr(),
                        _mm256_shuffle_ps::<0b11_10_11_10>(first, second),
                    );
                }
            }
        }
        columns
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn interpolate<const TWO_ROWS: bool>(
        table: &[f32],
        stride: usize,
        starts: &WideBlock<u32>,
        [along, across]: [&WideBlock<f32>; 2],
        found: &mut WideBlock<f32>,
    ) {
        let next_row = &table[stride..];
        let mut last = 0;
        for &start in starts {
            last = last.max(start);
        }
        assert!((last as usize) + 1 < next_row.len(), "a position lies outside its table");
        let between = |low, high, share| _mm256_fmadd_ps(share, _mm256_sub_ps(high, low), low);
        let shares = std::iter::zip(along.as_chunks::<8>().0, across.as_chunks::<8>().0);
        let indices = std::iter::zip(starts.as_chunks::<8>().0, shares);
        for (found, (starts, (along, across))) in
            found.as_chunks_mut::<8>().0.iter_mut().zip(indices)
        {
            // SAFETY: the shares and `found` hold eight numbers each. The assertion has shown that
            // every start and the entry after it lie within `next_row`, and so within `table`.
            unsafe {
                let on_row = |row: &[f32]| {
                    let pair = |lane: usize| {
                        row.as_ptr().add(starts[lane] as usize).cast::<f64>().read_unaligned()
                    };
                    let [first, second] = [
                        _mm256_castpd_ps(_mm256_setr_pd(pair(0), pair(1), pair(4), pair(5))),
                        _mm256_castpd_ps(_mm256_setr_pd(pair(2), pair(3), pair(6), pair(7))),
                    ];
                    let low = _mm256_shuffle_ps::<0b10_00_10_00>(first, second);
                    let high = _mm256_shuffle_ps::<0b11_01_11_01>(first, second);
                    between(low, high, _mm256_loadu_ps(along.as_ptr()))
                };
                let values = match TWO_ROWS {
                    true => {
                        between(on_row(table), on_row(next_row), _mm256_loadu_ps(across.as_ptr()))
                    }
                    false => on_row(table),
                };
                _mm256_storeu_ps(found.as_mut_ptr(), values);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;

    #[test]
    fn both_versions_agree_to_the_bit_up_to_the_last_entry() {
        let table: Vec<f32> = (0..60).map(|i| (i as f32).sin()).collect();
        let starts = from_fn(|lane| lane as u32 * 11 % 49);
        let [along, across] = [0.618, 0.414].map(|pace| from_fn(|i| (pace * i as f32).fract()));
        let [found, expected] = &mut [[0.0; _]; 2];
        bilinear(&table, 10, &starts, [&along, &across], found);
        portable::<true>(&table, 10, &starts, [&along, &across], expected);
        assert_eq!(found, expected);
        linear(&table[..50], &starts, &along, found);
        portable::<false>(&table, 0, &starts, [&along; 2], expected);
        assert_eq!(found, expected);
        let (rows, indices) =
            (table.as_chunks().0.first_chunk::<15>().unwrap(), from_fn(|lane| 7 * lane as u32));
        assert_eq!(columns(rows, &indices), portable_columns(rows, &indices));
    }

    #[test]
    #[should_panic]
    fn a_position_beyond_the_table_is_never_read() {
        bilinear(&[0.0; 60], 10, &[49; _], [&[0.0; _]; 2], &mut [0.0; _]);
    }
}

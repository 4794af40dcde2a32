//! A function as Chebyshev pieces, cut finer wherever that pays.

use std::collections::VecDeque;
use std::convert::Infallible;

use super::chebyshev::Chebyshev;
use super::simd::{Block, WIDTH, lanes};

/// The most pieces that a fit may add to those that it starts with.
const MORE_PIECES: usize = 160;

/// A piece this much narrower than the whole holds a jump, and is drawn straight.
const NARROWEST: f64 = 1e-9;

/// Even where it has next to no weight, a piece must follow its values this well.
const LOOSEST: f64 = 1e-5;

/// A function at the points of one piece.
pub struct Sampled {
    pub values: Block,
    pub errors: Block,
    /// How much an error matters at each point.
    pub weights: Block,
}

pub struct Piecewise {
    /// At least one piece, in order and with no gaps.
    pieces: Vec<Piece>,
}

pub struct Piece {
    pub series: Chebyshev,
    pub values: Block,
    /// An estimate of the largest error; zero across a jump.
    pub error: f64,
    /// The two parts of `error`: the errors of the values, and the error of the series between them.
    pub value_errors: Block,
    ripple: f64,
}

impl Piece {
    /// What the ripple adds to a mean over the piece, or over any part of it: no more than one wave.
    pub fn mean_ripple(&self) -> f64 {
        self.ripple / WIDTH as f64
    }

    /// Like [`Self::mean_ripple`], but including the errors of the values.
    pub fn mean_error(&self) -> f64 {
        self.error - self.ripple + self.mean_ripple()
    }
}

impl Piecewise {
    /// Halves the pieces between `edges` until each has a weighted error under `tolerance`, or as
    /// small as the errors of its values allow. `sample` sees the points of one piece at a time.
    pub fn fit<E>(
        edges: &[f64],
        tolerance: f64,
        mut sample: impl FnMut(&Block) -> Result<Sampled, E>,
    ) -> Result<Self, E> {
        let narrowest = NARROWEST * (edges[edges.len() - 1] - edges[0]);
        let mut open: VecDeque<[f64; 2]> = edges.array_windows().copied().collect();
        let mut pieces = Vec::new();
        while let Some([low, high]) = open.pop_front() {
            let points = Chebyshev::block(low, high);
            let Sampled { mut values, errors, weights } = sample(&points)?;
            let largest = |block: &Block| block.iter().copied().fold(0.0, f64::max);
            let (noise, weight) = (largest(&errors), largest(&weights));
            let series = Chebyshev::through(low, high, &values);
            let error = series.error(noise);
            let unavoidable = 50.0 * largest(&lanes!(|errors, weights| errors * weights));
            let settled =
                error * weight <= tolerance.max(unavoidable) && error <= LOOSEST.max(50.0 * noise);
            if settled || pieces.len() + open.len() + 2 > edges.len() + MORE_PIECES {
                let ripple = series.error(0.0);
                pieces.push(Piece { series, values, error, value_errors: errors, ripple });
            } else if high - low > narrowest {
                open.extend([[low, 0.5 * (low + high)], [0.5 * (low + high), high]]);
            } else {
                values = Chebyshev::block(values[0], values[WIDTH - 1]);
                pieces.push(Piece {
                    series: Chebyshev::through(low, high, &values),
                    values,
                    error: 0.0,
                    value_errors: [0.0; WIDTH],
                    ripple: 0.0,
                });
            }
        }
        pieces.sort_by(|a, b| a.series.range()[0].total_cmp(&b.series.range()[0]));
        Ok(Self { pieces })
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    pub fn domain(&self) -> [f64; 2] {
        [self.pieces[0].series.range()[0], self.pieces[self.pieces.len() - 1].series.range()[1]]
    }

    /// The piece that holds a point, or is nearest to it.
    pub fn piece_at(&self, x: f64) -> &Piece {
        let index = self.pieces.partition_point(|piece| piece.series.range()[1] < x);
        &self.pieces[index.min(self.pieces.len() - 1)]
    }

    /// The function, which is constant beyond its domain.
    pub fn at(&self, x: &Block) -> Block {
        let [low, high] = self.domain();
        let x = lanes!(|x| x.max(low).min(high));
        let mut values = [0.0; WIDTH];
        // Each turn does the piece that holds the lowest point still to do.
        let mut done = f64::NEG_INFINITY;
        while let Some(lowest) = x.iter().copied().filter(|&x| x > done).reduce(f64::min) {
            let series = &self.piece_at(lowest).series;
            let found = series.at(&x);
            values = lanes!(|x, values, found| if x > done { found } else { values });
            done = series.range()[1];
        }
        values
    }

    /// The function's first and last values.
    pub fn range(&self) -> [f64; 2] {
        [self.pieces[0].values[0], self.pieces[self.pieces.len() - 1].values[WIDTH - 1]]
    }

    /// The inverse of a rising function between two values. `weights(values, arguments)` says where its errors matter.
    pub fn inverse(
        &self,
        [lowest, highest]: [f64; 2],
        tolerance: f64,
        weights: impl Fn(&Block, &Block) -> Block,
    ) -> Self {
        let ends = self.pieces.iter().flat_map(|piece| [piece.values[0], piece.values[WIDTH - 1]]);
        let mut edges: Vec<f64> =
            ends.map(|value| value.clamp(lowest, highest)).chain([lowest, highest]).collect();
        edges.sort_by(f64::total_cmp);
        edges.dedup_by(|next, kept| *next - *kept < 1e-7);
        let sample = |targets: &Block| {
            // The ends are taken from just inside, since the function may step between pieces.
            let inset = 1e-13 * (targets[WIDTH - 1] - targets[0]);
            let values = self.inverse_at(
                &targets
                    .map(|target| target.max(targets[0] + inset).min(targets[WIDTH - 1] - inset)),
            );
            let slope = (values[WIDTH - 1] - values[0]) / (targets[WIDTH - 1] - targets[0]);
            let noise = self.piece_at(values[WIDTH / 2]).error.min(1e-3) * slope.abs();
            Ok::<_, Infallible>(Sampled {
                errors: values.map(|x| 0.1 * noise + 4.0 * f64::EPSILON * (1.0 + x.abs())),
                weights: weights(targets, &values),
                values,
            })
        };
        let Ok(inverse) = Self::fit(&edges, tolerance, sample);
        inverse
    }

    /// Where the function reaches each target, by bisection.
    fn inverse_at(&self, targets: &Block) -> Block {
        let brackets = targets.map(|target| {
            let index = self.pieces.partition_point(|piece| piece.values[WIDTH - 1] < target);
            self.pieces[index.min(self.pieces.len() - 1)].series.range()
        });
        let [mut low, mut high] = [0, 1].map(|end| brackets.map(|bracket| bracket[end]));
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = lanes!(|low, high| 0.5 * (low + high));
            let values = self.at(&middle);
            [low, high] = lanes!(
                many | low,
                middle,
                high,
                values,
                targets | { if values < targets { [middle, high] } else { [low, middle] } }
            );
        }
        low
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    #[test]
    fn follows_and_inverts_a_function_with_a_jump() {
        let f = |x: f64| x.sinh() + f64::from(x > 0.7);
        let sample = |x: &Block| {
            Ok(Sampled { values: x.map(f), errors: [1e-15; WIDTH], weights: [1.0; WIDTH] })
        };
        let Ok(table) = Piecewise::fit::<Infallible>(&[-3.0, 3.0], 1e-12, sample);
        let x: Block = std::array::from_fn(|i| 2.9 * (1.7 * i as f64).sin());
        let (values, back) = (table.at(&x), table.inverse_at(&x.map(f)));
        for i in 0..WIDTH {
            assert!(
                (values[i] - f(x[i])).abs() < 1e-12 && (back[i] - x[i]).abs() < 1e-12,
                "{}",
                x[i]
            );
        }
        assert!((table.inverse_at(&[1.2; WIDTH])[0] - 0.7).abs() < 1e-8);
    }
}

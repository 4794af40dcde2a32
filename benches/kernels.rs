//! The vector kernels, a million numbers at a time on one thread, beside the standard library.

use divan::counter::ItemsCount;
use divan::{Bencher, black_box};
use sklar_base::math::random::Stream;
use sklar_base::math::simd::{Block, WIDTH, lanes};
use sklar_base::math::{elementary, normal};

const COUNT: usize = 1_000_000;

fn main() {
    divan::main();
}

fn over_probabilities(bencher: Bencher, kernel: impl Fn(&Block) -> Block + Sync) {
    let block: Block = std::array::from_fn(|i| (i as f64 + 0.5) / WIDTH as f64);
    bencher.counter(ItemsCount::new(COUNT)).bench(|| {
        for _ in 0..COUNT / WIDTH {
            black_box(kernel(black_box(&block)));
        }
    });
}

#[divan::bench]
fn std_exp(bencher: Bencher) {
    over_probabilities(bencher, |x| x.map(f64::exp));
}

#[divan::bench]
fn exp(bencher: Bencher) {
    over_probabilities(bencher, |x| lanes!(|x| elementary::exp(x)));
}

#[divan::bench]
fn ln(bencher: Bencher) {
    over_probabilities(bencher, |x| lanes!(|x| elementary::ln(x)));
}

#[divan::bench]
fn normal_cdf(bencher: Bencher) {
    over_probabilities(bencher, |x| lanes!(|x| normal::cdf(x)));
}

#[divan::bench]
fn normal_quantile(bencher: Bencher) {
    over_probabilities(bencher, |x| lanes!(|x| normal::quantile(x)));
}

#[divan::bench(counter = ItemsCount::new(COUNT))]
fn normal_draws() {
    let mut stream = Stream::new(black_box(0), 0);
    for _ in 0..COUNT / (2 * WIDTH) {
        black_box(stream.normals());
    }
}

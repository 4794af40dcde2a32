//! Complex functions without branches or calls, so that they vectorise, and blocks to run them on.
//!
//! Arguments must be under 1e150 in size. Logarithms and roots are the principal ones.

use super::elementary as real;
use super::simd::{Block, each, fused, lanes, sum, update};

pub type Complex = num_complex::Complex64;

/// A block of complex numbers: the real parts, then the imaginary parts.
pub type Complexes = [Block; 2];

#[inline(always)]
pub fn parts(z: Complex) -> [f64; 2] {
    [z.re, z.im]
}

/// A cheap norm, which lies between the modulus and √2 times the modulus.
#[inline(always)]
pub fn size(z: Complex) -> f64 {
    z.re.abs() + z.im.abs()
}

#[inline(always)]
pub fn recip(z: Complex) -> Complex {
    z.conj() * (1.0 / z.norm_sqr())
}

#[inline(always)]
pub fn sqrt(z: Complex) -> Complex {
    let larger = (0.5 * (z.norm_sqr().sqrt() + z.re.abs())).sqrt();
    let smaller = 0.5 * z.im.abs() / (larger + f64::MIN_POSITIVE);
    let (re, im) = if z.re >= 0.0 { (larger, smaller) } else { (smaller, larger) };
    Complex::new(re, im.copysign(z.im))
}

#[inline(always)]
pub fn exp(z: Complex) -> Complex {
    let (sin, cos) = real::sin_cos(z.im);
    Complex::new(cos, sin) * real::exp(z.re)
}

/// `e^z - 1`, accurate near zero.
#[inline(always)]
pub fn exp_m1(z: Complex) -> Complex {
    let (grown, (sin, cos)) = (real::exp_m1(z.re), real::sin_cos(0.5 * z.im));
    let scaled = 2.0 * (1.0 + grown) * sin;
    Complex::new(grown - scaled * sin, scaled * cos)
}

/// `ln(1 + z)`, accurate near zero.
#[inline(always)]
pub fn ln_1p(z: Complex) -> Complex {
    let square = (1.0 + z).norm_sqr();
    let lost = (z.re * (2.0 + z.re) + z.im * z.im) - (square - 1.0);
    let correction = if square > 0.5 { lost / square } else { 0.0 };
    Complex::new(0.5 * (real::ln(square) + correction), real::atan2(z.im, 1.0 + z.re))
}

pub fn product([a, b]: &Complexes, [c, d]: &Complexes) -> Complexes {
    lanes!(many | a, b, c, d | parts(Complex::new(a, b) * Complex::new(c, d)))
}

/// The real part of the sum of products, added up lane by lane.
pub fn real_dot<'a>(pairs: impl Iterator<Item = (&'a Complexes, &'a Complexes)>) -> f64 {
    let total = &mut [0.0; _];
    pairs.for_each(|([a, b], [c, d])| update!(total, |a, b, c, d| total + (a * c - b * d)));
    sum(total)
}

/// Lane by lane, the polynomial in `x` with these coefficients, the highest first.
pub fn horner<'a>(x: Complex, coefficients: impl Iterator<Item = &'a Complexes>) -> Complexes {
    let [mut re, mut im] = [[0.0; _]; 2];
    fused! {
        for [a, b] in coefficients {
            (re, im) = (
                each!(|re, im, a| x.re.mul_add(re, (-x.im).mul_add(im, a))),
                each!(|re, im, b| x.re.mul_add(im, x.im.mul_add(re, b))),
            );
        }
    }
    [re, im]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points() -> impl Iterator<Item = Complex> {
        (0..4000).map(|i| Complex::from_polar(0.3 + 0.004 * f64::from(i), 2.399_963 * f64::from(i)))
    }

    #[test]
    fn they_match_the_library_all_round_the_plane() {
        for z in points() {
            let pairs = [
                (sqrt(z), z.sqrt()),
                (exp(z), z.exp()),
                (exp_m1(z), z.exp() - 1.0),
                (ln_1p(z), (1.0 + z).ln()),
            ];
            for (ours, theirs) in pairs {
                assert!((ours - theirs).norm() < 2e-15 * (1.0 + theirs.norm()), "{z}");
            }
        }
    }

    #[test]
    fn small_arguments_keep_their_digits() {
        for z in points().map(|z| z * 1e-10) {
            assert!((exp_m1(z) - (z + 0.5 * z * z)).norm() < 1e-15 * z.norm(), "{z}");
            assert!((ln_1p(z) - (z - 0.5 * z * z)).norm() < 1e-15 * z.norm(), "{z}");
        }
    }
}

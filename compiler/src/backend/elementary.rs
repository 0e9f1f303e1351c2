//! `exp`, `log`, `sin`, `cos` and `tanh` as polynomials, within 4 ulp over their whole domains.
//!
//! Each reduces its argument to a small range and sums a Taylor series there. Scalars and vectors of any width run
//! the same operations, so a result's bits never depend on its lane, or on how a loop was shared between threads.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E};

use tessera_dialects::{BinaryOp, Comparison, Scalar, UnaryOp};

use super::code::{Code, Odds};
use super::unit::{Signature, Trait};
use super::word::{Word, kinds};

/// A float type, and how many terms each series needs to fill it.
pub struct Format {
    /// The signed integer of the same size.
    bits: Scalar,
    fraction_bits: i32,
    bias: i32,
    /// ln 2 in two parts, of which the first has so few bits that any exponent times it is exact.
    pub ln_2: [f64; 2],
    /// Beyond these, `exp` is 0 or infinite.
    exp_range: [f64; 2],
    /// π/2 in parts, as many as the closest float to one of its multiples needs. All but the last have 33 bits.
    half_pi: &'static [f64],
    pub exp_degree: u32,
    log_terms: u32,
    sine_terms: u32,
}

pub const DOUBLE: Format = Format {
    bits: Scalar::I64,
    fraction_bits: 52,
    bias: 1023,
    ln_2: [0.6931471805592082, 7.371002565167799e-13],
    exp_range: [-746.0, 710.0],
    half_pi: &[1.5707963267341256, 6.077100506303966e-11, 2.0222662487111665e-21, 8.4784276603689e-32],
    exp_degree: 13,
    log_terms: 9,
    sine_terms: 8,
};

const SINGLE: Format = Format {
    bits: Scalar::I32,
    fraction_bits: 23,
    bias: 127,
    ln_2: [0.693145751953125, 1.4286068203094173e-06],
    exp_range: [-105.0, 89.0],
    half_pi: &[1.5707963267341256, 6.077100506506192e-11],
    exp_degree: 7,
    log_terms: 4,
    sine_terms: 4,
};

/// Up to here a count of quarter turns has 20 bits, so that its products with the parts of π/2 are exact.
const LARGEST_REDUCED_ANGLE: f64 = 1_048_576.0;

pub fn factorial(n: u32) -> f64 {
    (1..=n).map(f64::from).product()
}

impl<'c> Code<'_, 'c> {
    pub fn exp(&mut self, x: Word<'c>) -> Word<'c> {
        self.elementary("exp", &[x], |code, format, x| code.exp_series(format, x[0]))
    }

    pub fn log(&mut self, x: Word<'c>) -> Word<'c> {
        self.elementary("log", &[x], |code, format, x| code.log_series(format, x[0]))
    }

    pub fn sin(&mut self, x: Word<'c>) -> Word<'c> {
        self.elementary("sin", &[x], |code, format, x| code.sine_series(format, x[0], "sin", 0))
    }

    pub fn cos(&mut self, x: Word<'c>) -> Word<'c> {
        self.elementary("cos", &[x], |code, format, x| code.sine_series(format, x[0], "cos", 1))
    }

    pub fn tanh(&mut self, x: Word<'c>) -> Word<'c> {
        self.elementary("tanh", &[x], |code, format, x| code.tanh_series(format, x[0]))
    }

    /// Calls a routine that is defined once for each type, and that LLVM inlines where that pays.
    pub fn elementary(
        &mut self,
        name: &str,
        operands: &[Word<'c>],
        series: impl FnOnce(&mut Self, &Format, &[Word<'c>]) -> Word<'c>,
    ) -> Word<'c> {
        if self.unit.options.strict_fp {
            return self.libm(name, operands);
        }
        let kind = operands[0].kind;
        let signature = Signature::new(format!("{name}.{}x{}", kind.lanes(), kind.scalar()), &kinds(operands), &[kind]);
        if self.unit.claim(&signature.name) {
            let (mut code, parameters) = Code::define(self.unit, &signature, &[Trait::Internal]);
            let result = series(&mut code, if kind.scalar() == Scalar::F32 { &SINGLE } else { &DOUBLE }, &parameters);
            code.leave(&[result]);
        }
        self.call(&signature, operands)[0]
    }

    /// `x * y + z`, fused if the processor can.
    pub fn multiply_add(&mut self, x: Word<'c>, y: Word<'c>, z: Word<'c>) -> Word<'c> {
        if self.unit.options.target.has_fma {
            return self.op("math.fma", &[x, y, z]);
        }
        let product = self.mul(x, y);
        self.add(product, z)
    }

    /// By Estrin's scheme, which is shallow. The constant term comes first.
    pub fn polynomial(&mut self, mut x: Word<'c>, coefficients: impl Iterator<Item = f64>) -> Word<'c> {
        let mut terms: Vec<Word> = coefficients.map(|coefficient| x.kind.float(coefficient)).collect();
        while terms.len() > 1 {
            let pair = |pair: &[Word<'c>]| pair.get(1).map_or(pair[0], |high| self.multiply_add(*high, x, pair[0]));
            terms = terms.chunks(2).map(pair).collect();
            x = self.mul(x, x);
        }
        terms[0]
    }

    /// The integer nearest to `x * scale`, as a float and as an integer. Adding a large number rounds the rest away.
    pub fn nearest_integer(&mut self, format: &Format, x: Word<'c>, scale: f64) -> (Word<'c>, Word<'c>) {
        let large = x.kind.float(1.5 * 2f64.powi(format.fraction_bits));
        let shifted = self.multiply_add(x, x.kind.float(scale), large);
        let (bits, bits_of_large) = (self.reinterpret(shifted, format.bits), self.reinterpret(large, format.bits));
        (self.sub(shifted, large), self.sub(bits, bits_of_large))
    }

    /// `x - count * unit`, where the unit is the sum of these parts.
    pub fn remove_multiples(&mut self, x: Word<'c>, count: Word<'c>, parts: &[f64]) -> Word<'c> {
        parts.iter().fold(x, |rest, part| self.multiply_add(count, x.kind.float(-part), rest))
    }

    /// `replacement` where `x` compares so with `limit`, and elsewhere `usual`.
    fn except(
        &mut self,
        usual: Word<'c>,
        (x, op, limit): (Word<'c>, Comparison, f64),
        replacement: Word<'c>,
    ) -> Word<'c> {
        let applies = self.compare(op, x, x.kind.float(limit));
        self.select(applies, replacement, usual)
    }

    /// The k and the e^r - 1 for which e^x is 2^k e^r, and r is at most half of ln 2.
    fn split_exp(&mut self, format: &Format, x: Word<'c>) -> (Word<'c>, Word<'c>) {
        let (k, exponent) = self.nearest_integer(format, x, LOG2_E);
        let r = self.remove_multiples(x, k, &format.ln_2);
        let tail = self.polynomial(r, (2..=format.exp_degree).map(|n| 1.0 / factorial(n)));
        let square = self.mul(r, r);
        (exponent, self.multiply_add(square, tail, r))
    }

    fn power_of_two(&mut self, format: &Format, exponent: Word<'c>, ty: Scalar) -> Word<'c> {
        let biased = self.add(exponent, exponent.kind.integer(format.bias));
        let bits = self.binary(BinaryOp::Shl, biased, biased.kind.integer(format.fraction_bits));
        self.reinterpret(bits, ty)
    }

    /// x times 2 to a power, if both x and the result are normal floats.
    pub fn scaled(&mut self, format: &Format, x: Word<'c>, exponent: Word<'c>) -> Word<'c> {
        let bits = self.reinterpret(x, format.bits);
        let scale = self.binary(BinaryOp::Shl, exponent, exponent.kind.integer(format.fraction_bits));
        let scaled = self.add(bits, scale);
        self.reinterpret(scaled, x.kind.scalar())
    }

    fn exp_series(&mut self, format: &Format, x: Word<'c>) -> Word<'c> {
        let (exponent, above_one) = self.split_exp(format, x);
        let near_one = self.add(above_one, x.kind.float(1.0));
        let usual = self.scaled(format, near_one, exponent);

        let size = self.unary(UnaryOp::Abs, x);
        let is_usual = self.compare(Comparison::Le, size, x.kind.float(f64::from(format.bias - 2) / LOG2_E));
        let is_extreme = self.unary(UnaryOp::Not, is_usual);
        let any_extreme = self.any_lane(is_extreme);
        self.when(any_extreme, Odds::Rarely, &[usual], |code| vec![code.extreme_exp(format, x)])[0]
    }

    fn extreme_exp(&mut self, format: &Format, x: Word<'c>) -> Word<'c> {
        let (kind, [least, most]) = (x.kind, format.exp_range);
        let x = self.except(x, (x, Comparison::Lt, least), kind.float(least));
        let x = self.except(x, (x, Comparison::Gt, most), kind.float(most));
        let (exponent, above_one) = self.split_exp(format, x);
        let near_one = self.add(above_one, kind.float(1.0));

        // 2^k may be no float, but its two halves are.
        let half = self.binary(BinaryOp::Shr, exponent, exponent.kind.integer(1));
        [half, self.sub(exponent, half)].into_iter().fold(near_one, |product, exponent| {
            let power = self.power_of_two(format, exponent, kind.scalar());
            self.mul(product, power)
        })
    }

    /// tanh x is t / (t + 2), where t is e^2x - 1.
    fn tanh_series(&mut self, format: &Format, x: Word<'c>) -> Word<'c> {
        const ROUNDS_TO_ONE: f64 = 20.0;
        let (kind, size) = (x.kind, self.unary(UnaryOp::Abs, x));
        let size = self.except(size, (size, Comparison::Gt, ROUNDS_TO_ONE), kind.float(ROUNDS_TO_ONE));
        let twice = self.add(size, size);
        let (exponent, above_one) = self.split_exp(format, twice);
        let power = self.power_of_two(format, exponent, kind.scalar());
        let [t, below] = [-1.0, 1.0].map(|constant| {
            let base = self.add(power, kind.float(constant));
            self.multiply_add(power, above_one, base)
        });
        let quotient = self.binary(BinaryOp::Div, t, below);
        self.op("math.copysign", &[quotient, x])
    }

    /// The e and the m for which a normal x is 2^e m, and m is within a factor of √2 of 1.
    pub fn split_log(&mut self, format: &Format, x: Word<'c>) -> (Word<'c>, Word<'c>) {
        let (kind, integer) = (x.kind, x.kind.with(format.bits));
        let (bits, least) =
            (self.reinterpret(x, format.bits), self.reinterpret(kind.float(FRAC_1_SQRT_2), format.bits));
        let above_least = self.sub(bits, least);
        let exponent = self.binary(BinaryOp::Shr, above_least, integer.integer(format.fraction_bits));
        let exponent_bits = self.binary(BinaryOp::Shl, exponent, integer.integer(format.fraction_bits));
        let mantissa = self.sub(bits, exponent_bits);
        let mantissa = self.reinterpret(mantissa, kind.scalar());
        // Before AVX-512, only narrow integers convert in vectors.
        let e = self.convert(exponent, Scalar::I32);
        (self.convert(e, kind.scalar()), mantissa)
    }

    /// ln x is e ln 2 + ln (1 + f), and the last is 2 artanh (f / (2 + f)).
    fn log_series(&mut self, format: &Format, x: Word<'c>) -> Word<'c> {
        let kind = x.kind;
        let subnormal = (x, Comparison::Lt, 2f64.powi(1 - format.bias));
        let scaled = self.mul(x, kind.float(2f64.powi(format.fraction_bits)));
        let normal = self.except(x, subnormal, scaled);
        let scaling = self.except(kind.float(0.0), subnormal, kind.float(format.fraction_bits.into()));

        let (e, mantissa) = self.split_log(format, normal);
        let e = self.sub(e, scaling);

        let (f, denominator) = (self.sub(mantissa, kind.float(1.0)), self.add(mantissa, kind.float(1.0)));
        let s = self.binary(BinaryOp::Div, f, denominator);
        let square = self.mul(s, s);
        let tail = self.polynomial(square, (1..=format.log_terms).map(|n| 2.0 / f64::from(2 * n + 1)));
        // 2 s is f - s f, in which the larger term is exact.
        let minus_f = self.unary(UnaryOp::Neg, f);
        let factor = self.multiply_add(square, tail, minus_f);
        let low = self.mul(e, kind.float(format.ln_2[1]));
        let small = self.multiply_add(s, factor, low);
        let fraction = self.add(f, small);
        let usual = self.multiply_add(e, kind.float(format.ln_2[0]), fraction);

        let not_positive = self.except(kind.float(f64::NAN), (x, Comparison::Eq, 0.0), kind.float(f64::NEG_INFINITY));
        let positive = self.except(x, (x, Comparison::Lt, f64::INFINITY), usual);
        self.except(positive, (x, Comparison::Le, 0.0), not_positive)
    }

    /// The sine of x plus so many quarter turns, which is C's function `name`.
    fn sine_series(&mut self, format: &Format, x: Word<'c>, name: &str, quarter_turns: i32) -> Word<'c> {
        let (kind, integer) = (x.kind, x.kind.with(format.bits));
        let angle = self.convert(x, Scalar::F64);
        let (k, quadrant) = self.nearest_integer(&DOUBLE, angle, FRAC_2_PI);
        let r = self.remove_multiples(angle, k, format.half_pi);
        let (r, quadrant) = (self.convert(r, kind.scalar()), self.convert(quadrant, format.bits));
        let quadrant = self.add(quadrant, integer.integer(quarter_turns));

        let square = self.mul(r, r);
        let alternating =
            |odd: u32| (1..=format.sine_terms).map(move |n| (-1f64).powi(n as i32) / factorial(2 * n + odd));
        let (sine_tail, cosine_tail) =
            (self.polynomial(square, alternating(1)), self.polynomial(square, alternating(0)));
        let cube = self.mul(square, r);
        let (sine, cosine) =
            (self.multiply_add(cube, sine_tail, r), self.multiply_add(square, cosine_tail, kind.float(1.0)));
        let [is_odd, is_negated] = [1, 2].map(|bit| {
            let bit = self.binary(BinaryOp::And, quadrant, integer.integer(bit));
            self.convert(bit, Scalar::Bool)
        });
        let unsigned = self.select(is_odd, cosine, sine);
        let negated = self.unary(UnaryOp::Neg, unsigned);
        let mut usual = self.select(is_negated, negated, unsigned);
        if quarter_turns == 0 {
            // The series loses the sign of a zero.
            usual = self.except(usual, (x, Comparison::Eq, 0.0), x);
        }

        let size = self.unary(UnaryOp::Abs, x);
        let is_huge = self.compare(Comparison::Gt, size, kind.float(LARGEST_REDUCED_ANGLE));
        self.libm_where(is_huge, name, &[x], usual)
    }

    /// `usual`, but C's function `name` in the lanes that are special, as few are.
    pub fn libm_where(&mut self, is_special: Word<'c>, name: &str, operands: &[Word<'c>], usual: Word<'c>) -> Word<'c> {
        let any_special = self.any_lane(is_special);
        self.when(any_special, Odds::Rarely, &[usual], |code| {
            let exact = code.libm(name, operands);
            vec![code.select(is_special, exact, usual)]
        })[0]
    }
}

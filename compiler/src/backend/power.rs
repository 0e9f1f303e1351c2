//! `x ** y` for floats, as e to the y ln x. The logarithm is kept in two floats, since y magnifies its error.
//!
//! The error before the last rounding is below half an ulp, so a power that is exactly a float comes out exactly.

use tessera_dialects::{BinaryOp, Comparison, Scalar, UnaryOp};

use super::code::Code;
use super::elementary::{DOUBLE, factorial};
use super::word::Word;

/// Up to here, e to this power is a normal `f64`.
const LARGEST_LOGARITHM: f64 = 707.0;
/// What 2/3 loses when it is rounded.
const TWO_THIRDS_REST: f64 = 3.700743415417188e-17;
const LOG_TERMS: u32 = 11;

/// A float, and a much smaller one to add to it.
type Pair<'c> = (Word<'c>, Word<'c>);

impl<'c> Code<'_, 'c> {
    pub fn power(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        if !self.unit.options.target.has_fma {
            return self.libm("pow", &[x, y]);
        }
        self.elementary("pow", &[x, y], |code, _, operands| code.power_series(operands[0], operands[1]))
    }

    fn power_series(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let [base, exponent] = [x, y].map(|operand| self.convert(operand, Scalar::F64));
        let logarithm = self.long_log(base);
        let (high, low) = self.times(logarithm, exponent);
        let usual = self.long_exp((high, low));
        let usual = self.convert(usual, x.kind.scalar());

        let size = self.unary(UnaryOp::Abs, high);
        let limits = [
            (size, Comparison::Le, LARGEST_LOGARITHM),
            (base, Comparison::Ge, f64::MIN_POSITIVE),
            (base, Comparison::Le, f64::MAX),
        ];
        let [small, positive, finite] =
            limits.map(|(value, op, limit)| self.compare(op, value, value.kind.float(limit)));
        let is_normal = self.binary(BinaryOp::And, positive, finite);
        let is_usual = self.binary(BinaryOp::And, small, is_normal);
        let is_special = self.unary(UnaryOp::Not, is_usual);
        self.libm_where(is_special, "pow", &[x, y], usual)
    }

    /// The exact sum, where the first term is zero or has the larger exponent.
    fn exact_sum(&mut self, large: Word<'c>, small: Word<'c>) -> Pair<'c> {
        let sum = self.add(large, small);
        let taken = self.sub(large, sum);
        (sum, self.add(taken, small))
    }

    fn times(&mut self, (high, low): Pair<'c>, factor: Word<'c>) -> Pair<'c> {
        let product = self.mul(high, factor);
        let negated = self.unary(UnaryOp::Neg, product);
        let lost = self.multiply_add(high, factor, negated);
        (product, self.multiply_add(low, factor, lost))
    }

    fn times_pair(&mut self, first: Pair<'c>, second: Pair<'c>) -> Pair<'c> {
        let (high, low) = self.times(first, second.0);
        (high, self.multiply_add(first.0, second.1, low))
    }

    /// e ln 2 + 2 artanh s, of a normal float, with the first two terms of the series in pairs.
    fn long_log(&mut self, x: Word<'c>) -> Pair<'c> {
        let float = |value: f64| x.kind.float(value);
        let (e, mantissa) = self.split_log(&DOUBLE, x);
        let (f, (denominator, lost)) = (self.sub(mantissa, float(1.0)), self.exact_sum(float(1.0), mantissa));
        let inverse = self.binary(BinaryOp::Div, float(1.0), denominator);
        let s = self.mul(f, inverse);
        let minus_s = self.unary(UnaryOp::Neg, s);
        let rest = [denominator, lost].into_iter().fold(f, |rest, part| self.multiply_add(minus_s, part, rest));
        let s = (s, self.mul(rest, inverse));

        let square = self.times_pair(s, s);
        let cube = self.times_pair(square, s);
        let second = self.times_pair(cube, (float(2.0 / 3.0), float(TWO_THIRDS_REST)));
        let tail = self.polynomial(square.0, (2..=LOG_TERMS).map(|n| 2.0 / f64::from(2 * n + 1)));
        let (fifth, fifth_rest) = self.times_pair(cube, square);
        let fifth = self.add(fifth, fifth_rest);

        let (whole, first) = (self.mul(e, float(DOUBLE.ln_2[0])), self.add(s.0, s.0));
        let (high, first_lost) = self.exact_sum(whole, first);
        let (high, second_lost) = self.exact_sum(high, second.0);
        let low = [second_lost, second.1, s.1, s.1].into_iter().fold(first_lost, |low, term| self.add(low, term));
        let low = self.multiply_add(e, float(DOUBLE.ln_2[1]), low);
        let low = self.multiply_add(fifth, tail, low);
        self.exact_sum(high, low)
    }

    fn long_exp(&mut self, (high, low): Pair<'c>) -> Word<'c> {
        let (k, exponent) = self.nearest_integer(&DOUBLE, high, std::f64::consts::LOG2_E);
        let (large, small) =
            (self.remove_multiples(high, k, &DOUBLE.ln_2[..1]), self.remove_multiples(low, k, &DOUBLE.ln_2[1..]));
        let (r, r_lost) = self.exact_sum(large, small);
        let (linear, lost) = self.exact_sum(high.kind.float(1.0), r);
        let tail = self.polynomial(r, (2..=DOUBLE.exp_degree).map(|n| 1.0 / factorial(n)));
        let (square, lost) = (self.mul(r, r), self.multiply_add(r_lost, linear, lost));
        let rest = self.multiply_add(square, tail, lost);
        let near_one = self.add(linear, rest);
        self.scaled(&DOUBLE, near_one, exponent)
    }
}

//! The scalar operations, as [`tessera_dialects::scalar`] defines them, on scalars and on vectors.

use tessera_dialects::{BinaryOp, Comparison, Literal, Scalar, UnaryOp, scalar};
use tessera_passes::Masks;

use super::code::Code;
use super::unit::Trait;
use super::word::{Kind, Word, kinds};

impl<'c> Code<'_, 'c> {
    pub fn unary(&mut self, op: UnaryOp, x: Word<'c>) -> Word<'c> {
        let ty = x.kind.scalar();
        match op {
            UnaryOp::Neg if ty.is_float() => self.op("arith.negf", &[x]),
            UnaryOp::Neg => self.sub(x.kind.integer(0), x),
            UnaryOp::Not => self.binary(BinaryOp::Xor, x, x.kind.integer(1)),
            UnaryOp::Abs if ty.is_float() => self.op("math.absf", &[x]),
            UnaryOp::Abs if ty.is_signed() => self.op("math.absi", &[x]),
            UnaryOp::Abs => x,
            UnaryOp::Sqrt => self.op("math.sqrt", &[x]),
            UnaryOp::Floor => self.op("math.floor", &[x]),
            UnaryOp::Ceil => self.op("math.ceil", &[x]),
            UnaryOp::IsNan => self.compare(Comparison::Ne, x, x),
            UnaryOp::TrailingZeros => self.op("math.cttz", &[x]),
            UnaryOp::Exp => self.exp(x),
            UnaryOp::Log => self.log(x),
            UnaryOp::Sin => self.sin(x),
            UnaryOp::Cos => self.cos(x),
            UnaryOp::Tanh => self.tanh(x),
            UnaryOp::Tan => self.libm(op.word(), &[x]),
        }
    }

    /// Calls C's function of this name, or its `float` twin, on each lane.
    pub fn libm(&mut self, name: &str, operands: &[Word<'c>]) -> Word<'c> {
        let name = if operands[0].kind.scalar() == Scalar::F32 { format!("{name}f") } else { name.to_owned() };
        self.lane_by_lane(operands, |code, lane| code.call_external(&name, lane, &kinds(&lane[..1]), &[Trait::Pure])[0])
    }

    pub fn binary(&mut self, op: BinaryOp, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let ty = x.kind.scalar();
        if ty.is_float() {
            return self.float_binary(op, x, y);
        }
        if let Some(folded) = fold(op, x, y) {
            return folded;
        }
        let by_sign = |signed, unsigned| if ty.is_signed() { signed } else { unsigned };
        let name = match op {
            BinaryOp::Add => "arith.addi",
            BinaryOp::Sub => "arith.subi",
            BinaryOp::Mul => "arith.muli",
            BinaryOp::And => "arith.andi",
            BinaryOp::Or => "arith.ori",
            BinaryOp::Xor => "arith.xori",
            BinaryOp::Min => by_sign("arith.minsi", "arith.minui"),
            BinaryOp::Max => by_sign("arith.maxsi", "arith.maxui"),
            BinaryOp::Shl | BinaryOp::Shr => {
                let count = self.binary(BinaryOp::And, y, y.kind.integer(ty.bytes() * 8 - 1));
                let name = if op == BinaryOp::Shl { "arith.shli" } else { by_sign("arith.shrsi", "arith.shrui") };
                return self.op(name, &[x, count]);
            }
            BinaryOp::FloorDiv if ty.is_signed() => return self.floor_divide(x, y).0,
            BinaryOp::Mod if ty.is_signed() => return self.floor_divide(x, y).1,
            BinaryOp::FloorDiv | BinaryOp::Quotient => "arith.divui",
            BinaryOp::Mod | BinaryOp::Remainder => "arith.remui",
            BinaryOp::Pow => return self.integer_power(x, y),
            BinaryOp::Div | BinaryOp::Atan2 => unreachable!("`{op}` takes only floats"),
        };
        self.op(name, &[x, y])
    }

    /// The `min` or `max` of floats on x86, whose instructions give the second operand for a NaN or for two zeros.
    /// Merging the bits of both orders takes half the time of LLVM's sequence, but may change which NaN it is.
    fn extreme_of_both_orders(&mut self, op: BinaryOp, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let float = x.kind.scalar();
        let (bits, magnitude) =
            if float == Scalar::F32 { (Scalar::I32, i32::MAX.into()) } else { (Scalar::I64, i64::MAX) };
        let [first, second] = [(x, y), (y, x)].map(|(x, y)| {
            let wins = self.compare(if op == BinaryOp::Min { Comparison::Lt } else { Comparison::Gt }, x, y);
            let extreme = self.select(wins, x, y);
            self.reinterpret(extreme, bits)
        });
        let mut merged = self.binary(BinaryOp::Or, first, second);
        if op == BinaryOp::Max {
            let (both, unsigned) = (
                self.binary(BinaryOp::And, first, second),
                self.binary(BinaryOp::And, merged, merged.kind.integer(magnitude)),
            );
            merged = self.binary(BinaryOp::Or, both, unsigned);
        }
        self.reinterpret(merged, float)
    }

    fn float_binary(&mut self, op: BinaryOp, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let options = self.unit.options;
        let merges_bits =
            options.target.masks != Masks::None && !options.strict_fp && x.literal().is_none() && y.literal().is_none();
        let name = match op {
            BinaryOp::Min | BinaryOp::Max if merges_bits => return self.extreme_of_both_orders(op, x, y),
            BinaryOp::Add => "arith.addf",
            BinaryOp::Sub => "arith.subf",
            BinaryOp::Mul => "arith.mulf",
            BinaryOp::Div => "arith.divf",
            BinaryOp::Min => "arith.minimumf",
            BinaryOp::Max => "arith.maximumf",
            BinaryOp::Mod => return self.float_modulo(x, y),
            BinaryOp::Pow => return self.float_power(x, y),
            BinaryOp::Atan2 => return self.libm("atan2", &[x, y]),
            BinaryOp::FloorDiv
            | BinaryOp::And
            | BinaryOp::Or
            | BinaryOp::Xor
            | BinaryOp::Shl
            | BinaryOp::Shr
            | BinaryOp::Quotient
            | BinaryOp::Remainder => unreachable!("`{op}` takes no floats"),
        };
        self.op(name, &[x, y])
    }

    pub fn add(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        self.binary(BinaryOp::Add, x, y)
    }

    pub fn sub(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        self.binary(BinaryOp::Sub, x, y)
    }

    pub fn mul(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        self.binary(BinaryOp::Mul, x, y)
    }

    /// An integer `add`, `sub` or `mul` that is known not to overflow.
    pub fn exact(&mut self, op: BinaryOp, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let name = match op {
            BinaryOp::Add => "arith.addi",
            BinaryOp::Sub => "arith.subi",
            BinaryOp::Mul => "arith.muli",
            _ => return self.binary(op, x, y),
        };
        let flags = [("overflowFlags", self.unit.keyword("#arith.overflow<nsw>"))];
        fold(op, x, y).unwrap_or_else(|| self.op_with(name, &[x, y], x.kind, &flags))
    }

    /// The signed quotient rounded down, and what it leaves over. LLVM drops whichever is not used.
    fn floor_divide(&mut self, x: Word<'c>, y: Word<'c>) -> (Word<'c>, Word<'c>) {
        let (kind, zero, minus_one) = (x.kind, x.kind.integer(0), x.kind.integer(-1));
        if let Some(divisor @ 1..) = y.known() {
            if divisor.count_ones() == 1 {
                let quotient = self.binary(BinaryOp::Shr, x, kind.integer(divisor.trailing_zeros()));
                return (quotient, self.binary(BinaryOp::And, x, kind.integer(divisor - 1)));
            }
            // For a negative x, x // y is !(!x / y), and !x is not negative.
            let sign = self.binary(BinaryOp::Shr, x, minus_one);
            let folded = self.binary(BinaryOp::Xor, x, sign);
            let magnitude = self.op("arith.divui", &[folded, y]);
            let quotient = self.binary(BinaryOp::Xor, magnitude, sign);
            let rest = self.op("arith.remui", &[folded, y]);
            let (rest, lift) = (self.binary(BinaryOp::Xor, rest, sign), self.binary(BinaryOp::And, sign, y));
            return (quotient, self.add(rest, lift));
        }
        // The least integer over -1 traps, so that divisor is applied as a negation.
        let negates = self.compare(Comparison::Eq, y, minus_one);
        let negated = self.sub(zero, x);
        let (x, y) = (self.select(negates, negated, x), self.select(negates, kind.integer(1), y));
        let (quotient, rest) = (self.op("arith.divsi", &[x, y]), self.op("arith.remsi", &[x, y]));
        let signs = self.binary(BinaryOp::Xor, x, y);
        let (is_negative, is_inexact) =
            (self.compare(Comparison::Lt, signs, zero), self.compare(Comparison::Ne, rest, zero));
        let was_rounded_up = self.binary(BinaryOp::And, is_negative, is_inexact);
        let (lower, lifted) = (self.add(quotient, minus_one), self.add(rest, y));
        (self.select(was_rounded_up, lower, quotient), self.select(was_rounded_up, lifted, rest))
    }

    fn float_modulo(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let zero = x.kind.float(0.0);
        let rest = self.libm("fmod", &[x, y]);
        let (rest_is_negative, y_is_negative) =
            (self.compare(Comparison::Lt, rest, zero), self.compare(Comparison::Lt, y, zero));
        let signs_differ = self.binary(BinaryOp::Xor, rest_is_negative, y_is_negative);
        let lifted = self.add(rest, y);
        let nonzero = self.select(signs_differ, lifted, rest);
        let (is_zero, signed_zero) = (self.compare(Comparison::Eq, rest, zero), self.op("math.copysign", &[zero, y]));
        self.select(is_zero, signed_zero, nonzero)
    }

    fn float_power(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        match y.literal().filter(|_| !self.unit.options.strict_fp).and_then(scalar::small_exponent) {
            Some(exponent) => self.constant_power(x, exponent.into()),
            None => self.power(x, y),
        }
    }

    fn constant_power(&mut self, x: Word<'c>, exponent: u64) -> Word<'c> {
        let Some(top_bit) = exponent.checked_ilog2() else { return x.kind.integer(1) };
        (0..top_bit).rev().fold(x, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, x) } else { square }
        })
    }

    fn integer_power(&mut self, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        if let Some(exponent) = y.known() {
            return self.constant_power(x, exponent as u64);
        }
        let (zero, one) = (x.kind.integer(0), x.kind.integer(1));
        let (head, carried) = self.enter_loop(&[one, x, y]);
        let (product, square, exponent) = (carried[0], carried[1], carried[2]);
        let unfinished = self.compare(Comparison::Ne, exponent, zero);
        let unfinished = self.any_lane(unfinished);
        let (body, exit) = self.branch(unfinished, super::code::Odds::Unknown);
        self.block = body;
        let low_bit = self.binary(BinaryOp::And, exponent, one);
        let is_odd = self.compare(Comparison::Ne, low_bit, zero);
        let factor = self.select(is_odd, square, one);
        let next = [self.mul(product, factor), self.mul(square, square), self.op("arith.shrui", &[exponent, one])];
        self.jump(head, &next);
        self.block = exit;
        product
    }

    pub fn compare(&mut self, op: Comparison, x: Word<'c>, y: Word<'c>) -> Word<'c> {
        let (ty, result) = (x.kind.scalar(), x.kind.with(Scalar::Bool));
        if let (Some(x), Some(y)) = (x.literal(), y.literal()) {
            return result.constant(Literal::Bool(scalar::compare(op, x, y)));
        }
        // MLIR's numbers for the float, the signed and the unsigned predicate.
        let (float, signed, unsigned) = match op {
            Comparison::Eq => (1, 0, 0),
            Comparison::Ne => (13, 1, 1),
            Comparison::Lt => (4, 2, 6),
            Comparison::Le => (5, 3, 7),
            Comparison::Gt => (2, 4, 8),
            Comparison::Ge => (3, 5, 9),
        };
        let (name, predicate) = match x.kind {
            Kind::Pointer => ("llvm.icmp", unsigned),
            Kind::Number(..) if ty.is_float() => ("arith.cmpf", float),
            Kind::Number(..) => ("arith.cmpi", if ty.is_signed() { signed } else { unsigned }),
        };
        self.op_with(name, &[x, y], result, &[("predicate", self.unit.integer(64, predicate))])
    }

    pub fn select(&mut self, condition: Word<'c>, yes: Word<'c>, no: Word<'c>) -> Word<'c> {
        match condition.literal() {
            Some(_) if condition.is_true() => yes,
            Some(_) => no,
            None => self.op("arith.select", &[condition, yes, no]),
        }
    }

    pub fn convert(&mut self, x: Word<'c>, to: Scalar) -> Word<'c> {
        let (from, result) = (x.kind.scalar(), x.kind.with(to));
        if let Some(literal) = x.literal() {
            return result.constant(literal);
        }
        let converts_by_lane = result.lanes() > 2 && !self.unit.options.target.converts_wide_integers;
        let name = match (from.is_float(), to.is_float()) {
            _ if from == to => return x,
            _ if to == Scalar::Bool => return self.compare(Comparison::Ne, x, x.kind.integer(0)),
            (true, false) => return self.saturate(x, result),
            (true, true) if to == Scalar::F64 => "arith.extf",
            (true, true) => "arith.truncf",
            (false, true) if (from, to) == (Scalar::I64, Scalar::F64) && converts_by_lane => return self.by_halves(x),
            (false, true) if from.is_signed() => "arith.sitofp",
            (false, true) => "arith.uitofp",
            (false, false) if from == Scalar::Bool => "arith.extui",
            (false, false) if to.bytes() == from.bytes() => return self.reinterpret(x, to),
            (false, false) if to.bytes() < from.bytes() => "arith.trunci",
            (false, false) if from.is_signed() => "arith.extsi",
            (false, false) => "arith.extui",
        };
        self.op_with(name, &[x], result, &[])
    }

    /// An `i64` as an `f64`. Each half becomes the fraction of a float, and only the last addition rounds.
    fn by_halves(&mut self, x: Word<'c>) -> Word<'c> {
        let (x, float) = (self.reinterpret(x, Scalar::U64), x.kind.with(Scalar::F64));
        let [low_base, high_base] = [2f64.powi(52), 2f64.powi(84) + 2f64.powi(63)];
        let halves = [
            (self.binary(BinaryOp::And, x, x.kind.integer(u32::MAX)), low_base),
            (self.binary(BinaryOp::Shr, x, x.kind.integer(32)), high_base),
        ];
        let [low, high] = halves.map(|(half, base)| {
            let bits = self.binary(BinaryOp::Xor, half, x.kind.integer(base.to_bits()));
            self.reinterpret(bits, Scalar::F64)
        });
        let high = self.sub(high, float.float(high_base + low_base));
        self.add(high, low)
    }

    /// A float as an integer. Selects stay in vectors, where LLVM's saturating intrinsic goes lane by lane.
    fn saturate(&mut self, x: Word<'c>, result: Kind) -> Word<'c> {
        let (least, most) = result.scalar().range().unwrap_or_default();
        let name = if result.scalar().is_signed() { "arith.fptosi" } else { "arith.fptoui" };
        let truncated = self.op_with(name, &[x], result, &[]);
        let limits = [
            (self.compare(Comparison::Le, x, x.kind.integer(least)), least),
            (self.compare(Comparison::Ge, x, x.kind.integer(most + 1)), most),
            (self.unary(UnaryOp::IsNan, x), 0),
        ];
        limits.into_iter().fold(truncated, |value, (applies, limit)| self.select(applies, result.integer(limit), value))
    }
}

/// The result of an integer operation, where it takes no code. Descriptors are full of constants.
fn fold<'c>(op: BinaryOp, x: Word<'c>, y: Word<'c>) -> Option<Word<'c>> {
    if let (Some(left), Some(right)) = (x.literal(), y.literal()) {
        return scalar::binary(op, x.kind.scalar(), left, right).map(|value| x.kind.constant(value));
    }
    match (op, x.known(), y.known()) {
        (BinaryOp::Add | BinaryOp::Sub, _, Some(0)) | (BinaryOp::Mul, _, Some(1)) | (BinaryOp::Mul, Some(0), _) => {
            Some(x)
        }
        (BinaryOp::Add, Some(0), _) | (BinaryOp::Mul, Some(1), _) | (BinaryOp::Mul, _, Some(0)) => Some(y),
        _ => None,
    }
}

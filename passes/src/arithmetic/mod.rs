//! The changes of rounding that the language allows, unless `--strict-fp` is given.
//!
//! ```text
//! a * b + c   =>   fma(a, b, c)
//! x ** 1.5    =>   x * sqrt(x)
//! ```
//!
//! They are made here, before any code is cloned, so that all clones round alike. LLVM is allowed none.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Literal, Module, Op, OpKind, Scalar, UnaryOp, Value};

use crate::Context;
use crate::effects::Literals;

pub fn run(module: &mut Module, context: &mut Context) {
    if context.options.strict_fp {
        return;
    }
    for function in module.functions.values_mut() {
        let literals = Literals::of(&function.body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        function.body.walk_regions_mut(&mut |region| {
            for mut op in std::mem::take(&mut region.ops) {
                builder.loc = op.loc;
                expand_power(&mut op, &literals, &mut builder);
                builder.push(op);
            }
            region.ops = builder.take_ops();
        });
        if context.options.target.has_fma {
            let mut fusion = Fusion::default();
            function.body.for_each_use(&mut |value| *fusion.uses.entry(value).or_default() += 1);
            function.body.walk(&mut |op| fusion.note(op, &builder));
            function.body.walk_regions_mut(&mut |region| {
                let products: FxHashSet<Value> = region.ops.iter().flat_map(|op| &op.results).copied().collect();
                for mut op in std::mem::take(&mut region.ops) {
                    fusion.fuse(&mut op, &products, &mut builder);
                    builder.push(op);
                }
                region.ops = builder.take_ops();
            });
        }
        function.values = builder.values;
    }
}

/// Small whole and half powers take at most four roundings of half an ulp.
fn expand_power(op: &mut Op, literals: &Literals, builder: &mut Builder) {
    let OpKind::Binary { op: BinaryOp::Pow } = op.kind else { return };
    let (Some(Literal::Float(bits)), Some(ty)) =
        (literals.get(op.operands[1]), builder.values.ty(op.result()).scalar())
    else {
        return;
    };
    let (exponent, mut base) = (f64::from_bits(bits), op.operands[0]);
    if ![-1.5, -1.0, -0.5, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0].contains(&exponent) {
        return;
    }
    let mut factors = Vec::new();
    if exponent.fract() != 0.0 {
        base = as_positive_limit(base, ty, builder);
        factors.push(builder.unary(UnaryOp::Sqrt, base));
    }
    factors.extend(std::iter::repeat_n(base, exponent.abs() as usize));
    let last = factors.pop().unwrap_or(base);
    let rest = factors.into_iter().reduce(|product, factor| builder.binary(BinaryOp::Mul, product, factor));
    let one = builder.constant(Literal::Integer(1), ty);
    (op.kind, op.operands) = match rest {
        None if exponent < 0.0 => (OpKind::Binary { op: BinaryOp::Div }, vec![one, last]),
        None => (OpKind::Convert, vec![last]),
        Some(rest) if exponent < 0.0 => {
            (OpKind::Binary { op: BinaryOp::Div }, vec![one, builder.binary(BinaryOp::Mul, rest, last)])
        }
        Some(rest) => (OpKind::Binary { op: BinaryOp::Mul }, vec![rest, last]),
    };
}

/// A fractional power of -0.0 or of -inf is that of 0.0 or of inf, which is not so of a square root.
fn as_positive_limit(base: Value, ty: Scalar, builder: &mut Builder) -> Value {
    let [zero, below, above] = [0.0, f64::NEG_INFINITY, f64::INFINITY].map(|x| builder.constant(Literal::float(x), ty));
    let (is_least, unsigned_zero) =
        (builder.compare(Comparison::Eq, base, below), builder.binary(BinaryOp::Add, base, zero));
    builder.select(is_least, above, unsigned_zero)
}

#[derive(Default)]
struct Fusion {
    uses: FxHashMap<Value, usize>,
    factors: FxHashMap<Value, [Value; 2]>,
    /// What ordered loops carry. An addition is quicker than an `fma`, and each step waits for the last.
    running_totals: FxHashSet<Value>,
}

impl Fusion {
    fn note(&mut self, op: &Op, builder: &Builder) {
        match op.kind {
            OpKind::Binary { op: BinaryOp::Mul }
                if builder.values.ty(op.result()).is_float() && self.uses.get(&op.result()) == Some(&1) =>
            {
                self.factors.insert(op.result(), [op.operands[0], op.operands[1]]);
            }
            OpKind::For { independent: false, .. } => self.running_totals.extend(&op.regions[0].args),
            _ => {}
        }
    }

    /// Only a product in the same region is fused, so that none is drawn back into a loop.
    fn fuse(&self, op: &mut Op, here: &FxHashSet<Value>, builder: &mut Builder) {
        let OpKind::Binary { op: operator @ (BinaryOp::Add | BinaryOp::Sub) } = op.kind else { return };
        let is_product =
            |side: &usize| here.contains(&op.operands[*side]) && self.factors.contains_key(&op.operands[*side]);
        let Some(side) = [1, 0].into_iter().find(is_product) else { return };
        let ([mut x, y], mut addend) = (self.factors[&op.operands[side]], op.operands[1 - side]);
        if self.running_totals.contains(&addend) {
            return;
        }
        builder.loc = op.loc;
        if operator == BinaryOp::Sub {
            let negated = if side == 1 { &mut x } else { &mut addend };
            *negated = builder.unary(UnaryOp::Neg, *negated);
        }
        (op.kind, op.operands) = (OpKind::Fma, vec![x, y, addend]);
    }
}

//! The polynomial `exp`, `log`, `sin`, `cos` and `tanh` against the C library's.

use std::f64::consts::FRAC_PI_2;

use tessera_dialects::{Literal, OpKind, Scalar, UnaryOp, scalar};

use crate::{Trial, processors, run};

/// The language allows 4 from the true value, and the C library's may be one from that.
const ALLOWED_ULPS: u64 = 3;
const SAMPLES: u32 = 3000;

/// Evenly spread over `lo..hi`, with irregular low bits.
fn spread(lo: f64, hi: f64) -> impl Iterator<Item = f64> {
    (0..SAMPLES).map(move |n| lo + (hi - lo) * (f64::from(n) * std::f64::consts::PI).fract())
}

fn arguments(op: UnaryOp, ty: Scalar) -> Vec<Literal> {
    let (exponents, overflow) = if ty == Scalar::F32 { (150.0, 110.0) } else { (1075.0, 750.0) };
    let mut sizes = vec![0.0, 1.0, f64::MIN_POSITIVE, f64::MAX, f32::MAX.into(), f64::INFINITY, f64::NAN];
    sizes.extend(spread(-exponents, exponents).map(f64::exp2).chain(spread(0.0, 4.0)));
    match op {
        UnaryOp::Exp => sizes.extend(spread(0.0, overflow)),
        UnaryOp::Tanh => sizes.extend(spread(0.0, 0.6).chain(spread(0.0, 25.0))),
        UnaryOp::Log => sizes.extend(spread(0.999, 1.001)),
        // Next to a multiple of π/2, reducing the argument cancels almost every bit.
        _ => sizes.extend(spread(0.0, 2e6).chain(spread(0.0, 20.0).map(|bits| bits.exp2().round() * FRAC_PI_2))),
    }
    sizes.into_iter().flat_map(|size| [size, -size]).map(|x| scalar::convert(Literal::float(x), ty)).collect()
}

/// How many floats lie between the two. Those of different signs are far apart, even zeros.
fn ulps(ty: Scalar, first: Literal, second: Literal) -> u64 {
    let (Literal::Float(first), Literal::Float(second)) = (first, second) else { panic!("the results are floats") };
    let (first, second) = (f64::from_bits(first), f64::from_bits(second));
    match ty {
        _ if first.is_nan() || second.is_nan() => u64::MAX * u64::from(first.is_nan() != second.is_nan()),
        Scalar::F32 => (first as f32).to_bits().abs_diff((second as f32).to_bits()).into(),
        _ => first.to_bits().abs_diff(second.to_bits()),
    }
}

#[test]
fn polynomials_are_close_and_the_same_in_every_lane() {
    let ops = [UnaryOp::Exp, UnaryOp::Log, UnaryOp::Sin, UnaryOp::Cos, UnaryOp::Tanh];
    let cases: Vec<_> = ops.into_iter().flat_map(|op| [(op, Scalar::F64), (op, Scalar::F32)]).collect();
    let trial = |&(op, ty): &(UnaryOp, Scalar)| Trial {
        kind: OpKind::Unary { op },
        operand: ty,
        result: ty,
        columns: vec![arguments(op, ty)],
        constant: None,
    };
    let trials: Vec<Trial> = cases.iter().map(trial).collect();
    for cpu in processors() {
        let in_vectors = run(&trials, true, &[cpu]);
        assert!(in_vectors == run(&trials, false, &[cpu, "-O0"]), "lanes and scalars differ with {cpu}");
        for ((&(op, ty), trial), results) in cases.iter().zip(&trials).zip(in_vectors) {
            for (&x, result) in trial.columns[0].iter().zip(results) {
                let wanted = scalar::unary(op, ty, x).unwrap();
                assert!(
                    ulps(ty, result, wanted) <= ALLOWED_ULPS,
                    "{op}({x}) in {ty} is {wanted}, not {result} ({cpu})"
                );
            }
        }
    }
}

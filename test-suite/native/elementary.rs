//! The float functions that `--strict-fp` turns off, against the interpreter's.

use std::f64::consts::FRAC_PI_2;

use tessera_dialects::{BinaryOp, Literal, OpKind, Scalar, UnaryOp, scalar};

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

/// Bases and exponents, each pair with how many ulps its power may be from the C library's.
fn powers(ty: Scalar) -> Vec<(f64, f64, u64)> {
    let (exponents, overflow) = if ty == Scalar::F32 { (150.0, 110.0) } else { (1075.0, 750.0) };
    let special = [0.0, 0.5, 1.0, 2.0, 3.0, 1e-310, 1e300, f64::INFINITY, f64::NAN].into_iter().flat_map(|x| [x, -x]);
    let mut pairs: Vec<_> = special.clone().flat_map(|x| special.clone().map(move |y| (x, y, 1))).collect();
    let bases = spread(-exponents, exponents).map(f64::exp2).chain(spread(0.0, 4.0)).chain(spread(0.999, 1.001));
    let logarithms = (0..).map(|n| overflow * (f64::from(n) * std::f64::consts::E).sin());
    pairs.extend(bases.zip(logarithms).flat_map(|(x, logarithm)| [(x, logarithm / x.ln(), 1), (x, 1.7, 1)]));
    for root in (1..60).map(f64::from) {
        pairs.extend([0.5, 1.0, 1.5, 2.0].map(|y| (root * root, y, 0)));
    }
    pairs.extend((-120..120).map(|n| (2.0, n.into(), 0)).chain((0..10).map(|n| (10.0, n.into(), 0))));
    pairs
}

#[test]
fn powers_are_close_and_exact_where_they_can_be() {
    let types = [Scalar::F64, Scalar::F32];
    let trials = types.map(|ty| {
        let literal = |x| scalar::convert(Literal::float(x), ty);
        let (bases, exponents) = powers(ty).into_iter().map(|(x, y, _)| (literal(x), literal(y))).unzip();
        let kind = OpKind::Binary { op: BinaryOp::Pow };
        Trial { kind, operand: ty, result: ty, columns: vec![bases, exponents], constant: None }
    });
    for cpu in processors() {
        let in_vectors = run(&trials, true, &[cpu]);
        assert!(in_vectors == run(&trials, false, &[cpu, "-O0"]), "lanes and scalars differ with {cpu}");
        for ((ty, trial), results) in types.into_iter().zip(&trials).zip(in_vectors) {
            for (row, ((.., allowed), result)) in powers(ty).into_iter().zip(results).enumerate() {
                let (x, y) = (trial.columns[0][row], trial.columns[1][row]);
                let wanted = scalar::binary(BinaryOp::Pow, ty, x, y).unwrap();
                assert!(ulps(ty, result, wanted) <= allowed, "{x} ** {y} in {ty} is {wanted}, not {result} ({cpu})");
            }
        }
    }
}

#[test]
fn extremes_keep_nans_and_the_signs_of_zeros() {
    let cases = [BinaryOp::Min, BinaryOp::Max].map(|op| [(op, Scalar::F64), (op, Scalar::F32)]).concat();
    let trial = |&(op, ty): &(BinaryOp, Scalar)| {
        let sizes = [0.0, 1e-310, 1e-40, 1.0, 1.75, f64::MAX, f64::INFINITY, f64::NAN];
        let all = sizes.into_iter().flat_map(|x| [x, -x]).map(|x| scalar::convert(Literal::float(x), ty));
        let (left, right) = all.clone().flat_map(|x| all.clone().map(move |y| (x, y))).unzip();
        Trial { kind: OpKind::Binary { op }, operand: ty, result: ty, columns: vec![left, right], constant: None }
    };
    let trials: Vec<Trial> = cases.iter().map(trial).collect();
    for (cpu, in_vectors) in processors().into_iter().flat_map(|cpu| [(cpu, false), (cpu, true)]) {
        for ((&(op, ty), trial), results) in cases.iter().zip(&trials).zip(run(&trials, in_vectors, &[cpu])) {
            for ((&x, &y), result) in trial.columns[0].iter().zip(&trial.columns[1]).zip(results) {
                let wanted = scalar::binary(op, ty, x, y).unwrap();
                assert_eq!(ulps(ty, result, wanted), 0, "{op}({x}, {y}) in {ty} is {wanted}, not {result} ({cpu})");
            }
        }
    }
}

//! Every operation at every type, on the values where they tend to go wrong.

use tessera_dialects::{BinaryOp, Comparison, Literal, OpKind, Scalar, UnaryOp, scalar};

use crate::{Trial, run};

fn edges(ty: Scalar) -> Vec<Literal> {
    let values: Vec<Literal> = match ty.range() {
        Some((least, most)) => [0, 1, 2, 3, 7, 8, 31, 33, 64, 100, -1, -2, -7, -8, least, least + 1, most - 1, most]
            .map(Literal::Integer)
            .into(),
        None => {
            let sizes =
                [0.0, 1e-320, 0.1, 0.5, 1.0, 2.5, 3.0, 255.5, 256.0, 2f64.powi(31), 2f64.powi(32), 2f64.powi(63)];
            let sizes = sizes.into_iter().chain([2f64.powi(64), f64::INFINITY]);
            sizes.flat_map(|size| [size, -size]).chain([f64::NAN]).map(Literal::float).collect()
        }
    };
    values.into_iter().map(|value| scalar::convert(value, ty)).collect()
}

/// `None` where the operation fails or does not take the type.
fn expected(trial: &Trial, row: &[Literal]) -> Option<Literal> {
    match trial.kind {
        OpKind::Unary { op } => scalar::unary(op, trial.operand, row[0]),
        OpKind::Binary { op } => scalar::binary(op, trial.operand, row[0], row[1]),
        OpKind::Compare { op } => Some(Literal::Bool(scalar::compare(op, row[0], row[1]))),
        OpKind::Fma => scalar::fma(trial.operand, row[0], row[1], row[2]),
        _ => Some(scalar::convert(row[0], trial.result)),
    }
}

/// The operation on every combination of edges that it takes, if there is one.
fn trial(kind: OpKind, (operand, result): (Scalar, Scalar), arity: u32, constant: Option<Literal>) -> Option<Trial> {
    let (edges, mut trial) =
        (edges(operand), Trial { kind, operand, result, columns: vec![Vec::new(); arity as usize], constant });
    for number in 0..edges.len().pow(arity) {
        let row: Vec<_> =
            (0..arity).map(|place| edges[number / edges.len().pow(place) % edges.len()]).chain(constant).collect();
        if expected(&trial, &row).is_some() {
            trial.columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
        }
    }
    (!trial.columns[0].is_empty()).then_some(trial)
}

fn trials() -> Vec<Trial> {
    let mut trials = Vec::new();
    for &ty in Scalar::ALL {
        for &op in UnaryOp::ALL {
            trials.push(trial(
                OpKind::Unary { op },
                (ty, if op == UnaryOp::IsNan { Scalar::Bool } else { ty }),
                1,
                None,
            ));
        }
        trials.extend(BinaryOp::ALL.iter().map(|&op| trial(OpKind::Binary { op }, (ty, ty), 2, None)));
        trials.extend(Comparison::ALL.iter().map(|&op| trial(OpKind::Compare { op }, (ty, Scalar::Bool), 2, None)));
        trials.extend(Scalar::ALL.iter().map(|&to| trial(OpKind::Convert, (ty, to), 1, None)));
        trials.push(trial(OpKind::Fma, (ty, ty), 3, None));
        let Some((least, most)) = ty.range().filter(|_| ty.is_integer()) else { continue };
        for constant in [1, 7, 8, -1, -7, least, most].map(|value| scalar::convert(Literal::Integer(value), ty)) {
            let ops = [BinaryOp::FloorDiv, BinaryOp::Mod, BinaryOp::Pow];
            trials.extend(ops.map(|op| trial(OpKind::Binary { op }, (ty, ty), 1, Some(constant))));
        }
    }
    trials.into_iter().flatten().collect()
}

fn agree(independent: bool, flags: &[&str]) {
    let trials = trials();
    for (trial, results) in trials.iter().zip(run(&trials, independent, flags)) {
        for (row, result) in trial.rows().zip(results) {
            // As text, all NaNs are one.
            let (result, wanted) = (result.to_string(), expected(trial, &row).unwrap().to_string());
            let row: Vec<String> = row.iter().map(Literal::to_string).collect();
            assert_eq!(result, wanted, "{:?} of {row:?}, from {} to {}", trial.kind, trial.operand, trial.result);
        }
    }
}

#[test]
fn scalars_are_as_defined() {
    agree(false, &["--strict-fp", "-O0"]);
}

#[test]
fn vectors_are_as_defined() {
    agree(true, &["--strict-fp"]);
}

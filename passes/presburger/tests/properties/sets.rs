//! Deciding, sampling, simplifying, projecting and counting.

use num_bigint::BigInt;
use proptest::prelude::*;
use tessera_presburger::{Answer, Budget, Formula, GaveUp, Var};

use crate::model::{Expr, VARS, affine, assignment, condition, context, expression, pairs};
use crate::{UNKNOWN, check, isl};

fn within(vars: &[Var], radius: i128) -> Formula {
    Formula::and(vars.iter().map(|&var| Formula::in_range(var, -radius, radius + 1)))
}

#[test]
fn omega_agrees_with_enumeration() {
    let expr = prop_oneof![expression(affine(3, 3, 6)), affine(3, 13, 30)].boxed();
    check((condition(expr.clone(), 0..2), condition(expr, 1..5)), &["yes", "no"], |(fact, query)| {
        let mut context = context();
        let (assumed, formula) = (fact.formula(&mut context), query.formula(&mut context));
        context.assume(assumed & within(&VARS[..3], 4));
        let points = pairs(-4..5).flat_map(|[x, y]| (-4..5).map(move |z| [x, y, z, 0]));
        let allowed: Vec<_> = points.filter(|&at| fact.holds(at)).collect();
        let least = allowed.iter().filter(|&&at| query.holds(at)).min_by_key(|at| at.map(|x| (x.abs(), x < 0)));
        let Ok(sample) = context.sample_within(&formula, &VARS, &mut Budget::new(5_000_000)) else { return UNKNOWN };
        assert_eq!(sample.map(|sample| VARS.map(|var| sample.get(var))).as_ref(), least);
        if !allowed.is_empty() {
            let answer = context.satisfiable(&formula);
            assert_ne!(answer, if least.is_some() { Answer::No } else { Answer::Yes });
        }
        if least.is_some() { "yes" } else { "no" }
    });
}

#[test]
fn omega_agrees_with_isl() {
    let near_limit = (affine(4, 2, 3), -1..=1_i128)
        .prop_map(|(expr, sign)| Expr::Add(Box::new(expr), Box::new(Expr::Affine([0; 4], sign << 63))));
    let conditions = prop_oneof![
        3 => condition(expression(affine(4, 4, 10)), 3..9),
        3 => condition(affine(3, 15, 50), 3..7),
        1 => condition(affine(4, 9, 30), 4..8),
        1 => condition(affine(2, 300, 1 << 63), 2..4),
        2 => condition(expression(near_limit.boxed()), 3..8),
    ];
    check(conditions, &["yes", "no"], |condition| {
        let mut context = context();
        let formula = condition.formula(&mut context);
        let Ok(sample) = context.sample(&formula, &[]) else { return UNKNOWN };
        assert_eq!(sample.is_some(), isl::is_satisfiable(&condition));
        let Some(sample) = sample else { return "no" };
        assert!(condition.holds(VARS.map(|var| sample.get(var))));
        "yes"
    });
}

#[test]
fn simplifying_changes_nothing_where_the_facts_hold() {
    let expr = expression(affine(2, 3, 6));
    check((condition(expr.clone(), 0..3), condition(expr, 1..5)), &["constant", "open"], |(fact, query)| {
        let mut context = context();
        let (assumed, formula) = (fact.formula(&mut context), query.formula(&mut context));
        context.assume(assumed);
        let simple = context.simplify(&formula);
        for at in pairs(-6..7).map(|[x, y]| [x, y, 0, 0]).filter(|&at| fact.holds(at)) {
            assert_eq!(context.holds(&simple, &assignment(at)), Some(query.holds(at)), "at {at:?}");
        }
        if simple.vars().is_empty() { "constant" } else { "open" }
    });
}

#[test]
fn projection_agrees_with_enumeration() {
    let conditions = prop_oneof![condition(expression(affine(4, 2, 5)), 1..4), condition(affine(4, 5, 10), 1..4)];
    check(conditions, &["shadow is exact", "shadow is larger"], |condition| {
        let mut context = context();
        let formula = condition.formula(&mut context) & within(&VARS[2..], 3);
        let shadow = context.real_shadow(&formula, &VARS[2..]);
        let Ok(exact) = context.project(&formula, &VARS[2..]) else { return UNKNOWN };
        let support = context.support([exact.vars(), shadow.vars()].concat());
        assert!(VARS[2..].iter().all(|var| !support.contains(var)));
        let mut outcome = "shadow is exact";
        for [x, y] in pairs(-3..4) {
            let expected = pairs(-3..4).any(|[z, w]| condition.holds([x, y, z, w]));
            let at = assignment([x, y, 0, 0]);
            assert_eq!(context.holds(&exact, &at), Some(expected), "at {at:?}");
            if context.holds(&shadow, &at) != Some(expected) {
                assert!(!expected, "the shadow misses {at:?}");
                outcome = "shadow is larger";
            }
        }
        outcome
    });
}

#[test]
fn counts_agree_with_enumeration() {
    let range = |vars| [expression(affine(vars, 1, 3)), expression(affine(vars, 2, 3))];
    let nests = (range(2), range(3), condition(expression(affine(4, 2, 4)), 0..2));
    check(nests, &["one chamber", "several chambers"], |(outer, inner, filter)| {
        let mut context = context();
        let mut formula = filter.formula(&mut context);
        for (var, range) in [(VARS[2], &outer), (VARS[3], &inner)] {
            let [lower, upper] = range.each_ref().map(|end| end.linear(&VARS.map(Into::into), &mut context));
            formula = formula & Formula::in_range(var, lower, upper);
        }
        let Ok(count) = context.count(&formula, &VARS[2..], &mut Budget::default()) else { return UNKNOWN };
        let chambers = count.chambers(&context, &mut Budget::new(30_000));
        let is_zero = count.is_zero(&context, &mut Budget::new(10_000)) == Ok(true);
        for [n, m] in pairs(-2..4).chain([[11, 7], [-9, 10]]) {
            let values = |[lower, upper]: &[Expr; 2], i| lower.value([n, m, i, 0])..upper.value([n, m, i, 0]);
            let points = values(&outer, 0).flat_map(|i| values(&inner, i).map(move |j| [n, m, i, j]));
            let expected = BigInt::from(points.filter(|&at| filter.holds(at)).count());
            let at = assignment([n, m, 0, 0]);
            assert_eq!(count.evaluate(&context, &at).as_ref(), Some(&expected), "at {at:?}");
            assert!(!is_zero || expected == BigInt::ZERO);
            if let Ok(chambers) = &chambers {
                let here = chambers.iter().filter(|chamber| context.holds(&chamber.condition, &at) == Some(true));
                let sizes = here.map(|chamber| {
                    chamber.polynomial.evaluate(&context.complete(&at, chamber.polynomial.vars()).unwrap())
                });
                assert_eq!(sizes.collect::<Vec<_>>(), [expected.into()], "at {at:?}");
            }
        }
        match chambers.as_deref() {
            Ok([_]) => "one chamber",
            Ok(_) => "several chambers",
            Err(GaveUp) => "counted, but not split into chambers",
        }
    });
}

//! What the context's questions must answer, and what they must not.

use tessera_presburger::{Answer, Assignment, Budget, Context, Formula, GaveUp, Linear, Var};

fn variables<const N: usize>() -> (Context, [Var; N]) {
    let mut context = Context::new();
    let vars = std::array::from_fn(|_| context.fresh());
    (context, vars)
}

fn strips(i: Var, j: Var, width: i128) -> Formula {
    Formula::in_range(i * 5 + j * 8, 38, 45) & Formula::in_range(i * 7 - j * 4, 0, width)
}

#[test]
fn a_crossing_without_an_integer_point_is_empty() {
    let (context, [i, j]) = variables();
    assert_eq!(context.satisfiable(&strips(i, j, 9)), Answer::No);
    let pugh = Formula::in_range(i * 11 + j * 13, 27, 46) & Formula::in_range(i * 7 - j * 9, -10, 5);
    assert_eq!(context.satisfiable(&pugh), Answer::No);
}

#[test]
fn a_point_outside_the_dark_shadow_is_found() {
    let (context, [i, j]) = variables();
    let point = context.sample(&strips(i, j, 10), &[]).unwrap().unwrap();
    assert_eq!((point.get(i), point.get(j)), (3, 3));
}

#[test]
fn equalities_without_a_unit_coefficient_are_solved() {
    let (context, [x, y, z]) = variables();
    let pugh = Formula::eq(x * 7 + y * 12 + z * 31, 17) & Formula::eq(x * 3 + y * 5 + z * 14, 7);
    let point = context.sample(&(pugh & Formula::ge(x, 1)), &[x]).unwrap().unwrap();
    assert_eq!([x, y, z].map(|var| point.get(var)), [12, -3, -1]);
    assert_eq!(context.satisfiable(&Formula::eq(x * 6 + y * 10, 7)), Answer::No);
}

#[test]
fn constants_near_the_limits_of_i64_are_exact() {
    let (mut context, [i, k, n]) = variables();
    context.assume(Formula::in_range(i, 0, n) & Formula::le(n, i64::MAX) & Formula::in_range(k, 0, i64::MAX));
    assert!(context.implies(&Formula::le(i + 1, i64::MAX)));
    assert!(!context.implies(&Formula::le(i + 2, i64::MAX)));
    let wrapped = context.modulo(i + k + (1_i128 << 63), 1 << 64) - (1_i128 << 63);
    assert!(!context.implies(&Formula::ge(&wrapped, 0)));
    context.assume(Formula::lt(k, n - i));
    assert!(context.implies(&Formula::eq(wrapped, i + k)));
}

#[test]
fn nothing_is_proved_of_an_overflowed_expression() {
    let (mut context, [x, y]) = variables();
    let huge = x * i128::MAX * 2;
    assert_ne!(huge, y * i128::MAX * 2);
    assert!(context.min(&huge, y).is_overflowed() && context.floor_div(x, 0).is_overflowed());
    assert_eq!(context.satisfiable(&Formula::ge(&huge, 0)), Answer::Unknown);
    assert!(!context.implies(&Formula::ge(&huge, 0)) && !context.implies(&Formula::lt(&huge, 0)));
    assert_eq!(context.project(&Formula::ge(&huge, y), &[x]), Err(GaveUp));
    assert_eq!(context.real_shadow(&Formula::ge(&huge, y), &[x]), Formula::True);
}

#[test]
fn a_spent_budget_gives_no_answer() {
    let (context, [i, j]) = variables();
    assert_eq!(context.satisfiable_within(&strips(i, j, 9), &mut Budget::new(3)), Answer::Unknown);
}

#[test]
fn facts_reach_a_question_through_definitions_until_they_are_popped() {
    let (mut context, [n]) = variables();
    let half = context.floor_div(n, 2);
    context.push();
    context.assume(Formula::ge(half, 3));
    assert!(context.implies(&Formula::ge(n, 6)) && !context.implies(&Formula::ge(n, 7)));
    context.assume(Formula::False);
    assert!(context.implies(&Formula::ge(n, 7)));
    context.pop();
    assert!(!context.implies(&Formula::ge(n, 6)));
}

#[test]
fn unrelated_facts_and_disjunctions_cost_little() {
    let (mut context, [n, i]) = variables();
    for _ in 0..1000 {
        let other = context.fresh();
        context.assume(Formula::ne(other, 0));
    }
    for _ in 0..30 {
        let other = context.fresh();
        context.assume(Formula::ne(other, n));
    }
    let last = context.min(n, 10);
    context.assume(Formula::in_range(i, 0, last));
    assert!(context.implies_within(&Formula::lt(i, n), &mut Budget::new(50)));
    assert_eq!(context.satisfiable(&Formula::eq(i, 9)), Answer::Yes);
}

#[test]
fn samples_are_least_in_absolute_value() {
    let (context, [x, y]) = variables();
    let least = |formula: Formula| context.sample(&formula, &[x, y]).unwrap().map(|at| (at.get(x), at.get(y)));
    assert_eq!(least((Formula::ge(x, 5) | Formula::le(x, -4)) & Formula::ne(y, 0)), Some((-4, 1)));
    assert_eq!(least(Formula::eq(x * 251 + 5, y * 257 + 76) & Formula::ge(x, 0)), Some((31, 30)));
    assert_eq!(least(Formula::lt(x, y) & Formula::lt(y, x)), None);
}

#[test]
fn projection_keeps_strides_and_the_real_shadow_does_not() {
    let (mut context, [i, x, n]) = variables();
    let image = Formula::in_range(i, 0, n) & Formula::eq(x, i * 3 + 1);
    let exact = context.project(&image, &[i]).unwrap();
    let shadow = context.real_shadow(&image, &[i]);
    let members = |formula: &Formula| -> Vec<i128> {
        let holds = |&value: &i128| context.holds(formula, &Assignment::from_iter([(x, value), (n, 3)])).unwrap();
        (-5..15).filter(holds).collect()
    };
    assert_eq!(members(&exact), [1, 4, 7]);
    assert_eq!(members(&shadow), [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn simplification_leaves_what_the_facts_do_not_decide() {
    let (mut context, [n, m]) = variables();
    context.assume(Formula::ge(n, 0) & Formula::ge(m, n));
    let condition = Formula::ge(m, 0) & (Formula::lt(n, 0) | Formula::ge(n * 2, 3)) & Formula::ge(m, 1);
    assert_eq!(context.simplify(&condition), Formula::ge(n, 2));
}

#[test]
fn substitution_goes_through_definitions() {
    let (mut context, [i, n]) = variables();
    let half = context.floor_div(i, 2);
    let clipped = context.max(half, 0);
    assert_eq!(context.substitute_linear(&clipped, &[(i, Linear::constant(7))]), Linear::constant(3));
    assert_eq!(context.substitute_linear(&clipped, &[(i, n * 2 + 1)]), context.max(n, 0));
}

#[test]
fn many_facts_on_one_size_neither_slow_a_proof_nor_get_lost() {
    let (mut context, [n, i]) = variables();
    context.assume(Formula::in_range(i, 0, n));
    for least in 0..100 {
        let other = context.fresh();
        context.assume(Formula::in_range(other, least, n));
    }
    assert!(context.implies_within(&Formula::ge(n - 1 - i, 0), &mut Budget::new(20)));
    assert!(context.implies(&Formula::ge(n, 100)) && !context.implies(&Formula::ge(n, 101)));
}

#[test]
fn counts_outgrow_128_bits_and_infinite_ones_are_refused() {
    let (mut context, [i, j, k]) = variables();
    let cube = Formula::and([i, j, k].map(|var| Formula::in_range(var, 0, 1_i128 << 63)));
    let count = context.count(&cube, &[i, j, k], &mut Budget::default()).unwrap();
    assert_eq!(count.evaluate(&context, &Assignment::default()), Some(num_bigint::BigInt::from(2).pow(189)));
    assert!(context.count(&Formula::ge(i, j), &[i], &mut Budget::default()).is_err());
}

#[test]
fn expressions_print_in_source_syntax() {
    let (mut context, [n, m]) = variables();
    let (half, parity) = (context.floor_div(n + 1, 2), context.modulo(n + m, 2));
    let (clipped, chosen) = (context.min(n, &half), context.if_then_else(Formula::ne(n, m), n, 0));
    let name = |var: Var| ["n", "m"].get(var.0 as usize).map(ToString::to_string);
    let printer = context.printer(&name);
    assert_eq!(printer.linear(&(m * 2 - n - 1)), "2*m - n - 1");
    assert_eq!(printer.linear(&-&half), "-((n + 1) // 2)");
    assert_eq!(printer.linear(&(half * 3)), "3*((n + 1) // 2)");
    assert_eq!(printer.linear(&(clipped - chosen)), "min(n, (n + 1) // 2) - (if n != m then n else 0)");
    let formula = Formula::le(n, -3) & (Formula::eq(parity, 1) | Formula::ge(n, m + 2));
    assert_eq!(printer.formula(&formula), "n <= -3 and ((n + m) % 2 == 1 or n >= m + 2)");
}

//! Verdicts on the examples of Garza and Böhm, and on sets that go beyond them.

use std::ops::Range;

use tessera_presburger::regions::{Counterexample, Fault, Method, Purpose, Region, RegionSet, Verdict, Write};
use tessera_presburger::{Budget, Context, Formula, Linear, Var};

const NAMES: [&str; 7] = ["n", "m", "p", "q", "i", "j", "k"];
const N: Var = Var(0);
const M: Var = Var(1);
const P: Var = Var(2);
const Q: Var = Var(3);
const I: Var = Var(4);
const J: Var = Var(5);
const K: Var = Var(6);

/// `region!([I, J] for I in 0, N; J in 0, I; if filter)`. Upper bounds are exclusive.
macro_rules! region {
    ([$($index:expr),*] $(for $($var:ident in $lower:expr, $upper:expr);+)? $(=> if $filter:expr)?) => {
        Region {
            generators: vec![$($($var),+)?],
            domain: Formula::and([$($(Formula::in_range($var, $lower, $upper),)+)? $($filter)?]),
            subscripts: vec![$(Linear::from($index)),*],
        }
    };
}

fn context(facts: impl IntoIterator<Item = Formula>) -> Context {
    let mut context = Context::new();
    NAMES.iter().for_each(|_| _ = context.fresh());
    context.assume(Formula::and(facts));
    context
}

fn size(var: Var, least: i64) -> Formula {
    Formula::in_range(var, least, i64::MAX)
}

fn span(lower: impl Into<Linear>, upper: impl Into<Linear>) -> Range<Linear> {
    lower.into()..upper.into()
}

fn array(bounds: Vec<Range<Linear>>, regions: Vec<Region>) -> RegionSet {
    RegionSet { purpose: Purpose::Define, symbols: vec![N, M], bounds: Some(bounds), regions }
}

fn update(regions: Vec<Region>) -> RegionSet {
    RegionSet { purpose: Purpose::Update, symbols: vec![N], bounds: None, regions }
}

fn decided<Proof>(verdict: Verdict<Proof>) -> Result<Proof, Box<Counterexample>> {
    match verdict {
        Verdict::Proved(proof) => Ok(proof),
        Verdict::Refuted(counterexample) => Err(counterexample),
        Verdict::Unknown => panic!("the budget was spent"),
    }
}

fn unique(set: &RegionSet, context: &mut Context) -> Result<(), Box<Counterexample>> {
    decided(set.unique(context, &mut Budget::default())).map(drop)
}

fn prove(set: &RegionSet, context: &mut Context) -> Result<Method, Box<Counterexample>> {
    let budget = &mut Budget::default();
    let in_bounds = decided(set.in_bounds(context, budget))?;
    let unique = decided(set.unique(context, budget))?;
    Ok(decided(set.complete(&in_bounds, &unique, context, budget))?.method())
}

fn name(var: Var) -> Option<String> {
    NAMES.get(var.0 as usize).map(ToString::to_string)
}

fn mend(found: &Counterexample, context: &Context) -> Option<String> {
    found.mend.as_ref().map(|mend| context.printer(&name).formula(mend))
}

fn missing(found: &Counterexample, context: &Context) -> [String; 2] {
    let Fault::Gap(Some(chamber)) = &found.fault else { panic!("not a counted gap: {found:?}") };
    let printer = context.printer(&name);
    [printer.polynomial(&chamber.polynomial), printer.formula(&chamber.condition)]
}

/// The size of each region, as its polynomials and where they hold.
fn sizes(set: &RegionSet, context: &mut Context) -> Vec<String> {
    let size = |region: &Region| {
        let budget = &mut Budget::default();
        let chambers = context.count(&region.domain, &region.generators, budget).unwrap().chambers(context, budget);
        let printer = context.printer(&name);
        let texts = chambers.unwrap().into_iter().map(|chamber| match chamber.condition {
            Formula::True => printer.polynomial(&chamber.polynomial),
            condition => format!("{} if {}", printer.polynomial(&chamber.polynomial), printer.formula(&condition)),
        });
        texts.collect::<Vec<_>>().join("; ")
    };
    set.regions.iter().map(size).collect()
}

fn write(region: usize, generators: &[i128]) -> Write {
    Write { region, generators: generators.to_vec() }
}

#[test]
fn figure_1_pascal() {
    let context = &mut context([size(N, 1)]);
    let regions = vec![
        region!([1, J] for J in 1, N + 1),
        region!([I, 1] for I in 2, N + 1),
        region!([I, J] for I in 2, N + 1; J in 2, N + 1),
    ];
    let set = array(vec![span(1, N + 1); 2], regions);
    assert_eq!(prove(&set, context), Ok(Method::Counting));
    assert_eq!(sizes(&set, context), ["n", "n - 1", "n^2 - 2n + 1"]);
}

#[test]
fn section_3_1_a_region_meets_itself() {
    let context = &mut context([]);
    let first = region!([I * 2 + 1, J] for I in 0, 26; J in I + 1, 51);
    let second = region!([K * 2, K * 2 + J] for I in 1, 5; K in I + 1, I * 2 + 1; J in K * 2 + 1, I + K * 2 + 1);
    let set = array(vec![span(1, 76); 2], vec![first.clone(), second]);
    let found = prove(&set, context).unwrap_err();
    assert_eq!(found.element, [8, 17]);
    assert_eq!(found.fault, Fault::Overlap(write(1, &[2, 4, 9]), write(1, &[3, 4, 9])));
    assert_eq!(found.mend, None);
    let window = set.window(&found, 3, context).unwrap();
    assert_eq!(window.ranges, [7..10, 16..19]);
    assert_eq!(window.writers[2..7], [vec![0], vec![], vec![1, 1], vec![1, 1], vec![0]]);

    let width = context.min(4, K - 1);
    let once = region!([K * 2, K * 2 + J] for K in 2, 9; J in K * 2 + 1, K * 2 + width + 1);
    assert_eq!(unique(&update(vec![first, once]), context), Ok(()));
}

#[test]
fn section_3_2_evens_and_odds() {
    let context = &mut context([size(M, 1)]);
    let starting_at = |first: i128| {
        let regions = vec![region!([first]), region!([I * 2] for I in 1, M + 1), region!([J * 2 + 1] for J in 1, M)];
        array(vec![span(1, M * 2 + 1)], regions)
    };
    assert_eq!(prove(&starting_at(1), context), Ok(Method::Counting));
    let found = prove(&starting_at(2), context).unwrap_err();
    assert_eq!((found.values.get(M), found.element), (1, vec![2]));
    assert_eq!(found.fault, Fault::Overlap(write(0, &[]), write(1, &[1])));
}

#[test]
fn section_4_2_odd_length() {
    let context = &mut context([size(N, 1)]);
    let regions = vec![
        region!([1]),
        region!([J * 2] for J in 1, N + 1),
        region!([N * 2 + 1]),
        region!([K * 2 - 1] for K in 2, N + 1),
    ];
    let set = array(vec![span(1, N * 2 + 2)], regions.clone());
    assert_eq!(prove(&set, context), Ok(Method::Counting));
    assert_eq!(sizes(&set, context), ["1", "n", "1", "n - 1"]);
    let found = prove(&array(vec![span(1, N * 2 + 3)], regions), context).unwrap_err();
    assert_eq!(missing(&found, context), ["1", "true"]);
    assert_eq!((found.values.get(N), found.element, found.mend), (1, vec![4], None));
}

#[test]
fn section_4_2_cube() {
    let context = &mut context([size(N, 0)]);
    let corners = vec![
        region!([I, J, K] for I in 1, N + 1; J in I + 1, N + 1; K in 1, J - I + 1),
        region!([I, J, K] for I in 1, N + 1; J in 1, I; K in 1, I - J + 1),
        region!([I, J, K] for I in 1, N + 1; J in N - I + 2, N + 1; K in N * 2 + 2 - I - J, N + 1),
        region!([I, J, K] for I in 1, N + 1; J in 1, N - I + 1; K in I + J, N + 1),
    ];
    let mut set = array(vec![span(1, N + 1); 3], corners);
    assert_eq!(sizes(&set, context), ["(n^3 - n)/6"; 4]);
    let found = prove(&set, context).unwrap_err();
    assert_eq!(missing(&found, context), ["(n^3 + 2n)/3", "n >= 1"]);
    assert_eq!(set.window(&found, 8, context), None);
    assert_eq!((found.values.get(N), found.element, found.mend), (1, vec![1, 1, 1], None));

    let (lower, upper) = (context.max(I - J, J - I) + 1, context.min(I + J, N * 2 + 2 - I - J));
    set.regions.push(region!([I, J, K] for I in 1, N + 1; J in 1, N + 1; K in lower, upper));
    assert!(prove(&set, context).is_ok());
}

#[test]
fn section_4_3_two_sizes() {
    let set = array(vec![span(1, M + 1)], vec![region!([1]), region!([I] for I in 2, N), region!([N])]);
    assert_eq!(prove(&set, &mut context([size(N, 2), Formula::eq(M, N)])), Ok(Method::Counting));
    let context = &mut context([size(N, 2), Formula::ge(M, N)]);
    let found = prove(&set, context).unwrap_err();
    assert_eq!(missing(&found, context), ["m - n", "m >= n + 1"]);
    assert_eq!(mend(&found, context).unwrap(), "n == m");
}

#[test]
fn the_mend_of_an_array_covers_later_faults_too() {
    let set = array(vec![span(0, N)], vec![region!([0]), region!([I] for I in 1, N - 1), region!([N - 1])]);
    assert_eq!(prove(&set, &mut context([size(N, 2)])), Ok(Method::Counting));
    let context = &mut context([size(N, 0)]);
    let found = prove(&set, context).unwrap_err();
    assert_eq!((found.values.get(N), &found.fault), (0, &Fault::OutOfBounds(write(0, &[]))));
    assert_eq!(mend(&found, context).unwrap(), "n >= 2");
    let found = prove(&RegionSet { purpose: Purpose::Update, ..set }, context).unwrap_err();
    assert_eq!(mend(&found, context).unwrap(), "n >= 1");
}

#[test]
fn empty_ranges_do_not_hide_a_gap() {
    let context = &mut context([size(N, 0)]);
    let regions = vec![
        region!([0, J] for J in 0, N - 1),
        region!([I, N - 1] for I in 0, N - 1),
        region!([N - 1, J] for J in 1, N),
        region!([I, 0] for I in 1, N),
        region!([I, J] for I in 1, N - 1; J in 1, N - 1),
    ];
    let set = array(vec![span(0, N); 2], regions);
    assert_eq!(sizes(&set, context)[4], "n^2 - 4n + 4 if n >= 3; 0 if n <= 2");
    let found = prove(&set, context).unwrap_err();
    assert_eq!((found.values.get(N), mend(&found, context).unwrap()), (1, "n >= 2 or n == 0".to_string()));
    assert_eq!(missing(&found, context), ["1", "n == 1"]);
}

#[test]
fn bands() {
    let context = &mut context([N, M, P, Q].map(|var| size(var, 0)));
    let (left, first, end) = (context.min(M, I - P), context.max(0, I - P), context.min(M, I + Q + 1));
    let regions = vec![
        region!([I, J] for I in 0, N; J in 0, left),
        region!([I, J] for I in 0, N; J in first, end),
        region!([I, J] for I in 0, N; J in I + Q + 1, M),
    ];
    assert!(prove(&array(vec![span(0, N), span(0, M)], regions), context).is_ok());
}

#[test]
fn triangles_between_any_bounds() {
    let regions = vec![
        region!([I, J] for I in N, M; J in N, I),
        region!([J, I] for I in N, M; J in N, I),
        region!([I, I] for I in N, M),
    ];
    assert_eq!(prove(&array(vec![span(N, M); 2], regions), &mut context([])), Ok(Method::Counting));
}

#[test]
fn diamond() {
    let context = &mut context([size(N, 0)]);
    let height = context.max(I, -I);
    let regions = vec![
        region!([I, J] for I in -N, N + 1; J in -N, &height - N),
        region!([I, J] for I in -N, N + 1; J in &height - N, N - &height + 1),
        region!([I, J] for I in -N, N + 1; J in N - &height + 1, N + 1),
    ];
    let set = array(vec![span(-N, N + 1); 2], regions);
    assert!(prove(&set, context).is_ok());
    assert_eq!(sizes(&set, context)[1], "2n^2 + 2n + 1");
}

#[test]
fn splits_by_parity() {
    let context = &mut context([size(N, 0)]);
    let (even, odd) = (context.divisible(I, 2), context.divisible(I - 1, 2));
    let (half, more, fewer) = (context.floor_div(I, 2), context.floor_div(N + 1, 2), context.floor_div(N, 2));
    for regions in [
        vec![region!([I] for I in 0, N => if even.clone()), region!([I] for I in 1, N => if odd.clone())],
        vec![region!([K * 2] for K in 0, &more), region!([K * 2 + 1] for K in 0, fewer)],
        vec![region!([&half] for I in 0, N => if even.clone()), region!([&more + &half] for I in 0, N => if odd)],
    ] {
        assert_eq!(prove(&array(vec![span(0, N)], regions), context), Ok(Method::Counting));
    }
    let pairs = vec![region!([I * 2] for I in 0, context.floor_div(N, 2)), region!([I] for I in 0, N => if !even)];
    let found = prove(&array(vec![span(0, N)], pairs), context).unwrap_err();
    assert_eq!(mend(&found, context).unwrap(), "n % 2 == 0");
}

#[test]
fn red_and_black() {
    let context = &mut context([size(N, 0), size(M, 0)]);
    let start = context.modulo(I, 2);
    let red = region!([I, J] for I in 0, N; J in &start, M => if context.divisible(J - &start, 2));
    let black = region!([I, J] for I in 0, N; J in 0, M => if Formula::eq(context.modulo(I + J, 2), 1));
    assert!(prove(&array(vec![span(0, N), span(0, M)], vec![red, black]), context).is_ok());
}

#[test]
fn omega_decides_where_residues_are_too_many() {
    let context = &mut context([size(N, 0)]);
    let tick = context.divisible(I, 1_000_003);
    let regions = vec![region!([I] for I in 0, N => if !&tick), region!([I] for I in 0, N => if tick)];
    assert_eq!(prove(&array(vec![span(0, N)], regions), context), Ok(Method::Omega));
}

#[test]
fn overlap_only_at_a_large_size() {
    let context = &mut context([size(N, 0)]);
    let mut job = |start: i128, period| region!([I] for I in start, N => if context.divisible(I - start, period));
    let found = unique(&update(vec![job(5, 251), job(76, 257)]), context).unwrap_err();
    assert_eq!(mend(&found, context).unwrap(), "n <= 7786");
    assert_eq!((found.values.get(N), found.element), (7787, vec![7786]));
}

#[test]
fn strips_cross_at_or_between_points() {
    let context = &mut context([size(N, 0)]);
    let strips = |width: i128| {
        update(vec![
            region!([I, J] for I in 0, N; J in 0, N => if Formula::in_range(I * 5 + J * 8, 38, 45)),
            region!([I, J] for I in 0, N; J in 0, N => if Formula::in_range(I * 7 - J * 4, 0, width)),
        ])
    };
    assert_eq!(unique(&strips(9), context), Ok(()));
    let found = unique(&strips(10), context).unwrap_err();
    assert_eq!(mend(&found, context).unwrap(), "n <= 3");
    assert_eq!((found.values.get(N), found.element), (4, vec![3, 3]));
}

#[test]
fn nothing_is_proved_without_budget_or_from_the_proofs_of_another_set() {
    let context = &mut context([size(N, 1)]);
    let right = array(vec![span(0, N)], vec![region!([I] for I in 0, N)]);
    assert!(matches!(right.in_bounds(context, &mut Budget::new(2)), Verdict::Unknown));
    let budget = &mut Budget::default();
    let in_bounds = decided(right.in_bounds(context, budget)).unwrap();
    let unique = decided(right.unique(context, budget)).unwrap();
    assert!(matches!(right.complete(&in_bounds, &unique, context, &mut Budget::new(2)), Verdict::Unknown));
    let shifted = array(vec![span(0, N)], vec![region!([I + 1] for I in 0, N)]);
    assert!(matches!(shifted.complete(&in_bounds, &unique, context, budget), Verdict::Unknown));
}

#[test]
fn facts_that_cannot_hold_excuse_any_set_but_facts_on_generators_do_not() {
    let set = array(vec![span(0, N)], vec![region!([I] for I in 0, N + 1)]);
    assert!(prove(&set, &mut context([Formula::lt(P, Q), Formula::lt(Q, P)])).is_ok());
    assert!(prove(&set, &mut context([Formula::lt(I, N)])).is_err());
}

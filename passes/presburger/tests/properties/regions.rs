//! Verdicts on region sets. Sets drawn at random are nearly always wrong, so these start as a partition
//! of `[0..n, 0..m]`, walked in various ways, and some are then spoiled a little.

use std::collections::BTreeMap;

use num_bigint::BigInt;
use proptest::prelude::*;
use tessera_presburger::regions::{Counterexample, Fault, Method, Purpose, Region, RegionSet, Verdict, Write};
use tessera_presburger::{Budget, Context, Formula, Linear};

use crate::model::{Condition, Expr, Point, VARS, affine, assignment, comparison, context, expression, pairs};
use crate::{UNKNOWN, check};

/// The variables are `n`, `m` and two generators. Generator `k` runs over `ranges[k]`.
#[derive(Clone, Debug)]
struct Part {
    ranges: [[Expr; 2]; 2],
    subscripts: [Expr; 2],
    /// Which elements belong to it. Here the last two variables are the subscripts.
    claim: Condition,
}

#[derive(Clone, Debug)]
struct Case {
    least_size: i128,
    /// Whether the facts keep the sizes among those that are enumerated.
    bounded: bool,
    parts: Vec<Part>,
}

const SIZES: i128 = 5;

fn term(var: usize, factor: i128, constant: i128) -> Expr {
    Expr::Affine(std::array::from_fn(|index| if index == var { factor } else { 0 }), constant)
}

fn plus(a: Expr, b: Expr) -> Expr {
    Expr::Add(Box::new(a), Box::new(b))
}

/// Ranges and subscripts that between them visit each index of a dimension once.
fn walks(dimension: usize, style: u8) -> Vec<([Expr; 2], Expr)> {
    let (size, index) = (|offset| term(dimension, 1, offset), |factor, offset| term(dimension + 2, factor, offset));
    let (zero, half) = (|| term(0, 0, 0), |expr| Expr::Div(Box::new(expr), 2));
    match style {
        0 => vec![([zero(), size(0)], plus(size(-1), index(-1, 0)))],
        1 => vec![([term(0, 0, 1), size(1)], index(1, -1))],
        2 => vec![([zero(), half(size(1))], index(2, 0)), ([zero(), half(size(0))], index(2, 1))],
        // Right only for a size of at least 1.
        3 => vec![([zero(), term(0, 0, 1)], index(1, 0)), ([term(0, 0, 1), size(0)], index(1, 0))],
        _ => vec![([zero(), size(0)], index(1, 0))],
    }
}

fn cases() -> impl Strategy<Value = Case> {
    let cuts = proptest::collection::vec(comparison(expression(affine(4, 1, 2))), 0..3);
    let styles = proptest::collection::vec([0..10_u8, 0..10_u8], 3);
    let spoiler = (0..12_usize, 0..12_usize, prop_oneof![affine(0, 0, 1), expression(affine(2, 1, 1))]);
    (0..3_i128, any::<bool>(), cuts, styles, spoiler).prop_map(|(least_size, bounded, cuts, styles, spoiler)| {
        let mut parts = Vec::new();
        for (piece, [rows, columns]) in styles.into_iter().take(cuts.len() + 1).enumerate() {
            let earlier = cuts[..piece].iter().map(|cut| Condition::Not(Box::new(cut.clone())));
            let claim = Condition::And(earlier.chain(cuts.get(piece).cloned()).collect());
            for (row_range, row) in walks(0, rows) {
                for (column_range, column) in walks(1, columns) {
                    let ranges = [row_range.clone(), column_range];
                    parts.push(Part { ranges, subscripts: [row.clone(), column], claim: claim.clone() });
                }
            }
        }
        let (index, place, change) = spoiler;
        let index = index % parts.len();
        match (place, &mut parts[index]) {
            (0..4, Part { ranges, .. }) => {
                ranges[place / 2][place % 2] = plus(ranges[place / 2][place % 2].clone(), change)
            }
            (4, Part { subscripts, .. }) => subscripts[0] = plus(subscripts[0].clone(), change),
            (5, Part { subscripts, .. }) => subscripts[1] = Expr::Div(Box::new(subscripts[1].clone()), 2),
            (6, Part { claim, .. }) => *claim = Condition::NonNegative(change),
            _ => {}
        }
        Case { least_size, bounded, parts }
    })
}

impl Part {
    fn region(&self, context: &mut Context) -> Region {
        let vars = VARS.map(Linear::var);
        let [row, column] = self.subscripts.each_ref().map(|index| index.linear(&vars, context));
        let mut domain =
            self.claim.formula_of(&[vars[0].clone(), vars[1].clone(), row.clone(), column.clone()], context);
        for (&generator, [lower, upper]) in VARS[2..].iter().zip(&self.ranges) {
            domain = domain & Formula::in_range(generator, lower.linear(&vars, context), upper.linear(&vars, context));
        }
        Region { generators: VARS[2..].to_vec(), domain, subscripts: vec![row, column] }
    }
}

/// What running the regions at one size does.
struct Run {
    sizes: [i128; 2],
    writes: BTreeMap<Vec<i128>, Vec<Write>>,
}

impl Run {
    fn new(parts: &[Part], [n, m]: [i128; 2]) -> Run {
        let mut writes = BTreeMap::<_, Vec<_>>::new();
        for (region, part) in parts.iter().enumerate() {
            let [is, js] = part.ranges.each_ref().map(|[a, b]| a.value([n, m, 0, 0])..b.value([n, m, 0, 0]));
            for at in is.flat_map(|i| js.clone().map(move |j| -> Point { [n, m, i, j] })) {
                let [row, column] = part.subscripts.each_ref().map(|index| index.value(at));
                if part.claim.holds([n, m, row, column]) {
                    writes.entry(vec![row, column]).or_default().push(Write { region, generators: at[2..].to_vec() });
                }
            }
        }
        Run { sizes: [n, m], writes }
    }

    fn contains(&self, element: &[i128]) -> bool {
        element.iter().zip(self.sizes).all(|(index, size)| (0..size).contains(index))
    }

    /// Whether it is in bounds, unique and complete.
    fn properties(&self) -> [bool; 3] {
        let covered = self.writes.keys().filter(|element| self.contains(element)).count();
        let unique = self.writes.values().all(|writes| writes.len() == 1);
        [covered == self.writes.len(), unique, covered as i128 == self.sizes[0] * self.sizes[1]]
    }

    fn writers(&self, element: &[i128]) -> &[Write] {
        self.writes.get(element).map_or(&[], Vec::as_slice)
    }
}

/// Holds one verdict against the runs. Without a proof, gives the case's outcome.
fn confirm<Proof>(
    verdict: Verdict<Proof>,
    property: usize,
    (case, set, runs): (&Case, &RegionSet, &[Run]),
    context: &Context,
) -> Result<Proof, &'static str> {
    let first_wrong = runs.iter().find(|run| !run.properties()[property]).map(|run| run.sizes);
    let found = match verdict {
        Verdict::Unknown => return Err(UNKNOWN),
        Verdict::Proved(proof) => {
            assert_eq!(first_wrong, None);
            return Ok(proof);
        }
        Verdict::Refuted(found) => found,
    };
    let sizes = [VARS[0], VARS[1]].map(|var| found.values.get(var));
    assert!(sizes.iter().all(|&size| size >= case.least_size && (size < SIZES || !case.bounded)));
    assert!(first_wrong.is_none_or(|wrong| sizes <= wrong), "{sizes:?} is not the smallest");
    confirm_counterexample(&found, &Run::new(&case.parts, sizes), set, context);
    for (mend, run) in found.mend.iter().flat_map(|mend| runs.iter().map(move |run| (mend, run))) {
        let at = assignment([run.sizes[0], run.sizes[1], 0, 0]);
        assert_eq!(context.holds(mend, &at), Some(run.properties() == [true; 3]), "the mend is wrong at {at:?}");
    }
    Err(["bounds", "overlap", "gap"][property])
}

fn confirm_counterexample(found: &Counterexample, run: &Run, set: &RegionSet, context: &Context) {
    let writers = run.writers(&found.element);
    match &found.fault {
        Fault::OutOfBounds(write) => assert!(writers.contains(write) && !run.contains(&found.element)),
        Fault::Overlap(a, b) => assert!(a != b && writers.contains(a) && writers.contains(b)),
        Fault::Gap(missing) => {
            assert!(writers.is_empty() && run.contains(&found.element));
            if let Some(chamber) = missing {
                let at = context.complete(&found.values, chamber.polynomial.vars()).unwrap();
                let expected = BigInt::from(run.sizes[0] * run.sizes[1]) - run.writes.len();
                assert_eq!(chamber.polynomial.evaluate(&at), expected.into());
            }
        }
    }
    let window = set.window(found, 2, context).unwrap();
    assert!(window.ranges.iter().zip(&found.element).all(|(range, index)| range.contains(index)));
    let elements = window.ranges[0].clone().flat_map(|row| window.ranges[1].clone().map(move |column| [row, column]));
    let expected = elements.map(|element| {
        let by_region = run.writers(&element).chunk_by(|a, b| a.region == b.region);
        by_region.flat_map(|writes| writes.iter().take(2).map(|write| write.region)).collect::<Vec<_>>()
    });
    assert_eq!(window.writers, expected.collect::<Vec<_>>());
}

#[test]
fn verdicts_agree_with_enumeration() {
    check(cases(), &["bounds", "overlap", "gap", "proved by counting", "proved by Omega"], |case| {
        let context = &mut context();
        let symbols = VARS[..2].to_vec();
        let end = if case.bounded { SIZES } else { i64::MAX.into() };
        context.assume(Formula::and(symbols.iter().map(|&size| Formula::in_range(size, case.least_size, end))));
        let set = RegionSet {
            purpose: Purpose::Define,
            bounds: Some(symbols.iter().map(|&size| 0.into()..size.into()).collect()),
            regions: case.parts.iter().map(|part| part.region(context)).collect(),
            symbols,
        };
        let runs: Vec<Run> = pairs(case.least_size..SIZES).map(|sizes| Run::new(&case.parts, sizes)).collect();
        let against = (&case, &set, &runs[..]);
        let mut prove = || {
            let in_bounds = confirm(set.in_bounds(context, &mut Budget::default()), 0, against, context);
            let unique = confirm(set.unique(context, &mut Budget::default()), 1, against, context);
            confirm(set.complete(&in_bounds?, &unique?, context, &mut Budget::default()), 2, against, context)
        };
        match prove().map(|complete| complete.method()) {
            Ok(Method::Counting) => "proved by counting",
            Ok(Method::Omega) => "proved by Omega",
            Err(outcome) => outcome,
        }
    });
}

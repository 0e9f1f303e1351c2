//! Lowers a group of fields: to loops over the demanded points where that can be done, with the memo table behind them.
//!
//! ```text
//! (done, arrays) = if symbols are small and the demanded set is closed under reads, and no affine hazard lies in it,
//!                     and the data that steer reads are in range, and a trial on demand does not finish first
//!                  then loops else (false, null)
//! … if done then arrays[point] else on_demand(point) …
//! ```
//!
//! The loops may compute points that are not demanded, so nothing in them can fail or run long. Whatever goes wrong is
//! left for the evaluation on demand to meet, or not.

use tessera_dialects::{Build, Comparison, Op, OpKind, Reduction, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::defined::{self, Induction};
use super::emitter::Emitter;
use super::group::Group;
use super::instances::Hazards;
use super::on_demand::{Memoised, memoise};
use super::readers::{Cache, Readers};
use super::sets::{self, Piece, Span, entails, never};
use super::stops::{define_as, undefines};
use super::storage::Plan;
use super::survey::{self, Hopes, NEAR, Rule, SMALL};
use super::system::System;
use super::{demanded, loops, trial, wording};
use crate::facts::{Facts, Interval, within};
use crate::{Context, Remark, Topic};

/// Why a group is evaluated on demand.
type Obstacle = &'static str;

/// `following` is what comes after the group in its region.
pub fn lower(emitter: &mut Emitter, group: &Group, following: &mut Vec<Op>, context: &mut Context) {
    let memoised = memoise(emitter, group);
    define_as(emitter, &group.op.results, &memoised.getters);
    match first_success(emitter, group, following, &memoised) {
        Ok((cache, remarks)) => {
            context.remarks.extend(remarks);
            cache.serve(emitter, group, following);
        }
        Err(obstacle) => {
            for clause in &group.clauses {
                let message = format!(
                    "`{}` is evaluated on demand, in a hash table: {obstacle}",
                    group.tables[clause.table].name
                );
                context.remark(group.op.loc, Topic::Extent, message);
            }
        }
    }
}

/// Tries what the data that steer reads may be: not negative, or else positive.
fn first_success(
    emitter: &mut Emitter,
    group: &Group,
    following: &[Op],
    memoised: &Memoised,
) -> Result<(Cache, Vec<Remark>), Obstacle> {
    if group.escapes_in(group.op) || group.op.any(&mut |op| op.kind == OpKind::Tabulate) {
        return Err("its definition reads it through a function");
    }
    if group.op.any(&mut |op| matches!(op.kind, OpKind::Lookup { .. }) && group.looked_up(op).is_none()) {
        return Err("it reads a field that is defined elsewhere");
    }
    if group.tables.iter().any(|table| table.array_type().is_nested()) {
        return Err("its values hold arrays");
    }
    let rules = survey::rules(&mut emitter.facts, group, &|op| group.looked_up(op), None);
    let steering = steering(&emitter.facts, &rules);
    let mut obstacle = "";
    for least in 0..=i128::from(!steering.is_empty()) {
        let hopes = Hopes { steering: &steering, range: Interval::new(least, SMALL) };
        let (attempt, mut outcome) = (Attempt { group, following, memoised, hopes }, Err("its subscripts could wrap"));
        let code = emitter.attempt(|emitter| {
            let arrays: Vec<Type> = group.tables.iter().map(|table| table.array_type()).collect();
            emitter.carried = [emitter.fillers(&arrays), vec![emitter.boolean(false)]].concat();
            let readers = Readers::of(emitter, group, following, &[]);
            let small = survey::smallness(&emitter.facts, &rules, &readers.findings);
            emitter.under(&small, &mut |emitter| outcome = attempt.with_small_symbols(emitter));
            outcome.is_ok().then(|| emitter.carried.clone())
        });
        match (code, outcome) {
            (Some(code), Ok((mut cache, remarks))) => {
                cache.storage = emitter.splice(code);
                return Ok((cache, remarks));
            }
            (None, Ok(_)) => obstacle = "the bounds of its loops are too hard",
            (_, Err(found)) => obstacle = found,
        }
    }
    Err(obstacle)
}

/// The reads of arrays whose values are part of a subscript of a lookup.
fn steering(facts: &Facts, rules: &[Rule]) -> Vec<Value> {
    let each = rules.iter().flat_map(|rule| {
        let subscripts = rule.findings.lookups.iter().flat_map(|lookup| &lookup.subscripts);
        let unknowns = sets::unknowns(facts, subscripts.flat_map(Linear::vars));
        let data =
            rule.findings.data.iter().filter(move |datum| datum.value.is_some_and(|value| unknowns.contains(&value)));
        data.map(|datum| datum.op.result())
    });
    each.collect()
}

struct Attempt<'t, 'a> {
    group: &'t Group<'a>,
    following: &'t [Op],
    memoised: &'t Memoised,
    hopes: Hopes<'t>,
}

impl Attempt<'_, '_> {
    fn with_small_symbols(&self, emitter: &mut Emitter) -> Result<(Cache, Vec<Remark>), Obstacle> {
        let (facts, group) = (&mut emitter.facts, self.group);
        let rules = survey::rules(facts, group, &|op| group.looked_up(op), None);
        let is_tabulated = self.following.iter().any(|op| op.kind == OpKind::Tabulate);
        let domains =
            if is_tabulated { defined::domains(facts, &rules, &[], Induction::WellFounded) } else { Vec::new() };
        let readers = Readers::of(emitter, group, self.following, &domains);
        let is_read = readers
            .is_any_read(&emitter.facts)
            .ok_or("none of its readers asks for points that are known beforehand")?;
        let mut outcome = Err("it is never read");
        emitter.under(&is_read, &mut |emitter| outcome = self.with_readers(emitter, &readers));
        outcome
    }

    fn with_readers(&self, emitter: &mut Emitter, readers: &Readers) -> Result<(Cache, Vec<Remark>), Obstacle> {
        const UNBOUNDED: Obstacle = "no bound was found on the points that are demanded";
        let (facts, group) = (&mut emitter.facts, self.group);
        let mut rules = survey::rules(facts, group, &|op| group.looked_up(op), Some(self.hopes));
        let defined = defined::domains(facts, &rules, &[], Induction::Any);
        let sets = demanded::sets(facts, &rules, &defined, &readers.roots).ok_or(UNBOUNDED)?;
        rules.iter_mut().zip(&sets).for_each(|(rule, set)| rule.domain = set.clone());
        rules.iter().try_for_each(|rule| box_of(facts, rule).map(drop)).ok_or(UNBOUNDED)?;
        let mut safe = safety(facts, &rules, &readers.roots)
            .ok_or("its reads may leave the points that were found to be demanded")?;
        let is_exact = emitter
            .assuming(safe.clone(), |emitter| demanded::exactness(&mut emitter.facts, &rules, &sets, &readers.roots));
        let is_opaque = rules.iter().any(|rule| is_opaque(&emitter.facts, group, rule));
        if is_opaque {
            safe = safe & is_exact.clone().ok_or("a point that is not demanded might fail or take long")?;
        }
        let mut outcome = Err("the points that may be demanded are not all defined, or not bounded");
        emitter.under(&safe, &mut |emitter| {
            outcome = self.with_safety(emitter, readers, rules.clone(), is_exact.as_ref(), is_opaque)
        });
        outcome
    }

    fn with_safety(
        &self,
        emitter: &mut Emitter,
        readers: &Readers,
        mut rules: Vec<Rule>,
        is_exact: Option<&Formula>,
        is_opaque: bool,
    ) -> Result<(Cache, Vec<Remark>), Obstacle> {
        let facts = &mut emitter.facts;
        rules.iter_mut().for_each(|rule| rule.domain = sets::simplified(facts, &rule.domain));
        let boxes = rules
            .iter()
            .map(|rule| box_of(facts, rule))
            .collect::<Option<Vec<_>>>()
            .ok_or("its bounds are too hard")?;
        let read_later = readers.read_later();
        let order = |facts: &Facts, system: &System| Plan::of(facts, system, boxes.clone(), &read_later);
        let (system, plan) =
            System::ordered(facts, self.group, &rules, order).ok_or("no order was found for its reads")?;
        if is_opaque && (0..system.statements.len()).any(|each| system.doubts(facts, each).into_iter().any(undefines)) {
            return Err("a point that is not demanded might fail or take long");
        }
        let cache = Cache::new(emitter, readers, &system, &plan);
        let mut remarks = wording::demand(emitter, &system, &plan, is_exact);
        remarks.extend(wording::plan(emitter, &system, &plan));
        let is_hope_met = self.hopes_hold(emitter, &system.rules).ok_or("the data that steer its reads are its own")?;
        emitter.provided(is_hope_met, &mut |emitter| {
            let is_worthwhile = trial::is_worthwhile(emitter, self.memoised, readers, &plan, is_exact);
            emitter.provided(is_worthwhile, &mut |emitter| {
                emitter.carried = loops::run(emitter, &system, &plan, Hazards::Tested)
            });
        });
        Ok((cache, remarks))
    }

    /// Tests the data that steer reads, over a box around those that the loops will read.
    fn hopes_hold(&self, emitter: &mut Emitter, rules: &[Rule]) -> Option<Value> {
        let captures: Vec<Value> = self.group.op.regions.iter().flat_map(|region| region.captures()).collect();
        let (mut tests, mut done) = (Vec::new(), Vec::new());
        for (rule, datum) in rules.iter().flat_map(|rule| rule.findings.data.iter().map(move |datum| (rule, datum))) {
            let Some((range, reach)) = &datum.hope else { continue };
            let array = Some(datum.op.operands[0]).filter(|array| captures.contains(array))?;
            let extents = emitter.facts.extents(array);
            let inside =
                Formula::and(extents.iter().zip(&datum.subscripts).map(|(extent, index)| extent.contains(index)));
            let read =
                Piece { set: rule.domain.clone() & reach.path.clone() & inside, point: datum.subscripts.clone() };
            let spans = sets::box_around(&mut emitter.facts, &[read], extents.len())?;
            if done.contains(&(array, spans.clone())) {
                continue;
            }
            let bounds = emitter.box_bounds(&spans);
            done.push((array, spans));
            let nest = emitter.nest(&mut |emitter| {
                emitter.for_each_point(&bounds, &mut |emitter, point| {
                    let element = emitter.read(array, point, false);
                    let value = emitter.value(OpKind::Convert, &element, Type::I64);
                    let limits = [(Comparison::Ge, range.least), (Comparison::Le, range.most)].into_iter();
                    let limits: Vec<Value> =
                        limits.filter_map(|(op, limit)| Some(emitter.compare_with(op, value, limit? as i64))).collect();
                    let is_within = emitter.all(&limits);
                    emitter.emit(&[], &[is_within], true);
                });
            });
            tests.extend(emitter.op(
                OpKind::Reduce { reductions: vec![Reduction::All] },
                &[],
                &[Type::BOOL],
                vec![nest],
            ));
        }
        Some(emitter.all(&tests))
    }
}

fn box_of(facts: &mut Facts, rule: &Rule) -> Option<Vec<Span>> {
    sets::box_around(facts, &[Piece { set: rule.domain.clone(), point: rule.element.clone() }], rule.element.len())
}

/// A condition on the symbols under which the rules' domains hold the roots and all that they read, and in which
/// the affine hazards pass.
fn safety(facts: &mut Facts, rules: &[Rule], roots: &[Vec<Piece>]) -> Option<Formula> {
    let mut faults = Vec::new();
    let outside = |facts: &mut Facts, table: usize, point: &[Linear]| {
        !sets::moved(facts, &rules[table].domain, &rules[table].generators, point)
    };
    for rule in rules {
        faults.extend(roots[rule.table].iter().map(|root| root.set.clone() & outside(facts, rule.table, &root.point)));
        let is_near = rule.element.iter().map(|index| within(index, Interval::new(-NEAR, NEAR)));
        faults.push(rule.domain.clone() & !Formula::and(is_near));
        for lookup in &rule.findings.lookups {
            faults.push(rule.domain.clone() & lookup.reach.known() & outside(facts, lookup.table, &lookup.subscripts));
        }
        for hazard in rule.findings.hazards.iter().filter(|hazard| !hazard.reach.approximate) {
            let vars = hazard.condition.vars().into_iter().chain(hazard.reach.path.vars());
            if sets::is_known(facts, vars, &[&rule.generators[..], &hazard.reach.loops].concat()) {
                faults.push(rule.domain.clone() & hazard.reach.known() & !&hazard.condition);
            }
        }
    }
    let mut safe = Formula::True;
    for fault in faults {
        if !never(facts, &(safe.clone() & fault.clone())) {
            safe = safe & sets::excluding(facts, &fault)?;
        }
    }
    // Sizes at which nothing is left to compute are no reason for loops.
    let is_useful = |rule: &Rule| {
        rule.findings.lookups.iter().all(|lookup| {
            let runs = rule.domain.clone() & lookup.reach.known();
            never(facts, &runs) || !entails(facts, &runs, &!&safe)
        })
    };
    rules.iter().all(is_useful).then_some(safe)
}

/// Whether the rule does something that may fail or take long, and that is no hazard which can be tested.
fn is_opaque(facts: &Facts, group: &Group, rule: &Rule) -> bool {
    let is_bounded = |(ends, loops): &(Vec<Linear>, Vec<_>)| {
        ends[2].as_constant().is_some_and(|step| step != 0)
            && sets::is_known(facts, ends.iter().flat_map(Linear::vars), &[&rule.generators[..], loops].concat())
    };
    let is_plain = |op: &Op| {
        matches!(
            op.kind,
            OpKind::Const { .. }
                | OpKind::Unary { .. }
                | OpKind::Binary { .. }
                | OpKind::Compare { .. }
                | OpKind::Convert
                | OpKind::Select
                | OpKind::Fma
                | OpKind::If
                | OpKind::For { .. }
                | OpKind::Reduce { .. }
                | OpKind::Emit { .. }
                | OpKind::Check { .. }
                | OpKind::Where
                | OpKind::Read { .. }
                | OpKind::Slice { .. }
                | OpKind::Lookup { .. }
                | OpKind::Lower { .. }
                | OpKind::Upper { .. }
                | OpKind::Transpose
                | OpKind::Literal { .. }
                | OpKind::Declare { .. }
        )
    };
    !rule.findings.ranges.iter().all(is_bounded) || group.clauses[rule.table].body.any(&mut |op| !is_plain(op))
}

//! The rules. Each rewrites `(then first rest)` to a spine that gives the same values from the same arrays.
//!
//! A failure that the result needs is never lost. Where a rule must reach every later use to be of any help, it does
//! so in one step, on a few members of the class `rest`: half of such a rewrite would only swell the graph.

use egg::{Applier, EGraph, Id, Pattern, PatternAst, Rewrite, Subst, Symbol, Var, rewrite};
use tessera_dialects::OpKind;

use super::analysis::{Statements, statement_of};
use super::edits::Edit;
use super::language::{Spine, StatementId, add_spine};

pub fn all() -> Vec<Rewrite<Spine, Statements>> {
    vec![
        on_first("forward", forward),
        on_first("read-through", read_through),
        on_first("save-operands", save_operands),
        on_first("sink", sink),
        rewrite!("swap"; "(then ?first (then ?second ?rest))" => "(then ?second (then ?first ?rest))" if independent),
    ]
}

fn independent(egraph: &mut EGraph<Spine, Statements>, _: Id, matched: &Subst) -> bool {
    let [first, second] = ["?first", "?second"].map(|name| statement_of(egraph, matched[var(name)]));
    !egraph.analysis.get(second).depends_on(&egraph.analysis.get(first))
}

/// Reads of an update's result are answered from the old array, so the update can run after them, or not at all.
fn forward(statements: &mut Statements, update: StatementId, rest: &[StatementId]) -> Vec<Vec<StatementId>> {
    let first = statements.get(update);
    let (mut spines, mut passed) = (Vec::new(), Vec::new());
    for (index, &reader) in rest.iter().enumerate() {
        if statements.get(reader).depends_on(&first) {
            let Some(forwarded) = statements.edit(Edit::Forward { update, reader }) else { break };
            passed.extend(forwarded);
        } else {
            passed.push(reader);
        }
        if passed[..] != rest[..=index] {
            let later = &rest[index + 1..];
            if !statements.end.depends_on(&first) && !later.iter().any(|id| statements.get(*id).depends_on(&first)) {
                return vec![[&passed, later].concat()];
            }
            spines.push([&passed[..], &[update], later].concat());
        }
    }
    spines
}

/// The old array is read through the new one and the elements that were overwritten. Where Omega shows that a read
/// meets no write, the two simply commute.
fn read_through(statements: &mut Statements, update: StatementId, rest: &[StatementId]) -> Vec<Vec<StatementId>> {
    let mut rewrite = || {
        let first = statements.get(update);
        let old = first.ops.last().filter(|op| matches!(op.kind, OpKind::Update { .. }))?.operands[0];
        let reads_old = |statements: &Statements, id: StatementId| statements.get(id).arrays.contains(&old);
        if statements.end.arrays.contains(&old) || !rest.iter().any(|id| reads_old(statements, *id)) {
            return None;
        }
        let redirected = |edit: &dyn Fn(StatementId) -> Edit, statements: &mut Statements| {
            let each = rest
                .iter()
                .map(|id| if reads_old(statements, *id) { statements.edit(edit(*id)) } else { Some(vec![*id]) });
            each.collect::<Option<Vec<_>>>().map(|each| each.concat())
        };
        if let Some(rest) = redirected(&|reader| Edit::Commute { update, reader }, statements) {
            return Some([vec![update], rest].concat());
        }
        let saving = statements.edit(Edit::SaveOverwritten { update })?;
        let rest = redirected(&|reader| Edit::ReadThrough { update, saved: saving[0], reader }, statements)?;
        Some([saving, rest].concat())
    };
    Vec::from_iter(rewrite())
}

/// An update's right-hand sides become a statement of their own, which can run before an earlier update.
fn save_operands(statements: &mut Statements, update: StatementId, rest: &[StatementId]) -> Vec<Vec<StatementId>> {
    let first = statements.get(update);
    let mut others = first.arrays.clone();
    first.ops.iter().flat_map(|op| &op.operands).for_each(|target| _ = others.remove(target));
    let split = statements.threaten(&others).then(|| statements.edit(Edit::SaveOperands { update })).flatten();
    Vec::from_iter(split.map(|split| [&split, rest].concat()))
}

/// A write goes into the only branch that uses its result.
fn sink(statements: &mut Statements, writer: StatementId, rest: &[StatementId]) -> Vec<Vec<StatementId>> {
    let first = statements.get(writer);
    let users: Vec<usize> = (0..rest.len()).filter(|index| statements.get(rest[*index]).depends_on(&first)).collect();
    let ([user], false) = (&users[..], statements.end.depends_on(&first)) else {
        return Vec::new();
    };
    let choice = statements.edit(Edit::Sink { writer, choice: rest[*user] });
    Vec::from_iter(choice.map(|choice| [&rest[..*user], &choice, &rest[user + 1..]].concat()))
}

/// From the first statement and the rest to spines that equal them.
struct OnFirst(fn(&mut Statements, StatementId, &[StatementId]) -> Vec<Vec<StatementId>>);

fn on_first(
    name: &str,
    rule: fn(&mut Statements, StatementId, &[StatementId]) -> Vec<Vec<StatementId>>,
) -> Rewrite<Spine, Statements> {
    let pattern: Pattern<Spine> = "(then ?first ?rest)".parse().expect("the pattern is well formed");
    Rewrite::new(name, pattern, OnFirst(rule)).expect("the applier has no variables of its own")
}

fn var(name: &str) -> Var {
    name.parse().expect("the name starts with `?`")
}

impl Applier<Spine, Statements> for OnFirst {
    fn apply_one(
        &self,
        egraph: &mut EGraph<Spine, Statements>,
        class: Id,
        matched: &Subst,
        _: Option<&PatternAst<Spine>>,
        _: Symbol,
    ) -> Vec<Id> {
        let first = statement_of(egraph, matched[var("?first")]);
        if egraph.analysis.get(first).writes.is_empty() {
            return Vec::new();
        }
        let members = egraph[matched[var("?rest")]].data.members.clone();
        let spines: Vec<_> =
            members.iter().flat_map(|rest| self.0(&mut egraph.analysis, first, &rest.statements)).collect();
        let add = |spine: Vec<StatementId>| {
            let added = add_spine(egraph, &spine);
            egraph.union(class, added).then_some(added)
        };
        spines.into_iter().filter_map(add).collect()
    }
}

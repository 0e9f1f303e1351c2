//! Walks clauses with the facts, and notes their lookups, their branches and what can go wrong in them.

use tessera_dialects::{BinaryOp, Op, OpKind, Region, Type, Value};
use tessera_presburger::{Formula, Linear, Var};

use super::group::Group;
use super::sets;
use crate::facts::{Facts, Interval, Mark, Mode, Reach, within};

/// A symbol is *small* within plus or minus this, which leaves room for coefficients before anything wraps.
pub const SMALL: i128 = 1 << 46;
/// Dense evaluation takes only points of a field that lie within plus or minus this.
pub const NEAR: i128 = 1 << 48;

/// A read of one of the group's tables.
#[derive(Clone)]
pub struct Lookup<'a> {
    pub op: &'a Op,
    pub table: usize,
    pub subscripts: Vec<Linear>,
    pub reach: Reach,
}

/// An operation with a condition: which way an `if` goes, or that a read, a division or a test passes.
#[derive(Clone)]
pub struct Conditional<'a> {
    pub op: &'a Op,
    pub condition: Formula,
    pub reach: Reach,
}

/// An element that is read from an array.
#[derive(Clone)]
pub struct Datum<'a> {
    pub op: &'a Op,
    /// Only an integer has one.
    pub value: Option<Var>,
    pub subscripts: Vec<Linear>,
    /// That the value lies where the analysis takes it to, if it steers a lookup.
    pub hope: Option<(Interval, Reach)>,
}

#[derive(Clone, Default)]
pub struct Findings<'a> {
    pub lookups: Vec<Lookup<'a>>,
    pub branches: Vec<Conditional<'a>>,
    pub hazards: Vec<Conditional<'a>>,
    pub data: Vec<Datum<'a>>,
    /// The ends of each inner loop, and the indices of those around it.
    pub ranges: Vec<(Vec<Linear>, Vec<Var>)>,
}

/// A clause, in terms of variables. Its findings are reached from the start of its body.
#[derive(Clone)]
pub struct Rule<'a> {
    pub table: usize,
    pub generators: Vec<Var>,
    pub domain: Formula,
    /// Whether the domain is just the set of instances.
    pub exact: bool,
    pub element: Vec<Linear>,
    pub findings: Findings<'a>,
}

impl Lookup<'_> {
    pub fn vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.subscripts.iter().flat_map(Linear::vars).chain(self.reach.path.vars())
    }

    /// Whether the points that it reads are a function of these generators and of the symbols.
    pub fn is_exact(&self, facts: &Facts, generators: &[Var]) -> bool {
        !self.reach.approximate && sets::is_known(facts, self.vars(), &[generators, &self.reach.loops].concat())
    }
}

/// What the data that steer lookups are taken to be.
#[derive(Clone, Copy)]
pub struct Hopes<'h> {
    pub steering: &'h [Value],
    pub range: Interval,
}

struct Surveyor<'a, 'g> {
    facts: &'g mut Facts,
    /// Which table an operation looks up.
    looked_up: &'g dyn Fn(&Op) -> Option<usize>,
    hopes: Option<Hopes<'g>>,
    start: Mark,
    findings: Findings<'a>,
}

/// One rule for each clause. The facts are those just before the group's operation.
pub fn rules<'a>(
    facts: &mut Facts,
    group: &Group<'a>,
    looked_up: &dyn Fn(&Op) -> Option<usize>,
    hopes: Option<Hopes>,
) -> Vec<Rule<'a>> {
    let mut rules = Vec::new();
    if !group.are_fields() {
        facts.enter(group.op, 0);
        nest(facts, group, &group.op.regions[0], facts.mark(), &mut rules);
        facts.leave();
        for rule in &mut rules {
            let vars = rule.domain.vars().into_iter().chain(rule.element.iter().flat_map(Linear::vars));
            rule.exact &= sets::is_known(facts, vars, &rule.generators);
        }
        return rules;
    }
    for clause in &group.clauses {
        facts.enter(group.op, clause.table);
        let element: Vec<Linear> = clause.generators.iter().map(|index| facts.linear(*index)).collect();
        if facts.mode() == Mode::Sound {
            element.iter().for_each(|index| facts.assume(within(index, Interval::new(-NEAR, NEAR))));
        }
        let findings = findings(facts, &clause.body.ops, looked_up, hopes);
        facts.leave();
        let generators = element.iter().filter_map(Linear::as_var).collect();
        rules.push(Rule { table: clause.table, generators, domain: Formula::True, exact: true, element, findings });
    }
    rules
}

fn nest<'a>(facts: &mut Facts, group: &Group<'a>, region: &'a Region, start: Mark, rules: &mut Vec<Rule<'a>>) {
    for op in &region.ops {
        if let OpKind::Define { target, .. } = op.kind {
            let element = op.operands.iter().map(|subscript| facts.linear(*subscript)).collect();
            let Reach { loops, path, approximate, .. } = facts.reach(start);
            let findings = findings(facts, &op.regions[0].ops, &|op| group.looked_up(op), None);
            rules.push(Rule { table: target, generators: loops, domain: path, exact: !approximate, element, findings });
        } else if op.emits() {
            for (index, inner) in op.regions.iter().enumerate() {
                facts.enter(op, index);
                nest(facts, group, inner, start, rules);
                facts.leave();
            }
        }
        facts.record(op);
    }
}

/// What is found in operations that are about to run. The facts stay as they are.
pub fn findings<'a>(
    facts: &mut Facts,
    ops: &'a [Op],
    looked_up: &dyn Fn(&Op) -> Option<usize>,
    hopes: Option<Hopes>,
) -> Findings<'a> {
    facts.suppose();
    let mut surveyor = Surveyor { start: facts.mark(), facts, looked_up, hopes, findings: Findings::default() };
    ops.iter().for_each(|op| surveyor.visit(op));
    surveyor.facts.leave();
    surveyor.findings
}

/// How the right operand of an integer operation must compare with zero.
pub fn divides(op: &Op, operand: &Type) -> Option<tessera_dialects::Comparison> {
    match op.kind {
        _ if operand.is_float() => None,
        OpKind::Binary { op: BinaryOp::FloorDiv | BinaryOp::Mod } => Some(tessera_dialects::Comparison::Ne),
        OpKind::Binary { op: BinaryOp::Pow } => Some(tessera_dialects::Comparison::Ge),
        _ => None,
    }
}

impl<'a> Surveyor<'a, '_> {
    fn visit(&mut self, op: &'a Op) {
        if let Some(table) = (self.looked_up)(op) {
            let subscripts = op.operands[1..].iter().map(|subscript| self.facts.linear(*subscript)).collect();
            self.findings.lookups.push(Lookup { op, table, subscripts, reach: self.facts.reach(self.start) });
        }
        if let Some(condition) = self.safety(op).filter(|condition| *condition != Formula::True) {
            self.findings.hazards.push(Conditional { op, condition, reach: self.facts.reach(self.start) });
        }
        match op.kind {
            OpKind::If => {
                let condition = self.facts.condition(op.operands[0]);
                self.findings.branches.push(Conditional { op, condition, reach: self.facts.reach(self.start) });
            }
            OpKind::For { .. } => {
                let ends = op.operands[..3].iter().map(|end| self.facts.linear(*end)).collect();
                self.findings.ranges.push((ends, self.facts.reach(self.start).loops));
            }
            _ => {}
        }
        for (index, region) in op.regions.iter().enumerate() {
            self.facts.enter(op, index);
            region.ops.iter().for_each(|inner| self.visit(inner));
            self.facts.leave();
        }
        self.facts.record(op);
        self.note_datum(op);
    }

    /// Just when the operation neither fails nor leaves its point undefined.
    fn safety(&mut self, op: &Op) -> Option<Formula> {
        match op.kind {
            OpKind::Check { .. } | OpKind::Where => Some(self.facts.condition(op.operands[0])),
            OpKind::Read { in_bounds: false, .. } | OpKind::Slice { in_bounds: false, .. } | OpKind::Lookup { .. } => {
                self.facts.in_bounds(op, &[])
            }
            OpKind::Binary { .. } => {
                let test = divides(op, self.facts.values().ty(op.operands[1]))?;
                Some(crate::facts::compare(test, self.facts.linear(op.operands[1]), Linear::zero()))
            }
            _ => None,
        }
    }

    fn note_datum(&mut self, op: &'a Op) {
        let OpKind::Read { .. } = op.kind else { return };
        let is_integer =
            |value: Value| self.facts.values().ty(value).scalar().is_some_and(|scalar| scalar.is_integer());
        let value = matches!(op.results[..], [only] if is_integer(only))
            .then(|| self.facts.linear(op.result()).as_var())
            .flatten();
        let subscripts = op.operands[1..].iter().map(|subscript| self.facts.linear(*subscript)).collect();
        let hope = self.hopes.filter(|hopes| hopes.steering.contains(&op.result()));
        let hope = hope.map(|hopes| (hopes.range, self.facts.reach(self.start)));
        if let (Some(value), Some((range, _))) = (value, &hope) {
            self.facts.assume(within(&value.into(), *range));
        }
        self.findings.data.push(Datum { op, value, subscripts, hope });
    }
}

impl Findings<'_> {
    /// Every expression that tells where something is read, or whether it is.
    pub fn expressions(&self) -> Vec<Linear> {
        let mut all: Vec<Linear> = self.lookups.iter().flat_map(|lookup| lookup.subscripts.clone()).collect();
        all.extend(self.ranges.iter().flat_map(|(ends, _)| ends.clone()));
        for Conditional { condition, .. } in self.branches.iter().chain(&self.hazards) {
            condition.for_each_constraint(&mut |constraint| all.push(constraint.expression.clone()));
        }
        all
    }

    fn loops(&self) -> impl Iterator<Item = Var> + '_ {
        let reaches = self.branches.iter().chain(&self.hazards).map(|each| &each.reach);
        reaches.chain(self.lookups.iter().map(|lookup| &lookup.reach)).flat_map(|reach| reach.loops.iter().copied())
    }
}

/// That the symbols are small which the rules, or the lookups of their `readers`, mix with indices.
pub fn smallness(facts: &Facts, rules: &[Rule], readers: &Findings) -> Formula {
    let findings = || rules.iter().map(|rule| &rule.findings);
    let mut indices: Vec<Var> = rules.iter().flat_map(|rule| rule.generators.clone()).collect();
    indices.extend(findings().chain([readers]).flat_map(Findings::loops));
    let mut mixed: Vec<Linear> = findings().flat_map(Findings::expressions).collect();
    let mut roots: Vec<Linear> = readers.lookups.iter().flat_map(|lookup| lookup.subscripts.clone()).collect();
    roots.extend(rules.iter().flat_map(|rule| rule.element.clone()));
    let paths = readers.lookups.iter().map(|lookup| &lookup.reach.path);
    for set in rules.iter().map(|rule| &rule.domain).chain(paths) {
        set.for_each_constraint(&mut |constraint| mixed.push(constraint.expression.clone()));
    }
    mixed.retain(|linear| sets::unknowns(facts, linear.vars()).iter().any(|var| indices.contains(var)));
    let support = facts.context().support(mixed.iter().chain(&roots).flat_map(Linear::vars));
    let is_symbol = |var: &Var| facts.context().definition(*var).is_none() && sets::is_at_hand(facts, *var);
    let limits =
        support.into_iter().filter(is_symbol).flat_map(|var| [Formula::ge(var, -SMALL), Formula::le(var, SMALL)]);
    Formula::and(limits.filter(|limit| !facts.is_evident(limit)))
}

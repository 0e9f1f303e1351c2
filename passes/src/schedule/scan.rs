//! Has isl generate the loops over one tile, and writes them out.
//!
//! The tile's bounds are parameters to isl, so its size can be chosen when the program runs, and isl has no division
//! to reason about.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Build, OpKind, Value};
use tessera_isl::{Expression, Node, Operator};
use tessera_presburger::{Formula, Linear, Var};

use super::code::{Coder, Span};
use super::notation;
use super::proofs::{Cut, Dependences, Order};

/// In isl's steps.
pub const BUDGET: u32 = 400_000;

/// The loops over any tile with given cuts.
pub struct Scan<'a> {
    dependences: &'a Dependences<'a>,
    order: Order,
    /// How many of each statement's loops the caller runs.
    outer: usize,
    root: Node,
    /// The parameters that stand for both ends of the tile along each cut, and then for the starts.
    limits: Vec<Var>,
}

/// Writes an instance of the statement with this number, at a point.
pub type WriteInstance<'w> = &'w dyn Fn(&mut Coder, usize, &[(Var, Linear)]);

pub fn write_plainly(coder: &mut Coder, number: usize, point: &[(Var, Linear)]) {
    let statement = &coder.model.statements[number];
    coder.instantiate(statement, &statement.ops, point);
}

impl<'a> Scan<'a> {
    /// The order must start with the `outer` loops.
    pub fn new(dependences: &'a Dependences<'a>, order: Order, cuts: &[Cut], outer: usize) -> Option<Self> {
        Self::starting_at(dependences, order, cuts, outer, &[])
    }

    /// Each of `starts` is a statement and one of its indices, whose first values the caller has dealt with.
    pub fn starting_at(
        dependences: &'a Dependences<'a>,
        order: Order,
        cuts: &[Cut],
        outer: usize,
        starts: &[(usize, Var)],
    ) -> Option<Self> {
        let model = dependences.model;
        let firsts: Vec<Var> = starts.iter().map(|_| model.fresh()).collect();
        let limits: Vec<[Var; 2]> = cuts.iter().map(|_| [model.fresh(), model.fresh()]).collect();
        let (mut parameters, mut parts) = (BTreeSet::new(), Vec::new());
        for (number, statement) in model.statements.iter().enumerate() {
            let within =
                cuts.iter().zip(&limits).map(|(cut, [from, to])| Formula::in_range(cut.of(number), *from, *to));
            let known = Formula::and(statement.loops[..outer].iter().map(|each| each.contains_index()));
            let unknown = statement.domain.conjuncts().iter().filter(|part| !known.conjuncts().contains(part));
            let own = starts.iter().zip(&firsts).filter(|((owner, _), _)| *owner == number);
            let left = own.map(|((_, index), first)| Formula::ge(*index, *first));
            let domain = Formula::and(unknown.cloned().chain(within).chain(left));
            let indices: Vec<Var> = statement.indices().skip(outer).collect();
            let vars = domain.vars().into_iter().chain(order.of(number).iter().flat_map(Linear::vars));
            parameters.extend(vars.filter(|var| !indices.contains(var)));
            let time: Vec<String> = order.of(number).iter().map(notation::linear).collect();
            let instance = notation::instance(number, indices);
            parts.push(format!("{instance} -> [{}] : {}", time.join(", "), notation::formula(&domain)));
        }
        // Outer loops hold each statement once, which keeps the code small. Inner ones are split to lose their tests.
        let time = notation::names((0..order.of(0).len() as u32).map(Var));
        let is_loop =
            |dim: &usize| (0..model.statements.len()).any(|number| order.of(number)[*dim].as_constant().is_none());
        let innermost = (0..order.of(0).len()).rfind(is_loop).filter(|_| starts.is_empty()).unwrap_or(0);
        let options =
            format!("{{ [{time}] -> atomic[d] : d < {innermost}; [{time}] -> separate[d] : d >= {innermost} }}");
        let root = tessera_isl::generate(&notation::union(&parameters, &parts), &options, BUDGET)
            .or_else(|| model.give_up())?;
        Some(Self { dependences, order, outer, root, limits: limits.into_iter().flatten().chain(firsts).collect() })
    }

    /// `tile` has a span for each cut.
    pub fn write(&self, coder: &mut Coder, tile: &[Span]) {
        self.write_from(coder, tile, &[], &write_plainly);
    }

    pub fn write_from(&self, coder: &mut Coder, tile: &[Span], starts: &[Linear], instance: WriteInstance) {
        let ends = tile.iter().flat_map(|span| [span.from.clone(), span.to.clone()]).chain(starts.iter().cloned());
        let names = self.limits.iter().map(|var| notation::names([*var])).zip(ends).collect();
        Writer { scan: self, names, instance }.node(coder, &self.root);
    }
}

struct Writer<'w> {
    scan: &'w Scan<'w>,
    names: FxHashMap<String, Linear>,
    instance: WriteInstance<'w>,
}

fn statements_in(node: &Node) -> Vec<usize> {
    match node {
        Node::For { body, .. } => statements_in(body),
        Node::If { then, otherwise, .. } => [statements_in(then), statements_in(otherwise)].concat(),
        Node::Block(nodes) => nodes.iter().flat_map(statements_in).collect(),
        Node::Instance { name, .. } => vec![notation::number(name)],
    }
}

fn has_loop(node: &Node) -> bool {
    match node {
        Node::For { first, last, body, .. } => first != last || has_loop(body),
        Node::If { then, otherwise, .. } => has_loop(then) || has_loop(otherwise),
        Node::Block(nodes) => nodes.iter().any(has_loop),
        Node::Instance { .. } => false,
    }
}

fn mentions(expression: &Expression, index: &str) -> bool {
    match expression {
        Expression::Integer(_) => false,
        Expression::Name(name) => name == index,
        Expression::Apply(_, operands) => operands.iter().any(|operand| mentions(operand, index)),
    }
}

impl Writer<'_> {
    /// Whether a loop's instances store to different rows. Within a tile, that is too short to repay a scatter.
    fn crosses_rows(&self, body: &Node, index: &str) -> bool {
        match body {
            Node::For { index: inner, first, body, .. } => {
                self.crosses_rows(body, index) || mentions(first, index) && self.crosses_rows(body, inner)
            }
            Node::If { then, otherwise, .. } => self.crosses_rows(then, index) || self.crosses_rows(otherwise, index),
            Node::Block(nodes) => nodes.iter().any(|node| self.crosses_rows(node, index)),
            Node::Instance { name, point } => {
                let statement = &self.scan.dependences.model.statements[notation::number(name)];
                let mut moving =
                    statement.indices().skip(self.scan.outer).zip(point).filter(|(_, x)| mentions(x, index));
                moving.any(|(var, _)| statement.write().is_some_and(|write| write.crosses_rows(var)))
            }
        }
    }

    fn node(&mut self, coder: &mut Coder, node: &Node) {
        match node {
            Node::Block(nodes) => nodes.iter().for_each(|inner| self.node(coder, inner)),
            Node::If { condition, then, otherwise } => {
                let condition = self.condition(coder, condition);
                let condition: Value = coder.test(&condition);
                let regions = [then, otherwise].map(|branch| {
                    coder.region(&[], |coder, _| {
                        self.node(coder, branch);
                        Vec::new()
                    })
                });
                coder.op(OpKind::If, &[condition], &[], regions.into());
            }
            Node::For { index, first, last, body, .. } if first == last => {
                let only = self.integer(coder, first);
                self.names.insert(index.clone(), only);
                self.node(coder, body);
            }
            Node::For { index, first, last, step, body } => {
                let mut span = Span::new(self.integer(coder, first), self.integer(coder, last) + 1);
                let (start, step) = (span.from.clone(), i128::from(*step));
                if step != 1 {
                    span = Span::new(0, coder.pieces(span.length(), step));
                }
                // Threads have been shared out by now, so only vectors gain from the mark.
                let (scan, dimension) = (self.scan, notation::number(index));
                let is_free = !(has_loop(body) || coder.layouts.is_empty() && self.crosses_rows(body, index))
                    && scan.dependences.is_independent(&scan.order, dimension, &statements_in(body));
                coder.each(
                    if is_free { OpKind::INDEPENDENT_FOR } else { OpKind::ORDERED_FOR },
                    &span,
                    |coder, count| {
                        self.names.insert(index.clone(), if step == 1 { count } else { start + count * step });
                        self.node(coder, body);
                    },
                );
            }
            Node::Instance { name, point } => {
                let number = notation::number(name);
                let indices = coder.model.statements[number].indices().skip(self.scan.outer);
                let point: Vec<_> =
                    indices.zip(point).map(|(index, value)| (index, self.integer(coder, value))).collect();
                (self.instance)(coder, number, &point);
            }
        }
    }

    fn integer(&self, coder: &mut Coder, expression: &Expression) -> Linear {
        let (operator, operands) = match expression {
            Expression::Integer(number) => return (*number).into(),
            Expression::Name(name) => {
                return self.names.get(name).cloned().unwrap_or_else(|| Var(notation::number(name) as u32).into());
            }
            Expression::Apply(Operator::Select, operands) => {
                let (yes, no) = (self.integer(coder, &operands[1]), self.integer(coder, &operands[2]));
                let condition = self.condition(coder, &operands[0]);
                return coder.choose(&condition, yes, no);
            }
            Expression::Apply(operator, operands) => (operator, operands),
        };
        let first = self.integer(coder, &operands[0]);
        let combine = |left: Linear, operand: &Expression| {
            let right = self.integer(coder, operand);
            match operator {
                Operator::Add => left + right,
                Operator::Subtract => left - right,
                Operator::Multiply if left.as_constant().is_some() => coder.times(right, left),
                Operator::Multiply => coder.times(left, right),
                Operator::Min => coder.min(left, right),
                Operator::Max => coder.max(left, right),
                Operator::Divide => coder.apply(BinaryOp::FloorDiv, left, right),
                Operator::Modulo => coder.apply(BinaryOp::Mod, left, right),
                _ => unreachable!("isl uses no condition as an integer"),
            }
        };
        operands[1..].iter().fold(if *operator == Operator::Negate { -first } else { first }, combine)
    }

    fn condition(&self, coder: &mut Coder, expression: &Expression) -> Formula {
        let Expression::Apply(operator, operands) = expression else {
            return Formula::ne(self.integer(coder, expression), 0);
        };
        let compare: fn(Linear, Linear) -> Formula = match operator {
            Operator::And => return Formula::and(operands.iter().map(|part| self.condition(coder, part))),
            Operator::Or => return Formula::or(operands.iter().map(|part| self.condition(coder, part))),
            Operator::Eq => Formula::eq,
            Operator::Le => Formula::le,
            Operator::Lt => Formula::lt,
            Operator::Ge => Formula::ge,
            Operator::Gt => Formula::gt,
            _ => return Formula::ne(self.integer(coder, expression), 0),
        };
        compare(self.integer(coder, &operands[0]), self.integer(coder, &operands[1]))
    }
}

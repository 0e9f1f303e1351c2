//! Builds expressions from what pest matched.

use std::ops::Range;
use std::sync::LazyLock;

use pest::pratt_parser::{Assoc, Op, PrattParser};
use tessera_dialects::{BinaryOp, Code, Comparison, Diagnostic, Literal, Loc};

use super::Rule;
use super::tree::{Pair, Parts, Tree, span};
use crate::frontend::ast::{
    Binder, Bounds, Comprehension, Expr, ExprKind, Function, Generator, Generators, Index, LocalId, Loop, Pattern,
    Region, Repeat, Target, With,
};

/// Loosest first.
static OPERATORS: LazyLock<PrattParser<Rule>> = LazyLock::new(|| {
    let left = |rule| Op::infix(rule, Assoc::Left);
    PrattParser::new()
        .op(left(Rule::or_word))
        .op(left(Rule::and_word))
        .op(Op::prefix(Rule::not_word))
        .op(left(Rule::comparison))
        .op(left(Rule::bit_or))
        .op(left(Rule::bit_xor))
        .op(left(Rule::bit_and))
        .op(left(Rule::shift_left) | left(Rule::shift_right))
        .op(left(Rule::add) | left(Rule::subtract))
        .op(left(Rule::multiply) | left(Rule::divide) | left(Rule::floor_divide) | left(Rule::modulo))
        .op(Op::prefix(Rule::negate))
        .op(Op::infix(Rule::power, Assoc::Right))
});

impl Tree<'_> {
    pub fn expr(&self, pair: Pair) -> Expr {
        let spanning = |kind, bytes: Range<usize>| (Expr { kind, loc: self.file.loc(bytes.clone()) }, bytes);
        OPERATORS
            .map_primary(|pair| {
                let start = pair.as_span().start();
                let expr = self.primary(pair);
                let end = start + expr.loc.length as usize;
                (expr, start..end)
            })
            .map_prefix(|op, (operand, bytes)| spanning(prefixed(&op, operand), op.as_span().start()..bytes.end))
            .map_infix(|(left, from), op, (right, to)| spanning(self.infixed(left, &op, right), from.start..to.end))
            .parse(pair.into_inner())
            .0
    }

    fn infixed(&self, left: Expr, operator: &Pair, right: Expr) -> ExprKind {
        let op = match operator.as_rule() {
            Rule::and_word => return ExprKind::And(Box::new([left, right])),
            Rule::or_word => return ExprKind::Or(Box::new([left, right])),
            Rule::comparison => return compared(left, operator.as_str(), right),
            Rule::add => BinaryOp::Add,
            Rule::subtract => BinaryOp::Sub,
            Rule::multiply => BinaryOp::Mul,
            Rule::divide => BinaryOp::Div,
            Rule::floor_divide => BinaryOp::FloorDiv,
            Rule::modulo => BinaryOp::Mod,
            Rule::power => BinaryOp::Pow,
            Rule::shift_left => BinaryOp::Shl,
            Rule::shift_right => BinaryOp::Shr,
            Rule::bit_or => BinaryOp::Or,
            Rule::bit_xor => BinaryOp::Xor,
            _ => BinaryOp::And,
        };
        ExprKind::Binary(op, self.loc(operator), Box::new([left, right]))
    }

    fn primary(&self, pair: Pair) -> Expr {
        let (rule, start) = (pair.as_rule(), pair.as_span().start());
        let mut parts = Parts::of(pair.clone());
        if rule == Rule::operand {
            let atom = self.atom(parts.required());
            return parts.fold(atom, |operand, suffix| {
                let loc = self.file.loc(start..span(&suffix).end);
                Expr { kind: self.suffixed(operand, suffix), loc }
            });
        }
        let loc = self.loc(&pair);
        let kind = if rule == Rule::choice {
            ExprKind::If(Box::new(std::array::from_fn(|_| self.expr(parts.required()))))
        } else {
            let name = Binder { text: "lambda".to_owned(), loc, id: LocalId::default() };
            let parameters = parts.each(Rule::parameter).map(|pair| self.parameter(pair)).collect();
            let body = self.expr(parts.required());
            ExprKind::Lambda(Box::new(Function { name, parameters, result: None, requires: None, body }))
        };
        Expr { kind, loc }
    }

    fn exprs(&self, parts: &mut Parts) -> Vec<Expr> {
        parts.each(Rule::expr).map(|pair| self.expr(pair)).collect()
    }

    fn atom(&self, pair: Pair) -> Expr {
        let loc = self.loc(&pair);
        let mut parts = Parts::of(pair.clone());
        let kind = match pair.as_rule() {
            Rule::number => ExprKind::Literal(self.number(pair.as_str(), loc)),
            Rule::true_word => ExprKind::Literal(Literal::Bool(true)),
            Rule::false_word => ExprKind::Literal(Literal::Bool(false)),
            Rule::name => ExprKind::Name(pair.as_str().to_owned(), Target::Unknown),
            Rule::parenthesised => match <[Expr; 1]>::try_from(self.exprs(&mut parts)) {
                Ok([inner]) => ExprKind::Parenthesised(Box::new(inner)),
                Err(members) => ExprKind::Tuple(members),
            },
            Rule::bracketed => {
                let mut first = self.exprs(&mut parts);
                if let Some(generators) = parts.optional(Rule::generators) {
                    ExprKind::Comprehension(self.comprehension(first.remove(0), generators))
                } else {
                    let others = parts.map(|row| self.exprs(&mut Parts::of(row)));
                    ExprKind::Rows(std::iter::once(first).chain(others).collect())
                }
            }
            Rule::array => {
                let bounds = parts.each(Rule::bounds).map(|pair| self.bounds(pair)).collect();
                ExprKind::Array(bounds, self.regions(parts.required()))
            }
            Rule::repetition => ExprKind::Loop(self.repetition(parts)),
            _ => return self.block(pair),
        };
        Expr { kind, loc }
    }

    fn number(&self, text: &str, loc: Loc) -> Literal {
        let text = text.replace('_', "").to_ascii_lowercase();
        let value = match text.strip_prefix("0x") {
            Some(digits) => i128::from_str_radix(digits, 16).ok().map(Literal::Integer),
            None if text.contains(['.', 'e']) => text.parse().ok().filter(|x: &f64| x.is_finite()).map(Literal::float),
            None => text.parse().ok().map(Literal::Integer),
        };
        value.unwrap_or_else(|| {
            self.report(Diagnostic::error(Code::Type, "this number is too large for any type").label(loc, ""));
            Literal::Integer(0)
        })
    }

    fn suffixed(&self, operand: Expr, suffix: Pair) -> ExprKind {
        let (rule, span) = (suffix.as_rule(), suffix.as_span());
        let mut parts = Parts::of(suffix);
        match rule {
            Rule::call => {
                let mut arguments = self.exprs(&mut parts);
                match parts.next() {
                    Some(each) => ExprKind::Reduce(Box::new(operand), self.comprehension(arguments.remove(0), each)),
                    None => ExprKind::Call(Box::new(operand), arguments),
                }
            }
            Rule::indices => ExprKind::Index(Box::new(operand), parts.map(|pair| self.index(pair)).collect()),
            Rule::member => match parts.optional(Rule::position) {
                Some(position) => ExprKind::Member(Box::new(operand), position.as_str().parse().unwrap_or(usize::MAX)),
                None => ExprKind::Qualified(Box::new(operand), Box::new(self.binder(parts.required()))),
            },
            _ => {
                let strict = parts.optional(Rule::strict_with).is_some();
                let function = parts.optional(Rule::name).map(|first| {
                    let start = first.as_span().start();
                    let first = self.atom(first);
                    let Some(second) = parts.optional(Rule::name) else { return first };
                    let loc = self.file.loc(start..second.as_span().end());
                    Expr { kind: ExprKind::Qualified(Box::new(first), Box::new(self.binder(second))), loc }
                });
                let regions = self.regions(parts.required());
                let loc = self.file.loc(span.start()..span.end());
                ExprKind::With(Box::new(With { array: operand, strict, function, regions, loc }))
            }
        }
    }

    fn index(&self, pair: Pair) -> Index {
        let mut parts = Parts::of(pair);
        match (parts.optional(Rule::expr).map(|pair| self.expr(pair)), parts.optional(Rule::until)) {
            (Some(index), None) => Index::At(index),
            (from, _) => Index::Slice(from, parts.next().map(|pair| self.expr(pair))),
        }
    }

    fn bounds(&self, pair: Pair) -> Bounds {
        let mut parts = Parts::of(pair);
        let lo = self.expr(parts.required());
        let inclusive = parts.required().as_rule() == Rule::through;
        Bounds { lo, hi: self.expr(parts.required()), inclusive }
    }

    fn generator(&self, pair: Pair) -> Generator {
        let loc = self.loc(&pair);
        let mut parts = Parts::of(pair);
        let (name, bounds) = (self.binder(parts.required()), self.bounds(parts.required()));
        Generator { name, bounds, step: parts.next().map(|pair| self.expr(pair)), loc }
    }

    fn generators(&self, pair: Pair) -> Generators {
        let mut parts = Parts::of(pair);
        let each = parts.each(Rule::generator).map(|pair| self.generator(pair)).collect();
        Generators { each, filter: parts.next().map(|pair| self.expr(pair)) }
    }

    fn comprehension(&self, element: Expr, generators: Pair) -> Box<Comprehension> {
        Box::new(Comprehension { element, generators: self.generators(generators) })
    }

    fn regions(&self, pair: Pair) -> Vec<Region> {
        Parts::of(pair).map(|pair| self.region(pair)).collect()
    }

    fn region(&self, pair: Pair) -> Region {
        let loc = self.loc(&pair);
        let sign = pair.clone().into_inner().find(|part| part.as_rule() != Rule::subscript);
        let sign = sign.map_or(loc, |sign| self.loc(&sign));
        let mut parts = Parts::of(pair);
        let subscript = |pair: Pair| (self.exprs(&mut Parts::of(pair.clone())), self.loc(&pair));
        let subscripts = parts.each(Rule::subscript).map(subscript).collect();
        let accumulates = parts.optional(Rule::accumulate).map(|sign| match sign.as_str() {
            "+=" => BinaryOp::Add,
            "-=" => BinaryOp::Sub,
            _ => BinaryOp::Mul,
        });
        let value = self.expr(parts.required());
        let generators = parts.next().map(|pair| self.generators(pair)).unwrap_or_default();
        Region { subscripts, accumulates, sign, value, generators, loc }
    }

    fn repetition(&self, mut parts: Parts) -> Box<Loop> {
        let pattern = self.pattern(parts.required());
        let initial = parts.optional(Rule::expr).map_or_else(|| pattern_as_expr(&pattern), |pair| self.expr(pair));
        let repeat = match parts.optional(Rule::generator) {
            Some(generator) => Repeat::For(Box::new(self.generator(generator))),
            None => Repeat::While(self.expr(Parts::of(parts.required()).required())),
        };
        Box::new(Loop { pattern, initial, repeat, body: self.block(parts.required()) })
    }
}

fn prefixed(operator: &Pair, operand: Expr) -> ExprKind {
    match (operator.as_rule(), &operand.kind) {
        (Rule::not_word, _) => ExprKind::Not(Box::new(operand)),
        (_, ExprKind::Literal(Literal::Integer(n))) => ExprKind::Literal(Literal::Integer(-n)),
        (_, ExprKind::Literal(Literal::Float(bits))) => ExprKind::Literal(Literal::float(-f64::from_bits(*bits))),
        _ => ExprKind::Negate(Box::new(operand)),
    }
}

fn compared(left: Expr, operator: &str, right: Expr) -> ExprKind {
    let comparison = match operator {
        "==" => Comparison::Eq,
        "!=" => Comparison::Ne,
        "<" => Comparison::Lt,
        "<=" => Comparison::Le,
        ">" => Comparison::Gt,
        _ => Comparison::Ge,
    };
    let (first, mut links) = match left.kind {
        ExprKind::Compare(first, links) => (first, links),
        _ => (Box::new(left), Vec::new()),
    };
    links.push((comparison, right));
    ExprKind::Compare(first, links)
}

/// What `loop x for ...` starts from.
fn pattern_as_expr(pattern: &Pattern) -> Expr {
    match pattern {
        Pattern::Name(name) => Expr { kind: ExprKind::Name(name.text.clone(), Target::Unknown), loc: name.loc },
        Pattern::Tuple(members, loc) => {
            Expr { kind: ExprKind::Tuple(members.iter().map(pattern_as_expr).collect()), loc: *loc }
        }
    }
}

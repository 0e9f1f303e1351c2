//! Builds items, statements and types from what pest matched.

use std::cell::RefCell;
use std::iter::Peekable;
use std::ops::Range;

use pest::iterators::Pairs;
use tessera_dialects::{Code, Diagnostic, Loc, Scalar};

use super::{Parsed, Rule, scan};
use crate::frontend::ast::{
    Annotation, AnnotationKind, Binder, Dimension, Expr, ExprKind, Field, Function, Import, ItemKind, LocalId, Pattern,
    Size, Statement,
};
use crate::sources::SourceFile;

pub type Pair<'a> = pest::iterators::Pair<'a, Rule>;

pub struct Tree<'a> {
    pub file: &'a SourceFile,
    errors: RefCell<Vec<Diagnostic>>,
}

/// The children of a match. Each method first passes over the tokens that carry no meaning.
pub struct Parts<'a>(Peekable<Pairs<'a, Rule>>);

impl<'a> Parts<'a> {
    pub fn of(pair: Pair<'a>) -> Self {
        Self(pair.into_inner().peekable())
    }

    fn skip_punctuation(&mut self) {
        use Rule::*;
        let is_punctuation = |pair: &Pair| {
            let rule = pair.as_rule();
            matches!(rule, open_paren | close_paren | open_bracket | close_bracket | open_brace | close_brace | bar)
                || matches!(rule, comma | semicolon | colon | arrow | dot | equals | array_word | as_word | assert_word)
                || matches!(rule, by_word | const_word | def_word | else_word | entry_word | field_word | fn_word)
                || matches!(rule, for_word | if_word | import_word | in_word | let_word | loop_word | rec_word)
                || matches!(rule, requires_word | then_word | where_word | while_word | with_word)
        };
        while self.0.next_if(is_punctuation).is_some() {}
    }

    /// The next child, which the grammar says is there.
    pub fn required(&mut self) -> Pair<'a> {
        self.next().expect("the grammar requires this part")
    }

    /// The next child, if it matched this rule.
    pub fn optional(&mut self, rule: Rule) -> Option<Pair<'a>> {
        self.skip_punctuation();
        self.0.next_if(|pair| pair.as_rule() == rule)
    }

    /// The next children, while they matched this rule.
    pub fn each(&mut self, rule: Rule) -> impl Iterator<Item = Pair<'a>> {
        std::iter::from_fn(move || self.optional(rule))
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Pair<'a>;

    fn next(&mut self) -> Option<Pair<'a>> {
        self.skip_punctuation();
        self.0.next()
    }
}

/// The bytes of a match, without the white space and comments that pest passed while it looked for more.
pub fn span(pair: &Pair) -> Range<usize> {
    let mut last = pair.clone();
    while let Some(inner) = last.clone().into_inner().next_back() {
        last = inner;
    }
    pair.as_span().start()..last.as_span().end()
}

impl<'a> Tree<'a> {
    pub fn new(file: &'a SourceFile) -> Self {
        Self { file, errors: RefCell::default() }
    }

    pub fn program(self, pairs: Pairs<Rule>, errors: &mut Vec<Diagnostic>) -> Parsed {
        let mut parsed = Parsed::default();
        for pair in pairs {
            match pair.as_rule() {
                Rule::import => {
                    let mut parts = Parts::of(pair);
                    let (path, name) = (parts.required(), self.binder(parts.required()));
                    parsed.imports.push(Import {
                        path: path.as_str().trim_matches('"').to_owned(),
                        loc: self.loc(&path),
                        name,
                    });
                }
                Rule::constant => parsed.items.push((ItemKind::Const, self.function(pair))),
                Rule::def => parsed.items.push((ItemKind::Def, self.function(pair))),
                Rule::entry => parsed.items.push((self.entry(&pair), self.function(pair))),
                _ => {}
            }
        }
        errors.append(&mut self.errors.into_inner());
        parsed
    }

    pub fn report(&self, error: Diagnostic) {
        self.errors.borrow_mut().push(error);
    }

    pub fn loc(&self, pair: &Pair) -> Loc {
        self.file.loc(span(pair))
    }

    pub fn binder(&self, pair: Pair) -> Binder {
        Binder { text: pair.as_str().to_owned(), loc: self.loc(&pair), id: LocalId::default() }
    }

    fn entry(&self, pair: &Pair) -> ItemKind {
        let mut parts = Parts::of(pair.clone());
        let (name, parameters) = (parts.required(), parts.required());
        let end = span(&parts.optional(Rule::annotation).unwrap_or(parameters)).end;
        let signature = scan::one_line(&self.file.text[name.as_span().start()..end]);
        let above = (1..self.loc(pair).line).rev().filter_map(|number| self.file.line(number));
        let mut lines: Vec<&str> = above.map_while(|line| self.file.text[line].trim().strip_prefix('#')).collect();
        lines.reverse();
        let lines: Vec<&str> = lines.iter().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
        ItemKind::Entry { signature, comment: lines.join("\n") }
    }

    fn function(&self, pair: Pair) -> Function {
        let mut parts = Parts::of(pair);
        Function {
            name: self.binder(parts.required()),
            parameters: (parts.optional(Rule::parameters).into_iter().flat_map(Parts::of))
                .map(|pair| self.parameter(pair))
                .collect(),
            result: parts.optional(Rule::annotation).map(|pair| self.annotation(pair)),
            requires: parts.optional(Rule::requires).map(|pair| self.expr(Parts::of(pair).required())),
            body: self.expr(parts.required()),
        }
    }

    pub fn parameter(&self, pair: Pair) -> (Binder, Option<Annotation>) {
        let mut parts = Parts::of(pair);
        (self.binder(parts.required()), parts.next().map(|pair| self.annotation(pair)))
    }

    fn annotation(&self, pair: Pair) -> Annotation {
        let pair = Parts::of(pair).required();
        let loc = self.loc(&pair);
        let mut parts = Parts::of(pair.clone());
        let kind = match pair.as_rule() {
            Rule::tuple_type => AnnotationKind::Tuple(parts.map(|pair| self.annotation(pair)).collect()),
            Rule::array_type => {
                let dimensions = parts.each(Rule::dimension).map(|pair| self.dimension(pair)).collect();
                AnnotationKind::Array(dimensions, Box::new(self.annotation(parts.required())))
            }
            Rule::function_type => {
                let mut types: Vec<Annotation> = parts.map(|pair| self.annotation(pair)).collect();
                let result = types.remove(types.len() - 1);
                AnnotationKind::Function(types, Box::new(result))
            }
            _ => AnnotationKind::Scalar(self.scalar(pair.as_str(), loc)),
        };
        Annotation { kind, loc }
    }

    fn scalar(&self, name: &str, loc: Loc) -> Scalar {
        Scalar::from_word(name).unwrap_or_else(|| {
            let error = Diagnostic::error(Code::Syntax, format!("expected a type, found `{name}`")).label(loc, "");
            self.report(error.help(match name {
                "int" | "long" | "usize" | "isize" => "write `i64`",
                "float" | "double" | "real" => "write `f64`",
                _ => "the scalar types are `bool`, `u8`, `i32`, `u32`, `i64`, `u64`, `f32` and `f64`",
            }));
            Scalar::I64
        })
    }

    fn dimension(&self, pair: Pair) -> Option<Dimension> {
        let mut parts = Parts::of(pair);
        let first = self.expr(parts.required());
        let Some(dots) = parts.next() else {
            let is_any = matches!(&first.kind, ExprKind::Name(name, _) if name == "_");
            return (!is_any).then_some(Dimension { lo: None, hi: Size::Matches(first), inclusive: false });
        };
        let hi = Size::Matches(self.expr(parts.required()));
        Some(Dimension { lo: Some(Size::Matches(first)), hi, inclusive: dots.as_rule() == Rule::through })
    }

    pub fn pattern(&self, pair: Pair) -> Pattern {
        if pair.as_rule() == Rule::name {
            return Pattern::Name(self.binder(pair));
        }
        let loc = self.loc(&pair);
        Pattern::Tuple(Parts::of(pair).map(|pair| self.pattern(pair)).collect(), loc)
    }

    pub fn block(&self, pair: Pair) -> Expr {
        let loc = self.loc(&pair);
        let mut parts = Parts::of(pair);
        let mut statements = Vec::new();
        loop {
            let pair = parts.required();
            let mut inner = Parts::of(pair.clone());
            let statement = match pair.as_rule() {
                Rule::binding => {
                    let pattern = self.pattern(inner.required());
                    let annotation = inner.optional(Rule::annotation).map(|pair| self.annotation(pair));
                    Statement::Let(pattern, annotation, self.expr(inner.required()))
                }
                Rule::recursive => {
                    let array = || Some((self.binder(inner.next()?), self.expr(inner.required())));
                    Statement::LetRec(std::iter::from_fn(array).collect())
                }
                Rule::assertion => Statement::Assert(self.expr(inner.required())),
                Rule::def => {
                    let neighbours = std::iter::once(pair).chain(parts.each(Rule::def));
                    Statement::Defs(neighbours.map(|pair| self.function(pair)).collect(), Vec::new())
                }
                Rule::field => {
                    let neighbours = std::iter::once(pair).chain(parts.each(Rule::field));
                    Statement::Fields(neighbours.map(|pair| self.field(pair)).collect())
                }
                _ => return Expr { kind: ExprKind::Block(statements, Box::new(self.expr(pair))), loc },
            };
            statements.push(statement);
        }
    }

    fn field(&self, pair: Pair) -> Field {
        let mut parts = Parts::of(pair);
        let name = self.binder(parts.required());
        let point = Parts::of(parts.required()).map(|pair| self.binder(pair)).collect();
        let first = self.expr(parts.required());
        match parts.next() {
            Some(body) => Field { name, point, condition: Some(first), body: self.expr(body) },
            None => Field { name, point, condition: None, body: first },
        }
    }
}

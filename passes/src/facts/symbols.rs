//! Variables for what is not understood, and how equal expressions come to share them.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Miss, Op, OpKind, Region, Scalar, Type, Value};
use tessera_presburger::{Definition, Formula, Linear, Var};

use super::{Facts, Interval, Mode, Term};

/// Longer chains of definitions end in a symbol, so that each question stays small.
const MAX_HEIGHT: u32 = 16;

#[derive(Clone, Copy, Default)]
struct Rank {
    /// The variable changes with this many of the enclosing loops, counted from the outermost.
    depth: u32,
    /// The length of the longest chain of definitions under it.
    height: u32,
}

/// A piece of an expression, with no names in it.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Token {
    Kind(OpKind),
    Type(Type),
    Operand(Term),
    /// The value that was defined at this position inside the expression.
    Inner(usize),
    End,
}

#[derive(Clone, Default)]
pub(super) struct Symbols {
    ranks: FxHashMap<Var, Rank>,
    expressions: FxHashMap<Vec<Token>, Rc<[Term]>>,
    /// For an expression and a type, the value that it has if it wraps.
    overflows: FxHashMap<(Linear, Scalar), Var>,
    overflow_values: FxHashSet<Var>,
    /// For a variable that is an `i64` expression after wrapping, that expression.
    pub unwrapped: FxHashMap<Var, Linear>,
    binaries: FxHashMap<(BinaryOp, Scalar, Linear, Linear), Var>,
    /// The symbols that are a product of two `i64`s.
    pub products: FxHashMap<Var, (Linear, Linear)>,
}

impl Facts {
    pub(super) fn symbol(&mut self, range: Interval, depth: u32) -> Var {
        let var = self.solver.variable(range);
        self.symbols.ranks.insert(var, Rank { depth, height: 0 });
        var
    }

    pub(super) fn integer_symbol(&mut self, ty: Scalar, depth: u32) -> Var {
        self.symbol(if self.is_exact(ty) { Interval::default() } else { Interval::of_type(ty) }, depth)
    }

    fn is_exact(&self, ty: Scalar) -> bool {
        self.mode == Mode::Exact && ty == Scalar::I64
    }

    /// A new term for any value of the type.
    pub(super) fn unknown(&mut self, ty: &Type, depth: u32) -> Term {
        match ty {
            Type::Scalar(Scalar::Bool) => Term::Truth(Formula::ge(self.symbol(Interval::default(), depth), 1)),
            Type::Scalar(scalar) if scalar.is_integer() => Term::Integer(self.integer_symbol(*scalar, depth).into()),
            Type::Array(rank, _) => {
                let extents = (0..*rank).map(|_| self.unknown_extent(depth)).collect();
                Term::Array(self.symbol(Interval::default(), depth), extents)
            }
            _ => Term::Other(self.symbol(Interval::default(), depth)),
        }
    }

    /// Terms for the results of an operation, which are the same for equal operations.
    pub(super) fn unknown_results(&mut self, op: &Op) -> Vec<Term> {
        let key = self.is_reproducible(op).then(|| {
            let mut tokens = Vec::new();
            self.spell(op, &mut FxHashMap::default(), &mut tokens);
            tokens
        });
        if let Some(terms) = key.as_ref().and_then(|key| self.symbols.expressions.get(key)) {
            return terms.to_vec();
        }
        let depth = self.depth_of_op(op);
        let types = self.values.types_of(&op.results);
        let terms: Vec<Term> = types.iter().map(|ty| self.unknown(ty, depth)).collect();
        self.symbols.expressions.extend(key.map(|key| (key, terms.as_slice().into())));
        terms
    }

    pub(super) fn binary_symbol(&mut self, op: BinaryOp, ty: Scalar, left: &Linear, right: &Linear) -> Var {
        let key = (op, ty, left.clone(), right.clone());
        if let Some(var) = self.symbols.binaries.get(&key) {
            return *var;
        }
        let var = self.integer_symbol(ty, self.depth_of(left.vars().chain(right.vars())));
        self.symbols.binaries.insert(key, var);
        if ty == Scalar::I64 && op == BinaryOp::Mul {
            self.symbols.products.insert(var, (left.clone(), right.clone()));
        }
        var
    }

    /// Whether an equal operation is sure to give the same results. Two copies of a computation on floats may be
    /// rounded differently, and a call or a region may hold one.
    fn is_reproducible(&self, op: &Op) -> bool {
        match op.kind {
            OpKind::Runtime { pure: false, .. } | OpKind::Uninitialised | OpKind::Constants { .. } => false,
            _ if self.mode == Mode::Exact => true,
            OpKind::Read { .. } | OpKind::Slice { .. } | OpKind::Convert | OpKind::Compare { .. } => true,
            _ => false,
        }
    }

    fn spell(&mut self, op: &Op, inner: &mut FxHashMap<Value, usize>, tokens: &mut Vec<Token>) {
        tokens.push(Token::Kind(match op.kind {
            OpKind::Read { .. } => OpKind::Read { in_bounds: false, miss: Miss::Fails },
            _ => op.kind.clone(),
        }));
        self.spell_uses(&op.operands, inner, tokens);
        for Region { args, ops, yields } in &op.regions {
            self.spell_definitions(args, inner, tokens);
            ops.iter().for_each(|op| self.spell(op, inner, tokens));
            self.spell_uses(yields, inner, tokens);
        }
        self.spell_definitions(&op.results, inner, tokens);
    }

    fn spell_uses(&mut self, values: &[Value], inner: &FxHashMap<Value, usize>, tokens: &mut Vec<Token>) {
        for value in values {
            match inner.get(value) {
                Some(position) => tokens.push(Token::Inner(*position)),
                None => tokens.extend([Token::Type(self.values.ty(*value).clone()), Token::Operand(self.term(*value))]),
            }
        }
        tokens.push(Token::End);
    }

    fn spell_definitions(&self, values: &[Value], inner: &mut FxHashMap<Value, usize>, tokens: &mut Vec<Token>) {
        for value in values {
            inner.insert(*value, inner.len());
            tokens.push(Token::Type(self.values.ty(*value).clone()));
        }
        tokens.push(Token::End);
    }

    pub(super) fn depth_of_op(&mut self, op: &Op) -> u32 {
        if self.depth == 0 || matches!(op.kind, OpKind::Runtime { pure: false, .. }) {
            return self.depth;
        }
        let uses = op.operands.iter().copied().chain(op.regions.iter().flat_map(Region::captures));
        let depths = uses.map(|value| match self.term(value) {
            Term::Integer(linear) => self.depth_of(linear.vars()),
            Term::Truth(truth) => self.depth_of(truth.vars()),
            Term::Array(var, _) | Term::Other(var) => self.depth_of([var]),
        });
        depths.max().unwrap_or(0)
    }

    /// The number of loops around this place.
    pub fn depth(&self) -> u32 {
        self.depth
    }

    /// The variables keep their values in all but this many of the outermost loops.
    pub fn depth_of(&self, vars: impl IntoIterator<Item = Var>) -> u32 {
        self.rank(vars).depth
    }

    fn rank(&self, vars: impl IntoIterator<Item = Var>) -> Rank {
        vars.into_iter().fold(Rank::default(), |most, var| {
            let rank = self.symbols.ranks.get(&var).copied().unwrap_or_else(|| self.rank_by_definition(var));
            Rank { depth: most.depth.max(rank.depth), height: most.height.max(rank.height) }
        })
    }

    fn rank_by_definition(&self, var: Var) -> Rank {
        let Some(definition) = self.context().definition(var) else { return Rank::default() };
        let rank = self.rank(operands(definition));
        Rank { height: rank.height + 1, ..rank }
    }

    pub(super) fn define(&mut self, definition: Definition) -> Linear {
        let rank = self.rank(operands(&definition));
        if rank.height >= MAX_HEIGHT {
            return self.symbol(Interval::default(), rank.depth).into();
        }
        let defined = self.solver.define(definition);
        for var in defined.vars() {
            let rank = self.rank([var]);
            self.symbols.ranks.insert(var, rank);
        }
        defined
    }

    /// Whether the expression is shown to be a value of the type.
    pub fn fits(&self, linear: &Linear, ty: Scalar) -> bool {
        self.is_exact(ty) || self.solver.is_within(linear, Interval::of_type(ty))
    }

    /// Whether the variable stands for an `i64` expression that may have wrapped.
    pub fn may_wrap(&self, var: Var) -> bool {
        self.symbols.unwrapped.contains_key(&var)
    }

    /// Whether the variable is what some expression comes to if it wraps.
    pub fn is_overflow(&self, var: Var) -> bool {
        self.symbols.overflow_values.contains(&var)
    }

    /// The factors of a symbol that is a product.
    pub fn factors(&self, var: Var) -> Option<&(Linear, Linear)> {
        self.symbols.products.get(&var)
    }

    /// The value of the type that is congruent to `linear`.
    pub(super) fn wrap(&mut self, linear: Linear, ty: Scalar) -> Linear {
        if self.fits(&linear, ty) {
            return linear;
        }
        let key = (linear.clone(), ty);
        let overflow = self.symbols.overflows.get(&key).copied();
        let overflow = overflow.unwrap_or_else(|| self.integer_symbol(ty, self.depth_of(linear.vars())));
        self.symbols.overflows.insert(key, overflow);
        self.symbols.overflow_values.extend((ty == Scalar::I64).then_some(overflow));
        let range = Interval::of_type(ty);
        let wrapped =
            self.define(Definition::IfThenElse(super::within(&linear, range), linear.clone(), overflow.into()));
        if let Some(var) = wrapped.as_var() {
            self.solver.narrow(var, range);
            self.symbols.unwrapped.extend((ty == Scalar::I64).then_some((var, linear)));
        }
        wrapped
    }

    /// The values of the `i64`s in the formula that have wrapped only a few times.
    pub(super) fn overflows_of(&self, formula: &Formula) -> Formula {
        const MOST_TURNS: i128 = 3;
        let (involved, range) = (self.context().support(formula.vars()), Interval::of_type(Scalar::I64));
        let mut overflows: Vec<_> = self.symbols.overflows.iter().filter(|((_, ty), _)| *ty == Scalar::I64).collect();
        overflows.retain(|(_, overflow)| involved.contains(overflow));
        overflows.sort_by_key(|(_, overflow)| **overflow);
        let mut values = Vec::new();
        for ((exact, _), overflow) in overflows {
            for wrapped in (-MOST_TURNS..=MOST_TURNS).filter(|turns| *turns != 0).map(|turns| exact + (turns << 64)) {
                let is_other_turn = !super::within(&wrapped, range);
                if !self.is_evident(&is_other_turn) {
                    values.push(is_other_turn | Formula::eq(*overflow, wrapped));
                }
            }
        }
        Formula::and(values)
    }
}

fn operands(definition: &Definition) -> Vec<Var> {
    match definition {
        Definition::FloorDiv(dividend, _) => dividend.vars().collect(),
        Definition::Min(a, b) | Definition::Max(a, b) => a.vars().chain(b.vars()).collect(),
        Definition::IfThenElse(condition, a, b) => a.vars().chain(b.vars()).chain(condition.vars()).collect(),
    }
}

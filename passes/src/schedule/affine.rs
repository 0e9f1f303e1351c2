//! The integers of a nest as linear expressions over its indices and parameters.
//!
//! Arithmetic is taken as exact. That holds while every parameter is within [`LARGEST_PARAMETER`], which is tested
//! before a scheduled nest runs, because coefficients and depths are limited too.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Comparison, Literal, OpKind, Region, Type, UnaryOp, Value, Values};
use tessera_presburger::{Answer, Context, Formula, Linear, Var};

pub const LARGEST_PARAMETER: i128 = 1 << 32;
pub const DEEPEST_NEST: usize = 6;
/// Of all the coefficients of one expression together.
const LARGEST_WEIGHT: i128 = 16;
/// How many definitions are followed from one value.
const LONGEST_CHAIN: usize = 10;

/// The operation that makes each `i64` and each `bool` of a function, where that is arithmetic.
pub struct Definitions(FxHashMap<Value, (OpKind, Vec<Value>)>);

impl Definitions {
    pub fn of(body: &Region, values: &Values) -> Self {
        let mut definitions = Self(FxHashMap::default());
        definitions.learn(body, values);
        definitions
    }

    pub fn learn(&mut self, body: &Region, values: &Values) {
        body.walk(&mut |op| {
            let is_arithmetic = matches!(
                op.kind,
                OpKind::Const { .. }
                    | OpKind::Unary { .. }
                    | OpKind::Binary { .. }
                    | OpKind::Compare { .. }
                    | OpKind::Select
            );
            let is_followed = |value: &Value| [Type::I64, Type::BOOL].contains(values.ty(*value));
            let compares_flags = matches!(op.kind, OpKind::Compare { .. }) && *values.ty(op.operands[0]) != Type::I64;
            if is_arithmetic && !compares_flags && op.operands.iter().chain(&op.results).all(is_followed) {
                self.0.insert(op.result(), (op.kind.clone(), op.operands.clone()));
            }
        });
    }
}

/// A variable for each value that needs one.
#[derive(Clone, Default)]
pub struct Symbols {
    pub omega: Context,
    vars: FxHashMap<Value, Var>,
    values: FxHashMap<Var, Value>,
}

/// The variable that stands for the same value in a second instance.
pub fn primed(var: Var) -> Var {
    Var(var.0 + 1)
}

/// The expression, with these values of some variables.
pub fn at(point: &[(Var, Linear)], linear: &Linear) -> Linear {
    linear.substitute(&mut |var| point.iter().find(|(index, _)| *index == var).map(|(_, value)| value.clone()))
}

impl Symbols {
    /// A variable with no value, which can be [`primed`].
    pub fn fresh(&mut self) -> Var {
        [self.omega.fresh(), self.omega.fresh()][0]
    }

    pub fn var(&mut self, value: Value) -> Var {
        if let Some(var) = self.vars.get(&value) {
            return *var;
        }
        let var = self.fresh();
        self.vars.insert(value, var);
        self.values.insert(var, value);
        var
    }

    pub fn value(&self, var: Var) -> Value {
        self.values[&var]
    }
}

pub struct Reader<'a> {
    pub symbols: Symbols,
    definitions: &'a Definitions,
    /// All that the nest defines.
    inner: FxHashSet<Value>,
    /// The indices of the loops that have been understood.
    pub indices: FxHashSet<Value>,
}

impl<'a> Reader<'a> {
    pub fn new(definitions: &'a Definitions, inner: FxHashSet<Value>) -> Self {
        Self { symbols: Symbols::default(), definitions, inner, indices: FxHashSet::default() }
    }

    pub fn is_inner(&self, value: Value) -> bool {
        self.inner.contains(&value)
    }

    pub fn linear(&mut self, value: Value) -> Option<Linear> {
        self.follow(value, LONGEST_CHAIN)
    }

    fn follow(&mut self, value: Value, fuel: usize) -> Option<Linear> {
        let is_tame = |linear: &Linear| {
            linear.terms().iter().map(|(_, factor)| factor.abs()).sum::<i128>() <= LARGEST_WEIGHT
                && linear.constant_term().abs() <= LARGEST_PARAMETER
        };
        let is_variable = self.indices.contains(&value) || !self.is_inner(value);
        self.expand(value, fuel).filter(is_tame).or_else(|| is_variable.then(|| self.symbols.var(value).into()))
    }

    fn expand(&mut self, value: Value, fuel: usize) -> Option<Linear> {
        let ((kind, operands), fuel) = (self.definitions.0.get(&value)?, fuel.checked_sub(1)?);
        let mut operand = |index: usize| self.follow(operands[index], fuel);
        match kind {
            OpKind::Const { value: Literal::Integer(number) } => Some(Linear::constant(*number)),
            OpKind::Unary { op: UnaryOp::Neg } => Some(-operand(0)?),
            OpKind::Binary { op: BinaryOp::Add } => Some(operand(0)? + operand(1)?),
            OpKind::Binary { op: BinaryOp::Sub } => Some(operand(0)? - operand(1)?),
            OpKind::Binary { op: BinaryOp::Mul } => {
                let (left, right) = (operand(0)?, operand(1)?);
                left.as_constant().map(|factor| &right * factor).or(right.as_constant().map(|factor| left * factor))
            }
            OpKind::Binary { op: BinaryOp::Shl } => {
                Some(operand(0)? * (1 << operand(1)?.as_constant().filter(|count| (0..4).contains(count))?))
            }
            _ => None,
        }
    }

    /// The expressions of which the value is the `min` or the `max`.
    pub fn extremes(&mut self, value: Value, extreme: BinaryOp) -> Option<Vec<Linear>> {
        self.follow_extremes(value, extreme, 3)
    }

    fn follow_extremes(&mut self, value: Value, extreme: BinaryOp, fuel: usize) -> Option<Vec<Linear>> {
        match self.definitions.0.get(&value) {
            Some((OpKind::Binary { op }, operands)) if *op == extreme && fuel > 0 => {
                let [left, right] = [0, 1].map(|side| self.follow_extremes(operands[side], extreme, fuel - 1));
                Some([left?, right?].concat())
            }
            _ => self.linear(value).map(|linear| vec![linear]),
        }
    }

    /// The number of steps of a loop that counts down, which `bufferise` guards against being empty and against
    /// wrapping. Where the expression is not positive, the value is 0.
    pub fn step_count(&mut self, value: Value) -> Option<Linear> {
        let choice = |value: Value| match self.definitions.0.get(&value) {
            Some((OpKind::Select, operands)) => Some([operands[0], operands[1], operands[2]]),
            _ => None,
        };
        let [is_filled, guarded, none] = choice(value)?;
        let [has_wrapped, _, count] = choice(guarded)?;
        let (is_filled, has_wrapped) = (self.condition(is_filled)?, self.condition(has_wrapped)?);
        let (count, none) = (self.linear(count)?, self.linear(none)?);
        let is_positive = Formula::gt(&count, 0);
        let differs = is_positive.clone() & (!&is_filled | has_wrapped) | !is_positive & is_filled;
        (none == Linear::zero() && self.symbols.omega.satisfiable(&differs) == Answer::No).then_some(count)
    }

    /// For the `min` or the `max` of linear expressions: a variable, and what makes it equal the value.
    pub fn clamped(&mut self, value: Value) -> Option<(Var, Formula)> {
        let (OpKind::Binary { op: op @ (BinaryOp::Min | BinaryOp::Max) }, _) = self.definitions.0.get(&value)? else {
            return None;
        };
        let (choices, var) = (self.extremes(value, *op)?, self.symbols.var(value));
        let within = |choice| if *op == BinaryOp::Min { Formula::le(var, choice) } else { Formula::ge(var, choice) };
        let is_one = Formula::or(choices.iter().map(|choice| Formula::eq(var, choice)));
        Some((var, Formula::and(choices.iter().map(within)) & is_one))
    }

    pub fn condition(&mut self, value: Value) -> Option<Formula> {
        self.follow_condition(value, LONGEST_CHAIN / 2)
    }

    fn follow_condition(&mut self, value: Value, fuel: usize) -> Option<Formula> {
        let ((kind, operands), fuel) = (self.definitions.0.get(&value)?, fuel.checked_sub(1)?);
        let mut operand = |index: usize| self.follow_condition(operands[index], fuel);
        match kind {
            OpKind::Const { value: Literal::Bool(flag) } => Some((*flag).into()),
            OpKind::Unary { op: UnaryOp::Not } => Some(!operand(0)?),
            OpKind::Binary { op: BinaryOp::And } => Some(operand(0)? & operand(1)?),
            OpKind::Binary { op: BinaryOp::Or } => Some(operand(0)? | operand(1)?),
            OpKind::Compare { op } => {
                let (left, right) = (self.linear(operands[0])?, self.linear(operands[1])?);
                Some(match op {
                    Comparison::Eq => Formula::eq(left, right),
                    Comparison::Ne => Formula::ne(left, right),
                    Comparison::Lt => Formula::lt(left, right),
                    Comparison::Le => Formula::le(left, right),
                    Comparison::Gt => Formula::gt(left, right),
                    Comparison::Ge => Formula::ge(left, right),
                })
            }
            _ => None,
        }
    }
}

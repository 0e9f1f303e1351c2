//! Rules for single operations.

use tessera_dialects::{BinaryOp, Build, Comparison, Cut, Literal, Miss, Op, OpKind, Scalar, UnaryOp, Value, scalar};

use super::Simplifier;

impl Simplifier {
    /// What can stand for the operation's results. It may also just put the operation in a better form.
    pub(super) fn identity(&mut self, op: &mut Op) -> Option<Vec<Value>> {
        if let Some(folded) = self.fold(op) {
            return Some(vec![folded]);
        }
        let value = match (&op.kind, &op.operands[..]) {
            (OpKind::Check { .. }, [condition, ..]) => return self.truth(*condition)?.then(Vec::new),
            (OpKind::Read { .. }, _) => return self.simplify_read(op),
            (OpKind::Binary { op: operator }, &[x, y]) => {
                let commutes = matches!(
                    operator,
                    BinaryOp::Add
                        | BinaryOp::Mul
                        | BinaryOp::And
                        | BinaryOp::Or
                        | BinaryOp::Xor
                        | BinaryOp::Min
                        | BinaryOp::Max
                );
                let operator = *operator;
                if commutes && self.literals.get(x).is_some() {
                    op.operands = vec![y, x];
                }
                self.simplify_binary(operator, op.operands[0], op.operands[1])?
            }
            (OpKind::Unary { op: UnaryOp::Not }, &[x]) => self.negation(x)?,
            (OpKind::Compare { op }, &[x, y]) if x == y && self.is_exact(x) => {
                self.boolean(matches!(op, Comparison::Eq | Comparison::Le | Comparison::Ge))
            }
            (OpKind::Convert, &[x]) if self.type_of(x) == self.type_of(op.result()) => x,
            (OpKind::Select, &[condition, x, y]) => self.simplify_select(condition, x, y)?,
            (OpKind::Lower { dim }, &[array]) => self.bound(array, *dim, false)?,
            (OpKind::Upper { dim }, &[array]) => self.bound(array, *dim, true)?,
            _ => return None,
        };
        Some(vec![value])
    }

    pub(super) fn truth(&self, value: Value) -> Option<bool> {
        if let Some(Literal::Bool(truth)) = self.literals.get(value) { Some(truth) } else { None }
    }

    /// Whether the value is an integer or a `bool`, for which the laws of algebra hold.
    fn is_exact(&self, value: Value) -> bool {
        self.builder.values.ty(value).scalar().is_some_and(|ty| !ty.is_float())
    }

    fn defined_as(&self, value: Value) -> Option<(OpKind, Vec<Value>)> {
        self.definitions.get(&value).map(|op| (op.kind.clone(), self.resolve_all(&op.operands)))
    }

    fn fold(&mut self, op: &Op) -> Option<Value> {
        let values = &self.builder.values;
        let (from, to) = (values.ty(*op.operands.first()?).scalar()?, values.ty(*op.results.first()?).scalar()?);
        let literal = |index: usize| self.literals.get(op.operands[index]);
        let folded = match op.kind {
            OpKind::Unary { op } => scalar::unary(op, from, literal(0)?)?,
            OpKind::Binary { op } => scalar::binary(op, from, literal(0)?, literal(1)?)?,
            OpKind::Compare { op } => Literal::Bool(scalar::compare(op, literal(0)?, literal(1)?)),
            OpKind::Convert => literal(0)?,
            _ => return None,
        };
        Some(self.constant(folded, to))
    }

    fn simplify_binary(&mut self, operator: BinaryOp, x: Value, y: Value) -> Option<Value> {
        use BinaryOp::{Add, And, FloorDiv, Max, Min, Mul, Or, Quotient, Shl, Shr, Sub, Xor};
        let ty = self.type_of(x).scalar().filter(|ty| !ty.is_float())?;
        match (operator, self.literals.get(y)) {
            (Add | Sub | Or | Xor | Shl | Shr, Some(Literal::Integer(0))) => Some(x),
            (Mul | FloorDiv | Quotient, Some(Literal::Integer(1))) => Some(x),
            (Mul | And, Some(Literal::Integer(0))) => Some(y),
            (And, Some(Literal::Bool(truth))) => Some(if truth { x } else { y }),
            (Or, Some(Literal::Bool(truth))) => Some(if truth { y } else { x }),
            (And | Or | Min | Max, _) if x == y => Some(x),
            (Sub, _) if x == y => Some(self.constant(Literal::Integer(0), ty)),
            (Add | Sub, Some(Literal::Integer(outer))) => {
                let (OpKind::Binary { op: inner_op @ (Add | Sub) }, inner) = self.defined_as(x)? else { return None };
                let signed = |op, n: i128| if op == Add { n } else { -n };
                let total = signed(inner_op, self.literals.integer(inner[1])?) + signed(operator, outer);
                let total = self.constant(Literal::Integer(total), ty);
                Some(self.binary(Add, inner[0], total))
            }
            (Sub, _) => match self.defined_as(x)? {
                (OpKind::Binary { op: Add }, terms) if terms[0] == y => Some(terms[1]),
                (OpKind::Binary { op: Add }, terms) if terms[1] == y => Some(terms[0]),
                _ => None,
            },
            (Max, _) => match self.defined_as(x)? {
                (OpKind::Binary { op: Max }, terms) if terms.contains(&y) => Some(x),
                (OpKind::Upper { dim }, array) => {
                    let lower = self.lower(array[0], dim);
                    (lower == y).then_some(x)
                }
                _ => None,
            },
            _ => None,
        }
    }

    fn negation(&mut self, x: Value) -> Option<Value> {
        match self.defined_as(x)? {
            (OpKind::Unary { op: UnaryOp::Not }, inner) => Some(inner[0]),
            (OpKind::Compare { op }, sides) if self.is_exact(sides[0]) => {
                let opposite = match op {
                    Comparison::Eq => Comparison::Ne,
                    Comparison::Ne => Comparison::Eq,
                    Comparison::Lt => Comparison::Ge,
                    Comparison::Le => Comparison::Gt,
                    Comparison::Gt => Comparison::Le,
                    Comparison::Ge => Comparison::Lt,
                };
                Some(self.compare(opposite, sides[0], sides[1]))
            }
            _ => None,
        }
    }

    fn simplify_select(&mut self, condition: Value, x: Value, y: Value) -> Option<Value> {
        if let Some(truth) = self.truth(condition) {
            return Some(if truth { x } else { y });
        }
        let (operator, negated, other) = match (self.truth(x), self.truth(y)) {
            _ if x == y => return Some(x),
            (_, Some(false)) => (BinaryOp::And, false, x),
            (Some(true), _) => (BinaryOp::Or, false, y),
            (Some(false), _) => (BinaryOp::And, true, y),
            (_, Some(true)) => (BinaryOp::Or, true, x),
            (None, None) => return None,
        };
        let condition = if negated { self.unary(UnaryOp::Not, condition) } else { condition };
        Some(self.binary(operator, condition, other))
    }

    /// Takes in that a condition holds from here to the end of the region.
    pub(super) fn learn(&mut self, condition: Value) {
        match self.defined_as(condition) {
            Some((OpKind::Binary { op: BinaryOp::And }, both)) => both.into_iter().for_each(|part| self.learn(part)),
            Some((OpKind::Compare { op: Comparison::Eq }, sides)) if self.is_exact(sides[0]) => {
                let is_bound =
                    |value| matches!(self.defined_as(value), Some((OpKind::Lower { .. } | OpKind::Upper { .. }, _)));
                let (x, y) = (sides[0], sides[1]);
                if self.literals.get(x).is_some() {
                    self.set_equal(y, x);
                } else if self.literals.get(y).is_some() || is_bound(x) && is_bound(y) {
                    self.set_equal(x, y);
                }
            }
            _ => {}
        }
        if self.literals.get(condition).is_none() {
            let truth = self.boolean(true);
            self.set_equal(condition, truth);
        }
    }

    /// The bounds that are plain to see. `infer-bounds` finds the rest.
    fn bound(&mut self, array: Value, dim: usize, upper: bool) -> Option<Value> {
        let (kind, operands) = self.defined_as(array)?;
        Some(match kind {
            OpKind::Build { .. } | OpKind::Uninitialised | OpKind::Alloc { .. } if upper => {
                self.binary(BinaryOp::Max, operands[2 * dim + 1], operands[2 * dim])
            }
            OpKind::Build { .. } | OpKind::Uninitialised | OpKind::Alloc { .. } => operands[2 * dim],
            OpKind::Update { .. } | OpKind::Copy { .. } | OpKind::Own if upper => self.upper(operands[0], dim),
            OpKind::Update { .. } | OpKind::Copy { .. } | OpKind::Own => self.lower(operands[0], dim),
            OpKind::Literal { sizes } | OpKind::Constants { sizes, .. } | OpKind::Scratch { sizes } => {
                self.index(if upper { sizes[dim] as i64 } else { 0 })
            }
            OpKind::Slice { .. } if !upper => self.index(0),
            _ => return None,
        })
    }

    /// Reads through a view, or out of a literal.
    fn simplify_read(&mut self, op: &Op) -> Option<Vec<Value>> {
        let OpKind::Read { in_bounds, miss: Miss::Fails } = op.kind else { return None };
        let subscripts = &op.operands[1..];
        let source = self.definitions.get(&op.operands[0])?;
        if let OpKind::Literal { sizes } | OpKind::Constants { sizes, .. } = &source.kind {
            let place = sizes.iter().zip(subscripts).try_fold(0, |place, (size, index)| {
                let index = usize::try_from(self.literals.integer(*index)?).ok().filter(|index| index < size)?;
                Some(place * size + index)
            })?;
            let leaves = op.results.len();
            if let OpKind::Constants { elements, .. } = &source.kind {
                let ty: Scalar = self.builder.values.ty(op.result()).scalar()?;
                return Some(vec![self.constant(elements[place], ty)]);
            }
            return Some(self.resolve_all(&source.operands[place * leaves..][..leaves]));
        }
        let (kind, operands) = self.defined_as(op.operands[0])?;
        let outer: Vec<Value> = match kind {
            OpKind::Transpose if in_bounds => subscripts.iter().rev().copied().collect(),
            OpKind::Slice { cuts, miss: Miss::Fails, .. } if in_bounds => {
                let (mut starts, mut subscripts) = (operands[1..].iter().copied(), subscripts.iter().copied());
                let mut outer = Vec::new();
                for cut in cuts {
                    let start = starts.next()?;
                    outer.push(match cut {
                        Cut::Index => start,
                        Cut::Range => {
                            starts.next();
                            self.binary(BinaryOp::Add, subscripts.next()?, start)
                        }
                    });
                }
                outer
            }
            _ => return None,
        };
        Some(self.read(operands[0], &outer, true))
    }
}

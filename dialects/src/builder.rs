//! Making IR.

use crate::{
    BinaryOp, Code, Comparison, Literal, Loc, Miss, Op, OpKind, Region, Scalar, Substitution, Type, UnaryOp, Value,
    Values,
};

/// Appends operations to the innermost open region. It holds a function's values while that is built or rewritten.
#[derive(Debug, Default)]
pub struct Builder {
    pub values: Values,
    /// Given to each new operation.
    pub loc: Loc,
    ops: Vec<Op>,
    enclosing: Vec<Vec<Op>>,
}

impl Builder {
    pub fn new(values: Values, loc: Loc) -> Self {
        Self { values, loc, ops: Vec::new(), enclosing: Vec::new() }
    }

    /// Starts a region, which [`Self::close`] ends.
    pub fn open(&mut self) {
        self.enclosing.push(std::mem::take(&mut self.ops));
    }

    pub fn close(&mut self, args: Vec<Value>, yields: Vec<Value>) -> Region {
        Region { args, ops: std::mem::replace(&mut self.ops, self.enclosing.pop().unwrap_or_default()), yields }
    }

    /// Takes what has been appended to the innermost region.
    pub fn take_ops(&mut self) -> Vec<Op> {
        std::mem::take(&mut self.ops)
    }

    pub fn push(&mut self, op: Op) {
        self.ops.push(op);
    }

    /// Appends a [twin](Op::twin) of each operation.
    pub fn replay(&mut self, ops: &[Op], renamed: &mut Substitution) {
        self.ops.extend(ops.iter().map(|op| op.twin(renamed, &mut self.values)));
    }
}

impl Build for Builder {
    fn builder(&mut self) -> &mut Builder {
        self
    }
}

/// Shorthands for whatever holds a [`Builder`]. Closures get `self` back, so a pass can recurse inside a region.
pub trait Build: Sized {
    fn builder(&mut self) -> &mut Builder;

    fn type_of(&mut self, value: Value) -> Type {
        self.builder().values.ty(value).clone()
    }

    fn op(&mut self, kind: OpKind, operands: &[Value], results: &[Type], regions: Vec<Region>) -> Vec<Value> {
        let builder = self.builder();
        let results: Vec<Value> = results.iter().map(|ty| builder.values.add(ty.clone())).collect();
        builder.push(Op { kind, operands: operands.to_vec(), results: results.clone(), regions, loc: builder.loc });
        results
    }

    /// An operation with one result and no region.
    fn value(&mut self, kind: OpKind, operands: &[Value], ty: Type) -> Value {
        self.op(kind, operands, &[ty], Vec::new())[0]
    }

    /// An operation with no result and no region.
    fn effect(&mut self, kind: OpKind, operands: &[Value]) {
        self.op(kind, operands, &[], Vec::new());
    }

    /// Builds a region that takes arguments of these types and yields what `body` returns.
    fn region(&mut self, args: &[Type], body: impl FnOnce(&mut Self, &[Value]) -> Vec<Value>) -> Region {
        let builder = self.builder();
        let loc = builder.loc;
        let args: Vec<Value> = args.iter().map(|ty| builder.values.add(ty.clone())).collect();
        builder.open();
        let yields = body(self, &args);
        self.builder().loc = loc;
        self.builder().close(args, yields)
    }

    fn constant(&mut self, value: Literal, ty: Scalar) -> Value {
        self.value(OpKind::Const { value: crate::scalar::convert(value, ty) }, &[], Type::Scalar(ty))
    }

    fn index(&mut self, value: i64) -> Value {
        self.constant(Literal::Integer(value.into()), Scalar::I64)
    }

    fn boolean(&mut self, value: bool) -> Value {
        self.constant(Literal::Bool(value), Scalar::Bool)
    }

    fn unary(&mut self, op: UnaryOp, operand: Value) -> Value {
        let ty = if op == UnaryOp::IsNan { Type::BOOL } else { self.type_of(operand) };
        self.value(OpKind::Unary { op }, &[operand], ty)
    }

    fn binary(&mut self, op: BinaryOp, left: Value, right: Value) -> Value {
        let ty = self.type_of(left);
        self.value(OpKind::Binary { op }, &[left, right], ty)
    }

    /// `left op right` for an `i64` and a constant.
    fn binary_with(&mut self, op: BinaryOp, left: Value, right: i64) -> Value {
        let right = self.index(right);
        self.binary(op, left, right)
    }

    fn compare(&mut self, op: Comparison, left: Value, right: Value) -> Value {
        self.value(OpKind::Compare { op }, &[left, right], Type::BOOL)
    }

    /// `left op right` for an `i64` and a constant.
    fn compare_with(&mut self, op: Comparison, left: Value, right: i64) -> Value {
        let right = self.index(right);
        self.compare(op, left, right)
    }

    /// The `and` of the conditions, with no short circuit.
    fn all(&mut self, conditions: &[Value]) -> Value {
        let conjunction = conditions.iter().copied().reduce(|all, next| self.binary(BinaryOp::And, all, next));
        conjunction.unwrap_or_else(|| self.boolean(true))
    }

    fn select(&mut self, condition: Value, yes: Value, no: Value) -> Value {
        let ty = self.type_of(yes);
        self.value(OpKind::Select, &[condition, yes, no], ty)
    }

    fn check(&mut self, condition: Value, code: Code, message: &str, details: &[Value]) {
        self.effect(OpKind::Check { code, message: message.to_owned() }, &[&[condition], details].concat());
    }

    fn lower(&mut self, array: Value, dim: usize) -> Value {
        self.value(OpKind::Lower { dim }, &[array], Type::I64)
    }

    fn upper(&mut self, array: Value, dim: usize) -> Value {
        self.value(OpKind::Upper { dim }, &[array], Type::I64)
    }

    fn size(&mut self, array: Value, dim: usize) -> Value {
        let (lower, upper) = (self.lower(array, dim), self.upper(array, dim));
        self.binary(BinaryOp::Sub, upper, lower)
    }

    /// `lo, hi` for each dimension in turn.
    fn bounds(&mut self, array: Value) -> Vec<Value> {
        (0..self.type_of(array).rank()).flat_map(|dim| [self.lower(array, dim), self.upper(array, dim)]).collect()
    }

    /// The leaves of an element, below `fun`.
    fn read(&mut self, array: Value, subscripts: &[Value], in_bounds: bool) -> Vec<Value> {
        let leaves = self.type_of(array).element_leaves();
        self.op(OpKind::Read { in_bounds, miss: Miss::Fails }, &[&[array], subscripts].concat(), &leaves, Vec::new())
    }

    fn load(&mut self, array: Value, subscripts: &[Value]) -> Vec<Value> {
        let leaves = self.type_of(array).element_leaves();
        self.op(OpKind::Load { unit: false }, &[&[array], subscripts].concat(), &leaves, Vec::new())
    }

    fn store(&mut self, array: Value, subscripts: &[Value], element: &[Value]) {
        self.effect(OpKind::Store { unit: false }, &[&[array], subscripts, element].concat());
    }

    /// A shallow copy that `--stats` counts.
    fn implicit_copy(&mut self, array: Value) -> Value {
        let (operands, ty) = ([array, self.boolean(false), self.boolean(true)], self.type_of(array));
        self.value(OpKind::Runtime { name: "copy".to_owned(), pure: true }, &operands, ty)
    }

    /// A scalar, an array or a handle that is never looked at.
    fn placeholder(&mut self, ty: &Type) -> Value {
        match ty {
            Type::Scalar(scalar) => self.constant(Literal::Integer(0), *scalar),
            Type::Array(..) => self.value(OpKind::Null, &[], ty.clone()),
            _ => self.value(OpKind::Const { value: Literal::Integer(0) }, &[], ty.clone()),
        }
    }

    fn call(&mut self, callee: &crate::Symbol, arguments: &[Value], results: &[Type]) -> Vec<Value> {
        self.op(OpKind::Call { callee: callee.clone(), types: Vec::new(), tail: false }, arguments, results, Vec::new())
    }

    fn emit(&mut self, subscripts: &[Value], element: &[Value], in_bounds: bool) {
        self.effect(OpKind::Emit { subscripts: subscripts.len(), in_bounds }, &[subscripts, element].concat());
    }

    fn if_else(
        &mut self,
        condition: Value,
        yes: impl FnOnce(&mut Self) -> Vec<Value>,
        no: impl FnOnce(&mut Self) -> Vec<Value>,
    ) -> Vec<Value> {
        let regions = vec![self.region(&[], |this, _| yes(this)), self.region(&[], |this, _| no(this))];
        let types = self.builder().values.types_of(&regions[0].yields);
        self.op(OpKind::If, &[condition], &types, regions)
    }

    fn when(&mut self, condition: Value, body: impl FnOnce(&mut Self)) {
        let yes = |this: &mut Self| {
            body(this);
            Vec::new()
        };
        self.if_else(condition, yes, |_| Vec::new());
    }

    /// A loop of this kind over `lo..hi` in steps of 1. `body` takes the index and the carried values.
    fn for_loop(
        &mut self,
        kind: OpKind,
        (lo, hi): (Value, Value),
        initial: &[Value],
        body: impl FnOnce(&mut Self, Value, &[Value]) -> Vec<Value>,
    ) -> Vec<Value> {
        let step = self.index(1);
        let types = self.builder().values.types_of(initial);
        let region = self.region(&[&[Type::I64], &types[..]].concat(), |this, args| body(this, args[0], &args[1..]));
        self.op(kind, &[&[lo, hi, step], initial].concat(), &types, vec![region])
    }

    /// Runs `body` at each point of a box, in row-major order.
    fn for_each_point(&mut self, bounds: &[Value], body: &mut dyn FnMut(&mut Self, &[Value])) {
        self.for_each_point_of(OpKind::ORDERED_FOR, bounds, body);
    }

    /// The same with loops of a given kind.
    fn for_each_point_of(&mut self, kind: OpKind, bounds: &[Value], body: &mut dyn FnMut(&mut Self, &[Value])) {
        let [lo, hi, inner @ ..] = bounds else { return body(self, &[]) };
        self.for_loop(kind.clone(), (*lo, *hi), &[], |this, index, _| {
            this.for_each_point_of(kind, inner, &mut |this, rest| body(this, &[&[index], rest].concat()));
            Vec::new()
        });
    }

    /// The array of this type over a box, whose element at each point `element` gives.
    fn comprehension(
        &mut self,
        ty: Type,
        bounds: &[Value],
        element: impl FnMut(&mut Self, &[Value]) -> Vec<Value>,
    ) -> Value {
        self.comprehension_of(OpKind::ORDERED_FOR, ty, bounds, element)
    }

    /// The same with loops of a given kind.
    fn comprehension_of(
        &mut self,
        kind: OpKind,
        ty: Type,
        bounds: &[Value],
        mut element: impl FnMut(&mut Self, &[Value]) -> Vec<Value>,
    ) -> Value {
        let nest = self.region(&[], |this, _| {
            this.for_each_point_of(kind, bounds, &mut |this, point| {
                let leaves = element(this, point);
                this.emit(point, &leaves, true);
            });
            Vec::new()
        });
        self.op(OpKind::Build { unique: true, complete: true }, bounds, &[ty], vec![nest])[0]
    }
}

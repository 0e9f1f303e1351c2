//! Arithmetic by element, and the built-ins that are one nest over an array.

use tessera_dialects::{BinaryOp, Build, Builtin, Code, Comparison, OpKind, Reduction, Type, UnaryOp, Value};

use super::Lowering;
use crate::checks;

impl Lowering {
    /// `kind` on scalars, through any arrays among the operands.
    pub(super) fn by_element(&mut self, kind: &OpKind, operands: &[Value]) -> Value {
        let arrays: Vec<Value> = operands.iter().copied().filter(|operand| self.type_of(*operand).is_array()).collect();
        let Some(&first) = arrays.first() else {
            let ty = self.type_of(operands[0]);
            return self.value(kind.clone(), operands, ty);
        };
        let bounds = self.bounds(first);
        for other in arrays.iter().filter(|other| **other != first) {
            for (dim, range) in bounds.chunks(2).enumerate() {
                checks::has_bounds(self, *other, dim, (range[0], range[1]), "the right operand");
            }
        }
        let ty = self.type_of(first);
        self.comprehension(ty, &bounds, |this, point| {
            let element =
                |operand: &Value| if arrays.contains(operand) { this.read(*operand, point, true)[0] } else { *operand };
            let elements: Vec<Value> = operands.iter().map(element).collect();
            vec![this.by_element(kind, &elements)]
        })
    }

    /// `arguments` holds the leaves of each argument, and `results` the types of the result's.
    pub(super) fn builtin(&mut self, name: Builtin, arguments: &[Vec<Value>], results: Vec<Type>) -> Vec<Value> {
        let (first, last) = (arguments[0][0], arguments[arguments.len() - 1][0]);
        let ty = results[0].clone();
        vec![match name {
            Builtin::Fill => self.fill(ty, &arguments[0], &arguments[1..].concat()),
            Builtin::Map => {
                let bounds = self.bounds(last);
                self.comprehension(ty, &bounds, |this, point| {
                    let element = this.read(last, point, true);
                    this.apply(first, &element)
                })
            }
            Builtin::Reduce => return self.reduce_with(first, &arguments[1], last),
            Builtin::Scan => self.scan(first, &arguments[1], last),
            Builtin::Filter => self.filter(first, last),
            Builtin::Sort => {
                let name = format!("sort_{}", ty.element().unwrap_or(&ty));
                self.value(OpKind::Runtime { name, pure: true }, &[last], ty)
            }
            Builtin::ArgMin => self.place_of_extreme(name, Reduction::Min, last),
            Builtin::ArgMax => self.place_of_extreme(name, Reduction::Max, last),
            Builtin::Min => self.extreme(name, Reduction::Min, last),
            Builtin::Max => self.extreme(name, Reduction::Max, last),
            Builtin::Sum => self.reduce_array(Reduction::Sum, last),
            Builtin::Prod => self.reduce_array(Reduction::Prod, last),
            Builtin::Any => self.reduce_array(Reduction::Any, last),
            Builtin::All => self.reduce_array(Reduction::All, last),
        }]
    }

    pub(super) fn apply(&mut self, function: Value, arguments: &[Value]) -> Vec<Value> {
        let Type::Function(_, result) = self.type_of(function) else { unreachable!("the verifier types built-ins") };
        self.op(OpKind::Apply, &[&[function], arguments].concat(), &result.leaves(), Vec::new())
    }

    fn fill(&mut self, ty: Type, element: &[Value], sizes: &[Value]) -> Value {
        let zero = self.index(0);
        for size in sizes {
            let valid = self.compare(Comparison::Ge, *size, zero);
            self.check(valid, Code::Shape, "`fill` cannot make an array of size {}", &[*size]);
        }
        let bounds: Vec<Value> = sizes.iter().flat_map(|size| [zero, *size]).collect();
        self.comprehension(ty, &bounds, |_, _| element.to_vec())
    }

    /// Reduces what `term` makes of each point of a box.
    pub(super) fn reduce_box(
        &mut self,
        reduction: Reduction,
        ty: Type,
        bounds: &[Value],
        mut term: impl FnMut(&mut Self, &[Value]) -> Value,
    ) -> Value {
        let nest = self.region(&[], |this, _| {
            this.for_each_point(bounds, &mut |this, point| {
                let term = term(this, point);
                this.emit(&[], &[term], true);
            });
            Vec::new()
        });
        self.op(OpKind::Reduce { reductions: vec![reduction] }, &[], &[ty], vec![nest])[0]
    }

    fn reduce_array(&mut self, reduction: Reduction, array: Value) -> Value {
        let bounds = self.bounds(array);
        let ty = self.type_of(array).element_leaves().remove(0);
        self.reduce_box(reduction, ty, &bounds, |this, point| this.read(array, point, true)[0])
    }

    fn extreme(&mut self, name: Builtin, reduction: Reduction, array: Value) -> Value {
        let bounds = self.bounds(array);
        let filled: Vec<Value> =
            bounds.chunks(2).map(|range| self.compare(Comparison::Lt, range[0], range[1])).collect();
        let filled = self.all(&filled);
        self.check(filled, Code::Empty, &format!("the `{name}` of an array with no elements"), &[]);
        self.reduce_array(reduction, array)
    }

    /// Two plain reductions, which run in parallel and in vectors: the extreme, then the first place that holds it.
    fn place_of_extreme(&mut self, name: Builtin, reduction: Reduction, array: Value) -> Value {
        let extreme = self.extreme(name, reduction, array);
        let bounds = self.bounds(array);
        let place = self.reduce_box(Reduction::Min, Type::I64, &bounds, |this, point| {
            let element = this.read(array, point, true)[0];
            let mut found = this.compare(Comparison::Eq, element, extreme);
            if this.type_of(element).is_float() {
                let nan = this.unary(UnaryOp::IsNan, element);
                found = this.binary(BinaryOp::Or, found, nan);
            }
            this.select(found, point[0], bounds[1])
        });
        // This changes nothing, but tells the prover that the place is a subscript of the array.
        let (place, last) =
            (self.binary(BinaryOp::Max, place, bounds[0]), self.binary_with(BinaryOp::Sub, bounds[1], 1));
        self.binary(BinaryOp::Min, place, last)
    }
}

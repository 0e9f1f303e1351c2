//! The types of the built-ins, and the operations that they become.

use tessera_dialects::{self as ir, BinaryOp, Build, Literal, Loc, OpKind, Reduction, Role, Scalar, UnaryOp, Value};

use super::calls::Argument;
use super::errors::{counted, type_error};
use super::{Binding, Elaborator};
use crate::frontend::ast::{Comprehension, Expr, ExprKind, Target};
use crate::frontend::builtins::Builtin;
use crate::frontend::types::{Class, Relation, Ty};

const REQUIRED: &str = "required by this call";

impl Elaborator<'_> {
    /// A call as the source has it, where some arguments are not values.
    pub(super) fn builtin_call(&mut self, builtin: Builtin, mut arguments: &[Expr], loc: Loc) -> Value {
        if !self.check_arity(builtin, arguments.len(), loc) {
            return self.wrong();
        }
        match (builtin, self.binding(&arguments[0]), &arguments[0].kind) {
            (Builtin::Tabulate, Some(Binding::Field(table)), _) => {
                let ty = self.types.array(table.rank, table.element);
                return self.typed(loc, OpKind::Tabulate, &[table.value], ty);
            }
            // The literal need not fit `i64` on its way.
            (Builtin::Convert(Scalar::U64), _, &ExprKind::Literal(Literal::Integer(n))) if u64::try_from(n).is_ok() => {
                return self.at(loc).constant(Literal::Integer(n), Scalar::U64);
            }
            _ => {}
        }
        let mut dim = 0;
        if let Some(dimension) = builtin.dimension_argument().and_then(|position| arguments.get(position)) {
            let ExprKind::Literal(Literal::Integer(number @ 0..)) = dimension.without_parentheses().kind else {
                return self.fail(type_error("a dimension is a literal, counted from 0", dimension.loc));
            };
            dim = number.min(u32::MAX.into()) as usize;
            arguments = &arguments[..arguments.len() - 1];
        }
        let arguments = self.arguments(arguments);
        self.builtin(builtin, &arguments, dim, loc)
    }

    fn check_arity(&mut self, builtin: Builtin, given: usize, loc: Loc) -> bool {
        let (name, (counts, parameters)) = (builtin.name(), builtin.parameters());
        if !counts.contains(&given) {
            let takes = match (*counts.start(), *counts.end()) {
                (least, usize::MAX) => format!("{least} or more arguments"),
                (least, most) if least == most => counted(least, "argument"),
                (least, most) => format!("{least} or {most} arguments"),
            };
            let error = type_error(format!("`{name}` takes {takes}, but is given {given}"), loc);
            self.report(error.help(format!("write `{name}({parameters})`")));
        }
        counts.contains(&given)
    }

    /// A function of its own that does what the built-in does.
    pub(super) fn builtin_as_value(&mut self, builtin: Builtin, loc: Loc) -> Value {
        let callee = self.symbol(builtin.name(), false);
        let body = self.add_body(callee.clone(), Role::Generated, loc);
        let parameters: Vec<Ty> = (0..builtin.arity_as_value()).map(|_| self.types.fresh()).collect();
        self.write_body(body, &parameters, |this, values| {
            let arguments: Vec<Argument> = values.iter().map(|value| (*value, loc)).collect();
            this.builtin(builtin, &arguments, 0, loc)
        });
        let ty = self.types.function(&parameters, self.ty(self.bodies[body].region.yields[0]));
        self.typed(loc, OpKind::Closure { callee, types: Vec::new() }, &[], ty)
    }

    /// A built-in of values, in dimension `dim` if it takes one.
    pub(super) fn builtin(&mut self, builtin: Builtin, arguments: &[Argument], dim: usize, loc: Loc) -> Value {
        if !self.check_arity(builtin, arguments.len(), loc) {
            return self.wrong();
        }
        if builtin.dimension_argument().is_some_and(|position| position < arguments.len()) {
            return self.fail(type_error(format!("`{}` cannot accumulate", builtin.name()), loc));
        }
        let is_wrong = arguments.iter().any(|(value, _)| self.types.is_error(self.ty(*value)));
        let value = if is_wrong { None } else { self.checked_builtin(builtin, arguments, dim, loc) };
        value.unwrap_or_else(|| self.wrong())
    }

    /// `None` after an error.
    fn checked_builtin(&mut self, builtin: Builtin, arguments: &[Argument], dim: usize, loc: Loc) -> Option<Value> {
        let operands: Vec<Value> = arguments.iter().map(|(value, _)| *value).collect();
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        let first_type = self.ty(first.0);
        let whole = |name| OpKind::Builtin { name };
        let (kind, ty) = match builtin {
            Builtin::Constant(value) => return Some(self.literal(value, loc)),
            Builtin::Convert(scalar) => {
                self.scalar_argument(first, Class::SCALAR, loc)?;
                (OpKind::Convert, Ty::scalar(scalar))
            }
            Builtin::Math(op) => {
                self.scalar_argument(first, if op == UnaryOp::Abs { Class::NUMBER } else { Class::FLOAT }, loc)?;
                (OpKind::Unary { op }, if op == UnaryOp::IsNan { Ty::BOOL } else { first_type })
            }
            Builtin::Atan2 => return Some(self.operator(BinaryOp::Atan2, loc, first, last, loc)),
            Builtin::Reduction(reduction) if arguments.len() == 2 => {
                return Some(self.operator(reduction.operator(), loc, first, last, loc));
            }
            Builtin::Reduction(reduction) => {
                let element = self.reduced_type(reduction, loc);
                self.array_argument(first, 0, element, loc)?;
                (whole(of_array(reduction)), element)
            }
            Builtin::Len => {
                self.any_array(first, dim, loc)?;
                return Some(self.at(loc).size(first.0, dim));
            }
            Builtin::Lower => self.any_array(first, dim, loc).map(|_| (OpKind::Lower { dim }, Ty::I64))?,
            Builtin::Upper => self.any_array(first, dim, loc).map(|_| (OpKind::Upper { dim }, Ty::I64))?,
            Builtin::Copy { deep } => self.any_array(first, 0, loc).map(|_| (OpKind::Copy { deep }, first_type))?,
            Builtin::Transpose => self.any_array(first, 0, loc).map(|_| (OpKind::Transpose, first_type))?,
            Builtin::Fill => {
                let (element, sizes) = (self.element_type(loc), &arguments[1..]);
                self.check_rank(sizes.len(), loc).then_some(())?;
                self.argument(first, element)?;
                sizes.iter().try_for_each(|size| self.argument(*size, Ty::I64))?;
                (whole(ir::Builtin::Fill), self.types.array(sizes.len(), element))
            }
            Builtin::Partition => {
                self.any_array(first, dim, loc)?;
                self.argument(last, Ty::I64)?;
                (OpKind::Partition { dim, in_bounds: false }, self.types.tuple(&[first_type; 2]))
            }
            Builtin::Combine => {
                self.any_array(first, dim, loc)?;
                self.argument(last, first_type)?;
                (OpKind::Combine { dim }, first_type)
            }
            Builtin::ArgMin => self.vector(first, Class::NUMBER, loc).map(|_| (whole(ir::Builtin::ArgMin), Ty::I64))?,
            Builtin::ArgMax => self.vector(first, Class::NUMBER, loc).map(|_| (whole(ir::Builtin::ArgMax), Ty::I64))?,
            Builtin::Sort => self.vector(first, Class::NUMBER, loc).map(|_| (whole(ir::Builtin::Sort), first_type))?,
            Builtin::Map => (whole(ir::Builtin::Map), self.mapped_type(first, last, loc)?),
            Builtin::Reduce | Builtin::Scan => {
                let element = self.vector(last, Class::DATA, loc)?;
                self.argument(arguments[1], element)?;
                self.function_argument(first, &[element; 2], element)?;
                if builtin == Builtin::Scan {
                    (whole(ir::Builtin::Scan), self.ty(last.0))
                } else {
                    (whole(ir::Builtin::Reduce), element)
                }
            }
            Builtin::Filter => {
                let element = self.vector(last, Class::DATA, loc)?;
                self.function_argument(first, &[element], Ty::BOOL)?;
                (whole(ir::Builtin::Filter), self.ty(last.0))
            }
            Builtin::Tabulate => return Some(self.fail(type_error("`tabulate` takes the name of a `field`", first.1))),
        };
        Some(self.typed(loc, kind, &operands, ty))
    }

    fn argument(&mut self, (value, loc): Argument, expected: Ty) -> Option<()> {
        self.expect(expected, self.ty(value), loc).then_some(())
    }

    fn scalar_argument(&mut self, (value, loc): Argument, class: Class, call: Loc) -> Option<()> {
        let (expected, found) = (self.types.of_class(class, (call, REQUIRED)), self.ty(value));
        let is_array = self.types.class(found) == Class::ARRAY;
        let help = "apply a function to each element with `map(f, a)`";
        self.expect_or(expected, found, loc, |error| if is_array { error.help(help) } else { error }).then_some(())
    }

    fn function_argument(&mut self, argument: Argument, parameters: &[Ty], result: Ty) -> Option<()> {
        let expected = self.types.function(parameters, result);
        self.argument(argument, expected)
    }

    /// Demands an array of `element` that has the dimension `dim`.
    fn array_argument(&mut self, argument: Argument, dim: usize, element: Ty, call: Loc) -> Option<()> {
        if self.types.as_array(self.ty(argument.0)).is_none() && !self.check_rank(dim + 1, call) {
            return None;
        }
        let expected = self.types.array_of_any_rank(dim + 1, element, (call, REQUIRED));
        self.argument(argument, expected)
    }

    /// The element type of an array that has the dimension `dim`.
    fn any_array(&mut self, argument: Argument, dim: usize, call: Loc) -> Option<Ty> {
        let element = self.element_type(call);
        self.array_argument(argument, dim, element, call).map(|()| element)
    }

    /// The element type of an array of rank 1.
    fn vector(&mut self, argument: Argument, class: Class, call: Loc) -> Option<Ty> {
        let element = self.types.of_class(class, (call, REQUIRED));
        let expected = self.types.array(1, element);
        self.argument(argument, expected).map(|()| element)
    }

    fn mapped_type(&mut self, function: Argument, array: Argument, call: Loc) -> Option<Ty> {
        let (from, to) = (self.any_array(array, 0, call)?, self.element_type(call));
        self.function_argument(function, &[from], to)?;
        let origin = (call, "`map` keeps the rank");
        let result = self.types.array_of_any_rank(1, to, origin);
        let related = self.types.require(Relation::SameRank { source: self.ty(array.0), result }, origin);
        related.map(|()| result).map_err(|mismatch| self.report_mismatch(mismatch, call)).ok()
    }

    fn reduced_type(&mut self, reduction: Reduction, call: Loc) -> Ty {
        match reduction {
            Reduction::Any | Reduction::All => Ty::BOOL,
            Reduction::Sum | Reduction::Prod | Reduction::Min | Reduction::Max => {
                self.types.of_class(Class::NUMBER, (call, REQUIRED))
            }
        }
    }

    /// `sum(e for ...)` and its like.
    pub(super) fn reduction(&mut self, function: &Expr, terms: &Comprehension, loc: Loc) -> Value {
        let reduction = match function.without_parentheses().kind {
            ExprKind::Name(_, Target::Builtin(Builtin::Reduction(reduction))) => reduction,
            ExprKind::Name(_, Target::Unknown) => return self.wrong(),
            _ => {
                let message = "only the built-in `sum`, `prod`, `min`, `max`, `any` and `all` take generators";
                return self
                    .fail(type_error(message, function.loc).help("pass an array, as in `f([e for i in 0..n])`"));
            }
        };
        let ty = self.reduced_type(reduction, loc);
        let nest = self.nest(|this| {
            this.generate(&terms.generators, &mut |this| {
                let term = this.expr_of(ty, &terms.element);
                this.at(terms.element.loc).emit(&[], &[term], false);
            });
        });
        self.at(loc).op(OpKind::Reduce { reductions: vec![reduction] }, &[], &[ty.placeholder()], vec![nest])[0]
    }
}

fn of_array(reduction: Reduction) -> ir::Builtin {
    match reduction {
        Reduction::Sum => ir::Builtin::Sum,
        Reduction::Prod => ir::Builtin::Prod,
        Reduction::Min => ir::Builtin::Min,
        Reduction::Max => ir::Builtin::Max,
        Reduction::Any => ir::Builtin::Any,
        Reduction::All => ir::Builtin::All,
    }
}

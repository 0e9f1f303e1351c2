//! The statements of a block: `let`, `let rec`, `assert` and `field`.

use tessera_dialects::{Build, Miss, OpKind, Type, Value};

use super::arrays::Element;
use super::{Binding, Elaborator, Table};
use crate::frontend::ast::{Annotation, Binder, Expr, ExprKind, Field, Pattern, Statement};
use crate::frontend::types::{Class, Ty};

/// A table before it has a value: its name, rank and element type.
type Planned<'a> = (&'a Binder, usize, Ty);

impl Elaborator<'_> {
    pub(super) fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Let(pattern, annotation, value) => self.let_binding(pattern, annotation.as_ref(), value),
            Statement::LetRec(arrays) => self.recurrence(arrays),
            Statement::Defs(functions, groups) => self.local_functions(functions, groups),
            Statement::Assert(condition) => self.assertion(condition, "the program asserts"),
            Statement::Fields(fields) => self.fields(fields),
        }
    }

    fn let_binding(&mut self, pattern: &Pattern, annotation: Option<&Annotation>, expr: &Expr) {
        let mut value = self.expr(expr);
        if let Some(annotation) = annotation {
            let ty = self.annotated_type(annotation);
            if !self.expect_or(ty, self.ty(value), expr.tail().loc, |error| {
                error.label(annotation.loc, "expected because of this")
            }) {
                value = self.builder.values.add(ty.placeholder());
            }
            let what = match pattern {
                Pattern::Name(name) => name.text.clone(),
                Pattern::Tuple(_, loc) => self.quote(*loc, 60).unwrap_or_else(|| "(...)".to_owned()),
            };
            self.bind_sizes(annotation, value);
            self.check_shape(annotation, value, &what);
        }
        self.destructure(pattern, value);
    }

    pub(super) fn destructure(&mut self, pattern: &Pattern, value: Value) {
        let (members, loc) = match pattern {
            Pattern::Name(name) => return self.bind(name, value),
            Pattern::Tuple(members, loc) => (members, *loc),
        };
        let types: Vec<Ty> = members.iter().map(|_| self.types.fresh()).collect();
        let (expected, found) = (self.types.tuple(&types), self.ty(value));
        let fits = self.expect(expected, found, loc) && !self.types.is_error(found);
        for (index, (pattern, ty)) in members.iter().zip(types).enumerate() {
            let member = self.typed(loc, OpKind::Member { index }, &[value], if fits { ty } else { Ty::ERROR });
            self.destructure(pattern, member);
        }
    }

    fn table_types(&mut self, planned: &[Planned]) -> Vec<Type> {
        planned.iter().map(|(_, rank, element)| self.types.table(*rank, *element).placeholder()).collect()
    }

    fn bind_tables(&mut self, planned: &[Planned], values: &[Value], binding: fn(Table) -> Binding) {
        for (&(name, rank, element), &value) in planned.iter().zip(values) {
            self.builder.values.suggest_name(value, &name.text);
            self.bindings.insert(name.id, binding(Table { value, rank, element }));
        }
    }

    /// Keeps the arrays of a `let rec` from being read outside its right-hand sides.
    fn withhold(&mut self, arrays: &[(Binder, Expr)]) {
        let why = "only the right-hand sides of a `let rec` may read its arrays, and not its bounds, subscripts or generators";
        self.bindings.extend(arrays.iter().map(|(name, _)| (name.id, Binding::Early(why))));
    }

    fn recurrence(&mut self, arrays: &[(Binder, Expr)]) {
        self.withhold(arrays);
        let exprs: Vec<&Expr> = arrays.iter().map(|(_, array)| array.without_parentheses()).collect();
        let Some(bounds) = exprs.iter().map(|array| self.bounds_of(array)).collect::<Option<Vec<_>>>() else {
            return arrays.iter().for_each(|(name, _)| drop(self.bindings.remove(&name.id)));
        };
        let planned: Vec<Planned> = arrays
            .iter()
            .zip(&bounds)
            .map(|((name, array), bounds)| (name, bounds.len() / 2, self.element_type(array.loc)))
            .collect();
        let table_types = self.table_types(&planned);
        let nest = self.region(&table_types, |this, tables| {
            for (target, (array, bounds)) in exprs.iter().zip(&bounds).enumerate() {
                this.for_each_element(array, bounds, &mut |this, Element { subscripts, value, in_bounds, loc }| {
                    this.bind_tables(&planned, tables, Binding::Recursive);
                    let element = this.yielding(&[], |this, _| this.expr_of(planned[target].2, value));
                    this.withhold(arrays);
                    this.at(loc).op(OpKind::Define { target, in_bounds }, &subscripts, &[], vec![element]);
                });
            }
            Vec::new()
        });
        let proved = exprs.iter().all(|array| matches!(array.kind, ExprKind::Comprehension(_)));
        let types: Vec<Type> =
            planned.iter().map(|(_, rank, element)| self.types.array(*rank, *element).placeholder()).collect();
        let kind = OpKind::Recur { unique: proved, complete: proved };
        let results = self.at(exprs[0].loc).op(kind, &bounds.concat(), &types, vec![nest]);
        arrays.iter().zip(results).for_each(|((name, _), array)| self.bind(name, array));
    }

    fn fields(&mut self, fields: &[Field]) {
        let mut planned = Vec::new();
        for Field { name, point, .. } in fields {
            self.check_rank(point.len(), name.loc);
            planned.push((
                name,
                point.len(),
                self.types.of_class(Class::DATA, (name.loc, "a field cannot hold functions")),
            ));
        }
        let table_types = self.table_types(&planned);
        let outer_miss = std::mem::replace(&mut self.miss, Miss::Undefines);
        let mut regions = Vec::new();
        for (field, (_, rank, element)) in fields.iter().zip(&planned) {
            regions.push(self.region(&[table_types.clone(), vec![Type::I64; *rank]].concat(), |this, arguments| {
                let (tables, point) = arguments.split_at(fields.len());
                this.bind_tables(&planned, tables, Binding::Field);
                field.point.iter().zip(point).for_each(|(name, index)| this.bind(name, *index));
                if let Some(condition) = &field.condition {
                    let holds = this.expr_of(Ty::BOOL, condition);
                    this.at(condition.loc).effect(OpKind::Where, &[holds]);
                }
                vec![this.expr_of(*element, &field.body)]
            }));
        }
        self.miss = outer_miss;
        let loc = fields[0].name.loc;
        let tables = self.at(loc).op(OpKind::Fields, &[], &table_types, regions);
        self.bind_tables(&planned, &tables, Binding::Field);
    }
}

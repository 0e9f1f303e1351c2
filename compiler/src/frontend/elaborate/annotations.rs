//! Type annotations: the types that they give, the sizes that they bind, and the shapes that they check.

use tessera_dialects::{BinaryOp, Build, Comparison, Loc, Miss, OpKind, PathStep, Value};

use super::Elaborator;
use crate::frontend::ast::{Annotation, AnnotationKind, Binder, Dimension, Size};
use crate::frontend::types::{Class, Ty};

/// A dimension with stated bounds, in the arrays that `path` leads to.
struct Stated<'a> {
    path: Vec<PathStep>,
    dim: usize,
    bounds: &'a Dimension,
    loc: Loc,
}

fn stated_dimensions(annotation: &Annotation) -> Vec<Stated<'_>> {
    fn collect<'a>(annotation: &'a Annotation, path: &mut Vec<PathStep>, found: &mut Vec<Stated<'a>>) {
        let parts: Vec<(PathStep, &Annotation)> = match &annotation.kind {
            AnnotationKind::Scalar(_) | AnnotationKind::Function(..) => return,
            AnnotationKind::Tuple(members) => (0..).map(PathStep::Member).zip(members).collect(),
            AnnotationKind::Array(dimensions, element) => {
                let stated = dimensions.iter().enumerate().filter_map(|(dim, bounds)| Some((dim, bounds.as_ref()?)));
                found.extend(stated.map(|(dim, bounds)| Stated {
                    path: path.clone(),
                    dim,
                    bounds,
                    loc: annotation.loc,
                }));
                vec![(PathStep::Each, element)]
            }
        };
        for (step, part) in parts {
            path.push(step);
            collect(part, path, found);
            path.pop();
        }
    }
    let mut found = Vec::new();
    collect(annotation, &mut Vec::new(), &mut found);
    found
}

impl Elaborator<'_> {
    pub(super) fn annotated_type(&mut self, annotation: &Annotation) -> Ty {
        match &annotation.kind {
            AnnotationKind::Scalar(scalar) => Ty::scalar(*scalar),
            AnnotationKind::Tuple(members) => {
                let members: Vec<Ty> = members.iter().map(|member| self.annotated_type(member)).collect();
                self.types.tuple(&members)
            }
            AnnotationKind::Array(dimensions, element) => {
                let ty = self.annotated_type(element);
                let origin = (annotation.loc, "an array cannot hold functions");
                let is_valid = self.check_rank(dimensions.len(), annotation.loc)
                    && self.expect_class(ty, Class::DATA, element.loc, origin);
                if is_valid { self.types.array(dimensions.len(), ty) } else { Ty::ERROR }
            }
            AnnotationKind::Function(parameters, result) => {
                let parameters: Vec<Ty> = parameters.iter().map(|parameter| self.annotated_type(parameter)).collect();
                let result = self.annotated_type(result);
                self.types.function(&parameters, result)
            }
        }
    }

    pub(super) fn bind_sizes(&mut self, annotation: &Annotation, value: Value) {
        for Stated { path, dim, bounds, .. } in stated_dimensions(annotation) {
            if let Some(Size::Binds(name)) = &bounds.lo {
                let lower = self.first_bound(value, &path, OpKind::Lower { dim }, name);
                self.bind(name, lower);
            }
            if let Size::Binds(name) = &bounds.hi {
                let upper = self.first_bound(value, &path, OpKind::Upper { dim }, name);
                let size =
                    if bounds.inclusive { self.at(name.loc).binary_with(BinaryOp::Sub, upper, 1) } else { upper };
                self.bind(name, size);
            }
        }
    }

    /// A bound of the first array that `path` leads to, or 0 if there is none.
    fn first_bound(&mut self, value: Value, path: &[PathStep], bound: OpKind, name: &Binder) -> Value {
        let loc = name.loc;
        match path {
            [] => self.typed(loc, bound, &[value], Ty::I64),
            [PathStep::Member(index), rest @ ..] => {
                let member = self.member_of(value, *index, loc);
                self.first_bound(member, rest, bound, name)
            }
            [PathStep::Each, rest @ ..] => {
                let Some((rank, element)) = self.types.as_array(self.ty(value)) else { return self.wrong() };
                let (mut operands, mut filled) = (vec![value], Vec::new());
                for dim in 0..rank {
                    let (lower, upper) = (self.at(loc).lower(value, dim), self.upper(value, dim));
                    filled.push(self.compare(Comparison::Lt, lower, upper));
                    operands.push(lower);
                }
                let has_rows = self.all(&filled);
                let of_first_row = |this: &mut Self| {
                    let row = this.typed(loc, OpKind::Read { in_bounds: false, miss: Miss::Fails }, &operands, element);
                    vec![this.first_bound(row, rest, bound, name)]
                };
                self.if_else(has_rows, of_first_row, |this| vec![this.index(0)])[0]
            }
        }
    }

    /// `what` names the value in the message.
    pub(super) fn check_shape(&mut self, annotation: &Annotation, value: Value, what: &str) {
        for Stated { path, dim, bounds, loc } in stated_dimensions(annotation) {
            let binds_both = matches!((&bounds.lo, &bounds.hi), (Some(Size::Binds(_)), Size::Binds(_)));
            if !binds_both || path.contains(&PathStep::Each) {
                let [lo, hi] = self.stated_bounds(bounds, loc);
                self.at(loc).effect(OpKind::Shape { path, dim, what: what.to_owned() }, &[value, lo, hi]);
            }
        }
    }

    pub(super) fn check_result_shape(&mut self, annotation: &Annotation) {
        for Stated { path, dim, bounds, loc } in stated_dimensions(annotation) {
            let bounds = self.stated_bounds(bounds, loc);
            self.at(loc).effect(OpKind::ResultShape { path, dim }, &bounds);
        }
    }

    fn stated_bounds(&mut self, bounds: &Dimension, loc: Loc) -> [Value; 2] {
        let lo = match &bounds.lo {
            Some(lo) => self.stated_size(lo),
            None => self.at(loc).index(0),
        };
        let hi = self.stated_size(&bounds.hi);
        [lo, if bounds.inclusive { self.at(loc).binary_with(BinaryOp::Add, hi, 1) } else { hi }]
    }

    fn stated_size(&mut self, size: &Size) -> Value {
        match size {
            Size::Matches(expr) => self.expr_of(Ty::I64, expr),
            Size::Binds(name) => match self.bindings.get(&name.id) {
                Some(super::Binding::Value(value)) => *value,
                _ => self.wrong(),
            },
        }
    }
}

//! Reading, building and updating arrays.

use tessera_dialects::{BinaryOp, Build, Code, Comparison, Cut, Loc, Miss, OpKind, Type, Value};

use super::errors::{counted, type_error};
use super::{Binding, Elaborator, Table};
use crate::frontend::ast::{Bounds, Comprehension, Expr, ExprKind, Generator, Generators, Index, Region, With};
use crate::frontend::types::{Class, Ty};

/// One region of an `array`, or the whole of a comprehension, at one point of its generators.
pub struct Element<'a> {
    pub subscripts: Vec<Value>,
    pub value: &'a Expr,
    pub in_bounds: bool,
    pub loc: Loc,
}

impl Elaborator<'_> {
    /// A type for the elements of the array at `loc`.
    pub(super) fn element_type(&mut self, loc: Loc) -> Ty {
        self.types.of_class(Class::DATA, (loc, "an array cannot hold functions"))
    }

    /// The element type of an array that is given `rank` subscripts at `loc`.
    fn subscripted(&mut self, array: Ty, rank: usize, loc: Loc) -> Ty {
        match self.types.as_array(array) {
            Some((known, element)) if known == rank => return element,
            Some((known, element)) => {
                let message = format!(
                    "{} takes {}, but is given {rank}",
                    self.types.describe(array),
                    counted(known, "subscript")
                );
                let mut error = type_error(message, loc);
                if rank < known {
                    error = error.help("write `..` for each dimension to keep, as in `a[i, ..]`");
                } else if self.types.class(element) == Class::ARRAY {
                    error = error.help("an array of arrays is indexed as `a[i][j]`");
                }
                self.report(error);
                return Ty::ERROR;
            }
            None if self.types.is_error(array) || !self.check_rank(rank, loc) => return Ty::ERROR,
            None => {}
        }
        let element = self.element_type(loc);
        let expected = self.types.array(rank, element);
        if self.expect(expected, array, loc) { element } else { Ty::ERROR }
    }

    fn subscripts<'e>(&mut self, subscripts: impl IntoIterator<Item = &'e Expr>) -> Vec<Value> {
        subscripts.into_iter().map(|subscript| self.expr_of(Ty::I64, subscript)).collect()
    }

    pub(super) fn indexed(&mut self, array: &Expr, indices: &[Index], loc: Loc) -> Value {
        let point: Option<Vec<&Expr>> =
            indices.iter().map(|index| if let Index::At(index) = index { Some(index) } else { None }).collect();
        match (self.binding(array), &point) {
            (Some(Binding::Field(table)), Some(point)) => return self.lookup(table, point, self.miss, loc),
            (Some(Binding::Recursive(table)), Some(point)) => return self.lookup(table, point, Miss::Fails, loc),
            _ => {}
        }
        let array = self.expr(array);
        let element = self.subscripted(self.ty(array), indices.len(), loc);
        let (mut operands, mut cuts) = (vec![array], Vec::new());
        for (dim, index) in indices.iter().enumerate() {
            match index {
                Index::At(index) => operands.push(self.expr_of(Ty::I64, index)),
                Index::Slice(from, to) => {
                    for (end, bound) in [(from, OpKind::Lower { dim }), (to, OpKind::Upper { dim })] {
                        operands.push(match end {
                            Some(end) => self.expr_of(Ty::I64, end),
                            None => self.typed(loc, bound, &[array], Ty::I64),
                        });
                    }
                }
            }
            cuts.push(if matches!(index, Index::At(_)) { Cut::Index } else { Cut::Range });
        }
        if point.is_some() || element == Ty::ERROR {
            return self.typed(loc, OpKind::Read { in_bounds: false, miss: self.miss }, &operands, element);
        }
        let ty = self.types.array(cuts.iter().filter(|cut| **cut == Cut::Range).count(), element);
        self.typed(loc, OpKind::Slice { cuts, in_bounds: false, miss: self.miss }, &operands, ty)
    }

    fn lookup(&mut self, table: Table, point: &[&Expr], miss: Miss, loc: Loc) -> Value {
        let subscripts = self.subscripts(point.iter().copied());
        if point.len() != table.rank {
            return self.fail(type_error(
                format!("expected {}, found {}", counted(table.rank, "subscript"), point.len()),
                loc,
            ));
        }
        self.typed(loc, OpKind::Lookup { miss }, &[&[table.value], &subscripts[..]].concat(), table.element)
    }

    pub(super) fn rows(&mut self, rows: &[Vec<Expr>], loc: Loc) -> Value {
        let width = rows[0].len();
        if let Some(row) = rows.iter().find(|row| row.len() != width) {
            let message = format!("this row has {}, but the first has {width}", counted(row.len(), "element"));
            self.report(type_error(message, row[0].loc).help("rows of different lengths are written `[[1, 2], [3]]`"));
        }
        let element = self.element_type(loc);
        let mut all_fit = true;
        let mut elements = Vec::new();
        for expr in rows.iter().flatten() {
            let value = self.expr(expr);
            all_fit = all_fit && self.expect(element, self.ty(value), expr.loc);
            elements.push(value);
        }
        let sizes = if rows.len() == 1 { vec![width] } else { vec![rows.len(), width] };
        let ty = if all_fit { self.types.array(sizes.len(), element) } else { Ty::ERROR };
        self.typed(loc, OpKind::Literal { sizes }, &elements, ty)
    }

    /// A comprehension or an `array`.
    pub(super) fn built_array(&mut self, array: &Expr) -> Value {
        let Some(bounds) = self.bounds_of(array) else { return self.wrong() };
        let element = self.element_type(array.loc);
        let nest = self.nest(|this| {
            this.for_each_element(array, &bounds, &mut |this, Element { subscripts, value, in_bounds, loc }| {
                let value = this.expr_of(element, value);
                this.at(loc).emit(&subscripts, &[value], in_bounds);
            });
        });
        let proved = matches!(array.kind, ExprKind::Comprehension(_));
        let ty = self.types.array(bounds.len() / 2, element).placeholder();
        self.at(array.loc).op(OpKind::Build { unique: proved, complete: proved }, &bounds, &[ty], vec![nest])[0]
    }

    /// The bounds of a comprehension or an `array`. Anything else, which only a `let rec` can hold, is reported.
    pub(super) fn bounds_of(&mut self, array: &Expr) -> Option<Vec<Value>> {
        let dimensions: Vec<&Bounds> = match &array.kind {
            ExprKind::Array(bounds, _) => bounds.iter().collect(),
            ExprKind::Comprehension(comprehension) => {
                self.check_box(&comprehension.generators);
                comprehension.generators.each.iter().map(|generator| &generator.bounds).collect()
            }
            _ => {
                let error = type_error("`let rec` defines an `array` or a comprehension", array.loc);
                self.report(error.help("a recursive function is a `def`"));
                return None;
            }
        };
        self.check_rank(dimensions.len(), array.loc)
            .then(|| dimensions.iter().flat_map(|bounds| self.half_open(bounds)).collect())
    }

    /// The generators of a comprehension must span a box.
    fn check_box(&mut self, generators: &Generators) {
        if let Some(filter) = &generators.filter {
            let error = type_error("a comprehension has an element at every index, so it takes no `if`", filter.loc);
            self.report(error.help("keep some elements with `filter(p, a)`"));
        }
        for generator in &generators.each {
            if let Some(step) = &generator.step {
                let error = type_error("a comprehension has an element at every index, so it takes no `by`", step.loc);
                self.report(error.help("scale the index instead, as in `[a[2 * i] for i in 0..n]`"));
            }
            let why = "a comprehension is a box, so one range cannot depend on another; nest two for rows of different lengths";
            self.bindings.insert(generator.name.id, Binding::Early(why));
        }
    }

    fn half_open(&mut self, bounds: &Bounds) -> [Value; 2] {
        let (lo, hi) = (self.expr_of(Ty::I64, &bounds.lo), self.expr_of(Ty::I64, &bounds.hi));
        if !bounds.inclusive {
            return [lo, hi];
        }
        let has_successor = self.at(bounds.hi.loc).compare_with(Comparison::Lt, hi, i64::MAX);
        self.check(has_successor, Code::Memory, "an array cannot reach the index {}", &[hi]);
        [lo, self.binary_with(BinaryOp::Add, hi, 1)]
    }

    /// Writes the nest of a comprehension or an `array` with these bounds. `define` ends each path through it.
    pub(super) fn for_each_element(
        &mut self,
        array: &Expr,
        bounds: &[Value],
        define: &mut dyn FnMut(&mut Self, Element),
    ) {
        match &array.kind {
            ExprKind::Comprehension(comprehension) => {
                let Comprehension { element, generators } = &**comprehension;
                self.at(array.loc).for_each_point(bounds, &mut |this, point| {
                    generators.each.iter().zip(point).for_each(|(generator, index)| this.bind(&generator.name, *index));
                    define(
                        this,
                        Element { subscripts: point.to_vec(), value: element, in_bounds: true, loc: array.loc },
                    );
                });
            }
            ExprKind::Array(_, regions) => {
                for region in regions {
                    self.check_defining_region(region, bounds.len() / 2);
                    self.generate(&region.generators, &mut |this| {
                        let subscripts = this.subscripts(&region.subscripts[0].0);
                        define(this, Element { subscripts, value: &region.value, in_bounds: false, loc: region.loc });
                    });
                }
            }
            _ => {}
        }
    }

    fn check_defining_region(&mut self, region: &Region, rank: usize) {
        let (subscripts, loc) = &region.subscripts[0];
        if let Some((_, nested)) = region.subscripts.get(1) {
            let error = type_error("an `array` defines whole elements, so it takes no nested subscript", *nested);
            self.report(error.help("a matrix is indexed as `[i, j]`"));
        } else if subscripts.len() != rank {
            self.report(type_error(
                format!("expected {}, found {}", counted(rank, "subscript"), subscripts.len()),
                *loc,
            ));
        }
        if region.accumulates.is_some() {
            let error = type_error("an `array` defines each element once, so it cannot accumulate", region.sign);
            self.report(error.help("start from an array, as in `fill(0, n) with { ... }`"));
        }
    }

    pub(super) fn nest(&mut self, body: impl FnOnce(&mut Self)) -> tessera_dialects::Region {
        self.region(&[], |this, _| {
            body(this);
            Vec::new()
        })
    }

    /// Writes `body` inside the generators and their filter.
    pub(super) fn generate(&mut self, generators: &Generators, body: &mut dyn FnMut(&mut Self)) {
        self.generate_from(&generators.each, generators.filter.as_ref(), body);
    }

    fn generate_from(&mut self, generators: &[Generator], filter: Option<&Expr>, body: &mut dyn FnMut(&mut Self)) {
        match (generators, filter) {
            ([], None) => body(self),
            ([], Some(filter)) => {
                let condition = self.expr_of(Ty::BOOL, filter);
                self.at(filter.loc).when(condition, body);
            }
            ([generator, inner @ ..], _) => {
                let (kind, range) = self.range(generator);
                let region = self.region(&[Type::I64], |this, index| {
                    this.bind(&generator.name, index[0]);
                    this.generate_from(inner, filter, body);
                    Vec::new()
                });
                self.at(generator.loc).op(kind, &range, &[], vec![region]);
            }
        }
    }

    pub(super) fn update(&mut self, with: &With) -> Value {
        let array = self.expr(&with.array);
        let ty = self.ty(array);
        self.check_signs(with);
        let function = with.function.as_ref().map(|function| (self.callee(function), function.loc));
        let nest = self.nest(|this| {
            for region in &with.regions {
                let element =
                    region.subscripts.iter().fold(ty, |ty, (group, loc)| this.subscripted(ty, group.len(), *loc));
                this.generate(&region.generators, &mut |this| {
                    let subscripts = this.subscripts(region.subscripts.iter().flat_map(|(group, _)| group));
                    if region.accumulates.is_none() && function.is_none() {
                        let value = this.expr_of(element, &region.value);
                        return this.at(region.loc).emit(&subscripts, &[value], false);
                    }
                    let value = (this.expr(&region.value), region.value.loc);
                    let accumulate = this.yielding(&[element], |this, old| {
                        let old = (old[0], region.subscripts[0].1);
                        let new = match (&function, region.accumulates) {
                            (Some((callee, loc)), _) => this.invoke(callee, *loc, &[old, value], *loc),
                            (None, op) => {
                                this.operator(op.unwrap_or(BinaryOp::Add), region.sign, old, value, region.loc)
                            }
                        };
                        this.expect(element, this.ty(new), region.loc);
                        new
                    });
                    let kind = OpKind::Emit { subscripts: subscripts.len(), in_bounds: false };
                    this.at(region.loc).op(kind, &subscripts, &[], vec![accumulate]);
                });
            }
        });
        let kind = OpKind::Update { strict: with.strict, unique: false, direct: false, aliased: false };
        self.at(with.loc).op(kind, &[array], &[ty.placeholder()], vec![nest])[0]
    }

    fn check_signs(&mut self, with: &With) {
        let Some(accumulating) = with.regions.iter().find(|region| region.accumulates.is_some()) else { return };
        if let Some(function) = &with.function {
            let error =
                type_error("the regions of a `with` that names a function are written with `=`", accumulating.sign);
            self.report(error.label(function.loc, "this accumulates already"));
        } else if let Some(replacing) = with.regions.iter().find(|region| region.accumulates.is_none()) {
            let error = type_error("one `with` cannot both replace and accumulate", accumulating.sign);
            self.report(
                error.label(replacing.sign, "this replaces").help("write two, as in `a with { ... } with { ... }`"),
            );
        }
    }
}

//! Finds what each name stands for, and the order in which definitions can be typed.

mod scopes;

use petgraph::graph::{DiGraph, NodeIndex};
use tessera_dialects::{Code, Diagnostic};

use super::ast::{
    Annotation, AnnotationKind, Binder, Bounds, Comprehension, Expr, ExprKind, Field, Function, Generator, Generators,
    Group, Index, Loop, Pattern, Program, Region, Repeat, Size, Statement, Target,
};
use scopes::Scopes;

/// Fills in the program's names, and returns the groups of its items.
pub fn resolve(program: &mut Program, errors: &mut Vec<Diagnostic>) -> Vec<Group> {
    let mut resolver = Resolver { scopes: Scopes::new(program, errors) };
    for (index, item) in program.items.iter_mut().enumerate() {
        resolver.scopes.start_item(index, item.file);
        resolver.function(&mut item.function);
    }
    // The items of module files have their types already.
    resolver.scopes.item_uses.retain(|(_, used)| *used < program.items.len());
    groups(program.items.len(), &resolver.scopes.item_uses)
}

/// Orders `count` definitions, given which names which.
fn groups(count: usize, uses: &[(usize, usize)]) -> Vec<Group> {
    let mut graph: DiGraph<(), ()> = DiGraph::new();
    let nodes: Vec<NodeIndex> = (0..count).map(|_| graph.add_node(())).collect();
    graph.extend_with_edges(uses.iter().map(|(user, used)| (nodes[*user], nodes[*used])));
    let mut group_of = vec![0; count];
    let mut groups = Vec::new();
    for component in petgraph::algo::tarjan_scc(&graph) {
        let mut members: Vec<usize> = component.iter().map(|node| node.index()).collect();
        members.sort_unstable();
        members.iter().for_each(|member| group_of[*member] = groups.len());
        groups.push(Group { members, recursive: false, used: false });
    }
    for (user, used) in uses {
        let group = &mut groups[group_of[*used]];
        *(if group_of[*user] == group_of[*used] { &mut group.recursive } else { &mut group.used }) = true;
    }
    groups
}

struct Resolver<'a> {
    scopes: Scopes<'a>,
}

impl Resolver<'_> {
    /// Runs `inside`, and ends the scope of the names that it defines.
    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let mark = self.scopes.mark();
        inside(self);
        self.scopes.end(mark);
    }

    fn function(&mut self, function: &mut Function) {
        self.scoped(|this| {
            this.scopes.define_all(function.parameters.iter_mut().map(|(name, _)| name));
            let mut annotations: Vec<_> = function.parameters.iter_mut().filter_map(|(_, ty)| ty.as_mut()).collect();
            annotations.iter_mut().for_each(|annotation| this.bind_sizes(annotation));
            annotations.into_iter().chain(&mut function.result).for_each(|annotation| this.sizes(annotation));
            this.exprs(function.requires.iter_mut().chain([&mut function.body]));
        });
    }

    fn bind_sizes(&mut self, annotation: &mut Annotation) {
        for_each_size(annotation, &mut |size| {
            if let Size::Matches(Expr { kind: ExprKind::Name(name, _), loc }) = size
                && name != "_"
                && !self.scopes.may_be_size(name)
            {
                let mut binder = Binder { text: std::mem::take(name), loc: *loc, id: Default::default() };
                self.scopes.define(&mut binder);
                *size = Size::Binds(binder);
            }
        });
    }

    fn sizes(&mut self, annotation: &mut Annotation) {
        for_each_size(annotation, &mut |size| {
            if let Size::Matches(expr) = size {
                self.expr(expr);
            }
        });
    }

    fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn expr(&mut self, expr: &mut Expr) {
        match &mut expr.kind {
            ExprKind::Literal(_) => {}
            ExprKind::Name(name, target) => *target = self.scopes.look_up(name, expr.loc),
            ExprKind::Qualified(module, name) => expr.kind = self.qualified(module, name),
            ExprKind::Parenthesised(inner)
            | ExprKind::Member(inner, _)
            | ExprKind::Negate(inner)
            | ExprKind::Not(inner) => {
                self.expr(inner);
            }
            ExprKind::Tuple(members) => self.exprs(members),
            ExprKind::Binary(_, _, operands) | ExprKind::And(operands) | ExprKind::Or(operands) => {
                self.expr(&mut operands[0]);
                self.expr(&mut operands[1]);
            }
            ExprKind::Compare(first, links) => {
                self.expr(first);
                self.exprs(links.iter_mut().map(|(_, operand)| operand));
            }
            ExprKind::If(parts) => self.exprs(parts.iter_mut()),
            ExprKind::Lambda(function) => self.function(function),
            ExprKind::Call(callee, arguments) => {
                self.expr(callee);
                self.exprs(arguments);
            }
            ExprKind::Reduce(callee, comprehension) => {
                self.expr(callee);
                self.comprehension(comprehension);
            }
            ExprKind::Index(array, indices) => {
                self.expr(array);
                indices.iter_mut().for_each(|index| match index {
                    Index::At(index) => self.expr(index),
                    Index::Slice(from, to) => self.exprs(from.iter_mut().chain(to)),
                });
            }
            ExprKind::Rows(rows) => self.exprs(rows.iter_mut().flatten()),
            ExprKind::Comprehension(comprehension) => self.comprehension(comprehension),
            ExprKind::Array(bounds, regions) => {
                bounds.iter_mut().for_each(|bounds| self.bounds(bounds));
                self.regions(regions);
            }
            ExprKind::With(with) => {
                self.expr(&mut with.array);
                self.exprs(&mut with.function);
                self.regions(&mut with.regions);
            }
            ExprKind::Loop(repetition) => self.repetition(repetition),
            ExprKind::Block(statements, value) => self.scoped(|this| {
                statements.iter_mut().for_each(|statement| this.statement(statement));
                this.expr(value);
            }),
        }
    }

    fn qualified(&mut self, module: &mut Expr, name: &Binder) -> ExprKind {
        if let ExprKind::Name(prefix, _) = &module.kind
            && let Some(file) = self.scopes.module(prefix)
        {
            return ExprKind::Name(format!("{prefix}.{}", name.text), self.scopes.look_up_in(file, prefix, name));
        }
        self.expr(module);
        if !matches!(module.kind, ExprKind::Name(_, Target::Unknown)) {
            let error =
                Diagnostic::error(Code::Name, format!("`.{}` follows something that is not a module", name.text));
            let help = "a tuple's members are `.0`, `.1` and so on, and a function is called as `f(x)`";
            self.scopes.report(error.label(name.loc, "").label(module.loc, "this is a value").help(help));
        }
        ExprKind::Name(name.text.clone(), Target::Unknown)
    }

    fn bounds(&mut self, bounds: &mut Bounds) {
        self.exprs([&mut bounds.lo, &mut bounds.hi]);
    }

    fn range(&mut self, generator: &mut Generator) {
        self.bounds(&mut generator.bounds);
        self.exprs(&mut generator.step);
    }

    fn generators(&mut self, generators: &mut Generators) {
        for generator in &mut generators.each {
            self.range(generator);
            self.scopes.define(&mut generator.name);
        }
        self.exprs(&mut generators.filter);
    }

    fn comprehension(&mut self, comprehension: &mut Comprehension) {
        self.scoped(|this| {
            this.generators(&mut comprehension.generators);
            this.expr(&mut comprehension.element);
        });
    }

    fn regions(&mut self, regions: &mut [Region]) {
        for region in regions {
            self.scoped(|this| {
                this.generators(&mut region.generators);
                this.exprs(region.subscripts.iter_mut().flat_map(|(subscripts, _)| subscripts));
                this.expr(&mut region.value);
            });
        }
    }

    fn repetition(&mut self, Loop { pattern, initial, repeat, body }: &mut Loop) {
        self.expr(initial);
        let mut names = Vec::new();
        binders(pattern, &mut names);
        self.scoped(|this| {
            match repeat {
                Repeat::For(generator) => {
                    this.range(generator);
                    this.scopes.define_all(names.into_iter().chain([&mut generator.name]));
                }
                Repeat::While(condition) => {
                    this.scopes.define_all(names);
                    this.expr(condition);
                }
            }
            this.expr(body);
        });
    }

    fn statement(&mut self, statement: &mut Statement) {
        match statement {
            Statement::Let(pattern, annotation, value) => {
                self.expr(value);
                if let Some(annotation) = annotation {
                    self.bind_sizes(annotation);
                    self.sizes(annotation);
                }
                let mut names = Vec::new();
                binders(pattern, &mut names);
                self.scopes.define_all(names);
            }
            Statement::LetRec(arrays) => {
                self.scopes.define_all(arrays.iter_mut().map(|(name, _)| name));
                self.exprs(arrays.iter_mut().map(|(_, array)| array));
            }
            Statement::Defs(functions, order) => {
                self.scopes.start_neighbours(functions.iter_mut().map(|function| &mut function.name));
                for function in functions.iter_mut() {
                    self.function(function);
                    self.scopes.next_neighbour();
                }
                *order = groups(functions.len(), &self.scopes.end_neighbours());
            }
            Statement::Assert(condition) => self.expr(condition),
            Statement::Fields(fields) => {
                self.scopes.define_all(fields.iter_mut().map(|field| &mut field.name));
                for Field { point, condition, body, .. } in fields {
                    self.scoped(|this| {
                        this.scopes.define_all(point);
                        this.exprs(condition.iter_mut().chain([body]));
                    });
                }
            }
        }
    }
}

fn binders<'a>(pattern: &'a mut Pattern, names: &mut Vec<&'a mut Binder>) {
    match pattern {
        Pattern::Name(name) => names.push(name),
        Pattern::Tuple(members, _) => members.iter_mut().for_each(|member| binders(member, names)),
    }
}

/// Sizes in a function's type mean nothing, and are left out.
fn for_each_size(annotation: &mut Annotation, visit: &mut impl FnMut(&mut Size)) {
    match &mut annotation.kind {
        AnnotationKind::Scalar(_) | AnnotationKind::Function(..) => {}
        AnnotationKind::Tuple(members) => members.iter_mut().for_each(|member| for_each_size(member, visit)),
        AnnotationKind::Array(dimensions, element) => {
            for dimension in dimensions.iter_mut().flatten() {
                dimension.lo.iter_mut().chain([&mut dimension.hi]).for_each(&mut *visit);
            }
            for_each_size(element, visit);
        }
    }
}

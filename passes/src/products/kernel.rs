//! The micro-kernel: a function that keeps a block of totals in vector registers while it runs down two panels.
//!
//! A panel holds, for each step in turn, the operand of each of the block's rows or of each of its columns.

use rustc_hash::FxHashMap;
use tessera_dialects::{Build, Builder, Function, Loc, OpKind, Role, Scalar, Symbol, Type, Value, Values};

use super::step::Step;
use crate::Target;
use crate::terms::{Term, Terms, term};

const MOST_ROWS: u32 = 12;
/// Steps in one trip of the main loop.
const UNROLLED: i64 = 2;

/// The size of the block.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Shape {
    pub rows: i64,
    vectors: i64,
    lanes: u32,
}

impl Shape {
    /// The largest block that leaves room in the registers for the operands of each of the steps.
    pub fn for_steps<'a>(steps: impl Iterator<Item = &'a Step> + Clone, target: Target) -> Option<Shape> {
        let lanes = target.vector_bytes / steps.clone().map(Step::widest_bytes).max()?;
        let rows_with = |vectors: u32| {
            let rows = |step: &Step| {
                let operands = vectors as usize * step.right.len() + step.left.len() + step.fixed.len();
                let spare = target.vector_registers.saturating_sub((operands + usize::from(step.ops.len() > 1)) as u32);
                spare / (vectors * step.totals.len() as u32)
            };
            steps.clone().map(rows).fold(MOST_ROWS, u32::min)
        };
        // Two vectors of 16 bytes are half a cache line, so where there is room a row takes four.
        let widths = [(4, 6), (2, 2), (1, 2)].into_iter().skip((target.vector_bytes > 16).into());
        let (vectors, _) = widths.into_iter().find(|(vectors, fewest_rows)| rows_with(*vectors) >= *fewest_rows)?;
        Some(Shape { rows: rows_with(vectors).into(), vectors: vectors.into(), lanes })
    }

    pub fn lanes(self) -> i64 {
        self.lanes.into()
    }

    pub fn columns(self) -> i64 {
        self.vectors * self.lanes()
    }
}

/// The same place in a vector for each total, or for each operand of one side.
#[derive(Clone)]
pub struct Cursor<'a> {
    pub arrays: &'a [Value],
    pub at: Term,
}

impl Cursor<'_> {
    pub fn plus(&self, distance: impl Into<Term>) -> Self {
        Cursor { arrays: self.arrays, at: self.at.clone() + distance }
    }

    pub fn get(&self, builder: &mut Builder) -> Vec<Value> {
        self.arrays.iter().map(|array| builder.get(*array, self.at.clone())).collect()
    }

    pub fn set(&self, builder: &mut Builder, elements: &[Value]) {
        self.arrays.iter().zip(elements).for_each(|(array, element)| builder.set(*array, self.at.clone(), *element));
    }

    fn address(&self, builder: &mut Builder, array: Value, lanes: u32) -> Vec<Value> {
        let on = builder.boolean(true);
        vec![array, splat(builder, on, lanes), builder.compute(self.at.clone())]
    }

    pub fn get_lanes(&self, builder: &mut Builder, lanes: u32) -> Vec<Value> {
        let load = |array: &Value| {
            let (address, element) = (self.address(builder, *array, lanes), builder.type_of(*array).element_leaves());
            builder.value(OpKind::LoadLanes { unit: true, gap: 0, down: false }, &address, widened(&element[0], lanes))
        };
        self.arrays.iter().map(load).collect()
    }

    pub fn set_lanes(&self, builder: &mut Builder, lanes: u32, vectors: &[Value]) {
        for (array, vector) in self.arrays.iter().zip(vectors) {
            let address = self.address(builder, *array, lanes);
            builder
                .effect(OpKind::StoreLanes { unit: true, gap: 0, down: false }, &[&address[..], &[*vector]].concat());
        }
    }
}

fn widened(ty: &Type, lanes: u32) -> Type {
    ty.scalar().map_or(ty.clone(), |scalar| Type::Vector(scalar, lanes))
}

fn splat(builder: &mut Builder, value: Value, lanes: u32) -> Value {
    let ty = widened(&builder.type_of(value), lanes);
    builder.value(OpKind::Splat, &[value], ty)
}

/// What one run of a kernel works on.
#[derive(Clone)]
pub struct Block<'a> {
    pub totals: Cursor<'a>,
    /// The distance between rows of totals.
    pub pitch: Value,
    pub left: Cursor<'a>,
    pub right: Cursor<'a>,
    pub fixed: &'a [Value],
}

impl Block<'_> {
    /// The block with its panels so many steps further on.
    pub fn advanced(&self, steps: Term, shape: Shape) -> Self {
        let (left, right) = (self.left.plus(steps.clone() * shape.rows), self.right.plus(steps * shape.columns()));
        Block { left, right, ..self.clone() }
    }

    pub fn call(&self, builder: &mut Builder, kernel: &Symbol, steps: Term) {
        let mut arguments = vec![builder.compute(steps), self.pitch];
        arguments.extend([&self.totals, &self.left, &self.right].map(|cursor| builder.compute(cursor.at.clone())));
        arguments.extend([self.totals.arrays, self.left.arrays, self.right.arrays, self.fixed].concat());
        builder.call(kernel, &arguments, &[]);
    }
}

/// The kernels of a module, one for each kind of step.
pub struct Kernels {
    stem: &'static str,
    names: FxHashMap<(Step, Shape), Symbol>,
    pub functions: Vec<Function>,
}

impl Kernels {
    /// Each pass that makes kernels has a stem of its own for their names.
    pub fn named(stem: &'static str) -> Self {
        Self { stem, names: FxHashMap::default(), functions: Vec::new() }
    }

    pub fn name(&mut self, step: &Step, shape: Shape, loc: Loc) -> Symbol {
        let define = || {
            // `let` is a keyword, so no function of the source has such a name.
            let name = Symbol::new(&format!("let.{}.{}", self.stem, self.functions.len()));
            self.functions.push(function(name.clone(), step, shape, loc));
            name
        };
        self.names.entry((step.clone(), shape)).or_insert_with(define).clone()
    }
}

fn function(name: Symbol, step: &Step, shape: Shape, loc: Loc) -> Function {
    let vectors =
        [&step.totals[..], &step.left, &step.right].concat().into_iter().map(|x| Type::array(1, Type::Scalar(x)));
    let scalars = |scalars: &[Scalar]| scalars.iter().copied().map(Type::Scalar).collect::<Vec<_>>();
    let parameters = [scalars(&[Scalar::I64; 5]), vectors.collect(), scalars(&step.fixed)].concat();
    let mut builder = Builder::new(Values::default(), loc);
    let body = builder.region(&parameters, |builder, parameters| {
        let (numbers, mut rest) = parameters.split_at(5);
        let [totals, left, right] = [(2, &step.totals), (3, &step.left), (4, &step.right)].map(|(at, types)| {
            let arrays;
            (arrays, rest) = rest.split_at(types.len());
            Cursor { arrays, at: term(numbers[at]) }
        });
        let fixed: Vec<Value> = rest.iter().map(|value| splat(builder, *value, shape.lanes)).collect();
        run(builder, &Block { totals, pitch: numbers[1], left, right, fixed: &fixed }, numbers[0], step, shape);
        Vec::new()
    });
    Function { name, role: Role::Generated, type_parameters: 0, body, values: builder.values, loc }
}

fn run(builder: &mut Builder, block: &Block, steps: Value, step: &Step, shape: Shape) {
    let place = |row, vector| block.totals.plus(term(block.pitch) * row + vector * shape.lanes());
    let places: Vec<Cursor> = (0..shape.rows).flat_map(|row| (0..shape.vectors).map(move |v| place(row, v))).collect();
    let mut totals: Vec<Value> = places.iter().flat_map(|place| place.get_lanes(builder, shape.lanes)).collect();
    // LLVM would interleave longer steps, and run out of registers.
    let unrolled = if step.ops.len() > 2 { 1 } else { UNROLLED };
    let trips = builder.range(0, term(steps) / unrolled);
    let rest = builder.range(term(trips.to) * unrolled, steps);
    for (range, width) in std::iter::once((trips, unrolled)).chain((unrolled > 1).then_some((rest, 1))) {
        totals = builder.for_loop(OpKind::ORDERED_FOR, (range.from, range.to), &totals, |builder, trip, totals| {
            (0..width).fold(totals.to_vec(), |totals, done| {
                one_step(builder, &block.advanced(term(trip) * width + done, shape), &totals, step, shape)
            })
        });
    }
    for (place, totals) in places.iter().zip(totals.chunks(step.totals.len())) {
        place.set_lanes(builder, shape.lanes, totals);
    }
}

fn one_step(builder: &mut Builder, block: &Block, totals: &[Value], step: &Step, shape: Shape) -> Vec<Value> {
    let load = |vector| block.right.plus(vector * shape.lanes()).get_lanes(builder, shape.lanes);
    let right: Vec<Vec<Value>> = (0..shape.vectors).map(load).collect();
    let (mut old, mut new) = (totals.chunks(step.totals.len()), Vec::new());
    for row in 0..shape.rows {
        let left = block.left.plus(row).get(builder);
        let left: Vec<Value> = left.into_iter().map(|operand| splat(builder, operand, shape.lanes)).collect();
        for (right, totals) in right.iter().zip(&mut old) {
            new.extend(step.apply(builder, [totals, &left, right, block.fixed].concat()));
        }
    }
    new
}

//! The table of operations.
//!
//! **Nests.** The region of `build`, `update`, `reduce` and `recur` is a *nest*: `for` and `if` operations without
//! results stand for generators and filters, and each `emit` or `define` that runs is one instance. An `emit` belongs
//! to the nearest enclosing one of those four, and only `for`s and `if`s lie between them. In a proved `build` that a
//! pass has made, those may have results, such as a running total.
//!
//! **Bounds** are passed as `lo, hi` for each dimension in turn. Where `hi < lo` the dimension is `lo..lo`.
//!
//! **Elements** are one value in `fun`, and one value for each leaf below it. So are function results.
//!
//! **Vectors** have a power of two of lanes, from 2 to 64. `const`, `unary`, `binary`, `compare`, `convert`, `select`
//! and `fma` work lane by lane. A `check` of vectors fails if any lane does, with the details of the first.
//!
//! **Checks.** An operation with `in_bounds` unset tests its subscripts and fails with `bounds`. On buffers only
//! `check`, `buf.check_stack`, `buf.alloc` and calls can fail, and all else has been tested or proved.
//! A proof may rest on any enclosing loop or condition and on any earlier `check`: an operation that holds one must
//! not move out of or above them.

use std::fmt;
use std::str::FromStr;

use crate::attribute::{keywords, operations};
use crate::{Code, Symbol, Type};

operations! {
    /// () -> scalar, or the null handle. An integer literal may have a float type, or a type parameter.
    Const "const" Fun..=Buffers { value: Literal },
    /// (x) -> y. In `fun`, `neg` also takes an array.
    Unary "unary" Fun..=Buffers { op: UnaryOp },
    /// (x, y) -> z, all of one type. In `fun`, `add`, `sub`, `mul` and `div` also take arrays on either side.
    Binary "binary" Fun..=Buffers { op: BinaryOp },
    /// (x, y) -> bool.
    Compare "compare" Fun..=Buffers { op: Comparison },
    /// (x) -> x as the result's scalar type.
    Convert "convert" Fun..=Buffers,
    /// (condition, x, y) -> x or y, which are scalars.
    Select "select" Fun..=Buffers,
    /// (x, y, z) -> x * y + z, rounded once.
    Fma "fma" Values..=Buffers,
    /// (condition) -> what the first or the second region yields.
    If "if" Fun..=Buffers,
    /// (lo, hi, step, initial values) -> final values. The region takes the index and the values, and yields the next.
    /// A negative step counts down from the last value of the range, and a zero step is `assert`.
    ///
    /// `independent`: no iteration reads or writes memory that another writes, and each carried value is only
    /// accumulated into by its entry in `reductions`, which may be regrouped. On values it may instead have no
    /// `reductions`, and carry what its iterations update at different elements.
    /// On buffers the step is a positive constant, `inclusive` is unset and the index never overflows.
    ///
    /// `fallback`: the loop is in the checked twin of a nest, which runs only if the test before the nest fails, or it
    /// runs the edges of a range. It is seldom worth optimising.
    For "for" Fun..=Buffers { inclusive: bool, independent: bool, reductions: Vec<Reduction>, fallback: bool },
    /// (initial values) -> final values. Both regions take the values: the first yields whether to go on, and the
    /// second the next values.
    While "while" Fun..=Buffers,
    /// (arguments) -> results. `tail` is set only on buffers, where the call must then take no stack: it is the last
    /// operation of a region whose yields are the call's results, and likewise for every `if` around it.
    Call "call" Fun..=Buffers { callee: Symbol, types: Vec<Type>, tail: bool },
    /// (condition, details) -> (). Fails unless the condition holds. Each `{}` in the message stands for the next
    /// detail, of which there are at most four, all `i64`.
    Check "check" Fun..=Buffers { code: Code, message: String },

    /// (members) -> tuple.
    Tuple "fun.tuple" Fun..=Fun,
    /// (tuple) -> one member.
    Member "fun.member" Fun..=Fun { index: usize },
    /// A built-in on whole arrays.
    Builtin "fun.builtin" Fun..=Fun { name: Builtin },
    /// (value, lo, hi) -> (). Fails with `shape` unless every array that `path` leads to has those bounds in `dim`.
    /// `what` names the value for the message.
    Shape "fun.shape" Fun..=Fun { path: Vec<PathStep>, dim: usize, what: String },
    /// (lo, hi) -> (). The same of the enclosing function's result, checked when that is known, so that a tail call
    /// stays one. Stands directly in the body. Below `fun`, the first step of `path` says which result.
    ResultShape "fun.result_shape" Fun..=Values { path: Vec<PathStep>, dim: usize },
    /// (leading arguments) -> a function of the remaining ones.
    Closure "fun.closure" Fun..=Values { callee: Symbol, types: Vec<Type> },
    /// (function, arguments) -> results.
    Apply "fun.apply" Fun..=Values,
    /// (captures) -> (). Marks where a local function is defined: the facts that hold here hold inside it.
    Declare "fun.declare" Fun..=Values { callee: Symbol, types: Vec<Type> },
    /// (bounds of each array in turn) -> the arrays of a `let rec`. The region is a nest of `define`s, and takes a
    /// table for each array. `unique` and `complete` are proofs, as for `build`.
    Recur "fun.recur" Fun..=Values { unique: bool, complete: bool },
    /// (subscripts) -> (). Defines an element of array `target` as what the region yields, evaluated on demand.
    Define "fun.define" Fun..=Values { target: usize, in_bounds: bool },
    /// () -> a table for each of a group of fields. Each has a region, which takes all the tables and then the point.
    Fields "fun.fields" Fun..=Values,
    /// (condition) -> (). In a field's region: the point is undefined unless the condition holds.
    Where "fun.where" Fun..=Values,
    /// (table, subscripts) -> element. A miss is `bounds` for a `let rec` and `undefined` for a field.
    Lookup "fun.lookup" Fun..=Values { miss: Miss },
    /// (table of a field, bounds) -> array. The bounds are those of a box that holds every defined point, and may hold
    /// more. They are left out until an analysis has found them.
    Tabulate "fun.tabulate" Fun..=Values,

    /// (array) -> its lower bound. Needs no element, so the array may be dead or released.
    Lower "arr.lower" Fun..=Buffers { dim: usize },
    /// (array) -> its upper bound, which is never below the lower.
    Upper "arr.upper" Fun..=Buffers { dim: usize },
    /// (array, subscripts) -> element.
    Read "arr.read" Fun..=Values { in_bounds: bool, miss: Miss },
    /// (array, an index or `from, to` for each dimension) -> a view indexed from 0, of rank 1 or more.
    Slice "arr.slice" Fun..=Buffers { cuts: Vec<Cut>, in_bounds: bool, miss: Miss },
    /// (array) -> a view with the dimensions in reverse order.
    Transpose "arr.transpose" Fun..=Buffers,
    /// (array, index) -> views of the parts below the index and from it on. Both keep their indices.
    Partition "arr.partition" Fun..=Buffers { dim: usize, in_bounds: bool },
    /// (first, second) -> both, joined. Unequal sizes are `shape`: tested by the operation in `fun`, and by a `check`
    /// before it below.
    Combine "arr.combine" Fun..=Values { dim: usize },
    /// (array) -> the same value in new storage, as the source asked.
    Copy "arr.copy" Fun..=Values { deep: bool },
    /// (elements in row-major order) -> an array of these sizes, indexed from 0.
    Literal "arr.literal" Fun..=Values { sizes: Vec<usize> },
    /// () -> a new array of scalars with these sizes, indexed from 0.
    Constants "arr.constants" Values..=Buffers { sizes: Vec<usize>, elements: Vec<Literal> },
    /// (bounds) -> the array that the nest defines. Without the proof `unique` a second definition is `overlap`, and
    /// without `complete` a missing one is `gap`. A comprehension has all proofs from the start.
    Build "arr.build" Fun..=Values { unique: bool, complete: bool },
    /// (bounds) -> an array of which no element is read before an `update` has replaced it.
    Uninitialised "arr.uninitialised" Values..=Values,
    /// (array) -> the array with what the nest emits. Reads in the nest see the old array.
    /// If the emits replace, two at one element are `overlap`, unless `unique` is proved. `strict` is `with!`.
    /// `direct`: writing each element as it is emitted changes nothing that the nest reads later.
    /// `aliased`: the nest may reach the array's storage through another value.
    Update "arr.update" Fun..=Values { strict: bool, unique: bool, direct: bool, aliased: bool },
    /// (array) -> the same value in storage that nothing else holds: its own if its count is 1, or else an implicit
    /// copy. On buffers it takes over the count.
    Own "arr.own" Values..=Buffers,
    /// () -> one scalar for each reduction, over what the nest emits in order. In `fun`, the `min` or `max` of nothing
    /// is `empty`; below, it is the identity.
    Reduce "arr.reduce" Fun..=Values { reductions: Vec<Reduction> },
    /// (subscripts, element) -> (); a `reduce` has no subscripts. In an `update`, subscripts beyond the rank go on into
    /// nested arrays. One that accumulates has no element operand, but a region from the old element to the new.
    Emit "arr.emit" Fun..=Values { subscripts: usize, in_bounds: bool },
    /// (values) -> a handle that holds them. On buffers it takes over their counts.
    Pack "arr.pack" Values..=Buffers,
    /// (handle) -> the values that were packed. On buffers no count changes.
    Unpack "arr.unpack" Values..=Buffers,
    /// () -> an array with no owner and no elements. It is never read and aliases nothing: it fills the place of a
    /// capture that a closure does not have, which may also be a table, or of a row that was taken out.
    Null "arr.null" Values..=Buffers,
    /// (arguments) -> results, by the runtime's `tessera_NAME`. It borrows its arguments, and the caller owns its
    /// results. Unless it is `pure`, it is never removed, merged, reordered with another or run in parallel.
    Runtime "runtime" Values..=Buffers { name: String, pure: bool },

    /// (bounds) -> an owned, row-major array, or `memory`. Nested arrays always start zeroed.
    Alloc "buf.alloc" Buffers..=Buffers { zeroed: bool },
    /// () -> an uninitialised array of scalars on the stack, indexed from 0, with a null owner.
    Scratch "buf.scratch" Buffers..=Buffers { sizes: Vec<usize> },
    /// (array, subscripts) -> element. No count changes. `unit`: the last dimension's stride is 1.
    Load "buf.load" Buffers..=Buffers { unit: bool },
    /// (array, subscripts, element) -> (). No count changes.
    Store "buf.store" Buffers..=Buffers { unit: bool },
    /// (array, bounds) -> a view with the same owner, first element and strides, and these bounds, where `lo <= hi`.
    Rebound "buf.rebound" Buffers..=Buffers,
    /// (array or handle) -> (). Adds to its owner's count. A null owner has none.
    Retain "buf.retain" Buffers..=Buffers,
    /// (array or handle) -> (). Takes from its owner's count, and frees it at zero.
    Release "buf.release" Buffers..=Buffers,
    /// (array or handle) -> whether it has an owner, whose count is 1.
    IsSole "buf.is_sole" Buffers..=Buffers,
    /// () -> (). Fails with `stack` if little of it is left.
    CheckStack "buf.check_stack" Buffers..=Buffers,
    /// (lo, hi, cost of one index) -> (). Runs the region, which takes `from, to`, on pieces that tile `lo..hi`, on
    /// any threads. Cost is in rough units of one scalar operation; 0 says that it is unknown.
    Parallel "buf.parallel" Buffers..=Buffers,
    /// (budget) -> what both regions yield. They may run at once. Each takes the budget that is left for it.
    /// With a budget of 0 they run in order, and -1 asks for a fresh one. Neither overwrites what the other uses.
    Fork "buf.fork" Values..=Buffers,

    /// (scalar) -> a vector with it in every lane.
    Splat "vec.splat" Buffers..=Buffers,
    /// () -> the integer vector `0, 1, 2, …`.
    Iota "vec.iota" Buffers..=Buffers,
    /// (vector) -> its lanes in reverse order.
    Reverse "vec.reverse" Buffers..=Buffers,
    /// (array, subscripts) -> how many elements lie from that place, where none need be, to the next multiple of
    /// `lanes` elements in memory. No result of the program may depend on it.
    Lead "vec.lead" Buffers..=Buffers { lanes: usize },
    /// (vector) -> its lanes combined: the upper half into the lower, and so on.
    ReduceLanes "vec.reduce" Buffers..=Buffers { reduction: Reduction },
    /// (array, mask, subscripts) -> a vector for each leaf, which is a scalar. Lanes that are off touch no memory and
    /// give zero. A subscript is a scalar or a vector; if none is a vector, the last one goes up by `1 + gap` with
    /// each lane. With `down`, the last but one goes up by 1 instead, and `1 + gap` is only a guess at its stride.
    LoadLanes "vec.load" Buffers..=Buffers { unit: bool, gap: u8, down: bool },
    /// (array, mask, subscripts, a vector for each leaf) -> (). As `vec.load`. Of lanes at one element, the last stays.
    StoreLanes "vec.store" Buffers..=Buffers { unit: bool, gap: u8, down: bool },
}

keywords! {
    /// `not` takes a `bool`, `neg` and `abs` any number, `trailing_zeros` an integer, and the rest a float.
    UnaryOp {
        Neg "neg", Not "not", Abs "abs", Sqrt "sqrt", Exp "exp", Log "log", Sin "sin", Cos "cos", Tan "tan",
        Tanh "tanh", Floor "floor", Ceil "ceil", IsNan "is_nan",
        /// Of an integer: the zeros below its lowest set bit, or its width if there is none.
        TrailingZeros "trailing_zeros",
    }
}

keywords! {
    /// Defined by [`scalar::binary`](crate::scalar::binary). `and`, `or` and `xor` also take `bool`s.
    BinaryOp {
        Add "add", Sub "sub", Mul "mul", Div "div", FloorDiv "floordiv", Mod "mod", Pow "pow", And "and", Or "or",
        Xor "xor", Shl "shl", Shr "shr", Min "min", Max "max", Atan2 "atan2",
        /// Integer division with both operands read as unsigned, and a divisor that is known not to be zero.
        Quotient "quotient",
        /// What `quotient` leaves over.
        Remainder "remainder",
    }
}

keywords! {
    /// Only `ne` holds of a NaN.
    Comparison { Eq "eq", Ne "ne", Lt "lt", Le "le", Gt "gt", Ge "ge" }
}

keywords! {
    Reduction { Sum "sum", Prod "prod", Min "min", Max "max", Any "any", All "all" }
}

keywords! {
    /// Operands are in the order of the source.
    Builtin {
        Fill "fill", Map "map", Reduce "reduce", Scan "scan", Filter "filter", Sort "sort", ArgMin "argmin",
        ArgMax "argmax", Sum "sum", Prod "prod", Min "min", Max "max", Any "any", All "all",
    }
}

keywords! {
    /// What a slice takes from one dimension.
    Cut { Index "index", Range "range" }
}

/// What a read outside an array or a table does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Miss {
    Fails,
    /// The read is written in a field, and not in a function there: that field's point is undefined.
    Undefines,
}

impl crate::attribute::Field for Miss {
    fn to_attribute(&self) -> crate::attribute::Attribute {
        crate::attribute::Attribute::Word(if *self == Miss::Fails { "fails" } else { "undefines" }.to_owned())
    }

    fn from_attribute(attribute: &crate::attribute::Attribute) -> Option<Self> {
        [Miss::Fails, Miss::Undefines].into_iter().find(|miss| miss.to_attribute() == *attribute)
    }

    fn implied() -> Option<Self> {
        Some(Miss::Fails)
    }
}

/// A step from a value to a part of it. Written as the member's number, or `each`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum PathStep {
    Member(usize),
    /// Every element of an array. Below `fun`, a `Member` always follows, to say which leaf.
    Each,
}

impl fmt::Display for PathStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            PathStep::Member(index) => write!(f, "{index}"),
            PathStep::Each => write!(f, "each"),
        }
    }
}

impl FromStr for PathStep {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "each" { Ok(PathStep::Each) } else { text.parse().map(PathStep::Member) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    Bool(bool),
    Integer(i128),
    /// The bits of an `f64`, which holds any `f32` exactly.
    Float(u64),
}

impl Literal {
    pub fn float(value: f64) -> Self {
        Literal::Float(value.to_bits())
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Literal::Bool(value) => write!(f, "{value}"),
            Literal::Integer(value) => write!(f, "{value}"),
            Literal::Float(bits) if f64::from_bits(bits).is_nan() => write!(f, "nan"),
            Literal::Float(bits) => write!(f, "{:?}", f64::from_bits(bits)),
        }
    }
}

impl FromStr for Literal {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let exact = text.parse().map(Literal::Bool).ok().or_else(|| text.parse().map(Literal::Integer).ok());
        exact.map_or_else(|| text.parse().map(Literal::float), Ok)
    }
}

impl OpKind {
    /// A loop that is `..` and runs in order.
    pub const ORDERED_FOR: OpKind =
        OpKind::For { inclusive: false, independent: false, reductions: Vec::new(), fallback: false };

    pub const INDEPENDENT_FOR: OpKind =
        OpKind::For { inclusive: false, independent: true, reductions: Vec::new(), fallback: false };

    /// Whether the first region is a nest.
    pub fn owns_nest(&self) -> bool {
        matches!(self, OpKind::Build { .. } | OpKind::Update { .. } | OpKind::Reduce { .. } | OpKind::Recur { .. })
    }

    /// Whether the operation's regions may run more than once each time that it runs.
    pub fn repeats(&self) -> bool {
        matches!(self, OpKind::For { .. } | OpKind::While | OpKind::Fields | OpKind::Parallel)
    }

    /// Whether the operation loads or stores one element.
    pub fn is_access(&self) -> bool {
        matches!(self, OpKind::Load { .. } | OpKind::Store { .. })
    }

    /// The function that the operation names.
    pub fn callee(&self) -> Option<&Symbol> {
        match self {
            OpKind::Call { callee, .. } | OpKind::Closure { callee, .. } | OpKind::Declare { callee, .. } => {
                Some(callee)
            }
            _ => None,
        }
    }

    /// The function that the operation names, and its type arguments.
    pub fn callee_mut(&mut self) -> Option<(&mut Symbol, &mut Vec<Type>)> {
        match self {
            OpKind::Call { callee, types, .. }
            | OpKind::Closure { callee, types }
            | OpKind::Declare { callee, types } => Some((callee, types)),
            _ => None,
        }
    }
}

impl Reduction {
    /// The operator that takes in one more value.
    pub fn operator(self) -> BinaryOp {
        match self {
            Reduction::Sum => BinaryOp::Add,
            Reduction::Prod => BinaryOp::Mul,
            Reduction::Min => BinaryOp::Min,
            Reduction::Max => BinaryOp::Max,
            Reduction::Any => BinaryOp::Or,
            Reduction::All => BinaryOp::And,
        }
    }

    /// Where the reduction starts.
    pub fn identity(self, ty: crate::Scalar) -> Literal {
        let extreme = |greatest: bool| match ty.range() {
            None => Literal::float(if greatest { f64::INFINITY } else { f64::NEG_INFINITY }),
            Some((least, most)) => Literal::Integer(if greatest { most } else { least }),
        };
        let literal = match self {
            Reduction::Sum | Reduction::Any => Literal::Integer(0),
            Reduction::Prod | Reduction::All => Literal::Integer(1),
            Reduction::Min => extreme(true),
            Reduction::Max => extreme(false),
        };
        crate::scalar::convert(literal, ty)
    }
}

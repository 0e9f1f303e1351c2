//! The syntax tree. Name resolution fills in each [`Target`], [`Binder::id`] and order of local definitions.

use tessera_dialects::{BinaryOp, Comparison, Literal, Loc, Scalar, Symbol, Type};

use super::builtins::Builtin;
use super::modules::{Export, Unit};

/// All the files of a program.
#[derive(Debug, Default)]
pub struct Program {
    /// The main file is the first.
    pub files: Vec<File>,
    /// The main file's come first.
    pub items: Vec<Item>,
    /// The items of module files, which are numbered after the others.
    pub compiled: Vec<CompiledItem>,
    pub code: Vec<CompiledCode>,
}

impl Program {
    pub fn is_constant(&self, item: usize) -> bool {
        match self.items.get(item) {
            Some(item) => item.kind == ItemKind::Const,
            None => self.compiled[item - self.items.len()].is_constant,
        }
    }
}

#[derive(Debug)]
pub struct CompiledItem {
    pub name: Binder,
    /// An index into [`Program::files`].
    pub file: usize,
    pub is_constant: bool,
    pub ty: Type,
    pub export: Export,
}

/// The functions that one module file adds, under the names that they have there.
#[derive(Debug, Default)]
pub struct CompiledCode {
    pub functions: Vec<tessera_dialects::Function>,
    /// The names that stand for items, each with an index into [`Program::compiled`].
    pub items: Vec<(Symbol, usize)>,
}

#[derive(Debug, Default)]
pub struct File {
    /// Each import's name, and an index into [`Program::files`].
    pub imports: Vec<(Binder, usize)>,
    pub unit: Unit,
}

#[derive(Debug)]
pub struct Import {
    pub path: String,
    pub loc: Loc,
    pub name: Binder,
}

#[derive(Debug)]
pub struct Item {
    pub kind: ItemKind,
    /// An index into [`Program::files`].
    pub file: usize,
    /// A `const` is a function with no parameters.
    pub function: Function,
}

#[derive(Debug, PartialEq, Eq)]
pub enum ItemKind {
    Const,
    Def,
    Entry { signature: String, comment: String },
}

/// A `def`, an `entry`, a `const` or a lambda.
#[derive(Debug)]
pub struct Function {
    pub name: Binder,
    pub parameters: Vec<(Binder, Option<Annotation>)>,
    pub result: Option<Annotation>,
    pub requires: Option<Expr>,
    pub body: Expr,
}

/// Tells apart the local names of a program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LocalId(pub u32);

/// A name, where it is defined.
#[derive(Clone, Debug)]
pub struct Binder {
    pub text: String,
    pub loc: Loc,
    pub id: LocalId,
}

/// What a name stands for, where it is used.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    Unknown,
    Local(LocalId),
    /// An index into [`Program::items`], and on into [`Program::compiled`].
    Item(usize),
    Builtin(Builtin),
}

#[derive(Debug)]
pub struct Annotation {
    pub kind: AnnotationKind,
    pub loc: Loc,
}

#[derive(Debug)]
pub enum AnnotationKind {
    Scalar(Scalar),
    Tuple(Vec<Annotation>),
    /// `None` is a dimension written `_`.
    Array(Vec<Option<Dimension>>, Box<Annotation>),
    Function(Vec<Annotation>, Box<Annotation>),
}

#[derive(Debug)]
pub struct Dimension {
    /// 0 if absent.
    pub lo: Option<Size>,
    pub hi: Size,
    pub inclusive: bool,
}

#[derive(Debug)]
pub enum Size {
    Matches(Expr),
    Binds(Binder),
}

#[derive(Debug)]
pub enum Pattern {
    /// Also `_`, which is never in scope.
    Name(Binder),
    Tuple(Vec<Pattern>, Loc),
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub loc: Loc,
}

#[derive(Debug)]
pub enum ExprKind {
    Literal(Literal),
    Name(String, Target),
    Parenthesised(Box<Expr>),
    Tuple(Vec<Expr>),
    Member(Box<Expr>, usize),
    /// `module.name`, until it is resolved.
    Qualified(Box<Expr>, Box<Binder>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    /// The operator, its place and its operands.
    Binary(BinaryOp, Loc, Box<[Expr; 2]>),
    And(Box<[Expr; 2]>),
    Or(Box<[Expr; 2]>),
    Compare(Box<Expr>, Vec<(Comparison, Expr)>),
    If(Box<[Expr; 3]>),
    Lambda(Box<Function>),
    Call(Box<Expr>, Vec<Expr>),
    /// `sum(e for ...)`.
    Reduce(Box<Expr>, Box<Comprehension>),
    Index(Box<Expr>, Vec<Index>),
    Rows(Vec<Vec<Expr>>),
    Comprehension(Box<Comprehension>),
    Array(Vec<Bounds>, Vec<Region>),
    With(Box<With>),
    Loop(Box<Loop>),
    Block(Vec<Statement>, Box<Expr>),
}

#[derive(Debug)]
pub enum Index {
    At(Expr),
    Slice(Option<Expr>, Option<Expr>),
}

#[derive(Debug)]
pub struct Bounds {
    pub lo: Expr,
    pub hi: Expr,
    pub inclusive: bool,
}

#[derive(Debug)]
pub struct Generator {
    pub name: Binder,
    pub bounds: Bounds,
    pub step: Option<Expr>,
    pub loc: Loc,
}

#[derive(Debug, Default)]
pub struct Generators {
    pub each: Vec<Generator>,
    pub filter: Option<Expr>,
}

#[derive(Debug)]
pub struct Comprehension {
    pub element: Expr,
    pub generators: Generators,
}

#[derive(Debug)]
pub struct Region {
    /// One list for each pair of brackets.
    pub subscripts: Vec<(Vec<Expr>, Loc)>,
    /// The operator of `+=`, `-=` or `*=`.
    pub accumulates: Option<BinaryOp>,
    pub sign: Loc,
    pub value: Expr,
    pub generators: Generators,
    pub loc: Loc,
}

#[derive(Debug)]
pub struct With {
    pub array: Expr,
    pub strict: bool,
    pub function: Option<Expr>,
    pub regions: Vec<Region>,
    /// From the keyword on, which tells the updates of a chain apart.
    pub loc: Loc,
}

#[derive(Debug)]
pub struct Loop {
    pub pattern: Pattern,
    pub initial: Expr,
    pub repeat: Repeat,
    pub body: Expr,
}

#[derive(Debug)]
pub enum Repeat {
    For(Box<Generator>),
    While(Expr),
}

#[derive(Debug)]
pub enum Statement {
    Let(Pattern, Option<Annotation>, Expr),
    LetRec(Vec<(Binder, Expr)>),
    /// Neighbouring `def`s, and their groups.
    Defs(Vec<Function>, Vec<Group>),
    Assert(Expr),
    /// Neighbouring `field`s.
    Fields(Vec<Field>),
}

#[derive(Debug)]
pub struct Field {
    pub name: Binder,
    pub point: Vec<Binder>,
    pub condition: Option<Expr>,
    pub body: Expr,
}

/// Definitions that all need each other. In a list of groups, each needs only those before it.
#[derive(Debug)]
pub struct Group {
    pub members: Vec<usize>,
    pub recursive: bool,
    /// Whether a definition outside the group names a member.
    pub used: bool,
}

impl Expr {
    /// The expression that gives this one its value: itself, without the parentheses and blocks around it.
    pub fn tail(&self) -> &Expr {
        match &self.kind {
            ExprKind::Parenthesised(inner) | ExprKind::Block(_, inner) => inner.tail(),
            _ => self,
        }
    }

    pub fn without_parentheses(&self) -> &Expr {
        if let ExprKind::Parenthesised(inner) = &self.kind { inner.without_parentheses() } else { self }
    }
}

//! The solver behind type inference: unification, with variables that remember what their uses demand.
//!
//! Most overloading is a property of one variable, so equal demands merge as variables do. `x % y` gives a variable a
//! [`Class`], `len(a)` an element type and a least rank, and `p.0` a member. Only two demands relate several types,
//! and wait as a [`Constraint`] until enough is known. A generic `def` carries both sorts to its callers in a [`Scheme`].

mod constraints;
mod describe;
mod schemes;
mod stored;
mod unify;

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use tessera_dialects::{Loc, Scalar, Type};

use super::limits;
use constraints::Constraint;
pub use constraints::Relation;
pub use schemes::Scheme;

/// A type in a [`Types`] table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ty(u32);

impl Ty {
    pub const BOOL: Ty = Ty::scalar(Scalar::Bool);
    pub const I64: Ty = Ty::scalar(Scalar::I64);
    /// The type of something already reported as wrong. It fits everywhere.
    pub const ERROR: Ty = Ty(Scalar::ALL.len() as u32);

    pub const fn scalar(scalar: Scalar) -> Ty {
        Ty(scalar as u32)
    }

    /// Stands for this type in the IR until inference ends, and [`Exporter`] replaces it.
    pub fn placeholder(self) -> Type {
        Type::Parameter(self.0)
    }

    /// The type that a placeholder or a scalar type stands for.
    pub fn behind(ty: &Type) -> Ty {
        match ty {
            Type::Parameter(index) => Ty(*index),
            _ => ty.scalar().map_or(Ty::ERROR, Ty::scalar),
        }
    }
}

/// The sorts of type that a variable may still become, as a set of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Class(u16);

impl Class {
    pub const FLOAT: Class = Class::of(Scalar::F32).or(Class::of(Scalar::F64));
    pub const SCALAR: Class = Class((1 << Scalar::ALL.len()) - 1);
    pub const NUMBER: Class = Class::SCALAR.without(Class::of(Scalar::Bool));
    pub const INTEGER: Class = Class::NUMBER.without(Class::FLOAT);
    /// What `&`, `|` and `^` take.
    pub const BITS: Class = Class::SCALAR.without(Class::FLOAT);
    pub const ARRAY: Class = Class(1 << 8);
    /// A tuple with no function in it, at any depth.
    const DATA_TUPLE: Class = Class(1 << 9);
    const TUPLE: Class = Class::DATA_TUPLE.or(Class(1 << 10));
    const FUNCTION: Class = Class(1 << 11);
    /// What an array can hold.
    pub const DATA: Class = Class::SCALAR.or(Class::ARRAY).or(Class::DATA_TUPLE);
    pub const ANY: Class = Class::DATA.or(Class::TUPLE).or(Class::FUNCTION);

    pub const fn of(scalar: Scalar) -> Class {
        Class(1 << scalar as u16)
    }

    const fn or(self, other: Class) -> Class {
        Class(self.0 | other.0)
    }

    const fn without(self, other: Class) -> Class {
        Class(self.0 & !other.0)
    }

    fn and(self, other: Class) -> Class {
        Class(self.0 & other.0)
    }

    pub fn within(self, other: Class) -> bool {
        self.and(other) == self
    }

    fn meets(self, other: Class) -> bool {
        self.0 & other.0 != 0
    }
}

/// The place that made a demand of a type, and a label for it.
pub type Origin = (Loc, &'static str);

#[derive(Clone, Debug)]
struct Variable {
    /// How many generic definitions enclose the outermost one that can see it.
    level: usize,
    class: Class,
    /// Its element type if it becomes an array, and itself if it becomes a scalar.
    element: Option<Ty>,
    least_rank: usize,
    members: BTreeMap<usize, Ty>,
    /// The least and the greatest integer literal of this type.
    literals: Option<[(i128, Loc); 2]>,
    origin: Option<Origin>,
    /// The constraints that may make progress when it changes.
    watchers: Vec<usize>,
    /// Set while its definition is generalised: the callers decide it, so it takes no default.
    generic: bool,
}

impl Variable {
    fn parts(&self) -> impl Iterator<Item = Ty> {
        self.element.into_iter().chain(self.members.values().copied())
    }
}

#[derive(Clone, Debug)]
enum Node {
    Link(Ty),
    Open(Box<Variable>),
    Scalar(Scalar),
    Tuple(Rc<[Ty]>),
    Array(usize, Ty),
    Table(usize, Ty),
    Function(Rc<[Ty]>, Ty),
    Error,
}

/// Why two types cannot be one.
#[derive(Clone, Copy, Debug)]
pub enum Mismatch {
    /// The innermost parts that differ.
    Differ {
        expected: Ty,
        found: Ty,
        origin: Option<Origin>,
    },
    Literal {
        value: i128,
        loc: Loc,
        ty: Scalar,
    },
    Infinite,
    TooLarge,
    TooGeneric,
}

/// What a definition that is being inferred has made so far.
#[derive(Default)]
struct Scope {
    variables: Vec<Ty>,
    constraints: Vec<usize>,
}

pub struct Types {
    nodes: Vec<Node>,
    /// `None` once solved, or moved into a scheme.
    constraints: Vec<Option<Constraint>>,
    /// The constraints to look at again.
    woken: Vec<usize>,
    scope: Scope,
    outer_scopes: Vec<Scope>,
}

impl Types {
    pub fn new() -> Self {
        let nodes = Scalar::ALL.iter().map(|scalar| Node::Scalar(*scalar)).chain([Node::Error]).collect();
        Self { nodes, constraints: Vec::new(), woken: Vec::new(), scope: Scope::default(), outer_scopes: Vec::new() }
    }

    fn add(&mut self, node: Node) -> Ty {
        let ty = Ty(self.nodes.len() as u32);
        if matches!(node, Node::Open(_)) {
            self.scope.variables.push(ty);
        }
        self.nodes.push(node);
        ty
    }

    fn level(&self) -> usize {
        self.outer_scopes.len()
    }

    fn open(&mut self, class: Class, origin: Option<Origin>, refine: impl FnOnce(&mut Variable)) -> Ty {
        let mut variable = Variable {
            level: self.level(),
            class,
            element: None,
            least_rank: 1,
            members: BTreeMap::new(),
            literals: None,
            origin,
            watchers: Vec::new(),
            generic: false,
        };
        refine(&mut variable);
        self.add(Node::Open(Box::new(variable)))
    }

    pub fn fresh(&mut self) -> Ty {
        self.open(Class::ANY, None, |_| {})
    }

    pub fn of_class(&mut self, class: Class, origin: Origin) -> Ty {
        self.open(class, Some(origin), |_| {})
    }

    pub fn integer_literal(&mut self, value: i128, loc: Loc) -> Ty {
        let origin = Some((loc, "this literal is a number"));
        self.open(Class::NUMBER, origin, |variable| variable.literals = Some([(value, loc); 2]))
    }

    /// The number type `element`, or an array of it.
    pub fn operand(&mut self, element: Ty, origin: Origin) -> Ty {
        self.open(Class::NUMBER.or(Class::ARRAY), Some(origin), |variable| variable.element = Some(element))
    }

    pub fn array_of_any_rank(&mut self, least_rank: usize, element: Ty, origin: Origin) -> Ty {
        self.open(Class::ARRAY, Some(origin), |variable| {
            (variable.least_rank, variable.element) = (least_rank, Some(element))
        })
    }

    pub fn tuple_with(&mut self, index: usize, member: Ty, origin: Origin) -> Ty {
        self.open(Class::TUPLE, Some(origin), |variable| variable.members = BTreeMap::from([(index, member)]))
    }

    pub fn tuple(&mut self, members: &[Ty]) -> Ty {
        self.add(Node::Tuple(members.into()))
    }

    pub fn array(&mut self, rank: usize, element: Ty) -> Ty {
        self.add(Node::Array(rank, element))
    }

    pub fn table(&mut self, rank: usize, element: Ty) -> Ty {
        self.add(Node::Table(rank, element))
    }

    pub fn function(&mut self, parameters: &[Ty], result: Ty) -> Ty {
        self.add(Node::Function(parameters.into(), result))
    }

    /// The one node that stands for all the types unified with this.
    fn find(&mut self, mut ty: Ty) -> Ty {
        while let Node::Link(parent) = self.nodes[ty.0 as usize] {
            if let Node::Link(grandparent) = self.nodes[parent.0 as usize] {
                self.nodes[ty.0 as usize] = Node::Link(grandparent);
                ty = grandparent;
            } else {
                return parent;
            }
        }
        ty
    }

    fn node(&mut self, ty: Ty) -> &mut Node {
        let root = self.find(ty);
        &mut self.nodes[root.0 as usize]
    }

    fn variable(&mut self, ty: Ty) -> Option<&mut Variable> {
        if let Node::Open(variable) = self.node(ty) { Some(variable) } else { None }
    }

    pub fn is_error(&mut self, ty: Ty) -> bool {
        self.find(ty) == Ty::ERROR
    }

    pub fn class(&mut self, ty: Ty) -> Class {
        match self.node(ty) {
            Node::Open(variable) => variable.class,
            Node::Scalar(scalar) => Class::of(*scalar),
            Node::Tuple(_) => Class::TUPLE,
            Node::Array(..) | Node::Table(..) => Class::ARRAY,
            Node::Function(..) => Class::FUNCTION,
            Node::Link(_) | Node::Error => Class::ANY,
        }
    }

    pub fn as_scalar(&mut self, ty: Ty) -> Option<Scalar> {
        if let Node::Scalar(scalar) = self.node(ty) { Some(*scalar) } else { None }
    }

    pub fn as_array(&mut self, ty: Ty) -> Option<(usize, Ty)> {
        if let Node::Array(rank, element) = self.node(ty) { Some((*rank, *element)) } else { None }
    }

    pub fn as_function(&mut self, ty: Ty) -> Option<(Rc<[Ty]>, Ty)> {
        if let Node::Function(parameters, result) = self.node(ty) { Some((parameters.clone(), *result)) } else { None }
    }

    /// The element type of what is, or may be, an array.
    fn element(&mut self, ty: Ty) -> Option<Ty> {
        match self.node(ty) {
            Node::Array(_, element) => Some(*element),
            Node::Open(variable) => variable.element,
            _ => None,
        }
    }

    /// Calls `visit` on each variable in `ty`, or in what those demand, unless the type is too large.
    fn for_each_variable(&mut self, ty: Ty, mut visit: impl FnMut(Ty, &mut Variable)) -> Result<(), Mismatch> {
        let mut pending = vec![ty];
        for _ in 0..=limits::TYPE_SIZE {
            let Some(ty) = pending.pop() else { return Ok(()) };
            let ty = self.find(ty);
            match self.node(ty) {
                Node::Open(variable) => {
                    visit(ty, variable);
                    pending.extend(variable.parts());
                }
                Node::Tuple(members) => pending.extend(members.iter()),
                Node::Array(_, element) | Node::Table(_, element) => pending.push(*element),
                Node::Function(parameters, result) => pending.extend(parameters.iter().chain([&*result])),
                Node::Link(_) | Node::Scalar(_) | Node::Error => {}
            }
        }
        Err(Mismatch::TooLarge)
    }
}

/// Turns inferred types into those of the IR.
#[derive(Default)]
pub struct Exporter {
    /// Each type met so far, and its size.
    known: FxHashMap<Ty, (Type, usize)>,
}

impl Exporter {
    /// Makes the scheme's variables the type parameters from `first` on.
    pub fn number(&mut self, scheme: &Scheme, first: u32) {
        self.known.extend(scheme.variables.iter().zip(first..).map(|(ty, index)| (*ty, (Type::Parameter(index), 1))));
    }

    pub fn export(&mut self, types: &mut Types, ty: Ty) -> Result<Type, Mismatch> {
        self.within(types, ty, &mut { limits::TYPE_SIZE })
    }

    /// Exports `ty`, and takes its size from `room`.
    fn within(&mut self, types: &mut Types, ty: Ty, room: &mut usize) -> Result<Type, Mismatch> {
        let (ty, before) = (types.find(ty), *room);
        let known = self.known.get(&ty);
        *room = room.checked_sub(known.map_or(1, |(_, size)| *size)).ok_or(Mismatch::TooLarge)?;
        if let Some((known, _)) = known {
            return Ok(known.clone());
        }
        let node = types.node(ty).clone();
        let mut part = |ty: &Ty| self.within(types, *ty, room);
        let exported = match node {
            Node::Scalar(scalar) => return Ok(Type::Scalar(scalar)),
            Node::Tuple(members) => Type::Tuple(members.iter().map(part).collect::<Result<_, _>>()?),
            Node::Array(rank, element) => Type::array(rank, part(&element)?),
            Node::Table(rank, element) => Type::Table(rank, part(&element)?.into()),
            Node::Function(parameters, result) => {
                Type::function(parameters.iter().map(&mut part).collect::<Result<_, _>>()?, part(&result)?)
            }
            Node::Link(_) | Node::Open(_) | Node::Error => unreachable!("each variable is generic or has its default"),
        };
        self.known.insert(ty, (exported.clone(), before - *room));
        Ok(exported)
    }
}

//! The MLIR module while it is built: its types, attributes, globals and functions.

use std::cell::{Cell, RefCell};

use melior::Context;
use melior::dialect::{DialectHandle, llvm};
use melior::ir::attribute::{ArrayAttribute, DenseElementsAttribute, IntegerAttribute, StringAttribute, TypeAttribute};
use melior::ir::operation::{OperationBuilder, OperationLike};
use melior::ir::r#type::{IntegerType, RankedTensorType};
use melior::ir::{Attribute, BlockLike, BlockRef, Identifier, Location, Operation, Region, RegionRef, Type};
use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Module, Scalar, Symbol};
use tessera_passes::Options;

use super::tail_calls;
use super::word::Kind;

pub type Attributes<'c> = Vec<(&'static str, Attribute<'c>)>;

/// A context with just the dialects that are used.
pub fn context() -> Context {
    let context = Context::new_with_threading(false);
    // SAFETY: these return static handles, and melior has no wrapper for them.
    let (math, vector) = unsafe {
        let (math, vector) = (mlir_sys::mlirGetDialectHandle__math__(), mlir_sys::mlirGetDialectHandle__vector__());
        (DialectHandle::from_raw(math), DialectHandle::from_raw(vector))
    };
    for dialect in [DialectHandle::arith(), DialectHandle::cf(), DialectHandle::llvm(), math, vector] {
        dialect.load_dialect(&context);
    }
    melior::utility::register_all_llvm_translations(&context);
    context
}

/// How a function is called.
#[derive(Clone)]
pub struct Signature {
    pub name: String,
    pub parameters: Vec<Kind>,
    pub results: Vec<Kind>,
}

impl Signature {
    pub fn new(name: impl Into<String>, parameters: &[Kind], results: &[Kind]) -> Self {
        Signature { name: name.into(), parameters: parameters.to_vec(), results: results.to_vec() }
    }
}

/// What LLVM is told about a function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trait {
    Internal,
    NeverInlined,
    /// Ends by unwinding, and is seldom called.
    Fails,
    NeverUnwinds,
    /// Touches no memory and returns. LLVM knows nothing else of it, whatever its name, and so cannot replace it.
    Pure,
    /// Returns a pointer to new memory.
    Allocates,
}

pub struct Unit<'c> {
    pub context: &'c Context,
    pub source: &'c Module,
    pub options: &'c Options,
    /// Whether the `vector` dialect has been used.
    pub has_vectors: Cell<bool>,
    body: BlockRef<'c, 'c>,
    pub common_parameters: FxHashMap<Symbol, Vec<Kind>>,
    symbols: RefCell<FxHashSet<String>>,
    data: RefCell<FxHashMap<Vec<u8>, String>>,
    keywords: RefCell<FxHashMap<&'static str, Attribute<'c>>>,
}

impl<'c> Unit<'c> {
    pub fn new(context: &'c Context, body: BlockRef<'c, 'c>, source: &'c Module, options: &'c Options) -> Self {
        let common_parameters = tail_calls::common_parameters(source);
        let (has_vectors, symbols, data, keywords) = Default::default();
        Unit { context, source, options, has_vectors, body, common_parameters, symbols, data, keywords }
    }

    /// Takes a name, and says whether it was free.
    pub fn claim(&self, name: &str) -> bool {
        self.symbols.borrow_mut().insert(name.to_owned())
    }

    /// A name that nothing else has.
    pub fn fresh_name(&self, stem: &str) -> String {
        let name = format!("{stem}.{}", self.symbols.borrow().len());
        self.claim(&name);
        name
    }

    pub fn location(&self) -> Location<'c> {
        Location::unknown(self.context)
    }

    pub fn integer_type(&self, bits: u32) -> Type<'c> {
        IntegerType::new(self.context, bits).into()
    }

    pub fn ty(&self, kind: Kind) -> Type<'c> {
        match kind {
            Kind::Pointer => llvm::r#type::pointer(self.context, 0),
            Kind::Number(Scalar::Bool, 1) => self.integer_type(1),
            Kind::Number(Scalar::F32, 1) => Type::float32(self.context),
            Kind::Number(Scalar::F64, 1) => Type::float64(self.context),
            Kind::Number(integer, 1) => self.integer_type(integer.bytes() * 8),
            Kind::Number(scalar, lanes) => Type::vector(&[lanes.into()], self.ty(Kind::Number(scalar, 1))),
        }
    }

    pub fn types(&self, kinds: &[Kind]) -> Vec<Type<'c>> {
        kinds.iter().map(|kind| self.ty(*kind)).collect()
    }

    pub fn struct_type(&self, kinds: &[Kind]) -> Type<'c> {
        llvm::r#type::r#struct(self.context, &self.types(kinds), false)
    }

    pub fn bytes_type(&self, bytes: u32) -> Type<'c> {
        llvm::r#type::array(self.integer_type(8), bytes)
    }

    /// What a function with these results returns.
    pub fn result_type(&self, results: &[Kind]) -> Option<Type<'c>> {
        match results {
            [] => None,
            [only] => Some(self.ty(*only)),
            _ => Some(self.struct_type(results)),
        }
    }

    pub fn integer(&self, bits: u32, value: i64) -> Attribute<'c> {
        IntegerAttribute::new(self.integer_type(bits), value).into()
    }

    pub fn string(&self, text: &str) -> Attribute<'c> {
        StringAttribute::new(self.context, text).into()
    }

    pub fn list(&self, items: &[Attribute<'c>]) -> Attribute<'c> {
        ArrayAttribute::new(self.context, items).into()
    }

    pub fn flag(&self) -> Attribute<'c> {
        Attribute::unit(self.context)
    }

    /// A fixed attribute of a dialect, for which MLIR's C interface has no constructor.
    pub fn keyword(&self, text: &'static str) -> Attribute<'c> {
        let parse = || Attribute::parse(self.context, text).expect("the attribute is a literal that MLIR knows");
        *self.keywords.borrow_mut().entry(text).or_insert_with(parse)
    }

    /// Finishes an operation, whose result types must have been given.
    pub fn build(
        &self,
        name: &str,
        attributes: &[(&'static str, Attribute<'c>)],
        parts: impl FnOnce(OperationBuilder<'c>) -> OperationBuilder<'c>,
    ) -> Operation<'c> {
        let named: Vec<_> =
            attributes.iter().map(|(key, value)| (Identifier::new(self.context, key), *value)).collect();
        parts(OperationBuilder::new(name, self.location()).add_attributes(&named))
            .build()
            .expect("only inferring result types can fail")
    }

    fn add_symbol(&self, operation: &str, name: &str, mut attributes: Attributes<'c>) -> RegionRef<'c, 'c> {
        attributes.push(("sym_name", self.string(name)));
        let symbol = self.build(operation, &attributes, |builder| builder.add_regions([Region::new()]));
        self.body.append_operation(symbol).region(0).expect("it was given a region")
    }

    /// Adds a function. It is a declaration until its region gets a block.
    pub fn function(&self, signature: &Signature, traits: &[Trait]) -> RegionRef<'c, 'c> {
        let result = self.result_type(&signature.results).unwrap_or_else(|| llvm::r#type::void(self.context));
        let ty = llvm::r#type::function(result, &self.types(&signature.parameters), false);
        let mut attributes = vec![("function_type", TypeAttribute::new(ty).into())];
        // A call that the source does not make a tail call must use stack, or endless recursion would never fail.
        let mut passed = vec![self.list(&[self.string("disable-tail-calls"), self.string("true")])];
        attributes.push(("uwtable_kind", self.keyword("#llvm.uwtableKind<async>")));
        for each in traits {
            match each {
                Trait::Internal => attributes.push(("linkage", self.keyword("#llvm.linkage<internal>"))),
                Trait::NeverInlined => attributes.push(("no_inline", self.flag())),
                Trait::Fails => passed.extend([self.string("noreturn"), self.string("cold")]),
                Trait::NeverUnwinds => attributes.push(("no_unwind", self.flag())),
                Trait::Pure => {
                    let effects = self.keyword(
                        "#llvm.memory_effects<other = none, argMem = none, inaccessibleMem = none, \
                         errnoMem = none, targetMem0 = none, targetMem1 = none>",
                    );
                    attributes.push(("memory_effects", effects));
                    attributes.extend([("no_unwind", self.flag()), ("will_return", self.flag())]);
                    passed.push(self.string("nobuiltin"));
                }
                Trait::Allocates => attributes.push(("res_attrs", self.keyword("[{llvm.noalias, llvm.nonnull}]"))),
            }
        }
        attributes.push(("passthrough", self.list(&passed)));
        self.add_symbol("llvm.func", &signature.name, attributes)
    }

    /// Adds a global, whose value is among the attributes or is returned by its region.
    pub fn global(
        &self,
        name: &str,
        ty: Type<'c>,
        exported: bool,
        mut attributes: Attributes<'c>,
    ) -> RegionRef<'c, 'c> {
        let linkage = self.keyword(if exported { "#llvm.linkage<external>" } else { "#llvm.linkage<private>" });
        attributes.extend([("global_type", TypeAttribute::new(ty).into()), ("linkage", linkage)]);
        self.add_symbol("llvm.mlir.global", name, attributes)
    }

    /// The name of a constant that holds these bytes, aligned for any scalar.
    pub fn data(&self, bytes: &[u8]) -> String {
        if let Some(name) = self.data.borrow().get(bytes) {
            return name.clone();
        }
        let name = self.fresh_name("data");
        let value = match std::str::from_utf8(bytes) {
            Ok(text) => self.string(text),
            Err(_) => {
                let tensor = RankedTensorType::new(&[bytes.len() as u64], self.integer_type(8), None);
                DenseElementsAttribute::raw_buffer(tensor.into(), bytes).into()
            }
        };
        let attributes = vec![("constant", self.flag()), ("value", value), ("alignment", self.integer(64, 8))];
        self.global(&name, self.bytes_type(bytes.len() as u32), false, attributes);
        self.data.borrow_mut().insert(bytes.to_vec(), name.clone());
        name
    }
}

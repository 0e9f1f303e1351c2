//! Reads a module from text. Whether it makes sense is for [`verify`](crate::verify()) to say.

use std::sync::Arc;

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};
use rustc_hash::FxHashMap;

use super::{list, nesting};
use crate::attribute::Attribute;
use crate::{
    Code, Diagnostic, Entry, Function, Level, Loc, Module, Op, OpKind, Region, Role, Scalar, Symbol, Type, Value,
    Values,
};

#[derive(pest_derive::Parser)]
#[grammar = "text/ir.pest"]
struct Grammar;

type Pair<'a> = pest::iterators::Pair<'a, Rule>;
type Result<T> = std::result::Result<T, Diagnostic>;

/// Ample for the frames that one level of nesting takes, in a build that is not optimised.
const STACK_PER_LEVEL: usize = 32 << 10;

/// As [`parse_file`], for text that has no name.
pub fn parse(text: &str) -> Result<Module> {
    parse_file("<text>", text)
}

/// Reads the text of the file `name`, which becomes the last of the module's files if anything in it has no location.
/// In an error, file 0 is the text itself.
pub fn parse_file(name: &str, text: &str) -> Result<Module> {
    let depth = nesting::depth(text).map_err(|offset| {
        Diagnostic::error(Code::Limit, format!("the text nests more than {} deep", nesting::LIMIT))
            .label(loc_at(text, offset), "")
    })?;
    let stack = (depth + 16) * STACK_PER_LEVEL;
    stacker::maybe_grow(stack, stack, || {
        let mut pairs = Grammar::parse(Rule::module, text).map_err(|error| syntax_error(text, &error))?;
        module(name, next(&mut pairs))
    })
}

/// Reads one type, as [`Type`]'s `Display` writes it.
pub fn parse_type(text: &str) -> Option<Type> {
    let stack = (nesting::depth(text).ok()? + 16) * STACK_PER_LEVEL;
    stacker::maybe_grow(stack, stack, || {
        let list = Grammar::parse(Rule::types, text).ok()?.next().filter(|list| list.as_str() == text)?;
        <[Type; 1]>::try_from(types(list).ok()?).ok().map(|[only]| only)
    })
}

fn syntax_error(text: &str, error: &pest::error::Error<Rule>) -> Diagnostic {
    let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
    let message = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => {
            let mut expected: Vec<_> = positives.iter().map(|rule| describe(*rule)).collect();
            expected.sort();
            expected.dedup();
            format!("expected {}", expected.join(" or "))
        }
        ErrorVariant::CustomError { message } => message.clone(),
    };
    Diagnostic::error(Code::Syntax, message).label(loc_at(text, offset), "")
}

fn describe(rule: Rule) -> String {
    match rule {
        Rule::module => "`module` and a level".to_owned(),
        Rule::EOI => "the end of the text".to_owned(),
        Rule::role | Rule::function => "function".to_owned(),
        Rule::mnemonic | Rule::operation => "operation".to_owned(),
        Rule::yields => "`yield`".to_owned(),
        Rule::word | Rule::named | Rule::list => "attribute".to_owned(),
        Rule::scalar | Rule::rank | Rule::array | Rule::table | Rule::tuple | Rule::function_type => "type".to_owned(),
        Rule::type_parameter | Rule::handle | Rule::vector => "type".to_owned(),
        _ => format!("{rule:?}"),
    }
}

fn loc_at(text: &str, offset: usize) -> Loc {
    let (line, column) = pest::Position::new(text, offset).map_or((1, 1), |position| position.line_col());
    Loc { file: 0, line: line as u32, column: column as u32, length: 0 }
}

fn loc_of(pair: &Pair) -> Loc {
    let (line, column) = pair.line_col();
    let length = pair.as_str().lines().next().unwrap_or_default().trim_end().len();
    Loc { file: 0, line: line as u32, column: column as u32, length: length as u32 }
}

fn error(code: Code, pair: &Pair, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(code, message).label(loc_of(pair), "")
}

fn next<'a>(pairs: &mut impl Iterator<Item = Pair<'a>>) -> Pair<'a> {
    pairs.next().expect("the grammar requires this part")
}

/// The parts of a rule, taken in order.
struct Parts<'a>(std::iter::Peekable<pest::iterators::Pairs<'a, Rule>>);

impl<'a> Parts<'a> {
    fn of(pair: Pair<'a>) -> Self {
        Self(pair.into_inner().peekable())
    }

    fn required(&mut self) -> Pair<'a> {
        next(&mut self.0)
    }

    fn optional(&mut self, rule: Rule) -> Option<Pair<'a>> {
        self.0.next_if(|pair| pair.as_rule() == rule)
    }

    /// The items of an optional list.
    fn items(&mut self, rule: Rule) -> Vec<Pair<'a>> {
        self.optional(rule).into_iter().flat_map(Pair::into_inner).collect()
    }
}

fn module(name: &str, pair: Pair) -> Result<Module> {
    let mut parts = Parts::of(pair);
    let level = parts.required();
    let unknown = || error(Code::Syntax, &level, format!("a module's level is one of {}", list(Level::ALL)));
    let mut module = Module::new(Level::from_word(level.as_str()).ok_or_else(unknown)?);
    while let Some(file) = parts.optional(Rule::file) {
        module.files.push(text(&Parts::of(file).required()));
    }
    let mut reader = Reader { own_file: module.files.len() as u32, ..Reader::default() };
    for item in parts.0 {
        match item.as_rule() {
            Rule::entry => module.entries.push(entry(item)?),
            Rule::function => {
                let function = reader.function(item.clone())?;
                if module.functions.contains_key(&function.name) {
                    return Err(error(Code::Name, &item, format!("`@{}` is defined twice", function.name)));
                }
                module.add(function);
            }
            _ => {}
        }
    }
    module.files.extend(reader.uses_own_file.then(|| name.to_owned()));
    Ok(module)
}

fn entry(pair: Pair) -> Result<Entry> {
    let mut parts = Parts::of(pair);
    let (name, function) = (text(&parts.required()), symbol(parts.required()));
    let parameters = parts.items(Rule::parameters).into_iter().map(Parts::of);
    let parameters = parameters.map(|mut p| Ok((text(&p.required()), ty(p.required())?))).collect::<Result<_>>()?;
    let result = ty(parts.required())?;
    let [signature, comment] =
        [Rule::signature, Rule::comment].map(|rule| parts.items(rule).iter().map(text).collect());
    Ok(Entry { name, function, parameters, result, signature, comment })
}

#[derive(Default)]
struct Reader<'a> {
    own_file: u32,
    uses_own_file: bool,
    values: Values,
    /// The latest value of each name, and whether it is in scope. A name may be used again once it is not.
    names: FxHashMap<&'a str, (Value, bool)>,
    scope: Vec<&'a str>,
}

impl<'a> Reader<'a> {
    fn function(&mut self, pair: Pair<'a>) -> Result<Function> {
        self.names = FxHashMap::default();
        let mut parts = Parts::of(pair);
        let role = parts.required();
        let unknown = || error(Code::Syntax, &role, format!("a function starts with one of {}", list(Role::ALL)));
        let role = Role::from_word(role.as_str()).ok_or_else(unknown)?;
        let name = parts.required();
        let type_parameters = parts.optional(Rule::number).map_or(Ok(0), |count| number(&count))?;
        let arguments = parts.items(Rule::arguments);
        let declared = parts.optional(Rule::types);
        let loc = self.location(parts.optional(Rule::location), &name)?;
        let body = self.region(arguments, parts)?;
        let values = std::mem::take(&mut self.values);
        let yielded = values.types_of(&body.yields);
        if let Some(declared) = declared
            && types(declared.clone())? != yielded
        {
            return Err(error(Code::Type, &declared, format!("the function yields ({})", list(yielded))));
        }
        Ok(Function { name: symbol(name), role, type_parameters, body, values, loc })
    }

    fn location(&mut self, written: Option<Pair>, otherwise: &Pair) -> Result<Loc> {
        let Some(written) = written else {
            self.uses_own_file = true;
            return Ok(Loc { file: self.own_file, ..loc_of(otherwise) });
        };
        let mut parts = Parts::of(written.clone());
        let mut field = || number(&parts.required());
        let loc = Loc { file: field()?, line: field()?, column: field()?, length: field()? };
        if loc.line > 0 && loc.file >= self.own_file {
            return Err(error(Code::Name, &written, format!("there is no file {}", loc.file)));
        }
        Ok(loc)
    }

    fn region(&mut self, arguments: Vec<Pair<'a>>, mut parts: Parts<'a>) -> Result<Region> {
        let outer = self.scope.len();
        let mut region = Region::default();
        for mut argument in arguments.into_iter().map(Parts::of) {
            region.args.push(self.define(&argument.required(), ty(argument.required())?)?);
        }
        while let Some(op) = parts.optional(Rule::operation) {
            region.ops.push(self.op(op)?);
        }
        region.yields = self.resolve(&parts.items(Rule::yields))?;
        for name in self.scope.drain(outer..) {
            self.names.entry(name).and_modify(|(_, in_scope)| *in_scope = false);
        }
        Ok(region)
    }

    fn op(&mut self, pair: Pair<'a>) -> Result<Op> {
        let mut parts = Parts::of(pair);
        let names = parts.items(Rule::results);
        let mnemonic = parts.required();
        let kind = kind(&mnemonic, &mut parts)?;
        let operands = self.resolve(&parts.items(Rule::operands))?;
        let types = parts.items(Rule::types);
        if types.len() != names.len() {
            let message = format!("each result needs one type, but there are {} and {}", names.len(), types.len());
            return Err(error(Code::Syntax, &mnemonic, message));
        }
        let loc = self.location(parts.optional(Rule::location), &mnemonic)?;
        let regions = parts.0.map(Parts::of).map(|mut region| self.region(region.items(Rule::arguments), region));
        let regions = regions.collect::<Result<_>>()?;
        let results = names.iter().zip(types).map(|(name, pair)| self.define(name, ty(pair)?));
        Ok(Op { kind, operands, results: results.collect::<Result<_>>()?, regions, loc })
    }

    fn define(&mut self, pair: &Pair<'a>, ty: Type) -> Result<Value> {
        let (name, value) = (pair.as_str(), self.values.add(ty));
        if let Some((_, true)) = self.names.insert(name, (value, true)) {
            return Err(error(Code::Name, pair, format!("`{name}` is defined twice")));
        }
        self.scope.push(name);
        let stem = name[1..].split('.').next().unwrap_or_default();
        if stem.starts_with(|c: char| !c.is_ascii_digit()) {
            self.values.suggest_name(value, stem);
        }
        Ok(value)
    }

    fn resolve(&self, names: &[Pair]) -> Result<Vec<Value>> {
        let find = |name: &Pair| match self.names.get(name.as_str()) {
            Some((value, _)) => Ok(*value),
            None => Err(error(Code::Name, name, format!("`{}` is not defined", name.as_str()))),
        };
        names.iter().map(find).collect()
    }
}

fn kind(mnemonic: &Pair, parts: &mut Parts) -> Result<OpKind> {
    let word = mnemonic.as_str();
    let unknown = || error(Code::Name, mnemonic, format!("there is no operation `{word}`"));
    let fields = OpKind::field_names(word).ok_or_else(unknown)?;
    let mut attributes: Vec<(&str, Attribute)> = Vec::new();
    let is_attribute =
        |pair: &Pair| !matches!(pair.as_rule(), Rule::operands | Rule::types | Rule::location | Rule::region);
    while let Some(pair) = parts.0.next_if(is_attribute) {
        let (name, value) = match (pair.as_rule(), fields.first()) {
            (Rule::named, _) => {
                let mut parts = Parts::of(pair.clone());
                (parts.required().as_str(), attribute(parts.required())?)
            }
            (_, Some(first)) if attributes.is_empty() && !fields.contains(&pair.as_str()) => {
                (*first, attribute(pair.clone())?)
            }
            _ => (pair.as_str(), Attribute::Word("true".to_owned())),
        };
        if !fields.contains(&name) {
            return Err(error(Code::Name, &pair, format!("`{word}` has no attribute `{name}`")));
        }
        if attributes.iter().any(|(earlier, _)| *earlier == name) {
            return Err(error(Code::Name, &pair, format!("`{name}` is given twice")));
        }
        attributes.push((name, value));
    }
    OpKind::from_attributes(word, &attributes).map_err(|message| error(Code::Syntax, mnemonic, message))
}

fn attribute(pair: Pair) -> Result<Attribute> {
    Ok(match pair.as_rule() {
        Rule::word => Attribute::Word(pair.as_str().to_owned()),
        Rule::text => Attribute::Text(text(&pair)),
        Rule::symbol => Attribute::Symbol(symbol(pair)),
        Rule::list => Attribute::List(pair.into_inner().map(attribute).collect::<Result<_>>()?),
        _ => Attribute::Type(ty(pair)?),
    })
}

fn types(pair: Pair) -> Result<Vec<Type>> {
    pair.into_inner().map(ty).collect()
}

fn ty(pair: Pair) -> Result<Type> {
    let scalar = |pair: &Pair| Scalar::from_word(pair.as_str()).expect("the grammar lists the scalar types");
    let rank = |pair: Pair| pair.as_str().matches('_').count();
    let mut parts = Parts::of(pair.clone());
    Ok(match pair.as_rule() {
        Rule::scalar => Type::Scalar(scalar(&pair)),
        Rule::array => Type::array(rank(parts.required()), ty(parts.required())?),
        Rule::table => Type::Table(rank(parts.required()), Arc::new(ty(parts.required())?)),
        Rule::tuple => Type::Tuple(types(parts.required())?.into()),
        Rule::function_type => Type::function(types(parts.required())?, ty(parts.required())?),
        Rule::type_parameter => Type::Parameter(number(&parts.required())?),
        Rule::handle => Type::Handle,
        Rule::vector => {
            let lanes = number(&parts.required())?;
            Type::Vector(scalar(&parts.required()), lanes)
        }
        rule => unreachable!("the grammar has no type {rule:?}"),
    })
}

fn number(pair: &Pair) -> Result<u32> {
    pair.as_str().parse().map_err(|_| error(Code::Syntax, pair, "this number is too large"))
}

fn symbol(pair: Pair) -> Symbol {
    let name = Parts::of(pair).required();
    if name.as_rule() == Rule::text { Symbol::new(&text(&name)) } else { Symbol::new(name.as_str()) }
}

fn text(pair: &Pair) -> String {
    let quoted = pair.as_str();
    let mut characters = quoted[1..quoted.len() - 1].chars();
    let unescaped = std::iter::from_fn(|| match characters.next()? {
        '\\' => characters.next().map(|escaped| match escaped {
            'n' => '\n',
            'r' => '\r',
            other => other,
        }),
        other => Some(other),
    });
    unescaped.collect()
}

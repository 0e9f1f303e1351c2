//! What the outside world sees: `tessera_program`, its entries, and `main`.

use tessera_dialects::{Entry, Scalar};

use super::Product;
use super::call::Callee;
use super::code::Code;
use super::layout::Record;
use super::runtime::STACK_LIMIT;
use super::unit::{Signature, Trait, Unit};
use super::word::{Kind, Word};

const PROGRAM: &str = "tessera_program";
const ENTRIES: &str = "entries";
const ENTRY_WORDS: usize = 5;

pub fn define<'c>(unit: &Unit<'c>, product: Product) {
    let attributes = vec![("thread_local_", unit.flag()), ("value", unit.integer(64, 0))];
    unit.global(STACK_LIMIT, unit.ty(Kind::I64), false, attributes);
    let limit_finder = Signature::new("find_stack_limit", &[], &[Kind::Pointer]);
    let (mut code, _) = Code::define(unit, &limit_finder, &[Trait::Internal]);
    let limit = code.stack_limit_address();
    code.leave(&[limit]);

    let entries = &unit.source.entries;
    table(unit, ENTRIES, &vec![Kind::Pointer; ENTRY_WORDS * entries.len()], |code| {
        entries.iter().flat_map(|entry| describe(code, entry)).collect()
    });
    table(unit, PROGRAM, &[Kind::Pointer, Kind::I64, Kind::Pointer], |code| {
        vec![code.address_of(&limit_finder.name), Word::index(entries.len() as i64), code.address_of(ENTRIES)]
    });

    if product == Product::Executable {
        let int = Kind::Number(Scalar::I32, 1);
        let (mut code, mut arguments) = Code::define(unit, &Signature::new("main", &[int, Kind::Pointer], &[int]), &[]);
        arguments.push(code.address_of(PROGRAM));
        let status = code.call_external("tessera_main", &arguments, &[int], &[]);
        code.leave(&status);
    }
}

/// Defines a constant of words, which may be addresses.
fn table<'c>(unit: &Unit<'c>, name: &str, kinds: &[Kind], words: impl FnOnce(&mut Code<'_, 'c>) -> Vec<Word<'c>>) {
    let region = unit.global(name, unit.struct_type(kinds), name == PROGRAM, vec![("constant", unit.flag())]);
    let (mut code, _) = Code::new(unit, region, &[]);
    let words = words(&mut code);
    let value = code.aggregate(&words);
    code.effect("llvm.return", &[value], &[]);
}

fn describe<'c>(code: &mut Code<'_, 'c>, entry: &Entry) -> [Word<'c>; ENTRY_WORDS] {
    let parameters = entry.parameters.iter().map(|(name, ty)| format!("{name}: {ty}"));
    let types = parameters.chain([entry.result.to_string()]).collect::<Vec<_>>().join("\n");
    let [name, signature, comment, types] =
        [&entry.name, &entry.signature, &entry.comment, &types].map(|text| code.c_string(text));
    [name, signature, comment, types, code.address_of(&wrap(code.unit, entry))]
}

/// Defines the entry's `run`, and gives its name.
fn wrap(unit: &Unit, entry: &Entry) -> String {
    let function = &unit.source.functions[&entry.function];
    let run = Signature::new(unit.fresh_name(&format!("run.{}", entry.name)), &[Kind::Pointer; 2], &[]);
    let (mut code, addresses) = Code::define(unit, &run, &[Trait::Internal]);
    let arguments = code.load_record(addresses[0], &Record::spaced(&Kind::of_all(&function.parameter_types())));
    let results = code.call_function(&Callee::new(unit, function), &arguments);
    code.store_record(addresses[1], &Record::spaced(&Kind::of_all(&function.result_types())), &results);
    code.leave(&[]);
    run.name
}

//! From text to a syntax tree.

mod errors;
mod expressions;
mod scan;
mod tree;

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};
use tessera_dialects::Diagnostic;

use super::ast::{Function, Import, ItemKind};
use super::limits;
use crate::sources::SourceFile;

pub use scan::one_line;

#[derive(pest_derive::Parser)]
#[grammar = "frontend/syntax/grammar.pest"]
struct Grammar;

#[derive(Default)]
pub struct Parsed {
    pub imports: Vec<Import>,
    pub items: Vec<(ItemKind, Function)>,
}

/// The file's items, which mean nothing if errors were added. After an error, parsing goes on at the next item.
pub fn parse(file: &SourceFile, errors: &mut Vec<Diagnostic>) -> Parsed {
    let mut start = 0;
    while errors.len() < limits::ERRORS {
        if let Some(error) = scan::excess_nesting(file, start) {
            errors.push(error);
            break;
        }
        let error = match Grammar::parse(Rule::program, &file.text[start..]) {
            Ok(pairs) if start == 0 => return tree::Tree::new(file).program(pairs, errors),
            Ok(_) => break,
            Err(error) => error,
        };
        let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
        let at = start + offset;
        match error.variant {
            ErrorVariant::ParsingError { positives, .. } => {
                errors.push(errors::unexpected(file, start, at, &positives))
            }
            // The grammar has no errors of its own, so pest has run out of stack.
            ErrorVariant::CustomError { .. } => errors.push(scan::too_deep(file.loc(at..at))),
        }
        let Some(next) = scan::next_item(&file.text, start, at) else { break };
        start = next;
    }
    Parsed::default()
}

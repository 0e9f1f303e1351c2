//! What can be told from tokens alone, without recursion, and of text that does not parse.

use tessera_dialects::{Code, Diagnostic, Loc};

use crate::frontend::limits;
use crate::sources::SourceFile;

const PAIRS: [&str; 16] =
    ["..", "**", "//", "<<", ">>", "==", "!=", "<=", ">=", "->", "+=", "-=", "*=", "&&", "/*", "=>"];

pub fn is_word(token: &str) -> bool {
    token.starts_with(is_letter)
}

fn is_letter(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// The tokens from `start` on, with their offsets. A number with a point or a signed exponent comes in pieces.
pub fn tokens(text: &str, start: usize) -> impl Iterator<Item = (usize, &str)> {
    let mut at = start;
    std::iter::from_fn(move || {
        loop {
            let rest = &text[at..];
            let first = rest.chars().next()?;
            let length = match first {
                '#' => rest.find('\n').unwrap_or(rest.len()),
                '"' => rest[1..].find(['"', '\n']).map_or(rest.len(), |end| end + 2),
                _ if is_letter(first) => rest.find(|c| !is_letter(c)).unwrap_or(rest.len()),
                _ if rest.starts_with("..=") => 3,
                _ if first != ' ' && rest.get(..2).is_some_and(|pair| PAIRS.contains(&pair)) => 2,
                _ => first.len_utf8(),
            };
            at += length;
            if !matches!(first, '#' | ' ' | '\n' | '\t' | '\u{c}' | '\u{a0}' | '\u{feff}') {
                return Some((at - length, &rest[..length]));
            }
        }
    })
}

/// The text without comments, and with one space wherever it has any.
pub fn one_line(text: &str) -> String {
    let mut line = String::new();
    let mut end = 0;
    for (at, token) in tokens(text, 0) {
        if at > end && !line.is_empty() {
            line.push(' ');
        }
        line.push_str(token);
        end = at + token.len();
    }
    line
}

/// Where the first item starts that lies after `start`, and not before `error`.
/// A `def` that is indented is taken to be a local one.
pub fn next_item(text: &str, start: usize, error: usize) -> Option<usize> {
    let starts_item = |(at, token): &(usize, &str)| {
        *at > start
            && *at >= error
            && matches!(*token, "def" | "entry" | "const" | "import")
            && text[..*at].ends_with('\n')
    };
    tokens(text, start).find(starts_item).map(|(at, _)| at)
}

/// The innermost bracket that is open at `end`.
pub fn open_bracket(text: &str, start: usize, end: usize) -> Option<(usize, &str)> {
    let mut open = Vec::new();
    for (at, token) in tokens(text, start).take_while(|(at, _)| *at < end) {
        match token {
            "(" | "[" | "{" => open.push((at, token)),
            ")" | "]" | "}" => drop(open.pop()),
            _ => {}
        }
    }
    open.pop()
}

/// What one level of nesting counts for, where an operator counts 1.
const LEVEL: usize = limits::CHAIN / limits::NESTING;

/// The text between a pair of brackets, or outside all.
#[derive(Clone, Copy, Default)]
struct Enclosure {
    /// The depth just inside the bracket.
    start: usize,
    /// The depth that a comma goes back to: generators nest across commas.
    floor: usize,
    depth: usize,
    in_lambda_parameters: bool,
}

/// Bounds the depth of the syntax tree from above, so that nothing that walks it runs out of stack.
pub fn excess_nesting(file: &SourceFile, start: usize) -> Option<Diagnostic> {
    let mut outer = Vec::new();
    let mut here = Enclosure::default();
    let mut after_operand = false;
    for (at, token) in tokens(&file.text, start) {
        match token {
            "(" | "[" | "{" => {
                outer.push(Enclosure { depth: here.depth + 1, ..here });
                let start = here.depth + LEVEL;
                here = Enclosure { start, floor: start, depth: start, in_lambda_parameters: false };
            }
            ")" | "]" | "}" => here = outer.pop().unwrap_or_default(),
            ";" | "def" | "entry" | "const" => (here.floor, here.depth) = (here.start, here.start),
            "," if !here.in_lambda_parameters => here.depth = here.floor,
            "|" if here.in_lambda_parameters => here.in_lambda_parameters = false,
            "|" if !after_operand => (here.in_lambda_parameters, here.depth) = (true, here.depth + LEVEL),
            "in" => (here.floor, here.depth) = (here.floor + LEVEL, here.depth + LEVEL),
            "if" | "loop" | "fn" => here.depth += LEVEL,
            // Each link of a chain of comparisons nests the rest.
            "==" | "!=" | "<" | "<=" | ">" | ">=" => here.depth += 4,
            "and" | "or" | "not" | "with" => here.depth += 1,
            _ => here.depth += usize::from(!is_word(token)),
        }
        if here.depth > limits::CHAIN {
            return Some(too_deep(file.loc(at..at + token.len())));
        }
        after_operand = matches!(token, ")" | "]" | "}" | "true" | "false") || is_word(token) && !is_keyword(token);
    }
    None
}

pub fn is_keyword(token: &str) -> bool {
    const KEYWORDS: [&str; 27] = [
        "and", "array", "as", "assert", "by", "const", "def", "else", "entry", "false", "field", "fn", "for", "if",
        "import", "in", "let", "loop", "not", "or", "rec", "requires", "then", "true", "where", "while", "with",
    ];
    KEYWORDS.binary_search(&token).is_ok()
}

pub fn too_deep(loc: Loc) -> Diagnostic {
    Diagnostic::error(Code::Limit, "this expression is nested too deeply")
        .label(loc, "")
        .note(format!("the limit is {} levels, or {} operators in a row", limits::NESTING, limits::CHAIN))
        .help("name its parts with `let` or `def`")
}

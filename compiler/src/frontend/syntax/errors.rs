//! Says what the parser expected, in the user's terms.

use tessera_dialects::{Code, Diagnostic};

use super::{Rule, scan};
use crate::sources::SourceFile;

/// The error for a parse that began at `start` and got as far as `at`, where it tried `rules`.
pub fn unexpected(file: &SourceFile, start: usize, at: usize, rules: &[Rule]) -> Diagnostic {
    let text = &file.text;
    let previous = scan::tokens(text, start).take_while(|(offset, _)| *offset < at).last();
    let after_previous = previous.map_or(at, |(offset, token)| (offset + token.len()).min(at));
    let (offset, token) = scan::tokens(text, at).next().unwrap_or((after_previous, ""));
    let token = token.trim_end_matches('\n');
    let expected = expectations(rules);
    let mut error = Diagnostic::error(Code::Syntax, format!("expected {}, found {}", list(&expected), describe(token)))
        .label(file.loc(offset..offset + token.len()), "");
    let on_later_line = text[after_previous..offset].contains('\n');
    if on_later_line && rules.contains(&Rule::semicolon) && !rules.contains(&Rule::close_brace) {
        error = error.label(file.loc(after_previous..after_previous), "a `;` may be missing here");
    } else if let Some((opened, bracket)) = scan::open_bracket(text, start, at)
        && matches!(token, "" | ")" | "]" | "}" | ";" | "def" | "entry" | "const" | "import")
        && rules.iter().any(|rule| matches!(rule, Rule::close_paren | Rule::close_bracket | Rule::close_brace))
    {
        error = error.label(file.loc(opened..opened + 1), format!("this `{bracket}` is still open"));
    }
    let previous = previous.map_or("", |(_, token)| token);
    error.help = hint(previous, token, &text[offset..], &expected).map(str::to_owned);
    error
}

fn describe(token: &str) -> String {
    match token.chars().next() {
        None => "the end of the file".to_owned(),
        Some(char::REPLACEMENT_CHARACTER) => "bytes that are neither UTF-8 nor UTF-16".to_owned(),
        Some(c) if c.is_control() => format!("the character U+{:04X}", u32::from(c)),
        Some(c) if !c.is_ascii() => format!("`{c}` (U+{:04X})", u32::from(c)),
        Some(_) if scan::is_keyword(token) => format!("the keyword `{token}`"),
        Some(_) => format!("`{}`", &token[..token.floor_char_boundary(40)]),
    }
}

fn list(choices: &[&str]) -> String {
    match choices {
        [] => "something else".to_owned(),
        [only] => (*only).to_owned(),
        [most @ .., last] => format!("{} or {last}", most.join(", ")),
    }
}

const EXPRESSION: &str = "an expression";
const ITEM: &str = "`def`, `entry`, `const` or `import`";

fn expectations(rules: &[Rule]) -> Vec<&'static str> {
    let has = |rule| rules.contains(&rule);
    if has(Rule::EOI) {
        return vec![ITEM];
    }
    // An operand can always go on, and listing the ways would bury what is missing.
    let after_operand = has(Rule::add);
    let before_operand = has(Rule::expr) || has(Rule::operand) || has(Rule::negate) || has(Rule::index);
    let mut expected = Vec::new();
    for rule in rules {
        let word = match rule {
            Rule::open_paren | Rule::open_bracket | Rule::dot if after_operand => continue,
            Rule::if_word | Rule::bar | Rule::let_word | Rule::def_word if before_operand => continue,
            Rule::expr | Rule::operand | Rule::negate | Rule::index => EXPRESSION,
            Rule::annotation => "a type",
            Rule::name => "a name",
            Rule::position => "a member's number",
            Rule::string => "a path in double quotes",
            Rule::open_paren => "`(`",
            Rule::close_paren => "`)`",
            Rule::open_bracket => "`[`",
            Rule::close_bracket => "`]`",
            Rule::open_brace => "`{`",
            Rule::close_brace => "`}`",
            Rule::comma => "`,`",
            Rule::semicolon => "`;`",
            Rule::colon => "`:`",
            Rule::arrow => "`->`",
            Rule::bar => "`|`",
            Rule::until => "`..`",
            Rule::through => "`..=`",
            Rule::equals => "`=`",
            Rule::accumulate => "`+=`",
            Rule::as_word => "`as`",
            Rule::by_word => "`by`",
            Rule::else_word => "`else`",
            Rule::for_word => "`for`",
            Rule::if_word => "`if`",
            Rule::in_word => "`in`",
            Rule::requires_word => "`requires`",
            Rule::then_word => "`then`",
            Rule::where_word => "`where`",
            Rule::while_word => "`while`",
            _ => continue,
        };
        if !expected.contains(&word) {
            expected.push(word);
        }
    }
    if expected.is_empty() { vec![ITEM] } else { expected }
}

/// Advice for the usual slips, and for habits from other languages. `rest` starts with `token`.
fn hint(previous: &str, token: &str, rest: &str, expected: &[&str]) -> Option<&'static str> {
    let expects = |word| expected.contains(&word);
    Some(match token {
        "&&" => "write `and`",
        "|" if rest.starts_with("||") => "write `or`",
        "!" => "write `not`",
        "elif" => "write `else if`",
        "//" | "/*" => "a comment starts with `#`",
        "*" if previous == "/" => "a comment starts with `#`",
        "=" if expects("`then`") => "write `==` to compare",
        "=" | "+=" | "-=" | "*=" if previous == "]" => "to change an element, write `let a = a with { [i] = v };`",
        "=" | "+=" | "-=" | "*=" if expects("`}`") => "a value never changes: give the name a new one with `let`",
        "}" if previous == ";" => "a block ends with its value, and no `;` follows that",
        "}" if expects("`;`") => "a statement ends with `;`, and then the block needs a value",
        "for" | "while" if expects(EXPRESSION) => "a loop names what it carries: `loop x = 0 for i in 0..n { x + i }`",
        "let" if expects(EXPRESSION) => "`let` stands in a block: `{ let x = 1; x + 1 }`",
        "let" if expects(ITEM) => "a value at the top level is a `const`",
        "..=" if expects("`]`") => "a slice leaves out its end: write `from..to + 1`",
        ":" if expects("`..`") => "a range is written `from..to`",
        "{" | ":" if expects("`then`") => "write `if condition then x else y`",
        "{" if expects("`=`") => "write `=` before the body",
        "." if expects(EXPRESSION) => "a float has a digit on both sides of the point, as in `0.5`",
        _ if previous == "." && expects("a member's number") => {
            "a float has a digit on both sides of the point, as in `1.0`"
        }
        _ if previous == "return" => "there is no `return`: the last expression is the value",
        _ if expects("`else`") => "an `if` is an expression, so it needs both branches",
        _ if expects("a name") && scan::is_keyword(token) => "a keyword cannot be a name",
        _ if rest.starts_with(|c: char| c.is_alphabetic() && !c.is_ascii()) => {
            "a name has ASCII letters, digits and `_`"
        }
        _ => return None,
    })
}

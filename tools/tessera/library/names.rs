//! Names from the source, as C and Python can have them. One that the language has a use for gets a `_` after it.

use std::collections::HashSet;

/// The keywords of C and C++, and the lower-case macros of their standard headers and compilers.
const C_WORDS: &str = "alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await \
    co_return co_yield compl complex concept const const_cast consteval constexpr constinit continue contract_assert \
    decltype default delete do double dynamic_cast else enum errno explicit export extern false float for friend goto \
    i386 if imaginary inline int linux long math_errhandling mutable namespace new noexcept noreturn not not_eq \
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict return short \
    signed sizeof static static_assert static_cast stderr stdin stdout struct switch template this thread_local throw \
    true try typedef typeid typename typeof typeof_unqual union unix unsigned using virtual void volatile while xor \
    xor_eq";

/// What the runtime and the C library name their own functions. A library's entry would stand in for one of them.
const C_PREFIXES: &str = "_ aligned_ clock_ dl_ gnu_ malloc_ posix_ pthread_ sched_ tessera_";

const PYTHON_WORDS: &str = "False None True and as assert async await break class continue def del elif else except \
    finally for from global if import in is lambda nonlocal not or pass raise return try while with yield";

fn is_among(words: &str, name: &str) -> bool {
    words.split(' ').any(|word| word == name)
}

/// Names in capitals are often macros, and those in `_t` are types.
pub fn is_reserved_in_c(name: &str) -> bool {
    let is_like_macro = !name.contains(char::is_lowercase) || name.starts_with('_');
    is_among(C_WORDS, name) || name.ends_with("_t") || name.starts_with("tessera_") || is_like_macro
}

pub fn is_reserved_for_functions(name: &str) -> bool {
    is_among(C_WORDS, name) || name.ends_with("_t") || C_PREFIXES.split(' ').any(|prefix| name.starts_with(prefix))
}

pub fn is_reserved_in_python(name: &str) -> bool {
    is_among(PYTHON_WORDS, name) || name.starts_with("__")
}

/// With `_` for each character that a name cannot hold.
pub fn identifier(text: &str) -> String {
    let name = text.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    if name.is_empty() || name.starts_with(|first: char| first.is_ascii_digit()) { format!("_{name}") } else { name }
}

/// Names that all differ. Those that need no change keep theirs.
pub fn distinct(wanted: &[String], is_reserved: impl Fn(&str) -> bool) -> Vec<String> {
    let mut taken = HashSet::new();
    let keeps: Vec<bool> = wanted.iter().map(|name| !is_reserved(name) && taken.insert(name.clone())).collect();
    let choose = |(name, keeps): (&String, bool)| {
        let mut name = name.clone();
        if !keeps {
            name.push('_');
            while !taken.insert(name.clone()) {
                name.push('_');
            }
        }
        name
    };
    wanted.iter().zip(keeps).map(choose).collect()
}

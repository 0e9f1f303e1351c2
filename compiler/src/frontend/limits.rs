//! How large a program may be. Past any of these but [`ERRORS`], the error is `limit`.

/// The most dimensions of an array or a field.
pub const RANK: usize = 16;

/// The most brackets, `if`s, loops, generators and lambdas around one place.
pub const NESTING: usize = 2_500;

/// The most operators, calls and subscripts in a row. Each level of nesting around them takes its share of this.
pub const CHAIN: usize = 100_000;

/// The most parts of one type, written out.
pub const TYPE_SIZE: usize = 10_000;

/// The most types that one `def` may leave open.
pub const TYPE_PARAMETERS: usize = 1_000;

/// The most errors that one run reports.
pub const ERRORS: usize = 50;

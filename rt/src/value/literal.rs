//! Reads literals. The expected type leads the way, so the text cannot make this recurse deeper than the type does.

use super::scalar::does_not_fit;
use super::{Array, Elements, Scalar, ScalarType, Type, Value};
use crate::Failure;
use crate::failure::{counted, quoted};

pub(super) fn parse(text: &str, ty: &Type) -> Result<Value, Failure> {
    let mut reader = Reader { text, rest: text.trim_start() };
    let value = reader.value(ty)?;
    if reader.rest.is_empty() { Ok(value) } else { Err(reader.expected("the end")) }
}

struct Reader<'a> {
    text: &'a str,
    /// What is still to read. It never starts with white space.
    rest: &'a str,
}

impl<'a> Reader<'a> {
    fn value(&mut self, ty: &Type) -> Result<Value, Failure> {
        match ty {
            Type::Scalar(ty) => {
                let word = self.word();
                if word.is_empty() {
                    return Err(self.expected(&format!("a value of type {ty}")));
                }
                let scalar = scalar(word, *ty).map_err(|message| self.fault(message))?;
                self.rest = self.rest[word.len()..].trim_start();
                Ok(Value::Scalar(scalar))
            }
            Type::Tuple(types) => {
                self.expect('(')?;
                let mut members = Vec::new();
                for ty in types {
                    if !members.is_empty() {
                        self.expect(',')?;
                    }
                    members.push(self.value(ty)?);
                }
                self.take(',');
                self.expect(')')?;
                Ok(Value::Tuple(members))
            }
            Type::Array(rank, element) => {
                let (mut sizes, mut elements) = (vec![None; *rank], Elements::new(element));
                self.rows(&mut sizes, element, &mut elements)?;
                Ok(Value::Array(Array { sizes: sizes.iter().map(|size| size.unwrap_or(0)).collect(), elements }))
            }
        }
    }

    /// Reads the innermost `sizes.len()` dimensions of an array. The first row of each sets its size.
    fn rows(&mut self, sizes: &mut [Option<usize>], element: &Type, elements: &mut Elements) -> Result<(), Failure> {
        let Some((size, inner)) = sizes.split_first_mut() else { return elements.push(self.value(element)?) };
        let start = self.rest;
        self.expect('[')?;
        let mut count = 0;
        while !self.take(']') {
            self.rows(inner, element, elements)?;
            count += 1;
            if !self.take(',') && !self.rest.starts_with(']') {
                return Err(self.expected("`,` or `]`"));
            }
        }
        let first = *size.get_or_insert(count);
        if first != count {
            self.rest = start;
            return Err(self.fault(format!("this row has {}, but the first has {first}", counted(count, "element"))));
        }
        Ok(())
    }

    fn word(&self) -> &'a str {
        let end = self.rest.find(|c: char| c.is_whitespace() || "[](),".contains(c));
        &self.rest[..end.unwrap_or(self.rest.len())]
    }

    fn take(&mut self, mark: char) -> bool {
        let after = self.rest.strip_prefix(mark);
        self.rest = after.map_or(self.rest, str::trim_start);
        after.is_some()
    }

    fn expect(&mut self, mark: char) -> Result<(), Failure> {
        if self.take(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn expected(&self, what: &str) -> Failure {
        let found = match (self.word(), self.rest.chars().next()) {
            (_, None) => "the end".to_owned(),
            ("", Some(mark)) => format!("`{mark}`"),
            (word, _) => quoted(word),
        };
        self.fault(format!("expected {what}, found {found}"))
    }

    fn fault(&self, message: String) -> Failure {
        let before = &self.text[..self.text.len() - self.rest.len()];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Failure::input(match before.matches('\n').count() {
            _ if before.is_empty() => message,
            0 => format!("column {column}: {message}"),
            breaks => format!("line {}, column {column}: {message}", breaks + 1),
        })
    }
}

fn scalar(word: &str, ty: ScalarType) -> Result<Scalar, String> {
    if ty == ScalarType::Bool {
        return word.parse().map(Scalar::Bool).map_err(|_| format!("{} is not `true` or `false`", quoted(word)));
    }
    let unsigned = word.strip_prefix(['-', '+']).unwrap_or(word);
    let grouped = word.contains('_') && unsigned.starts_with(|c: char| c.is_ascii_digit());
    if grouped {
        return scalar(&word.replace('_', ""), ty);
    }
    let (digits, radix) = unsigned.strip_prefix("0x").map_or((unsigned, 10), |digits| (digits, 16));
    if ty.is_float() && radix == 10 {
        return Scalar::parse_float(ty, word);
    }
    if digits.is_empty() || !digits.chars().all(|c| c.is_digit(radix)) {
        return Err(format!("{} is not an integer", quoted(word)));
    }
    let sign = if word.starts_with('-') { -1 } else { 1 };
    let magnitude = u64::from_str_radix(digits, radix).ok();
    magnitude.and_then(|x| Scalar::from_integer(ty, sign * i128::from(x))).ok_or_else(|| does_not_fit(word, ty))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, ty: &str) -> String {
        parse(text, &Type::parse(ty).unwrap()).map_or_else(|failure| failure.message, |value| value.to_string())
    }

    #[test]
    fn literals_print_in_their_shortest_form() {
        for (text, ty, printed) in [
            ("-9223372036854775808", "i64", "-9223372036854775808"),
            ("[1_000, 0xff, +3,]", "[_]u32", "[1000, 255, 3]"),
            ("[1,1e-7,-inf,nan,-0.0,1e21,0.1]", "[_]f64", "[1.0, 1e-7, -inf, nan, -0.0, 1e21, 0.1]"),
            ("[0.1, 16777217]", "[_]f32", "[0.1, 16777216.0]"),
            (" [[1,2],\n[3,4]] ", "[_, _]u8", "[[1, 2], [3, 4]]"),
            ("[[1],[],[2,3]]", "[_][_]i32", "[[1], [], [2, 3]]"),
            ("[[],[]]", "[_, _, _]i64", "[[], []]"),
            ("([(true,[2])],3)", "([_](bool, [_]f64), u64)", "([(true, [2.0])], 3)"),
        ] {
            assert_eq!(read(text, ty), printed);
        }
    }

    #[test]
    fn no_rows_is_empty_in_every_dimension() {
        let Ok(Value::Array(array)) = parse("[]", &Type::parse("[_, _]f64").unwrap()) else { panic!() };
        assert_eq!(array.sizes, [0, 0]);
    }

    #[test]
    fn faults_name_their_cause_and_place() {
        for (text, ty, message) in [
            ("256", "u8", "`256` does not fit u8"),
            ("-1", "u64", "`-1` does not fit u64"),
            ("1e39", "f32", "`1e39` does not fit f32"),
            ("2.5", "i64", "`2.5` is not an integer"),
            ("1", "bool", "`1` is not `true` or `false`"),
            ("", "f64", "expected a value of type f64, found the end"),
            ("[1 2]", "[_]i64", "column 4: expected `,` or `]`, found `2`"),
            ("[[1,2],\n [3]]", "[_, _]i64", "line 2, column 2: this row has 1 element, but the first has 2"),
            ("(1,2,3)", "(i64, i64)", "column 6: expected `)`, found `3`"),
            ("[1]]", "[_]i64", "column 4: expected the end, found `]`"),
        ] {
            assert_eq!(read(text, ty), message);
        }
    }
}

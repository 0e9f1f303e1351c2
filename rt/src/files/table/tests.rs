use super::*;
use crate::files::read_for_test;

const MATRIX: &str = "[_, _]f64";
const CLEAN: &str = "[[1.5, -2.0], [3.0, 400.0]]";

fn outcome(text: &str, ty: &str) -> String {
    read_for_test(text.as_bytes(), ty).0
}

#[test]
fn every_dialect_gives_the_clean_result() {
    for text in [
        "1.5,-2\n3,4e2",
        "\u{feff}1.5, -2\r\n3 ,\t+400.\r\n\x1a",
        "1.5,-2,\r3,400,\r",
        "1,5;\u{2212}2\n;\n3;400,0\n",
        "1.5\t-2\t\n\t\n3\t400\n",
        "  1.5   -2 \n\n 3 400 # last\n",
        "# a, \"b; c\n\"1.5\",\" -2\"\n,,\n3,400# the end\n",
        "\"1.5\" \"-2\"\n\"3\" \"400\"\n",
        "1.5\u{a0},-2\n3,400\n",
        "[[1.5, -2.0],\n [3.0, 400.0]]\n",
    ] {
        assert_eq!(read_for_test(text.as_bytes(), MATRIX), (CLEAN.to_owned(), vec![]), "{text:?}");
    }
}

#[test]
fn every_encoding_gives_the_clean_result() {
    let text = "Größe,b\r\n1.5,-2\r\n3,400\r\n";
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        [mark, text].concat().encode_utf16().flat_map(bytes).collect()
    };
    let code_page = text.chars().map(|c| c as u8).collect();
    let note = "skipped line 1 as a header, starting `Größe`".to_owned();
    for bytes in [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        code_page,
    ] {
        assert_eq!(read_for_test(&bytes, MATRIX), (CLEAN.to_owned(), vec![note.clone()]));
    }
    let cut_off = &utf16("", u16::to_le_bytes)[..43];
    assert_eq!(read_for_test(cut_off, MATRIX).0, "3:5: the file is cut off in the middle of a UTF-16 character");
}

#[test]
fn titles_and_headers_are_skipped_with_a_note() {
    let (value, notes) = read_for_test(b"Run 7, 2024\n\n\"two\nlines\";info\n[m];[s]\n1,5;-2\n3;400\n", MATRIX);
    assert_eq!(
        (value.as_str(), &notes[..]),
        (CLEAN, &["skipped lines 1 to 5 as a header, starting `Run 7, 2024`".to_owned()][..])
    );
    assert_eq!(outcome("Results of 2024\n1\n2\n", "[_]i64"), "[1, 2]");
    assert_eq!(outcome("x,y\n", MATRIX), "[]");
    assert_eq!(outcome("nan,inf\n1,2\n", MATRIX), "[[nan, inf], [1.0, 2.0]]");
}

#[test]
fn a_table_takes_the_shape_of_the_type_and_is_written_back() {
    for (text, ty, expected) in [
        ("7\n", "u8", "7"),
        ("1,true\n", "(i32, bool)", "(1, true)"),
        ("1\n2\n", "[_]i64", "[1, 2]"),
        ("", "[_]i64", "[]"),
        ("1,2\n", "[_, _]i64", "[[1, 2]]"),
        ("1,2\n3\n", "[_][_]i64", "[[1, 2], [3]]"),
        ("1,0.5\n2,1e-7\n", "[_](u32, f32)", "[(1, 0.5), (2, 1e-7)]"),
        ("1,0.5\n2,nan\n", "([_]u32, [_]f64)", "([1, 2], [0.5, nan])"),
    ] {
        assert_eq!(outcome(text, ty), expected);
        let mut written = Vec::new();
        write(&mut written, &Value::parse(expected, &Type::parse(ty).unwrap()).unwrap(), ',').unwrap();
        assert_eq!(written, text.as_bytes());
    }
    assert_eq!(outcome("TRUE False 1 0", "[_]bool"), "[true, false, true, false]");
    assert_eq!(outcome("3.0,1.2e+02,-0.0,1.8446744073709551615e19", "[_]u64"), "[3, 120, 0, 18446744073709551615]");
}

#[test]
fn faults_name_their_cause_and_place() {
    for (text, ty, expected) in [
        ("1.0,2.O\n3,4\n", MATRIX, "1:5: column 2: `2.O` is not a number"),
        ("l.0,2\n3,4\n", MATRIX, "1:1: column 1: `l.0` is not a number"),
        ("1,2\r\nx,y\r\n", MATRIX, "2:1: column 1: `x` is not a number"),
        ("1,,3\n", MATRIX, "1:3: column 2: the cell is empty"),
        ("x,y\n1,\n2,\n", MATRIX, "2:3: column 2: the cell is empty"),
        ("1\t\t3\n", MATRIX, "1:3: column 2: the cell is empty"),
        ("1\n\"\"\n3\n", "[_]f64", "2:1: column 1: the cell is empty"),
        ("1,2\n#N/A,4\n", MATRIX, "2:1: column 1: `#N/A` is not a number"),
        ("1.#INF,2\n", MATRIX, "1:1: column 1: `1.#INF` is not a number"),
        ("1,2,3\r4,5", MATRIX, "2:3: this row has 2 cells, but the first has 3"),
        ("1,2\n3,\"4", MATRIX, "2:3: this quote is never closed; is the file cut off?"),
        (
            "1,5\t2\n",
            MATRIX,
            "1:1: column 1: `1,5` is not a number; a decimal comma needs semicolons between the cells",
        ),
        ("1,5;1.234\n", MATRIX, "1:5: column 2: `1.234` has another decimal mark than the cells before it"),
        ("1.000;2\n", "[_]i64", "1:1: column 1: `1.000` may or may not mean thousands; write it without a mark"),
        ("255,256\n", "[_]u8", "1:5: column 2: `256` does not fit u8"),
        ("2.5\n", "[_]i64", "1:1: column 1: `2.5` does not fit i64"),
        ("1e999\n", "f64", "1:1: column 1: `1e999` does not fit f64"),
        ("1,2\n3,4\n", "[_]f64", "2:3: a vector is one row or one column, but this is a second row of 2 cells"),
        ("1,2,3\n", "[_](f64, f64)", "1:5: this row has 3 cells, but the type has 2"),
        ("$1,$2\n$3,$4\n", MATRIX, "1:1: no row has a number in it; the first starts `$1`"),
        ("\n", "f64", "there is no value in it"),
        ("\0\0\0\0", MATRIX, "this is neither text nor a .npy file"),
    ] {
        assert_eq!(outcome(text, ty), expected, "{text:?}");
    }
}

#[test]
fn no_short_text_panics_or_hangs() {
    const PIECES: [&str; 10] = ["1", ",", ";", "\t", " ", "\n", "\"", "#", "é", "#N/A"];
    for code in 0..20_000 {
        let text: String = code.to_string().bytes().map(|digit| PIECES[usize::from(digit - b'0')]).collect();
        assert!(!outcome(&text, "[_][_]i32").is_empty());
    }
}

use super::*;
use crate::files::read_for_test;

fn file(version: u8, descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let text = format!("{{'descr': {descr}, 'fortran_order': {fortran_order}, 'shape': {shape}, }} \n");
    let length = &text.len().to_le_bytes()[..if version == 1 { 2 } else { 4 }];
    [MAGIC, &[version, 0], length, text.as_bytes(), data].concat()
}

fn vector(descr: &str, count: usize, data: &[u8], ty: &str) -> String {
    read_for_test(&file(1, descr, "False", &format!("({count},)"), data), ty).0
}

#[test]
fn what_is_written_reads_back() {
    for (text, ty) in [
        ("-2.5", "f32"),
        ("(1, true)", "(u64, bool)"),
        ("[]", "[_, _]i32"),
        ("[[[1, 2]], [[3, 4]]]", "[_, _, _]u8"),
        ("[(1, (nan, false)), (-2, (0.5, true))]", "[_](i32, (f64, bool))"),
        ("[[1, 2], [3, 4], [5, 6]]", "[_][_]i64"),
    ] {
        let (parsed, mut bytes) = (Type::parse(ty).unwrap(), Vec::new());
        write(&mut bytes, &Value::parse(text, &parsed).unwrap(), &parsed).unwrap();
        assert_eq!(bytes.iter().position(|&byte| byte == b'\n').unwrap() % 64, 63);
        assert_eq!(read_for_test(&bytes, ty).0, text);
        assert_eq!(read(&mut &bytes[MAGIC.len()..], None, &parsed).unwrap().to_string(), text);
    }
}

#[test]
fn every_version_and_order_is_read() {
    for version in 1..=3 {
        let bytes = file(version, "'>i2'", "True", "(2L, 1, 3)", &[0, 1, 0, 4, 0, 2, 0, 5, 0, 3, 255, 250]);
        assert_eq!(read_for_test(&bytes, "[_, _, _]f32").0, "[[[1.0, 2.0, 3.0]], [[4.0, 5.0, -6.0]]]");
    }
    assert_eq!(vector("[('a', '|u1'), ('', '|V1'), ('b', '<u2')]", 1, &[1, 9, 0, 1], "[_](u8, i64)"), "[(1, 256)]");
    assert_eq!(vector("'|b1'", 2, &[0, 7], "[_]bool"), "[false, true]");
    assert_eq!(vector("'<f2'", 3, &[0, 0x3e, 1, 0, 0, 0xfc], "[_]f64"), "[1.5, 5.960464477539063e-8, -inf]");
}

#[test]
fn conversions_are_exact_or_refused() {
    let odd = (1i64 << 53) + 1;
    for (descr, bytes, ty, expected) in [
        ("'<f8'", 3f64.to_le_bytes(), "[_]u8", "[3]"),
        ("'<f8'", 0.5f64.to_le_bytes(), "[_]f32", "[0.5]"),
        ("'<f8'", 0.1f64.to_le_bytes(), "[_]f32", "element [0] is 0.1, which f32 does not hold exactly"),
        ("'<f8'", f64::NAN.to_le_bytes(), "[_]i64", "element [0] is nan, which i64 does not hold exactly"),
        ("'<i8'", odd.to_le_bytes(), "[_]f64", "element [0] is 9007199254740993, which f64 does not hold exactly"),
        ("'<i8'", [255; 8], "[_]u64", "element [0] is -1, which u64 does not hold exactly"),
        ("'<c8'", [0; 8], "[_]f64", "elements of type `<c8` are not integers, floats of up to 64 bits, or bools"),
        ("'<f8'", [0; 8], "[_, _]f64", "the array has shape (1,), which is rank 1 and not 2"),
    ] {
        assert_eq!(vector(descr, 1, &bytes, ty), expected);
    }
}

#[test]
fn a_header_must_agree_with_the_file() {
    let cut_off = "the file is cut off: shape (1000000000000000,) needs more than its 8 bytes of data";
    assert_eq!(vector("'<f8'", 1_000_000_000_000_000, &[0; 8], "[_]f64"), cut_off);
    assert_eq!(vector("'|u1'", 1, &[0; 2], "[_]u8"), "the file goes on after its array of shape (1,)");
    let wraps = file(1, "'<f8'", "False", "(4294967296, 4294967296)", &[]);
    assert!(read_for_test(&wraps, "[_, _]f64").0.starts_with("the file is cut off"));
    assert_eq!(vector(&"[".repeat(50_000), 0, &[], "[_]u8"), "the .npy header is damaged");
}

#[test]
fn a_damaged_file_is_refused_or_read_but_never_panics() {
    let whole = file(1, "[('a', '<i2'), ('b', '|b1')]", "True", "(2, 2)", &[1; 12]);
    let ty = "[_, _](i32, bool)";
    for at in MAGIC.len()..whole.len() {
        assert!(read_for_test(&whole[..at], ty).0.starts_with("the file is cut off"));
        for byte in *b"09(]', \xff\0" {
            let mut damaged = whole.clone();
            damaged[at] = byte;
            assert!(!read_for_test(&damaged, ty).0.is_empty());
        }
    }
}

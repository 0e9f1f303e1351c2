// A file that starts as a `.npy` file does is read as one.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for ty in tessera_parsers_fuzz::types() {
        _ = tessera_rt::read_file(&mut &bytes[..], Some(bytes.len() as u64), false, &ty, &mut drop);
    }
});

fn main() {
    tessera_parsers_fuzz::drive();
}

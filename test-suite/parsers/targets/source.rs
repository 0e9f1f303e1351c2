libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // An import with a slash could name any file of the machine.
    if !(bytes.contains(&b'"') && bytes.contains(&b'/')) {
        tessera_parsers_fuzz::compile(bytes);
    }
});

fn main() {
    tessera_parsers_fuzz::drive();
}

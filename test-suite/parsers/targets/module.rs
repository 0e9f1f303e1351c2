use tessera_compiler::digest;
use tessera_parsers_fuzz::{compile, folder};

const IMPORTER: &str = "import \"m.tes\" as m\nentry main(a: [n]f64) = m.twice(|x| m.scaled(m.half, x), a)\n";

// The input is what follows the checksum, which would otherwise stop every change.
libfuzzer_sys::fuzz_target!(|body: &str| {
    if !body.split("\n\n").next().is_some_and(|header| header.contains(['/', '\\'])) {
        let file = format!("tessera module 1\nsha256 {}\n{body}", digest::of(body));
        std::fs::write(folder().join("m.tesm"), file).expect("a writable folder");
        compile(IMPORTER.as_bytes());
    }
});

fn main() {
    tessera_parsers_fuzz::drive();
}

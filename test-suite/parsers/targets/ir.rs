use tessera_dialects::{parse, verify};

libfuzzer_sys::fuzz_target!(|text: &str| {
    tessera_parsers_fuzz::on_large_stack(|| {
        if let Ok(module) = parse(text)
            && verify(&module).is_ok()
        {
            let printed = module.to_string();
            assert_eq!(parse(&printed).expect("printed IR reads back").to_string(), printed);
        }
    });
});

fn main() {
    tessera_parsers_fuzz::drive();
}

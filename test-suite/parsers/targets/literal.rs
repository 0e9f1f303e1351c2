use tessera_rt::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    for ty in tessera_parsers_fuzz::types() {
        if let Ok(value) = Value::parse(text, &ty) {
            let printed = value.to_string();
            assert_eq!(Value::parse(&printed, &ty).expect("a printed value reads back").to_string(), printed);
        }
    }
});

fn main() {
    tessera_parsers_fuzz::drive();
}

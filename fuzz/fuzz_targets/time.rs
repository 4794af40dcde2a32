#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| sklar::fuzzing::time(input));

//! The pattern of a `matches`, and what a search with it costs.

use regex_lite::RegexBuilder;

use crate::base::Fault;

/// The sizes that a compiled pattern is fitted to, in bytes. The library does not tell its size.
const SIZES: [usize; 9] =
    [256, 512, 1 << 10, 2 << 10, 4 << 10, 8 << 10, 16 << 10, 32 << 10, 64 << 10];
/// At worst, a search goes through the whole pattern for each byte. This much of it is a step.
const SIZE_OF_A_STEP: usize = 256;

pub struct Regex {
    compiled: regex_lite::Regex,
    steps_per_byte: usize,
}

impl Regex {
    pub fn new(pattern: &str) -> Result<Self, Fault> {
        let mut cause = String::new();
        for size in SIZES {
            match RegexBuilder::new(pattern).size_limit(size).build() {
                Ok(compiled) => {
                    return Ok(Self { compiled, steps_per_byte: size / SIZE_OF_A_STEP });
                }
                Err(error) => cause = error.to_string(),
            }
        }
        Err(Fault::new(
            format!("not a usable regular expression: {cause}"),
            r#"Write one in RE2's syntax, such as `r"^shop-\d+$"`, with no large counted repeats."#,
        ))
    }

    pub fn steps(&self, text: &str) -> usize {
        (text.len() + 1) * self.steps_per_byte
    }

    pub fn is_match(&self, text: &str) -> bool {
        self.compiled.is_match(text)
    }
}

//! Mutation tests: each of our own parsers gets damaged copies of good input, and must keep its
//! promises on all of them.
//!
//! Every run tries the same cases. For a longer search, `MUTATION_SECONDS` says how long each test
//! goes on, and `MUTATION_SEED` chooses other cases.

mod conditions;
mod config;
mod events;
mod fields;
mod requests;
mod templates;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use fastrand::Rng;

/// What means something to some parser, or is hard to handle as text.
#[rustfmt::skip]
const PIECES: &[&str] = &[
    "\"", "'", "\\", "{", "}", "[", "]", ",", ":", ".", "*", "/", "=", "%", "$", "#", "?", "&", "-",
    " ", "\t", "\n", "\r\n", "\0", "é", "\u{202e}", "\u{feff}", "\u{1f600}", "\\u0000", "\\ud800",
    "null", "true", "0", "-1", "1e999", "9223372036854775807", "-9223372036854775808",
    "18446744073709551616",
];

struct Mutator<'a> {
    rng: Rng,
    /// Pieces that mean something to this parser alone.
    words: &'a [&'a str],
    has_tried: Vec<Vec<u8>>,
}

impl Mutator<'_> {
    /// One of the examples, changed in up to four places.
    fn bytes(&mut self, examples: &[impl AsRef<str>]) -> Vec<u8> {
        let mut bytes = self.pick(examples).as_ref().as_bytes().to_vec();
        for _ in 0..*self.pick(&[0, 1, 1, 1, 2, 2, 3, 4]) {
            self.change(&mut bytes, examples);
        }
        self.has_tried.push(bytes.clone());
        bytes
    }

    fn text(&mut self, examples: &[impl AsRef<str>]) -> String {
        String::from_utf8_lossy(&self.bytes(examples)).into_owned()
    }

    fn change(&mut self, bytes: &mut Vec<u8>, examples: &[impl AsRef<str>]) {
        let mut place = self.span(bytes.len());
        let new = match self.rng.u8(..8) {
            0 => Vec::new(),
            1 => vec![self.rng.u8(..)],
            2 => bytes[place.clone()].repeat(*self.pick(&[2, 3, 150])),
            3 => {
                let other = self.pick(examples).as_ref().as_bytes();
                other[self.span(other.len())].to_vec()
            }
            4 | 5 => self.pick(self.words).as_bytes().to_vec(),
            _ => self.pick(PIECES).as_bytes().to_vec(),
        };
        if self.rng.bool() {
            place.end = place.start;
        }
        bytes.splice(place, new);
    }

    fn span(&mut self, length: usize) -> std::ops::Range<usize> {
        let (start, most) = (self.rng.usize(..=length), *self.pick(&[1, 4, 32]));
        start..(start + self.rng.usize(1..=most)).min(length)
    }

    fn pick<'a, T>(&mut self, choices: &'a [T]) -> &'a T {
        &choices[self.rng.usize(..choices.len())]
    }
}

/// Runs `check` many times. It says whether the input was accepted, and some must be: input that is
/// always refused would test nothing but the refusal.
fn mutate(cases: usize, words: &[&str], mut check: impl FnMut(&mut Mutator) -> bool) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (seed, seconds) = (setting("MUTATION_SEED").unwrap_or(1), setting("MUTATION_SECONDS"));
    let mut mutator = Mutator { rng: Rng::with_seed(seed), words, has_tried: Vec::new() };
    let (started, mut tried, mut accepted) = (Instant::now(), 0, 0);
    while tried < cases || started.elapsed().as_secs() < seconds.unwrap_or(0) {
        mutator.has_tried.clear();
        let Ok(was_accepted) = catch_unwind(AssertUnwindSafe(|| check(&mut mutator))) else {
            let inputs = mutator.has_tried.iter().map(|input| input.escape_ascii().to_string());
            panic!("case {tried} of seed {seed} failed on:\n{}", Vec::from_iter(inputs).join("\n"));
        };
        (tried, accepted) = (tried + 1, accepted + usize::from(was_accepted));
    }
    println!("{tried} cases, of which {accepted} were accepted");
    assert!(accepted > tried / 20 && accepted < tried, "{accepted} of {tried} were accepted");
}

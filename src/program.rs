//! The whole program, with whatever types of sink it is given.

use std::process::ExitCode;

use crate::sink::{self, SinkSettings, SinkType};

/// The `thinbridge` command, with all of its subcommands.
#[must_use = "it does nothing until it is run"]
pub struct Program {
    sinks: Vec<SinkType>,
}

impl Program {
    /// With the built-in types of sink that Cargo's features have chosen.
    pub fn new() -> Self {
        Self { sinks: sink::built_in() }
    }

    /// Adds a type of sink. It takes the place of any with the same name, so yours keeps working
    /// if a later version has one built in.
    ///
    /// # Panics
    ///
    /// If its [schema](SinkSettings::schema) cannot be used. The message says why.
    pub fn sink<S: SinkSettings>(mut self) -> Self {
        let new = SinkType::of::<S>();
        if let Err(why) = new.schema() {
            panic!("the schema of the sink `{}` {why}", new.name);
        }
        match self.sinks.iter_mut().find(|own| own.name == new.name) {
            Some(old) => *old = new,
            None => self.sinks.push(new),
        }
        self
    }

    /// Reads the command line, and does what it says. Call it once, from a `main` that is not `async`:
    /// it starts its own runtimes and its own logging.
    pub fn run(self) -> ExitCode {
        sink::register(self.sinks);
        crate::cli::main()
    }
}

impl Default for Program {
    fn default() -> Self {
        Self::new()
    }
}

/// The program with its built-in sinks.
#[doc(hidden)]
pub fn main() -> ExitCode {
    Program::new().run()
}

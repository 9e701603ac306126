//! What a starter config says for a type of sink.

/// What `thinbridge init` writes and says for a type of sink.
#[derive(Clone, Debug)]
pub struct Starter {
    pub(crate) settings: &'static [&'static str],
    pub(crate) variables: &'static [&'static str],
    pub(crate) prepare: Option<&'static str>,
}

impl Starter {
    /// With the lines of YAML that follow the sink's `type`.
    pub const fn new(settings: &'static [&'static str]) -> Self {
        Self { settings, variables: &[], prepare: None }
    }

    /// The variables that those lines read, each as `NAME=example`.
    #[must_use]
    pub const fn variables(self, variables: &'static [&'static str]) -> Self {
        Self { variables, ..self }
    }

    /// A sentence on what the user has to set up before the first event.
    #[must_use]
    pub const fn prepare(self, sentence: &'static str) -> Self {
        Self { prepare: Some(sentence), ..self }
    }
}

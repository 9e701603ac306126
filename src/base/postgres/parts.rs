//! Taking single parameters out of a connection string, and leaving the rest as it was written.

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;

use crate::base::Fault;

/// A connection string in either of libpq's notations: a URL, or `name=value` pairs.
pub struct Parts<'a> {
    /// A URL up to and with its `?`.
    before: &'a str,
    /// Each as it was written.
    parameters: Vec<&'a str>,
    separator: &'a str,
}

impl<'a> Parts<'a> {
    pub fn of(text: &'a str) -> Self {
        if !["postgres://", "postgresql://"].iter().any(|scheme| text.starts_with(scheme)) {
            return Self { before: "", parameters: pairs(text), separator: " " };
        }
        // The driver reads up to the first `@` as the user and the password, even past a `?`.
        let host = text.find('@').unwrap_or(0);
        let end = text[host..].find('?').map_or(text.len(), |at| host + at + 1);
        let (before, query) = text.split_at(end);
        Self { before, parameters: query.split('&').collect(), separator: "&" }
    }

    /// Removes a parameter, and returns its last value.
    pub fn take(&mut self, name: &str) -> Option<String> {
        let value = |pair: &'a str| pair.strip_prefix(name)?.trim_start().strip_prefix('=');
        let last = self.parameters.extract_if(.., |pair| value(pair).is_some()).last();
        let value = value(last?)?.trim_start();
        Some(match self.before {
            "" => value.trim_matches('\'').to_owned(),
            _ => percent_decode_str(value).decode_utf8_lossy().into_owned(),
        })
    }

    /// The driver's own message could quote a part of the password.
    pub fn parse(&self) -> Result<Config, Fault> {
        let Self { before, parameters, separator } = self;
        let parse = |rest: &str| format!("{before}{rest}").parse::<Config>();
        let is_past_password = !before.is_empty() && !parameters.concat().contains('@');
        let refused = parameters.iter().find(|pair| parse(pair).is_err());
        parse(&parameters.join(separator)).map_err(|_| match refused.and_then(|pair| pair.split_once('=')) {
            Some((name, _)) if is_past_password && parse("").is_ok() => {
                Fault::new(format!("its parameter `{name}` is not supported"), "Remove or correct it.")
            }
            _ => Fault::new(
                "not a PostgreSQL URL",
                "Write `postgres://USER:PASSWORD@HOST/DATABASE`, percent-encoding the password.",
            ),
        })
    }
}

/// Any white space may stand between pairs and around `=`. A value may be in single quotes, and a
/// backslash escapes the character after it.
fn pairs(text: &str) -> Vec<&str> {
    let (mut pairs, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        let value = rest.split_once('=').map_or("", |(_, value)| value.trim_start());
        let (is_quoted, mut is_escaped) = (value.starts_with('\''), false);
        let end = value.char_indices().skip(is_quoted.into()).find(|(_, c)| {
            let ends = !is_escaped && if is_quoted { *c == '\'' } else { c.is_whitespace() };
            is_escaped = !is_escaped && *c == '\\';
            ends
        });
        let length = end.map_or(value.len(), |(at, _)| at + usize::from(is_quoted));
        let (pair, after) = rest.split_at(rest.len() - value.len() + length);
        pairs.push(pair);
        rest = after.trim_start();
    }
    pairs
}

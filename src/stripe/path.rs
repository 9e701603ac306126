//! Paths on Stripe's API, and the guard that keeps the key from leaving for another host.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-').remove(b'.').remove(b'~');

/// A path and query that can only name something under the API's base URL.
#[derive(Clone, Debug, PartialEq)]
pub struct ApiPath(String);

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("unsafe URL: it must start with one `/` and have no scheme, host, `.` or `..`")]
pub struct UnsafeUrl;

impl ApiPath {
    pub fn parse(url: &str) -> Result<Self, UnsafeUrl> {
        if !url.starts_with('/') || url.contains(|c: char| c == '#' || c.is_control()) {
            return Err(UnsafeUrl);
        }
        // Something on the way may decode more than once, so every layer has to be safe.
        let mut path = without_query(url).to_owned();
        loop {
            if path.starts_with("//")
                || path.contains("://")
                || path.contains(|c: char| c == '\\' || c.is_control())
                || path.split('/').any(|segment| matches!(segment.trim(), "." | ".."))
            {
                return Err(UnsafeUrl);
            }
            let decoded = percent_decode_str(&path).decode_utf8_lossy().into_owned();
            if decoded == path {
                return Ok(Self(url.to_owned()));
            }
            path = decoded;
        }
    }

    /// A path that this program wrote, with `query` escaped and added.
    pub(super) fn fixed(path: &'static str, query: &[(String, String)]) -> Self {
        let pairs: Vec<_> =
            query.iter().map(|(name, value)| format!("{name}={}", escape(value))).collect();
        Self(format!("{path}?{}", pairs.join("&")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The group of paths taken to share Stripe's limit per endpoint. It errs towards too wide.
pub fn endpoint(url: &str) -> String {
    let segments = if url.starts_with("/v2/") { 4 } else { 3 };
    url.split(['/', '?', '#']).take(segments).collect::<Vec<_>>().join("/")
}

/// The path alone, which names an object within its account however that is expanded.
pub fn without_query(url: &str) -> &str {
    url.split(['?', '#']).next().unwrap_or_default()
}

pub(super) fn escape(value: &str) -> String {
    utf8_percent_encode(value, ESCAPED).to_string()
}

/// Where the full form of a thin event is.
pub fn event_url(id: &str) -> String {
    format!("/v2/core/events/{}", escape(id))
}

pub fn snapshot_url(id: &str) -> String {
    format!("/v1/events/{}", escape(id))
}

/// Adds `include` to a v2 URL or `expand` to a v1 URL, merged with any that it already has.
pub fn with_lists(url: &str, include: &[String], expand: &[String]) -> String {
    let (name, added) =
        if url.starts_with("/v2/") { ("include", include) } else { ("expand", expand) };
    if added.is_empty() {
        return url.to_owned();
    }
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let mut values = indexmap::IndexSet::new();
    let mut pairs = Vec::new();
    for pair in query.split('&') {
        match url::form_urlencoded::parse(pair.as_bytes()).next() {
            Some((key, value)) if key.split('[').next() == Some(name) => {
                values.insert(value.into_owned());
            }
            Some(_) => pairs.push(pair.to_owned()),
            None => {}
        }
    }
    values.extend(added.iter().cloned());
    pairs.extend(values.iter().enumerate().map(|(i, v)| format!("{name}[{i}]={}", escape(v))));
    format!("{path}?{}", pairs.join("&"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn urls_that_could_leave_the_api_are_refused() {
        for url in [
            "",
            "v1/a",
            "@example.test/a",
            "//example.test/a",
            "/%2fexample.test",
            "/\\example.test",
            "https://example.test/a",
            "/v1/../a",
            "/v1/%2e%2E/a",
            "/v1/%252e%252e/a",
            "/v1/.%2fa",
            "/v1/.\t./a",
            "/v1/.. ",
            "/v1/a#b",
        ] {
            assert_eq!(ApiPath::parse(url), Err(UnsafeUrl), "{url:?}");
        }
        assert!(ApiPath::parse("/v1/plans/a.b?next=https://example.test/..").is_ok());
    }

    #[test]
    fn lists_merge_with_those_in_the_url() {
        let (include, expand) = (["a".into(), "b&c".into()], ["x".into()]);
        assert_eq!(
            with_lists("/v2/o?k=%20&include%5B0%5D=z&include=a", &include, &expand),
            "/v2/o?k=%20&include[0]=z&include[1]=a&include[2]=b%26c"
        );
        assert_eq!(with_lists("/v1/o", &include, &expand), "/v1/o?expand[0]=x");
        assert_eq!(with_lists("/v1/o?k", &include, &[]), "/v1/o?k");
    }

    proptest! {
        #![proptest_config(crate::seeded(1024))]

        #[test]
        fn an_accepted_path_stays_under_the_base(url in r"/(/|\.|%2e|%2f|%25|\\|@|:|\?|a| |\t){0,8}") {
            if let Ok(path) = ApiPath::parse(&url) {
                let full = url::Url::parse(&format!("https://api.test/base{}", path.as_str())).unwrap();
                prop_assert!(full.as_str().starts_with("https://api.test/base/"), "{full}");
            }
        }
    }
}

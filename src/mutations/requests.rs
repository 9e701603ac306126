//! What comes with a request, and the paths of our own requests.

use std::net::IpAddr;
use std::time::Duration;

use super::mutate;
use crate::base::{Network, Time, client_address};
use crate::stripe::{ApiPath, endpoint, signature, with_lists};

#[test]
fn a_signature_passes_only_with_the_true_time_and_tag() {
    let (secret, body, now) = ("whsec_test", b"{}", Time::from_seconds(1_700_000_000));
    let (good, secrets) = (signature::sign(secret, body, now), [secret.to_owned().into()]);
    let (time, tag) = good.split_once(',').unwrap();
    let examples = [good.clone(), format!("{time},v0=00,v1=ff,payload=61caaff8, {tag}")];
    mutate(5000, &["t=", "v1=", ",t=1", ",payload=", "+", "A"], |mutator| {
        let header = mutator.bytes(&examples);
        let passes = |body| {
            signature::verify(Some(&header), body, &secrets, Duration::from_secs(300), now).is_ok()
        };
        assert!(!passes(b"[]"));
        let text = String::from_utf8_lossy(&header).to_lowercase();
        let has = |pair| text.split(',').any(|own| own.trim() == pair);
        assert!(!passes(body) || has(time) && has(tag) && signature::is_well_formed(&header));
        passes(body)
    });
}

#[test]
fn nothing_that_a_client_writes_changes_its_address() {
    let examples = ["192.0.2.1", "10.0.0.2, 192.0.2.1:443", "[2001:db8::1]:80,::ffff:10.0.0.3"];
    let proxies = [Network::try_from("10.0.0.0/8".to_owned()).unwrap()];
    let [proxy, client]: [IpAddr; 2] = ["10.0.0.1", "203.0.113.9"].map(|ip| ip.parse().unwrap());
    mutate(5000, &["10.0.0.9", "::", "::ffff:", "%eth0", "unknown"], |mutator| {
        let forged = mutator.bytes(&examples);
        let find = |peer, lines: &[&[u8]]| client_address(peer, lines.iter().copied(), &proxies);
        assert_eq!(find(client, &[&forged]), Some(client));
        assert_eq!(find(proxy, &[&forged, b"203.0.113.9"]), Some(client));
        assert_eq!(
            find(proxy, &[&[&forged[..], b", 203.0.113.9,10.1.1.1"].concat()]),
            Some(client)
        );
        find(proxy, &[&forged]).is_some()
    });
}

#[test]
fn a_range_holds_the_address_that_it_is_written_with() {
    mutate(5000, &["/", "/0", "::", "::ffff:", "255", "+"], |mutator| {
        let text = mutator.text(&["192.0.2.7", "10.0.0.0/8", "2001:db8::/32", "::1"]);
        let Ok(network) = Network::try_from(text.clone()) else { return false };
        let address: IpAddr = text.split('/').next().unwrap().parse().unwrap();
        assert!(network.contains(address.to_canonical()));
        true
    });
}

#[test]
fn an_api_path_stays_under_the_base_url() {
    let examples = ["/v1/customers/cus_1", "/v2/core/accounts/acct_1?include[0]=identity&x=%2F"];
    let words =
        ["..", "/../", "//", "%2e", "%2E%2e", "%252e", "%2f", "%5c", "%09", "@", "https://"];
    mutate(5000, &words, |mutator| {
        let (url, added) = (mutator.text(&examples), [mutator.text(&["customer", "lines.data"])]);
        let all = [with_lists(&url, &added, &added), url];
        let safe = Vec::from_iter(all.iter().filter_map(|url| ApiPath::parse(url).ok()));
        for path in &safe {
            let whole =
                url::Url::parse(&format!("https://api.test/base{}", path.as_str())).unwrap();
            assert_eq!((whole.host_str(), whole.fragment()), (Some("api.test"), None));
            let slashes = path.as_str().split('?').next().unwrap().matches('/').count();
            assert!(whole.path().starts_with("/base/"));
            assert_eq!(whole.path().matches('/').count(), slashes + 1, "a segment was resolved");
            assert!(endpoint(path.as_str()).starts_with('/'));
        }
        !safe.is_empty()
    });
}

//! Ranges of IP addresses, and finding who is behind a proxy.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Fault;

/// One address, or a range in CIDR notation.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", extend("format" = "network"))]
pub struct Network(IpNet);

impl TryFrom<String> for Network {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        let (address, bits) = text.split_once('/').map_or((&*text, None), |(a, b)| (a, Some(b)));
        let network = address.parse().ok().and_then(|address: IpAddr| match bits {
            Some(bits) => IpNet::new(address, bits.parse().ok()?).ok(),
            None => Some(address.into()),
        });
        match network {
            // Clients are compared by their IPv4 address, so this would match none.
            Some(network) if network.addr().to_canonical() != network.addr() => {
                Err(Fault::new("an IPv4 address in IPv6 form", "Leave out the `::ffff:`."))
            }
            Some(network) => Ok(Self(network)),
            None => Err(Fault::new(
                "not an IP address or range",
                "List each by itself, with no port: `[192.0.2.7, 10.0.0.0/8, \"2001:db8::/32\"]`.",
            )),
        }
    }
}

impl Network {
    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }

    pub fn is_everyone(self) -> bool {
        self.0.prefix_len() == 0
    }
}

/// The address of whoever sent a request, unless a trusted proxy has written nonsense.
///
/// Each proxy appends the address that connected to it, and a client can put anything before that.
/// So the lines of `X-Forwarded-For` are read from their end, for only as long as the writer is trusted.
pub fn client_address<'a>(
    peer: IpAddr,
    forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>,
    proxies: &[Network],
) -> Option<IpAddr> {
    let mut hops = forwarded_for.flat_map(|line| line.split(|byte| *byte == b','));
    let mut client = peer.to_canonical();
    while proxies.iter().any(|proxy| proxy.contains(client))
        && let Some(hop) = hops.next_back()
    {
        client = forwarded_address(hop)?.to_canonical();
    }
    Some(client)
}

/// Some proxies add the client's port, or put brackets around IPv6.
fn forwarded_address(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop.trim_ascii()).ok()?;
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    bare.parse().or_else(|_| text.parse().map(|both: SocketAddr| both.ip())).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_trusted_proxies_wrote_counts() {
        let proxies = ["10.0.0.0/8", "fd00::/8"].map(|text| text.to_owned().try_into().unwrap());
        for (peer, lines, client) in [
            ("203.0.113.9", &["192.0.2.1"][..], Some("203.0.113.9")),
            ("10.0.0.1", &[], Some("10.0.0.1")),
            ("10.0.0.1", &["192.0.2.1, 203.0.113.9"], Some("203.0.113.9")),
            ("10.0.0.1", &["junk", "192.0.2.1:443,10.0.0.2", "fd00::1"], Some("192.0.2.1")),
            ("::ffff:10.0.0.1", &["[2001:db8::1]:443"], Some("2001:db8::1")),
            ("fd00::2", &["[::ffff:192.0.2.1]"], Some("192.0.2.1")),
            ("10.0.0.1", &["192.0.2.1, unknown"], None),
            ("10.0.0.1", &["192.0.2.1,"], None),
        ] {
            let found =
                client_address(peer.parse().unwrap(), lines.iter().map(|l| l.as_bytes()), &proxies);
            assert_eq!(found, client.map(|client| client.parse().unwrap()), "{peer} {lines:?}");
        }
    }

    #[test]
    fn what_is_not_one_range_is_refused() {
        for text in ["", "stripe.com", "10.0.0.0/33", "10.0.0.1:80", "::ffff:10.0.0.1", "010.0.0.1"]
        {
            assert!(Network::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}

//! Tells where plaintext is safe, for clients and servers alike.

/// Whether the host of a URL is this machine, so that nothing sent there crosses a network.
pub fn is_loopback(host: &str) -> bool {
    host == "localhost"
        || host
            .trim_matches(['[', ']'])
            .parse::<std::net::IpAddr>()
            .is_ok_and(|address| address.is_loopback())
}

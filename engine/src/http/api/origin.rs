//! Origins as browsers write them (RFC 6454, 6.2).

use std::net::Ipv6Addr;

/// `origin` in lower case, without the scheme's default port or a final slash, unless it is no origin.
pub fn normalise_origin(origin: &str) -> Option<String> {
    let origin = origin.trim().to_ascii_lowercase();
    let (scheme, authority) = origin.split_once("://")?;
    let authority = authority.strip_suffix('/').unwrap_or(authority);
    let (host, port) = match authority.rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
        Some((host, port)) => (host, Some(port.parse::<u16>().ok()?)),
        None => (authority, None),
    };
    let is_word =
        |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-._+".contains(c));
    let host = match host.strip_prefix('[') {
        Some(address) => format!("[{}]", address.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?),
        None => is_word(host).then(|| host.to_owned())?,
    };
    is_word(scheme).then(|| match (scheme, port) {
        ("https", Some(443)) | ("http", Some(80)) | (_, None) => format!("{scheme}://{host}"),
        (_, Some(port)) => format!("{scheme}://{host}:{port}"),
    })
}

#[cfg(test)]
mod tests {
    use super::normalise_origin;

    #[test]
    fn spellings_of_one_origin_agree_and_other_text_is_none() {
        for (written, wanted) in [
            ("HTTPS://Page.Example:443/", Some("https://page.example")),
            ("http://page.example:80", Some("http://page.example")),
            ("http://page.example:443", Some("http://page.example:443")),
            ("https://[0:0::1]:08443", Some("https://[::1]:8443")),
            ("https://[::1]", Some("https://[::1]")),
            ("https://page.example/app", None),
            ("https://*.example", None),
            ("page.example", None),
            ("null", None),
        ] {
            assert_eq!(normalise_origin(written).as_deref(), wanted, "{written}");
        }
    }
}

//! E-mail addresses, as mail tools write them.

use unicode_normalization::UnicodeNormalization;

use super::identity::{after, unescaped};

/// The address in lower case, with its domain in Unicode. `None` unless the text names exactly one mailbox.
pub(super) fn normal(text: &str) -> Option<String> {
    if !text.contains('@') {
        return None;
    }
    let text = text.trim_end_matches([',', ';', ' ']);
    if text.contains(['<', '(']) || text.contains(" [") { bare(&without_display_name(text)?) } else { bare(text) }
}

/// The addresses in what follows `mailto:`. A cell may hold several, or one with a comma in its display name.
pub(super) fn recipients(list: &str) -> Vec<String> {
    let list = unescaped(list);
    let each = |part: &str| normal(part.trim()).or_else(|| part.contains('@').then(|| part.to_owned()));
    normal(&list).map_or_else(|| list.split([',', ';']).filter_map(each).collect(), |one| vec![one])
}

fn without_display_name(text: &str) -> Option<String> {
    // Many tools leave a name unquoted that needs quotes, such as `Doe, Ana`, and the parser refuses that.
    let in_brackets = |(open, close)| text.strip_suffix(close)?.rsplit_once(open);
    match [('<', '>'), ('[', ']'), ('(', ')')].into_iter().find_map(in_brackets) {
        Some((name, address)) if !name.contains('@') => Some(address.trim().to_owned()),
        _ => Some(mailparse::addrparse(text).ok()?.extract_single_info()?.addr.trim().to_owned()),
    }
}

fn bare(text: &str) -> Option<String> {
    let text = ["mailto:", "smtp:", "rfc822;"].iter().find_map(|scheme| after(text, scheme)).unwrap_or(text).trim();
    let (local, domain) = text.trim_start_matches("//").split_once('@')?;
    let local = local.strip_prefix('"').and_then(|local| local.strip_suffix('"')).unwrap_or(local);
    let local = local.replace('’', "'").to_lowercase();
    // In a link, a subject line or a body may follow.
    let domain = normal_domain(domain.split('?').next()?)?;
    let is_local_part = !local.is_empty() && !local.contains([' ', ':', '<', '>', '(', ')', '"', ',', ';']);
    (is_local_part && !text.contains(char::is_control)).then(|| format!("{local}@{domain}").nfc().collect())
}

fn normal_domain(domain: &str) -> Option<String> {
    let (unicode, validity) = idna::domain_to_unicode(domain);
    let mut domain = if validity.is_ok() { unicode } else { domain.to_lowercase() };
    domain.truncate(domain.trim_end_matches('.').len());
    let is_literal = domain.starts_with('[') && domain.ends_with(']');
    let is_stray = |c: char| " @/:<>(){}\"',;”’“«»`".contains(c) || (c == ']' && !is_literal);
    (!domain.is_empty() && !domain.contains(is_stray)).then_some(domain)
}

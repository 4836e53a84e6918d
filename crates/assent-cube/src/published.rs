//! Finds the addresses in a record that was published, for when its row is not at hand.

use assent_core::Subject;

/// Visits the addresses that [`Cube::other_names`](crate::Cube::other_names) did for the row of this value, in any value format.
/// It may visit more, such as a literal that starts with `mailto:`.
pub fn addresses_in_value(value: &[u8], mut each: impl FnMut(&Subject<'_>)) {
    let is_avro = !value.first().is_some_and(|first| b"{<".contains(first));
    for colon in memchr::memchr_iter(b':', value) {
        let is_before = |scheme: &&str| {
            colon
                .checked_sub(scheme.len())
                .is_some_and(|start| value[start..colon].eq_ignore_ascii_case(scheme.as_bytes()))
        };
        let Some(scheme) = ["mailto", "tel"].into_iter().find(is_before) else { continue };
        let (before, rest) = value.split_at(colon - scheme.len());
        // Avro writes twice the length first, in seven bits a byte. The last byte of a number before it may look like more.
        let lengths = match *before {
            [.., low, high] if is_avro => [
                Some(usize::from(high) / 2),
                (low >= 0x80).then(|| usize::from(high) << 6 | usize::from(low & 0x7f) >> 1),
            ],
            [.., b'"' | b'<'] => [memchr::memchr2(b'"', b'>', rest), None],
            _ => continue,
        };
        for iri in lengths.into_iter().filter_map(|length| str::from_utf8(rest.get(..length?)?).ok()) {
            Subject::names_of_address(iri, &mut each);
        }
    }
}

//! Checks short texts for UTF-8. The standard library goes through them byte by byte, at a tenth of an event's cost.

/// `None` where the bytes are not UTF-8.
#[inline(always)]
#[allow(unsafe_code)]
pub fn as_text(bytes: &[u8]) -> Option<&str> {
    // SAFETY: ASCII is UTF-8.
    if is_ascii(bytes) { Some(unsafe { str::from_utf8_unchecked(bytes) }) } else { str::from_utf8(bytes).ok() }
}

/// It looks at whole words, the last of which overlaps the one before.
#[inline(always)]
fn is_ascii(bytes: &[u8]) -> bool {
    let bits = if let Some(&last) = bytes.last_chunk() {
        bytes.as_chunks().0.iter().fold(u64::from_ne_bytes(last), |bits, &word| bits | u64::from_ne_bytes(word))
    } else if let Some((&first, &last)) = bytes.first_chunk().zip(bytes.last_chunk()) {
        (u32::from_ne_bytes(first) | u32::from_ne_bytes(last)).into()
    } else {
        bytes.iter().fold(0, |bits, &byte| bits | u64::from(byte))
    };
    bits & 0x8080_8080_8080_8080 == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stray_byte_is_found_at_every_place_of_every_length() {
        for length in 0..50 {
            assert!(is_ascii(&vec![0x7f; length]));
            for place in 0..length {
                let mut bytes = vec![b'a'; length];
                bytes[place] = 0x80;
                assert_eq!(as_text(&bytes), None, "{place} of {length}");
            }
        }
        assert_eq!(as_text("Zoë".as_bytes()), Some("Zoë"));
    }
}

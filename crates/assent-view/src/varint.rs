//! Numbers, times and text in as few bytes as they need.

#[inline]
pub fn put(out: &mut Vec<u8>, mut number: u64) {
    // For a time or an offset, spreading the bits over a word at once is much quicker.
    if (1 << 14..1 << 56).contains(&number) {
        let halves = (number & 0x0fff_ffff) | (number >> 28 << 32);
        let quarters = (halves & 0x0000_3fff_0000_3fff) | (halves & 0x0fff_c000_0fff_c000) << 2;
        let spread = (quarters & 0x007f_007f_007f_007f) | (quarters & 0x3f80_3f80_3f80_3f80) << 1;
        let length = number.ilog2() as usize / 7 + 1;
        out.extend_from_slice(&(spread | 0x8080_8080_8080_8080 >> (8 * (9 - length))).to_le_bytes());
        return out.truncate(out.len() - 8 + length);
    }
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub fn take(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for (index, &byte) in bytes.iter().enumerate().take(10) {
        number |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            *bytes = &bytes[index + 1..];
            return Some(number);
        }
    }
    None
}

/// Passes over one or more numbers.
#[inline]
pub fn skip(bytes: &mut &[u8], mut count: usize) -> Option<()> {
    let last = bytes.iter().position(|byte| {
        count -= usize::from(*byte < 0x80);
        count == 0
    })?;
    bytes.split_off(..=last).map(drop)
}

/// Microseconds, stored as seconds or milliseconds where that loses nothing. Two low bits name the unit.
#[inline]
pub fn put_micros(out: &mut Vec<u8>, micros: i64) {
    let (unit, count) = match (micros % 1_000_000, micros % 1000) {
        (0, _) => (0, micros / 1_000_000),
        (_, 0) => (1, micros / 1000),
        _ => (2, micros),
    };
    put(out, (((count << 1) ^ (count >> 63)).cast_unsigned() << 2) | unit);
}

#[inline]
pub fn take_micros(bytes: &mut &[u8]) -> Option<i64> {
    let number = take(bytes)?;
    let zigzag = (number >> 2).cast_signed();
    ((zigzag >> 1) ^ -(zigzag & 1)).checked_mul(*[1_000_000, 1000, 1].get((number & 3) as usize)?)
}

#[inline]
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline]
pub fn take_bytes<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(take(bytes)?).ok()?;
    bytes.split_off(..length)
}

/// Absent text is stored as empty text, which the events never hold.
pub fn put_text(out: &mut Vec<u8>, text: Option<&str>) {
    put_bytes(out, text.unwrap_or_default().as_bytes());
}

pub fn take_text<'a>(bytes: &mut &'a [u8]) -> Option<Option<&'a str>> {
    let text = std::str::from_utf8(take_bytes(bytes)?).ok()?;
    Some(Some(text).filter(|text| !text.is_empty()))
}

pub fn take_array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_around_each_power_of_two_come_back_from_the_fewest_bytes() {
        for number in (0..64).flat_map(|power| [(1_u64 << power) - 1, 1 << power, 0xb5a3_96c7_e1d2_4f8b >> power]) {
            let mut bytes = vec![7];
            put(&mut bytes, number);
            assert_eq!(bytes.len() - 1, number.max(1).ilog2() as usize / 7 + 1);
            assert_eq!((bytes[0], take(&mut &bytes[1..])), (7, Some(number)));
        }
    }
}

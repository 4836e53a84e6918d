//! R2RML's string templates and SQL identifiers, and the escaping of values in IRIs.

use assent_core::Identifier;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Piece<C> {
    Text(String),
    Column(C),
}

pub(crate) fn parse_template(template: &str) -> Result<Vec<Piece<Identifier>>, &'static str> {
    let (mut pieces, mut text, mut in_braces) = (Vec::new(), String::new(), false);
    let mut chars = template.chars();
    while let Some(c) = chars.next() {
        match (c, in_braces) {
            ('\\', _) => match chars.next() {
                Some(escaped @ ('{' | '}' | '\\')) => text.push(escaped),
                _ => return Err(r"a backslash may only stand before {, } or another backslash"),
            },
            ('{', false) => {
                if !text.is_empty() {
                    pieces.push(Piece::Text(std::mem::take(&mut text)));
                }
                in_braces = true;
            }
            ('}', true) => {
                pieces.push(Piece::Column(parse_column(&std::mem::take(&mut text))?));
                in_braces = false;
            }
            ('{' | '}', _) => return Err(r"its braces do not pair up; write a brace that is text as \\{ or \\}"),
            _ => text.push(c),
        }
    }
    if in_braces {
        return Err("a { is never closed");
    }
    if !text.is_empty() {
        pieces.push(Piece::Text(text));
    }
    Ok(pieces)
}

/// Text as it must be written inside a template.
pub(crate) fn escape_template(text: &str) -> String {
    text.replace('\\', r"\\").replace('{', r"\{").replace('}', r"\}")
}

pub(crate) fn parse_column(text: &str) -> Result<Identifier, &'static str> {
    match take_identifier(text, |_| false)? {
        (identifier, "") => Ok(identifier),
        _ => Err("text follows a name's closing quote"),
    }
}

/// The parts of a name that may be qualified by its schema.
pub(crate) fn parse_table(mut text: &str) -> Result<Vec<Identifier>, &'static str> {
    let mut parts = Vec::new();
    loop {
        let (part, rest) = take_identifier(text, |c| c == '.')?;
        parts.push(part);
        if rest.is_empty() {
            return Ok(parts);
        }
        text = rest.strip_prefix('.').ok_or("text follows a name's closing quote")?;
    }
}

fn take_identifier(text: &str, ends: fn(char) -> bool) -> Result<(Identifier, &str), &'static str> {
    let text = text.trim();
    let (identifier, rest) = match text.strip_prefix('"') {
        None => {
            let (name, rest) = text.split_at(text.find(ends).unwrap_or(text.len()));
            (Identifier { name: name.trim_end().to_owned(), delimited: false }, rest)
        }
        Some(mut rest) => {
            let mut name = String::new();
            loop {
                let (part, after) = rest.split_once('"').ok_or("a name's closing quote is missing")?;
                name.push_str(part);
                match after.strip_prefix('"') {
                    Some(more) => rest = more,
                    None => break (Identifier { name, delimited: true }, after.trim_start()),
                }
                name.push('"');
            }
        }
    };
    if identifier.name.is_empty() || identifier.name.contains('\0') {
        return Err("a name is empty or holds a NUL");
    }
    Ok((identifier, rest))
}

const UNRESERVED: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~');
        byte += 1;
    }
    table
};

/// Percent-encodes all but RFC 3987's `iunreserved`. A `mailto:` IRI needs its `@` as it is.
#[inline]
pub(crate) fn push_iri_safe(out: &mut String, text: &str, keep_at: bool) {
    let is_safe = |byte: u8| UNRESERVED[usize::from(byte)] | (keep_at & (byte == b'@'));
    if text.bytes().all(is_safe) {
        return out.push_str(text);
    }
    for c in text.chars() {
        if if c.is_ascii() { is_safe(c as u8) } else { is_ucschar(c) } {
            out.push(c);
        } else {
            c.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| push_hex(out, '%', byte));
        }
    }
}

/// A label that every syntax accepts, that differs for different texts, and that no node of a definition has.
pub(crate) fn push_blank_label(out: &mut String, text: &str) {
    out.push('v');
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() { out.push(char::from(byte)) } else { push_hex(out, '_', byte) }
    }
}

fn push_hex(out: &mut String, mark: char, byte: u8) {
    let digit = |value: u8| char::from(b"0123456789ABCDEF"[usize::from(value)]);
    out.extend([mark, digit(byte >> 4), digit(byte & 15)]);
}

fn is_ucschar(c: char) -> bool {
    let code = u32::from(c);
    matches!(code, 0xA0..=0xD7FF | 0xF900..=0xFDCF | 0xFDF0..=0xFFEF | 0x1_0000..=0xD_FFFF | 0xE_1000..=0xE_FFFF)
        && code & 0xFFFE != 0xFFFE
}

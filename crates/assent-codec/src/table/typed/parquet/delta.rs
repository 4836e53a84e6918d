//! Strings in the delta encodings start with runs of their lengths. The library makes room for as many lengths as a run
//! says that it has, and a failed allocation ends the process, so the counts are checked first.

use parquet::basic::Encoding;

const MAX_LENGTHS: usize = 16 << 20;

/// Whether no run at the start of a page's `values` has more lengths than the page has values.
pub(super) fn is_plausible(encoding: Encoding, mut values: &[u8], count: u32) -> bool {
    let runs = match encoding {
        Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
        Encoding::DELTA_BYTE_ARRAY => 2,
        _ => 0,
    };
    values.is_empty() || (0..runs).all(|_| skip_run(&mut values, MAX_LENGTHS.min(count as usize)).is_some())
}

fn skip_run(input: &mut &[u8], most: usize) -> Option<()> {
    let (block, miniblocks, count, _first) = (number(input)?, number(input)?, number(input)?, number(input)?);
    let per_miniblock = block.checked_div(miniblocks).filter(|&values| values > 0 && count <= most)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        number(input)?;
        let bit_widths = input.split_off(..miniblocks)?;
        for &bits in bit_widths.iter().take(left.div_ceil(per_miniblock)) {
            *input = input.get(per_miniblock.checked_mul(bits.into())? / 8..).unwrap_or_default();
            left = left.saturating_sub(per_miniblock);
        }
    }
    Some(())
}

fn number(input: &mut &[u8]) -> Option<usize> {
    let length = input.iter().take(10).position(|&byte| byte < 0x80)? + 1;
    let digits = input.split_off(..length)?.iter().rev();
    Some(digits.fold(0, |number: usize, &byte| number.saturating_mul(128).saturating_add(usize::from(byte & 0x7f))))
}

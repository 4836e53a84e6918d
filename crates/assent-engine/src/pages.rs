//! Many short byte strings, end to end in pages. An allocation and a pointer for each would double their memory.

use std::num::NonZeroU16;

const SMALLEST_PAGE: usize = 128;
const LARGEST_PAGE: usize = 16 << 10;

/// Entries never move. A page is freed with the last of its entries.
#[derive(Default)]
pub(crate) struct Pages {
    pages: Vec<Page>,
    vacant: Vec<u32>,
    /// The page that [`pack`](Self::pack) is filling.
    open: Option<u32>,
    /// All that was ever packed.
    packed_bytes: usize,
}

#[derive(Default)]
struct Page {
    /// Each entry is a length and that many bytes.
    bytes: Vec<u8>,
    entries: u32,
}

/// Where an entry is, in six bytes, also as an `Option`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spot {
    page: [u16; 2],
    start_from_one: NonZeroU16,
}

impl Spot {
    fn page(self) -> u32 {
        u32::from(self.page[0]) << 16 | u32::from(self.page[1])
    }

    fn start(self) -> usize {
        usize::from(self.start_from_one.get() - 1)
    }
}

impl Pages {
    /// Adds the parts as one entry that shares its page: for entries that come together and mostly go together.
    #[inline]
    pub fn pack(&mut self, parts: &[&[u8]]) -> Spot {
        let bytes = Number::of(length(parts)).as_ref().len() + length(parts);
        self.packed_bytes += bytes;
        let has_room = |page: &u32| {
            let used = &self.pages[*page as usize].bytes;
            used.len() + bytes <= used.capacity().min(LARGEST_PAGE)
        };
        let page = match self.open.filter(has_room) {
            Some(page) => page,
            None if bytes > LARGEST_PAGE / 8 => return self.put(parts),
            None => {
                self.new_page((self.packed_bytes / 4).clamp(SMALLEST_PAGE, LARGEST_PAGE).next_power_of_two().max(bytes))
            }
        };
        self.open = Some(page);
        self.append(page, parts)
    }

    /// Adds the parts as one entry in a page of its own, so that removing it frees its memory.
    pub fn put(&mut self, parts: &[&[u8]]) -> Spot {
        let page = self.new_page(Number::of(length(parts)).as_ref().len() + length(parts));
        self.append(page, parts)
    }

    #[inline]
    pub fn get(&self, spot: Spot) -> &[u8] {
        let mut rest = &self.pages[spot.page() as usize].bytes[spot.start()..];
        let length = Number::take(&mut rest);
        &rest[..length]
    }

    /// Adds to a long entry that has its page to itself, and gives all of it. `None` for any other.
    pub fn extend(&mut self, spot: Spot, more: &[u8]) -> Option<&mut [u8]> {
        let (length, is_open) = (self.get(spot).len(), self.open == Some(spot.page()));
        let (new, bytes) = (Number::of(length + more.len()), &mut self.pages[spot.page() as usize].bytes);
        let width = new.as_ref().len();
        if is_open || length < Number::LARGE.into() || bytes.len() != width + length {
            return None;
        }
        bytes.extend_from_slice(more);
        bytes[..width].copy_from_slice(new.as_ref());
        Some(&mut bytes[width..])
    }

    /// The entry is personal data, so it is wiped even where its page stays.
    pub fn remove(&mut self, spot: Spot) {
        let length = self.get(spot).len();
        let page = &mut self.pages[spot.page() as usize];
        page.bytes[spot.start() + Number::of(length).as_ref().len()..][..length].fill(0);
        page.entries -= 1;
        if page.entries == 0 {
            *page = Page::default();
            self.open = self.open.filter(|open| *open != spot.page());
            self.vacant.push(spot.page());
        }
        if self.vacant.len() == self.pages.len() {
            *self = Self::default();
        }
    }

    /// All entries, of pages from which none was removed.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.pages.iter().flat_map(|page| {
            let mut rest = page.bytes.as_slice();
            (0..page.entries).filter_map(move |_| {
                let length = Number::take(&mut rest);
                rest.split_off(..length)
            })
        })
    }

    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    fn new_page(&mut self, room: usize) -> u32 {
        let number = self.vacant.pop().unwrap_or(self.pages.len() as u32);
        self.pages.resize_with(self.pages.len().max(number as usize + 1), Page::default);
        self.pages[number as usize].bytes.reserve_exact(room);
        number
    }

    #[inline]
    fn append(&mut self, number: u32, parts: &[&[u8]]) -> Spot {
        let page = &mut self.pages[number as usize];
        let start_from_one = NonZeroU16::MIN.saturating_add(page.bytes.len() as u16);
        page.bytes.extend_from_slice(Number::of(length(parts)).as_ref());
        parts.iter().for_each(|part| page.bytes.extend_from_slice(part));
        page.entries += 1;
        Spot { page: [(number >> 16) as u16, number as u16], start_from_one }
    }
}

#[inline]
fn length(parts: &[&[u8]]) -> usize {
    parts.iter().map(|part| part.len()).sum()
}

/// A number in one byte where it is small, and else in nine.
pub(crate) struct Number([u8; 9]);

impl Number {
    const LARGE: u8 = u8::MAX;

    #[inline]
    pub fn of(number: usize) -> Self {
        let mut bytes = [number.min(Self::LARGE.into()) as u8; 9];
        bytes[1..].copy_from_slice(&(number as u64).to_le_bytes());
        Self(bytes)
    }

    #[inline]
    pub fn take(bytes: &mut &[u8]) -> usize {
        match bytes.split_off_first() {
            Some(&Self::LARGE) => take_array(bytes).map_or(0, u64::from_le_bytes) as usize,
            small => small.map_or(0, |small| usize::from(*small)),
        }
    }
}

impl AsRef<[u8]> for Number {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        if self.0[0] == Self::LARGE { &self.0 } else { &self.0[..1] }
    }
}

#[inline]
pub(crate) fn take_array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(number: usize) -> Vec<u8> {
        vec![number as u8 | 1; [0, 1, 40, 254, 255, 256, 2047, 2048, 70_000][number % 9]]
    }

    #[test]
    fn entries_of_any_length_outlive_the_removal_of_their_neighbours() {
        let mut pages = Pages::default();
        let add = |pages: &mut Pages, number| {
            let entry = entry(number);
            let parts: [&[u8]; 2] = entry.split_at(entry.len() / 2).into();
            (number, if number % 7 == 0 { pages.put(&parts) } else { pages.pack(&parts) })
        };
        let mut spots: Vec<_> = (0..900).map(|number| add(&mut pages, number)).collect();
        assert_eq!(
            pages.iter().map(<[u8]>::len).sum::<usize>(),
            (0..900).map(|number| entry(number).len()).sum::<usize>()
        );
        spots.extract_if(.., |(number, _)| *number % 5 < 3 || *number > 600).for_each(|(_, spot)| pages.remove(spot));
        spots.extend((900..1200).map(|number| add(&mut pages, number)));
        for (number, spot) in spots {
            assert_eq!(pages.get(spot), entry(number));
            pages.remove(spot);
        }
        assert!(pages.is_empty());
    }

    #[test]
    fn a_removed_entry_leaves_no_trace_in_its_page() {
        let mut pages = Pages::default();
        let [_, gone, _] = [b"one", b"two", b"six"].map(|text| pages.pack(&[text]));
        pages.remove(gone);
        assert_eq!(pages.pages[0].bytes, b"\x03one\x03\0\0\0\x03six");
    }
}

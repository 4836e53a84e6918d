//! Aligned columns for people to read.

pub(crate) struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new(headings: &[&str]) -> Self {
        Self(vec![headings.iter().map(|heading| (*heading).to_owned()).collect()])
    }

    pub fn row(&mut self, cells: &[&dyn std::fmt::Display]) {
        self.0.push(cells.iter().map(|cell| printable(&cell.to_string())).collect());
    }

    pub fn render(&self) -> String {
        let width =
            |column| self.0.iter().filter_map(|row| row.get(column)).map(|cell: &String| cell.chars().count()).max();
        let widths: Vec<_> = (0..).map_while(width).collect();
        let line = |row: &Vec<String>| {
            let padded: String = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            format!("{}\n", padded.trim_end())
        };
        self.0.iter().map(line).collect()
    }
}

/// Text from a topic must not move the cursor or forge a line.
pub(crate) fn printable(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_and_control_characters_are_shown() {
        let mut table = Table::new(&["NAME", "ROWS"]);
        table.row(&[&"größer", &12]);
        table.row(&[&"a\n\x1b", &3]);
        assert_eq!(table.render(), "NAME       ROWS\ngrößer     12\na\\n\\u{1b}  3\n");
    }
}

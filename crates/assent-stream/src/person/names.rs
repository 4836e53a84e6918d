//! The names under which the datasets judge a person.

use assent_client::DatasetSummary;
use assent_core::{Subject, links::AsOf};
use assent_view::{History, LinkQuestion, View, ViewError};

pub struct Names {
    /// Those that were asked for, and the other spelling that the datasets have for each.
    pub spellings: Vec<Subject<'static>>,
    /// Under these only a no counts.
    pub for_noes: Vec<Subject<'static>>,
}

impl Names {
    /// `in_datasets` gives a name's spellings by each dataset's template.
    pub fn new(asked: &[Subject<'_>], in_datasets: impl Fn(&Subject<'_>) -> Vec<Subject<'static>>) -> Self {
        let spellings = asked.iter().map(|name| name.clone().into_owned()).collect();
        let mut names = Self { spellings, for_noes: Vec::new() };
        for name in asked {
            let mut others = in_datasets(name);
            // Only a term has a shorter spelling, and no other template is then about it.
            let is_bare = |other: &Subject<'_>| other.as_str().len() < name.as_str().len();
            let is_term = others.iter().any(is_bare);
            others.retain(|other| other != name && is_bare(other) == is_term);
            others.sort_unstable();
            others.dedup();
            // Datasets that make different terms of one id may mean different people.
            match &others[..] {
                [only] if !names.spellings.contains(only) => names.spellings.extend(others),
                _ => names.add_for_noes(others),
            }
        }
        names
    }

    /// The same by the datasets' manifests.
    pub fn in_datasets(asked: &[Subject<'_>], datasets: &[DatasetSummary]) -> Self {
        let templates: Vec<_> = datasets.iter().filter_map(DatasetSummary::person_template).collect();
        Self::new(asked, |name| templates.iter().flat_map(|own| own.spellings(name.as_str())).collect())
    }

    pub(super) fn add_for_noes(&mut self, names: impl IntoIterator<Item = Subject<'static>>) {
        self.for_noes.extend(names.into_iter().filter(|name| !self.spellings.contains(name)));
    }

    pub fn all(&self) -> Vec<Subject<'static>> {
        [&self.spellings[..], &self.for_noes].concat()
    }

    pub fn history(&self, view: &View, as_of: AsOf) -> Result<History, ViewError> {
        let policies = as_of.known_at.map_or_else(|| view.policies(), |time| view.policies().known_at(time).into());
        view.history_of_row(&self.spellings, &self.for_noes, LinkQuestion::new(as_of, &policies))
    }
}

#[cfg(test)]
mod tests {
    use assent_cube::PersonTemplate;

    use super::*;

    fn names(asked: &str, templates: &[&str]) -> [Vec<String>; 2] {
        let templates: Vec<PersonTemplate> = templates.iter().map(|text| text.parse().unwrap()).collect();
        let in_datasets = |name: &Subject<'_>| templates.iter().flat_map(|own| own.spellings(name.as_str())).collect();
        let Names { spellings, for_noes } = Names::new(&[Subject::new(asked).unwrap()], in_datasets);
        [spellings, for_noes].map(|names| names.iter().map(ToString::to_string).collect())
    }

    #[test]
    fn a_yes_counts_under_another_spelling_only_where_there_is_just_one() {
        let both = ["urn:user:{id}", "urn:patient:{id}"];
        assert_eq!(names("10", &both[..1]), [vec!["10", "urn:user:10"], vec![]]);
        assert_eq!(names("10", &both), [vec!["10"], vec!["urn:patient:10", "urn:user:10"]]);
        assert_eq!(names("urn:user:10", &both), [vec!["urn:user:10", "10"], vec![]]);
    }
}

//! Why a row is not in its dataset, whatever its person's consent.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LeftOut {
    MissingDimension,
    MissingMeasure,
    MissingAttribute,
    InvalidIri,
    InvalidValue,
    AmbiguousDate,
    NotInCodeList,
    TooLarge,
    Duplicate,
    Conflict,
}

impl LeftOut {
    pub const ALL: [Self; 10] = [
        Self::MissingDimension,
        Self::MissingMeasure,
        Self::MissingAttribute,
        Self::InvalidIri,
        Self::InvalidValue,
        Self::AmbiguousDate,
        Self::NotInCodeList,
        Self::TooLarge,
        Self::Duplicate,
        Self::Conflict,
    ];

    /// The name for programs, as in manifests and metric labels.
    pub fn as_str(self) -> &'static str {
        self.words().0
    }

    /// The reason for people.
    pub fn sentence(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::MissingDimension => ("missing_dimension", "a dimension's column is empty"),
            Self::MissingMeasure => ("missing_measure", "a measure's column is empty"),
            Self::MissingAttribute => ("missing_attribute", "a required attribute's column is empty"),
            Self::InvalidIri => ("invalid_iri", "a value does not make a valid IRI"),
            Self::InvalidValue => ("invalid_value", "a value is not of its component's datatype"),
            Self::AmbiguousDate => ("ambiguous_date", "a date may have its day or its month first"),
            Self::NotInCodeList => ("not_in_code_list", "a dimension's value is not in its code list"),
            Self::TooLarge => ("too_large", "the observation is over the size limit"),
            Self::Duplicate => ("duplicate", "an equal row is in the dataset"),
            Self::Conflict => ("conflict", "another row has the same dimensions and other values"),
        }
    }
}

impl fmt::Display for LeftOut {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

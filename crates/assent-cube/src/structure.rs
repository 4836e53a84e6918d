//! What a dataset's observations look like.

use serde::{Deserialize, Serialize};

use crate::{Table, format, observation::Observation, vocab::QB, xsd::Xsd};

/// All that is needed to turn the values of a dataset topic back into a whole cube.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Structure {
    /// The dataset's IRI.
    pub iri: String,
    pub policy: String,
    pub purpose: String,
    /// The key of the dimension that names the person.
    pub person: String,
    pub components: Vec<Component>,
    /// The DSD, the mapping and the dataset's links to them, in Turtle.
    pub definition: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Component {
    /// The name of its field in JSON-LD, Avro and CSV.
    pub key: String,
    pub property: String,
    pub role: Role,
    pub form: Form,
    /// Whether an observation may lack it.
    pub optional: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Dimension,
    Measure,
    Attribute,
}

/// The kind of RDF term that a component's values are.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    Iri,
    BlankNode,
    /// A literal of the datatype that the source gives the value.
    Natural,
    Text,
    Datatype(String),
    Language(String),
}

impl Structure {
    /// Each field of one of the dataset's records that has a value. `None` for a record of some other structure.
    #[doc(hidden)]
    pub fn fields_of(&self, table: Option<&Table>, key: &[u8], value: &[u8]) -> Option<Vec<(String, String)>> {
        let mut observation = Observation::default();
        format::read_record((self, table), key, value, &mut observation)?;
        let fields = self.components.iter().zip(observation.values());
        Some(fields.filter_map(|(component, term)| Some((component.key.clone(), term?.text.to_owned()))).collect())
    }
}

impl Component {
    pub(crate) fn is_measure_type(&self) -> bool {
        QB.name_of(&self.property) == Some("measureType")
    }
}

impl Role {
    pub(crate) const ALL: [Self; 3] = [Self::Dimension, Self::Measure, Self::Attribute];

    /// The `qb:` property that links a component to its property, and the class of that property.
    pub(crate) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Dimension => ("dimension", "DimensionProperty"),
            Self::Measure => ("measure", "MeasureProperty"),
            Self::Attribute => ("attribute", "AttributeProperty"),
        }
    }
}

impl Form {
    pub(crate) fn xsd(&self) -> Option<Xsd> {
        if let Self::Datatype(iri) = self { Xsd::of(iri) } else { None }
    }
}

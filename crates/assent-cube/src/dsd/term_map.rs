//! Reading a component's term map, by R2RML's rules.

use assent_core::{Cell, CellType, Identifier};
use oxiri::Iri;
use oxrdf::{Literal, Term};

use super::DsdError;
use crate::{
    Form,
    graph::Graph,
    template::{Piece, parse_column, parse_template},
    term_map::{Makes, TermMap, TermOrigin},
    vocab::{RDFS, RR, XSD, short},
};

const ORIGINS: [(&str, TermOrigin); 3] =
    [("constant", TermOrigin::Constant), ("column", TermOrigin::Column), ("template", TermOrigin::Template)];
const MODIFIERS: [&str; 4] = ["termType", "datatype", "language", "inverseExpression"];

/// Each `rr:` property is taken from the component's specification, or else from its property.
struct Annotations<'a> {
    graph: &'a Graph,
    holders: [&'a Term; 2],
    owner: &'a str,
}

pub(super) fn read(
    graph: &Graph,
    specification: &Term,
    property: &Term,
    owner: &str,
    columns: &mut Vec<Identifier>,
) -> Result<(TermMap, Form), DsdError> {
    let annotations = Annotations { graph, holders: [specification, property], owner };
    annotations.refuse_unknown()?;
    let (origin, value) = annotations.origin()?;
    if origin == TermOrigin::Constant {
        return annotations.constant(value);
    }
    let Term::Literal(text) = value else { return Err(annotations.error("needs its column or template in quotes")) };
    let pieces = match origin {
        TermOrigin::Column => parse_column(text.value()).map(|column| vec![Piece::Column(column)]),
        _ => parse_template(text.value()),
    };
    let pieces = pieces.map_err(|cause| annotations.error(&format!("cannot be mapped by {text}: {cause}")))?;
    let pieces: Vec<_> = pieces.into_iter().map(|piece| place(piece, columns)).collect();
    let form = annotations.form(origin)?;
    let base = graph.base.clone();
    let makes = match (&form, origin) {
        (Form::Iri, TermOrigin::Column) => Makes::CheckedIri { base },
        (Form::Iri, _) => iri_template(&pieces, base).ok_or_else(|| {
            annotations.error(&format!(
                "has the template {text}, which makes no absolute IRI: mend it, set @base, or add rr:termType rr:Literal"
            ))
        })?,
        (Form::BlankNode, _) => Makes::BlankNode,
        _ => form.xsd().map_or(Makes::Literal, Makes::CheckedLiteral),
    };
    Ok((TermMap { origin, pieces, makes, codes: None }, form))
}

fn place(piece: Piece<Identifier>, columns: &mut Vec<Identifier>) -> Piece<usize> {
    match piece {
        Piece::Text(text) => Piece::Text(text),
        Piece::Column(column) => {
            Piece::Column(columns.iter().position(|known| *known == column).unwrap_or_else(|| {
                columns.push(column);
                columns.len() - 1
            }))
        }
    }
}

/// Tries values in the template, to learn whether every row will make a valid IRI, or some, or none.
fn iri_template(pieces: &[Piece<usize>], base: Option<String>) -> Option<Makes> {
    let filled = |value: &str| -> String {
        pieces.iter().map(|piece| if let Piece::Text(text) = piece { text } else { value }).collect()
    };
    let is_valid = |text: String| Iri::parse(text).is_ok();
    if ["", "%20", "~", "é"].into_iter().map(filled).all(is_valid) {
        return Some(Makes::SafeIri { keep_at: filled("~").to_ascii_lowercase().starts_with("mailto:") });
    }
    let prefixes = ["", base.as_deref().unwrap_or("")];
    let can_be = |prefix: &str| ["a", "11"].iter().any(|value| is_valid(format!("{prefix}{}", filled(value))));
    let is_possible = prefixes.into_iter().any(can_be);
    is_possible.then_some(Makes::CheckedIri { base })
}

fn typed(datatype: &str) -> Form {
    if XSD.name_of(datatype) == Some("string") { Form::Text } else { Form::Datatype(datatype.to_owned()) }
}

impl<'a> Annotations<'a> {
    fn error(&self, problem: &str) -> DsdError {
        DsdError::invalid(format!("{} {problem}", self.owner))
    }

    fn get(&self, name: &str) -> Result<Option<&'a Term>, DsdError> {
        let [own, inherited] = self.holders.map(|holder| self.graph.one(holder, RR.term(name), self.owner));
        Ok(own?.or(inherited?))
    }

    /// A misspelt `rr:dataType` would otherwise change the output without a word.
    fn refuse_unknown(&self) -> Result<(), DsdError> {
        let is_known = |name| MODIFIERS.contains(&name) || ORIGINS.iter().any(|(known, _)| *known == name);
        let mut predicates =
            self.holders.iter().flat_map(|holder| self.graph.about(holder)).map(|(iri, _)| iri.as_str());
        match predicates.find(|iri| RR.name_of(iri).is_some_and(|name| !is_known(name))) {
            Some(iri) => Err(self.error(&format!(
                "has {}; a term map has rr:column, rr:template, rr:constant, rr:termType, rr:datatype or rr:language",
                short(iri)
            ))),
            None => Ok(()),
        }
    }

    fn origin(&self) -> Result<(TermOrigin, &'a Term), DsdError> {
        for holder in self.holders {
            let values = |&(name, origin): &(&str, TermOrigin)| {
                self.graph.objects(holder, &RR.term(name)).into_iter().map(move |value| (origin, value))
            };
            match ORIGINS.iter().flat_map(values).collect::<Vec<_>>()[..] {
                [] => {}
                [only] => return Ok(only),
                _ => return Err(self.error("has more than one rr:column, rr:template or rr:constant: keep one")),
            }
        }
        Err(self.error("is mapped to no column: give it an rr:column, an rr:template or an rr:constant"))
    }

    fn constant(&self, value: &Term) -> Result<(TermMap, Form), DsdError> {
        if self.get("datatype")?.or(self.get("language")?).is_some() {
            return Err(self.error("is constant: write its datatype or language on the rr:constant's value"));
        }
        let (text, form) = match value {
            Term::NamedNode(iri) => (iri.as_str(), Form::Iri),
            Term::Literal(literal) => match literal.language() {
                Some(language) => (literal.value(), Form::Language(language.to_owned())),
                None => (literal.value(), typed(literal.datatype().as_str())),
            },
            Term::BlankNode(_) => return Err(self.error("needs an IRI or a literal as its rr:constant")),
        };
        let text = form.xsd().map_or(Ok(text.into()), |xsd| xsd.read(Cell { text, datatype: CellType::Text }, None));
        let text = text.map_err(|_| self.error("has an rr:constant that is not of its datatype"))?;
        let pieces = vec![Piece::Text(text.into_owned())];
        Ok((TermMap { origin: TermOrigin::Constant, pieces, makes: Makes::Literal, codes: None }, form))
    }

    fn form(&self, origin: TermOrigin) -> Result<Form, DsdError> {
        let stated = match (self.get("language")?, self.get("datatype")?) {
            (None, None) => None,
            (Some(Term::Literal(tag)), None) => {
                let literal = Literal::new_language_tagged_literal("", tag.value());
                let literal =
                    literal.map_err(|_| self.error(&format!("has the rr:language {tag}, which is no tag")))?;
                literal.language().map(|language| Form::Language(language.to_owned()))
            }
            (None, Some(Term::NamedNode(datatype))) if *datatype != oxrdf::vocab::rdf::LANG_STRING => {
                Some(typed(datatype.as_str()))
            }
            _ => return Err(self.error("may have either an rr:language in quotes or an rr:datatype that is an IRI")),
        };
        let term_type = self.get("termType")?.map(|term| match term {
            Term::NamedNode(iri) => RR.name_of(iri.as_str()).unwrap_or_default(),
            _ => "",
        });
        let untyped = if origin == TermOrigin::Column { Form::Natural } else { Form::Text };
        match (term_type, stated) {
            (None | Some("Literal"), Some(form)) => Ok(form),
            (Some("IRI"), None) => Ok(Form::Iri),
            (Some("BlankNode"), None) => Ok(Form::BlankNode),
            (Some("IRI" | "BlankNode"), _) => Err(self.error("is no literal, so it can have no datatype or language")),
            (None, None) if origin == TermOrigin::Template => Ok(self.range_datatype().unwrap_or(Form::Iri)),
            (None | Some("Literal"), None) => Ok(self.range_datatype().unwrap_or(untyped)),
            _ => Err(self.error("has an rr:termType that is not rr:IRI, rr:Literal or rr:BlankNode")),
        }
    }

    fn range_datatype(&self) -> Option<Form> {
        let mut ranges = self.holders.iter().flat_map(|holder| self.graph.objects(holder, &RDFS.term("range")));
        ranges.find_map(|range| match range {
            Term::NamedNode(iri) if XSD.name_of(iri.as_str()).is_some() => Some(typed(iri.as_str())),
            _ => None,
        })
    }
}

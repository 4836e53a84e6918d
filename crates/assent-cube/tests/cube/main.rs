//! The library as its callers see it: a DSD and rows go in, terms and documents come out.

mod errors;
mod formats;
mod mutations;
mod rows;
mod tables;
mod terms;

use std::sync::Arc;

use assent_core::{RowBuf, Timestamp, ValueFormat};
use assent_cube::{
    Cube, DEFAULT_BASE_IRI, Document, DocumentFormat, Dsd, DsdError, Encoder, LeftOut, Provenance, Scratch,
};

const PREFIXES: &str = "
    @prefix : <http://example.org/ns#> . @prefix dct: <http://purl.org/dc/terms/> .
    @prefix ont: <https://w3id.org/consent-mapping-jit#> . @prefix qb: <http://purl.org/linked-data/cube#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix rr: <http://www.w3.org/ns/r2rml#> .
    @prefix skos: <http://www.w3.org/2004/02/skos/core#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .";
const PERSON: &str = r#"[ qb:dimension dct:identifier ; rr:template "http://example.org/user/{id}" ]"#;

/// `components` may go on after a full stop with further statements.
fn turtle(components: &str) -> String {
    format!(
        r#"{PREFIXES} :dsd rr:tableName "t" ; ont:forPolicy "shop" ; ont:forPurpose "news" ; qb:component {components} ."#
    )
}

fn compile(turtle: &[&str]) -> Result<Arc<Cube>, DsdError> {
    Cube::new(Dsd::parse(turtle)?, &"d".parse().expect("a name"), DEFAULT_BASE_IRI).map(Arc::new)
}

/// A cube whose first column is the person's `id`.
fn cube(more_components: &str) -> Arc<Cube> {
    compile(&[&turtle(&format!("{PERSON}, {more_components}"))]).expect("a valid DSD")
}

fn row(cells: &[&str]) -> RowBuf {
    cells.iter().map(|&cell| (cell != "NULL").then_some(cell)).collect()
}

fn records(cube: &Arc<Cube>, format: ValueFormat, row: &RowBuf) -> Result<Vec<(String, Vec<u8>)>, LeftOut> {
    cube.admit(row.row())?;
    let mut records = Vec::new();
    Encoder::new(Arc::clone(cube), format).encode(row.row(), &mut Scratch::default(), &mut |key, value| {
        records.push((String::from_utf8_lossy(key).into_owned(), value.to_vec()));
    });
    Ok(records)
}

fn document(cube: &Cube, format: DocumentFormat) -> Document<Vec<u8>> {
    let time = Timestamp::from_millis(0);
    let provenance =
        Provenance { generated_at: time, as_of: time, policy_version: Some("v\"1".into()), inputs: vec![] };
    Document::new(Vec::new(), format, &cube.structure(), &provenance).expect("a readable structure")
}

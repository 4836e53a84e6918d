//! What each dataset of a run asks for. The purposes have the datasets' names.

use std::sync::{Arc, LazyLock};

use assent_core::ValueFormat;
use assent_cube::{Cube, DEFAULT_BASE_IRI, Dsd, Encoder};

use crate::{DATASETS, SECOND, Time};

/// The purpose that the column `extra` needs.
pub const OF_COLUMN: usize = 1;

#[derive(Clone, Copy)]
pub struct Needs {
    pub purposes: &'static [usize],
    pub has_column: bool,
    pub has_collection_time: bool,
}

const fn needs(purposes: &'static [usize], has_column: bool, has_collection_time: bool) -> Needs {
    Needs { purposes, has_column, has_collection_time }
}

/// A run has one of these.
pub const KINDS: [[Needs; 2]; 3] = [
    [needs(&[0], false, false), needs(&[1], false, false)],
    [needs(&[0], true, false), needs(&[1, 0], false, false)],
    [needs(&[0], true, true), needs(&[1], false, true)],
];

pub type Compiled = (Arc<Cube>, Arc<Encoder>);

pub static CUBES: LazyLock<[[Compiled; 2]; 3]> =
    LazyLock::new(|| KINDS.map(|kind| [0, 1].map(|dataset| compile(DATASETS[dataset], kind[dataset]))));

pub fn collected(year: u8) -> Time {
    (20 + 20 * Time::from(year)) * SECOND
}

fn compile(name: &str, needs: Needs) -> Compiled {
    let purposes = Vec::from_iter(needs.purposes.iter().map(|purpose| format!("{:?}", DATASETS[*purpose]))).join(", ");
    let column = format!(
        r#"; qb:component [ qb:attribute <#extra> ; rr:column "year" ; ont:forPurpose {:?} ]"#,
        DATASETS[OF_COLUMN]
    );
    let column = if needs.has_column { column.as_str() } else { "" };
    let time = if needs.has_collection_time { r#"; <urn:assent:vocabulary:collectedAt> "at""# } else { "" };
    let dsd = format!(
        r#"@prefix qb: <http://purl.org/linked-data/cube#> . @prefix rr: <http://www.w3.org/ns/r2rml#> .
        @prefix ont: <https://w3id.org/consent-mapping-jit#> . @prefix dct: <http://purl.org/dc/terms/> .
        <#dsd> rr:tableName "rows" ; ont:forPolicy "shop" ; ont:forPurpose {purposes} ;
            qb:component [ qb:dimension dct:identifier ; rr:template "http://example.org/user/{{person}}" ],
                [ qb:dimension <#year> ; rr:column "year" ],
                [ qb:measure <#mbox> ; rr:template "mailto:a{{address}}@example.org" ] {column} {time} ."#
    );
    let cube = Arc::new(Cube::new(Dsd::parse(&[&dsd]).unwrap(), &name.parse().unwrap(), DEFAULT_BASE_IRI).unwrap());
    (cube.clone(), Arc::new(Encoder::new(cube, ValueFormat::NTriples)))
}

//! Data structure definitions, their R2RML mappings and the observations they make.
